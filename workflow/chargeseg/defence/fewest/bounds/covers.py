"""Conditions on the operators' segment counts that every safe plan meets, and the bound they give."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import linopy
import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.solver import Status, labelled, solve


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
    if any(cover.unless for cover in covers):
        steps, above = _add_steps(model, counts, covers)
        is_waived = np.array([[step in cover.unless for step in steps] for cover in covers])
        # Every operator has a segment, so no cover can fall short by more than this.
        most_missing = np.maximum(least - weights.sum(axis=1), 0)
        relief = labelled(is_waived * most_missing[:, None], "cover", "step")
        covered = covered + (above * relief).sum("step")
    model.add_constraints(covered >= labelled(least, "cover"), name="covers")


def _add_steps(
    model: linopy.Model, counts: linopy.LinearExpression, covers: list[Cover]
) -> tuple[list[list[int]], linopy.Variable]:
    """Pairs of operator and count, and for each a binary that needs the operator to have more segments."""
    waivers = sorted((operator, most) for cover in covers for operator, most in cover.unless)
    highest = dict(waivers)
    steps = [[operator, most] for operator in highest for most in range(1, highest[operator] + 1)]
    owner = np.array([operator for operator, _ in steps])
    above = model.add_variables(coords=labelled(owner, "step").coords, name="above", binary=True)
    is_own = owner == np.arange(len(covers[0].weights))[:, None]
    steps_taken = (above * labelled(1.0 * is_own, "operator", "step")).sum("step")
    model.add_constraints(counts - steps_taken >= 1, name="steps")
    less_the_next = (np.eye(len(steps)) - np.eye(len(steps), k=1))[:-1]
    within_operator = less_the_next[owner[:-1] == owner[1:]]
    if len(within_operator):
        descents = (above * labelled(within_operator, "pair", "step")).sum("step")
        model.add_constraints(descents >= 0, name="steps_ordered")
    return steps, above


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
