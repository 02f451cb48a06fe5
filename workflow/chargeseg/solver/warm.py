"""An LP that stays in HiGHS, so that each solve starts from the last one's basis."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import SolverError
from chargeseg.solver import Deadline, Status

Vector = NDArray[np.float64]

_STATUSES = {
    highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kUnboundedOrInfeasible: Status.INFEASIBLE,
    highspy.HighsModelStatus.kTimeLimit: Status.LIMIT,
}
# Distribution factors are scaled well as they are. HiGHS would blow the tiny ones up, and then fail.
_OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "threads": 1,
    "simplex_scale_strategy": 0,
}
_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4


@dataclass(frozen=True)
class Vertex:
    x: Vector
    row_prices: Vector


class WarmLp:
    """Its columns are bounded. Users' options do not apply: callers need a simplex vertex and its prices."""

    def __init__(self, columns: int) -> None:
        self._highs = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        highspy.Highs.resetGlobalScheduler(True)
        self._highs.addVars(columns, np.zeros(columns), np.zeros(columns))
        self._columns = np.arange(columns, dtype=np.int32)

    def add_rows(self, rows: NDArray[np.float64]) -> None:
        matrix, zeros = sparse.csr_array(rows), np.zeros(len(rows))
        self._highs.addRows(len(rows), zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    def delete_rows(self, positions: NDArray[np.int64]) -> None:
        self._highs.deleteRows(len(positions), positions.astype(np.int32))

    def minimise(
        self, cost: Vector, columns: tuple[Vector, Vector], rows: tuple[Vector, Vector], deadline: Deadline
    ) -> Vertex | Status:
        """`columns` and `rows` are pairs of lower and upper bounds. A status says why there is no optimum."""
        if deadline.passed:
            return Status.LIMIT
        highs, height = self._highs, len(rows[0])
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.changeColsBounds(len(cost), self._columns, *columns)
        highs.changeRowsBounds(height, np.arange(height, dtype=np.int32), *rows)  # type: ignore[attr-defined]
        # HiGHS counts the time of all its runs together.
        highs.setOptionValue("time_limit", highs.getRunTime() + deadline.remaining_s)
        # A warm start can run into numerical trouble that a cold one avoids. And on an infeasible
        # programme with tiny coefficients, the dual simplex's prices can blow up.
        status = self._run() or self._run_cold(_DUAL_SIMPLEX) or self._run_cold(_PRIMAL_SIMPLEX)
        if status is None:
            raise SolverError(
                f"HiGHS ended with the status '{highs.modelStatusToString(highs.getModelStatus())}', which "
                "proves nothing. Look for extreme reactances, capacities or costs in the grid."
            )
        if status is not Status.OPTIMAL:
            return status
        solution = highs.getSolution()
        return Vertex(np.clip(np.array(solution.col_value), *columns), np.array(solution.row_dual))

    def _run(self) -> Status | None:
        self._highs.run()
        return _STATUSES.get(self._highs.getModelStatus())

    def _run_cold(self, strategy: int) -> Status | None:
        self._highs.clearSolver()
        # Another solve may have resized the process's one thread pool. Zero takes it as it is.
        self._highs.setOptionValue("threads", 0)
        self._highs.setOptionValue("simplex_strategy", strategy)
        status = self._run()
        self._highs.setOptionValue("simplex_strategy", _DUAL_SIMPLEX)
        return status
