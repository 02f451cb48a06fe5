"""The price of a table: the cheapest dispatch that keeps to it, against the cheapest of all."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pypsa

from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError, first_of
from chargeseg.grid.dispatch.cheapest import Schedule, ShadowPrices
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.multi_period import LinkedSchedule
from chargeseg.grid.fleets import fleets_of
from chargeseg.grid.points import INTACT, OperatingPoints, RowLimits
from chargeseg.grid.scenarios import is_shedding
from chargeseg.io.grids.components import GIVEN, STORAGE_KINDS, hourly, quiet_pypsa
from chargeseg.model.fleet import Ints
from chargeseg.policies.margins.envelope import Envelope
from chargeseg.policies.margins.table import MarginTable

HOURS_IN_A_YEAR = 8760
# Explaining an hour with no dispatch takes an LP of its own, so only the first of a scenario are explained.
_HOURS_EXPLAINED = 24


@dataclass(frozen=True, eq=False)
class Priced:
    """One scenario under a table. `points` are the snapshots that keep to it, and the costs are theirs.

    `no_dispatch` has each other snapshot, with the branches to blame. If the scenario has no dispatch of
    ours, `points` are those of the given state, and no `hours` have a cost.
    """

    points: OperatingPoints
    no_dispatch: dict[str, list[str]]
    hours: float = 0
    base_cost: float = 0.0
    cost: float = 0.0


def extra_cost(base_cost: float | None, cost: float | None) -> dict[str, Any]:
    if base_cost is None or cost is None:
        return {"extra_cost": None, "extra_cost_share": None}
    extra = max(cost - base_cost, 0.0)
    share = extra / abs(base_cost) if base_cost else None
    return {"extra_cost": extra, "extra_cost_share": share if extra else 0.0}


@dataclass(frozen=True, eq=False)
class Settled:
    """A table, and each scenario's dispatch under it. Unless `is_covered`, some lie outside its envelope."""

    envelope: Envelope
    table: MarginTable
    priced: Mapping[str, Priced]
    is_covered: bool
    started: float

    @property
    def no_dispatch(self) -> list[dict[str, Any]]:
        return [
            {"scenario": name, "snapshot": snapshot, "branches": branches}
            for name, priced in self.priced.items()
            for snapshot, branches in priced.no_dispatch.items()
        ]

    def cost_fields(self) -> dict[str, Any]:
        """For summary.json. A year is scaled from the hours that have a dispatch, all weighted alike."""

        def over(*priced: Priced) -> dict[str, Any]:
            hours = sum(each.hours for each in priced)
            base_cost = sum(each.base_cost for each in priced) if hours else None
            cost = sum(each.cost for each in priced)
            return {"hours": hours, "base_cost": base_cost, **extra_cost(base_cost, cost)}

        total = over(*self.priced.values())
        per_year = total["extra_cost"] * HOURS_IN_A_YEAR / total["hours"] if total["hours"] else None
        costs = {name: over(priced) for name, priced in self.priced.items()}
        return total | {"extra_cost_per_year": per_year, "costs": costs}


class Redispatch:
    """One scenario, dispatched under one table after another. `given` is its dispatch with no table.

    `schedule` is None if it has no dispatch of ours, and `why_not` then says why.
    """

    @quiet_pypsa()
    def __init__(self, dispatcher: Dispatcher, name: str, scenario: Scenario, given: OperatingPoints) -> None:
        self._dispatcher, self._name, self._given = dispatcher, name, given
        self.schedule: Schedule | None = None
        self.why_not = "the grid's file holds no generators' costs"
        with dispatcher.naming(name):
            hours = dispatcher.hours(scenario)
            self.depends_on = _dependence(dispatcher, hours, scenario)
            if dispatcher.network.meta.get("has_costs") is False:
                return
            try:
                self.schedule = dispatcher.schedule(hours, scenario)
            except InfeasibleDispatchError:
                self.why_not = "no dispatch keeps even to the ratings"
                return
        self._base = self.schedule.result()
        self._points = dispatcher.points_of(self._base)
        if any(len(self._base.network.c[kind].static) for kind in STORAGE_KINDS):
            self.depends_on.add("storage")

    @property
    def is_hourly(self) -> bool:
        """Whether it has a dispatch of ours in which each snapshot stands alone."""
        return self.schedule is not None and not isinstance(self.schedule, LinkedSchedule)

    @quiet_pypsa()
    def under(self, table: MarginTable) -> Priced:
        schedule, points = self.schedule, self._points if self.schedule else self._given
        every, broken = np.arange(len(points.snapshot)), _broken(table, points)
        if schedule is None:
            blamed = {str(points.snapshot[hour]): points.branch[own].tolist() for hour, own in broken.items()}
            return Priced(points.at(np.setdiff1d(every, list(broken))), blamed)
        if not broken:
            return Priced(points, {}, schedule.hours, self._base.cost, self._base.cost)
        limits = table.below_rating(points.rating_mw.max(axis=0))
        with self._dispatcher.naming(self._name):
            schedule.solve_all()
            failed = np.array(schedule.try_under(self._in_own_outages(limits), broken), dtype=int)
            result, kept = schedule.result(), np.setdiff1d(every, failed)
            points = self._dispatcher.points_of(result)
        if not len(failed):
            return Priced(points, {}, schedule.hours, self._base.cost, result.cost)
        base_cost, cost = (float(each.hourly_cost[kept].sum()) for each in (self._base, result))
        return Priced(points.at(kept), self._blamed(failed, limits), len(kept), base_cost, cost)

    def shadow_prices(self, limits: RowLimits, hours: Ints) -> list[ShadowPrices]:
        """Of these snapshots, each on its own."""
        assert self.schedule is not None
        limits = self._in_own_outages(limits)
        with self._dispatcher.naming(self._name):
            return [self.schedule.shadow_prices(hour, limits) for hour in hours]

    def notes(self, priced: Priced, table: MarginTable) -> Iterator[str]:
        name, given = self._name, self._given
        hours = [
            f"{snapshot} ({first_of(branches, 5)})" if branches else snapshot
            for snapshot, branches in priced.no_dispatch.items()
        ]
        if self.schedule is None:
            state = f"breaks them at {first_of(hours, 3)}" if hours else "keeps to them"
            yield f"In {name} the limits have no price: {self.why_not}. The given state {state}."
        elif hours:
            yield (
                f"In {name} no dispatch keeps to the limits in {len(hours):,} of its snapshots, and the "
                f"cost leaves those out: {first_of(hours, 3)}. The branches in brackets are to blame. "
                "More segments lower their margins."
            )
        if len(given.outages) < len(table.grid.outages):
            yield f"The price of {name} is for its own outages. The table covers those of all scenarios."
        if (given.rating_mw > table.grid.rating_mw).any():
            yield f"Some ratings in {name} are higher than the table's, which has each branch's least."

    def _in_own_outages(self, limits: RowLimits) -> RowLimits:
        return limits[np.isin(limits.rows.outage, [INTACT, *self._given.outages])]

    def _blamed(self, hours: Ints, limits: RowLimits) -> dict[str, list[str]]:
        """For each hour, the branches on which a higher limit would spare most load from being shed."""
        snapshots = self._given.snapshot[hours].tolist()
        blamed: dict[str, list[str]] = {snapshot: [] for snapshot in snapshots}
        explained = self.shadow_prices(limits, hours[:_HOURS_EXPLAINED])
        for snapshot, prices in zip(snapshots, explained, strict=False):
            if not prices.is_feasible:
                worst_first = prices.rows.branch[np.lexsort((prices.rows.key, -prices.per_mw.round(6)))]
                blamed[snapshot] = list(dict.fromkeys(self._given.branch[worst_first].tolist()))
        return blamed


def _broken(table: MarginTable, points: OperatingPoints) -> dict[int, list[int]]:
    """By snapshot, the branches whose flow is above a limit."""
    found: dict[int, set[int]] = {}
    for excess in table.excesses(points.flow_mw, points.participation, points.outages):
        for hour, branch in zip(excess.hour[excess.is_over], excess.rows.branch[excess.is_over], strict=True):
            found.setdefault(int(hour), set()).add(int(branch))
    return {hour: sorted(found[hour]) for hour in sorted(found)}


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
