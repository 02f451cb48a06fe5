"""The two questions that are asked of a segmentation: how bad is the worst attack, and is there a bad one?"""

import logging
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from chargeseg.attack.exposure import Attack, Exposure, Problem
from chargeseg.attack.replay import AGREEMENT_MW, replay
from chargeseg.attack.search import Search
from chargeseg.attack.segmentation import Segmentation
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WorstCase:
    """The attack given here causes `overloads`, and none causes more than `upper_bound`."""

    overloads: int
    upper_bound: int
    hacked: list[dict[str, Any]]
    load_change_mw: dict[str, float]
    branches: list[dict[str, Any]]
    seconds: float

    @property
    def proven(self) -> bool:
        return self.overloads == self.upper_bound

    def summary(self) -> dict[str, Any]:
        return {"overloads": self.overloads, "upper_bound": self.upper_bound, "proven": self.proven} | asdict(
            self
        )


def worst_case(
    exposure: Exposure, plan: Segmentation | None = None, solver: SolverSettings | None = None
) -> WorstCase:
    """The worst attack on `plan`, or on the unsegmented fleet, replayed through a power flow."""
    started = time.perf_counter()
    plan, solver = plan or Segmentation.even(exposure.fleet), solver or SolverSettings()
    attack, upper_bound = worst_attack(exposure, plan, solver, Deadline(solver.time_limit_s))
    result = describe(exposure, plan, attack, upper_bound, started)
    if not result.proven:
        logger.warning(
            "Unproven: the solver stopped with the worst case between %d and %d overloads. "
            "See solver.time_limit_s.",
            result.overloads,
            result.upper_bound,
        )
    return result


def worst_attack(
    exposure: Exposure, plan: Segmentation, solver: SolverSettings, deadline: Deadline
) -> tuple[Attack, int]:
    problem = Problem.of(exposure, plan)
    if solver.attack_method == "milp" or solver.name != "highs":
        from chargeseg.attack.milp import solve_milp

        return solve_milp(problem, solver, deadline)
    return bounded_attack(problem, solver, deadline)


def bounded_attack(
    problem: Problem, solver: SolverSettings, deadline: Deadline, goal: int | None = None
) -> tuple[Attack, int]:
    """An attack and a bound on all attacks: from the search, and from the MILP if the search gives up.

    With a `goal` it ends as soon as the attack has that many overloads or the bound is below it.
    """
    search = Search(problem, deadline, goal)
    search.run()
    if search.settled or deadline.passed:
        return search.best, search.upper_bound
    from chargeseg.attack.milp import solve_milp  # linopy takes a second to load, and is seldom needed

    at_least = goal or len(search.best.rows) + 1
    attack, bound = solve_milp(
        problem, solver, deadline, at_least=at_least, at_most=goal, conflicts=search.conflicts
    )
    return max(search.best, attack, key=lambda found: len(found.rows)), min(bound, search.upper_bound)


def describe(
    exposure: Exposure, plan: Segmentation, attack: Attack, upper_bound: int, started: float
) -> WorstCase:
    """Replay an attack and put it in the user's terms."""
    state, fleet = exposure.state, plan.fleet
    flow_mw = replay(exposure, plan, attack)
    excess_mw = np.abs(flow_mw) - exposure.overload_factor * state.rating_mw
    overloaded = np.union1d(exposure.branch[attack.rows], np.flatnonzero(excess_mw > AGREEMENT_MW))
    if (excess_mw > AGREEMENT_MW).sum() > upper_bound:
        raise SolverError("A power flow shows more overloads than the solver's bound allows. Trust neither.")
    hacked = [
        {"operator": fleet.operators[owner], "segment": name, "capacity_mw": float(capacity_mw.sum())}
        for owner, names, picks, capacity_mw in zip(
            plan.operator, plan.names, attack.picks, plan.capacity_mw, strict=True
        )
        for name in names[:picks]
    ]
    branches = [
        {
            "branch": str(state.branch[branch]),
            "from_bus": str(state.bus[state.from_bus[branch]]),
            "to_bus": str(state.bus[state.to_bus[branch]]),
            "rating_mw": float(state.rating_mw[branch]),
            "flow_before_mw": float(state.flow_mw[branch]),
            "flow_mw": float(flow_mw[branch]),
        }
        for branch in overloaded
    ]
    load_change_mw = {
        bus: float(change) for bus, change in zip(fleet.buses, attack.load_change_mw, strict=True) if change
    }
    overloads, seconds = len(branches), time.perf_counter() - started
    return WorstCase(overloads, max(upper_bound, overloads), hacked, load_change_mw, branches, seconds)
