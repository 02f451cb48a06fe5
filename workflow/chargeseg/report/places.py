"""Where a study's buses lie on a map, and what they and their branches are called."""

import gzip
import json
from collections.abc import Iterator, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chargeseg.paths import BRANCHES, BUSES
from chargeseg.records import Attack, Overload
from chargeseg.report.results import Results
from chargeseg.report.wording import loading, one_line

Points = NDArray[np.float64]

CREDIT = "Borders: Natural Earth."
_BORDERS = Path(__file__).with_name("borders") / "countries-50m.json.gz"


class Places:
    def __init__(self, results: Results) -> None:
        self.buses, self.branches = results.csv(BUSES).set_index("bus"), results.csv(BRANCHES)
        # With fewer coordinates than this, x and y are a drawing of the graph and not degrees.
        self.on_earth = bool(self.buses["latitude"].notna().mean() >= 0.5)
        squeeze = np.cos(np.radians(self.buses["latitude"].mean())) if self.on_earth else 1.0
        self._per_degree = np.array([squeeze, 1.0])
        self.xy = self.buses[["x", "y"]].astype(float) * self._per_degree
        # An earlier release stored no names.
        self._substations = self.buses["name"].map(one_line).to_dict() if "name" in self.buses else {}

    def land(self, reach: float) -> list[Points]:
        """Countries' outlines in the units of `xy`, out to `reach` times the grid's size beyond it."""
        if not self.on_earth:
            return []
        xy = self.xy.to_numpy()
        room = max(reach * np.ptp(xy, axis=0).max(), 1.0)
        box = (xy.min(axis=0) - room) / self._per_degree, (xy.max(axis=0) + room) / self._per_degree
        return [ring * self._per_degree for ring in outlines(*box)]

    def substation(self, bus: str) -> str:
        return str(self._substations.get(bus, ""))

    def bus_name(self, bus: str) -> str:
        name = self.substation(bus)
        return f"{name} (bus {bus})" if name and name != bus else f"bus {bus}"

    def between(self, from_bus: str, to_bus: str) -> str:
        start, end = (self.substation(bus) or bus for bus in (from_bus, to_bus))
        return f"at {start}" if start == end else f"{start} to {end}"

    @cached_property
    def ends(self) -> dict[str, tuple[str, str]]:
        columns = self.branches[["branch", "from_bus", "to_bus"]].to_numpy()
        return {branch: (start, end) for branch, start, end in columns}

    def branch_name(self, branch: str) -> str:
        return f"{branch} ({self.between(*self.ends[branch])})" if branch in self.ends else branch

    def towards(self, limit: Mapping[Any, Any]) -> str:
        """The bus at which the flow arrives that a row of margins.csv limits."""
        return self.bus_name(limit["to_bus" if limit["direction"] == "forward" else "from_bus"])

    def overload(self, branch: Overload) -> str:
        """One of an attack's `branches`."""
        ends = self.between(branch.from_bus, branch.to_bus)
        return f"{branch.branch} ({ends}) at {loading(branch)} of its rating"

    def overloads(self, case: Attack) -> str:
        return "; ".join(map(self.overload, case.branches))


def outlines(lowest: Points, highest: Points) -> list[Points]:
    """Rings of (longitude, latitude) that reach into the box. What lies outside runs along its edge."""
    return [
        _clamped(ring, lowest, highest)
        for ring in _rings()
        if (ring.min(axis=0) < highest).all() and (ring.max(axis=0) > lowest).all()
    ]


def _clamped(ring: Points, lowest: Points, highest: Points) -> Points:
    ring = np.clip(ring, lowest, highest)
    # A corner that came twice in a row would pass for a straight stretch, and be cut off.
    ring = ring[np.r_[True, np.diff(ring, axis=0).any(axis=1)]]
    on_edge = (ring == lowest) | (ring == highest)
    straight_on = on_edge & (ring == np.roll(ring, 1, axis=0)) & (ring == np.roll(ring, -1, axis=0))
    needed = ~straight_on.any(axis=1)
    needed[[0, -1]] = True
    return ring[needed]


@cache
def _rings() -> list[Points]:
    """Each country's outlines. GeoPandas could read the TopoJSON too, but takes a second to load."""
    topology = json.loads(gzip.decompress(_BORDERS.read_bytes()))
    scale, offset = topology["transform"]["scale"], topology["transform"]["translate"]
    arcs, rings = [np.cumsum(steps, axis=0) * scale + offset for steps in topology["arcs"]], list[Points]()
    for country in topology["objects"]["countries"]["geometries"]:
        for outline, *_ in country["arcs"] if country["type"] == "MultiPolygon" else [country["arcs"]]:
            # A negative number stands for an arc in reverse. Each arc starts where the one before it ends.
            first, *rest = (arcs[number] if number >= 0 else arcs[~number][::-1] for number in outline)
            rings += _unwrapped(np.concatenate([first, *(arc[1:] for arc in rest)]))
    return rings


def _unwrapped(ring: Points) -> Iterator[Points]:
    """A ring that crosses the date line would be drawn across the whole map, so each side gets a copy."""
    if np.ptp(ring[:, 0]) < 180:
        yield ring
        return
    whole = np.c_[np.unwrap(ring[:, 0], period=360), ring[:, 1]]
    for turn in (-360, 0, 360):
        yield whole + np.array([turn, 0])
