"""Reading earlier jobs' results back into the library's objects."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from chargeseg.config.attack import Attacker
from chargeseg.csvfiles import read_csv
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.files import PathLike
from chargeseg.running.job import Job, solver_of
from chargeseg.stages.attacks import Contest


def read_shares(path: PathLike) -> pd.DataFrame:
    return read_csv(path, text=("operator", "segment", "bus"))


def contest_of(job: Job, points: Mapping[str, OperatingPoints] | None = None) -> Contest:
    """In the job's own scenarios, unless other `points` are given."""
    if points is None:
        points = {Path(path).stem: OperatingPoints.read(path) for path in job.input.states}
    budget = int(job.wildcards.get("budget", job.params.get("budget")))
    fleet = read_csv(job.input.fleet, text=("operator", "bus"))
    return Contest(fleet, points, Attacker(**job.params.attacker), budget, solver_of(job))
