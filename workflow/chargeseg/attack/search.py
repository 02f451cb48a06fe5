"""The largest set of branches that one attack overloads, by learning which sets conflict."""

from collections.abc import Iterator

import numpy as np

from chargeseg.attack.exposure import Attack, Problem
from chargeseg.attack.joint import GaveUpError, JointOverload, mask_of, members
from chargeseg.attack.screening import TOLERANCE_MW
from chargeseg.solver import Deadline

_STEPS = 20_000
_MIXES = (0.5, 0.2, 0.8)


class _GoalReachedError(Exception):
    pass


class Search:
    """After `run`, `best` is the worst attack found, and no attack has more than `upper_bound` overloads.

    With a `goal`, the only question is whether an attack with that many exists.
    """

    def __init__(self, problem: Problem, deadline: Deadline, goal: int | None = None) -> None:
        self._problem, self._goal = problem, goal
        self._joint = JointOverload(problem, deadline, _STEPS)
        self._feasible: list[int] = []
        self.best = problem.no_attack()
        self.upper_bound = len(problem.rows)
        self.conflicts: list[int] = []

    @property
    def _to_beat(self) -> int:
        return max(len(self.best.rows), (self._goal or 0) - 1)

    @property
    def settled(self) -> bool:
        reached = self._goal is not None and len(self.best.rows) >= self._goal
        return reached or self.upper_bound <= self._to_beat

    def run(self) -> None:
        if self.settled:
            return
        everything = (1 << len(self._problem.rows)) - 1
        try:
            self._screen_pairs()
            self._grow_greedily()
            stack = [iter([(0, everything)])]
            while stack:
                node = next(stack[-1], None)
                if node is None:
                    stack.pop()
                else:
                    stack.append(self._children(*node))
            self.upper_bound = self._to_beat
        except (GaveUpError, _GoalReachedError):
            self.upper_bound -= _disjoint(sorted(self.conflicts, key=int.bit_count))

    def _screen_pairs(self) -> None:
        """The screening bound on mixes of two rows finds most conflicts with no LP."""
        problem = self._problem
        scale = 1 / np.maximum(problem.gain_mw, 1e-9)
        for first in range(len(problem.rows) - 1):
            others = np.arange(first + 1, len(problem.rows))
            for mix in _MIXES:
                self._joint.step(0)
                weight = mix * scale[first] / (mix * scale[first] + (1 - mix) * scale[others])
                sensitivity = problem.sensitivity[others]
                sensitivity += weight[:, None] * (problem.sensitivity[first] - sensitivity)
                price = weight * problem.price[first] + (1 - weight) * problem.price[others]
                margin = weight * problem.margin_mw[first] + (1 - weight) * problem.margin_mw[others]
                apart = problem.screen.gain_at(sensitivity, price)[0] < margin - TOLERANCE_MW
                self.conflicts.extend(1 << first | 1 << other for other in others[apart].tolist())
                others = others[~apart]

    def _grow_greedily(self) -> None:
        chosen = 0
        for row in range(len(self._problem.rows)):
            targets = chosen | 1 << row
            if all(conflict & ~targets for conflict in self.conflicts):
                if conflict := self._conflict_in(targets):
                    self.conflicts.append(conflict)
                else:
                    chosen = targets

    def _children(self, kept: int, allowed: int) -> Iterator[tuple[int, int]]:
        """Among the sets between `kept` and `allowed`, branch on which member of a conflict is left out."""
        self._joint.step(0.02 + len(self.conflicts) / 5000)
        open_parts = [conflict & ~kept for conflict in self.conflicts if not conflict & ~allowed]
        open_parts.sort(key=int.bit_count)
        if (open_parts and not open_parts[0]) or allowed.bit_count() - _disjoint(open_parts) <= self._to_beat:
            return
        if not open_parts:
            if conflict := self._conflict_in(allowed):
                self.conflicts.append(self._minimal(conflict))
                yield kept, allowed
        elif forced_out := sum({part for part in open_parts if part.bit_count() == 1}):
            yield kept, allowed & ~forced_out
        else:
            for row in reversed(list(members(open_parts[0]))):
                yield kept, allowed & ~(1 << row)
                kept |= 1 << row

    def _conflict_in(self, targets: int) -> int:
        """A subset of `targets` that no attack overloads, or 0 if an attack overloads them all."""
        if any(not targets & ~feasible for feasible in self._feasible):
            return 0
        answer = self._joint.decide(targets)
        if not isinstance(answer, Attack):
            return answer
        self._feasible.append(mask_of(self._problem.overloaded(answer.load_change_mw)))
        if len(answer.rows) > len(self.best.rows):
            self.best = answer
        if self._goal is not None and len(answer.rows) >= self._goal:
            raise _GoalReachedError
        return 0

    def _minimal(self, conflict: int) -> int:
        for row in list(members(conflict)):
            if conflict >> row & 1 and conflict.bit_count() > 1:
                conflict = self._conflict_in(conflict & ~(1 << row)) or conflict
        return conflict


def _disjoint(conflicts: list[int]) -> int:
    """Each of a family of disjoint conflicts costs the attacker one branch."""
    used = count = 0
    for conflict in conflicts:
        if not conflict & used:
            used, count = used | conflict, count + 1
    return count
