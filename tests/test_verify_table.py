"""The checker on tables of line limits, against brute force and against tampering."""

import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

from cases import first_is_quick
from chargeseg import verify
from chargeseg.csvfiles import read_result_table, write_csv
from chargeseg.io.grids.networks import write_network
from small_studies import BUDGET, LINES, USE, V2G, SmallStudy, segments_mw
from test_verify import edit_json, status

WIDE = {"envelope": {"growth": 1.2, "coincidence": [0.1, 0.6]}}


def written(analysis, method, root, budget=BUDGET):
    """The files that a run would leave for one plan's table. Gives its folder margins."""
    stages, plan = analysis._stages, analysis.plan(method, budget)
    folder = root / "plans" / f"all-{budget}" / method
    for name in stages.study.scenarios:
        solved = stages.dispatcher.solve(name, stages.study.scenario(name), prices=False)[0]
        write_network(solved.network, root / "dispatch" / f"{name}.nc")
    write_csv(root / "charging" / "devices.csv", stages.devices)
    write_csv(folder / "devices.csv", plan.devices)
    if method == "standing_rule":
        plan.publish(folder)
    analysis.margins(plan).write(folder / "margins")
    return folder / "margins"


def edit_csv(path, change):
    write_csv(path, change(read_result_table(path)))


@pytest.mark.parametrize("seed", range(30))
def test_a_row_is_ruled_out_just_above_its_strongest_attack_and_not_below(seed):
    rng = np.random.default_rng(seed)
    held_mw = rng.uniform(1, 9, (7, 4)) * (rng.uniform(size=(7, 4)) < 0.6) * rng.choice([0.1, 1], (7, 1))
    held_mw[0] += 0.1
    (up, down), g, net_mw = rng.uniform(0, 1, (2, 4)), rng.normal(size=4), rng.choice([0, 2, np.inf])
    claim = verify.Claim(2, 0, 1, 1, 1, net_mw, np.inf, {})
    adversary = verify.Adversary.of(sparse.csr_array(held_mw), claim)._replace(up=up, down=down)
    net = (np.outer([1, -1], np.ones(4)), [min(net_mw, 1e6)] * 2)
    hacked = [one + other for one, other in combinations(held_mw, 2)]
    most_mw = max(-linprog(-g, *net, bounds=np.c_[-down * mw, up * mw]).fun for mw in hacked)
    assert adversary.rules_out(g, most_mw + 1e-6, 1000)
    assert not adversary.rules_out(g, most_mw - 1e-6, 1000)
    plain_mw = max(np.maximum(up * g, -down * g) @ mw for mw in hacked)
    assert adversary.plain_bounds(g[None]) == pytest.approx([plain_mw])


def test_under_a_net_limit_a_mixture_of_two_corners_can_do_more_than_either():
    """A segment that can only rise, or only fall, shifts no load. One that can do half of each does."""
    claim, g = verify.Claim(1, 0, 1, 1, 1, 0, np.inf, {}), np.array([1.0, -1.0])
    up, down = np.array([[1.0, 1.0], [0.0, 0.0]]), np.array([[0.0, 0.0], [1.0, 1.0]])
    adversary = verify.Adversary.of(sparse.csr_array(np.ones((1, 2))), claim)._replace(up=up, down=down)
    assert all(corner.rules_out(g, 0.01, 9) for corner in adversary.corners())
    assert adversary.rules_out(g, 1.01, 9) and not adversary.rules_out(g, 0.99, 9)


@pytest.mark.parametrize("seed", first_is_quick(range(2)))
def test_a_raised_limit_fails_where_brute_force_finds_an_overload(seed, tmp_path):
    small, net_limit_mw = SmallStudy(seed, tmp_path), ["none", 2][seed]
    folder = written(small.analysis(net_limit_mw=net_limit_mw), "uni_thres_9", tmp_path / "study")
    assert status(folder) == 0
    table = read_result_table(folder / "margins.csv")
    segments = segments_mw(read_result_table(folder.parent / "devices.csv"))
    attack, overloaded = (1 - USE, USE * (1 + V2G), None if net_limit_mw == "none" else net_limit_mw), 0
    for position, row in table[table.margin_mw > 0.1].head(3).iterrows():
        raised = table.assign(limit_mw=table.limit_mw + 0.1 * (table.index == position))
        write_csv(folder / "margins.csv", raised)
        assert status(folder) == 3
        push = small.ptdf()[LINES.index(row.branch)] * verify.SIGNS[row.direction]
        for load_mw in small.load_mw + USE * small.installed_mw():
            generation_mw = small.dispatch_mw(small.limits_mw(raised), load_mw, push)
            overloaded += small.most_loading(segments, generation_mw, load_mw, *attack) > 1
    assert overloaded


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    small = SmallStudy(3, root := tmp_path_factory.mktemp("tables"), rating_mw=90)
    analysis = small.analysis(scenario={"outages": LINES[:3]}, defence=WIDE | {"rule": {"min_margin_mw": 9}})
    for method in ("uni_thres_9", "standing_rule"):
        written(analysis, method, root / "study")
    return root / "study"


@pytest.fixture
def folder(originals, tmp_path):
    return (
        shutil.copytree(originals, tmp_path / "study") / "plans" / f"all-{BUDGET}" / "uni_thres_9" / "margins"
    )


@pytest.fixture
def standing(folder):
    return folder.parents[1] / "standing_rule" / "margins"


@pytest.mark.slow
def test_it_says_what_a_table_covers(folder, capsys):
    assert status(folder) == 0
    said = capsys.readouterr().out
    for words in ("snapshots 3, outages 3", "1.2 times as large", "10% to 60% of the", "by any amount"):
        assert words in said
    assert "wider ones" not in said and "ONLY" not in said and "NO DISPATCH" not in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("resaved", "message"),
    [
        (lambda text: text.replace(",", ";").encode(), "line 2, has no column 'branch'"),
        (lambda text: text.replace("\n", "\n\n,,,\n", 1).encode(), "line 3: rating_mw '' is not a number"),
        (lambda text: text.encode("utf-16"), "margins.csv is not UTF-8"),
    ],
)
def test_a_table_in_another_form_is_refused_with_its_place(resaved, message, folder, capsys):
    (folder / "margins.csv").write_bytes(resaved((folder / "margins.csv").read_text()))
    assert status(folder) == 1
    assert message in capsys.readouterr().err


def both(change):
    return lambda folder: [edit_json(folder / name, change) for name in ("certificate.json", "summary.json")]


def certified(change):
    return lambda folder: edit_json(folder / "certificate.json", change)


def rows(change):
    return lambda folder: edit_csv(folder / "margins.csv", change)


def shifted(column, by, where):
    return rows(lambda table: table.assign(**{column: table[column] + by * table.eval(where)}))


def fleet(**changes):
    return certified(lambda content: content["fleets"]["charging"].update(changes))


def fewer_outages(folder):
    both(lambda content: content["envelope"].update(outages=2))(folder)
    certified(lambda content: content["outages"].pop(LINES[0]))(folder)
    rows(lambda table: table[table.outage != LINES[0]])(folder)


def raised_within_narrowed_ranges(folder):
    shifted("limit_mw", 0.1, "margin_mw > 0.1")(folder)
    rows(lambda table: table.assign(response_low=1.0, response_high=-1.0))(folder)


TAMPERED = {
    "a raised limit": (shifted("limit_mw", 0.1, "margin_mw > 0.1 and outage == ''"), "Nothing rules out"),
    "one after an outage": (shifted("limit_mw", 0.1, "margin_mw > 0.1 and outage != ''"), " without Line"),
    "one with no range": (raised_within_narrowed_ranges, "Nothing rules out"),
    "a smaller margin": (shifted("margin_mw", -0.1, "margin_mw > 0.1"), "Nothing rules out"),
    "above the rating": (shifted("limit_mw", 99, "index == 0"), "line 2: the limit is above the rating"),
    "a higher threshold": (shifted("threshold_mw", 1, "index >= 0"), "lower rating or threshold"),
    "a higher rating": (shifted("rating_mw", 1, "index == 0"), "two ratings"),
    "a wider range": (shifted("response_high", 1, "index >= 0"), "Nothing rules out"),
    "a deleted row": (rows(lambda table: table.iloc[1:]), "no limit for Line 0 forward"),
    "no rows for outages": (rows(lambda table: table[table.outage == ""]), " without Line"),
    "a doubled row": (rows(lambda table: pd.concat([table, table.tail(1)])), "there twice"),
    "another direction": (rows(lambda table: table.replace("forward", "up")), "no such branch or direction"),
    "swapped buses": (rows(lambda table: table.assign(from_bus=table.to_bus)), "starts at another bus"),
    "a dropped outage": (fewer_outages, "has more outages"),
    "a wider outage": (
        certified(lambda c: c["outages"].update(dict.fromkeys(LINES[:3], (-9, 9)))),
        "Nothing",
    ),
    "a smaller corner": (fleet(corners=[[0.5, 0.5]]), "beyond its corners"),
    "a negative corner": (fleet(restored={"b0": [-9, 0]}), "negative"),
    "a larger fleet": (fleet(installed_mw={"b0": 99}), "was dispatched with"),
    "a smaller rise": (certified(lambda content: content.update(rise_mw=1)), "larger rise"),
    "a smaller fall": (certified(lambda content: content.update(fall_mw=1)), "larger fall"),
    "another reference": (certified(lambda content: content["grid"].update(reference="b1")), "another grid"),
    "another response": (certified(lambda c: c["grid"]["response"].update(generators=["g0"])), "factors"),
    "more growth": (both(lambda content: content["envelope"].update(growth=1.3)), "beyond its corners"),
    "more uses": (both(lambda content: content["envelope"].update(coincidence=[0, 1])), "beyond its corners"),
    "more hours": (both(lambda content: content["envelope"].update(snapshots=9)), "other snapshots"),
    "a smaller step": (both(lambda content: content["swing_mw"].update(step=1)), "swing_mw has a step"),
    "a step limit": (both(lambda content: content.update(max_step_mw=1)), "above max_step_mw"),
    "an overload": (both(lambda content: content.update(max_overloads=1)), "must allow no overload"),
    "a net limit": (certified(lambda content: content["adversary"].update(net_limit_mw=1)), "net_limit_mw"),
    "merged segments": (
        lambda f: edit_csv(f.parent / "devices.csv", lambda d: d.assign(segment="1")),
        "swing",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TAMPERED)
def test_a_table_that_was_tampered_with_is_not_proven(name, folder, capsys):
    change, words = TAMPERED[name]
    change(folder)
    assert status(folder) == 3
    assert words in capsys.readouterr().out


@pytest.mark.slow
def test_a_branch_cannot_be_declared_unrated(folder, capsys):
    certified(lambda content: content["grid"].update(unrated=["Line 7"]))(folder)
    rows(lambda table: table[table.branch != "Line 7"])(folder)
    assert status(folder) == 3
    assert "lower rating or threshold for Line 7" in capsys.readouterr().out


@pytest.mark.slow
def test_lower_limits_stay_proven_and_useless_ones_are_named(folder, capsys):
    shifted("limit_mw", -5, "index >= 0")(folder)
    assert status(folder) == 0
    rows(lambda table: table.assign(limit_mw=-999.0, margin_mw=9999.0))(folder)
    both(lambda content: content["envelope"].update(depends_on=["storage"]))(folder)
    edit_json(folder / "summary.json", lambda content: content.update(no_dispatch=[{}, {}]))
    assert status(folder) == 0
    said = capsys.readouterr().out
    assert "NO DISPATCH can keep to the limit of Line 0 forward" in said and "summary.json: 2" in said
    assert "Because of storage" in said


@pytest.mark.slow
def test_the_standing_rule_is_proven_with_no_device(standing, capsys):
    assert status(standing) == 0
    edit_csv(standing.parent / "devices.csv", lambda devices: devices.assign(segment="1"))
    both(lambda content: content.pop("swing_mw"))(standing)
    assert status(standing) == 3
    assert "breaks the rule" in capsys.readouterr().out
    (standing.parent / "devices.csv").unlink()
    assert status(standing) == 0
    assert "There is no devices.csv" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "change", "words"),
    [
        ("margins/margins.csv", lambda t: t.assign(limit_mw=t.rating_mw), "Nothing rules out"),
        ("rule.csv", lambda t: t.assign(weight_per_mw=t.weight_per_mw * 0.99), "than rise_mw"),
        ("rule.csv", lambda t: t[t.bus != "b2"], "for each fleet and bus"),
        ("rule.csv", lambda t: pd.concat([t, t.head(1)]), "one weight"),
    ],
)
def test_a_standing_rule_that_was_tampered_with_is_not_proven(file, change, words, standing, capsys):
    edit_csv(standing.parent / file, change)
    assert status(standing) == 3
    assert words in capsys.readouterr().out
