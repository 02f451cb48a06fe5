from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, crowded_case, equal_devices, threat_model_of
from chargeseg.config.defence import DefenceSettings
from chargeseg.policies import sweeps
from chargeseg.policies.methods import design_plan
from chargeseg.policies.sweeps import shared_backends, threshold_point


def crowded(seed):
    case = crowded_case(seed, list(NET_LIMITS_MW)[seed % 3], small=6, buses=6, headroom_mw=(2, 7))
    threat_model = threat_model_of(case)
    return case, threat_model, equal_devices(threat_model)


@pytest.mark.parametrize("guess", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_each_group_breaks_the_plan_and_none_is_smaller_than_is_claimed(monkeypatch, guess):
    monkeypatch.setattr(sweeps, "_FEW_GROUPS", 0 if guess else 100)
    found = 0
    for seed in (1, 2, 5, 8):
        case, threat_model, devices = crowded(seed)
        table = design_plan("uni_thres_7", threat_model.screened_points, devices=devices).devices
        result, oracle = shared_backends(threat_model, table, 1, 3), BruteForce(case, 1)
        wide = table.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
        segments_mw, owner = wide[list(case.fleet.buses)].to_numpy() / 1000, wide.index.get_level_values(0)
        undivided = owner[~owner.duplicated(keep=False)]
        breaking = [
            set(group)
            for size in (2, 3)
            for group in combinations(undivided, size)
            if not oracle.is_safe(
                np.vstack([segments_mw[~owner.isin(group)], segments_mw[owner.isin(group)].sum(0)])
            )
        ]
        harmless = min(map(len, breaking), default=4) - 1
        assert result["safe_up_to"] <= harmless and (guess or result["safe_up_to"] == harmless)
        assert bool(result["groups"]) == bool(breaking)
        for group in result["groups"]:
            assert set(group["operators"]) in breaking and group["attack"]["overloads"] > 1
            assert " + ".join(group["operators"]) in [row["operator"] for row in group["attack"]["hacked"]]
        found += len(result["groups"])
    assert found


def test_a_group_that_exceeds_the_step_limit_is_not_called_harmless():
    threat_model = threat_model_of(crowded_case(1, small=3, buses=6, headroom_mw=(40, 60)))
    plan = design_plan("unsegmented", threat_model.screened_points, devices=equal_devices(threat_model))
    assert shared_backends(threat_model, plan.devices, 3, 2)["safe_up_to"] == 2
    limited = replace(threat_model, max_step_mw=plan.summary["swing_mw"]["step"])
    result = shared_backends(limited, plan.devices, 3, 2)
    assert result["plan_is_safe"] and result["safe_up_to"] == 1 and "max_step_mw" in result["notes"][0]


def test_an_unsafe_plan_has_no_groups():
    _, threat_model, devices = crowded(1)
    result = shared_backends(threat_model, devices.assign(segment="1"), 1, 2)
    assert (result["plan_is_safe"], result["safe_up_to"], result["groups"]) == (False, None, [])


def test_a_threshold_gets_a_plan_or_an_attack_on_the_small_operators():
    case, threat_model, devices = crowded(1)
    answers = []
    for threshold_mw in (0, 10, 1000):
        point = threshold_point(threat_model, DefenceSettings(), devices, threshold_mw)
        is_small = case.fleet.total_mw < threshold_mw
        assert point["exists"] == BruteForce(case, 1).is_safe(case.fleet.capacity_mw[is_small])
        assert all(row["capacity_mw"] >= threshold_mw for row in point["divided"])
        if not point["exists"]:
            assert point["attack"]["overloads"] > 1 and point["added_segments"] is None
            assert all(row["capacity_mw"] < threshold_mw for row in point["attack"]["hacked"])
        answers.append(point["exists"])
    assert set(answers) == {True, False}
