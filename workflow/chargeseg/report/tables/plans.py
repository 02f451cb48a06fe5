"""The tables of plans and their verdicts."""

from chargeseg import paths
from chargeseg.config.methods import BEST_CAP, method_named
from chargeseg.paths import PlanKey
from chargeseg.records import Attack, Plan, Verdict
from chargeseg.report import readings, selection, wording
from chargeseg.report.formats import Cell, Row, Table
from chargeseg.report.places import Places
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes
from chargeseg.report.wording import Titled, method_title, scenario_title

_CLUSTERINGS = {"exact": "exactly", "local_search": "by local search"}


def _verdicts(results: Results, key: PlanKey, heading: str) -> Row:
    """A plan's size, and all of its verdicts."""
    plan, option = results.plan(key), readings.Option.of(results, key)
    other_size = f", with {option.added:,} added" if option.added != wording.added(plan) else ""
    return {
        heading: method_title(key.method),
        "Scenario": scenario_title(results.study, key.scenario) if heading == "Method" else None,
        "Budget": key.budget,
        "Added segments": wording.added(plan),
        "Segments": plan.segments,
        "As shares": wording.judgement(plan),
        "With whole devices": wording.judgement(plan.devices) + other_size,
        wording.AGAINST_ALL: wording.side_judgement(plan, "all_operators"),
        "Cap filled region by region": wording.side_judgement(plan, "regional") if key.is_cap else None,
        "With its line limits": option.verdict_with_limits or None,
        "Fewest possible": wording.optimality(plan),
    }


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
    plans = results.plans([*keys, chosen.key] if (chosen := readings.recommend(results)) else keys)
    named = dict.fromkeys(method_named(key.method) for key in plans)
    aims = [f"{method.name}: {method.aim}." for method in named if method.aim]
    rows = [_verdicts(results, key, "Plan") for key in plans]
    return Table.of(rows, notes("tables.verdicts", results, plans) + aims + wording.plan_remarks(plans))


def methods(results: Results) -> Table:
    plans = results.plans(paths.plans(results.study))
    rows = [
        _verdicts(results, key, "Method") | {"Seconds": _seconds(plan), "Remarks": _details(key, plan)}
        for key, plan in plans.items()
    ]
    return Table.of(rows, notes("tables.verdicts", results, plans))


def exact(results: Results) -> Table:
    plans = results.plans(selection.exact_plans(results.study))
    rows = [
        _verdicts(results, key, "Method") | {"Iterations": iteration_count(plan), "Seconds": _seconds(plan)}
        for key, plan in plans.items()
    ]
    return Table.of(rows, notes("tables.verdicts", results, plans) + wording.plan_remarks(plans))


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
    ordered = sorted(rows.values(), key=lambda row: (-sum(map(int, row[2::2])), -float(row[1]), row[0]))
    return Table(columns, ordered, notes("tables.operators", plans), rows_on_page=25)


def _why_nobody(results: Results) -> str:
    return "None." if readings.recommend(results) else "No plan was shown to be safe."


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
    return Table(columns, rows, rows_on_page=15).or_remark(_why_nobody(results))


def divided_sites(results: Results) -> Table:
    sites = readings.dividing(results).groupby(["operator", "site"], as_index=False)
    table = sites.agg(bus=("bus", "first"), kw=("power_kw", "sum"), segments=("segment", "nunique"))
    table = table[table["segments"] > 1].round({"kw": 1}).sort_values("kw", ascending=False, kind="stable")
    columns, rows = ["Operator", "Site", "Bus", "Power (kW)", "Segments"], table.to_numpy().tolist()
    return Table(columns, rows, rows_on_page=20).or_remark(_why_nobody(results))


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
    return Table(["Scenario", *columns], rows, notes("tables.cross_checks", results.plans(list(checks))))


def _in_scenario(judged: Verdict, scenario: str) -> str:
    """The judgement in one scenario, and the one against every operator where that differs."""
    case = judged.scenarios[scenario]
    everyone = judged.all_operators.scenarios[scenario] if judged.all_operators else case
    is_exposed = wording.verdict(case) == wording.SAFE != wording.verdict(everyone)
    caveat = f", but {wording.outcome(everyone)} if every operator can be hacked"
    return wording.judgement(case) + caveat * is_exposed


def audits(results: Results) -> Table:
    rows, places = list[list[Cell]](), Places(results)
    for name, audit in results.audits:
        for scenario, case in audit.scenarios.items():
            cases = [case, *([audit.all_operators.scenarios[scenario]] if audit.all_operators else [])]
            broken = [case for case in cases if wording.verdict(case) == wording.NOT_SAFE]
            attack = _attack(broken[0], places) if broken else ["", ""]
            title = scenario_title(results.study, scenario)
            rows.append([name, audit.segments, audit.budget, title, _in_scenario(audit, scenario), *attack])
    columns = ["Plan", "Segments", "Budget", "Scenario", "Verdict", "Hacked segments", "Overloaded branches"]
    return Table(columns, rows, list(dict.fromkeys(notes("tables.audits", results))))


def _attack(case: Attack, places: Places) -> list[str]:
    hacked, moment = "; ".join(map(wording.segment_name, case.hacked)), wording.hour_and_outage(case)
    return [hacked, places.overloads(case) + (f";{moment}" if moment else "")]
