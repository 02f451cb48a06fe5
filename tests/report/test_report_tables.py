import csv
import json
import random

import pytest

from chargeseg.files import read_json, write_json
from chargeseg.report import readings
from chargeseg.report.catalogue import TABLES, read_yaml
from chargeseg.report.formats import Table, as_latex, as_markdown, write_table
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate
from chargeseg.report.tidy import all_results
from madeup_grid_side import SECRET, WORST_HOUR
from madeup_margins import PLANS, with_the_price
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
    return read_yaml(pytestconfig.rootpath / "config/config.yaml")["studies"]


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
    assert (len(table.rows), table.rows_on_page) == (120, 8)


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


def column(name, heading, results):
    table = tabulate(name, results)
    return {row[0]: row[table.columns.index(heading)] for row in table.rows}


def at_price(results, segment_cost):
    defence = results.study.defence.model_copy(update={"segment_cost": segment_cost})
    return Results(results.folder, results.study.model_copy(update={"defence": defence}))


@pytest.mark.parametrize(
    ("segment_cost", "method"),
    # At 1e7, margin_0 would be cheapest, but it leaves an hour with no dispatch. At 2e6, two totals tie.
    [(None, "deployable"), (0, "standing_rule"), (3e5, "margin_3"), (2e6, "margin_1"), (1e7, "margin_1")],
)
def test_the_cheapest_safe_total_is_recommended_only_if_segments_have_a_price(priced, segment_cost, method):
    results = at_price(priced, segment_cost)
    chosen = readings.recommend(results)
    added, yearly_cost, *_ = PLANS[method]
    assert (chosen.key.method, chosen.added, chosen.margins.max_overloads) == (method, added, 0)
    assert chosen.total_cost == (None if segment_cost is None else segment_cost * added + yearly_cost)
    assert readings.dividing(results)["segment"].nunique() == added + 1
    assert f"({method}," in tabulate("margins", results).notes[0]


def test_a_plan_that_is_safe_only_with_its_limits_is_recommended_if_no_other_is_safe(tmp_path):
    made = with_the_price(tmp_path, methods=["margin_0", "margin_3", "margin_8"])
    assert readings.recommend(made.results).key.method == "margin_3"
    for method in ("margin_3", "margin_8"):
        made.amend(f"plans/all-2/{method}/margins/summary.json", **attack(0, 2))
    assert readings.recommend(made.results) is None


def test_limits_that_leave_no_dispatch_are_never_shown_as_safe(tmp_path):
    made = with_the_price(tmp_path, methods=["deployable"])
    hour = {"scenario": "peak", "snapshot": "now", "branches": []}
    made.amend("plans/all-2/deployable/margins/summary.json", feasible=False, no_dispatch=[hour])
    assert readings.recommend(made.results).margins is None
    for name in ("margin_costs", "recommended"):
        said = column(name, "With its line limits", made.results)
        assert said == {"deployable": "unproven, no dispatch in 1 hour"}
    rows = all_results(made.results).query("kind == 'margins'").set_index("scenario")
    assert rows["verdict"].to_dict() == {"peak": "no feasible dispatch", "night": "safe"}


def test_the_limits_come_with_the_largest_margin_first_and_are_rounded_down(priced):
    assert tabulate("margins", priced).rows[:3] == [
        ["Line 1 (Eastfield <b> to Westmoor)", "towards Eastfield <b> (bus 1)", "", 10, 9.0, 0.9, 9.4],
        [
            "Line 7 (Eastfield <b> to Northgate)",
            "towards Northgate (bus 4)",
            "Line 5 (7 to 8)",
            10,
            9.6,
            0.4,
            4,
        ],
        ["Line 1 (Eastfield <b> to Westmoor)", "towards Westmoor (bus 2)", "", 10, 9.7, 0.2, 2.5],
    ]
    assert "any fleet that keeps to the rule" in tabulate("standing_margins", priced).notes[1]


def test_a_saving_is_by_the_segments_really_added_and_between_safe_plans(priced):
    saved = column("price_curve", "Saved by each further segment (EUR a year)", priced)
    assert saved == {"margin_0": "", "margin_1": "", "margin_3": 2_000_000, "margin_8": 100_000}
    assert not any("Total" in name for name in tabulate("price_curve", priced).columns)
    totals = column("price_curve", "Total with the segments (EUR a year)", at_price(priced, 1e5))
    assert totals == {"margin_0": "", "margin_1": 5_100_000, "margin_3": 1_300_000, "margin_8": 1_300_000}


def test_the_notes_on_line_limits_are_withheld_with_the_attacks_details(priced):
    assert f"margin_0: {SECRET}" in tabulate("margin_costs", priced).notes
    withheld = tabulate("margin_costs", Results(priced.folder, priced.study, attack_details=False))
    assert SECRET not in " ".join(withheld.notes)
    assert withheld.rows[0][-1] == "unproven, no dispatch in 1 hour"


def test_limits_that_a_given_dispatch_breaks_say_so(tmp_path):
    made, hour = with_the_price(tmp_path, methods=["deployable"]), {"scenario": "peak", "snapshot": "now"}
    unpriced = {"hours": 0, "extra_cost_per_year": None, "extra_cost_share": None}
    made.amend("plans/all-2/deployable/margins/summary.json", feasible=None, no_dispatch=[hour], **unpriced)
    table = tabulate("margin_costs", made.results)
    assert table.rows[0][4] == ""
    assert table.rows[0][-1] == "safe, 0 overloads, but the given dispatch breaks them in 1 hour"
    assert table.notes[0] == "No hour has a price."


def test_each_budget_has_its_step_and_is_judged_by_the_limit(tmp_path):
    results = with_the_price(tmp_path, methods=["deployable"], max_step_mw=2300).results
    assert [[*row[:2], row[4], row[-1]] for row in tabulate("steps", results).rows] == [
        ["No segments", 2, 5600, "no"],
        ["deployable", 2, 2300, "yes"],
        ["No segments", 1, 2000, "yes"],
        ["Reference incident", "", 3000, ""],
    ]
    threats = all_results(results).query("kind == 'threat' and budget == 2", engine="python")
    assert list(threats["step_mw"]) == [5500, 5600]
    assert list(threats["lowest_hz"]) == [threat.frequency.lowest_hz for threat in results.threats()]


def test_the_worst_case_has_the_line_that_is_furthest_over_its_rating(priced, tmp_path):
    assert tabulate("scenarios", priced).rows[0][-2:] == [131, "Line 7 (Eastfield <b> to Northgate)"]
    assert tabulate("scenarios", Results(priced.folder, priced.study, False)).rows[0][-1] == 131
    made, lines = MadeUp(tmp_path), attack(3)["branches"]
    made.threat("base", 2, attack(3, branches=[lines[0], lines[1] | {"flow_mw": -120.0}, lines[2]]))
    assert tabulate("scenarios", made.results).rows[0][-2:] == [120, "Line 1 (1 to 2)"]


def test_a_cascade_stands_beside_the_attack_that_it_follows(pair):
    assert tabulate("cascades", pair).rows == [
        ["No segments, budget 2", "peak", "3 branches", 2, 450],
        [
            "Fewest segments, whole devices, budget 2",
            "peak",
            "aimed at Line 0 ($\\frac{$ 5% & #_~^ to 1)",
            2,
            320,
        ],
    ]


@pytest.mark.slow
def test_tables_do_not_follow_the_last_digits_of_the_results(tmp_path):
    """Those digits differ between linear algebra libraries, and must not decide an order either."""
    made, rng = with_the_price(tmp_path), random.Random(0)

    def tables(results):
        shown = [name for name, item in TABLES.items() if item.applies("", made.study) and not item.in_sweeps]
        return [tabulate(name, results) for name in shown], all_results(results).to_csv()

    def shaken(text):
        return float(text) * (1 + rng.uniform(-1e-13, 1e-13))

    before, stored = tables(made.results), {file: read_json(file) for file in tmp_path.rglob("*.json")}
    for _ in range(3):
        for file, exact in stored.items():
            fields = json.loads(json.dumps(exact), parse_float=shaken)
            write_json(file, fields | {key: value for key, value in exact.items() if key == "seconds"})
        assert tables(made.results) == before
