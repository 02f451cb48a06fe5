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
    if not (broken := broken_plans(results)):
        return []
    safe = [key for key, plan in results.plans(selection.plans(results.study)).items() if _called_safe(plan)]
    sentences = [
        f"Of the {wording.counted(len(safe), 'plan')} proven safe against {scope.whom(results)}, "
        f"{len(broken):,} can be broken once the others can be hacked too. A small operator can have all its "
        "chargers behind one line, and a break-in there uses no more of the attacker's budget."
    ]
    for origin, is_papers in (("by the paper's methods", True), ("by our own methods", False)):
        names = [
            f"{wording.plan_name(key)} allows {wording.overload_count(plan['all_operators'])}"
            for key, plan in broken.items()
            if (key.family in _PAPERS_FAMILIES) == is_papers
        ]
        if names:
            sentences.append(
                f"Of the plans made {origin}, {wording.listed(names, most=4)}.".replace(
                    " more.", " more fail."
                )
            )
    return sentences
