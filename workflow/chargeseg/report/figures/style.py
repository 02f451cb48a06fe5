"""What all figures share: sizes for a two-column paper, and colours that colour-blind readers tell apart.

Colour is never the only cue: marker, dash or hatch says the same, so the figures also read in grey.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from chargeseg.report.wording import one_line

COLUMN_IN, PAGE_IN = 3.5, 7.16
# Okabe and Ito's palette.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1c2127", "#6b737c", "#c3c9cf"

HALO = [withStroke(linewidth=1.6, foreground="white")]

SETTINGS: dict[Any, Any] = {
    # Otherwise a name with two dollar signs would be typeset as mathematics.
    "text.parse_math": False,
    "font.size": 7,
    "axes.titlesize": 7.5,
    "figure.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "hatch.linewidth": 0.5,
    "legend.frameon": False,
    "legend.fontsize": 6.5,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.7,
    "savefig.dpi": 300,
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}
_FOOTER_PT, _FOOTER_CHARACTERS_PER_IN = 5.5, 23
_MOST_OPERATORS_COUNTED = 100


def canvas(width_in: float, height_in: float, source: str) -> Figure:
    """A figure with `source` in small print under it."""
    lines = textwrap.wrap(one_line(source), int(width_in * _FOOTER_CHARACTERS_PER_IN), break_on_hyphens=False)
    footer_in = (1.25 * len(lines) + 0.8) * _FOOTER_PT / 72
    height_in += footer_in
    layout = ConstrainedLayoutEngine(rect=(0, footer_in / height_in, 1, 1 - footer_in / height_in))
    figure = Figure((width_in, height_in), layout=layout)
    figure.text(0.04 / width_in, 0.03 / height_in, "\n".join(lines), size=_FOOTER_PT, color=GREY, va="bottom")
    return figure


def notice(text: str, source: str = "") -> Figure:
    """In place of a figure that has nothing to show."""
    figure = canvas(COLUMN_IN, 0.4, source)
    figure.text(0.5, 1 - 0.2 / figure.get_figheight(), text, ha="center", va="center")
    return figure


def settle(figure: Figure) -> None:
    """Lay the figure out for good, so that labels can be placed by their size on the page."""
    if engine := figure.get_layout_engine():
        if figure.axes:
            engine.execute(figure)
        figure.set_layout_engine(None)
    for axes in figure.axes:
        axes.apply_aspect()


def uncounted_operators(operators: int) -> int:
    """What an axis takes off each count of segments: among many operators, only the added ones are news."""
    return operators if operators > _MOST_OPERATORS_COUNTED else 0


def key(label: str, **look: Any) -> Line2D:
    return Line2D([], [], label=label, **look)


def top_legend(figure: Figure, handles: Sequence[Artist], columns: int, **options: Any) -> None:
    labels = [str(handle.get_label()) for handle in handles]
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=columns, **options)
    legend.get_title().set_multialignment("center")
