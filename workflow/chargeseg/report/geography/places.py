"""Where a study's buses lie on a map, and what they and their branches are called."""

from functools import cached_property

import numpy as np

from chargeseg.report.geography import borders
from chargeseg.report.geography.borders import Points
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import BRANCHES, BUSES
from chargeseg.report.wording import loading, one_line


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
        return [ring * self._per_degree for ring in borders.outlines(*box)]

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

    def overload(self, branch: Record) -> str:
        """One of an attack's `branches`."""
        ends = self.between(branch["from_bus"], branch["to_bus"])
        return f"{branch['branch']} ({ends}) at {loading(branch)} of its rating"
