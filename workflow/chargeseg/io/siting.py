"""Connecting each device to a bus: the one that it names, or else the nearest."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import shapely
from pyproj import Geod, Transformer
from scipy.spatial import KDTree

from chargeseg.errors import InputError, suggestion
from chargeseg.io.names import is_placeholder, map_names, name_key
from chargeseg.io.registers.readings import UNKNOWN_OPERATOR, Reading, reason_for
from chargeseg.io.tables.headers import quote

_LONGITUDE_LATITUDE = "EPSG:4326"
_GEOCENTRIC = "EPSG:4978"
_ELLIPSOID = Geod(ellps="WGS84")
# The earth is nowhere as flat as a sphere of this radius.
_FLATTEST_RADIUS_M = 6_420_000
# Distances that differ by less are equal, whatever the rounding.
_TIE_M = 1e-6
_TIE_DEGREES = 1e-11
_PAIRS_AT_ONCE = 500_000


def distance_km(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Along the WGS 84 ellipsoid, between matching rows of longitude and latitude."""
    return _ELLIPSOID.inv(points[..., 0], points[..., 1], others[..., 0], others[..., 1])[2] / 1000


def distance_to_nearest_km(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    return distance_km(points, places[nearest(points, places, geodesic=True)])


def nearest(points: np.ndarray, places: np.ndarray, *, geodesic: bool) -> np.ndarray:
    """For each row of longitude and latitude in `points`, the index of the nearest row in `places`."""
    tree = KDTree(_geocentric(places) if geodesic else places)
    queries = _geocentric(points) if geodesic else points
    chosen = np.zeros(len(points), dtype=np.intp)
    undecided = np.arange(len(points))
    neighbours = 2
    # The tree ranks by straight lines, which is nearly the true order. Look wider where that may matter.
    while len(undecided):
        neighbours = min(neighbours, len(places))
        still_open = []
        for rows in np.array_split(undecided, -(-len(undecided) * neighbours // _PAIRS_AT_ONCE)):
            straight, index = tree.query(queries[rows], k=range(1, neighbours + 1))
            if geodesic:
                starts = np.repeat(points[rows, None], neighbours, axis=1)
                distance = distance_km(starts, places[index]) * 1000
                best = distance.min(axis=1) + _TIE_M
                reach = 2 * _FLATTEST_RADIUS_M * np.sin(best / (2 * _FLATTEST_RADIUS_M))
            else:
                distance = straight
                best = reach = distance.min(axis=1) + _TIE_DEGREES
            chosen[rows] = np.where(distance <= best[:, None], index, len(places)).min(axis=1)
            still_open.append(rows[(straight[:, -1] <= reach) & (neighbours < len(places))])
        undecided = np.concatenate(still_open)
        neighbours *= 4
    return chosen


def _geocentric(points: np.ndarray) -> np.ndarray:
    """Metres from the earth's centre, where neither the poles nor the date line are special."""
    transformer = Transformer.from_crs(_LONGITUDE_LATITUDE, _GEOCENTRIC, always_xy=True)
    return np.column_stack(transformer.transform(points[:, 0], points[:, 1], np.zeros(len(points))))


Corners = Sequence[Sequence[float]]


def outside_boundary(points: np.ndarray, corners: Corners) -> np.ndarray:
    """Which rows of longitude and latitude lie outside the polygon. Its edge counts as inside."""
    ring = np.array(corners, float)
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    boundary = shapely.Polygon(ring)
    if not boundary.is_valid:
        raise InputError(
            f"charging.area: the boundary crosses itself or encloses nothing "
            f"({shapely.is_valid_reason(boundary)}). List its corners in order, as [longitude, latitude]."
        )
    return ~shapely.intersects_xy(boundary, *_around(boundary.centroid.x, points).T)


def beyond_reach(points: np.ndarray, places: np.ndarray, reach_km: float) -> np.ndarray:
    """Which points are neither within reach of a place nor between the places.

    Buses do not show where a border runs. This errs on the side of keeping a device, since lost capacity
    makes a grid look safer than it is.
    """
    middle = float(np.degrees(np.angle(np.exp(1j * np.radians(places[:, 0])).sum())))
    hull = shapely.multipoints(_around(middle, places)).convex_hull
    is_between = shapely.intersects_xy(hull, *_around(middle, points).T)
    return ~is_between & (distance_to_nearest_km(points, places) > reach_km)


def _around(longitude: float, points: np.ndarray) -> np.ndarray:
    """The same points within half a turn of that longitude, so that the date line cuts nothing."""
    turns = np.round((points[:, 0] - longitude) / 360)
    return np.column_stack([points[:, 0] - 360 * turns, points[:, 1]])


_AXES = ["longitude", "latitude"]
# SciGrid splits a substation into two buses at one place, and gives the lower one this suffix.
_SECOND_BUS_SUFFIX = "_220kV"


def located_buses(source: str, buses: pd.DataFrame) -> pd.DataFrame:
    located = buses.dropna(subset=_AXES)
    if located.empty:
        raise InputError(
            f"{source}: places devices by coordinates, but the grid's buses have none. "
            "Give them with grid.coordinates, or add a bus column."
        )
    off_earth = located[(located["latitude"].abs() > 90) | (located["longitude"].abs() > 360)]
    if len(off_earth):
        bus = off_earth.iloc[0]
        raise InputError(
            f"{source}: places devices by coordinates, but the grid's bus {quote(bus['bus'])} is at "
            f"({bus['longitude']:g}, {bus['latitude']:g}), which is no longitude and latitude in degrees."
        )
    return located


def candidates(located: pd.DataFrame, voltage_kv: float | None, *, only_with_load: bool) -> pd.DataFrame:
    """One bus for each place, in the order in which they win a tie."""
    if voltage_kv is not None:
        located = _with_voltage(located, voltage_kv)
    if only_with_load:
        located = located[located["load_mw"] > 0]
    if located.empty:
        level = "" if voltage_kv is None else f" and {voltage_kv:g} kV"
        raise InputError(f"charging.only_buses_with_load: no bus with coordinates{level} has any load.")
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


# `2,000` is 2 in some countries and 2000 in others.
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_BUS_PREFIX = re.compile(
    r"^(?:bus(?:bar)?|node|knoten)(?![a-z])[\s_#.:-]*(?:n[or]\b\.?\s*)?(?=[a-z0-9])", re.IGNORECASE
)


def buses_as_in_the_grid(reading: Reading, grid_names: Iterable[str]) -> pd.Series:
    """Each device's bus in the grid's spelling. It is empty where the cell holds no name, such as `n/a`."""
    named, known = reading.devices["bus"], set(grid_names)
    strange = set(named.unique()) - known - {""}
    if not strange:
        return named
    by_key, by_bare_key = defaultdict(set), defaultdict(set)
    for name in known:
        by_key[name_key(name)].add(name)
        by_bare_key[name_key(_BUS_PREFIX.sub("", name))].add(name)
    meanings = {
        cell: _meanings(cell, by_key) or _meanings(_BUS_PREFIX.sub("", cell), by_bare_key) for cell in strange
    }
    _check_meanings(reading, meanings, known)
    return map_names(named, lambda cell: meanings.get(cell, [cell])[0])


def _meanings(cell: str, by_key: Mapping[str, set[str]]) -> list[str]:
    if is_placeholder(cell):
        return [""]
    readings = [cell, re.sub("[.,]", "", cell)] if _MAYBE_THOUSANDS.fullmatch(cell) else [cell]
    return sorted({name for text in readings for name in by_key.get(name_key(text), ())})


def _check_meanings(reading: Reading, meanings: Mapping[str, list[str]], known: set[str]) -> None:
    unclear = [cell for cell, names in meanings.items() if len(names) != 1]
    rows = reading.devices[reading.devices["bus"].isin(unclear)]
    if rows.empty:
        return
    line, cell = rows.loc[rows["line"].idxmin(), ["line", "bus"]]
    if meanings[cell]:
        hint = f" It could mean {' or '.join(map(quote, meanings[cell]))}. Spell it as the grid does."
    else:
        hint = suggestion(cell, sorted(known)) or f" Its buses have names such as {quote(min(known))}."
    others = f" {len(rows) - 1:,} more rows name an unknown bus." if len(rows) > 1 else ""
    place = f"{reading.source}, {reading.unit} {line}"
    raise InputError(f"{place}: the grid has no bus {quote(cell)}.{hint}{others}")


_SWAP_SAMPLE = 200
_SITE_FROM_COORDINATES = r"-?\d+\.\d+ -?\d+\.\d+"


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
    has_place = devices[_AXES].notna().all(axis=1)
    outside = devices.index[:0]
    if (rows := unsited & has_place).any():
        located = located_buses(reading.source, buses)
        chosen = candidates(located, bus_voltage_kv, only_with_load=only_buses_with_load)
        points, places = devices.loc[rows, _AXES].to_numpy(float), chosen[_AXES].to_numpy(float)
        _check_axes(reading.source, points, places, far_distance_km)
        index = nearest(points, places, geodesic=distance == "geodesic")
        devices.loc[rows, "bus"] = chosen["bus"].array.take(index)
        devices.loc[rows, "distance_km"] = distance_km(points, places[index])
        outside = _outside(devices[rows], located[_AXES].to_numpy(float), area, far_distance_km)
        if len(unlocated := buses["bus"].drop(located.index)):
            reading = reading.with_remarks(
                f"{len(unlocated):,} of the grid's buses, such as '{unlocated.min()}', have no coordinates, "
                "so devices near them go to other buses."
            )

    # Far devices stay in unless asked: without their capacity the grid would look safer than it is.
    doubtful = devices[devices.index.isin(outside) | (devices["distance_km"] > far_distance_km)]
    whereabouts = "lies " + doubtful["distance_km"].map("{:.0f}".format).astype("str") + " km from its bus, "
    whereabouts += doubtful["bus"]
    nowhere = reason_for(unsited & ~has_place, "neither a bus nor coordinates are given")
    sited = replace(reading, devices=devices).with_notes(
        ("kept", whereabouts), ("rejected", nowhere), max_rejected_share=max_rejected_share
    )
    if len(outside):
        is_outside = sited.devices["device"].isin(devices["device"][outside])
        sited = _with_outside(sited, sited.devices[is_outside], outside_area, area, far_distance_km)
    if "in_island" in buses:
        sited = _in_island(sited, buses["bus"][buses["in_island"]])
    return _with_whole_sites(sited)


def _in_island(sited: Reading, island: pd.Series) -> Reading:
    away, where = sited.devices[~sited.devices["bus"].isin(island)], "outside the island of grid.island"
    if away.empty:
        return sited
    if len(away) == len(sited.devices):
        bus = quote(away["bus"].iloc[0])
        raise InputError(f"{sited.source}: every device lies {where}. Name a bus that has one, as {bus}.")
    remark = f"{_amount(away)} lie {where}. They are left out, and no verdict covers them."
    return sited.with_remarks(remark).with_notes(("omitted", "its bus " + away["bus"] + f" is {where}"))


def _with_whole_sites(reading: Reading) -> Reading:
    """Sites at one bus whose names differ only in case, spacing or number format become one."""
    devices, sites = reading.devices, reading.devices["site"]
    is_made_up = (sites == devices["device"]) | sites.str.fullmatch(_SITE_FROM_COORDINATES)
    if is_made_up.all():
        return reading
    given = devices.loc[~is_made_up, ["bus", "site"]].sort_values("site")
    first = given.groupby(["bus", map_names(given["site"], name_key)])["site"].transform("first")
    sites = sites.where(is_made_up, first)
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
    return respelt.with_notes(("repaired", reasons))


def _outside(devices: pd.DataFrame, places: np.ndarray, area: Corners | None, far_km: float) -> pd.Index:
    if area is None:
        far = devices[devices["distance_km"] > far_km]
        return far.index[beyond_reach(far[_AXES].to_numpy(float), places, far_km)] if len(far) else far.index
    if (stray := outside_boundary(places, area)).mean() > 0.5:
        raise InputError(
            f"charging.area: {stray.sum():,} of the grid's {len(places):,} buses lie outside it. "
            "It should enclose all that the grid serves, with each corner as [longitude, latitude]."
        )
    return devices.index[outside_boundary(devices[_AXES].to_numpy(float), area)]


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
    reasons = pd.Series(f"lies {where}", outside.index)
    return sited.with_remarks(f"{found} They are left out.{border}").with_notes(("omitted", reasons))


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
