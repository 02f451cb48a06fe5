import logging
from pathlib import Path

from chargeseg.defence.audit import read_plan
from chargeseg.defence.methods import operator_table
from chargeseg.defence.verdict import assess
from chargeseg.files import sha256, write_json
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.results import exposures_of, read_device_table, read_fleet, read_states

logger = logging.getLogger("chargeseg")


def main(job: Job) -> None:
    fleet, budget, source = read_fleet(job.input.fleet), int(job.wildcards.budget), job.input.plan[0]
    plan, notes = read_plan(source, read_device_table(job.input.devices), fleet)
    exposures = exposures_of(job, read_states(job), fleet, budget)
    summary = assess(exposures, plan, job.params.max_overloads, solver_of(job)).summary()
    for note in notes:
        logger.warning(note)
    for scenario, case in summary["scenarios"].items():
        logger.info("%s: %s; an attack with %d overloads.", scenario, case["verdict"], case["overloads"])
    about = {"file": Path(source).name, "sha256": sha256(source), "budget": budget, "notes": notes}
    write_json(
        job.output[0], {**about, "segments": plan.segments, "operators": operator_table(plan), **summary}
    )


if __name__ == "__main__":
    run(main, globals())
