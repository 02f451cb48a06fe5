"""The envelope: the loads, the uses and the sizes of the fleets for which a table of line limits holds.

An attack `x` with the net change `X` takes a row's flow `f` to `f + s X - P . x`. `P` is the row's PTDF, and
`s` is the generators' *response*: the flow that they add for each MW that they give. If they respond in
proportion to their output, of `D` MW in all, then `s = (f + A) / D`, where `A` depends on the load alone.
So each load is kept as its `A` and its `D`, and nothing of its dispatch.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chargeseg.config.attack import Attacker
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.errors import InputError
from chargeseg.grid.points import INTACT, OperatingPoints, Rows
from chargeseg.grid.ptdf import Ptdf, Topology
from chargeseg.model.fleet import CHARGING, Fleet, Floats, Ints
from chargeseg.model.limits import FleetLimits, Flexibility

_BLOCK = 128
CELLS_AT_ONCE = 2_000_000
# Each further fleet with two corners doubles the work, so later ones get one corner that covers both.
_FLEETS_WITH_CORNERS = 3
_DECIMALS = 7


@dataclass(frozen=True, eq=False)
class RatedGrid:
    """The grid that a table is for, with each branch's least rating and least threshold.

    `reference` is the first bus of the island that holds the fleets. PTDF and response are measured from it.
    """

    topology: Topology
    power_flow: Ptdf
    branch: NDArray[np.str_]
    rating_mw: Floats
    threshold_mw: Floats
    outages: Ints
    reference: int

    @classmethod
    def of(cls, scenarios: Mapping[str, OperatingPoints], fleet: Fleet, overload_factor: float) -> Self:
        (first_name, first), every = next(iter(scenarios.items())), scenarios.values()
        topology = Topology(first.bus, first.from_bus, first.to_bus, first.susceptance_mw_per_rad)
        for name, points in scenarios.items():
            if not all(np.array_equal(getattr(points, key), getattr(first, key)) for key in Topology._fields):
                raise InputError(
                    f"The scenarios {first_name} and {name} have different grids, and a table of line limits "
                    "is for one grid. Ask for one plan for each scenario, as in `each-10`."
                )
        flow = Ptdf(topology, fleet.buses)
        for points in every:
            flow.in_island(points.participation)
        return cls(
            topology,
            flow,
            first.branch,
            np.min([points.rating_mw.min(axis=0) for points in every], axis=0),
            np.min([points.threshold_mw(overload_factor).min(axis=0) for points in every], axis=0),
            np.unique(np.concatenate([points.outages for points in every])),
            int(np.argmax(flow.island == flow.island[flow.buses[0]])),
        )

    @cached_property
    def in_island(self) -> NDArray[np.bool_]:
        """By bus."""
        return self.power_flow.island == self.power_flow.island[self.reference]

    @property
    def clearance_mw(self) -> Floats:
        """By branch: what stays free below the threshold, so that no solver's tolerance blurs a verdict."""
        return np.clip(2e-4 * self.threshold_mw, 1e-4, 0.02)

    @property
    def tolerance_mw(self) -> Floats:
        """By branch: how far a flow may be above its limit, and still count as keeping to it."""
        return self.clearance_mw / 4

    def positions(self, buses: Sequence[str]) -> Ints:
        return pd.Index(self.topology.bus).get_indexer(list(buses))

    def ptdf(self, buses: Sequence[str]) -> Floats:
        """`[branch, bus]`: the flow of each MW that is fed in at these buses and taken at the reference."""
        columns, count = self.positions(buses), len(self.branch)
        blocks = (np.arange(start, min(start + _BLOCK, count)) for start in range(0, count, _BLOCK))
        return np.vstack([self.power_flow.flow_per_injection(block)[:, columns] for block in blocks])

    def flows_mw(self, injection_mw: Floats) -> Floats:
        """`[case, branch]` from `[case, bus]`, for what lies in the fleets' island."""
        return self.power_flow.flows_mw(injection_mw * self.in_island, np.zeros((1, len(self.branch))))

    @cached_property
    def intact_rows(self) -> Rows:
        """Each rated branch, forward and then backward."""
        rated = np.flatnonzero(np.isfinite(self.rating_mw))
        return Rows.intact(np.repeat(rated, 2)).directed(np.tile([1, -1], len(rated)))

    def rows_after(self, outages: Ints) -> Rows:
        """The same rows after each of these outages, or on the intact grid for `INTACT` alone."""
        intact = self.intact_rows
        if outages[0] == INTACT:
            return intact
        lodf = self.power_flow.lodf(outages)[:, intact.branch].ravel()
        branch, sign = (np.tile(values, len(outages)) for values in (intact.branch, intact.sign))
        rows = Rows(branch, sign, np.repeat(outages, len(intact)), lodf)
        return rows[rows.branch != rows.outage]

    def outage_rows(self) -> Iterator[Rows]:
        """Those after all covered outages, in blocks."""
        step = max(CELLS_AT_ONCE // 16 // max(len(self.intact_rows), 1), 1)
        for start in range(0, len(self.outages), step):
            yield self.rows_after(self.outages[start : start + step])

    def blocks(self) -> Iterator[Rows]:
        yield self.intact_rows
        yield from self.outage_rows()


@dataclass(frozen=True, eq=False)
class FleetRange:
    """How far one hacked MW of a fleet can raise and lower its load: the last axis is (up, down).

    The envelope covers each mixture of the one or two `corners`. `restored[bus]` comes on top: the load that
    a dispatch sheds, or the output that it curtails, which an attacker can switch on again.
    """

    corners: Floats
    restored: Floats

    @classmethod
    def around(cls, pairs: Floats, restored: Floats, may_have_two: bool) -> Self:
        most_up, most_down = (pairs[np.lexsort(pairs.T[order])[-1]] for order in ([1, 0], [0, 1]))
        ends = cls(np.unique([most_up, most_down], axis=0), np.zeros(2))
        is_enough = may_have_two and ends.covers(pairs[:, None]).all()
        return cls(ends.corners if is_enough else pairs.max(axis=0, keepdims=True), restored)

    def covers(self, pairs: Floats) -> NDArray[np.bool_]:
        """For each of `[case, bus, (up, down)]`, whether one mixture is enough at all of its buses."""
        (least_up, most_down), (most_up, least_down) = self.corners[0], self.corners[-1]
        up, down = (pairs - self.restored).max(axis=1).T - 1e-9
        beyond_line = (up - least_up) * (most_down - least_down) + (down - most_down) * (most_up - least_up)
        return (up <= most_up) & (down <= most_down) & (beyond_line <= 0)


def up_and_down(points: OperatingPoints, attacker: Attacker, fleet: str) -> tuple[Floats, Floats]:
    """A fleet's (up, down) by snapshot, and what shedding adds by snapshot and bus, before any growth."""
    kind = points.limits.fleets.tolist().index(fleet)
    pairs = np.stack([values[:, kind] for values in points.limits.up_and_down(attacker)], axis=-1)
    shed_share = points.shed_share[:, kind] if points.shed_share[:, kind].any() else np.zeros((1, 1))
    return pairs, np.maximum((points.limits.use[:, kind, None] * shed_share)[..., None] * [1, -1], 0)


@dataclass(frozen=True, eq=False)
class Envelope:
    """Each load has its `D`, `generation_mw[load]`, and its `A`, `load_flow_mw[load, branch]`.

    `load_mw` is the least and the largest total load. With `any_fleet`, growth widens the loads alone, and
    `fleets` is for each MW that is installed, however many there are.
    """

    grid: RatedGrid
    generation_mw: Floats
    load_flow_mw: Floats
    load_mw: tuple[float, float]
    fleets: dict[str, FleetRange]
    net_mw: float
    any_fleet: bool = False

    @classmethod
    def of(
        cls,
        grid: RatedGrid,
        scenarios: Sequence[OperatingPoints],
        installed_mw: Mapping[str, Floats],
        attacker: Attacker,
        settings: EnvelopeSettings,
        any_fleet: bool = False,
    ) -> Self:
        """`installed_mw` is from `installed_by_bus`."""
        if CHARGING in installed_mw:
            settings = settings.model_copy(update={"coincidence": coincidence_range(scenarios, settings)})
        loads = [load for points in scenarios for load in _loads(grid, points, installed_mw, settings)]
        generation_mw, load_flow_mw, totals_mw = map(np.concatenate, zip(*loads, strict=True))
        if not (generation_mw > 0).all():
            raise InputError(
                "defence.envelope: at one end of its range, the fleets would give as much as all load takes, "
                "and no generator would be left to respond. Lower `growth`, or narrow `coincidence`."
            )
        fleets: dict[str, FleetRange] = {}
        for name in installed_mw:
            has_room = sum(len(each.corners) > 1 for each in fleets.values()) < _FLEETS_WITH_CORNERS
            pairs, restored = _uses(scenarios, name, attacker, settings, any_fleet)
            fleets[name] = FleetRange.around(pairs, restored, has_room)
        wanted_mw = np.inf if any_fleet or settings.net_limit_mw == "none" else settings.net_limit_mw or 0
        load_mw = (float(totals_mw.min()), float(totals_mw.max()))
        net_mw = max(attacker.net_mw, float(wanted_mw))
        return cls(grid, generation_mw, load_flow_mw, load_mw, fleets, net_mw, any_fleet)

    def joined(self, other: "Envelope", loads: "Envelope | None") -> Self:
        """With the shedding and total load of `other` dispatches of its scenarios, and more `loads`."""
        fleets = {
            name: replace(own, restored=np.maximum(own.restored, other.fleets[name].restored))
            for name, own in self.fleets.items()
        }
        return replace(
            self,
            generation_mw=np.r_[self.generation_mw, loads.generation_mw] if loads else self.generation_mw,
            load_flow_mw=np.r_[self.load_flow_mw, loads.load_flow_mw] if loads else self.load_flow_mw,
            load_mw=(min(self.load_mw[0], other.load_mw[0]), max(self.load_mw[1], other.load_mw[1])),
            fleets=fleets,
        )

    def is_like(self, other: "Envelope") -> bool:
        """Whether the two have the same loads and the same shedding, up to a solver's rounding."""
        pairs = [(self.generation_mw, other.generation_mw), (self.load_flow_mw, other.load_flow_mw)]
        pairs += [(own.restored, other.fleets[name].restored) for name, own in self.fleets.items()]
        return all(a.shape == b.shape and np.allclose(a, b, 0, 1e-5) for a, b in pairs)

    def flexibilities(self, fleet: Fleet) -> list[Flexibility]:
        """By the columns of `fleet`, at each corner."""
        kind, bus = fleet.positions_in(self.fleets), self.grid.positions(fleet.buses)
        restored = np.array([each.restored for each in self.fleets.values()])[kind, bus]
        corners = product(*(each.corners for each in self.fleets.values()))
        by_column = (np.array(corner)[kind] + restored for corner in corners)
        return [Flexibility(pairs[:, 0], pairs[:, 1], self.net_mw) for pairs in by_column]

    def response(self, rows: Rows, flow_mw: Floats, fall_mw: float = 0) -> tuple[Floats, Floats]:
        """The least and the largest `s` of each row at this flow, over all loads and their mixtures.

        A lower flow has a lower `s`, and is still safer if no attack lowers the load by more than `D`. Where
        `fall_mw` is more than that, the range is widened so that it covers every lower flow all the same.
        """
        low, high = np.zeros((2, len(rows)))
        step = max(CELLS_AT_ONCE // len(self.generation_mw), 1)
        for some in (slice(start, start + step) for start in range(0, len(rows), step)):
            load_flow_mw, generation_mw = rows[some].of(self.load_flow_mw), self.generation_mw[:, None]
            response = (flow_mw[some] + load_flow_mw) / generation_mw
            low[some], high[some] = response.min(axis=0), response.max(axis=0)
            if fall_mw > self.generation_mw.min():
                rating_mw = self.grid.rating_mw[rows.branch[some]]
                at_lowest = ((load_flow_mw - rating_mw) / generation_mw).min(axis=0)
                low[some] = np.minimum(low[some], at_lowest + (flow_mw[some] + rating_mw) / fall_mw)
        # No attack reaches a branch in another island.
        is_reached = self.grid.in_island[self.grid.topology.from_bus[rows.branch]]
        # The range is rounded outward, so that every machine writes the same table.
        digit = 10.0**-_DECIMALS
        return (low * is_reached - digit).round(_DECIMALS), (high * is_reached + digit).round(_DECIMALS)

    @cached_property
    def idle_response(self) -> tuple[Floats, Floats]:
        """By branch: the range of `s` at no flow. An outage passes its LODF times this to other branches."""
        count = len(self.grid.branch)
        return self.response(Rows.intact(np.arange(count)), np.zeros(count))


def installed_by_bus(grid: RatedGrid, fleet_table: pd.DataFrame, fleets: Sequence[str]) -> dict[str, Floats]:
    """From fleet.csv: each fleet's MW at each of the grid's buses, hackable or not."""
    kind = fleet_table["fleet"] if "fleet" in fleet_table else pd.Series(CHARGING, fleet_table.index)
    bus, size = grid.positions(fleet_table["bus"].astype("str").tolist()), len(grid.topology.bus)
    by_fleet_mw = {str(name): fleet_table["capacity_mw"] * (kind == name) for name in fleets}
    return {name: np.bincount(bus, own_mw, size).astype(float) for name, own_mw in by_fleet_mw.items()}


def coincidence_range(scenarios: Iterable[OperatingPoints], settings: EnvelopeSettings) -> list[float]:
    """The least and the largest share of chargers in use. Each is covered together with every load."""
    uses = [points.limits.use[:, points.limits.fleets == CHARGING].ravel() for points in scenarios]
    every = np.concatenate([*uses, settings.coincidence or []])
    return [float(every.min()), float(every.max())]


def _loads(
    grid: RatedGrid, points: OperatingPoints, installed_mw: Mapping[str, Floats], settings: EnvelopeSettings
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """`D`, `A` and the total load of a scenario's snapshots, with each fleet at each end of its range."""
    generation_mw = points.responding_mw[:, grid.power_flow.island[grid.reference]]
    load_flow_mw = grid.flows_mw(points.participation) * generation_mw[:, None] - points.flow_mw
    by_bus_mw = points.growth * np.array([installed_mw[name] for name in points.limits.fleets])
    total_mw, flow_mw = by_bus_mw @ grid.in_island, grid.flows_mw(by_bus_mw)
    ends = []
    for name, use in zip(points.limits.fleets, points.limits.use.T, strict=True):
        uses = np.array(np.broadcast_arrays(use, *(settings.coincidence or [] if name == CHARGING else [])))
        uses = np.r_[uses, settings.growth * uses]
        ends.append(np.unique([uses.min(axis=0), uses.max(axis=0)], axis=0))
    other_load_mw = points.load_mw @ grid.in_island - np.maximum(points.limits.use, 0) @ total_mw
    for use in map(np.column_stack, product(*ends)):
        more = use - points.limits.use
        # A file may list a fleet's output apart from the load, or take it off the load.
        totals_mw = np.r_[other_load_mw + use @ total_mw, other_load_mw + np.maximum(use, 0) @ total_mw]
        yield generation_mw + more @ total_mw, load_flow_mw + more @ flow_mw, totals_mw


def _uses(
    scenarios: Sequence[OperatingPoints],
    fleet: str,
    attacker: Attacker,
    settings: EnvelopeSettings,
    any_fleet: bool,
) -> tuple[Floats, Floats]:
    """Each (up, down) that the envelope must cover for this fleet, and the most that is restored by bus."""
    every, restored = [], np.zeros((len(scenarios[0].bus), 2))
    for points in scenarios:
        growth = 1 if any_fleet else points.growth * settings.growth
        pairs, shed = up_and_down(points, attacker, fleet)
        if fleet == CHARGING and settings.coincidence:
            ends = FleetLimits.of_chargers(settings.coincidence, 2).up_and_down(attacker)
            pairs = np.r_[pairs, np.hstack(ends)]
        every.append(growth * pairs)
        restored = np.maximum(restored, growth * shed.max(axis=0))
    # Shedding and limits depend on each other. Rounding the shedding up makes them settle sooner.
    return np.concatenate(every), np.ceil((1000 * restored).round(6)) / 1000
