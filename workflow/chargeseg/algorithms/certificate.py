"""Proofs that no attack overloads K + 1 branches, which can be checked with no solver (see verify.py).

A set of rows is a *conflict* if no attack overloads them all. Multipliers `mu` and `lam` prove that if the
dual bound of model/bound.py, on the rows' mean with the weights `mu`, is below their mean margin.
Where no multipliers suffice, the proof branches on a segment, and each case gets multipliers of its own.
"""

from collections.abc import Iterator
from itertools import combinations, compress, islice
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem, ScreenedPoint
from chargeseg.algorithms.screening import Screen
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import TOLERANCE_MW, net_term_mw
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline, DenseLp

# A proof that exceeds these limits is given up. Unlike a time limit, they strike alike on every machine.
MAX_NODES = 2_000
_MAX_DEPTH = 100
_MAX_SUBSETS = 200_000
_MAX_PLANES = 300
_MOST_AT_ONCE = 200
_LEAST_SCALE_MW = 1e-2
_STEPS = 2**30


class Multipliers(NamedTuple):
    """`mu[row]` sums to 1. `ratio` is the dual bound over the mean margin: below 1, it proves a conflict."""

    mu: Floats
    lam: float
    ratio: float


class Branching(NamedTuple):
    """A proof for attacks with `at_most` so many copies of `kind`, and one for attacks with `more`."""

    kind: int
    at_most: int
    fewer: "Proof"
    more: "Proof"


Proof: TypeAlias = Multipliers | Branching
# The fewest and the most copies of each kind that are hacked.
_Box: TypeAlias = tuple[Ints, Ints]


class Conflict(NamedTuple):
    """Rows of a `ScreenedPoint` that no attack overloads together."""

    rows: Ints
    proof: Proof


def tightest_multipliers(
    screen: Screen, ptdf: Floats, margin_mw: Floats, start: Multipliers | None = None
) -> Multipliers:
    """Those with the least `ratio` for these rows, whether or not they prove a conflict."""
    return _Dual(DenseLp(), screen, ptdf, margin_mw).minimise(_everything(screen), start, to_the_end=True)[0]


class _Dual:
    """The Lagrangian dual of overloading all these rows. It is convex, and minimised by cutting planes."""

    def __init__(self, lp: DenseLp, screen: Screen, ptdf: Floats, margin_mw: Floats, nodes: int = 1) -> None:
        self._lp, self._screen, self._ptdf, self._margin_mw = lp, screen, ptdf, margin_mw
        self._scale_mw = np.maximum(np.abs(margin_mw), _LEAST_SCALE_MW)
        self._nodes_left = nodes

    def prove(self, box: _Box, start: Multipliers | None, deadline: Deadline, depth: int = 0) -> Proof | None:
        self._nodes_left -= 1
        multipliers, picks = self.minimise(box, start)
        if picks is None:
            return multipliers
        off = np.abs(picks - picks.round())
        # Whole picks leave nothing to branch on: they are an attack, or too near to one for the LP to tell.
        if off.max() < 1e-7 or self._nodes_left < 2 or depth == _MAX_DEPTH or deadline.passed:
            return None
        worth_mw = self._screen.values(multipliers.mu @ self._ptdf, multipliers.lam)
        kind = int(np.argmax(np.where(off >= 1e-7, off * worth_mw, -1).round(9)))
        (low, high), at_most = box, int(picks[kind])
        raised, lowered = low.copy(), high.copy()
        raised[kind], lowered[kind] = at_most + 1, at_most
        more = self.prove((raised, high), multipliers, deadline, depth + 1)
        fewer = more and self.prove((low, lowered), multipliers, deadline, depth + 1)
        return Branching(kind, at_most, fewer, more) if fewer and more else None

    def minimise(
        self, box: _Box, start: Multipliers | None, to_the_end: bool = False
    ) -> tuple[Multipliers, Floats | None]:
        """The best multipliers for attacks within `box`, and the fractional picks of the relaxed attack.

        Unless `to_the_end`, it stops at the first multipliers that prove a conflict, and gives no picks.
        """
        net_mw, rows = self._screen.flexibility.net_mw, len(self._margin_mw)
        mu, lam = (start.mu, start.lam) if start else (1 / self._scale_mw / (1 / self._scale_mw).sum(), 0.0)
        best, tried = Multipliers(mu, lam, np.inf), list[Ints]()
        while True:
            mu, lam = _rounded(mu, lam)
            picks, change_mw = self._best_response(box, mu @ self._ptdf - lam)
            beyond_mw = self._ptdf @ change_mw - self._margin_mw
            excess_mw = mu @ beyond_mw - lam * change_mw.sum() + net_term_mw(net_mw, lam)
            trial = Multipliers(mu, lam, float(1 + excess_mw / (mu @ self._scale_mw)))
            if excess_mw < -TOLERANCE_MW and not to_the_end:
                return trial, None
            best = min(best, trial, key=lambda each: each.ratio)
            if not tried:
                self._load()
            tried.append(picks)
            by_lam_mw = np.array([1, -1]) * change_mw.sum() - net_mw if np.isfinite(net_mw) else np.zeros(2)
            self._lp.add_row(np.array([*(-beyond_mw / self._scale_mw), *by_lam_mw, 1]), 0)
            values, duals = self._lp.maximise()
            least_ratio = 1 + values[-1]
            is_settled = best.ratio - least_ratio < (1e-5 if to_the_end else 1e-9)
            if is_settled or len(tried) == _MAX_PLANES or (least_ratio > 1 and not to_the_end):
                weights = np.abs(duals[1:])
                return best, weights @ np.array(tried) / weights.sum()
            mu = np.maximum(values[:rows], 0) / self._scale_mw
            mu, lam = mu / mu.sum(), float((values[rows] - values[rows + 1]) / mu.sum())

    def _best_response(self, box: _Box, priced_ptdf: Floats) -> tuple[Ints, Floats]:
        """The picks and the change of load that attain the dual bound on the row `mu . g - lam`."""
        screen, (low, high) = self._screen, box
        values_mw = screen.values(priced_ptdf, 0.0)
        picks = low + best_picks(values_mw, high - low, screen.budget - int(low.sum()))
        return picks, screen.flexibility.worst_change(priced_ptdf) * screen.hacked_mw(picks)

    def _load(self) -> None:
        """The columns are `mu` times the scale, the two signs of `lam`, and the excess to minimise."""
        rows, most_lam = len(self._margin_mw), np.abs(self._ptdf / self._scale_mw[:, None]).max()
        most_lam *= np.isfinite(self._screen.flexibility.net_mw)
        self._lp.load(
            np.array([[1.0] * rows + [0, 0, 0]]),
            gain=np.array([0.0] * (rows + 2) + [-1]),
            columns=(
                np.array([0.0] * (rows + 2) + [-np.inf]),
                np.array([1.0] * rows + [most_lam, most_lam, np.inf]),
            ),
            rows=(np.ones(1), np.ones(1)),
        )


def _rounded(mu: Floats, lam: float) -> tuple[Floats, float]:
    """Any multipliers are valid, so they can drop the digits that differ from one processor to another."""
    cumulative = (np.r_[0, mu.cumsum()] * _STEPS).round()
    return np.diff(cumulative) / _STEPS, round(lam * _STEPS) / _STEPS


def _everything(screen: Screen) -> _Box:
    return np.zeros_like(screen.copies), screen.copies


class Certifier:
    """Proves that no attack overloads `too_many` rows. Multipliers from one hour are tried in the next."""

    def __init__(self, too_many: int) -> None:
        self.too_many, self._lp = too_many, DenseLp()
        self._last: dict[tuple[int, ...], Multipliers] = {}

    def conflicts(self, problem: AdversaryProblem, nodes: int, deadline: Deadline) -> list[Conflict] | None:
        """Enough conflicts that every set of `too_many` rows within reach contains one, or else None.

        The proof of one conflict may branch into at most `nodes` cases.
        """
        conflicts, closed, known = [], list[set[int]](), self._still_proven(problem)
        for tried, rows in enumerate(_open_subsets([], sorted(problem.rows.tolist()), self.too_many, closed)):
            if tried == _MAX_SUBSETS or deadline.passed:
                return None
            if len(rows) == self.too_many:
                conflict = known.get(tuple(rows)) or self._conflict(problem, np.array(rows), nodes, deadline)
                if not conflict:
                    return None
                conflicts.append(self._smallest(problem, conflict))
                closed.append(set(conflicts[-1].rows.tolist()))
        return conflicts

    def proves(self, problem: AdversaryProblem) -> bool:
        """Whether multipliers alone show it, with no branching."""
        return self.conflicts(problem, 1, Deadline()) is not None

    def _still_proven(self, problem: AdversaryProblem) -> dict[tuple[int, ...], Conflict]:
        """The sets that their last multipliers prove here too. It is much quicker to try all at once."""
        screened, keys = problem.screened, _keys(problem.screened)
        sets = islice(combinations(sorted(problem.rows.tolist()), self.too_many), _MOST_AT_ONCE)
        last = {rows: proof for rows in sets if (proof := self._last.get(tuple(keys[[*rows]].tolist())))}
        if not last:
            return {}
        mu, lam, _ = map(np.array, zip(*last.values(), strict=True))
        members = np.array([*last])
        bound_mw = problem.screen.gain_at((mu[:, None] @ screened.ptdf[members])[:, 0], lam)[0]
        is_proven = bound_mw < np.vecdot(mu, screened.margin_mw[members]) - TOLERANCE_MW
        return {rows: Conflict(np.array(rows), last[rows]) for rows in compress(last, is_proven)}

    def _conflict(
        self, problem: AdversaryProblem, rows: Ints, nodes: int, deadline: Deadline
    ) -> Conflict | None:
        screened, key = problem.screened, tuple(_keys(problem.screened)[rows].tolist())
        dual = _Dual(self._lp, problem.screen, screened.ptdf[rows], screened.margin_mw[rows], nodes)
        proof = dual.prove(_everything(problem.screen), self._last.get(key), deadline)
        if isinstance(proof, Multipliers):
            self._last[key] = proof
        return Conflict(rows, proof) if proof else None

    def _smallest(self, problem: AdversaryProblem, conflict: Conflict) -> Conflict:
        """Drop rows that the conflict does not need, since a smaller one lies in more sets."""
        for row in conflict.rows:
            if len(conflict.rows) > 2:
                others = conflict.rows[conflict.rows != row]
                conflict = self._conflict(problem, others, 1, Deadline()) or conflict
        return conflict


def _keys(screened: ScreenedPoint) -> Ints:
    """A number for each row that is the same in every operating point."""
    return screened.sign * (screened.branch + 1)


def _open_subsets(
    chosen: list[int], rest: list[int], size: int, closed: list[set[int]]
) -> Iterator[list[int]]:
    """Each set of up to `size` rows, made of `chosen` and some of `rest`, that contains no known conflict.

    The caller adds to the conflicts in `closed` while this runs.
    """
    held = set(chosen)
    missing = [conflict - held for conflict in closed]
    barred = {row for rows in missing if len(rows) == 1 for row in rows}
    rest = [row for row in rest if row not in barred]
    if all(missing) and len(chosen) + len(rest) >= size:
        yield chosen
        for position, row in enumerate(rest if len(chosen) < size else []):
            yield from _open_subsets([*chosen, row], rest[position + 1 :], size, closed)


def point_record(screened: ScreenedPoint, plan: Segmentation, conflicts: list[Conflict]) -> dict[str, Any]:
    """One operating point of certificate.json."""

    def record(proof: Proof) -> dict[str, Any]:
        if isinstance(proof, Multipliers):
            return {"mu": proof.mu.tolist(), "lam": proof.lam}
        return {
            "operator": plan.fleet.operators[plan.operator[proof.kind]],
            "segments": list(plan.names[proof.kind]),
            "at_most": proof.at_most,
            "fewer": record(proof.fewer),
            "more": record(proof.more),
        }

    _, snapshot, outage = screened.point
    sets = [
        {
            "branches": screened.points.branch[screened.branch[rows]].tolist(),
            "signs": screened.sign[rows].tolist(),
            **record(proof),
        }
        for rows, proof in conflicts
    ]
    return {"snapshot": snapshot, "outage": outage, "sets": sets}
