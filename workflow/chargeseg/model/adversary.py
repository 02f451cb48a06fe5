"""The screened attack MILP in linopy. Equation numbers are those of the paper's problem (2)."""

import math
from collections.abc import Sequence
from itertools import combinations

import linopy
import numpy as np
import xarray as xr

from chargeseg.algorithms.branch_and_cut import members, solve_inner_lp
from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.algorithms.screening import TOLERANCE_MW
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import SolverError
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Deadline, DenseLp, Outcome, Status, labelled, solve

_BUSES_PER_SET = 5
_FEW_SETS = 200


def solve_milp(
    problem: AdversaryProblem,
    solver: SolverSettings,
    deadline: Deadline,
    *,
    at_least: int = 0,
    at_most: int | None = None,
    conflicts: Sequence[int] = (),
    cost: tuple[Ints, int] | None = None,
) -> tuple[Attack, int]:
    """The worst attack found with `at_least` overloads, and a bound on the overloads of any attack.

    `at_most` stops the solver at an attack with that many. `cost` adds a second budget: a price for each
    kind, and the sum that may be spent.
    """
    rows = len(problem.rows)
    if rows < max(at_least, 1):
        return problem.no_attack(), rows
    model, hacked, overloaded = _attack_model(problem, cost)
    _exclude_conflicts(model, conflicts, overloaded)
    if at_least:
        model.add_constraints(overloaded.sum() >= at_least, name="at_least")
    if at_most is not None:
        model.add_constraints(overloaded.sum() <= at_most, name="at_most")
    outcome = _solve_with_care(model, solver, deadline)
    if outcome.status is Status.INFEASIBLE and at_least:
        return problem.no_attack(), at_least - 1
    bound = rows if outcome.bound is None else max(math.floor(outcome.bound + 1e-6), at_least - 1)
    if at_most is not None and bound >= at_most:
        bound = rows
    if outcome.objective is None:
        return problem.no_attack(), min(bound, rows)
    return _polished(problem, hacked, overloaded.solution.to_numpy() > 0.5), min(bound, rows)


def reach_by_milp(
    problem: AdversaryProblem, goal: int, solver: SolverSettings, deadline: Deadline
) -> tuple[Attack, int]:
    """An attack with `goal` overloads, or a bound below `goal`, unless a limit strikes.

    With many buses HiGHS spends long on cuts before it branches, so we branch on the rows for it.
    """
    rows, buses = problem.ptdf.shape
    sets = math.comb(rows, goal)
    if not 1 < sets <= _FEW_SETS or sets * _BUSES_PER_SET > buses:
        return solve_milp(problem, solver, deadline, at_least=goal, at_most=goal)
    model, hacked, overloaded = _attack_model(problem)
    for chosen in combinations(range(rows), goal):
        targets = np.isin(np.arange(rows), chosen)
        fixed = model.add_constraints(overloaded == labelled(1.0 * targets, "row"), name="chosen")
        outcome = _solve_with_care(model, solver, deadline)
        if outcome.objective is not None:
            return _polished(problem, hacked, targets), rows
        if outcome.status is not Status.INFEASIBLE:
            return problem.no_attack(), rows
        model.remove_constraints(fixed.name)
    return problem.no_attack(), goal - 1


def _attack_model(
    problem: AdversaryProblem, cost: tuple[Ints, int] | None = None
) -> tuple[linopy.Model, linopy.Variable, linopy.Variable]:
    """With the copies hacked of each kind, and whether each row is overloaded."""
    model = linopy.Model()
    hacked, load_change, overloaded = _variables(model, problem)
    _limit_budget(model, problem, hacked, cost)
    _limit_load_change(model, problem, hacked, load_change)
    _limit_net_load(model, problem, load_change)
    _indicate_overloads(model, problem, load_change, overloaded)
    model.add_objective(overloaded.sum(), sense="max")  # (2a)
    return model, hacked, overloaded


def _solve_with_care(model: linopy.Model, solver: SolverSettings, deadline: Deadline) -> Outcome:
    try:
        return solve(model, solver, deadline)
    except SolverError:
        if solver.name != "highs":
            raise
        # Within its tolerance of a threshold, HiGHS's presolve can accept a solution that HiGHS then rejects.
        plain = solver.model_copy(update={"options": {**solver.options, "presolve": "off"}})
        return solve(model, plain, deadline)


def _variables(model: linopy.Model, problem: AdversaryProblem) -> tuple[linopy.Variable, ...]:
    copies = labelled(np.minimum(problem.screen.copies, problem.screen.budget), "kind")
    rows, buses = problem.ptdf.shape
    return (
        model.add_variables(0, copies, name="hacked", integer=True),
        model.add_variables(labelled(np.full(buses, -np.inf), "bus"), name="load_change"),
        model.add_variables(coords=labelled(np.zeros(rows), "row").coords, name="overloaded", binary=True),
    )


def _limit_budget(
    model: linopy.Model, problem: AdversaryProblem, hacked: linopy.Variable, cost: tuple[Ints, int] | None
) -> None:
    """(2b)"""
    model.add_constraints(hacked.sum() <= problem.screen.budget, name="budget")
    if cost is not None:
        model.add_constraints((hacked * labelled(cost[0], "kind")).sum() <= cost[1], name="cost")


def _limit_load_change(
    model: linopy.Model, problem: AdversaryProblem, hacked: linopy.Variable, load_change: linopy.Variable
) -> None:
    """(2c) and (2d), summed over the operators at a bus."""
    up, down = problem.screen.flexibility.by_bus(problem.ptdf.shape[1])
    hacked_mw = (hacked * labelled(problem.screen.capacity_mw, "kind", "bus")).sum("kind")
    model.add_constraints(load_change - hacked_mw * labelled(up, "bus") <= 0, name="rise")
    model.add_constraints(load_change + hacked_mw * labelled(down, "bus") >= 0, name="fall")


def _limit_net_load(model: linopy.Model, problem: AdversaryProblem, load_change: linopy.Variable) -> None:
    """(2e)"""
    model.add_constraints(load_change.sum() <= problem.screen.flexibility.net_mw, name="net_rise")
    model.add_constraints(load_change.sum() >= -problem.screen.flexibility.net_mw, name="net_fall")


def _indicate_overloads(
    model: linopy.Model, problem: AdversaryProblem, load_change: linopy.Variable, overloaded: linopy.Variable
) -> None:
    """(2f) to (2l). Sensitivities stand for the power flow, and screening gives each row its big M."""
    relief_mw: Floats = problem.screen.gain(-problem.ptdf)[0]
    added = (load_change * labelled(problem.ptdf, "row", "bus")).sum("bus")
    big_m = labelled(problem.margin_mw - TOLERANCE_MW + relief_mw, "row")
    model.add_constraints(added - big_m * overloaded >= labelled(-relief_mw, "row"), name="overload")


def _exclude_conflicts(model: linopy.Model, conflicts: Sequence[int], overloaded: linopy.Variable) -> None:
    for size in sorted({conflict.bit_count() for conflict in conflicts}):
        rows = np.array([list(members(conflict)) for conflict in conflicts if conflict.bit_count() == size])
        labels = labelled(overloaded.labels.to_numpy()[rows], f"conflict_{size}", "member")
        together = linopy.LinearExpression(
            xr.Dataset({"vars": labels, "coeffs": xr.ones_like(labels, float)})
            .drop_vars("member")
            .rename(member="_term"),
            model,
        )
        model.add_constraints(together <= size - 1, name=f"conflicts_{size}")


def _polished(problem: AdversaryProblem, hacked: linopy.Variable, targets: np.ndarray) -> Attack:
    """The solver leaves flows on their thresholds, give or take its tolerance. Push them clear."""
    if not targets.any():
        return problem.no_attack()
    screen, picks = problem.screen, np.round(hacked.solution.to_numpy()).astype(int)
    hacked_mw = picks @ screen.capacity_mw
    inner = solve_inner_lp(
        DenseLp(), screen.flexibility, hacked_mw, problem.ptdf[targets], problem.margin_mw[targets]
    )
    return problem.attack(picks, inner.load_change_mw)
