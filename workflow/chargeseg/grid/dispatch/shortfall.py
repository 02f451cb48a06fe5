"""Why an hour has no dispatch: the load to shed, and the output to spill, that would give it one."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.errors import SolverError
from chargeseg.grid.circuit import Vector
from chargeseg.grid.dispatch.market import Hour
from chargeseg.grid.dispatch.opf import Optimiser
from chargeseg.grid.dispatch.security import FlowLimits, RowFlows, TighterLimits
from chargeseg.grid.scenarios import NOTICEABLE_MW
from chargeseg.grid.wording import by_bus, listing

_HEADLINE = "The scenario is infeasible: no dispatch serves the load within the limits."
_REMEDY = "Change the scenario's scales, the charging load, or grid.ratings_mw."
_SHEDDING = "To let the dispatch shed load, give the scenario a shedding_cost."
# Against plants that cost at most 1. If they were free, the simplex would wander among equal solutions
# and break ever new limits.
_RELIEF_COST = 1000.0


def explain_infeasibility(
    optimiser: Optimiser, hour: Hour, tighter: TighterLimits | None, suggest_shedding: bool
) -> str:
    relieved = _with_relief(hour)
    try:
        output_mw = optimiser.linear_optimum_mw(relieved, tighter)
    except SolverError as error:
        return f"{_HEADLINE} The search for the shortfall failed: {error}"
    if output_mw is None:
        causes = "the reserve, phase shifts or angle limits" if tighter else "phase shifts or angle limits"
        beyond = _beyond_limits(optimiser, hour, tighter, np.zeros(len(hour.demand_mw)), 0)
        return (
            f"{_HEADLINE} Shedding load cannot help: {causes} alone put these branches "
            f"beyond their limits: {listing(beyond)}. {_REMEDY}"
        )
    own = len(hour.linear)
    relief_mw = pd.Series(relieved.feeds[:, own:] @ output_mw[own:], optimiser.circuit.buses)
    shortfall_mw, surplus_mw = relief_mw[relief_mw > 0], -relief_mw[relief_mw < 0]
    sentences, remedies = [_HEADLINE], [_REMEDY]
    if shortfall_mw.sum() > NOTICEABLE_MW:
        sentences.append(f"The shortfall is {by_bus(shortfall_mw)}.")
    if surplus_mw.sum() > NOTICEABLE_MW:
        sentences.append(f"The surplus from minimum outputs and fixed infeed is {by_bus(surplus_mw)}.")
    elif suggest_shedding:
        remedies.append(_SHEDDING)
    if full := _beyond_limits(optimiser, hour, tighter, relieved.injection_mw(output_mw), -NOTICEABLE_MW):
        sentences.append(f"At their limits: {listing(full)}.")
    return " ".join(sentences + remedies)


def _with_relief(hour: Hour) -> Hour:
    """The hour with units that shed or spill at any bus, at a cost far above any plant's."""
    forced_mw = hour.feeds @ np.clip(0, hour.min_mw, hour.max_mw)
    taken_mw = np.maximum(hour.demand_mw, 0) + np.maximum(-forced_mw, 0)
    given_mw = np.maximum(-hour.demand_mw, 0) + np.maximum(forced_mw, 0)
    limit_mw = np.concatenate([taken_mw, given_mw])
    identity = sparse.eye_array(len(forced_mw))
    feeds = sparse.hstack([identity, -identity], format="csr")[:, limit_mw > 0]
    count = feeds.shape[1]
    return replace(
        hour,
        min_mw=np.concatenate([hour.min_mw, np.zeros(count)]),
        max_mw=np.concatenate([hour.max_mw, limit_mw[limit_mw > 0]]),
        linear=np.concatenate([hour.linear / (np.abs(hour.linear).max() or 1), np.full(count, _RELIEF_COST)]),
        quadratic=np.zeros(len(hour.linear) + count),
        feeds=sparse.hstack([hour.feeds, feeds], format="csr"),
    )


def _beyond_limits(
    optimiser: Optimiser, hour: Hour, tighter: TighterLimits | None, injection_mw: Vector, by_mw: float
) -> list[str]:
    circuit, outages = optimiser.circuit, optimiser.outages
    flow_mw = circuit.flows_mw(injection_mw, hour.shift_rad)
    rows = FlowLimits(circuit, outages, hour, tighter).broken(flow_mw, np.empty(0, dtype=np.int64), by_mw)
    return RowFlows(outages, np.sort(rows)).names(circuit)
