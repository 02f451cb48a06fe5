"""Reading earlier jobs' results back into the library's objects."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from chargeseg.attack.exposure import Exposure, expose
from chargeseg.attack.segmentation import Fleet, Segmentation
from chargeseg.config.attack import Attacker
from chargeseg.csvfiles import read_csv
from chargeseg.files import PathLike
from chargeseg.grid.state import GridState
from chargeseg.running.job import Job


def read_fleet(path: PathLike) -> Fleet:
    return Fleet.from_table(read_csv(path, text=("operator", "bus")))


def read_device_table(path: PathLike) -> pd.DataFrame:
    return read_csv(path, text=("device", "operator", "display_name", "bus", "site"))


def read_shares(path: PathLike, fleet: Fleet) -> Segmentation:
    return Segmentation.from_table(fleet, read_csv(path, text=("operator", "segment", "bus")))


def read_states(job: Job) -> dict[str, GridState]:
    return {Path(path).stem: GridState.read(path) for path in job.input.states}


def exposures_of(
    job: Job, states: Mapping[str, GridState], fleet: Fleet, budget: int, coincidence: float | None = None
) -> dict[str, Exposure]:
    attacker = Attacker(**job.params.attacker)
    coincidence = job.params.coincidence if coincidence is None else coincidence
    return {name: expose(state, fleet, attacker, coincidence, budget) for name, state in states.items()}
