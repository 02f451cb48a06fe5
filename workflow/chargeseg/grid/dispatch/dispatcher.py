"""Dispatching a study's scenarios."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.charging import CHARGING, AnyFleet, ChargingSettings
from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import Study
from chargeseg.errors import ChargesegError, InputError
from chargeseg.grid.circuit import Circuit
from chargeseg.grid.dispatch.cheapest import Schedule
from chargeseg.grid.dispatch.given import given_dispatch
from chargeseg.grid.dispatch.multi_period import LinkedSchedule, add_prices, links_hours
from chargeseg.grid.dispatch.solved import Dispatch, add_notes, record_points, responding_mw
from chargeseg.grid.fleets import Profiles, add_fleets, totals_mw
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.reading import check_against_file
from chargeseg.grid.scenarios import Calendar, allow_shedding, apply_scales, at_snapshots
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.linked import LINKED
from chargeseg.io.grids.normalise import with_linked_hours
from chargeseg.io.grids.states import keep_topology

logger = logging.getLogger(__name__)


class Checked(NamedTuple):
    """What is known of a scenario before it is solved. `fleet_mw` is net load at its largest in size."""

    snapshots: int
    fleet_mw: dict[str, float]
    outages: int | None
    uncovered_outages: int
    notes: list[str]


@dataclass(frozen=True, eq=False)
class Dispatcher:
    """`network` is from `read_network`, has the study's ratings, and is left unchanged.

    `capacity_mw` is before any growth, by fleet and bus, or for chargers alone by bus.
    `coincidence` and `growth` are a sweep's: one replaces the chargers', the other multiplies all fleets.
    """

    study: str
    network: pypsa.Network
    capacity_mw: pd.Series
    snapshot: str | None = None
    coincidence: float | str | None = None
    growth: float = 1.0
    response: ResponseSettings = field(default_factory=ResponseSettings)
    solver: SolverSettings = field(default_factory=SolverSettings)
    fleets: Mapping[str, AnyFleet] = field(default_factory=lambda: {CHARGING: ChargingSettings(source="-")})

    @classmethod
    def of(
        cls, name: str, study: Study, network: pypsa.Network, capacity_mw: pd.Series, solver: SolverSettings
    ) -> Self:
        snapshot, fleets = study.grid.snapshot, study.all_fleets
        return cls(
            name, network, capacity_mw, snapshot, response=study.response, solver=solver, fleets=fleets
        )

    def solve(self, name: str, scenario: Scenario, prices: bool = True) -> tuple[Dispatch, OperatingPoints]:
        """Without `prices`, PyPSA is asked only if it can change the dispatch."""
        with self.naming(name), quiet_pypsa():
            hours, warnings = self._prepare(scenario)
            if scenario.dispatch == "given":
                solved = given_dispatch(hours, scenario, self.response)
            else:
                schedule = self.schedule(hours, scenario)
                solved = schedule.result()
                if prices and scenario.dispatch == "pypsa" and not isinstance(schedule, LinkedSchedule):
                    add_prices(solved, self.solver)
            points = self.points_of(add_notes(solved))
            check_against_file(self.network, solved.network, points, scenario)
        for warning in warnings + solved.warnings:
            logger.warning("Study %s, scenario %s: %s", self.study, name, warning)
        return solved, points

    def points(self, scenarios: Mapping[str, Scenario]) -> dict[str, OperatingPoints]:
        return {name: self.solve(name, scenario, prices=False)[1] for name, scenario in scenarios.items()}

    def points_of(self, solved: Dispatch) -> OperatingPoints:
        return record_points(solved, self.response)

    def check(self, name: str, scenario: Scenario) -> Checked:
        """Raise what `solve` would for a slip in the config or in an hourly table."""
        with self.naming(name):
            hours, warnings = self._prepare(scenario)
            # As if every plant ran, so that only a name which the grid lacks is refused.
            responding_mw(hours, np.ones((1, len(hours.generators))), self.response)
            circuit = Circuit(hours, scenario.outages) if scenario.outages else None
        covered, uncovered = (len(circuit.outages), len(circuit.uncovered)) if circuit else (None, 0)
        return Checked(len(hours.snapshots), totals_mw(hours), covered, uncovered, warnings)

    def schedule(self, hours: pypsa.Network, scenario: Scenario) -> Schedule:
        """The cheapest dispatch of the scenario's `hours`, which can then be changed under tighter limits."""
        if self.network.meta.get("has_costs") is False:
            raise InputError(
                "a dispatch of ours, as for a line margin, needs generators' costs, which the grid's file "
                "does not hold."
            )
        positions = Calendar(self.network).choose(scenario, self.snapshot)
        if scenario.dispatch == "pypsa" and links_hours(self._linked_network, positions):
            linked = replace(self, network=self._linked_network).hours(scenario)
            schedule: Schedule = LinkedSchedule(hours, linked, scenario, self.solver)
        else:
            schedule = Schedule(hours, scenario, self.solver)
        schedule.solve_all()
        return schedule

    @cached_property
    def _linked_network(self) -> pypsa.Network:
        return with_linked_hours(self.network) if LINKED in self.network.meta else self.network

    def hours(self, scenario: Scenario) -> pypsa.Network:
        """The scenario's network, not yet dispatched."""
        return self._prepare(scenario)[0]

    @contextmanager
    def naming(self, scenario: str) -> Iterator[None]:
        """Errors say which study and scenario they are about."""
        try:
            yield
        except ChargesegError as error:
            raise type(error)(f"Study {self.study}, scenario {scenario}: {error}") from None

    @quiet_pypsa()
    def _prepare(self, scenario: Scenario) -> tuple[pypsa.Network, list[str]]:
        """The scenario's network, and those of its notes that are warnings."""
        if "notes" not in self.network.meta:
            raise InputError("The network has not been checked. Export it, and open it with read_network.")
        if scenario.coincidence is not None and CHARGING not in self.fleets:
            raise InputError("coincidence: is for chargers, and the study has none. Set a fleet's `use`.")
        calendar = Calendar(self.network)
        positions = calendar.choose(scenario, self.snapshot)
        hours = at_snapshots(self.network, positions)
        keep_topology(hours)
        apply_scales(hours, scenario)
        profiles = Profiles(hours, calendar, positions)
        coincidence = self.coincidence if scenario.coincidence is None else scenario.coincidence
        levels = {name: profiles.levels(name, fleet, coincidence) for name, fleet in self.fleets.items()}
        capacity_mw = self.capacity_mw
        if capacity_mw.index.nlevels == 1:
            capacity_mw = pd.concat({CHARGING: capacity_mw})
        warnings = add_fleets(hours, self.fleets, levels, capacity_mw, self.growth, scenario.growth)
        hours.meta["notes"] += warnings
        if scenario.shedding_cost is not None:
            allow_shedding(hours, scenario.shedding_cost)
        return hours, warnings
