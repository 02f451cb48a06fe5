"""All results as one table for pandas: a row for each verdict in each scenario, with numbers as numbers."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from chargeseg.config.study import ALL
from chargeseg.report import wording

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
}
# A field that only this kind of result has, in the order of asking.
_KINDS = {
    "threshold_mw": "threshold",
    "largest_group": "backend",
    "designed_for_budget": "lifetime",
    "plans": "sweep",
    "trip_factor": "cascade",
    "feasible": "reserve",
    "lower_bound": "plan",
    "operators": "audit",
    "scenarios": "check",
    "overloads": "threat",
    "cost": "dispatch",
}
_PARTS = ("devices", "all_operators", "regional")


def tidy(study: str, results: Mapping[str, Mapping[str, Any]], max_overloads: int = 1) -> pd.DataFrame:
    """`results` are the JSON results by name or path. `max_overloads` judges the threats among them."""
    rows = []
    for name, record in results.items():
        record = record if isinstance(record, dict) else record.model_dump(exclude_unset=True)
        kind = next((kind for field, kind in _KINDS.items() if field in record), "lifetime")
        start = {"study": study, "result": name, "kind": kind} | _own(record)
        rows += [start | row for row in _rows(kind, name, record, max_overloads)]
    rows = [_in_path(row["result"]) | row for row in rows]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _in_path(result: str) -> Row:
    found = re.match(
        r"(?:plans/[^/]+|sweeps/(?:lifetime|backends))/(.+?)(?:/|\.json)|dispatch/(.+)\.json", result
    )
    return {"method": found[1], "scenario": found[2]} if found else {}


def _own(record: Mapping[str, Any]) -> Row:
    return {
        key: record[key] for key in _COLUMNS if key in record and not isinstance(record[key], dict | list)
    }


def _rows(kind: str, name: str, record: Mapping[str, Any], max_overloads: int) -> Iterator[Row]:
    if kind == "dispatch":
        yield {}
    elif kind == "threat":
        yield {"verdict": wording.threat_verdict(record, max_overloads), "added_segments": 0}
    elif kind == "cascade":
        point = {"setting": "trip_factor", "value": record["trip_factor"]}
        yield from (_own(attack) | point for attack in record["attacks"])
        yield from (
            _own(attack) | point | {"kind": "single_overload"} for attack in record["single_overloads"]
        )
    elif kind == "threshold":
        verdict = {True: wording.SAFE, False: wording.NOT_SAFE, None: wording.UNPROVEN}[record["exists"]]
        yield {
            "scenario": ALL,
            "setting": "threshold_mw",
            "value": record["threshold_mw"],
            "verdict": verdict,
        }
    elif kind == "backend":
        fewest = min((len(group["operators"]) for group in record["groups"]), default=None)
        yield from _edge("shared_backends", record["safe_up_to"], fewest, wording.NOT_SAFE)
    elif kind == "lifetime":
        for setting in ("budget", "growth"):
            limit = record[setting]
            for row in _edge(setting, limit["safe_up_to"], limit["fails_at"], limit["cause"]):
                yield row | {
                    "budget": row["value"] if setting == "budget" else record.get("designed_for_budget")
                }
    elif kind == "sweep":
        *_, setting, number = name.removesuffix(".json").split("/")
        point = {"setting": setting, "value": float(number)}
        if not record["plans"]:
            yield point | {"verdict": "no feasible dispatch"}
        for method, plan in record["plans"].items():
            yield from (point | _own(plan) | {"method": method} | row for row in _verdicts(plan))
    else:
        yield from _verdicts(record)


def _edge(setting: str, safe_up_to: float | None, fails_at: float | None, cause: str) -> Iterator[Row]:
    for value, verdict in ((safe_up_to, wording.SAFE), (fails_at, cause)):
        if value is not None:
            yield {"scenario": ALL, "setting": setting, "value": value, "verdict": verdict}


def _verdicts(record: Mapping[str, Any]) -> Iterator[Row]:
    """The result's own, and then those of its parts. `seconds` stays the whole result's."""
    for field, judged in ((None, record), *((part, record[part]) for part in _PARTS if record.get(part))):
        sized = record.get("devices", record) if field == "all_operators" else judged
        sizes = {key: sized[key] for key in ("segments", "added_segments") if key in sized}
        # The bound is on the result's own verdict.
        sizes |= dict.fromkeys(("added_lower_bound", "proven_optimal") if field else ())
        for scenario, case in (judged.get("scenarios") or {ALL: judged}).items():
            counts = {key: case.get(key) for key in ("overloads", "upper_bound")}
            yield {"field": field, "scenario": scenario, "verdict": wording.verdict(case), **counts, **sizes}
