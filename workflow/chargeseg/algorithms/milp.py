"""Solving the linopy model of the adversary: its data, its status, and the attack that it finds."""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, cast

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from linopy import Model
from scipy import sparse

from chargeseg.algorithms.branch_and_cut import members, solve_inner_lp
from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.model import adversary
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Deadline, DenseLp, Outcome, Status, WarmLp, solve

logger = logging.getLogger(__name__)

# `least_load_change` goes this far beyond the thresholds, so that rounding cannot undo an overload.
_CLEARANCE_MW = 1e-5
# A variable of an edited model that can grow to this counts as unbounded.
_UNBOUNDED = 1e8
# For an edited model, `relief_mw` is this multiple of its bound, in case (2j) itself scales the flow.
_SPARE_RELIEF = 4


def solve_milp(
    problem: AdversaryProblem,
    solver: SolverSettings,
    deadline: Deadline,
    *,
    at_least: int = 0,
    at_most: int | None = None,
    conflicts: Sequence[int] = (),
) -> tuple[Attack, int]:
    """The worst attack found with `at_least` overloads, and a bound on the overloads of any attack.

    `at_most` stops the solver at an attack with that many.
    """
    rows, nothing = len(problem.rows), problem.no_attack()
    if rows < max(at_least, 1):
        return nothing, rows
    milp = _Milp(problem, solver, deadline)
    if is_edited := problem.screened.is_edited:
        # An edit may force overloads, so that `at_most` would rule out the worst attacks.
        milp.data["relief_mw"], at_most = _SPARE_RELIEF * milp.most_flow_mw(), None
    model = milp.build(adversary.eq_6_subproblem, at_least, at_most)
    if is_edited:
        _check_objective(model)
    milp.exclude(model, conflicts)
    outcome = milp.solve(model)
    if outcome.status is Status.INFEASIBLE and is_edited and not at_least:
        raise InputError(f"The edited model/adversary.py has no solution in {problem.screened.label}.")
    if outcome.status is Status.INFEASIBLE and (at_least or problem.constraints):
        return nothing, max(at_least - 1, len(nothing.rows))
    bound = rows if outcome.bound is None else max(math.floor(outcome.bound + 1e-6), at_least - 1)
    if at_most is not None and bound >= at_most:
        bound = rows
    attack = nothing if outcome.objective is None else milp.attack(model)
    return attack, min(max(bound, len(nothing.rows)), rows)


def least_load_change(problem: AdversaryProblem, attack: Attack, solver: SolverSettings) -> Floats:
    """Under constraints: the smallest change, by column, with which the same segments overload these rows."""
    assert attack.segments is not None and not problem.screened.is_edited
    milp = _Milp(
        problem.only(np.flatnonzero(np.isin(problem.rows, attack.rows)).tolist()), solver, Deadline()
    )
    model = milp.build(adversary.eq_2_adversary)
    change = model.variables["load_change"]
    size = model.add_variables(0, coords=change.coords, name="(6) size")
    model.add_constraints(size - change >= 0)
    model.add_constraints(size + change >= 0)
    model.add_constraints(model.variables["hacked"] == milp.data["copies"].copy(data=attack.segments))
    added_mw = adversary.eq_2f_to_2h_power_flow(model, milp.data)
    model.add_constraints(added_mw >= milp.data["margin_mw"] + _CLEARANCE_MW)
    model.add_objective(size.sum(), overwrite=True)
    is_solved = milp.solve(model).status is Status.OPTIMAL
    return milp.by_column(model, attack.picks) if is_solved else attack.load_change_mw


def constrains_segments(problem: AdversaryProblem, solver: SolverSettings) -> bool:
    """Whether a change to the model may say anything of `hacked`, and not only of the load."""
    if problem.screened.is_edited:
        return True
    model = Model()
    adversary.add_variables(model, _Milp(problem.only([]), solver, Deadline()).data)
    assert problem.constraints is not None
    problem.constraints(model)
    hacked = model.variables["hacked"]
    is_named = any(np.isin(each.vars, hacked.labels).any() for _, each in model.constraints.items())
    return is_named or bool(((hacked.lower > 0) | (hacked.upper < 1)).any())


def check_changes(problem: AdversaryProblem, solver: SolverSettings) -> None:
    """Refuse a changed adversary that can do nothing at all, since against it any plan would pass."""
    assert problem.constraints is not None
    milp = _Milp(problem.only([]), solver, Deadline())
    model = milp.build(adversary.eq_2_adversary)
    model.add_objective(0 * model.variables["load_change"].sum(), overwrite=True)
    if milp.solve(model).status is Status.INFEASIBLE:
        raise InputError(
            f"{problem.constraints.origin}: no attack meets the constraints, not even doing nothing, so any "
            "plan would pass."
        )


def _check_objective(model: Model) -> None:
    """A bound on any other objective would be no bound on the number of overloads."""
    matrices = model.matrices
    is_counted = np.isin(matrices.vlabels, model.variables["overloaded"].labels)
    is_a_count = (matrices.c == is_counted).all() and (matrices.vtypes[is_counted] == "B").all()
    if model.sense != "max" or model.is_quadratic or not is_a_count:
        raise InputError("The edited model/adversary.py must still maximise the number of overloads in (2a).")


class _Milp:
    """The problem as the dataset of model/adversary.py.

    `kind[segment]` is each segment's kind in the plan, and `at_bus[column, bus]` is 1 at a column's bus.
    """

    def __init__(self, problem: AdversaryProblem, solver: SolverSettings, deadline: Deadline) -> None:
        self._problem, self._solver, self._deadline = problem, solver, deadline
        screen, screened, plan = problem.screen, problem.screened, problem.plan
        columns = problem.ptdf.shape[1]
        names = [*screened.fleet.buses, "aggregate's flow", "aggregate's net load"][:columns]
        coords: dict[str, Any]
        if problem.constraints:
            assert plan is not None, "a user's constraints need the segments' operators"
            self.kind, labels = plan.in_order
            operators = np.array(plan.fleet.operators, dtype=object)[plan.operator[self.kind]]
            segments = {"segment": [f"{o}: {n}" for o, n in zip(operators, labels, strict=True)]}
            coords = {**segments, "operator": ("segment", operators)}
            buses, copies = pd.Index(screened.points.bus.tolist()), np.ones_like(self.kind)
        else:
            self.kind, copies = np.arange(len(screen.copies)), np.minimum(screen.copies, screen.budget)
            buses, coords = pd.Index(names).unique(), {"segment": self.kind}
        bus = buses.get_indexer(names)
        self.at_bus = sparse.csr_array((np.ones(columns), (np.arange(columns), bus)), (columns, len(buses)))
        held_mw = sparse.csr_array(screen.capacity_mw)[self.kind]
        rise_mw, fall_mw = (
            ((held_mw * way) @ self.at_bus).toarray() for way in screen.flexibility.by_bus(columns)
        )
        ptdf = np.zeros((len(problem.rows), len(buses)))
        ptdf[:, bus] = problem.ptdf
        self.data = xr.Dataset(
            {
                "rise_mw": (("segment", "bus"), rise_mw),
                "fall_mw": (("segment", "bus"), fall_mw),
                "copies": ("segment", copies),
                "ptdf": (("branch", "bus"), ptdf),
                "margin_mw": ("branch", problem.margin_mw),
                "relief_mw": ("branch", screen.gain(-problem.ptdf)[0] if len(ptdf) else []),
                "budget": screen.budget,
                "net_mw": screen.flexibility.net_mw,
            },
            {**coords, "bus": buses.to_numpy(object), "branch": screened.row_names(problem.rows)},
        )

    def build(self, equations: Callable[..., Model], *counts: int | None) -> Model:
        """By default linopy fills in 0 for a label that an operand lacks, which could forbid any attack."""
        with linopy.options:
            linopy.options(semantics="v1")
            return equations(self.data, *counts, self._problem.constraints)

    def solve(self, model: Model, deadline: Deadline | None = None) -> Outcome:
        solver, deadline = self._solver, deadline or self._deadline
        try:
            return solve(model, solver, deadline)
        except SolverError:
            if solver.name != "highs":
                raise
            # Within its tolerance of a threshold, HiGHS's presolve can accept what HiGHS then rejects.
            plain = solver.model_copy(update={"options": {**solver.options, "presolve": "off"}})
            return solve(model, plain, deadline)

    def most_flow_mw(self) -> xr.DataArray:
        """By row, a bound on the flow that an edited adversary adds or takes, from its own LP relaxation."""
        model = _Milp(self._problem.only([]), self._solver, Deadline()).build(adversary.eq_2_adversary)
        flow, change = (
            adversary.eq_2f_to_2h_power_flow(model, self.data),
            model.variables["load_change"].labels,
        )
        matrices = model.matrices
        labels, sense, b = matrices.vlabels, matrices.sense, matrices.b
        columns = (np.maximum(matrices.lb, -_UNBOUNDED), np.minimum(matrices.ub, _UNBOUNDED))
        rows = (np.where(sense == "<", -np.inf, b), np.where(sense == ">", np.inf, b))
        # Each variable's largest size, by label. The last entry is for -1, which marks an absent term.
        lp, extent = WarmLp(len(labels)), np.zeros(labels.max() + 2)
        lp.add_rows(cast(Any, matrices.A))
        for label, sign in product(np.intersect1d(labels, np.union1d(flow.vars, change)), (1.0, -1.0)):
            vertex = lp.minimise(cost := sign * (labels == label), columns, rows, Deadline())
            size = _UNBOUNDED if isinstance(vertex, Status) else abs(cost @ vertex.x)
            extent[label] = max(extent[label], size)
        if extent.max() > _UNBOUNDED / 2 or (extent[change][self.at_bus.sum(axis=0) == 0] > 1e-6).any():
            raise InputError(
                "The edited model/adversary.py must have a solution, bound the change of load at each bus, "
                "and allow none at a bus with no hackable capacity."
            )
        return (abs(flow.coeffs) * flow.vars.copy(data=extent[flow.vars])).sum("_term") + abs(flow.const)

    def exclude(self, model: Model, conflicts: Sequence[int]) -> None:
        """Sets of rows that the search has shown no attack to overload together."""
        if conflicts:
            is_member = np.zeros((len(conflicts), self.data.sizes["branch"]))
            for number, conflict in enumerate(conflicts):
                is_member[number, list(members(conflict))] = 1
            sets = xr.DataArray(is_member, {"conflict": range(len(conflicts)), "branch": self.data["branch"]})
            together = (model.variables["overloaded"] * sets).sum("branch")
            model.add_constraints(together <= sets.sum("branch") - 1, name="(6) conflicts")

    def attack(self, model: Model) -> Attack:
        """The solver leaves flows on their thresholds, give or take its tolerance. Push them clear."""
        problem, screen = self._problem, self._problem.screen
        targets = model.variables["overloaded"].solution.to_numpy() > 0.5
        if is_edited := problem.screened.is_edited:
            # Only the equations can confirm these overloads. Once they are fixed, M has no part in that.
            model.add_constraints(
                model.variables["overloaded"] == self.data["margin_mw"].copy(data=1 * targets)
            )
        if not targets.any() or (is_edited and self.solve(model, Deadline()).objective is None):
            return problem.no_attack()
        hacked = np.round(model.variables["hacked"].solution.to_numpy()).astype(int)
        picks = np.bincount(self.kind, hacked, len(screen.copies)).astype(int)
        if is_edited:
            return Attack(picks, self.by_column(model, picks), problem.rows[targets], hacked)
        if problem.constraints:
            attack = problem.attack(picks, self._pushed_clear(model, hacked, picks, targets), hacked)
        else:
            limits = screen.flexibility, picks @ screen.capacity_mw
            inner = solve_inner_lp(DenseLp(), *limits, problem.ptdf[targets], problem.margin_mw[targets])
            attack = problem.attack(picks, inner.load_change_mw)
        if len(attack.rows) < targets.sum():
            logger.info(
                "In %s the linopy model counts %d overloads where its attack, recomputed, has %d.",
                *(problem.screened.label, targets.sum(), len(attack.rows)),
            )
        return attack

    def _pushed_clear(self, model: Model, hacked: Ints, picks: Ints, targets: np.ndarray) -> Floats:
        """Push the flows clear of their thresholds in the MILP, since the inner LP ignores any changes."""
        model.remove_constraints([name for name in model.constraints if name.startswith("(6)")])
        slack_mw, aimed_at = model.add_variables(name="(6) slack"), self.data.isel(branch=targets)
        model.add_constraints(model.variables["hacked"] == self.data["copies"].copy(data=hacked))
        added_mw = adversary.eq_2f_to_2h_power_flow(model, aimed_at)
        model.add_constraints(added_mw - slack_mw >= aimed_at["margin_mw"])
        model.add_objective(1 * slack_mw, sense="max", overwrite=True)
        if self.solve(model, Deadline()).objective is None:
            return np.zeros(self.at_bus.shape[0])
        return self.by_column(model, picks)

    def by_column(self, model: Model, picks: Ints) -> Floats:
        """Each bus's change of load, shared among its fleets in proportion to their range."""
        screen = self._problem.screen
        change_mw = self.at_bus @ model.variables["load_change"].solution.to_numpy()
        range_mw = screen.hacked_mw(picks) * np.abs(screen.flexibility.worst_change(change_mw))
        shares = (range_mw + 1e-12) / (self.at_bus @ ((range_mw + 1e-12) @ self.at_bus))
        most_mw = np.inf if self._problem.screened.is_edited else range_mw
        return np.clip(change_mw * shares, -most_mw, most_mw)
