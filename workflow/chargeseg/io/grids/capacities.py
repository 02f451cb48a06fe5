"""What is built and may run, in a PyPSA network that was made for planning."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.errors import InputError
from chargeseg.io.grids.components import BRANCH_KINDS, UNIT_KINDS, UNLIMITED_MW, relabel_snapshots, remove
from chargeseg.io.grids.faults import note

_NOMINAL = {
    **dict.fromkeys((*UNIT_KINDS, "StorageUnit"), "p_nom"),
    **dict.fromkeys(BRANCH_KINDS, "s_nom"),
    "Store": "e_nom",
}
# Less than this is a solver's way to say none.
_BUILT_MW = 1e-6


def drop_period(network: pypsa.Network, source: str) -> None:
    """What is not built yet in the period, or is retired, becomes inactive."""
    period, *later = network.periods
    if later:
        raise InputError(
            f"{source}: has {len(network.periods)} investment periods, each with a grid of its own. "
            f"Export one, as in n.copy(investment_periods=[{later[-1]}])."
        )
    for component in network.components:
        static = component.static
        if "build_year" in component.defaults.index:
            static["active"] &= (static.build_year <= period) & (period < static.build_year + static.lifetime)
    # As in PyPSA, the flags for each period override that for the whole horizon.
    for static, level in ((network.storage_units, "state_of_charge"), (network.stores, "e")):
        cyclic = "e_cyclic" if level == "e" else "cyclic_state_of_charge"
        static[cyclic] = static[f"{cyclic}_per_period"] | (
            static[cyclic] & ~static[f"{level}_initial_per_period"]
        )
    # PyPSA limits the total over all of the period's years, and we hold the snapshots of one.
    limits = network.global_constraints
    network.remove("GlobalConstraint", limits.index[limits.investment_period.fillna(period) != period])
    limits = network.global_constraints
    is_total = limits["type"].isin(["primary_energy", "operational_limit"])
    limits.loc[is_total, "constant"] /= network.investment_period_weightings.years[period]
    limits["investment_period"] = np.nan
    relabel_snapshots(network, network.snapshots.droplevel(0))
    network.meta["notes"].append(f"The investment period {period} is read, with what is in service in it.")


def drop_unbuilt(network: pypsa.Network) -> None:
    """A line of no circuits has an infinite reactance, and a candidate of no capacity is not there."""
    solved, notes = _is_solved(network), network.meta["notes"]
    for kind in BRANCH_KINDS:
        static = network.c[kind].static
        capacity_mw = _capacity_mw(static, "s_nom", solved)
        marked = static.get("under_construction", pd.Series(False, static.index))
        unfinished = marked.astype(str).str.lower().isin(["true", "1", "1.0"])
        planned = static.s_nom_extendable | unfinished
        no_circuit = (static.num_parallel == 0) & ((capacity_mw == 0) | ~(static.x.abs() < float("inf")))
        unbuilt = static.index[no_circuit | (planned & capacity_mw.abs().lt(_BUILT_MW))]
        kept = static.index[unfinished].difference(unbuilt)
        note(notes, f"{kind}s under construction that have a capacity, and so are in service", kept)
        note(notes, f"{kind}s left out as not built, with no circuit or no capacity", unbuilt)
        remove(network, kind, unbuilt)


def fix_capacities(network: pypsa.Network) -> None:
    solved = _is_solved(network)
    for kind, nominal in _NOMINAL.items():
        static = network.c[kind].static
        extendable = static[f"{nominal}_extendable"]
        if not extendable.any():
            continue
        capacity_mw = _capacity_mw(static, nominal, solved)[extendable]
        if kind == "Transformer":
            resize_transformers(network, capacity_mw)
        static.loc[capacity_mw.index, nominal] = capacity_mw
        static[f"{nominal}_extendable"] = False
        choice = (
            f"{nominal}_opt, as the network is solved" if solved else f"{nominal}, as the network is unsolved"
        )
        if static[f"{nominal}_set"][capacity_mw.index].notna().any():
            choice = f"{nominal}_set where that is given, and else at {choice}"
        static[f"{nominal}_set"] = np.nan
        network.meta["notes"].append(
            f"Extendable {network.c[kind].list_name} are fixed at {choice}: {len(capacity_mw)}, "
            f"with {capacity_mw.sum():,.1f} MW."
        )


def bound_unlimited(network: pypsa.Network) -> None:
    """PyPSA-Eur gives the generators that shed load an infinite p_nom."""
    for kind in UNIT_KINDS:
        static = network.c[kind].static
        if (unlimited := np.isposinf(static.p_nom)).any():
            mw_per_p = static.sign.abs().replace(0, 1) if kind == "Generator" else 1
            static["p_nom"] = static.p_nom.mask(unlimited, UNLIMITED_MW / mw_per_p)
            network.meta["notes"].append(
                f"{kind}s whose infinite p_nom is read as {UNLIMITED_MW:,.0f} MW: {unlimited.sum()}."
            )


def resize_transformers(network: pypsa.Network, nominal_mva: pd.Series) -> None:
    """An impedance is relative to s_nom, and must not change with it."""
    static, names = network.transformers, nominal_mva.index
    before_mva = static.s_nom[names]
    ratio = (nominal_mva / before_mva).where(before_mva > 0, 1.0)
    static.loc[names, ["x", "r"]] = static.loc[names, ["x", "r"]].mul(ratio, axis=0)
    static.loc[names, ["g", "b"]] = static.loc[names, ["g", "b"]].div(ratio, axis=0)
    static.loc[names, "s_nom"] = nominal_mva


def _is_solved(network: pypsa.Network) -> bool:
    return any((network.c[kind].static[f"{nominal}_opt"] > 0).any() for kind, nominal in _NOMINAL.items())


def _capacity_mw(static: pd.DataFrame, nominal: str, solved: bool) -> pd.Series:
    if solved:
        planned_mw = static[f"{nominal}_opt"].clip(lower=0)
    else:  # A candidate with a minimum is built whatever the optimiser finds.
        planned_mw = static[nominal].mask(static[nominal] == 0, static[f"{nominal}_min"].clip(lower=0))
    return static[nominal].mask(static[f"{nominal}_extendable"], static[f"{nominal}_set"].fillna(planned_mw))
