import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, InputError
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.grid.scenarios import Calendar, snapshot_names
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import run, through_file, windy_network
from random_grids import random_network

HOURLY = ("injection_mw", "participation", "shift_rad", "flow_mw", "rating_mw", "shed_share")


@pytest.fixture(scope="module")
def network():
    return random_network(0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_each_hour_gets_the_answer_that_it_would_get_alone(seed, monkeypatch):
    monkeypatch.setattr("chargeseg.grid.dispatch.opf._ROWS_KEPT", 2)
    network = random_network(seed, quadratic=seed % 2)
    scenario = {"shedding_cost": 500, "load_scale": 1.6, "outages": "all" if seed > 1 else None}
    together = run(network, {"b3": 9}, snapshots="all", **scenario)
    points = operating_points(together.network)
    for hour, name in enumerate(snapshot_names(network)):
        alone = run(network, {"b3": 9}, snapshot=name, **scenario)
        assert alone.cost == pytest.approx(together.hourly_cost[hour])
        own = operating_points(alone.network)
        for field in HOURLY:
            assert getattr(points, field)[hour] == pytest.approx(getattr(own, field)[0], abs=1e-5), field


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_adding_columns_lazily_changes_nothing(seed, monkeypatch):
    network, scenario = random_network(seed, quadratic=True), {"snapshots": "all", "shedding_cost": 45}
    expected = run(network, **scenario).network.generators_t.p.to_numpy()
    monkeypatch.setattr("chargeseg.grid.dispatch.opf._MUCH_WORK", 0)
    monkeypatch.setattr("chargeseg.grid.dispatch.opf._COLUMNS_PER_ROUND", 1)
    assert run(network, **scenario).network.generators_t.p.to_numpy() == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_the_file_is_a_network_on_which_pypsa_finds_the_same_cost(network, tmp_path):
    result = run(network, {"b1": 5}, snapshots="all", load_scale=2.2, rating_scale=0.9, shedding_cost=300)
    write_network(result.network, tmp_path / "day.nc")
    again, summary = load_network(tmp_path / "day.nc"), result.summary()
    for field in HOURLY:
        assert np.allclose(
            getattr(operating_points(again), field), getattr(operating_points(result.network), field)
        )
    with quiet_pypsa():
        again.optimize(io_api="direct", output_flag=False)
    assert summary["cost"] == pytest.approx(again.objective)
    assert summary["shed_mw"] == max(summary["by_snapshot"]["shed_mw"]) > 0
    assert any("no storage" in note and "no ramp" in note for note in summary["notes"])


@pytest.mark.parametrize(
    ("snapshots", "positions"),
    [
        ("all", [0, 1, 2, 3]),
        (["2030-01-02T01:00", "2030-01-01 22:00"], [0, 3]),
        ({"first": "2030-01-01 23:00", "last": "2030-01-02 00:00"}, [1, 2]),
        ({"first": "2030-01-02"}, [2, 3]),
        ({"last": pd.Timestamp("2030-01-01").date()}, [0, 1]),
        ({"first": 2030, "last": "2030-01"}, [0, 1, 2, 3]),
        (None, [1]),
    ],
)
def test_a_scenarios_snapshots_win_over_the_studys(network, snapshots, positions):
    assert Calendar(network).choose(Scenario(snapshots=snapshots), "2030-01-01 23:00") == positions


@pytest.mark.parametrize(
    ("snapshots", "message"),
    [
        (["2030-01-02 00:00", "2030-01-02"], "listed twice"),
        (["02.01.2030 00:00"], "no snapshot '02.01.2030 00:00'"),
        ({"last": "2030-01-03"}, "snapshots.last: the grid has no snapshot"),
        ({"first": "2030-01-02", "last": "2030-01-01"}, "is after the last"),
    ],
)
def test_snapshots_that_the_grid_lacks(network, snapshots, message):
    with pytest.raises(InputError, match=message):
        Calendar(network).choose(Scenario(snapshots=snapshots), None)


@pytest.mark.parametrize(
    "keys",
    [
        *({"snapshots": value} for value in ([], {}, "All", {"from": "2030"}, True, [None])),
        *({"outages": value} for value in ([], "Line 1", [1], True)),
        {"snapshots": "all", "snapshot": "2030"},
        {"dispatch": "given", "shedding_cost": 5},
    ],
)
def test_unusable_keys_get_one_message(keys):
    with pytest.raises(ValidationError) as caught:
        Scenario(**keys)
    assert caught.value.error_count() == 1


@pytest.mark.slow
def test_an_hour_that_comes_twice_is_kept(tmp_path):
    dataset = windy_network().export_to_netcdf()
    dataset["snapshots_snapshot"] = ("snapshots", dataset["snapshots_snapshot"].to_numpy()[[0, 0]])
    dataset.to_netcdf(tmp_path / "autumn.nc")
    network, names = read_network(tmp_path / "autumn.nc"), ["2030-06-01 00:00", "2030-06-01 00:00 (2)"]
    result = run(network, snapshots="all")
    assert operating_points(result.network).snapshot.tolist() == names
    assert run(network, snapshot=names[1]).cost == pytest.approx(result.hourly_cost[1])
    assert result.hourly_cost[0] != result.hourly_cost[1]
    write_network(result.network, tmp_path / "solved.nc")


@pytest.mark.slow
def test_an_infeasible_hour_is_named(tmp_path):
    with pytest.raises(InfeasibleDispatchError, match=r"Snapshot 2030-06-01 01:00: .* at bus 'NA'"):
        run(through_file(windy_network(), tmp_path), snapshots="all", load_scale=1.6)


def test_a_scenarios_own_growth_and_coincidence(network):
    capacity_mw, first = pd.Series({"b1": 10.0}), snapshot_names(network)[0]
    dispatcher = Dispatcher("s", network, capacity_mw, first, 0.5, 2, ResponseSettings(), SolverSettings())
    for keys, expected in [({}, (10, 0.5, 1)), ({"growth": 1.5, "coincidence": 0.1}, (3, 0.1, 1.5))]:
        solved, points = dispatcher.solve("later", Scenario(**keys))
        assert (solved.summary()["charging_mw"], points.limits.use.item(), points.growth) == pytest.approx(
            expected
        )


@pytest.mark.slow
def test_a_branch_rated_zero_in_one_hour_carries_nothing_then(tmp_path):
    network = windy_network()
    network.transformers["phase_shift"] = 0.0
    network.lines_t.s_max_pu["a"] = [0.0, 1.0]
    flow_mw = run(through_file(network, tmp_path), snapshots="all", shedding_cost=900).network.lines_t.p0["a"]
    assert flow_mw.tolist() == pytest.approx([0, 90], abs=1e-6)
