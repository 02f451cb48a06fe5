import json
from dataclasses import replace
from functools import cache, partial
from itertools import count, pairwise

import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, random_case
from chargeseg.algorithms import ccg as module
from chargeseg.algorithms.master_problem import Master
from chargeseg.algorithms.task import Checkpoint
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.policies.methods import design_plan
from chargeseg.solver import Deadline


@cache
def instance(number):
    """D = 1..3 with K = 0..2 and four net limits. Each seventh has no defence; none is safe as it is."""
    parts, max_overloads, net = 1 + number % 3, number // 3 % 3, list(NET_LIMITS_MW)[number // 9 % 3]
    net = "none" if number in (9, 12) else net
    defensible = number % 7 != 6
    # With a net limit of zero, one unit alone can do nothing, so a budget of 1 always has a defence.
    budget, headroom_mw = (1 + number % 2, (1, 12)) if defensible else (2, (0.1, 1))
    for seed in range(1000 * number, 1000 * (number + 1)):
        sizes = {"operators": 2, "sites": 3 + (parts == 1)} if seed % 2 else {"operators": 3, "sites": 2}
        case = random_case(seed, net, buses=6, budget=budget, headroom_mw=headroom_mw, **sizes)
        oracle = BruteForce(case, max_overloads)
        if not oracle.is_safe(case.fleet.capacity_mw):
            # Enumeration is quick only up to a few extra segments.
            fewest = oracle.fewest_segments(parts, below=sizes["operators"] + 3)
            if fewest if defensible else not oracle.finest_is_safe(parts):
                return case, parts, max_overloads, fewest
    raise AssertionError("no seed gives such an instance")


@pytest.fixture
def bare(monkeypatch):
    """No incumbent and no whole-operator cuts, so that the master and its cut must do all the work."""
    monkeypatch.setattr(module._Generation, "_find_incumbent", lambda self: None)
    monkeypatch.setattr(module._Generation, "_bound_by_whole_operators", lambda self: None)


def solved(case, parts, max_overloads, solver=None, checkpoint=None, **settings):
    defence = DefenceSettings(max_overloads=max_overloads, **settings)
    return design_plan(f"ccg_{parts}", {"only": case.screened()}, defence, solver, checkpoint_file=checkpoint)


@pytest.mark.slow
def test_the_optimum_does_not_depend_on_the_unit_of_power():
    case = random_case(29, "slack", buses=6, operators=2, sites=3, headroom_mw=(2, 10))
    powers = {name: getattr(case.state, name) / 1000 for name in ("injection_mw", "flow_mw", "rating_mw")}
    small = replace(case, state=replace(case.state, **powers), fleet=case.fleet.scaled(1 / 1000))
    summary = solved(small, 2, 1).summary
    assert summary["proven_optimal"] and summary["segments"] == BruteForce(case, 1).fewest_segments(2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [10, 0, 4])
def test_excluding_holdings_is_exact_on_its_own(bare, monkeypatch, seed):
    monkeypatch.setattr(Master, "_add_feasibility_cut", lambda *_: None)
    case, parts, max_overloads, expected = instance(seed)
    summary = solved(case, parts, max_overloads).summary
    assert summary["proven_optimal"] and summary["segments"] == expected


# Each D with each K: under three net limits as the method runs, and once by the master problem alone.
ALONE = [4, 2, 0, 8, 12, 16, 24, 28, 32]


@pytest.mark.parametrize(("seed", "alone"), [*((n, True) for n in ALONE), *((n, False) for n in range(27))])
def test_ccg_equals_brute_force(seed, alone, request):
    if alone:
        request.getfixturevalue("bare")
    case, parts, max_overloads, expected = instance(seed)
    oracle, result = BruteForce(case, max_overloads), solved(case, parts, max_overloads)
    summary = result.summary
    if expected is None:
        assert (summary["defence_exists"], summary["safe"], summary["proven_optimal"]) == (
            False,
            False,
            False,
        )
        assert "No defence exists" in summary["notes"][0]
        return
    assert (summary["segments"], summary["lower_bound"], summary["proven_optimal"]) == (
        expected,
        expected,
        True,
    )
    assert oracle.plan_is_safe(result.segmentation)
    assert np.allclose(result.segmentation.shares * parts, np.round(result.segmentation.shares * parts))
    for before, after in pairwise(summary["iterations"]):
        assert before["lower_bound"] <= after["lower_bound"] <= after["upper_bound"] <= before["upper_bound"]


@pytest.mark.slow
def test_scip_finds_the_same_optimum(bare):
    case, parts, max_overloads, expected = instance(1)
    summary = solved(case, parts, max_overloads, SolverSettings(name="scip")).summary
    assert (summary["segments"], summary["proven_optimal"]) == (expected, True)


@cache
def needing_three_segments_of_one_operator():
    cases = (random_case(seed, "slack", buses=6, operators=1, sites=4, budget=1) for seed in range(500))
    return next(case for case in cases if BruteForce(case, 0).fewest_segments(1) == 3)


@cache
def solved_under_a_cap_of_three():
    """For the tests that have the fixture `bare`."""
    return solved(needing_three_segments_of_one_operator(), 1, 0, max_segments_per_operator=3).summary


@pytest.mark.slow
def test_a_cap_that_may_hide_a_better_plan_forfeits_the_claim(bare):
    case = needing_three_segments_of_one_operator()
    capped = solved(case, 1, 0, max_segments_per_operator=2).summary
    assert (capped["segments"], capped["safe"]) == (4, True)
    assert (capped["lower_bound"], capped["proven_optimal"]) == (3, False)
    assert "max_segments_per_operator" in capped["notes"][0]
    assert solved_under_a_cap_of_three()["proven_optimal"]


def stop_at_master(monkeypatch, number, how):
    solve, calls = Master.solve, count(1)

    def interrupted(master, *bounds):
        if next(calls) == number:
            how(master)
        return solve(master, *bounds)

    monkeypatch.setattr(Master, "solve", interrupted)


@pytest.mark.slow
def test_at_a_limit_the_plan_is_safe_and_the_bound_is_kept(bare, monkeypatch, tmp_path):
    case, path = needing_three_segments_of_one_operator(), tmp_path / "checkpoint.json"
    stop_at_master(monkeypatch, 3, lambda master: setattr(master._task, "deadline", Deadline(0)))
    summary = solved(case, 1, 0, checkpoint=path).summary
    assert (summary["safe"], summary["stopped_at_limit"], summary["proven_optimal"]) == (True, True, False)
    assert (summary["lower_bound"], summary["segments"]) == (2, 4)
    assert path.exists()


@pytest.mark.slow
def test_a_killed_run_continues_from_its_cuts_unless_the_inputs_changed(bare, monkeypatch, tmp_path):
    def kill(_):
        raise KeyboardInterrupt

    case, path = needing_three_segments_of_one_operator(), tmp_path / "checkpoint.json"
    whole = solved_under_a_cap_of_three()
    run = partial(solved, parts=1, max_overloads=0, checkpoint=path, max_segments_per_operator=3)
    stop_at_master(monkeypatch, 3, kill)
    with pytest.raises(KeyboardInterrupt):
        run(case)
    stored = path.read_text()
    assert len(json.loads(stored)["cuts"]) == 2

    resumed = run(case).summary
    assert resumed["resumed"] and resumed["proven_optimal"] and not path.exists()
    assert resumed["iterations"][:2] == json.loads(stored)["history"][:2]
    assert (resumed["segments"], len(resumed["iterations"])) == (3, len(whole["iterations"]))

    path.write_text(stored)
    for coincidence, is_resumed in ((case.coincidence, True), (0.9 * case.coincidence, False)):
        other = replace(case, coincidence=coincidence)
        assert run(other, time_limit_s=1e-9).summary["resumed"] == is_resumed
    path.write_text(stored[:40])
    assert Checkpoint(path, json.loads(stored)["fingerprint"]).saved == {}
