"""The pages, and the finding with which a run ends."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from chargeseg import paths
from chargeseg.config.study import Config
from chargeseg.files import write_text
from chargeseg.report import page
from chargeseg.report.results import Results
from chargeseg.report.sentences import finding_text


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
