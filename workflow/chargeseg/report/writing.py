"""Writing a study's figures, tables and pages to their files."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

import pandas as pd

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.csvfiles import write_csv
from chargeseg.files import PathLike, write_text
from chargeseg.report import page, readings, selection
from chargeseg.report.catalogue import EXTRAS
from chargeseg.report.finding import finding_text
from chargeseg.report.formats import write_table
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate
from chargeseg.report.tidy import tidy


def write_items(results: Results, files: Iterable[str]) -> None:
    """`files` are in the study's folder: any of figures/, tables/ and the catalogue's `EXTRAS`."""
    items = defaultdict(list)
    for file in map(PurePosixPath, files):
        items[file.with_suffix("")].append(results.folder / file)
    for stem, targets in items.items():
        if stem.parent.name == "figures":
            from chargeseg.report.drawing import draw  # tables need no matplotlib

            draw(stem.name, results, targets)
        elif stem.parent.name == "tables":
            write_table(tabulate(stem.name, results), results.folder / stem)
        elif stem.name == selection.SHEETS:
            _write_sheets(results, *targets)
        else:
            write_csv(targets[0], all_results(results, sweeps=bool(stem.parent.name)))


def all_results(results: Results, sweeps: bool = False) -> pd.DataFrame:
    study, files = results.study, EXTRAS["sweeps/" * sweeps + selection.TIDY].files(results.study)
    if sweeps and study.sweeps.hours:
        files += paths.hours(len(results.json(paths.GRID_SOURCE)["snapshots"]))
    files = [file for file in files if file.endswith(".json") and not file.startswith(("grid/", "charging/"))]
    return tidy(
        results.name, {file: results.in_full.json(file) for file in files}, study.defence.max_overloads
    )


def _write_sheets(results: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for operator, devices in readings.dividing(results).groupby("operator"):
        name = readings.sheet_name(str(operator))
        write_csv(folder / f"{name}.csv", devices)
        write_text(folder / f"{name}.html", page.render_sheet(results, str(operator), devices))


def write_page(
    studies: Sequence[Results], config: Config, page_path: PathLike, finding: PathLike, sweeps: bool = False
) -> None:
    """The studies' figures must have been drawn."""
    write_text(page_path, page.render(studies, config.solver, sweeps))
    write_text(finding, finding_text(studies, str(page_path), sweeps))
