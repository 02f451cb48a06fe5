"""A solved network as operating points, with the generators' response to a change of load."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.charging import fleet_key
from chargeseg.config.grid import ResponseSettings
from chargeseg.errors import InputError, suggestion
from chargeseg.grid.circuit import Circuit
from chargeseg.grid.dispatch.market import branch_ratings_mw, branch_shifts_rad
from chargeseg.grid.dispatch.solved import Dispatch, record
from chargeseg.grid.fleets import LEVELS, POINTS, fleet_mw, fleets_of, shed_share
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.scenarios import (
    STORAGE,
    at_buses,
    generation_mw,
    in_each,
    is_shedding,
    load_mw,
    shed_mw,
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
from chargeseg.model.limits import FleetLimits

# Less than this is the solver's rounding, and must not make a plant carry an island's whole response.
_RUNNING_MW = 1e-6


def record_points(result: Dispatch, response: ResponseSettings) -> OperatingPoints:
    """Write into the network all that an attack depends on, so that its file alone can check a proof.

    Generators respond in proportion to their positive dispatch, within their island.
    """
    solved, circuit = result.network, Circuit(result.network)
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
        "outages": result.outages,
        "uncovered_outages": result.uncovered_outages,
    }
    return operating_points(solved)


_BALANCES_ITSELF = (
    "Generators at the buses of {key} take part in balancing an attack. If they are the fleet's own, hacked "
    "ones would not, and flows would differ: list the plants that do under `response`."
)


def operating_points(solved: pypsa.Network, *_: Any, **__: Any) -> OperatingPoints:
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
