"""Making a plan's table of line limits: the table and the dispatch under it must fit each other."""

import logging
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.study import Study
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.points import OperatingPoints
from chargeseg.model.changes import refuse_edits
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.crac import crac_of
from chargeseg.policies.margins.envelope import Envelope, RatedGrid, coincidence_range, installed_by_bus
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.margins.folder import Margins, certificate_of
from chargeseg.policies.margins.pricing import Redispatch, Settled
from chargeseg.policies.margins.table import MarginTable
from chargeseg.policies.margins.verdict import table_verdict

logger = logging.getLogger(__name__)

MAX_ROUNDS = 40
_UNFOLLOWED = "Some of today's devices are too large for the rule, so they are unproven."
_UNSETTLED = f"After {MAX_ROUNDS} rounds, the dispatch under the table was still outside its envelope."
_UNCONSTRAINED = "The limits take no account of attack.constraints. They are safe, and may be too low."


class MarginCase:
    """The scenarios and the budget for which tables are made. All its plans share the dispatches."""

    def __init__(
        self, study: Study, scenario: str, threat_model: ThreatModel, dispatcher: Dispatcher
    ) -> None:
        refuse_edits("A table of line limits", "adversary")
        self.study, self.threat_model = study, threat_model
        self._scenario, self._dispatcher = scenario, dispatcher
        overload_factor = threat_model.attacker.overload_factor
        self.grid = RatedGrid.of(threat_model.points, threat_model.fleet, overload_factor)
        self._installed_mw = installed_by_bus(self.grid, threat_model.fleet_table, list(study.all_fleets))
        self._latest: list[tuple[pd.DataFrame, Exposure, Settled]] = []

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

    def exposure(self, plan: Segmentation) -> Exposure:
        return Exposure.of(self.envelope(), plan, self.threat_model.budget)

    def margins(self, method: str, devices: pd.DataFrame) -> Margins:
        """The table, its price and its verdict, for the plan whose devices.csv is `devices`."""
        return self._published(method, *self.settled_for(devices), is_followed=True)

    def settled_for(self, devices: pd.DataFrame) -> tuple[Exposure, Settled]:
        """The points of a price curve ask for each other's tables, so the latest two are kept."""
        devices = devices.filter(["operator", "segment", "fleet", "bus", "power_kw"])
        for known, exposure, settled in self._latest:
            if known.equals(devices):
                return exposure, settled
        exposure = self.exposure(plan_of(devices, self.threat_model.fleet))
        settled = self.settled(exposure.envelope, lambda envelope: exposure.within(envelope).table())
        self._latest = [*self._latest[-1:], (devices, exposure, settled)]
        return exposure, settled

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
            if not outside and envelope.is_like(covered):
                return Settled(envelope, table, priced, True, started)
        return Settled(covered, table, priced, False, started)

    def judged(self, method: str, plan: Segmentation, settled: Settled, is_followed: bool = True) -> Margins:
        """`is_followed` is False for a rule that the plan's devices break, which leaves them unproven."""
        return self._published(method, self.exposure(plan), settled, is_followed)

    def _published(self, method: str, exposure: Exposure, settled: Settled, is_followed: bool) -> Margins:
        threat_model, plan = self.threat_model, exposure.plan
        envelope, table = settled.envelope, settled.table
        lacking = [self.redispatches[name] for name, priced in settled.priced.items() if priced.no_dispatch]
        is_void = (table.limits.limit_mw < -self.grid.rating_mw[table.rows.branch]).any()
        # A given state that breaks the table does not show that every dispatch would.
        feasible = False if is_void or any(each.schedule for each in lacking) else None if lacking else True
        is_usable = is_followed and settled.is_covered and feasible is not False
        verdict = table_verdict(threat_model, exposure.within(envelope), settled, is_usable)
        notes: list[str] = []
        for name, priced in settled.priced.items():
            notes += self.redispatches[name].notes(priced, table)
        notes += [_UNSETTLED] * (not settled.is_covered)
        notes += [_UNCONSTRAINED] * bool(threat_model.attacker.constraints)
        notes += [_UNFOLLOWED] * (not is_followed)
        for note in notes:
            logger.warning("Study %s, line limits for %s: %s", self._dispatcher.study, method, note)
        margin_mw, rating_mw = table.margin_mw, self.grid.rating_mw[table.rows.branch]
        margin_share = margin_mw / np.where(rating_mw > 0, rating_mw, np.inf)
        summary = {
            "scenario": self._scenario,
            "method": method,
            "budget": threat_model.budget,
            "segments": plan.segments,
            "added_segments": plan.added_segments,
            **verdict,
            "envelope": self._described(envelope),
            "lines": len(np.unique(table.rows.branch[margin_mw > 0])),
            "largest_margin_mw": float(margin_mw.max(initial=0).round(6)),
            "largest_margin_share": float(margin_share.max(initial=0)),
            "feasible": feasible,
            "no_dispatch": settled.no_dispatch,
            **settled.cost_fields(),
            "notes": notes,
            "seconds": time.perf_counter() - settled.started,
        }
        certificate = certificate_of(summary, envelope, table, self._installed_mw, plan.fleet, self.study)
        certificate["grid"]["replaced_mw"] = self._dispatcher.network.meta.get("replaced_mw", {})
        crac = crac_of(table, self._dispatcher.network, f"{self._dispatcher.study} {method}")
        return Margins(summary, table.to_frame(), certificate, crac)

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


def _outside(table: MarginTable, points: OperatingPoints) -> Ints:
    """The snapshots that the table does not cover."""
    excesses = table.excesses(points.flow_mw, points.participation, points.outages)
    return np.unique([hour for excess in excesses for hour in excess.hour]).astype(int)
