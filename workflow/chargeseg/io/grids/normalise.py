"""Reducing a PyPSA network to what a DC dispatch of one hour treats rightly, and refusing the rest."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.grids.capacities import (
    bound_unlimited,
    drop_period,
    drop_unbuilt,
    fix_capacities,
    relax_commitment,
)
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    STORAGE_KINDS,
    UNIT_KINDS,
    buses_of,
    is_electric,
    quiet_pypsa,
    settle_constants,
)
from chargeseg.io.grids.given import drop_storage, keep_results
from chargeseg.io.grids.islands import islands
from chargeseg.io.grids.linked import LINKED, UNLESS_LINKED, put_back, set_aside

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
        "max_hours",
        "efficiency_store",
        "efficiency_dispatch",
        "standing_loss",
        "inflow",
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
    if len(network.buses) > sizes.MAX_BUSES:
        raise InputError(f"{source}: has {len(network.buses):,} buses, and the limit is {sizes.MAX_BUSES:,}.")
    _drop_inactive(network)
    _check_references(network, source)
    settle_constants(network)
    keep_results(network)
    drop_storage(network)
    _refuse_unsupported(network, source)
    _apply_types(network, source)
    drop_unbuilt(network)
    fix_capacities(network)
    bound_unlimited(network)
    network.calculate_dependent_values()
    _check_numbers(network, source)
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
    linked = pypsa.Network(name=network.name, crs=network.crs)
    linked.set_snapshots(network.snapshots)
    linked.snapshot_weightings = network.snapshot_weightings.astype(float)
    for component in network.components:
        linked.c[component.name].static = component.static.copy()
        linked.c[component.name].dynamic.update({key: one.copy() for key, one in component.dynamic.items()})
    notes = [note for note in network.meta["notes"] if UNLESS_LINKED not in note]
    linked.meta = network.meta | {"notes": notes}
    if LINKED in linked.meta:
        put_back(linked)
        fix_capacities(linked)
        bound_unlimited(linked)
        _check_numbers(linked, "The grid")
        _check_finite(linked, "The grid", _FINITE_IN_STORAGE)
    return linked


def _refuse(wrong: pd.Series, source: str, kind: str, cause: str) -> None:
    if wrong.any():
        more = f" (and {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
        raise InputError(f"{source}, {kind} '{wrong.idxmax()}'{more}: {cause}.")


def _over_time(network: pypsa.Network, kind: str, attribute: str) -> pd.DataFrame:
    """Snapshots by components, with a single row where nothing varies."""
    component = network.c[kind]
    if attribute in component.dynamic and not component.dynamic[attribute].empty:
        return network.get_switchable_as_dense(kind, attribute)
    return component.static[[attribute]].T


def _drop_inactive(network: pypsa.Network) -> None:
    for component in network.components:
        if "active" in component.defaults.index and not component.static.active.all():
            inactive = component.static.index[~component.static.active]
            network.remove(component.name, inactive)
            network.meta["notes"].append(f"Inactive {component.list_name} left out: {len(inactive)}.")


def _check_references(network: pypsa.Network, source: str) -> None:
    for kind in (*_FINITE, *STORAGE_KINDS):
        static = network.c[kind].static
        _refuse(static.index.to_series().duplicated(), source, kind, "the name is used twice")
        for attribute, series in network.c[kind].dynamic.items():
            orphaned = pd.Series(~series.columns.isin(static.index), series.columns)
            _refuse(orphaned, source, kind, f"it has a time series of {attribute}, but does not exist")
        for end in static.columns.intersection(["bus", "bus0", "bus1"]):
            unknown = ~static[end].isin(network.buses.index)
            if unknown.any():
                _refuse(unknown, source, kind, f"its {end} '{static[end][unknown].iloc[0]}' is not a bus")


def _refuse_unsupported(network: pypsa.Network, source: str) -> None:
    buses, links, transformers = network.buses, network.links, network.transformers
    foreign = ~is_electric(buses) & ~buses.index.isin(buses_of(network, *BRANCH_KINDS))
    _refuse(foreign, source, "Bus", "its carrier is not AC or DC. Export the electricity grid alone")
    _refuse(network.c["Process"].static.active, source, "Process", "processes are not supported")
    further_ends = links.filter(regex=r"^bus([2-9]|\d\d+)$").fillna("")
    _refuse((further_ends != "").any(axis=1), source, "Link", "it joins more than two buses")
    _refuse(links.delay != 0, source, "Link", "it has a delay, which one hour cannot represent")
    free_shift = transformers.phase_shift_min < transformers.phase_shift_max
    _refuse(free_shift, source, "Transformer", "its phase shift is left to the optimiser. Fix it")
    for kind in (*UNIT_KINDS, *BRANCH_KINDS):
        for attribute, curves in network.c[kind].piecewise.items():
            if not curves.empty:
                raise InputError(f"{source}: a {kind} has a piecewise {attribute}. Split it into blocks.")
    for kind in UNIT_KINDS:
        static = network.c[kind].static
        _refuse(static.maintainable, source, kind, "maintenance is not scheduled. Set maintainable to False")


def _apply_types(network: pypsa.Network, source: str) -> None:
    _refuse(~(network.buses.v_nom > 0), source, "Bus", "v_nom must be positive")
    for kind in BRANCH_KINDS:
        types = network.c[kind].static["type"]
        unknown = (types != "") & ~types.isin(network.c[f"{kind}Type"].static.index)
        _refuse(unknown, source, kind, "its type is not a known standard type")
    network.calculate_dependent_values()
    # PyPSA would apply a transformer's type again later, and undo a changed rating.
    network.transformers["type"] = ""


def _check_finite(network: pypsa.Network, source: str, needed: dict[str, list[str]]) -> None:
    for kind, attributes in needed.items():
        for attribute in attributes:
            usable = (_over_time(network, kind, attribute).abs() < _HUGE).all()
            _refuse(~usable, source, kind, f"{attribute} is missing or infinite")


def _check_numbers(network: pypsa.Network, source: str) -> None:
    _check_finite(network, source, _FINITE)
    for kind in UNIT_KINDS:
        _refuse(network.c[kind].static.p_nom < 0, source, kind, "p_nom is negative")
        concave = (_over_time(network, kind, "marginal_cost_quadratic") < 0).any()
        _refuse(concave, source, kind, "its quadratic cost is negative, so the dispatch is not convex")
        lowest, highest = (_over_time(network, kind, limit) for limit in ("p_min_pu", "p_max_pu"))
        crossed = pd.Series((lowest.to_numpy() > highest.to_numpy() + 1e-9).any(axis=0), lowest.columns)
        _refuse(crossed, source, kind, "p_min_pu is above p_max_pu")
    for kind in BRANCH_KINDS:
        static = network.c[kind].static
        _refuse(
            ~(static.s_nom > 0), source, kind, "s_nom must be positive. For no limit, set s_max_pu to inf"
        )
        rated = (_over_time(network, kind, "s_max_pu") * static.s_nom >= 0).all()
        _refuse(~rated, source, kind, "s_max_pu is negative or missing")
        on_dc = static.bus0.map(network.buses.carrier) == "DC"
        _refuse(on_dc, source, kind, "it joins DC buses. Model a DC line as a link")
        no_angle = (static.v_ang_min > static.v_ang_max) | static[["v_ang_min", "v_ang_max"]].isna().any(
            axis=1
        )
        _refuse(no_angle, source, kind, "its angle limits allow no angle")
        usable = static.x_pu_eff.abs().between(1 / _HUGE, _HUGE)
        _refuse(
            ~usable, source, kind, "its reactance is zero or out of range. Merge the buses or give it one"
        )


def _drop_results(network: pypsa.Network) -> None:
    for component in network.components:
        is_output = component.defaults.status.str.startswith("Output")
        for attribute in component.defaults.index[is_output].intersection(list(component.dynamic)):
            component.dynamic[attribute] = component.dynamic[attribute].iloc[:, :0]
    network.remove("SubNetwork", network.sub_networks.index)


def _note_treatment(network: pypsa.Network) -> None:
    notes = network.meta["notes"]
    if not _over_time(network, "Load", "p_set").any(axis=None):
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
    if closed := sum(int((_over_time(network, kind, "s_max_pu") == 0).any().sum()) for kind in BRANCH_KINDS):
        notes.append(
            f"Branches whose s_max_pu is 0 in some snapshot: {closed}. As in PyPSA, they then stay connected "
            "and may carry nothing, so almost any flow overloads them."
        )
    if fixed := sum(int(_over_time(network, kind, "p_set").notna().any().sum()) for kind in UNIT_KINDS):
        notes.append(f"Generators and links held at their p_set, as PyPSA would hold them: {fixed}.")
    if len(network.global_constraints):
        set_aside(network, "GlobalConstraint", network.global_constraints.index)
        notes.append(f"Global constraints are left out, {UNLESS_LINKED}.")
    spanning = network.generators[["ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max"]]
    if np.isfinite(spanning).any(axis=None):
        notes.append(f"Ramp and energy limits are not applied, {UNLESS_LINKED}.")


def count_unrated(network: pypsa.Network) -> int:
    """The branches that have no rating in some snapshot."""
    return sum(
        int(np.isinf(_over_time(network, kind, "s_max_pu") * network.c[kind].static.s_nom).any().sum())
        for kind in BRANCH_KINDS
    )
