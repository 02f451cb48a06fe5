from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, random_case, random_plan
from chargeseg.algorithms.best import search as best
from chargeseg.algorithms.best.inequalities import Inequality, fewest_counts, nearby_counts
from chargeseg.algorithms.best.separation import (
    _selections,
    averaging_inequality,
    operator_inequality,
    selection_inequality,
)
from chargeseg.algorithms.best.targets import Targets
from chargeseg.algorithms.caps import counts_under
from chargeseg.config.defence import DefenceSettings
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import design_plan


def designed(method, case, max_overloads=1, checkpoint=None, **settings):
    defence = DefenceSettings(max_overloads=max_overloads, **settings)
    return design_plan(method, {"only": case.screened()}, defence, checkpoint_file=checkpoint)


def threatened(number, max_overloads, **sizes):
    net = "none" if number % 6 == 5 else list(NET_LIMITS_MW)[number % 3]
    cases = (
        random_case(seed, net, twin_lines=3 * (number % 2), **sizes)
        for seed in range(500 * number, 500 * (number + 1))
    )
    return next(case for case in cases if not BruteForce(case, max_overloads).is_safe(case.fleet.capacity_mw))


@pytest.mark.parametrize("seed", range(18))
def test_the_bound_is_never_above_the_brute_force_optimum(seed):
    max_overloads = seed // 3 % 3
    case = threatened(
        seed,
        max_overloads,
        buses=6,
        operators=2,
        sites=2,
        budget=1 + seed // 6,
        headroom_mw=(3, 14) if max_overloads < 2 else (1, 8),
    )
    oracle, result = BruteForce(case, max_overloads), designed("best", case, max_overloads)
    summary = result.summary
    assert summary["safe"] and oracle.plan_is_safe(result.segmentation)
    assert 2 < summary["lower_bound"] <= summary["segments"]
    for parts in (1, 2, 3):
        assert oracle.fewest_segments(parts, below=summary["lower_bound"]) is None
    fewer = (
        k for k in product(range(1, 12), repeat=2) if sum(k) == summary["lower_bound_for_even_splits"] - 1
    )
    assert not any(oracle.plan_is_safe(Segmentation.even(case.fleet, k)) for k in fewer)


def hostile_plans(fleet, counts, rng):
    """Even, lumpy, and with each bus in one segment, which is what defeats averaging."""
    yield Segmentation.even(fleet, counts)
    for concentration in (5, 0.5, 0.5, 0.01, 0.01, 0.01):
        yield random_plan(fleet, counts, rng, concentration)


@pytest.mark.parametrize("seed", range(12))
def test_every_plan_that_violates_an_inequality_has_an_attack(seed):
    max_overloads, rng = (1, 1, 0, 2)[seed // 3], np.random.default_rng(seed)
    case = threatened(seed, max_overloads, buses=7, operators=2, sites=6, budget=4, headroom_mw=(1, 6))
    task, oracle = case.task(max_overloads), BruteForce(case, max_overloads)
    targets, inequalities = Targets(task), []
    for counts in np.array([[2, 2], [3, 4], [5, 5]]):
        for target, shares in islice(targets.affordable(counts), 3):
            inequalities += [
                averaging_inequality(target, shares, counts, 4),
                selection_inequality(task, target, counts),
            ]
            inequalities.append(operator_inequality(task, target, counts))
    grid = [np.array(k) for k in product(range(1, 7), repeat=2)]
    ruled_out = [
        k for k in grid if any(inequality and not inequality.admits(k) for inequality in inequalities)
    ]
    # The finest of these are the hardest to attack.
    finest = [k for k in ruled_out if not any((other >= k).all() and other is not k for other in ruled_out)]
    assert finest
    for counts in finest:
        assert not any(oracle.plan_is_safe(plan) for plan in hostile_plans(case.fleet, counts, rng))


@pytest.mark.parametrize("segments", [2, 3, 4, 5])
def test_a_selection_holds_its_share_of_each_row_however_the_effects_are_spread(segments):
    rng = np.random.default_rng(segments)
    subsets = np.array(list(product([0, 1], repeat=segments)))
    for picks, sure in _selections(segments, budget=4, rows=2):
        for concentration in np.repeat([0.05, 1, 50], 30):
            effects = rng.dirichlet(np.full(segments, concentration), 2)
            held = subsets[subsets.sum(axis=1) == picks] @ effects.T
            assert (held >= sure - 1e-12).all(axis=1).any()


@pytest.mark.parametrize("seed", range(4))
def test_the_fewest_counts_equal_enumeration(seed):
    rng, task = np.random.default_rng(seed), random_case(0, operators=3).task()
    inequalities = []
    for _ in range(12):
        counts = rng.integers(1, 5, 3)
        picks = np.maximum(rng.integers(0, counts + 1), [1, 0, 0])
        inequalities.append(Inequality.against(picks, counts, int(picks.sum()) + int(rng.integers(2))))
    admitted = [
        sum(k) for k in product(range(1, 15), repeat=3) if all(c.admits(np.array(k)) for c in inequalities)
    ]
    counts, bound = fewest_counts(task, inequalities)
    assert bound == counts.sum() == min(admitted)
    assert all(inequality.admits(counts) for inequality in inequalities)
    fewer = counts - np.eye(3, dtype=int)[counts.argmax()]
    assert nearby_counts(task, inequalities, fewer) is None
    nearby = nearby_counts(task, inequalities, fewer + np.eye(3, dtype=int)[counts.argmax() - 1])
    assert nearby.sum() == bound and all(inequality.admits(nearby) for inequality in inequalities)


@pytest.mark.parametrize("seed", range(6))
def test_best_cap_is_the_coarsest_safe_cap(seed):
    case = threatened(seed, 1, operators=3, headroom_mw=(2, 14))
    oracle, result = BruteForce(case, 1), designed("best_cap", case)
    cap_mw, next_mw = result.summary["cap_mw"], result.summary["same_plan_below_mw"]
    assert oracle.plan_is_safe(result.segmentation) and result.summary["largest_cap_proven"]
    for same_mw in (cap_mw, next_mw * 0.9999):
        assert (counts_under(case.fleet, same_mw) == result.segmentation.counts).all()
    assert not oracle.plan_is_safe(Segmentation.even(case.fleet, counts_under(case.fleet, next_mw)))


@pytest.mark.slow
def test_a_plan_for_all_scenarios_is_safe_in_each():
    case = threatened(2, 1)
    mirrored = replace(case.state, injection_mw=-case.state.injection_mw, flow_mw=-case.state.flow_mw)
    cases = {"one": case, "other": replace(case, state=mirrored)}
    result = design_plan("best", {name: each.screened() for name, each in cases.items()})
    assert set(result.summary["scenarios"]) == set(cases)
    assert all(BruteForce(each, 1).plan_is_safe(result.segmentation) for each in cases.values())
    assert result.summary["segments"] >= max(
        designed("best", each).summary["lower_bound"] for each in cases.values()
    )


@pytest.mark.slow
def test_best_resumes_with_its_incumbent_and_cuts_and_ends_as_it_would_have(monkeypatch, tmp_path):
    case, path = threatened(2, 1, budget=4, sites=5), tmp_path / "checkpoint.json"
    calls, kill_at = [], None

    def counted(task, inequalities):
        calls.append(len(inequalities))
        if len(calls) == kill_at:
            raise KeyboardInterrupt
        return fewest_counts(task, inequalities)

    monkeypatch.setattr(best, "fewest_counts", counted)
    whole = designed("best", case)
    needed, kill_at = len(calls), len(calls) - 1
    calls.clear()
    with pytest.raises(KeyboardInterrupt):
        designed("best", case, checkpoint=path)
    calls.clear()
    kill_at = None
    resumed = designed("best", case, checkpoint=path)
    assert resumed.summary["resumed"] and len(calls) <= 3 < needed
    assert (resumed.segmentation.counts == whole.segmentation.counts).all()
    assert resumed.summary["lower_bound"] == whole.summary["lower_bound"]


@pytest.mark.parametrize("method", ["best", "best_cap", "ccg_2", "itin_thres_2"])
def test_a_time_limit_is_said_and_claims_nothing_false(method):
    case = threatened(2, 1)
    result = designed(method, case, time_limit_s=1e-9)
    assert result.summary["stopped_at_limit"] and result.summary["notes"]
    assert not result.summary["proven_optimal"]
    assert result.summary["safe"] == BruteForce(case, 1).plan_is_safe(result.segmentation)


@pytest.mark.parametrize("method", ["best", "best_cap", "ccg_2", "itin_clus_2"])
def test_without_a_budget_nothing_is_split(method):
    summary = designed(method, random_case(1, budget=0)).summary
    assert (summary["segments"], summary["safe"], summary["proven_optimal"]) == (4, True, True)
