import csv

import pytest
import yaml

from chargeseg.report.formats import Table, as_latex, as_markdown, write_table
from chargeseg.report.tabulating import tabulate
from madeup_results import HOSTILE, MadeUp, attack


def rows_by_name(name, results):
    table = tabulate(name, results)
    return {row[0]: dict(zip(table.columns, row, strict=True)) for row in table.rows}


def test_each_plan_has_both_verdicts_and_only_a_proof_is_called_optimal(everything):
    rows = rows_by_name("methods", everything)
    assert {
        name: (r["As shares"], r["With whole devices"], r["Fewest possible"]) for name, r in rows.items()
    } == {
        "best": ("safe, 1 overload", "not safe, 2 overloads", "at least 5 needed"),
        "best_cap": ("safe, 1 overload", "safe, 1 overload", "no bound"),
        "deployable": ("safe, 1 overload", "safe, 1 overload", "at least 5 needed"),
        "ccg_2": (*["safe, 1 overload"] * 2, "optimal among plans whose shares are multiples of 1/2"),
        "itin_thres_2": ("not safe, 2 overloads", "not safe, 2 overloads", "no bound"),
        "uni_thres_20": (*["unproven, 0 to 4 overloads"] * 2, "no bound"),
        "uni_thres_10": ("safe, 1 overload", "safe, 1 overload", "no bound"),
    }
    assert rows["uni_thres_20"]["Remarks"] == "Stopped at a limit. Time ran out."


def test_a_verdict_of_safe_without_the_proof_is_not_shown(tmp_path):
    made = MadeUp(tmp_path)
    made.plan("all", 2, "best", attack(1) | {"safe": False}, proven_optimal=True)
    row = rows_by_name("recommended", made.results)["best"]
    assert row["As shares"].startswith("unproven")
    assert "optimal" not in row["Fewest possible"]


def test_a_solve_that_stopped_with_no_attack_is_a_range(tmp_path):
    made = MadeUp(tmp_path, attack={"budgets": [1, 3]}, compare_availability=True)
    made.threat("base", 3, attack(0, 17))
    rows = rows_by_name("scenarios", made.results)
    assert list(rows) == ["base", "base.installed"]
    assert (rows["base"]["Overloads, budget 1"], rows["base"]["Overloads, budget 3"]) == (
        3,
        "0 to 17 (unproven)",
    )


def test_operators_have_their_segments_and_sizes_in_each_plan(everything):
    assert tabulate("operators", everything).rows[0] == [HOSTILE[0], 30, 3, 10, 6, 5, 4, 7.5]


def test_an_audit_names_the_attack_only_where_it_breaks_the_plan(everything):
    peak, night = tabulate("audits", everything).rows
    assert peak[3:6] == ["peak", "not safe, 2 overloads", f"{HOSTILE[1]}, segment 1 (15.0 MW)"]
    assert peak[6].startswith("Line 0 (1 to 2) at 112.0% of its rating; Line 1")
    assert night[3:] == ["night", "safe, 1 overload", "", ""]


def test_sweeps_show_failed_and_infeasible_points(everything):
    assert tabulate("lifetime", everything).rows == [
        ["best", 2, 6, "safe", "not safe", 2, "3: unproven", 1.07, "1.08: not safe"]
    ]
    *_, stopped, infeasible = tabulate("sweep_segments", everything).rows
    assert (stopped[1], stopped[4], stopped[-1]) == ("2.5", "unproven", "Stopped at a limit.")
    assert (infeasible[4], infeasible[-1]) == ("no feasible dispatch", "Bus 1 is short of 5 MW.")
    hours = tabulate("sweep_hours", everything)
    assert [row[1].partition(",")[0] for row in hours.rows] == [
        "safe",
        "not safe",
        "unproven",
        "no feasible dispatch",
    ]
    assert "Too much load." in hours.notes


@pytest.mark.parametrize(
    ("source", "said"),
    [
        ("bnetza-2025-07-18", "2025-07-18.xlsx, the paper's edition of the register."),
        ("bnetza-2026-01-05", "2026-01-05.xlsx, not the paper's edition"),
        ("data/Ladesaeulenregister_BNetzA_2025-07-18.xlsx", "not checked to be the paper's edition"),
        ("data/july-approx.xlsx", "Chargers: july-approx.xlsx, an approximation of the register and not"),
    ],
)
def test_every_format_names_the_register_and_the_kind_of_grid(tmp_path, source, said):
    results = MadeUp(tmp_path, source=source, grid={"source": "scigrid-de"}).results
    write_table(tabulate("scenarios", results), tmp_path / "table")
    for suffix in ("csv", "tex", "md"):
        text = (tmp_path / f"table.{suffix}").read_text(encoding="utf-8")
        assert said in text
        assert "a public reconstruction and not an operator's model" in text


HOSTILE_TABLE = Table(
    ["=Name", "MW"], [[name, -1234.5] for name in (*HOSTILE, "[a--b]\nc")], source="a_b.csv"
)


def test_text_stays_text_in_csv(tmp_path):
    write_table(HOSTILE_TABLE, tmp_path / "table")
    assert (tmp_path / "table.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    with (tmp_path / "table.csv").open(encoding="utf-8-sig", newline="") as stream:
        header, *rows = csv.reader(stream)
    assert header[0] == "'=Name"
    assert [row[0] for row in rows[:4]] == ["'=1+1", *HOSTILE[1:]]
    assert rows[0][1] == "-1234.5"


def test_text_stays_text_in_latex():
    lines = as_latex(HOSTILE_TABLE).splitlines()
    assert r"\$\textbackslash{}frac\{\$ 5\% \& \#\_\textasciitilde{}\textasciicircum{} & -1,234.5 \\" in lines
    assert r"Müller \textbar{} {*}Söhne{*} {[}x{]}(y) & -1,234.5 \\" in lines
    assert r"{[}a-{}-b{]} c & -1,234.5 \\" in lines
    assert r"a\_b.csv\par" in lines


def test_text_stays_text_in_markdown():
    lines = as_markdown(HOSTILE_TABLE).splitlines()
    assert "| &lt;script&gt;alert(1)&lt;/script&gt; | -1,234.5 |" in lines
    assert r"| \$\\frac{\$ 5% &amp; \#\_\~^ | -1,234.5 |" in lines
    assert r"| Müller \| \*Söhne\* \[x\](y) | -1,234.5 |" in lines


@pytest.fixture
def paper_studies(pytestconfig):
    return yaml.safe_load((pytestconfig.rootpath / "config/config.yaml").read_text(encoding="utf-8"))[
        "studies"
    ]


@pytest.mark.parametrize("name", ["rts24", "germany"])
def test_the_default_config_has_the_papers_settings_and_computes_every_claim(tmp_path, paper_studies, name):
    table = tabulate("reproduction", MadeUp(tmp_path / name, **paper_studies[name]).results)
    assert not any("settings differ" in note for note in table.notes)
    assert not any("not computed" in row[2] for row in table.rows)


def test_the_comparison_shows_our_value_and_never_agrees_on_an_unproven_one(tmp_path, paper_studies):
    made = MadeUp(tmp_path / "rts24", **paper_studies["rts24"])
    made.plan("stressed", 2, "itin_thres_2", parts=4)
    made.plan("stressed", 2, "itin_clus_2", attack(1, 2), parts=4)
    made.plan("stressed", 2, "ccg_2", parts=3)
    rows = {name: list(row.values())[1:] for name, row in rows_by_name("reproduction", made.results).items()}
    assert rows["Segments of itin_thres_2"] == ["7", "7", "yes", ""]
    assert rows["Segments of itin_clus_2"][:3] == ["7", "7, unproven", "no"]
    assert "worst attack" in rows["Segments of itin_clus_2"][3]
    assert rows["Fewest segments, D = 2"][:3] == ["6", "6, no proof of the minimum", "no"]


def test_the_comparison_names_changed_settings_and_ignores_results_left_over(tmp_path, paper_studies):
    study = paper_studies["rts24"]
    MadeUp(tmp_path / "rts24", **study)
    study["attack"]["v2g"], study["defence"]["plans"] = 0.5, {}
    results = MadeUp(tmp_path / "rts24", **study).results
    assert "attack.v2g is 0.5, not 0." in tabulate("reproduction", results).notes[0]
    assert rows_by_name("reproduction", results)["Segments of clus_seg_2"]["Ours"] == "not computed"
