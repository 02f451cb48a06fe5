"""The margin for one dispatch (`reserve`): each snapshot's own line limits, and a check of them in AC.

The limits are those of margins/exposure.py, for the snapshot's one load. They are found again only where
storage, shedding, links or `response` let the dispatch move them, and for rows that come within reach.
AC adds losses and reactive power, which do depend on the dispatch, so its limits are found in rounds.
"""

import logging
import time
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pypsa

from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.ac_flow import AcFlow, AcFlows, AcGrid
from chargeseg.grid.dispatch.cheapest import Schedule
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import add_notes
from chargeseg.grid.points import INTACT, NO_LIMITS, RowLimits, Rows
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
# AC replays a row's attack if that comes within this share of the threshold, with AC's own excess.
_NEARLY = 0.1
# Attacks that tie in DC differ a little in AC.
_AC_CLEARANCE_SHARE = 5e-4
# Keeps the attacks that are known from earlier rounds within 400 MB.
_MOST_KNOWN_CELLS = 50_000_000


@dataclass
class Snapshot:
    """The limits of one snapshot, and what its latest AC power flows gave."""

    exposure: Exposure
    in_dc: RowLimits = NO_LIMITS
    in_ac: RowLimits = NO_LIMITS
    dispatched_under: RowLimits = NO_LIMITS
    # By a row's key: its worst attack, and the flow at which that was found.
    known: dict[int, tuple[float, Floats]] = field(default_factory=dict)
    attacks: int = 0
    not_converged: int = 0
    overloaded: set[int] = field(default_factory=set)


class LineMargin:
    """Dispatches `schedule` under limits that keep out the attacker. `points` is its latest dispatch."""

    def __init__(
        self, dispatcher: Dispatcher, schedule: Schedule, plan: Segmentation, threat_model: ThreatModel
    ) -> None:
        self._dispatcher, self.schedule, self._attacker = dispatcher, schedule, threat_model.attacker
        self._take_dispatch()
        self._grid = RatedGrid.of({"": self.points}, plan.fleet, self._attacker.overload_factor)
        fleets = self.points.limits.fleets.tolist()
        self._installed_mw = installed_by_bus(self._grid, threat_model.fleet_table, fleets)
        self._exposure = Exposure.of(self._envelope(0), plan, threat_model.budget)
        self._buses = self._grid.positions(plan.fleet.buses)
        self.snapshots = [Snapshot(self._exposure) for _ in self.points.snapshot]
        self.rounds = self._round = 0

    def start_over(self) -> None:
        """Go back to the dispatch with no limits."""
        self.schedule.solve_all()
        self._take_dispatch()
        self.snapshots = [Snapshot(self._exposure) for _ in self.points.snapshot]

    def hold(self, ac: AcFlows | None = None) -> bool:
        """Whether a dispatch was reached that keeps to its own limits."""
        self._round, hours = 0, list(range(len(self.snapshots)))
        while moved := {hour: limits for hour in hours if (limits := self._review(hour, ac))}:
            if self._round == MAX_ROUNDS:
                return False
            self.rounds, self._round = self.rounds + 1, self._round + 1
            logger.info(
                "Round %d: dispatching %d snapshots anew.", self.rounds, len(moved), extra={"progress": True}
            )
            before = self.points
            self.schedule.solve_under(moved)
            self._take_dispatch()
            for hour, limits in moved.items():
                self.snapshots[hour].dispatched_under = limits
            # Where hours are linked, others move too.
            has_moved = (self.points.injection_mw != before.injection_mw).any(axis=1)
            hours = np.union1d(list(moved), np.flatnonzero(has_moved)).tolist()
        return True

    def check(self, ac: AcFlows) -> None:
        """Replay the attacks in AC, and move no limit."""
        for hour in range(len(self.snapshots)):
            self._replayed(hour, ac)

    def branches(self) -> list[dict[str, Any]]:
        """Each branch that binds, where its margin is largest. The largest comes first."""
        points, found = self.points, list[dict[str, Any]]()
        target_mw = points.threshold_mw(self._attacker.overload_factor) - self._grid.clearance_mw
        for hour, snapshot in enumerate(self.snapshots):
            limits, rating_mw = snapshot.dispatched_under, points.rating_mw[hour]
            is_binding = limits.excess_mw(points.flow_mw[hour]) >= -_AT_LIMIT_MW
            limits = limits[is_binding & (limits.limit_mw < rating_mw[limits.rows.branch])]
            each_row = zip(limits.rows.branch, limits.rows.outage, limits.limit_mw, strict=True)
            found += [
                {
                    "branch": str(points.branch[branch]),
                    "from_bus": str(points.bus[points.from_bus[branch]]),
                    "to_bus": str(points.bus[points.to_bus[branch]]),
                    "rating_mw": float(rating_mw[branch]),
                    "reserve_mw": float(rating_mw[branch] - limit_mw),
                    "attack_mw": float(target_mw[hour, branch] - limit_mw),
                    "snapshot": str(points.snapshot[hour]),
                    "outage": None if lost == INTACT else str(points.branch[lost]),
                }
                for branch, lost, limit_mw in each_row
            ]
        largest: dict[Any, dict[str, Any]] = {}
        for each in sorted(found, key=lambda each: -round(each["reserve_mw"], 6)):
            largest.setdefault(each["branch"], each)
        return list(largest.values())

    def _take_dispatch(self) -> None:
        """This also writes the generators' response into the network, which all dispatches share."""
        self.points = self._dispatcher.points_of(self.schedule.result())

    def _envelope(self, hour: int) -> Envelope:
        points = self.points.at(np.array([hour]))
        threshold_mw = points.threshold_mw(self._attacker.overload_factor)[0]
        grid = replace(self._grid, rating_mw=points.rating_mw[0], threshold_mw=threshold_mw)
        return Envelope.of(grid, [points], self._installed_mw, self._attacker, EnvelopeSettings())

    def _review(self, hour: int, ac: AcFlows | None) -> RowLimits | None:
        """The snapshot's limits, if its dispatch breaks them, or is held back by lower ones."""
        snapshot, envelope, is_free = self.snapshots[hour], self._envelope(hour), self._round < _FREE_ROUNDS
        flow_mw, grid = self.points.flow_mw[hour], envelope.grid
        kept, known, is_new = snapshot.in_dc, snapshot.exposure.envelope, snapshot.exposure is self._exposure
        if is_new or not known.is_like(envelope):
            envelope = envelope if is_new or is_free else known.joined(envelope, envelope)
            snapshot.exposure, snapshot.known, kept = self._exposure.within(envelope), {}, NO_LIMITS
        # After outages, and under a net limit, limits take long, so only rows within reach get one.
        exposure, rows = snapshot.exposure, self._in_reach(hour, snapshot.in_dc, 0)
        if exposure.swing_mw["step"] and not exposure.is_net_limited:
            rows = Rows.union(grid.intact_rows, rows)
        rows = rows[np.isinf(kept.at(rows))]
        snapshot.in_dc = RowLimits.joined([kept, RowLimits(rows, exposure.limits_mw(rows)[0])])
        if ac:
            snapshot.in_ac = self._ac_limits(hour, ac)
        limits, before = RowLimits.joined([snapshot.in_dc, snapshot.in_ac]), snapshot.dispatched_under
        binding = before[before.excess_mw(flow_mw) >= -_AT_LIMIT_MW]
        now_mw = np.minimum(limits.at(binding.rows), grid.rating_mw[binding.rows.branch])
        is_held_back = is_free and (now_mw - binding.limit_mw > grid.clearance_mw[binding.rows.branch]).any()
        is_broken = (limits.excess_mw(flow_mw) > grid.tolerance_mw[limits.rows.branch]).any()
        return limits if is_broken or is_held_back else None

    def _in_reach(self, hour: int, limits: RowLimits, ahead_mw: Floats | float) -> Rows:
        """The rows that have `limits`, or that an attack might take within `ahead_mw[branch]` of overload."""
        exposure, flow_mw, found = self.snapshots[hour].exposure, self.points.flow_mw[hour], [limits.rows]
        response = exposure.grid.flows_mw(self.points.participation[[hour]])[0]
        for rows in exposure.grid.blocks():
            safe_mw = exposure.surely_safe_mw(rows, rows.of(response), rows.of(response))
            safe_mw -= np.broadcast_to(ahead_mw, len(flow_mw))[rows.branch]
            found.append(rows[~(rows.of(flow_mw) < safe_mw)])
        return Rows.union(*found)

    def _ac_limits(self, hour: int, ac: AcFlows) -> RowLimits:
        """Limits on the DC flows that leave room for what AC adds. One that still fits stays as it is."""
        snapshot, (rows, most_mw) = self.snapshots[hour], self._replayed(hour, ac)
        grid, flow_mw = snapshot.exposure.grid, rows.of(self.points.flow_mw[hour])
        threshold_mw, limit_mw = grid.threshold_mw[rows.branch], snapshot.in_ac.at(rows)
        least_mw = np.maximum(_AC_CLEARANCE_SHARE * threshold_mw, grid.clearance_mw[rows.branch])
        clearance_mw = least_mw * 2 ** np.clip(self._round - _FREE_ROUNDS, 0, _MOST_DOUBLINGS)
        room_mw, is_binding = threshold_mw - most_mw, flow_mw >= limit_mw - _AT_LIMIT_MW
        is_too_low = is_binding & (room_mw > 2 * clearance_mw) & (self._round < _FREE_ROUNDS)
        limit_mw = np.where((room_mw < least_mw / 2) | is_too_low, flow_mw + room_mw - clearance_mw, limit_mw)
        return RowLimits(rows, limit_mw)[np.isfinite(limit_mw)]

    def _replayed(self, hour: int, ac: AcFlows) -> tuple[Rows, Floats]:
        """The rows that are nearly within reach, and the most that each carries in AC under the attacks.

        Those are each row's own worst attack in DC. A power flow that does not converge adds nothing.
        """
        snapshot, state, name = self.snapshots[hour], self.points.state(hour), str(self.points.snapshot[hour])
        grid = snapshot.exposure.grid
        (idle,) = ac(state, name, np.empty((0, len(state.bus))))
        excess_mw = np.maximum(idle.apparent_mva - np.abs(state.flow_mw), 0) if idle else 0
        ahead_mw = excess_mw + _NEARLY * np.nan_to_num(grid.threshold_mw, posinf=0)
        rows = self._in_reach(hour, snapshot.in_ac, ahead_mw)
        is_near = snapshot.exposure.can_reach(rows, rows.of(state.flow_mw), ahead_mw[rows.branch])
        rows = rows[is_near | np.isfinite(snapshot.in_ac.at(rows))]
        snapshot.attacks, snapshot.not_converged, snapshot.overloaded = len(rows), int(idle is None), set()
        found, found_mva = [Rows.none()], [np.zeros(0)]
        for outage in np.unique(rows.outage).tolist():
            own, every = rows[rows.outage == outage], grid.rows_after(np.array([outage]))
            added_mw = self._worst_attacks(snapshot, own, own.of(state.flow_mw))
            flows = ac(state if outage == INTACT else after_outage(state, outage), name, added_mw)
            snapshot.not_converged += flows[1:].count(None)
            threshold_mw = grid.threshold_mw[every.branch]
            # Where nothing converged, the row counts as just fitting, so that its limit stays.
            carried_mva = _most_mva(every, flows) if any(flows) else (1 - _AC_CLEARANCE_SHARE) * threshold_mw
            is_overloaded = carried_mva >= threshold_mw
            snapshot.overloaded.update(every.branch[is_overloaded].tolist())
            is_kept = is_overloaded | np.isin(every.key, own.key)
            found.append(every[is_kept])
            found_mva.append(carried_mva[is_kept])
        return Rows.joined(found), np.concatenate(found_mva)

    def _worst_attacks(self, snapshot: Snapshot, rows: Rows, flow_mw: Floats) -> Floats:
        """`[row, bus]`. A row's flow changes its worst attack only a little, through the response.

        So an earlier round's attack is kept while no other can beat it by half of AC's clearance.
        """
        exposure, keys, bus_count = snapshot.exposure, rows.key.tolist(), len(self.points.bus)
        found = {key: snapshot.known.get(key, (np.nan, np.zeros(0))) for key in keys}
        moved_mw = np.abs(flow_mw - [at_mw for at_mw, _ in found.values()])
        gain_mw = moved_mw * (exposure.rise_mw + exposure.fall_mw) / exposure.envelope.generation_mw.min()
        new = np.flatnonzero(~(gain_mw <= _AC_CLEARANCE_SHARE / 2 * exposure.grid.threshold_mw[rows.branch]))
        for row, change_mw in zip(new, exposure.attacks(rows[new], flow_mw[new])[1], strict=True):
            found[keys[row]] = flow_mw[row], np.bincount(self._buses, change_mw, bus_count).astype(float)
        if (len(snapshot.known) + len(new)) * self.points.injection_mw.size < _MOST_KNOWN_CELLS:
            snapshot.known |= found
        return np.array([added_mw for _, added_mw in found.values()])


def _most_mva(rows: Rows, flows: list[AcFlow | None]) -> Floats:
    """The most apparent power that each row carries in its own direction, in the flows that converged."""
    most_mva = np.zeros(len(rows))
    for flow in filter(None, flows):
        is_along = ((flow.from_mva - flow.to_mva).real >= 0)[rows.branch] == (rows.sign > 0)
        most_mva = np.maximum(most_mva, is_along * flow.apparent_mva[rows.branch])
    return most_mva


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
    notes = [_REDISPATCHED] if scenario.dispatch == "given" else []
    base_summary = held_summary = margin = ac = None
    try:
        with dispatcher.naming(name):
            schedule = dispatcher.schedule(dispatcher.hours(scenario), scenario)
            base = schedule.result()
            base_summary, margin = base.summary(), LineMargin(dispatcher, schedule, plan, threat_model)
            if model == "ac":
                grid = AcGrid(dispatcher.network)
                unattacked = LineMargin(dispatcher, schedule, plan, replace(threat_model, budget=0))
                ac, warnings = _hold_in_ac(margin, unattacked, grid.at_load(scenario.load_scale), base.cost)
                notes += [_AC_CHECKED, *grid.notes]
            else:
                warnings = [] if margin.hold() else [_UNSETTLED]
    except InfeasibleDispatchError as error:
        # This fails in its turn if the scenario has no dispatch even without a reserve.
        points, network = dispatcher.points({name: scenario})[name], dispatcher.hours(scenario)
        warnings, branches = [f"{_NOT_FOUND} {error}"], []
    else:
        held = add_notes(schedule.result())
        points, network = margin.points, held.network
        held_summary, branches = held.summary(), margin.branches()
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
        **_figures(base_summary, held_summary),
        "branches": branches,
        **({"ac": ac} if model == "ac" else {}),
        "rounds": margin.rounds if margin else 0,
        **judged,
        "all_operators": against_all_operators(threat_model, plan, judged),
        "notes": list(network.meta["notes"]),
    }
    return HeldReserve(summary | {"seconds": time.perf_counter() - started}, network, verdict.certificate())


def _hold_in_ac(
    margin: LineMargin, unattacked: LineMargin, ac: AcFlows, base_cost: float
) -> tuple[dict[str, Any], list[str]]:
    """The field `ac`, and warnings. The two margins dispatch the same schedule, one after the other."""

    def holds(one: LineMargin) -> tuple[bool, str]:
        try:
            return one.hold(ac), f"It had not settled after {MAX_ROUNDS} rounds."
        except InfeasibleDispatchError as error:
            return False, str(error)

    is_known = holds(unattacked)[0] and not any(each.not_converged for each in unattacked.snapshots)
    no_attack = extra_cost(base_cost, margin.schedule.cost if is_known else None)
    margin.start_over()
    warnings = [] if margin.hold() else [_UNSETTLED]
    in_dc = extra_cost(base_cost, margin.schedule.cost)
    is_held, cause = holds(margin)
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
