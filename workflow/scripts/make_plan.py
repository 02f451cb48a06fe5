from pathlib import Path

from chargeseg.config.defence import DefenceSettings
from chargeseg.csvfiles import read_csv, read_device_table, write_csv
from chargeseg.files import read_json, write_json
from chargeseg.policies.methods import make_plan
from chargeseg.running.job import Job, run
from chargeseg.running.results import threat_model_of


def main(job: Job) -> None:
    plan = make_plan(
        threat_model_of(job),
        job.wildcards.scenarios,
        job.wildcards.method,
        DefenceSettings(**job.params.defence),
        read_device_table(job.input.devices),
        read_csv(job.input.buses, text=("bus", "voltages_kv", "name")),
        best=read_json(job.input.best[0]) if job.input.best else None,
        # Not an output, because Snakemake deletes a failed job's outputs.
        checkpoint=Path(job.output.summary).with_name("checkpoint.json"),
        code_version=job.params.code,
    )
    write_csv(job.output.shares, plan.shares)
    write_csv(job.output.devices, plan.devices)
    write_json(job.output.summary, plan.summary)


if __name__ == "__main__":
    run(main, globals())
