from pathlib import Path
from typing import Any

from chargeseg.defence.verdict import assess
from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.files import read_json, write_json
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.redispatch import Dispatcher
from chargeseg.running.results import exposures_of, read_fleet, read_shares


def main(job: Job) -> None:
    params, fleet, index = job.params, read_fleet(job.input.fleet), int(job.wildcards.hour)
    snapshots = read_json(job.input.source)["snapshots"]
    if index >= len(snapshots):
        raise InputError(f"{job.output[0]}: the grid has {len(snapshots)} snapshots, counted from 0.")
    snapshot = snapshots[index]
    hour: dict[str, Any] = {"snapshot": snapshot, "budget": params.budget, "plans": {}, "note": None}
    try:
        scenario = params.scenario | {"snapshot": snapshot}
        states = Dispatcher(job).states({snapshot: scenario}, params.coincidence * params.growth)
    except InfeasibleDispatchError as error:
        hour["note"] = str(error)
    else:
        exposures = exposures_of(job, states, fleet, params.budget)
        for path in job.input.shares:
            verdict = assess(exposures, read_shares(path, fleet), params.max_overloads, solver_of(job))
            hour["plans"][Path(path).parent.name] = verdict.summary()["scenarios"][snapshot]
    write_json(job.output[0], hour)


if __name__ == "__main__":
    run(main, globals())
