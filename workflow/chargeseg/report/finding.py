"""What a study found, in sentences for a reader who is no specialist."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from chargeseg.report import selection, wording
from chargeseg.report.prose import remedies, scope
from chargeseg.report.results import Record, Results
from chargeseg.report.titles import method_title, scenario_title
from chargeseg.report.wording import SAFE, counted, verdict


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
        planned: remedies.remedy(results, {k: p for k, p in plans.items() if k.budget == planned}, planned)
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
    return Finding(headline, [_threat(results, threats, budget)], remedy, scope.gaps(results), details)


def _threat(results: Results, threats: list[Record], budget: int) -> str:
    worst, most = wording.worst(threats), max(case["upper_bound"] for case in threats)
    taken = scope.whom(results)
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
    sentence = f"With no segments the grid is safe against {scope.whom(results)}, {scope.when(results)}"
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
    among = f"{attacker} among {scope.whom(results)}"
    return f"No segmentation is needed against {among}{caveat}.", [f"{sentence}{caveat}."]


def _reserve(results: Results) -> list[str]:
    """On the recommended plan or, where that has no reserve, on the last that has."""
    by_plan = defaultdict(list)
    for file, (key, _) in selection.reserves(results.study).items():
        by_plan[key].append(results.json(file))
    if not by_plan:
        return []
    recommended = remedies.recommended_plan(results.plans(selection.strongest_plans(results.study)))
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
            point += f" {remedies.even_splits_only(plan)}"
        points.append(point)
    return Finding(f"How much more each plan withstands, against {scope.whom(results)}", remedy=points)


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
    lines += [scope.MODEL_LIMITS, f"The report is {report_path}"]
    return "\n".join(lines) + "\n"
