"""What to do about the threat: the plans of one budget, in sentences."""

from collections.abc import Iterator
from typing import NamedTuple

from chargeseg.report import selection, wording
from chargeseg.report.prose import scope
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey
from chargeseg.report.titles import method_title
from chargeseg.report.wording import SAFE, added, counted, verdict

Plans = dict[PlanKey, Record]


class Remedy(NamedTuple):
    headline: str
    main: list[str]
    details: list[str]


def recommended_plan(plans: Plans) -> PlanKey | None:
    """The fewest segments that are safe with whole devices. Of equals, the plan that was made for them."""
    safe = [key for key, plan in plans.items() if verdict(plan["devices"]) == SAFE]
    return min(safe, key=lambda k: (plans[k]["devices"]["segments"], k.method != "deployable"), default=None)


def shown_plan(results: Results) -> tuple[PlanKey, Record]:
    """The plan that stands for the study in a picture: the recommended one, or the nearest to safe."""
    plans = results.plans(selection.strongest_plans(results.study))
    key = recommended_plan(plans) or min(plans, key=lambda key: plans[key]["devices"]["upper_bound"])
    return key, plans[key]


def remedy(results: Results, plans: Plans, budget: int) -> Remedy:
    attacker = f"an attacker who takes over {counted(budget, 'segment')}"
    chosen, details = recommended_plan(plans), list(_alternatives(plans))
    if not chosen:
        failure = _failure(plans, attacker)
        return Remedy(failure, [failure], details)
    plan, (_, others) = plans[chosen], results.operators_mw
    size = counted(added(plan, whole=True), "added segment")
    caveat = wording.against_all(plan)
    if len(others) and not caveat:
        caveat = ", and also if every operator can be hacked" if plan.get("all_operators") else ""
    among = f"{attacker} among {scope.whom(results)}"
    main = [
        f"Add {counted(added(plan, whole=True), 'segment')} by dividing operators' control systems "
        f"({chosen.method}). That is safe against {among}, {scope.when(results)}{caveat}."
    ]
    if chosen.is_cap:
        main.append(even_splits_only(plan))
    details.insert(
        0,
        f"The plan has {counted(plan['devices']['segments'], 'segment')} in all, with each charger in one. "
        f"Its list of chargers is {chosen.devices}.",
    )
    size += ", and only if split evenly" * chosen.is_cap
    return Remedy(f"With {size}, the grid is safe against {among}{wording.against_all(plan)}.", main, details)


def _failure(plans: Plans, attacker: str) -> str:
    deployable = next((plan for key, plan in plans.items() if key.method == "deployable"), {})
    if deployable.get("defence_exists") is False:
        pieces = "sites" if deployable["devices"]["sites_kept_together"] else "chargers"
        return f"No plan with whole {pieces} can be safe against {attacker}."
    if any(verdict(plan) == SAFE for plan in plans.values()):
        return f"No plan with whole chargers was shown to be safe against {attacker}."
    return f"No plan was shown to be safe against {attacker}."


def _alternatives(plans: Plans) -> Iterator[str]:
    chosen = recommended_plan(plans)
    shares = {key: plan["segments"] for key, plan in plans.items() if verdict(plan) == SAFE}
    fewest = min(shares, key=lambda key: (shares[key], key.method != "best"), default=None)
    if fewest and (not chosen or shares[fewest] < plans[chosen]["devices"]["segments"]):
        yield (
            f"If a charger's power could be divided between segments, {added(plans[fewest]):,} added would "
            f"do ({fewest.method}). With whole chargers that plan is {_with_whole_chargers(plans[fewest])}."
        )
    if chosen and wording.fails_against_all(plans[chosen]):
        holding = {
            k: p for k, p in plans.items() if p.get("all_operators") and not wording.fails_against_all(p)
        }
        if other := recommended_plan(holding):
            yield (
                f"{method_title(other.method).in_full} is safe even if every operator can be hacked, with "
                f"{counted(added(plans[other], whole=True), 'added segment')}."
            )
    by_method = {key.method: plan for key, plan in plans.items()}
    best, cap, rule = (by_method.get(method) for method in ("best", "best_cap", "rule"))
    if best and "bound_holds_for" in best:
        yield _bound(best)
    if rule:
        yield _rule(rule)
    if cap and verdict(cap) == SAFE and "cap_mw" in cap:
        yield _cap(cap, best)


def _with_whole_chargers(plan: Record) -> str:
    whole = verdict(plan["devices"])
    return whole + (wording.against_all(plan) if whole == SAFE else "")


def _bound(best: Record) -> str:
    operators = len(best["operators"])
    bound, even = best["lower_bound"] - operators, best.get("lower_bound_for_even_splits", 0) - operators
    sentence = f"No plan with fewer than {counted(bound, 'added segment')} can be safe in every scenario"
    if wording.optimality(best) == "optimal":
        return f"{sentence}, so best is optimal as shares."
    return sentence + (f"; with even splits, none with fewer than {even:,}." if even > bound else ".")


def _rule(rule: Record) -> str:
    if verdict(rule) != SAFE or not (rule["rule"]["exists"] and rule["rule"]["followed"]):
        return "No rule that each operator can follow alone was shown to be safe. Its plan's notes say why."
    return (
        f"A published rule, which each operator can follow alone, needs "
        f"{counted(added(rule, whole=True), 'added segment')}. "
        f"With whole chargers its plan is {_with_whole_chargers(rule)}."
    )


def even_splits_only(cap: Record) -> str:
    """What goes wherever a cap is shown."""
    regional = f"is {wording.outcome(cap['regional'])}" if cap.get("regional") else "was not checked"
    return (
        "A cap's verdict holds only for even splits, in which an operator's segments have equal shares at "
        f"every bus. Filled region by region, from north to south, the same cap {regional}."
    )


def _cap(cap: Record, best: Record | None) -> str:
    sentences = [
        f"A cap of {wording.megawatts(cap['cap_mw'])} in a segment needs "
        f"{counted(added(cap), 'added segment')} (best_cap)"
        + (f", {added(cap) - added(best):,} more than best." if best and verdict(best) == SAFE else "."),
        even_splits_only(cap),
        f"With whole chargers the even split is {_with_whole_chargers(cap)}.",
    ]
    if below_mw := cap.get("same_plan_below_mw"):
        # Rounded down, so that every cap in the range given has this plan.
        below = wording.megawatts(int(below_mw * 1000 + 1e-6) / 1000)
        sentences.append(f"Any cap from there to just below {below} gives the same plan.")
    return " ".join(sentences)


def terms_of_safety(results: Results) -> str:
    """What goes under a picture that gives verdicts on the shown plan."""
    terms = f"Verdicts are against {scope.whom(results)}"
    if not selection.strongest_plans(results.study):
        return f"{terms}."
    key, plan = shown_plan(results)
    caveat = f". The plan is {verdict(plan['devices'])} against them{wording.against_all(plan)}"
    terms += caveat if wording.fails_against_all(plan) else ""
    return f"{terms}." + f" {even_splits_only(plan)}" * key.is_cap
