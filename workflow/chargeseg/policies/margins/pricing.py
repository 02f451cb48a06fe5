"""The price of a table: the cheapest dispatch that keeps to it, against the cheapest of all."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypsa

from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.circuit import TighterLimits
from chargeseg.grid.dispatch.cheapest import Schedule, ShadowPrices
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.together import LinkedSchedule
from chargeseg.grid.fleets import fleets_of
from chargeseg.grid.points import OperatingPoints, Rows
from chargeseg.grid.scenarios import is_shedding
from chargeseg.io.grids.components import STORAGE_KINDS, hourly, quiet_pypsa
from chargeseg.io.grids.given import GIVEN
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.margins.table import MarginTable

logger = logging.getLogger(__name__)

HOURS_IN_A_YEAR = 8760
# Explaining an hour with no dispatch takes an LP of its own, so only the first of a scenario are explained.
_HOURS_EXPLAINED = 24


@dataclass(frozen=True, eq=False)
class Priced:
    """One scenario under a table. `points` are the snapshots that keep to it, and the costs are theirs.

    `no_dispatch` has each other snapshot, with the branches to blame. The costs are None if the scenario has
    no dispatch of ours, and `points` are then those of the given state.
    """

    points: OperatingPoints
    no_dispatch: dict[str, list[str]]
    hours: float = 0
    base_cost: float | None = None
    cost: float | None = None


def extra_cost(base_cost: float | None, cost: float | None) -> dict[str, Any]:
    if base_cost is None or cost is None:
        return {"extra_cost": None, "extra_cost_share": None}
    extra = max(cost - base_cost, 0.0)
    return {
        "extra_cost": extra,
        "extra_cost_share": extra and (extra / abs(base_cost) if base_cost else None),
    }


def cost_fields(scenarios: Mapping[str, Priced]) -> dict[str, Any]:
    """For summary.json. A year is scaled from the hours that have a dispatch, each with the same weight."""

    def over(priced: list[Priced]) -> dict[str, Any]:
        hours = sum(each.hours for each in priced)
        base_cost, cost = (
            sum(getattr(each, key) or 0.0 for each in priced) if hours else None
            for key in ("base_cost", "cost")
        )
        return {"hours": hours, "base_cost": base_cost, **extra_cost(base_cost, cost)}

    total = over(list(scenarios.values()))
    return total | {
        "extra_cost_per_year": total["extra_cost"] * HOURS_IN_A_YEAR / total["hours"]
        if total["hours"]
        else None,
        "costs": {name: over([priced]) for name, priced in scenarios.items()},
    }


class Redispatch:
    """One scenario, dispatched under one table after another. `given` is its dispatch with no table.

    `schedule` is None if it has no dispatch of ours, and `why_not` then says why.
    """

    @quiet_pypsa()
    def __init__(self, dispatcher: Dispatcher, name: str, scenario: Scenario, given: OperatingPoints) -> None:
        self._dispatcher, self._name, self._base = dispatcher, name, given
        self.schedule: Schedule | LinkedSchedule | None = None
        self.why_not = "the grid's file holds no generators' costs"
        with dispatcher.naming(name):
            if dispatcher.network.meta.get("has_costs") is False:
                self.depends_on = _dependence(dispatcher, dispatcher.hours(scenario), scenario)
                return
            schedule = dispatcher.schedule(scenario)
            self.depends_on = _dependence(dispatcher, schedule.market.network, scenario)
            try:
                base = schedule.solve_all()
            except InfeasibleDispatchError:
                self.why_not = "no dispatch keeps even to the ratings"
                return
        self.schedule, self._base, self._base_cost = schedule, dispatcher.points_of(base), base.hourly_cost
        self._base_total, self._apart = base.cost, schedule.apart()
        self._base_output_mw = self._apart.output_mw.copy()
        if isinstance(schedule, LinkedSchedule):
            self.depends_on |= {"storage"} if _has_storage(base.network) else set()

    @property
    def is_hourly(self) -> bool:
        """Whether it has a dispatch of ours in which each snapshot stands alone."""
        return isinstance(self.schedule, Schedule)

    @quiet_pypsa()
    def under(self, table: MarginTable) -> Priced:
        base, schedule = self._base, self.schedule
        every, broken = np.arange(len(base.snapshot)), _broken(table, base)
        if schedule is None:
            blamed = {str(base.snapshot[hour]): base.branch[own].tolist() for hour, own in broken.items()}
            return Priced(base.at(np.setdiff1d(every, list(broken))), blamed)
        if not broken:
            return Priced(base, {}, schedule.hours, self._base_total, self._base_total)
        tighter = self._tighter(*table.below_rating(base.rating_mw.max(axis=0)))
        with self._dispatcher.naming(self._name):
            if isinstance(schedule, LinkedSchedule):
                try:
                    result = schedule.solve_under(dict.fromkeys(every.tolist(), tighter))
                except InfeasibleDispatchError:
                    return Priced(base.at(every[:0]), self._blamed(every, tighter))
                points = self._dispatcher.points_of(result)
                return Priced(points, {}, schedule.hours, self._base_total, result.cost)
            schedule.output_mw[:] = self._base_output_mw
            failed = np.array([hour for hour in broken if not schedule.try_under(hour, tighter)], dtype=int)
            result, kept = schedule.result(), np.setdiff1d(every, failed)
            points, blamed = self._dispatcher.points_of(result), self._blamed(failed, tighter)
        base_cost, cost = (float(by_hour[kept].sum()) for by_hour in (self._base_cost, result.hourly_cost))
        return Priced(points.at(kept) if len(failed) else points, blamed, len(kept), base_cost, cost)

    def shadow_prices(self, rows: Rows, limit_mw: Floats, hours: Ints) -> list[ShadowPrices]:
        """Of these snapshots, each on its own, under limits on these rows."""
        tighter = self._tighter(rows, limit_mw)
        with self._dispatcher.naming(self._name):
            return [self._apart.shadow_prices(hour, tighter) for hour in hours]

    def _tighter(self, rows: Rows, limit_mw: Floats) -> TighterLimits | None:
        return TighterLimits.of(rows, limit_mw, self._apart.market.circuit, self._apart.outages)

    def _blamed(self, hours: Ints, tighter: TighterLimits | None) -> dict[str, list[str]]:
        """For each hour, the branches on which a higher limit would spare most load from being shed."""
        blamed: dict[str, list[str]] = {str(self._base.snapshot[hour]): [] for hour in hours}
        for hour in hours[:_HOURS_EXPLAINED]:
            if not (prices := self._apart.shadow_prices(hour, tighter)).is_feasible:
                worst_first = prices.rows.branch[np.lexsort((prices.rows.key, -prices.per_mw.round(6)))]
                names = self._base.branch[worst_first].tolist()
                blamed[str(self._base.snapshot[hour])] = list(dict.fromkeys(names))
        return blamed


def _broken(table: MarginTable, points: OperatingPoints) -> dict[int, list[int]]:
    """By snapshot, the branches whose flow is above a limit."""
    found: dict[int, set[int]] = {}
    for excess in table.excesses(points.flow_mw, points.participation, points.outages):
        is_over = excess.over_mw > table.grid.tolerance_mw[excess.rows.branch]
        for hour, branch in zip(excess.hour[is_over].tolist(), excess.rows.branch[is_over], strict=True):
            found.setdefault(hour, set()).add(int(branch))
    return {hour: sorted(found[hour]) for hour in sorted(found)}


def _has_storage(network: pypsa.Network) -> bool:
    return any(len(network.c[kind].static) for kind in STORAGE_KINDS)


def _dependence(dispatcher: Dispatcher, hours: pypsa.Network, scenario: Scenario) -> set[str]:
    """What lets a dispatch change the response at a given flow, or the load that an attacker can move."""
    response, sign = dispatcher.response, hours.generators.sign.to_numpy(float)
    can_draw = (sign * np.array([hourly(hours, "Generator", "p_min_pu").min(axis=0), sign**2]) < 0).any()
    has_given_storage = scenario.dispatch == "given" and np.nan_to_num(hourly(hours, "Bus", GIVEN)).any()
    causes = {
        "response": response.carriers is not None or response.generators is not None,
        "storage": can_draw or has_given_storage,
        "shedding": is_shedding(hours).any() or any(fleet["carrier"] for fleet in fleets_of(hours).values()),
        "links": len(hours.links) > 0,
    }
    return {cause for cause, applies in causes.items() if applies}
