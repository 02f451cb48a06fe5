"""What a rule must rule out, and what it must leave room for.

A *set* is K + 1 rows of one operating point, where a row is a branch in one direction. No attack may overload
all rows of a set. Its *multipliers* `[mu..., lam]`, one for each row and one for the net limit, turn it into
one inequality (see `Flexibility.inequality`), and so into a weight for each bus. Any multipliers that leave
some room give valid weights, so the search for good ones has no part in the proof.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.errors import InputError
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import net_term_mw, worst_change

# Flows stay this far below their thresholds, so that a segment at exactly the limit is safe.
CLEARANCE_MW = 1e-3
MAX_SETS = 5_000_000
_CELLS_AT_ONCE = 60_000
# A PTDF is rounded to a multiple of this for the search, which removes the noise of the linear solver.
_PTDF_STEP = 2.0**-26


def single(values: Floats) -> Floats:
    """Rounded to single precision.

    The last bits of a matrix product depend on the processor, and the search would magnify them into another
    rule. So it takes each product in double precision and rounds it here.
    """
    return values.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Sets:
    """`members[set]` are positions in the rows of all operating points, which are stacked.

    By row there are `point`, a position in `screened_points`, the name of the `branch`, `ptdf[row, bus]` and
    `margin_mw`. `up` and `down` are the attacker's flexibility `[point, bus]`, times the budget.
    """

    screened_points: Sequence[ScreenedPoint]
    point: Ints
    branch: NDArray[np.str_]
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
            branch=np.concatenate([screened.points.branch[screened.branch] for screened in screened_points]),
            ptdf=np.vstack([screened.ptdf for screened in screened_points]),
            margin_mw=np.concatenate([screened.margin_mw for screened in screened_points]) - CLEARANCE_MW,
            up=limits[:, 0],
            down=limits[:, 1],
            net_mw=first.flexibility.net_mw,
            members=np.vstack([start + _subsets(n, size) for start, n in zip(starts, rows, strict=True)]),
        )

    @classmethod
    def of_single_rows(cls, names: NDArray[np.str_], phi: Floats, margin_mw: Floats, budget: int) -> Self:
        """One set for each row, with no net limit. `phi[row, bus]` is the most that a hacked MW adds."""
        point, members = np.zeros(len(names), dtype=int), np.arange(len(names))[:, None]
        up, down = np.full((1, 1), float(budget)), np.zeros((1, 1))
        return cls((), point, names, phi, margin_mw - CLEARANCE_MW, up, down, math.inf, members)

    def __len__(self) -> int:
        return len(self.members)

    @property
    def has_choice(self) -> bool:
        """One row with no net limit has only the multipliers `[1, 0]`."""
        return self.members.shape[1] > 1 or math.isfinite(self.net_mw)

    def at(self, buses: Ints) -> Self:
        """At some buses only, and in single precision, which is enough for the search."""
        own: dict[str, Any] = {"ptdf": self.ptdf, "up": self.up, "down": self.down}
        arrays = {name: array[:, buses] if array.shape[1] > 1 else array for name, array in own.items()}
        # Limits that are the same at each bus shrink to one column, which broadcasts.
        arrays |= {k: arrays[k][:, :1] for k in ("up", "down") if (arrays[k] == arrays[k][:, :1]).all()}
        arrays["ptdf"] = np.round(arrays["ptdf"] / _PTDF_STEP) * _PTDF_STEP
        arrays = {name: np.ascontiguousarray(single(array)) for name, array in arrays.items()}
        return replace(self, **arrays, margin_mw=single(self.margin_mw).astype(float))

    def single_rows(self) -> Self:
        return replace(self, members=np.arange(len(self.point))[:, None])

    def batches(self, which: Ints) -> Iterator[Ints]:
        step = max(_CELLS_AT_ONCE // self.ptdf.shape[1], 16)
        return (which[start : start + step] for start in range(0, len(which), step))

    def room_mw(self, which: Ints, multipliers: Floats) -> Floats:
        """The mean of each set's margins by `mu`, less what the net limit takes."""
        mean_mw = (multipliers[:, :-1] * self.margin_mw[self.members[which]]).sum(axis=1)
        return mean_mw - net_term_mw(self.net_mw, multipliers[:, -1])

    def room_gradient(self, which: Ints, multipliers: Floats) -> Floats:
        """`[set, multiplier]`: the derivative of `room_mw`."""
        sign = np.sign(multipliers[:, -1])
        return np.column_stack([self.margin_mw[self.members[which]], -sign * net_term_mw(self.net_mw, sign)])

    def worst_attack(self, which: Ints, multipliers: Floats) -> tuple[Floats, Floats]:
        """`[set, bus]`: the mean PTDF by `mu`, less `lam`; and the change of load that is worst for it."""
        rows, multipliers = self.members[which], multipliers.astype(self.ptdf.dtype)
        mean = np.einsum("sr,srb->sb", multipliers[:, :-1], self.ptdf[rows]) - multipliers[:, -1:]
        point = self.point[rows[:, 0]]
        return mean, worst_change(self.up[point], self.down[point], mean)

    def weights(self, which: Ints, multipliers: Floats) -> Floats:
        """`[set, bus]`: the weights per MW that rule out each set."""
        mean, change = self.worst_attack(which, multipliers)
        return mean * change / self.room_mw(which, multipliers).astype(mean.dtype)[:, None]

    def gradient(
        self, which: Ints, multipliers: Floats, held_mw: Floats, change: Floats, weights: Floats
    ) -> Floats:
        """`[set, multiplier]`: how the weighted sum of a segment with `held_mw[set, bus]` changes.

        It is the derivative times `room_mw`, by which the caller divides. `change` and `weights` are those
        of `worst_attack` and `weights` at these multipliers.
        """
        change_mw = held_mw * change
        by_mu = np.einsum("srb,sb->sr", self.ptdf[self.members[which]], change_mw)
        flow_gradient = np.column_stack([by_mu, -change_mw.sum(axis=1)])
        weighted_sum = np.einsum("sb,sb->s", held_mw, weights)
        return flow_gradient - weighted_sum[:, None] * self.room_gradient(which, multipliers)

    def corridor(self, which: Ints, multipliers: Floats) -> Floats:
        """The least weights that rule out all of `which`. `multipliers` is for all sets."""
        corridor = np.zeros(self.ptdf.shape[1], self.ptdf.dtype)
        for batch in self.batches(which):
            corridor = np.maximum(corridor, self.weights(batch, multipliers[batch]).max(axis=0))
        return corridor

    def alike(self) -> Ints:
        """A label that sets share if they have the same branches, in much the same directions."""
        centred = self.ptdf - self.ptdf.mean(axis=1, keepdims=True)
        _, first, branch = np.unique(self.branch, return_index=True, return_inverse=True)
        directed = 2 * branch + (np.einsum("rb,rb->r", centred, centred[first[branch]]) > 0)
        label = np.zeros(len(self), dtype=int)
        for rows in self.members.T:
            label = np.unique(label * (directed.max() + 1) + directed[rows], return_inverse=True)[1]
        return label

    def label(self, one: int) -> str:
        rows = self.members[one]
        when = f" in {self.screened_points[self.point[rows[0]]].label}" if self.screened_points else ""
        return " and ".join(self.branch[rows]) + when


@cache
def _subsets(rows: int, size: int) -> Ints:
    return np.array(list(combinations(range(rows), size)), dtype=int).reshape(-1, size)


# Whole devices cannot be split quite evenly, so the search leaves this much of each segment free.
_SPARE = 0.002
# In segments: the cost of a device or site that is too large for any segment.
_OVERSIZED = 1_000


@dataclass(frozen=True, eq=False)
class DeviceGroups:
    """What a rule must leave room for, as `capacity_mw[group, bus]`.

    Each operator is a group, which may be split evenly at a cost of 1 for each added segment. The largest
    device or site at each bus is a group too. It cannot be split, so its `cost_each` is prohibitive.
    `least` is the number of segments that a group needs under any rule, because of the step limit.
    """

    capacity_mw: sparse.csr_array
    cost_each: Ints
    least: Ints

    @classmethod
    def of(cls, operators_mw: sparse.csr_array, largest_unit_mw: Floats, step_weights: Floats) -> Self:
        """`step_weights[corridor, bus]` has the corridor of the step limit, or none."""
        capacity_mw = sparse.vstack([operators_mw, sparse.diags_array(largest_unit_mw)], format="csr")
        cost_each = np.repeat([1, _OVERSIZED], [operators_mw.shape[0], len(largest_unit_mw)])
        groups = cls(capacity_mw / (1 - _SPARE), cost_each, np.ones_like(cost_each))
        return replace(groups, least=groups.counts(step_weights))

    def only(self, groups: Ints) -> Self:
        return type(self)(self.capacity_mw[groups], self.cost_each[groups], self.least[groups])

    def segment_mw(self, counts: Ints) -> Floats:
        """`[group, bus]`: one segment of each group, if it is split evenly into so many."""
        return self.capacity_mw.toarray() / counts[:, None]

    def sums(self, corridors: Floats) -> Floats:
        """`[corridor, group]`: the weighted sum of each whole group."""
        return (self.capacity_mw @ corridors.T).T

    def counts(self, corridors: Floats) -> Ints:
        return np.maximum(segments_for(self.sums(corridors).max(axis=0, initial=0)), self.least)

    def cost(self, counts: Ints) -> Ints:
        return (counts - 1) @ self.cost_each

    @property
    def is_operator(self) -> np.ndarray:
        return self.cost_each == 1


def segments_for(weighted_sum: Floats) -> Ints:
    # The search adds up in single precision; what it found to fit must still fit here.
    return np.ceil(np.clip(weighted_sum * (1 - 1e-5), 1, 1e9)).astype(int)
