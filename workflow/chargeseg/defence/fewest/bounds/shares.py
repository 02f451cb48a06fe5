"""Attacks that succeed however the operators divide their buses. docs/bounds.md has the proofs.

Solvers only propose here. A cover is issued after its attack has been added up in plain arithmetic.
"""

from itertools import combinations, product

import linopy
import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.fewest.bounds.covers import Cover
from chargeseg.defence.fewest.bounds.usage import SPARE, Usage
from chargeseg.defence.fewest.targets import WHOLE, Target
from chargeseg.defence.task import Task
from chargeseg.solver import labelled, solve

_RESOLUTION = 10_000


def fraction_cover(shares: Floats, budget: int, rounding: int) -> Cover:
    """`shares @ counts > budget - rounding`. Shares are rounded up, which only weakens it."""
    weights = np.ceil(shares * _RESOLUTION).astype(int)
    return Cover(weights.tolist(), (budget - rounding) * _RESOLUTION + 1)


def averaging_covers(target: Target, shares: Floats, budget: int) -> list[Cover]:
    """Facts 2 to 4: each sum that the hacked segments must meet, beyond the first, costs one segment."""
    rows = len(target.progress)
    covers = [fraction_cover(shares, budget, rows)]
    for merged, net_is_a_sum in ((False, False), (True, False), (True, True))[: 3 if rows > 1 else 1]:
        enough = _averaged(target, shares, merged, net_is_a_sum)
        if enough is not None:
            covers.append(fraction_cover(enough, budget, (1 if merged else rows) + net_is_a_sum - 1))
    return covers


def _averaged(target: Target, shares: Floats, merged: bool, net_is_a_sum: bool) -> Floats | None:
    """The partial shares, scaled as little as is needed under these more cautious sums."""
    whole, usage = shares >= WHOLE, Usage(target, shares > 0)
    partial = ~whole[usage.operator]
    progress = np.where(partial & merged, usage.progress.min(axis=0), usage.progress)
    for _ in range(3):
        held = shares[usage.operator]
        net = np.outer([1, -1], usage.net_mw * held) if net_is_a_sum else usage.worst_net_mw(partial)
        amounts = usage.best(progress * held, net)
        fixed, scalable = (progress * held * ~partial) @ amounts, (progress * held * partial) @ amounts
        if (fixed + scalable).min() >= 1:
            return shares
        short = fixed + scalable < 1
        if (scalable[short] <= 0).any():
            return None
        scale = ((1 + 10 * SPARE - fixed[short]) / scalable[short]).max()
        shares = np.where(whole, shares, np.minimum(shares * scale, 1))
    return None


def selection_cover(task: Task, target: Target, counts: Ints) -> Cover | None:
    """Fact 5: from each operator take all segments, or the best few for one row and then for another."""
    options = [
        (operator, picks, sure)
        for operator, count in enumerate(counts.tolist())
        for picks, sure in _selections(count, task.budget, len(target.progress))
    ]
    if not options:
        return None
    operator, picks, sure = (np.array(column) for column in zip(*options, strict=True))
    # Picks that all serve one row are sure of its average. Other rows may get all of the harm.
    harm = np.where(np.isclose(sure * counts[operator, None], picks[:, None]), sure, 1)
    # The usage of the cheapest shares is a guess, but good enough to choose by.
    by_bus = (target.progress * target.usage).T
    helps, harms = target.capacity_mw @ np.maximum(by_bus, 0), target.capacity_mw @ np.minimum(by_bus, 0)
    chosen = _best_options(task, operator, picks, sure * helps[operator] + harm * harms[operator])
    if not chosen.any():
        return None
    taken, gains, losses = np.zeros_like(counts), *np.zeros((2, len(target.progress), len(counts)))
    owner = operator[chosen]
    taken[owner], gains[:, owner], losses[:, owner] = picks[chosen], sure[chosen].T, harm[chosen].T
    usage = Usage(target, taken > 0)
    progress = usage.progress * np.where(
        usage.progress > 0, gains[:, usage.operator], losses[:, usage.operator]
    )
    amounts = usage.best(progress, usage.worst_net_mw((taken < counts)[usage.operator]))
    return Cover.against(taken, counts, task.budget) if (progress @ amounts).min() >= 1 else None


def _selections(count: int, budget: int, rows: int) -> list[tuple[int, Floats]]:
    """How many segments are taken, and what part of the operator's effect on each row they surely hold."""
    splits = {(0,) * row + (n,) + (0,) * (rows - row - 1) for row in range(rows) for n in range(1, count)}
    most = min(count - 1, budget)
    for (one, other), (n, m) in product(combinations(range(rows), 2), product(range(1, most), repeat=2)):
        splits.add(tuple(n * (row == one) + m * (row == other) for row in range(rows)))
    partial = [np.array(split) for split in sorted(splits) if sum(split) <= most]
    whole = [(count, np.ones(rows))] if count <= budget else []
    return whole + [(int(split.sum()), split / (split + count - split.sum())) for split in partial]


def _best_options(task: Task, operator: Ints, picks: Ints, added: Floats) -> np.ndarray:
    model = linopy.Model()
    chosen = model.add_variables(coords=labelled(picks, "option").coords, name="chosen", binary=True)
    least = model.add_variables(0.95, 1.1, name="least")
    of_operator = labelled(1.0 * (operator == np.unique(operator)[:, None]), "operator", "option")
    model.add_constraints((chosen * of_operator).sum("option") <= 1, name="one_each")
    model.add_constraints((chosen * labelled(picks, "option")).sum() <= task.budget, name="budget")
    model.add_constraints((chosen * labelled(added, "option", "row")).sum("option") - least >= 0, name="rows")
    model.add_objective(1 * least, sense="max")
    if solve(model, task.solver, task.deadline).objective is None:
        return np.zeros(len(picks), dtype=bool)
    return chosen.solution.to_numpy() > 0.5
