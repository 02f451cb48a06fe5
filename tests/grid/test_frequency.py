"""The one-bus model against its closed forms, a plain Euler integration, and a measured event."""

from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError

from chargeseg.config.frequency import SYSTEMS, FrequencySettings
from chargeseg.grid.frequency import indicators, trajectory

EUROPE = SYSTEMS["continental_europe"]


def system(**values):
    return FrequencySettings(**EUROPE.model_dump() | values)


def test_the_first_slope_is_the_step_over_the_inertia():
    time_s, frequency_hz = trajectory(EUROPE, 3000)
    slope = (np.interp(0.01, time_s, frequency_hz) - 50) / 0.01
    assert slope == pytest.approx(-0.1, rel=1e-3)
    assert indicators(EUROPE, 3000)["rocof_hz_per_s"] == pytest.approx(0.1)


@pytest.mark.parametrize(("step_mw", "lasting_hz"), [(1000, 1000 / (1500 + 15_000)), (6000, 3000 / 1500)])
def test_the_steady_state_within_the_reserve_and_beyond_it(step_mw, lasting_hz):
    assert trajectory(system(ramp_s=100), step_mw)[1][-1] == pytest.approx(50 - lasting_hz, abs=1e-4)


def test_with_no_reserve_the_frequency_falls_exponentially_and_its_limit_is_the_lowest():
    slow = system(reserve_mw=0, kinetic_energy_mws=5e6)
    time_s, frequency_hz = trajectory(slow, 600)
    assert frequency_hz == pytest.approx(50 - 0.4 * (1 - np.exp(-time_s * 1500 / 200_000)), abs=1e-6)
    assert frequency_hz.min() > 49.7 and indicators(slow, 600)["lowest_hz"] == 49.6


def test_with_no_damping_the_lowest_frequency_is_that_of_a_linear_ramp():
    drop_hz = 2000**2 / (2 * 100 * 30_000)
    found = indicators(system(damping_per_hz=0), 2000)
    assert (found["lowest_hz"], found["highest_hz"]) == pytest.approx((50 - drop_hz, 50 + drop_hz), abs=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_lowest_frequency_equals_that_of_small_euler_steps(seed):
    rng = np.random.default_rng(seed)
    energy, ramp_s, step_mw = rng.uniform(2e5, 1e6), rng.uniform(5, 30), rng.uniform(100, 3000)
    y = reserve = lowest = 0.0
    for _ in range(20_000):
        most = 3000 / ramp_s * 0.002
        reserve += min(max(3000 * min(-y / 0.2, 1) - reserve, -most), most)
        y += 0.002 * (reserve - step_mw - 1500 * y) * 25 / energy
        lowest = min(lowest, y)
    found = indicators(system(kinetic_energy_mws=energy, ramp_s=ramp_s), step_mw)
    assert found["lowest_hz"] == pytest.approx(50 + lowest, abs=1e-3)


def test_europes_reference_incident_stays_within_its_design_limit_of_800_mhz():
    assert 49.2 < indicators(EUROPE, 3000)["lowest_hz"] < 49.25
    assert indicators(EUROPE, 3000)["note"] is None


def test_great_britains_event_of_2019_lies_within_the_range_of_the_unsure_values():
    """The first 1,481 MW that were lost on 9 August took the frequency to 49.1 Hz."""
    britain = {"kinetic_energy_mws": 210_000, "load_mw": 29_000, "full_at_hz": 0.5, "ramp_s": 10}
    lowest_hz = [
        indicators(system(**britain, damping_per_hz=damping, reserve_mw=reserve_mw), 1481)["lowest_hz"]
        for damping, reserve_mw in product([0.02, 0.025], [841, 1022])
    ]
    assert 48.85 < min(lowest_hz) < 49.1 < max(lowest_hz) < 49.35


@pytest.mark.parametrize(
    ("values", "step_mw", "note"),
    [({}, 5000, "shed from 49 Hz"), ({}, 2e5, "larger than"), ({"damping_per_hz": 0}, 3001, "collapses")],
)
def test_a_step_beyond_the_model_gets_a_note(values, step_mw, note):
    found = indicators(system(**values), step_mw)
    assert note in found["note"] and 0 <= found["lowest_hz"] < 49


def test_no_step_changes_nothing():
    still = {"lowest_hz": 50, "highest_hz": 50, "rocof_hz_per_s": 0, "note": None}
    assert indicators(system(reserve_mw=0, damping_per_hz=0), 0) == still


@pytest.mark.parametrize(
    "values",
    [
        *({"kinetic_energy_mws": energy} for energy in (0, 750, 7.5e8)),
        *({"damping_per_hz": 1}, {"reserve_mw": 3e6}, {"full_at_hz": 49.8}, {"full_at_hz": 200}),
        *({"ramp_s": 30_000}, {"shedding_hz": 1}, {"shedding_hz": 59}),
        *({"nominal_hz": 50_000}, {"shedding_hz": 49, "nominal_hz": 60}),
    ],
)
def test_senseless_values_are_refused_by_their_key(values):
    with pytest.raises(ValidationError, match=next(iter(values))):
        system(**values)
