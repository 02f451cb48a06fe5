"""The report: one HTML page that needs no other file, and no network."""

import base64
import hashlib
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Any, Self

import jinja2
import yaml
from markupsafe import Markup, escape
from PIL import Image

from chargeseg.config.solver import SolverSettings
from chargeseg.report import appendix, readings, selection, wording
from chargeseg.report.appendix import cautions
from chargeseg.report.catalogue import FIGURES, TABLES, Item, shown
from chargeseg.report.finding import finding, in_reading_order, standing_limits, sweep_finding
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
        reproductions=[section for section in sections if "reproduction" in section["tables"]],
        maps=[StudyMap(results).data() for results in ordered] if has_map else [],
        scripts=_scripts() if has_map else [],
        sweeps=sweeps,
        attack_details=attack_details,
        versions=appendix.versions(),
    )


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
    files = (resources.files("plotly") / "package_data" / "plotly.min.js", _TEMPLATES / "map.js")
    return [_Script(file.read_text(encoding="utf-8")) for file in files]


def _mark(cell: str) -> str:
    """The style of a cell that holds a verdict. Safe with a but does not look safe."""
    marks = {
        wording.SAFE: "open" if ", but " in cell else "good",
        wording.NOT_SAFE: "bad",
        wording.UNPROVEN: "open",
    }
    return marks.get(cell.partition(",")[0], "open" if f"({wording.UNPROVEN})" in cell else "")


def _with_keys(sentence: str, keys: set[str]) -> Markup:
    """The sentence, with each of `keys` that stands in brackets put in small print."""

    def small(found: re.Match[str]) -> str:
        return f'<small class="key">{found[0]}</small>' if found[1] in keys else found[0]

    return Markup(re.sub(r"\(([\w.-]+)\)", small, str(escape(sentence))))


def _section(results: Results, solver: SolverSettings, sweeps: bool) -> dict[str, Any]:
    name, study = results.name, results.study
    figures, tables = (
        shown(items, name, study, sweeps, results.attack_details) for items in (FIGURES, TABLES)
    )
    config = {"solver": solver.model_dump(), "studies": {name: study.model_dump()}}
    similar_names, aliases = appendix.similar_names(results)
    section = {
        "name": name,
        "title": results.title,
        "known_keys": {*study.scenarios, *(key.method for key in selection.plans(study))},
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
            "limits": standing_limits(results),
            "small_operators": appendix.small_operators(results),
        }
        if example := readings.example_attack(results):
            section["example"] = {"plan": against_all_key(example[0]), "scenario": example[1]["scenario"]}
    return section
