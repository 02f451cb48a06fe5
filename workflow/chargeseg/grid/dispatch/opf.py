"""The DC optimal power flow, with lazy constraints and a rule for ties.

Flows are not variables. A limit joins the programme, as one row of the PTDF, only once a solution breaks
it. Few ever do, so the programme stays small for any size of grid and any number of outages. The rows
and the simplex basis are kept from one hour to the next. The answer is unique, so it owes them nothing.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import SolverError
from chargeseg.grid.circuit import Circuit, Vector
from chargeseg.grid.contingencies import Outages
from chargeseg.grid.dispatch.market import Hour
from chargeseg.grid.dispatch.programme import Programme, optimal_face, quadratic_optimum
from chargeseg.grid.dispatch.security import TOLERANCE_MW, FlowLimits, RowFlows, Rows, TighterLimits
from chargeseg.solver import Deadline, Status
from chargeseg.solver.warm import Vertex, WarmLp

# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
# Keeps the programme within about 1.5 GB.
_MAX_COEFFICIENTS = 12_000_000


class WatchedRows:
    """The matrix of the programme, here and in HiGHS: each island's balance, then the rows of `flows`."""

    def __init__(self, circuit: Circuit, outages: Outages, feeds: sparse.csr_array, rows: Rows) -> None:
        self._circuit, self._outages, self.feeds = circuit, outages, feeds
        island = circuit.island
        in_island = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
        balances = in_island @ feeds
        # Stray buses can be many. The first island's row stays, because a model needs one.
        self.has_balance = (abs(balances).sum(axis=1) > 0) | (np.arange(balances.shape[0]) == 0)
        self.matrix = balances[self.has_balance].toarray()
        self.flows = RowFlows(outages, rows[:0])
        self.lp = WarmLp(feeds.shape[1])
        self.lp.add_rows(self.matrix)
        if len(rows):
            self.add(RowFlows(outages, rows))

    def add(self, flows: RowFlows) -> NDArray[np.float64]:
        rows = np.concatenate([self.flows.rows, flows.rows])
        if len(rows) * self.feeds.shape[1] > _MAX_COEFFICIENTS:
            raise SolverError(
                f"{len(rows):,} limits on flows are reached, too many for a grid of this size. "
                "Raise rating_scale, lower load_scale, or list fewer outages."
            )
        matrix = flows.distribution_factors(self._circuit) @ self.feeds
        matrix[np.abs(matrix) <= _NEGLIGIBLE] = 0
        self.lp.add_rows(matrix)
        self.matrix, self.flows = np.vstack([self.matrix, matrix]), RowFlows(self._outages, rows)
        return matrix

    def drop(self, dropped: NDArray[np.bool_]) -> None:
        positions = self.has_balance.sum() + np.flatnonzero(dropped)
        self.lp.delete_rows(positions)
        self.matrix = np.delete(self.matrix, positions, axis=0)
        self.flows = RowFlows(self._outages, self.flows.rows[~dropped])


_STOPPED = "The dispatch stopped at a solver limit, with no result. Raise solver.time_limit_s."
_ROWS_PER_ROUND = 100
# With more rows than this, those that are far from their limits are not carried into the next hour.
_ROWS_KEPT = 150
_FAR_MW = 1.0
_ACCEPTED_MW = 1e-3


class Optimiser:
    """Dispatches hours of one grid. `time_limit_s` is for each."""

    def __init__(self, circuit: Circuit, outages: Outages, time_limit_s: float) -> None:
        self.circuit, self.outages, self._time_limit_s = circuit, outages, time_limit_s
        self._watched: WatchedRows | None = None

    def cheapest_mw(self, hour: Hour, tighter: TighterLimits | None = None) -> Vector | None:
        """Of the cheapest outputs, those with the least sum of square over capacity. None if infeasible."""
        search = self._search(hour, tighter)
        vertex = search.linear()
        if vertex is None:
            return None
        # A strictly convex cost leaves its unit no choice. What remains is a linear programme.
        curved = hour.quadratic > 0
        if curved.any():
            output_mw = search.quadratic(feasible=vertex.x)
            search.programme = search.programme.holding(curved, output_mw)
            vertex = search.linear(feasible=output_mw)
            if vertex is None:
                raise SolverError(
                    "HiGHS lost the cheapest dispatch while breaking ties. Check the grid's numbers."
                )
        capacity_mw = np.maximum(np.abs(hour.min_mw), np.abs(hour.max_mw))
        search.programme = replace(
            optimal_face(search.programme, vertex),
            linear=np.zeros(len(capacity_mw)),
            quadratic=1 / np.maximum(capacity_mw, TOLERANCE_MW),
        )
        output_mw = search.quadratic(feasible=vertex.x)
        search.finish(output_mw)
        return output_mw

    def linear_optimum_mw(self, hour: Hour, tighter: TighterLimits | None = None) -> Vector | None:
        """Any of the outputs that are cheapest by their linear costs. None if infeasible."""
        vertex = self._search(hour, tighter).linear()
        return None if vertex is None else vertex.x

    def _search(self, hour: Hour, tighter: TighterLimits | None) -> "_Search":
        if self._watched is None or self._watched.feeds is not hour.feeds:
            rows = self._watched.flows.rows if self._watched else np.empty(0, dtype=np.int64)
            self._watched = WatchedRows(self.circuit, self.outages, hour.feeds, rows)
        limits = FlowLimits(self.circuit, self.outages, hour, tighter)
        return _Search(self, self._watched, hour, limits, Deadline(self._time_limit_s))


class _Search:
    """Solves one hour's `programme`, and adds to it the limits that its solutions break."""

    def __init__(
        self, grid: Optimiser, watched: WatchedRows, hour: Hour, limits: FlowLimits, deadline: Deadline
    ) -> None:
        self._circuit, self._outages = grid.circuit, grid.outages
        self._watched, self._hour, self._limits, self._deadline = watched, hour, limits, deadline
        self._idle_mw = self._circuit.flows_mw(-hour.demand_mw, hour.shift_rad)
        island_mw = np.bincount(self._circuit.island, hour.demand_mw)
        self._is_cut_off = bool((np.abs(island_mw[~watched.has_balance]) > TOLERANCE_MW).any())
        balance_mw = island_mw[watched.has_balance]
        lower, upper = (np.concatenate([balance_mw, bound]) for bound in self._bounds(watched.flows))
        self.programme = Programme(
            hour.linear, hour.quadratic, hour.min_mw, hour.max_mw, watched.matrix, lower, upper
        )

    def linear(self, feasible: Vector | None = None) -> Vertex | None:
        while True:
            if feasible is not None:
                self.programme = self.programme.admitting(feasible)
            programme = self.programme
            if self._is_cut_off or (programme.row_lower > programme.row_upper).any():
                return None
            columns, rows = (programme.lower, programme.upper), (programme.row_lower, programme.row_upper)
            vertex = self._watched.lp.minimise(programme.linear, columns, rows, self._deadline)
            if vertex is Status.LIMIT:
                raise SolverError(_STOPPED)
            if not isinstance(vertex, Vertex):
                return None
            if not self._add_broken_limits(vertex.x):
                return vertex

    def quadratic(self, feasible: Vector) -> Vector:
        while True:
            if self._deadline.passed:
                raise SolverError(_STOPPED)
            self.programme = self.programme.admitting(feasible)
            output_mw = quadratic_optimum(self.programme, feasible)
            if output_mw is feasible or not self._add_broken_limits(output_mw):
                return output_mw

    def finish(self, output_mw: Vector) -> None:
        """Check the watched rows by a power flow, and forget those that did not matter."""
        flows, injection_mw = self._watched.flows, self._hour.injection_mw(output_mw)
        flow_mw = flows.of(self._circuit.flows_mw(injection_mw, self._hour.shift_rad))
        lowest_mw, highest_mw = self._limits.of(flows)
        room_mw = np.minimum(flow_mw - lowest_mw, highest_mw - flow_mw)
        error_mw = max(-room_mw.min(initial=0), np.abs(np.bincount(self._circuit.island, injection_mw)).max())
        if not error_mw <= _ACCEPTED_MW:
            raise SolverError(
                f"The solver's dispatch misses a limit or a balance by {error_mw:.2g} MW. "
                "Look for extreme reactances, capacities or costs in the grid."
            )
        if len(room_mw) > _ROWS_KEPT:
            self._watched.drop(room_mw > _FAR_MW)

    def _bounds(self, flows: RowFlows) -> tuple[Vector, Vector]:
        lowest_mw, highest_mw = self._limits.of(flows)
        idle_mw = flows.of(self._idle_mw)
        return lowest_mw - idle_mw, highest_mw - idle_mw

    def _add_broken_limits(self, output_mw: Vector) -> bool:
        flow_mw = self._circuit.flows_mw(self._hour.injection_mw(output_mw), self._hour.shift_rad)
        broken = self._limits.broken(flow_mw, self._watched.flows.rows)[:_ROWS_PER_ROUND]
        if len(broken):
            flows = RowFlows(self._outages, broken)
            self.programme = self.programme.with_rows(self._watched.add(flows), *self._bounds(flows))
        return bool(len(broken))
