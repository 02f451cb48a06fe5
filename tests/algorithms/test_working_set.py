from dataclasses import replace

import numpy as np
import pytest

from brute_force import BruteForce
from cases import (
    NET_LIMITS_MW,
    crowded_case,
    points_of,
    random_case,
    random_hours,
    threat_model_of,
)
from chargeseg.algorithms import screening, task, working_set
from chargeseg.algorithms.best import search
from chargeseg.algorithms.threat import check_plan
from chargeseg.config import methods
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from planning import planned, start


@pytest.fixture(autouse=True)
def few_rounds(monkeypatch):
    for rounds in (search._ROUNDS, search._LAZY_ROUNDS):
        monkeypatch.setitem(rounds, "every plan", 3)
        monkeypatch.setitem(rounds, "even splits", 3)


def be_lazy(monkeypatch):
    monkeypatch.setattr(working_set, "FEW_OPERATORS", 0)
    monkeypatch.setattr(working_set, "FEW_POINTS", 0)
    monkeypatch.setattr(task, "MANY_POINTS", 0)
    monkeypatch.setattr(screening, "MANY_KINDS", 6)


def segments_mw(case, devices):
    by_segment = devices.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    return by_segment[list(case.fleet.buses)].to_numpy() / 1000


def with_hours(seed):
    case = crowded_case(seed, list(NET_LIMITS_MW)[seed % 4], small=5, buses=6, headroom_mw=(4, 14))
    states = random_hours(case.state, 4, np.random.default_rng(seed))
    return case, states, threat_model_of(case, points_of(states, case.coincidence))


@pytest.mark.parametrize("seed", range(4))
def test_the_lazy_search_agrees_with_the_one_on_everything(monkeypatch, seed):
    case, states, threat_model = with_hours(seed)
    plain = planned(case, threat_model, "best").summary
    be_lazy(monkeypatch)
    lazy = planned(case, threat_model, "best").summary
    assert lazy["safe"] and plain["safe"]
    assert lazy["added_segments"] == plain["added_segments"] >= lazy["added_lower_bound"]
    assert len(lazy["deciding"]["operators"]) < len(case.fleet.operators) or lazy["added_segments"] > 4
    whole_devices = planned(case, threat_model, "deployable", start=start(lazy))
    assert whole_devices.summary["safe"]
    for state in states:
        assert BruteForce(replace(case, state=state), 1).is_safe(segments_mw(case, whole_devices.devices))


@pytest.mark.parametrize("seed", range(4))
def test_the_lazy_bound_is_no_more_than_brute_force_needs(monkeypatch, seed):
    be_lazy(monkeypatch)
    case = crowded_case(seed, small=2, buses=5, sites=2, headroom_mw=(3, 12))
    summary = planned(case, threat_model_of(case), "best").summary
    assert BruteForce(case, 1).fewest_segments(2, below=min(summary["lower_bound"], 8)) is None


def weak_spot():
    """The tiniest operator has all its capacity behind the branch to a leaf, which is weak in one hour."""
    case = random_case(2, "slack", buses=9, headroom_mw=(500, 600), budget=1)
    state = case.state
    ends = np.bincount(np.r_[state.from_bus, state.to_bus])
    leaf = next(bus for bus in np.flatnonzero(ends == 1) if not state.participation[bus])
    is_weak = (state.from_bus == leaf) | (state.to_bus == leaf)
    capacity = np.zeros((4, len(state.bus)))
    capacity[:3], capacity[:, leaf] = [[30], [20], [10]], [0, 0, 0, 2]
    case = replace(case, fleet=Fleet(["A", "B", "C", "tiny"], state.bus.tolist(), capacity), coincidence=0.0)
    margin_mw = 0.6 * 2 * case.attacker.activation
    tight_mw = (abs(state.flow_mw) + margin_mw) / case.attacker.overload_factor
    odd = replace(state, rating_mw=np.where(is_weak, tight_mw, state.rating_mw))
    return case, points_of([state, state, odd, state], 0.0)


@pytest.mark.parametrize("method", ["best", "deployable"])
def test_a_tiny_operator_in_one_odd_hour_decides(monkeypatch, method):
    be_lazy(monkeypatch)
    case, points = weak_spot()
    summary = planned(case, threat_model_of(case, points), method, 0).summary
    assert (summary["added_segments"], summary["added_lower_bound"], summary["safe"]) == (1, 1, True)
    assert [row["segments"] for row in summary["operators"]] == [1, 1, 1, 2]
    assert "tiny" in summary["deciding"]["operators"]
    assert {"scenario": "only", "snapshot": "hour 2", "outage": None} in summary["deciding"]["points"]


def test_a_plan_for_the_large_operators_is_shown_to_fail_against_all():
    case, points = weak_spot()
    threat_model = threat_model_of(case, points, hackable=3)
    plan = planned(case, threat_model, "best", 0)
    for summary in (plan.summary, check_plan(threat_model, plan.shares, 0)):
        everyone = summary["all_operators"]
        assert (summary["verdict"], everyone["verdict"], everyone["operator_count"]) == (
            "safe",
            "not safe",
            4,
        )
        attack = everyone["scenarios"]["only"]
        assert (attack["snapshot"], attack["hacked"][0]["operator"]) == ("hour 2", "tiny")


@pytest.mark.slow
def test_a_killed_lazy_search_resumes_with_its_working_set(monkeypatch, tmp_path):
    be_lazy(monkeypatch)
    case, _, threat_model = with_hours(1)
    expected = planned(case, threat_model, "best").summary
    with monkeypatch.context() as killed:
        killed.setattr("chargeseg.algorithms.best.search._Best._prove", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            planned(case, threat_model, "best", checkpoint_file=tmp_path / "checkpoint.json")
    resumed = planned(case, threat_model, "best", checkpoint_file=tmp_path / "checkpoint.json").summary
    assert resumed["resumed"]
    assert all(resumed[key] == expected[key] for key in ("operators", "lower_bound", "deciding"))


def test_a_plan_keeps_its_segments_within_a_larger_fleet():
    fleet = crowded_case(0).fleet
    plan = Segmentation.even(fleet.only(np.array([4, 1])), [3, 2]).within(fleet)
    assert plan.counts.tolist() == [1, 2, 1, 1, 3, 1, 1, 1, 1] and plan.added_segments == 3


def test_a_method_that_cannot_cope_refuses_at_once(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", [replace(methods.CCG, most_operators=3)])
    case = crowded_case(0)
    with pytest.raises(InputError, match="ccg_2 takes at most 3 hackable operators, and this study has 9"):
        planned(case, threat_model_of(case), "ccg_2")


@pytest.mark.parametrize("seed", range(4))
def test_a_branch_that_is_overloaded_already_uses_up_the_tolerance(seed):
    case = random_case(seed, buses=6, operators=3, headroom_mw=(3, 14))
    fullest = abs(case.state.flow_mw).argmax()
    case.state.rating_mw[fullest] = 0.5 * abs(case.state.flow_mw[fullest])
    plan = planned(case, threat_model_of(case), "best")
    assert plan.summary["safe"] and plan.summary["overloads"] == 1
    fleet = threat_model_of(case).fleet
    case = replace(case, fleet=fleet)
    assert BruteForce(case, 1).plan_is_safe(Segmentation.from_table(fleet, plan.shares))
    assert BruteForce(case, 1).fewest_segments(1, below=plan.summary["lower_bound"]) is None
    assert not planned(case, threat_model_of(case), "best", 0).summary["safe"]


@pytest.mark.slow
def test_deployable_says_that_best_was_stopped():
    case, points = weak_spot()
    threat_model = threat_model_of(case, points)
    stopped = planned(case, threat_model, "best", 0).summary | {"stopped_at_limit": True}
    assert planned(case, threat_model, "deployable", 0, start=start(stopped)).summary["stopped_at_limit"]
