"""What all figures share: sizes for a two-column paper, colours for colour-blind readers, and labels.

Colour is never the only cue: marker, dash or hatch says the same, so the figures also read in grey.
"""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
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
from numpy.typing import ArrayLike, NDArray

from chargeseg.report.wording import one_line

COLUMN_IN, PAGE_IN, MOST_COLUMNS = 3.5, 7.16, 4
# Okabe and Ito's palette.
BLUE, SKY, GREEN, ORANGE, RED, PURPLE = "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1c2127", "#6b737c", "#c3c9cf"

HALO = [withStroke(linewidth=1.6, foreground="white")]

SETTINGS: dict[Any, Any] = {
    # Otherwise a name with two dollar signs would be typeset as mathematics.
    "text.parse_math": False,
    "font.size": 7,
    "axes.titlesize": 7.5,
    # Otherwise each drawing would measure all the ticks, to find that none is in the title's way.
    "axes.titley": 1,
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


def panels(
    count: int, row_in: Callable[[float], float], spare_in: float, source: str
) -> tuple[Figure, list[Axes]]:
    """`row_in` gives a row's height from a panel's width, and `spare_in` is the room for the keys."""
    columns = min(count, MOST_COLUMNS)
    rows, width_in = math.ceil(count / columns), COLUMN_IN if count == 1 else PAGE_IN
    figure = canvas(width_in, rows * row_in(width_in / columns) + spare_in, source)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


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
    """Puts each label where it covers the least. The figure must be settled, since this works in pixels."""

    def __init__(self, axes: Axes) -> None:
        self._axes, self._pixels_per_pt = axes, axes.figure.dpi / 72
        # A box is its lower left and its upper right corner. Lines are kept as dots of ink.
        self._boxes, self._ink = np.empty((0, 2, 2)), np.empty((0, 2))

    def avoid_points(self, points: ArrayLike, radius_pt: ArrayLike) -> None:
        centres = self._axes.transData.transform(np.reshape(points, (-1, 2)))
        radii = np.reshape(radius_pt, (-1, 1)) * self._pixels_per_pt
        self._avoid(centres - radii, centres + radii)

    def avoid_lines(self, lines: Iterable[ArrayLike]) -> None:
        dots, spacing = [self._ink], _DOT_SPACING_PT * self._pixels_per_pt
        for line in lines:
            for start, end in pairwise(self._axes.transData.transform(np.reshape(line, (-1, 2)))):
                dots.append(np.linspace(start, end, int(np.hypot(*(end - start)) / spacing) + 2))
        self._ink = np.concatenate(dots)

    def place(self, text: str, point: ArrayLike, radius_pt: float, leader: bool = False, **look: Any) -> None:
        """A label that cannot touch its point gets a leader line, and with `leader` every label does."""
        x, y = np.asarray(point, float)
        text = textwrap.fill(one_line(text), _LABEL_WIDTH, break_long_words=False)
        look |= {"ha": "center", "va": "center", "path_effects": HALO, "zorder": 6, "in_layout": False}
        label = self._axes.annotate(text, (x, y), (0, 0), textcoords="offset points", **look)
        box = label.get_window_extent().padded(0.6 * self._pixels_per_pt)
        centre, candidates = self._axes.transData.transform((x, y)), list[tuple[Any, ...]]()
        for reach_pt, direction in product(_REACH_PT[leader:], np.array(_DIRECTIONS)):
            # A place costs at least its reach, so none that is further away can beat this one.
            if candidates and min(cost for cost, *_ in candidates) <= reach_pt:
                break
            step = direction * self._pixels_per_pt / np.hypot(*direction) ** 0.5
            edge = step * (radius_pt + reach_pt)
            shift = edge + direction * box.size / 2
            line = centre + np.linspace(step * (radius_pt + 1), edge, reach_pt // _DOT_SPACING_PT)
            cost = self._clash(box.get_points() + shift) + 20 * _count_inside(line, self._boxes) + reach_pt
            candidates.append((cost, shift, edge, line))
        _, shift, edge, line = min(candidates, key=lambda candidate: candidate[0])
        label.xyann = tuple(shift / self._pixels_per_pt)
        self._avoid(np.vstack([box.min + shift, line - 1]), np.vstack([box.max + shift, line + 1]))
        if len(line):
            arrow = {"arrowstyle": "-", "lw": 0.5, "color": INK, "shrinkA": 0, "shrinkB": radius_pt}
            start = tuple(edge / self._pixels_per_pt)
            self._axes.annotate("", (x, y), start, textcoords="offset points", arrowprops=arrow, zorder=5)

    def _avoid(self, lowest: NDArray[np.float64], highest: NDArray[np.float64]) -> None:
        self._boxes = np.concatenate([self._boxes, np.stack([lowest, highest], axis=1)])

    def _clash(self, box: NDArray[np.float64]) -> int:
        (lowest, highest), frame = box, self._axes.bbox
        outside = not (frame.contains(*lowest) and frame.contains(*highest))
        overlaps = ((self._boxes[:, 0] < highest) & (lowest < self._boxes[:, 1])).all(axis=1).sum()
        return 200 * outside + 100 * int(overlaps) + _count_inside(self._ink, box[None])


def _count_inside(points: NDArray[np.float64], boxes: NDArray[np.float64]) -> int:
    return int(((boxes[:, :1] < points) & (points < boxes[:, 1:])).all(axis=2).sum())
