"""A PyPSA network's branches, their contingencies, and the limits on their flows.

A row is one branch in one state. Its number is `state * branches + branch`, where state 0 is the intact
grid and the others are the covered outages.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import InputError, suggestion
from chargeseg.grid.points import INTACT, Rows
from chargeseg.grid.ptdf import Ptdf, Topology
from chargeseg.io.grids.components import passive_branches

Vector = NDArray[np.float64]
RowNumbers = NDArray[np.int64]

TOLERANCE_MW = 1e-6
# Keeps the LODF within 1 GB.
_MAX_FACTORS = 120_000_000
_BLOCK = 128


class Circuit(Ptdf):
    """Buses and branches are sorted by name, so that no result depends on the order of a file's rows.

    `bus_order` and `branch_order` are their positions in the network.
    """

    def __init__(self, network: pypsa.Network) -> None:
        branches = passive_branches(network)
        self.bus_order, self.branch_order = network.buses.index.argsort(), branches.index.argsort()
        self.bus_names, self.branches = network.buses.index[self.bus_order], branches.iloc[self.branch_order]
        start, end = (self.bus_names.get_indexer(self.branches[bus]) for bus in ("bus0", "bus1"))
        susceptance = self.branches.susceptance_mw_per_rad.to_numpy()
        super().__init__(Topology(self.bus_names.to_numpy(), start, end, susceptance))
        angle_limits_rad = self.branches[["min_angle_rad", "max_angle_rad"]].to_numpy().T
        self._angle_limits_mw = np.sort(angle_limits_rad * susceptance, axis=0)

    def at_buses(self, buses: pd.Series, weights: pd.Series | float = 1.0) -> sparse.csr_array:
        """The matrix that adds up, for each bus, the weighted values of the things at `buses`."""
        places = (self.bus_names.get_indexer(buses), np.arange(len(buses)))
        values = np.ones(len(buses)) * np.asarray(weights, dtype=float)
        return sparse.csr_array((values, places), shape=(len(self.bus_names), len(buses)))

    def flow_limits_mw(self, rating_mw: Vector, shift_rad: Vector) -> tuple[Vector, Vector]:
        """The lowest and highest flow that each branch's rating and angle limits allow in one snapshot."""
        lowest_mw, highest_mw = self._angle_limits_mw - self._susceptance * shift_rad
        return np.maximum(-rating_mw, lowest_mw), np.minimum(rating_mw, highest_mw)


@dataclass(frozen=True, eq=False)
class Outages:
    """Positions among the circuit's branches. `factors` is `Circuit.lodf` of `covered`."""

    covered: NDArray[np.int64]
    uncovered: NDArray[np.int64]
    factors: NDArray[np.float64]


def choose_outages(circuit: Circuit, wanted: Literal["all"] | list[str] | None) -> Outages:
    """The loss of a branch that splits the grid is not covered, since the parts would not balance."""
    names = circuit.branches.index
    asked = np.arange(len(names)) if wanted == "all" else _positions(circuit, wanted or [])
    splits = _bridges(circuit)[asked] if len(asked) else np.empty(0, dtype=bool)
    covered = asked[~splits]
    if len(covered) * len(names) > _MAX_FACTORS:
        raise InputError(
            f"outages: {len(covered):,} outages are too many for a grid of {len(names):,} branches. "
            f"List at most {_MAX_FACTORS // len(names):,}."
        )
    factors = np.empty((len(covered), len(names)))
    for start in range(0, len(covered), _BLOCK):
        factors[start : start + _BLOCK] = circuit.lodf(covered[start : start + _BLOCK])
    return Outages(covered, asked[splits], factors)


def _positions(circuit: Circuit, wanted: list[str]) -> NDArray[np.int64]:
    names = circuit.branches.index
    for name in wanted:
        if name not in names:
            # A branch with this very name is a likelier match than one with a similar number.
            same_name = names[circuit.branches["name"].isin([name, name.split(" ", 1)[-1]])]
            hint = f" Did you mean '{same_name[0]}'?" if len(same_name) else suggestion(name, names)
            raise InputError(f"outages: the grid has no branch '{name}' in service.{hint}")
        if wanted.count(name) > 1:
            raise InputError(f"outages: '{name}' is listed twice.")
    return np.sort(names.get_indexer(wanted)).astype(np.int64)


def _bridges(circuit: Circuit) -> NDArray[np.bool_]:
    ends = list(zip(circuit.branches.bus0, circuit.branches.bus1, strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return np.array([frozenset(pair) in bridges for pair in ends])


@dataclass(frozen=True, eq=False)
class TighterLimits:
    """Further limits on some rows, which are sorted and distinct."""

    rows: RowNumbers
    lowest_mw: Vector
    highest_mw: Vector

    @classmethod
    def of(cls, rows: Rows, limit_mw: Vector, circuit: Circuit, outages: Outages) -> Self | None:
        """The most that each row may carry. Rows after an outage that is not covered are left out."""
        state = np.full(len(circuit.branches) + 1, -1)
        state[[INTACT, *circuit.branch_order[outages.covered]]] = np.arange(len(outages.covered) + 1)
        is_covered = state[rows.outage] >= 0
        rows, limit_mw = rows[is_covered], limit_mw[is_covered]
        numbers = state[rows.outage] * len(circuit.branches) + np.argsort(circuit.branch_order)[rows.branch]
        numbers, position = np.unique(numbers, return_inverse=True)
        # The most that each row may carry backward, and forward.
        most_mw = np.full((2, len(numbers)), np.inf)
        np.minimum.at(most_mw, ((rows.sign > 0).astype(int), position), limit_mw)
        return cls(numbers, -most_mw[0], most_mw[1]) if len(numbers) else None


# By position of the snapshot.
Ceilings = Mapping[int, TighterLimits | None]


class RowFlows:
    """Each row's flow is its branch's on the intact grid, plus a part of the lost branch's."""

    def __init__(self, outages: Outages, rows: RowNumbers) -> None:
        self.rows = rows
        state, self.branch = np.divmod(rows, outages.factors.shape[1])
        self.is_intact = state == 0
        outage = state[~self.is_intact] - 1
        self.lost, self.factor = self.branch.copy(), np.zeros(len(rows))
        self.lost[~self.is_intact] = outages.covered[outage]
        self.factor[~self.is_intact] = outages.factors[outage, self.branch[~self.is_intact]]

    def of(self, intact_mw: Vector) -> Vector:
        return intact_mw[self.branch] + self.factor * intact_mw[self.lost]

    def ptdf(self, circuit: Circuit) -> NDArray[np.float64]:
        """`[row, bus]`"""
        factors = circuit.flow_per_injection(self.branch)
        if not self.is_intact.all():
            factors += self.factor[:, None] * circuit.flow_per_injection(self.lost)
        return factors

    def directed(self, circuit: Circuit, sign: NDArray[np.int64]) -> Rows:
        lost = np.where(self.is_intact, INTACT, circuit.branch_order[self.lost])
        return Rows(circuit.branch_order[self.branch], sign, lost, self.factor)

    def names(self, circuit: Circuit) -> list[str]:
        names = circuit.branches.index
        pairs = zip(names[self.branch], names[self.lost], strict=True)
        return [branch if branch == lost else f"{branch} after the loss of {lost}" for branch, lost in pairs]


class FlowLimits:
    """Angle limits hold on the intact grid, and ratings in every state."""

    def __init__(
        self,
        circuit: Circuit,
        outages: Outages,
        rating_mw: Vector,
        shift_rad: Vector,
        tighter: TighterLimits | None,
    ) -> None:
        self._outages, self._tighter, self._rating_mw = outages, tighter, rating_mw
        self._lowest_mw, self._highest_mw = circuit.flow_limits_mw(rating_mw, shift_rad)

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

    def broken(self, intact_mw: Vector, known: RowNumbers, by_mw: float = TOLERANCE_MW) -> RowNumbers:
        """Each branch's worst row that is not `known`, if it is beyond its limits. The worst come first."""
        count, outages = len(intact_mw), self._outages
        is_beyond = np.maximum(intact_mw - self._highest_mw, self._lowest_mw - intact_mw) > by_mw
        found = [np.flatnonzero(is_beyond)]
        for start in range(0, len(outages.covered), _BLOCK):
            block = slice(start, start + _BLOCK)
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
