"""Assigning whole devices or sites to segments, so that each segment comes close to its shares."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.counts import is_divisible
from chargeseg.algorithms.screening import plan_screen
from chargeseg.algorithms.task import Task, UndecidedError
from chargeseg.algorithms.ties import CLOSE, falling_order
from chargeseg.algorithms.working_set import most_exposed
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.segmentation import Segmentation

CAP_TOLERANCE_MW = 1e-9
# Operators that are not hackable are not divided, and their one segment is not counted.
UNCOUNTED_SEGMENT = "0"
_WATCHED_ROWS = 40
_NO_UNIT = -1
_MOST_SIZES = 30


def bus_effects(task: Task, plan: Segmentation) -> Floats:
    """`[bus, effect]`: the part of its margin that a hacked MW takes from each most exposed branch.

    The last effect is plain capacity, which is what counts against the net limit.
    """
    effects, reach, screen = [], [], plan_screen(plan, task.budget)
    for screened in task.screened_points.values():
        margin_mw = np.maximum(screened.margin_mw, 1e-3)
        gain_mw, price = screen.under(screened.flexibility).gain(screened.ptdf, margin_mw / 2)
        effects.append(screened.flexibility.phi(screened.ptdf - price[:, None]) / margin_mw[:, None])
        reach.append(gain_mw / margin_mw)
    # Branches that are only just within reach, or just out of it, decide whether a plan holds.
    off_edge = np.abs(np.log(np.maximum(np.concatenate(reach), 1e-9)))
    watched = np.vstack(effects)[falling_order(-off_edge)[:_WATCHED_ROWS]]
    plain = max(watched.mean() if watched.size else 0, 1e-6)
    return np.vstack([watched, np.full(len(task.fleet.buses), plain)]).T


class Units:
    """The hackable capacity in parts that no plan may divide: devices, sites, or the D-ths of ccg_D.

    `sparse_mw[unit, column]` can fill several columns, since a site can hold several fleets.
    """

    def __init__(self, fleet: Fleet, operator: Ints, sparse_mw: sparse.csr_array) -> None:
        self.fleet, self.operator, self.sparse_mw = fleet, operator, sparse_mw
        self.power_mw = sparse_mw.sum(axis=1)
        self.per_operator = np.bincount(operator, minlength=len(fleet.operators))
        self._by_operator, self._ends = np.argsort(operator, kind="stable"), self.per_operator.cumsum()
        unit, column = sparse_mw.tocoo().coords
        self._main_column = column[np.lexsort((-sparse_mw.data, unit))[sparse_mw.indptr[:-1]]]

    @classmethod
    def at_buses(cls, fleet: Fleet, operator: Ints, bus: Ints, power_mw: Floats) -> Self:
        """Each with all of its power in one column."""
        shape = (len(bus), len(fleet.buses))
        return cls(fleet, operator, sparse.csr_array((power_mw, (np.arange(len(bus)), bus)), shape=shape))

    def of(self, operator: int) -> Ints:
        return self._by_operator[self._ends[operator] - self.per_operator[operator] : self._ends[operator]]

    def by_shares(self, operator: int, shares: Floats, effects: Floats) -> Ints:
        """The segment of each of one operator's units, given `shares[segment, bus]`.

        The unit with the largest effects goes first. Of the segments that still lack their share at its bus,
        it joins the one that is furthest behind in those effects.
        """
        own = self.of(operator)
        effect = self.sparse_mw[own] @ effects
        size = np.linalg.norm(effect, axis=1)
        order = falling_order(size)
        bus, power_mw, effect = self._main_column[own[order]], self.power_mw[own[order]], effect[order]
        short_mw = shares.T * np.bincount(bus, power_mw, len(effects))[:, None]
        barred, tie = np.where(short_mw > 0, 0, np.inf), CLOSE * size[order] * size.max()
        # `due[unit, segment]` is what a segment should hold by then, along that unit's effects.
        distinct = shares[:1] if (shares == shares[0]).all() else shares
        due = np.transpose([np.vecdot((row[bus, None] * effect).cumsum(axis=0), effect) for row in distinct])
        held, segment = np.zeros((len(shares), effects.shape[1])), np.zeros(len(own), dtype=int)
        for turn, (at, mw) in enumerate(zip(bus.tolist(), power_mw.tolist(), strict=True)):
            lead = held @ effect[turn] - due[turn] + barred[at]
            segment[order[turn]] = chosen = (lead <= lead[lead.argmin()] + tie[turn]).argmax()
            held[chosen] += effect[turn]
            short_mw[at, chosen] -= mw
            if short_mw[at, chosen] <= CLOSE * mw:
                barred[at, chosen] = np.inf
        return segment

    def following(self, plan: Segmentation, effects: Floats, cap_mw: float | None) -> Ints:
        """Each unit's segment, as `plan` divides the capacity."""
        segments = {}
        for operator in np.flatnonzero(plan.counts > 1).tolist():
            kinds = np.flatnonzero(plan.operator == operator)
            shares = plan.sparse_shares[np.repeat(kinds, plan.copies[kinds])].toarray()
            segments[operator] = self.by_shares(operator, shares, effects)
            if cap_mw is not None:
                segments[operator] = fit_under(cap_mw, self.power_mw[self.of(operator)], segments[operator])
        return self.joined(segments)

    def joined(self, segments_by_operator: Mapping[int, Ints]) -> Ints:
        """Each unit's segment, counted from 0 within its operator. Other operators stay undivided."""
        segment = np.zeros(len(self.operator), dtype=int)
        for operator, own in segments_by_operator.items():
            segment[self.of(operator)] = own
        return segment

    def segments_mw(self, segment: Ints, counts: Ints) -> sparse.csr_array:
        """`[segment, column]`, one operator after another."""
        places = ((counts.cumsum() - counts)[self.operator] + segment, np.arange(len(segment)))
        holds = sparse.csr_array((np.ones(len(segment)), places), shape=(counts.sum(), len(segment)))
        return holds @ self.sparse_mw

    def plan(self, segment: Ints, names: list[list[str]] | None = None) -> Segmentation:
        """The shares that an assignment of the units amounts to."""
        counts = np.ones_like(self.per_operator)
        np.maximum.at(counts, self.operator, segment + 1)
        operators, shares = np.repeat(np.arange(len(counts)), counts), self.segments_mw(segment, counts)
        held_by, held_at = shares.tocoo().coords
        shares.data /= self.fleet.sparse_mw[operators[held_by], held_at]
        flat = None if names is None else [n for own, k in zip(names, counts, strict=True) for n in own[:k]]
        return Segmentation.from_shares(self.fleet, operators, shares, flat)

    def finest(self, budget: int) -> sparse.csr_array:
        """`[segment, column]` of a plan with one segment for each unit, as far as an attack needs it.

        No attacker would choose a unit if `budget` larger ones lie in the same column.
        """
        is_single = np.diff(self.sparse_mw.indptr) == 1
        single = np.flatnonzero(is_single)
        order = single[np.lexsort((-self.power_mw[single], self._main_column[single]))]
        rank = np.arange(len(order)) - np.searchsorted(self._main_column[order], self._main_column[order])
        return self.sparse_mw[np.r_[order[rank < max(budget, 1)], np.flatnonzero(~is_single)]]


class EvenAssignment:
    """Assigns each operator's units evenly to any number of segments, and remembers the result."""

    def __init__(self, units: Units, effects: Floats) -> None:
        self._units, self._effects = units, effects
        self._known: dict[tuple[int, int], Ints] = {}

    def segments(self, counts: Ints) -> Ints:
        divided = {operator: count for operator, count in enumerate(counts.tolist()) if count > 1}
        for operator, count in divided.items() - self._known.keys():
            shares = np.full((count, len(self._effects)), 1 / count)
            self._known[operator, count] = self._units.by_shares(operator, shares, self._effects)
        return self._units.joined({operator: self._known[operator, k] for operator, k in divided.items()})

    def plan(self, counts: Ints) -> Segmentation:
        return self._units.plan(self.segments(counts))


def fit_under(cap_mw: float, power_mw: Floats, segment: Ints) -> Ints:
    """Each unit's segment after swaps between segments, until none is above the cap or no swap helps.

    A cap can leave less than a kW to spare. So it tries all pairs of swaps, which move far finer amounts than
    one swap can.
    """
    # A swap with the last unit, which is made up and has no power, is a move.
    power_mw, segment = np.append(power_mw, 0), np.append(segment, 0)
    while True:
        excess_mw = np.bincount(segment, power_mw) - cap_mw
        heavy, light = excess_mw.argmax(), excess_mw.argmin()
        if excess_mw[heavy] <= CAP_TOLERANCE_MW:
            return segment[:-1]
        # Each of the two swaps takes one unit and gives one, from its own half of the units.
        members = [np.flatnonzero(segment[:-1] == own) for own in (light, heavy)]
        options = [_one_of_each_size(power_mw, own[half::2]) for half in (0, 1) for own in members]
        taken_mw, given_mw, also_taken_mw, also_given_mw = np.ix_(*(power_mw[own] for own in options))
        moved_mw = (given_mw - taken_mw) + (also_given_mw - also_taken_mw)
        fits = (moved_mw > CAP_TOLERANCE_MW) & (moved_mw <= CAP_TOLERANCE_MW - excess_mw[light])
        if not fits.any():
            return segment[:-1]
        miss_mw = np.where(fits, np.abs(moved_mw - excess_mw[heavy]), np.inf)
        best = np.unravel_index(miss_mw.argmin(), fits.shape)
        segment[[own[at] for own, at in zip(options, best, strict=True)]] = [heavy, light, heavy, light]


def _one_of_each_size(power_mw: Floats, units: Ints) -> Ints:
    distinct = units[np.unique(power_mw[units], return_index=True)[1]]
    return np.append(_NO_UNIT, distinct[:: 1 + len(distinct) // _MOST_SIZES])


class Devices:
    """A table with `device, operator, bus, power_kw`, and perhaps `site` and `fleet`.

    The arrays here have one entry for each hackable device that has any power.
    """

    def __init__(self, task: Task, table: pd.DataFrame) -> None:
        self._task, self._table, fleet = task, table, task.fleet
        operator = pd.Index(fleet.operators).get_indexer(table["operator"])
        self._hackable = operator >= 0
        self._is_assigned = self._hackable & (table["power_kw"] > 0).to_numpy()
        self._rows = rows = _with_sites(table)[self._is_assigned]
        self.operator, self._column = operator[self._is_assigned], fleet.column_of(rows)
        self._power_mw = rows["power_kw"].to_numpy(float) / 1000
        if (self._column < 0).any() or not self._adds_up():
            raise InputError("The devices' power does not add up to the fleet's capacity.")
        # Numbered by name, so that no assignment depends on the order of the rows.
        self.site = rows.groupby(["operator", "site"]).ngroup().to_numpy()
        self._number = rows.groupby(["operator", self._column, "device"]).ngroup().to_numpy()
        self.sites = np.arange(self.site.max() + 1)
        self.notes: list[str] = []
        if task.settings.keep_sites_together is True:
            _check_sites(rows)
        if task.settings.keep_sites_together and rows["site"].equals(rows["device"]):
            self.notes.append(
                "defence.keep_sites_together has no effect: no device has a site or coordinates."
            )

    def _adds_up(self) -> bool:
        capacity_mw = self._task.fleet.sparse_mw
        held_mw = sparse.csr_array((self._power_mw, (self.operator, self._column)), shape=capacity_mw.shape)
        return bool((abs(held_mw - capacity_mw) > 1e-9 * capacity_mw).nnz == 0)

    def units(self, loose_sites: Ints, operators: Ints | None = None) -> tuple[Units, Ints]:
        """Each device of `loose_sites`, each other site, and each operator that must stay whole.

        They are for the fleet of `operators`, or of all. Also gives each device's unit, or -1 if it has none.
        """
        fleet = self._task.fleet if operators is None else self._task.fleet.only(operators)
        owner = self.operator if operators is None else pd.Index(operators).get_indexer(self.operator)
        key = np.where(np.isin(self.site, loose_sites), self._number, len(owner) + self.site)
        key = np.where(is_divisible(self._task)[self.operator], key, 2 * len(owner) + self.operator)
        own, unit = np.flatnonzero(owner >= 0), np.full(len(owner), _NO_UNIT)
        _, first, unit[own] = np.unique(key[own], return_index=True, return_inverse=True)
        places, shape = (unit[own], self._column[own]), (len(first), len(fleet.buses))
        return Units(fleet, owner[own[first]], sparse.csr_array((self._power_mw[own], places), shape)), unit

    def site_values(self, effects: Floats) -> Floats:
        """`[site, effect]`, from `effects[column, effect]` of one MW."""
        shape = (len(self.sites), len(effects))
        return sparse.csr_array((self._power_mw, (self.site, self._column)), shape=shape) @ effects

    def follow(self, plan: Segmentation, cap_mw: float | None = None) -> tuple[Segmentation, pd.DataFrame]:
        """Assign the devices as `plan` divides the capacity. Gives the resulting plan and devices.csv."""
        guide = most_exposed(self._task.with_step_limit(), plan)
        effects = bus_effects(guide, plan) if plan.added_segments else np.empty((len(plan.fleet.buses), 0))
        names: list[list[str]] = [[] for _ in plan.fleet.operators]
        for owner, own_names in zip(plan.operator.tolist(), plan.names, strict=True):
            names[owner] += own_names
        has_a_choice = self._task.settings.keep_sites_together == "prefer" and plan.added_segments
        can_be_safe = has_a_choice and _seems_safe(guide, plan)
        for loose_sites in self._ever_more_sites(plan, effects):
            units, unit = self.units(loose_sites)
            segment = units.following(plan, effects, cap_mw)
            result = units.plan(segment)
            size_mw = np.where(is_divisible(self._task)[result.operator], result.size_mw, 0)
            above = result.copies[size_mw > (cap_mw or np.inf) + CAP_TOLERANCE_MW].sum()
            if not above and (not can_be_safe or _seems_safe(guide, result)):
                break
        if above:
            self.notes.append(
                f"In whole devices, {above} of the {result.segments} segments stay above the cap "
                f"of {cap_mw:g} MW. The largest holds {size_mw.max():g} MW."
            )
        return self.assigned(segment[unit], names)

    def _ever_more_sites(self, plan: Segmentation, effects: Floats) -> Iterator[Ints]:
        """The sites that may be divided. Under `prefer` none at first, and then those with most effect."""
        together = self._task.settings.keep_sites_together
        if together:
            yield self.sites[:0]
        if together == "prefer":
            sites = np.unique(self.site[plan.counts[self.operator] > 1])
            sites = sites[falling_order(self.site_values(effects)[sites].max(axis=1, initial=0))]
            yield from (sites[: 4**power] for power in range(20) if 4**power < len(sites))
        if together is not True:
            yield self.sites

    def assigned(self, segment: Ints, names: list[list[str]]) -> tuple[Segmentation, pd.DataFrame]:
        """The plan and devices.csv, from each device's segment among its operator's `names`."""
        first = np.cumsum([0, *map(len, names)])[self.operator]
        flat = np.array([name for own in names for name in own], dtype=object)
        labels = np.where(self._hackable, "1", UNCOUNTED_SEGMENT).astype(object)
        labels[self._is_assigned] = flat[first + segment]
        table = self._table.assign(segment=labels)
        table = table.filter(["device", "operator", "segment", "bus", "power_kw", "fleet"])
        if self._task.settings.keep_sites_together:
            # A device with no power counts for no segment, but belongs with its site.
            of_site = table["segment"].where(self._is_assigned)
            of_site = of_site.groupby([table["operator"], _with_sites(self._table)["site"]]).transform(
                "first"
            )
            table["segment"] = table["segment"].where(self._is_assigned | of_site.isna(), of_site)
        units = Units.at_buses(self._task.fleet, self.operator, self._column, self._power_mw)
        return units.plan(segment, names), table

    def divided(self, segment: Ints) -> Ints:
        """The sites whose devices lie in several segments."""
        return np.flatnonzero(self._segments_at_sites(segment) > 1)

    def _segments_at_sites(self, segment: Ints) -> Ints:
        return np.diff(sparse.csr_array((np.ones(len(segment)), (self.site, segment))).indptr)

    def divided_in(self, table: pd.DataFrame) -> list[dict[str, Any]]:
        """The divided sites of a devices.csv whose rows are in the order of these devices."""
        segment = table["segment"][self._is_assigned].factorize()[0]
        return self.described(self.divided(segment), segments=self._segments_at_sites(segment))

    def described(self, sites: Ints, **more: Ints) -> list[dict[str, Any]]:
        """For summary.json, the largest first. `more` has further fields, for every site."""
        first = np.unique(self.site, return_index=True)[1]
        power_mw = np.bincount(self.site, self._power_mw).round(9)
        table = self._rows[["operator", "site"]].iloc[first].assign(capacity_mw=power_mw, **more).iloc[sites]
        ordered = table.sort_values("capacity_mw", ascending=False, kind="stable")
        return [{str(key): value for key, value in row.items()} for row in ordered.to_dict("records")]


def _seems_safe(task: Task, plan: Segmentation) -> bool:
    """A guide for the search, in some of the points. The verdict comes later."""
    try:
        return task.violating_attack(plan) is None
    except UndecidedError:
        return False


def _with_sites(table: pd.DataFrame) -> pd.DataFrame:
    return table if "site" in table else table.assign(site=table["device"])


def _check_sites(devices: pd.DataFrame) -> None:
    buses = devices.groupby(["operator", "site"])["bus"].nunique()
    if (buses > 1).any():
        operator, site = buses.idxmax()
        raise InputError(
            f"defence.keep_sites_together: site '{site}' of '{operator}' has devices at several buses. "
            "Give the part at each bus a site name of its own."
        )
