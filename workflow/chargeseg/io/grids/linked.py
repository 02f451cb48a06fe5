"""What links the hours: storage, commitment and global constraints.

A dispatch of single hours has no use for these, so they wait in the network's `meta`, which is saved with it.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    GIVEN,
    STORAGE_KINDS,
    UNIT_KINDS,
    buses_of,
    is_electric,
    over_snapshots,
    sheds_load,
)

LINKED = "linked"
UNLESS_LINKED = "unless `dispatch: pypsa` links a scenario's hours"


def set_aside(network: pypsa.Network, kind: str, names: pd.Index, attributes: Sequence[str] = ()) -> None:
    """Record these attributes before they are changed, or else record the components and remove them."""
    if names.empty:
        return
    component = network.c[kind]
    inputs = component.defaults.index[component.defaults.status.str.startswith("Input")]
    wanted = [*attributes, "bus", "bus0"] if attributes else [*inputs, "p_nom_opt", "e_nom_opt"]
    record = {
        "kind": kind,
        "names": list(names),
        "static": component.static.loc[names].filter(wanted).to_dict("list"),
        "series": {
            name: component.dynamic[name].filter(names).to_dict("list")
            for name in wanted
            if name in component.dynamic
        },
    }
    network.meta.setdefault(LINKED, []).append(record)
    if not attributes:
        network.remove(kind, names)


def forget(network: pypsa.Network, buses: set[str]) -> None:
    """Drop what was set aside at these buses, which the network no longer has."""
    for record in network.meta.get(LINKED, []):
        static = pd.DataFrame(record["static"], record["names"])
        static = static[~static.filter(regex="^bus[01]?$").isin(buses).any(axis=1)]
        record |= {"names": list(static.index), "static": static.to_dict("list")}
        for columns in record["series"].values():
            for name in set(columns).difference(static.index):
                del columns[name]


def put_back(network: pypsa.Network) -> None:
    records: list[dict[str, Any]] = network.meta.pop(LINKED, [])
    for record in reversed(records):
        component, names = network.c[record["kind"]], record["names"]
        if not names or names[0] in component.static.index:
            for attribute, values in record["static"].items():
                component.static.loc[names, attribute] = values
        else:
            network.add(component.name, names, **record["static"])
        for attribute, columns in record["series"].items():
            for name, values in columns.items():
                component.dynamic[attribute][name] = values


def relax_commitment(network: pypsa.Network) -> None:
    """A unit that may be off is given all outputs between off and its limits."""
    for kind in UNIT_KINDS:
        static, dynamic = network.c[kind].static, network.c[kind].dynamic
        names = static.index[static.committable]
        if names.empty:
            continue
        set_aside(network, kind, names, ["committable", "p_min_pu", "p_max_pu"])
        for limit, widen in (("p_min_pu", np.minimum), ("p_max_pu", np.maximum)):
            static.loc[names, limit] = widen(static.loc[names, limit], 0.0)
            varying = dynamic[limit].columns.intersection(names)
            dynamic[limit][varying] = widen(dynamic[limit][varying], 0.0)
        static["committable"] = False
        network.meta["notes"].append(
            f"Committable {network.c[kind].list_name} may run below their minimum output, at no start-up or "
            f"stand-by cost, {UNLESS_LINKED}: {len(names)}. "
            "`dispatch: given` keeps the commitment of a solved network."
        )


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
    by_bus_mw = pd.concat(feeds_mw, axis=1).T.groupby(level=0).sum().drop(own_buses, errors="ignore").T
    if by_bus_mw.any(axis=None):
        network.c["Bus"].dynamic[GIVEN] = by_bus_mw.rename_axis(columns="name")
