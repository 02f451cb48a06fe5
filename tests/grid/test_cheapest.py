import json

import numpy as np
import pandas as pd
import pytest

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, InputError, SolverError
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from chargeseg.solver import WarmLp
from gridcases import (
    ROOT,
    TRIANGLE_COST,
    flows_mw,
    outputs_mw,
    replayed_flows_mw,
    run,
    state_of,
    through_file,
    triangle_file,
    windy_network,
)

EARLY, LATER = "2030-06-01 00:00", "2030-06-01 01:00"
EQUAL_COSTS = ("2 30 0", "2 10 0")


@pytest.fixture(scope="module")
def windy(tmp_path_factory):
    return through_file(windy_network(), tmp_path_factory.mktemp("windy"))


@pytest.fixture(scope="module")
def germany(data_dir):
    return read_network(data_dir / "scigrid-de.nc", {f"Line {name}": 1715 for name in (316, 527, 602)})


@pytest.mark.parametrize(("name", "options"), [("highs", {}), ("scip", {"limits/gap": 0.0})])
def test_rts_24(name, options):
    stations = pd.read_csv(ROOT / "config/rts24-stations.csv", dtype={"bus": str})
    charging_mw = 0.2 * stations.groupby("bus").power_kw.sum() / 1000
    solver = SolverSettings(name=name, options=options)
    result = run(read_network("ieee-rts-24"), charging_mw, solver, load_scale=0.98, rating_scale=0.65)
    summary = json.loads(json.dumps(result.summary(), allow_nan=False))
    figures = [summary[key] for key in ("cost", "constant_cost", "load_mw", "charging_mw")]
    assert figures == pytest.approx([64_485.95, 10_711.55, 2793, 57], abs=0.005)
    state = state_of(result)
    assert state.rating_mw[0] == 175 * 0.65
    assert (np.abs(state.flow_mw) <= state.rating_mw + 1e-6).all()


def test_tutorial_town_runs_close_to_its_ratings():
    result = run(read_network(ROOT / "config/examples/own-grid/town.m"))
    state = state_of(result)
    assert result.cost == pytest.approx(220 * 30 + 90 * 45 + 10 * 70)
    assert (np.abs(state.flow_mw) > 0.8 * state.rating_mw).sum() == 3


def test_tied_plants_are_loaded_evenly_as_far_as_the_lines_allow(tmp_path):
    network = read_network(triangle_file(tmp_path, EQUAL_COSTS))
    assert outputs_mw(run(network, load_scale=0.8)) == pytest.approx({"1": 80, "2": 40})
    assert outputs_mw(run(network)) == pytest.approx({"1": 90, "2": 60})


def test_a_small_saving_is_not_a_tie(tmp_path):
    network = read_network(triangle_file(tmp_path, ("2 30 0", "2 10.0001 0")))
    assert outputs_mw(run(network, load_scale=0.5)) == pytest.approx({"1": 75, "2": 0})


def test_ties_among_linear_plants_beside_a_quadratic_one(tmp_path):
    third = [("mpc.gen = [", "mpc.gen = [ 2 0 0 0 0 1 100 1 99 0;")]
    third.append(("mpc.gencost = [", "mpc.gencost = [ 2 0 0 3 0.1 4 0 0 0 0;"))
    result = run(read_network(triangle_file(tmp_path, EQUAL_COSTS, *third)), load_scale=0.6)
    assert outputs_mw(result) == pytest.approx({"1": 30, "2": 40, "3": 20})


@pytest.mark.parametrize(
    ("changes", "scenario", "message"),
    [
        ([], {"load_scale": 1.4}, r"shortfall is 20.0 MW: 20.0 MW at bus '3'\. At their limits: Line 3\."),
        ([("200 0", "200 120")], {}, r"surplus .* is 30.0 MW: 30.0 MW at bus '1'"),
        ([("mpc.bus = [", "mpc.bus = [8 1 4 0 0 0 1 1 0 220 1 1 1;")], {}, "4.0 MW at bus '8'"),
        ([("60 0 0 0 0 1", "60 0 0 0 60 1")], {}, "phase shifts or angle limits alone .* Transformer 3"),
    ],
)
@pytest.mark.slow
def test_infeasible_scenario_says_where(tmp_path, changes, scenario, message):
    with pytest.raises(InfeasibleDispatchError, match=message):
        run(read_network(triangle_file(tmp_path, *changes)), **scenario)


@pytest.mark.slow
def test_a_limit_is_an_error_and_no_result(windy):
    with pytest.raises(SolverError, match="stopped at a solver limit"):
        run(windy, solver=SolverSettings(time_limit_s=1e-9), snapshot=LATER)


@pytest.mark.slow
def test_solver_options_do_not_reach_the_dispatch(tmp_path):
    network = read_network(triangle_file(tmp_path, EQUAL_COSTS))
    expected = outputs_mw(run(network))
    for options in (
        {"solver": "ipm", "run_crossover": "off"},
        {"solver": "pdlp"},
        {"simplex_iteration_limit": 0},
    ):
        assert outputs_mw(run(network, solver=SolverSettings(options=options))) == expected


def test_charging_is_added_unscaled_and_the_argument_is_unchanged(tmp_path):
    network = read_network(triangle_file(tmp_path))
    with quiet_pypsa():
        before = network.copy()
    result = run(network, {"3": 75}, load_scale=0.5, rating_scale=1)
    assert result.cost == pytest.approx(TRIANGLE_COST)
    assert (result.summary()["load_mw"], result.summary()["charging_mw"]) == (75, 75)
    run(network, rating_scale=2)
    assert network.equals(before)


@pytest.mark.parametrize(
    ("availability", "wind_mw", "solar_mw"), [("snapshot", 200 * 0.5 * 0.8, 0), ("installed", 200 * 0.8, 30)]
)
@pytest.mark.slow
def test_availability(windy, availability, wind_mw, solar_mw):
    summary = run(windy, wind_scale=0.8, solar_scale=0.6, availability=availability, snapshot=EARLY).summary()
    assert (summary["wind_available_mw"], summary["solar_available_mw"]) == pytest.approx((wind_mw, solar_mw))


def test_choice_of_snapshot(windy):
    assert snapshot_names(windy) == [EARLY, LATER]
    for scenario, expected in [(Scenario(), EARLY), (Scenario(snapshot="2030-06-01T01:00:00"), LATER)]:
        result = Dispatcher("test", windy, pd.Series(dtype=float), EARLY).solve("base", scenario)[0]
        assert result.summary()["snapshot"] == expected


@pytest.mark.slow
def test_bad_requests(windy):
    with pytest.raises(InputError, match=f"2 snapshots. Choose one of '{EARLY}', '{LATER}'"):
        run(windy)
    with pytest.raises(InputError, match="no snapshot 'noon'"):
        run(windy, snapshot="noon")
    with pytest.raises(InputError, match=r"bus 'Koln'.*Did you mean 'Köln'"):
        run(windy, {"Koln": 1}, snapshot=EARLY)
    with pytest.raises(InputError, match="must be 0 or more"):
        run(windy, {"NA": np.nan}, snapshot=EARLY)
    with pytest.raises(InputError, match="wind_scale: no generator"):
        run(read_network("ieee-rts-24"), wind_scale=0.5)
    with pytest.raises(InputError, match="read_network"):
        run(windy_network(), snapshot=EARLY)


@pytest.mark.slow
def test_response_follows_dispatch_among_the_chosen(windy):
    result = run(windy, snapshot=EARLY)
    assert outputs_mw(result) == pytest.approx({"mill": 100, "roof": 0, "turbine": 60})
    assert state_of(result).participation == pytest.approx([100 / 160, 0, 60 / 160])
    assert state_of(result, carriers=["gas"]).participation.tolist() == [0, 0, 1]
    both = state_of(result, carriers=["gas"], generators=["mill"])
    assert both.participation == pytest.approx([100 / 160, 0, 60 / 160])
    with pytest.raises(InputError, match=r"response\.carriers: .*Did you mean 'gas'"):
        state_of(result, carriers=["Gas"])
    with pytest.raises(InputError, match=r"response\.generators: .*Did you mean 'turbine'"):
        state_of(result, generators=["turbin"])
    with pytest.raises(InputError, match="none of the chosen generators is dispatched"):
        state_of(result, generators=["roof"])


@pytest.mark.slow
def test_islands_joined_by_a_link_respond_on_their_own(tmp_path):
    network = windy_network()
    network.add("Bus", ["isle", "rock"], v_nom=220.0)
    network.add("Link", "cable", bus0="Köln", bus1="isle", p_nom=10, efficiency=0.9)
    network.add("Generator", "diesel", bus="isle", p_nom=50, marginal_cost=200)
    network.add("Load", "isle", bus="isle", p_set=25)
    result = run(through_file(network, tmp_path), snapshot=EARLY)
    assert outputs_mw(result) == pytest.approx({"mill": 100, "roof": 0, "turbine": 70, "diesel": 16})
    assert any("3 AC islands" in note for note in result.summary()["notes"])
    write_network(result.network, tmp_path / "solved.nc")
    state = operating_points(load_network(tmp_path / "solved.nc")).state()
    assert state.participation == pytest.approx([100 / 170, 0, 70 / 170, 1, 0])
    assert state.injection_mw == pytest.approx([100, -120, 20, 0, 0])
    assert replayed_flows_mw(state) == pytest.approx(state.flow_mw, abs=1e-6)


@quiet_pypsa()
def assert_agrees_with_pypsa(result):
    network = result.network.copy()
    network.optimize(io_api="direct", output_flag=False)
    assert network.objective == pytest.approx(result.cost, rel=1e-7)
    network = result.network.copy()
    network.generators["p_set"] = network.generators_t.p.iloc[0]
    network.lpf()
    theirs = np.concatenate([network.lines_t.p0.iloc[0], network.transformers_t.p0.iloc[0]])
    state = state_of(result)
    assert state.flow_mw == pytest.approx(theirs, abs=1e-5)
    assert replayed_flows_mw(state) == pytest.approx(state.flow_mw, abs=1e-5)


@pytest.mark.slow
def test_agrees_with_pypsa_optimiser_and_power_flow(windy):
    result = run(windy, {"NA": 5}, snapshot=LATER)
    assert flows_mw(result)["Line a"] == pytest.approx(90)
    assert_agrees_with_pypsa(result)


def test_germany_agrees_with_pypsa_in_any_row_order(germany, tmp_path):
    scenario = {"load_scale": 1.5, "wind_scale": 0.82, "solar_scale": 0.68, "snapshot": "2011-01-01 05:00"}
    result = run(germany, **scenario)
    assert_agrees_with_pypsa(result)
    with quiet_pypsa():
        shuffled = germany.copy()
    for kind in ("Bus", "Line", "Transformer", "Generator", "Load"):
        shuffled.c[kind].static = shuffled.c[kind].static.sample(frac=1, random_state=3)
    again = run(through_file(shuffled, tmp_path), **scenario)
    assert flows_mw(again) == pytest.approx(flows_mw(result), abs=1e-9)


def test_germanys_day_and_its_secure_hours_agree_with_the_hours_alone(germany):
    charging_mw = pd.Series(15.0, germany.loads.bus.unique()[::2])
    for keys in ({}, {"outages": "all", "shedding_cost": 3000, "load_scale": 1.5}):
        day = run(germany, charging_mw, snapshots={"last": "2011-01-01 05:00"}, **keys).network
        alone = run(germany, charging_mw, snapshot="2011-01-01 05:00", **keys).network
        assert day.lines_t.p0.to_numpy()[-1] == pytest.approx(alone.lines_t.p0.to_numpy()[0], abs=1e-4)


def test_simplex_failure_is_retried_with_the_primal_method(tmp_path, monkeypatch):
    def dual_fails(lp, run_as_usual=WarmLp._run):
        return run_as_usual(lp) if lp._highs.getOptions().simplex_strategy == 4 else "unknown"

    monkeypatch.setattr(WarmLp, "_run", dual_fails)
    assert run(read_network(triangle_file(tmp_path))).cost == pytest.approx(TRIANGLE_COST)


def test_programme_too_large_for_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("chargeseg.grid.dispatch.opf._MAX_COEFFICIENTS", 1)
    with pytest.raises(SolverError, match="too many for a grid of this size"):
        run(read_network(triangle_file(tmp_path)))
