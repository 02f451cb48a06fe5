"""The report: one HTML page that needs no other file."""

import base64
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
import yaml

from chargeseg.config.solver import SolverSettings
from chargeseg.report import selection, wording
from chargeseg.report.catalogue import CHARGING_SOURCE, FIGURES, GRID_SOURCE, ROW_NOTES, TABLES, shown
from chargeseg.report.cautions import cautions
from chargeseg.report.finding import finding, in_reading_order, sweep_finding
from chargeseg.report.formats import Table
from chargeseg.report.results import Results, file_name
from chargeseg.report.tabulating import tabulate

_PACKAGES = ("chargeseg", "snakemake", "pypsa", "linopy", "highspy", "numpy", "scipy", "pandas", "matplotlib")
_ROWS_SHOWN = 50
# Screen pixels for each pixel of a picture: a paper's column becomes about 560 wide.
_SCREEN_SCALE = 0.54


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    png: bytes

    @property
    def address(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()

    @property
    def width(self) -> int:
        return round(_SCREEN_SCALE * int.from_bytes(self.png[16:20]))


def render(studies: Sequence[Results], solver: SolverSettings, sweeps: bool = False) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_suffix("")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["mark"] = _mark
    return environment.get_template("report.html").render(
        studies=[_section(results, solver, sweeps) for results in in_reading_order(studies)],
        sweeps=sweeps,
        versions=_versions(),
    )


def _mark(cell: str) -> str:
    """The style of a cell that holds a verdict."""
    marks = {wording.SAFE: "good", wording.NOT_SAFE: "bad", wording.UNPROVEN: "open"}
    return marks.get(cell.partition(",")[0], "open" if f"({wording.UNPROVEN})" in cell else "")


def _section(results: Results, solver: SolverSettings, sweeps: bool) -> dict[str, Any]:
    name, study = results.name, results.study
    config = {"solver": solver.model_dump(), "studies": {name: study.model_dump()}}
    return {
        "name": name,
        "title": study.title or name,
        "finding": sweep_finding(results) if sweeps else finding(results),
        "cautions": cautions(results, sweeps),
        "figures": {
            key: _Picture(item.title, item.caption, (results.folder / "figures" / f"{key}.png").read_bytes())
            for key, item in shown(FIGURES, name, study, sweeps).items()
        },
        "tables": {key: tabulate(key, results) for key in shown(TABLES, name, study, sweeps)},
        "sources": _sources(results, sweeps),
        "rows": _noted_rows(results),
        "config": yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
    }


def _sources(results: Results, sweeps: bool) -> list[dict[str, Any]]:
    grid, charging = results.json(GRID_SOURCE), results.json(CHARGING_SOURCE)
    holds = (
        f"{wording.counted(charging['devices'], 'device')} with {wording.megawatts(charging['capacity_mw'])}."
    )
    for kind in ("rejected", "repaired", "doubtful"):
        holds += f" Rows {kind}: {charging[f'{kind}_rows']:,} ({wording.megawatts(charging[f'{kind}_mw'])})."
    if totals := charging["published_totals"]:
        holds += f" {sum(row['matches'] for row in totals)} of {len(totals)} published totals match."
    sources = [
        grid | {"role": "Grid", "holds": f"{grid['buses']:,} buses and {grid['branches']:,} branches."},
        charging | {"role": "Chargers", "holds": holds},
    ]
    sources = [source | {"file": file_name(source["source"])} for source in sources]
    audits = {} if sweeps else {name: results.json(f) for f, name in selection.audits(results.study).items()}
    return sources + [
        a | {"role": f"Audited plan {name}", "holds": "", "credit": None} for name, a in audits.items()
    ]


def _noted_rows(results: Results) -> Table | None:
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


def _versions() -> dict[str, str]:
    versions = {"Python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed as a package"
    return versions
