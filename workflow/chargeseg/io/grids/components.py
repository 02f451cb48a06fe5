"""PyPSA's components as the DC power flow sees them, and PyPSA without its notices."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

# `[snapshot, thing]`, with a single row if nothing varies.
Hourly = NDArray[np.float64]

BRANCH_KINDS = ("Line", "Transformer")
UNIT_KINDS = ("Generator", "Link")
STORAGE_KINDS = ("StorageUnit", "Store")
# A branch's own overload threshold, as a multiple of its rating. Where it is NaN, the study's applies.
THRESHOLD = "threshold_factor"
# In place of a side, this marks an HVDC link that is read as an AC line. That holds only within its range.
EMULATED = 0
# The output that the grid's own file gives, and where a solved PyPSA network has it.
GIVEN = "p_given"
RESULTS = {"Generator": "p", "Link": "p0", "StorageUnit": "p", "Store": "p"}
# Stands in for an infinite limit on output, since PyPSA gives limits as shares of a nominal power.
UNLIMITED_MW = 1e6

_ELECTRIC = ("ac", "dc", "", "electricity")


def buses_of(network: pypsa.Network, *kinds: str) -> set[str]:
    tables = (network.c[kind].static.filter(regex=r"^bus\d*$") for kind in kinds)
    return {bus for table in tables for bus in table.to_numpy().ravel()}


def bus_graph(network: pypsa.Network, kinds: tuple[str, ...]) -> sparse.csr_array:
    """`[bus, bus]`: 1 where a component of these kinds joins two different buses."""
    buses = network.buses.index
    ends = pd.concat([network.c[kind].static[["bus0", "bus1"]] for kind in kinds])
    ends = ends[ends.bus0 != ends.bus1]
    edges = (buses.get_indexer(ends.bus0), buses.get_indexer(ends.bus1))
    directed = sparse.csr_array((np.ones(len(ends)), edges), shape=(len(buses), len(buses)))
    return ((directed + directed.T) > 0).astype(float)


def is_electric(buses: pd.DataFrame) -> pd.Series:
    return buses.carrier.astype(str).str.lower().isin(_ELECTRIC)


def sheds_load(generators: pd.DataFrame) -> pd.Series:
    """PyPSA-Eur and its relatives model lost load as a dear generator at every bus."""
    return generators.carrier.astype(str).str.contains(r"^load$|shedding|load.?shed", case=False)


pypsa.options.general.allow_network_requests = False


@contextmanager
def quiet_pypsa() -> Iterator[None]:
    """Also a decorator. What PyPSA would warn of, we check ourselves and say in the user's terms."""
    logger = logging.getLogger("pypsa")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


def blank_network(name: str = "Unnamed Network") -> pypsa.Network:
    """The same as `pypsa.Network(name=name)`, which takes ten times as long as this copy."""
    network = _pristine().copy()
    network.name = name
    return network


@cache
def _pristine() -> pypsa.Network:
    return pypsa.Network()


def hourly(network: pypsa.Network, kind: str, attribute: str, missing: float = np.nan) -> Hourly:
    """An attribute of all components of a kind. `missing` stands in where the network has no value."""
    static, series = network.c[kind].static, network.c[kind].dynamic.get(attribute)
    values = np.full(len(static), static.get(attribute, missing), float)
    if series is None or series.empty:
        return values[None]
    known = series.columns.intersection(static.index)
    table = np.tile(values, (len(series), 1))
    table[:, static.index.get_indexer(known)] = series[known].to_numpy(float)
    return table


def over_snapshots(network: pypsa.Network, kind: str, attribute: str) -> pd.DataFrame:
    """Snapshots by components, also for an attribute of our own, which is NaN where nothing gives it."""
    names = network.c[kind].static.index
    values = np.broadcast_to(hourly(network, kind, attribute), (len(network.snapshots), len(names)))
    return pd.DataFrame(values, network.snapshots, names, copy=True)


def bus_load_mw(network: pypsa.Network, loads: pd.DataFrame) -> pd.DataFrame:
    """Snapshots by buses: what these rows of the network's loads draw."""
    drawn_mw = over_snapshots(network, "Load", "p_set").reindex(columns=loads.index) * -loads.sign
    return drawn_mw.T.groupby(loads.bus).sum().reindex(network.buses.index, fill_value=0.0).T


def relabel_snapshots(network: pypsa.Network, labels: pd.Index) -> None:
    """PyPSA's `set_snapshots` alone would look each series up by the new labels."""
    series, weightings = [], network.snapshot_weightings.astype(float)
    for component in network.components:
        for attribute, values in component.dynamic.items():
            series.append((component.dynamic, attribute, values))
            component.dynamic[attribute] = values.iloc[:, :0]
    network.set_snapshots(labels)
    network.snapshot_weightings = weightings.set_axis(network.snapshots)
    for dynamic, attribute, values in series:
        dynamic[attribute] = values.set_axis(network.snapshots)


def remove(network: pypsa.Network, kind: str, names: pd.Index) -> None:
    """PyPSA goes through all of a kind's series even for no name, which takes long."""
    if len(names):
        network.remove(kind, names)


def settle_constants(network: pypsa.Network) -> None:
    """Give each constant series' value to the static attribute too, which changes no meaning.

    PyPSA does not save a series that equals the attribute's default, so the static value would come back.
    """
    for component in network.components:
        for attribute, series in component.dynamic.items():
            if attribute in component.static and not series.empty:
                values = series.to_numpy(float)
                is_constant = (values == values[0]).all(axis=0) | np.isnan(values).all(axis=0)
                is_constant &= series.columns.isin(component.static.index)
                component.static.loc[series.columns[is_constant], attribute] = values[0, is_constant]


def dc_flows_mw(
    from_bus: NDArray[np.int64],
    to_bus: NDArray[np.int64],
    susceptance_mw_per_rad: Hourly,
    injection_mw: Hourly,
    shift_rad: Hourly,
    weight: Hourly | None = None,
) -> Hourly:
    """A DC power flow for checks, apart from the one that they check. Buses take up imbalance by `weight`."""
    identity = sparse.eye_array(injection_mw.shape[1], format="csr")
    incidence = identity[from_bus] - identity[to_bus]
    to_flow = sparse.diags_array(susceptance_mw_per_rad) @ incidence
    _, island = connected_components(incidence.T @ incidence)
    if weight is not None:
        share = weight / np.maximum(np.bincount(island, weight), 1e-9)[island]
        injection_mw = np.array([mw - share * np.bincount(island, mw)[island] for mw in injection_mw])
    free = np.setdiff1d(np.arange(len(island)), np.unique(island, return_index=True)[1])
    shifted_mw = susceptance_mw_per_rad * shift_rad
    susceptances = (incidence.T @ to_flow).tocsc()[free][:, free]
    angles_rad = spsolve(susceptances, (injection_mw + shifted_mw @ incidence).T[free])
    return (to_flow[:, free] @ angles_rad.reshape(len(free), -1)).T - shifted_mw


def source_elements(network: pypsa.Network) -> pd.DataFrame:
    """By branch, as in "Line 316": the `id` and `side` under which pypowsybl knows it in the grid's own file.

    Our flow is the power that enters that element at that side. A winding of a three-winding transformer
    has the side 1, 2 or 3, and all else 1. The id is empty where pypowsybl has no such AC element.
    """
    tables = []
    for kind in BRANCH_KINDS:
        static = network.c[kind].static.rename(index=f"{kind} {{}}".format)
        known = static.reindex(columns=["source_id", "source_side"]).set_axis(["id", "side"], axis=1)
        tables.append(known.astype(object).fillna({"id": "", "side": 1}).astype({"id": "str", "side": int}))
    return pd.concat(tables)


def passive_branches(network: pypsa.Network) -> pd.DataFrame:
    """Lines and transformers in one table, indexed as in "Line 316"."""
    tables = []
    for kind in BRANCH_KINDS:
        static = network.c[kind].static
        if kind == "Line":
            reactance_pu, shift_deg = static.x / static.bus0.map(network.buses.v_nom) ** 2, 0.0
        else:
            reactance_pu, shift_deg = static.x / static.s_nom * static.tap_ratio, static.phase_shift
        table = static[["bus0", "bus1"]].assign(
            kind=kind,
            name=static.index,
            rating_mw=static.s_nom * static.s_max_pu,
            susceptance_mw_per_rad=1 / reactance_pu.astype(float),
            shift_rad=np.radians(shift_deg),
            min_angle_rad=np.radians(static.v_ang_min),
            max_angle_rad=np.radians(static.v_ang_max),
        )
        tables.append(table.set_axis([f"{kind} {name}" for name in static.index]))
    return pd.concat([table for table in tables if len(table)])
