"""Can one attack overload all of a given set of branches? Branch and cut on the hacked segments.

An LP proposes segments and `steer` tries them. Each failure gives a bound that is linear in the
segments. Every "yes" and "no" is recomputed from the LPs' vectors, not read from their status.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chargeseg.attack.exposure import Attack, Problem
from chargeseg.attack.fleet import Floats, Ints
from chargeseg.attack.screening import FOUND_TOLERANCE_MW, TOLERANCE_MW, best_picks
from chargeseg.attack.steering import Steering, steer
from chargeseg.solver import Deadline, DenseLp

_REUSED_CUTS = 40


class GaveUpError(Exception):
    """The search has used up its time or its steps, or its LPs are too inexact to go on."""


def members(mask: int) -> Iterator[int]:
    """Sets of a problem's rows are bit masks."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def mask_of(positions: Ints) -> int:
    return sum(1 << position for position in positions.tolist())


@dataclass(frozen=True, eq=False)
class _Cut:
    """To overload all rows in `support`, the picks need `values @ picks >= needed_mw`."""

    support: int
    values: Floats
    needed_mw: float


class JointOverload:
    def __init__(self, problem: Problem, deadline: Deadline, steps: float) -> None:
        self._problem, self._screen = problem, problem.screen
        self._deadline, self._steps_left = deadline, steps
        self._steering_lp, self._picking_lp = DenseLp(), DenseLp()
        self._cuts: list[_Cut] = []
        values = self._screen.values(problem.sensitivity, problem.price)
        needed = problem.margin_mw - self._screen.swing.net_mw * np.abs(problem.price)
        self._single_cuts = [_Cut(1 << row, values[row], needed[row]) for row in range(len(needed))]

    def step(self, share: float = 1) -> None:
        """Steps, unlike seconds, run out at the same point on every machine."""
        self._steps_left -= share
        if self._steps_left < 0 or self._deadline.passed:
            raise GaveUpError

    def decide(self, targets: int) -> Attack | int:
        """An attack on all `targets`, or else a subset of them that cannot be overloaded together."""
        rows = np.array(list(members(targets)))
        known = [cut for cut in self._cuts if not cut.support & ~targets][-_REUSED_CUTS:]
        cuts = [self._single_cuts[row] for row in rows] + known
        self._load(cuts)
        conflict, tried = 0, set()
        boxes = [(np.zeros_like(self._screen.copies), self._screen.copies)]
        while boxes:
            low, high = box = boxes.pop()
            picks, refuted_by = self._propose(cuts, low, high)
            if refuted_by:
                conflict |= refuted_by
                continue
            whole = self._rounded(picks, high)
            is_whole = np.abs(picks - whole).max() < 1e-9
            # A whole proposal that returns despite its cut means that the LP cannot resolve the margin.
            if whole.tobytes() in tried and is_whole:
                raise GaveUpError
            trial = picks if whole.tobytes() in tried else whole
            tried.add(whole.tobytes())
            steering = self._steer(trial, rows)
            if steering.slack_mw < -FOUND_TOLERANCE_MW:
                cuts.append(self._add_cut(steering, rows))
                boxes.append(box)
            elif trial is whole:
                return self._problem.attack(whole, steering.load_change_mw)
            else:
                boxes.extend(_halves(picks, low, high, self._screen.capacity_mw, self._screen.budget))
        return conflict

    def _load(self, cuts: list[_Cut]) -> None:
        kinds = len(self._screen.copies)
        matrix = np.array([[*np.ones(kinds), 0], *(np.append(cut.values, -1) for cut in cuts)])
        self._picking_lp.load(
            matrix,
            gain=np.append(np.zeros(kinds), 1),
            columns=(np.full(kinds + 1, -np.inf), np.full(kinds + 1, np.inf)),
            rows=(
                np.array([-np.inf, *(cut.needed_mw for cut in cuts)]),
                np.append(self._screen.budget, np.full(len(cuts), np.inf)),
            ),
        )

    def _propose(self, cuts: list[_Cut], low: Ints, high: Ints) -> tuple[Floats, int]:
        """The most promising fractional picks in a box, and the rows that refute the box, if any do."""
        self.step()
        self._picking_lp.bound_columns(low, high)
        values, duals = self._picking_lp.maximise()
        active = [(-dual, cut) for dual, cut in zip(duals[1:], cuts, strict=True) if dual < -1e-12]
        mixed = np.sum([weight * cut.values for weight, cut in active], axis=0)
        most = low + best_picks(mixed, high - low, self._screen.budget - int(low.sum()))
        support = 0
        if mixed @ most < sum(weight * cut.needed_mw for weight, cut in active) - TOLERANCE_MW:
            for _, cut in active:
                support |= cut.support
        return np.clip(values[:-1], low, high), support

    def _rounded(self, picks: Floats, high: Ints) -> Ints:
        whole = np.floor(picks + 1e-9).astype(int)
        rest = picks - whole
        room = ((rest > 1e-9) & (whole < high)).astype(int)
        return whole + best_picks(rest, room, self._screen.budget - int(whole.sum()))

    def _steer(self, picks: Floats | Ints, rows: Ints) -> Steering:
        problem, hacked_mw = self._problem, picks @ self._screen.capacity_mw
        swing = self._screen.swing
        return steer(self._steering_lp, swing, hacked_mw, problem.sensitivity[rows], problem.margin_mw[rows])

    def _add_cut(self, steering: Steering, rows: Ints) -> _Cut:
        weights, price = steering.weights, steering.price
        cut = _Cut(
            mask_of(rows[weights > 0]),
            self._screen.values(weights @ self._problem.sensitivity[rows], price),
            float(weights @ self._problem.margin_mw[rows]) - self._screen.swing.net_mw * abs(price),
        )
        self._cuts.append(cut)
        self._picking_lp.add_row(np.append(cut.values, -1), cut.needed_mw)
        return cut


def _halves(
    picks: Floats, low: Ints, high: Ints, capacity_mw: Floats, budget: int
) -> list[tuple[Ints, Ints]]:
    """Split a box at the kind whose rounding moves most capacity. The half with more of it comes last."""
    off = np.abs(picks - np.round(picks))
    kind = int(np.argmax(np.where(off >= 1e-9, off * capacity_mw.sum(axis=1), -1)))
    fewer, more = high.copy(), low.copy()
    fewer[kind], more[kind] = np.floor(picks[kind]), np.floor(picks[kind]) + 1
    return [(low, fewer), (more, high)] if more.sum() <= budget else [(low, fewer)]
