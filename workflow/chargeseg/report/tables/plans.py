"""The tables of plans and their verdicts."""

from chargeseg.report import selection, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey

_AIMS = {
    "best": "the fewest segments found, as shares",
    "best_cap": "one limit on the MW in a segment, with even splits",
    "deployable": "the fewest segments found with whole devices",
}
_CLUSTERINGS = {"exact": "exactly", "local_search": "by local search"}
_VERDICT_COLUMNS = ["Segments", "As shares", "With whole devices", "Fewest possible"]


def _verdicts(plan: Record) -> list[Cell]:
    devices = plan["devices"]
    whole = wording.judgement(devices)
    if devices["segments"] != plan["segments"]:
        whole += f", in {wording.counted(devices['segments'], 'segment')}"
    return [plan["segments"], wording.judgement(plan), whole, wording.optimality(plan)]


def _details(key: PlanKey, plan: Record) -> str:
    details = []
    if key.method == "best_cap" and "cap_mw" in plan:
        details.append(f"Cap of {wording.megawatts(plan['cap_mw'])}.")
    if solved := plan.get("clusterings"):
        ways = (f"{count} {_CLUSTERINGS.get(way, way)}" for way, count in solved.items())
        details.append(f"Clusterings: {', '.join(ways)}.")
    if plan["devices"].get("sites_kept_together"):
        details.append("Sites are kept together.")
    return " ".join(details + wording.remarks(plan))


def recommended(results: Results) -> Table:
    plans = results.plans(selection.headline_plans(results.study))
    rows = [[key.method, key.budget, *_verdicts(plan)] for key, plan in plans.items()]
    aims = [
        f"{method}: {aim}." for method, aim in _AIMS.items() if any(key.method == method for key in plans)
    ]
    return Table(["Plan", "Budget", *_VERDICT_COLUMNS], rows, aims + wording.plan_remarks(plans))


def methods(results: Results) -> Table:
    rows = [
        [
            key.method,
            key.scenario,
            key.budget,
            *_verdicts(plan),
            round(plan["seconds"], 1),
            _details(key, plan),
        ]
        for key, plan in results.plans(selection.plans(results.study)).items()
    ]
    return Table(["Method", "Scenario", "Budget", *_VERDICT_COLUMNS, "Seconds", "Remarks"], rows)


def exact(results: Results) -> Table:
    plans = results.plans(selection.exact_plans(results.study))
    rows = [
        [
            key.method,
            key.scenario,
            key.budget,
            *_verdicts(plan),
            iteration_count(plan),
            round(plan["seconds"], 1),
        ]
        for key, plan in plans.items()
    ]
    columns = ["Method", "Scenario", "Budget", *_VERDICT_COLUMNS, "Iterations", "Seconds"]
    return Table(columns, rows, wording.plan_remarks(plans))


def iteration_count(plan: Record) -> int:
    return max((step["iteration"] for step in plan.get("iterations", [])), default=0)


def operators(results: Results) -> Table:
    plans = results.plans(selection.headline_plans(results.study))
    several_budgets = len({key.budget for key in plans}) > 1
    columns, rows = ["Operator", "MW"], dict[str, list[Cell]]()
    for key, plan in plans.items():
        name = key.method + (f", budget {key.budget}" if several_budgets else "")
        name += "" if [other.method for other in plans].count(key.method) == 1 else f", {key.scenario}"
        columns += [f"{name}: segments", f"{name}: MW per segment"]
        for row in plan["operators"]:
            cells = rows.setdefault(row["operator"], [row["operator"], round(row["capacity_mw"], 1)])
            cells += [row["segments"], round(row["largest_segment_mw"], 1)]
    notes = [
        f"{wording.plan_name(key)}: {wording.verdict(plan)} as shares, "
        f"{wording.verdict(plan['devices'])} with whole devices."
        for key, plan in plans.items()
    ]
    notes.append("The counts alone are no plan: shares.csv and devices.csv say what is in each segment.")
    return Table(columns, list(rows.values()), notes)


def cross_checks(results: Results) -> Table:
    checks = {key: results.json(key.check) for key in selection.cross_checks(results.study)}
    columns = [
        f"{key.method} for {wording.scope(key.scenario)}, budget {key.budget} ({check['segments']} segments)"
        for key, check in checks.items()
    ]
    rows: list[list[Cell]] = [
        [name, *(wording.judgement(check["scenarios"][name]) for check in checks.values())]
        for name in results.study.scenarios
    ]
    return Table(["Scenario", *columns], rows)


def audits(results: Results) -> Table:
    rows, notes = list[list[Cell]](), []
    for file, name in selection.audits(results.study).items():
        audit = results.json(file)
        notes.append(" ".join([f"{name} is {audit['file']}.", *audit["notes"]]))
        for scenario, case in audit["scenarios"].items():
            attack = _attack(case) if wording.verdict(case) == wording.NOT_SAFE else ["", ""]
            rows.append(
                [name, audit["segments"], audit["budget"], scenario, wording.judgement(case), *attack]
            )
    columns = ["Plan", "Segments", "Budget", "Scenario", "Verdict", "Hacked segments", "Overloaded branches"]
    notes.append("Each attack's load change per bus is in the study's folder audits.")
    return Table(columns, rows, list(dict.fromkeys(notes)))


def _attack(case: Record) -> list[Cell]:
    hacked = (f"{s['operator']}, segment {s['segment']} ({s['capacity_mw']:,.1f} MW)" for s in case["hacked"])
    branches = (
        f"{b['branch']} ({b['from_bus']} to {b['to_bus']}) "
        f"at {abs(b['flow_mw']) / b['rating_mw']:.1%} of its rating"
        for b in case["branches"]
    )
    return ["; ".join(hacked), "; ".join(branches)]
