"""The buses and branches of a network as plain tables, and `grid.coordinates`, which places the buses."""

import re

import numpy as np
import pandas as pd
import pypsa

from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.grids.components import BRANCH_KINDS, bus_graph, bus_load_mw, passive_branches
from chargeseg.io.grids.faults import note
from chargeseg.io.grids.graph_layout import Points, fill_in, graph_layout
from chargeseg.io.names import name_key
from chargeseg.io.tables.cells import parse_numbers
from chargeseg.io.tables.headers import quote
from chargeseg.io.tables.table import Table, read_table

# Ours for a case file, and SciGrid's.
_NAME_COLUMNS = ("bus_name", "osm_name")


def bus_table(network: pypsa.Network) -> pd.DataFrame:
    """Columns: bus, longitude, latitude, voltages_kv (as in "380;220;110"), x, y, load_mw and name.

    Longitude and latitude are NaN where the grid gives none. x and y are always there, for drawing.
    `load_mw` is the largest load in any snapshot, and `name` is the substation's, or empty.
    """
    buses = network.buses
    points, degrees = buses[["x", "y"]].to_numpy(float, copy=True), _bus_degrees(network)
    unplaced = _unplaced(points)
    # A drawing that is not in degrees may well have one bus at its origin.
    if unplaced.sum() > 1 or not np.isnan(degrees).all():
        points[unplaced] = np.nan
    return pd.DataFrame(
        {
            "bus": buses.index.to_numpy(str),
            "longitude": degrees[:, 0],
            "latitude": degrees[:, 1],
            "voltages_kv": list(map(_voltages_kv, buses.get("voltage", [""] * len(buses)), buses.v_nom)),
            **dict(zip("xy", _completed(network, points).T, strict=True)),
            "load_mw": bus_load_mw(network, network.loads).max().to_numpy(float),
            "name": _substation_names(buses).to_numpy(str),
        }
    )


def branch_table(network: pypsa.Network) -> pd.DataFrame:
    """Columns: branch (as in "Line 316"), from_bus, to_bus, and rating_mw, which is infinite for no limit."""
    table = passive_branches(network)[["bus0", "bus1", "rating_mw"]].reset_index()
    table.columns = ["branch", "from_bus", "to_bus", "rating_mw"]
    return table.astype({"branch": "str", "from_bus": "str", "to_bus": "str"})


def _bus_degrees(network: pypsa.Network) -> Points:
    """Longitude and latitude, or NaN."""
    points = network.buses[["x", "y"]].to_numpy(float)
    degrees = np.where(_unplaced(points)[:, None], np.nan, points)
    return np.full_like(degrees, np.nan) if (np.abs(degrees) > [180, 90]).any() else degrees


def _unplaced(points: Points) -> np.ndarray:
    # (0, 0) is PyPSA's default, and lies in the Atlantic.
    return ~np.isfinite(points).all(axis=1) | (points == 0).all(axis=1)


def _substation_names(buses: pd.DataFrame) -> pd.Series:
    for column in _NAME_COLUMNS:
        if column in buses:
            return buses[column].fillna("").astype(str).str.strip()
    return pd.Series("", buses.index)


def _voltages_kv(listed_v: object, nominal_kv: float) -> str:
    """SciGrid lists all of a substation's voltages, in volts. 1 kV is PyPSA's default, so it says nothing."""
    levels_kv = {float(volts) / 1000 for volts in re.findall(r"\d{4,}(?:\.\d+)?", str(listed_v))}
    return ";".join(f"{level:g}" for level in sorted(levels_kv or {nominal_kv} - {1.0}, reverse=True))


def _completed(network: pypsa.Network, points: Points) -> Points:
    missing = ~np.isfinite(points).all(axis=1)
    if not missing.any():
        return points
    # In order of name, so that the picture does not depend on the order of a file's rows.
    order = network.buses.index.argsort()
    graph = bus_graph(network, (*BRANCH_KINDS, "Link"))[order][:, order].sorted_indices()
    placed = graph_layout(graph) if missing.mean() > 0.5 else fill_in(graph, points[order])
    return placed[np.argsort(order)]


_AXES = {"longitude": ["lon", "long", "lng", "x"], "latitude": ["lat", "y"]}
_LARGEST_DEG = {"longitude": 180, "latitude": 90}
_BUS = ["bus_i", "bus id", "bus number", "bus no", "bus num", "bus nr"]
# These stand for the bus only in a table that has none of the above.
_VAGUE = ["node", "node id", "number", "id", "index", "name", "bus name"]


def place_buses(network: pypsa.Network, path: PathLike) -> None:
    """Set the x and y of the buses that the table lists."""
    table = read_table(path, {"bus": _BUS, **{name: [] for name in _VAGUE}, **_AXES}, required=list(_AXES))
    buses = _buses(table, network.buses.index)
    listed = pd.DataFrame({axis: _degrees(table, axis) for axis in _AXES})
    _refuse(table, listed.isna().sum(axis=1) == 1, "has only one of latitude and longitude")
    listed = listed.assign(bus=buses)[listed.any(axis=1)].drop_duplicates()
    _refuse(table, listed.bus == "", "names no bus")
    _refuse(table, listed.bus.duplicated(), "gives its bus a second, different place")
    known = listed.bus.isin(network.buses.index)
    if not known.any():
        raise InputError(
            f"{path}: places none of the grid's buses, which are named as in '{network.buses.index[0]}'."
        )

    degrees = pd.DataFrame(_bus_degrees(network), network.buses.index, list(_AXES))
    degrees.update(listed[known].set_index("bus"))
    network.buses[["x", "y"]] = degrees.fillna(0.0).to_numpy()

    notes, strays = network.meta["notes"], listed.bus[~known].map(quote)
    note(notes, "Rows of grid.coordinates for buses that are not in service", strays, "{}")
    unplaced = degrees.index[degrees.latitude.isna()]
    load_mw = bus_load_mw(network, network.loads)[unplaced].max().sum()
    example = f"'{{}}', with up to {load_mw:,.1f} MW of load"
    note(notes, "Buses with no coordinates, which get no charger by its place", unplaced, example)


def _buses(table: Table, known: pd.Index) -> pd.Series:
    headings = ["bus"] if table.has("bus") else [name for name in _VAGUE if table.has(name)]
    if not headings:
        raise InputError(f"{table.source}: has no column for bus. It has {table.header.describe()}.")
    candidates = [_as_known(table.text(heading), known) for heading in headings]
    fitting = [names for names in candidates if names.isin(known).any()]
    if any(not names.equals(fitting[0]) for names in fitting):
        raise InputError(f"{table.source}: several columns could be the bus. Give one the heading 'bus'.")
    return (fitting or candidates)[0]


def _as_known(names: pd.Series, known: pd.Index) -> pd.Series:
    """Spreadsheets write the bus 2 as 2.0, and 007 as 7."""
    is_known = names.isin(known)
    if is_known.all():
        return names
    by_key = pd.Series(known, known.map(name_key))
    meant = names.map(name_key).map(by_key[~by_key.index.duplicated(keep=False)])
    may_be_thousands = names.str.fullmatch(r"\d{1,3}[.,]\d{3}")
    return names.where(is_known | may_be_thousands | meant.isna(), meant)


def _degrees(table: Table, axis: str) -> pd.Series:
    text = table.text(axis)
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    degrees = parse_numbers(text.str.rstrip("° "), settled=True).values
    wrong = (text != "") & ~(degrees.abs() <= _LARGEST_DEG[axis])
    if wrong.any():
        cell = f"{table.heading(axis)} {quote(text[wrong].iloc[0])}"
        _refuse(table, wrong, f"{cell} is not a {axis} in decimal degrees")
    return degrees


def _refuse(table: Table, wrong: pd.Series, cause: str) -> None:
    if wrong.any():
        raise InputError(f"{table.source}, line {table.lines[wrong.idxmax()]}: {cause}.")
