"""What a study found, in sentences for a reader who is no specialist."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from chargeseg.report import readings, selection, wording
from chargeseg.report.readings import Plans, even_splits_only, recommended_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import SAFE, added, counted, method_title, scenario_title, verdict


@dataclass(frozen=True)
class Finding:
    """`threat`, `remedy` and `gaps` are the short form, which finding.txt holds."""

    headline: str
    threat: list[str] = field(default_factory=list)
    remedy: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)


def finding(results: Results) -> Finding:
    study, tolerated = results.study, results.study.defence.max_overloads
    plans, budget = results.plans(selection.general_plans(study)), max(study.attack.budgets)
    threats = [results.json(file) for file in selection.strongest_threats(study)]
    by_budget = {
        planned: _remedy(results, {k: p for k, p in plans.items() if k.budget == planned}, planned)
        for planned in sorted({key.budget for key in plans}, reverse=True)
    }
    strongest = next((found for planned, found in by_budget.items() if planned >= budget), None)
    if all(case["upper_bound"] <= tolerated for case in threats):
        headline, remedy = _nothing_needed(results, budget)
    elif strongest:
        headline, remedy = strongest.headline, list(strongest.main)
    else:
        broken = any(case["overloads"] > tolerated for case in threats)
        headline = f"Without segments the grid is {'not safe' if broken else 'not shown to be safe'}."
        remedy = [f"No plan was made for all scenarios at once at a budget of {budget}."]
    details = [
        sentence
        for found in by_budget.values()
        for sentence in (*found.main, *found.details)
        if sentence not in remedy
    ]
    remedy += _reserve(results) + _audits(results)
    return Finding(headline, [_threat(results, threats, budget)], remedy, gaps(results), details)


def _threat(results: Results, threats: list[Record], budget: int) -> str:
    worst, most = wording.worst(threats), max(case["upper_bound"] for case in threats)
    taken = readings.whom(results)
    if budget < len(results.operators_mw[0]):
        taken = f"{budget:,} of {taken.replace('all ', 'the ', 1)}"
    found, tolerated = worst["overloads"], results.study.defence.max_overloads
    lines = counted(found, "line") if found == most else f"{found} to {most} lines ({wording.UNPROVEN})"
    scenario = scenario_title(results.study, worst["scenario"]).quoted
    where = f", in the scenario {scenario}" if len(threats) > 1 and most else ""
    meaning = f"at most {counted(tolerated, 'overload')}" if tolerated else "no overload"
    return (
        f"Without segments, an attacker who takes over {taken} can overload {lines} at once{where}. "
        f"Safe means {meaning}."
    )


def _nothing_needed(results: Results, budget: int) -> tuple[str, list[str]]:
    attacker = f"an attacker who takes over {counted(budget, 'operator')}"
    sentence = f"With no segments the grid is safe against {readings.whom(results)}, {readings.when(results)}"
    if results.operators_mw[1].empty:
        return f"No segmentation is needed against {attacker}.", [f"{sentence}."]
    plans = results.plans(selection.general_plans(results.study))
    # What breaks a plan at this budget or less breaks the undivided fleet too.
    failing = [
        plan for key, plan in plans.items() if key.budget <= budget and wording.fails_against_all(plan)
    ]
    undivided = [
        plan for key, plan in plans.items() if key.budget >= budget and not wording.added(plan, True)
    ]
    if failing:
        caveat = wording.against_all(min(failing, key=lambda plan: wording.added(plan, True)))
    elif any(plan.get("all_operators") and verdict(plan["all_operators"]) == SAFE for plan in undivided):
        caveat = ", and also if every operator can be hacked"
    else:
        caveat = "; the other operators were not tried"
    among = f"{attacker} among {readings.whom(results)}"
    return f"No segmentation is needed against {among}{caveat}.", [f"{sentence}{caveat}."]


def _reserve(results: Results) -> list[str]:
    """On the recommended plan or, where that has no reserve, on the last that has."""
    by_plan = defaultdict(list)
    for file, (key, _) in selection.reserves(results.study).items():
        by_plan[key].append(results.json(file))
    if not by_plan:
        return []
    recommended = recommended_plan(results.plans(selection.strongest_plans(results.study)))
    key = recommended if recommended and recommended in by_plan else list(by_plan)[-1]
    reserves = by_plan[key]
    size = counted(reserves[0]["added_segments"], "added segment")
    start = f"With {size} ({key.method}), a reserve on the lines"
    if failed := sum(not each["feasible"] or verdict(each) != SAFE for each in reserves):
        return [f"{start} was not shown to prevent every overload in {counted(failed, 'scenario')}."]
    shares = [each["extra_cost_share"] for each in reserves]
    cost = f"{max(each['extra_cost'] for each in reserves):,.0f}" if None in shares else f"{max(shares):.2%}"
    shed_mw = max(each["shed_mw"] for each in reserves)
    shed = f" and with up to {wording.rounded_mw(shed_mw)} of load shed" * (shed_mw > 0)
    sentence = (
        f"{start} prevents every overload in {counted(len(reserves), 'scenario')} "
        f"at a budget of {key.budget}, for up to {cost} more dispatch cost{shed}."
    )
    if exposed := [each["all_operators"] for each in reserves if wording.fails_against_all(each)]:
        sentence += f" It is {wording.outcome(wording.worst(exposed))} if every operator can be hacked."
    return [sentence + " It covers only the cap's even split." * key.is_cap]


def _audits(results: Results) -> list[str]:
    audits = [(name, results.json(file)) for file, name in selection.audits(results.study).items()]
    return [
        f"The audited plan {name}, at a budget of {audit['budget']}, is "
        f"{wording.outcome(audit)}{wording.against_all(audit)}."
        for name, audit in audits
    ]


def sweep_finding(results: Results) -> Finding:
    points = []
    for key, plan in results.plans(selection.swept_plans(results.study)).items():
        limits = results.json(selection.lifetime(key.method))
        budget, growth = limits["budget"], limits["growth"]
        start = f"{method_title(key.method).in_full}, with {counted(plan['segments'], 'segment')},"
        if budget["safe_up_to"] is None or growth["safe_up_to"] is None:
            points.append(f"{start} is not shown to be safe even today.")
            continue
        point = (
            f"{start} is safe as shares up to a budget of {budget['safe_up_to']}{_end(budget)}. "
            f"At a budget of {key.budget} it is safe with {growth['safe_up_to']:g} times today's "
            f"capacity{_end(growth)}. With whole chargers it is {verdict(plan['devices'])} today"
            f"{wording.against_all(plan)}."
        )
        if results.study.sweeps.hours:
            hours = results.hours()
            safe = sum(bool(hour["plans"]) and verdict(hour["plans"][key.method]) == SAFE for hour in hours)
            point += f" Its shares are proven safe in {safe} of {counted(len(hours), 'hour')}."
        if key.is_cap:
            point += f" {even_splits_only(plan)}"
        points.append(point)
    return Finding(f"How much more each plan withstands, against {readings.whom(results)}", remedy=points)


def _end(limit: Record) -> str:
    return (
        ", the most tried" if limit["fails_at"] is None else f" (at {limit['fails_at']:g}: {limit['cause']})"
    )


def in_reading_order(studies: Sequence[Results]) -> list[Results]:
    """The headline first: the largest grid, against the most operators, in the most scenarios."""
    return sorted(
        studies,
        key=lambda results: (-results.buses, -len(results.operators_mw[0]), -len(results.study.scenarios)),
    )


def finding_text(studies: Sequence[Results], report_path: str, sweeps: bool = False) -> str:
    """finding.txt: one statement to a line."""
    lines = []
    for results in in_reading_order(studies):
        found = sweep_finding(results) if sweeps else finding(results)
        lines.append(wording.one_line(results.title.in_full) + (f". {found.headline}:" if sweeps else ":"))
        lines += [f"  {wording.one_line(line)}" for line in (*found.threat, *found.remedy, *found.gaps)]
    lines += [MODEL_LIMITS, f"The report is {report_path}"]
    return "\n".join(lines) + "\n"


class Remedy(NamedTuple):
    headline: str
    main: list[str]
    details: list[str]


def _remedy(results: Results, plans: Plans, budget: int) -> Remedy:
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
    among = f"{attacker} among {readings.whom(results)}"
    main = [
        f"Add {counted(added(plan, whole=True), 'segment')} by dividing operators' control systems "
        f"({chosen.method}). That is safe against {among}, {readings.when(results)}{caveat}."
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


MODEL_LIMITS = "Voltage, stability and cascades are not covered: the proof is for a linear (DC) power flow."


def gaps(results: Results) -> list[str]:
    """What went wrong or was left out in this study, which no reader of the finding may miss."""
    ac_check = [results.json(selection.AC_CHECK)["finding"]] if results.study.ac_check else []
    return [
        *_shed_load(results),
        *_uncovered_outages(results),
        *_given_faults(results),
        *_doubts(results),
        *ac_check,
    ]


def standing_limits(results: Results) -> list[str]:
    """What the study never set out to cover."""
    study, (_, others) = results.study, results.operators_mw
    limits = []
    if len(others):
        limits.append(
            f"The study takes {counted(len(others), 'operator')}, with {others.sum():,.0f} MW, to be beyond "
            "the attacker's reach. A small operator can matter more than a large one."
        )
    outages = "other outages" if any(map(results.has_outages, study.scenarios)) else "a line that is out"
    limits.append(f"Nothing is proven for other hours, {outages}, more chargers or a stronger attacker.")
    return [*limits, MODEL_LIMITS]


def _doubts(results: Results) -> Iterator[str]:
    """What in the charging data can make the grid look safer than it is."""
    charging, doubts = results.json(selection.CHARGING_SOURCE), []
    if left_out_mw := charging["rejected_mw"] + charging.get("omitted_mw", 0):
        doubts.append(f"rows with {wording.rounded_mw(left_out_mw)} are left out")
    if weak := results.csv(selection.ROW_NOTES)["reason"].str.contains("power is implausibly low").sum():
        doubts.append(f"the power in {counted(int(weak), 'row')} is implausibly low")
    if any("charging.port_kw" in note for note in charging.get("notes", [])):
        doubts.append("the power of ports is assumed (charging.port_kw)")
    similar = results.json_or_empty(selection.OPERATORS).get("similar_names", {})
    if similar.get("split_mw") and not similar["merged"]:
        doubts.append(
            f"{wording.rounded_mw(similar['split_mw'])} lie under names that resemble another operator's"
        )
    if doubts:
        yield f"Attacks may be stronger than shown: {'; '.join(doubts)}. See {selection.ROW_NOTES}."


def _shed_load(results: Results) -> Iterator[str]:
    shed_mw = {
        name: results.json(selection.dispatch(name)).get("shed_mw", 0) for name in results.study.scenarios
    }
    if shedding := [name for name in shed_mw if shed_mw[name] > 0]:
        most = max(shedding, key=shed_mw.__getitem__)
        yield (
            f"Even with no attack, load is shed in {counted(len(shedding), 'scenario')}: up to "
            f"{wording.rounded_mw(shed_mw[most])}, in {scenario_title(results.study, most).quoted}."
        )


def _uncovered_outages(results: Results) -> Iterator[str]:
    threats = map(results.json, selection.strongest_threats(results.study))
    if count := max(len(case.get("uncovered_outages") or []) for case in threats):
        yield f"Not covered: {counted(count, 'outage')} that would split the grid."


def _given_faults(results: Results) -> Iterator[str]:
    for name in selection.constrained_scenarios(results.study):
        dispatch, faults = results.json(selection.dispatch(name)), []
        if imbalance_mw := round(dispatch.get("imbalance_mw", 0), 3):
            faults.append(f"misses the load by up to {wording.rounded_mw(abs(imbalance_mw))}")
        if overloaded := {row["branch"] for row in dispatch.get("overloaded_branches", [])}:
            faults.append(f"loads {counted(len(overloaded), 'branch', 'branches')} beyond the rating already")
        if faults:
            scenario = scenario_title(results.study, name).quoted
            yield f"The given dispatch in {scenario} {', and '.join(faults)}."
