"""The worst attack on a segmentation, over all the operating points of a scenario."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import AdversaryProblem, Attack, ScreenedPoint
from chargeseg.algorithms.replay import AGREEMENT_MW, replay
from chargeseg.algorithms.solving import bounded_attack, second_opinion, worst_attack
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorstCase:
    """The attack given here causes `overloads`, and none causes more than `upper_bound`."""

    overloads: int
    upper_bound: int
    snapshot: str
    outage: str | None
    hacked: list[dict[str, Any]]
    load_change_mw: dict[str, float]
    branches: list[dict[str, Any]]
    operating_points: int
    uncovered_outages: list[str]
    by_snapshot: dict[str, list[Any]] | None
    seconds: float

    @property
    def proven(self) -> bool:
        return self.overloads == self.upper_bound

    def summary(self) -> dict[str, Any]:
        summary = {"overloads": self.overloads, "upper_bound": self.upper_bound, "proven": self.proven}
        summary |= {field.name: getattr(self, field.name) for field in fields(self)}
        if self.by_snapshot is None:
            del summary["by_snapshot"]
        return summary


def worst_case(
    screened: ScreenedPoint, plan: Segmentation | None = None, solver: SolverSettings | None = None
) -> WorstCase:
    """In one operating point, on `plan` or on the unsegmented fleet."""
    return WorstCaseSearch(
        [screened], plan or Segmentation.even(screened.fleet), solver or SolverSettings()
    ).result()


class WorstCaseSearch:
    """Attacks `plan` in the exposures of one scenario, and finds each hour's worst case over its outages.

    `attack` is the worst of all, and happens in `screened`.
    """

    def __init__(
        self, screened_points: Iterable[ScreenedPoint], plan: Segmentation, solver: SolverSettings
    ) -> None:
        self._started, self._plan, self._solver = time.perf_counter(), plan, solver
        self._screened_points = list(screened_points)
        self.screened = self._screened_points[0]
        self.attack = AdversaryProblem.of(self.screened, plan).no_attack()
        self._overloads = np.zeros(len(self.screened.points.snapshot), dtype=int)
        self._bounds = {screened: len(screened.branch) for screened in self._screened_points}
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
        """Let the bound stay at `tolerated` or below only where the MILP agrees."""
        for screened in self._screened_points:
            if self.overloads > tolerated:
                return
            if len(screened.branch) > tolerated:
                attack, bound = second_opinion(
                    AdversaryProblem.of(screened, self._plan), self._solver, tolerated + 1
                )
                self._keep(screened, attack)
                self._bounds[screened] = min(bound, self._bounds[screened]) if bound <= tolerated else bound

    def result(self) -> WorstCase:
        """The worst attack, replayed through a power flow and put in the user's terms."""
        screened, points = self.screened, self.screened.points
        branches = _overloaded_branches(screened, self._plan, self.attack, self._bounds[screened])
        overloads = self._overloads.copy()
        overloads[screened.hour] = len(branches)
        bounds = overloads.copy()
        np.maximum.at(bounds, [each.hour for each in self._bounds], list(self._bounds.values()))
        by_snapshot = {"snapshot": points.snapshot, "overloads": overloads, "upper_bound": bounds}
        changes: dict[str, float] = defaultdict(float)
        for bus, change in zip(self._plan.fleet.buses, self.attack.load_change_mw.tolist(), strict=True):
            changes[bus] += change
        case = WorstCase(
            overloads=len(branches),
            upper_bound=int(bounds.max()),
            snapshot=screened.point.snapshot,
            outage=screened.point.outage,
            hacked=_hacked_segments(self._plan, self.attack),
            load_change_mw={bus: change for bus, change in changes.items() if change},
            branches=branches,
            operating_points=len(points.snapshot) * (1 + len(points.outages)),
            uncovered_outages=points.branch[points.uncovered_outages].tolist(),
            by_snapshot={k: v.tolist() for k, v in by_snapshot.items()} if len(overloads) > 1 else None,
            seconds=time.perf_counter() - self._started,
        )
        if not case.proven:
            logger.warning(
                "Unproven: the solver stopped with the worst case between %d and %d overloads. "
                "See solver.time_limit_s.",
                case.overloads,
                case.upper_bound,
            )
        return case

    def _attack_point(self, screened: ScreenedPoint) -> None:
        problem, deadline = AdversaryProblem.of(screened, self._plan), Deadline(self._solver.time_limit_s)
        if to_beat := int(self._overloads[screened.hour]):
            attack, self._bounds[screened] = bounded_attack(problem, self._solver, deadline, goal=to_beat + 1)
            self._keep(screened, attack)
            if len(attack.rows) <= to_beat:
                return
        attack, self._bounds[screened] = worst_attack(problem, self._solver, deadline)
        self._keep(screened, attack)

    def _keep(self, screened: ScreenedPoint, attack: Attack) -> None:
        self._overloads[screened.hour] = max(self._overloads[screened.hour], len(attack.rows))
        if len(attack.rows) > self.overloads:
            self.screened, self.attack = screened, attack


def _overloaded_branches(
    screened: ScreenedPoint, plan: Segmentation, attack: Attack, upper_bound: int
) -> list[dict[str, Any]]:
    state, flow_mw = screened.state, replay(screened, plan, attack)
    beyond = np.flatnonzero(np.abs(flow_mw) - screened.threshold_mw > AGREEMENT_MW)
    if len(beyond) > upper_bound:
        raise SolverError("A power flow shows more overloads than the solver's bound allows. Trust neither.")
    return [
        {
            "branch": str(state.branch[branch]),
            "from_bus": str(state.bus[state.from_bus[branch]]),
            "to_bus": str(state.bus[state.to_bus[branch]]),
            "rating_mw": float(state.rating_mw[branch]),
            "flow_before_mw": float(state.flow_mw[branch]),
            "flow_mw": float(flow_mw[branch]),
        }
        for branch in np.union1d(screened.branch[attack.rows], beyond)
    ]


def _hacked_segments(plan: Segmentation, attack: Attack) -> list[dict[str, Any]]:
    return [
        {
            "operator": plan.fleet.operators[plan.operator[kind]],
            "segment": name,
            "capacity_mw": float(plan.size_mw[kind]),
        }
        for kind in np.flatnonzero(attack.picks)
        for name in plan.names[kind][: attack.picks[kind]]
    ]
