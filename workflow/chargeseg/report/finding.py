"""What a study found, in sentences for a reader who is no specialist.

Against whom and when a verdict holds, and what it leaves out, comes from its `Coverage` alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from chargeseg import paths
from chargeseg.coverage import Coverage
from chargeseg.paths import CHARGING_SOURCE, OPERATORS, ROW_NOTES, PlanKey
from chargeseg.report import readings, remedies, selection, wording
from chargeseg.report.readings import Plans, recommended_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import SAFE, added, counted, rounded_mw, verdict

MODEL_LIMITS = "Voltage, stability and cascades are not covered: the proof is for a linear (DC) power flow."
# A branch counts as full from this share of its rating.
_FULL = 0.995


@dataclass(frozen=True)
class Finding:
    """It has counts and totals, and names no attacked operator, branch or hour."""

    headline: str
    threat: list[str] = field(default_factory=list)
    remedy: list[str] = field(default_factory=list)
    touched: list[str] = field(default_factory=list)
    cost: list[str] = field(default_factory=list)
    certainty: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    # The page alone has these.
    limits: list[str] = field(default_factory=list)
    rule: list[str] = field(default_factory=list)
    details: list[str] = field(default_factory=list)

    @property
    def lines(self) -> list[str]:
        """What finding.txt holds."""
        price = " ".join(self.touched + self.cost)
        return [line for line in (*self.threat, *self.remedy, price, *self.certainty, *self.gaps) if line]


def finding(shown: Results) -> Finding:
    results, study = shown.in_full, shown.study
    covered, threats = readings.coverage(results), list(map(results.json, selection.strongest_threats(study)))
    plans = results.plans(selection.general_plans(study))
    by_budget = {
        budget: {key: plan for key, plan in plans.items() if key.budget == budget}
        for budget in sorted({key.budget for key in plans}, reverse=True)
    }
    strong = [own for budget, own in by_budget.items() if budget >= covered.budget]
    weak = [own for budget, own in by_budget.items() if budget < covered.budget]
    verdicts = {wording.threat_verdict(case, covered.max_overloads) for case in threats}
    danger = _danger(results, covered, threats)
    if verdicts == {wording.NO_VERDICT}:
        found = Finding(covered.why_no_verdict, [covered.why_no_verdict, *_others_break(results, plans)])
    elif verdicts <= {SAFE, wording.NO_VERDICT}:
        found = replace(_nothing_needed(results, covered, plans), threat=danger)
        stronger = [own for budget, own in by_budget.items() if budget > covered.budget]
        found.remedy.extend(sentence for own in stronger for sentence in remedies.segments(results, own))
    elif strong:
        found = replace(_with_segments(results, strong[0]), threat=danger)
        if key := recommended_plan(strong[0]):
            covered = readings.coverage(results, key.budget, plans[key]["devices"])
        else:
            found.remedy.extend(s for own in strong[1:] for s in remedies.segments(results, own))
    else:
        state = "not safe" if wording.NOT_SAFE in verdicts else "not shown to be safe"
        unplanned = f"No plan was made for all scenarios at once at a budget of {covered.budget}."
        found = Finding(f"Without segments the grid is {state}.", danger, [unplanned])
    if verdicts != {wording.NO_VERDICT}:
        found = _with_margin(results, found, covered)
        found.certainty.extend(_certainty(results, covered, threats))
        found.gaps.extend(filter(None, [covered.why_no_verdict]))
    found.remedy.extend(_audits(results))
    covered = covered.doubting(results.csv(ROW_NOTES), results.json_or_empty(OPERATORS))
    covered = covered if shown.attack_details else covered.without_names()
    found.gaps.extend([*covered.gaps, *_faults(results)])
    details = [
        sentence
        for own in strong + weak
        for sentence in (*remedies.segments(results, own), *remedies.alternatives(own))
        if sentence not in found.remedy and verdicts != {wording.NO_VERDICT}
    ]
    return replace(found, limits=[*covered.standing_limits, MODEL_LIMITS], details=details)


def _danger(results: Results, covered: Coverage, threats: list[Record]) -> list[str]:
    worst, most = wording.worst(threats), max(case["upper_bound"] for case in threats)
    taken, found = covered.whom, worst["overloads"]
    if covered.budget < covered.hackable:
        taken = f"{covered.budget:,} of {taken.replace('all ', 'the ', 1)}"
    lines = counted(found, "line") if found == most else f"{found} to {most} lines ({wording.UNPROVEN})"
    scenario = wording.scenario_title(results.study, worst["scenario"]).quoted
    where = f", in the scenario {scenario}" if len(threats) > 1 and most else ""
    harm = f"can overload {lines}{' at once' * (most > 1)}" if most else "can overload no line"
    sentences = [f"Without segments, an attacker who takes over {taken} {harm}{where}."]
    if worst["branches"] and worst["hacked"]:
        held_mw = sum(segment["capacity_mw"] for segment in worst["hacked"])
        excess_mw = max(abs(branch["flow_mw"]) - branch["rating_mw"] for branch in worst["branches"])
        moved_mw = sum(map(abs, worst["load_change_mw"].values()))
        beyond = f", and takes a line {rounded_mw(excess_mw)} beyond its rating" * (excess_mw > 0)
        sentences.append(
            f"That attack switches {rounded_mw(moved_mw)} with the {rounded_mw(held_mw)} of "
            f"{covered.fleet_words} that it holds{beyond}."
        )
    cascade = remedies.cascade(results, "attacks", selection.strongest_threats(results.study))
    cascade = (
        f"The worst attacks {cascade}. That is an indicator, and no forecast." if cascade and found else ""
    )
    return [" ".join([*sentences, covered.meaning]), *filter(None, [cascade])]


def _nothing_needed(results: Results, covered: Coverage, plans: Plans) -> Finding:
    undivided = [p for key, p in plans.items() if key.budget >= covered.budget and not added(p, whole=True)]
    if covered.hackable == covered.operators:
        caveat = ""
    elif failing := _failing_against_all(plans, covered.budget):
        caveat = wording.against_all(failing)
    elif any(plan.get("all_operators") and verdict(plan["all_operators"]) == SAFE for plan in undivided):
        caveat = ", and also if every operator can be hacked"
    else:
        caveat = "; the other operators were not tried"
    attacker, beyond = covered.attacker("operator"), list(_beyond(results, covered))
    sentence = f"With no segments the grid is safe against {attacker}, {covered.when}{caveat}."
    headline = " ".join([f"No segmentation is needed against {attacker}{caveat}.", *beyond])
    return Finding(headline, remedy=[sentence, *beyond])


def _failing_against_all(plans: Plans, budget: int) -> Record | None:
    """What breaks a plan at this budget or less breaks the undivided fleet too."""
    failing = [p for key, p in plans.items() if key.budget <= budget and wording.fails_against_all(p)]
    return min(failing, key=lambda plan: added(plan, whole=True), default=None)


def _others_break(results: Results, plans: Plans) -> Iterator[str]:
    for key, plan in plans.items():
        if plan.get("all_operators") and verdict(plan["all_operators"]) == wording.NOT_SAFE:
            outcome = wording.outcome(plan["all_operators"])
            yield f"If every operator can be hacked, the grid is {outcome} at a budget of {key.budget}."
            return


def _beyond(results: Results, covered: Coverage) -> Iterator[str]:
    """What else this run knows against the undivided fleet: larger budgets, and variants of scenarios."""
    study, plans = results.study, results.plans(paths.plans(results.study))
    judged = [(key.budget, case) for key, plan in plans.items() for case in (plan, plan["devices"])]
    judged += [(audit["budget"], audit) for audit in map(results.json, paths.audits(study))]
    # An attack on some segments can also be made on their whole operators.
    broken = [budget for budget, case in judged if verdict(case) == wording.NOT_SAFE]
    broken += [key.budget for key, plan in plans.items() if plan["lower_bound"] > len(plan["operators"])]
    if stronger := [budget for budget in broken if budget > covered.budget]:
        yield f"Against {min(stronger):,} of them it is not safe without segments."
    for name in study.threat_scenarios:
        state = wording.threat_verdict(
            results.json(paths.threat(name, covered.budget)), covered.max_overloads
        )
        if state in (wording.NOT_SAFE, wording.UNPROVEN):
            yield f"In the variant {wording.scenario_title(study, name).quoted} it is {state}."


def _with_segments(results: Results, plans: Plans) -> Finding:
    sentences = remedies.segments(results, plans)
    if not (key := recommended_plan(plans)):
        return Finding(sentences[0], remedy=sentences)
    plan, count = plans[key], added(plans[key], whole=True)
    size = counted(count, "added segment") + ", and only if split evenly" * key.is_cap
    attacker = readings.coverage(results, key.budget, plan["devices"]).attacker()
    least = remedies.fewest_added(plans)
    bound = "the fewest possible" if least == count else f"no safe plan has fewer than {least:,}"
    return Finding(
        f"With {size}, the grid is safe against {attacker}{wording.against_all(plan)}.",
        remedy=sentences,
        touched=remedies.touched(results, plan),
        cost=[f"It costs {counted(count, 'added segment')}{f' ({bound})' * bool(least)}."],
        rule=remedies.when_to_prefer_the_rule(plans, key),
    )


def _with_margin(results: Results, found: Finding, covered: Coverage) -> Finding:
    """On the recommended plan, the two are one recommendation. A margin on another plan is an aside."""
    margins, chosen = remedies.margins(results), readings.recommendation(results)
    key, plan = chosen or (None, {})
    margin = margins.get(key) if key else None
    if not (key and margin and margin.holds and found.touched):
        aside = margin or next(reversed(margins.values()), None)
        left = remedies.left_by_segments(results, key, plan) if key and results.study.cascade else []
        return replace(found, remedy=[*found.remedy, *([aside.on_its_own] if aside else []), *left])
    halves = remedies.left_by_segments(results, key, plan)
    if alone := margins.get(PlanKey(key.scenario, key.budget, "unsegmented")):
        halves.append(f"A margin alone {alone.price if alone.holds else 'was not shown to be enough'}.")
    remedy = [*found.remedy, margin.order, *filter(None, [" ".join(halves)])]
    if not margin.lines:
        return replace(found, remedy=remedy)
    size = counted(added(plan, whole=True), "added segment") + ", split evenly," * key.is_cap
    headline = (
        f"With {size} and a margin on {counted(margin.lines, 'line')}, no line can be overloaded by "
        f"{covered.attacker()}{margin.reservation}."
    )
    touched = [*found.touched, "The grid operator keeps the margin, and sets it anew with each dispatch."]
    cost = [*found.cost, f"The margin {margin.price}.", *margin.parts_of_price]
    return replace(found, headline=headline, remedy=remedy, touched=touched, cost=cost)


def _certainty(results: Results, covered: Coverage, threats: list[Record]) -> Iterator[str]:
    study, branches = results.study, wording.worst(threats)["branches"]
    if proof := " ".join(filter(None, [covered.proof, covered.nearness])):
        yield proof
    full = sum(abs(branch["flow_before_mw"]) >= _FULL * branch["rating_mw"] for branch in branches)
    at_limit = f" Of the {counted(len(branches), 'line')} overloaded, the dispatch has {full:,} full already."
    yield covered.assumed + at_limit * bool(full)
    for file, key in selection.probed_lifetimes(study).items():
        yield remedies.lifetime(key, results.json(file))
    yield from remedies.on_backends_and_thresholds(results, selection.probed_plans(study))


def _audits(results: Results) -> Iterator[str]:
    for file, name in paths.audits(results.study).items():
        audit = results.json(file)
        outcome = f"is {wording.outcome(audit)}{wording.against_all(audit)}"
        outcome = "has no verdict" if verdict(audit) == wording.NO_VERDICT else outcome
        yield f"The audited plan {name}, at a budget of {audit['budget']}, {outcome}."


def _faults(results: Results) -> Iterator[str]:
    """What is wrong with the grid before any attack, and what AC adds."""
    study = results.study
    dispatches = {name: results.json(paths.dispatch(name)) for name in study.scenarios}
    if shed_mw := {name: each["shed_mw"] for name, each in dispatches.items() if each.get("shed_mw", 0) > 0}:
        most = max(shed_mw, key=shed_mw.__getitem__)
        yield (
            f"Even with no attack, load is shed in {counted(len(shed_mw), 'scenario')}: up to "
            f"{rounded_mw(shed_mw[most])}, in {wording.scenario_title(study, most).quoted}."
        )
    for name, dispatch in dispatches.items():
        faults = []
        if imbalance_mw := round(dispatch.get("imbalance_mw", 0), 3):
            faults.append(f"misses the load by up to {rounded_mw(abs(imbalance_mw))}")
        if overloaded := {row["branch"] for row in dispatch.get("overloaded_branches", [])}:
            faults.append(f"loads {counted(len(overloaded), 'branch', 'branches')} beyond the rating already")
        if faults:
            scenario = wording.scenario_title(study, name).quoted
            yield f"The given dispatch in {scenario} {', and '.join(faults)}."
    if study.ac_check:
        yield results.json(paths.AC_CHECK)["finding"]


def sweep_finding(shown: Results) -> Finding:
    results, points = shown.in_full, []
    swept = paths.swept_plans(results.study)
    for key, plan in results.plans(swept).items():
        limits = results.json(paths.lifetime(key.method))
        budget, growth = limits["budget"], limits["growth"]
        start = f"{wording.method_title(key.method).in_full}, with {counted(plan['segments'], 'segment')},"
        if budget["safe_up_to"] is None or growth["safe_up_to"] is None:
            points.append(f"{start} is not shown to be safe even today.")
            continue
        point = (
            f"{start} is safe as shares up to a budget of {budget['safe_up_to']}{remedies.end(budget)}. "
            f"At a budget of {key.budget} it is safe with {growth['safe_up_to']:g} times today's "
            f"capacity{remedies.end(growth)}. With whole devices it is {verdict(plan['devices'])} today"
            f"{wording.against_all(plan)}."
        )
        if results.study.sweeps.hours:
            hours = results.hours()
            safe = sum(bool(hour["plans"]) and verdict(hour["plans"][key.method]) == SAFE for hour in hours)
            point += f" Its shares are proven safe in {safe} of {counted(len(hours), 'hour')}."
        points.append(point + f" {readings.even_splits_only(plan)}" * key.is_cap)
    covered = readings.coverage(results, swept[0].budget, results.json(swept[0].summary))
    covered = covered.doubting(results.csv(ROW_NOTES), results.json_or_empty(OPERATORS))
    return Finding(
        f"How much more each plan withstands, against {covered.whom}, {covered.when}",
        remedy=points + remedies.on_backends_and_thresholds(results, swept),
        certainty=[covered.assumed],
        gaps=[*filter(None, [covered.why_no_verdict]), *covered.without_names().gaps],
    )


def in_reading_order(studies: Sequence[Results]) -> list[Results]:
    """The headline first: the largest grid, against the most operators, in the most scenarios."""
    return sorted(
        studies,
        key=lambda results: (-results.buses, -results.coverage.hackable, -len(results.study.scenarios)),
    )


def finding_text(studies: Sequence[Results], report_path: str, sweeps: bool = False) -> str:
    """finding.txt: one statement to a line."""
    lines = []
    for results in in_reading_order([each.in_full for each in studies]):
        found = sweep_finding(results) if sweeps else finding(results)
        lines.append(wording.one_line(results.title.in_full) + (f". {found.headline}:" if sweeps else ":"))
        lines += [f"  {wording.one_line(line)}" for line in found.lines]
    editions = dict.fromkeys(results.json(CHARGING_SOURCE).get("edition_note") for results in studies)
    return "\n".join([*lines, *filter(None, editions), MODEL_LIMITS, f"The report is {report_path}"]) + "\n"
