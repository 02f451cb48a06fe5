"""Drawing a grid, and an attack on it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from chargeseg.records import Attack, Overload
from chargeseg.report.figures import style
from chargeseg.report.figures.style import BLUE, GREY, INK, ORANGE, PALE, RED, SKY, Labeller, key
from chargeseg.report.places import CREDIT, Places
from chargeseg.report.results import Results
from chargeseg.report.sentences import provenance
from chargeseg.report.wording import counted, rounded_mw, shortened

_MOST_NAMED_BUSES, _MOST_RINGS = 60, 40
_MOST_NAMED_RINGS, _NAME_LENGTH = 12, 30
# As shares of the grid's size: shorter branches get a dot or a ring, and nearer ones share a ring.
_STUB, _SHORT, _NEAR = 0.008, 0.08, 0.04
_RING: dict[str, Any] = {"marker": "o", "ms": 14, "mfc": "none", "mec": INK, "mew": 0.7, "ls": ""}
_CROSS: dict[str, Any] = {"marker": "X", "ms": 6, "color": INK, "mec": "white", "mew": 0.5, "ls": ""}
_OUTLINE = [withStroke(linewidth=3.2, foreground=INK)]
_OVERLOAD: dict[str, Any] = {"color": RED, "lw": 2, "path_effects": _OUTLINE}
# A change of load: its sign, its marker, and the colours of the marker's face and edge.
_CHANGES = {"raised": (1, "^", ORANGE, INK), "lowered": (-1, "v", SKY, BLUE)}
# By the margin's share of the rating: its range, and the colour and the width of a line.
_MARGINS = {
    "up to 2%": (0, 0.02, SKY, 1),
    "2% to 5%": (0.02, 0.05, BLUE, 1.7),
    "over 5%": (0.05, np.inf, "#3b0f70", 2.6),
}
_MOST_MARGINS = 6
_LAND, _BORDER = "#f5f3ee", "#a39b8b"


class GridMap:
    """It keeps what it has drawn, so that `add_names` can name that once the figure is complete."""

    def __init__(self, results: Results) -> None:
        self.places = Places(results)
        self._places = buses = self.places.xy
        self._lines = self._ends(self.places.branches)
        self._land = self.places.land(reach=0.15)
        self._size = np.ptp(buses, axis=0).max()
        self._panels: list[Axes] = []
        self._rings: list[tuple[NDArray[np.float64], list[Overload]]] = []
        self._limits: pd.DataFrame | None = None
        self.source = provenance(results) + f" {CREDIT}" * self.places.on_earth
        self._load = "Net load" if results.study.fleets else "Load"
        self._marked: dict[str, float] = {}
        self.is_small = len(buses) <= _MOST_NAMED_BUSES
        # The area of the largest marker, in square points.
        self.largest_area = float(np.clip(2400 / len(buses) ** 0.5, 24, 110))

    def height_in(self, width_in: float) -> float:
        width, height = np.ptp(self._places, axis=0)
        return width_in * float(np.clip(height / width if width else 1, 0.6, 1.3))

    def panels(self, count: int, spare_in: float, source: str) -> tuple[Figure, list[Axes]]:
        """Room for `count` maps, with titles if they are several, and `spare_in` for their keys."""
        return style.panels(
            count, lambda width_in: self.height_in(width_in) + 0.4 * (count > 1), spare_in, source
        )

    def at(self, buses: "pd.Index[str] | pd.Series[str]") -> NDArray[np.float64]:
        return self._places.loc[buses].to_numpy()

    def _ends(self, branches: pd.DataFrame) -> NDArray[np.float64]:
        return np.stack([self.at(branches["from_bus"]), self.at(branches["to_bus"])], axis=1)

    def _ends_of(self, branches: list[Overload]) -> NDArray[np.float64]:
        return self._ends(pd.DataFrame(map(dict, branches)))

    def lines_of(self, branches: list[str]) -> NDArray[np.float64]:
        return self._ends(self.places.branches.set_index("branch").loc[branches])

    def draw(self, axes: Axes) -> None:
        self._panels.append(axes)
        width = float(np.clip(12 / len(self._places) ** 0.5, 0.15, 0.8))
        land = PolyCollection(self._land, facecolors=_LAND, edgecolors=_BORDER, linewidths=0.35, zorder=0)
        axes.add_collection(land, autolim=False)
        colour = "#aab2ba" if self._land else PALE
        # One line with gaps is saved many times as fast as a line for each branch.
        with_gaps = np.pad(self._lines, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        axes.plot(*with_gaps.reshape(-1, 2).T, color=colour, lw=width, solid_capstyle="butt", zorder=1)
        axes.update_datalim(self._places.to_numpy())
        if self.is_small:
            x, y = self._places.to_numpy().T
            axes.scatter(x, y, s=9, fc="white", ec=INK, lw=0.6, zorder=2.5)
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

    def draw_attack(self, axes: Axes, case: Attack, largest_mw: float = 0) -> list[Line2D]:
        """Returns the legend's entries. `largest_mw` puts several maps on one scale."""
        self.draw(axes)
        handles, change_mw = [], pd.Series(case.load_change_mw, dtype=float)
        largest_mw = largest_mw or change_mw.abs().max()
        for name, (sign, marker, face, edge) in _CHANGES.items():
            if len(moved_mw := (sign * change_mw)[sign * change_mw > 0]):
                self.mark(
                    axes, moved_mw, largest_mw, marker=marker, color=face, edgecolors=edge, linewidths=0.25
                )
                label = f"{self._load} {name}: {moved_mw.sum():,.1f} MW, up to {moved_mw.max():,.1f} at a bus"
                share = moved_mw.max() / largest_mw
                handles.append(self.size_key(label, share, marker=marker, mfc=face, mec=edge, mew=0.3))
        if (outage := case.outage) and case.branches:
            axes.plot(*self.lines_of([outage])[0].mean(axis=0), zorder=5, **_CROSS)
            handles.append(key(f"Out of service: {shortened(outage, 24)}", **_CROSS))
        return handles + (self._draw_overloads(axes, case.branches) if case.branches else [])

    def _draw_overloads(self, axes: Axes, branches: list[Overload]) -> list[Line2D]:
        lines, size = self._ends_of(branches), self._size
        axes.add_collection(LineCollection(list(lines), zorder=2 if self.is_small else 4, **_OVERLOAD))
        # On a large grid a branch can be too short to see, and a transformer has no length at all.
        stubs = lines[np.hypot(*(lines[:, 0] - lines[:, 1]).T) < _STUB * size].mean(axis=1)
        axes.plot(*stubs.T, "s", ms=3.2, mfc=RED, mec=INK, mew=0.6, zorder=4)
        for branch, (start, end) in zip(branches, lines, strict=True):
            if not self.is_small or np.hypot(*(end - start)) < _SHORT * size:
                middle = (start + end) / 2
                near = [held for centre, held in self._rings if np.hypot(*(middle - centre)) < _NEAR * size]
                if near:
                    near[0].append(branch)
                else:
                    self._rings.append((middle, [branch]))
        if not 0 < len(self._rings) <= _MOST_RINGS:
            self._rings = []
            return [key("Overloaded branch", **_OVERLOAD)]
        self._rings = [(self._ends_of(held).mean(axis=(0, 1)), held) for _, held in self._rings]
        axes.plot(*np.transpose([centre for centre, _ in self._rings]), zorder=5, **_RING)
        several = not self.is_small and len(self._rings) < len(branches)
        ring = key("Place of an overload" + " (number, if several)" * several, **_RING | {"ms": 9})
        return [key("Overloaded branch", **_OVERLOAD), ring]

    def draw_margins(self, axes: Axes, limits: pd.DataFrame) -> list[Line2D]:
        """`limits` are rows of margins.csv, the largest margin first. Returns the legend's entries."""
        self.draw(axes)
        self._limits, lines = limits, limits.drop_duplicates("branch")
        share, handles = lines["margin_mw"] / lines["rating_mw"], []
        for size, (low, high, colour, width) in _MARGINS.items():
            if len(chosen := lines[(share > low) & (share <= high)]):
                ends = self._ends(chosen)
                axes.add_collection(LineCollection(list(ends), colors=colour, lw=width, zorder=2 + low))
                # On a large grid many of these branches are too short to see.
                axes.plot(*ends.mean(axis=1).T, "o", ms=1.2 + width, color=colour, mew=0, zorder=2 + low)
                label = f"Margin {size} of the rating: {counted(len(chosen), 'line')}"
                handles.append(key(label, color=colour, lw=width))
        return handles or [key("No line needs a margin", ls="")]

    def add_names(self, figure: Figure, remarks: dict[str, str] | None = None) -> None:
        """Lay the figure out, and label the maps. On a small grid, `remarks` go with the buses' names."""
        style.settle(figure)
        for labeller in map(Labeller, self._panels):
            if self._limits is not None:
                self._name_margins(labeller, self._limits)
            elif self.is_small:
                self._name_buses(labeller, remarks or {})
            elif self._rings:
                self._name_rings(labeller)

    def _name_margins(self, labeller: Labeller, limits: pd.DataFrame) -> None:
        """Of margins that lie close together, only the largest is named."""
        named, near = list[tuple[NDArray[np.float64], str]](), _NEAR * self._size
        for middle, row in zip(self._ends(limits).mean(axis=1), limits.to_dict("records"), strict=True):
            if len(named) < _MOST_MARGINS and all(np.hypot(*(middle - at)) > near for at, _ in named):
                name = self._place_name([row["from_bus"], row["to_bus"]], row["branch"])
                named.append((middle, f"{rounded_mw(row['margin_mw'])} at {name}"))
        labeller.avoid_lines(self._lines if self.is_small else self._ends(limits.iloc[:200]))
        labeller.avoid_points([middle for middle, _ in named], 3)
        for middle, text in named:
            labeller.place(text, middle, 2, leader=True, size=6.5)

    def _place_name(self, buses: list[str], branch: str) -> str:
        names = filter(None, map(self.places.substation, buses))
        return shortened(min(names, key=len, default=branch), _NAME_LENGTH)

    def _name_buses(self, labeller: Labeller, remarks: dict[str, str]) -> None:
        radii_pt = [max(self._marked.get(bus, 0), 1.5) for bus in self._places.index]
        labeller.avoid_points(self._places, radii_pt)
        labeller.avoid_lines(self._lines)
        for (bus, *place), radius_pt in zip(self._places.itertuples(), radii_pt, strict=True):
            name = shortened(self.places.substation(bus) or bus, 14)
            if bus in remarks:
                labeller.place(f"{name}: {remarks[bus]}", place, radius_pt + 0.5, size=6, weight="bold")
            else:
                labeller.place(name, place, radius_pt + 0.5, size=6, color=GREY)

    def _name_rings(self, labeller: Labeller) -> None:
        radius_pt = _RING["ms"] / 2
        labeller.avoid_points([centre for centre, _ in self._rings], radius_pt)
        # A dot at each bus steers the labels to where the map is empty.
        buses = self._places.to_numpy()[:: 1 + len(self._places) // 1000]
        labeller.avoid_lines(np.stack([buses, buses], axis=1))
        for centre, branches in sorted(self._rings, key=lambda ring: -len(ring[1]))[:_MOST_NAMED_RINGS]:
            ends = [end for branch in branches for end in (branch.from_bus, branch.to_bus)]
            name = self._place_name(ends, branches[0].branch)
            labeller.place(name + f" ({len(branches)})" * (len(branches) > 1), centre, radius_pt, leader=True)
