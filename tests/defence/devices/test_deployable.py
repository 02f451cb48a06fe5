import numpy as np
import pandas as pd
import pytest

from brute_force import BruteForce
from cases import random_case
from chargeseg.attack.fleet import Fleet
from chargeseg.config.defence import DefenceSettings
from chargeseg.csvfiles import write_csv
from chargeseg.defence.audit import read_plan
from chargeseg.defence.methods import design_plan
from chargeseg.errors import InputError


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
            "uni_thres_9", {"only": CASE.exposure()}, settings, devices=devices.assign(site=sites)
        )
        assert any("has no effect" in note for note in result.summary["notes"]) == warned


@pytest.mark.parametrize("method", ["best_cap", "clus_seg_2", "itin_thres_2", "deployable"])
@pytest.mark.parametrize(("per_bus", "together"), [(2, False), (12, False), (12, True)])
def test_each_device_is_in_one_segment_and_that_plan_has_its_own_verdict(method, per_bus, together):
    devices, settings = devices_of(CASE.fleet, per_bus), DefenceSettings(keep_sites_together=together)
    result = design_plan(method, {"only": CASE.exposure()}, settings, devices=devices)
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


def test_devices_too_large_to_divide_break_a_safe_plan_and_leave_no_defence():
    case = random_case(1, "slack", headroom_mw=(0.5, 3))
    exposures, devices = {"only": case.exposure()}, devices_of(case.fleet, 1)
    summary = design_plan("best_cap", exposures, devices=devices).summary
    assert (summary["verdict"], summary["devices"]["verdict"]) == ("safe", "not safe")
    summary = design_plan("deployable", exposures, devices=devices).summary
    assert (summary["safe"], summary["defence_exists"]) == (False, False)


def test_dealt_devices_stay_within_one_device_of_the_shares():
    devices = devices_of(CASE.fleet, 40)
    result = design_plan("uni_thres_8", {"only": CASE.exposure()}, devices=devices)
    wanted = np.repeat(result.plan.capacity_mw, result.plan.copies, axis=0)
    assert (segments_mw(result.devices, CASE.fleet) - wanted).max() <= devices["power_kw"].max() / 1000


def test_devices_that_do_not_match_the_fleet_are_refused():
    with pytest.raises(InputError, match="does not add up"):
        design_plan("best_cap", {"only": CASE.exposure()}, devices=devices_of(CASE.fleet, 3)[1:])


def test_our_own_plan_files_pass_the_audit_unchanged(tmp_path):
    devices = devices_of(CASE.fleet, 5)
    result = design_plan("uni_thres_9", {"only": CASE.exposure()}, devices=devices)
    write_csv(tmp_path / "shares.csv", result.plan.to_table())
    write_csv(tmp_path / "devices.csv", result.devices)
    plan, notes = read_plan(tmp_path / "shares.csv", devices, CASE.fleet)
    assert (
        np.allclose(plan.capacity_mw, result.plan.capacity_mw)
        and plan.names == result.plan.names
        and not notes
    )
    plan, notes = read_plan(tmp_path / "devices.csv", devices, CASE.fleet)
    assert np.sort(plan.capacity_mw.ravel()) == pytest.approx(
        np.sort(segments_mw(result.devices, CASE.fleet).ravel())
    )
    assert notes == ["1 rows are for operators that are not hackable, and play no part."]


FLEET = Fleet(("Müller", "=B"), ("007", "8"), np.array([[3.0, 1], [0, 2]]))
DEVICES = pd.DataFrame(
    {
        "device": ["d1", "d2", "d3", "d4"],
        "operator": ["Müller", "Müller", "Müller", "=B"],
        "bus": ["007", "007", "8", "8"],
        "power_kw": [2000.0, 1000, 1000, 2000],
    }
)
SHARES = (
    "operator,segment,bus,share\nMüller,north,007,0.25\nMüller,south,007,0.75\nMüller,south,8,1\n=B,x,8,1\n"
)
BY_DEVICE = "device,segment\nd1,north\nd2,south\nd3,south\nd4,x\n"


def audited(tmp_path, text, encoding="utf-8"):
    (tmp_path / "plan.csv").write_text(text, encoding=encoding)
    return read_plan(tmp_path / "plan.csv", DEVICES, FLEET)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_plan_saved_by_a_german_spreadsheet_reads_the_same(tmp_path, encoding):
    text = "Our plan\n\n" + SHARES.replace(",", ";").replace(".", ",").replace("share", " Share ")
    plan, _ = audited(tmp_path, text, encoding)
    assert plan.capacity_mw.tolist() == [[0.75, 0], [2.25, 1], [0, 2]]
    assert plan.names == (("north",), ("south",), ("x",))


def test_an_operator_is_found_however_its_umlaut_is_encoded(tmp_path):
    plan, _ = audited(tmp_path, SHARES.replace("ü", "u\N{COMBINING DIAERESIS}"))
    assert plan.counts.tolist() == [2, 1]


def test_rounded_shares_are_scaled_with_a_note(tmp_path):
    plan, notes = audited(tmp_path, SHARES.replace("0.75", "0.749"))
    assert plan.capacity_mw.sum() == pytest.approx(6) and "up to 0.001" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHARES.replace("0.75", "0.5"), "line 2, 3: the shares of 'Müller' at bus '007' add up to 0.75"),
        (SHARES + "=B,y,8,1\n", "line 5, 6: the shares of '=B' at bus '8' add up to 2"),
        (SHARES + "=B,x,8,1\n", "line 6: segment 'x' of '=B' lists bus '8' more than once"),
        (SHARES.replace("=B,x,8,1\n", ""), "no row holds the 2 MW of '=B' at bus '8'"),
        (SHARES + "=B,x,007,1\n", "line 6: '=B' has no chargers at bus '007'"),
        (
            SHARES.replace("Müller,north", "Muller,north"),
            "line 2: no operator is named 'Muller'. Did you mean 'Müller'",
        ),
        (
            SHARES.replace("0.25", "-0.25").replace("0.75", "1.25"),
            "line 2: the share -0.25 is not from 0 to 1",
        ),
        (SHARES.replace("north", ""), "line 2: the segment is empty"),
        (BY_DEVICE.replace("d2,south\n", ""), "device 'd2' of 'Müller' .1000 kW. is in no segment"),
        (BY_DEVICE + "d1,south\n", "line 6: device 'd1' is listed more than once"),
        (BY_DEVICE + "d9,south\n", "line 6: no device is named 'd9'"),
        ("device,operator,segment\nd1,=B,x\n", "line 2: device 'd1' belongs to 'Müller', not to '=B'"),
        ("operator,segment\nMüller,1\n", "a plan needs the columns"),
    ],
)
def test_a_plan_that_misses_or_doubles_capacity_is_refused_by_row(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        audited(tmp_path, text)
