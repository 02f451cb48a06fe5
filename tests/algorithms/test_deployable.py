import numpy as np
import pandas as pd
import pytest

from brute_force import BruteForce
from cases import random_case
from chargeseg.algorithms.audit import read_plan
from chargeseg.config.defence import DefenceSettings
from chargeseg.csvfiles import write_csv
from chargeseg.errors import InputError
from chargeseg.policies.methods import design_plan


def devices_of(fleet, per_bus, seed=0):
    rng = np.random.default_rng(seed)
    rows = [
        (operator, bus, 1000 * capacity * share, f"{bus}-{number // 2}")
        for operator, row in zip(fleet.operators, fleet.capacity_mw, strict=True)
        for bus, capacity in zip(fleet.buses, row, strict=True)
        if capacity
        for number, share in enumerate(rng.dirichlet(np.full(per_bus, 3.0)))
    ]
    table = pd.DataFrame([*rows, ("Small", "b0", 11.0, "x")], columns=["operator", "bus", "power_kw", "site"])
    return table.assign(device=[f"{number:03}" for number in range(len(table))])


def segments_mw(table, fleet):
    hackable = table[table["operator"].isin(fleet.operators)]
    wide = hackable.pivot_table("power_kw", ["operator", "segment"], "bus", "sum", fill_value=0)
    return wide[list(fleet.buses)].to_numpy() / 1000


CASE = random_case(4, "slack", operators=3, headroom_mw=(3, 14))


def test_keeping_sites_together_says_so_when_there_are_none():
    devices, settings = devices_of(CASE.fleet, 2), DefenceSettings(keep_sites_together=True)
    for sites, warned in ((devices["site"], False), (devices["device"], True)):
        result = design_plan(
            "uni_thres_9", {"only": CASE.screened()}, settings, devices=devices.assign(site=sites)
        )
        assert any("has no effect" in note for note in result.summary["notes"]) == warned


@pytest.mark.parametrize("method", ["best_cap", "clus_seg_2", "itin_thres_2", "deployable"])
@pytest.mark.parametrize(
    ("per_bus", "together"), [(2, False), pytest.param(12, False, marks=pytest.mark.slow), (12, True)]
)
def test_each_device_is_in_one_segment_and_that_plan_has_its_own_verdict(method, per_bus, together):
    devices, settings = devices_of(CASE.fleet, per_bus), DefenceSettings(keep_sites_together=together)
    result = design_plan(method, {"only": CASE.screened()}, settings, devices=devices)
    table, verdict = result.devices, result.summary["devices"]
    assert list(table) == ["device", "operator", "segment", "bus", "power_kw"]
    assert table.drop(columns="segment").equals(devices[["device", "operator", "bus", "power_kw"]])
    assert verdict["segments"] == len(segments_mw(table, CASE.fleet))
    assert verdict["safe"] == BruteForce(CASE, 1).is_safe(segments_mw(table, CASE.fleet))
    if together:
        assert (table.groupby(["operator", devices["site"]])["segment"].nunique() == 1).all()
    if method == "deployable":
        assert verdict["safe"] == result.summary["safe"] == result.summary["defence_exists"]
        assert verdict["safe"] or per_bus == 2


@pytest.mark.slow
def test_devices_too_large_to_divide_break_a_safe_plan_and_leave_no_defence():
    case = random_case(1, "slack", headroom_mw=(0.5, 3))
    screened_points, devices = {"only": case.screened()}, devices_of(case.fleet, 1)
    summary = design_plan("best_cap", screened_points, devices=devices).summary
    assert (summary["verdict"], summary["devices"]["verdict"]) == ("safe", "not safe")
    summary = design_plan("deployable", screened_points, devices=devices).summary
    assert (summary["safe"], summary["defence_exists"]) == (False, False)


def test_dealt_devices_stay_within_one_device_of_the_shares():
    devices = devices_of(CASE.fleet, 40)
    result = design_plan("uni_thres_8", {"only": CASE.screened()}, devices=devices)
    wanted = np.repeat(result.segmentation.capacity_mw, result.segmentation.copies, axis=0)
    assert (segments_mw(result.devices, CASE.fleet) - wanted).max() <= devices["power_kw"].max() / 1000


def test_devices_that_do_not_match_the_fleet_are_refused():
    with pytest.raises(InputError, match="does not add up"):
        design_plan("best_cap", {"only": CASE.screened()}, devices=devices_of(CASE.fleet, 3)[1:])


@pytest.mark.slow
def test_our_own_plan_files_pass_the_audit_unchanged(tmp_path):
    devices = devices_of(CASE.fleet, 5)
    result = design_plan("uni_thres_9", {"only": CASE.screened()}, devices=devices)
    write_csv(tmp_path / "shares.csv", result.segmentation.to_table())
    write_csv(tmp_path / "devices.csv", result.devices)
    plan, notes, *_ = read_plan(tmp_path / "shares.csv", devices, CASE.fleet)
    assert (
        np.allclose(plan.capacity_mw, result.segmentation.capacity_mw)
        and plan.names == result.segmentation.names
        and not notes
    )
    plan, notes, *_ = read_plan(tmp_path / "devices.csv", devices, CASE.fleet)
    assert np.sort(plan.capacity_mw.ravel()) == pytest.approx(
        np.sort(segments_mw(result.devices, CASE.fleet).ravel())
    )
    assert len(notes) == 1 and notes[0].startswith("1 rows are for operators that are not hackable.")
