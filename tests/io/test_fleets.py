import pandas as pd
import pytest

from chargeseg.config.loading import config_for
from chargeseg.errors import InputError
from chargeseg.io.fleets import site_fleets
from chargeseg.io.operators import group_operators

pytestmark = pytest.mark.slow

BUSES = pd.DataFrame({"bus": ["1", "2"], "longitude": 9.0, "latitude": [50.0, 51.0], "voltages_kv": ""})
FILES = {
    "chargers.csv": "operator,display_name,bus,power_kw\nVolt,Blitz,1,300\nAmp,,2,200\nOhm,,2,100\n",
    "parks.csv": "operator,bus,power_kw\nSun,1,50000\nVolt,1,1000\nOhm,2,2000\nRay,2,500\n",
}


@pytest.fixture
def read(tmp_path):
    def run(charging=(), solar=(), **files):
        for name, text in (FILES | {f"{name}.csv": text for name, text in files.items()}).items():
            (tmp_path / name).write_text(text, encoding="utf-8")
        blocks = {"grid": {"source": "ieee-rts-24"}}
        if charging is not None:
            blocks["charging"] = {"source": "chargers.csv", **dict(charging)}
        if solar is not None:
            blocks["fleets"] = {"solar": {"source": "parks.csv", "use": -0.5, "highest": 0, **dict(solar)}}
        fleets = config_for("s", {"studies": {"s": blocks}}).studies["s"].all_fleets
        sited = site_fleets(fleets, BUSES, tmp_path.joinpath, "notes.csv")
        return sited, group_operators(fleets, sited.devices, tmp_path.joinpath)

    return run


def hackable_mw(operators):
    return operators.fleet.query("hackable").groupby("operator")["capacity_mw"].sum().round(9).to_dict()


def test_only_a_study_with_fleets_has_the_column(read):
    sited, operators = read(solar=None)
    assert list(operators.fleet) == ["operator", "bus", "capacity_mw", "hackable"]
    assert not any("fleet" in table for table in (operators.devices, sited.devices, sited.notes))
    assert sited.capacity_mw.to_dict() == {"1": 0.3, "2": 0.3}

    sited, operators = read(solar={"growth": 2})
    assert operators.devices["fleet"].tolist() == ["charging"] * 3 + ["solar"] * 4
    assert operators.devices["device"].tolist()[2:4] == ["line-4", "solar/line-2"]
    assert operators.devices["site"].is_unique
    assert sited.capacity_mw["solar"].to_dict() == {"1": 51, "2": 2.5}
    assert (sited.summary["capacity_mw"], sited.summary["operators"]) == (54.1, 5)
    assert [one["capacity_mw"] for one in operators.summary["fleets"].values()] == [0.6, 107]


def test_a_study_needs_no_chargers(read):
    sited, operators = read(charging=None)
    assert set(operators.fleet["fleet"]) == {"solar"} == set(sited.summary["fleets"])
    with pytest.raises(InputError, match="charging: this key is required, unless the study has fleets"):
        read(None, None)


def test_an_operator_that_one_fleet_picks_falls_with_all_its_fleets(read):
    _, operators = read({"hackable_operators": 1}, {"hackable_operators": ["Ohm"]})
    assert hackable_mw(operators) == {"Volt": 1.3, "Ohm": 2.1}


def test_aliases_and_merging_hold_in_all_fleets(read):
    picks = {"hackable_operators": ["Cloud"]}
    _, operators = read({"aliases": {"Cloud": ["Ohm", "Ray"]}, **picks}, picks)
    assert hackable_mw(operators) == {"Cloud": 2.6}
    tenants = [{"name": "Ohm", "capacity_mw": 2.1}, {"name": "Ray", "capacity_mw": 0.5}]
    assert operators.summary["backends"] == [
        {"name": "Cloud", "capacity_mw": 2.6, "hackable": True, "tenants": tenants}
    ]
    _, operators = read((), {"merge_similar_names": True}, parks="operator,bus,kw\nAMP GmbH,1,700\n")
    assert hackable_mw(operators)["AMP GmbH"] == 0.9


def test_a_firm_under_a_brand_in_one_fleet_is_pointed_out(read):
    _, operators = read({"group_by": "display_name"})
    assert "under different display names ('Volt')" in operators.summary["notes"][0]
    _, operators = read({"group_by": "display_name", "aliases": {"Volt": ["Volt"]}})
    assert (operators.summary["notes"], hackable_mw(operators)["Volt"]) == ([], 1.3)


def test_a_table_of_aliases_equals_the_mapping(read):
    _, by_table = read({"aliases": "to.csv"}, to="Operator;Group\nAmp;Cloud\n Sun ;Cloud\nOhm;\nAmp;Cloud\n")
    _, by_mapping = read({"aliases": {"Cloud": ["Amp", "Sun"]}})
    assert by_table.fleet.equals(by_mapping.fleet)
    assert by_table.summary["backends"] == by_mapping.summary["backends"]
    assert "join nothing: 'Ohm'" in by_table.summary["notes"][0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("Amp,A\nVolts,A", "to.csv, line 3: there is no operator 'Volts'. Did you mean 'Volt'"),
        ("Amp,A\nAmp,B", "line 3: 'Amp' is under both 'A' and 'B'"),
        ("Amp,#N/A", "line 2: the group is the error"),
        ("", "no aliases below the header"),
    ],
)
def test_a_faulty_table_of_aliases(read, rows, message):
    with pytest.raises(InputError, match=message):
        read({"aliases": "to.csv"}, to=f"operator,group\n{rows}\n")


def test_advice_names_the_fleets_own_block(read):
    parks = "operator,bus,kw\nSun,1,700\nSun,1,\n"
    with pytest.raises(InputError, match=r"more than fleets\.solar\.max_rejected_share"):
        read(parks=parks)
    sited, _ = read(solar={"max_rejected_share": 0.5}, parks=parks)
    assert (sited.summary["rejected_unknown_power_rows"], sited.summary["rejected_mw"]) == (1, 0)
    assert sited.notes[["fleet", "device"]].to_numpy().tolist() == [["solar", "solar/line-3"]]
