import copy
import json

import numpy as np
import pandas as pd
import pytest
from pypower.api import case14, case24_ieee_rts, case118, ppoption, runpf

from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.errors import InputError
from chargeseg.grid.ac_check import AcReplay, branch_rows, check_ac
from chargeseg.grid.ac_flow import AcGrid
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.grid.reported import Reported, attacks_in
from chargeseg.io.grids.components import blank_network, quiet_pypsa
from chargeseg.io.grids.networks import load_network, read_network, write_network
from gridcases import run, through_file, triangle_file, windy_network

LATER = "2030-06-01 01:00"


def network_of(case, folder):
    fields = "".join(
        f"mpc.{name} = [{';'.join(' '.join(map(repr, row)) for row in case[name].tolist())}];\n"
        for name in ("bus", "gen", "branch", "gencost")
    )
    (folder / "case.m").write_text(f"mpc.baseMVA = {case['baseMVA']};\n{fields}")
    write_network(read_network(folder / "case.m"), folder / "case.nc")
    return load_network(folder / "case.nc")


def points_of(solved):
    return operating_points(solved.network)


def attack(load_change_mw, snapshot="now", outage=None):
    return {"snapshot": snapshot, "outage": outage, "load_change_mw": load_change_mw, "branches": []}


def with_shifter_and_conductance():
    case = case14()
    case["branch"][7, 9], case["bus"][4, 4] = 4.0, 6.0
    return case


@pytest.mark.parametrize(
    ("make", "outage_row", "load_scale"),
    [(case24_ieee_rts, None, 1), (with_shifter_and_conductance, 4, 0.8), (case118, 30, 1)],
)
@pytest.mark.slow
def test_equals_pypower_on_a_matpower_case(tmp_path, make, outage_row, load_scale):
    case = make()
    case["branch"][:, 5] = case["branch"][:, 5].clip(max=900)
    network = network_of(case, tmp_path)
    solved = run(network, {"3": 12.0}, load_scale=load_scale)
    points = points_of(solved)
    branches = {int(name.split()[1]) - 1: name for name in points.branch.tolist()}
    # So low a factor lists every branch that carries anything.
    replayed = AcReplay(network, overload_factor=1e-9).compare(
        Reported.of(attack({"3": 25.0, "9": -8.0}, outage=branches.get(outage_row)), points), load_scale
    )

    case["bus"][:, 2:4] *= load_scale
    case["bus"][[2, 8], 2] += [12 + 25, -8]
    if outage_row is not None:
        case["branch"][outage_row, 10] = 0
    output_mw = solved.network.generators_t.p.iloc[0][
        [str(i + 1) for i in range(len(case["gen"]))]
    ].to_numpy()
    share, extra_mw = output_mw.clip(min=0) / output_mw.clip(min=0).sum(), 0.0
    for _ in range(12):
        case["gen"][:, 1] = output_mw + share * extra_mw
        result, converged = runpf(copy.deepcopy(case), ppoption(VERBOSE=0, OUT_ALL=0))
        extra_mw = result["gen"][:, 1].sum() - output_mw.sum()
    assert converged
    flows = result["branch"][:, 13:17]
    apparent_mva = np.maximum(np.hypot(flows[:, 0], flows[:, 1]), np.hypot(flows[:, 2], flows[:, 3]))
    assert len(replayed["branches"]) >= len(flows) - 2
    for row in replayed["branches"]:
        position = int(row["branch"].split()[1]) - 1
        assert row["ac_flow_mw"] == pytest.approx(flows[position, 0], abs=1e-3)
        assert row["ac_loading"] * row["rating_mw"] == pytest.approx(apparent_mva[position], abs=1e-3)
    voltage_pu = result["bus"][:, 7]
    assert [replayed["min_voltage_pu"], replayed["max_voltage_pu"]] == pytest.approx(
        [voltage_pu.min(), voltage_pu.max()], abs=1e-6
    )
    assert replayed["losses_mw"] == pytest.approx(flows[:, [0, 2]].sum(), abs=1e-3)


@pytest.mark.parametrize("tap_side", [0, 1])
@quiet_pypsa()
@pytest.mark.slow
def test_equals_pypsa_on_its_own_components(tmp_path, tap_side):
    network = windy_network()
    network.transformers.loc["a", ["r", "g", "b", "tap_side"]] = [0.01, 0.002, -0.03, tap_side]
    network.lines.loc["b", ["r", "g", "b"]] = [4.0, 1e-5, 3e-4]
    network.add("ShuntImpedance", "capacitor", bus="NA", g=2e-5, b=4e-4)
    network.loads_t.q_set["01"] = [10.0, 45.0]
    network.generators["control"], network.generators["q_set"] = ["PV", "PQ", "Slack"], [0.0, 7.0, 0.0]
    network.buses["v_mag_pu_set"] = [1.03, 1.0, 1.01]
    read = through_file(network, tmp_path)
    solved = run(read, snapshot=LATER)
    state = points_of(solved).state()
    (flow,) = AcGrid(read).flows(state, LATER, 1.0, np.empty((0, 3)))

    network.generators["p_set"] = solved.network.generators_t.p.iloc[0]
    assert network.pf(network.snapshots[1:], distribute_slack=True, x_tol=1e-9)["converged"].all(axis=None)
    for end, ours in (("0", flow.from_mva), ("1", flow.to_mva)):
        tables = (network.lines_t, network.transformers_t)
        theirs = pd.concat([(table["p" + end] + 1j * table["q" + end]).iloc[1] for table in tables])
        assert ours == pytest.approx(theirs.to_numpy(), abs=1e-3)


def test_a_powermodels_branch_keeps_each_ends_shunt(tmp_path):
    line = {"f_bus": 1, "t_bus": 2, "br_x": 0.1, "b_fr": 0.3, "g_fr": 0.02, "b_to": 0, "rate_a": 1}
    case = {
        "baseMVA": 50,
        "per_unit": True,
        "bus": {"1": {"bus_type": 3}, "2": {}},
        "gen": {"1": {"gen_bus": 1, "pmin": 0, "pmax": 1}},
        "load": {"1": {"load_bus": 1, "pd": 0.5}},
        "branch": {"1": line},
    }
    (tmp_path / "case.json").write_text(json.dumps(case))
    network = read_network(tmp_path / "case.json")
    state = points_of(run(network)).state()
    (flow,) = AcGrid(network).flows(state, "now", 1.0, np.empty((0, 2)))
    assert [*flow.from_mva, *flow.to_mva] == pytest.approx([1 - 15j, 0], abs=1e-4)


@quiet_pypsa()
@pytest.mark.slow
def test_each_island_covers_its_own_losses(tmp_path):
    network = blank_network()
    network.add("Bus", list("abcde"), v_nom=110.0)
    network.add("Line", ["ab", "cd"], bus0=["a", "c"], bus1=["b", "d"], r=6.0, x=20.0, s_nom=200)
    network.add("Generator", "plant", bus="a", p_nom=300)
    network.add("Link", "cable", bus0="a", bus1="c", p_nom=100)
    network.add("Load", ["b", "d"], bus=["b", "d"], p_set=[60.0, 30.0])
    network = through_file(network, tmp_path)
    state = points_of(run(network)).state()
    (flow,) = AcGrid(network).flows(state, "now", 1.0, np.empty((0, 5)))
    assert flow.to_mva == pytest.approx([-60, -30], abs=1e-3)
    assert flow.losses_mw == pytest.approx((6 * (np.abs(flow.from_mva) / 110) ** 2).sum(), abs=1e-3)


def checked(folder, load_change_mw, *changes):
    network = read_network(triangle_file(folder, *changes))
    points = points_of(run(network))
    threat = attack(load_change_mw) | {"scenario": "base"}
    check = check_ac(network, {"threat": threat}, lambda *_: points, {"base": 1}, 1.05)
    json.dumps(check, allow_nan=False)
    return check


@pytest.mark.slow
def test_reactive_load_that_overloads_a_branch_is_flagged(tmp_path):
    plain = checked(tmp_path, {})
    assert (plain["flagged"], plain["reactive_data"]) == (0, False)
    assert "no reactive load" in plain["notes"][0]
    assert "overloads no branch that DC does not" in plain["finding"]

    check = checked(tmp_path, {}, ("3 2 150 0", "3 1 150 50"))
    assert (check["flagged"], check["reactive_data"]) == (1, True)
    assert "not a proof" in check["finding"]
    row = branch_rows(check).query("ac_only").squeeze()
    assert (row.branch, row.dc_loading) == ("Line 3", pytest.approx(1))
    assert row.ac_loading > np.hypot(60, 100 / 3) / 60


@pytest.mark.slow
def test_no_convergence_is_stated(tmp_path):
    check = checked(tmp_path, {"2": 5000.0})
    (replayed,) = check["attacks"]
    assert (replayed["converged"], replayed["converged_before"], replayed["ac_only"]) == (False, True, None)
    assert "does not converge" in check["finding"]
    assert "overloads no branch" not in check["finding"]
    assert [row["ac_loading"] for row in replayed["branches"]] == [None] * 3


def test_an_attack_on_another_dispatch_is_refused(tmp_path):
    network = read_network(triangle_file(tmp_path))
    foreign = attack({}) | {"scenario": "base", "branches": [{"branch": "Line 3", "flow_mw": 70.0}]}
    with pytest.raises(InputError, match=r"mine: is from another study.*Line 3"):
        check_ac(network, {"mine": foreign}, lambda *_: points_of(run(network)), {"base": 1}, 1.05)


def test_every_verdict_of_a_result_is_found():
    verdict = {"scenarios": {"noon": attack({})}}
    found = attacks_in(verdict | {"all_operators": verdict, "deployed": {"regional": verdict}, "rule": {}})
    assert [field for field, _, _ in found] == ["", "all_operators", "deployed.regional"]


@pytest.mark.slow
def test_the_example_through_analysis(monkeypatch):
    monkeypatch.chdir(ROOT / "config" / "examples" / "ac-check")
    study = Analysis("valley", "valley.yaml")
    threat, plan = study.threat("evening", 1), study.plan("deployable", 1)
    check = study.ac_check(threat, plan, study.reserve(study.plan("unsegmented", 1), "evening"))
    first = {attack["result"]: attack for attack in reversed(check["attacks"])}
    assert first["1"] == study.ac_check()["attacks"][0]
    assert first["1"]["dc_overloads"] == threat["overloads"] == 1
    assert [row["branch"] for row in first["1"]["branches"] if row["ac_only"]] == ["Line 2"]
    assert not first["2"]["attacked"]
    assert "only the dispatch is checked" in check["finding"]
    assert first["3"]["branches"][0]["dc_loading_before"] < first["2"]["branches"][0]["dc_loading_before"]
