from dataclasses import replace

import numpy as np
import pytest

from cases import NET_LIMITS_MW, dense_ptdf, first_is_quick, random_case, random_plan
from chargeseg.algorithms import branch_and_cut as search
from chargeseg.algorithms.milp import solve_milp
from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.algorithms.reach import screen_state
from chargeseg.algorithms.replay import replay
from chargeseg.algorithms.solving import bounded_attack, by_milp, worst_attack
from chargeseg.algorithms.verdict import assess
from chargeseg.algorithms.worst_case import worst_case
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Deadline
from printed import printed_attack

HIGHS, MILP, SCIP = SolverSettings(), SolverSettings(attack_method="milp"), SolverSettings(name="scip")


def plan_for(case, seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 4, len(case.fleet.operators))
    return Segmentation.even(case.fleet, counts) if seed % 2 else random_plan(case.fleet, counts, rng)


@pytest.mark.parametrize("net", NET_LIMITS_MW)
@pytest.mark.parametrize("seed", first_is_quick(range(6)))
def test_search_and_milp_equal_the_printed_formulation(seed, net):
    case = random_case(seed, net, budget=1 + seed % 4, headroom_mw=(0.5, 8))
    plan = plan_for(case, seed)
    expected = printed_attack(case.state, plan, case.attacker, case.coincidence, case.budget)
    # The two solvers get the same linopy model, and each meets every seed and every net limit.
    for solver in (HIGHS, (MILP, SCIP)[(seed + list(NET_LIMITS_MW).index(net)) % 2]):
        found = worst_case(case.screened(), plan, solver)
        assert (found.overloads, found.upper_bound) == expected


def test_the_net_limits_of_these_cases_matter():
    totals = [
        sum(worst_case(random_case(seed, net).screened()).overloads for seed in range(8))
        for net in NET_LIMITS_MW
    ]
    assert 0 < totals[0] < totals[1] < totals[2] == totals[3]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_search_equals_the_milp_on_larger_cases(seed):
    case = random_case(seed, list(NET_LIMITS_MW)[seed % 4], buses=14, operators=6, sites=6, budget=4)
    screened, plan = case.screened(), plan_for(case, seed)
    most = worst_case(screened, plan, MILP).overloads
    assert worst_case(screened, plan).summary().items() >= {"overloads": most, "proven": True}.items()
    problem = AdversaryProblem.of(screened, plan)
    assert len(bounded_attack(problem, HIGHS, Deadline(), goal=most)[0].rows) == most
    assert bounded_attack(problem, HIGHS, Deadline(), goal=most + 1)[1] == most


@pytest.mark.parametrize("seed", first_is_quick(range(6)))
def test_the_second_opinion_equals_the_printed_formulation(seed):
    case = random_case(seed, list(NET_LIMITS_MW)[seed % 4], buses=6)
    plan = plan_for(case, seed)
    most, _ = printed_attack(case.state, plan, case.attacker, case.coincidence, case.budget)
    problem = AdversaryProblem.of(case.screened(), plan)
    assert by_milp(problem, HIGHS, Deadline(), most + 1)[1] <= most
    if most:
        attack, bound = by_milp(problem, HIGHS, Deadline(), most)
        assert len(attack.rows) == most <= bound
        assert solve_milp(problem, HIGHS, Deadline(0), at_least=most)[1] >= most


@pytest.mark.slow
@pytest.mark.parametrize("steps", [0, 6, 25])
def test_the_milp_finishes_what_the_search_gives_up(monkeypatch, steps):
    screened = random_case(3, buses=14, operators=6, sites=6, budget=3).screened()
    expected = worst_case(screened).overloads
    monkeypatch.setattr(search, "_STEPS", steps)
    found = worst_case(screened)
    assert (found.overloads, found.upper_bound) == (expected, expected)


@pytest.mark.parametrize("seed", range(10))
def test_more_budget_never_helps_the_grid_and_splitting_never_harms_it(seed):
    case, rng = random_case(seed), np.random.default_rng(seed)
    plan = random_plan(case.fleet, [2, 1, 2, 1], rng)
    by_budget = [worst_case(case.screened(budget), plan).overloads for budget in range(6)]
    assert by_budget == sorted(by_budget)
    assert by_budget[0] == 0 < by_budget[-1]
    for kind in range(len(plan.copies)):
        part = plan.shares[kind] * rng.uniform(size=plan.shares.shape[1])
        shares = np.vstack([plan.shares, part])
        shares[kind] -= part
        finer = Segmentation.from_shares(case.fleet, [*plan.operator, plan.operator[kind]], shares)
        assert worst_case(case.screened(), finer).overloads <= by_budget[case.budget]


@pytest.mark.slow
@pytest.mark.parametrize("solver", [HIGHS, MILP, SCIP])
def test_a_time_limit_with_no_incumbent_is_neither_zero_overloads_nor_safe(solver, caplog):
    screened = random_case(1, buses=14, operators=6, sites=6).screened()
    truth = worst_case(screened).overloads
    hurried = solver.model_copy(update={"time_limit_s": 1e-9})
    found = worst_case(screened, solver=hurried)
    assert found.overloads == 0 and found.upper_bound >= truth > 1 and not found.proven
    assert "Unproven" in caplog.text
    verdict = assess({"only": screened}, Segmentation.even(screened.fleet), 1, hurried).summary()
    assert (verdict["safe"], verdict["verdict"]) == (False, "unproven")


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver",
    [
        SolverSettings(options={"time_limit": 0.0}),
        SolverSettings(name="scip", options={"limits/time": 0.0}),
        SolverSettings(options={"mip_rel_gap": 10.0}),
        SolverSettings(options={"mip_max_improving_sols": 1}),
        SolverSettings(name="scip", options={"limits/solutions": 1}),
    ],
)
def test_a_solver_that_stops_early_still_brackets_the_truth(solver):
    screened = random_case(1, buses=14, operators=6, sites=6).screened()
    problem = AdversaryProblem.of(screened, Segmentation.even(screened.fleet))
    attack, bound = solve_milp(problem, solver, Deadline())
    assert len(attack.rows) <= worst_case(screened).overloads <= bound
    assert len(attack.rows) < bound


def test_replay_refuses_attacks_that_are_out_of_bounds_or_do_not_overload():
    screened = random_case(1).screened()
    plan = Segmentation.even(screened.fleet)
    attack, _ = worst_attack(AdversaryProblem.of(screened, plan), HIGHS, Deadline())
    with pytest.raises(SolverError, match="beyond the attacker's limits"):
        replay(screened, plan, replace(attack, load_change_mw=1.5 * attack.load_change_mw))
    with pytest.raises(SolverError, match="beyond the attacker's limits"):
        replay(screened, plan, Attack(plan.copies, attack.load_change_mw, attack.rows))
    with pytest.raises(SolverError, match="does not show the overloads"):
        replay(screened, plan, replace(attack, load_change_mw=0 * attack.load_change_mw))


def test_sensitivities_and_distances_equal_dense_algebra():
    state = random_case(5, buses=12).state
    grid, ptdf = Ptdf(state, state.bus.tolist()), dense_ptdf(state)
    assert grid.flow_per_injection(np.arange(len(ptdf))) == pytest.approx(ptdf - ptdf[:, :1], abs=1e-10)
    # Across a branch, the angle that a transfer opens is the branch's part of it over its susceptance.
    lines = np.arange(len(state.branch))
    across = (ptdf[lines, state.from_bus] - ptdf[lines, state.to_bus]) / state.susceptance_mw_per_rad
    assert grid.resistance_distance(np.arange(12))[state.from_bus, state.to_bus] == pytest.approx(across)


def two_islands(response):
    return GridState(
        bus=np.array(["a", "b", "c", "d"]),
        injection_mw=np.array([10.0, -10, 10, -10]),
        participation=np.array(response, dtype=float),
        branch=np.array(["Line 1", "Line 2"]),
        from_bus=np.array([0, 2]),
        to_bus=np.array([1, 3]),
        susceptance_mw_per_rad=np.array([100.0, 100]),
        shift_rad=np.zeros(2),
        flow_mw=np.array([10.0, 10]),
        rating_mw=np.array([10.0, 10]),
    )


def test_only_the_chargers_own_island_responds():
    case = random_case(0, "slack")
    found = worst_case(
        screen_state(two_islands([1, 0, 1, 0]), Fleet(("A",), ("d",), np.array([[9.0]])), case.attacker, 0, 1)
    )
    assert [branch["branch"] for branch in found.branches] == ["Line 2"]
    assert found.branches[0]["flow_mw"] == pytest.approx(10 + 9 * case.attacker.activation)
    with pytest.raises(InputError, match="2 islands"):
        screen_state(
            two_islands([1, 0, 1, 0]), Fleet(("A",), ("b", "d"), np.ones((1, 2))), case.attacker, 0, 1
        )
    with pytest.raises(InputError, match="No generator in the island of bus 'd'"):
        screen_state(two_islands([1, 0, 0, 0]), Fleet(("A",), ("d",), np.ones((1, 1))), case.attacker, 0, 1)


def test_a_state_survives_its_file(tmp_path):
    state = replace(two_islands([1, 0, 1, 0]), bus=np.array(["007", "Köln", "NA", "=1"]))
    OperatingPoints.of([state], ["now"], 0.5).write(tmp_path / "state.nc")
    again = OperatingPoints.read(tmp_path / "state.nc").state()
    for name, value in vars(state).items():
        np.testing.assert_array_equal(value, getattr(again, name), name)


def test_a_plan_that_loses_capacity_cannot_be_made():
    fleet = random_case(0).fleet
    with pytest.raises(InputError, match="all of each operator's capacity"):
        Segmentation.from_shares(fleet, range(4), np.full(fleet.capacity_mw.shape, 0.99))
