"""A dispatch as a solved PyPSA network, with its summary and its operating points."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.charging import CHARGING, fleet_key
from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InputError, suggestion
from chargeseg.grid.dispatch.market import Market, branch_ratings_mw, branch_shifts_rad
from chargeseg.grid.fleets import LEVELS, POINTS, fleet_mw, fleets_of, load_carrier, shed_share, totals_mw
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.scenarios import (
    STORAGE,
    at_buses,
    available_mw,
    by_bus,
    generation_mw,
    has_carrier,
    in_each,
    is_shedding,
    largest_first,
    listing,
    load_mw,
    shed_mw,
    shunt_mw,
    side_by_side,
    snapshot_names,
    sum_by,
)
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    EMULATED,
    Hourly,
    hourly,
    passive_branches,
    source_elements,
)
from chargeseg.model.fleet import Floats
from chargeseg.model.limits import FleetLimits

# Less than this is the solver's rounding, and must not make a plant carry an island's whole response.
_RUNNING_MW = 1e-6
_BALANCES_ITSELF = (
    "Generators at the buses of {key} take part in balancing an attack. If they are the fleet's own, hacked "
    "ones would not, and flows would differ: list the plants that do under `response`."
)
_APART = (
    "The {count:,} snapshots are dispatched apart, each as one hour: no storage carries energy between them "
    "and no ramp limit links them. Real flows differ where either matters."
)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`network` is solved. Each snapshot costs as one hour, and its cost includes the constant terms.

    `warnings` are those of the network's notes that came from dispatching it and need a user's attention.
    """

    market: Market
    scenario: Scenario
    output_mw: Hourly
    warnings: list[str]
    details: dict[str, Any] = field(default_factory=dict)
    # Where PyPSA has linked the hours: what storage, start-ups and the snapshots' weightings add.
    linking_cost: float | None = None

    @property
    def network(self) -> pypsa.Network:
        return self.market.network

    @property
    def hourly_cost(self) -> Floats:
        return self.market.cost(self.output_mw)

    @property
    def constant_cost(self) -> float:
        return self.market.constant_cost * len(self.market)

    @property
    def cost(self) -> float:
        return float(self.hourly_cost.sum()) + (self.linking_cost or 0)

    def summary(self) -> dict[str, Any]:
        """Costs are summed over the snapshots. A figure in MW is the most in any."""
        network, names, shed = self.network, snapshot_names(self.network), _shed_table(self.network)
        circuit, hourly_shed_mw = self.market.circuit, shed.sum(axis=1).to_numpy()
        is_other_load = ~network.loads.carrier.isin([STORAGE, *map(load_carrier, fleets_of(network))])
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
            "outage_count": len(circuit.outages),
            "uncovered_outages": circuit.branches.index[circuit.uncovered].tolist(),
            **self.details,
            "notes": list(network.meta["notes"]),
        }
        if len(names) > 1:
            costs = self.hourly_cost.tolist()
            summary["by_snapshot"] = {"snapshot": names, "cost": costs, "shed_mw": hourly_shed_mw.tolist()}
        return summary


def record_dispatch(market: Market, scenario: Scenario, output_mw: Hourly) -> Dispatch:
    """Write the outputs and their power flow into the market's network, in place of any earlier ones."""
    hours, circuit = market.network, market.circuit
    (generation, sent_mw), injection_mw = market.as_in_network(output_mw), market.injection_mw(output_mw)
    buses, branches = np.argsort(circuit.bus_order), np.argsort(circuit.branch_order)
    record(hours, "Generator", "p", generation)
    record(hours, "Link", "p0", sent_mw)
    record(hours, "Link", "p1", -hourly(hours, "Link", "efficiency") * sent_mw)
    record(hours, "Load", "p", hourly(hours, "Load", "p_set"))
    record(hours, "ShuntImpedance", "p", shunt_mw(hours))
    record(hours, "Bus", "p", injection_mw[:, buses])
    record(hours, "Bus", "v_ang", circuit.angles_rad(injection_mw, market.shift_rad)[:, buses])
    flow_mw = market.flows_mw(output_mw)[:, branches]
    for kind, of_kind_mw in zip(BRANCH_KINDS, np.hsplit(flow_mw, [len(hours.lines)]), strict=True):
        record(hours, kind, "p0", of_kind_mw)
        record(hours, kind, "p1", -of_kind_mw)
    warnings = _shedding_warnings(hours)
    if uncovered := circuit.branches.index[circuit.uncovered].tolist():
        warnings.append(
            f"Outages that split the grid are not covered, by the dispatch or by any verdict: "
            f"{len(uncovered)} of {len(circuit.outages) + len(uncovered)} ({listing(uncovered)})."
        )
    return Dispatch(market, scenario, output_mw.copy(), warnings)


def add_notes(result: Dispatch) -> Dispatch:
    notes, count = result.network.meta["notes"], len(result.market)
    if count > 1 and result.scenario.dispatch != "pypsa":
        notes.append(_APART.format(count=count))
    if (outages := len(result.market.circuit.outages)) and result.scenario.dispatch != "given":
        notes.append(f"The dispatch keeps every rating after each of {outages} single outages.")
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


def record(hours: pypsa.Network, kind: str, attribute: str, values: Hourly) -> None:
    component = hours.c[kind]
    table = pd.DataFrame(in_each(hours, values), hours.snapshots, component.static.index, copy=True)
    component.dynamic[attribute] = table


def record_points(result: Dispatch, response: ResponseSettings) -> OperatingPoints:
    """Write into the network all that an attack depends on, so that its file alone can check a proof.

    Generators respond in proportion to their positive dispatch, within their island.
    """
    solved, circuit = result.network, result.market.circuit
    island = circuit.island[np.argsort(circuit.bus_order)]
    by_bus_mw = at_buses(solved, "Generator", responding_mw(solved, generation_mw(solved), response))
    island_mw = sum_by(by_bus_mw, island, island.max() + 1)[:, island]
    record(solved, "Bus", "participation", by_bus_mw / np.where(island_mw > 0, island_mw, 1))
    for position, (name, fleet) in enumerate(fleets_of(solved).items()):
        solved.c["Bus"].dynamic.pop(f"shed_share_{position}", None)
        if (share := shed_share(solved, name)).any():
            record(solved, "Bus", f"shed_share_{position}", share)
        if fleet["in_grid"] and (by_bus_mw * (fleet_mw(solved, name) < 0)).any():
            note = _BALANCES_ITSELF.format(key=fleet_key(name))
            solved.meta["notes"] = list(dict.fromkeys([*solved.meta["notes"], note]))
    solved.meta[POINTS] |= {
        "snapshots": snapshot_names(solved),
        # The islands are numbered in the order of the network's buses, as `Ptdf.island` numbers them.
        "responding_mw": island_mw[:, np.sort(np.unique(island, return_index=True)[1])].tolist(),
        "outages": circuit.branches.index[circuit.outages].tolist(),
        "uncovered_outages": circuit.branches.index[circuit.uncovered].tolist(),
    }
    return operating_points(solved)


def operating_points(solved: pypsa.Network) -> OperatingPoints:
    """Of a network that `record_points` has completed, such as dispatch/SCENARIO.nc."""
    buses, branches, meta = solved.buses.index, passive_branches(solved), solved.meta[POINTS]
    fleets = fleets_of(solved)

    # PyPSA's files leave out results that are zero.
    def of_buses(attribute: str) -> Hourly:
        return in_each(solved, hourly(solved, "Bus", attribute, missing=0))

    def of_branches(attribute: str, missing: float) -> Hourly:
        return side_by_side(*(hourly(solved, kind, attribute, missing) for kind in BRANCH_KINDS))

    def positions(names: list[str]) -> np.ndarray:
        return np.sort(branches.index.get_indexer(names)).astype(np.int64)

    demand_mw = np.maximum(load_mw(solved), 0) * (solved.loads.carrier != STORAGE).to_numpy()
    levels = {level: np.array([fleet[level] for fleet in fleets.values()]).T for level in LEVELS}
    return OperatingPoints(
        bus=buses.to_numpy(str),
        branch=branches.index.to_numpy(str),
        from_bus=buses.get_indexer(branches.bus0).astype(np.int64),
        to_bus=buses.get_indexer(branches.bus1).astype(np.int64),
        susceptance_mw_per_rad=branches.susceptance_mw_per_rad.to_numpy(float),
        snapshot=np.array(meta["snapshots"]),
        injection_mw=of_buses("p"),
        participation=of_buses("participation"),
        load_mw=np.maximum(at_buses(solved, "Load", demand_mw) - shed_mw(solved), 0),
        shift_rad=in_each(solved, branch_shifts_rad(solved)),
        flow_mw=in_each(solved, of_branches("p0", missing=0)),
        rating_mw=in_each(solved, branch_ratings_mw(solved)),
        threshold_factor=of_branches("threshold_factor", missing=np.nan),
        shed_share=np.stack([of_buses(f"shed_share_{n}") for n in range(len(fleets))], axis=1),
        limits=FleetLimits(np.array(list(fleets)), **levels),
        growth=meta["growth"],
        emulated=np.flatnonzero(source_elements(solved)["side"] == EMULATED),
        responding_mw=np.array(meta.get("responding_mw", [[0.0]])),
        outages=positions(meta["outages"]),
        uncovered_outages=positions(meta["uncovered_outages"]),
    )


def responding_mw(hours: pypsa.Network, output_mw: Hourly, response: ResponseSettings) -> Hourly:
    """Each generator's weight in the response. Shed load has none."""
    generators = hours.generators
    # The blocks of a piecewise-linear cost are one plant, under the name of its row in the case file.
    plant = generators.get("case_row", generators.index.to_series()).fillna("").astype(str)
    responds = ~is_shedding(hours)
    if response.carriers is not None or response.generators is not None:
        by_carrier = _chosen(generators.carrier, response.carriers or [], "carriers", "carrier")
        by_name = _chosen(plant, response.generators or [], "generators", "generator")
        responds &= (by_carrier | by_name).to_numpy()
    unit, units = pd.MultiIndex.from_arrays([generators.bus, plant]).factorize()
    is_running = sum_by(output_mw * responds, unit, len(units))[:, unit] > _RUNNING_MW
    if not is_running.any(axis=1).all():
        idle = snapshot_names(hours)[is_running.any(axis=1).argmin()]
        raise InputError(
            "response: none of the chosen generators is dispatched "
            f"{f'at {idle}' if len(hours.snapshots) > 1 else 'in this scenario'}, "
            "so nothing would balance an attack. Choose others, or leave the choice out."
        )
    return output_mw * (responds & is_running)


def _chosen(names: pd.Series, wanted: Collection[str], key: str, noun: str) -> pd.Series:
    known = set(names) - {""}
    for name in wanted:
        if name not in known:
            examples = ", ".join(f"'{other}'" for other in sorted(known)[:15]) or "none"
            hint = suggestion(name, known) or f" It has {examples}{' and more' * (len(known) > 15)}."
            raise InputError(f"response.{key}: the grid has no {noun} '{name}' in service.{hint}")
    return names.isin(wanted)
