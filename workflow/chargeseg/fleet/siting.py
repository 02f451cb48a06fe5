"""Connecting each device to a bus: the one that it names, or else the nearest."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from chargeseg.errors import InputError, suggestion
from chargeseg.fleet.nearest import distance_km, nearest
from chargeseg.inputs.chargers.readings import Reading, notes_on
from chargeseg.inputs.tables.headers import quote

_AXES = ["longitude", "latitude"]
# SciGrid splits a substation into two buses at one place, and gives the lower one this suffix.
_SECOND_BUS_SUFFIX = "_220kV"
_SWAP_SAMPLE = 200


def site_devices(
    reading: Reading,
    buses: pd.DataFrame,
    *,
    bus_voltage_kv: float | None,
    distance: Literal["geodesic", "degrees"],
    far_distance_km: float,
    max_rejected_share: float,
) -> Reading:
    """Fill `bus` and add `distance_km`, the true distance, which is NaN where the file named the bus.

    `buses` has bus, longitude, latitude and voltages_kv, such as "380;220;110".
    """
    devices = reading.devices.assign(distance_km=np.nan)
    _check_named_buses(reading, buses)
    unsited = devices["bus"] == ""
    located = devices[_AXES].notna().all(axis=1)
    if (rows := unsited & located).any():
        candidates = _candidates(reading.source, buses, bus_voltage_kv)
        points, places = devices.loc[rows, _AXES].to_numpy(float), candidates[_AXES].to_numpy(float)
        _check_axes(reading.source, points, places, far_distance_km)
        index = nearest(points, places, geodesic=distance == "geodesic")
        devices.loc[rows, "bus"] = candidates["bus"].array.take(index)
        devices.loc[rows, "distance_km"] = distance_km(points, places[index])

    # Far devices stay in: without their capacity the grid would look safer than it is.
    far = devices[devices["distance_km"] > far_distance_km]
    reasons = [
        f"lies {km:.0f} km from its bus, {bus}"
        for km, bus in zip(far["distance_km"], far["bus"], strict=True)
    ]
    nowhere = pd.Series("neither a bus nor coordinates are given", devices.index[unsited & ~located])
    notes = [notes_on(devices, "kept", pd.Series(reasons, far.index)), notes_on(devices, "rejected", nowhere)]
    return replace(reading, devices=devices).with_notes(notes, max_rejected_share)


def _check_named_buses(reading: Reading, buses: pd.DataFrame) -> None:
    named = reading.devices["bus"]
    unknown = reading.devices[(named != "") & ~named.isin(buses["bus"])]
    if len(unknown):
        first = unknown.loc[unknown["line"].idxmin()]
        others = f" {len(unknown) - 1:,} more rows name an unknown bus." if len(unknown) > 1 else ""
        raise InputError(
            f"{reading.source}, line {first['line']}: the grid has no bus {quote(first['bus'])}."
            f"{suggestion(first['bus'], sorted(buses['bus']))}{others}"
        )


def _candidates(source: str, buses: pd.DataFrame, voltage_kv: float | None) -> pd.DataFrame:
    """One bus for each place, in the order in which they win a tie."""
    located = buses.dropna(subset=_AXES)
    if located.empty:
        raise InputError(
            f"{source}: places devices by coordinates, but the grid's buses have none. Add a bus column."
        )
    if voltage_kv is not None:
        located = _with_voltage(located, voltage_kv)
    off_earth = located[(located["latitude"].abs() > 90) | (located["longitude"].abs() > 360)]
    if len(off_earth):
        bus = off_earth.iloc[0]
        raise InputError(
            f"{source}: places devices by coordinates, but the grid's bus {quote(bus['bus'])} is at "
            f"({bus['longitude']:g}, {bus['latitude']:g}), which is no longitude and latitude in degrees."
        )
    ranked = located.assign(is_second=located["bus"].str.endswith(_SECOND_BUS_SUFFIX))
    return ranked.sort_values(["is_second", "bus"]).drop_duplicates(_AXES)


def _with_voltage(buses: pd.DataFrame, voltage_kv: float) -> pd.DataFrame:
    levels = [[float(kv) for kv in text.split(";") if kv.strip()] for text in buses["voltages_kv"].fillna("")]
    matching = buses[[any(math.isclose(kv, voltage_kv) for kv in present) for present in levels]]
    if matching.empty:
        known = ", ".join(f"{kv:g}" for kv in sorted({kv for present in levels for kv in present}))
        raise InputError(
            f"charging.bus_voltage_kv: no bus with coordinates has {voltage_kv:g} kV. "
            f"The grid's levels are: {known or 'not given'}. Name one of them, or null for every bus."
        )
    return matching


def _check_axes(source: str, points: np.ndarray, places: np.ndarray, far_distance_km: float) -> None:
    """Refuse a table whose devices only come near the grid with latitude and longitude exchanged."""

    def median_km(sample: np.ndarray) -> float:
        return float(np.median(distance_km(sample, places[nearest(sample, places, geodesic=True)])))

    ordered = points[np.lexsort(points.T)]
    sample = ordered[:: max(1, len(ordered) // _SWAP_SAMPLE)]
    as_given_km = median_km(sample)
    if as_given_km <= far_distance_km or np.abs(sample).max() > 90:
        return
    if median_km(sample[:, ::-1]) <= min(far_distance_km, as_given_km / 10):
        raise InputError(
            f"{source}: most devices lie about {as_given_km:,.0f} km from the grid, but near it with "
            "latitude and longitude exchanged. The two are swapped, in this file or in the grid."
        )
