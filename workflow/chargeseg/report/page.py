"""The pages. Each is one HTML file that needs no network, and links to the results that lie beside it."""

import base64
import hashlib
import io
import os
import platform
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import jinja2
import yaml
from markupsafe import Markup, escape
from PIL import Image

from chargeseg import paths
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import Config
from chargeseg.coverage import fleet_title
from chargeseg.files import write_text
from chargeseg.report import paper, sentences
from chargeseg.report.catalogue import FIGURES, TABLES, Item, shown
from chargeseg.report.finding import Finding
from chargeseg.report.formats import Table
from chargeseg.report.interactive import StudyMap
from chargeseg.report.results import Results, file_name
from chargeseg.report.sentences import Text
from chargeseg.report.tables import tabulate

_TEMPLATES = Path(__file__).with_suffix("")
_PACKAGES = ("chargeseg", "snakemake", "pypsa", "linopy", "highspy", "numpy", "scipy", "pandas", "matplotlib")
# Screen pixels for each pixel of a picture: a paper's column becomes about 560 wide.
_SCREEN_SCALE = 0.54
_MOST_NOTED_ROWS = 50


class Picture(NamedTuple):
    address: str
    width: int


@dataclass(frozen=True)
class StudyPart:
    """What a page shows of one study. `page_folder` is where the page lies."""

    results: Results
    page_folder: Path
    sweeps: bool = False

    @cached_property
    def found(self) -> Finding:
        return Finding(self.results)

    def text(self, template: str) -> Text:
        return sentences.written(template, self.found, sweeps=self.sweeps)

    @cached_property
    def first_screen(self) -> Text:
        title = self.results.title
        return self.text("first_screen").within(sentences.MOST_WORDS - len(title.label.split()))

    def items(self, catalogue: dict[str, Item]) -> dict[str, Item]:
        results = self.results
        return shown(catalogue, results.name, results.study, self.sweeps, results.attack_details)

    def picture(self, name: str) -> Picture:
        path = self.results.folder / paths.figure(name, "png")
        return _embedded(path.read_bytes())

    def table(self, name: str) -> Table:
        return tabulate(name, self.results)

    @property
    def noted_rows(self) -> Table:
        """The registers' rows that were rejected, and then those that were repaired or kept in doubt."""
        notes = self.results.csv(paths.ROW_NOTES)
        notes = notes.sort_values("action", key=lambda action: action != "rejected", kind="stable")
        notes = notes.filter(["fleet", "line", "device", "action", "reason", "power_kw"])
        columns = [name.capitalize().replace("_kw", " (kW)") for name in notes.columns]
        rows = notes.astype(object).fillna("unknown").to_numpy().tolist()
        title, caption = "Notes on rows of the registers", "Rejected rows come first, and are in no result."
        return Table(columns, rows, title=title, caption=caption, rows_on_page=_MOST_NOTED_ROWS)

    def address(self, file: str) -> str:
        """Of a file in the study's folder, as seen from the page."""
        return quote(Path(os.path.relpath(self.results.folder / file, self.page_folder)).as_posix())

    def link(self, file: str, label: str = "") -> Markup:
        """The page without attacks is passed on alone, so it neither names nor links a result."""
        if not self.results.attack_details:
            return escape(label or "the study's files")
        return Markup('<a href="{}">{}</a>').format(
            self.address(file), label or f"{self.results.name}/{file}"
        )

    def linked(self, text: str) -> Markup:
        """The text, with a link for each result or input that it names, and keys in small print."""
        parts = self._names.split(text.replace(f"the study's {paths.ROW_NOTES}", paths.ROW_NOTES))
        for at in range(1, len(parts), 2):
            if (name := parts[at]).startswith("("):
                parts[at] = Markup('<small class="key">{}</small>').format(name)
            elif name in self._inputs:
                parts[at] = Markup('<a href="#data">{}</a>').format(name)
            elif (self.results.folder / name).is_file():
                parts[at] = self.link(name, "Open" if name == text else "")
        return Markup().join(parts)

    @cached_property
    def _inputs(self) -> set[str]:
        sources = [self.results.grid, *self.results.sources.values()]
        return {name for source in sources if "." in (name := file_name(source.source))}

    @cached_property
    def _names(self) -> re.Pattern[str]:
        keys = [*self.results.study.scenarios, *(key.method for key in paths.plans(self.results.study))]
        result = r"(?<![\w/.-])(?:\w[\w.-]{0,99}/){0,5}\w[\w.-]{0,99}\.(?:csv|json|html|nc)\b"
        literals = [*sorted(self._inputs), *(f"({key})" for key in keys)]
        return re.compile(f"({'|'.join([*map(re.escape, literals), result])})")


def write_page(
    studies: Sequence[Results],
    config: Config,
    folder: Path,
    sweeps: bool = False,
    paper_figures: Sequence[str] = (),
) -> None:
    """The page, the page without attacks, and finding.txt. The studies' figures must have been drawn."""
    withheld = [replace(each, attack_details=False) for each in studies]
    html = render(withheld, config.solver, sweeps, folder)
    write_text(folder / paths.PAGE_WITHOUT_ATTACKS, html)
    if all(each.attack_details for each in studies):
        html = render(studies, config.solver, sweeps, folder, paper_figures)
    else:
        studies = withheld
    write_text(folder / paths.PAGE, html)
    write_text(folder / paths.FINDING, sentences.finding_text(studies, str(folder / paths.PAGE), sweeps))


def render(
    studies: Sequence[Results],
    solver: SolverSettings,
    sweeps: bool = False,
    folder: Path | None = None,
    paper_figures: Sequence[str] = (),
) -> str:
    """The page in `folder`: the leading study in full, and the first screen of each other.

    By default it lies beside the studies' folders. `paper_figures` are the studies for which the paper's
    figures have been drawn.
    """
    folder = folder or studies[0].folder.parent
    first, *others = (StudyPart(each, folder, sweeps) for each in sentences.in_reading_order(studies))
    results = first.results
    config = {"solver": solver.model_dump(), "studies": {results.name: results.study.model_dump()}}
    has_map = results.attack_details and not sweeps
    script = (_TEMPLATES / "map.js").read_text(encoding="utf-8") if has_map else ""
    return template("report.html").render(
        study=first,
        others=others,
        figures=first.items(FIGURES),
        tables=first.items(TABLES),
        details=results.attack_details,
        sweeps=sweeps,
        paper_files=[f"{paper.FOLDER}/{f}".split(".") for name in paper_figures for f in paper.outputs(name)],
        map_data=StudyMap(results).data() if has_map else None,
        script=script,
        # The page's policy lets no other script run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        config=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
        versions=_versions(),
    )


@cache
def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {
        "paths": paths,
        "replace": replace,
        "fleet_title": fleet_title,
        "file_name": file_name,
    }
    environment.filters |= sentences.FILTERS
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


@cache
def _embedded(png: bytes) -> Picture:
    # With 256 colours it looks the same, in a third of the bytes.
    with Image.open(io.BytesIO(png)) as image:
        reduced = image.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # The background would otherwise be the mean of all that is nearly white.
    reduced.putpalette([255 if level > 250 else level for level in reduced.getpalette() or []])
    reduced.save(smaller := io.BytesIO(), "png")
    address = "data:image/png;base64," + base64.b64encode(smaller.getvalue()).decode()
    return Picture(address, round(_SCREEN_SCALE * reduced.width))


@cache
def _versions() -> dict[str, str]:
    versions = {"Python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "not installed as a package"
    return versions
