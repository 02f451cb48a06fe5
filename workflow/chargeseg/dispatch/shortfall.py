"""Why a scenario has no dispatch: the least load to shed, and output to spill, that would give it one."""

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.interior import Vector
from chargeseg.dispatch.opf import Market, cheapest_output_mw
from chargeseg.errors import SolverError

_HEADLINE = "The scenario is infeasible: no dispatch serves the load within the limits."
_REMEDY = "Change the scenario's scales, the charging load, or grid.ratings_mw."
_LISTED = 8
_NOTICEABLE_MW = 1e-5


def explain_infeasibility(market: Market, solver: SolverSettings) -> str:
    relieved = _with_relief(market)
    try:
        output_mw = cheapest_output_mw(relieved, solver)
    except SolverError as error:
        return f"{_HEADLINE} The search for the shortfall failed: {error}"
    if output_mw is None:
        idle_room_mw = _room_mw(market.circuit, np.zeros(len(market.demand_mw)))
        return (
            f"{_HEADLINE} Shedding load cannot help: phase shifts or angle limits alone put these branches "
            f"beyond their limits: {_listing(list(idle_room_mw.index[idle_room_mw < 0]))}. {_REMEDY}"
        )
    own = len(market.units)
    relief_mw = pd.Series(relieved.feeds[:, own:] @ output_mw[own:], market.circuit.buses)
    shortfall_mw, surplus_mw = relief_mw[relief_mw > 0], -relief_mw[relief_mw < 0]
    sentences = [_HEADLINE]
    if shortfall_mw.sum() > _NOTICEABLE_MW:
        sentences.append(f"The shortfall is {_by_bus(shortfall_mw)}.")
    if surplus_mw.sum() > _NOTICEABLE_MW:
        sentences.append(f"The surplus from minimum outputs and fixed infeed is {_by_bus(surplus_mw)}.")
    room_mw = _room_mw(market.circuit, relieved.injection_mw(output_mw))
    if full := list(room_mw.index[room_mw < _NOTICEABLE_MW]):
        sentences.append(f"At their limits: {_listing(full)}.")
    return " ".join([*sentences, _REMEDY])


def _with_relief(market: Market) -> Market:
    """The market with free generation, and with units that shed or spill at a cost of one per MW."""
    forced_mw = market.feeds @ np.clip(0, market.units.min_mw.to_numpy(), market.units.max_mw.to_numpy())
    taken_mw = np.maximum(market.demand_mw, 0) + np.maximum(-forced_mw, 0)
    given_mw = np.maximum(-market.demand_mw, 0) + np.maximum(forced_mw, 0)
    limit_mw = np.concatenate([taken_mw, given_mw])
    identity = sparse.eye_array(len(forced_mw))
    feeds = sparse.hstack([identity, -identity], format="csr")[:, limit_mw > 0]
    relief = pd.DataFrame({"min_mw": 0.0, "max_mw": limit_mw[limit_mw > 0], "linear": 1.0, "quadratic": 0.0})
    units = pd.concat([market.units.assign(linear=0.0, quadratic=0.0), relief])
    return Market(market.circuit, units, sparse.hstack([market.feeds, feeds], format="csr"), market.demand_mw)


def _room_mw(circuit: Circuit, injection_mw: Vector) -> pd.Series:
    flow_mw = circuit.flows_mw(injection_mw)
    lowest_mw, highest_mw = circuit.flow_limits_mw()
    return pd.Series(np.minimum(flow_mw - lowest_mw, highest_mw - flow_mw), circuit.branches.index)


def _by_bus(power_mw: pd.Series) -> str:
    largest_mw = (
        power_mw[power_mw > 1e-6 * power_mw.max()].round(6).sort_values(ascending=False, kind="stable")
    )
    places = [f"{_mw(value)} at bus '{bus}'" for bus, value in largest_mw.items()]
    return f"{_mw(power_mw.sum())}: {_listing(places)}"


def _mw(value: float) -> str:
    return f"{value:,.1f} MW" if value >= 1 else f"{value:.2g} MW"


def _listing(items: list[str]) -> str:
    more = f", and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
