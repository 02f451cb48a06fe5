"""Finding the rows within the attacker's reach, in all of a scenario's hours and contingencies.

A quick bound, from one row of the PTDF for each branch, rules out nearly all. The rest are screened one by
one, under their own hour's limits.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.replay import check_lodf, check_probe, probe_load_mw
from chargeseg.algorithms.screening import Screen
from chargeseg.config.attack import Attacker
from chargeseg.errors import InputError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model.changes import Constraints
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.limits import FOUND_TOLERANCE_MW, TOLERANCE_MW, AdversaryLimits, margin_mw
from chargeseg.model.segmentation import Segmentation
from chargeseg.sizes import MAX_BUDGET

_BLOCK = 128
_CELLS_AT_ONCE = 1_000_000
_MOST_UNSCREENED_CELLS = 50_000_000
_INTACT = -1
# If the whole fleet cannot use this share of any branch's margin, its units are probably wrong.
VANISHING = 0.01


def screen_state(
    state: GridState, fleet: Fleet, attacker: Attacker, coincidence: float, budget: int
) -> ScreenedPoint:
    """For one operating point that belongs to no scenario."""
    points = OperatingPoints.of([state], ["now"], coincidence)
    return screen_points("", points, fleet, attacker, budget)[""]


def screen_points(
    scenario: str, points: OperatingPoints, fleet: Fleet, attacker: Attacker, budget: int
) -> dict[str, ScreenedPoint]:
    """By label: the scenario's first operating point, and every other that has a row within reach."""
    if not isinstance(budget, Integral) or not 0 <= budget <= MAX_BUDGET:
        raise InputError(f"The budget is {budget!r}, and must be a whole number from 0 to {MAX_BUDGET}.")
    # Operating points go by name, so one with a repeated name would never be attacked.
    for names in (points.snapshot, points.branch[points.outages]):
        distinct, times = np.unique(names, return_counts=True)
        if (times > 1).any():
            raise InputError(f"Scenario {scenario} has '{distinct[times.argmax()]}' more than once.")
    edit, count = Constraints.load(None), len(points.snapshot) * (1 + len(points.outages))
    if edit and count * len(points.branch) * len(fleet.buses) > _MOST_UNSCREENED_CELLS:
        raise InputError(
            f"With {edit.origin} nothing can be screened out, and scenario {scenario} has too many operating "
            f"points for that: {count:,}. Take fewer snapshots or outages, or use attack.constraints."
        )
    return _Reach(points, Segmentation.even(fleet), attacker, budget).screened_points(scenario, edit)


def nearest_branch(screened: ScreenedPoint, plan: Segmentation) -> tuple[dict[str, Any] | None, str | None]:
    """For a plan that allows no overload: the branch that comes closest, in all of this point's scenario.

    The second value says why "safe" would mean nothing, if no plan or budget could have been unsafe.
    """
    points, attacker, fleet = screened.points, screened.attacker, screened.fleet
    if np.isinf(points.rating_mw).all():
        return None, "no_rated_branch"
    if screened.is_edited:
        return None, None
    nearest = _Reach(points, plan, attacker, screened.budget).nearest()
    if nearest is None or nearest["margin_used"] >= VANISHING:
        return nearest, None
    as_one = Fleet(["all"], fleet.buses, fleet.sparse_mw.sum(axis=0)[None], fleet.fleets)
    unlimited = attacker.model_copy(update={"net_limit_mw": "none"})
    most = (_Reach(points, Segmentation.even(as_one), unlimited, 1).nearest() or nearest)["margin_used"]
    return nearest, "no_hackable_power" if most < 1e-12 else "vanishing_fleet" if most < VANISHING else None


class _Rows(NamedTuple):
    """Each is `branch` in the direction `sign`, at `hour`, with `lodf` times the flow of `outage` on it.

    `reach_mw` is the quick bound on what an attack adds.
    """

    hour: Ints
    outage: Ints
    branch: Ints
    sign: Ints
    lodf: Floats
    margin_mw: Floats
    reach_mw: Floats

    @classmethod
    def joined(cls, parts: Iterable["_Rows"]) -> "_Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def only(self, chosen: np.ndarray | slice | np.integer) -> "_Rows":
        columns: list[Any] = [column[chosen] for column in self]
        return _Rows(*columns)

    def in_blocks(self) -> Iterator["_Rows"]:
        """Each lies within one hour."""
        for hour in np.unique(self.hour):
            own = np.flatnonzero(self.hour == hour)
            yield from (self.only(own[first : first + _BLOCK]) for first in range(0, len(own), _BLOCK))


class _Reach:
    def __init__(self, points: OperatingPoints, plan: Segmentation, attacker: Attacker, budget: int) -> None:
        self._points, self._fleet, self._attacker = points, plan.fleet, attacker
        self._grid = Ptdf(points.state(), plan.fleet.buses)
        self._participation = self._grid.in_island(points.participation)
        shed_share = points.shed_share[:, plan.fleet.positions_in(points.limits.fleets), self._grid.buses]
        self._limits = AdversaryLimits(attacker, points.limits, plan.fleet, shed_share, points.growth)
        self._screen = Screen.of(self._limits.at(), plan.sparse_mw, plan.copies, budget).undominated()[0]
        self._threshold_mw = points.threshold_mw(attacker.overload_factor)
        self._ptdf_rows: dict[int, Floats] = {}
        self._offset, self._first_hour_reach_mw = self._survey()

    def screened_points(self, scenario: str, edit: Constraints | None) -> dict[str, ScreenedPoint]:
        """An edited adversary may reach any row that has a rating."""
        found: dict[tuple[int, int], list[_Rows]] = {}
        for candidates in self._candidates(lambda: 0 if edit else 1):
            found.setdefault((0, _INTACT), [candidates.only(slice(0))])
            for rows in candidates.in_blocks():
                if not edit:
                    rows = rows.only(self._screen_of(rows).within_reach(self._ptdf(rows), rows.margin_mw))
                for outage in np.unique(rows.outage).tolist():
                    found.setdefault((int(rows.hour[0]), outage), []).append(rows.only(rows.outage == outage))
        points = [self._screened_point(scenario, *key, _Rows.joined(found[key])) for key in sorted(found)]
        return {screened.label: replace(screened, constraints=edit) for screened in points}

    def nearest(self) -> dict[str, Any] | None:
        """The field `nearest` of a result. Rows that are unrated or already overloaded take no part."""
        most, best = 0.0, None
        for rows in self._candidates(lambda: most):  # noqa: B023
            rows = rows.only(rows.margin_mw > FOUND_TOLERANCE_MW)
            rows = rows.only(
                np.lexsort((rows.margin_mw.round(9), -(rows.reach_mw / rows.margin_mw).round(9)))
            )
            while len(rows.hour):
                for block in rows.only(slice(_BLOCK)).in_blocks():
                    gain_mw = self._screen_of(block).gain(self._ptdf(block), most * block.margin_mw)[0]
                    used = (gain_mw / block.margin_mw).round(9)
                    if best is None or used.max() > most:
                        most, best = float(used.max()), block.only(used.argmax())
                rows = rows.only(slice(_BLOCK, None))
                rows = rows.only(rows.reach_mw > most * rows.margin_mw)
        if best is None:
            return None
        # The bound may be above the margin where a closer look has shown that no attack is.
        points, share = self._points, min(most, 1.0)
        free = float(best.margin_mw / self._threshold_mw[best.hour, best.branch])
        return {
            "branch": str(points.branch[best.branch]),
            "snapshot": str(points.snapshot[best.hour]),
            "outage": None if best.outage == _INTACT else str(points.branch[best.outage]),
            "loading_before": round(abs(1 - free), 9),
            "loading": round(max(1 - free * (1 - share), abs(1 - free)), 9),
            "margin_used": share,
        }

    def _survey(self) -> tuple[Floats, dict[int, Floats]]:
        """`[hour, branch]`: the flow per MW of generators' response. And, by direction, the quick bound."""
        hours, branches = self._points.flow_mw.shape
        offset, reach_mw = np.zeros((hours, branches)), {1: np.zeros(branches), -1: np.zeros(branches)}
        probe_mw, predicted_mw = probe_load_mw(self._fleet), np.zeros((hours, branches))
        for start in range(0, branches, _BLOCK):
            block = np.arange(start, min(start + _BLOCK, branches))
            per_injection = self._grid.flow_per_injection(block)
            offset[:, block] = self._participation @ per_injection.T
            at_chargers = per_injection[:, self._grid.buses]
            predicted_mw[:, block] = offset[:, block] * probe_mw.sum() - at_chargers @ probe_mw
            forward = offset[0, block, None] - at_chargers
            for sign in reach_mw:
                reach_mw[sign][block] = self._screen.rough_gain(sign * forward)
        check_probe(self._points, self._fleet, predicted_mw)
        return offset, reach_mw

    def _candidates(self, least_share: Callable[[], float]) -> Iterator[_Rows]:
        """The rows for which the quick bound takes at least that share of the margin."""
        hours = len(self._points.snapshot)
        for outages, lodf in self._contingency_blocks():
            step = max(_CELLS_AT_ONCE // max(lodf.size, 1), 1)
            for start in range(0, hours, step):
                some = np.arange(start, min(start + step, hours))
                yield _Rows.joined(
                    self._not_ruled_out(some, outages, lodf, sign, least_share()) for sign in (1, -1)
                )

    def _contingency_blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Outages, with their LODF `[outage, branch]`."""
        yield np.array([_INTACT]), np.zeros((1, len(self._points.branch)))
        for start in range(0, len(self._points.outages), _BLOCK):
            outages = self._points.outages[start : start + _BLOCK]
            lodf = self._grid.lodf(outages)
            check_lodf(self._points, outages, lodf)
            yield outages, lodf

    def _not_ruled_out(self, hours: Ints, outages: Ints, lodf: Floats, sign: int, share: float) -> _Rows:
        """The arrays here are `[hour, outage, branch]`."""
        # Between hours only the generators' response changes. It shifts a whole row of the PTDF by one
        # constant, so it moves the flow by at most that constant times the net change of load.
        drift_mw = self._screen.most_net_mw * np.abs(self._offset[hours] - self._offset[0])
        along_mw, against_mw = (self._first_hour_reach_mw[way] + drift_mw for way in (sign, -sign))
        of_outage_mw = np.where(lodf > 0, along_mw[:, outages, None], against_mw[:, outages, None])
        reach_mw = along_mw[:, None] + np.abs(lodf) * of_outage_mw
        before_mw = self._points.flow_mw[hours]
        flow_mw = before_mw[:, None] + lodf * before_mw[:, outages, None]
        margins_mw = margin_mw(self._threshold_mw[hours, None], flow_mw, sign)
        is_in_service = np.arange(lodf.shape[1]) != outages[:, None]
        with np.errstate(invalid="ignore"):  # 0 times the margin of an unrated branch
            is_near = reach_mw >= share * margins_mw - TOLERANCE_MW
        hour, outage, branch = found = np.nonzero(is_near & is_in_service)
        places = (hours[hour], outages[outage], branch, np.full(len(hour), sign))
        return _Rows(*places, lodf[outage, branch], margins_mw[found], reach_mw[found])

    def _screen_of(self, block: _Rows) -> Screen:
        return replace(self._screen, flexibility=self._limits.at(int(block.hour[0])))

    def _ptdf(self, rows: _Rows) -> Floats:
        forward = self._flow_per_load(rows.hour, rows.branch)
        if rows.lodf.any():
            forward += rows.lodf[:, None] * self._flow_per_load(rows.hour, rows.outage)
        return rows.sign[:, None] * forward

    def _flow_per_load(self, hours: Ints, branches: Ints) -> Floats:
        if new := sorted(set(branches.tolist()) - self._ptdf_rows.keys()):
            at_chargers = self._grid.flow_per_injection(np.array(new))[:, self._grid.buses]
            self._ptdf_rows.update(zip(new, at_chargers, strict=True))
        known = np.array([self._ptdf_rows[branch] for branch in branches.tolist()])
        return self._offset[hours, branches, None] - known.reshape(len(branches), len(self._grid.buses))

    def _screened_point(self, scenario: str, hour: int, outage: int, rows: _Rows) -> ScreenedPoint:
        # By name, so that the choice among equally bad attacks does not follow the file's row order.
        rows = rows.only(np.lexsort((-rows.sign, self._points.branch[rows.branch])))
        return ScreenedPoint(
            scenario=scenario,
            points=self._points,
            hour=hour,
            outage=None if outage == _INTACT else outage,
            fleet=self._fleet,
            flexibility=self._limits.at(hour),
            limits=self._limits,
            budget=self._screen.budget,
            attacker=self._attacker,
            branch=rows.branch,
            sign=rows.sign,
            ptdf=self._ptdf(rows),
            margin_mw=rows.margin_mw,
        )
