"""A rule against brute force, with plans and whole fleets packed to its limit."""

from dataclasses import replace
from itertools import combinations, count

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from brute_force import BruteForce
from cases import NET_LIMITS_MW, random_case
from chargeseg.algorithms.reach import screen_points
from chargeseg.algorithms.task import STOPPED, Task
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.grid.points import OperatingPoints
from chargeseg.model.fleet import Fleet
from chargeseg.policies.weighted_cap import search
from chargeseg.policies.weighted_cap.design import design_rule
from chargeseg.policies.weighted_cap.sets import Sets
from chargeseg.policies.weighted_cap.table import LIMIT, check_proof, published, rounded_up
from packed import filled_to_the_limit


def at_every_bus(case):
    capacity = pd.DataFrame(case.fleet.capacity_mw, columns=case.fleet.buses)
    buses = case.state.bus.tolist()
    return replace(
        case, fleet=Fleet(case.fleet.operators, buses, capacity.reindex(columns=buses).fillna(0).values)
    )


def devices_of(fleet, parts=12):
    rows = [
        (f"{name}-{bus}-{part}", name, bus, 1000 * mw / parts, f"{name}-{bus}")
        for name, row in zip(fleet.operators, fleet.capacity_mw, strict=True)
        for bus, mw in zip(fleet.buses, row, strict=True)
        for part in range(parts * (mw > 0))
    ]
    return pd.DataFrame(rows, columns=["device", "operator", "bus", "power_kw", "site"])


def rule_for(case, max_overloads=1, parts=12, **settings):
    task = case.task(max_overloads, **settings)
    return design_rule(task, [at_every_bus(case).screened()], devices_of(case.fleet, parts))


def unsafe_case(seed, net, max_overloads, **sizes):
    cases = (random_case(100 * seed + n, net, headroom_mw=(3, 12), **sizes) for n in count())
    return next(c for c in cases if not BruteForce(c, max_overloads).is_safe(c.fleet.capacity_mw))


def most_excess_mw(screened, weights, rows):
    """The most by which any segments at all that keep to the rule can overload all these rows."""
    buses, (up, down) = weights.shape[1], screened.flexibility.by_bus(weights.shape[1])
    move, size = np.c_[np.eye(buses), -np.eye(buses)], np.c_[np.diag(1 / up), np.diag(1 / down)]
    net, flow = move.sum(axis=0), screened.ptdf[rows] @ move
    left = np.vstack([weights @ size, net, -net, -flow])
    excess = np.r_[np.zeros(len(left) - len(rows)), np.ones(len(rows))]
    limits = np.r_[[screened.budget * LIMIT] * len(weights), [min(screened.flexibility.net_mw, 1e6)] * 2]
    answer = linprog(
        np.r_[np.zeros(2 * buses), -1],
        np.c_[left, excess],
        np.r_[limits, -screened.margin_mw[rows]],
        bounds=[(0, None)] * 2 * buses + [(None, 1)],
    )
    return -answer.fun


@pytest.mark.parametrize("net", NET_LIMITS_MW)
@pytest.mark.parametrize(("seed", "max_overloads"), [(0, 1), (2, 0), (3, 2)])
def test_plans_packed_to_the_limit_are_safe(seed, max_overloads, net):
    case = unsafe_case(seed, net, max_overloads, operators=3)
    rule, design = rule_for(case, max_overloads)
    wide = at_every_bus(case)
    brute_force, rng = BruteForce(wide, max_overloads), np.random.default_rng(seed)
    for _ in range(2):
        segments_mw = filled_to_the_limit(wide.fleet.capacity_mw, rule.weight_per_mw, rng)
        assert (segments_mw @ rule.weight_per_mw.T).max() == pytest.approx(1, abs=1e-12)
        assert brute_force.is_safe(segments_mw)
    occupied = [rule.buses.index(bus) for bus in case.fleet.buses]
    assert design.details["rule"]["followed"]
    assert (design.plan.capacity_mw @ rule.weight_per_mw[:, occupied].T).max() <= LIMIT
    assert BruteForce(case, max_overloads).plan_is_safe(design.plan)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("max_corridors", [1, 50])
def test_no_segments_at_any_buses_overload_a_covered_set(seed, max_corridors):
    case = unsafe_case(seed, "binding", 1, buses=10)
    rule, design = rule_for(case, rule={"max_corridors": max_corridors})
    screened = at_every_bus(case).screened()
    pairs = list(map(list, combinations(range(len(screened.branch)), 2)))
    excess_mw = max(most_excess_mw(screened, rule.weight_per_mw, rows) for rows in pairs)
    assert -0.3 < excess_mw < 0, "safe, and not by much"
    assert len(rule.corridors) <= max_corridors
    assert design.details["rule"]["tradeoff"][-1]["corridors"] == 1


@pytest.mark.parametrize("time_limit_s", [600, 1e-9])
def test_hours_outages_growth_and_shed_load_beyond_the_working_sets(monkeypatch, time_limit_s):
    monkeypatch.setattr(search, "SETS_AT_ONCE", 6)
    case, rng = random_case(1, buses=6, operators=3, headroom_mw=(15, 30), budget=3), np.random.default_rng(0)
    hours = [replace(case.state, rating_mw=case.state.rating_mw - rng.uniform(0, 5, 8)) for _ in range(3)]
    shed = rng.uniform(0, 1, (3, 6))
    points = OperatingPoints.of(
        hours, list("abc"), 0.5, growth=1.5, outages=np.array([7]), shed_share=shed[:, None]
    )
    screened_points, wide = (
        screen_points("s", points, fleet, case.attacker, 3)
        for fleet in (case.fleet, at_every_bus(case).fleet)
    )
    task = Task(screened_points, DefenceSettings(time_limit_s=time_limit_s), SolverSettings())
    rule, design = design_rule(task, list(wide.values()), devices_of(case.fleet))
    assert design.details["rule"]["sets"] >= 4 * search.SETS_AT_ONCE
    assert design.details["rule"]["operating_points"] > 3
    assert (STOPPED in design.notes) == (time_limit_s < 1)
    for screened in wide.values():
        for rows in combinations(range(len(screened.branch)), 2):
            assert most_excess_mw(screened, rule.weight_per_mw, list(rows)) < 0


def test_weights_are_rounded_up_to_four_digits():
    weights = np.r_[10 ** np.random.default_rng(0).uniform(-8, 4, 500), 0.1]
    rounded = rounded_up(weights)
    assert (rounded >= weights).all()
    assert (rounded <= weights * 1.001).all()
    assert [float(f"{weight:.4g}") for weight in rounded] == rounded.tolist()


def test_the_check_finds_one_weight_that_is_too_low():
    sets = Sets.of([unsafe_case(0, "binding", 1).screened()], 2)
    multipliers, corridor_of = np.tile([0.5, 0.5, 0], (len(sets), 1)), np.zeros(len(sets), dtype=int)
    exact = sets.corridor(np.arange(len(sets)), multipliers)[None]
    weights = published(sets.screened_points[0].fleet, exact).weight_per_mw
    check_proof(weights, sets, multipliers, corridor_of)
    weights[0, 2] *= 0.998
    with pytest.raises(SolverError, match="fails its own check for Line"):
        check_proof(weights, sets, multipliers, corridor_of)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "unit"), [({"parts": 1}, "device"), ({"keep_sites_together": True}, "site")]
)
def test_a_piece_that_breaks_every_rule_is_named(settings, unit):
    _, design = rule_for(random_case(0, headroom_mw=(1, 3)), **settings)
    assert not design.details["rule"]["followed"]
    assert design.notes[0].startswith(f"No rule can exist that this fleet can follow. The {unit} '")
    assert "which protects Line" in design.notes[0]


def test_branches_that_are_overloaded_with_no_attack_are_named():
    case = random_case(0)
    case.state.rating_mw[[2, 4]] = abs(case.state.flow_mw[[2, 4]]) / 2
    rule, design = rule_for(case)
    assert not rule.exists
    assert "Overloaded with no attack: Line 2 and Line 4" in design.notes[0]


def test_one_such_branch_leaves_room_for_a_rule():
    case = random_case(0, operators=3, headroom_mw=(5, 14))
    case.state.rating_mw[2] = abs(case.state.flow_mw[2]) / 2
    _, design = rule_for(case)
    assert design.details["rule"]["followed"]
    assert BruteForce(case, 1).plan_is_safe(design.plan)


def test_a_grid_out_of_reach_needs_no_corridor():
    rule, design = rule_for(random_case(0, headroom_mw=(500, 600)))
    assert rule.to_table().empty
    assert design.plan.added_segments == 0


@pytest.mark.parametrize("headroom_mw", [(3, 12), (500, 600)], ids=["with other corridors", "alone"])
def test_the_step_limit_is_one_more_corridor(headroom_mw):
    case = random_case(0, headroom_mw=headroom_mw)
    (plain, _), (rule, design) = rule_for(case), rule_for(case, max_step_mw=12)
    assert len(rule.corridors) <= len(plain.corridors) + 1
    assert design.details["rule"]["corridors"][-1]["step"]
    brute_force, wide = BruteForce(case, 1), at_every_bus(case)
    full_mw = filled_to_the_limit(wide.fleet.capacity_mw, rule.weight_per_mw, np.random.default_rng(0))
    for segments_mw in (full_mw, design.plan.capacity_mw):
        step_mw = np.sort(segments_mw.sum(axis=1))[-case.budget :].sum() * (brute_force.up + brute_force.down)
        assert 10 < step_mw <= 12
    assert brute_force.plan_is_safe(design.plan)


def test_a_device_that_is_too_large_for_the_step_limit_is_named():
    _, design = rule_for(random_case(0, headroom_mw=(500, 600)), parts=1, max_step_mw=12)
    assert not design.details["rule"]["followed"]
    assert "which keeps to defence.max_step_mw" in design.notes[0]
    with pytest.raises(InputError, match="max_corridors: must be 2 or more"):
        rule_for(unsafe_case(0, "binding", 1), max_step_mw=12, rule={"max_corridors": 1})
