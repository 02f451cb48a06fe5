"""A solved network as operating points, with the generators' response to a change of load."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chargeseg.config.grid import ResponseSettings
from chargeseg.errors import InputError, suggestion
from chargeseg.grid.dispatch.market import branch_ratings_mw, branch_shifts_rad
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.scenarios import (
    Hourly,
    charging_shed_share,
    generation_mw,
    hourly,
    in_each,
    is_shedding,
    side_by_side,
    snapshot_names,
)
from chargeseg.io.grids.components import BRANCH_KINDS, passive_branches
from chargeseg.model.limits import FleetLimits

# Less than this is the solver's rounding, and must not make a plant carry an island's whole response.
_RUNNING_MW = 1e-6


def operating_points(
    solved: pypsa.Network,
    response: ResponseSettings,
    coincidence: float,
    growth: float = 1.0,
    outages: Sequence[str] = (),
    uncovered_outages: Sequence[str] = (),
) -> OperatingPoints:
    """Generators respond in proportion to their positive dispatch, within their island."""
    buses, branches = solved.buses.index, passive_branches(solved)
    from_bus, to_bus = (buses.get_indexer(branches[end]).astype(np.int64) for end in ("bus0", "bus1"))
    graph = sparse.coo_array((np.ones(len(branches)), (from_bus, to_bus)), shape=(len(buses), len(buses)))
    _, island = connected_components(graph, directed=False)
    bus_of_generator = buses.get_indexer(solved.generators.bus)
    by_bus_mw = sum_by(responding_mw(solved, generation_mw(solved), response), bus_of_generator, len(buses))
    island_mw = sum_by(by_bus_mw, island, island.max() + 1)[:, island]
    # PyPSA's files leave out results that are zero.
    over_time = {
        "injection_mw": hourly(solved, "Bus", "p", missing=0),
        "participation": by_bus_mw / np.where(island_mw > 0, island_mw, 1),
        "shift_rad": branch_shifts_rad(solved),
        "flow_mw": side_by_side(*(hourly(solved, kind, "p0", missing=0) for kind in BRANCH_KINDS)),
        "rating_mw": branch_ratings_mw(solved),
    }
    return OperatingPoints(
        bus=buses.to_numpy(str),
        branch=branches.index.to_numpy(str),
        from_bus=from_bus,
        to_bus=to_bus,
        susceptance_mw_per_rad=branches.susceptance_mw_per_rad.to_numpy(float),
        snapshot=np.array(snapshot_names(solved)),
        **{name: in_each(solved, values).copy() for name, values in over_time.items()},
        shed_share=in_each(solved, charging_shed_share(solved))[:, None].copy(),
        limits=FleetLimits.of_chargers(coincidence, len(solved.snapshots)),
        growth=growth,
        outages=np.sort(branches.index.get_indexer(list(outages))).astype(np.int64),
        uncovered_outages=np.sort(branches.index.get_indexer(list(uncovered_outages))).astype(np.int64),
    )


def sum_by(values: Hourly, group: np.ndarray, groups: int) -> Hourly:
    members = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (groups, len(group)))
    return (members @ values.T).T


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
