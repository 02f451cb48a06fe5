"""The outputs in the user's own file, in place of a dispatch of ours."""

from dataclasses import replace
from typing import Any

import numpy as np
import pypsa

from chargeseg.config.charging import CHARGING
from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InputError
from chargeseg.grid.circuit import Circuit
from chargeseg.grid.dispatch.market import Market
from chargeseg.grid.dispatch.solved import Dispatch, record_dispatch, responding_mw
from chargeseg.grid.fleets import fleets_of, load_carrier
from chargeseg.grid.scenarios import (
    STORAGE,
    add_loads,
    at_buses,
    listing,
    load_mw,
    megawatts,
    snapshot_names,
    sum_by,
)
from chargeseg.io.grids.components import GIVEN, Hourly, hourly

# Files round their numbers.
_ROUNDING_MW = 1e-3


def given_dispatch(hours: pypsa.Network, scenario: Scenario, response: ResponseSettings) -> Dispatch:
    """Whatever the file's outputs leave unbalanced is taken up as an attack would be."""
    is_added = hours.loads.carrier.isin(list(map(load_carrier, fleets_of(hours)))).to_numpy()
    added_mw = max(load_mw(hours)[:, is_added].sum(axis=1), key=abs)
    added = "charging" if set(fleets_of(hours)) == {CHARGING} else "fleets"
    _add_storage(hours)
    market = Market(hours, Circuit(hours, scenario.outages))
    given_mw, warnings = _given_mw(market)
    output_mw, imbalance_mw = _balanced(market, given_mw, response)
    if abs(imbalance_mw) > _ROUNDING_MW:
        warnings.append(
            f"The file's outputs are {'up to ' * (len(market) > 1)}{megawatts(abs(imbalance_mw))} "
            f"{'short of' if imbalance_mw > 0 else 'above'} the load, which includes "
            f"{megawatts(added_mw)} of added {added} and no losses. "
            "The responding generators take this imbalance up, in proportion to their outputs."
        )
    is_beyond = np.maximum(output_mw - market.max_mw, market.min_mw - output_mw) > _ROUNDING_MW
    if beyond := list(market.units[is_beyond.any(axis=0)]):
        warnings.append(f"In the given dispatch these run outside their limits: {listing(beyond)}.")
    overloaded = _overloaded_branches(market, output_mw)
    if overloaded:
        warnings.append(f"Above their ratings before any attack: {listing(list(map(_worded, overloaded)))}.")
    result = record_dispatch(market, scenario, output_mw)
    details = {"imbalance_mw": imbalance_mw, "overloaded_branches": overloaded}
    return replace(result, warnings=warnings + result.warnings, details=details)


def _add_storage(hours: pypsa.Network) -> None:
    """Storage was left out of the network, but what it gave belongs to the given state."""
    infeed_mw = np.nan_to_num(hourly(hours, "Bus", GIVEN))
    if not infeed_mw.any():
        return
    # A dispatch of ours already has such loads, for stores on buses of their own.
    is_earlier = (hours.loads.carrier == STORAGE).to_numpy()
    infeed_mw = infeed_mw - at_buses(hours, "Load", load_mw(hours) * is_earlier)
    hours.remove("Load", hours.loads.index[is_earlier])
    has_storage = infeed_mw.any(axis=0)
    buses = hours.buses.index[has_storage]
    add_loads(hours, STORAGE, buses, -infeed_mw[:, has_storage])
    hours.meta["notes"].append(f"Storage at {len(buses)} buses is held at the power that the file gives.")


def _given_mw(market: Market) -> tuple[Hourly, list[str]]:
    solved_mw = market.in_mw(GIVEN)
    given_mw = np.where(np.isnan(solved_mw), market.held_mw, solved_mw)
    lacking = list(market.units[np.isnan(given_mw).any(axis=0)])
    given_mw = np.nan_to_num(given_mw)
    if not given_mw.any():
        raise InputError(
            "dispatch: the grid's file gives no outputs. They are a case's Pg, or a PyPSA network's solved p "
            "or its p_set. Fill them in, or remove `dispatch: given`."
        )
    warning = f"The file gives no output for these, so 0 is taken: {listing(lacking)}."
    return given_mw, [warning] if lacking else []


def _balanced(market: Market, given_mw: Hourly, response: ResponseSettings) -> tuple[Hourly, float]:
    """The outputs, and the largest of the islands' and snapshots' imbalances, as load less output."""
    hours, circuit = market.network, market.circuit
    islands, generators = circuit.island.max() + 1, hours.generators
    lacking_mw = -sum_by(market.injection_mw(given_mw), circuit.island, islands)
    generation_mw = market.as_in_network(given_mw)[0] * generators.sign.to_numpy(float)
    weight_mw = responding_mw(hours, generation_mw, response)
    island = circuit.island[circuit.bus_names.get_indexer(generators.bus)]
    responding_total_mw = sum_by(weight_mw, island, islands)
    can_balance = (responding_total_mw > 0) & (responding_total_mw + lacking_mw > 0)
    if (is_stuck := ~can_balance & (np.abs(lacking_mw) > _ROUNDING_MW)).any():
        hour, stuck = np.argwhere(is_stuck)[0]
        raise InputError(
            f"dispatch: the island of bus '{circuit.bus_names[np.argmax(circuit.island == stuck)]}' is out "
            f"of balance by {megawatts(lacking_mw[hour, stuck])} at snapshot {snapshot_names(hours)[hour]}, "
            "and its responding generators cannot take that up. Correct the file's outputs, or see "
            "`response`."
        )
    rise = np.where(can_balance, lacking_mw, 0) / np.where(can_balance, responding_total_mw, 1)
    change_mw = weight_mw * rise[:, island] * np.sign(generators.sign.to_numpy(float))
    output_mw = given_mw.copy()
    output_mw[:, : len(generators)] += change_mw[:, generators.index.argsort()]
    return output_mw, float(lacking_mw.flat[np.abs(lacking_mw).argmax()])


def _overloaded_branches(market: Market, output_mw: Hourly) -> list[dict[str, Any]]:
    """Each branch at its worst: on the intact grid if it is overloaded there, or else after an outage."""
    circuit, intact_mw = market.circuit, market.flows_mw(output_mw)
    branches, snapshots = circuit.branches.index, snapshot_names(market.network)
    worst: dict[int, tuple[float, dict[str, Any]]] = {}

    def look_at(flow_mw: Hourly, outage: str | None) -> None:
        excess_mw = np.abs(flow_mw) - market.rating_mw
        for branch in np.flatnonzero((excess_mw > _ROUNDING_MW).any(axis=0)).tolist():
            hour = excess_mw[:, branch].argmax()
            severity = np.inf if outage is None else excess_mw[hour, branch]
            if branch not in worst or severity > worst[branch][0]:
                place = {"branch": branches[branch], "snapshot": snapshots[hour], "outage": outage}
                figures = {"flow_mw": flow_mw[hour, branch], "rating_mw": market.rating_mw[hour, branch]}
                worst[branch] = severity, place | {name: float(value) for name, value in figures.items()}

    look_at(intact_mw, None)
    for lost, factors in zip(circuit.outages, circuit.factors, strict=True):
        look_at(intact_mw + intact_mw[:, [lost]] * factors, branches[lost])
    rows = [row for _, row in worst.values()]
    return sorted(rows, key=lambda row: (row["outage"] is not None, row["rating_mw"] - abs(row["flow_mw"])))


def _worded(row: dict[str, Any]) -> str:
    after = f" after the loss of {row['outage']}" if row["outage"] else ""
    return f"{row['branch']} ({abs(row['flow_mw']):,.1f} of {row['rating_mw']:,.1f} MW{after})"
