"""Drawing a figure by name."""

from collections.abc import Callable, Iterable
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure

from chargeseg.files import PathLike, atomic
from chargeseg.report.catalogue import FIGURES, NOTHING_TO_SHOW
from chargeseg.report.figures import style
from chargeseg.report.results import Results


def draw(name: str, results: Results, paths: Iterable[PathLike] = ()) -> Figure:
    """Draw the figure, and save it to each of `paths` in the format of its suffix."""
    if FIGURES[name].applies(results.name, results.study):
        return paint(lambda: FIGURES[name].make(results), paths)
    return paint(lambda: style.notice(NOTHING_TO_SHOW), paths)


def paint(painter: Callable[[], Figure], paths: Iterable[PathLike]) -> Figure:
    with matplotlib.style.context(["default", style.SETTINGS]):
        style.settle(figure := painter())
        for path in paths:
            # Without a date, the same results give the same bytes.
            undated = {"CreationDate": None} if Path(path).suffix == ".pdf" else None
            with atomic(path) as scratch:
                figure.savefig(scratch, metadata=undated)
    return figure
