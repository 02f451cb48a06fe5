"""The only place where a plan is called safe."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.worst_case import WorstCase, WorstCaseSearch
from chargeseg.config.solver import SolverSettings
from chargeseg.grid.frequency import indicators
from chargeseg.model.changes import refuse_edits
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation

VERDICT_FIELDS = (
    *("verdict", "safe", "overloads", "upper_bound", "proven", "proof", "no_verdict", "nearest"),
    *("max_overloads", "adversary", "scenarios", "swing_mw", "max_step_mw", "frequency"),
)
_LIMITS = {"activation", "v2g", "net_limit_mw", "overload_factor"}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]*")


@dataclass(frozen=True)
class Verdict:
    """The worst case of one plan in each scenario, and the search that found it."""

    scenarios: dict[str, WorstCase]
    max_overloads: int
    searches: dict[str, WorstCaseSearch]

    @property
    def overloads(self) -> int:
        return max(case.overloads for case in self.scenarios.values())

    @property
    def upper_bound(self) -> int:
        return max(case.upper_bound for case in self.scenarios.values())

    @property
    def swing_mw(self) -> dict[str, float] | None:
        return _largest_swing_mw(self.scenarios.values())

    @property
    def safe(self) -> bool:
        """Proven to keep to `max_overloads` and `max_step_mw`, in a study where an attack could matter."""
        return bool(self._judged(self.scenarios.values())["safe"])

    def summary(self) -> dict[str, Any]:
        near = [{"scenario": name, **case.nearest} for name, case in self.scenarios.items() if case.nearest]
        is_reached = any(not case.nearest and not case.no_verdict for case in self.scenarios.values())
        return {
            **self._judged(self.scenarios.values()),
            "nearest": None if is_reached else max(near, key=lambda each: each["margin_used"], default=None),
            **self._claim(),
            **frequency_field(self._screened, self.swing_mw),
            "scenarios": {
                name: case.summary() | self._judged([case]) | frequency_field(self._screened, case.swing_mw)
                for name, case in self.scenarios.items()
            },
        }

    def certificate(self) -> dict[str, Any] | None:
        """The content of certificate.json, if the plan is safe and needed no MILP to show it."""
        if self._judged(self.scenarios.values())["proof"] != "certificate":
            return None
        scenarios = {
            name: {
                "snapshot_count": case.snapshot_count,
                "outage_count": case.outage_count,
                "swing_mw": case.swing_mw,
                "points": self.searches[name].certified_points(),
            }
            for name, case in self.scenarios.items()
        }
        return {
            "budget": self._screened.budget,
            **self._claim(),
            "scenarios": scenarios,
            "hackable_operators": list(self._screened.fleet.operators),
            "segment_names": _unusual_names(next(iter(self.searches.values())).plan),
        }

    @property
    def _screened(self) -> ScreenedPoint:
        return next(iter(self.searches.values())).screened

    def _claim(self) -> dict[str, Any]:
        adversary = self._screened.attacker.model_dump(include=_LIMITS)
        return {
            "max_overloads": self.max_overloads,
            "max_step_mw": self._screened.max_step_mw,
            "adversary": {key: None if value == "none" else value for key, value in adversary.items()},
            "swing_mw": self.swing_mw,
        }

    def _judged(self, cases: Collection[WorstCase]) -> dict[str, Any]:
        overloads = max(case.overloads for case in cases)
        upper_bound = max(case.upper_bound for case in cases)
        reasons, proofs = [case.no_verdict for case in cases], {case.proof for case in cases}
        swing_mw, max_step_mw = _largest_swing_mw(cases), self._screened.max_step_mw
        if swing_mw and max_step_mw is not None and swing_mw["step"] > max_step_mw + TOLERANCE_MW:
            verdict = "not safe"
        elif upper_bound > self.max_overloads:
            verdict = "not safe" if overloads > self.max_overloads else "unproven"
        else:
            verdict = "no verdict" if all(reasons) else "safe"
        return {
            "verdict": verdict,
            "safe": verdict == "safe",
            "overloads": overloads,
            "upper_bound": upper_bound,
            "proven": overloads == upper_bound,
            "proof": ("certificate" if proofs == {"certificate"} else "milp") if verdict == "safe" else None,
            "no_verdict": reasons[0] if verdict == "no verdict" else None,
        }


def _unusual_names(plan: Segmentation) -> dict[str, list[str]]:
    """All segments of each operator that names one by anything but a whole number, for the checker."""
    names = defaultdict(list)
    for kind, name in zip(*plan.in_order, strict=True):
        names[plan.fleet.operators[plan.operator[kind]]].append(name)
    return {key: own for key, own in names.items() if not all(map(_WHOLE_NUMBER.fullmatch, own))}


def _largest_swing_mw(cases: Collection[WorstCase]) -> dict[str, float] | None:
    swings = [case.swing_mw for case in cases if case.swing_mw]
    return {name: max(swing[name] for swing in swings) for name in swings[0]} if swings else None


def frequency_field(screened: ScreenedPoint, swing_mw: Mapping[str, float] | None) -> dict[str, Any]:
    """The field `frequency` of a result, if the study has a frequency model."""
    model = screened.frequency
    return {"frequency": indicators(model, swing_mw["step"])} if model and swing_mw else {}


def assess(
    screened_points: Mapping[str, ScreenedPoint],
    plan: Segmentation,
    max_overloads: int = 1,
    solver: SolverSettings | None = None,
) -> Verdict:
    """Attack `plan` afresh in each point. It is safe only if a certificate or else the MILP proves it."""
    by_scenario = defaultdict(list)
    for label, screened in screened_points.items():
        if screened.max_step_mw is not None:
            refuse_edits("defence.max_step_mw", "adversary")
        by_scenario[screened.scenario or label].append(screened)
    cases, searches = {}, {}
    for scenario, own in by_scenario.items():
        searches[scenario] = search = WorstCaseSearch(own, plan, solver or SolverSettings(), max_overloads)
        search.confirm_at_most(max_overloads)
        cases[scenario] = search.result()
    return Verdict(cases, max_overloads, searches)


def unjudged(weaker: Mapping[str, Any]) -> dict[str, Any]:
    """What a verdict says about a stronger attacker: its attacks are still possible, but no bound holds."""

    def without_bound(case: Mapping[str, Any]) -> dict[str, Any]:
        verdict = "not safe" if case["verdict"] == "not safe" else "unproven"
        kept = {key: value for key, value in case.items() if key not in ("by_snapshot", "frequency")}
        unknown = dict.fromkeys(("upper_bound", "proof", "no_verdict", "nearest", "swing_mw"))
        return kept | unknown | {"verdict": verdict, "safe": False, "proven": False}

    scenarios = {name: without_bound(case) for name, case in weaker["scenarios"].items()}
    return without_bound({key: weaker.get(key) for key in VERDICT_FIELDS}) | {"scenarios": scenarios}


def operator_table(plan: Segmentation) -> list[dict[str, Any]]:
    largest_mw = np.zeros(len(plan.fleet.operators))
    np.maximum.at(largest_mw, plan.operator, plan.size_mw)
    columns = (plan.fleet.operators, plan.fleet.total_mw.tolist(), plan.counts.tolist(), largest_mw.tolist())
    keys = ("operator", "capacity_mw", "segments", "largest_segment_mw")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
