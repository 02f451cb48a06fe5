"""The DC optimal power flow, with lazy constraints and a rule for ties.

Flows are not variables. A limit joins the programme, as one row of the PTDF, only once a solution breaks
it. Few ever do, so the programme stays small for any size of grid and any number of outages. The rows
and the simplex basis are kept from one hour to the next. The answer is unique, so it owes them nothing.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import SolverError
from chargeseg.grid.circuit import (
    TOLERANCE_MW,
    Circuit,
    FlowLimits,
    Outages,
    RowFlows,
    RowNumbers,
    TighterLimits,
    Vector,
)
from chargeseg.grid.dispatch.market import Hour
from chargeseg.grid.points import Rows
from chargeseg.solver import Deadline, Status, Vertex, WarmLp
from chargeseg.solver.quadratic import minimise_quadratic

# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
# Keeps the programme within about 1.5 GB.
_MAX_COEFFICIENTS = 12_000_000


class WatchedRows:
    """The matrix of the programme, here and in HiGHS: each island's balance, then the rows of `flows`."""

    def __init__(self, circuit: Circuit, outages: Outages, feeds: sparse.csr_array, rows: RowNumbers) -> None:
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
        matrix = flows.ptdf(self._circuit) @ self.feeds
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

    def priced_optimum(self, hour: Hour, tighter: TighterLimits | None) -> tuple[Vector, Rows, Vector] | None:
        """Any outputs that are cheapest by their linear costs, the rows that bind, and their prices per MW.

        None if the hour is infeasible.
        """
        if (vertex := self._search(hour, tighter).linear()) is None:
            return None
        assert self._watched is not None
        per_mw = vertex.row_prices[self._watched.has_balance.sum() :]
        rows = self._watched.flows.directed(self.circuit, np.where(per_mw < 0, 1, -1))
        binds = np.abs(per_mw) > _TIE
        return vertex.x, rows[binds], np.abs(per_mw[binds])

    def _search(self, hour: Hour, tighter: TighterLimits | None) -> "_Search":
        if self._watched is None or self._watched.feeds is not hour.feeds:
            rows = self._watched.flows.rows if self._watched else np.empty(0, dtype=np.int64)
            self._watched = WatchedRows(self.circuit, self.outages, hour.feeds, rows)
        limits = FlowLimits(self.circuit, self.outages, hour.rating_mw, hour.shift_rad, tighter)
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


Mask = NDArray[np.bool_]

# Prices per MWh that differ by less than this are a tie.
_TIE = 1e-6
# A range narrower than this is a single value.
_POINT_MW = 1e-9
_TOUCHING_MW = 1e-7
# PIQP's work grows with the columns times the square of the rows. Above this, columns are added lazily.
_MUCH_WORK = 10_000_000
_COLUMNS_PER_ROUND = 300
# A column gains nothing if its price is below this share of the steepest slope.
_FLAT = 1e-9


@dataclass(frozen=True)
class Programme:
    """Minimise `linear . x + quadratic . x**2`, with finite bounds on `x` and bounds on `rows @ x`."""

    linear: Vector
    quadratic: Vector
    lower: Vector
    upper: Vector
    rows: NDArray[np.float64]
    row_lower: Vector
    row_upper: Vector

    def with_rows(self, rows: NDArray[np.float64], lower: Vector, upper: Vector) -> Self:
        return replace(
            self,
            rows=np.vstack([self.rows, rows]),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )

    def holding(self, held: Mask, x: Vector) -> Self:
        return replace(self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper))

    def admitting(self, x: Vector) -> Self:
        """With the rows widened by the rounding error of an earlier solution, which so stays feasible."""
        activity = self.rows @ x
        is_equation = self.row_lower == self.row_upper
        return replace(
            self,
            row_lower=np.where(is_equation, activity, np.minimum(self.row_lower, activity)),
            row_upper=np.where(is_equation, activity, np.maximum(self.row_upper, activity)),
        )


def quadratic_optimum(programme: Programme, feasible: Vector) -> Vector:
    """The optimum of a programme that admits the point `feasible`.

    Most rows were added for other hours or earlier rounds, and in a large programme most columns stay at
    their bounds. So a row is left out until it is broken, and a column until it would gain.
    """
    free = programme.upper - programme.lower > _POINT_MW
    is_equation = programme.row_upper - programme.row_lower <= _POINT_MW
    if _has_one_solution(programme.rows[np.ix_(is_equation, free)]):
        return feasible
    at_lower, at_upper = feasible <= programme.lower, feasible >= programme.upper
    is_large = free.sum() * len(is_equation) ** 2 > _MUCH_WORK
    used = is_equation | (is_large & (_row_room(programme, feasible) < _TOUCHING_MW))
    moving = free & ~(at_lower | at_upper) if is_large else free
    while True:
        x, row_prices = _restricted_optimum(programme, feasible, used, moving)
        broken = (_row_room(programme, x) < -_TOUCHING_MW) & ~used
        slope = programme.linear + 2 * programme.quadratic * x
        gain = np.where(at_lower, -1, 1) * (slope - row_prices @ programme.rows)
        gaining = np.flatnonzero(free & ~moving & (gain > _FLAT * np.abs(slope[free]).max()))
        if not broken.any() and not len(gaining):
            return x
        used |= broken
        moving[gaining[np.argsort(-gain[gaining])[: max(_COLUMNS_PER_ROUND, moving.sum() // 2)]]] = True


def _restricted_optimum(
    programme: Programme, feasible: Vector, used: Mask, moving: Mask
) -> tuple[Vector, Vector]:
    """With only the rows `used`, and all but the columns `moving` held at `feasible`. Gives prices too."""
    x, row_prices = np.where(moving, programme.lower, feasible), np.zeros(len(used))
    if not moving.any():
        return x, row_prices
    width, rows = (programme.upper - programme.lower)[moving], programme.rows[:, moving]
    used = used & (np.abs(rows) @ width > _POINT_MW)
    offset = programme.rows[used] @ x
    lower, upper = programme.row_lower[used] - offset, programme.row_upper[used] - offset
    upper = np.where(upper - lower <= _POINT_MW, lower, upper)
    slope = (programme.linear + 2 * programme.quadratic * x)[moving]
    step, row_prices[used] = minimise_quadratic(
        slope, programme.quadratic[moving], width, rows[used], lower, upper
    )
    x[moving] += step
    return x, row_prices


def _row_room(programme: Programme, x: Vector) -> Vector:
    activity = programme.rows @ x
    return np.minimum(programme.row_upper - activity, activity - programme.row_lower)


def _has_one_solution(equations: NDArray[np.float64]) -> bool:
    height, width = equations.shape
    return width == 0 or (width <= height and np.linalg.matrix_rank(equations, tol=1e-7) == width)


def optimal_face(programme: Programme, optimum: Vertex) -> Programme:
    """A linear programme narrowed to its optima: whatever has a price stays where it is."""
    reduced_cost = programme.linear - optimum.row_prices @ programme.rows
    binding = np.abs(optimum.row_prices) > _TIE
    activity = programme.rows @ optimum.x
    return replace(
        programme.holding(np.abs(reduced_cost) > _TIE, optimum.x),
        row_lower=np.where(binding, activity, programme.row_lower),
        row_upper=np.where(binding, activity, programme.row_upper),
    )
