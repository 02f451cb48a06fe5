"""Dispatching a study's scenarios."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import pandas as pd
import pypsa

from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import ChargesegError
from chargeseg.grid.dispatch.cheapest import dispatch
from chargeseg.grid.dispatch.given import given_dispatch
from chargeseg.grid.dispatch.response import operating_points
from chargeseg.grid.dispatch.solved import Dispatch
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.scenarios import apply_scenario

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Dispatcher:
    """`network` has the study's ratings. `capacity_mw` is the chargers' by bus, before `growth`."""

    study: str
    network: pypsa.Network
    capacity_mw: pd.Series
    snapshot: str | None
    coincidence: float
    growth: float
    response: ResponseSettings
    solver: SolverSettings

    def solve(self, name: str, scenario: Scenario) -> tuple[Dispatch, OperatingPoints]:
        load_mw = self.charging_mw(scenario)
        with self.naming(name):
            if scenario.dispatch == "given":
                solved = given_dispatch(
                    self.network, load_mw, scenario, snapshot=self.snapshot, response=self.response
                )
            else:
                solved = dispatch(self.network, load_mw, scenario, snapshot=self.snapshot, solver=self.solver)
            points = self.points_of(solved)
        for warning in solved.warnings:
            logger.warning("Study %s, scenario %s: %s", self.study, name, warning)
        return solved, points

    def points(self, scenarios: Mapping[str, Scenario]) -> dict[str, OperatingPoints]:
        return {name: self.solve(name, scenario)[1] for name, scenario in scenarios.items()}

    def points_of(self, solved: Dispatch) -> OperatingPoints:
        coincidence, growth = self._coincidence(solved.scenario), solved.scenario.growth
        return operating_points(
            solved.network, self.response, coincidence, growth, solved.outages, solved.uncovered_outages
        )

    def hours(self, scenario: Scenario) -> pypsa.Network:
        """The scenario's network, not yet dispatched."""
        return apply_scenario(self.network, self.charging_mw(scenario), scenario, self.snapshot)

    @contextmanager
    def naming(self, scenario: str) -> Iterator[None]:
        """Errors say which study and scenario they are about."""
        try:
            yield
        except ChargesegError as error:
            raise type(error)(f"Study {self.study}, scenario {scenario}: {error}") from None

    def charging_mw(self, scenario: Scenario) -> pd.Series:
        return self._coincidence(scenario) * self.growth * scenario.growth * self.capacity_mw

    def _coincidence(self, scenario: Scenario) -> float:
        return self.coincidence if scenario.coincidence is None else scenario.coincidence
