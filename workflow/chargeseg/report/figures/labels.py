"""Putting labels beside points, clear of each other and of what is drawn."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

from chargeseg.report.figures.style import GREY
from chargeseg.report.wording import one_line

_DIRECTIONS = [(1, 1), (1, 0), (0, 1), (-1, 1), (1, -1), (-1, 0), (0, -1), (-1, -1)]
_REACH_PT = (0, 6, 12, 18)
_LEADER_FROM_PT, _DOT_SPACING_PT = 4, 2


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

    def place(self, text: str, point: ArrayLike, radius_pt: float = 3, **look: Any) -> None:
        x, y = np.asarray(point, float)
        label = self._axes.annotate(
            one_line(text), (x, y), (0, 0), textcoords="offset points", ha="center", va="center", **look
        )
        label.set_in_layout(False)
        box = label.get_window_extent().padded(0.6 * self._pixels_per_pt)
        candidates = []
        for reach_pt in _REACH_PT:
            for direction in np.array(_DIRECTIONS):
                gap = (radius_pt + reach_pt) * self._pixels_per_pt / np.hypot(*direction) ** 0.5
                shift = direction * (np.array(box.size) / 2 + gap)
                candidates.append((self._clash(box.translated(*shift)) + reach_pt, reach_pt, shift))
        _, reach_pt, shift = min(candidates, key=lambda candidate: candidate[0])
        label.xyann = tuple(shift / self._pixels_per_pt)
        self._boxes.append(box.translated(*shift))
        if reach_pt >= _LEADER_FROM_PT:
            edge = (shift - np.sign(shift) * box.size / 2) / self._pixels_per_pt
            leader = {"arrowstyle": "-", "lw": 0.4, "color": GREY, "shrinkA": 0, "shrinkB": radius_pt}
            self._axes.annotate("", (x, y), tuple(edge), textcoords="offset points", arrowprops=leader)

    def _clash(self, box: Bbox) -> float:
        frame = self._axes.bbox
        outside = not (frame.contains(*box.min) and frame.contains(*box.max))
        return 200 * outside + 100 * box.count_overlaps(self._boxes) + box.count_contains(self._ink)
