"""Two sweeps for a regulator: from what size operators must be divided, and who may not share a backend."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.caps import attack_by_small_operators
from chargeseg.algorithms.certificate import tightest_multipliers
from chargeseg.algorithms.counts import is_divisible
from chargeseg.algorithms.problem import AdversaryProblem, ScreenedPoint, step_weights
from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.task import STOPPED, Task, UndecidedError
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.algorithms.ties import falling_order
from chargeseg.algorithms.verdict import assess
from chargeseg.algorithms.working_set import most_exposed
from chargeseg.algorithms.worst_case import worst_case
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.methods import DEPLOYABLE
from chargeseg.errors import InputError
from chargeseg.model.bound import largest_sum_mw
from chargeseg.model.changes import refuse_edits
from chargeseg.model.fleet import Fleet, Ints
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import Context, judged, proposed

_MOST_GROUPS = 10
# Up to so many groups of one size, each is tried.
_FEW_GROUPS = 60
_POINTS_FOR_GUESSES = 30
_SETS_PER_POINT = 30


def threshold_point(
    threat_model: ThreatModel, settings: DefenceSettings, devices: pd.DataFrame, threshold_mw: float
) -> dict[str, Any]:
    """Whether a safe plan of whole devices divides only operators of at least `threshold_mw`.

    `exists` is true with a plan that is proven safe, false with a proof that there is none, or else None.
    """
    refuse_edits("sweeps.thresholds_mw", "adversary")
    settings = settings.model_copy(update={"divide_from_mw": threshold_mw})
    points, solver = threat_model.screened_points, threat_model.solver
    context = Context(settings.method(DEPLOYABLE.family), points, settings, solver, devices)
    task, proposal = context.task, proposed(context)
    # Where no defence exists, a verdict on the plan that is left would take long and say nothing.
    exists: bool | None = False
    summary = dict[str, Any]()
    if proposal.details["defence_exists"] is not False:
        summary = judged(context, proposal).summary
        exists = summary["safe"] or None
    attack, divisible = None, is_divisible(task)
    if exists is False and (violation := attack_by_small_operators(task)):
        small = Segmentation.even(task.fleet.only(np.flatnonzero(~divisible)))
        attack = _evidence(task, task.screened_points[violation.label], small)
    divided = [row for row in summary.get("operators", ()) if exists and row["segments"] > 1]
    return {
        "threshold_mw": threshold_mw,
        "budget": task.budget,
        "divisible_operators": int(divisible.sum()),
        "exists": exists,
        **{
            key: summary[key] if exists else None
            for key in ("added_segments", "added_lower_bound", "divided_sites")
        },
        "divided": [{key: row[key] for key in ("operator", "capacity_mw", "segments")} for row in divided],
        "attack": attack,
        "notes": proposal.notes,
    }


def _evidence(task: Task, screened: ScreenedPoint, plan: Segmentation) -> dict[str, Any]:
    """The worst attack in one operating point, replayed through a power flow."""
    case = worst_case(replace(screened, fleet=plan.fleet), plan, task.solver)
    return {"scenario": screened.scenario, **case.summary()}


def shared_backends(
    threat_model: ThreatModel, plan_devices: pd.DataFrame, max_overloads: int, largest_group: int
) -> dict[str, Any]:
    """Groups of undivided operators that would break a plan if one break-in took all of a group.

    Each group comes with its attack. They are examples, and name no operator twice. `safe_up_to` is proven:
    no single group of up to so many breaks the plan. `plan_devices` is the plan's devices.csv.
    """
    if not set(threat_model.fleet.operators) <= set(plan_devices["operator"][plan_devices["power_kw"] > 0]):
        raise InputError("The plan's devices are not those of this fleet.")
    plan, budget = plan_of(plan_devices, threat_model.fleet), threat_model.budget
    result: dict[str, Any] = {"budget": budget, "largest_group": largest_group, "safe_up_to": None}
    is_safe = assess(threat_model.screened_points, plan, max_overloads, threat_model.solver).safe
    result |= {"plan_is_safe": is_safe, "groups": [], "notes": []}
    if not is_safe:
        return result | {"notes": ["The plan is not proven safe even if all operators are independent."]}
    if threat_model.changes:
        return result | {
            "notes": ["This is switched off under attack.constraints, which may name operators."]
        }
    # A group is no stronger than so many more break-ins, so this screening leaves out no row.
    points = replace(threat_model, budget=budget + max(largest_group - 1, 0)).screened_points
    search = _Backends(points, plan, DefenceSettings(max_overloads=max_overloads), threat_model)
    try:
        for size in range(2, largest_group + 1):
            search.try_groups_of(size)
    except UndecidedError:
        result["notes"].append(STOPPED)
    # A group counts as so many more break-ins here, which errs on the safe side.
    limit_mw, weights = threat_model.max_step_mw or np.inf, step_weights(points.values())
    for size in range(2, search.safe_up_to + 1):
        stronger = (replace(screened, budget=budget + size - 1) for screened in points.values())
        if largest_sum_mw(weights, plan.sparse_mw, plan.copies, budget + size - 1) > limit_mw + TOLERANCE_MW:
            result["notes"].append(f"A group of {size} might exceed defence.max_step_mw.")
        elif max_overloads and any(AdversaryProblem.for_bounds(one, plan).may_saturate for one in stronger):
            result["notes"].append(f"A group of {size} might take an HVDC link to its range.")
        else:
            continue
        search.safe_up_to = size - 1
        break
    return result | {"safe_up_to": search.safe_up_to, "groups": search.groups}


class _Backends:
    def __init__(
        self,
        points: Mapping[str, ScreenedPoint],
        plan: Segmentation,
        settings: DefenceSettings,
        threat_model: ThreatModel,
    ) -> None:
        self._plan, self._budget = plan, threat_model.budget
        self._task = Task(points, settings, threat_model.solver).variant(budget=self._budget)
        self._is_unnamed = plan.counts == 1
        self.safe_up_to, self.groups = 1, list[dict[str, Any]]()

    def try_groups_of(self, size: int) -> None:
        undivided, is_next = np.flatnonzero(self._plan.counts == 1), self.safe_up_to == size - 1
        stronger = self._task.variant(budget=self._budget + size - 1)
        if is_next and not stronger.violating_attack(self._plan):
            self.safe_up_to = size
        elif math.comb(len(undivided), size) <= _FEW_GROUPS:
            groups = map(np.array, combinations(undivided, size))
            found = [self._breaks(group, self._task) for group in groups if self._is_unnamed[group].all()]
            self.safe_up_to += is_next and not any(found)
        else:
            self._guess(stronger, size)

    def _guess(self, stronger: Task, size: int) -> None:
        """Try, for one set of branches after another, the group of operators that adds most to that set."""
        rankings = list(self._rankings(stronger)) if len(self.groups) < _MOST_GROUPS else []
        while rankings and len(self.groups) < _MOST_GROUPS:
            label, ranking = rankings.pop(0)
            group = ranking[self._is_unnamed[ranking]][:size]
            if len(group) == size and self._breaks(group, self._task.variant([label])):
                rankings.append((label, ranking))

    def _rankings(self, stronger: Task) -> Iterator[tuple[str, Ints]]:
        """For each set of rows with no certificate, the worst first: its point, and operators by value."""
        critical: dict[frozenset[int], tuple[float, str, Ints]] = {}
        exposed = most_exposed(stronger, self._plan, _POINTS_FOR_GUESSES)
        for label, screened in exposed.screened_points.items():
            problem = AdversaryProblem.for_bounds(screened, self._plan)
            for rows in map(list, islice(combinations(problem.rows, stronger.too_many), _SETS_PER_POINT)):
                of_set = (screened.ptdf[rows], screened.margin_mw[rows])
                mu, lam, ratio = tightest_multipliers(problem.screen, *of_set)
                branches = frozenset(screened.branch[rows].tolist())
                if ratio > critical.get(branches, [1.0])[0]:
                    values = screened.fleet.sparse_mw @ screened.flexibility.inequality(*of_set, mu, lam)[0]
                    critical[branches] = (ratio, label, falling_order(values))
        return (entry[1:] for entry in sorted(critical.values(), key=lambda entry: -entry[0]))

    def _breaks(self, group: Ints, task: Task) -> bool:
        """If it does, it joins `groups`."""
        fleet, group = self._plan.fleet, np.sort(group)
        others = np.setdiff1d(np.arange(len(fleet.operators)), group)
        names = [fleet.operators[o] for o in group]
        capacity_mw = sparse.vstack([fleet.sparse_mw[others], fleet.sparse_mw[group].sum(axis=0)[None]])
        joined = [*(fleet.operators[other] for other in others), " + ".join(names)]
        plan = self._plan.only(others).within(Fleet(joined, fleet.buses, capacity_mw, fleet.fleets))
        if violation := task.violating_attack(plan):
            attack = _evidence(task, task.screened_points[violation.label], plan)
            self.groups.append(
                {"operators": names, "capacity_mw": float(fleet.total_mw[group].sum()), "attack": attack}
            )
            self._is_unnamed[group] = False
        return violation is not None
