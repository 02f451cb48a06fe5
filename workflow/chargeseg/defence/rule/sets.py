"""The sets of rows that no attack may overload together, and the weights that rule each one out.

A set's *mix* is `[mu..., price]`: a share for each of its rows, and the price of net load. Any mix that
leaves a positive margin gives valid weights, so the search for good mixes has no part in the proof.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np

from chargeseg.attack.exposure import Exposure
from chargeseg.attack.fleet import Floats, Ints
from chargeseg.errors import InputError

# Flows stay this far below their thresholds, so that a segment at exactly the limit is safe.
CLEARANCE_MW = 1e-3
MAX_SETS = 5_000_000
_CELLS_AT_ONCE = 150_000


@dataclass(frozen=True, eq=False)
class Sets:
    """`members[set]` are rows of one operating point. The rows of all points are stacked.

    `point[row]` is a position in `exposures`. `up` and `down` are `[point, bus]`, times the budget.
    """

    exposures: Sequence[Exposure]
    point: Ints
    branch: Ints
    sensitivity: Floats
    margin_mw: Floats
    up: Floats
    down: Floats
    net_mw: float
    members: Ints

    @classmethod
    def of(cls, exposures: Sequence[Exposure], size: int) -> Self:
        """Every set of `size` rows within reach in one operating point."""
        first, buses = exposures[0], len(exposures[0].fleet.buses)
        exposures = [exposure for exposure in exposures if len(exposure.branch) >= size] or [first]
        rows = [len(exposure.branch) for exposure in exposures]
        if (count := sum(math.comb(n, size) for n in rows)) > MAX_SETS:
            raise InputError(
                f"A rule would have to cover {count:,} sets of {size} branches; the limit is {MAX_SETS:,}. "
                "Lower defence.max_overloads or the budget, or take fewer snapshots or outages."
            )
        starts = np.cumsum([0, *rows[:-1]])
        swings = first.budget * np.array([exposure.swing.by_bus(buses) for exposure in exposures])
        return cls(
            exposures=exposures,
            point=np.repeat(np.arange(len(rows)), rows),
            branch=np.concatenate([exposure.branch for exposure in exposures]),
            sensitivity=np.vstack([exposure.sensitivity for exposure in exposures]),
            margin_mw=np.concatenate([exposure.margin_mw for exposure in exposures]) - CLEARANCE_MW,
            up=swings[:, 0],
            down=swings[:, 1],
            net_mw=first.swing.net_mw,
            members=np.vstack([start + _subsets(n, size) for start, n in zip(starts, rows, strict=True)]),
        )

    def __len__(self) -> int:
        return len(self.members)

    def at(self, buses: Ints) -> Self:
        """At some buses only, and in single precision, which is enough for the search."""
        arrays = {name: getattr(self, name)[:, buses] for name in ("sensitivity", "up", "down")}
        return replace(self, **{name: array.astype(np.float32, order="C") for name, array in arrays.items()})

    def single_rows(self) -> Self:
        return replace(self, members=np.arange(len(self.point))[:, None])

    def batches(self, which: Ints) -> Iterator[Ints]:
        step = max(_CELLS_AT_ONCE // self.sensitivity.shape[1], 16)
        return (which[start : start + step] for start in range(0, len(which), step))

    def left_mw(self, which: Ints, mixes: Floats) -> Floats:
        """The mean margin, less what the net limit is worth at the price."""
        mean_mw = (mixes[:, :-1] * self.margin_mw[self.members[which]]).sum(axis=1)
        return mean_mw - self.net_mw * np.abs(mixes[:, -1])

    def priced(self, which: Ints, mixes: Floats) -> tuple[Floats, Floats]:
        """`[set, bus]`: the mean sensitivity less the price, and the attacker's best move for that."""
        rows, mixes = self.members[which], mixes.astype(self.sensitivity.dtype)
        mean = np.einsum("sr,srb->sb", mixes[:, :-1], self.sensitivity[rows]) - mixes[:, -1:]
        point = self.point[rows[:, 0]]
        return mean, (mean > 0) * (self.up[point] + self.down[point]) - self.down[point]

    def weights(self, which: Ints, mixes: Floats) -> Floats:
        """`[set, bus]`: the weights per MW that rule out each set."""
        mean, move = self.priced(which, mixes)
        return mean * move / self.left_mw(which, mixes).astype(mean.dtype)[:, None]

    def envelope(self, which: Ints, mixes: Floats) -> Floats:
        """The one corridor that rules out all of `which`. `mixes` is for all sets."""
        corridor = np.zeros(self.sensitivity.shape[1], self.sensitivity.dtype)
        for batch in self.batches(which):
            corridor = np.maximum(corridor, self.weights(batch, mixes[batch]).max(axis=0))
        return corridor

    def alike(self) -> Ints:
        """A label that sets share if they have the same branches, in much the same directions."""
        slope = self.sensitivity - self.sensitivity.mean(axis=1, keepdims=True)
        _, first, branch = np.unique(self.branch, return_index=True, return_inverse=True)
        directed = 2 * branch + (np.einsum("rb,rb->r", slope, slope[first[branch]]) > 0)
        label = np.zeros(len(self), dtype=int)
        for rows in self.members.T:
            label = np.unique(label * (directed.max() + 1) + directed[rows], return_inverse=True)[1]
        return label

    def branch_names(self, rows: Ints) -> list[str]:
        return [str(self.exposures[self.point[row]].points.branch[self.branch[row]]) for row in rows]

    def label(self, one: int) -> str:
        rows = self.members[one]
        return f"{' and '.join(self.branch_names(rows))} in {self.exposures[self.point[rows[0]]].label}"


@cache
def _subsets(rows: int, size: int) -> Ints:
    return np.array(list(combinations(range(rows), size)), dtype=int).reshape(-1, size)
