"""The limits on the flows of one snapshot: on the intact grid, after each outage, and for a reserve.

A row is one branch in one state. Its number is `state * branches + branch`, where state 0 is the intact
grid and the others are the covered outages.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.grid.circuit import Circuit, Vector
from chargeseg.grid.contingencies import BLOCK, Outages
from chargeseg.grid.dispatch.market import Hour
from chargeseg.grid.rows import Row

Rows = NDArray[np.int64]

TOLERANCE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class TighterLimits:
    """Further limits on some rows, which are sorted and distinct."""

    rows: Rows
    lowest_mw: Vector
    highest_mw: Vector

    @classmethod
    def of(cls, ceilings_mw: Mapping[Row, float], circuit: Circuit, outages: Outages) -> Self:
        in_circuit = np.argsort(circuit.branch_order)
        state_of = {None: 0} | {lost: n for n, lost in enumerate(circuit.branch_order[outages.covered], 1)}
        numbers = [state_of[row.outage] * len(in_circuit) + in_circuit[row.branch] for row in ceilings_mw]
        rows, position = np.unique(numbers, return_inverse=True)
        is_forward = np.array([row.sign > 0 for row in ceilings_mw])
        # The most that each row may carry backward, and forward.
        most_mw = np.full((2, len(rows)), np.inf)
        most_mw[is_forward.astype(int), position] = list(ceilings_mw.values())
        return cls(rows, -most_mw[0], most_mw[1])


class RowFlows:
    """Each row's flow is its branch's on the intact grid, plus a part of the lost branch's."""

    def __init__(self, outages: Outages, rows: Rows) -> None:
        self.rows = rows
        state, self.branch = np.divmod(rows, outages.factors.shape[1])
        self.is_intact = state == 0
        outage = state[~self.is_intact] - 1
        self.lost, self.factor = self.branch.copy(), np.zeros(len(rows))
        self.lost[~self.is_intact] = outages.covered[outage]
        self.factor[~self.is_intact] = outages.factors[outage, self.branch[~self.is_intact]]

    def of(self, intact_mw: Vector) -> Vector:
        return intact_mw[self.branch] + self.factor * intact_mw[self.lost]

    def distribution_factors(self, circuit: Circuit) -> NDArray[np.float64]:
        """`[row, bus]`"""
        factors = circuit.distribution_factors(self.branch)
        if not self.is_intact.all():
            factors += self.factor[:, None] * circuit.distribution_factors(self.lost)
        return factors

    def names(self, circuit: Circuit) -> list[str]:
        names = circuit.branches.index
        pairs = zip(names[self.branch], names[self.lost], strict=True)
        return [branch if branch == lost else f"{branch} after the loss of {lost}" for branch, lost in pairs]


class FlowLimits:
    """Angle limits hold on the intact grid, and ratings in every state."""

    def __init__(
        self, circuit: Circuit, outages: Outages, hour: Hour, tighter: TighterLimits | None = None
    ) -> None:
        self._outages, self._tighter, self._rating_mw = outages, tighter, hour.rating_mw
        self._lowest_mw, self._highest_mw = circuit.flow_limits_mw(hour.rating_mw, hour.shift_rad)

    def of(self, flows: RowFlows) -> tuple[Vector, Vector]:
        """The lowest and the highest flow of each row."""
        rating_mw = self._rating_mw[flows.branch]
        lowest_mw = np.where(flows.is_intact, self._lowest_mw[flows.branch], -rating_mw)
        highest_mw = np.where(flows.is_intact, self._highest_mw[flows.branch], rating_mw)
        if tighter := self._tighter:
            _, own, theirs = np.intersect1d(flows.rows, tighter.rows, return_indices=True)
            lowest_mw[own] = np.maximum(lowest_mw[own], tighter.lowest_mw[theirs])
            highest_mw[own] = np.minimum(highest_mw[own], tighter.highest_mw[theirs])
        return lowest_mw, highest_mw

    def broken(self, intact_mw: Vector, known: Rows, by_mw: float = TOLERANCE_MW) -> Rows:
        """Each branch's worst row that is not `known`, if it is beyond its limits. The worst come first."""
        count, outages = len(intact_mw), self._outages
        is_beyond = np.maximum(intact_mw - self._highest_mw, self._lowest_mw - intact_mw) > by_mw
        found = [np.flatnonzero(is_beyond)]
        for start in range(0, len(outages.covered), BLOCK):
            block = slice(start, start + BLOCK)
            after_mw = intact_mw + outages.factors[block] * intact_mw[outages.covered[block], None]
            found.append((start + 1) * count + np.flatnonzero(np.abs(after_mw) > self._rating_mw + by_mw))
        if self._tighter:
            found.append(self._tighter.rows)
        rows = np.concatenate(found)
        if not len(rows):
            return rows
        flows = RowFlows(outages, np.setdiff1d(rows, known))
        flow_mw, (lowest_mw, highest_mw) = flows.of(intact_mw), self.of(flows)
        excess_mw = np.maximum(flow_mw - highest_mw, lowest_mw - flow_mw)
        order = np.argsort(-excess_mw / np.maximum(np.abs(flow_mw), 1), kind="stable")
        order = order[excess_mw[order] > by_mw]
        _, worst_of_branch = np.unique(flows.branch[order], return_index=True)
        return flows.rows[order[np.sort(worst_of_branch)]]
