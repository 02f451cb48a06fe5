"""The methods under other adversaries and other rules: fleets, constraints, thresholds and sites."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pandas as pd
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, constrained, points_of, random_case, random_plan
from chargeseg.algorithms import deployable
from chargeseg.algorithms.best.every_division import division_inequality
from chargeseg.algorithms.best.separation import (
    averaging_inequality,
    operator_inequality,
    selection_inequality,
)
from chargeseg.algorithms.best.targets import Targets
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.task import Task
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet
from chargeseg.model.limits import FleetLimits
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import design_plan
from planning import start


def devices_of(fleet, each, sites=1, seed=0):
    """So many devices and sites for each operator and column. Fleets at one bus share their sites."""
    rng = np.random.default_rng(seed)
    rows = [
        (operator, kind, bus, f"{bus}-{number % sites}", 1000 * capacity * share)
        for operator, row in zip(fleet.operators, fleet.capacity_mw, strict=True)
        for (kind, bus), capacity in zip(fleet.columns, row, strict=True)
        if capacity
        for number, share in enumerate(rng.dirichlet(np.full(each, 20.0)))
    ]
    table = pd.DataFrame(rows, columns=["operator", "fleet", "bus", "site", "power_kw"])
    return table.assign(device=[f"{number:03}" for number in table.index])


def is_safe(oracle, table):
    fleet = oracle.case.fleet
    wide = table.pivot_table("power_kw", ["operator", "segment"], ["fleet", "bus"], "sum", fill_value=0)
    owners = [fleet.operators.index(operator) for operator, _ in wide.index]
    return oracle.is_safe(wide[list(fleet.columns)].to_numpy() / 1000, owners)


def divided_sites(table, devices):
    segments = table.groupby(["operator", devices["site"]])["segment"].nunique()
    return segments[segments > 1].to_dict()


def designed(method, case, devices=None, **settings):
    return design_plan(method, {"only": case.screened()}, DefenceSettings(**settings), devices=devices)


def threatened(number, change=lambda case, _: case, **sizes):
    net = list(NET_LIMITS_MW)[number % 4]
    cases = (change(random_case(100 * number + seed, net, **sizes), number) for seed in range(100))
    return next(case for case in cases if not BruteForce(case, 1).plan_is_safe(Segmentation.even(case.fleet)))


def with_fleets(number, hours, **sizes):
    """Sun, heat pumps and batteries, with limits by hour. Gives the points, and an oracle for each."""
    for seed in range(100 * number, 100 * number + 100):
        case, rng = random_case(seed, list(NET_LIMITS_MW)[number % 4], **sizes), np.random.default_rng(seed)
        old, names = case.fleet, np.array(["solar", "heat", "battery"])
        share = rng.dirichlet(np.ones(3), old.capacity_mw.shape) * (rng.random(3) < [2, 0.7, 0.7])
        capacity = (old.capacity_mw[..., None] * share).reshape(len(old.operators), -1)
        used, kind = capacity.any(axis=0), np.tile(np.arange(3), len(old.buses))
        buses, fleets = np.repeat(old.buses, 3)[used].tolist(), names[kind[used]].tolist()
        case = replace(case, fleet=Fleet(old.operators, buses, 2 * capacity[:, used], fleets))
        sun, cold, one = rng.uniform(0.2, 1, hours), rng.random(hours), np.ones(hours)
        use, lowest, highest = (
            np.c_[-sun, cold, 0 * one],
            np.c_[-sun, 0 * one, -one],
            np.c_[0 * one, one, one],
        )
        oracles = [BruteForce(case, 1) for _ in range(hours)]
        for oracle, up, down in zip(oracles, highest - use, use - lowest, strict=True):
            oracle.up, oracle.down = up[kind[used]], down[kind[used]]
        if not oracles[0].is_safe(case.fleet.capacity_mw):
            points = points_of([case.state] * hours, FleetLimits(names, use, lowest, highest))
            return screen_points("only", points, case.fleet, case.attacker, case.budget), oracles
    raise AssertionError("No seed has a threat.")


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_plans_across_fleets_and_hours_are_safe_and_keep_mixed_sites_whole(seed):
    points, oracles = with_fleets(seed, 2, buses=6, operators=2, sites=2, headroom_mw=(4, 14))
    fleet = oracles[0].case.fleet
    for method in ("best", "best_cap"):
        result = design_plan(method, points)
        assert result.summary["safe"] and all(oracle.plan_is_safe(result.segmentation) for oracle in oracles)
    devices = devices_of(fleet, 6, sites=6)
    result = design_plan("deployable", points, DefenceSettings(keep_sites_together=True), devices=devices)
    assert result.summary["safe"] and all(is_safe(oracle, result.devices) for oracle in oracles)
    assert result.summary["divided_sites"] == 0 and not divided_sites(result.devices, devices)


@pytest.mark.parametrize("seed", range(6))
def test_the_inequalities_hold_for_any_limits(seed):
    points, (oracle,) = with_fleets(seed, 1, buses=6, operators=2, sites=4, budget=3, headroom_mw=(1, 6))
    task, rng = Task(points, DefenceSettings(), SolverSettings()), np.random.default_rng(seed)
    targets, inequalities = Targets(task), []
    for counts in np.array([[1, 2], [2, 3], [4, 3]]):
        for target, shares in islice(targets.affordable(counts), 2):
            inequalities += [
                operator_inequality(task, target, counts),
                averaging_inequality(target, shares, counts, 3),
            ]
            inequalities += [
                selection_inequality(task, target, counts),
                division_inequality(task, target, shares, counts),
            ]
    grid = np.array(list(product(range(1, 6), repeat=2)))
    ruled_out = np.array(
        [k for k in grid if any(inequality and not inequality.admits(k) for inequality in inequalities)]
    )
    finest = [k for k in ruled_out if (ruled_out >= k).all(axis=1).sum() == 1]
    assert finest
    for counts, lumpy in product(finest, (500, 0.5, 0.01, 0.01)):
        assert not oracle.plan_is_safe(random_plan(task.fleet, counts, rng, lumpy))


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_under_constraints_plans_are_safe_and_claim_no_more_than_brute_force(seed):
    case = threatened(seed, constrained, buses=5, operators=2, sites=2, headroom_mw=(1, 8))
    oracle, devices = BruteForce(case, 1), devices_of(case.fleet, 8)
    results = {method: designed(method, case) for method in ("best", "best_cap")}
    points, best = {"only": case.screened()}, results["best"].summary
    results["deployable"] = design_plan("deployable", points, devices=devices, start=start(best))
    assert is_safe(oracle, results["deployable"].devices)
    for result in results.values():
        assert result.summary["safe"] and oracle.plan_is_safe(result.segmentation)
        assert "constraints" in result.summary and "Under attack.constraints" in result.summary["notes"][-1]
    assert best["added_lower_bound"] == 1 and not results["best_cap"].summary["largest_cap_proven"]
    fewer = results["best"].segmentation.counts - np.eye(2, dtype=int)
    assert not any(oracle.plan_is_safe(Segmentation.even(case.fleet, k)) for k in fewer if k.all())


@pytest.mark.parametrize("seed", range(4))
def test_small_operators_stay_whole_and_the_bound_holds_for_such_plans(seed):
    case = threatened(seed, buses=6, operators=3, sites=2, headroom_mw=(3, 14))
    oracle, total_mw = BruteForce(case, 1), case.fleet.total_mw
    exists = oracle.is_safe(case.fleet.capacity_mw[2:])
    for method in ("best", "best_cap", "deployable", "uni_thres_2"):
        result = designed(method, case, devices_of(case.fleet, 12), divide_from_mw=float(total_mw[1]))
        summary = result.summary
        assert result.segmentation.counts[2] == 1
        assert result.devices.groupby("operator")["segment"].nunique()[case.fleet.operators[2]] == 1
        assert summary["safe"] == oracle.plan_is_safe(result.segmentation)
        if method != "uni_thres_2":
            assert (summary["safe"], summary.get("defence_exists", True)) == (exists, exists)
        if method == "best" and exists and summary["lower_bound"] < 12:
            fewer = [[k, summary["lower_bound"] - 2 - k, 1] for k in range(1, summary["lower_bound"] - 2)]
            rng = np.random.default_rng(0)
            plans = (random_plan(case.fleet, k, rng, lumpy) for k in fewer for lumpy in (500, 0.01))
            assert not any(map(oracle.plan_is_safe, plans))


@pytest.mark.parametrize("method", ["ccg_2", "clus_seg_2", "itin_thres_2", "itin_clus_2"])
def test_a_method_that_may_divide_anyone_refuses_a_threshold(method):
    with pytest.raises(InputError, match=r"cannot honour defence\.divide_from_mw"):
        designed(method, random_case(0), divide_from_mw=5)


@pytest.mark.parametrize("seed", range(4))
def test_prefer_keeps_the_segments_and_divides_fewer_sites(seed):
    case = threatened(seed, operators=3, headroom_mw=(3, 14))
    devices = devices_of(case.fleet, 12, sites=2)
    plain, prefer = (designed("deployable", case, devices, keep_sites_together=k) for k in (False, "prefer"))
    assert prefer.summary["safe"] and is_safe(BruteForce(case, 1), prefer.devices)
    assert prefer.summary["segments"] <= plain.summary["segments"]
    assert prefer.summary["divided_sites"] < plain.summary["divided_sites"]
    for result in (plain, prefer):
        listed = {
            (row["operator"], row["site"]): row["segments"] for row in result.summary["divided_site_list"]
        }
        assert listed == divided_sites(result.devices, devices)
        assert len(listed) == result.summary["divided_sites"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["best", "best_cap"])
def test_prefer_costs_another_method_no_safety(method):
    case = threatened(1, operators=3, headroom_mw=(3, 14))
    devices = devices_of(case.fleet, 60, sites=6)
    plain, prefer = (
        designed(method, case, devices, keep_sites_together=k).summary for k in (False, "prefer")
    )
    assert plain["devices"]["safe"] and prefer["devices"]["safe"]
    assert prefer["divided_sites"] < plain["divided_sites"]


@pytest.mark.slow
def test_sites_that_leave_no_defence_are_named_and_dividing_them_is_enough():
    case = random_case(1, "slack", headroom_mw=(2, 6))
    devices = devices_of(case.fleet, 20)
    summary = designed("deployable", case, devices, keep_sites_together=True).summary
    assert (summary["safe"], summary["defence_exists"], summary["divided_sites"]) == (False, False, 0)
    assert not BruteForce(case, 1).finest_is_safe(1) and "stand in the way" in summary["notes"][-1]
    blocking = pd.MultiIndex.from_frame(pd.DataFrame(summary["blocking_sites"])[["operator", "site"]])
    is_loose = pd.MultiIndex.from_frame(devices[["operator", "site"]]).isin(blocking)
    loosened = devices.assign(site=devices["site"].mask(is_loose, devices["device"]))
    assert not is_loose.all()
    assert designed("deployable", case, loosened, keep_sites_together=True).summary["safe"]


@pytest.mark.slow
def test_a_search_for_whole_sites_that_gives_up_claims_nothing(monkeypatch):
    monkeypatch.setattr(deployable, "_SPARE_SEGMENTS", -100)
    case = threatened(1, operators=3, headroom_mw=(3, 14))
    devices = devices_of(case.fleet, 12, sites=6)
    summary = designed("best", case).summary
    summary["operators"] = [row | {"segments": 1} for row in summary["operators"]]
    settings = DefenceSettings(keep_sites_together=True)
    summary = design_plan(
        "deployable", {"only": case.screened()}, settings, devices=devices, start=start(summary)
    ).summary
    assert (summary["safe"], summary["defence_exists"]) == (False, None)
    assert "though one may exist" in summary["notes"][0]
