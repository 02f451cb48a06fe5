from dataclasses import replace

from chargeseg.defence.lifetime import budget_limit, growth_limit
from chargeseg.defence.verdict import Verdict, assess
from chargeseg.files import write_json
from chargeseg.limits import MAX_BUDGET
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.redispatch import Dispatcher
from chargeseg.running.results import exposures_of, read_fleet, read_shares, read_states


def main(job: Job) -> None:
    params, solver, dispatcher = job.params, solver_of(job), Dispatcher(job)
    plan, states = read_shares(job.input.shares[0], read_fleet(job.input.fleet)), read_states(job)

    def at_budget(budget: int) -> Verdict:
        return assess(exposures_of(job, states, plan.fleet, budget), plan, params.max_overloads, solver)

    def at_growth(growth: float) -> Verdict:
        grown = replace(plan, fleet=plan.fleet.scaled(growth))
        charging_share = params.coincidence * params.growth * growth
        dispatched = states if growth == 1 else dispatcher.states(params.scenarios, charging_share)
        exposures = exposures_of(job, dispatched, grown.fleet, params.budget)
        return assess(exposures, grown, params.max_overloads, solver)

    write_json(
        job.output[0],
        {
            "method": job.wildcards.method,
            "segments": plan.segments,
            "designed_for_budget": params.budget,
            "budget": budget_limit(
                at_budget, params.budget, min(max(plan.segments, params.budget), MAX_BUDGET)
            ),
            "growth": growth_limit(at_growth, params.max_growth),
        },
    )


if __name__ == "__main__":
    run(main, globals())
