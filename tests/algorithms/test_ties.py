"""Another BLAS kernel changes the last digits of every flow, and must change no plan."""

from dataclasses import replace

import numpy as np
import pytest

from cases import equal_devices, random_case, threat_model_of
from chargeseg.algorithms.ties import falling_order, first_least
from chargeseg.config.defence import DefenceSettings
from chargeseg.policies.methods import design_plan


def test_near_ties_go_by_position():
    values = np.array([1, 3 - 1e-13, 1 - 1e-13, 3, 2])
    assert first_least(values) == 0 and falling_order(values).tolist() == [1, 3, 4, 0, 2]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_rounding_errors_change_no_devices_segment(seed):
    threat_model = threat_model_of(random_case(seed, operators=3, headroom_mw=(3, 14)))
    devices, rng = equal_devices(threat_model, 12), np.random.default_rng(seed)
    settings = DefenceSettings(keep_sites_together="prefer")

    def plan(method, noise):
        points = {
            label: replace(point, ptdf=point.ptdf + noise * rng.normal(size=point.ptdf.shape))
            for label, point in threat_model.screened_points.items()
        }
        return design_plan(method, points, settings, devices=devices)

    for method in ("uni_thres_4", "deployable"):
        exact, noisy = plan(method, 0), plan(method, 1e-14)
        assert exact.devices.equals(noisy.devices) and exact.shares.equals(noisy.shares)
