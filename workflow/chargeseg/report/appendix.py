"""The page's last part: where the data came from, and what was noted on reading them."""

import platform
from importlib import metadata
from typing import Any

from chargeseg.report import selection, wording
from chargeseg.report.formats import Cell, Table
from chargeseg.report.results import Results, file_name
from chargeseg.report.selection import CHARGING_SOURCE, GRID_SOURCE, OPERATORS, ROW_NOTES

_PACKAGES = ("chargeseg", "snakemake", "pypsa", "linopy", "highspy", "numpy", "scipy", "pandas", "matplotlib")
_ROWS_SHOWN = 50


def sources(results: Results, sweeps: bool) -> list[dict[str, Any]]:
    grid, charging = results.json(GRID_SOURCE), results.json(CHARGING_SOURCE)
    holds = (
        f"{wording.counted(charging['devices'], 'device')} with {wording.megawatts(charging['capacity_mw'])}."
    )
    for kind in ("rejected", "omitted", "repaired", "doubtful"):
        if f"{kind}_rows" not in charging:
            continue
        holds += f" Rows {kind}: {charging[f'{kind}_rows']:,} ({wording.megawatts(charging[f'{kind}_mw'])})."
    if totals := charging["published_totals"]:
        holds += f" {sum(row['matches'] for row in totals)} of {len(totals)} published totals match."
    inputs = [
        grid | {"role": "Grid", "holds": f"{grid['buses']:,} buses and {grid['branches']:,} branches."},
        charging | {"role": "Chargers", "holds": holds},
    ]
    inputs = [source | {"file": file_name(source["source"])} for source in inputs]
    audits = {} if sweeps else {name: results.json(f) for f, name in selection.audits(results.study).items()}
    return inputs + [
        a | {"role": f"Audited plan {name}", "holds": "", "credit": None} for name, a in audits.items()
    ]


def noted_rows(results: Results) -> Table | None:
    notes = results.csv(ROW_NOTES)
    if notes.empty:
        return None
    first = notes.sort_values("action", key=lambda action: action != "rejected", kind="stable").head(
        _ROWS_SHOWN
    )
    rows = first[["line", "device", "action", "reason", "power_kw"]].astype(object).fillna("unknown")
    return Table(
        ["Line", "Device", "Action", "Reason", "Power (kW)"],
        rows.to_numpy().tolist(),
        [f"{len(first):,} of {len(notes):,} notes. All are in {ROW_NOTES}."],
        title="Rows of the charging data that were rejected, repaired or kept in doubt",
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
