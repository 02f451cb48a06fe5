"""The DC optimal power flow, with a rule for ties.

Flows are not variables. A branch's limit joins the programme, as one row of the PTDF, only once a
solution breaks it. Few branches ever do, so the programme stays small for any size of grid.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.interior import Vector
from chargeseg.dispatch.programme import Programme, Vertex, linear_optimum, optimal_face, quadratic_optimum
from chargeseg.errors import SolverError
from chargeseg.solver import Deadline

_TOLERANCE_MW = 1e-6
_BRANCHES_PER_ROUND = 100
# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
# Keeps the programme within about 3 GB.
_MAX_COEFFICIENTS = 6_000_000


@dataclass(frozen=True, eq=False)
class Market:
    """`units` has min_mw, max_mw, linear and quadratic. `feeds` turns their outputs into bus injections."""

    circuit: Circuit
    units: pd.DataFrame
    feeds: sparse.csr_array
    demand_mw: Vector

    def injection_mw(self, output_mw: Vector) -> Vector:
        return self.feeds @ output_mw - self.demand_mw


def cheapest_output_mw(market: Market, solver: SolverSettings) -> Vector | None:
    """Of the cheapest outputs, those with the least sum of square over capacity. None if infeasible."""
    lowest_mw, highest_mw = market.circuit.flow_limits_mw()
    if (lowest_mw > highest_mw).any():
        return None
    search = _Search(market, solver)
    vertex = search.linear()
    if vertex is None:
        return None
    # A strictly convex cost leaves its unit no choice. What remains is a linear programme.
    curved = search.programme.quadratic > 0
    if curved.any():
        output_mw = search.quadratic(feasible=vertex.x)
        search.programme = search.programme.holding(curved, output_mw)
        vertex = search.linear(feasible=output_mw)
        if vertex is None:
            raise SolverError(
                "HiGHS lost the cheapest dispatch while breaking ties. Check the grid's numbers."
            )
    capacity_mw = market.units[["min_mw", "max_mw"]].abs().max(axis=1).to_numpy()
    search.programme = replace(
        optimal_face(search.programme, vertex),
        linear=np.zeros(len(capacity_mw)),
        quadratic=1 / np.maximum(capacity_mw, _TOLERANCE_MW),
    )
    return search.quadratic(feasible=vertex.x)


class _Search:
    """Solves `programme`, and adds to it the branch limits that its solutions break."""

    def __init__(self, market: Market, solver: SolverSettings) -> None:
        self._market = market
        # Ties are found from dual values, which SCIP does not give reliably.
        highs = SolverSettings(time_limit_s=solver.time_limit_s, threads=solver.threads)
        self._solver = solver if solver.name == "highs" else highs
        self._deadline = Deadline(solver.time_limit_s)
        self._watched = np.zeros(len(market.circuit.branches), dtype=bool)
        self.programme = _island_balances(market)

    def linear(self, feasible: Vector | None = None) -> Vertex | None:
        while True:
            if feasible is not None:
                self.programme = self.programme.admitting(feasible)
            vertex = linear_optimum(self.programme, self._solver, self._deadline)
            if vertex is None or not self._add_broken_limits(vertex.x):
                return vertex

    def quadratic(self, feasible: Vector) -> Vector:
        while True:
            self.programme = self.programme.admitting(feasible)
            output_mw = quadratic_optimum(self.programme, self._deadline)
            if not self._add_broken_limits(output_mw):
                return output_mw

    def _add_broken_limits(self, output_mw: Vector) -> bool:
        market, circuit = self._market, self._market.circuit
        lowest_mw, highest_mw = circuit.flow_limits_mw()
        flow_mw = circuit.flows_mw(market.injection_mw(output_mw))
        excess_mw = np.maximum(flow_mw - highest_mw, lowest_mw - flow_mw)
        broken = np.flatnonzero((excess_mw > _TOLERANCE_MW) & ~self._watched)
        if not len(broken):
            return False
        severity = excess_mw[broken] / np.maximum(np.abs(flow_mw[broken]), 1)
        broken = broken[np.argsort(-severity, kind="stable")[:_BRANCHES_PER_ROUND]]
        self._watched[broken] = True
        if self._watched.sum() * len(market.units) > _MAX_COEFFICIENTS:
            raise SolverError(
                f"{self._watched.sum():,} branches reach their limits, too many for a grid of this size. "
                "Raise rating_scale or lower load_scale."
            )
        rows = circuit.distribution_factors(broken) @ market.feeds
        rows[np.abs(rows) <= _NEGLIGIBLE] = 0
        idle_mw = circuit.flows_mw(-market.demand_mw)[broken]
        self.programme = self.programme.with_rows(
            rows, lowest_mw[broken] - idle_mw, highest_mw[broken] - idle_mw
        )
        return True


def _island_balances(market: Market) -> Programme:
    island, units = market.circuit.island, market.units
    in_island = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
    feeds, demand_mw = in_island @ market.feeds, in_island @ market.demand_mw
    # Stray buses can be many. The first island's row stays, because a model needs one.
    needed = (abs(feeds).sum(axis=1) > 0) | (demand_mw != 0) | (np.arange(len(demand_mw)) == 0)
    return Programme(
        linear=units.linear.to_numpy(float),
        quadratic=units.quadratic.to_numpy(float),
        lower=units.min_mw.to_numpy(float),
        upper=units.max_mw.to_numpy(float),
        rows=feeds[needed].toarray(),
        row_lower=demand_mw[needed],
        row_upper=demand_mw[needed],
    )
