import os
import subprocess
import sys
from dataclasses import replace

import pytest

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.report.catalogue import EXTRAS, FIGURES, GROUPS, TABLES, page_files
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate


def study_with(**settings):
    return Study(grid={"source": "town.m"}, charging={"source": "stations.csv"}, **settings)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_reads_only_the_files_that_it_declares(showing, with_only, monkeypatch, name):
    results = showing(item := TABLES[name])
    files = item.files(results.study) + paths.hours(4 * item.hourly)
    table = tabulate(name, with_only(results, files))
    # A file that may be missing raises no error, so the content and the records read are compared too.
    opened, read = set(), Results.read
    monkeypatch.setattr(Results, "read", lambda own, kind, file: opened.add(file) or read(own, kind, file))
    assert table == tabulate(name, replace(results))
    assert opened <= set(files)


@pytest.mark.parametrize("details", [True, False])
def test_a_page_is_the_same_from_only_the_files_that_it_declares(grid_side, with_only, rendered, details):
    files = page_files(grid_side.name, grid_side.study, sweeps=False, attack_details=details)
    copy = with_only(grid_side, [f for f in files if not f.startswith(("figures", "tables", "results.csv"))])
    first, second = (rendered(replace(results, attack_details=details)) for results in (copy, grid_side))
    assert first == second


def test_the_items_name_all_the_groups_of_results_and_no_others():
    items = [*FIGURES.values(), *TABLES.values(), *EXTRAS.values()]
    assert {group for item in items for group in (*item.shows, *item.reads)} == set(GROUPS)


def test_a_page_asks_only_for_what_the_config_does():
    study = study_with(defence={"plans": {}}, sweeps={"budgets": [5], "growth": [2, 1.25, 100]})
    assert not any("plans/" in file or "sweep" in file for file in page_files("town", study, sweeps=False))
    assert "tables/reproduction.md" not in page_files("town", study, sweeps=False)
    assert "tables/reproduction.md" in page_files("rts24", study, sweeps=False)
    swept = {
        "plans/all-5/best_cap/summary.json",
        *(f"sweeps/growth/{value}.json" for value in (2, 1.25, 100)),
    }
    assert swept <= set(page_files("town", study, sweeps=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["catalogue"], {"pandas", "matplotlib"}),
        (["page", "drawing"], {"pypsa", "linopy", "chargeseg.running"}),
    ],
)
def test_slow_libraries_are_not_loaded(modules, unwanted):
    code = (
        "".join(f"import chargeseg.report.{module}\n" for module in modules)
        + "import sys; print(*sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    loaded = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True
    )
    assert not unwanted & set(loaded.stdout.split())
