"""The sets of branches that no attack may overload together, and what a weighted cap must leave room for.

A set's multipliers are `[mu..., lam]`: one for each of its rows, and one for the net load. Any that leave a
positive margin give valid weights, so the search for good ones has no part in the proof.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any, Self

import numpy as np
from scipy import sparse

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.errors import InputError
from chargeseg.model.fleet import Floats, Ints

# Flows stay this far below their thresholds, so that a segment at exactly the limit is safe.
CLEARANCE_MW = 1e-3
MAX_SETS = 5_000_000
_CELLS_AT_ONCE = 60_000


@dataclass(frozen=True, eq=False)
class Sets:
    """`members[set]` are rows of one operating point. The rows of all points are stacked.

    `point[row]` is a position in `screened_points`. `up` and `down` are `[point, bus]`, times the budget.
    """

    screened_points: Sequence[ScreenedPoint]
    point: Ints
    branch: Ints
    ptdf: Floats
    margin_mw: Floats
    up: Floats
    down: Floats
    net_mw: float
    members: Ints

    @classmethod
    def of(cls, screened_points: Sequence[ScreenedPoint], size: int) -> Self:
        """Every set of `size` rows within reach in one operating point."""
        first, buses = screened_points[0], len(screened_points[0].fleet.buses)
        screened_points = [point for point in screened_points if len(point.branch) >= size] or [first]
        rows = [len(screened.branch) for screened in screened_points]
        if (count := sum(math.comb(n, size) for n in rows)) > MAX_SETS:
            raise InputError(
                f"A rule would have to cover {count:,} sets of {size} branches; the limit is {MAX_SETS:,}. "
                "Lower defence.max_overloads or the budget, or take fewer snapshots or outages."
            )
        starts = np.cumsum([0, *rows[:-1]])
        limits = first.budget * np.array([screened.flexibility.by_bus(buses) for screened in screened_points])
        return cls(
            screened_points=screened_points,
            point=np.repeat(np.arange(len(rows)), rows),
            branch=np.concatenate([screened.branch for screened in screened_points]),
            ptdf=np.vstack([screened.ptdf for screened in screened_points]),
            margin_mw=np.concatenate([screened.margin_mw for screened in screened_points]) - CLEARANCE_MW,
            up=limits[:, 0],
            down=limits[:, 1],
            net_mw=first.flexibility.net_mw,
            members=np.vstack([start + _subsets(n, size) for start, n in zip(starts, rows, strict=True)]),
        )

    def __len__(self) -> int:
        return len(self.members)

    def at(self, buses: Ints) -> Self:
        """At some buses only, and in single precision, which is enough for the search."""
        own: dict[str, Any] = {"ptdf": self.ptdf, "up": self.up, "down": self.down}
        arrays = {name: array[:, buses] if array.shape[1] > 1 else array for name, array in own.items()}
        # Limits that are the same at each bus shrink to one column, which broadcasts.
        arrays |= {k: arrays[k][:, :1] for k in ("up", "down") if (arrays[k] == arrays[k][:, :1]).all()}
        return replace(self, **{name: array.astype(np.float32, order="C") for name, array in arrays.items()})

    def single_rows(self) -> Self:
        return replace(self, members=np.arange(len(self.point))[:, None])

    def batches(self, which: Ints) -> Iterator[Ints]:
        step = max(_CELLS_AT_ONCE // self.ptdf.shape[1], 16)
        return (which[start : start + step] for start in range(0, len(which), step))

    def left_mw(self, which: Ints, multipliers: Floats) -> Floats:
        """The mean margin, less the net limit times `lam`."""
        mean_mw = (multipliers[:, :-1] * self.margin_mw[self.members[which]]).sum(axis=1)
        return mean_mw - self.net_mw * np.abs(multipliers[:, -1])

    def net_ptdf(self, which: Ints, multipliers: Floats) -> tuple[Floats, Floats]:
        """`[set, bus]`: the mean PTDF less `lam`, and the attacker's best move for that."""
        rows, multipliers = self.members[which], multipliers.astype(self.ptdf.dtype)
        mean = np.einsum("sr,srb->sb", multipliers[:, :-1], self.ptdf[rows]) - multipliers[:, -1:]
        point = self.point[rows[:, 0]]
        down = self.down[point]
        return mean, (mean > 0) * (self.up[point] + down) - down

    def slope(
        self, which: Ints, multipliers: Floats, binding: Floats, move: Floats, weights: Floats
    ) -> Floats:
        """Of `binding[set, bus]` times the weights, by each multiplier, before the division by `left_mw`."""
        rows, moved = self.members[which], binding * move
        more_flow = np.column_stack([np.vecdot(self.ptdf[rows], moved[:, None]), -moved.sum(axis=1)])
        return more_flow - np.vecdot(binding, weights)[:, None] * self.more_margin(which, multipliers)

    def more_margin(self, which: Ints, multipliers: Floats) -> Floats:
        """The slope of `left_mw`."""
        return np.column_stack(
            [self.margin_mw[self.members[which]], -self.net_mw * np.sign(multipliers[:, -1])]
        )

    def weights(self, which: Ints, multipliers: Floats) -> Floats:
        """`[set, bus]`: the weights per MW that rule out each set."""
        mean, move = self.net_ptdf(which, multipliers)
        return mean * move / self.left_mw(which, multipliers).astype(mean.dtype)[:, None]

    def envelope(self, which: Ints, multipliers: Floats) -> Floats:
        """The one corridor that rules out all of `which`. `multipliers` is for all sets."""
        corridor = np.zeros(self.ptdf.shape[1], self.ptdf.dtype)
        for batch in self.batches(which):
            corridor = np.maximum(corridor, self.weights(batch, multipliers[batch]).max(axis=0))
        return corridor

    def alike(self) -> Ints:
        """A label that sets share if they have the same branches, in much the same directions."""
        slope = self.ptdf - self.ptdf.mean(axis=1, keepdims=True)
        _, first, branch = np.unique(self.branch, return_index=True, return_inverse=True)
        directed = 2 * branch + (np.einsum("rb,rb->r", slope, slope[first[branch]]) > 0)
        label = np.zeros(len(self), dtype=int)
        for rows in self.members.T:
            label = np.unique(label * (directed.max() + 1) + directed[rows], return_inverse=True)[1]
        return label

    def branch_names(self, rows: Ints) -> list[str]:
        return [str(self.screened_points[self.point[row]].points.branch[self.branch[row]]) for row in rows]

    def label(self, one: int) -> str:
        rows = self.members[one]
        return f"{' and '.join(self.branch_names(rows))} in {self.screened_points[self.point[rows[0]]].label}"


@cache
def _subsets(rows: int, size: int) -> Ints:
    return np.array(list(combinations(range(rows), size)), dtype=int).reshape(-1, size)


# Whole devices cannot be split quite evenly, so the search leaves this much of each segment free.
_SPARE = 0.002
# In segments: the cost of a unit that is too large for any segment.
_OVERSIZED = 1_000


@dataclass(frozen=True, eq=False)
class Portfolios:
    """What a cap must leave room for: each operator, split evenly, and the largest unit at each bus.

    `capacity_mw` is `[portfolio, bus]`. `cost_each` is the cost of each segment that a portfolio adds.
    """

    capacity_mw: sparse.csr_array
    cost_each: Ints

    @classmethod
    def of(cls, operators_mw: sparse.csr_array, largest_unit_mw: Floats) -> Self:
        capacity_mw = sparse.vstack([operators_mw, sparse.diags_array(largest_unit_mw)], format="csr")
        cost_each = np.repeat([1, _OVERSIZED], [operators_mw.shape[0], len(largest_unit_mw)])
        return cls(capacity_mw / (1 - _SPARE), cost_each)

    def only(self, portfolios: Ints) -> Self:
        return type(self)(self.capacity_mw[portfolios], self.cost_each[portfolios])

    def load(self, corridors: Floats) -> Floats:
        """`[corridor, portfolio]`"""
        return (self.capacity_mw @ corridors.T).T

    def counts(self, corridors: Floats) -> Ints:
        return segments_for(self.load(corridors).max(axis=0, initial=0))

    def cost(self, counts: Ints) -> Ints:
        return (counts - 1) @ self.cost_each

    @property
    def is_operator(self) -> np.ndarray:
        return self.cost_each == 1


def segments_for(load: Floats) -> Ints:
    # The search adds up in single precision; what it found to fit must still fit here.
    return np.ceil(np.clip(load * (1 - 1e-5), 1, 1e9)).astype(int)
