"""A scenario's snapshots of a network, as arrays, with its factors and shedding applied."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.config.scenario import Scenario, SnapshotRange
from chargeseg.errors import InputError, first_of
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    STORAGE_KINDS,
    Hourly,
    blank_network,
    hourly,
    sheds_load,
)


def snapshot_names(network: pypsa.Network) -> list[str]:
    """Times are given as in "2011-01-01 05:00". One that comes again, as clocks go back, is numbered."""
    snapshots = network.snapshots
    if isinstance(snapshots, pd.DatetimeIndex) and not snapshots.second.any():
        return _numbered(snapshots.strftime("%Y-%m-%d %H:%M"))
    return _numbered(map(str, snapshots))


def _numbered(names: Iterable[str]) -> list[str]:
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return numbered


class Calendar:
    """Finds a grid's snapshots by their names or times. Positions are in the grid's order."""

    def __init__(self, network: pypsa.Network) -> None:
        self.names = snapshot_names(network)
        self.times = network.snapshots if isinstance(network.snapshots, pd.DatetimeIndex) else None
        self._position = {name: position for position, name in enumerate(self.names)}
        self._utc = network.meta.get("utc", [])
        quoted = [f"'{name}'" for name in self.names]
        self.listing = ", ".join(quoted) if len(quoted) <= 6 else f"{quoted[0]} to {quoted[-1]}"

    def choose(self, scenario: Scenario, default: str | None) -> list[int]:
        """The scenario's choice wins over the study's `default`."""
        wanted = scenario.snapshots
        if wanted == "all":
            return list(range(len(self.names)))
        if isinstance(wanted, SnapshotRange):
            return self._between(wanted)
        if wanted is not None:
            positions = pd.Index([self._find(name, "snapshots") for name in wanted])
            if positions.has_duplicates:
                raise InputError(f"snapshots: '{wanted[positions.duplicated().argmax()]}' is listed twice.")
            return sorted(positions)
        if (name := default if scenario.snapshot is None else scenario.snapshot) is not None:
            return [self._find(name, "snapshot")]
        if (count := len(self.names)) > 1:
            raise InputError(
                f"grid.snapshot: the grid has {count} snapshots. Choose one of {self.listing}, "
                "or give the scenario `snapshots: all`."
            )
        return [0]

    def positions_of(self, names: pd.Series) -> pd.Series:
        """-1 stands for none. A time that comes again means the grid's repeat of it, if there is one."""
        first = pd.Series([self._first(name) for name in names], names.index, dtype=int)
        repeats = _numbered(self.names[position] if position >= 0 else "" for position in first)
        return pd.Series(repeats, names.index).map(self._position).where(first >= 0).fillna(first).astype(int)

    def _first(self, name: str) -> int:
        if name in self._position or self.times is None:
            return self._position.get(name, -1)
        # Only the year-first form is taken: 01.02.2011 could be either of two days.
        return self._by_time.get(pd.to_datetime(name, format="ISO8601", errors="coerce"), -1)

    @cached_property
    def _by_time(self) -> dict[pd.Timestamp, int]:
        """By the grid's clock; and, if its file had offsets from UTC, by the instant too."""
        clocks = ([] if self.times is None else self.times, pd.to_datetime(self._utc, utc=True))
        return {time: position for clock in clocks for position, time in reversed(list(enumerate(clock)))}

    def _find(self, name: str, key: str) -> int:
        if (position := self._first(name)) < 0:
            raise InputError(f"{key}: the grid has no snapshot '{name}'. It has {self.listing}.")
        return position

    def _between(self, wanted: SnapshotRange) -> list[int]:
        first = 0 if wanted.first is None else min(self._meant_by(wanted.first, "first"))
        last = len(self.names) - 1 if wanted.last is None else max(self._meant_by(wanted.last, "last"))
        if first > last:
            raise InputError(f"snapshots: the first, '{wanted.first}', is after the last, '{wanted.last}'.")
        return list(range(first, last + 1))

    def _meant_by(self, end: str, key: str) -> list[int]:
        """A day, a month or a year stands for all its snapshots."""
        is_period = self.times is not None and re.fullmatch(r"\d{4}(-\d\d){0,2}", end)
        within = [position for name, position in self._position.items() if is_period and name.startswith(end)]
        return within or [self._find(end, f"snapshots.{key}")]


def at_snapshots(network: pypsa.Network, positions: list[int]) -> pypsa.Network:
    """A new network, in which whatever does not vary over these snapshots is static."""
    part = blank_network(network.name)
    part.crs = network.crs
    part.set_snapshots(network.snapshots[positions])
    part.snapshot_weightings = network.snapshot_weightings.iloc[positions]
    # These two describe the whole of the grid's file.
    part.meta = {key: value for key, value in network.meta.items() if key not in ("reference", "utc")}
    part.meta["notes"] = list(network.meta["notes"])
    if part.snapshots.has_duplicates:
        repeats = np.array(snapshot_names(part))[part.snapshots.duplicated()]
        part.meta["notes"].append(f"Snapshots that come again are numbered, as in '{repeats[0]}'.")
    for component in network.components:
        part.c[component.name].static = component.static.copy()
        for attribute, series in component.dynamic.items():
            if not series.empty:
                values = hourly(network, component.name, attribute)[positions]
                set_hourly(part, component.name, attribute, values)
    return part


def set_hourly(network: pypsa.Network, kind: str, attribute: str, values: Hourly) -> None:
    component = network.c[kind]
    varies = ((values != values[0]) & ~(np.isnan(values) & np.isnan(values[0]))).any(axis=0)
    component.static[attribute] = values[0]
    series = np.broadcast_to(values[:, varies], (len(network.snapshots), varies.sum()))
    names = component.static.index[varies]
    component.dynamic[attribute] = pd.DataFrame(series, network.snapshots, names, copy=True)


def in_each(network: pypsa.Network, values: Hourly) -> Hourly:
    """With a row for each snapshot, as a view."""
    return np.broadcast_to(values, (len(network.snapshots), values.shape[1]))


def side_by_side(*tables: Hourly) -> Hourly:
    height = max(map(len, tables))
    return np.hstack([np.broadcast_to(table, (height, table.shape[1])) for table in tables])


def at_buses(network: pypsa.Network, kind: str, values: Hourly) -> Hourly:
    """The values of loads, generators or shunts, added up for each of the network's buses."""
    static = network.c[kind].static
    # In the order of names, so that not even rounding depends on the order of a file's rows.
    order = static.index.argsort()
    return sum_by(values[:, order], network.buses.index.get_indexer(static.bus)[order], len(network.buses))


def sum_by(values: Hourly, group: np.ndarray, groups: int) -> Hourly:
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (groups, len(group)))
    return (members @ values.T).T


STORAGE = "given storage"
# PyPSA-Eur models shedding as generators of this carrier, and so do we.
_SHEDDING = "load"
# Less than this is the solver's rounding.
NOTICEABLE_MW = 1e-5


def load_mw(hours: pypsa.Network) -> Hourly:
    """What each load asks for, before any shedding."""
    return -hours.loads.sign.to_numpy(float) * hourly(hours, "Load", "p_set")


def add_loads(hours: pypsa.Network, carrier: str, buses: pd.Index, drawn_mw: Hourly) -> None:
    """One at each of `buses`."""
    if (hours.loads.carrier == carrier).any():
        raise InputError(f"The grid already has loads of the carrier '{carrier}', which would count twice.")
    names = [f"{bus} {carrier}" for bus in buses]
    if taken := hours.loads.index.intersection(names).tolist():
        raise InputError(f"The grid's load '{taken[0]}' has a name that '{carrier}' needs. Rename it.")
    set_points_mw = side_by_side(hourly(hours, "Load", "p_set"), drawn_mw)
    hours.add("Load", names, bus=list(buses), carrier=carrier)
    set_hourly(hours, "Load", "p_set", set_points_mw)


def shunt_mw(hours: pypsa.Network) -> Hourly:
    shunts = hours.shunt_impedances
    return (shunts.g * shunts.bus.map(hours.buses.v_nom).astype(float) ** 2).to_numpy(float)[None]


def demand_mw(hours: pypsa.Network) -> Hourly:
    """By bus: loads and shunts, less the output of any storage that PyPSA has dispatched."""
    drawn_mw = -hours.shunt_impedances.sign.to_numpy(float) * shunt_mw(hours)
    total_mw = at_buses(hours, "Load", load_mw(hours)) + at_buses(hours, "ShuntImpedance", drawn_mw)
    for kind in (kind for kind in STORAGE_KINDS if len(hours.c[kind].static)):
        output_mw = hours.c[kind].static.sign.to_numpy(float) * hourly(hours, kind, "p", missing=0)
        total_mw = total_mw - at_buses(hours, kind, output_mw)
    return total_mw


def allow_shedding(hours: pypsa.Network, cost_per_mwh: float) -> None:
    """Give each bus with load a generator that can stand in for all of it."""
    sheddable_mw = at_buses(hours, "Load", np.maximum(load_mw(hours), 0))
    has_load = sheddable_mw.any(axis=0)
    buses, sheddable_mw = list(hours.buses.index[has_load]), sheddable_mw[:, has_load]
    names = [f"{bus} shed load" for bus in buses]
    if taken := hours.generators.index.intersection(names).tolist():
        raise InputError(f"shedding_cost: the grid's generator '{taken[0]}' has a name that shedding needs.")
    peak_mw = sheddable_mw.max(axis=0)
    highest_pu = side_by_side(hourly(hours, "Generator", "p_max_pu"), sheddable_mw / peak_mw)
    hours.add("Generator", names, bus=buses, p_nom=peak_mw, marginal_cost=cost_per_mwh, carrier=_SHEDDING)
    set_hourly(hours, "Generator", "p_max_pu", highest_pu)


def is_shedding(hours: pypsa.Network) -> NDArray[np.bool_]:
    """Which generators stand for load that is not served."""
    return sheds_load(hours.generators).to_numpy(bool)


def generation_mw(solved: pypsa.Network) -> Hourly:
    # PyPSA's files leave out results that are zero.
    return hourly(solved, "Generator", "p", missing=0) * solved.generators.sign.to_numpy(float)


def shed_mw(solved: pypsa.Network) -> Hourly:
    """By bus."""
    if not is_shedding(solved).any():
        return in_each(solved, np.zeros((1, len(solved.buses))))
    output_mw = generation_mw(solved)
    return at_buses(solved, "Generator", output_mw * (is_shedding(solved) & (output_mw > NOTICEABLE_MW)))


_CARRIER_PATTERNS = {"wind": "wind", "solar": r"solar|photovolt|(?<![a-z])pv(?![a-z])"}


def apply_scales(hours: pypsa.Network, scenario: Scenario) -> None:
    set_hourly(hours, "Load", "p_set", scenario.load_scale * hourly(hours, "Load", "p_set"))
    for kind in BRANCH_KINDS:
        set_hourly(hours, kind, "s_max_pu", scenario.rating_scale * hourly(hours, kind, "s_max_pu"))
    for resource, scale in (("wind", scenario.wind_scale), ("solar", scenario.solar_scale)):
        if scale is not None:
            _scale_availability(hours, resource, scale, scenario)


def available_mw(hours: pypsa.Network) -> Hourly:
    """What each generator could give."""
    installed_mw = (hours.generators.p_nom * hours.generators.sign).to_numpy(float)
    return installed_mw * hourly(hours, "Generator", "p_max_pu")


def has_carrier(generators: pd.DataFrame, carrier: str) -> NDArray[np.bool_]:
    """In any letter case. "wind" and "solar" stand for all their kinds."""
    pattern = _CARRIER_PATTERNS.get(carrier.lower(), f"^{re.escape(carrier)}$")
    return generators.carrier.astype(str).str.contains(pattern, case=False).to_numpy(bool)


def _scale_availability(hours: pypsa.Network, resource: str, scale: float, scenario: Scenario) -> None:
    chosen = has_carrier(hours.generators, resource)
    if not chosen.any():
        raise InputError(
            f"{resource}_scale: no generator of the grid has '{resource}' in its carrier (or mpc.genfuel), "
            "so there is nothing to scale. Remove the key, or set it to null."
        )
    lowest_pu, highest_pu, held_mw = (
        hourly(hours, "Generator", a) for a in ("p_min_pu", "p_max_pu", "p_set")
    )
    available_pu = scale * (highest_pu if scenario.availability == "snapshot" else 1.0)
    highest_pu = np.where(chosen, available_pu, highest_pu)
    set_hourly(hours, "Generator", "p_max_pu", highest_pu)
    # A plant cannot be made to give more than the weather allows.
    set_hourly(hours, "Generator", "p_min_pu", np.minimum(lowest_pu, highest_pu))
    possible_mw = np.minimum(held_mw, highest_pu * hours.generators.p_nom.to_numpy(float))
    set_hourly(hours, "Generator", "p_set", np.where(chosen, possible_mw, held_mw))


def largest_first(power_mw: pd.Series) -> pd.Series:
    """Without what is only rounding."""
    return power_mw[power_mw > 1e-6 * power_mw.max()].round(6).sort_values(ascending=False, kind="stable")


def by_bus(power_mw: pd.Series) -> str:
    places = [f"{megawatts(value)} at bus '{bus}'" for bus, value in largest_first(power_mw).items()]
    return f"{megawatts(power_mw.sum())}: {listing(places)}"


def megawatts(value: float) -> str:
    return f"{value:,.1f} MW" if abs(value) >= 1 else f"{value:.2g} MW"


def listing(items: Sequence[str]) -> str:
    return first_of(items, 8)
