"""Fact 5 of docs/bounds.md: an attacker takes an operator's best segments, not its average ones.

The solver only proposes here. A cover is issued after its attack has been added up in plain arithmetic.
"""

from itertools import combinations, product

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.fewest.bounds.covers import Cover
from chargeseg.defence.fewest.bounds.usage import Usage
from chargeseg.defence.fewest.targets import Target
from chargeseg.defence.task import Task
from chargeseg.solver.integer import IntegerProgram


def selection_cover(task: Task, target: Target, counts: Ints) -> Cover | None:
    """From each operator take all segments, or the best few for one row and then for another."""
    rows = len(target.progress)
    options = [
        (operator, picks, sure)
        for operator, count in enumerate(counts.tolist())
        for picks, sure in _selections(count, task.budget, rows)
    ]
    if not options:
        return None
    operator, picks, sure = (np.array(column) for column in zip(*options, strict=True))
    # Picks that all serve one row are sure of its average. Other rows may get all of the harm.
    serve_one_row = np.isclose(sure * counts[operator, None], picks[:, None])
    harm = np.where(serve_one_row, sure, 1)
    # The usage of the cheapest shares is a guess, but good enough to choose by.
    by_bus = (target.progress * target.usage).T
    helps = target.capacity_mw @ np.maximum(by_bus, 0)
    harms = target.capacity_mw @ np.minimum(by_bus, 0)
    chosen = _best_options(task, operator, picks, sure * helps[operator] + harm * harms[operator])
    if not chosen.any():
        return None
    owner = operator[chosen]
    taken = np.zeros_like(counts)
    taken[owner] = picks[chosen]
    gains, losses = np.zeros((2, rows, len(counts)))
    gains[:, owner], losses[:, owner] = sure[chosen].T, harm[chosen].T
    is_enough = _least_progress(target, taken, counts, gains, losses) >= 1
    return Cover.against(taken, counts, task.budget) if is_enough else None


def _least_progress(target: Target, taken: Ints, counts: Ints, gains: Floats, losses: Floats) -> float:
    """`gains` and `losses` are `[row, operator]`: the part of its help, and of its harm, that counts."""
    usage = Usage(target, taken > 0)
    counted = np.where(usage.progress > 0, gains[:, usage.operator], losses[:, usage.operator])
    progress = counted * usage.progress
    is_partial = (taken < counts)[usage.operator]
    amounts = usage.best(progress, usage.worst_net_mw(is_partial))
    return float((progress @ amounts).min())


def _selections(count: int, budget: int, rows: int) -> list[tuple[int, Floats]]:
    """How many segments are taken, and what part of the operator's effect on each row they surely hold."""
    selections = [(count, np.ones(rows))] if count <= budget else []
    for picks_by_row in _picks_by_row(min(count - 1, budget), rows):
        picks = int(picks_by_row.sum())
        left = count - picks
        selections.append((picks, picks_by_row / (picks_by_row + left)))
    return selections


def _picks_by_row(most: int, rows: int) -> list[Ints]:
    """Each way to spend up to `most` picks on one row, or on two."""
    for_row, numbers = np.eye(rows, dtype=int), range(1, most + 1)
    on_one = [picks * row for row, picks in product(for_row, numbers)]
    on_two = [
        first * one + second * other
        for one, other in combinations(for_row, 2)
        for first, second in product(numbers, repeat=2)
        if first + second <= most
    ]
    return sorted(on_one + on_two, key=tuple)


def _best_options(task: Task, operator: Ints, picks: Ints, added: Floats) -> np.ndarray:
    """At most one option for each operator, within the budget, that add most to the row that gets least."""
    options, rows = added.shape
    of_operator = operator == np.unique(operator)[:, None]
    # The last column is what that row gets. Far from 1, the choice would be of no interest.
    outcome, values = IntegerProgram(
        cost=np.append(np.zeros(options), -1),
        low=np.append(np.zeros(options), 0.95),
        high=np.append(np.ones(options), 1.1),
        is_integer=np.arange(options + 1) < options,
        matrix=np.block(
            [
                [-1.0 * of_operator, np.zeros((len(of_operator), 1))],
                [-picks, 0],
                [added.T, -np.ones((rows, 1))],
            ]
        ),
        at_least=np.r_[-np.ones(len(of_operator)), -task.budget, np.zeros(rows)],
    ).minimise(task.solver, task.deadline)
    return np.zeros(options, dtype=bool) if outcome.objective is None else values[:-1] > 0.5
