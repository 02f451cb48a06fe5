"""defence.max_step_mw as a further condition of safety, and the methods with no net limit."""

from dataclasses import replace

import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, crowded_case, random_case, threat_model_of
from chargeseg.algorithms import working_set
from chargeseg.config.defence import DefenceSettings
from chargeseg.policies.methods import design_plan
from planning import planned


class Oracle(BruteForce):
    def __init__(self, case, max_overloads, max_step_mw=np.inf):
        super().__init__(case, max_overloads)
        self.max_step_mw = max_step_mw

    def step_mw(self, segments_mw):
        return (self.up + self.down) * np.sort(np.sum(segments_mw, axis=1))[::-1][: self.case.budget].sum()

    def is_safe(self, segments_mw, owners=None):
        return self.step_mw(segments_mw) <= self.max_step_mw + 1e-6 and super().is_safe(segments_mw, owners)


def segments_mw(case, devices):
    held = devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    return held[list(case.fleet.buses)].to_numpy() / 1000


def limited(case, method, max_step_mw, max_overloads=1):
    threat_model = replace(threat_model_of(case), max_step_mw=max_step_mw)
    return planned(case, threat_model, method, max_overloads, {"max_step_mw": max_step_mw})


@pytest.mark.parametrize("seed", range(4))
def test_plans_meet_the_limit_and_the_bound_is_not_above_the_optimum(seed):
    net, max_overloads = list(NET_LIMITS_MW)[seed % 4], seed % 3
    case = random_case(seed, net, buses=6, operators=2, sites=2, headroom_mw=(6, 25))
    max_step_mw = 0.55 * Oracle(case, 0).step_mw(case.fleet.capacity_mw)
    oracle = Oracle(case, max_overloads, max_step_mw)
    plans = {
        name: limited(case, name, max_step_mw, max_overloads) for name in ("best_cap", "best", "deployable")
    }
    for plan in plans.values():
        assert plan.summary["safe"] and oracle.plan_is_safe(plan.segmentation)
    assert oracle.is_safe(segments_mw(case, plans["deployable"].devices))
    bound = plans["best"].summary["lower_bound"]
    assert 2 < bound <= plans["best"].summary["segments"]
    assert all(oracle.fewest_segments(parts, below=min(bound, 7)) is None for parts in (1, 2, 3))


@pytest.mark.parametrize("seed", range(4))
def test_where_only_the_step_matters_the_optimum_is_found_and_proven(monkeypatch, seed):
    monkeypatch.setattr(working_set, "FEW_OPERATORS", 0)
    case = crowded_case(seed, small=3, buses=6, headroom_mw=(300, 400), budget=2 + seed % 2)
    oracle, total_mw = Oracle(case, 1), case.fleet.total_mw
    max_step_mw = 0.4 * oracle.step_mw(case.fleet.capacity_mw)
    # Even splits are best for a sum of the largest. Each further segment goes where it lowers that most.
    reachable = {(1,) * len(total_mw)}
    while min(oracle.step_mw(np.repeat(total_mw / k, k)[:, None]) for k in reachable) > max_step_mw:
        reachable = {tuple(k + one) for k in reachable for one in np.eye(len(total_mw), dtype=int)}
    summary = limited(case, "best", max_step_mw).summary
    assert (summary["segments"], summary["proven_optimal"]) == (sum(reachable.pop()), True)


def test_a_step_of_exactly_the_limit_is_allowed_and_other_methods_are_only_judged():
    case = random_case(0, buses=6, operators=3, headroom_mw=(40, 60))
    step_mw = Oracle(case, 1).step_mw(case.fleet.capacity_mw)
    assert limited(case, "deployable", step_mw).summary["added_segments"] == 0
    assert limited(case, "deployable", step_mw - 1e-4).summary["added_segments"] == 1
    for method in ("unsegmented", "ccg_1", "itin_thres_2"):
        summary = design_plan(method, {"only": case.screened()}, DefenceSettings(max_step_mw=1)).summary
        assert (summary["verdict"], summary["proven_optimal"]) == ("not safe", False)


def test_a_limit_below_the_largest_devices_leaves_no_defence():
    summary = limited(random_case(0, buses=6, operators=2, headroom_mw=(40, 60)), "deployable", 1).summary
    assert (summary["safe"], summary["defence_exists"], summary["needs_net_limit"]) == (False, False, None)


def test_a_plan_needs_the_net_limit_where_brute_force_breaks_it_without():
    answers = set()
    for seed in range(6):
        case = random_case(seed, list(NET_LIMITS_MW)[seed % 3], buses=6, operators=3, headroom_mw=(5, 16))
        plan = planned(case, threat_model_of(case), "deployable")
        free = replace(case, attacker=case.attacker.model_copy(update={"net_limit_mw": "none"}))
        answers.add(needs := plan.summary["needs_net_limit"])
        assert needs == (not BruteForce(free, 1).is_safe(segments_mw(case, plan.devices)))
    assert answers == {True, False}


@pytest.mark.parametrize("method", ["uni_thres_5", "clus_seg_2", "itin_thres_2", "itin_clus_2", "deployable"])
def test_with_no_net_limit_the_verdict_is_that_of_brute_force(method):
    case = random_case(1, "none", buses=6, operators=3, headroom_mw=(5, 16))
    plan = planned(case, threat_model_of(case), method)
    assert plan.summary["safe"] == BruteForce(case, 1).plan_is_safe(plan.segmentation)
    assert "needs_net_limit" not in plan.summary
