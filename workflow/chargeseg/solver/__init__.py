"""The one place that calls a solver on a linopy model and says what its status means."""

import logging
import math
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError

if TYPE_CHECKING:
    import highspy
    import linopy
    import xarray as xr

_LIMITS = {"time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt"}


class Status(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    LIMIT = "stopped at a limit"


@dataclass(frozen=True)
class Outcome:
    """`objective` is None when the model holds no solution, whatever its variables say.

    `bound` is what no solution of a mixed-integer model can beat, or None. Proofs rest on it and not
    on OPTIMAL, which a user's gap option can weaken.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None


class Deadline:
    """A time limit shared by many solves."""

    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def remaining_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def passed(self) -> bool:
        return self.remaining_s == 0


def labelled(values: NDArray[Any], *dims: str) -> "xr.DataArray":
    """An array as linopy wants it, with positions for labels."""
    import xarray as xr

    return xr.DataArray(values, {dim: np.arange(n) for dim, n in zip(dims, values.shape, strict=True)}, dims)


def solve(model: "linopy.Model", settings: SolverSettings, deadline: Deadline | None = None) -> Outcome:
    """Solve a bounded model. A status that is neither an answer nor a limit raises SolverError."""
    # We report statuses ourselves; linopy would warn of each model that we expect to be infeasible.
    logging.getLogger("linopy").setLevel(logging.ERROR)
    seconds = min(settings.time_limit_s, deadline.remaining_s if deadline else math.inf)
    if seconds <= 0:
        return Outcome(Status.LIMIT)
    check_options(settings)
    verbose = settings.options.get("output_flag") or settings.options.get("display/verblevel")
    with nullcontext() if verbose else _no_output():
        return (_solve_with_highs if settings.name == "highs" else _solve_with_scip)(model, settings, seconds)


@contextmanager
def _no_output() -> Iterator[None]:
    """Both solvers print a banner, from C, before linopy has passed them the option to be quiet."""
    sys.stdout.flush()
    saved, sink = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(sink, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
        os.close(sink)


def check_options(settings: SolverSettings) -> None:
    """Refuse an option that the solver does not know, since HiGHS would pass over it in silence."""
    if settings.name == "highs":
        if settings.options:
            _check_highs_options(settings)
        return
    try:
        import pyscipopt
    except ImportError:
        raise InputError("solver.name: 'scip' needs the package pyscipopt, which is missing.") from None
    model = pyscipopt.Model()
    model.hideOutput()
    known = model.getParams()
    for option, value in settings.options.items():
        if option not in known:
            raise InputError(f"solver.options.{option}: SCIP has no such option.")
        try:
            model.setParam(option, value)
        except (ValueError, TypeError, LookupError):
            raise InputError(f"solver.options.{option}: SCIP does not accept {value!r}.") from None


def _check_highs_options(settings: SolverSettings) -> None:
    import highspy

    highs = highspy.Highs()
    for option, value in highs_options(settings).items():
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise InputError(f"solver.options.{option}: HiGHS has no such option, or refuses {value!r}.")


def highs_options(settings: SolverSettings) -> dict[str, Any]:
    return {"output_flag": False, "mip_rel_gap": 0.0, **settings.options, "threads": settings.threads}


def _solve_with_highs(model: "linopy.Model", settings: SolverSettings, seconds: float) -> Outcome:
    import highspy

    # HiGHS keeps one thread pool per process and refuses to run with another size.
    highspy.Highs.resetGlobalScheduler(True)
    options = highs_options(settings)
    options["time_limit"] = min(seconds, options.get("time_limit", math.inf))
    _, condition = model.solve("highs", io_api="direct", progress=False, **options)
    return highs_outcome(model.solver_model, condition)


def highs_outcome(highs: "highspy.Highs", condition: str) -> Outcome:
    import highspy

    info = highs.getInfo()
    # At a limit with no incumbent, linopy hands back all zeros as if they were a solution.
    solved = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else math.inf
    return _outcome("HiGHS", condition, info.objective_function_value if solved else None, bound)


def _solve_with_scip(model: "linopy.Model", settings: SolverSettings, seconds: float) -> Outcome:
    options: dict[str, Any] = {"display/verblevel": 0, **settings.options, "lp/threads": 1}
    options["limits/time"] = min(seconds, options.get("limits/time", 1e20))
    try:
        _, condition = model.solve("scip", progress=False, **options)
    except (IndexError, Warning):  # linopy asks for the first solution where SCIP stopped with none
        return Outcome(Status.LIMIT)
    scip = model.solver_model
    bound = scip.getDualbound()
    objective = scip.getObjVal() if scip.getNSols() else None
    return _outcome("SCIP", condition, objective, math.inf if scip.isInfinity(abs(bound)) else bound)


def _outcome(solver: str, condition: str, objective: float | None, bound: float) -> Outcome:
    if condition in ("infeasible", "infeasible_or_unbounded"):
        return Outcome(Status.INFEASIBLE)
    finite_bound = bound if math.isfinite(bound) else None
    if condition == "optimal" and objective is not None:
        return Outcome(Status.OPTIMAL, objective, finite_bound)
    if condition in _LIMITS:
        return Outcome(Status.LIMIT, objective, finite_bound)
    raise SolverError(
        f"{solver} ended with the status '{condition}', which proves nothing. "
        "Try other solver.options, or the other solver."
    )


class DenseLp:
    """A small LP held in HiGHS itself, for loops where building a linopy model would take all the time.

    It must be feasible and bounded. Callers check the vectors that they get, so users' options do not apply.
    """

    def __init__(self) -> None:
        import highspy

        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("primal_feasibility_tolerance", 1e-8)
        self._highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
        highspy.Highs.resetGlobalScheduler(True)

    def load(
        self,
        matrix: NDArray[Any],
        gain: NDArray[Any],
        columns: tuple[NDArray[Any], NDArray[Any]],
        rows: tuple[NDArray[Any], NDArray[Any]],
    ) -> None:
        """`columns` and `rows` are pairs of lower and upper bounds."""
        height, width = matrix.shape
        starts = np.arange(0, matrix.size, height, dtype=np.int32)
        positions = np.tile(np.arange(height, dtype=np.int32), width)
        by_column, maximise, continuous = 1, -1, np.zeros(width, dtype=np.int32)
        shape = (width, height, matrix.size, by_column, maximise, 0.0)
        self._highs.passModel(*shape, gain, *columns, *rows, starts, positions, matrix.T.ravel(), continuous)

    def bound_columns(self, low: NDArray[Any], high: NDArray[Any]) -> None:
        """Set the bounds of the first columns."""
        self._highs.changeColsBounds(len(low), np.arange(len(low), dtype=np.int32), 1.0 * low, 1.0 * high)

    def add_row(self, row: NDArray[Any], at_least: float) -> None:
        self._highs.addRow(at_least, math.inf, len(row), np.arange(len(row), dtype=np.int32), row)

    def keep_rows(self, count: int) -> None:
        later = np.arange(count, self._highs.getNumRow(), dtype=np.int32)
        self._highs.deleteRows(len(later), later)

    def maximise(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The columns' values and the rows' duals."""
        self._highs.run()
        if self._highs.getModelStatus() != self._optimal:
            # A warm start can run into numerical trouble that a cold one avoids.
            self._highs.clearSolver()
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
        if (status := self._highs.getModelStatus()) != self._optimal:
            raise SolverError(f"HiGHS ended a small LP with '{self._highs.modelStatusToString(status)}'.")
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)
