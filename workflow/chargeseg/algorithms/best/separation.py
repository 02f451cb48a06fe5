"""Finding valid inequalities that given counts violate: numbers 1 to 5 of docs/bounds.md.

Each comes from an attack that works on every plan with too few segments. A solver only proposes that attack.
Its flows are added up again in plain arithmetic before the inequality is used.
"""

from itertools import combinations, product

import numpy as np

from chargeseg.algorithms.best.inequalities import SPARE, Inequality, Usage
from chargeseg.algorithms.best.targets import WHOLE, Target, solved
from chargeseg.algorithms.task import Task
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import IntegerProgram

_RESOLUTION = 10_000


def fraction_inequality(shares: Floats, budget: int, rounding: int) -> Inequality:
    """`shares @ counts > budget - rounding`. Shares are rounded up, which only weakens it."""
    weights = np.ceil((shares * _RESOLUTION).round(8)).astype(int)
    return Inequality(weights.tolist(), (budget - rounding) * _RESOLUTION + 1)


def operator_inequality(task: Task, target: Target, counts: Ints) -> Inequality | None:
    """Inequality 1: a set of operators that the budget can take whole, and that overloads the target."""
    taken = target.cheapest_operators(task, counts)
    return None if taken is None else Inequality(taken.tolist(), task.budget + 1)


def averaging_inequality(target: Target, shares: Floats, counts: Ints, budget: int) -> Inequality | None:
    """Of inequalities 2 to 4, the one that `counts` violate most, if any.

    The attacker must match the shares' effect in several sums, such as each row's flow and the net load.
    Rounding to whole segments can take one more segment of its budget for each sum beyond the first.
    """
    rows = len(target.progress)
    inequalities = [fraction_inequality(shares, budget, rounding=rows)]  # Inequality 2
    ways = [(False, False)]  # Inequality 3
    if rows > 1:
        ways += [(True, False), (True, True)]  # Inequality 4
    for rows_merged, net_is_a_sum in ways if target.has_room else []:
        rounding = (1 if rows_merged else rows) + net_is_a_sum - 1
        enough = _averaged(target, shares, rows_merged, net_is_a_sum, counts, budget - rounding)
        if enough is not None:
            inequalities.append(fraction_inequality(enough, budget, rounding))
    broken = [inequality for inequality in inequalities if not inequality.admits(counts)]
    return max(broken, key=lambda inequality: inequality.least - inequality.weights @ counts, default=None)


def _averaged(
    target: Target, shares: Floats, rows_merged: bool, net_is_a_sum: bool, counts: Ints, most: int
) -> Floats | None:
    """The shares, raised until they suffice with these fewer sums. None if they then cost over `most`."""
    if shares @ counts > most:
        return None
    whole, usage = shares >= WHOLE, Usage(target, shares > 0)
    partial = ~whole[usage.operator]
    progress = np.where(partial & rows_merged, usage.progress.min(axis=0), usage.progress)
    for _ in range(3):
        held = shares[usage.operator]
        held_progress = progress * held
        net_mw = np.outer([1, -1], usage.net_mw * held) if net_is_a_sum else usage.worst_net_mw(partial)
        amounts = usage.best(held_progress, net_mw)
        fixed = (held_progress * ~partial) @ amounts
        scalable = (held_progress * partial) @ amounts
        short = fixed + scalable < 1
        if not short.any():
            return shares
        if (scalable[short] <= 0).any():
            return None
        missing = 1 + 10 * SPARE - fixed[short]
        scale = (missing / scalable[short]).max()
        shares = np.where(whole, shares, np.minimum(shares * scale, 1))
        if shares @ counts > most:
            break
    return None


def selection_inequality(task: Task, target: Target, counts: Ints) -> Inequality | None:
    """Inequality 5: from each operator take all segments, or the best few for one row and for another."""
    rows = len(target.progress)
    options = [
        (operator, picks, sure)
        for operator, count in enumerate(counts.tolist())
        for picks, sure in _selections(count, task.budget, rows)
    ]
    if not options:
        return None
    operator, picks, sure = (np.array(column) for column in zip(*options, strict=True))
    # The best picks for one row hold at least their share of its net effect. Any other row may get all of
    # the operator's harmful buses.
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
    return Inequality.against(taken, counts, task.budget) if is_enough else None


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
    # The last column is the part of its margin that this row gets. Only values near 1 can decide anything.
    program = IntegerProgram(
        cost=np.append(np.zeros(options), -1),
        low=np.append(np.zeros(options), 0.95),
        high=np.append(np.ones(options), 1.1),
        is_integer=np.arange(options + 1) < options,
        matrix=np.block(
            [
                [-1.0 * of_operator, np.zeros((len(of_operator), 1))],
                [-picks, 0],
                [added.T.round(6), -np.ones((rows, 1))],
            ]
        ),
        at_least=np.r_[-np.ones(len(of_operator)), -task.budget, np.zeros(rows)],
    )
    answer = solved(task, program)
    return np.zeros(options, dtype=bool) if answer is None else answer[0][:-1] > 0.5
