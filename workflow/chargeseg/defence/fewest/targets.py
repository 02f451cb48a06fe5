"""Sets of K + 1 branches, and the cheapest shares of the operators that overload each."""

from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from chargeseg.attack.exposure import Exposure, Problem
from chargeseg.attack.fleet import Floats, Ints
from chargeseg.attack.screening import TOLERANCE_MW
from chargeseg.attack.segmentation import Segmentation
from chargeseg.attack.steering import steer
from chargeseg.defence.task import Breach, Task, UndecidedError
from chargeseg.solver import DenseLp

# From this share on, an operator is held whole.
WHOLE = 1 - 1e-9
_SETS_PER_POINT = 300
_ROUNDS = 60
# Aiming just beyond the margins lets the shares converge to ones that reach them.
_OVERSHOOT = 1e-4


class Target:
    """`progress[row, bus]` is the part of a row's margin that one more MW of load takes.

    That has a meaning only if the target `has_room`: no row is overloaded before the attack.
    """

    def __init__(self, exposure: Exposure, rows: tuple[int, ...], lp: DenseLp) -> None:
        self.swing, self.capacity_mw, self._lp = exposure.swing, exposure.fleet.capacity_mw, lp
        self.exposure = exposure.only(np.array(rows))
        self._sensitivity, self._margin_mw = self.exposure.sensitivity, self.exposure.margin_mw
        self.has_room = bool(self._margin_mw.min() > TOLERANCE_MW)
        self.progress = self._sensitivity / np.maximum(self._margin_mw, TOLERANCE_MW)[:, None]
        self._values: list[Floats] = []
        self._needed_mw: list[float] = []
        self.usage = np.zeros(self.capacity_mw.shape[1])
        self._overshoot_mw = _OVERSHOOT * np.abs(self._margin_mw)
        self._in_reach = self._try(np.ones(len(self.capacity_mw))) > self._overshoot_mw.max()

    def cheapest_shares(self, counts: Ints, most: float) -> Floats | None:
        """Shares that are enough at every bus, with the least `shares @ counts`; None if above `most`."""
        for _ in range(_ROUNDS if self._in_reach else 0):
            bounds = (np.zeros(len(counts)), np.ones(len(counts)))
            rows = (np.array(self._needed_mw), np.full(len(self._values), np.inf))
            self._lp.load(np.array(self._values), -1.0 * counts, bounds, rows)
            shares = np.clip(self._lp.maximise()[0], 0, 1)
            if shares @ counts > most:
                return None
            if self._try(shares) >= 0:
                return shares
        return None

    def _try(self, shares: Floats) -> float:
        """The slack that these shares leave. The bound that comes with it is kept for later counts."""
        steering = steer(self._lp, self.swing, shares @ self.capacity_mw, self._sensitivity, self._margin_mw)
        priced = steering.weights @ self._sensitivity - steering.price
        # A little of every row, so that a row with no weight does not leave its buses undecided.
        leaning = priced + 0.1 * self._sensitivity.mean(axis=0)
        self.usage = np.where(leaning > 0, self.swing.up, -self.swing.down)
        if steering.slack_mw < 0 or not self._values:
            self._values.append(self.capacity_mw @ self.swing.worth(priced))
            needed_mw = float(steering.weights @ (self._margin_mw + self._overshoot_mw))
            self._needed_mw.append(needed_mw - self.swing.net_mw * abs(steering.price))
        return steering.slack_mw


class Targets:
    def __init__(self, task: Task) -> None:
        self._task, self._lp = task, DenseLp()
        self._known: dict[tuple[str, tuple[int, ...]], Target] = {}

    def for_task(self, task: Task) -> "Targets":
        """Known targets stay, unless the operators have changed."""
        targets = Targets(task)
        if task.fleet.operators == self._task.fleet.operators:
            targets._known = self._known
        return targets

    def affordable(self, counts: Ints, breach: Breach | None = None) -> Iterator[tuple[Target, Floats]]:
        """Targets with shares that cost no more than the budget at these counts, beginning with `breach`."""
        first = [(breach.label, tuple(sorted(breach.rows.tolist())))] if breach else []
        for key in dict.fromkeys(chain(first, self._candidates(counts))):
            if self._task.deadline.passed:
                raise UndecidedError
            if key not in self._known:
                self._known[key] = Target(self._task.exposures[key[0]], key[1], self._lp)
            if (shares := self._known[key].cheapest_shares(counts, self._task.budget)) is not None:
                yield self._known[key], shares

    def _candidates(self, counts: Ints) -> list[tuple[str, tuple[int, ...]]]:
        """What threatens every plan threatens the even split. The points take turns, easiest sets first."""
        plan, ranked = Segmentation.even(self._task.fleet, counts), []
        for label, exposure in self._task.exposures.items():
            easiest_first = Problem.of(exposure, plan).rows.tolist()
            sets = islice(_sets_of(easiest_first, self._task.too_many), _SETS_PER_POINT)
            ranked += [(rank, label, tuple(sorted(rows))) for rank, rows in enumerate(sets)]
        return [(label, rows) for _, label, rows in sorted(ranked)]


def _sets_of(rows: list[int], size: int) -> Iterator[tuple[int, ...]]:
    """All sets of the first rows come before any that needs a later one."""
    for last, row in enumerate(rows):
        for earlier in combinations(rows[:last], size - 1):
            yield (*earlier, row)
