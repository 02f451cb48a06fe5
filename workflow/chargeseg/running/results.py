"""Reading earlier jobs' results back into the library's objects."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.attack import Attacker
from chargeseg.csvfiles import read_csv
from chargeseg.files import PathLike
from chargeseg.grid.points import OperatingPoints
from chargeseg.running.job import Job, solver_of


def read_shares(path: PathLike) -> pd.DataFrame:
    return read_csv(path, text=("operator", "segment", "bus"))


def threat_model_of(job: Job, points: Mapping[str, OperatingPoints] | None = None) -> ThreatModel:
    """In the job's own scenarios, unless other `points` are given."""
    if points is None:
        points = {Path(path).stem: OperatingPoints.read(path) for path in job.input.states}
    budget = int(job.wildcards.get("budget", job.params.get("budget")))
    fleet = read_csv(job.input.fleet, text=("operator", "bus"))
    return ThreatModel(fleet, points, Attacker(**job.params.attacker), budget, solver_of(job))
