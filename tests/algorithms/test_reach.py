from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from brute_force import BruteForce
from cases import NET_LIMITS_MW, points_of, random_case, random_hours, threat_model_of, without_branch
from chargeseg.algorithms import branch_and_cut as search
from chargeseg.algorithms import reach
from chargeseg.algorithms.threat import threat
from chargeseg.errors import InputError, SolverError
from chargeseg.grid.ptdf import Ptdf, after_outage
from chargeseg.model.fleet import Fleet


def worst(case, **changes):
    case = replace(case, **changes)
    return BruteForce(case, 0).worst(case.fleet.capacity_mw)


def small_case(seed, **shape):
    return random_case(seed, list(NET_LIMITS_MW)[seed % 4], buses=6, operators=3, **shape)


def secure(state):
    """With ratings that hold after each outage that splits nothing, and those outages."""
    outages = [branch for branch in range(len(state.branch)) if without_branch(state, branch)]
    flows = [np.insert(without_branch(state, branch).flow_mw, branch, 0) for branch in outages]
    headroom = state.rating_mw - abs(state.flow_mw)
    return replace(state, rating_mw=np.abs([state.flow_mw, *flows]).max(axis=0) + headroom), outages


@pytest.mark.parametrize("seed", range(6))
def test_each_hour_has_the_worst_case_of_brute_force(seed):
    case = small_case(seed)
    states = random_hours(case.state, 4, np.random.default_rng(seed))
    found = threat(threat_model_of(case, points_of(states, case.coincidence)), 0)
    expected = [worst(case, state=state) for state in states]
    assert found["by_snapshot"]["overloads"] == found["by_snapshot"]["upper_bound"] == expected
    assert expected[found["by_snapshot"]["snapshot"].index(found["snapshot"])] == max(expected)


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_case_over_outages_is_that_of_brute_force_with_the_branch_removed(seed):
    case = small_case(seed, headroom_mw=(1, 9))
    state, outages = secure(case.state)
    expected = {None: worst(case, state=state)}
    expected |= {state.branch[out]: worst(case, state=without_branch(state, out)) for out in outages}
    found = threat(threat_model_of(case, points_of([state], case.coincidence, outages=np.array(outages))), 0)
    assert found["overloads"] == found["upper_bound"] == expected[found["outage"]] == max(expected.values())
    assert found["operating_points"] == len(expected)
    for out in outages:
        after = np.delete(after_outage(state, out).flow_mw, out)
        assert after == pytest.approx(without_branch(state, out).flow_mw, abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_scenarios_growth_is_a_larger_fleet(seed):
    case = small_case(seed)
    grown = Fleet(case.fleet.operators, case.fleet.buses, 1.8 * case.fleet.capacity_mw)
    found = threat(threat_model_of(case, points_of([case.state], case.coincidence, growth=1.8)), 0)
    assert found["overloads"] == worst(case, fleet=grown)


def test_chargers_that_are_shed_can_be_switched_on():
    case = random_case(1, "slack")
    case.coincidence, case.attacker = 1.0, case.attacker.model_copy(update={"v2g": 0})
    shed = points_of([case.state], 1.0, shed_share=np.ones((1, 1, len(case.state.bus))))
    brute_force = BruteForce(case, 0)
    assert brute_force.up == 0
    (screened,) = threat_model_of(case, shed).screened_points.values()
    assert np.all(screened.flexibility.up == 1) and np.all(screened.flexibility.down == 1)
    assert threat(threat_model_of(case, shed), 0)["overloads"] > threat(threat_model_of(case), 0)["overloads"]


def test_a_branch_that_may_carry_nothing_is_not_overloaded_without_an_attack():
    case = random_case(0, budget=0)
    idle = replace(case.state, injection_mw=0 * case.state.injection_mw, flow_mw=0 * case.state.flow_mw)
    case.state = replace(idle, rating_mw=0 * idle.rating_mw)
    assert threat(threat_model_of(case), 0)["upper_bound"] == 0


@pytest.mark.parametrize("factor", [0.5, 0, 1.01])
def test_a_wrong_ptdf_gives_no_verdict(monkeypatch, factor):
    right = Ptdf.flow_per_injection
    monkeypatch.setattr(Ptdf, "flow_per_injection", lambda *given: factor * right(*given))
    with pytest.raises(SolverError, match="flows that were predicted"):
        threat(threat_model_of(random_case(1)), 2)


def test_rows_that_go_wrong_after_the_survey_give_no_verdict(monkeypatch):
    right = reach._Reach._flow_per_load
    monkeypatch.setattr(reach._Reach, "_flow_per_load", lambda *given: 0.5 * right(*given))
    with pytest.raises(SolverError, match="flows that were predicted"):
        threat(threat_model_of(random_case(1)), 2)


def test_wrong_lodf_gives_no_verdict(monkeypatch):
    case, right = random_case(1), Ptdf.lodf
    state, outages = secure(case.state)
    monkeypatch.setattr(Ptdf, "lodf", lambda *given: right(*given).clip(-1, 0.1))
    with pytest.raises(SolverError, match="flows that were predicted"):
        threat(threat_model_of(case, points_of([state], case.coincidence, outages=np.array(outages))), 2)


def test_a_blind_search_cannot_say_that_no_segmentation_is_needed(monkeypatch):
    threat_model = threat_model_of(random_case(1))
    monkeypatch.setattr(search.Search, "run", lambda self: setattr(self, "upper_bound", 0))
    assert threat(threat_model, -1)["upper_bound"] == 0
    found = threat(threat_model, 1)
    assert found["overloads"] >= 1 and found["upper_bound"] >= 2


def test_two_hours_with_one_name_are_refused():
    case = random_case(1)
    points = replace(points_of([case.state] * 2, 0.5), snapshot=np.array(["02:00", "02:00"]))
    with pytest.raises(InputError, match="'02:00' more than once"):
        threat(threat_model_of(case, points), 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_furthest_overload_is_that_of_one_lp_for_each_row_and_choice_of_operators(seed):
    case, loadings = small_case(seed, headroom_mw=(0.5, 4)), []
    oracle, net_mw = BruteForce(case, 0), min(case.attacker.net_mw, 1e9)
    flow_mw, rating_mw = np.r_[case.state.flow_mw, -case.state.flow_mw], np.tile(case.state.rating_mw, 2)
    for hacked_mw in map(sum, combinations(case.fleet.capacity_mw, case.budget)):
        net, bounds = np.outer([1, -1], hacked_mw**0), np.outer(hacked_mw, [-oracle.down, oracle.up])
        added_mw = [-linprog(-row, net, [net_mw] * 2, bounds=bounds).fun for row in oracle.rows]
        loadings.append(((flow_mw + added_mw) / rating_mw).max())
    furthest = threat(threat_model_of(case), 0)["furthest"]
    assert abs(furthest["flow_mw"]) / furthest["rating_mw"] == pytest.approx(max(loadings), rel=1e-4)
