"""`grid.island`, and what a single investment period means for storage."""

import pandas as pd
import pytest

from attacked import attacked_points
from chargeseg.errors import InputError
from chargeseg.grid.reading import read_grid
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.islands import keep_island
from chargeseg.io.grids.networks import read_network, write_network
from chargeseg.io.grids.normalise import with_linked_hours

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """The island of a, b and c is fed from d by a link. That of x and y is apart, and z has only a load."""
    network = blank_network()
    network.add("Bus", [*"abcdxyz"], v_nom=110)
    for one, two in ("ab", "bc", "xy"):
        network.add("Line", one + two, bus0=one, bus1=two, x=1, s_nom=100)
    network.add("Link", "da", bus0="d", bus1="a", p_nom=30)
    network.add("Generator", [*"xbd"], bus=[*"xbd"], p_nom=99, marginal_cost=[1, 2, 1], committable=True)
    network.add("Load", [*"cyz"], bus=[*"cyz"], p_set=[50, 20, 5])
    network.add("StorageUnit", [*"cy"], bus=[*"cy"], p_nom=1)
    write_network(network, file := tmp_path_factory.mktemp("islands") / "grid.nc")
    return file


@pytest.mark.parametrize(
    ("choice", "chosen", "flows_mw"),
    [("largest", "abc", {"Line ab": 30, "Line bc": 50}), ("y", "xy", {"Line xy": 20})],
)
def test_the_chosen_island_keeps_its_flows(path, choice, chosen, flows_mw):
    grid = read_grid(path, island=choice)
    assert "".join(grid.buses.bus) == "abcdxyz"
    assert "".join(grid.buses.bus[grid.buses.in_island]) == chosen
    _, points = attacked_points(grid.network)
    assert dict(zip(points.branch, points.flow_mw[0], strict=True)) == pytest.approx(flows_mw)
    linked = with_linked_hours(grid.network)
    assert set(linked.storage_units.index) == set("cy") & set(chosen)
    assert linked.generators.committable.all()


@pytest.mark.parametrize(
    ("choice", "message"), [("larges", "Did you mean 'largest'"), ("z", "no branch ends")]
)
def test_a_choice_that_is_no_island(path, choice, message):
    with pytest.raises(InputError, match=f"grid.island: .*{message}"):
        keep_island(read_network(path), choice)


@quiet_pypsa()
def test_one_period_costs_what_it_does_in_pypsa(tmp_path):
    network = blank_network()
    network.set_snapshots(pd.date_range("2030", periods=2, freq="h"))
    network.add("Bus", [*"ab"])
    network.add("Line", "ab", bus0="a", bus1="b", x=1, s_nom=99)
    network.add("Generator", "gas", bus="a", p_nom=99, marginal_cost=pd.Series([90, 10], network.snapshots))
    network.add("Carrier", "coal", co2_emissions=1)
    network.add("Generator", "coal", bus="a", p_nom=99, marginal_cost=1, carrier="coal")
    network.add("Load", "town", bus="b", p_set=20)
    # Their sizes differ, so that misreading both cannot cancel.
    network.add("StorageUnit", "cyclic", bus="b", p_nom=5, cyclic_state_of_charge_per_period=True)
    overridden = {"cyclic_state_of_charge": True, "state_of_charge_initial_per_period": True}
    network.add("StorageUnit", "starts empty", bus="b", p_nom=2, **overridden)
    network.investment_periods = [2030]
    network.investment_period_weightings["years"] = 5.0
    network.add(
        "GlobalConstraint", "cap", type="primary_energy", sense="<=", constant=50, investment_period=2030
    )
    network.export_to_netcdf(tmp_path / "grid.nc")
    network.optimize(multi_investment_periods=True)
    solved, _ = attacked_points(read_network(tmp_path / "grid.nc"), dispatch="pypsa", snapshots="all")
    ours, theirs = (one.generators_t.p[["gas", "coal"]].to_numpy() for one in (solved.network, network))
    assert ours == pytest.approx(theirs, abs=1e-4)
