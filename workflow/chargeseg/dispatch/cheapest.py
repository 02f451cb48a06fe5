"""The least-cost dispatch of one scenario, charging load included."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.interior import Vector
from chargeseg.dispatch.opf import Market, cheapest_output_mw
from chargeseg.dispatch.scenarios import CHARGING, apply_scenario, available_mw, snapshot_names
from chargeseg.dispatch.shortfall import explain_infeasibility
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.inputs.grids.normalise import BRANCH_KINDS
from chargeseg.inputs.grids.quiet import quiet_pypsa
from chargeseg.solver import check_options


@dataclass(frozen=True, eq=False)
class Dispatch:
    """`network` is solved and has one snapshot. Costs are per hour, and `cost` includes `constant_cost`."""

    network: pypsa.Network
    scenario: Scenario
    cost: float
    constant_cost: float

    def summary(self) -> dict[str, Any]:
        loads = self.network.loads
        load_mw, is_charging = -loads.sign * loads.p_set, loads.carrier == CHARGING
        return {
            "cost": self.cost,
            "constant_cost": self.constant_cost,
            "load_mw": float(load_mw[~is_charging].sum()),
            "charging_mw": float(load_mw[is_charging].sum()),
            "wind_available_mw": available_mw(self.network, "wind"),
            "solar_available_mw": available_mw(self.network, "solar"),
            "snapshot": snapshot_names(self.network)[0],
            "availability": self.scenario.availability,
            "notes": list(self.network.meta["notes"]),
        }


@quiet_pypsa()
def dispatch(
    network: pypsa.Network,
    charging_mw: pd.Series,
    scenario: Scenario,
    *,
    snapshot: str | None,
    solver: SolverSettings,
) -> Dispatch:
    """Dispatch a network from `read_network`, which is left unchanged. `charging_mw` is load by bus.

    Of several cheapest dispatches, the one that loads plants most evenly is returned.
    """
    check_options(solver)
    hour = apply_scenario(network, charging_mw, scenario, snapshot)
    circuit = Circuit(hour)
    generators, links = hour.generators.sort_index(), hour.links.sort_index()
    units = pd.concat([_offers(generators), _offers(links)])
    transfers = circuit.at_buses(links.bus1, links.efficiency) - circuit.at_buses(links.bus0)
    feeds = sparse.hstack([circuit.at_buses(generators.bus, generators.sign), transfers], format="csr")
    market = Market(circuit, units, feeds, _demand_mw(hour, circuit))

    output_mw = cheapest_output_mw(market, solver)
    if output_mw is None:
        raise InfeasibleDispatchError(explain_infeasibility(market, solver))

    generation_mw, transfer_mw = np.split(output_mw, [len(generators)])
    _record(hour, "Generator", "p", pd.Series(generation_mw, generators.index))
    _record(hour, "Link", "p0", pd.Series(transfer_mw, links.index))
    _record(hour, "Link", "p1", -links.efficiency * transfer_mw)
    _record_power_flow(hour, circuit, market.injection_mw(output_mw))
    constant_cost = float(units.constant.sum())
    running_cost = float((units.linear * output_mw + units.quadratic * output_mw**2).sum())
    return Dispatch(hour, scenario, running_cost + constant_cost, constant_cost)


def _offers(units: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "min_mw": units.p_set.fillna(units.p_nom * units.p_min_pu),
            "max_mw": units.p_set.fillna(units.p_nom * units.p_max_pu),
            "linear": units.marginal_cost,
            "quadratic": units.marginal_cost_quadratic,
            "constant": units.get("constant_cost", 0.0),
        },
        dtype=float,
    )


def _shunt_mw(hour: pypsa.Network) -> pd.Series:
    shunts = hour.shunt_impedances
    return shunts.g * shunts.bus.map(hour.buses.v_nom).astype(float) ** 2


def _demand_mw(hour: pypsa.Network, circuit: Circuit) -> Vector:
    loads, shunts = hour.loads.sort_index(), hour.shunt_impedances.sort_index()
    load_mw = circuit.at_buses(loads.bus, -loads.sign) @ loads.p_set.to_numpy(float)
    return load_mw + circuit.at_buses(shunts.bus, -shunts.sign) @ _shunt_mw(hour)[shunts.index].to_numpy(
        float
    )


def _record_power_flow(hour: pypsa.Network, circuit: Circuit, injection_mw: Vector) -> None:
    _record(hour, "Load", "p", hour.loads.p_set)
    _record(hour, "ShuntImpedance", "p", _shunt_mw(hour))
    _record(hour, "Bus", "p", pd.Series(injection_mw, circuit.buses))
    _record(hour, "Bus", "v_ang", pd.Series(circuit.angles_rad(injection_mw), circuit.buses))
    flow_mw = pd.Series(circuit.flows_mw(injection_mw), circuit.branches["name"].to_numpy())
    for kind in BRANCH_KINDS:
        of_kind = (circuit.branches.kind == kind).to_numpy()
        _record(hour, kind, "p0", flow_mw[of_kind])
        _record(hour, kind, "p1", -flow_mw[of_kind])


def _record(hour: pypsa.Network, kind: str, attribute: str, values: pd.Series) -> None:
    component = hour.c[kind]
    names = component.static.index
    component.dynamic[attribute] = pd.DataFrame(values[names].to_numpy(float)[None], hour.snapshots, names)
