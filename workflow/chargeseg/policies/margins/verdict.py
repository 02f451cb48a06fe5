"""The verdict on a plan's devices under a table of line limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess, unjudged
from chargeseg.errors import SolverError
from chargeseg.grid.frequency import indicators
from chargeseg.model.fleet import Fleet
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.margins.pricing import Settled


def table_verdict(
    threat_model: ThreatModel, exposure: Exposure, settled: Settled, is_usable: bool
) -> dict[str, Any]:
    """The bound behind each limit is the proof. A fresh attack on each dispatch under the table checks that.

    `exposure` is the plan's, in the table's envelope. A table that is not usable proves nothing.
    """
    envelope, plan = settled.envelope, exposure.plan
    net_mw = None if np.isinf(envelope.net_mw) else envelope.net_mw
    changes = {"net_limit_mw": "none" if net_mw is None else net_mw, "constraints": None}
    attacker = threat_model.attacker.model_copy(update=changes)
    # Under a standing rule a larger fleet has more segments, and not larger ones.
    kept = {
        name: replace(each.points, growth=1 if envelope.any_fleet else each.points.growth)
        for name, each in settled.priced.items()
        if len(each.points.snapshot)
    }
    under_table = replace(threat_model, points=kept, attacker=attacker)
    attacked = _attacked(under_table, plan)
    if attacked["overloads"] and is_usable:
        raise SolverError("An attack overloads a branch that keeps to its limit. Trust neither.")
    no_verdict = attacked.get("no_verdict") if len(settled.table.rows) else "no_rated_branch"
    if attacked["overloads"] or _steps_too_far(exposure, threat_model):
        word = "not safe"
    else:
        word = "unproven" if not is_usable else "no verdict" if no_verdict else "safe"
    judged = {
        "verdict": word,
        "safe": word == "safe",
        "overloads": attacked["overloads"],
        "upper_bound": 0 if is_usable else None,
        "proven": is_usable,
        "proof": "certificate" if word == "safe" else None,
        "no_verdict": no_verdict if word == "no verdict" else None,
    }
    adversary = attacker.model_dump(include={"activation", "v2g", "overload_factor"})
    own = judged | {
        "nearest": attacked.get("nearest"),
        "max_overloads": 0,
        "max_step_mw": threat_model.max_step_mw,
        "adversary": adversary | {"net_limit_mw": net_mw},
        "swing_mw": exposure.swing_mw,
        "scenarios": {
            name: attacked["scenarios"].get(name, {})
            | judged
            | {"snapshot_count": len(points.snapshot), "outage_count": len(envelope.grid.outages)}
            for name, points in threat_model.points.items()
        },
    }
    if threat_model.frequency:
        own["frequency"] = indicators(threat_model.frequency, exposure.swing_mw["step"])
    if net_mw is not None:
        unlimited = exposure.within(replace(envelope, net_mw=np.inf))
        own["needs_net_limit"] = exposure.is_net_limited and not unlimited.allows(settled.table)
    return own | {"all_operators": _against_all(under_table, plan, own, settled)}


def _steps_too_far(exposure: Exposure, threat_model: ThreatModel) -> bool:
    return exposure.swing_mw["step"] > (threat_model.max_step_mw or np.inf) + TOLERANCE_MW


def _against_all(
    under_table: ThreatModel, plan: Segmentation, own: dict[str, Any], settled: Settled
) -> dict[str, Any]:
    """The verdict against every operator. To cover every dispatch, the limits are found anew for them."""
    everyone = under_table.everyone
    if everyone is not under_table and not under_table.points:
        return {"operator_count": len(everyone.fleet.operators), **unjudged(own)}
    verdict = against_all_operators(under_table, plan, own)
    if everyone is under_table or not verdict["safe"]:
        return verdict
    exposure = Exposure.of(settled.envelope, plan.within(everyone.fleet), under_table.budget)
    holds = own["safe"] and not _steps_too_far(exposure, under_table) and exposure.allows(settled.table)
    return verdict if holds else verdict | unjudged(verdict)


def _attacked(threat_model: ThreatModel, plan: Segmentation) -> Mapping[str, Any]:
    """Each segment stands as an operator of its own, so that screening starts from the plan."""
    if not threat_model.points:
        return {"overloads": 0, "scenarios": {}}
    segments_mw = plan.sparse_mw[np.repeat(np.arange(len(plan.copies)), plan.copies)]
    fleet = Fleet(list(map(str, range(plan.segments))), plan.fleet.buses, segments_mw, plan.fleet.fleets)
    screened_points: dict[str, ScreenedPoint] = {}
    for name, points in threat_model.points.items():
        screened_points |= screen_points(name, points, fleet, threat_model.attacker, threat_model.budget)
    return assess(screened_points, Segmentation.even(fleet), 0, threat_model.solver).summary()
