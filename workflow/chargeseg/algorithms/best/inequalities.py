"""Valid inequalities on the operators' numbers of segments, and the lower bound that follows from them.

An inequality is valid if every safe plan meets it. separation.py finds them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from chargeseg.algorithms.best.targets import Target, solved
from chargeseg.algorithms.counts import most_segments
from chargeseg.algorithms.task import Task
from chargeseg.algorithms.ties import first_least
from chargeseg.model.fleet import Floats, Ints
from chargeseg.sizes import MAX_SEGMENTS
from chargeseg.solver import IntegerProgram

SPARE = 1e-6
_MOVES = 60


class Inequality(NamedTuple):
    """`weights @ counts >= least`, in whole numbers so that no tolerance enters.

    It is waived if, for some pair of operator and count in `unless`, the operator has more segments.
    """

    weights: list[int]
    least: int
    unless: Sequence[Sequence[int]] = ()

    @classmethod
    def against(cls, picks: Ints, counts: Ints, budget: int) -> Self:
        """From an attack on `picks` of each operator's segments, which would work on fewer segments too."""
        whole = picks == counts
        partial = np.flatnonzero(~whole & (picks > 0))
        unless = [[int(operator), int(counts[operator])] for operator in partial]
        return cls(whole.astype(int).tolist(), budget - int(picks[partial].sum()) + 1, unless)

    def admits(self, counts: Ints) -> bool:
        return bool(self.weights @ counts >= self.least) or any(counts[o] > most for o, most in self.unless)


def fewest_counts(task: Task, inequalities: list[Inequality]) -> tuple[Ints, int]:
    """Counts that meet all `inequalities`, and a bound on the sum of any that do: huge if none do."""
    operators = len(task.fleet.operators)
    if not inequalities:
        return np.ones(operators, dtype=int), operators
    weights = np.array([cut.weights for cut in inequalities])
    least = np.array([cut.least for cut in inequalities])
    # A step is a binary for an operator and a count, which can be 1 only if the operator has more segments.
    highest = dict(sorted((operator, most) for cut in inequalities for operator, most in cut.unless))
    steps = [[operator, most] for operator in highest for most in range(1, highest[operator] + 1)]
    owner = np.array([operator for operator, _ in steps], dtype=int)
    is_waived = np.array([[step in cut.unless for step in steps] for cut in inequalities], dtype=int)
    # Every operator has a segment, so no inequality can fall short by more than this.
    most_missing = np.maximum(least - weights.sum(axis=1), 0)
    # Each step that is taken needs one more segment, and the step below it.
    each_operator, each_step = np.eye(operators), np.eye(len(steps))
    descents = (each_step[:-1] - each_step[1:])[owner[:-1] == owner[1:]]
    is_count = np.arange(operators + len(steps)) < operators
    program = IntegerProgram(
        cost=1 * is_count,
        low=1 * is_count,
        high=np.r_[most_segments(task), np.ones(len(steps))],
        is_integer=np.ones_like(is_count),
        matrix=np.block(
            [
                [weights, is_waived * most_missing[:, None]],
                [each_operator, -each_operator[:, owner]],
                [np.zeros((len(descents), operators)), descents],
            ]
        ),
        at_least=np.r_[least, np.ones(operators), np.zeros(len(descents))],
    )
    if (answer := solved(task, program)) is None:
        return np.ones(operators, dtype=int), operators + MAX_SEGMENTS
    values, bound = answer
    return np.round(values[:operators]).astype(int), math.ceil(bound - 1e-6)


def nearby_counts(task: Task, inequalities: list[Inequality], start: Ints) -> Ints | None:
    """Counts with the same sum that meet all `inequalities`, if moving one segment at a time finds some.

    Most rounds do not raise the bound, and this spares them the integer program.
    """
    weights = np.array([cut.weights for cut in inequalities])
    least = np.array([cut.least for cut in inequalities])
    waived_from = np.full(weights.shape, np.inf)
    for row, cut in zip(waived_from, inequalities, strict=True):
        row[[operator for operator, _ in cut.unless]] = [most + 1 for _, most in cut.unless]
    counts, most, urgency = start.copy(), most_segments(task), 1 / np.maximum(weights.max(axis=1), 1)
    for _ in range(_MOVES):
        short, waivers = least - weights @ counts, (counts >= waived_from).sum(axis=1)
        if not (is_broken := (short > 0) & (waivers == 0)).any():
            return counts
        # An inequality that stays violated weighs ever more, so that the search leaves a dead end.
        urgency[is_broken] *= 1.5
        givers, takers = np.flatnonzero(counts > 1), np.flatnonzero(counts < most)
        # The arrays here are `[inequality, giver, taker]`.
        short = short[:, None, None] + weights[:, givers, None] - weights[:, None, takers]
        waivers = waivers[:, None, None] - (counts == waived_from)[:, givers, None]
        waivers = waivers + (counts + 1 == waived_from)[:, None, takers]
        missing = np.tensordot(urgency, np.maximum(short, 0) * (waivers == 0), 1)
        missing[givers[:, None] == takers] = np.inf
        if not np.isfinite(missing).any():
            break
        giver, taker = np.unravel_index(first_least(missing.ravel()), missing.shape)
        counts[givers[giver]] -= 1
        counts[takers[taker]] += 1
    return None


def hardest_counts(task: Task, shares: list[Floats], segments: int) -> tuple[Ints, float]:
    """Counts with this sum at which the cheapest of the attacks `shares` costs most, and that cost."""
    # The last column is that cost.
    is_count = np.append(np.ones(len(task.fleet.operators), dtype=bool), False)
    # Many counts are equally good. With rounded shares, the solver picks the same on every machine.
    above_the_cost = np.column_stack([np.round(shares, 5), -np.ones(len(shares))])
    program = IntegerProgram(
        cost=-1 * ~is_count,
        low=1 * is_count,
        high=np.append(np.minimum(most_segments(task), segments), segments),
        is_integer=is_count,
        matrix=np.vstack([above_the_cost, 1 * is_count, -1 * is_count]),
        at_least=np.r_[np.zeros(len(shares)), segments, -segments],
    )
    answer = solved(task, program)
    assert answer is not None, "The plan's own counts have this sum."
    return np.round(answer[0][:-1]).astype(int), -answer[1]


class Usage:
    """One column for raising, and one for lowering, each given operator's load at each of its buses."""

    def __init__(self, target: Target, operators: np.ndarray) -> None:
        operator, bus = np.nonzero(target.capacity_mw * operators[:, None])
        capacity_mw, flexibility = target.capacity_mw[operator, bus], target.flexibility
        self.operator, self._net_limit_mw, self._lp = np.tile(operator, 2), flexibility.net_mw, target.lp
        up, down = flexibility.by_bus(target.capacity_mw.shape[1])
        self.net_mw = np.r_[up[bus] * capacity_mw, -down[bus] * capacity_mw]
        self.progress = target.progress[:, np.tile(bus, 2)] * self.net_mw

    def worst_net_mw(self, partial: np.ndarray) -> Floats:
        """The net load up, and down, if just those `partial` columns are hacked that push that way."""
        signed = np.outer([1, -1], self.net_mw)
        return np.where(partial, np.maximum(signed, 0), signed)

    def best(self, progress: Floats, net_mw: Floats) -> Floats:
        """The amount of each column that maximises the least row of `progress`, within the net limit."""
        rows, columns = progress.shape
        self._lp.load(
            np.block([[progress, -np.ones((rows, 1))], [net_mw, np.zeros((2, 1))]]),
            gain=np.append(np.zeros(columns), 1),
            columns=(np.zeros(columns + 1), np.append(np.ones(columns), np.inf)),
            rows=(
                np.r_[np.zeros(rows), -np.inf, -np.inf],
                np.r_[np.full(rows, np.inf), [self._net_limit_mw] * 2],
            ),
        )
        amounts = np.clip(self._lp.maximise()[0][:-1], 0, 1)
        return amounts * ((net_mw @ amounts).max() <= self._net_limit_mw + SPARE)
