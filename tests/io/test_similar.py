import random

import pandas as pd
import pytest
import yaml

from chargeseg.config.charging import ChargingSettings
from chargeseg.io.operators import group_operators
from chargeseg.io.registers.readings import UNKNOWN_OPERATOR

POWER_KW = {"Volt": 4000, "VOLT": 3000, "Volt GmbH": 2000, "Amp": 5000, "Volta": 100}


def choose(power_kw=POWER_KW, **settings):
    sited = pd.DataFrame({"operator": list(power_kw), "power_kw": list(map(float, power_kw.values()))})
    names = "d" + sited.index.astype("str")
    sited = sited.assign(device=names, site=names, display_name="", bus="1", line=sited.index + 2)
    return group_operators({"charging": ChargingSettings(source="-", **settings)}, sited, str)


def hackable_mw(operators):
    return operators.fleet.query("hackable").set_index("operator")["capacity_mw"].to_dict()


def pasted(text):
    return yaml.safe_load(text[text.index("aliases: ") :])["aliases"]


def test_spellings_stay_apart_with_a_warning_and_notes(caplog):
    operators = choose(hackable_operators=1)
    assert hackable_mw(operators) == {"Amp": 5}
    assert operators.summary["notes"] == caplog.messages
    assert "3 names with 9.000 MW" in caplog.text
    assert "splits off 5.000 MW" in caplog.text
    notes = operators.spelling_notes
    assert notes[["line", "action", "power_kw"]].to_numpy().tolist() == [[3, "kept", 3000], [4, "kept", 2000]]
    for text in [caplog.messages[0], operators.summary["similar_names"]["aliases"], *notes["reason"]]:
        assert pasted(text) == {"Volt": ["VOLT", "Volt", "Volt GmbH"]}


@pytest.mark.parametrize("hackable", [1, ["Volt"], ["VOLT"]])
def test_merging_comes_before_the_choice_of_operators(hackable):
    operators = choose(merge_similar_names=True, hackable_operators=hackable)
    assert hackable_mw(operators) == {"Volt": 9}
    assert "were merged" in operators.summary["notes"][0]


def test_an_alias_on_one_spelling_does_not_hide_the_others():
    power_kw, aliases = {"Volt": 1000, "VOLT": 9000, "Amp": 2000}, {"Vendor": ["Volt", "Amp"]}
    assert pasted(choose(power_kw, aliases=aliases).summary["notes"][0]) == {
        "Vendor": ["Amp", "VOLT", "Volt"]
    }
    assert hackable_mw(choose(power_kw, aliases=aliases, merge_similar_names=True)) == {"Vendor": 12}


def test_unknown_operators_are_not_one():
    operators = choose({f"{UNKNOWN_OPERATOR}51.5 0.1": 10, f"{UNKNOWN_OPERATOR}51.5 -0.1": 10})
    assert operators.summary["notes"] == []
    assert operators.spelling_notes.empty


@pytest.mark.parametrize("seed", range(5))
def test_pasting_the_aliases_equals_merging(seed):
    rng = random.Random(seed)
    stems = rng.sample(["no", "1e3", 'a "b": c', "Süd, West", "#x [y]", "null", "z\\w", "it's"], 5)
    changes = [str, str.upper, "{} AG".format, "{}\u200b".format]
    power_kw = {change(stem): rng.randint(1, 4) for stem in stems for change in rng.sample(changes, 3)}
    by_alias = choose(power_kw, aliases=pasted(choose(power_kw).summary["similar_names"]["aliases"]))
    assert by_alias.fleet.equals(choose(power_kw, merge_similar_names=True).fleet)
    assert (by_alias.summary["operator_count"], by_alias.summary["notes"]) == (5, [])


def test_with_many_operators_the_warning_stays_short_and_the_fleet_sparse():
    power_kw = {f"{stem} {n}": n for n in range(1, 301) for stem in ("Firm", "FIRM")}
    operators = choose(power_kw, hackable_operators="all")
    (warning,) = operators.summary["notes"]
    assert list(pasted(warning)) == ["FIRM 300", "FIRM 299", "FIRM 298"]
    assert (len(operators.spelling_notes), len(operators.fleet)) == (300, 600)
    assert operators.summary["hackable_count"] == 600
