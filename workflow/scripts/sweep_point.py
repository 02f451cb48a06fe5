from dataclasses import replace
from typing import Any

from chargeseg.config.defence import DefenceSettings
from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.files import write_json
from chargeseg.policies.methods import design_plan
from chargeseg.running.job import Job, run, solver_of
from chargeseg.running.redispatch import dispatcher_of, scenarios_of
from chargeseg.running.results import threat_model_of

_KEPT = (
    "segments",
    "lower_bound",
    "proven_optimal",
    "verdict",
    "safe",
    "stopped_at_limit",
    "notes",
    "cap_mw",
)


def main(job: Job) -> None:
    axis, value, params = job.wildcards.axis, float(job.wildcards.value), job.params
    growth, coincidence = (value, params.coincidence) if axis == "growth" else (1, value)
    if growth <= 0 or coincidence > 1:
        raise InputError(f"{job.output[0]}: {value:g} is out of range for {axis}.")
    point: dict[str, Any] = {"axis": axis, "value": value, "budget": params.budget, "plans": {}, "note": None}
    dispatcher = replace(dispatcher_of(job), coincidence=coincidence, growth=growth * params.growth)
    try:
        points = dispatcher.points(scenarios_of(params.scenarios))
    except InfeasibleDispatchError as error:
        point["note"] = str(error)
    else:
        screened_points = threat_model_of(job, points).grown(growth).screened_points
        for method in ("best", "best_cap"):
            summary = design_plan(
                method, screened_points, DefenceSettings(**params.defence), solver_of(job)
            ).summary
            point["plans"][method] = {key: summary[key] for key in _KEPT if key in summary}
    write_json(job.output[0], point)


if __name__ == "__main__":
    run(main, globals())
