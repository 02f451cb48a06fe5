"""The standing rule: weights and line limits that hold together for any fleet and any dispatch.

Each branch gets a limit in each direction first, which leaves it some room below its threshold. With the
budget C, a segment may then add at most 1/C of that room. So each set of this rule is a single row, and
neither a device nor the net limit takes part in the proof.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Self

import numpy as np

from chargeseg.algorithms.context import Plan
from chargeseg.algorithms.single_branch import plan_of
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.defence import RuleSettings
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.errors import InputError
from chargeseg.grid.points import OperatingPoints, Rows
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.limits import Flexibility
from chargeseg.policies.margins.envelope import CELLS_AT_ONCE, Envelope, RatedGrid, installed_by_bus
from chargeseg.policies.margins.table import MarginTable
from chargeseg.policies.weighted_cap.sets import CLEARANCE_MW, Sets
from chargeseg.policies.weighted_cap.table import Rule

if TYPE_CHECKING:
    from chargeseg.policies.margins.folder import Margins
    from chargeseg.policies.margins.making import MarginCase

_ROUNDS_UP, _ROUNDS_DOWN = 3, 30


def envelope_of(threat_model: ThreatModel, settings: EnvelopeSettings) -> Envelope:
    """The same as a `MarginCase` makes, without loading the grid for a dispatch."""
    attacker, scenarios = threat_model.attacker, list(threat_model.points.values())
    grid = RatedGrid.of(threat_model.points, threat_model.fleet, attacker.overload_factor)
    installed_mw = installed_by_bus(grid, threat_model.fleet_table, scenarios[0].limits.fleets.tolist())
    return Envelope.of(grid, scenarios, installed_mw, attacker, settings, any_fleet=True)


def proposed_limits_mw(
    grid: RatedGrid, scenarios: Iterable[OperatingPoints], settings: RuleSettings
) -> Floats:
    """By intact row: the largest flow of any dispatch and outage, within the settings' range of margins."""
    flow_mw, intact = np.vstack([points.flow_mw for points in scenarios]), grid.intact_rows
    most_mw = np.full(len(intact), -np.inf)
    for rows in grid.blocks():
        for hours in np.array_split(flow_mw, 1 + len(flow_mw) * len(rows) // CELLS_AT_ONCE):
            np.maximum.at(most_mw, _intact_row(grid, rows), rows.of(hours).max(axis=0, initial=-np.inf))
    rating_mw = grid.rating_mw[intact.branch]
    unused_mw = np.maximum(_down_to_kw(rating_mw - most_mw), settings.min_margin_mw)
    largest_mw = _down_to_kw(settings.max_margin_share * rating_mw - 1e-6)
    return rating_mw - np.maximum(np.minimum(unused_mw, largest_mw), 0)


def _down_to_kw(power_mw: Floats) -> Floats:
    # The first rounding keeps the last bits of a round number from deciding the second.
    return np.floor((1000 * power_mw).round(4)) / 1000


def _intact_row(grid: RatedGrid, rows: Rows) -> Ints:
    """For each row, the position of its branch and direction among the intact rows."""
    return np.searchsorted(grid.intact_rows.key, 2 * rows.branch + (rows.sign < 0))


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The most that one hacked MW at each column can add to each intact row, in any covered outage.

    A MW of load adds `s - P` to a row, where `s` is the generators' response and `P` the PTDF. Over all
    outages that lies between `low + least` and `high + most`. Here `[low, high]` is the range of `s` on the
    intact grid, which alone depends on the limit, and `least` and `most` are `[row, column]`.
    """

    envelope: Envelope
    budget: int
    flexibility: Flexibility
    least: Floats
    most: Floats

    @classmethod
    def of(cls, envelope: Envelope, columns: Fleet, budget: int) -> Self:
        grid, intact = envelope.grid, envelope.grid.intact_rows
        # Any limits will do, since the table widens the response by the same amount in an outage.
        table = MarginTable.of(envelope, intact, grid.rating_mw[intact.branch], 0, 0)
        ptdf = grid.ptdf(columns.buses).T
        least, most = np.full((2, len(intact), len(ptdf)), [[[np.inf]], [[-np.inf]]])
        for block in grid.blocks():
            for rows in (block[block.outage == outage] for outage in np.unique(block.outage)):
                own, (_, low, high), row_ptdf = _intact_row(grid, rows), table.at(rows), rows.of(ptdf).T
                least[own] = np.minimum(least[own], (low - table.limits.low[own])[:, None] - row_ptdf)
                most[own] = np.maximum(most[own], (high - table.limits.high[own])[:, None] - row_ptdf)
        # The largest of each, so that the share in use may also differ from bus to bus.
        up, down = np.array([(each.up, each.down) for each in envelope.flexibilities(columns)]).max(axis=0)
        return cls(envelope, budget, Flexibility(up, down, np.inf), least, most)

    @property
    def target_mw(self) -> Floats:
        """By row: the most that it may carry under attack."""
        grid = self.envelope.grid
        return (grid.threshold_mw - grid.clearance_mw)[grid.intact_rows.branch]

    @property
    def is_reached(self) -> np.ndarray:
        """By row: no attack reaches a branch in another island."""
        grid = self.envelope.grid
        return grid.in_island[grid.topology.from_bus[grid.intact_rows.branch]]

    def phi(self, from_mw: Floats, to_mw: Floats) -> Floats:
        """`[row, column]`, for any limits between these."""
        low, high = (
            self.envelope.response(self.envelope.grid.intact_rows, limit_mw)[end][:, None]
            for end, limit_mw in enumerate((from_mw, to_mw))
        )
        return np.maximum(self.flexibility.phi(low + self.least), self.flexibility.phi(high + self.most))

    def sets(self, limit_mw: Floats) -> Sets:
        """One for each row. One more keeps the net change within the responding generation.

        Only with that last one is a flow below its limit sure to be safer than a flow at it.
        """
        grid, room_mw = self.envelope.grid, self.target_mw - limit_mw
        names, is_reached = grid.branch[grid.intact_rows.branch], self.is_reached
        if len(full := np.unique(names[is_reached & (room_mw <= CLEARANCE_MW)])):
            raise InputError(
                f"No standing rule can exist: {full[0]} has no room between its limit and the flow at which "
                f"it is overloaded ({len(full):,} such in all). Raise defence.rule.min_margin_mw, and if "
                "that is not enough defence.rule.max_margin_share."
            )
        net_change = np.maximum(self.flexibility.up, self.flexibility.down)
        return Sets.of_single_rows(
            np.append(names[is_reached], "the responding generation"),
            np.vstack([self.phi(limit_mw, limit_mw)[is_reached], net_change]),
            np.append(room_mw[is_reached], self.envelope.generation_mw.min()),
            self.budget,
        )

    def table(self, rule: Rule, proposed_mw: Floats) -> MarginTable:
        """The proof of the published weights: limits at which no attack under `rule` overloads anything.

        A corridor serves many rows, and so asks more of the operators than most of them need. Those rows get
        a limit above the proposed one. A limit is lower only if the envelope is wider than the rule's was.
        """
        grid, limit_mw = self.envelope.grid, proposed_mw
        rating_mw = grid.rating_mw[grid.intact_rows.branch]

        def safe_mw(from_mw: Floats, to_mw: Floats) -> Floats:
            attack_mw = rule.most_mw(self.phi(from_mw, to_mw), self.budget)
            return np.where(self.is_reached, self.target_mw - attack_mw, np.inf)

        rise_mw, fall_mw = rule.most_mw(np.array([self.flexibility.up, self.flexibility.down]), self.budget)
        for _ in range(_ROUNDS_DOWN):
            if not (is_over := ~((excess_mw := limit_mw - safe_mw(limit_mw, limit_mw)) <= 0)).any():
                break
            limit_mw = limit_mw - is_over * (_down_to_kw(excess_mw) + 0.002)
        if is_over.any() or not max(rise_mw, fall_mw) <= self.envelope.generation_mw.min():
            raise InputError(
                "No table fits the standing rule's weights. Under its margins, `response`, storage or "
                "shedding move the dispatch too far from the one that the weights were made for. Lower "
                "defence.rule.min_margin_mw: at 0 the dispatch stays as it is."
            )
        for _ in range(_ROUNDS_UP):
            margin_mw = np.maximum(-_down_to_kw(safe_mw(limit_mw, rating_mw) - rating_mw - 1e-6), 0)
            limit_mw = np.maximum(limit_mw, rating_mw - margin_mw)
        return MarginTable.of(self.envelope, grid.intact_rows, limit_mw, float(rise_mw), float(fall_mw))


def standing_table(
    envelope: Envelope, scenarios: Iterable[OperatingPoints], settings: RuleSettings, rule: Rule, budget: int
) -> MarginTable:
    """The line limits that go with a standing rule. `scenarios` are the dispatches that it was made from."""
    grid = envelope.grid
    if not set(rule.columns.columns) >= set(product(envelope.fleets, grid.topology.bus[grid.in_island])):
        raise InputError("rule.csv lacks weights for some of the island's buses. Make the rule again.")
    proposed_mw = proposed_limits_mw(grid, scenarios, settings)
    return Sensitivity.of(envelope, rule.columns, budget).table(rule, proposed_mw)


def standing_margins(case: "MarginCase", plan: Plan, rule: Rule) -> "Margins":
    """That table with its price, and with the verdict on today's devices."""
    threat_model, settings = case.threat_model, case.study.defence.rule
    scenarios, budget = threat_model.points.values(), threat_model.budget
    settled = case.settled(
        case.envelope(any_fleet=True), lambda each: standing_table(each, scenarios, settings, rule, budget)
    )
    assigned = plan_of(plan.devices, threat_model.fleet)
    return case.judged(plan.summary["method"], assigned, settled, plan.summary["rule"]["followed"])
