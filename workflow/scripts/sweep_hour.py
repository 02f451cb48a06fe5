from pathlib import Path
from typing import Any

from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.files import read_json, write_json
from chargeseg.running.job import Job, run
from chargeseg.running.redispatch import dispatcher_of, scenarios_of
from chargeseg.running.results import read_shares, threat_model_of


def main(job: Job) -> None:
    params, index = job.params, int(job.wildcards.hour)
    snapshots = read_json(job.input.source)["snapshots"]
    if index >= len(snapshots):
        raise InputError(f"{job.output[0]}: the grid has {len(snapshots)} snapshots, counted from 0.")
    snapshot = snapshots[index]
    hour: dict[str, Any] = {"snapshot": snapshot, "budget": params.budget, "plans": {}, "note": None}
    scenarios = scenarios_of({snapshot: params.scenario | {"snapshot": snapshot, "snapshots": None}})
    try:
        threat_model = threat_model_of(job, dispatcher_of(job).points(scenarios))
    except InfeasibleDispatchError as error:
        hour["note"] = str(error)
    else:
        for path in job.input.shares:
            verdict = threat_model.verdict(read_shares(path), params.max_overloads)
            hour["plans"][Path(path).parent.name] = verdict.summary()["scenarios"][snapshot]
    write_json(job.output[0], hour)


if __name__ == "__main__":
    run(main, globals())
