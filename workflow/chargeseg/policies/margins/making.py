"""Making a plan's table of line limits: its envelope, its limits, its price and its verdict."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.threat import ThreatModel, against_all_operators
from chargeseg.algorithms.verdict import assess, unjudged
from chargeseg.config.study import Study
from chargeseg.errors import SolverError, first_of
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.frequency import indicators
from chargeseg.grid.points import OperatingPoints
from chargeseg.model.changes import refuse_edits
from chargeseg.model.fleet import Fleet
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.crac import crac_of
from chargeseg.policies.margins.envelope import Envelope, RatedGrid, coincidence_range, installed_by_bus
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.margins.folder import Margins, certificate_of
from chargeseg.policies.margins.pricing import Priced, Redispatch, cost_fields
from chargeseg.policies.margins.table import MarginTable

logger = logging.getLogger(__name__)

MAX_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class Settled:
    """A table, and each scenario's dispatch under it. Unless `is_covered`, some lie outside its envelope."""

    envelope: Envelope
    table: MarginTable
    priced: dict[str, Priced]
    is_covered: bool
    started: float


class MarginCase:
    """The scenarios and the budget for which tables are made. All its plans share the dispatches."""

    def __init__(
        self, study: Study, scenario: str, threat_model: ThreatModel, dispatcher: Dispatcher
    ) -> None:
        refuse_edits("A table of line limits", "adversary")
        self.study, self.scenario, self.threat_model, self._dispatcher = (
            study,
            scenario,
            threat_model,
            dispatcher,
        )
        self.grid = RatedGrid.of(
            threat_model.points, threat_model.fleet, threat_model.attacker.overload_factor
        )
        self._installed_mw = installed_by_bus(self.grid, threat_model.fleet_table, list(study.all_fleets))
        self._latest: dict[tuple[bytes, ...], Settled] = {}

    @cached_property
    def redispatches(self) -> dict[str, Redispatch]:
        return {
            name: Redispatch(self._dispatcher, name, self.study.scenario(name), points)
            for name, points in self.threat_model.points.items()
        }

    def envelope(self, any_fleet: bool = False, scenarios: list[OperatingPoints] | None = None) -> Envelope:
        """The envelope around the dispatches in `scenarios`, or else around the case's own."""
        scenarios, attacker = scenarios or list(self.threat_model.points.values()), self.threat_model.attacker
        settings = self.study.defence.envelope
        return Envelope.of(self.grid, scenarios, self._installed_mw, attacker, settings, any_fleet)

    def margins(self, method: str, devices: pd.DataFrame) -> Margins:
        """The table, its price and its verdict, for the plan whose devices.csv is `devices`."""
        plan = plan_of(devices, self.threat_model.fleet)
        return self.judged(method, plan, self.settled_for(plan))

    def settled_for(self, plan: Segmentation) -> Settled:
        """The points of a price curve ask for each other's tables, so the latest are kept."""
        key = tuple(np.asarray(part).tobytes() for part in (plan.copies, *sparse.find(plan.sparse_mw)))
        if key not in self._latest:
            exposure = Exposure.of(self.envelope(), plan, self.threat_model.budget)
            settled = self.settled(exposure.envelope, lambda envelope: exposure.within(envelope).table())
            self._latest = dict([*self._latest.items()][-1:]) | {key: settled}
        return self._latest[key]

    def settled(self, envelope: Envelope, choose: Callable[[Envelope], MarginTable]) -> Settled:
        """Dispatch under the table that `choose` makes.

        Once is enough, unless storage, shedding, links or `response` let the dispatch move the envelope.
        That is then widened until it holds the dispatch under its own table.
        """
        started = time.perf_counter()
        for _ in range(MAX_ROUNDS):
            table, covered = choose(envelope), envelope
            priced = {name: each.under(table) for name, each in self.redispatches.items()}
            kept = [each.points for each in priced.values() if len(each.points.snapshot)]
            if not kept:
                return Settled(envelope, table, priced, True, started)
            found = self.envelope(envelope.any_fleet, kept)
            outside = [points.at(hours) for points in kept if len(hours := _outside(table, points))]
            envelope = envelope.joined(found, self.envelope(envelope.any_fleet, outside) if outside else None)
            restored = (
                (envelope.fleets[name].restored, own.restored) for name, own in covered.fleets.items()
            )
            if not outside and all(np.array_equal(*pair) for pair in restored):
                return Settled(envelope, table, priced, True, started)
        return Settled(covered, table, priced, False, started)

    def judged(self, method: str, plan: Segmentation, settled: Settled, is_followed: bool = True) -> Margins:
        """`is_followed` is False for a rule that the plan's devices break, which leaves them unproven."""
        threat_model, envelope, table = self.threat_model, settled.envelope, settled.table
        no_dispatch = [
            {"scenario": name, "snapshot": snapshot, "branches": branches}
            for name, priced in settled.priced.items()
            for snapshot, branches in priced.no_dispatch.items()
        ]
        lacking = {each["scenario"] for each in no_dispatch}
        unknown = {name for name, each in self.redispatches.items() if each.schedule is None}
        is_void = bool((table.limits.limit_mw < -self.grid.rating_mw[table.rows.branch]).any())
        feasible = False if lacking - unknown or is_void else None if lacking else True
        verdict = self._verdict(plan, settled, is_followed and settled.is_covered and feasible is not False)
        notes = list(self._notes(settled))
        notes += ["Some of today's devices are too large for the rule, so they are unproven."] * (
            not is_followed
        )
        for note in notes:
            logger.warning("Study %s, line limits for %s: %s", self._dispatcher.study, method, note)
        margin_mw, rating_mw = table.margin_mw, self.grid.rating_mw[table.rows.branch]
        summary = {
            "scenario": self.scenario,
            "method": method,
            "budget": threat_model.budget,
            "segments": plan.segments,
            "added_segments": plan.added_segments,
            **verdict,
            "envelope": self._described(envelope),
            "lines": len(np.unique(table.rows.branch[margin_mw > 0])),
            "largest_margin_mw": float(margin_mw.max(initial=0).round(6)),
            "largest_margin_share": float(
                (margin_mw / np.where(rating_mw > 0, rating_mw, np.inf)).max(initial=0)
            ),
            "feasible": feasible,
            "no_dispatch": no_dispatch,
            **cost_fields(settled.priced),
            "notes": notes,
            "seconds": time.perf_counter() - settled.started,
        }
        certificate = certificate_of(summary, envelope, table, self._installed_mw, plan.fleet, self.study)
        certificate["grid"]["replaced_mw"] = self._dispatcher.network.meta.get("replaced_mw", {})
        crac = crac_of(table, self._dispatcher.network, f"{self._dispatcher.study} {method}")
        return Margins(summary, table.to_frame(), certificate, crac)

    def _verdict(self, plan: Segmentation, settled: Settled, is_usable: bool) -> dict[str, Any]:
        """The bound behind each limit is the proof. A fresh attack on each dispatch under it checks that."""
        threat_model, envelope = self.threat_model, settled.envelope
        net_mw = None if np.isinf(envelope.net_mw) else envelope.net_mw
        changes = {"net_limit_mw": "none" if net_mw is None else net_mw, "constraints": None}
        attacker = threat_model.attacker.model_copy(update=changes)
        # Under a standing rule a larger fleet has more segments, and not larger ones.
        kept = {
            name: replace(each.points, growth=1 if envelope.any_fleet else each.points.growth)
            for name, each in settled.priced.items()
            if len(each.points.snapshot)
        }
        under_table = replace(threat_model, points=kept, attacker=attacker)
        attacked: Mapping[str, Any] = (
            _attacked(under_table, plan) if kept else {"overloads": 0, "scenarios": {}}
        )
        if attacked["overloads"] and is_usable:
            raise SolverError("An attack overloads a branch that keeps to its limit. Trust neither.")
        exposure = Exposure.of(envelope, plan, threat_model.budget)
        swing_mw, max_step_mw = exposure.swing_mw, threat_model.max_step_mw
        no_verdict = attacked.get("no_verdict") if len(settled.table.rows) else "no_rated_branch"
        if attacked["overloads"] or swing_mw["step"] > (max_step_mw or np.inf) + TOLERANCE_MW:
            word = "not safe"
        else:
            word = "unproven" if not is_usable else "no verdict" if no_verdict else "safe"
        judged = {
            "verdict": word,
            "safe": word == "safe",
            "overloads": attacked["overloads"],
            "upper_bound": 0 if is_usable else None,
            "proven": is_usable,
            "proof": "certificate" if word == "safe" else None,
            "no_verdict": no_verdict if word == "no verdict" else None,
        }
        adversary = attacker.model_dump(include={"activation", "v2g", "overload_factor"})
        own = judged | {
            "nearest": attacked.get("nearest"),
            "max_overloads": 0,
            "max_step_mw": max_step_mw,
            "adversary": adversary | {"net_limit_mw": net_mw},
            "swing_mw": swing_mw,
            "scenarios": {
                name: attacked["scenarios"].get(name, {})
                | judged
                | {"snapshot_count": len(points.snapshot), "outage_count": len(self.grid.outages)}
                for name, points in threat_model.points.items()
            },
        }
        if threat_model.frequency:
            own["frequency"] = indicators(threat_model.frequency, swing_mw["step"])
        if net_mw is not None:
            unlimited = exposure.within(replace(envelope, net_mw=np.inf))
            own["needs_net_limit"] = exposure.is_net_limited and not unlimited.allows(settled.table)
        return own | {"all_operators": self._against_all(under_table, plan, own, settled)}

    def _against_all(
        self, under_table: ThreatModel, plan: Segmentation, own: dict[str, Any], settled: Settled
    ) -> dict[str, Any]:
        """The verdict against every operator. To cover every dispatch, the limits are found anew for them."""
        everyone = under_table.everyone
        if everyone is not under_table and not under_table.points:
            return {"operator_count": len(everyone.fleet.operators), **unjudged(own)}
        verdict = against_all_operators(under_table, plan, own)
        if everyone is under_table or not verdict["safe"]:
            return verdict
        exposure = Exposure.of(settled.envelope, plan.within(everyone.fleet), under_table.budget)
        holds = exposure.allows(settled.table)
        holds &= exposure.swing_mw["step"] <= (under_table.max_step_mw or np.inf) + TOLERANCE_MW
        return verdict if holds and own["safe"] else verdict | unjudged(verdict)

    def _described(self, envelope: Envelope) -> dict[str, Any]:
        """The field `envelope`."""
        every, settings = self.threat_model.points.values(), self.study.defence.envelope
        return {
            "scenarios": list(self.threat_model.points),
            "snapshots": sum(len(points.snapshot) for points in every),
            "outages": len(self.grid.outages),
            "uncovered_outages": len({int(lost) for points in every for lost in points.uncovered_outages}),
            "load_mw": [round(end_mw, 3) for end_mw in envelope.load_mw],
            "growth": settings.growth,
            "coincidence": coincidence_range(every, settings) if self.study.charging else None,
            "net_limit_mw": None if np.isinf(envelope.net_mw) else envelope.net_mw,
            "depends_on": sorted(set().union(*(each.depends_on for each in self.redispatches.values()))),
            "any_fleet": envelope.any_fleet,
        }

    def _notes(self, settled: Settled) -> Iterator[str]:
        for name, priced in settled.priced.items():
            redispatch, points = self.redispatches[name], self.threat_model.points[name]
            hours = [
                f"{snapshot} ({first_of(branches, 5)})" if branches else snapshot
                for snapshot, branches in priced.no_dispatch.items()
            ]
            if redispatch.schedule is None:
                state = f"breaks them at {first_of(hours, 3)}" if hours else "keeps to them"
                yield f"In {name} the limits have no price: {redispatch.why_not}. The given state {state}."
            elif hours:
                yield (
                    f"In {name} no dispatch keeps to the limits in {len(hours):,} of its snapshots, and the "
                    f"cost leaves those out: {first_of(hours, 3)}. The branches in brackets are to blame. "
                    "More segments lower their margins."
                )
            if len(points.outages) < len(self.grid.outages):
                yield f"The price of {name} is for its own outages. The table covers those of all scenarios."
            if (points.rating_mw > self.grid.rating_mw).any():
                yield f"Some ratings in {name} are higher than the table's, which has each branch's least."
        if not settled.is_covered:
            yield f"After {MAX_ROUNDS} rounds, the dispatch under the table was still outside its envelope."
        if self.threat_model.attacker.constraints:
            yield "The limits take no account of attack.constraints. They are safe, and may be too low."


def _outside(table: MarginTable, points: OperatingPoints) -> np.ndarray:
    """The snapshots that the table does not cover."""
    excesses = table.excesses(points.flow_mw, points.participation, points.outages)
    return np.unique([hour for excess in excesses for hour in excess.hour]).astype(int)


def _attacked(threat_model: ThreatModel, plan: Segmentation) -> Mapping[str, Any]:
    """Each segment stands as an operator of its own, so that screening starts from the plan."""
    segments_mw = plan.sparse_mw[np.repeat(np.arange(len(plan.copies)), plan.copies)]
    fleet = Fleet(list(map(str, range(plan.segments))), plan.fleet.buses, segments_mw, plan.fleet.fleets)
    screened_points = {
        label: screened
        for name, points in threat_model.points.items()
        for label, screened in screen_points(
            name, points, fleet, threat_model.attacker, threat_model.budget
        ).items()
    }
    return assess(screened_points, Segmentation.even(fleet), 0, threat_model.solver).summary()
