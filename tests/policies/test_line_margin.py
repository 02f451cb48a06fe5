import json
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from chargeseg.algorithms.screening import Screen
from chargeseg.algorithms.single_branch import strongest_attack
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.attack import Attacker
from chargeseg.config.grid import ResponseSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.grid.dispatch.dispatcher import Dispatcher
from chargeseg.grid.dispatch.solved import operating_points
from chargeseg.io.grids.networks import read_network
from chargeseg.model.limits import Flexibility
from chargeseg.policies.line_margin import hold_reserve
from gridcases import triangle_file
from random_grids import random_network

COINCIDENCE = 0.4


def most_gain_mw(ptdf, segments_mw, budget, up, down, net_mw):
    """By one LP for each choice of segments."""
    net, gains = np.outer([1, -1], np.ones(len(ptdf))), []
    for hacked_mw in map(sum, combinations(segments_mw, budget)):
        gains.append(-linprog(-ptdf, net, [net_mw] * 2, bounds=np.c_[-down * hacked_mw, up * hacked_mw]).fun)
    return max(gains)


def test_the_tightened_gain_is_the_worst_real_attack(monkeypatch):
    loose = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        capacity_mw, copies = (
            rng.uniform(2, 20, (5, 6)) * (rng.random((5, 6)) < 0.35),
            np.array([1, 2, 1, 1, 1]),
        )
        flexibility = Flexibility(rng.uniform(0.2, 1, 6), 0.8, float(rng.choice([0, 3, 10])))
        screen, ptdf = Screen.of(flexibility, capacity_mw, copies, 2), rng.normal(0.2, 0.3, 6)
        (bound_mw,), (price,) = screen.gain(ptdf[None])
        segments_mw = np.repeat(capacity_mw, copies, axis=0)
        real_mw = most_gain_mw(ptdf, segments_mw, 2, flexibility.up, flexibility.down, flexibility.net_mw)
        loose += bound_mw > real_mw + 0.01
        gain_mw, change_mw = strongest_attack(screen, ptdf, bound_mw, price)
        assert real_mw - 1e-9 <= gain_mw <= real_mw + 1.1e-3
        assert real_mw - 1.1e-3 <= ptdf @ change_mw <= real_mw + 1e-9
        with monkeypatch.context() as patch:
            patch.setattr("chargeseg.algorithms.single_branch._MAX_NODES", 2)
            patch.setattr("chargeseg.algorithms.single_branch._MAX_LAMS", 1)
            assert real_mw - 1e-9 <= strongest_attack(screen, ptdf, bound_mw, price)[0] <= bound_mw
    assert loose >= 3


def reserve_for(network, devices, budget, net_mw, hackable="AB", model="dc", **keys):
    table = pd.DataFrame(devices, columns=["operator", "segment", "bus", "power_kw"])
    fleet = (table.groupby(["operator", "bus"]).power_kw.sum() / 1000).rename("capacity_mw").reset_index()
    fleet["hackable"] = fleet.operator.isin(list(hackable))
    capacity_mw, solver = fleet.groupby("bus").capacity_mw.sum(), SolverSettings()
    dispatcher = Dispatcher("s", network, capacity_mw, None, COINCIDENCE, 1, ResponseSettings(), solver)
    attacker = Attacker(activation=1, v2g=0.5, net_limit_mw=net_mw, overload_factor=1.01)
    threat_model = ThreatModel(fleet, {}, attacker, budget, solver)
    return hold_reserve(dispatcher, threat_model, "base", Scenario(**keys), "mine", table, model)


def test_the_triangle_by_hand(tmp_path):
    devices = [("A", "1", "3", 10_000), ("A", "2", "3", 10_000), ("C", "0", "3", 30_000)]
    summary = reserve_for(read_network(triangle_file(tmp_path)), devices, 1, 100).summary
    json.dumps(summary, allow_nan=False)
    # The cheap plant takes its share of the 170 MW of load in 6 MW more, and 2/3 of its output take line 3.
    cheap_mw = 60.6 * 1.5 / (1 + 6 / 170)
    assert summary["extra_cost"] == pytest.approx(20 * (90 - cheap_mw), abs=1)
    assert summary["cost"] == pytest.approx(summary["base_cost"] * (1 + summary["extra_cost_share"]))
    (branch,) = summary["branches"]
    assert (branch["branch"], branch["reserve_mw"]) == (
        "Line 3",
        pytest.approx(60 - cheap_mw / 1.5, abs=0.03),
    )
    assert (summary["verdict"], summary["max_overloads"], summary["added_segments"]) == ("safe", 0, 1)
    assert summary["all_operators"]["verdict"] == "not safe"


@pytest.mark.slow
def test_a_reserve_that_needs_shedding(tmp_path):
    network, devices = read_network(triangle_file(tmp_path)), [("A", "1", "3", 90_000)]
    refused = reserve_for(network, devices, 1, 100)
    assert [refused.summary[key] for key in ("feasible", "cost", "verdict")] == [False, None, "not safe"]
    assert "The shortfall is" in refused.summary["notes"][0]
    assert refused.network.generators_t.p.empty
    summary = reserve_for(network, devices, 1, 100, shedding_cost=1000).summary
    assert summary["safe"] and summary["shed_mw"] > summary["base_shed_mw"] == 0


@pytest.mark.slow
def test_a_given_dispatch_neither_pins_the_plants_nor_stops_the_run(tmp_path):
    network, devices = read_network(triangle_file(tmp_path)), [("A", "1", "3", 30_000)]
    network.generators["p_given"], network.generators["p_set"] = np.nan, [80.0, 70.0]
    summary = reserve_for(network, devices, 1, 100, dispatch="given").summary
    assert summary["feasible"] and summary["safe"]
    summary = reserve_for(network, devices, 1, 100, dispatch="given", outages="all").summary
    assert [summary[key] for key in ("feasible", "base_cost", "verdict")] == [False, None, "not safe"]
    assert "shedding_cost" not in " ".join(summary["notes"])


def test_a_reserve_that_has_not_settled_is_not_called_safe(tmp_path, monkeypatch):
    monkeypatch.setattr("chargeseg.policies.line_margin.MAX_ROUNDS", 0)
    summary = reserve_for(read_network(triangle_file(tmp_path)), [("A", "1", "3", 20_000)], 1, 100).summary
    assert summary["verdict"] == "not safe" and "not settled" in summary["notes"][0]


def test_a_reserve_that_ac_gives_up_has_the_response_of_the_dispatch_that_is_kept(tmp_path):
    # No dispatch leaves room for this reactive load, but a few are tried. In DC the cheapest one is safe.
    network = read_network(triangle_file(tmp_path, ("2 1   0 0", "2 1   0 190")))
    held = reserve_for(network, [("A", "1", "3", 1000)], 1, 100, model="ac")
    assert held.summary["rounds"] and not held.summary["ac"]["held"] and held.summary["extra_cost"] == 0
    (participation,) = operating_points(held.network).participation
    assert participation == pytest.approx(np.array([90, 0, 60.4]) / 150.4)


@pytest.mark.parametrize("seed", range(3))
def test_no_attack_overloads_in_any_hour_or_outage_and_little_room_is_wasted(seed):
    network, rng = random_network(seed, hours=2), np.random.default_rng(seed)
    names, net_mw = [("A", "1"), ("A", "2"), ("B", "1")], 5
    segments_mw = rng.uniform(3, 12, (3, 8)) * (rng.random((3, 8)) < 0.4)
    buses = network.buses.index
    devices = [
        (*names[own], buses[bus], 1000 * segments_mw[own, bus]) for own, bus in np.argwhere(segments_mw)
    ]
    keys = {"snapshots": "all", "outages": "all", "shedding_cost": 500, "load_scale": 1.5, "growth": 1.2}
    held = reserve_for(network, devices, 2, net_mw, **keys)
    assert held.summary["safe"] and held.summary["extra_cost"] > 0

    points, room_mw = operating_points(held.network), {}
    incidence = np.eye(8)[points.from_bus] - np.eye(8)[points.to_bus]
    spur = f"Line {network.lines.index[-1]}"
    for lost in [None, *(name for name in points.branch if name != spur)]:
        susceptance = points.susceptance_mw_per_rad * (points.branch != lost)
        weighted = susceptance[:, None] * incidence
        ptdf = weighted @ np.linalg.pinv(incidence.T @ weighted, rcond=1e-10)
        for hour, snapshot in enumerate(points.snapshot):
            shift_mw = susceptance * points.shift_rad[hour]
            flow_mw = ptdf @ (points.injection_mw[hour] + shift_mw @ incidence) - shift_mw
            margin_mw = 1.01 * points.rating_mw[hour] - np.abs(flow_mw)
            rows = np.sign(flow_mw)[:, None] * ((ptdf @ points.participation[hour])[:, None] - ptdf)
            up = 1 - COINCIDENCE * (1 - points.shed_share[hour, 0])
            for branch in np.flatnonzero(margin_mw < np.abs(rows) @ (1.2 * segments_mw.sum(axis=0))):
                gain_mw = most_gain_mw(rows[branch], 1.2 * segments_mw, 2, up, 1.5 * COINCIDENCE, net_mw)
                room_mw[points.branch[branch], snapshot, lost] = margin_mw[branch] - gain_mw
    assert min(room_mw.values()) > 0
    for row in held.summary["branches"]:
        assert room_mw[row["branch"], row["snapshot"], row["outage"]] < 0.05
