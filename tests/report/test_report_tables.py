import csv

import pytest
import yaml

from chargeseg.report.formats import Table, as_latex, as_markdown, write_table
from chargeseg.report.tables import tabulate
from madeup_grid_side import WORST_HOUR
from madeup_results import HOSTILE, MadeUp, attack


def rows_by_name(name, results):
    table = tabulate(name, results)
    return {row[0]: dict(zip(table.columns, row, strict=True)) for row in table.rows}


def test_each_plan_has_both_verdicts_and_only_a_proof_is_called_optimal(everything):
    rows = rows_by_name("methods", everything)
    assert {
        name: (r["As shares"], r["With whole devices"], r["Fewest possible"]) for name, r in rows.items()
    } == {
        "best": ("safe, 1 overload", "not safe, 2 overloads", "at least 1 added"),
        "best_cap": ("safe, 1 overload", "safe, 1 overload", "no bound"),
        "deployable": ("safe, 1 overload", "safe, 1 overload", "at least 1 added"),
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


def test_every_plan_has_the_verdict_on_all_operators_and_a_cap_the_regional_one(grid_side, everything):
    rows = rows_by_name("recommended", grid_side)
    columns = ("Added segments", "If every operator can be hacked", "Cap filled region by region")
    assert {name: [row[column] for column in columns] for name, row in rows.items()} == {
        "best": [2, "not safe, 2 overloads", ""],
        "best_cap": [5, "not safe, 2 overloads", "not safe, 4 overloads"],
        "deployable": [2, "not safe, 2 overloads", ""],
        "rule": [4, "safe, 1 overload", ""],
    }
    released = rows_by_name("recommended", everything)["best_cap"]
    assert [released[column] for column in columns[1:]] == ["not checked"] * 2


def test_the_small_operators_attack_is_on_the_recommended_plan(grid_side):
    table = tabulate("small_operators", grid_side)
    assert table.rows == [["Small", "1", 15, 1, "no"]]
    assert "deployable" in table.notes[0]
    assert "Line 1 (Eastfield <b> to Westmoor) at 112.0% of its rating" in table.notes[1]


def test_the_page_gets_the_worst_hours_and_the_file_gets_all(grid_side):
    table = tabulate("hours", grid_side)
    assert table.rows[0] == ["week", WORST_HOUR, 3, 1]
    assert (len(table.rows), len(table.head.rows)) == (120, 8)
    assert table.head.notes == ["The first 8 of 120 rows. All are in tables/hours.csv."]


def test_a_bus_s_limit_is_that_of_its_strictest_corridor_rounded_down(grid_side):
    rows = rows_by_name("bus_limits", grid_side)
    assert [rows[bus]["MW"] for bus in ("8", "6", "1")] == [12.5, 16.666, 38.095]
    assert rows["1"]["Strictest corridor"] == "2"
    corridors = rows_by_name("corridors", grid_side)
    assert list(corridors["2"].values())[2:] == [33.333, "Line 7 (Eastfield <b> to Northgate)"]


def test_what_the_dispatch_leaves_open_is_listed_with_its_place(grid_side):
    assert [row[2:] for row in tabulate("dispatch_limits", grid_side).rows] == [
        ["the whole grid", -7.5],
        ["Line 1 (Eastfield <b> to Westmoor): 120.0% of its rating at 2031-03-01 03:00", 12],
        ["Northgate (bus 4)", 0.4],
        ["Line 9 (3 to 6)", ""],
    ]


def test_a_reserve_that_does_not_exist_has_no_cost_and_no_verdict(grid_side):
    assert [row[4:] for row in tabulate("reserves", grid_side).rows[:2]] == [
        [2000, 40, 2, "safe, 0 overloads", "safe, 0 overloads"],
        ["", "", "", "no such dispatch was found", ""],
    ]


def test_the_ac_check_puts_its_flags_first(grid_side):
    assert [row[3:] for row in tabulate("ac_check", grid_side).rows] == [
        [90, 104, 95, 109, "overloaded in AC only"],
        [90, 104, "", "", "AC did not converge"],
    ]


def test_each_cost_of_a_rule_is_listed_with_its_shortest_rule(grid_side):
    assert tabulate("rule_lengths", grid_side).rows == [[2, 4, "yes"], [1, 9, "no"]]
