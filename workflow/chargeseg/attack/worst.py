"""The worst attack on a segmentation, over all the operating points of a scenario."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from chargeseg.attack.exposure import Attack, Exposure, Problem
from chargeseg.attack.replay import AGREEMENT_MW, replay
from chargeseg.attack.segmentation import Segmentation
from chargeseg.attack.solving import bounded_attack, second_opinion, worst_attack
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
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
    exposure: Exposure, plan: Segmentation | None = None, solver: SolverSettings | None = None
) -> WorstCase:
    """In one operating point, on `plan` or on the unsegmented fleet."""
    return Siege([exposure], plan or Segmentation.even(exposure.fleet), solver or SolverSettings()).result()


class Siege:
    """Attacks `plan` in the exposures of one scenario, and finds each hour's worst case over its outages.

    `attack` is the worst of all, and happens in `exposure`.
    """

    def __init__(self, exposures: Iterable[Exposure], plan: Segmentation, solver: SolverSettings) -> None:
        self._started, self._plan, self._solver = time.perf_counter(), plan, solver
        self._exposures = list(exposures)
        self.exposure = self._exposures[0]
        self.attack = Problem.of(self.exposure, plan).no_attack()
        self._overloads = np.zeros(len(self.exposure.points.snapshot), dtype=int)
        self._bounds = {exposure: len(exposure.branch) for exposure in self._exposures}
        # The most promising first, so that the others need only be shown to be no worse.
        for exposure in sorted(self._exposures, key=lambda exposure: -len(exposure.branch)):
            if self._bounds[exposure] > self._overloads[exposure.hour]:
                self._strike(exposure)

    @property
    def overloads(self) -> int:
        return len(self.attack.rows)

    @property
    def upper_bound(self) -> int:
        return max(self._bounds.values())

    def confirm_at_most(self, tolerated: int) -> None:
        """Let the bound stay at `tolerated` or below only where the MILP agrees."""
        for exposure in self._exposures:
            if self.overloads > tolerated:
                return
            if len(exposure.branch) > tolerated:
                attack, bound = second_opinion(Problem.of(exposure, self._plan), self._solver, tolerated + 1)
                self._keep(exposure, attack)
                self._bounds[exposure] = min(bound, self._bounds[exposure]) if bound <= tolerated else bound

    def result(self) -> WorstCase:
        """The worst attack, replayed through a power flow and put in the user's terms."""
        exposure, points = self.exposure, self.exposure.points
        branches = _overloaded_branches(exposure, self._plan, self.attack, self._bounds[exposure])
        overloads = self._overloads.copy()
        overloads[exposure.hour] = len(branches)
        bounds = overloads.copy()
        np.maximum.at(bounds, [each.hour for each in self._bounds], list(self._bounds.values()))
        by_snapshot = {"snapshot": points.snapshot, "overloads": overloads, "upper_bound": bounds}
        changes = zip(self._plan.fleet.buses, self.attack.load_change_mw.tolist(), strict=True)
        case = WorstCase(
            overloads=len(branches),
            upper_bound=int(bounds.max()),
            snapshot=exposure.point.snapshot,
            outage=exposure.point.outage,
            hacked=_hacked_segments(self._plan, self.attack),
            load_change_mw={bus: change for bus, change in changes if change},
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

    def _strike(self, exposure: Exposure) -> None:
        problem, deadline = Problem.of(exposure, self._plan), Deadline(self._solver.time_limit_s)
        if to_beat := int(self._overloads[exposure.hour]):
            attack, self._bounds[exposure] = bounded_attack(problem, self._solver, deadline, goal=to_beat + 1)
            self._keep(exposure, attack)
            if len(attack.rows) <= to_beat:
                return
        attack, self._bounds[exposure] = worst_attack(problem, self._solver, deadline)
        self._keep(exposure, attack)

    def _keep(self, exposure: Exposure, attack: Attack) -> None:
        self._overloads[exposure.hour] = max(self._overloads[exposure.hour], len(attack.rows))
        if len(attack.rows) > self.overloads:
            self.exposure, self.attack = exposure, attack


def _overloaded_branches(
    exposure: Exposure, plan: Segmentation, attack: Attack, upper_bound: int
) -> list[dict[str, Any]]:
    state, flow_mw = exposure.state, replay(exposure, plan, attack)
    beyond = np.flatnonzero(np.abs(flow_mw) - exposure.threshold_mw > AGREEMENT_MW)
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
        for branch in np.union1d(exposure.branch[attack.rows], beyond)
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
