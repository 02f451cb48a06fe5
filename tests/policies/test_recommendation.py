"""The cascade against PyPSA's power flow with branches removed, and the AC margin against its AC one."""

from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
import pytest

from cases import random_state
from chargeseg import Analysis
from chargeseg.bundle import ROOT
from chargeseg.grid.ac_flow import AcGrid
from chargeseg.grid.cascade import cascade
from chargeseg.io.grids.components import quiet_pypsa

EXAMPLE = ROOT / "config/examples/buildable.yaml"


@quiet_pypsa()
def cascade_by_pypsa(state, generation_mw, load_mw, limit_mw, trip_factor):
    n, tripped, before_mw = pypsa.Network(), [], load_mw.sum()
    n.add("Bus", state.bus)
    ends = {"bus0": state.bus[state.from_bus], "bus1": state.bus[state.to_bus]}
    n.add("Line", state.branch, x=1 / state.susceptance_mw_per_rad, s_nom=state.rating_mw, **ends)
    n.add("Generator", state.bus, bus=state.bus)
    limit_mw = pd.Series(limit_mw, state.branch)
    while len(n.lines):
        n.generators["p_set"] = generation_mw - load_mw
        n.lpf()
        loading = (n.lines_t.p0.iloc[0].abs() / limit_mw)[n.lines.index]
        if loading.max() < 1:
            break
        tripped.append(loading.idxmax())
        n.remove("Line", tripped[-1])
        for island in nx.connected_components(n.graph()):
            buses = n.buses.index.isin(island)
            served_mw = min(load_mw[buses].sum(), generation_mw[buses].sum())
            for each_mw in (load_mw, generation_mw):
                each_mw[buses] *= served_mw / (each_mw[buses].sum() or 1)
        limit_mw = trip_factor * n.lines.s_nom + 1e-5
    return tripped, before_mw - load_mw.sum()


@pytest.mark.parametrize("seed", [3, 0, 1, 2, 4])
def test_the_cascade_is_that_of_a_power_flow_with_the_branches_removed(seed):
    rng = np.random.default_rng(seed)
    state = random_state(rng, 6, (0.5, 6))
    load_mw = np.maximum(-state.injection_mw, 0) + rng.uniform(0, 5, 6)
    state = replace(state, load_mw=load_mw, shift_rad=np.zeros(len(state.branch)))
    added_mw = rng.uniform(0, 30, 6) * (rng.random(6) < 0.5)
    generation_mw = state.injection_mw + load_mw + state.participation * added_mw.sum()
    ours = cascade(state, added_mw, 1.05, 1.3)
    tripped, lost_mw = cascade_by_pypsa(state, generation_mw, load_mw + added_mw, 1.05 * state.rating_mw, 1.3)
    assert (ours.tripped, ours.lost_mw) == (tripped, pytest.approx(lost_mw, abs=1e-5))
    assert seed != 3 or len(tripped) > 2, "One cascade, at least, must be a long one."


@pytest.mark.slow
def test_the_example_has_a_cascade_for_each_attack_and_each_overload_that_is_left():
    study = Analysis("buildable", EXAMPLE)
    plan = study.plan("deployable", 1)
    check = study.cascade_check(study.threat("evening", 1), plan)
    assert plan.summary["divided_sites"] == 0 and "indicator" in check["finding"]
    assert {attack["result"] for attack in check["attacks"]} == {"1", "2"}
    assert check["single_overloads"] and all(
        each["tripped"][0] == each["branch"] for each in check["single_overloads"]
    )


@quiet_pypsa()
def most_ac_loading(margin, devices):
    """By PyPSA, over each segment with each of its buses fully on, off or unchanged."""
    attacks = []
    for _, segment in devices.groupby(["operator", "segment"]):
        own_mw = segment.groupby("bus").power_kw.sum() / 1000
        attacks += [own_mw * np.array(use) for use in product((0.7, -0.3), repeat=len(own_mw))]
    n = margin.network.copy()
    output_mw, share = n.generators_t.p.iloc[0], n.generators_t.p.iloc[0] / n.generators_t.p.iloc[0].sum()
    n.set_snapshots(range(len(attacks)))
    added_mw = pd.DataFrame(attacks, n.snapshots).fillna(0)
    n.add("Load", "attack " + added_mw.columns, bus=added_mw.columns, p_set=added_mw.add_prefix("attack "))
    n.generators_t.p_set = (
        pd.DataFrame(np.outer(added_mw.sum(axis=1), share), n.snapshots, share.index) + output_mw
    )
    assert n.pf(distribute_slack=True, slack_weights="p_set")["converged"].all(axis=None)
    flows = n.lines_t
    most_mva = np.maximum(np.hypot(flows.p0, flows.q0), np.hypot(flows.p1, flows.q1))
    return (most_mva / n.lines.s_nom / n.lines.s_max_pu).max(axis=None)


@pytest.mark.slow
def test_the_ac_margin_holds_in_pypsas_ac_power_flow_where_the_dc_margin_does_not(monkeypatch):
    study = Analysis("buildable", EXAMPLE)
    plan = study.plan("deployable", 1)
    in_ac = study.reserve(plan, "evening")
    assert in_ac.summary["safe"] and in_ac.summary["ac"]["held"] and in_ac.summary["ac"]["overloads"] == 0
    assert 1.04 < most_ac_loading(in_ac, plan.devices) < 1.05

    monkeypatch.setattr(
        AcGrid, "flows", lambda self, state, snapshot, scale, added: [None] * (1 + len(added))
    )
    in_dc = study.reserve(plan, "evening")
    assert in_dc.summary["safe"] and not in_dc.summary["ac"]["converged"]
    assert any("the DC margin is kept" in note for note in in_dc.summary["notes"])
    assert in_dc.summary["extra_cost"] == pytest.approx(in_ac.summary["ac"]["dc_extra_cost"], rel=0.02)
    assert most_ac_loading(in_dc, plan.devices) > 1.05
