"""The tidy table of all results, the operators' sheets, and the pages."""

import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.csvfiles import write_csv
from chargeseg.files import write_text
from chargeseg.report import page, readings
from chargeseg.report.catalogue import EXTRAS
from chargeseg.report.finding import finding_text
from chargeseg.report.results import Results
from chargeseg.report.tidy import tidy


def all_results(results: Results, sweeps: bool = False) -> pd.DataFrame:
    study, files = results.study, EXTRAS["sweeps/" * sweeps + paths.TIDY].files(results.study)
    if sweeps and study.sweeps.hours:
        files += paths.hours(len(results.json(paths.GRID_SOURCE)["snapshots"]))
    files = [file for file in files if file.endswith(".json") and not file.startswith(("grid/", "charging/"))]
    return tidy(
        results.name, {file: results.in_full.json(file) for file in files}, study.defence.max_overloads
    )


def write_sheets(results: Results) -> None:
    # An earlier plan may have divided other operators.
    shutil.rmtree(folder := results.folder / paths.SHEETS, ignore_errors=True)
    for operator, devices in readings.dividing(results).groupby("operator"):
        name = readings.sheet_name(str(operator))
        write_csv(folder / f"{name}.csv", devices)
        write_text(folder / f"{name}.html", page.render_sheet(results, str(operator), devices))


def write_page(studies: Sequence[Results], config: Config, folder: Path, sweeps: bool = False) -> None:
    """The studies' figures must have been drawn."""
    write_text(folder / paths.PAGE, page.render(studies, config.solver, sweeps))
    write_text(folder / paths.FINDING, finding_text(studies, str(folder / paths.PAGE), sweeps))
