import json
from functools import partial

import pytest

from chargeseg.errors import InputError
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import read_network
from gridcases import outputs_mw, run, through_file, triangle_file, windy_network

given = partial(run, dispatch="given")


def triangle(folder, first_mw, second_mw, *changes):
    outputs = [
        ("1 0 0 0 0 1 100", f"1 {first_mw} 0 0 0 1 100"),
        ("3 0 0 0 0 1 100", f"3 {second_mw} 0 0 0 1 100"),
    ]
    return read_network(triangle_file(folder, *outputs, *changes))


def test_a_balanced_state_is_taken_as_it_is(tmp_path):
    result = given(triangle(tmp_path, 60, 90))
    assert outputs_mw(result) == {"1": 60, "2": 90}
    assert result.cost == pytest.approx(5 + 600 + 2700)
    assert (result.summary()["imbalance_mw"], result.summary()["overloaded_branches"], result.warnings) == (
        0,
        [],
        [],
    )


def test_imbalance_and_overloads_are_reported(tmp_path):
    network = triangle(tmp_path, 105, 35)
    result = given(network, {"3": 10}, outages="all")
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    assert outputs_mw(result) == pytest.approx({"1": 120, "2": 40})
    assert summary["imbalance_mw"] == pytest.approx(20)
    found = {
        row["branch"]: (row["outage"], round(row["flow_mw"], 6)) for row in summary["overloaded_branches"]
    }
    assert found == {"Line 3": (None, 80), "Line 1": ("Line 3", 120), "Line 2": ("Line 3", 120)}
    assert "20.0 MW short of the load" in result.warnings[0]
    assert "Line 3 (80.0 of 60.0 MW)" in result.warnings[1]

    result = given(network, {"3": 60}, generators=["2"])
    assert outputs_mw(result) == pytest.approx({"1": 105, "2": 105})
    assert "outside their limits: Generator '2'" in result.warnings[1]


def test_states_that_cannot_be_used(tmp_path):
    with pytest.raises(InputError, match="gives no outputs"):
        given(triangle(tmp_path, 0, 0))
    with pytest.raises(InputError, match=r"island of bus '8' is out of balance by 4\.0 MW"):
        given(triangle(tmp_path, 60, 90, ("mpc.bus = [", "mpc.bus = [8 1 4 0 0 0 1 1 0 220 1 1 1;")))


@pytest.mark.slow
def test_a_solved_network_with_storage_and_a_link_keeps_its_flows(tmp_path):
    network = windy_network()
    network.add("StorageUnit", "lake", bus="NA", p_nom=30, state_of_charge_initial=20, max_hours=2)
    network.add("Link", "cable", bus0="007", bus1="NA", p_nom=10, efficiency=0.9)
    with quiet_pypsa():
        network.optimize(io_api="direct", output_flag=False)
    assert network.storage_units_t.p.any(axis=None) and network.links_t.p0.any(axis=None)
    result = given(through_file(network, tmp_path), snapshots="all")
    assert result.network.lines_t.p0.to_numpy() == pytest.approx(network.lines_t.p0.to_numpy(), abs=1e-5)
    assert (result.summary()["imbalance_mw"], result.summary()["load_mw"]) == pytest.approx(
        (0, 240), abs=1e-6
    )


@pytest.mark.slow
def test_set_points_stand_in_for_results(tmp_path):
    network = windy_network()
    network.generators.loc[["mill", "turbine"], "p_set"] = [40, 120]
    result = given(through_file(network, tmp_path), snapshot="2030-06-01 00:00")
    assert outputs_mw(result) == {"mill": 40, "roof": 0, "turbine": 120}
    assert result.warnings == ["The file gives no output for these, so 0 is taken: Generator 'roof'."]
