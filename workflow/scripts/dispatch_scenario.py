from chargeseg.config.scenario import Scenario
from chargeseg.files import write_json
from chargeseg.io.grids.networks import write_network
from chargeseg.running.job import Job, run
from chargeseg.running.redispatch import dispatcher_of


def main(job: Job) -> None:
    solved, points = dispatcher_of(job).solve(job.wildcards.scenario, Scenario(**job.params.scenario))
    points.write(job.output.state)
    write_network(solved.network, job.output.network)
    write_json(job.output.summary, solved.summary())


if __name__ == "__main__":
    run(main, globals())
