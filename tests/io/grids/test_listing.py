from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree
from shapely import LineString

from chargeseg.errors import InputError
from chargeseg.io.grids.graph_layout import graph_layout
from chargeseg.io.grids.listing import branch_table, bus_table
from chargeseg.io.grids.networks import read_network
from gridcases import through_file, triangle_file, windy_network


def closest_pair(points):
    return KDTree(points).query(points, k=2)[0][:, 1].min()


def test_tables(tmp_path):
    network = windy_network()
    network.buses["voltage"] = ["110000;380000;220000", "", "220000"]
    network.buses["osm_name"] = ["Heide", "", "Deutz "]
    network = through_file(network, tmp_path)
    assert bus_table(network).to_numpy().tolist() == [
        ["007", 9, 54, "380;220;110", 9, 54, 0, "Heide"],
        ["NA", 11, 49, "220", 11, 49, 200, ""],
        ["Köln", 7, 51, "220", 7, 51, 40, "Deutz"],
    ]
    assert branch_table(network).to_numpy().tolist() == [
        ["Line a", "007", "NA", 90],
        ["Line b", "NA", "Köln", 200],
        ["Transformer a", "007", "Köln", 300],
    ]


@pytest.mark.slow
def test_bus_without_coordinates_is_drawn_between_its_neighbours(tmp_path):
    network = windy_network()
    network.buses.loc["NA", ["x", "y"]] = 0.0
    bus = bus_table(through_file(network, tmp_path)).iloc[1]
    assert np.isnan([bus.longitude, bus.latitude]).all()
    assert (bus.x, bus.y) == pytest.approx((8, 52.5))


@pytest.mark.slow
def test_metres_are_not_taken_for_degrees(tmp_path):
    network = windy_network()
    network.buses[["x", "y"]] = [[500_000.0, 5_500_000.0], [510_000.0, 5_500_000.0], [500_000.0, 5_510_000.0]]
    table = bus_table(through_file(network, tmp_path))
    assert table.longitude.isna().all()
    assert table.x.tolist() == [500_000, 510_000, 500_000]
    network.shapes.set_crs(25832, allow_override=True, inplace=True)
    network.srid = 25832
    with pytest.raises(InputError, match="not EPSG:4326"):
        through_file(network, tmp_path)


@pytest.mark.slow
def test_rts_24_is_drawn_tidily_and_always_alike():
    network = read_network("ieee-rts-24")
    table = bus_table(network).set_index("bus")
    assert table.longitude.isna().all()
    points = table[["x", "y"]]
    corridors = branch_table(network)[["from_bus", "to_bus"]].drop_duplicates().to_numpy()
    lines = [LineString(points.loc[ends]) for ends in corridors]
    assert sum(one.crosses(other) for one, other in combinations(lines, 2)) <= 4
    assert closest_pair(points) > 0.4
    network.buses = network.buses[::-1]
    assert bus_table(network).set_index("bus").loc[table.index].equals(table)


def test_islands_do_not_overlap(tmp_path):
    strays = "".join(f"{number} 1 0 0 0 0 1 1 0 0 1 1 1;" for number in (7, 8, 9))
    pair = ("mpc.branch = [", "mpc.branch = [7 8 0 0.1 0 9 0 0 0 0 1 0 0;")
    table = bus_table(read_network(triangle_file(tmp_path, ("mpc.bus = [", "mpc.bus = [" + strays), pair)))
    assert closest_pair(table[["x", "y"]]) > 0.8
    assert table.voltages_kv.tolist() == ["", "", "", "220", "220", "220"]


@pytest.mark.slow
def test_large_lattice_comes_out_flat():
    chain = sparse.diags_array([np.ones(59), np.ones(59)], offsets=[-1, 1])
    points = graph_layout(sparse.kronsum(chain, chain, format="csr"))
    assert np.median(KDTree(points).query(points, k=2)[0][:, 1]) > 0.7
    assert np.linalg.norm(points[0] - points[-1]) == pytest.approx(59 * 2**0.5, rel=0.35)
