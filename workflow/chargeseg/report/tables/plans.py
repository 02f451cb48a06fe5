"""The tables of plans and their verdicts."""

from collections.abc import Callable

from chargeseg import paths
from chargeseg.config.methods import BEST_CAP, method_named
from chargeseg.paths import PlanKey
from chargeseg.records import Attack, Plan, Verdict
from chargeseg.report import readings, selection, wording
from chargeseg.report.formats import Cell, Row, Table
from chargeseg.report.geography.places import Places
from chargeseg.report.readings import even_splits_only
from chargeseg.report.results import Results
from chargeseg.report.wording import Titled, method_title, scenario_title

_CLUSTERINGS = {"exact": "exactly", "local_search": "by local search"}
_ALONE = (
    "Only the column of line limits has margins on the lines. The other verdicts are on the segments alone, "
    "which the methods margin_N and standing_rule do not try to make safe."
)
_CAPS = (
    "A cap's own verdicts are for even splits, in which an operator's segments have equal shares at "
    "every bus. An operator that fills its segments region by region keeps to the cap too; "
    "one such fill, from north to south, is attacked."
)


def _with_verdicts(
    results: Results, keys: list[PlanKey], heading: str, more: Callable[[PlanKey, Plan], Row]
) -> Table:
    """A row for each plan, with its size, all of its verdicts, and `more` columns."""
    rows = list[Row]()
    for key, plan in results.plans(keys).items():
        option, whole = readings.Option.of(results, key), wording.judgement(plan.devices)
        rows.append(
            {
                heading: method_title(key.method),
                "Scenario": scenario_title(results.study, key.scenario) if heading == "Method" else None,
                "Budget": key.budget,
                "Added segments": wording.added(plan),
                "Segments": plan.segments,
                "As shares": wording.judgement(plan),
                "With whole devices": whole
                + f", with {option.added:,} added" * (option.added != wording.added(plan)),
                wording.AGAINST_ALL: wording.side_judgement(plan, "all_operators"),
                "Cap filled region by region": wording.side_judgement(plan, "regional")
                if key.is_cap
                else None,
                "With its line limits": option.verdict_with_limits or None,
                "Fewest possible": wording.optimality(plan),
                **more(key, plan),
            }
        )
    has_caps, has_limits = any(key.is_cap for key in keys), any(key in results.margin_tables for key in keys)
    return Table.of(rows, [_CAPS] * has_caps + [_ALONE] * has_limits)


def _details(key: PlanKey, plan: Plan) -> str:
    details = []
    if key.family == BEST_CAP.family and plan.cap_mw:
        details.append(f"Cap of {wording.rounded_mw(plan.cap_mw, to_kw=True)}.")
    if solved := plan.clusterings:
        ways = (f"{count} {_CLUSTERINGS.get(way, way)}" for way, count in solved.items())
        details.append(f"Clusterings: {', '.join(ways)}.")
    if plan.devices.sites_kept_together:
        details.append("Sites are kept together.")
    return " ".join(details + wording.remarks(plan))


def recommended(results: Results) -> Table:
    keys = selection.headline_plans(results.study)
    keys += [chosen.key] if (chosen := readings.recommend(results)) else []
    table = _with_verdicts(results, keys, "Plan", lambda *_: {})
    named = dict.fromkeys(method_named(key.method) for key in keys)
    table.notes += [f"{method.name}: {method.aim}." for method in named if method.aim]
    table.notes += wording.plan_remarks(results.plans(keys))
    return table


def methods(results: Results) -> Table:
    def more(key: PlanKey, plan: Plan) -> Row:
        return {"Seconds": _seconds(plan), "Remarks": _details(key, plan)}

    return _with_verdicts(results, paths.plans(results.study), "Method", more)


def exact(results: Results) -> Table:
    def more(_: PlanKey, plan: Plan) -> Row:
        return {"Iterations": iteration_count(plan), "Seconds": _seconds(plan)}

    table = _with_verdicts(results, keys := selection.exact_plans(results.study), "Method", more)
    table.notes += wording.plan_remarks(results.plans(keys))
    return table


def _seconds(plan: Plan) -> Cell:
    return "" if plan.seconds is None else round(plan.seconds, 1)


def iteration_count(plan: Plan) -> int:
    return max((step.iteration for step in plan.iterations), default=0)


def operators(results: Results) -> Table:
    plans = results.plans(selection.headline_plans(results.study))
    several_budgets = len({key.budget for key in plans}) > 1
    columns, rows = ["Operator", "MW"], dict[str, list[Cell]]()
    for key, plan in plans.items():
        name = key.method + (f", budget {key.budget}" if several_budgets else "")
        name += "" if [other.method for other in plans].count(key.method) == 1 else f", {key.scenario}"
        label = name.replace(key.method, method_title(key.method).label, 1)
        columns += [Titled(f"{name}: {what}", f"{label}: {what}") for what in ("segments", "MW per segment")]
        for row in plan.operators:
            cells = rows.setdefault(row.operator, [row.operator, round(row.capacity_mw, 1)])
            cells += [row.segments, round(row.largest_segment_mw, 1)]
    notes = [
        f"{wording.plan_name(key)}: {wording.verdict(plan)} as shares, "
        f"{wording.verdict(plan.devices)} with whole devices{wording.against_all(plan)}."
        + " That is without its line limits." * (not selection.stands_alone(key))
        + f" {even_splits_only(plan)}" * key.is_cap
        for key, plan in plans.items()
    ]
    notes.append(f"The counts alone are no plan. A file such as {next(iter(plans)).devices} has the devices.")
    ordered = sorted(rows.values(), key=lambda row: (-sum(map(int, row[2::2])), -float(row[1]), row[0]))
    return Table(columns, ordered, notes, rows_on_page=25)


def _nobody(results: Results) -> Table:
    return Table.of_remark("None." if readings.recommend(results) else "No plan was shown to be safe.")


def divided(results: Results) -> Table:
    rows: list[list[Cell]] = [
        [
            str(operator),
            round(own["power_kw"].sum() / 1000, 1),
            own["segment"].nunique(),
            int(own.groupby("site")["segment"].nunique().gt(1).sum()),
            f"{paths.SHEETS}/{readings.sheet_name(str(operator))}.html",
        ]
        for operator, own in readings.dividing(results).groupby("operator")
    ]
    rows.sort(key=lambda row: (-float(row[1]), row[0]))
    columns = ["Operator", "MW", "Segments", "Divided sites", "Sheet"]
    return Table(columns, rows, rows_on_page=15) if rows else _nobody(results)


def divided_sites(results: Results) -> Table:
    sites = readings.dividing(results).groupby(["operator", "site"], as_index=False)
    table = sites.agg(bus=("bus", "first"), kw=("power_kw", "sum"), segments=("segment", "nunique"))
    table = table[table["segments"] > 1].round({"kw": 1}).sort_values("kw", ascending=False, kind="stable")
    columns, rows = ["Operator", "Site", "Bus", "Power (kW)", "Segments"], table.to_numpy().tolist()
    return Table(columns, rows, rows_on_page=20) if rows else _nobody(results)


def cross_checks(results: Results) -> Table:
    checks = {key: results.check(key) for key in paths.cross_checks(results.study)}
    columns: list[str] = [
        Titled(
            f"{key.method} for {wording.scope(key.scenario)}, budget {key.budget} "
            f"({check.segments} segments)",
            method_title(key.method).label,
        )
        for key, check in checks.items()
    ]
    rows: list[list[Cell]] = [
        [scenario_title(results.study, name), *(_in_scenario(check, name) for check in checks.values())]
        for name in results.study.scenarios
    ]
    caps = results.plans([key for key in checks if key.is_cap])
    notes = [f"{wording.plan_name(key)}: {even_splits_only(plan)}" for key, plan in caps.items()]
    return Table(["Scenario", *columns], rows, notes)


def _in_scenario(judged: Verdict, scenario: str) -> str:
    """The judgement in one scenario, and the one against every operator where that differs."""
    case = judged.scenarios[scenario]
    everyone = judged.all_operators.scenarios[scenario] if judged.all_operators else case
    is_exposed = wording.verdict(case) == wording.SAFE != wording.verdict(everyone)
    caveat = f", but {wording.outcome(everyone)} if every operator can be hacked"
    return wording.judgement(case) + caveat * is_exposed


def audits(results: Results) -> Table:
    rows, notes, places = list[list[Cell]](), [], Places(results)
    for name, audit in results.audits:
        notes.append(" ".join([f"{name} is {audit.file}.", *audit.notes]))
        for scenario, case in audit.scenarios.items():
            cases = [case, *([audit.all_operators.scenarios[scenario]] if audit.all_operators else [])]
            broken = [case for case in cases if wording.verdict(case) == wording.NOT_SAFE]
            start: list[Cell] = [name, audit.segments, audit.budget, scenario_title(results.study, scenario)]
            rows.append(
                [*start, _in_scenario(audit, scenario), *(_attack(broken[0], places) if broken else ["", ""])]
            )
    columns = ["Plan", "Segments", "Budget", "Scenario", "Verdict", "Hacked segments", "Overloaded branches"]
    notes.append(f"Each attack's load change per bus is in {wording.listed([*paths.audits(results.study)])}.")
    return Table(columns, rows, list(dict.fromkeys(notes)))


def _attack(case: Attack, places: Places) -> list[Cell]:
    branches = "; ".join(map(places.overload, case.branches))
    moment = wording.hour_and_outage(case)
    return ["; ".join(map(wording.segment_name, case.hacked)), branches + f";{moment}" * bool(moment)]
