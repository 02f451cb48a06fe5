"""A convex programme with a separable cost, and the set of its optima."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.solver.quadratic import minimise_quadratic
from chargeseg.solver.warm import Vector, Vertex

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
