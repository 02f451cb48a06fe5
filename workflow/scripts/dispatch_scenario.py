from chargeseg.files import write_json
from chargeseg.inputs.networks import write_network
from chargeseg.running.job import Job, run
from chargeseg.running.redispatch import Dispatcher


def main(job: Job) -> None:
    dispatcher = Dispatcher(job)
    solved = dispatcher.solve(job.wildcards.scenario, job.params.scenario, job.params.charging_share)
    dispatcher.state_of(solved).write(job.output.state)
    write_network(solved.network, job.output.network)
    write_json(job.output.summary, solved.summary())


if __name__ == "__main__":
    run(main, globals())
