"""A PyPSA network's branches, their contingencies, and the limits on their flows."""

from dataclasses import replace
from typing import Literal

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import InputError, suggestion
from chargeseg.grid.points import INTACT, RowLimits, Rows
from chargeseg.grid.ptdf import Ptdf, Topology
from chargeseg.io.grids.components import passive_branches
from chargeseg.model.fleet import Floats, Ints

TOLERANCE_MW = 1e-6
# Keeps the LODF within 1 GB.
_MAX_FACTORS = 120_000_000
_BLOCK = 128


class Circuit(Ptdf):
    """Buses and branches are sorted by name, so that no result depends on the order of a file's rows.

    `bus_order` and `branch_order` are their positions in the network. `factors` is the LODF of `outages`.
    The loss of a branch that splits the grid is `uncovered`, since the parts would not balance.
    """

    def __init__(self, network: pypsa.Network, outages: Literal["all"] | list[str] | None = None) -> None:
        branches = passive_branches(network)
        self.bus_order, self.branch_order = network.buses.index.argsort(), branches.index.argsort()
        self.bus_names, self.branches = network.buses.index[self.bus_order], branches.iloc[self.branch_order]
        start, end = (self.bus_names.get_indexer(self.branches[bus]) for bus in ("bus0", "bus1"))
        susceptance = self.branches.susceptance_mw_per_rad.to_numpy()
        super().__init__(Topology(self.bus_names.to_numpy(), start, end, susceptance))
        angle_limits_rad = self.branches[["min_angle_rad", "max_angle_rad"]].to_numpy().T
        self.angle_limits_mw = np.sort(angle_limits_rad * susceptance, axis=0)

        count = len(branches)
        asked = np.arange(count) if outages == "all" else self._positions(outages or [])
        splits = _bridges(start, end)[asked] if len(asked) else np.empty(0, dtype=bool)
        self.outages, self.uncovered = asked[~splits], asked[splits]
        if len(self.outages) * count > _MAX_FACTORS:
            raise InputError(
                f"outages: {len(self.outages):,} outages are too many for a grid of {count:,} branches. "
                f"List at most {_MAX_FACTORS // count:,}."
            )
        self.factors = np.empty((len(self.outages), count))
        for first in range(0, len(self.outages), _BLOCK):
            self.factors[first : first + _BLOCK] = self.lodf(self.outages[first : first + _BLOCK])

    def at_buses(self, buses: pd.Series, weights: pd.Series | float = 1.0) -> sparse.csr_array:
        """The matrix that adds up, for each bus, the weighted values of the things at `buses`."""
        places = (self.bus_names.get_indexer(buses), np.arange(len(buses)))
        values = np.ones(len(buses)) * np.asarray(weights, dtype=float)
        return sparse.csr_array((values, places), shape=(len(self.bus_names), len(buses)))

    def ptdf(self, rows: Rows) -> Floats:
        """`[row, bus]`, for rows that run forward."""
        ptdf = self.flow_per_injection(rows.branch)
        if rows.lodf.any():
            ptdf += rows.lodf[:, None] * self.flow_per_injection(rows.outage)
        return ptdf

    def in_network(self, rows: Rows) -> Rows:
        """The same rows, with the network's positions in place of ours."""
        return _renumbered(rows, self.branch_order)

    def names(self, rows: Rows) -> list[str]:
        names = self.branches.index
        return [
            names[branch] if lost == INTACT else f"{names[branch]} after the loss of {names[lost]}"
            for branch, lost in zip(rows.branch, rows.outage, strict=True)
        ]

    def _positions(self, wanted: list[str]) -> Ints:
        names = self.branches.index
        for name in wanted:
            if name not in names:
                # A branch with this very name is a likelier match than one with a similar number.
                same_name = names[self.branches["name"].isin([name, name.split(" ", 1)[-1]])]
                hint = f" Did you mean '{same_name[0]}'?" if len(same_name) else suggestion(name, names)
                raise InputError(f"outages: the grid has no branch '{name}' in service.{hint}")
            if wanted.count(name) > 1:
                raise InputError(f"outages: '{name}' is listed twice.")
        return np.sort(names.get_indexer(wanted)).astype(np.int64)


def _bridges(start: Ints, end: Ints) -> NDArray[np.bool_]:
    ends = list(zip(start.tolist(), end.tolist(), strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return np.array([frozenset(pair) in bridges for pair in ends])


def _renumbered(rows: Rows, position: Ints) -> Rows:
    outage = np.where(rows.outage == INTACT, INTACT, position[rows.outage])
    return replace(rows, branch=position[rows.branch], outage=outage)


class FlowLimits:
    """Those of one snapshot. Angle limits hold on the intact grid, and ratings after each outage too.

    `tighter` has further limits, by the network's positions. All other rows here are the circuit's, and run
    forward, with a lowest and a highest flow.
    """

    def __init__(self, circuit: Circuit, rating_mw: Floats, shift_rad: Floats, tighter: RowLimits) -> None:
        self._circuit, self._rating_mw, self.tighter = circuit, rating_mw, tighter
        lowest_mw, highest_mw = circuit.angle_limits_mw - circuit.susceptance * shift_rad
        self._lowest_mw = np.maximum(-rating_mw, lowest_mw)
        self._highest_mw = np.minimum(rating_mw, highest_mw)

    def of(self, rows: Rows) -> tuple[Floats, Floats]:
        """The lowest and the highest flow of each row."""
        rating_mw, is_intact = self._rating_mw[rows.branch], rows.outage == INTACT
        lowest_mw = np.where(is_intact, self._lowest_mw[rows.branch], -rating_mw)
        highest_mw = np.where(is_intact, self._highest_mw[rows.branch], rating_mw)
        rows = self._circuit.in_network(rows)
        backward_mw, forward_mw = self.tighter.at(rows.directed(-1)), self.tighter.at(rows)
        return np.maximum(lowest_mw, -backward_mw), np.minimum(highest_mw, forward_mw)

    def broken(self, intact_mw: Floats, known: Rows, by_mw: float = TOLERANCE_MW) -> Rows:
        """Each branch's worst row that is not `known`, if it is beyond its limits. The worst come first."""
        circuit, position = self._circuit, np.argsort(self._circuit.branch_order)
        is_beyond = np.maximum(intact_mw - self._highest_mw, self._lowest_mw - intact_mw) > by_mw
        found = [Rows.intact(np.flatnonzero(is_beyond))]
        for start in range(0, len(circuit.outages), _BLOCK):
            outages, lodf = circuit.outages[start : start + _BLOCK], circuit.factors[start : start + _BLOCK]
            after_mw = intact_mw + lodf * intact_mw[outages, None]
            lost, branch = np.nonzero(np.abs(after_mw) > self._rating_mw + by_mw)
            found.append(Rows(branch, np.ones_like(branch), outages[lost], lodf[lost, branch]))
        above = _renumbered(self.tighter.rows[self.tighter.excess_mw(intact_mw[position]) > by_mw], position)
        rows = Rows.union(*found, above.directed(1))
        if not len(rows := rows[~np.isin(rows.key, known.key)]):
            return rows
        flow_mw, (lowest_mw, highest_mw) = rows.of(intact_mw), self.of(rows)
        excess_mw = np.maximum(flow_mw - highest_mw, lowest_mw - flow_mw)
        order = np.argsort(-excess_mw / np.maximum(np.abs(flow_mw), 1), kind="stable")
        _, worst_of_branch = np.unique(rows.branch[order], return_index=True)
        return rows[order[np.sort(worst_of_branch)]]
