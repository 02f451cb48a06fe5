import re

import pytest
import yaml

from chargeseg.config.loading import over_the_paper
from chargeseg.errors import InputError


def studies(text):
    return over_the_paper({"studies": yaml.safe_load(text)}).studies


def test_a_study_is_its_parent_with_overlays_and_its_own_changes():
    found = studies("{mine: {extends: germany, attack: {v2g: 0}}, germany: {charging: {growth: 2}}}")
    by_overlay = studies("germany: {attack: {v2g: 0}, charging: {growth: 2}}")["germany"]
    assert found["mine"] == by_overlay.model_copy(update={"extends": "germany"})
    assert found["germany"].attack.v2g == 1


def test_a_chain_goes_with_its_eldest():
    assert list(studies("{germany: null, a: {extends: b}, b: {extends: germany}}")) == ["rts24"]


def test_nulls_remove_what_is_inherited():
    mine = studies(
        "mine: {extends: germany, grid: {ratings_mw: {Line 316: null}}, charging: {distance: null},"
        " scenarios: {HLLR: null}, defence: {plans: {each-2: null}}}"
    )["mine"]
    assert list(mine.grid.ratings_mw) == ["Line 527", "Line 602"]
    assert mine.charging.distance == "geodesic"
    assert list(mine.scenarios) == ["MLHR", "LLNP", "LLLW"]
    assert (list(mine.defence.plans), mine.cross_checks) == (["all-10", "LLLW-2"], [])


def test_a_scenario_that_the_parent_loses_takes_the_childs_plans_along():
    parent = "germany: {scenarios: {LLNP: null}}"
    child = "a: {extends: germany, defence: {reserves: {LLNP-2: [best]}}}"
    assert studies(f"{{{parent}, {child}}}")["a"].reserves == []


def test_the_parents_defaults_are_inherited_too():
    mine = studies(
        "{rts24: {scenarios: null, defence: null},"
        " mine: {extends: rts24, scenarios: {later: {}}, defence: {plans: {each-2: null}}}}"
    )["mine"]
    assert list(mine.scenarios) == ["base", "later"]
    assert [method for _, _, method in mine.plans] == ["best", "best_cap", "deployable"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: {extends: germny}", "studies.a.extends: no study is named 'germny'. Did you mean 'germany'?"),
        ("a: {extends: a}", "circle: a -> a"),
        ("{a: {extends: b}, b: {extends: c}, c: {extends: b}}", "circle: a -> b -> c -> b"),
        ("a: {extends: [germany, rts24]}", "studies.a.extends: should be the name of one study"),
    ],
)
def test_a_bad_parent_is_named(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        studies(text)


def test_a_setting_is_found_by_its_path_and_a_typo_is_not():
    study = over_the_paper().studies["germany"]
    assert (study.setting("attack.budgets"), study.setting("sweeps.hours")) == ([2, 10], None)
    for path in ("attack.budget", "attack.budgets.first"):
        with pytest.raises(KeyError, match=path):
            study.setting(path)


@pytest.mark.parametrize(
    "change",
    [
        "scenarios: {HLLR: null, LLLW: null}",
        "scenarios: {MLHR: null, HLLR: null, LLNP: null, LLLW: null, day: {snapshot: '2011-01-01 09:00'}}",
        "scenarios: null, defence: null",
        "defence: {plans: null, cross_checks: null}",
        "defence: {plans: {all-10: null, HLLR-10: null, each-2: null, LLLW-2: null}}",
        "attack: {budgets: [3]}, charging: {source: mine.csv, hackable_operators: [A]}",
    ],
)
def test_a_change_to_a_parent_leaves_its_child_valid(change):
    child = (
        "{extends: germany, scenarios: {day: {snapshots: all}},"
        " defence: {plans: {all-10: [best], HLLR-10: null, each-2: null}, cross_checks: {HLLR-10: null}}}"
    )
    found = studies(f"{{germany: {{{change}}}, child: {child}}}")
    assert set(found["child"].scenarios) == {*found["germany"].scenarios, "day"}
    assert ("all", 10, "best") in found["child"].plans and not found["child"].cross_checks
