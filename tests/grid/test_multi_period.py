"""`dispatch: pypsa` against PyPSA run by itself on the user's network."""

import numpy as np
import pandas as pd
import pypsa
import pytest

from chargeseg import Analysis
from chargeseg.config.loading import config_for
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.io.grids.components import quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import replayed_flows_mw, run

LOAD_MW = np.array([40, 55, 120, 150, 60.0])


def storage(n):
    n.add("StorageUnit", "S", bus="c", p_nom=30, max_hours=2, efficiency_store=0.9, marginal_cost=1)


def store_behind_links(n):
    n.add("Bus", "cell", carrier="battery")
    n.add("Store", "E", bus="cell", e_nom=50, e_initial=10)
    n.add("Link", ["in", "out"], bus0=["c", "cell"], bus1=["cell", "c"], p_nom=25, efficiency=0.9)


def ramps(n):
    n.generators.loc["cheap", ["ramp_limit_up", "ramp_limit_down"]] = 0.1


def commitment(n):
    n.generators.loc["dear", ["committable", "p_min_pu", "start_up_cost", "min_up_time"]] = True, 0.2, 300, 3


def emissions(n):
    n.add("Carrier", "coal", co2_emissions=1)
    n.generators.loc["cheap", "carrier"] = "coal"
    n.add("GlobalConstraint", "cap", carrier_attribute="co2_emissions", sense="<=", constant=250)


def weightings(n):
    storage(n)
    n.snapshot_weightings = 0.25 * n.snapshot_weightings


@quiet_pypsa()
def network(*changes):
    n = pypsa.Network(snapshots=pd.date_range("2030-01-01", periods=5, freq="h"))
    n.add("Bus", list("abc"), v_nom=100)
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=[9, 11, 8], s_nom=[170, 170, 85])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "L", bus="c", p_set=LOAD_MW)
    for change in changes:
        change(n)
    return n


@quiet_pypsa()
def both(tmp_path, *changes, outages=None):
    theirs = network(*changes)
    theirs.export_to_netcdf(tmp_path / "grid.nc")
    ours = run(read_network(tmp_path / "grid.nc"), {}, snapshots="all", dispatch="pypsa", outages=outages)
    optimize = theirs.optimize.optimize_security_constrained if outages else theirs.optimize
    assert optimize(log_to_console=False, mip_rel_gap=0)[0] == "ok"
    return ours, theirs


@pytest.mark.parametrize("change", [storage, store_behind_links, ramps, commitment, emissions, weightings])
def test_linked_hours_cost_what_pypsa_finds(tmp_path, change):
    ours, theirs = both(tmp_path, change)
    apart = run(read_network(tmp_path / "grid.nc"), {}, snapshots="all")
    assert ours.cost == pytest.approx(theirs.objective) and abs(ours.cost - apart.cost) > 1
    write_network(ours.network, tmp_path / "solved.nc")
    solved = load_network(tmp_path / "solved.nc")
    assert solved.buses_t.marginal_price["c"].min() >= 10 - 1e-6 or change is ramps
    points = operating_points(solved)
    assert points.injection_mw.sum(axis=1) == pytest.approx(0, abs=1e-5)
    assert points.state(3).flow_mw == pytest.approx(replayed_flows_mw(points.state(3)))
    assert (np.abs(points.flow_mw) <= points.rating_mw + 1e-4).all()
    assert not any("left out" in note or "apart" in note for note in ours.summary()["notes"])


@pytest.mark.parametrize("changes", [(), (storage,)])
def test_contingencies_are_those_of_pypsa(tmp_path, changes):
    ours, theirs = both(tmp_path, *changes, outages="all")
    assert ours.cost == pytest.approx(theirs.objective)
    assert ours.network.buses_t.marginal_price["c"].iloc[3] == pytest.approx(50)


def test_hours_that_nothing_links_end_at_the_unique_dispatch_with_pypsas_prices(tmp_path):
    ours, theirs = both(tmp_path, lambda n: n.add("Generator", "twin", bus="b", p_nom=50, marginal_cost=10))
    unique = run(read_network(tmp_path / "grid.nc"), {}, snapshots="all")
    pd.testing.assert_frame_equal(ours.network.generators_t.p, unique.network.generators_t.p)
    assert ours.network.buses_t.marginal_price.to_numpy() == pytest.approx(theirs.buses_t.marginal_price)
    assert unique.network.buses_t.marginal_price.empty


def test_a_global_constraint_that_cannot_be_met_is_infeasible(tmp_path):
    n = network(emissions)
    n.generators.loc["dear", "carrier"] = "coal"
    write_network(n, tmp_path / "grid.nc")
    with pytest.raises(InfeasibleDispatchError, match="global constraints"):
        run(read_network(tmp_path / "grid.nc"), {}, snapshots="all", dispatch="pypsa")


def test_a_line_margin_holds_in_linked_hours(tmp_path):
    write_network(network(storage, ramps), tmp_path / "grid.nc")
    (tmp_path / "chargers.csv").write_text("operator,bus,power_mw\nA,c,20\n")
    study = {
        "grid": {"source": str(tmp_path / "grid.nc")},
        "charging": {"source": str(tmp_path / "chargers.csv"), "coincidence": 0.2, "hackable_operators": 1},
        "scenarios": {"day": {"snapshots": "all", "dispatch": "pypsa"}},
    }
    analysis = Analysis("s", {"studies": {"s": study}})
    assert analysis.threat("day", 1)["overloads"] == 1
    margin = analysis.reserve(analysis.plan("unsegmented", 1), "day")
    assert margin.summary["safe"] and margin.summary["extra_cost"] > 0
    assert margin.network.generators_t.p["cheap"].diff().abs().max() <= 20 + 1e-6


def test_hours_that_an_overlay_adds_to_the_papers_scenarios_stay_apart():
    scenarios = {"HLLR": {"snapshots": "all"}, "MLHR": {"snapshots": "all", "dispatch": "pypsa"}}
    studies = config_for("germany", {"studies": {"germany": {"scenarios": scenarios}}}).studies
    for name in ("germany", "germany_full"):
        found = [studies[name].scenarios[key].dispatch for key in ("HLLR", "MLHR", "LLNP")]
        assert found == ["cheapest", "pypsa", "pypsa"]
