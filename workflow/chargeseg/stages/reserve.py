"""The cheapest dispatch found under which no attack on a plan's devices overloads anything."""

import logging
import time
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import pypsa

from chargeseg.attack.fleet import Fleet
from chargeseg.attack.segmentation import Segmentation
from chargeseg.config.scenario import Scenario
from chargeseg.defence.reserve.ceilings import MAX_ROUNDS, Reserve
from chargeseg.defence.verdict import assess
from chargeseg.dispatch.cheapest import Schedule
from chargeseg.dispatch.solved import add_notes
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.stages.attacks import Contest, against_all_operators
from chargeseg.stages.dispatch import Dispatcher

logger = logging.getLogger(__name__)

_REDISPATCHED = (
    "A reserve needs a dispatch of ours, so its extra cost is over the cheapest, not the given one."
)
_UNSETTLED = f"The reserve had not settled after {MAX_ROUNDS} rounds. The verdict is on the last dispatch."
_NOT_FOUND = "No dispatch was found that holds the reserve, so the verdict is on the one without it."


@dataclass(frozen=True, eq=False)
class HeldReserve:
    """What the workflow writes to reserve/SCENARIO.json and .nc. `network` is unsolved if none is found."""

    summary: dict[str, Any]
    network: pypsa.Network


def hold_reserve(
    dispatcher: Dispatcher,
    contest: Contest,
    name: str,
    scenario: Scenario,
    method: str,
    devices: pd.DataFrame,
) -> HeldReserve:
    """In the scenario `name`, for the plan whose devices.csv is `devices`. `contest` needs no points."""
    started, plan = time.perf_counter(), _plan_of(devices, contest.fleet)
    is_given = scenario.dispatch == "given"
    notes, base_summary, reserve = [_REDISPATCHED] if is_given else [], None, None
    figures: dict[str, Any]
    try:
        with dispatcher.naming(name):
            schedule = Schedule(dispatcher.hours(scenario), scenario, dispatcher.solver)
            base = schedule.solve_all()
            base_summary = base.summary()
            reserve = Reserve(dispatcher.points_of(base), plan, contest.attacker, contest.budget)
            has_settled = reserve.hold(lambda ceilings: dispatcher.points_of(schedule.solve_under(ceilings)))
    except InfeasibleDispatchError as error:
        # This fails in its turn if the scenario has no dispatch even without a reserve.
        points, network = dispatcher.solve(name, scenario)[1], dispatcher.hours(scenario)
        warnings, figures = [f"{_NOT_FOUND} {error}"], _figures(base_summary, None) | {"branches": []}
    else:
        held = add_notes(schedule.result())
        points, network = reserve.points, held.network
        figures = _figures(base_summary, held.summary()) | {"branches": reserve.branches()}
        warnings = [] if has_settled else [_UNSETTLED]
        warnings += [warning for warning in held.warnings if warning not in base.warnings]
    for warning in warnings:
        logger.warning("Study %s, scenario %s, reserve for %s: %s", dispatcher.study, name, method, warning)
    network.meta["notes"] = list(dict.fromkeys(notes + warnings + network.meta["notes"]))

    contest = replace(contest, points={name: points})
    verdict = assess(contest.exposures, plan, 0, contest.solver).summary()
    summary = {
        "method": method,
        "scenario": name,
        "budget": contest.budget,
        "added_segments": plan.added_segments,
        **figures,
        "rounds": reserve.rounds if reserve else 0,
        **verdict,
        "all_operators": against_all_operators(contest, plan, verdict),
        "notes": list(network.meta["notes"]),
    }
    return HeldReserve(summary | {"seconds": time.perf_counter() - started}, network)


def _plan_of(devices: pd.DataFrame, fleet: Fleet) -> Segmentation:
    hackable = devices[devices["operator"].isin(fleet.operators) & (devices["power_kw"] > 0)]
    power_kw = hackable.groupby(["operator", "segment", "bus"], sort=False)["power_kw"].sum()
    share = power_kw / power_kw.groupby(["operator", "bus"]).transform("sum")
    return Segmentation.from_table(fleet, share.rename("share").reset_index())


def _figures(base: dict[str, Any] | None, held: dict[str, Any] | None) -> dict[str, Any]:
    """From the summaries of the dispatches without the reserve and with it, as far as there are any."""
    extra_cost = share = None
    if base and held:
        extra_cost = max(held["cost"] - base["cost"], 0.0)
        share = extra_cost and (extra_cost / abs(base["cost"]) if base["cost"] else None)
    return {
        "feasible": held is not None,
        **{key: held and held[key] for key in ("cost", "shed_mw", "shed_by_bus_mw")},
        **{f"base_{key}": base and base[key] for key in ("cost", "shed_mw")},
        "extra_cost": extra_cost,
        "extra_cost_share": share,
    }
