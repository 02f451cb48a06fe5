"""The same attacks solved three ways: as printed, by the plain screened MILP, and as the product does."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import print_header, print_row, snakemake
from chargeseg.algorithms.milp import solve_milp
from chargeseg.algorithms.problem import AdversaryProblem, ScreenedPoint
from chargeseg.algorithms.reach import screen_state
from chargeseg.algorithms.worst_case import worst_case
from chargeseg.config.loading import over_the_paper, read_yaml
from chargeseg.config.solver import SolverSettings
from chargeseg.config.study import Study
from chargeseg.csvfiles import read_result_table
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline
from tests.printed import printed_attack

# The overloads found, and the bound on them.
Answer = tuple[int, int]


class Instance(NamedTuple):
    name: str
    study: Study
    state: GridState
    plan: Segmentation
    budget: int

    @property
    def coincidence(self) -> float:
        assert self.study.charging
        return float(self.study.charging.coincidence)

    def screened(self) -> ScreenedPoint:
        return screen_state(self.state, self.plan.fleet, self.study.attack, self.coincidence, self.budget)


def as_printed(case: Instance, cap_s: float) -> Answer:
    attacker, coincidence = case.study.attack, case.coincidence
    # About the least M that cuts off no attack.
    big_m_mw = 2 * attacker.overload_factor * case.state.rating_mw.max() + case.plan.fleet.total_mw.sum()
    answer: Answer = printed_attack(
        case.state, case.plan, attacker, coincidence, case.budget, big_m_mw, cap_s
    )
    return answer


def plain_milp(case: Instance) -> Answer:
    attack, bound = solve_milp(AdversaryProblem.of(case.screened(), case.plan), SolverSettings(), Deadline())
    return len(attack.rows), bound


def product(case: Instance) -> Answer:
    """Unlike the other two, this includes the replay through a power flow."""
    worst = worst_case(case.screened(), case.plan)
    return worst.overloads, worst.upper_bound


def instances(name: str, scenario: str, config_files: list[str]) -> Iterator[Instance]:
    """Each threat cell, and two plans in `scenario`. The workflow builds whatever is missing."""
    study, folder = over_the_paper(*map(read_yaml, config_files)).studies[name], Path("results", name)
    budget = max(study.attack.budgets)
    states = {each: folder / "states" / f"{each}.nc" for each in study.scenarios}
    plans = {
        method: folder / "plans" / f"{made_for}-{budget}" / method / "shares.csv"
        for method, made_for in (("clus_seg_2", scenario), ("deployable", "all"))
    }
    overlays = ["--configfile", *config_files] if config_files else []
    snakemake(*map(str, [*states.values(), *plans.values()]), "--cores", "all", *overlays)
    fleet = Fleet.from_table(read_result_table(folder / "fleet.csv"))
    for each, path in states.items():
        for hacked in study.attack.budgets:
            yield Instance(
                f"{each}-{hacked}",
                study,
                OperatingPoints.read(path).state(),
                Segmentation.even(fleet),
                hacked,
            )
    for method, path in plans.items():
        state, plan = (
            OperatingPoints.read(states[scenario]).state(),
            Segmentation.from_table(fleet, read_result_table(path)),
        )
        yield Instance(f"{scenario}-{budget}, `{method}`", study, state, plan, budget)


def timed(way: Callable[[Instance], Answer], case: Instance) -> tuple[float, Answer]:
    started = time.perf_counter()
    answer = way(case)
    return time.perf_counter() - started, answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--configfile", nargs="+", default=[])
    parser.add_argument("--study", default="germany")
    parser.add_argument("--scenario", default="HLLR", help="in which the two plans are attacked")
    parser.add_argument("--cap", type=float, default=30, help="seconds for each solve as printed")
    options = parser.parse_args()
    cases = list(instances(options.study, options.scenario, options.configfile))
    plain_milp(cases[0])  # so that no way pays for loading the solver
    ways = (partial(as_printed, cap_s=options.cap), plain_milp, product)
    print_header("Instance", "Overloads", "As printed: found to bound", "s", "Plain MILP, s", "Product, s")
    totals = [0.0] * len(ways)
    for case in cases:
        seconds, (printed, plain, ours) = zip(*(timed(way, case) for way in ways), strict=True)
        if not plain[0] == plain[1] == ours[0] == ours[1] or not printed[0] <= ours[0] <= printed[1]:
            sys.exit(f"{case.name}: unproven or different: printed {printed}, plain {plain}, product {ours}")
        totals = [total + more for total, more in zip(totals, seconds, strict=True)]
        print_row([case.name, str(ours[0]), "{} to {}".format(*printed), *(f"{s:.2f}" for s in seconds)])
    print_row(["Total", "", "", *(f"{total:.2f}" for total in totals)])
    print(f"\nThe product is {totals[1] / totals[2]:.1f} times as fast as the plain screened MILP.")


if __name__ == "__main__":
    main()
