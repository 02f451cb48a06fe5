"""A convex programme with a separable cost, and the set of its optima."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.solver.quadratic import minimise_quadratic
from chargeseg.solver.warm import Vector, Vertex

# Prices per MWh that differ by less than this are a tie.
_TIE = 1e-6
# A range narrower than this is a single value.
_POINT_MW = 1e-9
_TOUCHING_MW = 1e-7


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

    def holding(self, held: NDArray[np.bool_], x: Vector) -> Self:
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
    """The optimum of a programme that admits the point `feasible`."""
    free = programme.upper - programme.lower > _POINT_MW
    is_equation = programme.row_upper - programme.row_lower <= _POINT_MW
    rows = programme.rows[:, free]
    if _has_one_solution(rows[is_equation]):
        return feasible
    x = np.where(free, programme.lower, feasible)
    width, offset = (programme.upper - programme.lower)[free], programme.rows @ x
    lower = programme.row_lower - offset
    upper = np.where(is_equation, lower, programme.row_upper - offset)
    slope = (programme.linear + 2 * programme.quadratic * x)[free]
    can_move = np.abs(rows) @ width > _POINT_MW
    # Most rows were added for other hours or earlier rounds. Each is left out until it is broken.
    used = is_equation & can_move
    while True:
        step = minimise_quadratic(
            slope, programme.quadratic[free], width, rows[used], lower[used], upper[used]
        )
        activity = rows @ step
        broken = (np.maximum(activity - upper, lower - activity) > _TOUCHING_MW) & ~used
        if not broken.any():
            x[free] += step
            return x
        used |= broken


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
