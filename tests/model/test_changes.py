"""A user's constraints, and edits to the equations, take effect."""

import re
from dataclasses import replace
from functools import cache
from itertools import count

import numpy as np
import pytest

from brute_force import BruteForce
from cases import NET_LIMITS_MW, constrained, crowded_case, random_case, random_plan, threat_model_of
from chargeseg import Analysis
from chargeseg.algorithms import screening
from chargeseg.algorithms.threat import threat
from chargeseg.algorithms.verdict import assess
from chargeseg.bundle import ROOT
from chargeseg.config.defence import DefenceSettings
from chargeseg.errors import InputError
from chargeseg.model import adversary, changes, clustering, master
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import design_plan

NETS = list(NET_LIMITS_MW)


def worst(case, plan):
    return BruteForce(case, 0).worst(
        *(np.repeat(a, plan.copies, axis=0) for a in (plan.capacity_mw, plan.operator))
    )


@pytest.mark.parametrize("module", changes.AGREED)
def test_the_equations_are_those_with_which_the_fast_algorithms_agree(module):
    assert not changes.is_edited(module), (
        f"model/{module}.py was edited, so runs now use it in place of the fast algorithms. If the edit "
        f"changes no mathematics, or those now match it, put '{changes.digest_of(module)}' into AGREED."
    )


def test_each_of_the_papers_equations_has_a_function():
    names = " ".join(name for module in (adversary, master, clustering) for name in vars(module))
    found = set(re.findall(r"(?<=_)\d[a-l]?(?=_)", " ".join(re.findall(r"\beq_\w+", names))))
    letters = {"1": "abc", "2": "abcdefhil", "3": "", "4": "", "5": "", "6": "", "7": "abc"}
    assert found >= {number + letter for number in letters for letter in ["", *letters[number]]}


def test_verdicts_under_constraints_equal_brute_force(monkeypatch):
    weakened = 0
    for seed in range(12):
        # The last have enough kinds for the shortlist, which may give only the bound.
        monkeypatch.setattr(screening, "MANY_KINDS", 120 if seed < 9 else 4)
        free = (random_case if seed < 9 else crowded_case)(seed, NETS[seed % 3], headroom_mw=(0.5, 6))
        case, counts = constrained(free, seed), [2, 2, *[1] * (len(free.fleet.operators) - 2)]
        plan = Segmentation.even(case.fleet, counts)
        plan = plan if seed % 4 < 2 else random_plan(case.fleet, counts, np.random.default_rng(seed))
        verdict, expected = assess({"only": case.screened()}, plan, 1), worst(case, plan)
        assert (verdict.overloads, verdict.upper_bound, verdict.safe) == (
            expected,
            expected,
            expected <= 1,
        ), seed
        change_mw = [verdict.scenarios["only"].load_change_mw.get(bus, 0) for bus in case.limits.buses]
        assert (case.limits.weights @ change_mw <= case.limits.most_mw + 1e-6).all()
        weakened += expected < worst(free, plan)
    assert weakened >= 3


@cache
def instance(number):
    """One in which the constraints save segments, and some are still needed."""
    parts, max_overloads = 1 + number // 2 % 2, number // 4
    for seed in count(1000 * number):
        free = random_case(seed, NETS[seed % 3], buses=6, operators=2, sites=3, headroom_mw=(1, 9))
        case = constrained(free, 2 * seed + number % 2)
        oracle = BruteForce(case, max_overloads)
        if oracle.plan_is_safe(Segmentation.even(case.fleet)):
            continue
        fewest = oracle.fewest_segments(parts, below=5)
        if fewest and BruteForce(free, max_overloads).fewest_segments(parts, below=fewest + 1) is None:
            return case, parts, max_overloads, fewest
    raise AssertionError


@pytest.mark.parametrize("number", range(6))
def test_ccg_under_constraints_equals_brute_force(number):
    case, parts, max_overloads, fewest = instance(number)
    result = design_plan(
        f"ccg_{parts}", {"only": case.screened()}, DefenceSettings(max_overloads=max_overloads)
    )
    assert (result.summary["segments"], result.summary["proven_optimal"]) == (fewest, True)
    assert BruteForce(case, max_overloads).plan_is_safe(result.plan)


def threat_under(tmp_path, code):
    (tmp_path / "mine.py").write_text(code)
    case = random_case(1, headroom_mw=(0.5, 6))
    attacker = case.attacker.model_copy(update={"constraints": str(tmp_path / "mine.py")})
    return threat(threat_model_of(replace(case, attacker=attacker)), 0)


HEAD = (
    "def constrain(model):\n    change, hacked = model.variables['load_change'], model.variables['hacked']\n"
)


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


def edit(monkeypatch, module, function, then):
    """As if the function's text had been changed."""
    printed = getattr(module, function)
    monkeypatch.setitem(changes.AGREED, module.__name__.rpartition(".")[2], "other")
    monkeypatch.setattr(module, function, lambda model, *data: then(printed, model, *data))


def test_an_edit_to_the_adversary_is_honoured(monkeypatch):
    case = random_case(1, headroom_mw=(0.5, 6))
    edit(
        monkeypatch,
        adversary,
        "eq_2b_budget",
        lambda printed, model, data: printed(model, data.assign(budget=1)),
    )
    found, plan = threat(threat_model_of(case), 0), Segmentation.even(case.fleet)
    assert (
        found["overloads"] == found["upper_bound"] == worst(replace(case, budget=1), plan) < worst(case, plan)
    )
    assert found["constraints"]["model_edited"]


@pytest.mark.parametrize(
    ("function", "more"), [("eq_2b_budget", {"budget": 4}), ("eq_2e_net_load", {"net_mw": 99})]
)
def test_an_edit_that_outgrows_the_limits_is_refused(monkeypatch, function, more):
    edit(monkeypatch, adversary, function, lambda printed, model, data: printed(model, data.assign(more)))
    with pytest.raises(InputError, match=r"do more than model/limits\.py"):
        threat(threat_model_of(random_case(1)), 0)


def test_an_edit_to_the_master_is_honoured(monkeypatch):
    def at_least_two_each(printed, model):
        printed(model)
        model.add_constraints(model.variables["used"].sum("segment") >= 2)

    edit(monkeypatch, master, "eq_3_segments_in_order", at_least_two_each)
    result = design_plan("ccg_1", {"only": random_case(1, headroom_mw=(50, 60)).screened()})
    assert result.plan.counts.tolist() == [2, 2, 2, 2]


def test_the_example_weakens_the_adversary():
    limited = Analysis("limited", ROOT / "config/examples/feeder-limits.yaml")
    found = limited.threat("stressed", 2)
    assert found["proven"] and max(found["load_change_mw"].values()) <= 13 + 1e-6
    assert max(Analysis("rts24").threat("stressed", 2)["load_change_mw"].values()) > 13
