"""Moving units among an operator's segments until no set of K + 1 rows is within the attacker's reach.

With fixed multipliers, the dual bound gives each segment a value for a set of rows. No attack overloads the
set if the C largest values add up to less than 1. That sum is the set's *ratio*, of the bound to the margin.
It only guides the moves here: attacks decide what is safe.
"""

import numpy as np
from scipy.special import expit

from chargeseg.algorithms.assignment import Units
from chargeseg.algorithms.certificate import Multipliers, tightest_multipliers
from chargeseg.algorithms.screening import Screen
from chargeseg.algorithms.task import Task, UndecidedError, ViolatingAttack
from chargeseg.algorithms.ties import CLOSE, first_least
from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.segmentation import Segmentation

# The ratio aimed at is a little below 1, so that a set stays safe while moves are made for other sets.
_AIM = 0.995
# A set whose ratio is higher by 0.01 weighs e times as much.
_SHARPNESS = 100
# The sum of the C largest values is smoothed over this part of 1 / C, so that near misses count too.
_SOFTNESS = 0.03
_SWEEPS = 60
_PATIENCE = 4
_CANDIDATES = 16


class TightSets:
    """The sets of K + 1 rows that attacks have overloaded so far, each with its latest multipliers."""

    def __init__(self) -> None:
        self._multipliers: dict[tuple[str, tuple[int, ...]], Multipliers | None] = {}

    def add(self, violation: ViolatingAttack) -> bool:
        """Whether its set is new."""
        key = (violation.label, tuple(sorted(violation.rows.tolist())))
        is_new = key not in self._multipliers
        self._multipliers.setdefault(key, None)
        return is_new

    def values(self, task: Task, capacity_mw: Matrix, copies: Ints) -> Floats:
        """`[column, set]`: the value of one MW, under the multipliers that are best for these segments."""
        values = []
        for (label, rows), start in self._multipliers.items():
            screened = task.screened_points[label]
            ptdf, margin_mw = screened.ptdf[[*rows]], screened.margin_mw[[*rows]]
            screen = Screen.of(screened.flexibility, capacity_mw, copies, task.budget)
            self._multipliers[label, rows] = best = tightest_multipliers(screen, ptdf, margin_mw, start)
            weights, room_mw = screened.flexibility.inequality(ptdf, margin_mw, best.mu, best.lam)
            values.append(weights / max(float(room_mw), 1e-3))
        return np.reshape(values, (-1, capacity_mw.shape[1])).T


def balanced(
    task: Task, sets: TightSets, units: Units, counts: Ints, segment: Ints
) -> tuple[Ints, Segmentation, ViolatingAttack | None]:
    """Each unit's segment, their plan and an attack on it, once it has none or no move helps any more."""
    rng, highest = np.random.default_rng(0), np.inf
    while True:
        plan = units.plan(segment)
        if not (violation := task.violating_attack(plan)):
            return segment, plan, None
        if task.deadline.passed:
            raise UndecidedError
        if sets.add(violation):
            highest = np.inf
        values = units.sparse_mw @ sets.values(task, plan.sparse_mw, plan.copies)
        balance = Balance(values, units, counts, segment, task.budget)
        if balance.highest > highest - 1e-3:
            return segment, plan, violation
        highest, segment = balance.highest, balance.lowered(rng)


class Balance:
    """The ratio of each set under one assignment, from `values[unit, set]`."""

    def __init__(self, values: Floats, units: Units, counts: Ints, segment: Ints, budget: int) -> None:
        self._values, self._units, self._counts, self._budget = values, units, counts, max(budget, 1)
        self._first, self._segment = counts.cumsum() - counts, segment.copy()
        self._held = np.zeros((counts.sum(), values.shape[1]))
        np.add.at(self._held, self._first[units.operator] + segment, values)
        self._softness = _SOFTNESS / self._budget
        self._refresh()

    def _refresh(self) -> None:
        """The sum of the C largest values is C times `level` plus each value's excess over that level."""
        ranked = -np.sort(-np.vstack([self._held, np.zeros((self._budget, self._held.shape[1]))]), axis=0)
        self._ratio = ranked[: self._budget].sum(axis=0)
        self.highest = float(self._ratio.max(initial=0))
        low, high = ranked[self._budget] - 5 * self._softness, ranked[self._budget - 1] + 5 * self._softness
        for _ in range(10):
            self._level = (low + high) / 2
            too_low = expit((ranked - self._level) / self._softness).sum(axis=0) > self._budget
            low, high = np.where(too_low, self._level, low), np.where(too_low, high, self._level)

    @property
    def _weight(self) -> Floats:
        return np.exp(_SHARPNESS * (self._ratio - self._ratio.max()))

    def _excess(self, held: Floats, sets: Ints | slice = slice(None)) -> Floats:
        return self._softness * np.logaddexp(0, (held - self._level[sets]) / self._softness)

    def unit_excess(self) -> Floats:
        """What each unit adds to the most critical sets even in a segment of its own."""
        return self._excess(self._values) @ self._weight

    def gain_of_a_segment(self) -> Floats:
        """By operator: about how much one more segment would lower the most critical sets."""
        alone = np.zeros((len(self._counts), len(self._ratio)))
        np.add.at(alone, self._units.operator, np.maximum(self._values - self._level, 0))
        excess = np.add.reduceat(self._excess(self._held), self._first)
        return np.minimum(excess - alone, self._level + 0.1 * (excess - alone)) @ self._weight

    def lowered(self, rng: np.random.Generator) -> Ints:
        """The assignment with the least `highest` ratio that moves and swaps have found."""
        best, least, idle = self._segment.copy(), self.highest, 0
        aim = min(_AIM, least - 0.005)
        for _ in range(_SWEEPS):
            for operator in np.flatnonzero(self._counts > 1).tolist():
                for _ in range(self._counts[operator]):
                    if not self._exchange(operator, rng):
                        break
            self._refresh()
            idle = 0 if self.highest < least - 2e-4 else idle + 1
            if self.highest < least - CLOSE:
                best, least = self._segment.copy(), self.highest
            if least < aim or idle >= _PATIENCE:
                break
        return best

    def _exchange(self, operator: int, rng: np.random.Generator) -> bool:
        """Make the best of some moves and swaps, if it lowers a smooth maximum of the ratios."""
        own, count = self._units.of(operator), self._counts[operator]
        sets = np.flatnonzero(self._weight > 1e-9)
        weight, segment = self._weight[sets], self._segment[own]
        all_held = self._held[self._first[operator] :][:count]
        held, values = all_held[:, sets], self._values[own[:, None], sets]
        cost = values @ (weight * expit((held - self._level[sets]) / self._softness)).T
        cost_now = cost[np.arange(len(own)), segment]
        chosen = _some_of(cost_now - cost.min(axis=1), cost.max(), rng)
        partners = _some_of(values @ weight, cost.max(), rng)
        # A swap with a unit of no value, of which each segment has one, is a move.
        source, target = segment[chosen], np.r_[segment[partners], np.arange(count)]
        moved = values[chosen, None] - np.vstack([values[partners], np.zeros_like(held)])
        before = self._excess(held, sets)
        change = self._excess(held[source, None] - moved, sets) - before[source, None]
        change += self._excess(held[target] + moved, sets) - before[target]
        rise = np.expm1(np.minimum(_SHARPNESS * change, 50)) @ weight
        rise[source[:, None] == target] = 0
        if rise.min() > -1e-3:
            return False
        mine, theirs = np.unravel_index(first_least(rise.ravel(), weight.sum()), rise.shape)
        self._move(own[chosen[mine]], target[theirs], all_held)
        if theirs < len(partners):
            self._move(own[partners[theirs]], source[mine], all_held)
        self._ratio[sets] += change[mine, theirs]
        return True

    def _move(self, unit: int, segment: int, held: Floats) -> None:
        held[self._segment[unit]] -= self._values[unit]
        held[segment] += self._values[unit]
        self._segment[unit] = segment


def _some_of(scores: Floats, scale: float, rng: np.random.Generator) -> Ints:
    """Positions, drawn so that high scores are likelier. A score that is tiny beside `scale` counts as 0."""
    scores = np.where(scores > CLOSE * scale, scores, 0)
    keys, last = -scores / rng.exponential(size=len(scores)), min(_CANDIDATES, len(scores)) - 1
    leading = np.flatnonzero(keys <= np.partition(keys, last)[last])
    return leading[np.argsort(keys[leading], kind="stable")[:_CANDIDATES]]
