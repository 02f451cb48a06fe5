"""A convex programme with a separable cost, and the set of its optima."""

import gc
from dataclasses import dataclass, replace
from typing import Self

import linopy
import numpy as np
from numpy.typing import NDArray

from chargeseg.config.solver import SolverSettings
from chargeseg.dispatch.interior import Vector, minimise_quadratic
from chargeseg.errors import SolverError
from chargeseg.solver import Deadline, Status, labelled, solve

STOPPED = "The dispatch stopped at a solver limit, with no result. Raise solver.time_limit_s or that limit."

# Prices per MWh that differ by less than this are a tie.
_TIE = 1e-6
# A range narrower than this is a single value.
_POINT_MW = 1e-9
_LARGE = 300_000
_PRIMAL_SIMPLEX = {"solver": "simplex", "simplex_strategy": 4}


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


@dataclass(frozen=True)
class Vertex:
    x: Vector
    row_prices: Vector


def linear_optimum(programme: Programme, settings: SolverSettings, deadline: Deadline) -> Vertex | None:
    """The optimum without the quadratic terms, or None if the programme is infeasible."""
    if programme.rows.size > _LARGE:
        gc.collect()  # linopy's models hold reference cycles, so earlier ones would pile up.
    model = linopy.Model()
    x = model.add_variables(labelled(programme.lower, "unit"), labelled(programme.upper, "unit"), name="x")
    activity = model.add_variables(
        labelled(programme.row_lower, "row"), labelled(programme.row_upper, "row"), name="activity"
    )
    weighted = x * labelled(programme.rows, "row", "unit")
    rows = model.add_constraints(weighted.sum("unit") - activity == 0, name="rows")
    model.add_objective((x * labelled(programme.linear, "unit")).sum())
    try:
        outcome = solve(model, settings, deadline)
    except SolverError:
        # On an infeasible programme with tiny coefficients, the dual simplex's prices can blow up.
        primal = settings.model_copy(update={"options": {**settings.options, **_PRIMAL_SIMPLEX}})
        outcome = solve(model, primal, deadline)
    if outcome.status is Status.INFEASIBLE:
        return None
    if outcome.status is Status.LIMIT:
        raise SolverError(STOPPED)
    return Vertex(np.clip(x.solution.to_numpy(), programme.lower, programme.upper), rows.dual.to_numpy())


def quadratic_optimum(programme: Programme, deadline: Deadline) -> Vector:
    """The optimum of a programme that is known to be feasible."""
    if deadline.passed:
        raise SolverError(STOPPED)
    x = programme.lower.copy()
    free = programme.upper - programme.lower > _POINT_MW
    if not free.any():
        return x
    width, rows = (programme.upper - programme.lower)[free], programme.rows[:, free]
    offset = programme.rows @ x
    # Each inequality gets a slack variable, whose bounds must be finite.
    reach = np.abs(rows) @ width
    lowest = np.maximum(programme.row_lower - offset, -reach - 1)
    slack_width = np.minimum(programme.row_upper - offset, reach + 1) - lowest
    has_slack = slack_width > _POINT_MW
    no_cost = np.zeros(has_slack.sum())
    x[free] += minimise_quadratic(
        linear=np.concatenate([(programme.linear + 2 * programme.quadratic * x)[free], no_cost]),
        quadratic=np.concatenate([programme.quadratic[free], no_cost]),
        width=np.concatenate([width, slack_width[has_slack]]),
        rows=np.hstack([rows, -np.eye(len(rows))[:, has_slack]])[reach > _POINT_MW],
        target=lowest[reach > _POINT_MW],
    )[: len(width)]
    return np.clip(x, programme.lower, programme.upper)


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
