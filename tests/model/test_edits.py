"""Mutation tests: each equation is edited both ways, and no result may contradict the edited model.

The oracles build the edited equations on dense data of their own, with every branch, and solve them directly.
An edited adversary is slow to solve, so its mutations take the methods in turn. With the environment variable
CHARGESEG_ALL_MUTATIONS, each meets every method.
"""

import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr

from brute_force import BruteForce
from cases import equal_devices, random_case, threat_model_of
from chargeseg.algorithms.threat import threat
from chargeseg.config.defence import ClusteringSettings, DefenceSettings
from chargeseg.config.methods import METHODS, method_named
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model import adversary, changes, clustering, master
from chargeseg.model.probe import edited_parts
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.methods import design_plan
from chargeseg.solver import Status, labelled, solve

MODULES = {"adversary": adversary, "master": master, "clustering": clustering}
SOURCES = {file.stem: file.read_text(encoding="utf-8") for file in changes.FOLDER.glob("*.py")}
NAMES = [method.family + "_2" * bool(method.number) for method in METHODS]
NAMES = [{"uni_thres_2": "uni_thres_12", "ccg_2": "ccg_1"}.get(name, name) for name in NAMES]
ON_THE_PRINTED_BOUND = ["rule", "standing_rule", "margin_2"]
# Two operators at two buses each. As printed, an attack overloads a branch unless one of them is divided.
CASE = random_case(13, buses=4, operators=2, sites=2, budget=1, headroom_mw=(2, 9))
SETTINGS = DefenceSettings(max_overloads=0, iteration_limit=2, max_segments_per_operator=3)

USED = 'model.variables["used"]'
# By function: a piece of its text, and what takes its place to loosen and to tighten the equation.
ADVERSARY = {
    "eq_2_adversary": (
        "eq_2e_net_load(model, data)",
        "pass",
        'model.add_constraints(model.variables["load_change"].sum() == 0)',
    ),
    "eq_2a_most_overloads": (".sum()", ".sum() * 2", ".sum() / 2"),
    "eq_2b_budget": ('int(data["budget"])', 'int(data["budget"]) + 1', 'int(data["budget"]) - 1'),
    "eq_2c_load_rise": ('data["rise_mw"]', 'data["rise_mw"] * 8', 'data["rise_mw"] * 0'),
    "eq_2d_load_fall": ('data["fall_mw"]', 'data["fall_mw"] * 8', 'data["fall_mw"] * 0'),
    "eq_2e_net_load": ('float(data["net_mw"])', "math.inf", "0.0"),
    "eq_2f_to_2h_power_flow": ('data["ptdf"]', 'data["ptdf"] * 8', 'data["ptdf"] / 2'),
    "eq_2i_to_2l_overloads": ('data["margin_mw"]', 'data["margin_mw"] / 2', 'data["margin_mw"] * 2'),
    "eq_6_subproblem": (">= at_least", ">= at_least - 1", ">= at_least + 1"),
}
MASTER = {
    "eq_1_defence": (
        "eq_1b_only_used_segments(model)",
        "pass",
        'eq_1b_only_used_segments(model); model.add_constraints(model.variables["holds"].sum("bus") <= 1)',
    ),
    "eq_1a_fewest_segments": (".sum()", ".sum() / 2", ".sum() * 2"),
    "eq_1b_only_used_segments": ("used <= 0", "used <= 1", "used == 0"),
    "eq_1c_all_capacity_assigned": ("units == parts", "units <= parts", "units == 2 * parts"),
    "eq_3_segments_in_order": (
        "drop=True) == 1",
        "drop=True) <= 1",
        'drop=True) * 0 + used.sum("segment") >= 2',
    ),
    "eq_4_master": (
        "break_symmetry(model, capacity_mw)",
        "pass",
        f"break_symmetry(model, capacity_mw); model.add_constraints({USED}.sum() >= 4)",
    ),
    "eq_5_feasibility_cut": ('attack["margin_mw"]', 'attack["margin_mw"] * 2', 'attack["margin_mw"] / 2'),
    "eq_5_exclusion": ("needed - 1", "needed", "needed - 2"),
}
CLUSTERING = {
    "eq_7_clustering": ("add_variables(0, name", "add_variables(-1, name", "add_variables(1, name"),
    "eq_7a_spread_and_imbalance": ("weight * model", "0 * model", "1e-4 * weight * model"),
    "eq_7b_each_bus_assigned": (
        "== 1",
        "<= 1",
        '== 1); model.add_constraints(model.variables["member"].loc[1, 1] == 1',
    ),
    "eq_7c_imbalance": ("/ segments", "", "/ segments / 2"),
}


def edited_source(module, function, old, new):
    head, name, rest = SOURCES[module].partition(f"def {function}(")
    assert old in rest.partition("\ndef ")[0]
    return head + name + rest.replace(old, new, 1)


def parts_edited_in(**texts):
    return edited_parts({name: text.encode() for name, text in (SOURCES | texts).items()})


@pytest.fixture
def edit(monkeypatch):
    """Loads edited equations, and gives the parts that the library finds edited in their text."""

    def load(module, *change):
        source = edited_source(module, *change)
        found = parts_edited_in(**{module: source})
        monkeypatch.setattr(changes, "_edited_parts", lambda: found)
        for name, value in list(vars(MODULES[module]).items()):
            monkeypatch.setitem(vars(MODULES[module]), name, value)
        exec(source, vars(MODULES[module]))
        return found

    return load


def mutations(table):
    """The quick tests keep both ways of one equation."""
    slow = {name: [pytest.mark.slow] * (number != 2) for number, name in enumerate(table)}
    cases = [
        pytest.param(name, old, new, marks=slow[name]) for name, (old, *both) in table.items() for new in both
    ]
    ids = [f"{name} {way}" for name in table for way in ("looser", "tighter")]
    return pytest.mark.parametrize(("function", "old", "new"), cases, ids=ids)


def in_turn(function, new):
    names = [name for name in NAMES if name not in ON_THE_PRINTED_BOUND]
    turn = 2 * list(ADVERSARY).index(function) + ADVERSARY[function].index(new)
    return names if os.environ.get("CHARGESEG_ALL_MUTATIONS") else [names[turn % len(names)]]


def plans(threat_model, names):
    """By method, the plan of each that does not refuse."""
    made = {}
    for name in names:
        try:
            devices = equal_devices(threat_model, 2) if method_named(name).assigns_devices else None
            made[name] = design_plan(name, threat_model.screened_points, SETTINGS, devices=devices)
        except InputError as error:
            assert re.search("edited|model/|all of each operator's capacity", str(error)), (name, error)
    return made


def most_overloads(case, segments_mw):
    """Of the edited (2), with no screening."""
    oracle = BruteForce(case, 0)
    data = xr.Dataset(
        {
            "rise_mw": labelled(oracle.up * segments_mw, "segment", "bus"),
            "fall_mw": labelled(oracle.down * segments_mw, "segment", "bus"),
            "copies": labelled(np.ones(len(segments_mw)), "segment"),
            "ptdf": labelled(oracle.rows, "branch", "bus"),
            "margin_mw": labelled(oracle.margin, "branch"),
            "relief_mw": labelled(0 * oracle.margin + 2000, "branch"),
        }
    ).assign(budget=case.budget, net_mw=case.attacker.net_mw)
    return round(solve(adversary.eq_2_adversary(data), SolverSettings()).objective)


def fewest_segments(case):
    """Of the edited master on all operators, with each plan cut off that brute force can attack."""
    capacity_mw = labelled(case.fleet.capacity_mw, "operator", "bus")
    offered = xr.DataArray(np.ones((2, 2), bool), {"operator": [0, 1], "segment": [1, 2]})
    model = master.eq_4_master(capacity_mw, offered, 1)
    while solve(model, SolverSettings()).status is Status.OPTIMAL:
        holds = model.variables["holds"].solution.round()
        segments_mw = (holds.sum("unit") * capacity_mw).transpose("operator", "segment", "bus").to_numpy()
        if BruteForce(case, 0).is_safe(np.vstack(segments_mw)):
            return round(float(model.variables["used"].solution.sum()))
        model.add_constraints((model.variables["holds"] * (2 * holds - 1)).sum() <= float(holds.sum()) - 1)
    return None


def test_the_equations_are_as_printed_and_each_has_its_mutations():
    parts = ["adversary", "subproblem", "master", "cut", "clustering", "bound"]
    assert not any(map(changes.is_edited, parts))
    for module, table in zip(MODULES.values(), (ADVERSARY, MASTER, CLUSTERING), strict=True):
        assert {name for name in vars(module) if name.startswith("eq_")} == set(table)
    assert fewest_segments(CASE) == 3 and most_overloads(CASE, CASE.fleet.capacity_mw) == 1


@mutations(ADVERSARY)
def test_no_result_contradicts_an_edited_adversary(edit, function, old, new):
    assert edit("adversary", function, old, new) == {"subproblem" if "6" in function else "adversary"}
    threat_model = threat_model_of(CASE)
    if function in ("eq_2a_most_overloads", "eq_6_subproblem"):
        with pytest.raises(InputError, match=r"model/adversary\.py"):
            threat(threat_model, 0)
        assert not plans(threat_model, in_turn(function, new))
        return
    truth = cache(lambda rows: most_overloads(CASE, np.array(rows)))

    def most(plan):
        return truth(tuple(sorted(map(tuple, np.repeat(plan.capacity_mw, plan.copies, axis=0).round(9)))))

    found, undivided = threat(threat_model, 0), most(Segmentation.even(CASE.fleet))
    assert (found["overloads"], found["upper_bound"], found["swing_mw"]) == (undivided, undivided, None)
    assert found["constraints"]["model_edited"]
    assert not plans(threat_model, ON_THE_PRINTED_BOUND)
    for name, plan in plans(threat_model, in_turn(function, new)).items():
        summary, expected = plan.summary, most(plan.segmentation)
        assert (summary["overloads"], summary["upper_bound"]) == (expected, expected), name
        assert summary["proof"] == (None if expected else "milp") and summary["safe"] == (not expected), name
        assert plan.certificate is None and summary.get("defence_exists") is not False, name
        assert summary["lower_bound"] <= 2 + (undivided > 0), name


@mutations(MASTER)
def test_no_optimum_contradicts_an_edited_master(edit, function, old, new):
    assert edit("master", function, old, new) == {"cut" if "5" in function else "master"}
    fewest = fewest_segments(CASE)
    for name, plan in plans(threat_model_of(CASE), NAMES).items():
        assert plan.summary["safe"] == BruteForce(CASE, 0).plan_is_safe(plan.segmentation), name
        assert plan.summary["lower_bound"] <= (fewest or np.inf), name
        assert not plan.summary["proven_optimal"] or plan.summary["segments"] == fewest, name


@pytest.mark.slow
def test_ccg_honours_a_master_that_asks_for_two_segments_each(edit):
    edit("master", "eq_3_segments_in_order", *MASTER["eq_3_segments_in_order"][::2])
    made = plans(threat_model_of(CASE), ["ccg_1", "best", "deployable"])
    assert list(made) == ["ccg_1"] and made["ccg_1"].summary["proven_optimal"]
    assert made["ccg_1"].segmentation.counts.tolist() == [2, 2]


@mutations(CLUSTERING)
def test_an_edited_clustering_is_solved_and_never_searched(edit, function, old, new):
    assert edit("clustering", function, old, new) == {"clustering"}
    case = random_case(3, operators=1, sites=5)
    size = labelled(case.fleet.capacity_mw[0] / 100, "bus")
    distance = 100 * Ptdf(case.state, case.fleet.buses).resistance_distance(np.arange(5))
    model = clustering.eq_7_clustering(size, labelled(distance, "bus", "other"), 2, 1e5)
    best = solve(model, SolverSettings()).objective
    is_whole = (model.variables["member"].solution.sum("segment") > 0.5).all()
    settings = DefenceSettings(clustering=ClusteringSettings(exact_up_to_buses=0))
    try:
        plan = design_plan("clus_seg_2", {"only": case.screened()}, settings).segmentation
    except InputError:
        assert not is_whole
        return
    in_first = plan.shares[plan.shares[:, 0].argmax()]
    model.add_constraints(
        model.variables["member"]
        == labelled(np.c_[in_first, 1 - in_first], "bus", "segment").assign_coords(segment=[1, 2])
    )
    assert solve(model, SolverSettings()).objective == pytest.approx(best, rel=1e-6, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "hidden",
    [
        '(data["margin_mw"] / (1 + (data.sizes["bus"] > 100)))',
        'data["margin_mw"].clip(max=5000)',
        'data["margin_mw"].where(data["branch"] != "Line 316 forward", 0)',
        '(data["margin_mw"] / (1 + (data["budget"] == 2)))',
        '(data["margin_mw"] / (1 + ("operator" in data.coords)))',
    ],
)
def test_an_edit_for_other_data_than_the_probes_is_seen(hidden):
    source = edited_source("adversary", "eq_2i_to_2l_overloads", 'data["margin_mw"]', hidden)
    assert parts_edited_in(adversary=source) == {"adversary"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "function", "old", "new", "part"),
    [
        ("adversary", "add_variables", '"copies"] > 1', '"copies"] > 2', "adversary"),
        ("adversary", "add_variables", '"copies"] > 1', '"copies"] / 2 > 1', "adversary"),
        ("adversary", "eq_2b_budget", '"budget"])', '"budget"]) + (data["budget"] > 2 * 2 * 2)', "adversary"),
        (
            "adversary",
            "eq_2e_net_load",
            'float(data["net_mw"])',
            'float(data["net_mw"]) % 2**2**2**2',
            "adversary",
        ),
        ("adversary", "eq_2c_load_rise", "most_mw <= 0", "most_mw.isel(bus=slice(2 << 2)) <= 0", "adversary"),
        ("adversary", "eq_6_subproblem", ">= at_least", ">= 2", "subproblem"),
        ("master", "eq_1c_all_capacity_assigned", "== parts", "== min(parts, 2 + 1)", "master"),
        ("master", "eq_5_feasibility_cut", "in hacked:", "in list(hacked)[:2]:", "cut"),
        ("master", "eq_5_exclusion", "needed - 1", "needed - 1 - needed // 2**2**2**2", "cut"),
        ("clustering", "eq_7c_imbalance", "/ segments", "/ min(segments, 2 + 2)", "clustering"),
    ],
)
def test_so_is_one_that_has_no_numbers_but_the_printed_ones(module, function, old, new, part):
    assert parts_edited_in(**{module: edited_source(module, function, old, new)}) == {part}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "is_refused"),
    [
        ("np.maximum(self.up * ptdf, -self.down * ptdf)", "np.maximum(self.up * ptdf, 0)", True),
        ("(ptdf <= 0) * down", "0 * down", True),
        ("return threshold_mw - sign", "return 2 * threshold_mw - sign", True),
        ("net_mw) * np.abs(lam)", "net_mw) * lam", True),
        ("self.copies, self.budget)", "self.copies, self.budget - 1)", True),
        ("budget).max())", "budget).min())", True),
        ("factor * rating_mw", "0.9 * rating_mw", False),
        ("return up, self.use", "return 2 * up, self.use", False),
        ("# Three times", "# Four times", False),
    ],
)
def test_the_limits_may_be_edited_but_not_the_bound_that_follows_from_them(monkeypatch, old, new, is_refused):
    assert (SOURCES["limits"] + SOURCES["bound"]).count(old) == 1
    found = parts_edited_in(**{name: SOURCES[name].replace(old, new) for name in ("limits", "bound")})
    assert found == ({"bound"} if is_refused else set())
    if is_refused:
        monkeypatch.setattr(changes, "_edited_parts", lambda: frozenset({"bound"}))
        with pytest.raises(InputError, match="the dual bound is edited"):
            CASE.screened()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "function", "old", "new", "parts"),
    [
        ("master", "eq_5_feasibility_cut", '"margin_mw"]', '"margin_mw"].clip(max=MOST)', {"master", "cut"}),
        ("master", "add_assignment", "parts + 1", "min(parts, MOST) + 1", {"master"}),
        ("adversary", "eq_6_subproblem", ">= at_least", ">= at_least % MOST", {"adversary", "subproblem"}),
    ],
)
def test_a_constant_counts_for_the_equation_that_uses_it(module, function, old, new, parts):
    source = edited_source(module, function, old, new) + "MOST = 50\n"
    assert parts_edited_in(**{module: source}) == parts


@pytest.mark.slow
def test_a_comment_a_name_an_order_or_a_rearrangement_is_no_edit():
    source = SOURCES["adversary"].replace("most_mw", "largest_mw").replace('name="(2b)"', 'name="budget"')
    rise, fall = "    eq_2c_load_rise(model, data)\n", "    eq_2d_load_fall(model, data)\n"
    for old, new in [
        (rise + fall, f"{fall}    # Any order.\n{rise}"),
        ("- largest_mw <= 0", "* -2 >= -2 * largest_mw"),
        ("net_mw <= limit_mw", "(net_mw - limit_mw) / 1000 <= 0"),
        ("eq_2b_budget(", "eq_2b_hacks("),
    ]:
        assert old in source
        source = source.replace(old, new)
    assert not parts_edited_in(adversary=source)


@pytest.mark.slow
def test_an_edit_while_python_runs_is_refused_but_a_comment_is_not(monkeypatch):
    sources = changes._sources()
    monkeypatch.setattr(changes, "_sources", lambda: sources | {"limits": sources["limits"] + b"# Why.\n"})
    assert CASE.screened().constraints is None
    halved = edited_source("adversary", "eq_2i_to_2l_overloads", *ADVERSARY["eq_2i_to_2l_overloads"][:2])
    monkeypatch.setattr(changes, "_sources", lambda: sources | {"adversary": halved.encode()})
    with pytest.raises(InputError, match="while Python was running"):
        CASE.screened()


@pytest.mark.slow
def test_a_function_that_is_replaced_at_run_time_is_honoured(monkeypatch):
    printed = adversary.eq_2b_budget
    monkeypatch.setattr(adversary, "eq_2b_budget", lambda model, data: printed(model, data.assign(budget=0)))
    assert threat(threat_model_of(CASE), 0)["upper_bound"] == 0
    with pytest.raises(InputError, match="max_step_mw needs the paper"):
        replace(threat_model_of(CASE), max_step_mw=9).verdict(Segmentation.even(CASE.fleet).to_table(), 0)


@pytest.mark.slow
@pytest.mark.parametrize("allowed", ["most_mw <= 1", "most_mw <= math.inf"])
def test_load_that_no_ptdf_or_no_bound_covers_is_refused(edit, allowed):
    edit("adversary", "eq_2c_load_rise", "most_mw <= 0", allowed)
    with pytest.raises(InputError, match="allow none at a bus with no hackable capacity"):
        threat(threat_model_of(random_case(0, operators=1)), 0)


@pytest.mark.slow
def test_the_finding_is_stored_until_a_file_changes(tmp_path):
    shutil.copytree(changes.FOLDER.parent, tmp_path / "chargeseg")
    code = "from chargeseg.model.changes import *; print(is_edited('master'), 'linopy' in sys.modules)"

    def run():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    (tmp_path / "chargeseg/model/master.py").write_text(
        edited_source("master", "eq_5_exclusion", "- 1", "- 2")
    )
    assert (run(), run()) == (["True", "True"], ["True", "False"])
