import linopy
import numpy as np
import pytest

from chargeseg import solver as seam
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.solver import Deadline, Outcome, Status, labelled, solve

both_solvers = pytest.mark.parametrize("name", ["highs", "scip"])


def knapsack(at_least=0):
    model = linopy.Model()
    taken = model.add_variables(coords=labelled(np.zeros(4), "item").coords, binary=True)
    model.add_constraints((taken * labelled(np.array([5, 4, 3, 2]), "item")).sum() <= 9)
    model.add_constraints(taken.sum() >= at_least)
    model.add_objective((taken * labelled(np.array([10, 7, 5, 1]), "item")).sum(), sense="max")
    return model


def market_split():
    """Feasible, but no solver finds a solution at once."""
    rng, model = np.random.default_rng(0), linopy.Model()
    weights = rng.integers(100, size=(6, 50))
    taken = model.add_variables(coords=labelled(np.zeros(50), "item").coords, binary=True)
    wanted = labelled(weights @ rng.integers(2, size=50), "row")
    model.add_constraints((taken * labelled(weights, "row", "item")).sum("item") == wanted)
    model.add_objective(taken.sum(), sense="max")
    return model


@both_solvers
def test_optimal_and_infeasible(name):
    outcome = solve(knapsack(), SolverSettings(name=name))
    assert (outcome.status, outcome.objective, outcome.bound) == (Status.OPTIMAL, 17, pytest.approx(17))
    assert solve(knapsack(at_least=4), SolverSettings(name=name)) == Outcome(Status.INFEASIBLE)


@pytest.mark.parametrize(
    ("name", "options"), [("highs", {"mip_max_nodes": 1}), ("scip", {"limits/nodes": 1})]
)
def test_a_limit_with_no_incumbent_has_no_objective(name, options):
    outcome = solve(market_split(), SolverSettings(name=name, options=options))
    assert (outcome.status, outcome.objective) == (Status.LIMIT, None)


def test_a_deadline_that_has_passed_proves_nothing():
    assert solve(knapsack(), SolverSettings(), Deadline(0)) == Outcome(Status.LIMIT)


@pytest.mark.parametrize("condition", ["unknown", "unbounded", "internal_solver_error", "optimal"])
def test_any_other_ending_is_an_error(condition):
    with pytest.raises(SolverError, match=f"'{condition}', which proves nothing"):
        seam._outcome("HiGHS", condition, None, 0.0)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [("highs", "mip_rel_gab", 0.1), ("highs", "presolve", "maybe"), ("scip", "limits/gab", 0.1)],
)
def test_a_wrong_option_is_named(name, option, value):
    with pytest.raises(InputError, match=f"solver.options.{option}"):
        solve(knapsack(), SolverSettings(name=name, options={option: value}))
