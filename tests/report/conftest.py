import io
import shutil

import pytest
from PIL import Image

from chargeseg import paths
from chargeseg.config.solver import SolverSettings
from chargeseg.report.catalogue import FIGURES
from chargeseg.report.page import render
from chargeseg.report.results import Results
from madeup_grid_side import with_the_grid_side, with_the_pair
from madeup_margins import with_the_price
from madeup_results import with_everything


@pytest.fixture(scope="session")
def everything(tmp_path_factory):
    return with_everything(tmp_path_factory.mktemp("results") / "town").results


@pytest.fixture(scope="session")
def grid_side(tmp_path_factory):
    return with_the_grid_side(tmp_path_factory.mktemp("results") / "region").results


@pytest.fixture(scope="session")
def pair(tmp_path_factory):
    return with_the_pair(tmp_path_factory.mktemp("results") / "country").results


@pytest.fixture(scope="session")
def priced(tmp_path_factory):
    return with_the_price(tmp_path_factory.mktemp("results") / "nation").results


@pytest.fixture(scope="session")
def showing(everything, grid_side, pair, priced):
    """The results in which an item of the catalogue has something to show."""

    def results_for(item):
        candidates = [everything, pair] if item.in_sweeps else [grid_side, everything, pair, priced]
        candidates = [priced] if item.section in ("order", "price", "frequency") else candidates
        return next((each for each in candidates if item.applies(each.name, each.study)), everything)

    return results_for


@pytest.fixture(scope="session")
def with_only(tmp_path_factory):
    """A copy of some results that has only these files."""

    def copy(results, files):
        folder = tmp_path_factory.mktemp("copy") / results.name
        folder.mkdir()
        # Some of these results are an earlier release's, and have no line limits.
        for file in (file for file in files if "/margins/" not in file or (results.folder / file).exists()):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(results.folder / file, folder / file)
        return Results(folder, results.study)

    return copy


@pytest.fixture(scope="session")
def rendered():
    """Every figure on these pages is blank, since drawing is slow."""
    Image.new("RGB", (105, 140), "silver").save(blank := io.BytesIO(), "png")

    def page(*studies, sweeps=False):
        for results in studies:
            (results.folder / "figures").mkdir(exist_ok=True)
            for name in FIGURES:
                (results.folder / paths.figure(name, "png")).write_bytes(blank.getvalue())
        return render(studies, SolverSettings(), sweeps)

    return page
