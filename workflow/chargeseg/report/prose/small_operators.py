"""Plans that are safe against the hackable operators, and not against all."""

from chargeseg.report import selection, wording
from chargeseg.report.prose import scope
from chargeseg.report.prose.remedies import Plans, recommended_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey

_PAPERS_FAMILIES = ("uni_thres", "clus_seg", "itin_thres", "itin_clus", "ccg")


def broken_plans(results: Results) -> Plans:
    """Only those for which an attack was found, and which their own study calls safe in whole devices."""
    return {
        key: plan
        for key, plan in results.plans(selection.plans(results.study)).items()
        if _called_safe(plan) and wording.verdict(plan["all_operators"]) == wording.NOT_SAFE
    }


def _called_safe(plan: Record) -> bool:
    return bool(plan.get("all_operators")) and wording.verdict(plan["devices"]) == wording.SAFE


def example_attack(results: Results) -> tuple[PlanKey, Record] | None:
    """On the recommended plan, if that breaks."""
    broken = broken_plans(results)
    strongest = {key: plan for key, plan in broken.items() if key in selection.strongest_plans(results.study)}
    key = recommended_plan(strongest or broken)
    return (key, wording.worst_of(broken[key]["all_operators"])) if key else None


def statement(results: Results) -> list[str]:
    """The main sentence, for the largest budget at which a plan breaks, and then one for each broken plan."""
    if not (broken := broken_plans(results)):
        return []
    budget = max(key.budget for key in broken)
    plans = results.plans(selection.plans(results.study))
    safe = [key for key, plan in plans.items() if key.budget == budget and _called_safe(plan)]
    origins = []
    for origin, is_papers in (("the paper's methods", True), ("chargeseg's own methods", False)):
        keys = [key for key in safe if (key.family in _PAPERS_FAMILIES) == is_papers]
        if failed := sum(key in broken for key in keys):
            origins.append(f"{failed} of {len(keys)} by {origin}")
    main = (
        f"At a budget of {budget}, plans that are safe against {scope.whom(results)} do not hold once the "
        f"others can be hacked too: {wording.listed(origins)}."
    )
    return [main] + [
        f"{wording.plan_name(key)} allows {wording.overload_count(plan['all_operators'])}."
        for key, plan in broken.items()
    ]
