"""A grid's AC islands, and `grid.island`, which chooses the one to be attacked."""

import pandas as pd
import pypsa
from scipy.sparse.csgraph import connected_components

from chargeseg.errors import InputError, suggestion
from chargeseg.io.grids.components import BRANCH_KINDS, bus_graph, quiet_pypsa
from chargeseg.io.grids.linked import forget


def islands(network: pypsa.Network, kinds: tuple[str, ...] = BRANCH_KINDS) -> pd.Series:
    """By bus: the number of the part of the grid that components of these kinds hold together."""
    return pd.Series(connected_components(bus_graph(network, kinds))[1], network.buses.index)


@quiet_pypsa()
def keep_island(network: pypsa.Network, choice: str) -> pd.Index:
    """Returns the chosen island's buses. Islands that links tie to it stay, since they set its flows."""
    island, bus = islands(network), choice
    if choice == "largest":
        bus = island.map(island.value_counts()).sort_index().idxmax()
    elif choice not in island.index:
        hint = suggestion(choice, ["largest", *island.index])
        raise InputError(f"grid.island: is neither 'largest' nor a bus in service: '{choice}'.{hint}")
    chosen = island.index[island == island[bus]]
    if len(chosen) == 1:
        raise InputError(f"grid.island: no branch ends at bus '{bus}', so none can be overloaded from there.")
    linked = islands(network, (*BRANCH_KINDS, "Link"))
    others = linked.index[linked != linked[bus]]
    for component in network.components:
        ends = component.static.filter(regex="^bus[01]?$")
        if len(names := ends.index[ends.isin(set(others)).any(axis=1)]):
            network.remove(component.name, names)
    network.remove("Bus", others)
    forget(network, set(others))
    if network.generators.empty:
        raise InputError(f"grid.island: the island of bus '{bus}' has no generator in service.")
    network.meta["notes"].append(
        f"grid.island chooses the island of bus '{bus}', with {len(chosen):,} of {len(island):,} buses. "
        f"Buses left out: {len(others):,}. Buses of other islands that stay in the dispatch, as links tie "
        f"them to it: {len(network.buses) - len(chosen):,}. Other notes describe the whole file."
    )
    return chosen
