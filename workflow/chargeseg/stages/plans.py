"""Making a plan."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.config.defence import DefenceSettings
from chargeseg.defence.caps import filled_in_order
from chargeseg.defence.devices.assignment import Devices
from chargeseg.defence.methods import PlanResult, design_plan, judged
from chargeseg.defence.task import Design, Task
from chargeseg.defence.verdict import assess
from chargeseg.files import PathLike
from chargeseg.stages.attacks import Contest, against_all_operators

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """What the workflow writes to summary.json, shares.csv and devices.csv."""

    summary: dict[str, Any]
    shares: pd.DataFrame
    devices: pd.DataFrame


def make_plan(
    contest: Contest,
    scenario: str,
    method: str,
    settings: DefenceSettings,
    devices: pd.DataFrame,
    buses: pd.DataFrame,
    *,
    best: Mapping[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    code_version: str = "",
) -> Plan:
    """Make a plan, deal out its devices, and attack both. `design_plan` explains the keywords."""
    result = design_plan(
        method,
        contest.exposures,
        settings,
        contest.solver,
        devices=devices,
        best=best,
        checkpoint=checkpoint,
        code_version=code_version,
    )
    if cap_mw := result.summary.get("cap_mw"):
        result.summary["regional"] = _by_region(contest, cap_mw, buses, settings.max_overloads)
    return _completed(contest, scenario, result)


def finished_plan(
    contest: Contest, scenario: str, method: str, task: Task, design: Design, devices: pd.DataFrame
) -> Plan:
    """With all its verdicts, from the proposal of a method that has a stage of its own."""
    return _completed(contest, scenario, judged(method, task, design, Devices(task, devices)))


def _by_region(contest: Contest, cap_mw: float, buses: pd.DataFrame, max_overloads: int) -> dict[str, Any]:
    """The verdict if each operator fills its segments to the cap from north to south."""
    north = buses.set_index("bus")["y"].loc[list(contest.fleet.buses)].to_numpy()
    plan = filled_in_order(contest.fleet, cap_mw, np.argsort(-north, kind="stable"))
    verdict = assess(contest.exposures, plan, max_overloads, contest.solver)
    return {"segments": plan.segments, "added_segments": plan.added_segments, **verdict.summary()}


def _completed(contest: Contest, scenario: str, result: PlanResult) -> Plan:
    assert result.devices is not None
    summary = {"scenario": scenario, **result.summary}
    summary["all_operators"] = against_all_operators(contest, result.dealt, summary["devices"])
    verdicts = (summary["verdict"], summary["devices"]["verdict"], summary["all_operators"]["verdict"])
    logger.info(
        "%d added segments: %s; in whole devices: %s; against all operators: %s.",
        *(summary["added_segments"], *verdicts),
    )
    return Plan(summary, result.plan.to_table(), result.devices)
