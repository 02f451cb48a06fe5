"""Conditions on the operators' segment counts that every safe plan meets, and the bound they give."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.solver import Status
from chargeseg.solver.integer import IntegerProgram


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


class CoverRows(NamedTuple):
    """`of_counts @ counts + of_steps @ steps >= at_least`.

    A step is a binary for an operator and a count, which can be 1 only if the operator has more segments.
    """

    of_counts: Ints
    of_steps: Ints
    at_least: Ints

    @classmethod
    def of(cls, covers: list[Cover]) -> Self:
        weights = np.array([cover.weights for cover in covers])
        least = np.array([cover.least for cover in covers])
        highest = dict(sorted((operator, most) for cover in covers for operator, most in cover.unless))
        steps = [[operator, most] for operator in highest for most in range(1, highest[operator] + 1)]
        owner = np.array([operator for operator, _ in steps], dtype=int)

        is_waived = np.array([[step in cover.unless for step in steps] for cover in covers], dtype=int)
        # Every operator has a segment, so no cover can fall short by more than this.
        most_missing = np.maximum(least - weights.sum(axis=1), 0)
        relief = is_waived * most_missing[:, None]

        # Each step that is taken needs one more segment, and the step below it.
        each_operator = np.eye(weights.shape[1], dtype=int)
        own_steps = each_operator[:, owner]
        each_step = np.eye(len(steps), dtype=int)
        descents = (each_step[:-1] - each_step[1:])[owner[:-1] == owner[1:]]
        return cls(
            np.vstack([weights, each_operator, np.zeros((len(descents), len(each_operator)), dtype=int)]),
            np.vstack([relief, -own_steps, descents]),
            np.r_[least, np.ones(len(each_operator), dtype=int), np.zeros(len(descents), dtype=int)],
        )


def fewest_counts(task: Task, covers: list[Cover]) -> tuple[Ints, int]:
    """Counts that meet all `covers`, and a bound on the sum of any that do."""
    operators = len(task.fleet.operators)
    if not covers:
        return np.ones(operators, dtype=int), operators
    rows = CoverRows.of(covers)
    is_count = np.arange(operators + rows.of_steps.shape[1]) < operators
    outcome, values = IntegerProgram(
        cost=1 * is_count,
        low=1 * is_count,
        high=np.where(is_count, MAX_SEGMENTS, 1),
        is_integer=np.ones_like(is_count),
        matrix=np.hstack([rows.of_counts, rows.of_steps]),
        at_least=rows.at_least,
    ).minimise(task.solver, task.deadline)
    if outcome.status is not Status.OPTIMAL or outcome.bound is None:
        raise UndecidedError
    return np.round(values[:operators]).astype(int), math.ceil(outcome.bound - 1e-6)


def dearest_counts(task: Task, shares: list[Floats], segments: int) -> tuple[Ints, float]:
    """Counts with this sum that make the cheapest of `shares` cost most, and that cost."""
    # The last column is that cost.
    is_count = np.append(np.ones(len(task.fleet.operators), dtype=bool), False)
    above_the_cost = np.column_stack([shares, -np.ones(len(shares))])
    outcome, values = IntegerProgram(
        cost=-1 * ~is_count,
        low=1 * is_count,
        high=np.full(len(is_count), segments),
        is_integer=is_count,
        matrix=np.vstack([above_the_cost, 1 * is_count, -1 * is_count]),
        at_least=np.r_[np.zeros(len(shares)), segments, -segments],
    ).minimise(task.solver, task.deadline)
    if outcome.status is not Status.OPTIMAL or outcome.objective is None:
        raise UndecidedError
    return np.round(values[:-1]).astype(int), -outcome.objective
