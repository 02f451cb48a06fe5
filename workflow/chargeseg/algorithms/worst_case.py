"""The worst attack on a segmentation, over all the operating points of a scenario."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from chargeseg.algorithms.certificate import MAX_NODES, Certifier, Conflict, point_record
from chargeseg.algorithms.problem import AdversaryProblem, Attack, ScreenedPoint
from chargeseg.algorithms.reach import nearest_branch
from chargeseg.algorithms.replay import AGREEMENT_MW, at_buses, power_flow, replay
from chargeseg.algorithms.single_branch import strongest_attack
from chargeseg.algorithms.solving import bounded_attack, by_milp, worst_attack
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
from chargeseg.grid.points import GridState
from chargeseg.model.bound import largest_sum_mw
from chargeseg.model.fleet import Floats
from chargeseg.model.limits import FOUND_TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)

# MW are reported to so many decimals. The digits beyond differ from one processor to another.
_DIGITS = 7
_STOPPED = (
    "Unproven: the solver stopped with the worst case between %d and %d overloads. See solver.time_limit_s."
)
_SATURATED = (
    "Unproven: between %d and %d overloads. An attack may take an HVDC link that emulates an AC line to its "
    "range, and other branches would then carry more than we find. Use defence.max_overloads: 0."
)
_DISAGREE = (
    "Unproven: the fast search and the linopy model disagree: between %d and %d overloads. A flow may lie "
    "within the solver's tolerance of its threshold, or solver.options stopped it early."
)


@dataclass(frozen=True)
class WorstCase:
    """The attack given here causes `overloads`, and none causes more than `upper_bound`.

    `proof` says what has confirmed that `upper_bound` is tolerable: "certificate", "milp" or nothing.
    `nearest` and `no_verdict` are those of `nearest_branch`, if no attack adds an overload.
    `swing_mw` is the largest rise, fall and step of the total load, in any hour and with no net limit.
    """

    overloads: int
    upper_bound: int
    proven: bool
    snapshot: str
    outage: str | None
    hacked: list[dict[str, Any]]
    load_change_mw: dict[str, float]
    branches: list[dict[str, Any]]
    operating_points: int
    snapshot_count: int
    outage_count: int
    uncovered_outages: list[str]
    branch_count: int
    unrated_branches: int
    shed: bool
    constrained: bool
    proof: str | None
    nearest: dict[str, Any] | None
    no_verdict: str | None
    swing_mw: dict[str, float] | None
    by_snapshot: dict[str, list[Any]] | None
    seconds: float

    def summary(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value or key != "by_snapshot"}


def worst_case(
    screened: ScreenedPoint, plan: Segmentation | None = None, solver: SolverSettings | None = None
) -> WorstCase:
    """The worst attack in one operating point, on `plan` or on the unsegmented fleet."""
    plan = plan or Segmentation.even(screened.fleet)
    return WorstCaseSearch([screened], plan, solver or SolverSettings()).result()


class WorstCaseSearch:
    """Attacks `plan` in the points of one scenario, and finds each hour's worst case over its outages.

    `attack` is the worst of all, and happens in `screened`. If multipliers show at once that a point has at
    most `tolerated` overloads, that bound saves most of its search.
    """

    def __init__(
        self,
        screened_points: Iterable[ScreenedPoint],
        plan: Segmentation,
        solver: SolverSettings,
        tolerated: int | None = None,
    ) -> None:
        self._started, self.plan, self._solver = time.perf_counter(), plan, solver
        self._screened_points = list(screened_points)
        self.screened = self._screened_points[0]
        self.attack = AdversaryProblem.of(self.screened, plan).no_attack()
        self._overloads = np.zeros(len(self.screened.points.snapshot), dtype=int)
        self._bounds = {screened: len(screened.branch) for screened in self._screened_points}
        self._certifier = None if tolerated is None or self.screened.is_edited else Certifier(tolerated + 1)
        self._conflicts: dict[ScreenedPoint, list[Conflict]] = {}
        self._proof: str | None = None
        self._timed_out = False
        # The most promising first, so that the others need only be shown to be no worse.
        for screened in sorted(self._screened_points, key=lambda screened: -len(screened.branch)):
            if self._bounds[screened] > self._overloads[screened.hour]:
                self._attack_point(screened)

    @property
    def overloads(self) -> int:
        return len(self.attack.rows)

    @property
    def upper_bound(self) -> int:
        return max(self._bounds.values())

    def confirm_at_most(self, tolerated: int) -> None:
        """Confirm a bound of at most `tolerated` by a certificate, or else by the MILP. Else it is raised."""
        if self.screened.is_edited:  # Every bound so far is the MILP's.
            self._proof = "milp" if self.upper_bound <= tolerated else None
            return
        if not self._certifier or self._certifier.too_many != tolerated + 1:
            self._certifier, self._conflicts = Certifier(tolerated + 1), {}
        proof = "certificate"
        for screened in self._screened_points:
            if self.overloads > tolerated:
                return
            if len(screened.branch) > tolerated and screened not in self._conflicts:
                problem = AdversaryProblem.of(screened, self.plan)
                if not self._certify(problem, MAX_NODES):
                    deadline = Deadline(self._solver.time_limit_s)
                    attack, bound = by_milp(problem, self._solver, deadline, goal=tolerated + 1)
                    self._keep(screened, attack, bound)
                    self._timed_out |= deadline.passed
                    if bound > tolerated:
                        self._bounds[screened] = bound
                    proof = "milp"
        self._proof = proof if self.upper_bound <= tolerated else None

    def furthest_overload(self) -> dict[str, Any] | None:
        """The branch that an attack takes to the largest multiple of its rating, if it overloads any."""
        most, found = 0.0, None
        for screened in self._screened_points if self.overloads and not self.screened.constraints else ():
            problem = AdversaryProblem.for_bounds(screened, self.plan)
            intact, branches = screened.points.state(screened.hour), screened.branch[problem.rows]
            before_mw = intact.threshold_mw(screened.attacker.overload_factor)[branches] - problem.margin_mw
            per_mw = 1 / np.where(intact.rating_mw > 0, intact.rating_mw, np.inf)[branches]
            bounds = ((before_mw + problem.gain_mw) * per_mw).round(9)
            for row in np.argsort(-bounds, kind="stable"):
                if bounds[row] <= most:
                    break
                ptdf = problem.ptdf[row]
                change_mw = strongest_attack(problem.screen, ptdf, problem.gain_mw[row], problem.lam[row])[1]
                loading = round((before_mw[row] + ptdf @ change_mw) * per_mw[row], 9)
                if loading > most and row in problem.overloaded(change_mw):
                    most, found = loading, (screened, branches[row], change_mw)
        if found is None:
            return None
        screened, branch, change_mw = found
        flow_mw = power_flow(screened.state, at_buses(screened.state, screened.fleet, change_mw[None])[0])
        _, snapshot, outage = screened.point
        return {**_branch_record(screened.state, branch, flow_mw), "snapshot": snapshot, "outage": outage}

    def certified_points(self) -> list[dict[str, Any]]:
        """For certificate.json: each point in which screening alone is not enough."""
        needed = [screened for screened in self._screened_points if self._conflicts.get(screened)]
        return [point_record(screened, self.plan, self._conflicts[screened]) for screened in needed]

    def result(self) -> WorstCase:
        """The worst attack, replayed through a power flow and put in the user's terms."""
        screened, points = self.screened, self.screened.points
        branches = _overloaded_branches(screened, self.plan, self.attack, self._bounds[screened])
        overloads = self._overloads.copy()
        overloads[screened.hour] = len(branches)
        bounds = overloads.copy()
        np.maximum.at(bounds, [each.hour for each in self._bounds], list(self._bounds.values()))
        if may_saturate := bool(bounds.max()) and self._may_saturate():
            bounds[bounds > 0], self._proof = len(points.branch), None
        by_snapshot = {"snapshot": points.snapshot, "overloads": overloads, "upper_bound": bounds}
        changes: dict[str, float] = defaultdict(float)
        for bus, change in zip(self.plan.fleet.buses, self.attack.load_change_mw.tolist(), strict=True):
            changes[bus] += change
        unattacked = max((each.margin_mw <= FOUND_TOLERANCE_MW).sum() for each in self._screened_points)
        nearest, no_verdict = (
            (None, None) if bounds.max() > unattacked else nearest_branch(screened, self.plan)
        )
        case = WorstCase(
            overloads=len(branches),
            upper_bound=int(bounds.max()),
            proven=len(branches) == int(bounds.max()),
            snapshot=screened.point.snapshot,
            outage=screened.point.outage,
            hacked=_hacked_segments(self.plan, self.attack),
            load_change_mw={bus: mw for bus, change in changes.items() if (mw := round(change, _DIGITS))},
            branches=branches,
            operating_points=len(points.snapshot) * (1 + len(points.outages)),
            snapshot_count=len(points.snapshot),
            outage_count=len(points.outages),
            uncovered_outages=points.branch[points.uncovered_outages].tolist(),
            branch_count=len(points.branch),
            unrated_branches=int(np.isinf(points.rating_mw).any(axis=0).sum()),
            shed=bool(points.shed_share[:, :, np.isin(points.bus, screened.fleet.buses)].any()),
            constrained=screened.constraints is not None,
            proof=self._proof,
            nearest=nearest,
            no_verdict=no_verdict,
            swing_mw=self._swing_mw(),
            by_snapshot={k: v.tolist() for k, v in by_snapshot.items()} if len(overloads) > 1 else None,
            seconds=time.perf_counter() - self._started,
        )
        if not case.proven:
            cause = _SATURATED if may_saturate else _STOPPED if self._timed_out else _DISAGREE
            logger.warning(cause, case.overloads, case.upper_bound)
        return case

    def _may_saturate(self) -> bool:
        emulated = self.screened.points.emulated
        near = (each for each in self._screened_points if np.isin(each.branch, emulated).any())
        return any(AdversaryProblem.for_bounds(each, self.plan).may_saturate for each in near)

    def _swing_mw(self) -> dict[str, float] | None:
        plan, screened = self.plan, self.screened
        if screened.is_edited:
            return None
        return {
            name: round(largest_sum_mw(weights, plan.sparse_mw, plan.copies, screened.budget), 9)
            for name, weights in screened.limits.swing_weights.items()
        }

    def _certify(self, problem: AdversaryProblem, nodes: int) -> bool:
        screened, certifier = problem.screened, self._certifier
        if certifier is None:
            return False
        conflicts = certifier.conflicts(problem, nodes, Deadline(self._solver.time_limit_s))
        if conflicts is None:
            return False
        self._conflicts[screened] = conflicts
        self._bounds[screened] = min(self._bounds[screened], certifier.too_many - 1)
        return True

    def _attack_point(self, screened: ScreenedPoint) -> None:
        problem, hour = AdversaryProblem.for_bounds(screened, self.plan, roughly=True), screened.hour
        self._bounds[screened] = len(problem.rows)
        self._certify(problem, nodes=1)
        # This point cannot beat the worst so far. For its own hour's count, a quick attack may be enough.
        if self._overloads[hour] < self._bounds[screened] <= self.overloads and not screened.constraints:
            self._overloads[hour] = max(self._overloads[hour], _overloads_by_easiest_row(problem))
        to_beat = int(self._overloads[hour])
        if self._bounds[screened] <= to_beat:
            return
        problem, deadline = AdversaryProblem.of(screened, self.plan), Deadline(self._solver.time_limit_s)
        if to_beat:
            self._keep(screened, *bounded_attack(problem, self._solver, deadline, goal=to_beat + 1))
        if not to_beat or self._overloads[hour] > to_beat:
            self._keep(screened, *worst_attack(problem, self._solver, deadline))
        self._timed_out |= deadline.passed

    def _keep(self, screened: ScreenedPoint, attack: Attack, bound: int) -> None:
        self._bounds[screened] = min(bound, self._bounds[screened])
        self._overloads[screened.hour] = max(self._overloads[screened.hour], len(attack.rows))
        if len(attack.rows) > self.overloads:
            self.screened, self.attack = screened, attack


def _overloads_by_easiest_row(problem: AdversaryProblem) -> int:
    """The overloads of one quick attack: that which the dual bound suggests for the easiest row."""
    screen = problem.screen
    (picks,) = screen.gain_at(problem.ptdf[:1], problem.lam[:1])[1]
    return len(problem.overloaded(screen.load_change_mw(problem.ptdf[0], screen.hacked_mw(picks))))


def _overloaded_branches(
    screened: ScreenedPoint, plan: Segmentation, attack: Attack, upper_bound: int
) -> list[dict[str, Any]]:
    flow_mw, branches = replay(screened, plan, attack), np.sort(screened.branch[attack.rows])
    if not screened.is_edited:
        beyond = np.flatnonzero(np.abs(flow_mw) - screened.threshold_mw > AGREEMENT_MW)
        if len(beyond) > upper_bound:
            raise SolverError(
                "A power flow shows more overloads than the solver's bound allows. Trust neither."
            )
        branches = np.union1d(branches, beyond)
    return [_branch_record(screened.state, branch, flow_mw) for branch in branches]


def _branch_record(state: GridState, branch: int, flow_mw: Floats) -> dict[str, Any]:
    """An overloaded branch in a result. `flow_mw[branch]` is under the attack."""
    return {
        "branch": str(state.branch[branch]),
        "from_bus": str(state.bus[state.from_bus[branch]]),
        "to_bus": str(state.bus[state.to_bus[branch]]),
        "rating_mw": float(state.rating_mw[branch]),
        "flow_before_mw": round(float(state.flow_mw[branch]), _DIGITS),
        "flow_mw": round(float(flow_mw[branch]), _DIGITS),
    }


def _hacked_segments(plan: Segmentation, attack: Attack) -> list[dict[str, Any]]:
    if attack.segments is None:
        kinds = np.flatnonzero(attack.picks)
        hacked = [(kind, name) for kind in kinds for name in plan.names[kind][: attack.picks[kind]]]
    else:
        hacked = list(compress(zip(*plan.in_order, strict=True), attack.segments))
    return [
        {
            "operator": plan.fleet.operators[plan.operator[kind]],
            "segment": name,
            "capacity_mw": float(plan.size_mw[kind]),
        }
        for kind, name in hacked
    ]
