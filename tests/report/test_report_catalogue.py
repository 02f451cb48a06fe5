import os
import shutil
import subprocess
import sys

import pytest

from chargeseg import paths
from chargeseg.config.study import Study
from chargeseg.report.catalogue import FIGURES, TABLES, page_files
from chargeseg.report.drawing import draw
from chargeseg.report.results import Results
from chargeseg.report.tables import tabulate


def study_with(**settings):
    return Study(grid={"source": "town.m"}, charging={"source": "stations.csv"}, **settings)


@pytest.mark.parametrize(
    ("make", "name", "item"),
    [pytest.param(tabulate, name, item, id=f"table {name}") for name, item in TABLES.items()]
    + [pytest.param(draw, name, item, id=f"figure {name}") for name, item in FIGURES.items()],
)
def test_an_item_reads_only_the_files_that_it_declares(showing, tmp_path, make, name, item):
    results = showing(item)
    copy(results, item.files(results.study) + paths.hours(4 * item.hourly), tmp_path)
    made = make(name, Results(tmp_path, results.study))
    # A file that may be missing raises no error, so the content is compared too.
    assert make is draw or name == "reproduction" or made == make(name, results)


@pytest.mark.parametrize("details", [True, False])
def test_a_page_is_the_same_from_only_the_files_that_it_declares(grid_side, rendered, tmp_path, details):
    files = page_files(grid_side.name, grid_side.study, sweeps=False, attack_details=details)
    copy(
        grid_side,
        [f for f in files if not f.startswith(("figures", "tables", "results.csv"))],
        tmp_path / grid_side.name,
    )
    pages = [
        rendered(Results(folder / grid_side.name, grid_side.study, details))
        for folder in (tmp_path, grid_side.folder.parent)
    ]
    assert len(set(pages)) == 1


def copy(results, files, folder):
    # Some of these results are an earlier release's, and have no line limits.
    for file in (file for file in files if "/margins/" not in file or (results.folder / file).exists()):
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(results.folder / file, folder / file)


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
