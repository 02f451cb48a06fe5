"""The paper's figures and tables, from made-up results whose values are not the paper's."""

import re
import shutil

import pandas as pd
import pytest
from PIL import Image

from chargeseg import paths
from chargeseg.config.loading import over_the_paper
from chargeseg.errors import InputError
from chargeseg.report import paper
from chargeseg.report.paper_figures import write_paper_figures
from chargeseg.report.results import Results
from madeup_results import MadeUp, attack

STUDIES = over_the_paper().studies


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Made from the declared inputs alone."""
    root = tmp_path_factory.mktemp("paper")
    for name in paper.NAMES:
        settings = STUDIES[name].model_dump(include={"scenarios", "attack", "defence"}, exclude_unset=True)
        made = MadeUp(root / "all" / name, "ABCD", note="Placed at random.", **settings)
        if name == "germany":
            made.threat("LLNP", 10, attack(17))
            made.threat("LLLW", 2, attack(2, 5))
            made.amend(paths.dispatch("HLLR"), wind_available_mw=8765.0)
            made.amend(paper.CHECKED_PLANS[1].check, **made.judged("all", attack(7)))
            made.plan("HLLR", 10, "uni_thres_50", attack(1, 3))
        else:
            made.plan(*paper.EXACT_PLAN, devices=attack(2), parts=3)
        for file in paper.inputs(name, STUDIES):
            (root / name / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(made.folder / file, root / name / file)
        write_paper_figures(Results(root / name, made.study), root / paper.FOLDER)
    return root / paper.FOLDER


def text(folder, name):
    return (folder / name).read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_files_are_the_declared_ones_and_fit_a_column(folder):
    assert {file.name for file in folder.iterdir()} == {*paper.outputs("rts24"), *paper.outputs("germany")}
    for number in range(1, 6):
        with Image.open(folder / f"figure_{number}.png") as picture:
            assert picture.width == 3.5 * 300
        assert not re.search(rb"/Subtype /(Image|Type3)", (folder / f"figure_{number}.pdf").read_bytes())
    for number in range(1, 5):
        assert r"\begin{table}" in text(folder, f"table_{number}.tex")


@pytest.mark.slow
def test_the_tables_hold_our_results(folder):
    scenarios, checks = (pd.read_csv(folder / f"table_{n}.csv", index_col=0) for n in (2, 4))
    assert scenarios["Overloads, budget 10"].to_dict() == {"MLHR": 3, "HLLR": 3, "LLNP": 17, "LLLW": 3}
    assert scenarios.at["LLLW", "Overloads, budget 2"] == "2 to 5 (unproven)"
    assert scenarios.at["HLLR", "Wind (GW)"] == 8.8
    assert checks.iloc[:, :2].T.to_dict("list") == {"MLHR": [1, 7], "LLNP": [1, 7], "LLLW": [1, 7]}


@pytest.mark.slow
def test_the_captions_say_what_the_results_say(folder):
    exact, heuristics = text(folder, "figure_2.txt"), text(folder, "figure_5.txt")
    assert "6 segments (no bound) and divides operator A into 3, evenly at every bus" in exact
    assert "If a station cannot be divided, it is not safe (2 overloads)" in exact
    assert "(uni_thres_100)" in heuristics
    assert "(uni_thres_50)" not in heuristics


@pytest.mark.slow
def test_the_origin_is_beside_a_table_and_not_in_it(folder):
    for number in range(1, 5):
        assert re.search(
            r"stations\.csv.*The registrar.*Placed at random", text(folder, f"table_{number}.txt"), re.S
        )
        assert not re.search(r"stations|town|_", text(folder, f"table_{number}.md"))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("germany", None, "figure_3, .* lacks: the study germany"),
        (
            "rts24",
            {"defence": {"plans": {"each-2": ["ccg_3"]}}},
            "ccg_2 under stressed-2 in studies.rts24.defence",
        ),
        ("germany", {"attack": {"budgets": [10]}}, "lacks: 2 in studies.germany.attack.budgets"),
        (
            "germany",
            {"defence": {"cross_checks": None}},
            "itin_thres_2 under HLLR-10, .*defence.cross_checks",
        ),
        ("germany", {"scenarios": {"LLNP": None}}, "lacks: LLNP in studies.germany.scenarios"),
    ],
)
def test_what_the_config_lacks_is_named(name, change, message):
    studies = over_the_paper({"studies": {name: change}}).studies if change else {}
    with pytest.raises(InputError, match=message):
        paper.inputs(name, studies)
