"""The line margin (`reserve`): flow ceilings that leave room for the worst attack on each branch.

At each price of net load, what a choice of segments can add is bounded by a sum over them. The least of
these bounds is what it can really add. Screening takes the best choice at one price for all choices;
here each choice has its own price, and the choices are searched by branch and bound.

What an attack adds depends a little on the dispatch, through the generators' response and the load that is
shed. So ceilings and dispatch are found in turns, until the dispatch stands.
"""

import heapq
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.screening import Screen, best_picks
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess
from chargeseg.config.attack import Attacker
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.dispatch.cheapest import Schedule
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import add_notes
from chargeseg.grid.points import Ceilings, OperatingPoints, Row
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.segmentation import Segmentation

# A bound this close to a real attack is left as it is.
_CLOSE_MW = 1e-3
# Each limit only makes the result a looser bound.
_MAX_PRICES = 400
_MAX_NODES = 2000
_MAX_CELLS = 10_000_000


def tightened_gain_mw(screen: Screen, ptdf: Floats, bound_mw: float, price: float) -> float:
    """No attack adds more. `bound_mw` is the screening bound on the row `ptdf[bus]`, at `price`."""
    values_mw = screen.values(ptdf, price)
    picks = best_picks(values_mw, screen.copies, screen.budget)
    real_mw = _real_gain_mw(screen, ptdf, picks @ screen.capacity_mw)
    if bound_mw - real_mw <= _CLOSE_MW or not picks.any():
        return bound_mw
    # Swapping in a kind that is worse by more than the gap cannot lead to a better attack.
    kinds = np.flatnonzero(values_mw >= values_mw[picks > 0].min() - (bound_mw - real_mw))
    kinds = kinds[np.argsort(-values_mw[kinds], kind="stable")]
    copies = np.minimum(screen.copies[kinds], screen.budget)
    prices = _prices(ptdf, price)
    budget = min(screen.budget, copies.sum())
    if copies.sum() * budget * len(prices) > _MAX_CELLS:
        return bound_mw
    worth = screen.flexibility.phi(ptdf - prices[:, None])
    by_price_mw = screen.capacity_mw[kinds] @ worth.T
    searched_mw = _best_choice_mw(
        by_price_mw, copies, budget, screen.flexibility.net_mw * np.abs(prices), real_mw
    )
    return min(bound_mw, searched_mw)


def _real_gain_mw(screen: Screen, ptdf: Floats, hacked_mw: Floats) -> float:
    """Lower all hacked load, then raise it where that adds most, as far as the net limit allows and asks."""
    up, down = screen.flexibility.by_bus(len(ptdf))
    order = np.argsort(-ptdf)
    lowest_mw, range_mw = -down * hacked_mw, ((up + down) * hacked_mw)[order]
    wanted_net_mw = lowest_mw.sum() + range_mw[ptdf[order] > 0].sum()
    raised_mw = (
        np.clip(wanted_net_mw, -screen.flexibility.net_mw, screen.flexibility.net_mw) - lowest_mw.sum()
    )
    rise_mw = np.clip(raised_mw - (range_mw.cumsum() - range_mw), 0, range_mw)
    return float(ptdf @ lowest_mw + ptdf[order] @ rise_mw)


def _prices(ptdf: Floats, price: float) -> Floats:
    """The best price for any choice is zero or a bus's sensitivity. The nearest to `price` matter most."""
    nearest = ptdf[np.argsort(np.abs(ptdf - price))[:_MAX_PRICES]]
    return np.unique(np.r_[0, price, nearest])


def _best_choice_mw(
    by_price_mw: Floats, copies: Ints, budget: int, allowance_mw: Floats, real_mw: float
) -> float:
    """A bound on the best choice of `budget` segments, from their values `by_price_mw[kind, price]`."""
    segments_mw = np.repeat(by_price_mw, copies, axis=0)
    next_kind = np.repeat(copies.cumsum(), copies)
    # [first, picks, price]: the most that so many of the segments from `first` on are worth.
    best_rest_mw = np.zeros((len(segments_mw) + 1, budget + 1, len(allowance_mw)))
    for first in reversed(range(len(segments_mw))):
        later_mw = best_rest_mw[first + 1]
        best_rest_mw[first, 1:] = np.maximum(later_mw[1:], segments_mw[first] + later_mw[:-1])

    serial = count()
    heap: list[tuple[float, int, int, int, Floats]] = [(-np.inf, next(serial), 0, budget, allowance_mw)]
    for _ in range(_MAX_NODES):
        if not heap:
            return real_mw
        negated_bound_mw, _, first, picks, taken_mw = heapq.heappop(heap)
        if picks == 0 or first == len(segments_mw) or -negated_bound_mw <= real_mw + _CLOSE_MW:
            return float(-negated_bound_mw)
        # Copies are alike, so leaving one out leaves out the rest of its kind.
        for rest, left, sum_mw in (
            (first + 1, picks - 1, taken_mw + segments_mw[first]),
            (int(next_kind[first]), picks, taken_mw),
        ):
            bound_mw = float((sum_mw + best_rest_mw[rest, left]).min())
            if bound_mw > real_mw:
                heapq.heappush(heap, (-bound_mw, -next(serial), rest, left, sum_mw))
    return float(-heap[0][0]) if heap else real_mw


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
                price = problem.lam[position]
                attack_mw = tightened_gain_mw(problem.screen, problem.ptdf[position], attack_mw, price)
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

    def _rows_near_reach(
        self, hours: list[int]
    ) -> Iterator[tuple[int, Row, float, float, AdversaryProblem, int]]:
        """Each with its hour, its flow and its threshold, and its place in an attack problem."""
        points, factor = self.points, self._attacker.overload_factor
        some = points.at(np.array(hours))
        limit_mw = some.threshold_mw(factor)
        lowered = replace(some, rating_mw=self._lowered_ratings_mw(hours, some.rating_mw))
        lowered_limit_mw = lowered.threshold_mw(factor)
        screen = None
        for screened in screen_points("", lowered, self._plan.fleet, self._attacker, self._budget).values():
            screen = screen or Screen.of(
                screened.flexibility, self._plan.sparse_mw, self._plan.copies, self._budget
            )
            problem = AdversaryProblem.under(screened, replace(screen, flexibility=screened.flexibility))
            for position, own in enumerate(problem.rows.tolist()):
                row = Row(int(screened.branch[own]), int(screened.sign[own]), screened.outage)
                place = (screened.hour, row.branch)
                flow_mw = float(lowered_limit_mw[place] - screened.margin_mw[own])
                yield hours[screened.hour], row, flow_mw, float(limit_mw[place]), problem, position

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


_REDISPATCHED = (
    "A reserve needs a dispatch of ours, so its extra cost is over the cheapest, not the given one."
)
_UNSETTLED = f"The reserve had not settled after {MAX_ROUNDS} rounds. The verdict is on the last dispatch."
_NOT_FOUND = "No dispatch was found that holds the reserve, so the verdict is on the one without it."


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """What the workflow writes to reserve/SCENARIO.json and .nc. `network` is unsolved if none is found."""

    summary: dict[str, Any]
    network: pypsa.Network


def hold_reserve(
    dispatcher: Dispatcher,
    threat_model: ThreatModel,
    name: str,
    scenario: Scenario,
    method: str,
    devices: pd.DataFrame,
) -> HeldReserve:
    """In the scenario `name`, for the plan whose devices.csv is `devices`. `threat_model` needs no points."""
    started, plan = time.perf_counter(), _plan_of(devices, threat_model.fleet)
    is_given = scenario.dispatch == "given"
    notes, base_summary, reserve = [_REDISPATCHED] if is_given else [], None, None
    figures: dict[str, Any]
    try:
        with dispatcher.naming(name):
            schedule = Schedule(dispatcher.hours(scenario), scenario, dispatcher.solver)
            base = schedule.solve_all()
            base_summary = base.summary()
            reserve = Reserve(dispatcher.points_of(base), plan, threat_model.attacker, threat_model.budget)
            has_settled = reserve.hold(lambda ceilings: dispatcher.points_of(schedule.solve_under(ceilings)))
    except InfeasibleDispatchError as error:
        # This fails in its turn if the scenario has no dispatch even without a reserve.
        points, network = dispatcher.solve(name, scenario)[1], dispatcher.hours(scenario)
        warnings, figures = [f"{_NOT_FOUND} {error}"], _figures(base_summary, None) | {"branches": []}
    else:
        held = add_notes(schedule.result())
        points, network = reserve.points, held.network
        figures = _figures(base_summary, held.summary()) | {"branches": reserve.branches()}
        warnings = [] if has_settled else [_UNSETTLED]
        warnings += [warning for warning in held.warnings if warning not in base.warnings]
    for warning in warnings:
        logger.warning("Study %s, scenario %s, reserve for %s: %s", dispatcher.study, name, method, warning)
    network.meta["notes"] = list(dict.fromkeys(notes + warnings + network.meta["notes"]))

    threat_model = replace(threat_model, points={name: points})
    verdict = assess(threat_model.screened_points, plan, 0, threat_model.solver).summary()
    summary = {
        "method": method,
        "scenario": name,
        "budget": threat_model.budget,
        "added_segments": plan.added_segments,
        **figures,
        "rounds": reserve.rounds if reserve else 0,
        **verdict,
        "all_operators": against_all_operators(threat_model, plan, verdict),
        "notes": list(network.meta["notes"]),
    }
    return HeldReserve(summary | {"seconds": time.perf_counter() - started}, network)


def _plan_of(devices: pd.DataFrame, fleet: Fleet) -> Segmentation:
    hackable = devices[devices["operator"].isin(fleet.operators) & (devices["power_kw"] > 0)]
    power_kw = hackable.groupby(["operator", "segment", "bus"], sort=False)["power_kw"].sum()
    share = power_kw / power_kw.groupby(["operator", "bus"]).transform("sum")
    return Segmentation.from_table(fleet, share.rename("share").reset_index())


def _figures(base: dict[str, Any] | None, held: dict[str, Any] | None) -> dict[str, Any]:
    """From the summaries of the dispatches without the reserve and with it, as far as there are any."""
    extra_cost = share = None
    if base and held:
        extra_cost = max(held["cost"] - base["cost"], 0.0)
        share = extra_cost and (extra_cost / abs(base["cost"]) if base["cost"] else None)
    return {
        "feasible": held is not None,
        **{key: held and held[key] for key in ("cost", "shed_mw", "shed_by_bus_mw")},
        **{f"base_{key}": base and base[key] for key in ("cost", "shed_mw")},
        "extra_cost": extra_cost,
        "extra_cost_share": share,
    }
