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
from chargeseg.grid.circuit import TOLERANCE_MW, Circuit
from chargeseg.grid.dispatch.market import Hour
from chargeseg.grid.points import Rows
from chargeseg.model.fleet import Floats
from chargeseg.solver import Deadline, Status, Vertex, WarmLp
from chargeseg.solver.quadratic import minimise_quadratic

Mask = NDArray[np.bool_]

# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
# Keeps the programme within about 1.5 GB.
_MAX_COEFFICIENTS = 12_000_000
_ROWS_PER_ROUND = 100
# With more rows than this, those that are far from their limits are not carried into the next hour.
_ROWS_KEPT, _FAR_MW = 150, 1.0
_ACCEPTED_MW = 1e-3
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
_STOPPED = "The dispatch stopped at a solver limit, with no result. Raise solver.time_limit_s."


class Optimiser:
    """Dispatches hours of one grid. `time_limit_s` is for each.

    The programme's rows, here and in HiGHS, are each island's balance and then the flows that are watched.
    """

    _programme: "Programme"

    def __init__(self, circuit: Circuit, time_limit_s: float) -> None:
        self._circuit, self._time_limit_s = circuit, time_limit_s
        self._watched = Rows.none()
        self._feeds: sparse.csr_array | None = None

    def cheapest_mw(self, hour: Hour) -> Floats | None:
        """Of the cheapest outputs, those with the least sum of square over capacity. None if infeasible."""
        self._begin(hour)
        if (vertex := self._linear()) is None:
            return None
        # A strictly convex cost leaves its unit no choice. What remains is a linear programme.
        curved = hour.quadratic > 0
        if curved.any():
            output_mw = self._quadratic(feasible=vertex.x)
            self._programme = self._programme.holding(curved, output_mw)
            if (vertex := self._linear(feasible=output_mw)) is None:
                raise SolverError(
                    "HiGHS lost the cheapest dispatch while breaking ties. Check the grid's numbers."
                )
        capacity_mw = np.maximum(np.abs(hour.min_mw), np.abs(hour.max_mw))
        self._programme = replace(
            optimal_face(self._programme, vertex),
            linear=np.zeros(len(capacity_mw)),
            quadratic=1 / np.maximum(capacity_mw, TOLERANCE_MW),
        )
        output_mw = self._quadratic(feasible=vertex.x)
        self._finish(output_mw)
        return output_mw

    def priced_optimum(self, hour: Hour) -> tuple[Floats, Rows, Floats] | None:
        """Any outputs that are cheapest by their linear costs, the rows that bind, and their prices per MW.

        None if the hour is infeasible. The rows have the network's positions.
        """
        self._begin(hour)
        if (vertex := self._linear()) is None:
            return None
        per_mw = vertex.row_prices[self._has_balance.sum() :]
        rows = self._circuit.in_network(self._watched).directed(np.where(per_mw < 0, 1, -1))
        binds = np.abs(per_mw) > _TIE
        return vertex.x, rows[binds], np.abs(per_mw[binds])

    def _begin(self, hour: Hour) -> None:
        self._hour, self._deadline = hour, Deadline(self._time_limit_s)
        self._idle_mw = self._circuit.flows_mw(-hour.demand_mw, hour.shift_rad)
        if self._feeds is not hour.feeds:
            self._build(hour.feeds)
        island_mw = np.bincount(self._circuit.island, hour.demand_mw)
        self._is_cut_off = bool((np.abs(island_mw[~self._has_balance]) > TOLERANCE_MW).any())
        lower, upper = (np.r_[island_mw[self._has_balance], bound] for bound in self._bounds(self._watched))
        self._programme = Programme(
            hour.linear, hour.quadratic, hour.min_mw, hour.max_mw, self._matrix, lower, upper
        )

    def _build(self, feeds: sparse.csr_array) -> None:
        """Start a programme for other units, which watches the same flows."""
        island, watched = self._circuit.island, self._watched
        balances = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island))))) @ feeds
        # Stray buses can be many. The first island's row stays, because a model needs one.
        self._has_balance = (abs(balances).sum(axis=1) > 0) | (np.arange(balances.shape[0]) == 0)
        self._feeds, self._matrix = feeds, balances[self._has_balance].toarray()
        self._lp, self._watched = WarmLp(feeds.shape[1]), Rows.none()
        self._lp.add_rows(self._matrix)
        if len(watched):
            self._watch(watched)

    def _watch(self, rows: Rows) -> None:
        if (count := len(self._watched) + len(rows)) * self._matrix.shape[1] > _MAX_COEFFICIENTS:
            raise SolverError(
                f"{count:,} limits on flows are reached, too many for a grid of this size. "
                "Raise rating_scale, lower load_scale, or list fewer outages."
            )
        matrix = self._circuit.ptdf(rows) @ self._hour.feeds
        matrix[np.abs(matrix) <= _NEGLIGIBLE] = 0
        self._lp.add_rows(matrix)
        self._matrix, self._watched = np.vstack([self._matrix, matrix]), Rows.joined([self._watched, rows])

    def _linear(self, feasible: Floats | None = None) -> Vertex | None:
        while True:
            if feasible is not None:
                self._programme = self._programme.admitting(feasible)
            programme = self._programme
            if self._is_cut_off or (programme.row_lower > programme.row_upper).any():
                return None
            columns, rows = (programme.lower, programme.upper), (programme.row_lower, programme.row_upper)
            vertex = self._lp.minimise(programme.linear, columns, rows, self._deadline)
            if vertex is Status.LIMIT:
                raise SolverError(_STOPPED)
            if not isinstance(vertex, Vertex):
                return None
            if not self._add_broken_limits(vertex.x):
                return vertex

    def _quadratic(self, feasible: Floats) -> Floats:
        while True:
            if self._deadline.passed:
                raise SolverError(_STOPPED)
            self._programme = self._programme.admitting(feasible)
            output_mw = quadratic_optimum(self._programme, feasible)
            if output_mw is feasible or not self._add_broken_limits(output_mw):
                return output_mw

    def _add_broken_limits(self, output_mw: Floats) -> bool:
        flow_mw = self._circuit.flows_mw(self._hour.injection_mw(output_mw), self._hour.shift_rad)
        if not len(broken := self._hour.limits.broken(flow_mw, self._watched)[:_ROWS_PER_ROUND]):
            return False
        self._watch(broken)
        programme, (lower, upper) = self._programme, self._bounds(broken)
        lower, upper = np.r_[programme.row_lower, lower], np.r_[programme.row_upper, upper]
        self._programme = replace(programme, rows=self._matrix, row_lower=lower, row_upper=upper)
        return True

    def _bounds(self, rows: Rows) -> tuple[Floats, Floats]:
        """On what the units add to these flows."""
        (lowest_mw, highest_mw), idle_mw = self._hour.limits.of(rows), rows.of(self._idle_mw)
        return lowest_mw - idle_mw, highest_mw - idle_mw

    def _finish(self, output_mw: Floats) -> None:
        """Check the watched rows by a power flow, and forget those that did not matter."""
        injection_mw = self._hour.injection_mw(output_mw)
        flow_mw = self._watched.of(self._circuit.flows_mw(injection_mw, self._hour.shift_rad))
        lowest_mw, highest_mw = self._hour.limits.of(self._watched)
        room_mw = np.minimum(flow_mw - lowest_mw, highest_mw - flow_mw)
        error_mw = max(-room_mw.min(initial=0), np.abs(np.bincount(self._circuit.island, injection_mw)).max())
        if not error_mw <= _ACCEPTED_MW:
            raise SolverError(
                f"The solver's dispatch misses a limit or a balance by {error_mw:.2g} MW. "
                "Look for extreme reactances, capacities or costs in the grid."
            )
        if len(room_mw) > _ROWS_KEPT:
            far = self._has_balance.sum() + np.flatnonzero(room_mw > _FAR_MW)
            self._lp.delete_rows(far)
            self._matrix, self._watched = np.delete(self._matrix, far, 0), self._watched[room_mw <= _FAR_MW]


@dataclass(frozen=True)
class Programme:
    """Minimise `linear . x + quadratic . x**2`, with finite bounds on `x` and bounds on `rows @ x`."""

    linear: Floats
    quadratic: Floats
    lower: Floats
    upper: Floats
    rows: Floats
    row_lower: Floats
    row_upper: Floats

    def holding(self, held: Mask, x: Floats) -> Self:
        return replace(self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper))

    def admitting(self, x: Floats) -> Self:
        """With the rows widened by the rounding error of an earlier solution, which so stays feasible."""
        activity = self.rows @ x
        is_equation = self.row_lower == self.row_upper
        return replace(
            self,
            row_lower=np.where(is_equation, activity, np.minimum(self.row_lower, activity)),
            row_upper=np.where(is_equation, activity, np.maximum(self.row_upper, activity)),
        )


def quadratic_optimum(programme: Programme, feasible: Floats) -> Floats:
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
    programme: Programme, feasible: Floats, used: Mask, moving: Mask
) -> tuple[Floats, Floats]:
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


def _row_room(programme: Programme, x: Floats) -> Floats:
    activity = programme.rows @ x
    return np.minimum(programme.row_upper - activity, activity - programme.row_lower)


def _has_one_solution(equations: Floats) -> bool:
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
