import pytest

from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.io.grids.networks import read_network
from gridcases import TRIANGLE_COST, outputs_mw, run, state_of, through_file, triangle_file, windy_network

EARLY, LATER = "2030-06-01 00:00", "2030-06-01 01:00"


@pytest.mark.parametrize(("charging_mw", "load_scale", "share"), [(60, 1, 20 / 60), (15, 1.3, 1)])
@pytest.mark.slow
def test_shed_load_is_priced_placed_and_taken_from_chargers_first(tmp_path, charging_mw, load_scale, share):
    network = read_network(triangle_file(tmp_path))
    result = run(network, {"3": charging_mw}, load_scale=load_scale, shedding_cost=1000)
    summary = result.summary()
    assert summary["cost"] == pytest.approx(5 + 90 * 10 + 100 * 30 + 20 * 1000)
    assert summary["shed_by_bus_mw"] == pytest.approx({"3": 20})
    assert (summary["shed_mw"], summary["charging_shed_mw"]) == pytest.approx((20, share * charging_mw))
    assert result.warnings == ["Load is shed, 20.0 MW: 20.0 MW at bus '3'."] == summary["notes"][-1:]
    points = operating_points(result.network)
    assert points.shed_share[0, 0] == pytest.approx([0, 0, share])
    assert points.participation[0] == pytest.approx([90 / 190, 0, 100 / 190])


def test_nothing_is_shed_where_the_load_can_be_served(tmp_path):
    result = run(read_network(triangle_file(tmp_path)), shedding_cost=1000)
    assert (result.cost, result.summary()["shed_mw"]) == pytest.approx((TRIANGLE_COST, 0))
    assert not result.warnings


@pytest.mark.slow
def test_a_networks_own_shedding_generators_are_reported_and_do_not_respond(tmp_path):
    network = windy_network()
    network.add("Generator", "lost", bus="NA", carrier="load", sign=1e-3, p_nom=1e9, marginal_cost=100)
    result = run(through_file(network, tmp_path), snapshot=LATER, load_scale=2)
    shed_mw = result.summary()["shed_mw"]
    assert shed_mw == pytest.approx(outputs_mw(result)["lost"] / 1000)
    assert shed_mw > 400 - 20 - 90 - 200
    assert "Load is shed" in result.warnings[0]
    assert state_of(result).participation[1] == pytest.approx(20 / (480 - shed_mw))


@pytest.mark.slow
def test_a_set_point_beyond_a_plants_limits_is_infeasible_as_in_pypsa(tmp_path):
    network = windy_network()
    network.generators.loc["mill", "p_set"] = 110
    network.lines.loc["a", "s_nom"] = 900
    checked = through_file(network, tmp_path)
    assert outputs_mw(run(checked, snapshot=LATER))["mill"] == 110
    with pytest.raises(
        InfeasibleDispatchError, match=f"{EARLY}.*'mill' is held at a p_set of 110 MW.* to 100 MW"
    ):
        run(checked, snapshots="all")
