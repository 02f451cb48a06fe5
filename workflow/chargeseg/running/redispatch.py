"""The dispatcher of a job, from its inputs and parameters."""

from collections.abc import Mapping
from typing import Any

from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.csvfiles import read_csv
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.io.grids.networks import load_network, set_ratings
from chargeseg.running.job import Job, solver_of


def dispatcher_of(job: Job) -> Dispatcher:
    study, params, network = job.wildcards.study, job.params, load_network(job.input.network)
    set_ratings(network, params.ratings_mw, f"the grid of {study}")
    return Dispatcher(
        study,
        network,
        capacity_mw=read_csv(job.input.capacity, text=["bus"]).set_index("bus")["capacity_mw"],
        snapshot=params.snapshot,
        coincidence=params.coincidence,
        growth=params.growth,
        response=ResponseSettings(**params.response),
        solver=solver_of(job),
    )


def scenarios_of(blocks: Mapping[str, Mapping[str, Any]]) -> dict[str, Scenario]:
    return {name: Scenario(**block) for name, block in blocks.items()}
