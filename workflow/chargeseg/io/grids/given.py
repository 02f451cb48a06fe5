"""The outputs that a grid's own file gives, and leaving storage out with what it fed in kept."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.io.grids.components import BRANCH_KINDS, STORAGE_KINDS, buses_of, is_electric, sheds_load

GIVEN = "p_given"
# Where a solved PyPSA network has them.
RESULTS = {"Generator": "p", "Link": "p0", "StorageUnit": "p", "Store": "p"}


def given_output_mw(network: pypsa.Network, kind: str) -> pd.DataFrame:
    """Snapshots by components, NaN where the file gives none. For a link, it is what enters at bus0."""
    component = network.c[kind]
    names = component.static.index
    constant_mw = component.static[GIVEN].to_numpy(float) if GIVEN in component.static else np.nan
    values_mw = np.full((len(network.snapshots), len(names)), constant_mw)
    output_mw = pd.DataFrame(values_mw, network.snapshots, names)
    if GIVEN in component.dynamic:
        output_mw.update(component.dynamic[GIVEN])
    return output_mw


def given_storage_mw(network: pypsa.Network) -> pd.DataFrame:
    """Snapshots by buses: what the storage that is left out fed in, according to the file."""
    return network.c["Bus"].dynamic.get(GIVEN, pd.DataFrame(index=network.snapshots))


def keep_results(network: pypsa.Network) -> None:
    if network.c["Generator"].dynamic["p"].empty:
        return
    for kind, attribute in RESULTS.items():
        component = network.c[kind]
        if not component.static.empty and GIVEN not in component.dynamic and GIVEN not in component.static:
            # PyPSA's files leave out results that are zero.
            results = component.dynamic[attribute].reindex(columns=component.static.index, fill_value=0.0)
            component.dynamic[GIVEN] = results


def drop_storage(network: pypsa.Network) -> None:
    notes = network.meta["notes"]
    own_buses = _own_buses(network)
    links = network.links.index[network.links.bus0.isin(own_buses) | network.links.bus1.isin(own_buses)]
    shedding = network.generators.index[network.generators.bus.isin(own_buses)]
    _keep_feed(network, links, own_buses)
    for kind in STORAGE_KINDS:
        storage = network.c[kind]
        if not storage.static.empty:
            notes.append(
                f"Storage is left out, as one hour is dispatched on its own: {len(storage.static)} "
                f"{storage.list_name.replace('_', ' ')}."
            )
            network.remove(kind, storage.static.index)
    if len(own_buses):
        for kind, names in (("Link", links), ("Generator", shedding), ("Bus", own_buses)):
            network.remove(kind, names)
        also = f", with {len(shedding)} generators that shed load there" if len(shedding) else ""
        notes.append(f"Left out with the storage: {len(own_buses)} buses and {len(links)} links{also}.")


def _own_buses(network: pypsa.Network) -> pd.Index:
    """A battery is often a store on a bus of its own, which links charge and discharge."""
    buses, plants = network.buses, network.generators[~sheds_load(network.generators)]
    in_use = buses_of(network, "Load", *BRANCH_KINDS) | set(plants.bus)
    return buses.index[buses.index.isin(buses_of(network, *STORAGE_KINDS) - in_use) & ~is_electric(buses)]


def _keep_feed(network: pypsa.Network, links: pd.Index, own_buses: pd.Index) -> None:
    """Without it, the file's own outputs would not balance."""
    feeds_mw = []
    for kind in STORAGE_KINDS:
        static = network.c[kind].static
        feeds_mw.append((given_output_mw(network, kind) * static.sign).set_axis(static.bus, axis=1))
    sent_mw = given_output_mw(network, "Link")[links]
    received_mw = sent_mw * network.get_switchable_as_dense("Link", "efficiency")[links]
    feeds_mw.append(-sent_mw.set_axis(network.links.bus0[links], axis=1))
    feeds_mw.append(received_mw.set_axis(network.links.bus1[links], axis=1))
    by_bus_mw = (
        pd.concat(feeds_mw, axis=1).T.groupby(level=0).sum().T.drop(columns=own_buses, errors="ignore")
    )
    if by_bus_mw.any(axis=None):
        network.c["Bus"].dynamic[GIVEN] = by_bus_mw.rename_axis(columns="name")
