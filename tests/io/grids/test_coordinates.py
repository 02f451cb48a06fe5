import numpy as np
import pytest

from chargeseg.errors import InputError
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.listing import place_buses
from chargeseg.io.grids.networks import read_network
from gridcases import triangle_file

PLACES = [[-122.25, 37.5], [-121.5, 38.125], [-120.0, 36.0]]


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    return read_network(triangle_file(tmp_path_factory.mktemp("triangle")))


def placed(folder, text):
    (folder / "places.csv").write_text(text, encoding="utf-8")
    return read_grid(triangle_file(folder), folder / "places.csv")


@pytest.mark.parametrize(
    "text",
    [
        "bus_i,kV,Type,Lat,Lon\n3,9,'A',36,-120\n1,9,'A',37.5,-122.25\n2,9,'A',38.125,-121.5\n",
        "Longitude;Latitude;Bus\n-122,25;37,5;1,0\n-121,5;38,125;2,0\n-120;36;3,0\n-120;36;3,0\n",
        "bus,x,y\n001,-122.25,37.5\n002,-121.5,38.125\n003,-120,36\n",
        "name,id,x,y\nOak,1,-122.25,37.5\nElm,2,-121.5,38.125\nAsh,3,-120,36\n",
    ],
)
@pytest.mark.slow
def test_forms_of_the_table(tmp_path, text):
    grid = placed(tmp_path, text)
    assert grid.buses[["longitude", "latitude"]].to_numpy().tolist() == PLACES
    assert grid.buses[["x", "y"]].to_numpy().tolist() == PLACES
    assert grid.summary["notes"] == []


def test_buses_on_one_side_only_are_said(tmp_path):
    grid = placed(tmp_path, "bus,lat,lon\n1,37,-122\n2,38,-121\n3,,\n9,1,1\n")
    assert np.isnan(grid.buses.latitude[2])
    unknown, unplaced = grid.summary["notes"]
    assert "such as '9'" in unknown
    assert "such as '3', with up to 150.0 MW" in unplaced


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus,lat,lon\n1,37,-122\n2,-121,38\n", "line 3: lat '-121' is not a latitude"),
        ("bus,lat,lon\n1,north,-122\n", "line 2: lat 'north' is not a latitude"),
        ("bus,lat,lon\n1,37,-122\n2,38,\n", "line 3: has only one of"),
        ("bus,lat,lon\n1,37,-122\n1,38,-122\n", "line 3: gives its bus a second"),
        ("bus,lat,lon\nOak,37,-122\n", "places none of the grid's buses"),
        ("bus,lat,lon\n1.000,37,-122\n", "places none of the grid's buses"),
        ("place,lat,lon\n1,37,-122\n", "has no column for bus"),
        ("id,number,lat,lon\n1,2,37,-122\n", "several columns could be the bus"),
        ("bus,lat,height\n1,37,5\n", "no column for longitude"),
    ],
)
def test_refusals(tmp_path, triangle, text, message):
    (tmp_path / "places.csv").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=rf"places\.csv.*{message}"):
        place_buses(triangle, tmp_path / "places.csv")


def test_california(data_dir):
    grid = read_grid(data_dir / "abroad" / "CaliforniaTestSystem.m", data_dir / "abroad" / "CATS_buses.csv")
    assert (len(grid.buses), (grid.buses.load_mw > 0).sum()) == (8870, 2472)
    assert grid.buses.load_mw.sum() == pytest.approx(44_009, abs=0.5)
    assert grid.buses.latitude.between(32, 43).all()
