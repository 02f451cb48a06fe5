"""The outputs that a grid's own file gives, and leaving storage out with what it fed in kept."""

from functools import partial

import pandas as pd
import pypsa

from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    STORAGE_KINDS,
    buses_of,
    is_electric,
    over_snapshots,
    sheds_load,
)
from chargeseg.io.grids.linked import UNLESS_LINKED, set_aside

GIVEN = "p_given"
# Where a solved PyPSA network has them.
RESULTS = {"Generator": "p", "Link": "p0", "StorageUnit": "p", "Store": "p"}


def keep_results(network: pypsa.Network) -> None:
    """A solved file's results replace any outputs that it was given before it was solved."""
    if network.c["Generator"].dynamic["p"].empty:
        return
    network.c["Bus"].dynamic.pop(GIVEN, None)
    network.c["Bus"].static.drop(columns=GIVEN, errors="ignore", inplace=True)
    for kind, attribute in RESULTS.items():
        component = network.c[kind]
        if not component.static.empty:
            # PyPSA's files leave out results that are zero.
            results = component.dynamic[attribute].reindex(columns=component.static.index, fill_value=0.0)
            component.dynamic[GIVEN] = results


def drop_storage(network: pypsa.Network) -> None:
    if all(network.c[kind].static.empty for kind in STORAGE_KINDS):
        return
    notes = network.meta["notes"]
    own_buses = _own_buses(network)
    links = network.links.index[network.links.bus0.isin(own_buses) | network.links.bus1.isin(own_buses)]
    shedding = network.generators.index[network.generators.bus.isin(own_buses)]
    _keep_feed(network, links, own_buses)
    for kind in STORAGE_KINDS:
        storage = network.c[kind]
        if not storage.static.empty:
            count = f"{len(storage.static)} {storage.list_name.replace('_', ' ')}"
            notes.append(f"Storage is left out, {UNLESS_LINKED}: {count}. A given dispatch keeps its output.")
            set_aside(network, kind, storage.static.index)
    if len(own_buses):
        for kind, names in (("Link", links), ("Generator", shedding), ("Bus", own_buses)):
            set_aside(network, kind, names)
        count = f"{len(own_buses)} buses and {len(links)} links"
        also = f", with {len(shedding)} generators that shed load there" if len(shedding) else ""
        notes.append(f"Left out with the storage, {UNLESS_LINKED}: {count}{also}.")


def _own_buses(network: pypsa.Network) -> pd.Index:
    """A battery is often a store on a bus of its own, which links charge and discharge."""
    buses, plants = network.buses, network.generators[~sheds_load(network.generators)]
    in_use = buses_of(network, "Load", *BRANCH_KINDS) | set(plants.bus)
    return buses.index[buses.index.isin(buses_of(network, *STORAGE_KINDS) - in_use) & ~is_electric(buses)]


def _given_or_set_mw(network: pypsa.Network, kind: str) -> pd.DataFrame:
    """A result, or else the set point, which PyPSA's power flow would take."""
    values = partial(over_snapshots, network, kind)
    output_mw = values("p_dispatch_set").fillna(0) - values("p_store_set").fillna(0)
    for given_mw in (values("p_set"), values(GIVEN)):
        output_mw = given_mw.fillna(output_mw)
    return output_mw


def _keep_feed(network: pypsa.Network, links: pd.Index, own_buses: pd.Index) -> None:
    """Without it, the file's own outputs would not balance."""
    feeds_mw = []
    for kind in STORAGE_KINDS:
        static = network.c[kind].static
        feeds_mw.append((_given_or_set_mw(network, kind) * static.sign).set_axis(static.bus, axis=1))
    sent_mw = _given_or_set_mw(network, "Link")[links]
    received_mw = sent_mw * network.get_switchable_as_dense("Link", "efficiency")[links]
    feeds_mw.append(-sent_mw.set_axis(network.links.bus0[links], axis=1))
    feeds_mw.append(received_mw.set_axis(network.links.bus1[links], axis=1))
    by_bus_mw = (
        pd.concat(feeds_mw, axis=1).T.groupby(level=0).sum().T.drop(columns=own_buses, errors="ignore")
    )
    if by_bus_mw.any(axis=None):
        network.c["Bus"].dynamic[GIVEN] = by_bus_mw.rename_axis(columns="name")
