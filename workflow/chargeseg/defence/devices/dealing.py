"""Dealing indivisible pieces of capacity out to segments, so that each comes close to its shares."""

import numpy as np

from chargeseg.attack.screening import Screen
from chargeseg.attack.segmentation import Floats, Ints, Segmentation
from chargeseg.defence.task import Task

_WATCHED_ROWS = 40


def bus_effects(task: Task, plan: Segmentation) -> Floats:
    """`[bus, effect]`: the part of its margin that a hacked MW takes from each most exposed branch.

    The last effect is plain capacity, which is what counts against the net limit.
    """
    effects, reach = [], []
    for exposure in task.exposures.values():
        screen = Screen(exposure.swing, plan.capacity_mw, plan.copies, task.budget)
        margin_mw = np.maximum(exposure.margin_mw, 1e-3)
        gain_mw, price = screen.gain(exposure.sensitivity, margin_mw / 2)
        effects.append(exposure.swing.worth(exposure.sensitivity - price[:, None]) / margin_mw[:, None])
        reach.append(gain_mw / margin_mw)
    # Branches that are only just within reach, or just out of it, decide whether a plan holds.
    off_edge = np.abs(np.log(np.maximum(np.concatenate(reach), 1e-9)))
    watched = np.vstack(effects)[np.argsort(off_edge, kind="stable")[:_WATCHED_ROWS]]
    plain = max(watched.mean() if watched.size else 0, 1e-6)
    return np.vstack([watched, np.full(len(task.fleet.buses), plain)]).T


def deal(bus: Ints, power_mw: Floats, shares: Floats, effects: Floats) -> Ints:
    """The segment of each of one operator's pieces, given `shares[segment, bus]`.

    The weightiest piece goes first. Of the segments that are still short at its bus, it goes to
    the one that lags most in the effects which that piece has.
    """
    segment = np.zeros(len(bus), dtype=int)
    if len(shares) == 1:
        return segment
    shares_at = np.ascontiguousarray(shares.T)
    short_mw = shares_at * np.bincount(bus, power_mw, len(shares_at))[:, None]
    ahead = np.zeros((len(shares), effects.shape[1]))
    weight = power_mw * np.linalg.norm(effects, axis=1)[bus]
    for piece in np.argsort(-weight, kind="stable").tolist():
        at = bus[piece]
        effect = power_mw[piece] * effects[at]
        ahead -= shares_at[at][:, None] * effect
        is_short = short_mw[at] > 1e-9 * power_mw[piece]
        chosen = (
            np.where(is_short, ahead @ effect, np.inf).argmin() if is_short.any() else shares_at[at].argmax()
        )
        ahead[chosen] += effect
        short_mw[at, chosen] -= power_mw[piece]
        segment[piece] = chosen
    return segment


class Pieces:
    """The hackable capacity as indivisible pieces: devices, sites, or the units of ccg_D."""

    def __init__(self, task: Task, operator: Ints, bus: Ints, power_mw: Floats) -> None:
        self.fleet, self.operator, self.bus, self.power_mw = task.fleet, operator, bus, power_mw
        self.per_operator = np.bincount(operator, minlength=len(task.fleet.operators))
        self._of = np.split(np.argsort(operator, kind="stable"), self.per_operator.cumsum()[:-1])

    def dealt(self, operator: int, shares: Floats, effects: Floats) -> Ints:
        own = self._of[operator]
        return deal(self.bus[own], self.power_mw[own], shares, effects)

    def joined(self, segments_by_operator: list[Ints]) -> Ints:
        """Each piece's segment, counted from 0 within its operator."""
        segment = np.empty(len(self.bus), dtype=int)
        segment[np.concatenate(self._of)] = np.concatenate(segments_by_operator)
        return segment

    def plan(self, segment: Ints, names: list[list[str]] | None = None) -> Segmentation:
        """The shares that an assignment of the pieces amounts to."""
        counts = np.array([segment[own].max() + 1 for own in self._of])
        operators = np.repeat(np.arange(len(counts)), counts)
        held_mw = np.zeros((counts.sum(), len(self.fleet.buses)))
        np.add.at(held_mw, ((counts.cumsum() - counts)[self.operator] + segment, self.bus), self.power_mw)
        total_mw = self.fleet.capacity_mw[operators]
        shares = np.divide(held_mw, total_mw, out=held_mw, where=total_mw > 0)
        flat = None if names is None else [n for own, k in zip(names, counts, strict=True) for n in own[:k]]
        return Segmentation.from_shares(self.fleet, operators, shares, flat)

    def finest(self, budget: int) -> tuple[Floats, Ints]:
        """Capacities and copies of one segment per piece, less the pieces that no attacker would choose."""
        order = np.lexsort((-self.power_mw, self.bus))
        rank = np.arange(len(order)) - np.searchsorted(self.bus[order], self.bus[order])
        largest = order[rank < max(budget, 1)]
        kinds, copies = np.unique(
            np.c_[self.bus[largest], self.power_mw[largest]], axis=0, return_counts=True
        )
        capacity_mw = np.zeros((len(kinds), len(self.fleet.buses)))
        capacity_mw[np.arange(len(kinds)), kinds[:, 0].astype(int)] = kinds[:, 1]
        return capacity_mw, copies


class EvenDealer:
    """Deals each operator's pieces evenly into any number of segments, and remembers the result."""

    def __init__(self, pieces: Pieces, effects: Floats) -> None:
        self._pieces, self._effects = pieces, effects
        self._known: dict[tuple[int, int], Ints] = {}

    def segments(self, counts: Ints) -> Ints:
        for operator, count in enumerate(counts.tolist()):
            if (operator, count) not in self._known:
                shares = np.full((count, len(self._effects)), 1 / count)
                self._known[operator, count] = self._pieces.dealt(operator, shares, self._effects)
        return self._pieces.joined([self._known[key] for key in enumerate(counts.tolist())])

    def plan(self, counts: Ints) -> Segmentation:
        return self._pieces.plan(self.segments(counts))
