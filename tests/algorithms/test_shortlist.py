import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, crowded_case, first_is_quick, random_plan
from chargeseg.algorithms import screening
from chargeseg.algorithms import solving as shortlist
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.solving import bounded_attack, by_milp, worst_attack
from chargeseg.config.solver import SolverSettings
from chargeseg.solver import Deadline

HIGHS = SolverSettings()


@pytest.fixture(autouse=True)
def always_shortlist(monkeypatch):
    monkeypatch.setattr(screening, "MANY_KINDS", 1)


def problem_and_truth(seed):
    case = crowded_case(seed, list(NET_LIMITS_MW)[seed % 4], small=12, buses=7, headroom_mw=(1, 8))
    counts = [3, 2, *[1] * 12]
    plan = random_plan(case.fleet, counts, np.random.default_rng(seed))
    segments_mw = np.repeat(plan.capacity_mw, plan.copies, axis=0)
    return AdversaryProblem.of(case.screened(), plan), BruteForce(case, 0).worst(segments_mw)


@pytest.mark.parametrize("seed", first_is_quick(range(9)))
def test_a_shortlist_gives_the_answer_of_brute_force(seed):
    problem, most = problem_and_truth(seed)
    attack, bound = worst_attack(problem, HIGHS, Deadline())
    assert len(attack.rows) == bound == most
    assert len(by_milp(problem, HIGHS, Deadline(), most)[0].rows) >= most
    assert by_milp(problem, HIGHS, Deadline(), most + 1)[1] == most


@pytest.mark.parametrize("seed", range(9))
def test_the_stand_in_covers_for_a_list_that_is_as_bad_as_can_be(monkeypatch, seed):
    problem, most = problem_and_truth(seed)
    weakest_first = np.argsort(problem.screen.capacity_mw.sum(axis=1))
    monkeypatch.setattr(shortlist, "_most_useful", lambda _, __, depth: np.sort(weakest_first[:depth]))
    attack, bound = bounded_attack(problem, HIGHS, Deadline())
    assert len(attack.rows) == bound == most
