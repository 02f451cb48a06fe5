"""One hour of a network, with a scenario's factors and the charging load applied."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.scenario import Scenario
from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.grids.normalise import BRANCH_KINDS
from chargeseg.inputs.grids.quiet import quiet_pypsa

CHARGING = "EV charging"

_CARRIER_PATTERNS = {"wind": "wind", "solar": r"solar|photovolt|(?<![a-z])pv(?![a-z])"}


def snapshot_names(network: pypsa.Network) -> list[str]:
    """Times are given as in "2011-01-01 05:00"."""
    snapshots = network.snapshots
    if isinstance(snapshots, pd.DatetimeIndex) and not snapshots.second.any():
        return list(snapshots.strftime("%Y-%m-%d %H:%M"))
    return [str(snapshot) for snapshot in snapshots]


@quiet_pypsa()
def apply_scenario(
    network: pypsa.Network, charging_mw: pd.Series, scenario: Scenario, snapshot: str | None
) -> pypsa.Network:
    """A new network of one snapshot, in which every input is static."""
    if "notes" not in network.meta:
        raise InputError("The network has not been checked. Export it, and open the file with read_network.")
    position = _find_snapshot(network, snapshot if scenario.snapshot is None else scenario.snapshot)
    hour = _one_hour(network, position)
    hour.loads["p_set"] *= scenario.load_scale
    for kind in BRANCH_KINDS:
        hour.c[kind].static["s_max_pu"] *= scenario.rating_scale
    for resource, scale in (("wind", scenario.wind_scale), ("solar", scenario.solar_scale)):
        if scale is not None:
            _scale_availability(hour.generators, resource, scale, scenario)
    _add_charging(hour, charging_mw)
    return hour


def available_mw(hour: pypsa.Network, resource: str) -> float:
    """What the "wind" or "solar" generators could give."""
    generators = hour.generators[_runs_on(hour.generators, resource)]
    return float((generators.p_nom * generators.p_max_pu).sum())


def _find_snapshot(network: pypsa.Network, wanted: str | None) -> int:
    names = snapshot_names(network)
    listing = (
        ", ".join(f"'{name}'" for name in names) if len(names) <= 6 else f"'{names[0]}' to '{names[-1]}'"
    )
    if wanted is None:
        if len(names) > 1:
            raise InputError(f"grid.snapshot: the grid has {len(names)} snapshots. Choose one of {listing}.")
        return 0
    if wanted in names:
        return names.index(wanted)
    # Only the year-first form is taken: 01.02.2011 could be either of two days.
    time = pd.to_datetime(wanted, format="ISO8601", errors="coerce")
    if isinstance(network.snapshots, pd.DatetimeIndex) and (network.snapshots == time).any():
        return int(np.argmax(network.snapshots == time))
    raise InputError(f"snapshot: the grid has no snapshot '{wanted}'. It has {listing}.")


def _one_hour(network: pypsa.Network, position: int) -> pypsa.Network:
    hour = pypsa.Network(name=network.name, crs=network.crs)
    hour.set_snapshots(network.snapshots[[position]])
    hour.meta = {**network.meta, "notes": list(network.meta["notes"])}
    for component in network.components:
        static = component.static.copy()
        for attribute, series in component.dynamic.items():
            if attribute in static and not series.empty:
                known = series.columns.intersection(static.index)
                static.loc[known, attribute] = series.iloc[position][known]
        hour.c[component.name].static = static
    return hour


def _runs_on(generators: pd.DataFrame, resource: str) -> pd.Series:
    return generators.carrier.astype(str).str.contains(_CARRIER_PATTERNS[resource], case=False)


def _scale_availability(generators: pd.DataFrame, resource: str, scale: float, scenario: Scenario) -> None:
    chosen = _runs_on(generators, resource)
    if not chosen.any():
        raise InputError(
            f"{resource}_scale: no generator of the grid has '{resource}' in its carrier (or mpc.genfuel), "
            "so there is nothing to scale. Remove the key, or set it to null."
        )
    available_pu = scale * (generators.p_max_pu if scenario.availability == "snapshot" else 1.0)
    generators["p_max_pu"] = generators.p_max_pu.mask(chosen, available_pu)
    # A plant cannot be made to give more than the weather allows.
    generators["p_min_pu"] = generators.p_min_pu.clip(upper=generators.p_max_pu)
    generators["p_set"] = generators.p_set.mask(
        chosen, generators.p_set.clip(upper=generators.p_max_pu * generators.p_nom)
    )


def _add_charging(hour: pypsa.Network, charging_mw: pd.Series) -> None:
    if (hour.loads.carrier == CHARGING).any():
        raise InputError(f"The grid already has loads of the carrier '{CHARGING}', which would count twice.")
    by_bus_mw = charging_mw.astype(float).rename(index=str)
    for bus, load_mw in by_bus_mw.items():
        if bus not in hour.buses.index:
            hint = suggestion(str(bus), hour.buses.index)
            raise InputError(f"Charging load is placed at bus '{bus}', which the grid does not have.{hint}")
        if not 0 <= load_mw < np.inf:
            raise InputError(f"The charging load at bus '{bus}' is {load_mw} MW, and must be 0 or more.")
    by_bus_mw = by_bus_mw.groupby(level=0).sum()
    names = [f"{bus} {CHARGING}" for bus in by_bus_mw.index]
    if taken := hour.loads.index.intersection(names).tolist():
        raise InputError(f"The grid's load '{taken[0]}' has a name that the charging load needs. Rename it.")
    hour.add("Load", names, bus=list(by_bus_mw.index), p_set=by_bus_mw.to_numpy(), carrier=CHARGING)
