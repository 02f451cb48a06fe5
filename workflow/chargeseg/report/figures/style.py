"""What all figures share: sizes for a two-column paper, colours for colour-blind readers, and labels.

Colour is never the only cue: marker, dash or hatch says the same, so the figures also read in grey.
"""

import textwrap
from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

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
    "legend.fontsize": 7,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.7,
    "savefig.dpi": 300,
    # Publishers refuse the default, Type 3.
    "pdf.fonttype": 42,
}
_FOOTER_PT, _FOOTER_CHARACTERS_PER_IN = 5.5, 23
_MOST_OPERATORS_COUNTED = 100
_DIRECTIONS = [(1, 1), (1, 0), (0, 1), (-1, 1), (1, -1), (-1, 0), (0, -1), (-1, -1)]
_REACH_PT, _LABEL_WIDTH, _DOT_SPACING_PT = (0, 7, 13, 20, 30), 20, 2


def canvas(width_in: float, height_in: float, source: str) -> Figure:
    """A figure with `source`, if any, in small print under it."""
    lines = textwrap.wrap(one_line(source), int(width_in * _FOOTER_CHARACTERS_PER_IN), break_on_hyphens=False)
    footer_in = (1.25 * len(lines) + 0.8) * _FOOTER_PT / 72 if lines else 0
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


def count_axis(axes: Axes, most: int) -> None:
    """A y axis for whole numbers from 0, whose last tick is no lower than the data."""
    ticks = MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]).tick_values(0, max(most, 1))
    axes.set(yticks=ticks, ylim=(-0.05 * ticks[-1], 1.06 * ticks[-1]))


def uncounted_operators(operators: int) -> int:
    """What an axis takes off each count of segments: among many operators, only the added ones are news."""
    return operators if operators > _MOST_OPERATORS_COUNTED else 0


def key(label: str, **look: Any) -> Line2D:
    return Line2D([], [], label=label, **look)


def top_legend(figure: Figure | SubFigure, handles: Sequence[Artist], columns: int, **options: Any) -> None:
    labels = [str(handle.get_label()) for handle in handles]
    legend = figure.legend(handles, labels, loc="outside upper center", ncols=columns, **options)
    legend.get_title().set_multialignment("center")


class Labeller:
    """For axes whose place and limits are final. It works in pixels."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._pixels_per_pt = axes, axes.figure.dpi / 72
        self._boxes: list[Bbox] = []
        self._ink = np.empty((0, 2))

    def avoid_points(self, points: ArrayLike, radius_pt: ArrayLike) -> None:
        centres = self._axes.transData.transform(np.reshape(points, (-1, 2)))
        radii = np.broadcast_to(np.asarray(radius_pt) * self._pixels_per_pt, len(centres))
        self._boxes += [Bbox([centre - r, centre + r]) for centre, r in zip(centres, radii, strict=True)]

    def avoid_lines(self, lines: Iterable[ArrayLike]) -> None:
        for line in lines:
            corners = self._axes.transData.transform(np.reshape(line, (-1, 2)))
            for start, end in pairwise(corners):
                dots = int(np.hypot(*(end - start)) / _DOT_SPACING_PT / self._pixels_per_pt) + 2
                self._ink = np.vstack([self._ink, np.linspace(start, end, dots)])

    def place(self, text: str, point: ArrayLike, radius_pt: float, leader: bool = False, **look: Any) -> None:
        """A label that cannot touch its point gets a leader line, and with `leader` every label does."""
        x, y = np.asarray(point, float)
        text = textwrap.fill(one_line(text), _LABEL_WIDTH, break_long_words=False)
        look |= {"ha": "center", "va": "center", "path_effects": HALO, "zorder": 6, "in_layout": False}
        label = self._axes.annotate(text, (x, y), (0, 0), textcoords="offset points", **look)
        box = label.get_window_extent().padded(0.6 * self._pixels_per_pt)
        centre, candidates = self._axes.transData.transform((x, y)), []
        for reach_pt, direction in product(_REACH_PT[leader:], np.array(_DIRECTIONS)):
            step = direction * self._pixels_per_pt / np.hypot(*direction) ** 0.5
            edge = step * (radius_pt + reach_pt)
            shift = edge + direction * box.size / 2
            line = centre + np.linspace(step * (radius_pt + 1), edge, reach_pt // _DOT_SPACING_PT)
            crossed = sum(other.count_contains(line) for other in self._boxes)
            candidates.append(
                (self._clash(box.translated(*shift)) + 20 * crossed + reach_pt, shift, edge, line)
            )
        _, shift, edge, line = min(candidates, key=lambda candidate: candidate[0])
        label.xyann = tuple(shift / self._pixels_per_pt)
        self._boxes.append(box.translated(*shift))
        if len(line):
            self._boxes += [Bbox([dot - 1, dot + 1]) for dot in line]
            arrow = {"arrowstyle": "-", "lw": 0.5, "color": INK, "shrinkA": 0, "shrinkB": radius_pt}
            start = tuple(edge / self._pixels_per_pt)
            self._axes.annotate("", (x, y), start, textcoords="offset points", arrowprops=arrow, zorder=5)

    def _clash(self, box: Bbox) -> float:
        frame = self._axes.bbox
        outside = not (frame.contains(*box.min) and frame.contains(*box.max))
        return 200 * outside + 100 * box.count_overlaps(self._boxes) + box.count_contains(self._ink)
