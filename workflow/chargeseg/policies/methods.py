"""Making a plan: running a method by name, and attacking what it proposes."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.algorithms import caps, heuristics
from chargeseg.algorithms.assignment import Devices
from chargeseg.algorithms.best.search import fewest_segments
from chargeseg.algorithms.counts import is_divisible
from chargeseg.algorithms.deployable import deployable
from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.task import STOPPED, Checkpoint, Design, Task
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import Verdict, assess, operator_table
from chargeseg.config.defence import DefenceSettings, parse_method
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.files import PathLike
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)


# Beyond these, a method that treats every operator and operating point alike would run for hours.
_MOST_OPERATORS = {"ccg": 2_000, "clus_seg": 2_000}
_MOST_POINTS = {"ccg": 200, "itin_thres": 1_000, "itin_clus": 1_000}
_UNDER_CONSTRAINTS = {
    "best": "Facts 1 to 6 do not hold, so the lower bound is switched off. Only attacks guide the search.",
    "best_cap": "a lower cap need not be safer, so a larger cap than this one is not ruled out.",
    "deployable": "the lower bound, and the proof that no defence exists, are switched off.",
}


@dataclass(frozen=True)
class PlanResult:
    """`summary` is the content of summary.json. `devices` is that of devices.csv, and amounts to `dealt`."""

    plan: Segmentation
    summary: dict[str, Any]
    dealt: Segmentation
    devices: pd.DataFrame | None
    certificate: dict[str, Any] | None = None


def design_plan(
    method: str,
    screened_points: Mapping[str, ScreenedPoint],
    settings: DefenceSettings | None = None,
    solver: SolverSettings | None = None,
    *,
    devices: pd.DataFrame | None = None,
    best: Mapping[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    code_version: str = "",
) -> PlanResult:
    """Make a plan for all of `screened_points` with `method`, and attack it.

    With `devices`, they are assigned to the segments and that plan is attacked too. `deployable` needs
    them, and starts from `best`, the summary of that method, if given. `ccg_D` and `best` keep their
    progress in the file `checkpoint`, and use it again while the inputs and `code_version` are the same.
    """
    task = Task(screened_points, settings or DefenceSettings(), solver or SolverSettings())
    task.settings.check_method(method)
    _check_size(method, task)
    progress = Checkpoint(
        checkpoint, f"{method} {code_version} {task.settings.divide_from_mw} {task.fingerprint()}"
    )
    fleet_devices = None if devices is None else Devices(task, devices)
    design = _propose(method, task, progress, fleet_devices, best)
    result = judged(method, task, design, fleet_devices)
    result.summary["resumed"] = progress.resumed
    if STOPPED not in design.notes:
        progress.discard()
    return result


def judged(method: str, task: Task, design: Design, devices: Devices | None) -> PlanResult:
    """Attack a proposal, and its devices. Those are assigned here unless the proposal has done so."""
    plan, operators = design.plan, len(task.fleet.operators)
    if (plan.counts > 1)[~is_divisible(task)].any():
        raise InputError(f"The plan of {method} divides an operator below defence.divide_from_mw.")
    if task.constraints and (note := _UNDER_CONSTRAINTS.get(method)):
        design.notes.append(f"Under attack.constraints, {note}")
    verdict = _attacked(task, plan)
    checked = _summary(plan, verdict)
    lower_bound = max(design.lower_bound, operators)
    if checked["safe"] and plan.segments < lower_bound:
        raise SolverError(f"{method}: a safe plan has fewer segments than the lower bound. Trust neither.")
    summary = {
        "method": method,
        "budget": task.budget,
        "segments": plan.segments,
        "added_segments": plan.added_segments,
        "lower_bound": lower_bound,
        "added_lower_bound": lower_bound - operators,
        "proven_optimal": checked["safe"] and plan.segments == lower_bound,
        "seconds": time.perf_counter() - task.started,
        "stopped_at_limit": STOPPED in design.notes,
        "resumed": False,
        "notes": design.notes,
        **design.details,
        **({"constraints": task.constraints.summary()} if task.constraints else {}),
        **({"divide_from_mw": task.settings.divide_from_mw} if task.settings.divide_from_mw else {}),
        "operators": operator_table(plan),
        **checked,
    }
    dealt, table, certificate = plan, design.devices, None
    if devices is not None:
        if table is None:
            dealt, table = devices.follow(plan, design.details.get("cap_mw"))
        elif design.dealt is not None:
            dealt = design.dealt
        design.notes += devices.notes
        verdict = verdict if _same(dealt, plan) else _attacked(task, dealt)
        divided, certificate = devices.divided_in(table), verdict.certificate()
        summary |= {"divided_sites": len(divided), "divided_site_list": divided}
        summary["devices"] = {
            "sites_kept_together": task.settings.keep_sites_together is True,
            **_summary(dealt, verdict),
        }
    for note in design.notes:
        logger.warning(note)
    return PlanResult(plan, summary, dealt, table, certificate)


def _check_size(method: str, task: Task) -> None:
    family = parse_method(method).family
    for most, count, things in (
        (_MOST_OPERATORS, len(task.fleet.operators), "hackable operators"),
        (_MOST_POINTS, len(task.screened_points), "operating points that an attacker can overload"),
    ):
        if count > most.get(family, count):
            raise InputError(
                f"The method {method} takes at most {most[family]:,} {things}, and this study has {count:,}. "
                "Use best, deployable or rule, which have no such limit."
            )


def _attacked(task: Task, plan: Segmentation) -> Verdict:
    logger.info("Attacking the plan of %d segments afresh.", plan.segments)
    return assess(task.screened_points, plan, task.settings.max_overloads, task.solver)


def _summary(plan: Segmentation, verdict: Verdict) -> dict[str, Any]:
    return {"segments": plan.segments, "added_segments": plan.added_segments, **verdict.summary()}


def _same(one: Segmentation, other: Segmentation) -> bool:
    return one.names == other.names and (one.sparse_shares != other.sparse_shares).nnz == 0


def _propose(
    method: str, task: Task, progress: Checkpoint, devices: Devices | None, best: Mapping[str, Any] | None
) -> Design:
    family, parameter = parse_method(method)
    match family:
        case "unsegmented":
            return Design(Segmentation.even(task.fleet))
        case "uni_thres":
            return caps.uniform_threshold(task, parameter)
        case "best_cap":
            return caps.best_cap(task)
        case "clus_seg":
            return heuristics.clustered(task, int(parameter))
        case "itin_thres":
            return heuristics.iterative_even(task, int(parameter))
        case "itin_clus":
            return heuristics.iterative_clustered(task, int(parameter))
        case "ccg":
            from chargeseg.algorithms.ccg import ccg  # it loads linopy, which takes a second

            return ccg(task, int(parameter), progress)
        case "best":
            return fewest_segments(task, progress)
    if devices is None:
        raise InputError("The method 'deployable' needs the table of devices.")
    if best is None:
        start = _propose("best", task, progress, None, None)
        task.deadline = Deadline(task.settings.time_limit_s)  # as in the workflow, where these are two jobs
        sizes = {"segments": start.plan.segments, "lower_bound": start.lower_bound}
        best = {**sizes, **start.details, "operators": operator_table(start.plan)}
        best["stopped_at_limit"] = STOPPED in start.notes
    return deployable(task, devices, best)


@dataclass(frozen=True)
class Plan:
    """`.summary`, `.shares`, `.devices` and `.certificate` are like the files in a plan's folder."""

    summary: dict[str, Any]
    shares: pd.DataFrame
    devices: pd.DataFrame
    certificate: dict[str, Any] | None = field(default=None, kw_only=True)


def make_plan(
    threat_model: ThreatModel,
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
    """Make a plan, assign its devices, and attack both. `design_plan` explains the keywords."""
    result = design_plan(
        method,
        threat_model.screened_points,
        settings,
        threat_model.solver,
        devices=devices,
        best=best,
        checkpoint=checkpoint,
        code_version=code_version,
    )
    if cap_mw := result.summary.get("cap_mw"):
        result.summary["regional"] = _by_region(threat_model, cap_mw, buses, settings)
    return _completed(threat_model, scenario, result)


def finished_plan(
    threat_model: ThreatModel, scenario: str, method: str, task: Task, design: Design, devices: pd.DataFrame
) -> Plan:
    """With all its verdicts, from the proposal of a method that has a stage of its own."""
    return _completed(threat_model, scenario, judged(method, task, design, Devices(task, devices)))


def _by_region(
    threat_model: ThreatModel, cap_mw: float, buses: pd.DataFrame, settings: DefenceSettings
) -> dict[str, Any]:
    """The verdict if each operator fills its segments to the cap from north to south."""
    north = buses.set_index("bus")["y"].loc[list(threat_model.fleet.buses)].to_numpy()
    divisible = is_divisible(Task(threat_model.screened_points, settings, threat_model.solver))
    plan = caps.filled_in_order(threat_model.fleet, cap_mw, np.argsort(-north, kind="stable"), divisible)
    return _summary(
        plan, assess(threat_model.screened_points, plan, settings.max_overloads, threat_model.solver)
    )


def _completed(threat_model: ThreatModel, scenario: str, result: PlanResult) -> Plan:
    assert result.devices is not None
    summary = {"scenario": scenario, **result.summary}
    summary["all_operators"] = against_all_operators(threat_model, result.dealt, summary["devices"])
    verdicts = (summary["verdict"], summary["devices"]["verdict"], summary["all_operators"]["verdict"])
    logger.info(
        "%d added segments: %s; in whole devices: %s; against all operators: %s.",
        *(summary["added_segments"], *verdicts),
    )
    return Plan(summary, result.plan.to_table(), result.devices, certificate=result.certificate)
