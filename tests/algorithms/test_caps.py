import numpy as np
import pytest

from brute_force import BruteForce
from cases import random_case, threat_model_of
from chargeseg.algorithms.assignment import fit_under
from chargeseg.algorithms.caps import filled_in_order
from chargeseg.model.fleet import Fleet
from planning import planned


def test_a_regional_split_fills_one_segment_after_another():
    fleet = Fleet(["A", "B"], ["x", "y", "z"], np.array([[4.0, 9, 2], [0, 3, 0]]))
    plan = filled_in_order(fleet, 6, np.array([2, 0, 1]))
    assert plan.capacity_mw == pytest.approx(np.array([[4, 0, 2], [0, 6, 0], [0, 3, 0], [0, 3, 0]]))


def test_a_cap_that_is_safe_for_even_splits_gets_the_regional_verdict_too():
    verdicts = set()
    for seed in range(6):
        case = random_case(seed, buses=6, operators=3)
        threat_model = threat_model_of(case)
        plan = planned(case, threat_model, "best_cap")
        bands = filled_in_order(case.fleet, plan.summary["cap_mw"], np.arange(len(case.fleet.buses))[::-1])
        assert plan.summary["safe"]
        assert plan.summary["regional"]["safe"] == BruteForce(case, 1).plan_is_safe(bands)
        verdicts.add(plan.summary["regional"]["verdict"])
        largest_mw = plan.devices.groupby(["operator", "segment"])["power_kw"].sum().max() / 1000
        assert (largest_mw > plan.summary["cap_mw"] + 1e-9) == ("above the cap" in str(plan.summary["notes"]))
    assert "not safe" in verdicts


@pytest.mark.parametrize("seed", range(5))
def test_a_few_moves_bring_whole_devices_under_a_tight_cap(seed):
    rng = np.random.default_rng(seed)
    power_mw = rng.choice([11, 22, 30, 44, 50, 75, 93, 150, 300], 600) / 1000
    start, cap_mw = rng.integers(5, size=600), np.ceil(200 * power_mw.sum() + 1) / 1000
    fitted = fit_under(cap_mw, power_mw, start)
    assert np.bincount(fitted, power_mw).max() <= cap_mw + 1e-9 < np.bincount(start, power_mw).max()
    assert (fitted != start).sum() < 60
