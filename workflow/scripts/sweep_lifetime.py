from dataclasses import replace

from chargeseg.algorithms.lifetime import budget_limit, growth_limit
from chargeseg.algorithms.verdict import Verdict
from chargeseg.files import write_json
from chargeseg.limits import MAX_BUDGET
from chargeseg.model.segmentation import Segmentation
from chargeseg.running.job import Job, run
from chargeseg.running.redispatch import dispatcher_of, scenarios_of
from chargeseg.running.results import read_shares, threat_model_of


def main(job: Job) -> None:
    params, dispatcher, threat_model = job.params, dispatcher_of(job), threat_model_of(job)
    shares = read_shares(job.input.shares[0])
    segments = Segmentation.from_table(threat_model.fleet, shares).segments

    def at_budget(budget: int) -> Verdict:
        return replace(threat_model, budget=budget).verdict(shares, params.max_overloads)

    def at_growth(growth: float) -> Verdict:
        grown = replace(dispatcher, growth=dispatcher.growth * growth)
        points = threat_model.points if growth == 1 else grown.points(scenarios_of(params.scenarios))
        return replace(threat_model.grown(growth), points=points).verdict(shares, params.max_overloads)

    write_json(
        job.output[0],
        {
            "method": job.wildcards.method,
            "segments": segments,
            "designed_for_budget": params.budget,
            "budget": budget_limit(at_budget, params.budget, min(max(segments, params.budget), MAX_BUDGET)),
            "growth": growth_limit(at_growth, params.max_growth),
        },
    )


if __name__ == "__main__":
    run(main, globals())
