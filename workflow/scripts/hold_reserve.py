from chargeseg.config.scenario import Scenario
from chargeseg.csvfiles import read_csv
from chargeseg.files import write_json
from chargeseg.io.grids.networks import write_network
from chargeseg.policies.line_margin import hold_reserve
from chargeseg.running.job import Job, run
from chargeseg.running.redispatch import dispatcher_of
from chargeseg.running.results import threat_model_of


def main(job: Job) -> None:
    reserve = hold_reserve(
        dispatcher_of(job),
        threat_model_of(job, points={}),
        job.wildcards.scenario,
        Scenario(**job.params.scenario),
        job.wildcards.method,
        read_csv(job.input.devices, text=("device", "operator", "segment", "bus")),
    )
    write_network(reserve.network, job.output.network)
    write_json(job.output.summary, reserve.summary)


if __name__ == "__main__":
    run(main, globals())
