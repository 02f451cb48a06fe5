"""The only place where a plan is called safe."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.worst_case import WorstCase, WorstCaseSearch
from chargeseg.config.solver import SolverSettings
from chargeseg.model.segmentation import Segmentation

VERDICT_FIELDS = ("verdict", "safe", "overloads", "upper_bound", "proven", "max_overloads", "scenarios")


@dataclass(frozen=True)
class Verdict:
    """The worst case of one plan in each scenario."""

    scenarios: dict[str, WorstCase]
    max_overloads: int

    @property
    def overloads(self) -> int:
        return max(case.overloads for case in self.scenarios.values())

    @property
    def upper_bound(self) -> int:
        return max(case.upper_bound for case in self.scenarios.values())

    @property
    def safe(self) -> bool:
        return self.upper_bound <= self.max_overloads

    def summary(self) -> dict[str, Any]:
        return {
            **self._judged(self.overloads, self.upper_bound),
            "max_overloads": self.max_overloads,
            "scenarios": {
                name: self._judged(case.overloads, case.upper_bound) | case.summary()
                for name, case in self.scenarios.items()
            },
        }

    def _judged(self, overloads: int, upper_bound: int) -> dict[str, Any]:
        safe = upper_bound <= self.max_overloads
        return {
            "verdict": "safe" if safe else "not safe" if overloads > self.max_overloads else "unproven",
            "safe": safe,
            "overloads": overloads,
            "upper_bound": upper_bound,
            "proven": overloads == upper_bound,
        }


def assess(
    screened_points: Mapping[str, ScreenedPoint],
    plan: Segmentation,
    max_overloads: int = 1,
    solver: SolverSettings | None = None,
) -> Verdict:
    """Attack `plan` afresh in each operating point. It is safe only if the attack MILP proves it."""
    by_scenario: dict[str, list[ScreenedPoint]] = {}
    for label, screened in screened_points.items():
        by_scenario.setdefault(screened.scenario or label, []).append(screened)
    cases = {}
    for scenario, own in by_scenario.items():
        search = WorstCaseSearch(own, plan, solver or SolverSettings())
        search.confirm_at_most(max_overloads)
        cases[scenario] = search.result()
    return Verdict(cases, max_overloads)


def unjudged(weaker: Mapping[str, Any]) -> dict[str, Any]:
    """All that follows from the verdict against a weaker attacker: its attacks stand, its bounds do not."""

    def without_bound(case: Mapping[str, Any]) -> dict[str, Any]:
        verdict = "not safe" if case["verdict"] == "not safe" else "unproven"
        kept = {key: value for key, value in case.items() if key != "by_snapshot"}
        return kept | {"verdict": verdict, "safe": False, "upper_bound": None, "proven": False}

    scenarios = {name: without_bound(case) for name, case in weaker["scenarios"].items()}
    return without_bound({key: weaker[key] for key in VERDICT_FIELDS}) | {"scenarios": scenarios}


def operator_table(plan: Segmentation) -> list[dict[str, Any]]:
    largest_mw = np.zeros(len(plan.fleet.operators))
    np.maximum.at(largest_mw, plan.operator, plan.size_mw)
    columns = (plan.fleet.operators, plan.fleet.total_mw.tolist(), plan.counts.tolist(), largest_mw.tolist())
    keys = ("operator", "capacity_mw", "segments", "largest_segment_mw")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]
