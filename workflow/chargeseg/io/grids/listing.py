"""The buses and branches of a network as plain tables, for siting and for drawing."""

import re

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from chargeseg.io.grids.components import passive_branches
from chargeseg.io.grids.graph_layout import Points, fill_in, graph_layout

# Ours for a case file, and SciGrid's.
_NAME_COLUMNS = ("bus_name", "osm_name")


def bus_table(network: pypsa.Network) -> pd.DataFrame:
    """Columns: bus, longitude, latitude, voltages_kv (as in "380;220;110"), x, y, load_mw and name.

    Longitude and latitude are NaN where the grid gives none. x and y are always there, for drawing.
    `load_mw` is the largest load in any snapshot, and `name` is the substation's, or empty.
    """
    buses = network.buses
    points, degrees = buses[["x", "y"]].to_numpy(float, copy=True), bus_degrees(network)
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
            "load_mw": peak_load_mw(network).to_numpy(float),
            "name": _substation_names(buses).to_numpy(str),
        }
    )


def branch_table(network: pypsa.Network) -> pd.DataFrame:
    """Columns: branch (as in "Line 316"), from_bus, to_bus, and rating_mw, which is infinite for no limit."""
    table = passive_branches(network)[["bus0", "bus1", "rating_mw"]].reset_index()
    table.columns = ["branch", "from_bus", "to_bus", "rating_mw"]
    return table.astype({"branch": "str", "from_bus": "str", "to_bus": "str"})


def bus_degrees(network: pypsa.Network) -> Points:
    """Longitude and latitude, or NaN."""
    points = network.buses[["x", "y"]].to_numpy(float)
    degrees = np.where(_unplaced(points)[:, None], np.nan, points)
    return np.full_like(degrees, np.nan) if (np.abs(degrees) > [180, 90]).any() else degrees


def _unplaced(points: Points) -> np.ndarray:
    # (0, 0) is PyPSA's default, and lies in the Atlantic.
    return ~np.isfinite(points).all(axis=1) | (points == 0).all(axis=1)


def peak_load_mw(network: pypsa.Network) -> pd.Series:
    loads = network.loads
    load_mw = network.get_switchable_as_dense("Load", "p_set") * -loads.sign
    by_bus_mw = load_mw.T.groupby(loads.bus).sum()
    return by_bus_mw.max(axis=1).reindex(network.buses.index, fill_value=0.0)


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
    names = network.buses.index[order]
    ends = pd.concat(
        [table[["bus0", "bus1"]] for table in (network.lines, network.transformers, network.links)]
    )
    ends = ends[ends.bus0 != ends.bus1]
    edges = (names.get_indexer(ends.bus0), names.get_indexer(ends.bus1))
    directed = sparse.csr_array((np.ones(len(ends)), edges), shape=(len(names), len(names)))
    graph = ((directed + directed.T) > 0).astype(float)
    placed = graph_layout(graph) if missing.mean() > 0.5 else fill_in(graph, points[order])
    return placed[np.argsort(order)]
