"""Small integer programs as plain matrices. Building one in linopy takes ten times as long as solving it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.solver import (
    Deadline,
    Outcome,
    Status,
    check_options,
    highs_options,
    highs_outcome,
    labelled,
    solve,
)

Array = NDArray[Any]

# In linopy's words, so that one place says what a status means.
_CONDITIONS = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnboundedOrInfeasible": "infeasible_or_unbounded",
    **dict.fromkeys(("kTimeLimit", "kIterationLimit", "kSolutionLimit", "kInterrupt"), "terminated_by_limit"),
}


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
        import highspy

        check_options(settings)
        highspy.Highs.resetGlobalScheduler(True)
        highs, options = highspy.Highs(), highs_options(settings)
        options["time_limit"] = float(min(seconds, options.get("time_limit", np.inf)))
        for option, value in options.items():
            highs.setOptionValue(option, value)
        rows, columns = sparse.csr_array(self.matrix, dtype=float), np.arange(len(self.cost), dtype=np.int32)
        highs.addVars(len(columns), 1.0 * self.low, 1.0 * self.high)
        highs.changeColsCost(len(columns), columns, 1.0 * self.cost)
        highs.changeColsIntegrality(len(columns), columns, self.is_integer.astype(np.uint8))
        bounds = (1.0 * self.at_least, np.full(len(self.at_least), np.inf))
        highs.addRows(len(self.at_least), *bounds, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        highs.run()
        status = highs.getModelStatus().name
        return highs_outcome(highs, _CONDITIONS.get(status, status)), np.array(highs.getSolution().col_value)

    def _through_linopy(self, settings: SolverSettings, deadline: Deadline) -> tuple[Outcome, Array]:
        import linopy

        model, blocks = linopy.Model(), []
        for name, own in (("whole", self.is_integer), ("real", ~self.is_integer)):
            if own.any():
                bounds = (labelled(self.low[own], name), labelled(self.high[own], name))
                blocks.append((name, own, model.add_variables(*bounds, name=name, integer=name == "whole")))
        sums = [(x * labelled(self.matrix[:, own], "row", name)).sum(name) for name, own, x in blocks]
        costs = [(x * labelled(self.cost[own], name)).sum() for name, own, x in blocks]
        model.add_constraints(sum(sums[1:], sums[0]) >= labelled(self.at_least, "row"), name="rows")
        model.add_objective(sum(costs[1:], costs[0]))
        outcome, values = solve(model, settings, deadline), np.zeros(len(self.cost))
        if outcome.objective is not None:
            for _, own, x in blocks:
                values[own] = x.solution.to_numpy()
        return outcome, values
