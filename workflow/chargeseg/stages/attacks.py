"""Attacking the fleet as it is, or a plan that is given."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from chargeseg.attack.exposure import Exposure, expose
from chargeseg.attack.segmentation import Fleet, Segmentation
from chargeseg.attack.worst import worst_case
from chargeseg.config.attack import Attacker
from chargeseg.config.solver import SolverSettings
from chargeseg.defence.audit import read_plan
from chargeseg.defence.verdict import Verdict, assess, operator_table
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.files import PathLike

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Contest:
    """Who attacks what, and when. `fleet_table` is fleet.csv, and `points` are by scenario."""

    fleet_table: pd.DataFrame
    points: Mapping[str, OperatingPoints]
    attacker: Attacker
    budget: int
    solver: SolverSettings

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.from_table(self.fleet_table)

    @cached_property
    def exposures(self) -> dict[str, Exposure]:
        return {
            name: expose(points.state(), self.fleet, self.attacker, points.coincidence, self.budget)
            for name, points in self.points.items()
        }

    def grown(self, growth: float) -> Self:
        """With all capacity multiplied, in the same operating points."""
        table = self.fleet_table
        return replace(self, fleet_table=table.assign(capacity_mw=growth * table["capacity_mw"]))

    def verdict(self, shares: pd.DataFrame, max_overloads: int) -> Verdict:
        return assess(self.exposures, Segmentation.from_table(self.fleet, shares), max_overloads, self.solver)


def threat(contest: Contest) -> dict[str, Any]:
    """The worst attack on the unsegmented fleet, in the contest's one scenario."""
    started = time.perf_counter()
    ((scenario, exposure),) = contest.exposures.items()
    summary = worst_case(exposure, solver=contest.solver).summary()
    return {
        "scenario": scenario,
        "budget": contest.budget,
        **summary,
        "seconds": time.perf_counter() - started,
    }


def check_plan(contest: Contest, shares: pd.DataFrame, max_overloads: int) -> dict[str, Any]:
    segments = Segmentation.from_table(contest.fleet, shares).segments
    return {
        "budget": contest.budget,
        "segments": segments,
        **contest.verdict(shares, max_overloads).summary(),
    }


def audit_plan(contest: Contest, path: PathLike, devices: pd.DataFrame, max_overloads: int) -> dict[str, Any]:
    plan, notes = read_plan(path, devices, contest.fleet)
    summary = assess(contest.exposures, plan, max_overloads, contest.solver).summary()
    for note in notes:
        logger.warning(note)
    for scenario, case in summary["scenarios"].items():
        logger.info("%s: %s; an attack with %d overloads.", scenario, case["verdict"], case["overloads"])
    sizes = {"segments": plan.segments, "operators": operator_table(plan)}
    return {"budget": contest.budget, "notes": notes, **sizes, **summary}
