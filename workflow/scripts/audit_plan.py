from pathlib import Path

from chargeseg.algorithms.threat import audit_plan
from chargeseg.csvfiles import read_device_table
from chargeseg.files import sha256, write_json
from chargeseg.running.job import Job, run
from chargeseg.running.results import threat_model_of


def main(job: Job) -> None:
    source, devices = job.input.plan[0], read_device_table(job.input.devices)
    summary = audit_plan(threat_model_of(job), source, devices, job.params.max_overloads)
    write_json(job.output[0], {"file": Path(source).name, "sha256": sha256(source), **summary})


if __name__ == "__main__":
    run(main, globals())
