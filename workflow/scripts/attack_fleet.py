import time

from chargeseg.attack.worst import worst_case
from chargeseg.files import write_json
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.results import exposures_of, read_fleet, read_states


def main(job: Job) -> None:
    states, fleet, budget = read_states(job), read_fleet(job.input.fleet), int(job.wildcards.budget)
    solver, started = solver_of(job), time.perf_counter()
    (exposure,) = exposures_of(job, states, fleet, budget).values()
    summary = worst_case(exposure, solver=solver).summary() | {"seconds": time.perf_counter() - started}
    write_json(job.output[0], {"scenario": job.wildcards.scenario, "budget": budget, **summary})


if __name__ == "__main__":
    run(main, globals())
