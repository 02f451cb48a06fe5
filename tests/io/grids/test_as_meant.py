"""Files whose meaning a careless reading, or our own saving, would change."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from attacked import attacked_points
from chargeseg.errors import InputError
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids import matpower
from chargeseg.io.grids.components import THRESHOLD, over_snapshots, quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from chargeseg.io.grids.normalise import with_linked_hours
from gridcases import TRIANGLE_COST, run, through_file, triangle_file, windy_network

FILES = {
    "buses": "name,v_nom\nn,220\ns,220\n",
    "lines": "name,bus0,bus1,x,s_nom\nns,n,s,7,200\n",
    "generators": "name,bus,p_nom,p_set\nplant,n,300,1\n",
    "loads": "name,bus,p_set\ntown,s,33\n",
}
pytestmark = pytest.mark.slow


def stored(folder, **files):
    """After our own save and load."""
    (folder / "grid").mkdir()
    for name, text in (FILES | files).items():
        (folder / "grid" / f"{name.replace('__', '-')}.csv").write_text(text)
    write_network(read_grid(folder / "grid").network, folder / "own.nc")
    return load_network(folder / "own.nc")


@pytest.mark.parametrize(
    "rows",
    [
        ["2031-10-26 02:00+02:00,1", "2031-10-26 02:00+01:00,2", "2031-10-26 03:00+01:00,3"],
        ["2031-10-26T02:00:00Z,3", "2031-10-26T00:00:00Z,1", "2031-10-26T01:00:00Z,2"],
        ["2031-10-26 02:00,1", "2031-10-26 02:00,2", "2031-10-26 03:00,3"],
    ],
)
def test_times_keep_the_files_clock(tmp_path, rows):
    times = "snapshot\n2031-10-26 02:00+02:00\n2031-10-26 02:00+01:00\n2031-10-26 03:00+01:00\n"
    network = stored(tmp_path, snapshots=times, loads__p_set="\n".join([",town", *rows]))
    _, points = attacked_points(network, dispatch="given", snapshots="all")
    assert list(points.snapshot) == ["2031-10-26 02:00", "2031-10-26 02:00 (2)", "2031-10-26 03:00"]
    assert points.flow_mw[:, 0] == pytest.approx([1, 2, 3])
    _, points = attacked_points(network, dispatch="given", snapshot="2031-10-26 02:00:00+01:00")
    assert points.flow_mw[:, 0] == pytest.approx([2])


def test_netcdf_times_with_an_offset_keep_their_clock(tmp_path):
    write_network(windy_network(), path := tmp_path / "grid.nc")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset["snapshots_snapshot"].units = "hours since 2030-06-01 00:00:00-05:00"
    network = read_network(path)
    assert network.loads_t.p_set["01"].to_dict() == windy_network().loads_t.p_set["01"].to_dict()


def test_a_series_that_equals_pypsas_default_outlives_saving(tmp_path):
    network = stored(
        tmp_path,
        snapshots="snapshot\n1\n2\n",
        lines="name,bus0,bus1,x,s_nom,s_max_pu\nns,n,s,7,200,2\n",
        generators="name,bus,p_nom,p_set,p_max_pu,marginal_cost\nplant,n,300,5,0.1,9\n",
        lines__s_max_pu=",ns\n1,1\n2,1\n",
        loads__p_set=",town\n1,0\n2,0\n",
        generators__p_max_pu=",plant\n1,1\n2,1\n",
        generators__marginal_cost=",plant\n1,0\n2,0\n",
        generators__p_set=",plant\n1,\n2,\n",
    )
    values = [
        ("Line", "s_max_pu"),
        ("Load", "p_set"),
        *(("Generator", a) for a in ("p_max_pu", "marginal_cost", "p_set")),
    ]
    found = [over_snapshots(network, *value).iloc[1, 0] for value in values]
    assert found == pytest.approx([1, 0, 1, 0, np.nan], nan_ok=True)


def test_a_given_dispatch_holds_storage_at_its_set_point(tmp_path):
    """Four ways to draw power, with amounts whose sum shows each of them."""
    network = stored(
        tmp_path,
        buses="name,v_nom,carrier\nn,220,AC\ns,220,AC\ncell,1,battery\n",
        storage_units="name,bus,p_nom,p_set,p_store_set\na,s,20,-1,\nb,s,20,,3\n",
        stores="name,bus,e_nom,p_set,sign\nc,s,20,9,-1\nd,cell,20,,1\n",
        links="name,bus0,bus1,p_nom,p_set,efficiency\nin,s,cell,30,27,0.9\n",
    )
    _, points = attacked_points(network, dispatch="given")
    assert points.flow_mw[0] == pytest.approx([33 + 1 + 3 + 9 + 27])


def test_a_candidate_that_must_be_built_is_in_service(tmp_path):
    header = "name,bus0,bus1,x,s_nom,s_nom_extendable,s_nom_set,s_nom_min"
    lines = [header, "ns,n,s,7,200,False,,", "set,n,s,28,0,True,50,", "least,n,s,28,0,True,,60"]
    _, points = attacked_points(stored(tmp_path, lines="\n".join(lines)), dispatch="given")
    assert points.rating_mw[0] == pytest.approx([200, 50, 60])
    assert points.flow_mw[0] == pytest.approx([22, 5.5, 5.5])


@quiet_pypsa()
def test_what_links_the_hours_is_kept_for_pypsa(tmp_path):
    network = windy_network()
    network.add("StorageUnit", "dam", bus="NA", p_nom_extendable=True, p_nom_set=7, inflow=[1.0, 2.0])
    network.add("Bus", "cell", carrier="battery")
    network.add("Store", "cell", bus="cell", e_nom=9)
    network.add("Link", "in", bus0="NA", bus1="cell", p_nom=3)
    network.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=5)
    network.generators.loc["turbine", ["committable", "p_min_pu"]] = [True, 0.3]
    write_network(through_file(network, tmp_path), tmp_path / "own.nc")
    hourly = load_network(tmp_path / "own.nc")
    linked = with_linked_hours(hourly)
    assert linked.storage_units.p_nom["dam"] == 7
    assert linked.storage_units_t.inflow["dam"].tolist() == [1, 2]
    assert (linked.stores.e_nom["cell"], linked.links.bus1["in"]) == (9, "cell")
    assert linked.global_constraints.constant["cap"] == 5
    assert linked.generators.loc["turbine", ["committable", "p_min_pu"]].tolist() == [True, 0.3]
    assert "left out" not in " ".join(linked.meta["notes"]).lower()
    assert hourly.stores.empty
    assert hourly.generators.p_min_pu["turbine"] == 0


@pytest.mark.parametrize(
    "data", [{"_module": "pandapower.auxiliary"}, {"pm_model": "DCPPowerModel", "bus": {}}]
)
def test_pandapowers_json_is_refused_with_the_way_that_works(tmp_path, data):
    (tmp_path / "net.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=r"pandapower.*to_mpc"):
        read_network(tmp_path / "net.json")


def test_a_mat_file_is_its_case(tmp_path, monkeypatch):
    case = matpower.read_case(triangle_file(tmp_path)) | {"version": "2"}
    case |= {"bus_name": np.array(["x", "", "Zed"], dtype=object), "internal": {"Ybus": 1}}
    savemat(path := tmp_path / "case.mat", {"mpc": case}, do_compression=True)
    network = read_network(path)
    assert run(network).cost == pytest.approx(TRIANGLE_COST)
    assert (network.buses.bus_name["3"], network.meta["notes"]) == ("Zed", [])
    monkeypatch.setattr(matpower, "MAX_CASE_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to more than"):
        read_network(path)
    path.write_bytes(b"no case")
    with pytest.raises(InputError, match="is not a MAT-file"):
        read_network(path)


def test_pandapowers_mat_file(data_dir):
    grid = read_grid(data_dir / "tso" / "case30.mat")
    attacked_points(grid.network)
    assert [grid.summary[key] for key in ("buses", "branches", "checked_against")] == [30, 41, "PYPOWER"]
    assert grid.buses.load_mw.sum() == pytest.approx(189.2)


def test_a_cases_emergency_ratings_and_unrated_branches(tmp_path):
    changes = [("1 2 0 0.1 0 100 0 0", "1 2 0 0.1 0   0 0 80"), ("60 0 0", "60 66 90")]
    path = triangle_file(tmp_path, *changes)
    assert read_grid(path).summary["unrated_branches"] == 1
    for limit, expected in (
        ("rate_b", {"3": 1.1}),
        ("rate_c", {"1": 1, "3": 1.5}),
        ("lowest", {"1": 1, "3": 1.1}),
    ):
        grid = read_grid(path, temporary_limit=limit)
        assert grid.network.lines[THRESHOLD].dropna().to_dict() == pytest.approx(expected)
        assert grid.summary["temporary_limits"] == len(expected)
    _, points = attacked_points(grid.network)
    assert points.rating_mw[0] * points.threshold_factor[0] == pytest.approx([80, np.nan, 66], nan_ok=True)
    assert pd.isna(read_network(path, {"Line 3": 70}, temporary_limit="rate_b").lines[THRESHOLD]).all()
    with pytest.raises(InputError, match="no durations"):
        read_network(path, temporary_limit=10.0)
    with pytest.raises(InputError, match="no such limit for any branch"):
        read_network(triangle_file(tmp_path), temporary_limit="rate_b")
