"""What the finding, the figures and the tables all read from a study's results."""

import hashlib
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg import paths
from chargeseg.coverage import Coverage
from chargeseg.paths import DEVICES, PlanKey
from chargeseg.records import (
    Attack,
    Plan,
    Proposal,
    RuleSummary,
    SweepPoint,
    Verdict,
)
from chargeseg.report import selection, wording
from chargeseg.report.results import Results
from chargeseg.report.wording import SAFE, verdict

Plans = dict[PlanKey, Plan]


def coverage(results: Results, budget: int | None = None, judged: Verdict | None = None) -> Coverage:
    """What the verdict `judged` covers, or else the attacks on the undivided fleet at the largest budget."""
    study = results.study
    attacks = judged.scenarios if judged else {name: results.in_full.threat(name) for name in study.scenarios}
    cases = {name: attack.model_dump(exclude_unset=True) for name, attack in attacks.items()}
    budget = max(study.attack.budgets) if budget is None else budget
    return results.coverage.judged(budget, study.defence.max_overloads, cases)


def whom(results: Results) -> str:
    return results.coverage.whom


def when(results: Results) -> str:
    return coverage(results).when


def recommended_plan(plans: Plans) -> PlanKey | None:
    """The fewest segments that are safe with whole devices. Of equals, the plan that was made for them."""
    safe = [key for key, plan in plans.items() if verdict(plan.devices) == SAFE]
    return min(safe, key=lambda k: (plans[k].devices.segments, k.method != "deployable"), default=None)


def recommendation(results: Results) -> tuple[PlanKey, Plan] | None:
    """The recommended plan for the largest budget, if any is safe."""
    plans = results.plans(selection.strongest_plans(results.study))
    return (key, plans[key]) if (key := recommended_plan(plans)) else None


def dividing(results: Results) -> pd.DataFrame:
    """The devices of the operators that the recommended plan divides, with their sites."""
    if not (chosen := recommendation(results)):
        return pd.DataFrame(columns=["device", "operator", "segment", "bus", "site", "power_kw"])
    devices, sited = results.csv(chosen[0].devices), results.csv(DEVICES)
    devices = devices[devices.groupby("operator").segment.transform("nunique") > 1]
    keys = [name for name in ("fleet", "operator", "device") if name in devices]
    return devices.merge(sited[[*keys, "site"]], on=keys, how="left", validate="many_to_one")


def sheet_name(operator: str) -> str:
    """A file's name on any system. The digest keeps apart names that differ in case, script or signs."""
    letters = unicodedata.normalize("NFKD", operator).encode("ascii", "ignore").decode().lower()
    words = re.findall("[a-z0-9]+", letters[:40]) or ["operator"]
    return "-".join([*words, hashlib.sha256(operator.encode()).hexdigest()[:10]])


def shown_plan(results: Results) -> tuple[PlanKey, Plan]:
    """The plan that stands for the study in a picture: the recommended one, or the nearest to safe."""
    plans = results.plans(selection.strongest_plans(results.study))
    key = recommended_plan(plans) or min(plans, key=lambda key: plans[key].devices.at_most)
    return key, plans[key]


def even_splits_only(cap: Plan) -> str:
    """What goes wherever a cap is shown."""
    regional = f"is {wording.outcome(cap.regional)}" if cap.regional else "was not checked"
    return (
        "A cap's verdict holds only for even splits, in which an operator's segments have equal shares at "
        f"every bus. Filled region by region, from north to south, the same cap {regional}."
    )


def terms_of_safety(results: Results) -> str:
    """What goes under a picture that gives verdicts on the shown plan."""
    terms = f"Verdicts are against {whom(results)}"
    if not selection.strongest_plans(results.study):
        return f"{terms}."
    key, plan = shown_plan(results)
    caveat = f". The plan is {verdict(plan.devices)} against them{wording.against_all(plan)}"
    terms += caveat if wording.fails_against_all(plan) else ""
    return f"{terms}." + f" {even_splits_only(plan)}" * key.is_cap


def broken_plans(results: Results) -> Plans:
    """Only those for which an attack was found, and which their own study calls safe in whole devices."""
    return {
        key: plan
        for key, plan in results.plans(paths.plans(results.study)).items()
        if plan.all_operators
        and called_safe(plan)
        and wording.verdict(plan.all_operators) == wording.NOT_SAFE
    }


def called_safe(plan: Plan) -> bool:
    return bool(plan.all_operators) and wording.verdict(plan.devices) == wording.SAFE


def example_attack(results: Results) -> tuple[PlanKey, Attack] | None:
    """On the recommended plan, if that breaks."""
    broken = broken_plans(results)
    strongest = {key: plan for key, plan in broken.items() if key in selection.strongest_plans(results.study)}
    key = recommended_plan(strongest or broken)
    return (key, everyone.worst) if key and (everyone := broken[key].all_operators) else None


# Without segments and then with the plan: `overloads` and `upper_bound` by snapshot.
HourlyCases = dict[str, pd.DataFrame]


def hourly_cases(results: Results) -> dict[str, HourlyCases]:
    study, found = results.study, {}
    for name in selection.hourly_scenarios(study):
        threat = results.threat(name)
        cases: dict[str, Attack] = {f"No segments, budget {threat.budget}": threat}
        if selection.strongest_plans(study):
            key, plan = shown_plan(results)
            size = wording.counted(wording.added(plan, whole=True), "added segment")
            cases[f"{size}, budget {key.budget}"] = plan.devices.scenarios[name]
        if threat.by_snapshot:
            found[name] = {label: by_hour(case) for label, case in cases.items() if case.by_snapshot}
    return found


def by_hour(case: Attack) -> pd.DataFrame:
    return pd.DataFrame(dict(case.by_snapshot or {})).set_index("snapshot")


def searched_plan(results: Results) -> tuple[PlanKey, Plan] | None:
    """A plan that names the operators and operating points that decide it: the shown plan, if that does."""
    if not (keys := selection.strongest_plans(results.study)):
        return None
    plans = [shown_plan(results), *results.plans(keys).items()]
    return next(((key, plan) for key, plan in plans if plan.deciding), None)


def deciding_hours(results: Results, scenario: str) -> list[str]:
    deciding = searched[1].deciding if (searched := searched_plan(results)) else None
    return [p.snapshot for p in deciding.points if p.scenario == scenario and p.snapshot] if deciding else []


class Rule(NamedTuple):
    """`weights` is per MW, with a row for each bus and a column for each corridor."""

    key: paths.PlanKey
    summary: RuleSummary
    weights: pd.DataFrame

    @property
    def nothing_to_show(self) -> str:
        """Why, if so."""
        if not self.summary.exists:
            return "No rule can exist. The plan's notes give the cause."
        return "No attack is within reach, so the rule has no corridor." if self.weights.empty else ""

    @property
    def branches(self) -> dict[str, list[str]]:
        """Those that each corridor guards, the most binding first."""
        return {row.corridor: row.branches for row in self.summary.corridors}

    @property
    def limit_mw(self) -> "pd.Series[float]":
        """What one segment may hold at a bus alone. Buses with no limit are left out."""
        largest = self.weights.max(axis=1)
        return (1 / largest[np.isfinite(largest) & (largest > 0)]).sort_values(kind="stable")


def read_rule(results: Results) -> Rule:
    (key,) = selection.featured_rule(results.study)
    rows = results.csv(f"{key.folder}/rule.csv").astype({"weight_per_mw": float})
    weights = rows.pivot(index="bus", columns="corridor", values="weight_per_mw").fillna(0)
    summary = results.plan(key).rule
    assert summary is not None
    return Rule(key, summary, weights[rows["corridor"].unique()])


NO_DISPATCH = "no feasible dispatch"


class Point(NamedTuple):
    """`plans` is empty, and `note` says why, where no dispatch is feasible."""

    value: float
    plans: dict[str, Proposal]
    note: str | None = None


def sweep_axes(results: Results) -> dict[str, list[Point]]:
    """The points of each setting that is swept, under the setting's name for readers."""
    axes = {
        "Hacking budget": [
            Point(budget, {key.method: plan for key, plan in results.plans(keys).items()})
            for budget, keys in paths.budget_points(results.study).items()
        ]
    }
    for axis, name in (("coincidence", "Coincidence"), ("growth", "Growth factor")):
        points = [results.read(SweepPoint, file) for file in paths.sweep_points(results.study, axis).values()]
        axes[f"{name}, at budget {results.study.sweep_budget}"] = [
            Point(point.value, point.plans, point.note) for point in points
        ]
    return {name: points for name, points in axes.items() if points}
