"""The line margin (`reserve`): flow ceilings that leave room for the worst attack on each branch.

What an attack adds depends a little on the dispatch, through the generators' response and the load that is
shed, and in AC through losses and reactive power. So ceilings and dispatch are found in turns, until the
dispatch stands.
"""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.single_branch import at_grid_buses, plan_of, problems, strongest_attack
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess
from chargeseg.config.attack import Attacker
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.ac_flow import AcFlow, AcGrid
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import add_notes
from chargeseg.grid.points import Ceilings, GridState, OperatingPoints, Row
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.model.fleet import Floats
from chargeseg.model.segmentation import Segmentation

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
# A row is nearly reachable within this share of its threshold, after AC's excess over DC with no attack.
_NEARLY = 0.1
# Attacks that tie in DC differ a little in AC.
_AC_CLEARANCE_SHARE = 5e-4

# The AC flows of a state in a snapshot: with no attack, and under each `[attack, bus]`.
AcFlows = Callable[[GridState, str, Floats], list[AcFlow | None]]


@dataclass(frozen=True)
class Binding:
    flow_mw: float
    attack_mw: float


@dataclass
class Replayed:
    """The AC power flows of one snapshot's latest review."""

    attacks: int = 0
    not_converged: int = 0
    overloaded: set[int] = field(default_factory=set)


class LineMargin:
    """`points` is the latest dispatch, and `binding[hour]` are the rows that it holds at their ceilings.

    `redispatch` replaces the ceilings of the hours that it is given. With `ac`, they leave room in AC too.
    """

    def __init__(
        self,
        points: OperatingPoints,
        redispatch: Callable[[Ceilings], OperatingPoints],
        plan: Segmentation,
        attacker: Attacker,
        budget: int,
    ) -> None:
        self.points, self._redispatch = points, redispatch
        self._plan, self._attacker, self._budget = plan, attacker, budget
        self.ac: AcFlows | None = None
        self.ceilings: dict[int, dict[Row, float]] = {}
        self.binding: dict[int, dict[Row, Binding]] = {}
        self.replayed: dict[int, Replayed] = {}
        self.rounds = self._round = 0

    def hold(self, ac: AcFlows | None = None) -> bool:
        """Whether the dispatch came to stand."""
        self.ac, self._round, hours = ac, 0, list(range(len(self.points.snapshot)))
        while hours := self._review(hours):
            if self._round == MAX_ROUNDS:
                return False
            self.rounds, self._round = self.rounds + 1, self._round + 1
            logger.info(
                "Round %d: dispatching %d snapshots anew.", self.rounds, len(hours), extra={"progress": True}
            )
            before_mw = self.points.injection_mw
            self.points = self._redispatch({hour: self.ceilings[hour] for hour in hours})
            # Where hours are linked, others move too.
            hours = sorted(
                {*hours, *np.flatnonzero((self.points.injection_mw != before_mw).any(axis=1)).tolist()}
            )
        return True

    def start_over(self) -> None:
        """Go back to the dispatch with no ceilings."""
        if self.ceilings:
            self.points = self._redispatch({hour: {} for hour in self.ceilings})
        self.ceilings = {}

    def check(self, ac: AcFlows) -> None:
        """Fill `replayed`, and move no ceiling."""
        self.ac = ac
        for _ in self._demands(list(range(len(self.points.snapshot)))):
            pass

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
        for hour, row, flow_mw, limit_mw, attack_mw in self._demands(hours):
            ceilings, clearance_mw = self.ceilings.setdefault(hour, {}), self._clearance_mw(limit_mw)
            is_binding = flow_mw >= ceilings.get(row, np.inf) - _AT_CEILING_MW
            room_mw = limit_mw - flow_mw - attack_mw
            is_too_low = is_binding and room_mw > 2 * clearance_mw and self._round < _FREE_ROUNDS
            if room_mw < self._least_room_mw(limit_mw) or is_too_low:
                ceilings[row] = limit_mw - attack_mw - clearance_mw
                moved.add(hour)
            elif is_binding:
                self.binding[hour][row] = Binding(flow_mw, attack_mw)
        return sorted(moved)

    def _least_room_mw(self, limit_mw: float) -> float:
        dc_mw = min(max(_CLEARANCE_SHARE * limit_mw, _LEAST_CLEARANCE_MW), _CLEARANCE_MW)
        return max(dc_mw, _AC_CLEARANCE_SHARE * limit_mw if self.ac else 0) / 2

    def _clearance_mw(self, limit_mw: float) -> float:
        doublings = min(max(self._round - _FREE_ROUNDS, 0), _MOST_DOUBLINGS)
        return 2 * self._least_room_mw(limit_mw) * 2**doublings

    def _demands(self, hours: list[int]) -> Iterator[tuple[int, Row, float, float, float]]:
        """The rows near reach. Each with its hour, its flow, its threshold, and what an attack adds."""
        some, factor = self.points.at(np.array(hours)), self._attacker.overload_factor
        self.replayed |= {hour: Replayed() for hour in hours}
        limit_mw = some.threshold_mw(factor)
        lowered = replace(some, rating_mw=some.rating_mw * self._share_in_reach(hours, some, limit_mw))
        screened_points = screen_points("", lowered, self._plan.fleet, self._attacker, self._budget)
        for problem in problems(screened_points.values(), self._plan):
            screened, hour = problem.screened, hours[problem.screened.hour]
            flow_mw, own_limit_mw = screened.state.flow_mw, limit_mw[screened.hour]
            attacks_mw, changes_mw = {}, np.zeros(problem.ptdf.shape)
            for position, own in enumerate(problem.rows.tolist()):
                row = Row(int(screened.branch[own]), int(screened.sign[own]), screened.outage)
                attacks_mw[row], threshold_mw = float(problem.gain_mw[position]), own_limit_mw[row.branch]
                ceiling_mw = self.ceilings.get(hour, {}).get(row, np.inf) - _AT_CEILING_MW
                free_mw = min(ceiling_mw, threshold_mw - self._least_room_mw(threshold_mw) - attacks_mw[row])
                # The screening bound serves where it leaves room.
                if self.ac or row.sign * flow_mw[row.branch] >= free_mw:
                    attacks_mw[row], changes_mw[position] = strongest_attack(
                        problem.screen, problem.ptdf[position], attacks_mw[row], problem.lam[position]
                    )
            if self.ac and attacks_mw:
                self._replay(self.ac, problem, changes_mw, own_limit_mw, attacks_mw, self.replayed[hour])
            for row, attack_mw in attacks_mw.items():
                yield (
                    hour,
                    row,
                    float(row.sign * flow_mw[row.branch]),
                    float(own_limit_mw[row.branch]),
                    attack_mw,
                )

    def _replay(
        self,
        ac: AcFlows,
        problem: AdversaryProblem,
        changes_mw: Floats,
        limit_mw: Floats,
        attacks_mw: dict[Row, float],
        replayed: Replayed,
    ) -> None:
        """Raise `attacks_mw` to what AC adds to each DC flow. A flow that does not converge raises none."""
        screened = problem.screened
        flows = ac(screened.state, screened.point.snapshot, at_grid_buses(screened, changes_mw))
        replayed.attacks += len(changes_mw)
        replayed.not_converged += flows[1:].count(None)
        if not (solved := [flow for flow in flows if flow]):
            return
        apparent_mva = np.array([flow.apparent_mva for flow in solved])
        is_forward = np.array([(flow.from_mva - flow.to_mva).real >= 0 for flow in solved])
        for sign, is_this_way in ((1, is_forward), (-1, ~is_forward)):
            most_mva = (apparent_mva * is_this_way).max(axis=0)
            overloaded = np.flatnonzero(most_mva >= limit_mw).tolist()
            replayed.overloaded.update(overloaded)
            near = [row.branch for row in attacks_mw if row.sign == sign and most_mva[row.branch]]
            for branch in {*overloaded, *near}:
                row, added_mw = (
                    Row(branch, sign, screened.outage),
                    most_mva[branch] - sign * screened.state.flow_mw[branch],
                )
                attacks_mw[row] = max(attacks_mw.get(row, 0.0), float(added_mw))

    def _share_in_reach(self, hours: list[int], some: OperatingPoints, limit_mw: Floats) -> Floats:
        """The share of each rating under which the rows that need a look are within reach in DC."""
        ahead_mw = np.full(limit_mw.shape, _CLEARANCE_MW)
        is_limited = np.isfinite(limit_mw)
        for position, hour in enumerate(hours):
            for row, ceiling_mw in self.ceilings.get(hour, {}).items():
                place = (position, row.branch)
                kept_mw = (1 if self.ac else _LOOK_AHEAD) * (limit_mw[place] - ceiling_mw)
                ahead_mw[place] = max(ahead_mw[place], kept_mw + 2 * self._clearance_mw(limit_mw[place]))
            if self.ac:
                state = some.state(position)
                (flow,) = self.ac(state, str(some.snapshot[position]), np.empty((0, len(state.bus))))
                self.replayed[hour].not_converged += flow is None
                excess_mw = np.maximum(flow.apparent_mva - np.abs(state.flow_mw), 0) if flow else 0
                nearly_mw = _NEARLY * np.where(is_limited[position], limit_mw[position], 0)
                ahead_mw[position] = np.maximum(ahead_mw[position], excess_mw + nearly_mw)
        return np.maximum(1 - ahead_mw / limit_mw, 0.01 if self.ac else 0.5)


_REDISPATCHED = (
    "A reserve needs a dispatch of ours, so its extra cost is over the cheapest, not the given one."
)
_UNSETTLED = f"The reserve had not settled after {MAX_ROUNDS} rounds. The verdict is on the last dispatch."
_NOT_FOUND = "No dispatch was found that holds the reserve, so the verdict is on the one without it."
_DC_ONLY = "No dispatch was found that holds the reserve in AC too, so the DC margin is kept."
_NOT_CONVERGED = "AC power flows that do not converge: {count}. There the DC margin is kept, unchecked in AC."
_AC_CHECKED = (
    "The AC margin is checked for each nearly reachable branch's own worst attack. It is not a proof."
)


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """What the workflow writes to reserve/SCENARIO.json and .nc. `network` is unsolved if none is found."""

    summary: dict[str, Any]
    network: pypsa.Network
    certificate: dict[str, Any] | None = None


@quiet_pypsa()
def hold_reserve(
    dispatcher: Dispatcher,
    threat_model: ThreatModel,
    name: str,
    scenario: Scenario,
    method: str,
    devices: pd.DataFrame,
    model: Literal["dc", "ac"] = "dc",
) -> HeldReserve:
    """In the scenario `name`, for the plan whose devices.csv is `devices`. `threat_model` needs no points."""
    started, plan = time.perf_counter(), plan_of(devices, threat_model.fleet)
    notes, base_summary, margin = [_REDISPATCHED] if scenario.dispatch == "given" else [], None, None
    figures: dict[str, Any]
    try:
        with dispatcher.naming(name):
            schedule = dispatcher.schedule(scenario)
            base = schedule.solve_all()
            base_summary, points = base.summary(), dispatcher.points_of(base)

            def redispatch(ceilings: Ceilings) -> OperatingPoints:
                return dispatcher.points_of(schedule.solve_under(ceilings))

            margin = LineMargin(points, redispatch, plan, threat_model.attacker, threat_model.budget)
            if model == "ac":
                grid = AcGrid(dispatcher.network)
                unattacked = LineMargin(points, redispatch, plan, threat_model.attacker, 0)
                ac, warnings = _hold_in_ac(
                    margin,
                    unattacked,
                    lambda state, snapshot, added_mw: grid.flows(
                        state, snapshot, scenario.load_scale, added_mw
                    ),
                    lambda: _extra(base.cost, schedule.cost),
                )
                notes += [_AC_CHECKED, *grid.reactive.notes()]
            else:
                ac, warnings = None, [] if margin.hold() else [_UNSETTLED]
    except InfeasibleDispatchError as error:
        # This fails in its turn if the scenario has no dispatch even without a reserve.
        points, network = dispatcher.points({name: scenario})[name], dispatcher.hours(scenario)
        warnings, figures = [f"{_NOT_FOUND} {error}"], _figures(base_summary, None) | {"branches": []}
        ac = None
    else:
        held = add_notes(schedule.result())
        points, network = margin.points, held.network
        figures = _figures(base_summary, held.summary()) | {"branches": margin.branches()}
        warnings += [warning for warning in held.warnings if warning not in base.warnings]
    for warning in warnings:
        logger.warning("Study %s, scenario %s, reserve for %s: %s", dispatcher.study, name, method, warning)
    network.meta["notes"] = list(dict.fromkeys(notes + warnings + network.meta["notes"]))

    threat_model = replace(threat_model, points={name: points})
    verdict = assess(threat_model.screened_points, plan, 0, threat_model.solver)
    judged = verdict.summary()
    summary = {
        "method": method,
        "scenario": name,
        "budget": threat_model.budget,
        "added_segments": plan.added_segments,
        **figures,
        **({"ac": ac} if model == "ac" else {}),
        "rounds": margin.rounds if margin else 0,
        **judged,
        "all_operators": against_all_operators(threat_model, plan, judged),
        "notes": list(network.meta["notes"]),
    }
    return HeldReserve(summary | {"seconds": time.perf_counter() - started}, network, verdict.certificate())


def _hold_in_ac(
    margin: LineMargin, unattacked: LineMargin, ac: AcFlows, extra: Callable[[], dict[str, Any]]
) -> tuple[dict[str, Any], list[str]]:
    """The field `ac`, and warnings. `extra` gives the extra cost of the latest dispatch."""

    def holds(one: LineMargin) -> tuple[bool, str]:
        try:
            return one.hold(ac), f"It had not settled after {MAX_ROUNDS} rounds."
        except InfeasibleDispatchError as error:
            return False, str(error)

    is_known = holds(unattacked)[0] and not any(each.not_converged for each in unattacked.replayed.values())
    no_attack = extra() if is_known else dict.fromkeys(extra())
    unattacked.start_over()
    warnings = [] if margin.hold() else [_UNSETTLED]
    in_dc, (is_held, cause) = extra(), holds(margin)
    if is_held:
        warnings = []
    else:
        margin.start_over()
        margin.hold()
        margin.check(ac)
        warnings.append(f"{_DC_ONLY} {cause}")
    replayed = margin.replayed.values()
    if not_converged := sum(each.not_converged for each in replayed):
        warnings.append(_NOT_CONVERGED.format(count=not_converged))
    return {
        "converged": not not_converged,
        "attacks_replayed": sum(each.attacks for each in replayed),
        "overloads": len(set().union(*(each.overloaded for each in replayed))),
        "held": is_held and not not_converged,
        "not_converged": not_converged,
        **{f"dc_{key}": value for key, value in in_dc.items()},
        **{f"no_attack_{key}": value for key, value in no_attack.items()},
    }, warnings


def _extra(base_cost: float, cost: float) -> dict[str, Any]:
    extra_cost = max(cost - base_cost, 0.0)
    share = extra_cost and (extra_cost / abs(base_cost) if base_cost else None)
    return {"extra_cost": extra_cost, "extra_cost_share": share}


def _figures(base: dict[str, Any] | None, held: dict[str, Any] | None) -> dict[str, Any]:
    """From the summaries of the dispatches without the reserve and with it, as far as there are any."""
    return {
        "feasible": held is not None,
        **{key: held and held[key] for key in ("cost", "shed_mw", "shed_by_bus_mw")},
        **{f"base_{key}": base and base[key] for key in ("cost", "shed_mw")},
        **(_extra(base["cost"], held["cost"]) if base and held else dict.fromkeys(_extra(0, 0))),
    }
