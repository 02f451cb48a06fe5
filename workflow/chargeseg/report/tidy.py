"""All results as one table for pandas: a row for each verdict in each scenario, with numbers as numbers."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from chargeseg import paths, records
from chargeseg.config.study import ALL, StudyDefence
from chargeseg.report import wording
from chargeseg.report.catalogue import EXTRAS
from chargeseg.report.readings import NO_DISPATCH
from chargeseg.report.results import Results, kind_of

Row = dict[str, Any]

_COLUMNS = {
    **dict.fromkeys(("study", "result", "kind", "method", "field", "scenario"), "str"),
    "budget": "Int64",
    "setting": "str",
    "value": "float",
    "verdict": "str",
    **dict.fromkeys(("overloads", "upper_bound", "segments", "added_segments", "added_lower_bound"), "Int64"),
    "proven_optimal": "boolean",
    "divided_sites": "Int64",
    **dict.fromkeys(("cap_mw", "cost", "extra_cost", "extra_cost_share", "shed_mw", "lost_mw"), "float"),
    "seconds": "float",
    **dict.fromkeys(("rise_mw", "fall_mw", "step_mw", "lowest_hz", "highest_hz", "rocof_hz_per_s"), "float"),
    "lines": "Int64",
    **dict.fromkeys(("largest_margin_mw", "extra_cost_per_year"), "float"),
}
# Beyond these, the digits differ between one linear algebra library and the next.
_DECIMALS = {
    **dict.fromkeys(("cost", "extra_cost", "extra_cost_per_year"), 2),
    **dict.fromkeys(("shed_mw", "lost_mw", "rise_mw", "fall_mw", "step_mw", "largest_margin_mw"), 4),
    **dict.fromkeys(("extra_cost_share", "lowest_hz", "highest_hz", "rocof_hz_per_s"), 8),
}
_KINDS = {
    records.Threshold: "threshold",
    records.Backends: "backend",
    records.Lifetime: "lifetime",
    records.SweepPoint: "sweep",
    records.SweepHour: "sweep",
    records.CascadeCheck: "cascade",
    records.Reserve: "reserve",
    records.MarginTable: "margins",
    records.Plan: "plan",
    records.Audit: "audit",
    records.Verdict: "check",
    records.Threat: "threat",
    records.Dispatch: "dispatch",
}
_PARTS = ("devices", "all_operators", "regional")


def all_results(results: Results, sweeps: bool = False) -> pd.DataFrame:
    """The content of results.csv, or of sweeps/results.csv."""
    study, rows = results.study, list[Row]()
    files = EXTRAS["sweeps/" * sweeps + paths.TIDY].files(study)
    files += paths.hours(len(results.grid.snapshots)) if sweeps and study.sweeps.hours else []
    for file in files:
        # Results of earlier releases have no tables of line limits.
        is_lacking = "/margins/" in file and not (results.folder / file).exists()
        if file.endswith(".json") and kind_of(file) in _KINDS and not is_lacking:
            record = results.in_full.read(kind_of(file), file)
            start = _in_path(file) | {"study": results.name, "result": file, "kind": _KINDS[type(record)]}
            rows += [start | _own(record) | row for row in _rows(file, record, study.defence)]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS).round(_DECIMALS)
    # Adding zero turns -0.0 into 0.0.
    return table.assign(**{name: table[name] + 0.0 for name in _DECIMALS})


def _in_path(result: str) -> Row:
    found = re.match(
        r"(?:plans/[^/]+|sweeps/(?:lifetime|backends))/(.+?)(?:/|\.json)|dispatch/(.+)\.json", result
    )
    return {"method": found[1], "scenario": found[2]} if found else {}


def _own(record: records.Record) -> Row:
    """The record's fields that are columns as they stand."""
    written = ((key, value) for key, value in record if key in record.model_fields_set)
    return {key: value for key, value in written if key in _COLUMNS and not isinstance(value, records.Record)}


def _rows(name: str, record: records.Record, defence: StudyDefence) -> Iterator[Row]:
    match record:
        case records.Threat():
            verdict = wording.threat_verdict(record, defence.max_overloads, defence.max_step_mw)
            yield {"verdict": verdict, "added_segments": 0} | _swing(record)
        case records.CascadeCheck():
            point: Row = {"setting": "trip_factor", "value": record.trip_factor}
            yield from (_own(attack) | point for attack in record.attacks)
            yield from (_own(each) | point | {"kind": "single_overload"} for each in record.single_overloads)
        case records.Threshold():
            verdict = {True: wording.SAFE, False: wording.NOT_SAFE, None: wording.UNPROVEN}[record.exists]
            yield {
                "scenario": ALL,
                "setting": "threshold_mw",
                "value": record.threshold_mw,
                "verdict": verdict,
            }
        case records.Backends():
            fewest = min((len(group.operators) for group in record.groups), default=None)
            edge = records.Edge(safe_up_to=record.safe_up_to, fails_at=fewest, cause=wording.NOT_SAFE)
            yield from _edge("shared_backends", edge)
        case records.Lifetime():
            yield from (row | {"budget": row["value"]} for row in _edge("budget", record.budget))
            yield from (
                row | {"budget": record.designed_for_budget} for row in _edge("growth", record.growth)
            )
        case records.SweepPoint() | records.SweepHour():
            *_, setting, number = name.removesuffix(".json").split("/")
            point = {"setting": setting, "value": float(number)}
            if not record.plans:
                yield point | {"verdict": NO_DISPATCH}
            for method, plan in record.plans.items():
                yield from (point | _own(plan) | {"method": method} | row for row in _verdicts(plan))
        case records.MarginTable():
            failing = {hour.scenario for hour in record.no_dispatch if record.feasible is False}
            for row in _verdicts(record):
                cost = record.costs.get(row["scenario"], records.Costed())
                row |= {"extra_cost": cost.extra_cost, "extra_cost_share": cost.extra_cost_share}
                yield row | ({"verdict": NO_DISPATCH} if row["scenario"] in failing else {})
        case records.Verdict():
            yield from _verdicts(record)
        case _:
            yield {}


def _edge(setting: str, edge: records.Edge) -> Iterator[Row]:
    for value, verdict in ((edge.safe_up_to, wording.SAFE), (edge.fails_at, edge.cause)):
        if value is not None:
            yield {"scenario": ALL, "setting": setting, "value": value, "verdict": verdict}


def _verdicts(record: records.Outcome) -> Iterator[Row]:
    """The result's own, and then those of its parts. `seconds` stays the whole result's."""
    parts = {None: record} | {name: part for name in _PARTS if (part := getattr(record, name, None))}
    for field, judged in parts.items():
        sized = _own(parts.get("devices", record) if field == "all_operators" else judged)
        sizes: Row = {key: sized[key] for key in ("segments", "added_segments") if key in sized}
        # The bound is on the result's own verdict.
        sizes |= dict.fromkeys(("added_lower_bound", "proven_optimal") if field else ())
        for scenario, case in (getattr(judged, "scenarios", None) or {ALL: judged}).items():
            row = {"field": field, "scenario": scenario, "verdict": wording.verdict(case), **sizes}
            counts = {"overloads": case.overloads, "upper_bound": case.upper_bound}
            # A table of line limits has one swing, for its whole envelope.
            yield row | counts | _swing(judged if isinstance(record, records.MarginTable) else case)


def _swing(case: records.Outcome) -> Row:
    swing = {f"{name}_mw": power_mw for name, power_mw in case.swing_mw or ()}
    return swing | (_own(case.frequency) if case.frequency else {})
