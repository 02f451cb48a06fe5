"""Networks as PyPSA's planning models leave them."""

import pandas as pd
import pytest

from chargeseg.io.grids.components import GIVEN, over_snapshots, quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import flows_mw, outputs_mw, run, through_file, windy_network

LATER = "2030-06-01 01:00"
pytestmark = pytest.mark.slow


def test_unsolved_capacities_stay_and_what_is_not_built_goes(tmp_path):
    expected = flows_mw(run(through_file(windy_network(), tmp_path), snapshot=LATER))
    network = windy_network()
    network.generators["p_nom_extendable"] = True
    ends = {"bus0": "007", "bus1": "NA"}
    network.add("Line", "planned", **ends, type="Al/St 240/40 2-bundle 220.0", length=9, num_parallel=0)
    network.add("Line", "candidate", **ends, x=1, s_nom_extendable=True)
    network.add("Bus", "tank", carrier="H2")
    network.add("Store", "tank", bus="tank", e_nom=9)
    network.add("Link", "fuel cell", bus0="tank", bus1="NA", p_nom=99)
    network.add("Generator", "tank load", bus="tank", carrier="load", sign=1e-3, p_nom=1e9)
    network = through_file(network, tmp_path)
    assert flows_mw(run(network, snapshot=LATER)) == pytest.approx(expected)
    for phrase in (
        "fixed at p_nom, as the network is unsolved: 3, with 650.0",
        "not built",
        "shed load there",
    ):
        assert phrase in " ".join(network.meta["notes"])


def test_a_rating_of_zero_in_one_hour_is_kept(tmp_path):
    network = windy_network()
    network.lines_t.s_max_pu["a"] = [0.0, 1.0]
    network = through_file(network, tmp_path)
    assert "s_max_pu is 0" in " ".join(network.meta["notes"])
    assert network.lines_t.s_max_pu["a"].tolist() == [0, 1]


@quiet_pypsa()
def test_a_solved_network_keeps_its_capacities_and_outputs(tmp_path):
    network = windy_network()
    network.generators.loc["turbine", ["p_nom_extendable", "capital_cost"]] = [True, 5.0]
    network.transformers.loc["a", ["s_nom_extendable", "s_nom_min", "capital_cost"]] = [True, 450.0, 1.0]
    network.add("Generator", "idle", bus="NA", p_nom=5, marginal_cost=999)
    network.add("Bus", "cells", carrier="battery")
    network.add("Store", "cells", bus="cells", e_nom=10, e_initial=10)
    network.add("Link", "inverter", bus0="cells", bus1="NA", p_nom=5, efficiency=0.9)
    network.optimize(log_to_console=False)
    network.export_to_csv_folder(tmp_path / "csv")
    write_network(through_file(network, tmp_path), tmp_path / "own.nc")
    for read in (load_network(tmp_path / "own.nc"), read_network(tmp_path / "csv")):
        assert read.generators.p_nom["turbine"] == pytest.approx(network.generators.p_nom_opt["turbine"])
        assert read.transformers.s_nom["a"] == pytest.approx(450)
        given_mw = over_snapshots(read, "Generator", GIVEN)
        assert given_mw.to_numpy() == pytest.approx(network.generators_t.p.to_numpy())
        assert read.buses_t[GIVEN]["NA"].tolist() == pytest.approx([4.5, 4.5])
    result = run(read, dispatch="given", snapshot=LATER)
    assert outputs_mw(result) == pytest.approx(network.generators_t.p.iloc[1].to_dict())
    solved_mw = [*network.lines_t.p0.iloc[1], *network.transformers_t.p0.iloc[1]]
    assert list(flows_mw(result).values()) == pytest.approx(solved_mw, abs=1e-4)


@quiet_pypsa()
def test_a_committable_unit_may_be_off_as_in_pypsa(tmp_path):
    network = windy_network()
    dear = {"bus": "NA", "p_nom": 100, "marginal_cost": 900, "committable": True, "up_time_before": 0}
    network.add("Generator", "peaker", **dear, p_min_pu=0.5)
    network.add("Generator", "heater", **dear, p_min_pu=pd.Series([0.3, 0.6], network.snapshots))
    result = run(through_file(network, tmp_path), snapshot=LATER)
    network.optimize()
    assert outputs_mw(result) == pytest.approx(network.generators_t.p.iloc[1].to_dict(), abs=1e-4)
    assert "Committable generators may run below" in " ".join(result.summary()["notes"])


@pytest.mark.parametrize("sign", [1, 1e-3])
def test_shedding_generators_may_be_unlimited(tmp_path, sign):
    network = windy_network()
    network.add("Bus", "isle", v_nom=220)
    network.add("Load", "isle", bus="isle", p_set=5000)
    shedding = {"carrier": "load", "sign": sign, "marginal_cost": 1e4 * sign}
    network.add("Generator", "isle load", bus="isle", p_nom=float("inf"), **shedding)
    assert run(through_file(network, tmp_path), snapshot=LATER).summary()["shed_mw"] == pytest.approx(5000)


def test_a_line_under_construction_that_carries_power_is_noted(tmp_path):
    network = windy_network()
    network.add("Line", "new", bus0="007", bus1="NA", x=5, s_nom=99)
    network.lines["under_construction"] = [False, False, True]
    assert "in service: 1, such as 'new'" in " ".join(through_file(network, tmp_path).meta["notes"])


@quiet_pypsa()
def test_one_investment_period_is_read_with_what_stands_in_it(tmp_path):
    expected = flows_mw(run(through_file(windy_network(), tmp_path), snapshot=LATER))
    network = windy_network()
    network.add("Line", "future", bus0="007", bus1="NA", x=5, s_nom=99, build_year=2040)
    network.add("Generator", "retired", bus="NA", p_nom=999, build_year=2000, lifetime=30)
    network.investment_periods = [2030, 2040]
    network = through_file(network.copy(investment_periods=[2030]), tmp_path)
    write_network(network, tmp_path / "own.nc")
    assert flows_mw(run(load_network(tmp_path / "own.nc"), snapshot=LATER)) == pytest.approx(expected)
