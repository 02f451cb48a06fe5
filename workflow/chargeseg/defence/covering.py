"""Linear conditions on the operators' segment counts that every safe plan meets, and the bound they give."""

import math
from typing import NamedTuple

import linopy
import numpy as np

from chargeseg.attack.exposure import Problem
from chargeseg.attack.milp import solve_milp
from chargeseg.attack.screening import TOLERANCE_MW, Screen
from chargeseg.attack.segmentation import Ints
from chargeseg.attack.steering import steer
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.solver import DenseLp, Status, labelled, solve


class Cover(NamedTuple):
    """`weights @ counts >= least`, in whole numbers so that no tolerance enters."""

    weights: list[int]
    least: int


def add_covers(model: linopy.Model, counts: linopy.LinearExpression, covers: list[Cover]) -> None:
    if covers:
        weights = labelled(np.array([cover.weights for cover in covers]), "cover", "operator")
        least = labelled(np.array([cover.least for cover in covers]), "cover")
        model.add_constraints((counts * weights).sum("operator") >= least, name="covers")


def fewest_counts(task: Task, covers: list[Cover]) -> tuple[Ints, int]:
    """Counts that meet all `covers`, and a bound on the sum of any that do."""
    operators = len(task.fleet.operators)
    if not covers:
        return np.ones(operators, dtype=int), operators
    model = linopy.Model()
    counts = model.add_variables(labelled(np.ones(operators), "operator"), MAX_SEGMENTS, name="k", integer=True)
    add_covers(model, 1 * counts, covers)
    model.add_objective(counts.sum())
    outcome = solve(model, task.solver, task.deadline)
    if outcome.status is not Status.OPTIMAL or outcome.bound is None:
        raise UndecidedError
    return np.round(counts.solution.to_numpy()).astype(int), math.ceil(outcome.bound - 1e-6)


def whole_operator_cover(task: Task, counts: Ints) -> Cover | None:
    """A set of operators that the budget can take whole at these counts, and that is enough for a breach."""
    affordable = (counts <= task.budget).astype(int)
    for exposure in task.exposures.values():
        most = int((np.sort(counts).cumsum() <= task.budget).sum())
        capacity_mw = task.fleet.capacity_mw
        problem = Problem.screened(exposure, Screen(exposure.swing, capacity_mw, affordable, most))
        attack, bound = solve_milp(
            problem,
            task.solver,
            task.deadline,
            at_least=task.too_many,
            at_most=task.too_many,
            cost=(counts, task.budget),
        )
        if len(attack.rows) >= task.too_many:
            rows, needed, lp = attack.rows[: task.too_many], attack.picks.copy(), DenseLp()
            targets = exposure.sensitivity[rows], exposure.margin_mw[rows]
            # The fewer operators it names, the stronger the cut.
            for operator in np.flatnonzero(needed)[::-1]:
                needed[operator] = 0
                slack_mw = steer(lp, exposure.swing, needed @ capacity_mw, *targets).slack_mw
                needed[operator] = slack_mw < -TOLERANCE_MW
            return Cover(needed.tolist(), task.budget + 1)
        if bound >= task.too_many and task.deadline.passed:
            raise UndecidedError
    return None
