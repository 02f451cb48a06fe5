"""A simple DC cascade: overloaded branches trip one at a time, and each island rebalances by scaling."""

from dataclasses import dataclass

import numpy as np

from chargeseg.grid.points import GridState
from chargeseg.grid.ptdf import Ptdf, Topology
from chargeseg.model.fleet import Floats
from chargeseg.model.limits import threshold_mw

# An attack may leave a flow this far short of its threshold and still count, and so it trips too.
_REACHED_MW = 1e-5


@dataclass(frozen=True)
class Cascade:
    """`tripped` are the branches in their order. Of the `load_mw` under attack, `lost_mw` goes unserved."""

    tripped: list[str]
    lost_mw: float
    load_mw: float


def cascade(state: GridState, added_load_mw: Floats, overload_factor: float, trip_factor: float) -> Cascade:
    """What follows if the branch that an attack takes furthest over its threshold is switched out.

    In each island the larger of load and generation is scaled down to the other, and the flows are solved
    again. This goes on while any branch is above `trip_factor` times its rating; the most loaded trips.
    """
    susceptance = state.susceptance_mw_per_rad.copy()
    grid = Ptdf(state)
    load_mw = state.load_mw + added_load_mw
    generation_mw = state.injection_mw + state.load_mw + grid.response_mw(state.participation, added_load_mw)
    # Devices that feed back are generation. Pumping and exports are load.
    fed_mw, drawn_mw = np.maximum(-load_mw, 0), np.maximum(-generation_mw, 0)
    load_mw, generation_mw = load_mw + fed_mw + drawn_mw, generation_mw + fed_mw + drawn_mw
    before_mw, tripped = load_mw.sum(), list[str]()
    limit_mw = state.threshold_mw(overload_factor) - _REACHED_MW
    while True:
        # The shift of an open branch drives nothing, as it has no susceptance.
        loading = np.abs(grid.flows_mw(generation_mw - load_mw, state.shift_rad)) / limit_mw
        if loading.max() < 1:
            return Cascade(tripped, round(float(before_mw - load_mw.sum()), 6), float(before_mw))
        # Parallel circuits tie, and the choice must not follow rounding or the file's order.
        worst = min(np.flatnonzero(loading >= loading.max() * (1 - 1e-9)), key=lambda b: state.branch[b])
        tripped.append(str(state.branch[worst]))
        susceptance[worst] = 0
        grid = Ptdf(Topology(state.bus, state.from_bus, state.to_bus, susceptance))
        demand_mw, supply_mw = (np.bincount(grid.island, each_mw) for each_mw in (load_mw, generation_mw))
        served_mw = np.minimum(demand_mw, supply_mw)
        load_mw = load_mw * (served_mw / np.where(demand_mw > 0, demand_mw, 1))[grid.island]
        generation_mw = generation_mw * (served_mw / np.where(supply_mw > 0, supply_mw, 1))[grid.island]
        limit_mw = threshold_mw(state.rating_mw, trip_factor) + _REACHED_MW
