"""A convex programme with a separable cost, and the set of its optima."""

from dataclasses import dataclass, replace

import linopy
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
from chargeseg.solver import Deadline, Status, solve

Vector = NDArray[np.float64]

# Prices per MWh that differ by less than this are a tie.
_TIE = 1e-6


@dataclass(frozen=True)
class Programme:
    """Minimise `linear . x + quadratic . x**2`, with bounds on `x` and on `rows @ x`."""

    linear: Vector
    quadratic: Vector
    lower: Vector
    upper: Vector
    rows: NDArray[np.float64]
    row_lower: Vector
    row_upper: Vector

    def with_rows(self, rows: NDArray[np.float64], lower: Vector, upper: Vector) -> "Programme":
        return replace(
            self,
            rows=np.vstack([self.rows, rows]),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
        )


@dataclass(frozen=True)
class Optimum:
    x: Vector
    row_prices: Vector


def minimise(programme: Programme, settings: SolverSettings, deadline: Deadline) -> Optimum | None:
    """None if the programme is infeasible."""
    free = programme.lower < programme.upper
    fixed = np.where(free, 0, programme.lower)
    offset = programme.rows @ fixed
    if not free.any():
        ok = (offset > programme.row_lower - 1e-6).all() and (offset < programme.row_upper + 1e-6).all()
        return Optimum(fixed, np.zeros(len(offset))) if ok else None

    def da(v, d="unit"):
        return xr.DataArray(v, coords={d: np.arange(len(v))})

    model = linopy.Model()
    x = model.add_variables(da(programme.lower[free]), da(programme.upper[free]), name="x")
    y = model.add_variables(
        da(programme.row_lower - offset, "row"), da(programme.row_upper - offset, "row"), name="y"
    )
    model.add_constraints(
        (x * xr.DataArray(programme.rows[:, free], dims=["row", "unit"])).sum("unit") - y == 0, name="rows"
    )
    objective = (x * da(programme.linear[free])).sum()
    if programme.quadratic[free].any():
        objective = (x * x * da(programme.quadratic[free])).sum() + objective
    model.add_objective(objective)
    outcome = solve(model, settings, deadline)
    if outcome.status is Status.INFEASIBLE:
        return None
    if outcome.status is Status.LIMIT:
        raise SolverError("The dispatch stopped at a solver limit. Raise solver.time_limit_s.")
    fixed[free] = x.solution.to_numpy()
    return Optimum(fixed, model.constraints["rows"].dual.to_numpy())


def optimal_face(programme: Programme, optimum: Optimum) -> Programme:
    """The programme narrowed to its optima: whatever has a price stays where it is."""
    reduced_cost = programme.linear - optimum.row_prices @ programme.rows
    settled = (programme.quadratic > 0) | (np.abs(reduced_cost) > _TIE)
    binding = np.abs(optimum.row_prices) > _TIE
    activity = programme.rows @ optimum.x
    return replace(
        programme,
        lower=np.where(settled, optimum.x, programme.lower),
        upper=np.where(settled, optimum.x, programme.upper),
        row_lower=np.where(binding, activity, np.minimum(programme.row_lower, activity)),
        row_upper=np.where(binding, activity, np.maximum(programme.row_upper, activity)),
    )
