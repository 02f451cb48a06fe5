"""Finding the rows within the attacker's reach, in all of a scenario's hours and outages at once.

A cheap bound, from one sensitivity for each branch, rules out nearly all. The rest are screened one by one.
"""

from collections.abc import Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint, threshold_mw
from chargeseg.algorithms.replay import check_lodf, check_probe, probe_load_mw
from chargeseg.algorithms.screening import TOLERANCE_MW, Screen
from chargeseg.config.attack import Attacker
from chargeseg.errors import InputError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.ptdf import Ptdf
from chargeseg.limits import MAX_BUDGET
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.limits import AdversaryLimits

_BLOCK = 128
_CELLS_AT_ONCE = 1_000_000
_INTACT = -1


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
    return _Reach(scenario, points, fleet, attacker, budget).screened_points()


class _Rows(NamedTuple):
    """Each is `branch` in the direction `sign`, at `hour`, with `factor` of the flow of `outage` on it."""

    hour: Ints
    outage: Ints
    branch: Ints
    sign: Ints
    factor: Floats
    margin_mw: Floats

    def only(self, chosen: np.ndarray | slice) -> "_Rows":
        columns: list[Any] = [column[chosen] for column in self]
        return _Rows(*columns)


class _Reach:
    def __init__(
        self, scenario: str, points: OperatingPoints, fleet: Fleet, attacker: Attacker, budget: int
    ) -> None:
        self._scenario, self._points, self._fleet, self._attacker = scenario, points, fleet, attacker
        self._grid = Ptdf(points.state(), fleet.buses)
        self._response = self._grid.in_island(points.participation)
        shed_share = points.shed_share[:, fleet.positions_in(points.limits.fleets), self._grid.buses]
        self._limits = AdversaryLimits(attacker, points.limits, fleet, shed_share, points.growth)
        strongest = self._limits.at()
        self._screen = Screen.of(strongest, fleet.sparse_mw, np.ones(len(fleet.operators), dtype=int), budget)
        self._offset, self._first_hour_reach_mw = self._survey()

    def screened_points(self) -> dict[str, ScreenedPoint]:
        found = [self._screened(rows) for rows in self._candidates()]
        rows = _Rows(*map(np.concatenate, zip(*(rows for rows, _ in found), strict=True)))
        # By name, so that the choice among equally bad attacks does not follow the file's row order.
        order = np.lexsort((-rows.sign, self._points.branch[rows.branch], rows.outage, rows.hour))
        rows, ptdf = rows.only(order), np.vstack([ptdf for _, ptdf in found])[order]
        of_point: dict[tuple[int, int], list[int]] = {(0, _INTACT): []}
        for row, point in enumerate(zip(rows.hour.tolist(), rows.outage.tolist(), strict=True)):
            of_point.setdefault(point, []).append(row)
        spans = {point: slice(own[0], own[-1] + 1) if own else slice(0) for point, own in of_point.items()}
        screened_points = [self._screened_point(*point, rows.only(s), ptdf[s]) for point, s in spans.items()]
        return {screened.label: screened for screened in screened_points}

    def _survey(self) -> tuple[Floats, dict[int, Floats]]:
        """`[hour, branch]`: the generators' part of each sensitivity. And, by sign, each branch's bound."""
        hours, branches = self._points.flow_mw.shape
        offset, reach_mw = np.zeros((hours, branches)), {1: np.zeros(branches), -1: np.zeros(branches)}
        probe_mw, predicted_mw = probe_load_mw(self._fleet), np.zeros((hours, branches))
        for start in range(0, branches, _BLOCK):
            block = np.arange(start, min(start + _BLOCK, branches))
            per_injection = self._grid.flow_per_injection(block)
            offset[:, block] = self._response @ per_injection.T
            at_chargers = per_injection[:, self._grid.buses]
            predicted_mw[:, block] = offset[:, block] * probe_mw.sum() - at_chargers @ probe_mw
            forward = offset[0, block, None] - at_chargers
            for sign in reach_mw:
                reach_mw[sign][block] = self._screen.rough_gain(sign * forward)
        check_probe(self._points, self._fleet, predicted_mw)
        return offset, reach_mw

    def _candidates(self) -> Iterator[_Rows]:
        hours = len(self._points.snapshot)
        for outages, factors in self._outage_blocks():
            step = max(_CELLS_AT_ONCE // max(factors.size, 1), 1)
            for start in range(0, hours, step):
                some_hours = np.arange(start, min(start + step, hours))
                for sign in (1, -1):
                    rows = self._not_ruled_out(some_hours, outages, factors, sign)
                    for first in range(0, max(len(rows.hour), 1), _BLOCK):
                        yield rows.only(slice(first, first + _BLOCK))

    def _outage_blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Outages, with `[outage, branch]`: the part of its flow that each moves to each branch."""
        yield np.array([_INTACT]), np.zeros((1, len(self._points.branch)))
        for start in range(0, len(self._points.outages), _BLOCK):
            outages = self._points.outages[start : start + _BLOCK]
            factors = self._grid.lodf(outages)
            check_lodf(self._points, outages, factors)
            yield outages, factors

    def _not_ruled_out(self, hours: Ints, outages: Ints, factors: Floats, sign: int) -> _Rows:
        """The arrays here are `[hour, outage, branch]`."""
        points = self._points
        # Between hours a row changes by a constant, which acts on the net load alone.
        drift_mw = self._screen.most_net_mw * np.abs(self._offset[hours] - self._offset[0])
        along_mw, against_mw = (self._first_hour_reach_mw[way] + drift_mw for way in (sign, -sign))
        of_outage_mw = np.where(factors > 0, along_mw[:, outages, None], against_mw[:, outages, None])
        reach_mw = along_mw[:, None] + np.abs(factors) * of_outage_mw
        before_mw = points.flow_mw[hours]
        flow_mw = before_mw[:, None] + factors * before_mw[:, outages, None]
        limit_mw = threshold_mw(points.rating_mw[hours, None], self._attacker.overload_factor)
        margin_mw = limit_mw - sign * flow_mw
        is_in_service = np.arange(len(points.branch)) != outages[:, None]
        hour, outage, branch = found = np.nonzero((reach_mw >= margin_mw - TOLERANCE_MW) & is_in_service)
        signs = np.full(len(hour), sign)
        return _Rows(hours[hour], outages[outage], branch, signs, factors[outage, branch], margin_mw[found])

    def _screened(self, rows: _Rows) -> tuple[_Rows, Floats]:
        forward = self._flow_per_load(rows.hour, rows.branch)
        if rows.factor.any():
            forward += rows.factor[:, None] * self._flow_per_load(rows.hour, rows.outage)
        ptdf = rows.sign[:, None] * forward
        within_reach = self._screen.gain(ptdf, rows.margin_mw)[0] >= rows.margin_mw - TOLERANCE_MW
        return rows.only(within_reach), ptdf[within_reach]

    def _flow_per_load(self, hours: Ints, branches: Ints) -> Floats:
        distinct, position = np.unique(branches, return_inverse=True)
        at_chargers = self._grid.flow_per_injection(distinct)[:, self._grid.buses]
        return self._offset[hours, branches, None] - at_chargers[position]

    def _screened_point(self, hour: int, outage: int, rows: _Rows, ptdf: Floats) -> ScreenedPoint:
        return ScreenedPoint(
            scenario=self._scenario,
            points=self._points,
            hour=hour,
            outage=None if outage == _INTACT else outage,
            fleet=self._fleet,
            flexibility=self._limits.at(hour),
            budget=self._screen.budget,
            attacker=self._attacker,
            branch=rows.branch,
            sign=rows.sign,
            ptdf=np.ascontiguousarray(ptdf),
            margin_mw=rows.margin_mw,
        )
