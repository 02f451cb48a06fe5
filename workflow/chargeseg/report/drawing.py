"""Drawing a figure by name."""

from collections.abc import Callable, Iterable
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure

from chargeseg.files import PathLike, atomic
from chargeseg.report.catalogue import FIGURES, NothingToShowError
from chargeseg.report.figures import style
from chargeseg.report.results import Results
from chargeseg.report.sentences import provenance

# Without a date, the same results give the same bytes. Harder compression would save only 4% of a PNG.
_OPTIONS: dict[str, dict[str, Any]] = {
    ".pdf": {"metadata": {"CreationDate": None}},
    ".png": {"pil_kwargs": {"compress_level": 3}},
}


def draw(name: str, results: Results, paths: Iterable[PathLike] = ()) -> Figure:
    """Draw the figure, and save it to each of `paths` in the format of its suffix."""
    try:
        return paint(lambda: FIGURES[name].make(results), paths)
    except NothingToShowError as error:
        reason = str(error)
    return paint(lambda: style.notice(reason, provenance(results)), paths)


def paint(painter: Callable[[], Figure], paths: Iterable[PathLike]) -> Figure:
    with matplotlib.style.context(["default", style.SETTINGS]):
        style.settle(figure := painter())
        for path in paths:
            with atomic(path) as scratch:
                figure.savefig(scratch, **_OPTIONS.get(scratch.suffix, {}))
    return figure
