"""`dispatch: pypsa` against PyPSA run by itself on the user's network."""

import numpy as np
import pandas as pd
import pytest

from chargeseg import Analysis
from chargeseg.config.loading import config_for
from chargeseg.config.scenario import Scenario
from chargeseg.errors import InfeasibleDispatchError
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.multi_period import links_hours
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.grid.points import NO_LIMITS, RowLimits, Rows
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.networks import load_network, write_network
from chargeseg.io.grids.normalise import normalise, with_linked_hours
from gridcases import replayed_flows_mw, run, through_file

pytestmark = pytest.mark.slow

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
    n = blank_network()
    n.set_snapshots(pd.date_range("2030-01-01", periods=5, freq="h"))
    n.add("Bus", list("abc"), v_nom=100)
    n.add("Line", ["ab", "bc", "ac"], bus0=list("aba"), bus1=list("bcc"), x=[9, 11, 8], s_nom=[170, 170, 85])
    n.add("Generator", ["cheap", "dear"], bus=["a", "c"], p_nom=200, marginal_cost=[10, 50])
    n.add("Load", "L", bus="c", p_set=LOAD_MW)
    for change in changes:
        change(n)
    return n


@quiet_pypsa()
def checked(*changes):
    n = network(*changes)
    n.meta["notes"] = []
    normalise(n, "test")
    return n


@quiet_pypsa()
def both(grid, *changes, outages=None):
    ours, theirs = run(grid, {}, snapshots="all", dispatch="pypsa", outages=outages), network(*changes)
    optimize = theirs.optimize.optimize_security_constrained if outages else theirs.optimize
    assert optimize(log_to_console=False, mip_rel_gap=0, io_api="direct")[0] == "ok"
    return ours, theirs


@pytest.mark.parametrize("change", [storage, store_behind_links, ramps, commitment, emissions])
def test_each_of_these_links_the_hours(change):
    assert links_hours(with_linked_hours(checked(change)), [0, 1, 2])


# In the pair, either change alone would give another cost.
@pytest.mark.parametrize("changes", [(weightings,), (commitment,), (emissions,), (store_behind_links, ramps)])
def test_linked_hours_cost_what_pypsa_finds(tmp_path, changes):
    grid = through_file(network(*changes), tmp_path)
    (ours, theirs), apart = both(grid, *changes), run(grid, {}, snapshots="all")
    assert ours.cost == pytest.approx(theirs.objective) and abs(ours.cost - apart.cost) > 1
    write_network(ours.network, tmp_path / "solved.nc")
    solved = load_network(tmp_path / "solved.nc")
    assert solved.buses_t.marginal_price["c"].min() >= 10 - 1e-6 or ramps in changes
    points = operating_points(solved)
    assert points.injection_mw.sum(axis=1) == pytest.approx(0, abs=1e-5)
    assert points.state(3).flow_mw == pytest.approx(replayed_flows_mw(points.state(3)))
    assert (np.abs(points.flow_mw) <= points.rating_mw + 1e-4).all()
    assert not any("left out" in note or "apart" in note for note in ours.summary()["notes"])


@pytest.mark.parametrize("changes", [(), (storage,)])
def test_contingencies_are_those_of_pypsa(changes):
    ours, theirs = both(checked(*changes), *changes, outages="all")
    assert ours.cost == pytest.approx(theirs.objective)
    assert ours.network.buses_t.marginal_price["c"].iloc[3] == pytest.approx(50)


def test_tighter_limits_leave_no_trace_in_the_next_dispatch():
    dispatcher = Dispatcher("s", checked(commitment, weightings), pd.Series(dtype=float), coincidence=1)
    scenario = Scenario(snapshots="all", dispatch="pypsa")
    schedule = dispatcher.schedule(dispatcher.hours(scenario), scenario)
    first, tighter = schedule.result(), RowLimits(Rows.intact(np.array([2])), np.array([15.0]))
    with quiet_pypsa():
        assert schedule.try_under(tighter, [3]) == [] and schedule.cost > first.cost + 1
        assert schedule.result().network.lines_t.p0["ac"].max() == pytest.approx(15)
        schedule.solve_under(dict.fromkeys(range(5), NO_LIMITS))
    assert schedule.cost == pytest.approx(first.cost)
    prices = [each.network.buses_t.marginal_price.iloc[3] for each in (first, schedule.result())]
    pd.testing.assert_series_equal(*prices)


def twin(n):
    n.add("Generator", "twin", bus="b", p_nom=50, marginal_cost=10)


def test_hours_that_nothing_links_end_at_the_unique_dispatch_with_pypsas_prices():
    grid = checked(twin)
    (ours, theirs), unique = both(grid, twin), run(grid, {}, snapshots="all")
    pd.testing.assert_frame_equal(ours.network.generators_t.p, unique.network.generators_t.p)
    assert ours.network.buses_t.marginal_price.to_numpy() == pytest.approx(theirs.buses_t.marginal_price)
    assert unique.network.buses_t.marginal_price.empty


def test_a_global_constraint_that_cannot_be_met_is_infeasible():
    def only_coal(n):
        n.generators["carrier"] = "coal"

    with pytest.raises(InfeasibleDispatchError, match="global constraints"):
        run(checked(emissions, only_coal), {}, snapshots="all", dispatch="pypsa")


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
