"""What a study found, and what to keep in mind, in sentences for a reader who is no specialist."""

from collections.abc import Iterator
from typing import NamedTuple

from chargeseg.report import selection, wording
from chargeseg.report.catalogue import CHARGING_SOURCE, GRID_SOURCE, ROW_NOTES
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey
from chargeseg.report.wording import SAFE, counted, verdict

Plans = dict[PlanKey, Record]


class Finding(NamedTuple):
    headline: str
    points: list[str]


def finding(results: Results) -> Finding:
    study, tolerated = results.study, results.study.defence.max_overloads
    plans = results.plans(selection.general_plans(study))
    budget = max(study.attack.budgets)
    threats = [results.json(file) for file in selection.strongest_threats(study)]
    points = [_threat(results, threats, budget)]
    remedies = []
    for planned in sorted({key.budget for key in plans}, reverse=True):
        remedy, *details = _remedy(
            {key: plan for key, plan in plans.items() if key.budget == planned}, planned
        )
        remedies.append((planned, remedy))
        points += [remedy, *details]
    if all(case["upper_bound"] <= tolerated for case in threats):
        headline = (
            f"No segmentation is needed against an attacker who takes over {counted(budget, 'operator')}."
        )
    elif remedies and remedies[0][0] >= budget:
        points.remove(headline := remedies[0][1])
    else:
        broken = any(case["overloads"] > tolerated for case in threats)
        headline = f"Without segments the grid is {'not safe' if broken else 'not shown to be safe'}."
        points.append(f"No plan was made for all scenarios at once at a budget of {budget}.")
    for file, name in selection.audits(study).items():
        audit = results.json(file)
        points.append(
            f"The audited plan {name}, at a budget of {audit['budget']}: {wording.judgement(audit)}."
        )
    return Finding(headline, points)


def _threat(results: Results, threats: list[Record], budget: int) -> str:
    worst, most = wording.worst(threats), max(case["upper_bound"] for case in threats)
    operators = len(results.operators_mw()[0])
    return (
        f"Without segments, an attacker who takes over {min(budget, operators)} of the "
        f"{counted(operators, 'hackable operator')} can cause "
        f"{wording.overload_count({**worst, 'upper_bound': most})} at once, in scenario {worst['scenario']}. "
        f"The study tolerates {results.study.defence.max_overloads}."
    )


def _remedy(plans: Plans, budget: int) -> Iterator[str]:
    """The main sentence, and then the details."""
    attacker = f"an attacker who takes over {counted(budget, 'segment')}"
    whole = {
        key: plan["devices"]["segments"] for key, plan in plans.items() if verdict(plan["devices"]) == SAFE
    }
    shares = {key: plan["segments"] for key, plan in plans.items() if verdict(plan) == SAFE}
    # Of equals, deployable is named: it is the one that was made for whole devices.
    chosen = min(whole, key=lambda key: (whole[key], key.method != "deployable"), default=None)
    fewest = min(shares, key=lambda key: (shares[key], key.method != "best"), default=None)
    by_method = {key.method: plan for key, plan in plans.items()}
    if chosen:
        yield f"A plan of {counted(whole[chosen], 'segment')} is safe against {attacker}."
        yield (
            f"The plan {chosen.method} puts each charger into one segment and is proven in every "
            f"scenario of the study. Its list of chargers is {chosen.folder}/devices.csv."
        )
    elif (deployable := by_method.get("deployable")) and deployable.get("defence_exists") is False:
        pieces = "sites" if deployable["devices"]["sites_kept_together"] else "chargers"
        yield f"No plan with whole {pieces} can be safe against {attacker}."
    elif fewest:
        yield f"No plan with whole chargers was shown to be safe against {attacker}."
    else:
        yield f"No plan was shown to be safe against {attacker}."
    if fewest and (not chosen or shares[fewest] < whole[chosen]):
        yield (
            f"If a charger's power could be divided between segments, {shares[fewest]} would do "
            f"({fewest.method}). With whole chargers that plan is {verdict(plans[fewest]['devices'])}."
        )
    best, cap = by_method.get("best"), by_method.get("best_cap")
    if best and "bound_holds_for" in best:
        yield _bound(best)
    if cap and verdict(cap) == SAFE and "cap_mw" in cap:
        yield _cap_rule(cap, best)


def _bound(best: Record) -> str:
    bound, even = best["lower_bound"], best.get("lower_bound_for_even_splits", 0)
    sentence = f"No plan with fewer than {counted(bound, 'segment')} can be safe in every scenario"
    if wording.optimality(best) == "optimal":
        return f"{sentence}, so best is optimal as shares."
    return sentence + (f"; with even splits, none with fewer than {even}." if even > bound else ".")


def _cap_rule(cap: Record, best: Record | None) -> str:
    rule = (
        f"A simple rule, at most {wording.megawatts(cap['cap_mw'])} in a segment, needs "
        f"{counted(cap['segments'], 'segment')} (best_cap)."
    )
    if best and verdict(best) == SAFE:
        extra = cap["segments"] - best["segments"]
        share = extra / best["segments"]
        rule += f" The price of simplicity is {counted(extra, 'segment')}, or {share:.0%}, over best."
    rule += (
        " The rule is proven only with even splits, in which each of an operator's segments has the same "
        f"share at every bus. With whole chargers the plan is {verdict(cap['devices'])}."
    )
    if below_mw := cap.get("same_plan_below_mw"):
        # Rounded down, so that every cap in the range given has this plan.
        below = wording.megawatts(int(below_mw * 1000 + 1e-6) / 1000)
        rule += f" Any cap from there to just below {below} gives the same plan."
    return rule


def sweep_finding(results: Results) -> Finding:
    points = []
    for key, plan in results.plans(selection.swept_plans(results.study)).items():
        limits = results.json(selection.lifetime(key.method))
        budget, growth = limits["budget"], limits["growth"]
        start = f"{key.method}, with {counted(plan['segments'], 'segment')},"
        if budget["safe_up_to"] is None or growth["safe_up_to"] is None:
            points.append(f"{start} is not shown to be safe even today.")
            continue
        point = (
            f"{start} is safe as shares up to a budget of {budget['safe_up_to']}{_end(budget)}. "
            f"At a budget of {key.budget} it is safe with {growth['safe_up_to']:g} times today's "
            f"capacity{_end(growth)}. With whole chargers it is {verdict(plan['devices'])} today."
        )
        if results.study.sweeps.hours:
            hours = results.hours()
            safe = sum(bool(hour["plans"]) and verdict(hour["plans"][key.method]) == SAFE for hour in hours)
            point += f" Its shares are proven safe in {safe} of {counted(len(hours), 'hour')}."
        points.append(point)
    return Finding("How much more each plan withstands", points)


def _end(limit: Record) -> str:
    return (
        ", the most tried" if limit["fails_at"] is None else f" (at {limit['fails_at']:g}: {limit['cause']})"
    )


def cautions(results: Results, sweeps: bool) -> list[str]:
    """All that limits the finding: the data, what was left out of it, and searches that were cut short."""
    study, charging = results.study, results.json(CHARGING_SOURCE)
    notes = [*filter(None, [study.note]), results.provenance]
    if charging["rejected_rows"]:
        notes.append(
            f"Left out of the charging data: {counted(charging['rejected_rows'], 'row')}, with at least "
            f"{wording.megawatts(charging['rejected_mw'])}. "
            "Missing capacity can make the grid look safer than it is."
        )
    if charging["repaired_rows"] or charging["doubtful_rows"]:
        notes.append(
            f"In the charging data, {counted(charging['repaired_rows'], 'row')} needed repair, and "
            f"{counted(charging['doubtful_rows'], 'row')} stayed in doubt. See {ROW_NOTES}."
        )
    notes += [
        f"The charging data differ from the published totals in {row['quantity']}: "
        f"{row['read']:,} read, {row['published']:,} published."
        for row in charging["published_totals"]
        if not row["matches"]
    ]
    notes += results.json(GRID_SOURCE)["notes"]
    if not sweeps:
        notes += [note for file in selection.dispatches(study) for note in results.json(file)["notes"]]
    notes += wording.plan_remarks(
        results.plans(selection.swept_plans(study) if sweeps else selection.plans(study))
    )
    return list(dict.fromkeys(notes))
