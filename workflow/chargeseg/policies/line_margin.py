"""The margin for one dispatch (`reserve`): each snapshot's own line limits, and a check of them in AC.

The limits are those of margins/exposure.py, for the snapshot's one load. They are found again only where
storage, shedding, links or `response` let the dispatch move them, and for rows that come within reach.
AC adds losses and reactive power, which do depend on the dispatch, so its limits are found in rounds.
"""

import logging
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import pypsa

from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.ac_flow import AcFlow, AcGrid
from chargeseg.grid.circuit import TighterLimits
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import add_notes
from chargeseg.grid.points import INTACT, GridState, OperatingPoints, Rows
from chargeseg.grid.ptdf import after_outage
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.model.changes import refuse_edits
from chargeseg.model.fleet import Floats
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.envelope import Envelope, RatedGrid, installed_by_bus
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.margins.pricing import extra_cost

logger = logging.getLogger(__name__)

MAX_ROUNDS = 40
# After these, limits only fall, and AC's clearance doubles each round, so that the rounds end.
_FREE_ROUNDS, _MOST_DOUBLINGS = 10, 6
_AT_LIMIT_MW = 1e-5
# A row is nearly reachable within this share of its threshold, after AC's excess over DC with no attack.
_NEARLY = 0.1
# Attacks that tie in DC differ a little in AC.
_AC_CLEARANCE_SHARE = 5e-4

# The AC flows of a state in a snapshot: with no attack, and under each `[attack, bus]`.
AcFlows = Callable[[GridState, str, Floats], list[AcFlow | None]]


class Held(NamedTuple):
    """Rows, sorted by their key, and the limit that each is held to."""

    rows: Rows
    limit_mw: Floats

    def at(self, rows: Rows) -> Floats:
        """Infinite for a row that is not held."""
        own = pd.Index(self.rows.key).get_indexer(rows.key)
        return np.append(self.limit_mw, np.inf)[own]

    def joined(self, other: "Held") -> "Held":
        """Each row of either, at its lower limit."""
        rows = Rows.joined([self.rows, other.rows])
        rows = rows[np.unique(rows.key, return_index=True)[1]]
        return Held(rows, np.minimum(self.at(rows), other.at(rows)))


_NONE = Held(Rows.none(), np.zeros(0))


@dataclass
class Snapshot:
    """The limits of one snapshot, and what its latest AC power flows gave."""

    exposure: Exposure
    in_dc: Held = _NONE
    in_ac: Held = _NONE
    dispatched_under: Held = _NONE
    attacks: int = 0
    not_converged: int = 0
    overloaded: set[int] = field(default_factory=set)


class LineMargin:
    """`points` is the latest dispatch. `redispatch` replaces the limits of the snapshots that it is given."""

    def __init__(
        self,
        points: OperatingPoints,
        redispatch: Callable[[Mapping[int, Held]], OperatingPoints],
        plan: Segmentation,
        threat_model: ThreatModel,
    ) -> None:
        self.points, self._redispatch, self._attacker = points, redispatch, threat_model.attacker
        self._grid = RatedGrid.of({"": points}, plan.fleet, self._attacker.overload_factor)
        self._installed_mw = installed_by_bus(
            self._grid, threat_model.fleet_table, points.limits.fleets.tolist()
        )
        self._exposure = Exposure.of(self._envelope(0), plan, threat_model.budget)
        self._buses = self._grid.positions(plan.fleet.buses)
        self.snapshots = [Snapshot(self._exposure) for _ in points.snapshot]
        self.rounds = self._round = 0

    def hold(self, ac: AcFlows | None = None) -> bool:
        """Whether a dispatch was reached that keeps to its own limits."""
        self._round, hours = 0, list(range(len(self.snapshots)))
        while moved := {hour: held for hour in hours if (held := self._review(hour, ac))}:
            if self._round == MAX_ROUNDS:
                return False
            self.rounds, self._round = self.rounds + 1, self._round + 1
            logger.info(
                "Round %d: dispatching %d snapshots anew.", self.rounds, len(moved), extra={"progress": True}
            )
            before_mw, self.points = self.points.injection_mw, self._redispatch(moved)
            for hour, held in moved.items():
                self.snapshots[hour].dispatched_under = held
            # Where hours are linked, others move too.
            hours = sorted(
                {*moved, *np.flatnonzero((self.points.injection_mw != before_mw).any(axis=1)).tolist()}
            )
        return True

    def start_over(self) -> None:
        """Go back to the dispatch with no limits."""
        self.points = self._redispatch(dict.fromkeys(range(len(self.snapshots)), _NONE))
        self.snapshots = [Snapshot(self._exposure) for _ in self.snapshots]

    def check(self, ac: AcFlows) -> None:
        """Replay the attacks in AC, and move no limit."""
        for hour in range(len(self.snapshots)):
            self._replayed(hour, ac)

    def branches(self) -> list[dict[str, Any]]:
        """Each branch that binds, where its margin is largest. The largest comes first."""
        points, found = self.points, list[dict[str, Any]]()
        threshold_mw = points.threshold_mw(self._attacker.overload_factor)
        for hour, snapshot in enumerate(self.snapshots):
            rows, limit_mw = snapshot.dispatched_under
            flow_mw, has_margin = (
                rows.of(points.flow_mw[hour]),
                limit_mw < points.rating_mw[hour, rows.branch],
            )
            for row in np.flatnonzero((flow_mw >= limit_mw - _AT_LIMIT_MW) & has_margin):
                branch, outage = rows.branch[row], rows.outage[row]
                found.append(
                    {
                        "branch": str(points.branch[branch]),
                        "from_bus": str(points.bus[points.from_bus[branch]]),
                        "to_bus": str(points.bus[points.to_bus[branch]]),
                        "rating_mw": float(points.rating_mw[hour, branch]),
                        "reserve_mw": float(points.rating_mw[hour, branch] - limit_mw[row]),
                        "attack_mw": float(
                            threshold_mw[hour, branch] - limit_mw[row] - self._grid.clearance_mw[branch]
                        ),
                        "snapshot": str(points.snapshot[hour]),
                        "outage": None if outage == INTACT else str(points.branch[outage]),
                    }
                )
        largest: dict[Any, dict[str, Any]] = {}
        for each in sorted(found, key=lambda each: -round(each["reserve_mw"], 6)):
            largest.setdefault(each["branch"], each)
        return list(largest.values())

    def _envelope(self, hour: int) -> Envelope:
        points = self.points.at(np.array([hour]))
        threshold_mw = points.threshold_mw(self._attacker.overload_factor)[0]
        grid = replace(self._grid, rating_mw=points.rating_mw[0], threshold_mw=threshold_mw)
        return Envelope.of(grid, [points], self._installed_mw, self._attacker, EnvelopeSettings())

    def _review(self, hour: int, ac: AcFlows | None) -> Held | None:
        """The snapshot's limits, if its dispatch breaks them, or is held back by lower ones."""
        snapshot, envelope, is_free = self.snapshots[hour], self._envelope(hour), self._round < _FREE_ROUNDS
        flow_mw, grid = self.points.flow_mw[hour], envelope.grid
        known = snapshot.exposure.envelope
        exposure, kept = snapshot.exposure, snapshot.in_dc
        if exposure is self._exposure or not known.is_like(envelope):
            exposure, kept = (
                self._exposure.within(envelope if is_free else known.joined(envelope, envelope)),
                _NONE,
            )
        snapshot.exposure = exposure
        # After outages, and under a net limit, limits take long, so only rows within reach get one.
        rows = self._in_reach(hour, grid.blocks(), snapshot.in_dc, 0)
        rows = (
            rows if exposure.is_net_limited else Rows.joined([grid.intact_rows, rows[rows.outage != INTACT]])
        )
        rows = rows[np.isinf(kept.at(rows))]
        snapshot.in_dc = kept.joined(Held(rows, exposure.limits_mw(rows)[0]))
        if ac:
            snapshot.in_ac = self._ac_limits(hour, ac)
        held, before = snapshot.in_dc.joined(snapshot.in_ac), snapshot.dispatched_under
        is_binding = before.rows.of(flow_mw) >= before.limit_mw - _AT_LIMIT_MW
        raised_mw = np.minimum(held.at(before.rows), grid.rating_mw[before.rows.branch]) - before.limit_mw
        is_held_back = is_free and (is_binding & (raised_mw > grid.clearance_mw[before.rows.branch])).any()
        is_broken = (held.rows.of(flow_mw) > held.limit_mw + grid.tolerance_mw[held.rows.branch]).any()
        return held if is_broken or is_held_back else None

    def _in_reach(self, hour: int, blocks: Iterable[Rows], held: Held, ahead_mw: Floats | float) -> Rows:
        """The rows that are `held`, or that an attack might take within `ahead_mw[branch]` of an overload."""
        exposure, flow_mw = self.snapshots[hour].exposure, self.points.flow_mw[hour]
        response, found = exposure.grid.flows_mw(self.points.participation[[hour]])[0], [Rows.none()]
        for rows in blocks:
            safe_mw = exposure.surely_safe_mw(rows, rows.of(response), rows.of(response))
            safe_mw -= np.broadcast_to(ahead_mw, len(flow_mw))[rows.branch]
            found.append(rows[~(rows.of(flow_mw) < safe_mw) | np.isfinite(held.at(rows))])
        return Rows.joined(found)

    def _ac_limits(self, hour: int, ac: AcFlows) -> Held:
        """Limits on the DC flows that leave room for what AC adds. One that still fits stays as it is."""
        snapshot, (rows, most_mw) = self.snapshots[hour], self._replayed(hour, ac)
        grid, flow_mw = snapshot.exposure.grid, rows.of(self.points.flow_mw[hour])
        threshold_mw, limit_mw = grid.threshold_mw[rows.branch], snapshot.in_ac.at(rows)
        least_mw = np.maximum(_AC_CLEARANCE_SHARE * threshold_mw, grid.clearance_mw[rows.branch])
        clearance_mw = least_mw * 2 ** np.clip(self._round - _FREE_ROUNDS, 0, _MOST_DOUBLINGS)
        room_mw, is_binding = threshold_mw - most_mw, flow_mw >= limit_mw - _AT_LIMIT_MW
        is_too_low = is_binding & (room_mw > 2 * clearance_mw) & (self._round < _FREE_ROUNDS)
        limit_mw = np.where((room_mw < least_mw / 2) | is_too_low, flow_mw + room_mw - clearance_mw, limit_mw)
        return Held(rows[np.isfinite(limit_mw)], limit_mw[np.isfinite(limit_mw)])

    def _replayed(self, hour: int, ac: AcFlows) -> tuple[Rows, Floats]:
        """The rows that are nearly within reach, and the most that each carries in AC under the attacks.

        Those are each row's own worst attack in DC. A power flow that does not converge adds nothing.
        """
        snapshot, state, name = self.snapshots[hour], self.points.state(hour), str(self.points.snapshot[hour])
        exposure, grid = snapshot.exposure, snapshot.exposure.grid
        (idle,) = ac(state, name, np.empty((0, len(state.bus))))
        snapshot.attacks, snapshot.not_converged, snapshot.overloaded = 0, int(idle is None), set()
        excess_mw = np.maximum(idle.apparent_mva - np.abs(state.flow_mw), 0) if idle else 0
        ahead_mw = excess_mw + _NEARLY * np.nan_to_num(grid.threshold_mw, posinf=0)
        rows = self._in_reach(hour, grid.blocks(), snapshot.in_ac, ahead_mw)
        flow_mw = rows.of(state.flow_mw)
        is_near = exposure.can_reach(rows, flow_mw, ahead_mw[rows.branch])
        rows = rows[is_near | np.isfinite(snapshot.in_ac.at(rows))]
        found = [_NONE]
        for outage in np.unique(rows.outage).tolist():
            own = rows[rows.outage == outage]
            added_mw = np.zeros((len(own), len(state.bus)))
            np.add.at(added_mw.T, self._buses, exposure.attacks(own, own.of(state.flow_mw))[1].T)
            flows = ac(state if outage == INTACT else after_outage(state, outage), name, added_mw)
            snapshot.attacks += len(own)
            snapshot.not_converged += flows[1:].count(None)
            every, most_mva = grid.rows_after(np.array([outage])), np.zeros((2, len(state.branch)))
            for flow in filter(None, flows):
                is_forward = (flow.from_mva - flow.to_mva).real >= 0
                most_mva = np.maximum(most_mva, flow.apparent_mva * np.array([~is_forward, is_forward]))
            carried_mva = most_mva[(every.sign > 0).astype(int), every.branch]
            is_overloaded = carried_mva >= grid.threshold_mw[every.branch]
            snapshot.overloaded.update(every.branch[is_overloaded].tolist())
            is_kept = is_overloaded | np.isin(every.key, own.key)
            # Where nothing converged, the row counts as just fitting, so that its limit stays.
            fitting_mva = (1 - _AC_CLEARANCE_SHARE) * grid.threshold_mw[every.branch]
            carried_mva = carried_mva if any(flows) else fitting_mva
            found.append(Held(every[is_kept], carried_mva[is_kept]))
        return Rows.joined([rows for rows, _ in found]), np.concatenate([mva for _, mva in found])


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
    refuse_edits("A line margin", "adversary")
    started, plan = time.perf_counter(), plan_of(devices, threat_model.fleet)
    notes, base_summary, margin = [_REDISPATCHED] if scenario.dispatch == "given" else [], None, None
    figures: dict[str, Any]
    try:
        with dispatcher.naming(name):
            schedule = dispatcher.schedule(scenario)
            base = schedule.solve_all()
            base_summary, points = base.summary(), dispatcher.points_of(base)

            def redispatch(limits: Mapping[int, Held]) -> OperatingPoints:
                circuit, outages = schedule.market.circuit, schedule.outages
                tighter = {hour: TighterLimits.of(*held, circuit, outages) for hour, held in limits.items()}
                return dispatcher.points_of(schedule.solve_under(tighter))

            margin = LineMargin(points, redispatch, plan, threat_model)
            if model == "ac":
                grid = AcGrid(dispatcher.network)
                unattacked = LineMargin(points, redispatch, plan, replace(threat_model, budget=0))
                ac, warnings = _hold_in_ac(
                    margin,
                    unattacked,
                    lambda state, snapshot, added_mw: grid.flows(
                        state, snapshot, scenario.load_scale, added_mw
                    ),
                    lambda: extra_cost(base.cost, schedule.cost),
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

    is_known = holds(unattacked)[0] and not any(each.not_converged for each in unattacked.snapshots)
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
    replayed = margin.snapshots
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


def _figures(base: dict[str, Any] | None, held: dict[str, Any] | None) -> dict[str, Any]:
    """From the summaries of the dispatches without the reserve and with it, as far as there are any."""
    return {
        "feasible": held is not None,
        **{key: held and held[key] for key in ("cost", "shed_mw", "shed_by_bus_mw")},
        **{f"base_{key}": base and base[key] for key in ("cost", "shed_mw")},
        **extra_cost(base["cost"] if base else None, held["cost"] if held else None),
    }
