"""The first screen's answers, the operators' sheets, and the tidy table."""

import re

import pandas as pd
import pytest

from chargeseg import paths
from chargeseg.csvfiles import write_csv
from chargeseg.report.finding import finding
from chargeseg.report.readings import sheet_name
from chargeseg.report.tables import tabulate
from chargeseg.report.writing import all_results, write_sheets
from madeup_grid_side import with_the_pair
from madeup_results import HOSTILE, MadeUp, attack

MARGIN = paths.PlanKey("all", 2, "deployable").reserve("peak")


def test_the_recommendation_is_the_pair_and_each_question_has_its_answer(pair):
    found = finding(pair)
    assert found.headline == (
        "With 2 added segments and a margin on 2 lines, no line can be overloaded by an attacker who takes "
        "over any 2 segments among all 4 operators."
    )
    for answer, parts in {
        "threat": ["3 lines", "7 MW", "up to 450 MW of load", "trip at 1.3 times", "an indicator"],
        "remedy": ["Add 2 segments", "2 lines up to 2 MW", "checked in AC for 12 attacks"],
        "touched": ["1 operator with 30 MW must divide, and 3 need not", "Within 2 sites"],
        "cost": ["fewer than 1", "by 1.00% to 2.00%", "DC alone it would be 0.20%", "0.50% to 1.00% with no"],
        "certainty": ["in use is 70%", "at 3: not safe", "at 1.05: not safe", "as few as 3 undivided"],
        "rule": ["Prefer the rule, with 4 added segments"],
    }.items():
        assert [part for part in parts if part not in " ".join(getattr(found, answer))] == []
    assert re.search(
        r"Segments alone .* 1 overload.* 320 MW.* margin alone .* 5.00% to 10.00%", found.remedy[2]
    )
    assert found.certainty[-1].endswith(
        "from 10 MW, a safe plan exists; from 100 MW, no safe plan exists; from 50 MW, it is not known."
    )


@pytest.mark.parametrize("fault", [{"feasible": False}, attack(0, 1) | {"safe": False}])
def test_a_margin_that_fails_in_one_scenario_is_no_part_of_the_headline(tmp_path, fault):
    made = with_the_pair(tmp_path)
    made.amend(MARGIN, **fault)
    found = finding(made.results)
    assert found.headline.startswith("With 2 added segments, the grid is safe")
    assert "was not shown to prevent every overload in 1 scenario" in found.remedy[1]
    assert "320 MW" in found.remedy[2]


@pytest.mark.parametrize("fault", [{"converged": False}, {"held": False}, {"overloads": 1}])
def test_a_margin_that_ac_does_not_confirm_is_claimed_for_dc_only(tmp_path, fault):
    made = with_the_pair(tmp_path)
    made.amend(MARGIN, ac=made.results.json(MARGIN)["ac"] | fault)
    found = finding(made.results)
    assert found.headline.endswith("in a linear (DC) power flow only.")
    assert "not confirmed in 1 scenario" in found.remedy[1] and "checked in AC" not in found.remedy[1]


@pytest.mark.parametrize("case", ["all-4", "a-4"])
def test_safe_at_one_budget_comes_with_what_the_run_knows_of_a_larger_one(tmp_path, case):
    made = MadeUp(tmp_path, scenarios={"a": {}, "b": {}}, defence={"plans": {case: ["unsegmented"]}})
    for scenario in "ab":
        made.threat(scenario, 2, attack(1))
    made.plan(case[:-2], 4, "unsegmented", attack(2), parts=1)
    found = finding(made.results)
    for said in (found.headline, " ".join(found.lines)):
        assert "any 2 operators" in said and "Against 4 of them it is not safe" in said


def test_safe_comes_with_a_variant_of_a_scenario_that_is_not(tmp_path):
    made = MadeUp(tmp_path, compare_availability=True, defence={"plans": {}})
    made.threat("base", 2, attack(1))
    assert finding(made.results).headline.endswith("(base.installed) it is not safe.")


@pytest.mark.parametrize(
    ("code", "why"),
    [("no_rated_branch", "no branch has a rating"), ("no_hackable_power", "nothing that can be hacked")],
)
def test_a_verdict_that_could_be_nothing_else_is_never_called_safe(tmp_path, code, why):
    made, empty = MadeUp(tmp_path, audits={"a": {"source": "a.csv"}}), attack(0, no_verdict=code)
    made.threat("base", 2, empty)
    made.write(paths.audit("a", "all", 2), budget=2, **made.judged("all", empty))
    for key in made.study.plans:
        made.plan(*key, empty, parts=1, proven_optimal=True)
    found = finding(made.results)
    assert found.headline.startswith(f"There is no verdict, since {why}")
    tables = [tabulate(name, made.results).rows for name in ("recommended", "scenarios")]
    assert not re.search("[Ss]afe|optimal", str([found, tables]))


def test_the_new_tables_give_tenants_groups_thresholds_and_losses(pair):
    rows = {
        name: tabulate(name, pair).rows for name in ("backends", "shared_backends", "thresholds", "cascades")
    }
    assert rows["backends"] == [["Hub", 30, "yes", "P (20 MW); Q (10 MW)"]]
    assert rows["shared_backends"][0][1:3] == ["; ".join(HOSTILE[1:]), 90]
    assert [row[3] for row in rows["thresholds"]] == ["yes", "unproven", "no: an attack has 2 overloads"]
    assert [row[3:] for row in rows["cascades"]] == [[2, 320], [2, 450]]
    assert tabulate("reserves", pair).rows[0][-3:] == ["0 overloads in 6 attacks", 0.2, 1]


def test_a_sheet_has_all_of_its_operators_devices_and_nothing_of_the_others(tmp_path):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["deployable"]}})
    file = paths.PlanKey("all", 2, "deployable").devices
    devices = made.results.csv(file)
    devices.loc[devices["operator"].eq(HOSTILE[1]).idxmax(), "segment"] = "2"
    devices.to_csv(tmp_path / file, index=False)
    write_sheets(made.results)
    assert len(list((tmp_path / "sheets").iterdir())) == 4
    for operator, name, other, divides_sites in ((0, "=1+1", "alert", True), (1, "&gt;alert", "=1+1", False)):
        stem = tmp_path / "sheets" / sheet_name(HOSTILE[operator])
        html, rows = (stem.with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".html", ".csv"))
        assert name in html and "into 2 segments" in html and "<script" not in html
        assert ("Sites to divide" in html, "Whole sites" in html) == (divides_sites, not divides_sites)
        assert not re.search(f"{re.escape(other)}|Söhne|Small", html + rows)
        assert pd.read_csv(stem.with_suffix(".csv"))["power_kw"].sum() == pytest.approx(30_000)


def test_sheets_of_any_names_are_files_of_their_own_in_the_folder():
    names = [
        "../../x",
        "..",
        "CON",
        "Volt",
        "VOLT",
        "Völt",
        "電力",
        "電気",
        "a" * 400,
        "a" * 401,
        "a\0/b",
        "",
    ]
    files = set(map(sheet_name, names))
    assert len(files) == len(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9-]{10,55}", file) for file in files)


def test_the_tidy_table_has_every_verdict_with_numbers_as_numbers(pair, everything):
    write_csv(pair.folder / "results.csv", all_results(pair))
    table = pd.read_csv(pair.folder / "results.csv")
    assert all(table[name].dtype.kind in "if" for name in ("budget", "overloads", "segments", "extra_cost"))
    kinds = {"dispatch", "threat", "plan", "reserve", "cascade", "single_overload"}
    assert set(table["kind"]) == kinds | {"lifetime", "backend", "threshold"}
    plan = table.query("kind == 'plan' and method == 'deployable' and field == 'devices'")
    assert plan[["scenario", "verdict", "overloads", "segments"]].to_numpy().tolist() == [
        [scenario, "safe", 1, 6] for scenario in ("peak", "night")
    ]
    growth = table.query("setting == 'growth'")[["method", "value", "verdict"]]
    assert growth.to_numpy().tolist() == [["deployable", 1.04, "safe"], ["deployable", 1.05, "not safe"]]
    write_csv(everything.folder / "sweeps/results.csv", all_results(everything, sweeps=True))
    hours = pd.read_csv(everything.folder / "sweeps/results.csv").query("setting == 'hours'")
    assert hours["verdict"].tolist() == ["safe", "not safe", "unproven", "no feasible dispatch"]
