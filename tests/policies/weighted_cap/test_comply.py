import re
import shlex

import numpy as np
import pandas as pd
import pytest

from chargeseg.analysis import Analysis, comply
from chargeseg.cli.comply import BREACH, main
from chargeseg.config.charging import ChargingSettings
from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet
from chargeseg.policies.weighted_cap.folder import PublishedRule
from chargeseg.policies.weighted_cap.table import Rule

HEADER = "device,bus,power_kw,segment\n"
WITH_OPERATORS = "device,operator,bus,power_kw,segment\n"


def publish(folder, weights):
    buses = pd.DataFrame({"bus": ["north", "south", "isle"], "longitude": 10.0, "latitude": [53.0, 48, 55]})
    about = {"siting": ChargingSettings(source="any").siting}
    rule = Rule.numbered(Fleet([], ["north", "south"], np.zeros((0, 2))), np.reshape(weights, (-1, 2)))
    PublishedRule.of(rule, buses.assign(voltages_kv="", load_mw=7.5), about).write(folder)


@pytest.fixture
def run(tmp_path):
    """A segment may hold 1 MW in the north or 2 MW in the south, and less of both."""
    publish(tmp_path / "rule", [1, 0.1, 0.2, 0.5])

    def run(table, *flags):
        (tmp_path / "in.csv").write_text(table)
        code = main(
            [str(tmp_path / "rule"), str(tmp_path / "in.csv"), "--out", str(tmp_path / "out.csv"), *flags]
        )
        return code, pd.read_csv(tmp_path / "out.csv", dtype=str).set_index("device")["segment"].to_dict()

    return run


def test_exactly_the_limit_passes_and_more_is_named(run, capsys):
    assert run(HEADER + "".join(f"d{n},north,100,A\n" for n in range(10)))[0] == 0
    assert run(HEADER + "a,north,1000,A\nb,south,2000,B\nc,south,1,B\n")[0] == BREACH
    printed = capsys.readouterr().out
    assert "Segment 'B', with 2.001 MW, breaks corridor 2 by 0.05%" in printed
    assert "Segment 'A'" not in printed


def test_empty_cells_are_filled_and_nothing_moves(run):
    code, segments = run(HEADER + "a,north,900,01\nb,south,900,\nc,north,500,\nd,north,500,\n")
    assert (code, segments) == (0, {"a": "01", "b": "01", "c": "2", "d": "2"})


def test_a_broken_segment_takes_no_more(run):
    assert run(HEADER + "a,north,1100,A\nb,south,1,\n") == (BREACH, {"a": "A", "b": "1"})


def test_a_device_that_fits_nowhere_is_named(run, capsys):
    assert run(HEADER + "big,north,1500,\nb,south,10,\n")[0] == BREACH
    assert "only the device 'big', which is too large" in capsys.readouterr().out


def test_sites_stay_together_if_asked(run):
    table = "device,bus,power_kw,site\n" + "".join(f"{s}{n},north,300,{s}\n" for s in "xyz" for n in (1, 2))
    assert len(set(run(table)[1].values())) == 2
    together = run(table, "--keep-sites-together")[1]
    assert all(together[f"{site}1"] == together[f"{site}2"] for site in "xyz")
    joining = "device,bus,power_kw,site,segment\na,north,9,x,A\nb,north,500,y,B\nc,north,9,y,\n"
    assert run(joining, "--keep-sites-together")[1]["c"] == "B"


def test_coordinates_and_own_headings(run):
    table = "device,latitude,longitude,Rating,Zone\na,48.1,10.1,1500,A\nb,{},10.1,1500,B\n"
    flags = ("--column", "power_kw=Rating", "--column", "segment=Zone")
    assert run(table.format(48.2), *flags) == (0, {"a": "A", "b": "B"})
    assert run(table.format(52.9), *flags)[0] == BREACH


def test_projected_coordinates(run):
    table = "device,latitude,longitude,power_kw,segment\na,{},570000,1500,A\n"
    with pytest.raises(InputError, match="--crs"):
        run(table.format(5320000))
    assert run(table.format(5320000), "--crs", "25832")[0] == 0
    assert run(table.format(5870000), "--crs", "EPSG:25832")[0] == BREACH


def test_operators_keep_their_own_segments(run):
    table = "device,operator,bus,power_kw,segment\na,Ohm,north,800,1\nb,Volt,north,800,1\nc,Watt,north,5,\n"
    assert run(table) == (0, {"a": "1", "b": "1", "c": "2"})
    assert run(table, "--one-operator")[0] == BREACH
    with pytest.raises(InputError, match=r"'Ohm' \(line 2\) and 'OHM GmbH' \(line 3\) may be one"):
        run(table.replace("Volt", "OHM GmbH"))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HEADER + "a,north,600,East\nb,north,600,east\n", "'East' .line 2. and 'east' .line 3. may be one"),
        (HEADER + "a,north,600,1\nb,north,600,1.0\n", "may be one"),
        (HEADER + 'a,north,600,1000\nb,north,600,"1,000"\n', "may be one"),
        (HEADER + "a,north,600,Volt\nb,north,600,Volt GmbH\n", "may be one"),
        (HEADER + "a,north,600,#N/A\n", "line 2"),
        (HEADER + "a,north,600,-\n", "no name for a segment"),
        (HEADER + "a,west,600,A\n", "no bus 'west'"),
        (HEADER + "a,isle,600,A\n", "no weights for bus 'isle'"),
        (HEADER + "".join(f"d{n},north,1,A\n" for n in range(300)) + "z,,5,A\n", "line 302, device 'z'"),
        (HEADER + "a,north,1,A\nb,north,much,A\n", "line 3, device 'b'"),
        ("device,latitude,longitude,power_kw\na,48.1,10.1,5\nb,40.4,-3.7,5\n", "'b': lies 1,3.. km"),
    ],
    ids=lambda text: text[-24:],
)
def test_what_cannot_be_checked_is_an_error(run, tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        run(table)
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("rule.csv", lambda text: "".join(text.splitlines(True)[:3])),
        ("rule.csv", lambda text: text[:-2]),
        ("rule.csv", lambda text: text.replace("0.5", "")),
        ("rule.csv", lambda text: text.replace("0.5", "-0.5")),
        ("rule.csv", lambda text: text.replace("0.5", "half")),
        ("rule.csv", lambda text: text.replace("2,south", "2,north")),
        ("rule.csv", lambda text: ""),
        ("rule.csv", lambda text: text.splitlines(True)[0]),
        ("rule.csv", lambda text: "".join(text.splitlines(True)[:4])),
        ("rule.csv", lambda text: re.sub(r"\d\.\d", "0", text)),
        ("buses.csv", lambda text: "".join(text.splitlines(True)[:3])),
        ("rule.json", lambda text: "[]"),
        ("rule.json", lambda text: text.replace("geodesic", "crow")),
    ],
)
def test_a_damaged_rule_is_refused(run, tmp_path, name, damage):
    path = tmp_path / "rule" / name
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=name):
        run(HEADER + "a,north,1,A\n")


def test_no_corridors_pass_all_and_no_rule_passes_nothing(run, tmp_path, capsys):
    publish(tmp_path / "rule", [])
    assert run(HEADER + "a,north,900,A\nb,north,900,\n") == (0, {"a": "A", "b": "A"})
    assert "holds only for the fleet it was made for" in capsys.readouterr().out
    publish(tmp_path / "rule", [np.inf, np.inf])
    with pytest.raises(InputError, match="no rule can exist"):
        run(HEADER + "a,north,0,A\n")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Acme,east", "-,east"),
        ("n/a,east", "unknown,East"),
        ("Acme,East", "ACME,east"),
        ("Acme,1", "Acme GmbH,1.0"),
        ("Acme,1000", "ACME,1.000"),
    ],
)
def test_a_segment_is_not_checked_in_halves(run, first, second):
    table = "device,operator,segment,bus,power_kw\n" + f"a,{first},north,KW\nb,{second},north,KW\n"
    with pytest.raises(InputError, match=r"line 2.*line 3.*may be one.*sum of 1\.4.*--one-operator"):
        run(table.replace("KW", "700"))
    assert run(table.replace("KW", "500"))[0] == 0


def test_a_nameless_row_is_joined_to_one_operator_at_a_time(run):
    assert run(WITH_OPERATORS + "a,Ohm,north,700,1\nb,Volt,north,700,1\nc,-,north,300,1\n")[0] == 0
    assert run(WITH_OPERATORS + "a,Ohm,north,700,Region SE\nb,Ohm,north,700,Region AB\n")[0] == 0
    assert run(WITH_OPERATORS + "a,Ohm,north,1100,1\nb,-,north,700,2\n")[0] == BREACH


def test_a_new_segment_is_not_named_like_an_old_one(run):
    assert run(HEADER + "a,north,900,1 Ltd\nb,north,900,\n")[1]["b"] == "2"


@pytest.mark.slow
@pytest.mark.parametrize("heading", ["segment_id", "Segment name", "segmnet", "Segment-Nr", "SegID"])
def test_an_unread_column_of_segments_is_refused(run, heading):
    table = HEADER.replace("segment", heading) + "a,north,700,east\nb,north,700,east\n"
    with pytest.raises(InputError, match="may hold them") as refusal:
        run(table)
    advice = re.search(r"If so, pass (.*)\. If not", str(refusal.value))[1]
    assert run(table, *shlex.split(advice))[0] == BREACH
    assert run(table, "--column", "segment=none") == (0, {"a": "1", "b": "2"})


def test_the_advice_is_flags_that_work(run, capsys):
    table = "device,bus,power_kw,No. of plugs,segment\na,north,400,4,A\n"
    with pytest.raises(InputError, match="with --column") as refusal:
        run(table)
    per_point, whole = re.findall("(?m)^  (--column.*)", str(refusal.value))
    assert run(table, *shlex.split(per_point))[0] == BREACH
    assert run(table, *shlex.split(whole))[0] == 0
    with pytest.raises(InputError, match=r"'Zone' \(--column segment\)"):
        run(HEADER + "a,north,1,A\n", "--column", "segment=Zone")
    run("device,bus,power_kw,colour\na,north,0.1,red\na,north,0.1,red\n")
    warnings = capsys.readouterr().err
    assert "--column count=none" in warnings
    assert not re.search(r"charging[. ]|listed_twice", warnings)


def test_a_rule_saved_again_is_still_the_published_one(run, tmp_path, capsys):
    run(HEADER + "a,north,1000,A\n")
    as_published = capsys.readouterr()
    for name in ("rule.csv", "buses.csv"):
        table = pd.read_csv(tmp_path / "rule" / name).iloc[::-1, ::-1]
        text = table.to_csv(index=False, float_format="%.5E", lineterminator="\r\n").rstrip()
        (tmp_path / "rule" / name).write_text(text, encoding="utf-8-sig", newline="")
    assert run(HEADER + "a,north,1000,A\n")[0] == 0
    assert capsys.readouterr() == as_published


@pytest.mark.parametrize(
    ("name", "change", "code"),
    [
        ("rule.csv", lambda text: text.replace("1.0", "0.9"), 0),
        ("rule.csv", lambda text: "corridor,bus,weight_per_mw\nmine,north,2\nmine,south,0\n", BREACH),
        ("buses.csv", lambda text: text.replace("53.0", "53.1"), 0),
    ],
)
def test_a_changed_rule_is_applied_and_called_so(run, tmp_path, capsys, name, change, code):
    path = tmp_path / "rule" / name
    path.write_text(change(path.read_text()))
    assert run(HEADER + "a,north,900,A\n")[0] == code
    printed = capsys.readouterr()
    assert f"NOT THE PUBLISHED RULE: the values in {name} are" in printed.err
    assert "the CHANGED rule" in printed.out


def test_the_input_is_not_overwritten(run, tmp_path):
    with pytest.raises(InputError, match="would be lost"):
        run(HEADER + "a,north,1,A\n", "--out", str(tmp_path / "in.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("growth", [1.5, 0.9])
def test_from_a_study_to_its_operators_and_back(tmp_path, growth):
    rows = [(f"{o}{b}-{n}", o, b, 500 / growth) for o in "AB" for b in (3, 6, 8, 14) for n in range(40)]
    listed = pd.DataFrame(rows, columns=["device", "operator", "bus", "power_kw"])
    listed.to_csv(tmp_path / "in.csv", index=False)
    charging = {"source": str(tmp_path / "in.csv"), "growth": growth}
    study = Analysis("rts24", {"studies": {"rts24": {"charging": charging}}})
    plan = study.plan("rule", 2)
    assert plan.summary["added_segments"] > 0
    assert plan.summary["all_operators"]["safe"]
    assert plan.rule["bus"].nunique() == 24
    assert any("does not cover the fleet as it is" in note for note in plan.summary["notes"])
    plan.publish(tmp_path / "rule")

    # Growth above 1 is in the weights, and growth below 1 is not.
    planned = plan.devices.assign(power_kw=plan.devices["power_kw"] / max(growth, 1))
    planned.to_csv(tmp_path / "plan.csv", index=False)
    checked = comply(tmp_path / "rule", tmp_path / "plan.csv")
    assert checked.complies
    fullest = max(operator["fullest_segment"] for operator in plan.summary["rule"]["operators"])
    assert checked.segments["load"].max() == pytest.approx(fullest)

    filled = comply(tmp_path / "rule", tmp_path / "in.csv")
    assert len(filled.segments) >= 2 + plan.summary["added_segments"]
    assert study.audit(filled.devices[["device", "segment"]], 2)["safe"]


@pytest.mark.slow
def test_the_register_of_a_rule_complies_even_with_a_far_device(tmp_path):
    places = pd.DataFrame({"bus": range(1, 25), "longitude": np.linspace(9, 11, 24), "latitude": 50})
    places.to_csv(tmp_path / "places.csv", index=False)
    table = "device,operator,longitude,latitude,power_kw\na,A,10,50,11\nb,A,9,50,11\nfar,B,10,{},11\n"
    (tmp_path / "in.csv").write_text(table.format(52))
    settings = {
        "grid": {"coordinates": str(tmp_path / "places.csv")},
        "charging": {"source": str(tmp_path / "in.csv")},
        "scenarios": {"later": {"growth": 2}},
        "defence": {"max_step_mw": 1, "plans": {"later-2": ["rule"]}},
    }
    plan = Analysis("rts24", {"studies": {"rts24": settings}}).plan("rule", 2, "later")
    plan.publish(tmp_path / "rule")
    checked = comply(tmp_path / "rule", tmp_path / "in.csv")
    assert checked.complies
    assert "device 'far': lies 22" in " ".join(checked.notes)
    (tmp_path / "in.csv").write_text(table.format(52.1))
    with pytest.raises(InputError, match=r"'far': lies 23. km"):
        comply(tmp_path / "rule", tmp_path / "in.csv")

    assert PublishedRule.read(tmp_path / "rule").about["headroom"] == 2
    (note,) = (note for note in plan.summary["notes"] if "made for 2 times" in note)
    assert "charging.growth" not in note
