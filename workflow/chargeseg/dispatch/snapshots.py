"""Choosing a network's snapshots, and its inputs as arrays over them."""

import re
from collections import Counter

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from chargeseg.config.scenario import Scenario, SnapshotRange
from chargeseg.errors import InputError

# `[snapshot, thing]`, with a single row if nothing varies.
Hourly = NDArray[np.float64]


def snapshot_names(network: pypsa.Network) -> list[str]:
    """Times are given as in "2011-01-01 05:00". One that comes again, as clocks go back, is numbered."""
    snapshots = network.snapshots
    if isinstance(snapshots, pd.DatetimeIndex) and not snapshots.second.any():
        names = list(snapshots.strftime("%Y-%m-%d %H:%M"))
    else:
        names = [str(snapshot) for snapshot in snapshots]
    seen: Counter[str] = Counter()
    for position, name in enumerate(names):
        seen[name] += 1
        if seen[name] > 1:
            names[position] = f"{name} ({seen[name]})"
    return names


def choose_snapshots(network: pypsa.Network, scenario: Scenario, default: str | None) -> list[int]:
    """Positions, in the grid's order. The scenario's choice wins over the study's `default`."""
    calendar, wanted = _Calendar(network), scenario.snapshots
    if wanted == "all":
        return list(range(len(network.snapshots)))
    if isinstance(wanted, SnapshotRange):
        return calendar.between(wanted)
    if wanted is not None:
        positions = pd.Index([calendar.find(name, "snapshots") for name in wanted])
        if positions.has_duplicates:
            raise InputError(f"snapshots: '{wanted[positions.duplicated().argmax()]}' is listed twice.")
        return sorted(positions)
    if (name := default if scenario.snapshot is None else scenario.snapshot) is not None:
        return [calendar.find(name, "snapshot")]
    if (count := len(network.snapshots)) > 1:
        raise InputError(
            f"grid.snapshot: the grid has {count} snapshots. Choose one of {calendar.listing}, "
            "or give the scenario `snapshots: all`."
        )
    return [0]


class _Calendar:
    def __init__(self, network: pypsa.Network) -> None:
        names = snapshot_names(network)
        self._position = {name: position for position, name in enumerate(names)}
        self._times = network.snapshots if isinstance(network.snapshots, pd.DatetimeIndex) else None
        quoted = [f"'{name}'" for name in names]
        self.listing = ", ".join(quoted) if len(names) <= 6 else f"{quoted[0]} to {quoted[-1]}"

    def find(self, name: str, key: str) -> int:
        if name in self._position:
            return self._position[name]
        # Only the year-first form is taken: 01.02.2011 could be either of two days.
        time = pd.to_datetime(name, format="ISO8601", errors="coerce")
        if self._times is not None and (self._times == time).any():
            return int(np.argmax(self._times == time))
        raise InputError(f"{key}: the grid has no snapshot '{name}'. It has {self.listing}.")

    def between(self, wanted: SnapshotRange) -> list[int]:
        first = 0 if wanted.first is None else min(self._meant_by(wanted.first, "first"))
        last = len(self._position) - 1 if wanted.last is None else max(self._meant_by(wanted.last, "last"))
        if first > last:
            raise InputError(f"snapshots: the first, '{wanted.first}', is after the last, '{wanted.last}'.")
        return list(range(first, last + 1))

    def _meant_by(self, end: str, key: str) -> list[int]:
        """A day, a month or a year stands for all its snapshots."""
        is_period = self._times is not None and re.fullmatch(r"\d{4}(-\d\d){0,2}", end)
        within = [position for name, position in self._position.items() if is_period and name.startswith(end)]
        return within or [self.find(end, f"snapshots.{key}")]


def at_snapshots(network: pypsa.Network, positions: list[int]) -> pypsa.Network:
    """A new network, in which whatever does not vary over these snapshots is static."""
    part = pypsa.Network(name=network.name, crs=network.crs)
    part.set_snapshots(network.snapshots[positions])
    part.meta = {**network.meta, "notes": list(network.meta["notes"])}
    if part.snapshots.has_duplicates:
        repeats = np.array(snapshot_names(part))[part.snapshots.duplicated()]
        part.meta["notes"].append(f"Snapshots that come again are numbered, as in '{repeats[0]}'.")
    for component in network.components:
        part.c[component.name].static = component.static.copy()
        for attribute, series in component.dynamic.items():
            if not series.empty:
                set_hourly(
                    part, component.name, attribute, hourly(network, component.name, attribute)[positions]
                )
    return part


def hourly(network: pypsa.Network, kind: str, attribute: str, missing: float = np.nan) -> Hourly:
    """An attribute of all components of a kind. `missing` stands in where the network has no value."""
    static, series = network.c[kind].static, network.c[kind].dynamic.get(attribute)
    values = (
        static[attribute].to_numpy(float) if attribute in static else np.full(len(static), float(missing))
    )
    if series is None or series.empty:
        return values[None]
    known = series.columns.intersection(static.index)
    table = np.tile(values, (len(series), 1))
    table[:, static.index.get_indexer(known)] = series[known].to_numpy(float)
    return table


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
    total = np.zeros((len(network.buses), len(values)))
    # In the order of names, so that not even rounding depends on the order of a file's rows.
    order = static.index.argsort()
    np.add.at(total, network.buses.index.get_indexer(static.bus)[order], values.T[order])
    return total.T
