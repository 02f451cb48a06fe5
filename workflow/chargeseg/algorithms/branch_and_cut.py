"""The fast exact search for the worst attack: branch and cut on the hacked segments, around an inner LP.

One LP proposes segments to hack, and `solve_inner_lp` finds the best change of load for them. If that
overloads too little, its multipliers give a valid inequality on the segments, which joins the first LP.
Every "yes" and "no" is recomputed from the LPs' vectors, not read from their status.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import FOUND_TOLERANCE_MW, TOLERANCE_MW, Flexibility
from chargeseg.solver import Deadline, DenseLp

# After so many steps, each worth about one LP, the search leaves the rest to the MILP.
_STEPS = 20_000
_REUSED_CUTS = 40
# The weights of the first row in the means of two rows that are screened.
_MIXES = (0.5, 0.2, 0.8)


class InnerSolution(NamedTuple):
    """`slack_mw` is how far the least overloaded target is beyond its margin.

    The multipliers `mu` of the targets and `lam` of the net load are the dual: they prove that no other
    use of the same capacity does better.
    """

    slack_mw: float
    load_change_mw: Floats
    mu: Floats
    lam: float


def solve_inner_lp(
    lp: DenseLp, flexibility: Flexibility, hacked_mw: Floats, ptdf: Floats, margin_mw: Floats
) -> InnerSolution:
    """The change of load, within what `hacked_mw[column]` allows, that overloads all these rows by most."""
    buses = np.flatnonzero(hacked_mw > 0)
    low, high = (-flexibility.down * hacked_mw)[buses], (flexibility.up * hacked_mw)[buses]
    targets = len(margin_mw)
    matrix = np.zeros((targets + 1, len(buses) + 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, :-1] = ptdf[:, buses], -1, 1
    lp.load(
        matrix,
        gain=np.append(np.zeros(len(buses)), 1),
        columns=(np.append(low, -np.inf), np.append(high, np.inf)),
        rows=(
            np.append(margin_mw, -flexibility.net_mw),
            np.append(np.full(targets, np.inf), flexibility.net_mw),
        ),
    )
    values, duals = lp.maximise()
    load_change_mw = np.zeros(len(hacked_mw))
    load_change_mw[buses] = np.clip(values[:-1], low, high)
    mu = np.where(duals[:-1] < -1e-12, -duals[:-1], 0.0)
    slack_mw = float((ptdf @ load_change_mw - margin_mw).min())
    lam = float(duals[-1]) if np.isfinite(flexibility.net_mw) else 0.0
    return InnerSolution(slack_mw, load_change_mw, mu / mu.sum(), lam)


class _StoppedError(Exception):
    """The search has reached its goal, has used up its time or its steps, or has LPs that are too inexact."""


def members(mask: int) -> Iterator[int]:
    """Sets of a problem's rows are bit masks."""
    while mask:
        yield (mask & -mask).bit_length() - 1
        mask &= mask - 1


def mask_of(positions: Ints) -> int:
    return sum(1 << position for position in positions.tolist())


class _Cut(NamedTuple):
    """To overload all rows in `support`, the picks need `values @ picks >= needed_mw`."""

    support: int
    values: Floats
    needed_mw: float


class JointOverload:
    """Decides whether one attack can overload a given set of rows."""

    def __init__(self, problem: AdversaryProblem, deadline: Deadline) -> None:
        self._problem, self._screen = problem, problem.screen
        self._deadline, self._steps_left = deadline, float(_STEPS)
        self._inner_lp, self._picking_lp = DenseLp(), DenseLp()
        self._cuts: list[_Cut] = []
        values = self._screen.values(problem.ptdf, problem.lam)
        needed = self._screen.flexibility.room_mw(problem.margin_mw, problem.lam)
        self._single_cuts = [_Cut(1 << row, values[row], needed[row]) for row in range(len(needed))]

    def step(self, share: float = 1) -> None:
        """Count one step. A limit on steps, unlike one on seconds, strikes alike on every machine."""
        self._steps_left -= share
        if self._steps_left < 0 or self._deadline.passed:
            raise _StoppedError

    def decide(self, targets: int, may_branch: bool) -> Attack | int:
        """An attack on all `targets`, or else a subset of them that cannot be overloaded together.

        If it would have to branch and may not, it gives 0, which says nothing.
        """
        rows = np.array(list(members(targets)))
        ptdf, margin_mw = self._problem.ptdf[rows], self._problem.margin_mw[rows]
        flexibility, capacity_mw = self._screen.flexibility, self._screen.capacity_mw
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
            # If the same integer picks come back despite their cut, the LP is too inexact for this margin.
            if whole.tobytes() in tried and is_whole:
                raise _StoppedError
            trial = picks if whole.tobytes() in tried else whole
            tried.add(whole.tobytes())
            inner = solve_inner_lp(self._inner_lp, flexibility, trial @ capacity_mw, ptdf, margin_mw)
            if inner.slack_mw < -FOUND_TOLERANCE_MW:
                weights, room_mw = flexibility.inequality(ptdf, margin_mw, inner.mu, inner.lam)
                cuts.append(cut := _Cut(mask_of(rows[inner.mu > 0]), capacity_mw @ weights, float(room_mw)))
                self._cuts.append(cut)
                self._picking_lp.add_row(np.append(cut.values, -1), cut.needed_mw)
                boxes.append(box)
            elif trial is whole:
                return self._problem.attack(whole, inner.load_change_mw)
            elif not may_branch:
                return 0
            else:
                boxes.extend(_halves(picks, low, high, capacity_mw, self._screen.budget))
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
        """The most promising fractional picks from `low` to `high`; and, if none can succeed, a conflict."""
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
        return whole + best_picks(rest.round(9), room, self._screen.budget - int(whole.sum()))


def _halves(
    picks: Floats, low: Ints, high: Ints, capacity_mw: Floats, budget: int
) -> list[tuple[Ints, Ints]]:
    """Split a box at the kind whose rounding moves most capacity. The half with more of it comes last."""
    off = np.abs(picks - np.round(picks))
    kind = int(np.argmax(np.where(off >= 1e-9, off * capacity_mw.sum(axis=1), -1).round(9)))
    fewer, more = high.copy(), low.copy()
    fewer[kind], more[kind] = np.floor(picks[kind]), np.floor(picks[kind]) + 1
    return [(low, fewer), (more, high)] if more.sum() <= budget else [(low, fewer)]


class Search:
    """After `run`, `best` is the worst attack found, and no attack has more than `upper_bound` overloads.

    With a `goal`, the only question is whether an attack with that many exists. `conflicts` are the sets of
    rows that no attack overloads together, as far as the search has met them.
    """

    def __init__(self, problem: AdversaryProblem, deadline: Deadline, goal: int | None = None) -> None:
        self._problem, self._goal = problem, goal
        self._joint = JointOverload(problem, deadline)
        self._feasible: list[int] = []
        self.best = problem.no_attack()
        self.upper_bound = len(problem.rows)
        self.conflicts: list[int] = []

    @property
    def _to_beat(self) -> int:
        return max(len(self.best.rows), (self._goal or 0) - 1)

    def run(self) -> None:
        if self.upper_bound <= self._to_beat or len(self.best.rows) >= (self._goal or np.inf):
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
        except _StoppedError:
            self.upper_bound -= _disjoint(sorted(self.conflicts, key=int.bit_count))

    def _screen_pairs(self) -> None:
        """The dual bound on weighted means of two rows finds most conflicts with no LP."""
        problem = self._problem
        scale = 1 / np.maximum(problem.gain_mw, 1e-9)
        for first in range(len(problem.rows) - 1):
            others = np.arange(first + 1, len(problem.rows))
            for mix in _MIXES:
                self._joint.step(0)
                weight = mix * scale[first] / (mix * scale[first] + (1 - mix) * scale[others])
                ptdf = problem.ptdf[others]
                ptdf += weight[:, None] * (problem.ptdf[first] - ptdf)
                lam = weight * problem.lam[first] + (1 - weight) * problem.lam[others]
                margin = weight * problem.margin_mw[first] + (1 - weight) * problem.margin_mw[others]
                apart = problem.screen.gain_at(ptdf, lam)[0] < margin - TOLERANCE_MW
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

    def _conflict_in(self, targets: int, may_branch: bool = True) -> int:
        """A subset of `targets` that no attack overloads, or 0 if an attack overloads them all."""
        if any(not targets & ~feasible for feasible in self._feasible):
            return 0
        answer = self._joint.decide(targets, may_branch)
        if not isinstance(answer, Attack):
            return answer
        self._feasible.append(mask_of(self._problem.overloaded(answer.load_change_mw)))
        if len(answer.rows) > len(self.best.rows):
            self.best = answer
        if self._goal is not None and len(answer.rows) >= self._goal:
            raise _StoppedError
        return 0

    def _minimal(self, conflict: int) -> int:
        """A smaller conflict prunes more. A set too small to beat the best attack is worth no branching."""
        for row in list(members(conflict)):
            if conflict >> row & 1 and conflict.bit_count() > 1:
                others = conflict & ~(1 << row)
                conflict = self._conflict_in(others, others.bit_count() > self._to_beat) or conflict
        return conflict


def _disjoint(conflicts: list[int]) -> int:
    """Each of a family of disjoint conflicts costs the attacker one branch."""
    used = count = 0
    for conflict in conflicts:
        if not conflict & used:
            used, count = used | conflict, count + 1
    return count
