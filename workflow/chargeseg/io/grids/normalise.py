"""Reducing a PyPSA network to what a DC dispatch of one hour treats rightly, and refusing the rest."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import ArrayLike

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.grids.capacities import bound_unlimited, drop_period, drop_unbuilt, fix_capacities
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    GIVEN,
    RESULTS,
    STORAGE_KINDS,
    UNIT_KINDS,
    buses_of,
    hourly,
    is_electric,
    quiet_pypsa,
    remove,
    settle_constants,
)
from chargeseg.io.grids.faults import Places, check_size
from chargeseg.io.grids.islands import islands
from chargeseg.io.grids.linked import (
    LINKED,
    UNLESS_LINKED,
    drop_storage,
    put_back,
    relax_commitment,
    set_aside,
)

# A kind of component, which of them have the fault (in any snapshot, if there are rows), and what it is.
_Fault = tuple[str, ArrayLike, str]

_UNIT_NUMBERS = ["p_nom", "p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic"]
_FINITE = {
    "Bus": ["v_nom"],
    "Load": ["p_set", "sign"],
    "ShuntImpedance": ["g", "sign"],
    "Generator": [*_UNIT_NUMBERS, "sign"],
    "Link": [*_UNIT_NUMBERS, "efficiency"],
    "Line": ["x"],
    "Transformer": ["x", "s_nom", "tap_ratio", "phase_shift"],
}
_FINITE_IN_STORAGE = {
    "StorageUnit": [
        *_UNIT_NUMBERS,
        *("max_hours", "efficiency_store", "efficiency_dispatch", "standing_loss", "inflow"),
    ],
    "Store": ["e_min_pu", "e_max_pu", "e_initial", "marginal_cost", "standing_loss"],
}
# Solvers take larger numbers for infinity.
_HUGE = 1e15


def normalise(network: pypsa.Network, source: str) -> None:
    """Change the network in place, and add to its notes what was changed or will be passed over."""
    if network.has_scenarios:
        raise InputError(f"{source}: has stochastic scenarios. Export one, as in n.get_scenario(name).")
    if network.has_periods:
        drop_period(network, source)
    check_size(source, len(network.buses), "buses", sizes.MAX_BUSES)
    _drop_inactive(network)
    _check_references(network, source)
    settle_constants(network)
    _keep_results(network)
    drop_storage(network)
    _refuse_curves(network, source)
    _refuse(network, source, _unsupported(network))
    network.calculate_dependent_values()
    # PyPSA would apply a transformer's type again later, and undo a changed rating.
    network.transformers["type"] = ""
    drop_unbuilt(network)
    fix_capacities(network)
    bound_unlimited(network)
    network.calculate_dependent_values()
    _refuse(network, source, _unusable_numbers(network, _FINITE))
    relax_commitment(network)
    if network.generators.empty:
        raise InputError(f"{source}: has no generator in service.")
    if network.lines.empty and network.transformers.empty:
        raise InputError(
            f"{source}: has no line or transformer built and in service, so none can be overloaded."
        )
    _drop_results(network)
    _note_treatment(network)


@quiet_pypsa()
def with_linked_hours(network: pypsa.Network) -> pypsa.Network:
    """A copy with the storage, commitment and global constraints that `normalise` set aside."""
    linked = network.copy()
    linked.snapshot_weightings = network.snapshot_weightings.astype(float)
    notes = [note for note in network.meta["notes"] if UNLESS_LINKED not in note]
    linked.meta = network.meta | {"notes": notes}
    if LINKED in linked.meta:
        put_back(linked)
        fix_capacities(linked)
        bound_unlimited(linked)
        _refuse(linked, "The grid", _unusable_numbers(linked, _FINITE | _FINITE_IN_STORAGE))
    return linked


def _refuse(network: pypsa.Network, source: str, faults: Iterable[_Fault]) -> None:
    for kind, wrong, cause in faults:
        is_wrong = np.atleast_2d(wrong).any(axis=0)
        Places(source).refuse(pd.Series(is_wrong, network.c[kind].static.index), kind, cause)


def _drop_inactive(network: pypsa.Network) -> None:
    for component in network.components:
        if "active" in component.defaults.index and not component.static.active.all():
            inactive = component.static.index[~component.static.active]
            network.remove(component.name, inactive)
            network.meta["notes"].append(f"Inactive {component.list_name} left out: {len(inactive)}.")


def _check_references(network: pypsa.Network, source: str) -> None:
    refuse = Places(source).refuse
    for kind in (*_FINITE, *STORAGE_KINDS):
        static = network.c[kind].static
        refuse(static.index.to_series().duplicated(), kind, "the name is used twice")
        for attribute, series in network.c[kind].dynamic.items():
            if len(series.columns):
                orphaned = ~series.columns.to_series().isin(static.index)
                refuse(orphaned, kind, f"it has a time series of {attribute}, but does not exist")
        for end in static.columns.intersection(["bus", "bus0", "bus1"]):
            if (unknown := ~static[end].isin(network.buses.index)).any():
                refuse(unknown, kind, f"its {end} '{static[end][unknown].iloc[0]}' is not a bus")


def _keep_results(network: pypsa.Network) -> None:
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


def _refuse_curves(network: pypsa.Network, source: str) -> None:
    for kind in (*UNIT_KINDS, *BRANCH_KINDS):
        for attribute, curves in network.c[kind].piecewise.items():
            if not curves.empty:
                raise InputError(f"{source}: a {kind} has a piecewise {attribute}. Split it into blocks.")


def _unsupported(network: pypsa.Network) -> Iterator[_Fault]:
    buses, links, transformers = network.buses, network.links, network.transformers
    foreign = ~is_electric(buses) & ~buses.index.isin(buses_of(network, *BRANCH_KINDS))
    yield "Bus", foreign, "its carrier is not AC or DC. Export the electricity grid alone"
    yield "Process", network.c["Process"].static.active, "processes are not supported"
    further_ends = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    yield "Link", (further_ends != "").any(axis=1), "it joins more than two buses"
    yield "Link", links.delay != 0, "it has a delay, which one hour cannot represent"
    free_shift = transformers.phase_shift_min < transformers.phase_shift_max
    yield "Transformer", free_shift, "its phase shift is left to the optimiser. Fix it"
    for kind in UNIT_KINDS:
        static = network.c[kind].static
        yield kind, static.maintainable, "maintenance is not scheduled. Set maintainable to False"
    yield "Bus", ~(buses.v_nom > 0), "v_nom must be positive"
    for kind in BRANCH_KINDS:
        known = ["", *network.c[f"{kind}Type"].static.index]
        yield kind, ~network.c[kind].static["type"].isin(known), "its type is not a known standard type"


def _unusable_numbers(network: pypsa.Network, finite: dict[str, list[str]]) -> Iterator[_Fault]:
    for kind, attributes in finite.items():
        for attribute in attributes:
            usable = np.abs(hourly(network, kind, attribute)) < _HUGE
            yield kind, ~usable, f"{attribute} is missing or infinite"
    for kind in UNIT_KINDS:
        yield kind, network.c[kind].static.p_nom < 0, "p_nom is negative"
        concave = hourly(network, kind, "marginal_cost_quadratic") < 0
        yield kind, concave, "its quadratic cost is negative, so the dispatch is not convex"
        crossed = hourly(network, kind, "p_min_pu") > hourly(network, kind, "p_max_pu") + 1e-9
        yield kind, crossed, "p_min_pu is above p_max_pu"
    for kind in BRANCH_KINDS:
        static = network.c[kind].static
        yield kind, ~(static.s_nom > 0), "s_nom must be positive. For no limit, set s_max_pu to inf"
        yield kind, ~(_ratings_mw(network, kind) >= 0), "s_max_pu is negative or missing"
        on_dc = static.bus0.map(network.buses.carrier) == "DC"
        yield kind, on_dc, "it joins DC buses. Model a DC line as a link"
        yield kind, ~(static.v_ang_min <= static.v_ang_max), "its angle limits allow no angle"
        in_range = static.x_pu_eff.abs().between(1 / _HUGE, _HUGE)
        yield kind, ~in_range, "its reactance is zero or out of range. Merge the buses or give it one"


def _ratings_mw(network: pypsa.Network, kind: str) -> np.ndarray:
    return hourly(network, kind, "s_max_pu") * network.c[kind].static.s_nom.to_numpy(float)


def _count(flags: Iterable[np.ndarray]) -> int:
    """The components that are flagged in some snapshot, from an array for each kind."""
    return sum(int(of_kind.any(axis=0).sum()) for of_kind in flags)


def count_unrated(network: pypsa.Network) -> int:
    return _count(np.isinf(_ratings_mw(network, kind)) for kind in BRANCH_KINDS)


def _drop_results(network: pypsa.Network) -> None:
    for component in network.components:
        for attribute, series in component.dynamic.items():
            if len(series.columns) and component.defaults.status.get(attribute, "").startswith("Output"):
                component.dynamic[attribute] = series.iloc[:, :0]
    remove(network, "SubNetwork", network.sub_networks.index)


def _note_treatment(network: pypsa.Network) -> None:
    notes = network.meta["notes"]
    if not hourly(network, "Load", "p_set").any():
        notes.append(
            "THE GRID HAS NO LOAD, so its branches carry only what the fleets add. Is the file whole?"
        )
    if len(network.links):
        notes.append(
            f"Links and DC lines ({len(network.links)}) are dispatched at least cost or as given, "
            "keep that power during an attack, and never count as overloaded."
        )
    if (count := islands(network).nunique()) > 1:
        notes.append(f"The grid has {count} AC islands. Each balances its load, and an attack, on its own.")
    if unlimited := count_unrated(network):
        notes.append(f"Branches with no rating, which never count as overloaded: {unlimited}.")
    if closed := _count(_ratings_mw(network, kind) == 0 for kind in BRANCH_KINDS):
        notes.append(
            f"Branches whose s_max_pu is 0 in some snapshot: {closed}. As in PyPSA, they then stay connected "
            "and may carry nothing, so almost any flow overloads them."
        )
    if fixed := _count(~np.isnan(hourly(network, kind, "p_set")) for kind in UNIT_KINDS):
        notes.append(f"Generators and links held at their p_set, as PyPSA would hold them: {fixed}.")
    if len(network.global_constraints):
        set_aside(network, "GlobalConstraint", network.global_constraints.index)
        notes.append(f"Global constraints are left out, {UNLESS_LINKED}.")
    spanning = network.generators[["ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max"]]
    if np.isfinite(spanning).any(axis=None):
        notes.append(f"Ramp and energy limits are not applied, {UNLESS_LINKED}.")
