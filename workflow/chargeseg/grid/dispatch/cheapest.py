"""The least-cost dispatch of one scenario, each hour apart."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.circuit import (
    TOLERANCE_MW,
    Ceilings,
    FlowLimits,
    RowFlows,
    TighterLimits,
    Vector,
    choose_outages,
)
from chargeseg.grid.dispatch.market import Hour, Market
from chargeseg.grid.dispatch.opf import Optimiser
from chargeseg.grid.dispatch.solved import Dispatch, record_dispatch
from chargeseg.grid.points import Rows
from chargeseg.grid.scenarios import (
    NOTICEABLE_MW,
    by_bus,
    listing,
    set_hourly,
    snapshot_names,
)
from chargeseg.io.grids.components import UNIT_KINDS


class ShadowPrices(NamedTuple):
    """What a MW less on each of the `rows` that bind would add to an hour's `cost`.

    Where the hour has no dispatch, the cost is instead the MW of load to shed and output to spill.
    """

    is_feasible: bool
    cost: float
    rows: Rows
    per_mw: Vector


class Schedule:
    """The outputs in each snapshot of `hours`, a network from `Dispatcher.hours`.

    Of several cheapest dispatches, the one that loads plants most evenly is taken.
    In a scenario whose dispatch is given, set points are those outputs, and hold nothing here.
    """

    def __init__(self, hours: pypsa.Network, scenario: Scenario, solver: SolverSettings) -> None:
        if scenario.dispatch == "given":
            for kind in UNIT_KINDS:
                set_hourly(hours, kind, "p_set", np.full((1, len(hours.c[kind].static)), np.nan))
        self.market, self._scenario, self._names = Market(hours), scenario, snapshot_names(hours)
        self.outages = choose_outages(self.market.circuit, scenario.outages)
        self._optimiser = Optimiser(self.market.circuit, self.outages, solver.time_limit_s)
        self.output_mw = np.zeros(self.market.min_mw.shape)
        self._check_held_outputs()

    def solve_all(self) -> Dispatch:
        for position in range(len(self.market)):
            self._solve(position, None)
        return self.result()

    def solve_under(self, ceilings: Ceilings) -> Dispatch:
        """Dispatch anew the snapshots that have ceilings. The others stay as they are."""
        for position, tighter in ceilings.items():
            self._solve(position, tighter)
        return self.result()

    def try_under(self, position: int, tighter: TighterLimits | None) -> bool:
        """Dispatch one snapshot anew, if it has a dispatch within these limits."""
        try:
            output_mw = self._optimiser.cheapest_mw(self.market.hour(position), tighter)
        except SolverError as error:
            raise SolverError(f"{self._place(position)}{error}") from None
        if output_mw is not None:
            self.output_mw[position] = output_mw
        return output_mw is not None

    def shadow_prices(self, position: int, tighter: TighterLimits | None) -> ShadowPrices:
        """Of one snapshot within these limits. The schedule stays as it is."""
        hour, optimiser = self.market.hour(position), self._optimiser
        output_mw = optimiser.cheapest_mw(hour, tighter) if hour.quadratic.any() else None
        # At a quadratic programme's optimum, the LP with its gradient has the same multipliers.
        slope = hour.linear if output_mw is None else hour.linear + 2 * hour.quadratic * output_mw
        if found := optimiser.priced_optimum(replace(hour, linear=slope), tighter):
            output_mw = found[0] if output_mw is None else output_mw
            cost = (hour.linear + hour.quadratic * output_mw) @ output_mw + self.market.constant_cost
            return ShadowPrices(True, float(cost), *found[1:])
        if not (found := optimiser.priced_optimum(_with_relief(hour), tighter)):
            return ShadowPrices(False, np.inf, Rows.none(), np.zeros(0))
        relief_mw, is_blocking = found[0][len(hour.linear) :].sum(), found[2] > _RELIEF_COST / 100
        return ShadowPrices(False, relief_mw, found[1][is_blocking], found[2][is_blocking] / _RELIEF_COST)

    @property
    def hours(self) -> float:
        """The time that `cost` is for."""
        return len(self.market)

    def apart(self) -> "Schedule":
        return self

    @property
    def cost(self) -> float:
        return float(self.market.cost(self.output_mw).sum())

    def result(self) -> Dispatch:
        """All results share one network, which holds the latest."""
        return record_dispatch(self.market, self.outages, self._scenario, self.output_mw)

    def _solve(self, position: int, tighter: TighterLimits | None) -> None:
        if not self.try_under(position, tighter):
            suggest_shedding = self._scenario.shedding_cost is None and self._scenario.dispatch != "given"
            hour = self.market.hour(position)
            explanation = explain_infeasibility(self._optimiser, hour, tighter, suggest_shedding)
            raise InfeasibleDispatchError(f"{self._place(position)}{explanation}")

    def _place(self, position: int) -> str:
        return f"Snapshot {self._names[position]}: " if len(self._names) > 1 else ""

    def _check_held_outputs(self) -> None:
        market = self.market
        is_beyond = np.maximum(market.held_mw - market.max_mw, market.min_mw - market.held_mw) > TOLERANCE_MW
        if is_beyond.any():
            first = tuple(np.argwhere(is_beyond)[0])
            raise InfeasibleDispatchError(
                f"{self._place(first[0])}The scenario is infeasible: {market.units[first[1]]} is held at a "
                f"p_set of {market.held_mw[first]:g} MW, outside its limits of {market.min_mw[first]:g} to "
                f"{market.max_mw[first]:g} MW. Correct or empty p_set, or use `dispatch: given`."
            )


_HEADLINE = "The scenario is infeasible: no dispatch serves the load within the limits."
_REMEDY = "Change the scenario's scales, the charging load, or grid.ratings_mw."
_SHEDDING = "To let the dispatch shed load, give the scenario a shedding_cost."
# Against plants that cost at most 1. If they were free, the simplex would wander among equal solutions
# and break ever new limits.
_RELIEF_COST = 1000.0


def explain_infeasibility(
    optimiser: Optimiser, hour: Hour, tighter: TighterLimits | None, suggest_shedding: bool
) -> str:
    """Why an hour has no dispatch: the load to shed, and the output to spill, that would give it one."""
    relieved = _with_relief(hour)
    try:
        found = optimiser.priced_optimum(relieved, tighter)
    except SolverError as error:
        return f"{_HEADLINE} The search for the shortfall failed: {error}"
    if found is None:
        causes = "the reserve, phase shifts or angle limits" if tighter else "phase shifts or angle limits"
        beyond = _beyond_limits(optimiser, hour, tighter, np.zeros(len(hour.demand_mw)), 0)
        return (
            f"{_HEADLINE} Shedding load cannot help: {causes} alone put these branches "
            f"beyond their limits: {listing(beyond)}. {_REMEDY}"
        )
    output_mw, own = found[0], len(hour.linear)
    relief_mw = pd.Series(relieved.feeds[:, own:] @ output_mw[own:], optimiser.circuit.bus_names)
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
    rows = FlowLimits(circuit, outages, hour.rating_mw, hour.shift_rad, tighter).broken(
        flow_mw, np.empty(0, dtype=np.int64), by_mw
    )
    return RowFlows(outages, np.sort(rows)).names(circuit)
