import logging
from pathlib import Path

from chargeseg.config.defence import DefenceSettings
from chargeseg.csvfiles import write_csv
from chargeseg.defence.methods import design_plan
from chargeseg.files import read_json, write_json
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.results import exposures_of, read_device_table, read_fleet, read_states


def main(job: Job) -> None:
    fleet = read_fleet(job.input.fleet)
    result = design_plan(
        job.wildcards.method,
        exposures_of(job, read_states(job), fleet, int(job.wildcards.budget)),
        DefenceSettings(**job.params.defence),
        solver_of(job),
        devices=read_device_table(job.input.devices),
        best=read_json(job.input.best[0]) if job.input.best else None,
        # Not an output, because Snakemake deletes a failed job's outputs.
        checkpoint=Path(job.output.summary).with_name("checkpoint.json"),
        code_version=job.params.code,
    )
    assert result.devices is not None
    write_csv(job.output.shares, result.plan.to_table())
    write_csv(job.output.devices, result.devices)
    write_json(job.output.summary, {"scenario": job.wildcards.scenarios, **result.summary})
    logging.getLogger("chargeseg").info(
        "%d segments: %s; with whole devices: %s.",
        result.plan.segments,
        result.summary["verdict"],
        result.summary["devices"]["verdict"],
    )


if __name__ == "__main__":
    run(main, globals())
