"""The tables of the sweeps."""

from chargeseg import paths
from chargeseg.config.methods import BEST
from chargeseg.records import Edge, Plan, Proposal
from chargeseg.report import wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.readings import NO_DISPATCH, sweep_axes
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes
from chargeseg.report.wording import method_title


def _edge(limit: Edge) -> list[Cell]:
    safe_up_to, fails_at = limit.safe_up_to, limit.fails_at
    return [
        "nowhere" if safe_up_to is None else safe_up_to,
        "not reached" if fails_at is None else f"{fails_at:g}: {limit.cause}",
    ]


def lifetime(results: Results) -> Table:
    plans, rows = results.plans(paths.swept_plans(results.study)), list[list[Cell]]()
    for key, plan in plans.items():
        limits = results.lifetime(key.method)
        verdicts = [wording.verdict(plan), wording.verdict(plan.devices) + wording.against_all(plan)]
        edges = _edge(limits.budget) + _edge(limits.growth)
        rows.append([method_title(key.method), key.budget, plan.segments, *verdicts, *edges])
    columns = ["Plan", "Made for budget", "Segments", "Today, as shares", "Today, with whole devices"]
    columns += ["Holds up to budget", "Ends at budget", "Holds at growth factor", "Ends at growth factor"]
    return Table(columns, rows, notes("tables.lifetime", plans) + wording.plan_remarks(plans))


def sweep_segments(results: Results) -> Table:
    rows: list[list[Cell]] = []
    for axis, points in sweep_axes(results).items():
        for point in points:
            start: list[Cell] = [axis, f"{point.value:g}"]
            if not point.plans:
                rows.append([*start, "", "", NO_DISPATCH, "", "", "", point.note or ""])
            rows += [
                [*start, method_title(method), *_swept(method, plan)] for method, plan in point.plans.items()
            ]
    columns = ["Setting", "Value", "Plan", "Segments", "As shares", "With whole devices", "Lower bound"]
    return Table([*columns, "Cap (MW)", "Remarks"], rows, notes("tables.sweep_segments", results))


def _swept(method: str, plan: Proposal) -> list[Cell]:
    whole = wording.verdict(plan.devices) if isinstance(plan, Plan) else wording.NOT_CHECKED
    bound: Cell = plan.lower_bound if method == BEST.family else ""
    whole += wording.against_all(plan)
    remarks = " ".join(wording.remarks(plan))
    if plan.regional:
        remarks += f" Filled region by region: {wording.judgement(plan.regional)}."
    return [plan.segments, wording.verdict(plan), whole, bound, plan.cap_mw or "", remarks.strip()]


def sweep_hours(results: Results) -> Table:
    methods, hours = list(dict.fromkeys(results.study.sweeps.methods)), results.hours()
    rows: list[list[Cell]] = [
        [hour.snapshot, *(wording.judgement(hour.plans[m]) if hour.plans else NO_DISPATCH for m in methods)]
        for hour in hours
    ]
    return Table(["Snapshot", *map(method_title, methods)], rows, notes("tables.sweep_hours", hours))
