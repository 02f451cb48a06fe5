"""Assigning whole devices to segments, so that each segment comes close to its shares."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.screening import Screen, fitting_form
from chargeseg.algorithms.task import Task
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.segmentation import Segmentation

_WATCHED_ROWS = 40


def bus_effects(task: Task, plan: Segmentation) -> Floats:
    """`[bus, effect]`: the part of its margin that a hacked MW takes from each most exposed branch.

    The last effect is plain capacity, which is what counts against the net limit.
    """
    effects, reach, capacity_mw = [], [], fitting_form(plan.sparse_mw)
    for screened in task.screened_points.values():
        screen = Screen(screened.flexibility, capacity_mw, plan.copies, task.budget)
        margin_mw = np.maximum(screened.margin_mw, 1e-3)
        gain_mw, price = screen.gain(screened.ptdf, margin_mw / 2)
        effects.append(screened.flexibility.phi(screened.ptdf - price[:, None]) / margin_mw[:, None])
        reach.append(gain_mw / margin_mw)
    # Branches that are only just within reach, or just out of it, decide whether a plan holds.
    off_edge = np.abs(np.log(np.maximum(np.concatenate(reach), 1e-9)))
    watched = np.vstack(effects)[np.argsort(off_edge, kind="stable")[:_WATCHED_ROWS]]
    plain = max(watched.mean() if watched.size else 0, 1e-6)
    return np.vstack([watched, np.full(len(task.fleet.buses), plain)]).T


def deal(bus: Ints, power_mw: Floats, shares: Floats, effects: Floats) -> Ints:
    """The segment of each of one operator's pieces, given `shares[segment, bus]`.

    The weightiest piece goes first. Of the segments that are still short at its bus, it goes to
    the one that lags most in the effects which that piece has.
    """
    segment = np.zeros(len(bus), dtype=int)
    if len(shares) == 1:
        return segment
    shares_at = np.ascontiguousarray(shares.T)
    short_mw = shares_at * np.bincount(bus, power_mw, len(shares_at))[:, None]
    ahead = np.zeros((len(shares), effects.shape[1]))
    weight = power_mw * np.linalg.norm(effects, axis=1)[bus]
    for piece in np.argsort(-weight, kind="stable").tolist():
        at = bus[piece]
        effect = power_mw[piece] * effects[at]
        ahead -= shares_at[at][:, None] * effect
        is_short = short_mw[at] > 1e-9 * power_mw[piece]
        chosen = (
            np.where(is_short, ahead @ effect, np.inf).argmin() if is_short.any() else shares_at[at].argmax()
        )
        ahead[chosen] += effect
        short_mw[at, chosen] -= power_mw[piece]
        segment[piece] = chosen
    return segment


class Pieces:
    """The hackable capacity as indivisible pieces: devices, sites, or the units of ccg_D."""

    def __init__(self, fleet: Fleet, operator: Ints, bus: Ints, power_mw: Floats) -> None:
        self.fleet, self.operator, self.bus, self.power_mw = fleet, operator, bus, power_mw
        self.per_operator = np.bincount(operator, minlength=len(fleet.operators))
        self.of = np.split(np.argsort(operator, kind="stable"), self.per_operator.cumsum()[:-1])

    def only(self, operators: Ints) -> "Pieces":
        """These operators' pieces, one operator after another."""
        own = np.concatenate([self.of[operator] for operator in operators])
        owner = np.repeat(np.arange(len(operators)), self.per_operator[operators])
        return Pieces(self.fleet.only(operators), owner, self.bus[own], self.power_mw[own])

    def dealt(self, operator: int, shares: Floats, effects: Floats) -> Ints:
        own = self.of[operator]
        return deal(self.bus[own], self.power_mw[own], shares, effects)

    def joined(self, segments_by_operator: Mapping[int, Ints]) -> Ints:
        """Each piece's segment, counted from 0 within its operator. Other operators stay undivided."""
        segment = np.zeros(len(self.bus), dtype=int)
        for operator, own in segments_by_operator.items():
            segment[self.of[operator]] = own
        return segment

    def plan(self, segment: Ints, names: list[list[str]] | None = None) -> Segmentation:
        """The shares that an assignment of the pieces amounts to."""
        counts = np.ones_like(self.per_operator)
        np.maximum.at(counts, self.operator, segment + 1)
        operators = np.repeat(np.arange(len(counts)), counts)
        row = (counts.cumsum() - counts)[self.operator] + segment
        shape = (len(operators), len(self.fleet.buses))
        shares = sparse.csr_array((self.power_mw, (row, self.bus)), shape=shape)
        held_by, held_at = shares.tocoo().coords
        shares.data /= self.fleet.sparse_mw[operators[held_by], held_at]
        flat = None if names is None else [n for own, k in zip(names, counts, strict=True) for n in own[:k]]
        return Segmentation.from_shares(self.fleet, operators, shares, flat)

    def finest(self, budget: int) -> tuple[sparse.csr_array, Ints]:
        """Capacities and copies of one segment per piece, less the pieces that no attacker would choose."""
        order = np.lexsort((-self.power_mw, self.bus))
        rank = np.arange(len(order)) - np.searchsorted(self.bus[order], self.bus[order])
        largest = order[rank < max(budget, 1)]
        kinds, copies = np.unique(
            np.c_[self.bus[largest], self.power_mw[largest]], axis=0, return_counts=True
        )
        bus, power_mw = kinds[:, 0].astype(int), kinds[:, 1]
        shape = (len(kinds), len(self.fleet.buses))
        return sparse.csr_array((power_mw, (np.arange(len(kinds)), bus)), shape=shape), copies


class EvenDealer:
    """Deals each operator's pieces evenly into any number of segments, and remembers the result."""

    def __init__(self, pieces: Pieces, effects: Floats) -> None:
        self._pieces, self._effects = pieces, effects
        self._known: dict[tuple[int, int], Ints] = {}

    def by_operator(self, counts: Ints) -> dict[int, Ints]:
        """The segments of the pieces of each operator that is divided."""
        divided = {operator: count for operator, count in enumerate(counts.tolist()) if count > 1}
        for operator, count in divided.items() - self._known.keys():
            shares = np.full((count, len(self._effects)), 1 / count)
            self._known[operator, count] = self._pieces.dealt(operator, shares, self._effects)
        return {operator: self._known[operator, count] for operator, count in divided.items()}

    def plan(self, counts: Ints) -> Segmentation:
        return self._pieces.plan(self._pieces.joined(self.by_operator(counts)))


CAP_TOLERANCE_MW = 1e-9
_NO_PIECE = -1
_MOST_SIZES = 30


def fit_under(cap_mw: float, power_mw: Floats, segment: Ints) -> Ints:
    """Each piece's segment once none is above the cap, or once no exchange helps the fullest."""
    segment = segment.copy()
    while True:
        excess_mw = np.bincount(segment, power_mw) - cap_mw
        heavy, light = excess_mw.argmax(), excess_mw.argmin()
        if excess_mw[heavy] <= CAP_TOLERANCE_MW:
            return segment
        # Two exchanges together can move far finer amounts than one. Each draws on its own pieces.
        pieces = [np.flatnonzero(segment == own) for own in (heavy, light)]
        first, second = (_Exchanges(power_mw, *(own[half::2] for own in pieces)) for half in (0, 1))
        moved_mw = first.moved_mw[:, None] + second.moved_mw
        fits = (moved_mw > CAP_TOLERANCE_MW) & (moved_mw <= CAP_TOLERANCE_MW - excess_mw[light])
        if not fits.any():
            return segment
        miss_mw = np.where(fits, np.abs(moved_mw - excess_mw[heavy]), np.inf)
        for exchanges, chosen in zip(
            (first, second), np.unravel_index(miss_mw.argmin(), fits.shape), strict=True
        ):
            for piece, receiver in ((exchanges.given[chosen], light), (exchanges.taken[chosen], heavy)):
                if piece != _NO_PIECE:
                    segment[piece] = receiver


class _Exchanges:
    """Each way to give one piece or none, and to take one or none back."""

    def __init__(self, power_mw: Floats, to_give: Ints, to_take: Ints) -> None:
        given, taken = np.meshgrid(_one_of_each_size(power_mw, to_give), _one_of_each_size(power_mw, to_take))
        self.given, self.taken = given.ravel(), taken.ravel()
        or_nothing_mw = np.append(power_mw, 0)
        self.moved_mw = or_nothing_mw[self.given] - or_nothing_mw[self.taken]


def _one_of_each_size(power_mw: Floats, pieces: Ints) -> Ints:
    distinct = pieces[np.unique(power_mw[pieces], return_index=True)[1]]
    return np.append(_NO_PIECE, distinct[:: 1 + len(distinct) // _MOST_SIZES])


# Operators that are not hackable are not divided, and their one segment is not counted.
UNCOUNTED_SEGMENT = "0"


class Devices:
    """A table with `device, operator, bus, power_kw`, and `site` if sites are to be kept together."""

    def __init__(self, task: Task, table: pd.DataFrame) -> None:
        self._task, self._table, fleet = task, table, task.fleet
        operator = pd.Index(fleet.operators).get_indexer(table["operator"])
        self._hackable = operator >= 0
        self._dealt = self._hackable & (table["power_kw"] > 0).to_numpy()
        rows = table[self._dealt].assign(
            operator=operator[self._dealt], bus=fleet.column_of(table[self._dealt])
        )
        self.notes: list[str] = []
        if task.settings.keep_sites_together:
            _check_sites(table[self._dealt])
            if table["site"].equals(table["device"]):
                self.notes.append(
                    "defence.keep_sites_together has no effect: no device has a site or coordinates."
                )
        grouped = rows.groupby(["operator", "bus", "site" if task.settings.keep_sites_together else "device"])
        self._piece = grouped.ngroup().to_numpy()
        power_kw = grouped["power_kw"].sum()
        owner, bus = (power_kw.index.get_level_values(level).to_numpy() for level in (0, 1))
        self.pieces = Pieces(fleet, owner, bus, power_kw.to_numpy() / 1000)
        if (bus < 0).any() or not _adds_up(self.pieces):
            raise InputError("The devices' power does not add up to the fleet's capacity.")

    def follow(self, plan: Segmentation, cap_mw: float | None = None) -> tuple[Segmentation, pd.DataFrame]:
        """Deal the devices out as `plan` divides the capacity. Gives the resulting plan and devices.csv."""
        divided = np.flatnonzero(plan.counts > 1).tolist()
        effects = bus_effects(self._task, plan) if divided else np.empty(0)
        segments = {}
        for operator in divided:
            kinds = np.flatnonzero(plan.operator == operator)
            shares = plan.sparse_shares[np.repeat(kinds, plan.copies[kinds])].toarray()
            segments[operator] = self.pieces.dealt(operator, shares, effects)
            if cap_mw is not None:
                power_mw = self.pieces.power_mw[self.pieces.of[operator]]
                segments[operator] = fit_under(cap_mw, power_mw, segments[operator])
        names: list[list[str]] = [[] for _ in plan.fleet.operators]
        for owner, own_names in zip(plan.operator.tolist(), plan.names, strict=True):
            names[owner] += own_names
        dealt, table = self.assigned(self.pieces.joined(segments), names)
        if cap_mw is not None and (above := dealt.copies[dealt.size_mw > cap_mw + CAP_TOLERANCE_MW].sum()):
            self.notes.append(
                f"In whole devices, {above} of the {dealt.segments} segments stay above the cap "
                f"of {cap_mw:g} MW. The largest holds {dealt.size_mw.max():g} MW."
            )
        return dealt, table

    def assigned(self, segment: Ints, names: list[list[str]]) -> tuple[Segmentation, pd.DataFrame]:
        first = np.cumsum([0, *map(len, names)])[self.pieces.operator]
        flat = np.array([name for own in names for name in own], dtype=object)
        labels = np.where(self._hackable, "1", UNCOUNTED_SEGMENT).astype(object)
        labels[self._dealt] = flat[first + segment][self._piece]
        table = self._table.assign(segment=labels)
        table = table.filter(["device", "operator", "segment", "bus", "power_kw", "fleet"])
        return self.pieces.plan(segment, names), table


def _adds_up(pieces: Pieces) -> bool:
    capacity_mw = pieces.fleet.sparse_mw
    held_mw = sparse.csr_array((pieces.power_mw, (pieces.operator, pieces.bus)), shape=capacity_mw.shape)
    return bool((abs(held_mw - capacity_mw) > 1e-9 * capacity_mw).nnz == 0)


def _check_sites(devices: pd.DataFrame) -> None:
    buses = devices.groupby(["operator", "site"])["bus"].nunique()
    if (buses > 1).any():
        operator, site = buses.idxmax()
        raise InputError(
            f"defence.keep_sites_together: site '{site}' of '{operator}' has devices at several buses. "
            "Give the part at each bus a site name of its own."
        )
