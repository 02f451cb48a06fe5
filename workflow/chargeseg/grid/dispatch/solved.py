"""A dispatch as a solved PyPSA network, with its summary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.charging import CHARGING
from chargeseg.config.scenario import Scenario
from chargeseg.grid.circuit import Outages, Vector
from chargeseg.grid.dispatch.market import Market
from chargeseg.grid.fleets import fleet_mw, fleets_of, load_carrier, totals_mw
from chargeseg.grid.scenarios import (
    STORAGE,
    available_mw,
    by_bus,
    has_carrier,
    in_each,
    largest_first,
    listing,
    load_mw,
    shed_mw,
    shunt_mw,
    snapshot_names,
)
from chargeseg.io.grids.components import BRANCH_KINDS, Hourly, hourly

_APART = (
    "The {count:,} snapshots are dispatched apart, each as one hour: no storage carries energy between them "
    "and no ramp limit links them. Real flows differ where either matters."
)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`network` is solved. Each snapshot costs as one hour, and its cost includes the constant terms.

    `warnings` are those of the network's notes that came from dispatching it and need a user's attention.
    """

    network: pypsa.Network
    scenario: Scenario
    hourly_cost: Vector
    constant_cost: float
    outages: list[str]
    uncovered_outages: list[str]
    warnings: list[str]
    details: dict[str, Any] = field(default_factory=dict)
    # Where PyPSA has linked the hours: what storage, start-ups and the snapshots' weightings add.
    linking_cost: float | None = None

    @property
    def cost(self) -> float:
        return float(self.hourly_cost.sum()) + (self.linking_cost or 0)

    def summary(self) -> dict[str, Any]:
        """Costs are summed over the snapshots. A figure in MW is the most in any."""
        network, names, shed = self.network, snapshot_names(self.network), _shed_table(self.network)
        hourly_shed_mw = shed.sum(axis=1).to_numpy()
        is_other_load = ~network.loads.carrier.isin(
            [STORAGE, *map(load_carrier, fleets_of(network))]
        ).to_numpy()
        fleets_mw, each_mw = totals_mw(network), available_mw(network)
        wind_mw, solar_mw = (each_mw[:, has_carrier(network.generators, c)] for c in ("wind", "solar"))
        summary = {
            "cost": self.cost,
            "constant_cost": self.constant_cost,
            "load_mw": float(load_mw(network)[:, is_other_load].sum(axis=1).max()),
            "charging_mw": fleets_mw.get(CHARGING, 0.0),
            **({} if set(fleets_mw) == {CHARGING} else {"fleets_mw": fleets_mw}),
            "wind_available_mw": float(wind_mw.sum(axis=1).max()),
            "solar_available_mw": float(solar_mw.sum(axis=1).max()),
            "shed_mw": float(hourly_shed_mw.max()),
            "shed_mwh": float(hourly_shed_mw.sum()),
            "charging_shed_mw": float(np.minimum(shed, fleet_mw(network, CHARGING)).sum(axis=1).max()),
            "shed_by_bus_mw": largest_first(shed.max()).to_dict(),
            "snapshot": names[0] if len(names) == 1 else None,
            "snapshot_count": len(names),
            "availability": self.scenario.availability,
            "dispatch": self.scenario.dispatch,
            "outage_count": len(self.outages),
            "uncovered_outages": self.uncovered_outages,
            **self.details,
            "notes": list(network.meta["notes"]),
        }
        if len(names) > 1:
            costs = self.hourly_cost.tolist()
            summary["by_snapshot"] = {"snapshot": names, "cost": costs, "shed_mw": hourly_shed_mw.tolist()}
        return summary


def record_dispatch(market: Market, outages: Outages, scenario: Scenario, output_mw: Hourly) -> Dispatch:
    """Write the outputs and their power flow into the market's network, in place of any earlier ones."""
    hours, names = market.network, market.circuit.branches.index
    generation, sent_mw = market.as_in_network(output_mw)
    record(hours, "Generator", "p", generation)
    record(hours, "Link", "p0", sent_mw)
    record(hours, "Link", "p1", -hourly(hours, "Link", "efficiency") * sent_mw)
    _record_power_flow(market, market.injection_mw(output_mw))
    covered, uncovered = list(names[outages.covered]), list(names[outages.uncovered])
    warnings = _shedding_warnings(hours)
    if uncovered:
        warnings.append(
            f"Outages that split the grid are not covered, by the dispatch or by any verdict: "
            f"{len(uncovered)} of {len(covered) + len(uncovered)} ({listing(uncovered)})."
        )
    constant_cost = market.constant_cost * len(market)
    return Dispatch(hours, scenario, market.cost(output_mw), constant_cost, covered, uncovered, warnings)


def add_notes(result: Dispatch) -> Dispatch:
    notes, count = result.network.meta["notes"], len(result.hourly_cost)
    if count > 1 and result.scenario.dispatch != "pypsa":
        notes.append(_APART.format(count=count))
    if result.outages and result.scenario.dispatch != "given":
        notes.append(f"The dispatch keeps every rating after each of {len(result.outages)} single outages.")
    notes.extend(result.warnings)
    return result


def _shed_table(solved: pypsa.Network) -> pd.DataFrame:
    return pd.DataFrame(shed_mw(solved), snapshot_names(solved), solved.buses.index)


def _shedding_warnings(solved: pypsa.Network) -> list[str]:
    shed = _shed_table(solved)
    total_mw = shed.sum(axis=1)
    if not total_mw.any():
        return []
    worst = shed.iloc[total_mw.argmax()]
    when = f" in {(total_mw > 0).sum():,} of {len(shed):,} snapshots, the most at {worst.name}"
    return [f"Load is shed{when if len(shed) > 1 else ''}, {by_bus(worst)}."]


def _record_power_flow(market: Market, injection_mw: Hourly) -> None:
    hours, circuit = market.network, market.circuit
    buses, branches = np.argsort(circuit.bus_order), np.argsort(circuit.branch_order)
    record(hours, "Load", "p", hourly(hours, "Load", "p_set"))
    record(hours, "ShuntImpedance", "p", shunt_mw(hours))
    record(hours, "Bus", "p", injection_mw[:, buses])
    record(hours, "Bus", "v_ang", circuit.angles_rad(injection_mw, market.shift_rad)[:, buses])
    flow_mw = circuit.flows_mw(injection_mw, market.shift_rad)[:, branches]
    for kind, of_kind_mw in zip(BRANCH_KINDS, np.hsplit(flow_mw, [len(hours.lines)]), strict=True):
        record(hours, kind, "p0", of_kind_mw)
        record(hours, kind, "p1", -of_kind_mw)


def record(hours: pypsa.Network, kind: str, attribute: str, values: Hourly) -> None:
    component = hours.c[kind]
    table = pd.DataFrame(in_each(hours, values), hours.snapshots, component.static.index, copy=True)
    component.dynamic[attribute] = table
