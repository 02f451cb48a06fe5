"""Inequality 6 of docs/bounds.md: a search through all divisions of the operators that are hacked in part."""

import math
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from chargeseg.algorithms.best.inequalities import SPARE, Inequality, Usage
from chargeseg.algorithms.best.targets import WHOLE, Target
from chargeseg.algorithms.task import Task, UndecidedError
from chargeseg.algorithms.ties import falling_order, first_least
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Deadline, DenseLp

_MOST_SELECTIONS = 5000
# Nodes, not seconds, so that the result is the same on every machine.
_NODES = 5000


def division_inequality(task: Task, target: Target, shares: Floats, counts: Ints) -> Inequality | None:
    """Hack in full the operators whose share is 1, and spend the rest of the budget on those with less."""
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
    return Inequality(whole.astype(int).tolist(), task.budget - picks + 1, unless)


def every_division_fails(
    effects: list[Floats], counts: list[int], picks: int, needed: Floats, deadline: Deadline
) -> bool:
    """However each operator's `effects[row, bus]` go to its segments, do some `picks` reach `needed`?

    False also if the search gives up. Each selection must fall short in some row, so it branches on which.
    """
    divisions = _Divisions([_parts(own) for own in effects], counts)
    selections = np.array(list(combinations(range(sum(counts)), picks)))
    stack: list[tuple[int, Floats, float]] = []
    for _ in range(_NODES):
        if deadline.passed:
            raise UndecidedError
        shares = divisions.propose()
        if shares is not None:
            by_segment = (divisions.added @ shares).T
            beyond = by_segment[selections].sum(axis=1) - needed
            strongest = first_least(-beyond.min(axis=1), 1)
            if beyond[strongest].min() < 10 * SPARE:
                return False
            taken = divisions.added[:, selections[strongest]].sum(axis=1)
            stack += [(divisions.depth, taken[row], needed[row]) for row in falling_order(beyond[strongest])]
        if not stack:
            return True
        divisions.demand(*stack.pop())
    return False


def _parts(effects: Floats) -> Floats:
    """`[row, part]`: what the buses add to all rows alike, to one row beyond that, and take from one row."""
    common = np.maximum(effects.min(axis=0), 0)
    rest = effects - common
    gains, losses = np.maximum(rest, 0).sum(axis=1), np.minimum(rest, 0).sum(axis=1)
    return np.column_stack([np.full(len(effects), common.sum()), np.diag(gains), np.diag(losses)])


class _Divisions:
    """An LP over each segment's share of each part, which maximises the clearance under some limits.

    `added[row, segment, column]` is what a share adds to a row if that segment is hacked.
    """

    def __init__(self, parts: list[Floats], counts: list[int]) -> None:
        operators, rows = list(zip(parts, counts, strict=True)), range(len(parts[0]))
        self.added = np.array([_by_segment(operators, row) for row in rows])
        # `[part, column]`: the shares of each part, which add up to one.
        self._is_of_part = block_diag(*(np.tile(np.eye(own.shape[1]), count) for own, count in operators))
        # An operator's segments can be numbered in any order, so number them by their effect on row one.
        less_the_next = self.added[0, :-1] - self.added[0, 1:]
        self._order = np.delete(less_the_next, np.cumsum(counts)[:-1] - 1, axis=0)
        self._limits: list[tuple[Floats, float]] = []
        matrix, columns = np.vstack([self._is_of_part, self._order]), self.added.shape[2]
        ones = np.ones(len(self._is_of_part))
        self._fixed_rows, self._lp = len(matrix), DenseLp()
        self._lp.load(
            np.column_stack([matrix, np.zeros(len(matrix))]),
            gain=np.append(np.zeros(columns), 1),
            columns=(np.append(np.zeros(columns), -np.inf), np.ones(columns + 1)),
            rows=(np.r_[ones, np.zeros(len(self._order))], np.r_[ones, np.full(len(self._order), np.inf)]),
        )

    @property
    def depth(self) -> int:
        return len(self._limits)

    def demand(self, depth: int, effect: Floats, limit: float) -> None:
        """Keep the first `depth` limits, and add that `effect @ shares` stays below `limit`."""
        self._limits[depth:] = [(effect, limit)]
        self._lp.keep_rows(self._fixed_rows + depth)
        self._lp.add_row(-np.append(effect, 1), -limit)

    def propose(self) -> Floats | None:
        """None only if plain arithmetic on the LP's duals shows that no division keeps to the limits."""
        solution, duals = self._lp.maximise()
        weights = np.maximum(-duals[len(self._is_of_part) :], 0)
        is_refuted = solution[-1] <= -SPARE and self._most_clearance(weights) < 0
        return None if is_refuted else solution[:-1]

    def _most_clearance(self, weights: Floats) -> float:
        """A bound on the weighted sum of the rows' clearances: each part goes where it adds most."""
        effects, limits = map(np.array, zip(*self._limits, strict=True))
        of_order, of_limits = np.split(weights, [len(self._order)])
        by_column = of_order @ self._order - of_limits @ effects
        by_part = np.where(self._is_of_part > 0, by_column, -np.inf).max(axis=1)
        return float(of_limits @ limits + by_part.sum())


def _by_segment(operators: list[tuple[Floats, int]], row: int) -> Floats:
    """`[segment, column]`: each segment has a column for each part of its own operator."""
    return block_diag(*(np.kron(np.eye(count), parts[row]) for parts, count in operators))
