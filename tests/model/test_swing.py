"""The swing of the total load, the limit on its step, and an attacker with no net limit."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from brute_force import BruteForce
from cases import points_of, random_case, random_hours, random_plan, threat_model_of
from chargeseg.algorithms.context import Context
from chargeseg.algorithms.problem import step_weights
from chargeseg.algorithms.threat import check_plan, needs_net_limit, threat
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.frequency import SYSTEMS
from chargeseg.config.methods import BEST
from chargeseg.model.bound import largest_sum_mw
from chargeseg.model.limits import FleetLimits
from chargeseg.model.segmentation import Segmentation


@pytest.mark.parametrize("seed", range(6))
def test_the_swing_equals_enumeration_over_hours_and_fleets(seed):
    """No branch is within reach, so screening keeps only the first hour."""
    case, rng = random_case(seed, budget=seed % 4, headroom_mw=(900, 999)), np.random.default_rng(seed)
    use, shed = rng.uniform(0, 1, (40, 2)) * [1, -1], rng.uniform(size=(40, 2, 8)) * (seed % 2)
    lowest, highest = np.c_[-use[:, 0], -np.ones(40)], np.c_[np.ones(40), rng.uniform(size=40)]
    limits = FleetLimits(np.array(["charging", "solar"]), use, lowest, highest)
    points = points_of(random_hours(case.state, 40, rng), limits, shed_share=shed, growth=1.5)
    model = threat_model_of(case, points)
    table = model.fleet_table
    model = replace(model, fleet_table=table.assign(fleet=rng.choice(limits.fleets, len(table))))
    fleet, attacker = model.fleet, case.attacker
    plan = random_plan(fleet, [2, 1, 2, 1], rng) if seed < 3 else Segmentation.even(fleet, [3, 2, 1, 1])

    up = np.c_[attacker.activation * (1 - use[:, 0]), highest[:, 1] - use[:, 1]]
    down = np.c_[use[:, 0] * (1 + attacker.v2g), use[:, 1] + 1]
    kind, bus = [int(name == "solar") for name in fleet.fleets], [int(name[1:]) for name in fleet.buses]
    cut = (use[:, :, None] * shed)[:, kind, bus]
    whole_range = 1.5 * (up + down)[:, kind]
    up, down = 1.5 * (up[:, kind] + cut.clip(0)), 1.5 * (down[:, kind] + (-cut).clip(0))
    segments_mw = np.repeat(plan.capacity_mw, plan.copies, axis=0)
    hacked_mw = [sum(chosen, np.zeros(len(bus))) for chosen in combinations(segments_mw, case.budget)]
    ways = {"rise": up, "fall": down, "step": whole_range}
    expected = {name: (hacked_mw @ way.T).max() for name, way in ways.items()}

    assert model.verdict(plan.to_table(), 1).swing_mw == pytest.approx(expected)
    weights = step_weights(model.screened_points.values())
    assert largest_sum_mw(weights, plan.capacity_mw, plan.copies, case.budget) == pytest.approx(
        expected["step"]
    )


def test_a_step_beyond_its_limit_is_not_safe_however_few_the_overloads():
    model = threat_model_of(random_case(1, headroom_mw=(40, 50)), hackable=2)
    model = replace(model, frequency=SYSTEMS["continental_europe"])
    shares, found = Segmentation.even(model.fleet).to_table(), threat(model, 0)
    step_mw = found["swing_mw"]["step"]
    within, beyond = (replace(model, max_step_mw=limit) for limit in (step_mw, step_mw - 1e-3))
    safe, unsafe = check_plan(within, shares, 1), check_plan(beyond, shares, 1)
    assert (safe["verdict"], safe["max_step_mw"], safe["frequency"]) == ("safe", step_mw, found["frequency"])
    assert within.verdict(shares, 1).certificate()["swing_mw"] == found["swing_mw"]
    for verdict in (unsafe, unsafe["scenarios"]["only"], unsafe["all_operators"]):
        assert (verdict["verdict"], verdict["upper_bound"], verdict["proof"]) == ("not safe", 0, None)
        assert verdict["frequency"]["lowest_hz"] < 50
    assert beyond.verdict(shares, 1).certificate() is None


def test_verdicts_with_no_net_limit_equal_brute_force_and_say_whether_a_plan_needs_one():
    needed = set()
    for seed in range(10):
        limited, free = (random_case(seed, net, headroom_mw=(2, 14)) for net in ("zero", "none"))
        plan = Segmentation.even(free.fleet, 1 + seed % 3)
        is_safe = BruteForce(free, 1).plan_is_safe(plan)
        verdict = threat_model_of(free).verdict(plan.to_table(), 1)
        assert verdict.safe == is_safe and verdict.summary()["adversary"]["net_limit_mw"] is None
        json.dumps([verdict.summary(), verdict.certificate()], allow_nan=False)
        assert needs_net_limit(threat_model_of(limited), plan, 1) is (not is_safe)
        needed.add(is_safe)
    assert needed == {True, False}


def test_a_checkpoint_is_not_resumed_after_a_change_in_an_hour_that_only_the_step_sees(tmp_path):
    case, settings = random_case(0, headroom_mw=(900, 999)), DefenceSettings(max_step_mw=20)

    def checkpoint(use):
        points = points_of([case.state] * 2, FleetLimits.of_chargers([0.1, use], 2))
        model = replace(threat_model_of(case, points), max_step_mw=20)
        return Context(
            BEST, model.screened_points, settings, model.solver, checkpoint_file=tmp_path / "c"
        ).checkpoint

    checkpoint(0.9).save(lower_bound=9)
    assert checkpoint(0.9).resumed and not checkpoint(0.2).resumed
