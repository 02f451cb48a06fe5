"""Making a plan: running a method as config/methods.py declares it, and attacking what it proposes."""

import logging
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.algorithms.caps import filled_in_order
from chargeseg.algorithms.context import Context, Plan, Proposal
from chargeseg.algorithms.counts import is_divisible
from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.task import STOPPED, Task
from chargeseg.algorithms.threat import against_all_operators, needs_net_limit
from chargeseg.algorithms.verdict import Verdict, assess, operator_table
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.methods import CCG, method_named
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.model.changes import is_edited, refuse_edits
from chargeseg.model.segmentation import Segmentation

__all__ = ["Context", "Plan", "design_plan", "run_method"]

logger = logging.getLogger(__name__)


def run_method(context: Context) -> Plan:
    """Make a plan, assign its devices, and attack both. Every method takes this path."""
    proposal = proposed(context)
    plan = judged(context, proposal)
    if STOPPED not in proposal.notes:
        context.checkpoint.discard()
    return plan


def design_plan(
    method: str,
    screened_points: Mapping[str, ScreenedPoint],
    settings: DefenceSettings | None = None,
    solver: SolverSettings | None = None,
    **given: Any,
) -> Plan:
    """The same for operating points outside a study. `given` are further fields of the `Context`."""
    settings, solver = settings or DefenceSettings(), solver or SolverSettings()
    if settings.max_step_mw is not None:
        screened_points = {
            k: replace(one, max_step_mw=settings.max_step_mw) for k, one in screened_points.items()
        }
    return run_method(Context(settings.method(method), screened_points, settings, solver, **given))


def proposed(context: Context) -> Proposal:
    """The method's answer, which has no verdict yet."""
    refuse_edits(f"The method {context.method.name}", *context.method.refuses_edits)
    if context.start is None:
        context.start = _start_of(context)
    _check_size(context)
    module, function = import_module(context.method.module), context.method.function.partition(":")[2]
    proposal: Proposal = getattr(module, function)(context)
    # Each bound rests on the printed adversary and cut. Only ccg_D's holds for an edited master problem.
    if is_edited("adversary") or is_edited("cut") or _ignores_master(context):
        proposal.lower_bound = 0
    return proposal


def _ignores_master(context: Context) -> bool:
    return is_edited("master") and context.method.family != CCG.family


def _start_of(context: Context) -> Plan | None:
    """The plan that the method starts from, where no earlier job has made it. It needs no verdict."""
    method = context.method
    if context.within:
        name = context.stages.study.start_of(context.scenario, context.threat_model.budget, method.name)
    else:
        name = method.start_among([])
    if name is None:
        return None
    earlier = replace(context, method=method_named(name), checkpoint_file=None)
    proposal = proposed(earlier)
    devices = pd.DataFrame() if proposal.devices is None else proposal.devices
    return Plan(_described(earlier, proposal), proposal.plan.to_table(), devices)


def _check_size(context: Context) -> None:
    method, task = context.method, context.task
    for most, count, things in (
        (method.most_operators, len(task.fleet.operators), "hackable operators"),
        (method.most_points, len(task.screened_points), "operating points that an attacker can overload"),
    ):
        if most is not None and count > most:
            raise InputError(
                f"The method {method.name} takes at most {most:,} {things}, and this study has {count:,}. "
                "Use best, deployable or rule, which have no such limit."
            )


def _described(context: Context, proposal: Proposal) -> dict[str, Any]:
    """The fields of summary.json that need no attack."""
    task, plan, divide_from_mw = context.task, proposal.plan, context.settings.divide_from_mw
    lower_bound = max(proposal.lower_bound, len(task.fleet.operators))
    return {
        "scenario": context.scenario,
        "method": context.method.name,
        "budget": task.budget,
        "segments": plan.segments,
        "added_segments": plan.added_segments,
        "lower_bound": lower_bound,
        "added_lower_bound": lower_bound - len(task.fleet.operators),
        "proven_optimal": False,
        "seconds": time.perf_counter() - task.started,
        "stopped_at_limit": STOPPED in proposal.notes,
        "resumed": context.checkpoint.resumed,
        "notes": proposal.notes,
        **proposal.details,
        **({"constraints": task.constraints.summary()} if task.constraints else {}),
        **({"divide_from_mw": divide_from_mw} if divide_from_mw else {}),
        "operators": operator_table(plan),
    }


def judged(context: Context, proposal: Proposal) -> Plan:
    """Attack a proposal, and its devices. Those are assigned here unless the method has done so."""
    method, task, plan, notes = context.method, context.task, proposal.plan, proposal.notes
    if len(too_small := np.flatnonzero((plan.counts > 1) & ~is_divisible(task))):
        raise InputError(
            f"The plan of {method.name} divides '{task.fleet.operators[too_small[0]]}', which has "
            f"{task.fleet.total_mw[too_small[0]]:g} MW and so is below defence.divide_from_mw."
        )
    if task.constraints and method.under_constraints:
        cause = "attack.constraints" if task.constraints.file else "the edited model/adversary.py"
        notes.append(f"Under {cause}, {method.under_constraints}")
    if context.settings.max_step_mw and not method.honours_max_step:
        notes.append(f"{method.name} does not aim at defence.max_step_mw, but its plan is judged by it.")
    if ignores_master := _ignores_master(context):
        notes.append(f"Only {CCG.usage} solves the edited model/master.py, so this plan may not keep to it.")
    verdict = _attacked(task, plan)
    summary = _described(context, proposal) | _summary(plan, verdict)
    if verdict.safe and plan.segments < summary["lower_bound"]:
        raise SolverError(
            f"{method.name}: a safe plan has fewer segments than the lower bound. Trust neither."
        )
    summary["proven_optimal"] = (
        verdict.safe and plan.segments == summary["lower_bound"] and not ignores_master
    )
    assigned, devices, certificate = plan, pd.DataFrame(), None
    if context.devices is not None:
        if proposal.devices is None:
            assigned, devices = context.assigner.follow(plan, proposal.details.get("cap_mw"))
        else:
            devices = proposal.devices
        notes += context.assigner.notes
        verdict = verdict if _same(assigned, plan) else _attacked(task, assigned)
        divided, certificate = context.assigner.divided_in(devices), verdict.certificate()
        summary |= {"divided_sites": len(divided), "divided_site_list": divided}
        summary["devices"] = {
            "sites_kept_together": task.settings.keep_sites_together is True,
            **_summary(assigned, verdict),
        }
    for note in notes:
        logger.warning(note)
    if context.within:
        summary |= _in_study(context, summary, assigned)
    return proposal.finish(
        Plan(summary, plan.to_table(), devices, certificate=certificate, segmentation=plan)
    )


def _in_study(context: Context, summary: Mapping[str, Any], assigned: Segmentation) -> dict[str, Any]:
    """The verdicts that need more than the hackable operators and their operating points."""
    more, task = dict[str, Any](), context.task
    if cap_mw := summary.get("cap_mw"):
        # An operator that fills its segments to the cap from north to south keeps to the cap too.
        north = context.stages.buses.set_index("bus")["y"].loc[list(task.fleet.buses)].to_numpy()
        regional = filled_in_order(task.fleet, cap_mw, np.argsort(-north, kind="stable"), is_divisible(task))
        more["regional"] = _summary(regional, _attacked(task, regional))
    more["all_operators"] = against_all_operators(context.threat_model, assigned, summary["devices"])
    # A plan that comes with a table is judged under it, so the table's summary answers this for it.
    has_limit = np.isfinite(context.threat_model.attacker.net_mw) and not context.method.has_margins
    if context.method.assigns_devices and has_limit:
        is_safe, most = summary["devices"]["safe"], context.settings.max_overloads
        more["needs_net_limit"] = needs_net_limit(context.threat_model, assigned, most) if is_safe else None
    verdicts = (summary["verdict"], summary["devices"]["verdict"], more["all_operators"]["verdict"])
    logger.info(
        "%d added segments: %s; in whole devices: %s; against all operators: %s.",
        *(summary["added_segments"], *verdicts),
    )
    return more


def _attacked(task: Task, plan: Segmentation) -> Verdict:
    logger.info("Attacking the plan of %d segments afresh.", plan.segments)
    return assess(task.screened_points, plan, task.settings.max_overloads, task.solver)


def _summary(plan: Segmentation, verdict: Verdict) -> dict[str, Any]:
    return {"segments": plan.segments, "added_segments": plan.added_segments, **verdict.summary()}


def _same(one: Segmentation, other: Segmentation) -> bool:
    """Up to the rounding in a sum of devices, which is far below the tolerance of any verdict."""
    return one.names == other.names and abs(one.sparse_shares - other.sparse_shares).max() < 1e-13
