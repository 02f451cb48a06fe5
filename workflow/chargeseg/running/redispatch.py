"""Dispatching a study's scenarios at any charging load."""

from collections.abc import Mapping
from typing import Any

from chargeseg.config.grid import ResponseSettings, Scenario
from chargeseg.csvfiles import read_csv
from chargeseg.errors import ChargesegError
from chargeseg.grid.dispatch import Dispatch, dispatch
from chargeseg.grid.response import grid_state
from chargeseg.grid.state import GridState
from chargeseg.inputs.networks import load_network, set_ratings
from chargeseg.running.job import Job, solver_of


class Dispatcher:
    def __init__(self, job: Job) -> None:
        self._job, self._solver = job, solver_of(job)
        self._network = load_network(job.input.network)
        set_ratings(self._network, job.params.ratings_mw, f"the grid of {job.wildcards.study}")
        self._capacity_mw = read_csv(job.input.capacity, text=["bus"]).set_index("bus")["capacity_mw"]

    def solve(self, name: str, scenario: Mapping[str, Any], charging_share: float) -> Dispatch:
        """`charging_share` is the charging load over the capacity that was read."""
        load_mw, snapshot = charging_share * self._capacity_mw, self._job.params.snapshot
        try:
            return dispatch(
                self._network, load_mw, Scenario(**scenario), snapshot=snapshot, solver=self._solver
            )
        except ChargesegError as error:
            raise type(error)(f"Study {self._job.wildcards.study}, scenario {name}: {error}") from None

    def state_of(self, solved: Dispatch) -> GridState:
        return grid_state(solved.network, ResponseSettings(**self._job.params.response))

    def states(
        self, scenarios: Mapping[str, Mapping[str, Any]], charging_share: float
    ) -> dict[str, GridState]:
        return {
            name: self.state_of(self.solve(name, block, charging_share)) for name, block in scenarios.items()
        }
