import numpy as np
import pandas as pd
import pytest

from chargeseg.config.charging import ChargingSettings
from chargeseg.errors import InputError
from chargeseg.io.operators import group_operators

DEVICES = pd.DataFrame(
    [
        ("Nord GmbH", "Blitz", "2", 300.0),
        ("Süd AG", "Blitz", "10", 200.0),
        ("Süd AG", "", "10", 100.0),
        ("West KG", "", "2", 400.0),
    ],
    columns=["operator", "display_name", "bus", "power_kw"],
).assign(device="d", line=2)


def fleet(devices=DEVICES, **settings):
    charging = ChargingSettings(source="-", **{"hackable_operators": 2} | settings)
    return group_operators({"charging": charging}, devices, str).fleet


def hackable_mw(**settings):
    return fleet(**settings).query("hackable").groupby("operator")["capacity_mw"].sum().to_dict()


def test_the_largest_are_hackable_with_ties_by_name():
    assert fleet().to_dict("list") == {
        "operator": ["Nord GmbH", "Süd AG", "West KG"],
        "bus": ["2", "10", "2"],
        "capacity_mw": [0.3, 0.3, 0.4],
        "hackable": [True, False, True],
    }
    assert fleet(hackable_operators=20)["hackable"].all()


def test_display_names_stand_in_where_they_are_given():
    assert hackable_mw(group_by="display_name", hackable_operators=3) == {
        "Blitz": 0.5,
        "West KG": 0.4,
        "Süd AG": 0.1,
    }


def test_aliases_merge_before_the_largest_are_picked():
    assert hackable_mw(aliases={"Vendor": ["Nord GmbH", " Süd  AG"]}, hackable_operators=1) == {"Vendor": 0.6}
    assert hackable_mw(aliases={"West KG": ["Süd AG"]}, hackable_operators=["West KG"]) == {"West KG": 0.7}


@pytest.mark.parametrize(("member", "capacity_mw"), [("Blitz", 0.5), ("Süd AG", 0.3)])
def test_an_alias_takes_a_display_name_or_a_legal_name(member, capacity_mw):
    merged = hackable_mw(group_by="display_name", aliases={"V": [member]}, hackable_operators=["V"])
    assert merged == {"V": capacity_mw}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hackable_operators": ["Sud AG"]}, "hackable_operators: .* Did you mean 'Süd AG'"),
        ({"aliases": {"V": ["West"]}}, "aliases.V: .* Did you mean 'West KG'"),
        ({"aliases": {"V": ["West KG"], "W": ["West KG"]}}, "under both 'V' and 'W'"),
        ({"aliases": {"V": ["West KG"], "West KG": ["Süd AG"]}}, "a group and also a member"),
        ({"aliases": {"V": ["West KG"]}, "hackable_operators": ["West KG"]}, "part of 'V'"),
    ],
)
def test_names_that_cannot_be_resolved(settings, message):
    with pytest.raises(InputError, match=message):
        fleet(**settings)


def test_capacity_is_conserved_to_the_same_bits_in_any_row_order():
    rng = np.random.default_rng(0)
    devices = DEVICES.sample(2000, replace=True, random_state=rng).assign(power_kw=rng.uniform(3, 400, 2000))
    assert fleet(devices).equals(fleet(devices.sample(frac=1, random_state=rng)))
    assert fleet(devices)["capacity_mw"].sum() == pytest.approx(devices["power_kw"].sum() / 1000)
