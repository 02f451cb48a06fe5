"""Dispatching a study's scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import pypsa

from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.dispatch.cheapest import Dispatch, dispatch
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.dispatch.response import grid_state
from chargeseg.dispatch.scenarios import snapshot_names
from chargeseg.errors import ChargesegError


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
        load_mw = self.coincidence * self.growth * self.capacity_mw
        try:
            solved = dispatch(self.network, load_mw, scenario, snapshot=self.snapshot, solver=self.solver)
        except ChargesegError as error:
            raise type(error)(f"Study {self.study}, scenario {name}: {error}") from None
        (snapshot,) = snapshot_names(solved.network)
        state = grid_state(solved.network, self.response)
        return solved, OperatingPoints.of([state], [snapshot], self.coincidence)

    def points(self, scenarios: Mapping[str, Scenario]) -> dict[str, OperatingPoints]:
        return {name: self.solve(name, scenario)[1] for name, scenario in scenarios.items()}
