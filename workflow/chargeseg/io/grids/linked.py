"""What links the hours: storage, commitment and global constraints.

A dispatch of single hours has no use for these, so they wait in the network's `meta`, which is saved with it.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pypsa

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
