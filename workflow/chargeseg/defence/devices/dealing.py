"""Dealing indivisible pieces of capacity out to segments, so that each comes close to its shares."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from chargeseg.attack.fleet import Fleet, Floats, Ints
from chargeseg.attack.screening import Screen, fitting_form
from chargeseg.attack.segmentation import Segmentation
from chargeseg.defence.task import Task

_WATCHED_ROWS = 40


def bus_effects(task: Task, plan: Segmentation) -> Floats:
    """`[bus, effect]`: the part of its margin that a hacked MW takes from each most exposed branch.

    The last effect is plain capacity, which is what counts against the net limit.
    """
    effects, reach, capacity_mw = [], [], fitting_form(plan.sparse_mw)
    for exposure in task.exposures.values():
        screen = Screen(exposure.swing, capacity_mw, plan.copies, task.budget)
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

    def __init__(self, fleet: Fleet, operator: Ints, bus: Ints, power_mw: Floats) -> None:
        self.fleet, self.operator, self.bus, self.power_mw = fleet, operator, bus, power_mw
        self.per_operator = np.bincount(operator, minlength=len(fleet.operators))
        self.of = np.split(np.argsort(operator, kind="stable"), self.per_operator.cumsum()[:-1])

    def only(self, operators: Ints) -> "Pieces":
        """These operators' pieces, one operator after another."""
        own = np.concatenate([self.of[operator] for operator in operators])
        owner = np.repeat(np.arange(len(operators)), self.per_operator[operators])
        return Pieces(self.fleet.only(operators), owner, self.bus[own], self.power_mw[own])

    def dealt(self, operator: int, shares: Floats, effects: Floats) -> Ints:
        own = self.of[operator]
        return deal(self.bus[own], self.power_mw[own], shares, effects)

    def joined(self, segments_by_operator: Mapping[int, Ints]) -> Ints:
        """Each piece's segment, counted from 0 within its operator. Other operators stay undivided."""
        segment = np.zeros(len(self.bus), dtype=int)
        for operator, own in segments_by_operator.items():
            segment[self.of[operator]] = own
        return segment

    def plan(self, segment: Ints, names: list[list[str]] | None = None) -> Segmentation:
        """The shares that an assignment of the pieces amounts to."""
        counts = np.ones_like(self.per_operator)
        np.maximum.at(counts, self.operator, segment + 1)
        operators = np.repeat(np.arange(len(counts)), counts)
        row = (counts.cumsum() - counts)[self.operator] + segment
        shape = (len(operators), len(self.fleet.buses))
        shares = sparse.csr_array((self.power_mw, (row, self.bus)), shape=shape)
        held_by, held_at = shares.tocoo().coords
        shares.data /= self.fleet.sparse_mw[operators[held_by], held_at]
        flat = None if names is None else [n for own, k in zip(names, counts, strict=True) for n in own[:k]]
        return Segmentation.from_shares(self.fleet, operators, shares, flat)

    def finest(self, budget: int) -> tuple[sparse.csr_array, Ints]:
        """Capacities and copies of one segment per piece, less the pieces that no attacker would choose."""
        order = np.lexsort((-self.power_mw, self.bus))
        rank = np.arange(len(order)) - np.searchsorted(self.bus[order], self.bus[order])
        largest = order[rank < max(budget, 1)]
        kinds, copies = np.unique(
            np.c_[self.bus[largest], self.power_mw[largest]], axis=0, return_counts=True
        )
        bus, power_mw = kinds[:, 0].astype(int), kinds[:, 1]
        shape = (len(kinds), len(self.fleet.buses))
        return sparse.csr_array((power_mw, (np.arange(len(kinds)), bus)), shape=shape), copies


class EvenDealer:
    """Deals each operator's pieces evenly into any number of segments, and remembers the result."""

    def __init__(self, pieces: Pieces, effects: Floats) -> None:
        self._pieces, self._effects = pieces, effects
        self._known: dict[tuple[int, int], Ints] = {}

    def by_operator(self, counts: Ints) -> dict[int, Ints]:
        """The segments of the pieces of each operator that is divided."""
        divided = {operator: count for operator, count in enumerate(counts.tolist()) if count > 1}
        for operator, count in divided.items() - self._known.keys():
            shares = np.full((count, len(self._effects)), 1 / count)
            self._known[operator, count] = self._pieces.dealt(operator, shares, self._effects)
        return {operator: self._known[operator, count] for operator, count in divided.items()}

    def plan(self, counts: Ints) -> Segmentation:
        return self._pieces.plan(self._pieces.joined(self.by_operator(counts)))
