"""The report: one HTML page that needs no other file, and no network."""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import jinja2
import pandas as pd
import yaml
from markupsafe import Markup, escape
from PIL import Image

from chargeseg import paths
from chargeseg.config.solver import SolverSettings
from chargeseg.report import appendix, readings, wording
from chargeseg.report.appendix import cautions
from chargeseg.report.catalogue import FIGURES, TABLES, Item, shown
from chargeseg.report.finding import finding, in_reading_order, sweep_finding
from chargeseg.report.formats import Table
from chargeseg.report.interactive.choices import against_all_key
from chargeseg.report.interactive.views import StudyMap
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate

_TEMPLATES = Path(__file__).with_suffix("")
# Screen pixels for each pixel of a picture: a paper's column becomes about 560 wide.
_SCREEN_SCALE = 0.54


@dataclass(frozen=True)
class _Picture:
    title: str
    caption: str
    address: str
    width: int

    @classmethod
    def read(cls, item: Item, path: Path) -> Self:
        # With 256 colours it looks the same, in a third of the bytes.
        with Image.open(path) as image:
            reduced = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
        # The background would otherwise be the mean of all that is nearly white.
        reduced.putpalette([255 if level > 250 else level for level in reduced.getpalette() or []])
        reduced.save(png := io.BytesIO(), "png")
        address = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
        return cls(item.title, item.caption, address, round(_SCREEN_SCALE * reduced.width))


@dataclass(frozen=True)
class _Script:
    code: str

    @property
    def hash(self) -> str:
        """The page's policy lets no other script run."""
        return "sha256-" + base64.b64encode(hashlib.sha256(self.code.encode()).digest()).decode()


def render(studies: Sequence[Results], solver: SolverSettings, sweeps: bool = False) -> str:
    ordered = in_reading_order(studies)
    sections = [_section(results, solver, sweeps) for results in ordered]
    attack_details = all(results.attack_details for results in studies)
    has_map = attack_details and not sweeps
    template = _environment().get_template("report.html")
    return template.render(
        studies=sections,
        maps=[StudyMap(results).data() for results in ordered] if has_map else [],
        scripts=_scripts() if has_map else [],
        sweeps=sweeps,
        attack_details=attack_details,
        versions=appendix.versions(),
    )


def render_sheet(results: Results, operator: str, devices: pd.DataFrame) -> str:
    """One operator's page. All that it says of the fleets comes from `devices`, which are its own."""
    by_fleet = ["fleet"] * ("fleet" in devices)
    amounts = {"Devices": ("device", "size"), "Power (kW)": ("power_kw", "sum")}
    segments = devices.groupby(["segment", *by_fleet]).agg(Sites=("site", "nunique"), **amounts)
    sites = devices.groupby(["site", "bus", *by_fleet, "segment"]).agg(**amounts)
    counts = devices.groupby("site")["segment"].nunique()
    is_divided = sites.index.get_level_values("site").isin(counts.index[counts > 1])
    parts = {
        ("Your segments", "No other division of the same power is covered."): segments,
        ("Sites to divide", "Each part needs a controller and an uplink of its own."): sites[is_divided],
        ("Whole sites", "All of a site's devices are in one segment."): sites[~is_divided],
    }
    tables = []
    for (title, caption), part in parts.items():
        flat = part.round(1).reset_index().sort_values("segment", key=lambda s: s.str.zfill(9), kind="stable")
        flat = flat.sort_values("site", kind="stable") if title == "Sites to divide" else flat
        columns = [name[0].upper() + name[1:] for name in flat.columns]
        tables.append(
            Table(columns, flat.to_numpy().tolist(), [], "", title, caption, rows_on_page=len(flat))
        )
    return (
        _environment()
        .get_template("sheet.html")
        .render(
            operator=operator,
            segments=devices["segment"].nunique(),
            file=f"{readings.sheet_name(operator)}.csv",
            is_grown=any(fleet.growth != 1 for fleet in results.study.all_fleets.values()),
            tables=[table for table in tables if table.rows],
            scripts=[],
        )
    )


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"mark": _mark, "with_keys": _with_keys}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def _scripts() -> list[_Script]:
    from plotly.offline import get_plotlyjs  # only a page with a map needs it

    return [_Script(get_plotlyjs()), _Script((_TEMPLATES / "map.js").read_text(encoding="utf-8"))]


def _mark(cell: str) -> str:
    """The style of a cell that holds a verdict. Safe with a but does not look safe."""
    marks = {
        wording.SAFE: "open" if ", but " in cell else "good",
        wording.NOT_SAFE: "bad",
        wording.UNPROVEN: "open",
        wording.NO_VERDICT: "open",
    }
    return marks.get(cell.partition(",")[0], "open" if f"({wording.UNPROVEN})" in cell else "")


def _with_keys(sentence: str, keys: set[str]) -> Markup:
    """The sentence, with each of `keys` that stands in brackets put in small print."""

    def small(found: re.Match[str]) -> str:
        return f'<small class="key">{found[0]}</small>' if found[1] in keys else found[0]

    return Markup(re.sub(r"\(([\w.-]+)\)", small, str(escape(sentence))))


def _largest(divided: Table | None) -> list[str]:
    names = [wording.shortened(str(row[0]), 40) for row in divided.rows if row[1:]] if divided else []
    return [f"{'They are' if names[1:] else 'That is'} {wording.listed(names)}."] if names else []


def _section(results: Results, solver: SolverSettings, sweeps: bool) -> dict[str, Any]:
    name, study = results.name, results.study
    figures, tables = (
        shown(items, name, study, sweeps, results.attack_details) for items in (FIGURES, TABLES)
    )
    config = {"solver": solver.model_dump(), "studies": {name: study.model_dump()}}
    similar_names, aliases = appendix.similar_names(results)
    section: dict[str, Any] = {
        "name": name,
        "title": results.title,
        "fleets": "EV charging" if results.only_chargers else results.fleet_words,
        "is_papers": TABLES["reproduction"].applies(name, study),
        "known_keys": {*study.scenarios, *(key.method for key in paths.plans(study))},
        "finding": sweep_finding(results) if sweeps else finding(results),
        "cautions": cautions(results, sweeps),
        "figures": {
            key: _Picture.read(item, results.folder / "figures" / f"{key}.png")
            for key, item in figures.items()
        },
        "tables": {key: tabulate(key, results) for key in tables},
        "sources": appendix.sources(results, sweeps),
        "rows": appendix.noted_rows(results),
        "similar_names": similar_names,
        "aliases": aliases,
        "config": yaml.safe_dump(config, sort_keys=False, allow_unicode=True)
        if results.attack_details
        else "",
    }
    if not sweeps:
        section |= {
            "dividing": _largest(section["tables"].get("divided")),
            "small_operators": appendix.small_operators(results),
        }
        if example := readings.example_attack(results):
            section["example"] = {"plan": against_all_key(example[0]), "scenario": example[1]["scenario"]}
    return section
