"""The only place where a plan is called safe."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chargeseg.attack.exposure import Exposure, Problem
from chargeseg.attack.segmentation import Segmentation
from chargeseg.attack.worst import WorstCase, describe, worst_case
from chargeseg.config.solver import SolverSettings
from chargeseg.solver import Deadline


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
    exposures: Mapping[str, Exposure],
    plan: Segmentation,
    max_overloads: int = 1,
    solver: SolverSettings | None = None,
) -> Verdict:
    """Attack `plan` afresh in each scenario. It is safe only if the attack MILP proves it."""
    settings = solver or SolverSettings()
    cases = {
        name: _confirmed(exposure, plan, max_overloads, settings) for name, exposure in exposures.items()
    }
    return Verdict(cases, max_overloads)


def operator_table(plan: Segmentation) -> list[dict[str, Any]]:
    largest_mw = np.zeros(len(plan.fleet.operators))
    np.maximum.at(largest_mw, plan.operator, plan.capacity_mw.sum(axis=1))
    columns = (plan.fleet.operators, plan.fleet.total_mw.tolist(), plan.counts.tolist(), largest_mw.tolist())
    keys = ("operator", "capacity_mw", "segments", "largest_segment_mw")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def _confirmed(
    exposure: Exposure, plan: Segmentation, max_overloads: int, solver: SolverSettings
) -> WorstCase:
    started = time.perf_counter()
    case = worst_case(exposure, plan, solver)
    if case.overloads > max_overloads:
        return case
    from chargeseg.attack.milp import reach_by_milp

    # The MILP gets none of the search's conflicts, so that one fault cannot mislead both.
    deadline = Deadline(solver.time_limit_s)
    attack, bound = reach_by_milp(Problem.of(exposure, plan), max_overloads + 1, solver, deadline)
    if len(attack.rows) > max_overloads:
        return describe(exposure, plan, attack, bound, started)
    upper_bound = min(bound, case.upper_bound) if bound <= max_overloads else bound
    return replace(case, upper_bound=max(upper_bound, case.overloads))
