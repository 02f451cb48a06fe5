"""Connecting each device to a bus: the one that it names, or else the nearest."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from chargeseg.errors import InputError
from chargeseg.fleet.area import Corners, beyond_reach, outside_boundary
from chargeseg.fleet.candidates import AXES, candidates, located_buses
from chargeseg.fleet.nearest import distance_km, distance_to_nearest_km, nearest
from chargeseg.fleet.spellings import buses_as_in_the_grid, sites_in_one_spelling
from chargeseg.inputs.chargers.readings import UNKNOWN_OPERATOR, Reading, notes_on

_SWAP_SAMPLE = 200


def site_devices(
    reading: Reading,
    buses: pd.DataFrame,
    *,
    bus_voltage_kv: float | None,
    distance: Literal["geodesic", "degrees"],
    far_distance_km: float,
    max_rejected_share: float,
    only_buses_with_load: bool = False,
    outside_area: Literal["keep", "drop"] = "keep",
    area: Corners | None = None,
) -> Reading:
    """Fill `bus` and add `distance_km`, the true distance, which is NaN where the file named the bus.

    `buses` has bus, longitude, latitude, load_mw and voltages_kv, such as "380;220;110".
    """
    reading = _respelt(reading, "bus", buses_as_in_the_grid(reading, buses["bus"]))
    devices = reading.devices.assign(distance_km=np.nan)
    unsited = devices["bus"] == ""
    has_place = devices[AXES].notna().all(axis=1)
    is_outside = pd.Series(False, devices.index)
    if (rows := unsited & has_place).any():
        located = located_buses(reading.source, buses)
        chosen = candidates(located, bus_voltage_kv, only_with_load=only_buses_with_load)
        points, places = devices.loc[rows, AXES].to_numpy(float), chosen[AXES].to_numpy(float)
        _check_axes(reading.source, points, places, far_distance_km)
        index = nearest(points, places, geodesic=distance == "geodesic")
        devices.loc[rows, "bus"] = chosen["bus"].array.take(index)
        devices.loc[rows, "distance_km"] = distance_km(points, places[index])
        outside = _outside(devices[rows], located[AXES].to_numpy(float), area, far_distance_km)
        is_outside[outside] = True
        reading = reading.with_remarks(*_on_unlocated_buses(buses.drop(located.index)))

    nowhere = pd.Series("neither a bus nor coordinates are given", devices.index[unsited & ~has_place])
    # Far devices stay in unless asked: without their capacity the grid would look safer than it is.
    doubtful = devices[is_outside | (devices["distance_km"] > far_distance_km)]
    whereabouts = "lies " + doubtful["distance_km"].map("{:.0f}".format).astype("str") + " km from its bus, "
    whereabouts += doubtful["bus"]
    notes = [notes_on(devices, "kept", whereabouts), notes_on(devices, "rejected", nowhere)]
    sited = replace(reading, devices=devices).with_notes(notes, max_rejected_share)
    if is_outside.any():
        sited = _with_outside(sited, devices[is_outside], outside_area, area, far_distance_km)
    return _with_whole_sites(sited)


def _with_whole_sites(reading: Reading) -> Reading:
    devices, sites = reading.devices, sites_in_one_spelling(reading.devices)
    # A site with no operator counts as one, and its name follows the site's.
    is_unknown = devices["operator"] == UNKNOWN_OPERATOR + devices["site"]
    operators = devices["operator"].mask(is_unknown, UNKNOWN_OPERATOR + sites)
    return _respelt(replace(reading, devices=devices.assign(operator=operators)), "site", sites)


def _respelt(reading: Reading, column: str, names: pd.Series) -> Reading:
    devices = reading.devices
    changed = names != devices[column]
    if not changed.any():
        return reading
    meant = ("'" + names[changed] + "'").where(names[changed] != "", "empty")
    reasons = f"the {column} '" + devices.loc[changed, column] + "' is read as " + meant
    first = devices.loc[changed, "line"].idxmin()
    remark = (
        f"{_amount(devices[changed])} have their {column} in another spelling. "
        f"In {reading.unit} {devices.loc[first, 'line']}, {reasons[first]}."
    )
    respelt = replace(reading, devices=devices.assign(**{column: names})).with_remarks(remark)
    return respelt.with_notes([notes_on(devices, "repaired", reasons)], max_rejected_share=1)


def _outside(devices: pd.DataFrame, places: np.ndarray, area: Corners | None, far_km: float) -> pd.Index:
    if area is None:
        far = devices[devices["distance_km"] > far_km]
        return far.index[beyond_reach(far[AXES].to_numpy(float), places, far_km)] if len(far) else far.index
    if (stray := outside_boundary(places, area)).mean() > 0.5:
        raise InputError(
            f"charging.area: {stray.sum():,} of the grid's {len(places):,} buses lie outside it. "
            "It should enclose all that the grid serves, with each corner as [longitude, latitude]."
        )
    return devices.index[outside_boundary(devices[AXES].to_numpy(float), area)]


def _with_outside(
    sited: Reading, outside: pd.DataFrame, action: str, area: Corners | None, far_km: float
) -> Reading:
    """Report the devices outside the grid's area, and leave them out if asked."""
    where = "outside charging.area" if area else f"outside the grid's area, over {far_km:g} km from any bus"
    found = f"{_amount(outside)} lie {where}."
    if action == "keep":
        return sited.with_remarks(
            f"{found} They count at their nearest buses. To leave them out, set charging.outside_area: drop."
        )
    if len(outside) == len(sited.devices):
        raise InputError(f"{sited.source}: every device lies {where}. Is it the right file for this grid?")
    border = "" if area else " Nearer ones count even across a border, unless charging.area gives one."
    notes = notes_on(outside, "omitted", pd.Series(f"lies {where}", outside.index))
    # Rejected rows were weighed against the whole file, of which they are a part.
    return sited.with_remarks(f"{found} They are left out.{border}").with_notes([notes], max_rejected_share=1)


def _on_unlocated_buses(unlocated: pd.DataFrame) -> list[str]:
    if unlocated.empty:
        return []
    return [
        f"{len(unlocated):,} of the grid's buses, such as '{unlocated['bus'].min()}', have no coordinates, "
        "so devices near them go to other buses."
    ]


def _amount(devices: pd.DataFrame) -> str:
    return f"{len(devices):,} of the devices, with {devices['power_kw'].sum() / 1000:,.3f} MW,"


def _check_axes(source: str, points: np.ndarray, places: np.ndarray, far_distance_km: float) -> None:
    """Refuse a table whose devices only come near the grid with latitude and longitude exchanged."""

    def median_km(sample: np.ndarray) -> float:
        return float(np.median(distance_to_nearest_km(sample, places)))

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
