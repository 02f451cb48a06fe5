"""The worst case in each hour of the scenarios that have many."""

import pandas as pd

from chargeseg.report import selection, wording
from chargeseg.report.prose.remedies import shown_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey

# Without segments and then with the plan: `overloads` and `upper_bound` by snapshot.
HourlyCases = dict[str, pd.DataFrame]


def hourly_cases(results: Results) -> dict[str, HourlyCases]:
    study, found = results.study, {}
    for name in selection.hourly_scenarios(study):
        threat = results.json(selection.threat(name, max(study.attack.budgets)))
        cases = {f"No segments, budget {threat['budget']}": threat}
        if selection.strongest_plans(study):
            key, plan = shown_plan(results)
            size = wording.counted(wording.added(plan, whole=True), "added segment")
            cases[f"{size}, budget {key.budget}"] = plan["devices"]["scenarios"][name]
        if threat.get("by_snapshot"):
            found[name] = {label: by_hour(case) for label, case in cases.items() if case.get("by_snapshot")}
    return found


def by_hour(case: Record) -> pd.DataFrame:
    return pd.DataFrame(case["by_snapshot"]).set_index("snapshot")


def searched_plan(results: Results) -> tuple[PlanKey, Record] | None:
    """A plan that names the operators and operating points that decide it: the shown plan, if that does."""
    if not (keys := selection.strongest_plans(results.study)):
        return None
    plans = [shown_plan(results), *results.plans(keys).items()]
    return next(((key, plan) for key, plan in plans if plan.get("deciding")), None)


def deciding_hours(results: Results, scenario: str) -> list[str]:
    points = searched[1]["deciding"]["points"] if (searched := searched_plan(results)) else []
    return [point["snapshot"] for point in points if point["scenario"] == scenario]
