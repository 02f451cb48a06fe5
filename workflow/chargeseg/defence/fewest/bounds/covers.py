"""Conditions on the operators' segment counts that every safe plan meets, and the bound they give."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import linopy
import numpy as np

from chargeseg.attack.exposure import Exposure, Problem
from chargeseg.attack.fleet import Floats, Ints
from chargeseg.attack.milp import solve_milp
from chargeseg.attack.screening import TOLERANCE_MW, Screen
from chargeseg.attack.steering import steer
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.solver import DenseLp, Status, labelled, solve


class Cover(NamedTuple):
    """`weights @ counts >= least`, in whole numbers so that no tolerance enters.

    It is waived if, for some pair of operator and count in `unless`, the operator has more segments.
    """

    weights: list[int]
    least: int
    unless: Sequence[Sequence[int]] = ()

    @classmethod
    def against(cls, picks: Ints, counts: Ints, budget: int) -> Self:
        """Rules out an attack on `picks` of each operator's segments that also works with fewer segments."""
        whole = picks == counts
        partial = np.flatnonzero(~whole & (picks > 0))
        unless = [[int(operator), int(counts[operator])] for operator in partial]
        return cls(whole.astype(int).tolist(), budget - int(picks[partial].sum()) + 1, unless)

    def admits(self, counts: Ints) -> bool:
        return bool(self.weights @ counts >= self.least) or any(counts[o] > most for o, most in self.unless)


def add_covers(model: linopy.Model, counts: linopy.LinearExpression, covers: list[Cover]) -> None:
    if not covers:
        return
    weights = np.array([cover.weights for cover in covers])
    least = np.array([cover.least for cover in covers])
    covered = (counts * labelled(weights, "cover", "operator")).sum("operator")
    if waivers := {(operator, most) for cover in covers for operator, most in cover.unless}:
        # One binary for each step of an operator's count, up to the highest that a waiver names.
        highest = dict(sorted(waivers))
        steps = [(operator, most) for operator in highest for most in range(1, highest[operator] + 1)]
        owner = np.array([operator for operator, _ in steps])
        above = model.add_variables(coords=labelled(owner, "step").coords, name="above", binary=True)
        of_operator = labelled(1.0 * (owner == np.arange(weights.shape[1])[:, None]), "operator", "step")
        model.add_constraints(counts - (above * of_operator).sum("step") >= 1, name="steps")
        descending = (np.eye(len(steps)) - np.eye(len(steps), k=1))[:-1][owner[:-1] == owner[1:]]
        if len(descending):
            ordered = (above * labelled(descending, "pair", "step")).sum("step")
            model.add_constraints(ordered >= 0, name="steps_ordered")
        waived = np.array([[list(step) in cover.unless for step in steps] for cover in covers])
        relief = waived * np.maximum(least - weights.sum(axis=1), 0)[:, None]
        covered = covered + (above * labelled(relief, "cover", "step")).sum("step")
    model.add_constraints(covered >= labelled(least, "cover"), name="covers")


def fewest_counts(task: Task, covers: list[Cover]) -> tuple[Ints, int]:
    """Counts that meet all `covers`, and a bound on the sum of any that do."""
    operators = len(task.fleet.operators)
    if not covers:
        return np.ones(operators, dtype=int), operators
    model = linopy.Model()
    counts = _counts(model, task)
    add_covers(model, 1 * counts, covers)
    model.add_objective(counts.sum())
    outcome = solve(model, task.solver, task.deadline)
    if outcome.status is not Status.OPTIMAL or outcome.bound is None:
        raise UndecidedError
    return np.round(counts.solution.to_numpy()).astype(int), math.ceil(outcome.bound - 1e-6)


def dearest_counts(task: Task, shares: list[Floats], segments: int) -> tuple[Ints, float]:
    """Counts with this sum that make the cheapest of `shares` cost most, and that cost."""
    model = linopy.Model()
    counts, cost = _counts(model, task), model.add_variables(name="cost")
    costs = (counts * labelled(np.array(shares), "attack", "operator")).sum("operator")
    model.add_constraints(costs - cost >= 0, name="costs")
    model.add_constraints(counts.sum() == segments, name="segments")
    model.add_objective(1 * cost, sense="max")
    outcome = solve(model, task.solver, task.deadline)
    if outcome.status is not Status.OPTIMAL or outcome.objective is None:
        raise UndecidedError
    return np.round(counts.solution.to_numpy()).astype(int), outcome.objective


def _counts(model: linopy.Model, task: Task) -> linopy.Variable:
    ones = labelled(np.ones(len(task.fleet.operators)), "operator")
    return model.add_variables(ones, MAX_SEGMENTS, name="counts", integer=True)


def whole_operator_cover(task: Task, counts: Ints, exposures: Iterable[Exposure]) -> Cover | None:
    """A set of operators that the budget can take whole at these counts, and that is enough for a breach."""
    affordable = (counts <= task.budget).astype(int)
    for exposure in exposures:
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
