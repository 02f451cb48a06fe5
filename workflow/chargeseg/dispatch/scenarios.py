"""A scenario's snapshots of a network, with its factors, the charging load and shedding applied."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray

from chargeseg.config.scenario import Scenario
from chargeseg.dispatch.loads import CHARGING, allow_shedding
from chargeseg.dispatch.snapshots import Hourly, at_snapshots, choose_snapshots, hourly, set_hourly
from chargeseg.dispatch.snapshots import snapshot_names as snapshot_names
from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.grids.kinds import BRANCH_KINDS
from chargeseg.inputs.grids.quiet import quiet_pypsa

_CARRIER_PATTERNS = {"wind": "wind", "solar": r"solar|photovolt|(?<![a-z])pv(?![a-z])"}


@quiet_pypsa()
def apply_scenario(
    network: pypsa.Network, charging_mw: pd.Series, scenario: Scenario, snapshot: str | None
) -> pypsa.Network:
    """A new network. `snapshot` is used if the scenario chooses none."""
    if "notes" not in network.meta:
        raise InputError("The network has not been checked. Export it, and open the file with read_network.")
    hours = at_snapshots(network, choose_snapshots(network, scenario, snapshot))
    set_hourly(hours, "Load", "p_set", scenario.load_scale * hourly(hours, "Load", "p_set"))
    for kind in BRANCH_KINDS:
        set_hourly(hours, kind, "s_max_pu", scenario.rating_scale * hourly(hours, kind, "s_max_pu"))
    for resource, scale in (("wind", scenario.wind_scale), ("solar", scenario.solar_scale)):
        if scale is not None:
            _scale_availability(hours, resource, scale, scenario)
    _add_charging(hours, charging_mw)
    if scenario.shedding_cost is not None:
        allow_shedding(hours, scenario.shedding_cost)
    return hours


def available_mw(hours: pypsa.Network, resource: str) -> Hourly:
    """What the "wind" or "solar" generators could give together."""
    each_mw = hours.generators.p_nom.to_numpy(float) * hourly(hours, "Generator", "p_max_pu")
    return each_mw[:, _runs_on(hours.generators, resource)].sum(axis=1)


def _runs_on(generators: pd.DataFrame, resource: str) -> NDArray[np.bool_]:
    return generators.carrier.astype(str).str.contains(_CARRIER_PATTERNS[resource], case=False).to_numpy(bool)


def _scale_availability(hours: pypsa.Network, resource: str, scale: float, scenario: Scenario) -> None:
    chosen = _runs_on(hours.generators, resource)
    if not chosen.any():
        raise InputError(
            f"{resource}_scale: no generator of the grid has '{resource}' in its carrier (or mpc.genfuel), "
            "so there is nothing to scale. Remove the key, or set it to null."
        )
    lowest_pu, highest_pu, held_mw = (
        hourly(hours, "Generator", a) for a in ("p_min_pu", "p_max_pu", "p_set")
    )
    available_pu = scale * (highest_pu if scenario.availability == "snapshot" else 1.0)
    highest_pu = np.where(chosen, available_pu, highest_pu)
    set_hourly(hours, "Generator", "p_max_pu", highest_pu)
    # A plant cannot be made to give more than the weather allows.
    set_hourly(hours, "Generator", "p_min_pu", np.minimum(lowest_pu, highest_pu))
    possible_mw = np.minimum(held_mw, highest_pu * hours.generators.p_nom.to_numpy(float))
    set_hourly(hours, "Generator", "p_set", np.where(chosen, possible_mw, held_mw))


def _add_charging(hours: pypsa.Network, charging_mw: pd.Series) -> None:
    if (hours.loads.carrier == CHARGING).any():
        raise InputError(f"The grid already has loads of the carrier '{CHARGING}', which would count twice.")
    by_bus_mw = charging_mw.astype(float).rename(index=str)
    for bus, load_mw in by_bus_mw.items():
        if bus not in hours.buses.index:
            hint = suggestion(str(bus), hours.buses.index)
            raise InputError(f"Charging load is placed at bus '{bus}', which the grid does not have.{hint}")
        if not 0 <= load_mw < np.inf:
            raise InputError(f"The charging load at bus '{bus}' is {load_mw} MW, and must be 0 or more.")
    by_bus_mw = by_bus_mw.groupby(level=0).sum()
    names = [f"{bus} {CHARGING}" for bus in by_bus_mw.index]
    if taken := hours.loads.index.intersection(names).tolist():
        raise InputError(f"The grid's load '{taken[0]}' has a name that the charging load needs. Rename it.")
    hours.add("Load", names, bus=list(by_bus_mw.index), p_set=by_bus_mw.to_numpy(), carrier=CHARGING)
