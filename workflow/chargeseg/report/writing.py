"""The tidy table of all results, the pages, and the finding with which a run ends."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.files import write_text
from chargeseg.report import page
from chargeseg.report.catalogue import EXTRAS
from chargeseg.report.results import Results, kind_of
from chargeseg.report.sentences import finding_text
from chargeseg.report.sheets import write_sheets as write_sheets
from chargeseg.report.tidy import tidy


def all_results(results: Results, sweeps: bool = False) -> pd.DataFrame:
    study, files = results.study, EXTRAS["sweeps/" * sweeps + paths.TIDY].files(results.study)
    if sweeps and study.sweeps.hours:
        files += paths.hours(len(results.grid.snapshots))
    files = [file for file in files if file.endswith(".json") and not file.startswith(("grid/", "charging/"))]
    records = {file: results.in_full.read(kind_of(file), file) for file in files}
    return tidy(results.name, records, study.defence.max_overloads)


def write_page(
    studies: Sequence[Results],
    config: Config,
    folder: Path,
    sweeps: bool = False,
    paper_figures: Sequence[str] = (),
) -> None:
    """The page, the page without attacks, and finding.txt. The studies' figures must have been drawn."""
    # Taking the full results from the others lets all three files share what is read.
    bare = [replace(each, attack_details=False) for each in studies]
    full = [each.in_full for each in bare]
    html = page.render(bare, config.solver, sweeps, folder)
    write_text(folder / paths.PAGE_WITHOUT_ATTACKS, html)
    if all(each.attack_details for each in studies):
        html = page.render(full, config.solver, sweeps, folder, paper_figures)
    write_text(folder / paths.PAGE, html)
    write_text(folder / paths.FINDING, finding_text(full, str(folder / paths.PAGE), sweeps))
