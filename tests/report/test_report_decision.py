"""The operators' sheets, the tidy table, and the tables that a decision rests on."""

import html
import re
from datetime import date

import pandas as pd
import pytest

from chargeseg import paths
from chargeseg.csvfiles import write_csv
from chargeseg.report.readings import sheet_name
from chargeseg.report.sheets import write_sheets
from chargeseg.report.tables import tabulate
from chargeseg.report.tidy import all_results
from madeup_margins import with_the_price
from madeup_results import HOSTILE, MadeUp, attack


def sheet_of(made):
    write_sheets(made.results)
    page = (made.folder / "sheets" / f"{sheet_name(HOSTILE[0])}.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(page.partition("<body>")[2]).split())


def test_a_sheet_stands_alone(tmp_path):
    made = with_the_price(tmp_path / "nation", methods=["deployable"])
    devices = made.results.csv(paths.DEVICES)
    write_csv(
        made.folder / paths.DEVICES, devices.assign(site_name="", address="<Mill> Lane " + devices["bus"])
    )
    sheet = sheet_of(made)
    for said in (
        "Divide your control system into 5 segments.",
        f"nation. The plan was computed on <time>{date.today()}</time>",
        "2 break-ins at different operators can overload 3 lines",
        "and the grid operator's line margins, the plan (deployable) is safe against an attacker who",
        "Chargers: stations.csv. Grid: town.m.",
        "<td><Mill> Lane ",
        f'<a href="{sheet_name(HOSTILE[0])}.csv">',
    ):
        assert said in sheet
    assert not re.search(r'role="alert"|>Name<|Line \d', sheet)


@pytest.mark.parametrize(
    ("everyone", "budget", "warning"),
    [
        (attack(1), 2, None),
        (attack(2), 2, "If every operator can be hacked, it is not safe (2 overloads)."),
        (attack(1, 2), 2, "If every operator can be hacked, it is unproven (1 to 2 overloads)."),
        (None, 2, "If every operator can be hacked, its verdict is not known."),
        (attack(1), 1, "This plan is for 1 break-in only, and the study's attacker makes 2."),
    ],
)
def test_a_sheet_warns_unless_its_plan_is_safe_against_every_operator(tmp_path, everyone, budget, warning):
    made = MadeUp(tmp_path, defence={"plans": {f"all-{budget}": ["deployable"]}})
    made.plan("all", budget, "deployable", all_operators=everyone and made.judged("all", everyone))
    sheet = sheet_of(made)
    assert ('role="alert"' in sheet, "Divide your" in sheet) == (bool(warning), not warning)
    assert (warning or "") in sheet.partition("<h1>")[0]


def test_the_new_tables_give_tenants_groups_thresholds_and_losses(pair):
    rows = {
        name: tabulate(name, pair).rows for name in ("backends", "shared_backends", "thresholds", "cascades")
    }
    assert rows["backends"] == [["Hub", 30, "yes", "P (20 MW); Q (10 MW)"]]
    assert rows["shared_backends"][0][1:3] == ["; ".join(HOSTILE[1:]), 90]
    assert [row[3] for row in rows["thresholds"]] == ["yes", "unproven", "no: an attack has 2 overloads"]
    assert [row[3:] for row in rows["cascades"]] == [[2, 450], [2, 320]]
    assert tabulate("reserves", pair).rows[0][-3:] == ["0 overloads in 6 attacks", 0.2, 1]


def test_a_sheet_has_all_of_its_operators_devices_and_nothing_of_the_others(tmp_path):
    made = MadeUp(tmp_path, defence={"plans": {"all-2": ["deployable"]}})
    file = paths.PlanKey("all", 2, "deployable").devices
    devices = made.results.csv(file)
    devices.loc[devices["operator"].eq(HOSTILE[1]).idxmax(), "segment"] = "2"
    devices.to_csv(tmp_path / file, index=False)
    write_sheets(made.results)
    assert len(list((tmp_path / "sheets").iterdir())) == 4
    for operator, name, other, divides_sites in (
        (0, "=1+1", "alert(1)", True),
        (1, "&gt;alert", "=1+1", False),
    ):
        stem = tmp_path / "sheets" / sheet_name(HOSTILE[operator])
        page, rows = (stem.with_suffix(suffix).read_text(encoding="utf-8") for suffix in (".html", ".csv"))
        assert name in page and "into 2 segments" in page and "<script" not in page
        assert ("Sites to divide" in page, "Whole sites" in page) == (divides_sites, not divides_sites)
        assert not re.search(f"{re.escape(other)}|Söhne|Small", page + rows)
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
