"""The one place that calls HiGHS or SCIP, and says what a status means."""

import locale
import logging
import math
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError

if TYPE_CHECKING:
    import linopy
    import xarray as xr

Array = NDArray[Any]
Vector = NDArray[np.float64]
Bounds = tuple[Array, Array]

# How a solve can end, in linopy's words, and HiGHS's own statuses in those.
_LIMITS = {"time_limit", "iteration_limit", "terminated_by_limit", "resource_interrupt"}
_INFEASIBLE = ("infeasible", "infeasible_or_unbounded")
_CONDITIONS = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    "kTimeLimit": "time_limit",
    **dict.fromkeys(("kIterationLimit", "kSolutionLimit", "kInterrupt"), "terminated_by_limit"),
}
_SIMPLEX: dict[str, Any] = {"output_flag": False, "presolve": "off", "threads": 1}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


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
    if settings.name != "highs":
        _check_scip_options(settings.options)
    elif settings.options:
        highs = highspy.Highs()
        for option, value in _highs_options(settings, math.inf).items():
            if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
                raise InputError(f"solver.options.{option}: HiGHS has no such option, or refuses {value!r}.")


def _check_scip_options(options: Mapping[str, Any]) -> None:
    try:
        import pyscipopt
    except ImportError:
        raise InputError("solver.name: 'scip' needs the package pyscipopt, which is missing.") from None
    for option, value in options.items():
        model = pyscipopt.Model()
        model.hideOutput()
        if option not in model.getParams():
            raise InputError(f"solver.options.{option}: SCIP has no such option.")
        try:
            model.setParam(option, value)
        except (ValueError, TypeError, LookupError):
            raise InputError(f"solver.options.{option}: SCIP does not accept {value!r}.") from None


def _highs_options(settings: SolverSettings, seconds: float) -> dict[str, Any]:
    options: dict[str, Any] = {"output_flag": False, "mip_rel_gap": 0.0, **settings.options}
    # A time_limit that is no number is left for `check_options` to refuse.
    if isinstance(own := options.get("time_limit", seconds), int | float):
        options["time_limit"] = float(min(seconds, own))
    return options | {"threads": settings.threads}


def _solve_with_highs(model: "linopy.Model", settings: SolverSettings, seconds: float) -> Outcome:
    # HiGHS keeps one thread pool per process and refuses to run with another size.
    highspy.Highs.resetGlobalScheduler(True)
    _, condition = model.solve("highs", io_api="direct", progress=False, **_highs_options(settings, seconds))
    return _highs_outcome(model.solver_model, condition)


def _highs_outcome(highs: highspy.Highs, condition: str) -> Outcome:
    info = highs.getInfo()
    # At a limit with no incumbent, linopy hands back all zeros as if they were a solution.
    solved = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    bound = info.mip_dual_bound if info.valid and info.mip_node_count >= 0 else math.inf
    return _outcome("HiGHS", condition, info.objective_function_value if solved else None, bound)


def _solve_with_scip(model: "linopy.Model", settings: SolverSettings, seconds: float) -> Outcome:
    options: dict[str, Any] = {"display/verblevel": 0, **settings.options, "lp/threads": 1}
    options["limits/time"] = min(seconds, options.get("limits/time", 1e20))
    # SCIP's reader fails to restore some locales, such as the one that pypowsybl sets.
    own_locale = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        _, condition = model.solve("scip", progress=False, **options)
    except (IndexError, Warning):  # linopy asks for the first solution where SCIP stopped with none
        return Outcome(Status.LIMIT)
    finally:
        locale.setlocale(locale.LC_NUMERIC, own_locale)
    scip = model.solver_model
    bound = scip.getDualbound()
    objective = scip.getObjVal() if scip.getNSols() else None
    return _outcome("SCIP", condition, objective, math.inf if scip.isInfinity(abs(bound)) else bound)


def _outcome(
    solver: str,
    condition: str,
    objective: float | None,
    bound: float,
    remedy: str = "Try other solver.options, or the other solver.",
) -> Outcome:
    if condition in _INFEASIBLE:
        return Outcome(Status.INFEASIBLE)
    finite_bound = bound if math.isfinite(bound) else None
    if condition == "optimal" and objective is not None:
        return Outcome(Status.OPTIMAL, objective, finite_bound)
    if condition in _LIMITS:
        return Outcome(Status.LIMIT, objective, finite_bound)
    raise SolverError(f"{solver} ended with the status '{condition}', which proves nothing. {remedy}")


class _Highs:
    """A model that is held in HiGHS itself, for loops where building one in linopy would take all the time.

    Each solve starts from the last one's basis. Bounds come as pairs of lower and upper.
    """

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._highs = highspy.Highs()
        for option, value in options.items():
            self._highs.setOptionValue(option, value)
        highspy.Highs.resetGlobalScheduler(True)

    def load(self, matrix: Array, gain: Array, columns: Bounds, rows: Bounds) -> None:
        """An LP that maximises."""
        height, width = matrix.shape
        starts = np.arange(0, matrix.size, height, dtype=np.int32)
        positions = np.tile(_first(height), width)
        by_column, maximise, continuous = 1, -1, np.zeros(width, dtype=np.int32)
        shape = (width, height, matrix.size, by_column, maximise, 0.0)
        self._highs.passModel(*shape, gain, *columns, *rows, starts, positions, matrix.T.ravel(), continuous)

    def bound_columns(self, low: Array, high: Array) -> None:
        """Set the bounds of the first columns."""
        self._highs.changeColsBounds(len(low), _first(len(low)), 1.0 * low, 1.0 * high)

    def add_row(self, row: Array, at_least: float) -> None:
        self._highs.addRow(at_least, math.inf, len(row), _first(len(row)), row)

    def add_rows(self, rows: Array, at_least: Array | float = 0.0) -> None:
        matrix, ones = sparse.csr_array(rows, dtype=float), np.ones(rows.shape[0])
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._highs.addRows(len(ones), at_least * ones, math.inf * ones, *entries)

    def delete_rows(self, positions: Array) -> None:
        self._highs.deleteRows(len(positions), positions.astype(np.int32))

    def keep_rows(self, count: int) -> None:
        self.delete_rows(np.arange(count, self._highs.getNumRow()))

    def _run(self) -> str:
        self._highs.run()
        status = self._highs.getModelStatus().name
        return _CONDITIONS.get(status, status)

    def _run_until(self, *answers: str) -> str:
        """A warm start can run into numerical trouble that a cold one avoids.

        And on an infeasible programme with tiny coefficients, the dual simplex's prices can blow up.
        """
        condition = self._run()
        for strategy in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            if condition in answers:
                break
            self._highs.clearSolver()
            # Another solve may have resized the process's one thread pool. Zero takes it as it is.
            self._highs.setOptionValue("threads", 0)
            self._highs.setOptionValue("simplex_strategy", strategy)
            condition = self._run()
            self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        return condition

    def _solution(self) -> tuple[Vector, Vector]:
        solution = self._highs.getSolution()
        return np.array(solution.col_value), np.array(solution.row_dual)


def _first(count: int) -> NDArray[np.int32]:
    return np.arange(count, dtype=np.int32)


class DenseLp(_Highs):
    """A small LP that is feasible and bounded. Callers check the result, so users' options do not apply."""

    def __init__(self) -> None:
        super().__init__(
            _SIMPLEX | {"primal_feasibility_tolerance": 1e-8, "dual_feasibility_tolerance": 1e-9}
        )

    def maximise(self) -> tuple[Vector, Vector]:
        """The columns' values and the rows' duals."""
        if (condition := self._run_until("optimal")) != "optimal":
            raise SolverError(f"HiGHS ended a small LP with '{condition}'.")
        return self._solution()


class Vertex(NamedTuple):
    x: Vector
    row_prices: Vector


class WarmLp(_Highs):
    """Its columns are bounded. Users' options do not apply: callers need a simplex vertex and its prices."""

    def __init__(self, columns: int) -> None:
        # A PTDF is scaled well as it is. HiGHS would blow its tiny entries up, and then fail.
        super().__init__(_SIMPLEX | {"simplex_scale_strategy": 0})
        self._highs.addVars(columns, np.zeros(columns), np.zeros(columns))

    def minimise(self, cost: Vector, columns: Bounds, rows: Bounds, deadline: Deadline) -> Vertex | Status:
        """A status says why there is no optimum."""
        if deadline.passed:
            return Status.LIMIT
        highs, height = self._highs, len(rows[0])
        highs.changeColsCost(len(cost), _first(len(cost)), cost)
        self.bound_columns(*columns)
        highs.changeRowsBounds(height, _first(height), *rows)  # type: ignore[attr-defined]
        # HiGHS counts the time of all its runs together.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining_s)
        condition = self._run_until("optimal", "time_limit", *_INFEASIBLE)
        if condition == "optimal":
            x, row_prices = self._solution()
            return Vertex(np.clip(x, *columns), row_prices)
        remedy = "Look for extreme reactances, capacities or costs in the grid."
        return _outcome("HiGHS", condition, None, math.inf, remedy).status


@dataclass(frozen=True, eq=False)
class IntegerProgram:
    """The least `cost @ x` with `matrix @ x >= at_least` and `low <= x <= high`."""

    cost: Array
    low: Array
    high: Array
    is_integer: Array
    matrix: Array
    at_least: Array

    def minimise(self, settings: SolverSettings, deadline: Deadline) -> tuple[Outcome, Array]:
        """`x` means something only if the outcome has an objective."""
        seconds = min(settings.time_limit_s, deadline.remaining_s)
        if seconds <= 0:
            return Outcome(Status.LIMIT), self.low
        if settings.name != "highs":
            return self._through_linopy(settings, deadline)
        check_options(settings)
        held, columns = _Highs(_highs_options(settings, seconds)), _first(len(self.cost))
        held._highs.addVars(len(columns), 1.0 * self.low, 1.0 * self.high)
        held._highs.changeColsCost(len(columns), columns, 1.0 * self.cost)
        held._highs.changeColsIntegrality(len(columns), columns, self.is_integer.astype(np.uint8))
        held.add_rows(self.matrix, self.at_least)
        return _highs_outcome(held._highs, held._run()), held._solution()[0]

    def _through_linopy(self, settings: SolverSettings, deadline: Deadline) -> tuple[Outcome, Array]:
        import linopy

        model = linopy.Model()
        x = model.add_variables(labelled(self.low, "column"), labelled(self.high, "column"))
        if self.is_integer.any():  # In linopy all entries of one variable are whole, or none.
            whole = x.isel(column=self.is_integer)
            model.add_constraints(whole == model.add_variables(coords=whole.coords, integer=True))
        rows = (x * labelled(self.matrix, "row", "column")).sum("column")
        model.add_constraints(rows >= labelled(self.at_least, "row"))
        model.add_objective((x * labelled(self.cost, "column")).sum())
        outcome = solve(model, settings, deadline)
        return outcome, self.low if outcome.objective is None else x.solution.to_numpy()
