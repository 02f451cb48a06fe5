"""Against whom and when a study's verdicts hold, and what they leave out."""

from collections.abc import Iterator

from chargeseg.report import selection, wording
from chargeseg.report.results import Results
from chargeseg.report.titles import scenario_title
from chargeseg.report.wording import counted

MODEL_LIMITS = "Voltage, stability and cascades are not covered: the proof is for a linear (DC) power flow."


def whom(results: Results) -> str:
    hackable, others = results.operators_mw
    if others.empty:
        return "the only operator" if len(hackable) == 1 else f"all {len(hackable):,} operators"
    chosen = "largest" if isinstance(results.study.charging.hackable_operators, int) else "chosen"
    return f"the {len(hackable):,} {chosen} of {len(hackable) + len(others):,} operators"


def when(results: Results) -> str:
    scenarios = results.study.scenarios
    hours = sum(map(results.hour_count, scenarios))
    studied = "the one scenario" if len(scenarios) == 1 else f"the {len(scenarios):,} scenarios"
    secure = sum(map(results.has_outages, scenarios))
    some = "" if secure == len(scenarios) else f" in {secure:,} of them"
    outages = f", with single outages{some}" if secure else ""
    return f"in {studied} studied ({counted(hours, 'hour')}{outages})"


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
