"""Running a method by name, and checking what it proposes."""

import logging
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chargeseg.attack.exposure import Exposure
from chargeseg.attack.segmentation import Segmentation
from chargeseg.config.defence import DefenceSettings, parse_method
from chargeseg.config.solver import SolverSettings
from chargeseg.defence import caps
from chargeseg.defence.checkpoint import Checkpoint
from chargeseg.defence.devices.assignment import Devices
from chargeseg.defence.devices.deployable import deployable
from chargeseg.defence.fewest.search import fewest_segments
from chargeseg.defence.paper import heuristics
from chargeseg.defence.task import STOPPED, Design, Task
from chargeseg.defence.verdict import assess, operator_table
from chargeseg.errors import InputError, SolverError
from chargeseg.files import PathLike
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)


# Beyond these, a method that treats every operator and operating point alike would run for hours.
_MOST_OPERATORS = {"ccg": 2_000, "clus_seg": 2_000}
_MOST_POINTS = {"ccg": 200, "itin_thres": 1_000, "itin_clus": 1_000}


@dataclass(frozen=True)
class PlanResult:
    """`summary` is the content of summary.json. `devices` is that of devices.csv, and amounts to `dealt`."""

    plan: Segmentation
    summary: dict[str, Any]
    dealt: Segmentation
    devices: pd.DataFrame | None


def design_plan(
    method: str,
    exposures: Mapping[str, Exposure],
    settings: DefenceSettings | None = None,
    solver: SolverSettings | None = None,
    *,
    devices: pd.DataFrame | None = None,
    best: Mapping[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    code_version: str = "",
) -> PlanResult:
    """Make a plan for all of `exposures` with `method`, and attack it.

    With `devices`, they are dealt out to the segments and that plan is attacked too. `deployable` needs
    them, and starts from `best`, the summary of that method, if given. `ccg_D` and `best` keep their
    progress in the file `checkpoint`, and use it again while the inputs and `code_version` are the same.
    """
    task = Task(exposures, settings or DefenceSettings(), solver or SolverSettings())
    _check_size(method, task)
    progress = Checkpoint(checkpoint, f"{method} {code_version} {task.fingerprint()}")
    fleet_devices = None if devices is None else Devices(task, devices)
    design = _propose(method, task, progress, fleet_devices, best)
    result = judged(method, task, design, fleet_devices)
    result.summary["resumed"] = progress.resumed
    if STOPPED not in design.notes:
        progress.discard()
    return result


def judged(method: str, task: Task, design: Design, devices: Devices | None) -> PlanResult:
    """Attack a proposal, and its devices. Those are dealt out here unless the proposal has done so."""
    plan, operators = design.plan, len(task.fleet.operators)
    checked = _checked(task, plan)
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
        "operators": operator_table(plan),
        **checked,
    }
    dealt, table = plan, design.devices
    if devices is not None:
        if table is None:
            dealt, table = devices.follow(plan, design.details.get("cap_mw"))
        elif design.dealt is not None:
            dealt = design.dealt
        design.notes += devices.notes
        summary["devices"] = {
            "sites_kept_together": task.settings.keep_sites_together,
            **(checked if _same(dealt, plan) else _checked(task, dealt)),
        }
    for note in design.notes:
        logger.warning(note)
    return PlanResult(plan, summary, dealt, table)


def _check_size(method: str, task: Task) -> None:
    family = parse_method(method).family
    for most, count, things in (
        (_MOST_OPERATORS, len(task.fleet.operators), "hackable operators"),
        (_MOST_POINTS, len(task.exposures), "operating points that an attacker can overload"),
    ):
        if count > most.get(family, count):
            raise InputError(
                f"The method {method} takes at most {most[family]:,} {things}, and this study has {count:,}. "
                "Use best, deployable or rule, which have no such limit."
            )


def _checked(task: Task, plan: Segmentation) -> dict[str, Any]:
    logger.info("Attacking the plan of %d segments afresh.", plan.segments)
    verdict = assess(task.exposures, plan, task.settings.max_overloads, task.solver)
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
            from chargeseg.defence.paper.ccg import ccg  # it loads linopy, which takes a second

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
