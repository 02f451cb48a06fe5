"""A user's constraints take effect. test_edits.py has edits to the equations themselves."""

import sys
from dataclasses import replace
from functools import cache
from itertools import count

import linopy
import numpy as np
import pytest

from brute_force import BruteForce
from cases import (
    NET_LIMITS_MW,
    constrained,
    crowded_case,
    first_is_quick,
    random_case,
    random_plan,
    threat_model_of,
)
from chargeseg import Analysis
from chargeseg.algorithms import screening
from chargeseg.algorithms.threat import threat
from chargeseg.algorithms.verdict import assess
from chargeseg.algorithms.worst_case import worst_case
from chargeseg.bundle import ROOT
from chargeseg.config.defence import DefenceSettings
from chargeseg.errors import InputError
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import design_plan

NETS = list(NET_LIMITS_MW)


def worst(case, plan):
    return BruteForce(case, 0).worst(
        *(np.repeat(a, plan.copies, axis=0) for a in (plan.capacity_mw, plan.operator))
    )


@pytest.mark.parametrize("seed", first_is_quick(range(8)))
def test_verdicts_under_constraints_equal_brute_force(monkeypatch, seed):
    """Each case is the first from its seed on in which the constraints matter."""
    is_crowded = seed > 5  # With so many kinds the shortlist is used, which may give only the bound.
    monkeypatch.setattr(screening, "MANY_KINDS", 4 if is_crowded else 120)
    for number in count(seed, 8):
        free = (crowded_case if is_crowded else random_case)(number, NETS[seed % 4], headroom_mw=(0.5, 6))
        case, counts = constrained(free, number), [2, 2, *[1] * (len(free.fleet.operators) - 2)]
        plan = Segmentation.even(case.fleet, counts)
        plan = plan if seed % 3 else random_plan(case.fleet, counts, np.random.default_rng(seed))
        if (expected := worst(case, plan)) < worst_case(free.screened(), plan).overloads:
            break
    verdict = assess({"only": case.screened()}, plan, 1)
    assert (verdict.overloads, verdict.upper_bound, verdict.safe) == (expected, expected, expected <= 1)
    change_mw = [verdict.scenarios["only"].load_change_mw.get(bus, 0) for bus in case.limits.buses]
    assert (case.limits.weights @ change_mw <= case.limits.most_mw + 1e-6).all()


@cache
def instance(number):
    """One in which the constraints save segments, and some are still needed. Few are quicker to prove."""
    parts, max_overloads = 1 + number // 2 % 2, number // 4
    for seed in count(1000 * number):
        free = random_case(seed, NETS[seed % 3], buses=6, operators=2, sites=4 - parts, headroom_mw=(1, 9))
        case = constrained(free, 2 * seed + number % 2)
        oracle = BruteForce(case, max_overloads)
        if oracle.plan_is_safe(Segmentation.even(case.fleet)):
            continue
        fewest = oracle.fewest_segments(parts, below=5 if number < 2 else 4)
        if fewest and BruteForce(free, max_overloads).fewest_segments(parts, below=fewest + 1) is None:
            return case, parts, max_overloads, fewest
    raise AssertionError


@pytest.mark.parametrize("seed", first_is_quick(range(6)))
def test_ccg_under_constraints_equals_brute_force(seed):
    case, parts, max_overloads, fewest = instance(seed)
    result = design_plan(
        f"ccg_{parts}", {"only": case.screened()}, DefenceSettings(max_overloads=max_overloads)
    )
    assert (result.summary["segments"], result.summary["proven_optimal"]) == (fewest, True)
    assert BruteForce(case, max_overloads).plan_is_safe(result.segmentation)


def threat_under(tmp_path, code):
    (tmp_path / "mine.py").write_text(code)
    case = random_case(1, headroom_mw=(0.5, 6))
    attacker = case.attacker.model_copy(update={"constraints": str(tmp_path / "mine.py")})
    return threat(threat_model_of(replace(case, attacker=attacker)), 0)


HEAD = (
    "def constrain(model):\n    change, hacked = model.variables['load_change'], model.variables['hacked']\n"
)


@pytest.mark.slow
def test_the_file_sees_the_grids_buses_and_the_operators(tmp_path):
    found = threat_under(
        tmp_path,
        HEAD + "    assert hacked.attrs['binary'] and list(hacked.coords['operator']) == list('ABCD')\n"
        "    assert list(change.indexes['bus']) == [f'b{n}' for n in range(8)]\n"
        "    model.add_constraints(hacked <= 0)\n",
    )
    assert (found["overloads"], found["proven"]) == (0, True)
    assert found["constraints"]["file"].endswith("mine.py") and found["constraints"]["switched_off"]
    assert threat_under(tmp_path, HEAD)["overloads"] > 0


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = 1\ndef constrain(model:\n", "mine.py, line 2: SyntaxError"),
        ("import nothing_such\n", "mine.py, line 1: ModuleNotFoundError"),
        ("\nraise SystemExit(0)\n", "mine.py, line 2: SystemExit"),
        ("def constraints(model): ...\n", r"needs a function `constrain\(model\)`"),
        ("def constrain(): ...\n", "mine.py: TypeError"),
        (HEAD + "    change.sel(bus='Atlantis')\n", "mine.py, line 3: KeyError"),
        (HEAD + "    model.remove_constraints('(2b)')\n", "mine.py, line 3"),
        (HEAD + "    model.add_objective(change.sum())\n", "no objective"),
        (HEAD + "    model.add_constraints(change >= 1e4)\n", "mine.py: no attack meets"),
    ],
)
def test_a_file_that_fails_is_named_with_its_line(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        threat_under(tmp_path, code)


def test_labels_that_do_not_match_are_refused_and_not_filled_with_zeros(tmp_path):
    limit = "pd.Series({'b3': 5.0}).rename_axis('bus')"
    with pytest.raises(InputError, match=r"mine.py, line 4: .*Coordinate mismatch"):
        threat_under(
            tmp_path, f"import pandas as pd\n{HEAD}    model.add_constraints(change - {limit} <= 0)\n"
        )
    assert linopy.options["semantics"] == "legacy"


@pytest.mark.slow
def test_a_right_hand_side_limits_only_the_buses_that_it_names(tmp_path):
    free = threat_under(tmp_path, f"{HEAD}    pass\n")
    bus, rise_mw = max(free["load_change_mw"].items(), key=lambda each: each[1])
    limit = f"pd.Series({{{bus!r}: 0.0}}).rename_axis('bus')"
    by_label, selected = (
        threat_under(tmp_path, f"import pandas as pd\n{HEAD}    model.add_constraints({constraint})\n")
        for constraint in (f"change <= {limit}", f"change.sel(bus={bus!r}) <= 0")
    )
    assert rise_mw > 0 >= by_label["load_change_mw"].get(bus, 0)
    assert by_label["overloads"] == selected["overloads"]


@pytest.mark.slow
def test_the_file_can_import_a_module_beside_it(tmp_path):
    (tmp_path / "most_hacks.py").write_text("MOST = 0\n")
    code = f"from most_hacks import MOST\n{HEAD}    model.add_constraints(hacked <= MOST)\n"
    assert threat_under(tmp_path, code)["overloads"] == 0 and str(tmp_path) not in sys.path


@pytest.mark.slow
def test_the_example_weakens_the_adversary():
    limited = Analysis("limited", ROOT / "config/examples/feeder-limits.yaml")
    found = limited.threat("stressed", 2)
    assert found["proven"] and max(found["load_change_mw"].values()) <= 13 + 1e-6
    assert max(Analysis("rts24").threat("stressed", 2)["load_change_mw"].values()) > 13
