from itertools import product

import numpy as np
import pytest

from brute_force import BruteForce
from cases import random_case
from chargeseg.algorithms.caps import counts_under
from chargeseg.algorithms.clustering import Clustering
from chargeseg.algorithms.lifetime import budget_limit, growth_limit
from chargeseg.algorithms.verdict import assess
from chargeseg.config.defence import ClusteringSettings, DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.model.fleet import Fleet
from chargeseg.policies.methods import design_plan


@pytest.mark.parametrize("seed", range(6))
def test_the_ilp_and_the_local_search_both_reach_the_enumerated_optimum(seed):
    rng, buses, clusters = np.random.default_rng(seed), 7, 2 + seed % 2
    places = rng.uniform(size=(buses, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    size, weight = rng.uniform(0.01, 0.2, buses), (0, 30, 1e5)[seed % 3]

    def printed(labels):
        members = [np.flatnonzero(np.array(labels) == cluster) for cluster in range(clusters)]
        spread = sum(distance[n, k] for group in members for n in group for k in group)
        return spread + weight * max(size[group].sum() - size.sum() / clusters for group in members)

    optimum = min(map(printed, product(range(clusters), repeat=buses)))
    problem = Clustering(distance, size, clusters, weight)
    assert printed(problem.exact(SolverSettings())) == pytest.approx(optimum)
    assert printed(problem.enumerated()) == pytest.approx(optimum)
    assert printed(problem.search(seed)) == pytest.approx(optimum)
    assert (problem.search(seed) == problem.search(seed)).all()


@pytest.mark.parametrize(("exact_up_to", "expected"), [(10, {"exact": 2}), (0, {"local_search": 2})])
def test_clustering_says_how_it_was_solved_and_keeps_buses_whole(exact_up_to, expected):
    settings = DefenceSettings(clustering=ClusteringSettings(exact_up_to_buses=exact_up_to))
    result = design_plan("clus_seg_2", {"only": random_case(1, operators=2, sites=5).screened()}, settings)
    assert result.summary["clusterings"] == expected
    assert result.segmentation.counts.tolist() == [2, 2] and set(result.segmentation.shares.ravel()) == {0, 1}


@pytest.mark.parametrize(
    "method", ["uni_thres_9", "clus_seg_3", "itin_thres_2", "itin_thres_3", "itin_clus_2"]
)
@pytest.mark.parametrize("seed", [1, 4])
def test_verdicts_agree_with_brute_force_and_capacity_is_conserved(method, seed):
    case = random_case(seed, "slack", operators=3, headroom_mw=(3, 14))
    result = design_plan(method, {"only": case.screened()})
    assert result.summary["safe"] == BruteForce(case, 1).plan_is_safe(result.segmentation)
    table = result.segmentation.to_table()
    assert table.groupby(["operator", "bus"])["share"].sum().to_numpy() == pytest.approx(np.ones(9))
    assert len(table[["operator", "segment"]].drop_duplicates()) == result.summary["segments"]


def test_an_iterative_scheme_that_runs_out_says_not_safe():
    screened = random_case(1, "slack", headroom_mw=(0.1, 1)).screened()
    summary = design_plan("itin_thres_2", {"only": screened}, DefenceSettings(iteration_limit=2)).summary
    assert [step["segments"] for step in summary["iterations"]] == [4, 6, 8]
    assert (summary["verdict"], summary["notes"]) == (
        "not safe",
        ["The plan is not safe after the limit of 2 iterations."],
    )


def test_a_cap_that_divides_the_capacity_needs_no_extra_segment():
    fleet = Fleet(("A",), ("1", "2", "3"), np.array([[0.1, 0.1, 0.1]]))
    assert [counts_under(fleet, cap)[0] for cap in (0.1, 0.15, 0.149, 5)] == [3, 2, 3, 1]
    with pytest.raises(InputError, match="the limit is 20,000"):
        counts_under(fleet, 1e-9)


def test_the_budget_and_growth_that_end_a_plan_agree_with_brute_force():
    case = random_case(4, "slack", operators=3, headroom_mw=(3, 14))
    plan = design_plan("best_cap", {"only": case.screened()}).segmentation

    def grown(growth):
        bigger = type(case)(case.state, case.fleet.scaled(growth), case.attacker, case.coincidence, 2)
        return bigger, type(plan).even(bigger.fleet, plan.counts)

    limit = growth_limit(lambda growth: assess({"only": grown(growth)[0].screened()}, grown(growth)[1]), 4)
    assert limit["fails_at"] == pytest.approx(limit["safe_up_to"] + 0.01) and limit["cause"] == "not safe"
    for growth, safe in ((limit["safe_up_to"], True), (limit["fails_at"], False)):
        assert BruteForce(grown(growth)[0], 1).plan_is_safe(grown(growth)[1]) == safe

    limit = budget_limit(lambda budget: assess({"only": case.screened(budget)}, plan), 0, plan.segments)
    assert limit["fails_at"] == limit["safe_up_to"] + 1
    for budget, safe in ((limit["safe_up_to"], True), (limit["fails_at"], False)):
        case.budget = budget
        assert BruteForce(case, 1).plan_is_safe(plan) == safe


def test_growth_ends_where_the_grid_cannot_be_dispatched_or_at_the_range():
    case = random_case(1, budget=0)
    safe = assess({"only": case.screened()}, design_plan("best_cap", {"only": case.screened()}).segmentation)

    def verdict_at(growth):
        if growth > 1.5:
            raise InfeasibleDispatchError
        return safe

    assert list(growth_limit(verdict_at, 4).values())[:3] == [1.5, 1.51, "no feasible dispatch"]
    assert list(growth_limit(verdict_at, 1.3).values())[:3] == [1.3, None, None]
