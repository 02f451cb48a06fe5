"""The page's small print: what to keep in mind, where the data came from, and what was noted on reading."""

import platform
from collections import defaultdict
from collections.abc import Iterator
from importlib import metadata
from typing import Any

from chargeseg import paths
from chargeseg.config.charging import CHARGING
from chargeseg.config.defaults import GERMAN_DEFAULTS, defaults_of
from chargeseg.coverage import fleet_title
from chargeseg.paths import CHARGING_SOURCE, GRID_SOURCE, OPERATORS, ROW_NOTES
from chargeseg.report import readings, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.readings import Plans, broken_plans, called_safe
from chargeseg.report.results import Record, Results, file_name
from chargeseg.report.wording import counted


def cautions(results: Results, sweeps: bool) -> list[str]:
    study, charging = results.study, results.json(CHARGING_SOURCE)
    notes = [*filter(None, [study.note, results.provenance, charging.get("edition_note")])]
    for name, source in results.sources.items():
        notes += _rows(
            source, "the charging data" if name == CHARGING else f"the data on {fleet_title(name)}"
        )
    notes += charging.get("notes", [])
    notes += [*results.json_or_empty(OPERATORS).get("notes", []), *_borrowed_defaults(results)]
    noted = [GRID_SOURCE] if sweeps else [GRID_SOURCE, *paths.dispatches(study), *paths.threats(study)]
    noted += [paths.AC_CHECK] * (study.ac_check and not sweeps)
    notes += [note for file in noted for note in results.json(file).get("notes", [])]
    plans = results.plans(paths.swept_plans(study) if sweeps else paths.plans(study))
    return list(dict.fromkeys(notes + _plan_remarks(plans)))


def _plan_remarks(plans: Plans) -> list[str]:
    """Each remark once, with all the plans that it is about."""
    about = defaultdict(list)
    for key, plan in plans.items():
        if remarks := wording.remarks(plan):
            about[" ".join(remarks)].append(wording.plan_name(key))
    return [f"{wording.listed(names)}: {remark}" for remark, names in about.items()]


def _rows(charging: Record, data: str) -> Iterator[str]:
    if charging["rejected_rows"]:
        yield (
            f"Left out of {data}: {counted(charging['rejected_rows'], 'row')}, with at least "
            f"{wording.megawatts(charging['rejected_mw'])}. "
            "Missing capacity can make the grid look safer than it is."
        )
    if charging["repaired_rows"] or charging["doubtful_rows"]:
        yield (
            f"In {data}, {counted(charging['repaired_rows'], 'row')} needed repair, and "
            f"{counted(charging['doubtful_rows'], 'row')} stayed in doubt. See {ROW_NOTES}."
        )
    for row in charging["published_totals"]:
        if not row["matches"]:
            yield (
                f"The published totals differ from {data} in {row['quantity']}: "
                f"{row['read']:,} read, {row['published']:,} published."
            )


def _borrowed_defaults(results: Results) -> Iterator[str]:
    for key, value in defaults_of(results.study).items():
        if key in GERMAN_DEFAULTS:
            yield f"{key} is not set, so the paper's value for Germany, {value:g}, is used."


_PAPERS_FAMILIES = ("uni_thres", "clus_seg", "itin_thres", "itin_clus", "ccg")


def small_operators(results: Results) -> list[str]:
    """The main sentence, for the largest budget at which a plan breaks, and then one for each broken plan."""
    if not (broken := broken_plans(results)):
        return []
    budget = max(key.budget for key in broken)
    plans = results.plans(paths.plans(results.study))
    safe = [key for key, plan in plans.items() if key.budget == budget and called_safe(plan)]
    origins = []
    for origin, is_papers in (("the paper's methods", True), ("chargeseg's own methods", False)):
        keys = [key for key in safe if (key.family in _PAPERS_FAMILIES) == is_papers]
        if failed := sum(key in broken for key in keys):
            origins.append(f"{failed} of {len(keys)} by {origin}")
    main = (
        f"At a budget of {budget}, plans that are safe against {readings.whom(results)} do not hold once the "
        f"others can be hacked too: {wording.listed(origins)}."
    )
    return [main] + [
        f"{wording.plan_name(key)} allows {wording.overload_count(plan['all_operators'])}."
        for key, plan in broken.items()
    ]


_PACKAGES = ("chargeseg", "snakemake", "pypsa", "linopy", "highspy", "numpy", "scipy", "pandas", "matplotlib")
_ROWS_SHOWN = 50


def sources(results: Results, sweeps: bool) -> list[dict[str, Any]]:
    grid = results.json(GRID_SOURCE)
    holds = f"{grid['buses']:,} buses and {grid['branches']:,} branches."
    if reader := grid.get("checked_against"):
        holds += f" Its ratings and flows were checked against {reader}'s own reading of the file."
    inputs = [grid | {"role": "Grid", "holds": holds}]
    for name, source in results.sources.items():
        inputs.append(source | {"role": fleet_title(name).capitalize(), "holds": _holdings(source)})
    inputs = [source | {"file": file_name(source["source"])} for source in inputs]
    audits = {} if sweeps else {name: results.json(f) for f, name in paths.audits(results.study).items()}
    return inputs + [
        a | {"role": f"Audited plan {name}", "holds": "", "credit": None} for name, a in audits.items()
    ]


def _holdings(source: Record) -> str:
    holds = f"{counted(source['devices'], 'device')} with {wording.megawatts(source['capacity_mw'])}."
    for kind in ("rejected", "omitted", "repaired", "doubtful"):
        if f"{kind}_rows" in source:
            holds += f" Rows {kind}: {source[f'{kind}_rows']:,} ({wording.megawatts(source[f'{kind}_mw'])})."
    if totals := source["published_totals"]:
        holds += f" {sum(row['matches'] for row in totals)} of {len(totals)} published totals match."
    return holds


def noted_rows(results: Results) -> Table | None:
    notes = results.csv(ROW_NOTES)
    if notes.empty:
        return None
    first = notes.sort_values("action", key=lambda action: action != "rejected", kind="stable").head(
        _ROWS_SHOWN
    )
    by_fleet = "fleet" in notes
    rows = (
        first[[*["fleet"] * by_fleet, "line", "device", "action", "reason", "power_kw"]]
        .astype(object)
        .fillna("unknown")
    )
    return Table(
        [*["Fleet"] * by_fleet, "Line", "Device", "Action", "Reason", "Power (kW)"],
        rows.to_numpy().tolist(),
        [f"{len(first):,} of {len(notes):,} notes. All are in {ROW_NOTES}."],
        title="Rows of the registers that were rejected, repaired or kept in doubt",
        caption="Rejected rows are in no result.",
        source=results.provenance,
    )


def versions() -> dict[str, str]:
    versions = {"Python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed as a package"
    return versions


def similar_names(results: Results) -> tuple[Table | None, str]:
    """The largest groups of operators' names that look alike, and the aliases that would join them."""
    similar = results.json_or_empty(OPERATORS).get("similar_names", {})
    if not similar.get("groups"):
        return None, ""
    rows: list[list[Cell]] = [
        ["; ".join(group["spellings"]), round(group["capacity_mw"], 3), round(group["split_mw"], 3)]
        for group in similar["largest"]
    ]
    table = Table(
        ["Spellings", "MW", "MW under the lesser spellings"],
        rows,
        [f"{len(rows):,} of {wording.counted(similar['groups'], 'group')}. All are in {ROW_NOTES}."],
        title="Operators' names that look alike",
        caption="Each group counts as one operator."
        if similar["merged"]
        else "Each spelling counts as an operator of its own, which can make the attacker look weaker.",
        source=results.provenance,
    )
    return table, "" if similar["merged"] else similar["aliases"]
