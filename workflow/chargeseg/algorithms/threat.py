"""Attacking the fleet as it is, or a plan that is given."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from chargeseg.algorithms.audit import read_plan
from chargeseg.algorithms.certificate import Certifier
from chargeseg.algorithms.problem import AdversaryProblem, ScreenedPoint
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.solving import bounded_attack
from chargeseg.algorithms.verdict import (
    VERDICT_FIELDS,
    Verdict,
    assess,
    frequency_field,
    operator_table,
    unjudged,
)
from chargeseg.algorithms.worst_case import WorstCaseSearch
from chargeseg.config.attack import Attacker
from chargeseg.config.frequency import FrequencySettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.grid.points import OperatingPoints
from chargeseg.model.changes import Constraints
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class ThreatModel:
    """Who attacks what, and when. `fleet_table` is fleet.csv, and `points` are by scenario."""

    fleet_table: pd.DataFrame
    points: Mapping[str, OperatingPoints]
    attacker: Attacker
    budget: int
    solver: SolverSettings
    frequency: FrequencySettings | None = None
    max_step_mw: float | None = None

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet.from_table(self.fleet_table)

    @cached_property
    def screened_points(self) -> dict[str, ScreenedPoint]:
        """By label: each operating point in which something is within the attacker's reach."""
        constraints = Constraints.load(self.attacker.constraints)
        screened_points = {
            label: replace(
                point, constraints=constraints, frequency=self.frequency, max_step_mw=self.max_step_mw
            )
            for name, points in self.points.items()
            for label, point in screen_points(name, points, self.fleet, self.attacker, self.budget).items()
        }
        if constraints:
            from chargeseg.algorithms.milp import check_changes  # linopy takes a second to load

            first = next(iter(screened_points.values()))
            check_changes(AdversaryProblem.of(first, Segmentation.even(self.fleet)), self.solver)
        return screened_points

    @property
    def changes(self) -> dict[str, Any]:
        """The field `constraints` of a result, if the adversary is not the printed one."""
        constraints = next(iter(self.screened_points.values())).constraints
        return {"constraints": constraints.summary()} if constraints else {}

    @cached_property
    def everyone(self) -> Self:
        """The same, with every operator hackable."""
        table = self.fleet_table
        if "hackable" not in table or table["hackable"][table["capacity_mw"] > 0].all():
            return self
        return replace(self, fleet_table=table.assign(hackable=True))

    def grown(self, growth: float) -> Self:
        """With all capacity multiplied, in the same operating points."""
        table = self.fleet_table
        return replace(self, fleet_table=table.assign(capacity_mw=growth * table["capacity_mw"]))

    def verdict(self, shares: pd.DataFrame, max_overloads: int) -> Verdict:
        return assess(
            self.screened_points, Segmentation.from_table(self.fleet, shares), max_overloads, self.solver
        )


def threat(threat_model: ThreatModel, confirm_up_to: int) -> dict[str, Any]:
    """The worst attack on the unsegmented fleet, in the one scenario of `threat_model`."""
    started = time.perf_counter()
    (scenario,) = threat_model.points
    search = WorstCaseSearch(
        threat_model.screened_points.values(), Segmentation.even(threat_model.fleet), threat_model.solver
    )
    # With so few overloads the report may say that no plan is needed, so the bound must be confirmed.
    if search.overloads <= confirm_up_to:
        search.confirm_at_most(search.overloads)
    summary = search.result().summary()
    return {
        "scenario": scenario,
        "budget": threat_model.budget,
        **summary,
        **frequency_field(search.screened, summary["swing_mw"]),
        "furthest": search.furthest_overload(),
        **threat_model.changes,
        "seconds": time.perf_counter() - started,
    }


def against_all_operators(
    threat_model: ThreatModel, plan: Segmentation, own_verdict: Mapping[str, Any]
) -> dict[str, Any]:
    """The verdict if every operator can be hacked. Those that `plan` lacks are undivided."""
    everyone, max_overloads = threat_model.everyone, own_verdict["max_overloads"]
    count = {"operator_count": len(everyone.fleet.operators)}
    if everyone is threat_model:
        return count | {key: own_verdict[key] for key in VERDICT_FIELDS if key in own_verdict}
    try:
        screened_points = everyone.screened_points
    except InputError as error:
        # Operators in another island must not cost a study the results that it asked for.
        logger.warning("There is no verdict against all operators. %s", error)
        return count | unjudged(own_verdict) | {"note": str(error)}
    verdict = assess(
        screened_points, plan.within(everyone.fleet), max_overloads, threat_model.solver
    ).summary()
    if own_verdict["safe"] and not verdict["safe"]:
        logger.info(
            "Safe against the %d hackable operators, but %s against all %d.",
            *(len(threat_model.fleet.operators), verdict["verdict"], count["operator_count"]),
        )
    return count | verdict


def needs_net_limit(threat_model: ThreatModel, plan: Segmentation, max_overloads: int) -> bool | None:
    """Whether an attacker with no net limit overloads too many branches, or None if that stays undecided."""
    attacker = threat_model.attacker.model_copy(update={"net_limit_mw": "none"})
    unlimited = replace(threat_model, attacker=attacker)
    deadline, is_decided = Deadline(threat_model.solver.time_limit_s), True
    certifier = Certifier(max_overloads + 1)
    for screened in unlimited.screened_points.values():
        quick = AdversaryProblem.for_bounds(screened, plan, roughly=True)
        is_decided &= not (max_overloads and quick.may_saturate)
        if screened.is_edited or not certifier.proves(quick):
            problem = AdversaryProblem.of(screened, plan)
            attack, bound = bounded_attack(problem, threat_model.solver, deadline, goal=max_overloads + 1)
            if len(attack.rows) > max_overloads:
                return True
            is_decided &= bound <= max_overloads
    return False if is_decided else None


def check_plan(threat_model: ThreatModel, shares: pd.DataFrame, max_overloads: int) -> dict[str, Any]:
    plan = Segmentation.from_table(threat_model.fleet, shares)
    return _attacked(threat_model, plan, plan, max_overloads)[0]


class Audit(NamedTuple):
    """The `certificate` is for `table`: the plan as it was read, which goes into the file `table_name`."""

    summary: dict[str, Any]
    certificate: dict[str, Any] | None
    table: pd.DataFrame
    table_name: str


def audited(threat_model: ThreatModel, path: PathLike, devices: pd.DataFrame, max_overloads: int) -> Audit:
    plan, notes, shares, assigned = read_plan(path, devices, threat_model.fleet)
    for note in notes:
        logger.warning(note)
    everyone = threat_model.everyone.fleet
    listed = everyone.only(np.sort(pd.Index(everyone.operators).get_indexer(shares["operator"].unique())))
    summary, verdict = _attacked(threat_model, plan, Segmentation.from_table(listed, shares), max_overloads)
    for scenario, case in summary["scenarios"].items():
        logger.info("%s: %s; an attack with %d overloads.", scenario, case["verdict"], case["overloads"])
    given = (plan.to_table(), "shares.csv") if assigned is None else (assigned, "devices.csv")
    return Audit(
        {"notes": notes, "operators": operator_table(plan), **summary}, verdict.certificate(), *given
    )


def _attacked(
    threat_model: ThreatModel, plan: Segmentation, widest: Segmentation, max_overloads: int
) -> tuple[dict[str, Any], Verdict]:
    """`widest` is `plan` with whatever is known of how the other operators are divided."""
    verdict = assess(threat_model.screened_points, plan, max_overloads, threat_model.solver)
    own = verdict.summary()
    summary = {
        "budget": threat_model.budget,
        "segments": plan.segments,
        "added_segments": plan.added_segments,
        **own,
        **threat_model.changes,
        "all_operators": against_all_operators(threat_model, widest, own),
    }
    return summary, verdict
