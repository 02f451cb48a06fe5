"""Local search on the number of segments of each operator, for any way of making a plan from it."""

import logging
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from chargeseg.algorithms.task import Task, UndecidedError, ViolatingAttack
from chargeseg.algorithms.ties import first_least
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.sizes import MAX_SEGMENTS

logger = logging.getLogger(__name__)


def is_divisible(task: Task) -> np.ndarray:
    """By operator. One of exactly `divide_from_mw` may be divided, however its sum was rounded."""
    return task.fleet.total_mw >= task.settings.divide_from_mw - 1e-9


def most_segments(task: Task) -> Ints:
    return np.where(is_divisible(task), MAX_SEGMENTS, 1)


class CountSearch:
    """`build` makes a plan from counts, and each operator may have up to `most` segments.

    `best` holds the fewest counts that are proven safe so far. The methods raise UndecidedError at a limit.
    """

    def __init__(
        self,
        task: Task,
        build: Callable[[Ints], Segmentation],
        most: Ints,
        on_better: Callable[[Ints], None] = lambda _: None,
    ) -> None:
        self._task, self._build, self._most, self._on_better = task, build, most, on_better
        self._known_attacks: list[KnownAttack] = []
        self._verdicts: dict[bytes, bool] = {}
        self.best: Ints | None = None

    def is_safe(self, counts: Ints) -> bool:
        if counts.tobytes() not in self._verdicts:
            if self._task.deadline.passed and self.best is not None:
                raise UndecidedError
            plan = self._build(counts)
            broken = (
                any(attack.breaks(plan) for attack in self._known_attacks)
                or self._violation(plan) is not None
            )
            self._verdicts[counts.tobytes()] = False
            if not broken:
                self.accept(counts)
        return self._verdicts[counts.tobytes()]

    def grow(self, counts: Ints) -> bool:
        """Divide the operator that gives most to each attack, until the plan is safe. False if none can."""
        counts = np.minimum(counts, self._most)
        while violation := self._violation(plan := self._build(counts)):
            values = KnownAttack(self._task, plan, violation).values(plan)
            open_kinds = counts[plan.operator] < self._most[plan.operator]
            hacked = open_kinds & (violation.attack.picks > 0)
            if not open_kinds.any():
                return False
            if self._task.deadline.passed:
                raise UndecidedError
            operator = plan.operator[
                first_least(np.where(hacked if hacked.any() else open_kinds, -values, np.inf))
            ]
            counts = counts.copy()
            counts[operator] = min(counts[operator] + 1 + counts[operator] // 8, self._most[operator])
        self.accept(counts)
        return True

    def shrink(self, floor: int, sideways: int) -> None:
        """Drop segments from `best`. When none can go, try from up to `sideways` other plans of that size."""
        assert self.best is not None
        level, tried = [self.best], 0
        while tried < len(level) and self.best.sum() > floor:
            drops, swaps = self._neighbours(level[tried])
            if any(map(self.is_safe, drops)):
                level, tried = [self.best], 0
                continue
            fresh = (counts for counts in swaps if not any((counts == other).all() for other in level))
            level += islice(filter(self.is_safe, fresh), sideways + 1 - len(level))
            tried += 1

    def _neighbours(self, counts: Ints) -> tuple[Iterator[Ints], Iterator[Ints]]:
        """The counts with one segment dropped, and those with one moved. The likeliest to be safe lead."""
        total_mw, operators = self._task.fleet.total_mw, np.arange(len(counts))
        givers = sorted(np.flatnonzero(counts > 1), key=lambda o: total_mw[o] / (counts[o] - 1))
        takers = sorted(np.flatnonzero(counts < self._most), key=lambda o: -total_mw[o] / counts[o])
        return (
            (counts - (operators == giver) for giver in givers),
            (
                counts - (operators == giver) + (operators == taker)
                for giver in givers
                for taker in takers
                if giver != taker
            ),
        )

    def _violation(self, plan: Segmentation) -> ViolatingAttack | None:
        violation = self._task.violating_attack(plan)
        # Scaled to another plan, an attack may break the user's constraints.
        if violation and not self._task.constraints:
            self._known_attacks.insert(0, KnownAttack(self._task, plan, violation))
        return violation

    def accept(self, counts: Ints) -> None:
        """Take note of counts that are proven safe."""
        self._verdicts[counts.tobytes()] = True
        if self.best is None or counts.sum() < self.best.sum():
            logger.info("Found a plan with %d added segments.", counts.sum() - len(counts))
            self.best = counts
            self._on_better(counts)


class KnownAttack:
    """How a known attack used a hacked MW at each bus. Trying that on another plan takes no solver."""

    def __init__(self, task: Task, plan: Segmentation, violation: ViolatingAttack) -> None:
        screened = task.screened_points[violation.label]
        hacked_mw = violation.attack.picks @ plan.sparse_mw
        self._budget, self._net_limit_mw = task.budget, screened.flexibility.net_mw
        self._usage = violation.attack.load_change_mw / np.where(hacked_mw > 0, hacked_mw, 1)
        margin_mw = np.maximum(screened.margin_mw[violation.rows], 1e-9)
        self._progress = screened.ptdf[violation.rows] / margin_mw[:, None]
        self._mean_progress = self._usage * self._progress.mean(axis=0)

    def values(self, plan: Segmentation) -> Floats:
        return plan.sparse_mw @ self._mean_progress

    def breaks(self, plan: Segmentation) -> bool:
        change_mw = self._usage * (best_picks(self.values(plan), plan.copies, self._budget) @ plan.sparse_mw)
        net_mw = change_mw.sum()
        if (excess_mw := abs(net_mw) - self._net_limit_mw) > 0:
            heavier = change_mw * net_mw > 0
            change_mw[heavier] *= 1 - excess_mw / abs(change_mw[heavier].sum())
        return bool((self._progress @ change_mw >= 1).all())
