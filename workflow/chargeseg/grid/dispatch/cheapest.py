"""The least-cost dispatch of one scenario, each hour apart."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pypsa
from scipy import sparse

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.circuit import TOLERANCE_MW, Circuit
from chargeseg.grid.dispatch.market import Hour, Market
from chargeseg.grid.dispatch.opf import Optimiser
from chargeseg.grid.dispatch.solved import Dispatch, record_dispatch
from chargeseg.grid.points import NO_LIMITS, RowLimits, Rows
from chargeseg.grid.scenarios import NOTICEABLE_MW, by_bus, listing, set_hourly, snapshot_names
from chargeseg.io.grids.components import UNIT_KINDS, Hourly
from chargeseg.model.fleet import Floats

_HEADLINE = "The scenario is infeasible: no dispatch serves the load within the limits."
_REMEDY = "Change the scenario's scales, the charging load, or grid.ratings_mw."
_SHEDDING = "To let the dispatch shed load, give the scenario a shedding_cost."
# What relief costs, where plants cost at most 1. If they were free, the simplex would wander among equal
# solutions and break ever new limits.
_RELIEF_COST = 1000.0


class ShadowPrices(NamedTuple):
    """What a MW less on each of the `rows` that bind would add to an hour's `cost`.

    Where the hour has no dispatch, the cost is instead the MW of load to shed and output to spill.
    """

    is_feasible: bool
    cost: float
    rows: Rows
    per_mw: Floats


class Schedule:
    """The outputs in each snapshot of `hours`, a network from `Dispatcher.hours`.

    Of several cheapest dispatches, the one that loads plants most evenly is taken.
    In a scenario whose dispatch is given, set points are those outputs, and hold nothing here.
    """

    def __init__(self, hours: pypsa.Network, scenario: Scenario, solver: SolverSettings) -> None:
        if scenario.dispatch == "given":
            for kind in UNIT_KINDS:
                set_hourly(hours, kind, "p_set", np.full((1, len(hours.c[kind].static)), np.nan))
        self.market = Market(hours, Circuit(hours, scenario.outages))
        self._scenario, self._names = scenario, snapshot_names(hours)
        self._optimiser = Optimiser(self.market.circuit, solver.time_limit_s)
        # The number of hours over which `cost` is summed.
        self.hours: float = len(self.market)

    def solve_all(self) -> None:
        """Go to the dispatch with no limits beyond the grid's own. That is solved only once."""
        self._output_mw = self._unlimited_mw.copy()

    def solve_under(self, limits: Mapping[int, RowLimits]) -> None:
        """Dispatch anew the snapshots at these positions, each within its limits. The others stay."""
        for position, tighter in limits.items():
            self._output_mw[position] = self._feasible_mw(position, tighter)

    def try_under(self, tighter: RowLimits, broken: Iterable[int]) -> list[int]:
        """Hold all snapshots to limits that only the `broken` ones break. Gives those with no dispatch."""
        failed = []
        for position in broken:
            if (output_mw := self._cheapest_mw(position, tighter)) is None:
                failed.append(position)
            else:
                self._output_mw[position] = output_mw
        return failed

    def shadow_prices(self, position: int, tighter: RowLimits) -> ShadowPrices:
        """Of one snapshot on its own, within these limits. The schedule stays as it is."""
        hour, optimiser = self.market.hour(position, tighter), self._optimiser
        output_mw = optimiser.cheapest_mw(hour) if hour.quadratic.any() else None
        # At a quadratic programme's optimum, the LP with its gradient has the same multipliers.
        slope = hour.linear if output_mw is None else hour.linear + 2 * hour.quadratic * output_mw
        if found := optimiser.priced_optimum(replace(hour, linear=slope)):
            output_mw = found[0] if output_mw is None else output_mw
            cost = (hour.linear + hour.quadratic * output_mw) @ output_mw + self.market.constant_cost
            return ShadowPrices(True, float(cost), *found[1:])
        if not (found := optimiser.priced_optimum(_with_relief(hour))):
            return ShadowPrices(False, np.inf, Rows.none(), np.zeros(0))
        relief_mw, is_blocking = found[0][len(hour.linear) :].sum(), found[2] > _RELIEF_COST / 100
        return ShadowPrices(False, relief_mw, found[1][is_blocking], found[2][is_blocking] / _RELIEF_COST)

    @property
    def cost(self) -> float:
        return float(self.market.cost(self._output_mw).sum())

    def result(self) -> Dispatch:
        """All results share one network, which holds the latest."""
        return record_dispatch(self.market, self._scenario, self._output_mw)

    @cached_property
    def _unlimited_mw(self) -> Hourly:
        market = self.market
        is_beyond = np.maximum(market.held_mw - market.max_mw, market.min_mw - market.held_mw) > TOLERANCE_MW
        if is_beyond.any():
            first = tuple(np.argwhere(is_beyond)[0])
            raise InfeasibleDispatchError(
                f"{self._place(first[0])}The scenario is infeasible: {market.units[first[1]]} is held at a "
                f"p_set of {market.held_mw[first]:g} MW, outside its limits of {market.min_mw[first]:g} to "
                f"{market.max_mw[first]:g} MW. Correct or empty p_set, or use `dispatch: given`."
            )
        return np.array([self._feasible_mw(position, NO_LIMITS) for position in range(len(market))])

    def _cheapest_mw(self, position: int, tighter: RowLimits) -> Floats | None:
        try:
            return self._optimiser.cheapest_mw(self.market.hour(position, tighter))
        except SolverError as error:
            raise SolverError(f"{self._place(position)}{error}") from None

    def _feasible_mw(self, position: int, tighter: RowLimits) -> Floats:
        if (output_mw := self._cheapest_mw(position, tighter)) is None:
            cause = self._why_infeasible(self.market.hour(position, tighter))
            raise InfeasibleDispatchError(f"{self._place(position)}{_HEADLINE} {cause}")
        return output_mw

    def _place(self, position: int) -> str:
        return f"Snapshot {self._names[position]}: " if len(self._names) > 1 else ""

    def _why_infeasible(self, hour: Hour) -> str:
        """The load to shed, and the output to spill, that would give the hour a dispatch."""
        circuit, relieved = self.market.circuit, _with_relief(hour)

        def beyond_limits(injection_mw: Floats, by_mw: float) -> str:
            rows = hour.limits.broken(circuit.flows_mw(injection_mw, hour.shift_rad), Rows.none(), by_mw)
            return listing(circuit.names(Rows.union(rows))) if len(rows) else ""

        try:
            found = self._optimiser.priced_optimum(relieved)
        except SolverError as error:
            return f"The search for the shortfall failed: {error}"
        if found is None:
            reserve = "the reserve, " if len(hour.limits.tighter.rows) else ""
            return (
                f"Shedding load cannot help: {reserve}phase shifts or angle limits alone put these branches "
                f"beyond their limits: {beyond_limits(np.zeros(len(hour.demand_mw)), 0)}. {_REMEDY}"
            )
        output_mw, own = found[0], len(hour.linear)
        relief_mw = pd.Series(relieved.feeds[:, own:] @ output_mw[own:], circuit.bus_names)
        shortfall_mw, surplus_mw = relief_mw[relief_mw > 0], -relief_mw[relief_mw < 0]
        sentences, remedies = [], [_REMEDY]
        if shortfall_mw.sum() > NOTICEABLE_MW:
            sentences.append(f"The shortfall is {by_bus(shortfall_mw)}.")
        if surplus_mw.sum() > NOTICEABLE_MW:
            sentences.append(f"The surplus from minimum outputs and fixed infeed is {by_bus(surplus_mw)}.")
        elif self._scenario.shedding_cost is None and self._scenario.dispatch != "given":
            remedies.append(_SHEDDING)
        if full := beyond_limits(relieved.injection_mw(output_mw), -NOTICEABLE_MW):
            sentences.append(f"At their limits: {full}.")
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
