"""For each row that an attack could overload, a ceiling on its flow that leaves room for the worst one.

What an attack adds depends a little on the dispatch, through the generators' response and the load that is
shed. So ceilings and dispatch are found in turns, until the dispatch stands.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chargeseg.attack.exposure import Problem, threshold_mw
from chargeseg.attack.fleet import Floats
from chargeseg.attack.reach import expose_points
from chargeseg.attack.screening import Screen
from chargeseg.attack.segmentation import Segmentation
from chargeseg.config.attack import Attacker
from chargeseg.defence.reserve.gain import tightened_gain_mw
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.dispatch.rows import Ceilings, Row

logger = logging.getLogger(__name__)

MAX_ROUNDS = 40
# After these, ceilings only fall and the clearance doubles each round, so that the turns end.
_FREE_ROUNDS = 10
_MOST_DOUBLINGS = 6
# Kept between the worst attack and the threshold, so that a solver's tolerance cannot blur the verdict.
_CLEARANCE_MW, _CLEARANCE_SHARE, _LEAST_CLEARANCE_MW = 0.02, 2e-4, 1e-4
_AT_CEILING_MW = 1e-5
# A row at its ceiling is looked at again even if attacks on it have become weaker by this share.
_LOOK_AHEAD = 0.25
_HOURLY = (
    "snapshot",
    "injection_mw",
    "response_share",
    "shift_rad",
    "flow_mw",
    "rating_mw",
    "charging_shed_share",
)


@dataclass(frozen=True)
class Binding:
    flow_mw: float
    attack_mw: float


class Reserve:
    """`points` is the latest dispatch, and `binding[hour]` are the rows that it holds at their ceilings."""

    def __init__(self, points: OperatingPoints, plan: Segmentation, attacker: Attacker, budget: int) -> None:
        self.points, self._plan, self._attacker, self._budget = points, plan, attacker, budget
        self.binding: dict[int, dict[Row, Binding]] = {}
        self.rounds = 0
        self._ceilings: dict[int, dict[Row, float]] = {}

    def hold(self, redispatch: Callable[[Ceilings], OperatingPoints]) -> bool:
        """Whether the dispatch came to stand. `redispatch` dispatches anew the hours that it is given."""
        hours = list(range(len(self.points.snapshot)))
        while hours := self._review(hours):
            if self.rounds == MAX_ROUNDS:
                return False
            self.rounds += 1
            logger.info(
                "Round %d: dispatching %d snapshots anew.", self.rounds, len(hours), extra={"progress": True}
            )
            self.points = redispatch({hour: self._ceilings[hour] for hour in hours})
        return True

    def branches(self) -> list[dict[str, Any]]:
        """Each branch that binds, where its reserve is largest. The largest comes first."""
        points, largest = self.points, {}
        found = [
            (float(points.rating_mw[hour, row.branch] - binding.flow_mw), hour, row, binding)
            for hour, rows in sorted(self.binding.items())
            for row, binding in rows.items()
        ]
        for reserve_mw, hour, row, binding in sorted(found, key=lambda each: -each[0]):
            if row.branch not in largest:
                largest[row.branch] = {
                    "branch": str(points.branch[row.branch]),
                    "from_bus": str(points.bus[points.from_bus[row.branch]]),
                    "to_bus": str(points.bus[points.to_bus[row.branch]]),
                    "rating_mw": float(points.rating_mw[hour, row.branch]),
                    "reserve_mw": reserve_mw,
                    "attack_mw": binding.attack_mw,
                    "snapshot": str(points.snapshot[hour]),
                    "outage": None if row.outage is None else str(points.branch[row.outage]),
                }
        return list(largest.values())

    def _review(self, hours: list[int]) -> list[int]:
        """Move the ceilings that no longer fit, and give the hours in which one has moved."""
        moved = set()
        self.binding |= {hour: {} for hour in hours}
        for hour, row, flow_mw, limit_mw, problem, position in self._rows_near_reach(hours):
            ceilings = self._ceilings.setdefault(hour, {})
            clearance_mw = self._clearance_mw(limit_mw)
            is_binding = flow_mw >= ceilings.get(row, np.inf) - _AT_CEILING_MW
            attack_mw = float(problem.gain_mw[position])
            if is_binding or flow_mw + attack_mw > limit_mw - self._least_room_mw(limit_mw):
                price = problem.price[position]
                attack_mw = tightened_gain_mw(problem.screen, problem.sensitivity[position], attack_mw, price)
            room_mw = limit_mw - flow_mw - attack_mw
            is_too_low = is_binding and room_mw > 2 * clearance_mw and self.rounds < _FREE_ROUNDS
            if room_mw < self._least_room_mw(limit_mw) or is_too_low:
                ceilings[row] = limit_mw - attack_mw - clearance_mw
                moved.add(hour)
            elif is_binding:
                self.binding[hour][row] = Binding(flow_mw, attack_mw)
        return sorted(moved)

    def _least_room_mw(self, limit_mw: float) -> float:
        return min(max(_CLEARANCE_SHARE * limit_mw, _LEAST_CLEARANCE_MW), _CLEARANCE_MW) / 2

    def _clearance_mw(self, limit_mw: float) -> float:
        doublings = min(max(self.rounds - _FREE_ROUNDS, 0), _MOST_DOUBLINGS)
        return 2 * self._least_room_mw(limit_mw) * 2**doublings

    def _rows_near_reach(self, hours: list[int]) -> Iterator[tuple[int, Row, float, float, Problem, int]]:
        """Each with its hour, its flow and its threshold, and its place in an attack problem."""
        points, factor = self.points, self._attacker.overload_factor
        some = replace(points, **{name: getattr(points, name)[hours] for name in _HOURLY})
        limit_mw = threshold_mw(some.rating_mw, factor)
        lowered = replace(some, rating_mw=self._lowered_ratings_mw(hours, some.rating_mw))
        lowered_limit_mw = threshold_mw(lowered.rating_mw, factor)
        screen = None
        for exposure in expose_points("", lowered, self._plan.fleet, self._attacker, self._budget).values():
            screen = screen or Screen.of(
                exposure.swing, self._plan.sparse_mw, self._plan.copies, self._budget
            )
            problem = Problem.screened(exposure, replace(screen, swing=exposure.swing))
            for position, own in enumerate(problem.rows.tolist()):
                row = Row(int(exposure.branch[own]), int(exposure.sign[own]), exposure.outage)
                place = (exposure.hour, row.branch)
                flow_mw = float(lowered_limit_mw[place] - exposure.margin_mw[own])
                yield hours[exposure.hour], row, flow_mw, float(limit_mw[place]), problem, position

    def _lowered_ratings_mw(self, hours: list[int], rating_mw: Floats) -> Floats:
        """Ratings under which the rows at their ceilings are still within reach."""
        factor = self._attacker.overload_factor
        ahead_mw = np.full(rating_mw.shape, _CLEARANCE_MW)
        for position, hour in enumerate(hours):
            for row, ceiling_mw in self._ceilings.get(hour, {}).items():
                place = (position, row.branch)
                kept_mw = factor * rating_mw[place] - ceiling_mw
                ahead_mw[place] = max(ahead_mw[place], _LOOK_AHEAD * kept_mw + 2 * self._clearance_mw(np.inf))
        return np.maximum(rating_mw - ahead_mw / factor, rating_mw / 2)
