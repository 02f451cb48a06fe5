"""The buses that a device without a named bus can go to."""

import math

import pandas as pd

from chargeseg.errors import InputError
from chargeseg.inputs.tables.headers import quote

AXES = ["longitude", "latitude"]
# SciGrid splits a substation into two buses at one place, and gives the lower one this suffix.
_SECOND_BUS_SUFFIX = "_220kV"


def located_buses(source: str, buses: pd.DataFrame) -> pd.DataFrame:
    located = buses.dropna(subset=AXES)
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
    return ranked.sort_values(["is_second", "bus"]).drop_duplicates(AXES)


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
