"""Finding the rows within the attacker's reach, in all of a scenario's hours and contingencies.

A quick bound, from one row of the PTDF for each branch, rules out nearly all. The rest are screened one by
one, under their own hour's limits.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np

from chargeseg.algorithms.problem import ScreenedPoint
from chargeseg.algorithms.replay import check_lodf, check_probe, probe_load_mw
from chargeseg.algorithms.screening import plan_screen
from chargeseg.config.attack import Attacker
from chargeseg.errors import InputError
from chargeseg.grid.points import INTACT, GridState, OperatingPoints, Rows
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model.changes import Constraints
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.limits import FOUND_TOLERANCE_MW, TOLERANCE_MW, AdversaryLimits, margin_mw
from chargeseg.model.segmentation import Segmentation
from chargeseg.sizes import MAX_BUDGET

_BLOCK = 128
# The search for the branch that comes nearest to an overload bounds this many rows at a time.
_LIKELIEST = 16
_MOST_UNSCREENED_CELLS = 50_000_000
_SIGNS = np.array([1, -1])
# If the whole fleet cannot use this share of any branch's margin, its units are probably wrong.
VANISHING = 0.01
# A study's scenarios share this plan, and so its screen.
_undivided = lru_cache(maxsize=2)(Segmentation.even)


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
    return _Reach(points, _undivided(fleet), attacker, budget).screened_points(scenario, edit)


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


class _Reach:
    """The attacker on `plan`, in all operating points of a scenario."""

    def __init__(self, points: OperatingPoints, plan: Segmentation, attacker: Attacker, budget: int) -> None:
        self._points, self._fleet, self._attacker = points, plan.fleet, attacker
        self._grid = Ptdf(points.state(), plan.fleet.buses)
        shed_share = points.shed_share[:, plan.fleet.positions_in(points.limits.fleets), self._grid.buses]
        self._limits = AdversaryLimits(attacker, points.limits, plan.fleet, shed_share, points.growth)
        self._screen = plan_screen(plan, budget).under(self._limits.at())
        self._threshold_mw = points.threshold_mw(attacker.overload_factor)
        self._ptdf_rows: dict[int, Floats] = {}
        self._response, self._first_hour_reach_mw = self._survey()

    def screened_points(self, scenario: str, edit: Constraints | None) -> dict[str, ScreenedPoint]:
        """An edited adversary may reach any row that has a rating."""
        found = {(0, INTACT): (Rows.none(), np.zeros(0))}
        for hour, rows, margins_mw, _ in self._candidates(lambda: 0 if edit else 1):
            screen, is_kept = self._screen.under(self._limits.at(hour)), np.ones(len(rows), dtype=bool)
            for block in () if edit else _blocks(len(rows)):
                is_kept[block] = screen.within_reach(
                    self._flow_per_load(hour, rows[block]), margins_mw[block]
                )
            for outage in np.unique(rows.outage[is_kept]).tolist():
                own = is_kept & (rows.outage == outage)
                found[hour, outage] = rows[own], margins_mw[own]
        points = (self._screened_point(scenario, *key, *found[key]) for key in sorted(found))
        return {screened.label: replace(screened, constraints=edit) for screened in points}

    def nearest(self) -> dict[str, Any] | None:
        """The field `nearest` of a result. Rows that are unrated or already overloaded take no part."""
        most, best = 0.0, None
        for hour, rows, margins_mw, reach_mw in self._candidates(lambda: most):  # noqa: B023
            screen = self._screen.under(self._limits.at(hour))
            left = np.flatnonzero(margins_mw > FOUND_TOLERANCE_MW)
            left = left[
                np.lexsort((margins_mw[left].round(9), -(reach_mw[left] / margins_mw[left]).round(9)))
            ]
            while len(left):
                some, left = left[:_LIKELIEST], left[_LIKELIEST:]
                gain_mw = screen.gain(self._flow_per_load(hour, rows[some]), most * margins_mw[some])[0]
                used = (gain_mw / margins_mw[some]).round(9)
                if best is None or used.max() > most:
                    row = some[used.argmax()]
                    most, best = (
                        float(used.max()),
                        (hour, rows.branch[row], rows.outage[row], margins_mw[row]),
                    )
                left = left[reach_mw[left] > most * margins_mw[left]]
        if best is None:
            return None
        hour, branch, outage, free_mw = best
        # The bound may be above the margin where a closer look has shown that no attack is.
        points, share, free = self._points, min(most, 1.0), float(free_mw / self._threshold_mw[hour, branch])
        return {
            "branch": str(points.branch[branch]),
            "snapshot": str(points.snapshot[hour]),
            "outage": None if outage == INTACT else str(points.branch[outage]),
            "loading_before": round(abs(1 - free), 9),
            "loading": round(max(1 - free * (1 - share), abs(1 - free)), 9),
            "margin_used": share,
        }

    def _survey(self) -> tuple[Floats, Floats]:
        """The flow per MW of the generators' response, and a bound on the flow that an attack can add.

        The first is by `[hour, branch]`. The second is by `[direction, branch]`, and is for the first hour.
        """
        participation, probe_mw = self._grid.in_island(self._points.participation), probe_load_mw(self._fleet)
        response, predicted_mw = np.zeros((2, *self._points.flow_mw.shape))
        reach_mw = np.zeros((2, len(self._points.branch)))
        for block in _blocks(len(self._points.branch)):
            per_injection = self._grid.flow_per_injection(block)
            response[:, block] = participation @ per_injection.T
            at_chargers = per_injection[:, self._grid.buses]
            predicted_mw[:, block] = response[:, block] * probe_mw.sum() - at_chargers @ probe_mw
            forward = response[0, block, None] - at_chargers
            reach_mw[:, block] = [self._quick_bound_mw(sign, block, forward) for sign in _SIGNS]
        check_probe(self._points, self._fleet, predicted_mw)
        return response, reach_mw

    def _quick_bound_mw(self, sign: int, branches: Ints, forward: Floats) -> Floats:
        """Most rows have so much margin that a bound for all segments together will do, and it is quicker."""
        screen, points = self._screen, self._points
        bound_mw = screen.flexibility.phi(sign * forward) @ screen.hacked_mw(screen.copies)
        least_mw = margin_mw(self._threshold_mw[:, branches], points.flow_mw[:, branches], sign).min(axis=0)
        is_near = (2 * bound_mw > least_mw) | (len(points.outages) > 0)
        bound_mw[is_near] = screen.rough_gain(sign * forward[is_near])
        return bound_mw

    def _candidates(self, least_share: Callable[[], float]) -> Iterator[tuple[int, Rows, Floats, Floats]]:
        """By hour: the rows whose quick bound takes that share of the margin, their margins and bounds."""
        points, most_net_mw = self._points, self._screen.most_net_mw
        for outages, lodf in self._contingency_blocks():
            is_in_service = np.arange(len(points.branch)) != outages[:, None]
            for hour, flow_mw in enumerate(points.flow_mw):
                # Between hours only the generators' response changes. It shifts a whole row of the PTDF by
                # one constant, so it moves the flow by at most that constant times the net change of load.
                drift_mw = most_net_mw * np.abs(self._response[hour] - self._response[0])
                along_mw = self._first_hour_reach_mw + drift_mw
                # From here on the arrays are `[direction, outage, branch]`.
                of_outage_mw = np.where(lodf > 0, along_mw[:, outages, None], along_mw[::-1, outages, None])
                reach_mw = along_mw[:, None] + np.abs(lodf) * of_outage_mw
                after_mw = flow_mw + lodf * flow_mw[outages, None]
                margins_mw = margin_mw(self._threshold_mw[hour], after_mw, _SIGNS[:, None, None])
                with np.errstate(invalid="ignore"):  # 0 times the margin of an unrated branch
                    is_near = is_in_service & (reach_mw >= least_share() * margins_mw - TOLERANCE_MW)
                direction, outage, branch = near = np.nonzero(is_near)
                if len(branch):
                    rows = Rows(branch, _SIGNS[direction], outages[outage], lodf[outage, branch])
                    yield hour, rows, margins_mw[near], reach_mw[near]

    def _contingency_blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Outages, with their LODF `[outage, branch]`."""
        yield np.array([INTACT]), np.zeros((1, len(self._points.branch)))
        for block in _blocks(len(self._points.outages)):
            outages = self._points.outages[block]
            lodf = self._grid.lodf(outages)
            check_lodf(self._points, outages, lodf)
            yield outages, lodf

    def _flow_per_load(self, hour: int, rows: Rows) -> Floats:
        """`[row, column]`"""
        forward = self._on_intact_grid(hour, rows.branch)
        if rows.lodf.any():
            forward += rows.lodf[:, None] * self._on_intact_grid(hour, rows.outage)
        return rows.sign[:, None] * forward

    def _on_intact_grid(self, hour: int, branches: Ints) -> Floats:
        if new := sorted(set(branches.tolist()) - self._ptdf_rows.keys()):
            at_chargers = self._grid.flow_per_injection(np.array(new))[:, self._grid.buses]
            self._ptdf_rows.update(zip(new, at_chargers, strict=True))
        known = np.array([self._ptdf_rows[branch] for branch in branches.tolist()])
        return self._response[hour, branches, None] - known.reshape(len(branches), len(self._grid.buses))

    def _screened_point(
        self, scenario: str, hour: int, outage: int, rows: Rows, margins_mw: Floats
    ) -> ScreenedPoint:
        # By name, so that the choice among equally bad attacks does not follow the file's row order.
        order = np.lexsort((-rows.sign, self._points.branch[rows.branch]))
        return ScreenedPoint(
            scenario=scenario,
            points=self._points,
            hour=hour,
            outage=None if outage == INTACT else outage,
            fleet=self._fleet,
            flexibility=self._limits.at(hour),
            limits=self._limits,
            budget=self._screen.budget,
            attacker=self._attacker,
            branch=rows.branch[order],
            sign=rows.sign[order],
            ptdf=self._flow_per_load(hour, rows[order]),
            margin_mw=margins_mw[order],
        )


def _blocks(count: int) -> list[Ints]:
    """The positions up to `count`, a few at a time, which keeps the arrays small."""
    return [np.arange(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK)]
