"""The standing rule against brute force, with fleets and dispatches that it was not made for."""

import json
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from brute_force import BruteForce
from cases import Case, dense_ptdf, random_state, without_branch
from chargeseg.algorithms.task import Task
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.analysis import comply
from chargeseg.config.attack import Attacker
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.grid.points import OperatingPoints
from chargeseg.model.fleet import Fleet
from chargeseg.model.limits import FleetLimits
from chargeseg.policies.weighted_cap.design import design_standing_rule
from chargeseg.policies.weighted_cap.standing import envelope_of, standing_table
from chargeseg.policies.weighted_cap.table import LIMIT
from chargeseg.report.sentences import notes
from packed import filled_to_the_limit
from small_studies import SmallStudy

BUSES, HOURS, BUDGET = 7, 3, 2
# Per installed MW: the use, and the least and the most that an attacker can make of it.
LEVELS = {"charging": (0.6, -0.6, 1), "solar": (-0.5, -0.5, 0)}


def dispatched(state, generation_mw, load_mw):
    injection_mw = generation_mw - load_mw
    flow_mw, participation = dense_ptdf(state) @ injection_mw, generation_mw / generation_mw.sum()
    return replace(
        state, injection_mw=injection_mw, load_mw=load_mw, flow_mw=flow_mw, participation=participation
    )


def study(seed, overload_factor=1.05, **settings):
    """Odd seeds have a second fleet, and from 2 on there are outages. Some lines are full in some hour."""
    rng = np.random.default_rng(seed)
    state, fleets = random_state(rng, BUSES, (1, 2)), list(LEVELS)[: 1 + seed % 2]
    loads_mw = rng.uniform(60, 140, (HOURS, BUSES))
    hours = [dispatched(state, rng.dirichlet(np.ones(BUSES)) * load.sum(), load) for load in loads_mw]
    outages = [line for line in range(len(state.branch)) if seed >= 2 and without_branch(state, line)][:3]
    flows_mw = [hour.flow_mw for hour in hours]
    flows_mw += [np.insert(without_branch(hour, line).flow_mw, line, 0) for hour in hours for line in outages]
    rating_mw = np.maximum(np.abs(flows_mw).max(axis=0) * rng.choice([1, 1.05, 1.5], len(state.branch)), 60)
    limits = FleetLimits(
        np.array(fleets), *np.tile(np.array([LEVELS[f] for f in fleets]).T[:, None], (HOURS, 1))
    )
    points = OperatingPoints.of(
        [replace(hour, rating_mw=rating_mw) for hour in hours],
        list("abc"),
        limits,
        outages=np.array(outages, dtype=int),
        responding_mw=loads_mw.sum(axis=1, keepdims=True),
    )
    buses = state.bus.tolist()
    columns = Fleet(
        (), buses * len(fleets), np.zeros((0, BUSES * len(fleets))), np.repeat(fleets, BUSES).tolist()
    )
    capacity_mw = rng.uniform(1, 4, (3, len(columns.buses))) * (rng.random((3, len(columns.buses))) < 0.5)
    capacity_mw[:, ::BUSES] = 0  # nobody is at the first bus today
    capacity_mw[0, 1::BUSES] = 2
    operator, column = np.nonzero(capacity_mw)
    table = pd.DataFrame({"operator": operator.astype(str), **columns.places(column)})
    table["capacity_mw"] = capacity_mw[operator, column]
    devices = table.loc[table.index.repeat(10)].reset_index(drop=True)
    devices = devices.assign(device=devices.index, site=devices.index, power_kw=100 * devices["capacity_mw"])
    attacker = Attacker(net_limit_mw=0, overload_factor=overload_factor)
    threat_model = ThreatModel(table, {"only": points}, attacker, BUDGET, SolverSettings())
    defence = DefenceSettings(**settings)
    task = Task(threat_model.screened_points, defence, SolverSettings())
    rule, proposal = design_standing_rule(task, threat_model, columns, devices)
    limits = standing_table(envelope_of(threat_model, defence.envelope), [points], defence.rule, rule, BUDGET)
    return SimpleNamespace(
        state=points.state(),
        levels=np.repeat([LEVELS[name] for name in fleets], BUSES, axis=0).T,
        limit_mw=limits.limits.limit_mw.reshape(-1, 2).T,
        **{name: value for name, value in locals().items() if name not in ("state", "limits")},
    )


@cache
def grown_study(seed):
    return study(seed, envelope={"growth": 2})


def extreme_dispatches(made, load_mw, raised_mw=0):
    """For lines, directions and outages: a state with as much flow there as the table allows."""
    grids = [(made.state, np.arange(len(made.state.branch)))]
    grids += [(without_branch(made.state, line), np.delete(grids[0][1], line)) for line in made.outages]
    rows = [np.vstack([dense_ptdf(grid), -dense_ptdf(grid)]) for grid, _ in grids]
    most_mw = np.concatenate([made.limit_mw[:, lines].ravel() for _, lines in grids]) + raised_mw
    every = np.vstack(rows)
    for (grid, _), own in zip(grids, rows, strict=True):
        for row in own[made.rng.permutation(len(own))[: 24 // len(grids)]]:
            found = linprog(-row, every, most_mw + every @ load_mw, np.ones((1, BUSES)), [load_mw.sum()])
            yield dispatched(grid, found.x, load_mw)


def is_safe(made, state, segments_mw):
    attacker = made.attacker.model_copy(update={"net_limit_mw": 1e6})
    brute_force, (use, lowest, highest) = (
        BruteForce(Case(state, made.columns, attacker, 0, BUDGET), 0),
        made.levels,
    )
    brute_force.up, brute_force.down = highest - use, use - lowest
    # No other pair of segments adds more to any line than one of these pairs.
    reach_mw = (
        np.maximum(brute_force.up * brute_force.rows, -brute_force.down * brute_force.rows) @ segments_mw.T
    )
    return brute_force.is_safe(segments_mw[np.unique(np.argsort(-reach_mw, axis=1)[:, :BUDGET])])


def at_single_buses(made):
    """As many full segments at each bus as can be hacked."""
    return np.repeat(np.diag(LIMIT / made.rule.weight_per_mw.max(axis=0)), BUDGET, axis=0)


@pytest.mark.parametrize("seed", range(4))
def test_no_fleet_that_complies_overloads_any_dispatch_under_the_table(seed):
    made = grown_study(seed)
    rng, today_mw = made.rng, made.capacity_mw
    fleets = {
        "doubled": 2 * today_mw,
        "moved": np.roll(today_mw, 3, axis=1),
        "merged": today_mw.sum(axis=0, keepdims=True),
    }
    segments = {name: filled_to_the_limit(mw, made.rule.weight_per_mw, rng) for name, mw in fleets.items()}
    segments["by region"] = at_single_buses(made)
    doubled_mw = (made.levels[0] * today_mw.sum(axis=0)).reshape(-1, BUSES).sum(axis=0)
    for load_mw in (made.loads_mw[0], rng.dirichlet(np.ones(HOURS)) @ made.loads_mw + doubled_mw):
        for state in extreme_dispatches(made, load_mw):
            for name, segments_mw in segments.items():
                assert is_safe(made, state, segments_mw), name


@pytest.mark.parametrize("seed", range(4))
def test_higher_limits_would_allow_an_overload(seed):
    made = grown_study(seed)
    states = (
        state for load_mw in made.loads_mw for state in extreme_dispatches(made, load_mw, raised_mw=0.3)
    )
    assert not all(is_safe(made, state, at_single_buses(made)) for state in states)


@pytest.mark.parametrize("seed", range(4))
def test_the_dispatches_keep_to_the_table_and_the_plan_to_the_rule(seed):
    made = grown_study(seed)
    assert (np.max(made.flows_mw, axis=0) <= made.limit_mw[0] + 1e-6).all()
    assert (-np.min(made.flows_mw, axis=0) <= made.limit_mw[1] + 1e-6).all()
    assert 0 < (1 - made.limit_mw / made.rating_mw).max() <= 0.1
    assert (made.limit_mw <= made.rating_mw).all()
    devices = made.proposal.devices
    loads = made.rule.weight_per_mw[:, made.rule.column_of(devices)] * devices["power_kw"].to_numpy() / 1000
    assert (
        pd.DataFrame(loads.T).groupby([devices["operator"], devices["segment"]]).sum().max(axis=None) <= LIMIT
    )
    assert made.proposal.plan.added_segments > 0


def test_margins_buy_segments_within_their_share():
    free, dear = study(0), study(0, rule={"min_margin_mw": 1e3, "max_margin_share": 0.2})
    assert dear.proposal.plan.added_segments < free.proposal.plan.added_segments
    assert 0.19 < (1 - dear.limit_mw / dear.rating_mw).max() <= 0.2


def test_a_full_line_with_no_room_is_named():
    with pytest.raises(InputError, match=r"Line \d has no room.*min_margin_mw"):
        study(0, overload_factor=1.00001)
    assert study(0, overload_factor=1.00001, rule={"min_margin_mw": 4}).proposal.details["rule"]["followed"]


def test_no_fleet_exceeds_the_step_limit_or_the_generation():
    made = study(1, max_step_mw=3)
    use, lowest, highest = made.levels
    assert 2.99 < BUDGET * (at_single_buses(made) @ (highest - lowest)).max() <= 3
    assert made.proposal.details["rule"]["corridors"][-1]["step"]
    made = study(0, overload_factor=1e3)
    use, lowest, _ = made.levels
    fall_mw = BUDGET * (at_single_buses(made) @ (use - lowest)).max()
    assert 0.99 < fall_mw / made.loads_mw.sum(axis=1).min() <= 1


def test_a_wider_envelope_than_the_rules_own_lowers_the_limits():
    made = study(0)
    wider = envelope_of(made.threat_model, DefenceSettings(envelope={"coincidence": [0.6, 0.9]}).envelope)
    table = standing_table(wider, [made.points], made.defence.rule, made.rule, BUDGET)
    made.levels = np.repeat([[0.9], [-0.9], [1]], BUSES, axis=1)
    load_mw = made.loads_mw[0] + 0.3 * made.capacity_mw.sum(axis=0)
    assert not all(is_safe(made, state, at_single_buses(made)) for state in extreme_dispatches(made, load_mw))
    made.limit_mw = table.limits.limit_mw.reshape(-1, 2).T
    assert all(is_safe(made, state, at_single_buses(made)) for state in extreme_dispatches(made, load_mw))


@pytest.mark.slow
def test_from_a_study_to_an_operator_whose_fleet_has_grown(tmp_path):
    small = SmallStudy(0, tmp_path, rating_mw=90)
    scenario = {"growth": 2, "outages": ["Line 0"]}
    analysis = small.analysis(scenario=scenario, net_limit_mw=1, defence={"rule": {"min_margin_mw": 9}})
    plan = analysis.plan("standing_rule", BUDGET)
    summary = analysis.margins(plan).summary
    assert summary["safe"]
    assert summary["envelope"]["any_fleet"]
    assert summary["largest_margin_share"] <= 0.1
    plan.publish(tmp_path / "rule")
    about = json.loads((tmp_path / "rule" / "rule.json").read_text())
    assert (about["standing"], about["headroom"], about["max_overloads"]) == (True, 1, 0)

    later = pd.concat([small.devices] * 3).assign(device=range(36), operator="one")
    later.to_csv(tmp_path / "later.csv", index=False)
    checked = comply(tmp_path / "rule", tmp_path / "later.csv")
    assert checked.complies
    assert len(checked.segments) > plan.summary["added_segments"]
    statement = " ".join(notes("coverage.statement", checked.coverage))
    assert "however many there are" in statement
    assert "may change by any amount" in statement
