from chargeseg.defence.verdict import assess
from chargeseg.files import write_json
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.results import exposures_of, read_fleet, read_shares, read_states


def main(job: Job) -> None:
    fleet, budget = read_fleet(job.input.fleet), int(job.wildcards.budget)
    plan, exposures = read_shares(job.input.shares, fleet), exposures_of(job, read_states(job), fleet, budget)
    verdict = assess(exposures, plan, job.params.max_overloads, solver_of(job))
    write_json(job.output[0], {"budget": budget, "segments": plan.segments, **verdict.summary()})


if __name__ == "__main__":
    run(main, globals())
