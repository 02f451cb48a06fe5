"""Fact 6 of docs/bounds.md: a search through all ways of dividing the few operators that an attack splits."""

import math
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.fewest.bounds.covers import Cover
from chargeseg.defence.fewest.bounds.usage import SPARE, Usage
from chargeseg.defence.fewest.targets import WHOLE, Target
from chargeseg.defence.task import Task, UndecidedError
from chargeseg.solver import Deadline, DenseLp

_MOST_SELECTIONS = 5000
# Nodes, not seconds, so that the result is the same on every machine.
_NODES = 5000


def division_cover(task: Task, target: Target, shares: Floats, counts: Ints) -> Cover | None:
    """Take whole the operators that `shares` does, and spend the rest of the budget on the others in it."""
    whole = shares >= WHOLE
    split = (shares > SPARE) & ~whole
    picks, segments = task.budget - int(counts[whole].sum()), int(counts[split].sum())
    if not 0 < picks < segments or math.comb(segments, picks) > _MOST_SELECTIONS:
        return None
    usage = Usage(target, whole | split)
    amounts = usage.best(usage.progress * shares[usage.operator], usage.worst_net_mw(split[usage.operator]))
    progress, operators = usage.progress * amounts, np.flatnonzero(split).tolist()
    needed = 1 - progress[:, whole[usage.operator]].sum(axis=1)
    effects = [progress[:, usage.operator == operator] for operator in operators]
    if not every_division_fails(effects, counts[split].tolist(), picks, needed, task.deadline):
        return None
    unless = [[operator, int(counts[operator])] for operator in operators]
    return Cover(whole.astype(int).tolist(), task.budget - picks + 1, unless)


def every_division_fails(
    effects: list[Floats], counts: list[int], picks: int, needed: Floats, deadline: Deadline
) -> bool:
    """However each operator's `effects[row, bus]` go to its segments, do some `picks` reach `needed`?

    False also if the search gives up. Each selection must fall short in some row, so it branches on which.
    """
    lp, added, rows = _divisions([_parts(own) for own in effects], counts)
    selections = np.array(list(combinations(range(sum(counts)), picks)))
    stack: list[tuple[int, Floats, float]] = []
    for _ in range(_NODES):
        if deadline.passed:
            raise UndecidedError
        solution = lp.maximise()[0]
        if solution[-1] > -SPARE:
            beyond = (added @ solution[:-1]).T[selections].sum(axis=1) - needed
            strongest = beyond.min(axis=1).argmax()
            if beyond[strongest].min() < 10 * SPARE:
                return False
            taken = added[:, selections[strongest]].sum(axis=1)
            stack += [(rows, taken[row], needed[row]) for row in np.argsort(-beyond[strongest])]
        if not stack:
            return True
        rows, effect, limit = stack.pop()
        lp.keep_rows(rows)
        lp.add_row(-np.append(effect, 1), -limit)
        rows += 1
    return False


def _parts(effects: Floats) -> Floats:
    """`[row, part]`: what the buses add to all rows alike, to one row beyond that, and take from one row."""
    common = np.maximum(effects.min(axis=0), 0)
    rest = effects - common
    gains, losses = np.maximum(rest, 0).sum(axis=1), np.minimum(rest, 0).sum(axis=1)
    return np.column_stack([np.full(len(effects), common.sum()), np.diag(gains), np.diag(losses)])


def _divisions(parts: list[Floats], counts: list[int]) -> tuple[DenseLp, Floats, int]:
    """An LP over each segment's share of each part, whose last column is the plan's clearance.

    With it come `added[row, segment, column]` and its number of rows.
    """
    operators = list(zip(parts, counts, strict=True))
    added = np.array(
        [
            block_diag(*(np.kron(np.eye(count), own[row]) for own, count in operators))
            for row in range(len(parts[0]))
        ]
    )
    sums = block_diag(*(np.tile(np.eye(own.shape[1]), count) for own, count in operators))
    # An operator's segments can be numbered in any order, so number them by their effect on the first row.
    order = np.delete(added[0, :-1] - added[0, 1:], np.cumsum(counts)[:-1] - 1, axis=0)
    matrix, columns = np.vstack([sums, order]), added.shape[2]
    lp = DenseLp()
    lp.load(
        np.column_stack([matrix, np.zeros(len(matrix))]),
        gain=np.append(np.zeros(columns), 1),
        columns=(np.append(np.zeros(columns), -np.inf), np.ones(columns + 1)),
        rows=(
            np.r_[np.ones(len(sums)), np.zeros(len(order))],
            np.r_[np.ones(len(sums)), np.full(len(order), np.inf)],
        ),
    )
    return lp, added, len(matrix)
