"""The cascades that follow a study's reported attacks, and the single overloads that its plans allow."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import Any

import pandas as pd

from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.replay import at_buses
from chargeseg.algorithms.single_branch import plan_of, strongest_attack
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.grid.cascade import cascade
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.reported import PLACE, reported_attacks
from chargeseg.model.changes import is_edited
from chargeseg.model.limits import FOUND_TOLERANCE_MW

logger = logging.getLogger(__name__)

_ASSUMPTIONS = (
    "The most overloaded branch trips first, and then the most loaded of those above the trip factor. In "
    "each island the larger of load and generation is scaled down. No operator acts, and no voltage or "
    "frequency collapses. The figures depend much on the trip factor."
)
_UNCONSTRAINED = (
    "Single overloads are those of an attacker without attack.constraints, so some may be ruled out."
)
_EDITED = "Single overloads are not followed, since their search rests on the printed adversary."


def check_cascades(
    results: Mapping[str, Mapping[str, Any]],
    points_of: Callable[[str, str], OperatingPoints],
    plans: Mapping[str, tuple[ThreatModel, pd.DataFrame]],
    overload_factor: float,
    trip_factor: float,
) -> dict[str, Any]:
    """cascade/check.json. `plans` are by a result's name: what attacks the plan, and its devices.csv."""
    attacks = []
    for attack in reported_attacks(results, points_of):
        followed = cascade(attack.state, attack.added_mw, overload_factor, trip_factor)
        attacks.append(attack.place | {"attacked": bool(attack.added_mw.any())} | asdict(followed))
    singles: list[dict[str, Any]] = [
        {"result": name} | single
        for name, (threat_model, devices) in plans.items()
        if not is_edited("adversary")
        for single in _single_overloads(threat_model, devices, trip_factor)
    ]
    singles.sort(key=lambda single: -single["lost_mw"])
    is_constrained = any(threat_model.changes for threat_model, _ in plans.values())
    finding = _finding(attacks, singles, trip_factor)
    logger.info(finding)
    return {
        "finding": finding,
        "notes": [_ASSUMPTIONS] + [_EDITED if is_edited("adversary") else _UNCONSTRAINED] * is_constrained,
        "trip_factor": trip_factor,
        "overload_factor": overload_factor,
        "most_lost_mw": max((each["lost_mw"] for each in attacks + singles), default=0.0),
        "attacks": attacks,
        "single_overloads": singles,
    }


def _single_overloads(
    threat_model: ThreatModel, devices: pd.DataFrame, trip_factor: float
) -> Iterator[dict[str, Any]]:
    """For each scenario and branch within reach: its own worst attack, where that loses the most load."""
    worst: dict[tuple[str, str], dict[str, Any]] = {}
    plan = plan_of(devices, threat_model.fleet)
    for screened in threat_model.screened_points.values():
        problem = AdversaryProblem.for_bounds(screened, plan)
        for position, row in enumerate(problem.rows):
            ptdf, bound_mw, lam = problem.ptdf[position], problem.gain_mw[position], problem.lam[position]
            _, change_mw = strongest_attack(problem.screen, ptdf, bound_mw, lam)
            if ptdf @ change_mw < problem.margin_mw[position] - FOUND_TOLERANCE_MW:
                continue
            (added_mw,) = at_buses(screened.points, screened.fleet, change_mw[None])
            followed = cascade(screened.state, added_mw, threat_model.attacker.overload_factor, trip_factor)
            key = (screened.scenario, str(screened.points.branch[screened.branch[row]]))
            if key not in worst or followed.lost_mw > worst[key]["lost_mw"]:
                place = dict(zip(PLACE[1:], ("devices", *screened.point), strict=True))
                worst[key] = place | {"branch": key[1], "attacked": bool(added_mw.any())} | asdict(followed)
    yield from worst.values()


def _finding(attacks: list[dict[str, Any]], singles: list[dict[str, Any]], trip_factor: float) -> str:
    sentences = [f"Cascades at a trip factor of {trip_factor:g}, as an indicator and not a forecast."]
    for subject, found in (("reported attacks", attacks), ("single overloads that plans allow", singles)):
        if found:
            worst = max(found, key=lambda each: (each["lost_mw"], len(each["tripped"])))
            sentences.append(
                f"The worst of the {subject} ({len(found)}) loses {worst['lost_mw']:,.0f} MW of load "
                f"in {worst['scenario']} (branches tripped: {len(worst['tripped'])})."
            )
    return " ".join(sentences)
