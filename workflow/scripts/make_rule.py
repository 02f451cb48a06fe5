from pathlib import Path

from chargeseg.config.defence import DefenceSettings
from chargeseg.csvfiles import read_csv, read_device_table, write_csv
from chargeseg.files import write_json
from chargeseg.policies.weighted_cap.plan import make_rule
from chargeseg.running.job import Job, run
from chargeseg.running.results import threat_model_of


def main(job: Job) -> None:
    plan = make_rule(
        threat_model_of(job),
        job.wildcards.scenarios,
        DefenceSettings(**job.params.defence),
        read_device_table(job.input.devices),
        read_csv(job.input.buses, text=("bus", "voltages_kv", "name")),
        job.params.siting,
        job.params.growth,
    )
    plan.publish(Path(job.output.weights).parent)
    write_csv(job.output.shares, plan.shares)
    write_csv(job.output.devices, plan.devices)
    write_json(job.output.summary, plan.summary)


if __name__ == "__main__":
    run(main, globals())
