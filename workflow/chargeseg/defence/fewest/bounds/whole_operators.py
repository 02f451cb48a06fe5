"""Fact 1 of docs/bounds.md: operators that the budget can take whole."""

from collections.abc import Iterable

import numpy as np

from chargeseg.attack.exposure import Exposure, Problem
from chargeseg.attack.fleet import Ints
from chargeseg.attack.screening import TOLERANCE_MW, Screen
from chargeseg.attack.steering import steer
from chargeseg.defence.fewest.bounds.covers import Cover
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.solver import DenseLp


def whole_operator_cover(task: Task, counts: Ints, exposures: Iterable[Exposure]) -> Cover | None:
    """A set of operators that the budget can take whole at these counts, and that is enough for a breach."""
    from chargeseg.attack.milp import solve_milp  # linopy takes a second to load

    affordable = (counts <= task.budget).astype(int)
    most_operators = int((np.sort(counts).cumsum() <= task.budget).sum())
    for exposure in exposures:
        screen = Screen(exposure.swing, task.fleet.capacity_mw, affordable, most_operators)
        attack, bound = solve_milp(
            Problem.screened(exposure, screen),
            task.solver,
            task.deadline,
            at_least=task.too_many,
            at_most=task.too_many,
            cost=(counts, task.budget),
        )
        if len(attack.rows) >= task.too_many:
            needed = _indispensable(exposure.only(attack.rows[: task.too_many]), attack.picks)
            return Cover(needed.tolist(), task.budget + 1)
        if bound >= task.too_many and task.deadline.passed:
            raise UndecidedError
    return None


def _indispensable(target: Exposure, picks: Ints) -> Ints:
    """Drop each operator that the attack can do without: the fewer a cover names, the stronger it is."""
    needed, lp = picks.copy(), DenseLp()
    for operator in np.flatnonzero(needed)[::-1]:
        needed[operator] = 0
        hacked_mw = needed @ target.fleet.capacity_mw
        slack_mw = steer(lp, target.swing, hacked_mw, target.sensitivity, target.margin_mw).slack_mw
        needed[operator] = slack_mw < -TOLERANCE_MW
    return needed
