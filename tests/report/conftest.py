import pytest
from PIL import Image

from chargeseg.config.solver import SolverSettings
from chargeseg.report.catalogue import FIGURES
from chargeseg.report.page import render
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
def rendered():
    """Every figure on these pages is blank, since drawing is slow."""

    def page(*studies, sweeps=False):
        for results in studies:
            (results.folder / "figures").mkdir(exist_ok=True)
            for name in FIGURES:
                Image.new("RGB", (105, 140), "silver").save(results.folder / "figures" / f"{name}.png")
        return render(studies, SolverSettings(), sweeps)

    return page
