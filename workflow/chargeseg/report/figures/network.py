"""Drawing a grid, and an attack on it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from chargeseg.report.figures.style import BLUE, GREY, HALO, INK, ORANGE, PALE, RED, SKY, Labeller, key
from chargeseg.report.geography.places import CREDIT, Places
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import shortened

_MOST_NAMED_BUSES, _MOST_RINGS = 60, 40
_MOST_NAMED_OVERLOADS, _NAME_LENGTH = 8, 30
_LAND, _BORDER = "#f5f3ee", "#a39b8b"


class GridMap:
    def __init__(self, results: Results) -> None:
        self.places = Places(results)
        self._places = buses = self.places.xy
        self._lines = self._ends(self.places.branches)
        self._land = self.places.land(reach=0.5)
        self._overloaded: list[Record] = []
        self.source = results.provenance + f" {CREDIT}" * self.places.on_earth
        self._marked: dict[str, float] = {}
        self.is_small = len(buses) <= _MOST_NAMED_BUSES
        # The area of the largest marker, in square points.
        self.largest_area = float(np.clip(2400 / len(buses) ** 0.5, 24, 130))

    def height_in(self, width_in: float) -> float:
        width, height = np.ptp(self._places, axis=0)
        return width_in * float(np.clip(height / width if width else 1, 0.6, 1.3))

    def at(self, buses: "pd.Index[str] | pd.Series[str]") -> NDArray[np.float64]:
        return self._places.loc[buses].to_numpy()

    def _ends(self, branches: pd.DataFrame) -> NDArray[np.float64]:
        return np.stack([self.at(branches["from_bus"]), self.at(branches["to_bus"])], axis=1)

    def lines_of(self, branches: list[str]) -> NDArray[np.float64]:
        return self._ends(self.places.branches.set_index("branch").loc[branches])

    def draw(self, axes: Axes) -> None:
        width = float(np.clip(12 / len(self._places) ** 0.5, 0.15, 0.8))
        land = PolyCollection(self._land, facecolors=_LAND, edgecolors=_BORDER, linewidths=0.35, zorder=0)
        axes.add_collection(land, autolim=False)
        colour = "#aab2ba" if self._land else PALE
        axes.add_collection(LineCollection(list(self._lines), colors=colour, linewidths=width, zorder=1))
        x, y = self._places.to_numpy().T
        axes.scatter(x, y, s=6 if self.is_small else 0, color=GREY, lw=0, zorder=2.5)
        axes.set_aspect("equal")
        axes.margins(0.1 if self.is_small else 0.06)
        axes.set_axis_off()

    def mark(self, axes: Axes, power_mw: "pd.Series[float]", largest_mw: float, **look: Any) -> None:
        """Markers whose area is in proportion to the power; the small ones lie on top."""
        power_mw = power_mw.sort_values(ascending=False)
        areas = self.largest_area * power_mw / largest_mw
        self._marked |= (areas**0.5 / 2).to_dict()
        x, y = self.at(power_mw.index).T
        axes.scatter(x, y, s=areas, zorder=3, **look)

    def size_key(self, label: str, share: float, **look: Any) -> Line2D:
        return key(label, ls="", ms=(self.largest_area * share) ** 0.5, **look)

    def draw_attack(self, axes: Axes, case: Record, largest_mw: float = 0) -> list[Line2D]:
        """Returns the legend's entries. `largest_mw` puts several maps on one scale."""
        self.draw(axes)
        self._overloaded = case["branches"]
        handles, change_mw = [], pd.Series(case["load_change_mw"], dtype=float)
        largest_mw = largest_mw or change_mw.abs().max()
        for sign, name, marker, face, edge in (
            (1, "raised", "^", ORANGE, INK),
            (-1, "lowered", "v", SKY, BLUE),
        ):
            if len(moved_mw := (sign * change_mw)[sign * change_mw > 0]):
                self.mark(
                    axes, moved_mw, largest_mw, marker=marker, color=face, edgecolors=edge, linewidths=0.25
                )
                label = f"Load {name}: {moved_mw.sum():,.1f} MW, up to {moved_mw.max():,.1f} at a bus"
                handles.append(
                    self.size_key(
                        label, moved_mw.max() / largest_mw, marker=marker, mfc=face, mec=edge, mew=0.3
                    )
                )
        if (outage := case.get("outage")) and case["branches"]:
            cross: dict[str, Any] = {
                "marker": "X",
                "ms": 6,
                "color": INK,
                "mec": "white",
                "mew": 0.5,
                "ls": "",
            }
            axes.plot(*self.lines_of([outage])[0].mean(axis=0), zorder=5, **cross)
            handles.append(key(f"Out of service: {shortened(outage, 24)}", **cross))
        if case["branches"]:
            handles.append(self._draw_overloads(axes, self._ends(pd.DataFrame(case["branches"]))))
        return handles

    def _draw_overloads(self, axes: Axes, lines: NDArray[np.float64]) -> Line2D:
        outline = [withStroke(linewidth=3.2, foreground=INK)]
        axes.add_collection(
            LineCollection(
                list(lines), colors=RED, linewidths=2, path_effects=outline, zorder=2 if self.is_small else 4
            )
        )
        # On a large grid a branch can be too short to see, and a transformer has no length at all.
        short = np.hypot(*(lines[:, 0] - lines[:, 1]).T) < 0.08 * np.ptp(self._places, axis=0).max()
        look = {"color": RED, "lw": 2, "path_effects": outline}
        if short.any() and len(lines) <= _MOST_RINGS:
            axes.plot(*lines[short].mean(axis=1).T, "o", ms=13, mfc="none", mec=INK, mew=0.7, zorder=5)
            return key("Overloaded branch, ringed where short", **look)
        return key("Overloaded branch", **look)

    def name_buses(self, axes: Axes, remarks: dict[str, str]) -> None:
        """Once the figure is laid out. A large grid gets names only at the last attack's overloads."""
        if not self.is_small:
            self._name_overloads(axes)
            return
        labeller, radii_pt = (
            Labeller(axes),
            [max(self._marked.get(bus, 0), 1.5) for bus in self._places.index],
        )
        labeller.avoid_points(self._places, radii_pt)
        labeller.avoid_lines(self._lines)
        for (bus, *place), radius_pt in zip(self._places.itertuples(), radii_pt, strict=True):
            text = shortened(self.places.substation(bus) or bus, 14) + (
                f": {remarks[bus]}" if bus in remarks else ""
            )
            weight, colour = ("bold", INK) if bus in remarks else ("normal", GREY)
            labeller.place(
                text, place, radius_pt + 0.5, size=6, color=colour, weight=weight, path_effects=HALO, zorder=6
            )

    def _name_overloads(self, axes: Axes) -> None:
        apart = 0.11 * np.ptp(self._places, axis=0).max()
        named: dict[str, NDArray[np.float64]] = {}
        for branch in self._overloaded:
            names = {self.places.substation(branch[end]): branch[end] for end in ("from_bus", "to_bus")}
            name = min(filter(None, names), key=len, default="")
            place = self._places.loc[names[name]].to_numpy() if name else None
            if place is not None and all(np.hypot(*(place - other)) > apart for other in named.values()):
                named[name] = place
        labeller = Labeller(axes)
        if named:
            labeller.avoid_points(self._ends(pd.DataFrame(self._overloaded)).mean(axis=1), 6)
        for name, place in list(named.items())[:_MOST_NAMED_OVERLOADS]:
            labeller.place(shortened(name, _NAME_LENGTH), place, 7, size=6, path_effects=HALO, zorder=6)
