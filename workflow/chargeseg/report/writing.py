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
    has_details = all(each.attack_details for each in studies)
    studies = [replace(each, attack_details=False) for each in studies]
    html = page.render(studies, config.solver, sweeps, folder)
    write_text(folder / paths.PAGE_WITHOUT_ATTACKS, html)
    if has_details:
        # These have been read already, for the counts on the page without attacks.
        studies = [each.in_full for each in studies]
        html = page.render(studies, config.solver, sweeps, folder, paper_figures)
    write_text(folder / paths.PAGE, html)
    write_text(folder / paths.FINDING, finding_text(studies, str(folder / paths.PAGE), sweeps))
