"""Solving the linopy model of the adversary: its data, its status, and the attack that it finds."""

import logging
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Model
from scipy import sparse

from chargeseg.algorithms.branch_and_cut import members, solve_inner_lp
from chargeseg.algorithms.problem import AdversaryProblem, Attack
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, SolverError
from chargeseg.model.adversary import eq_2_adversary, eq_2f_to_2h_power_flow, eq_6_subproblem
from chargeseg.model.changes import is_edited
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Deadline, DenseLp, Outcome, Status, solve

logger = logging.getLogger(__name__)

# An attack that uses little capacity still goes this far beyond the thresholds.
_CLEARANCE_MW = 1e-5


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
    rows, nothing = len(problem.rows), problem.no_attack()
    if rows < max(at_least, 1):
        return nothing, rows
    milp = _Milp(problem, solver, deadline)
    model = eq_6_subproblem(milp.data, at_least, at_most, problem.constraints)
    milp.exclude(model, conflicts)
    if cost is not None:
        prices = milp.data["copies"].copy(data=cost[0][milp.kind])
        model.add_constraints((model.variables["hacked"] * prices).sum() <= cost[1], name="cost")
    outcome = milp.solve(model)
    if outcome.status is Status.INFEASIBLE and (at_least or problem.constraints):
        return nothing, max(at_least - 1, len(nothing.rows))
    bound = rows if outcome.bound is None else max(math.floor(outcome.bound + 1e-6), at_least - 1)
    if at_most is not None and bound >= at_most:
        bound = rows
    attack = nothing if outcome.objective is None else milp.attack(model)
    return attack, min(max(bound, len(nothing.rows)), rows)


def least_load_change(problem: AdversaryProblem, attack: Attack, solver: SolverSettings) -> Floats:
    """Under constraints: the smallest change, by column, with which the same segments overload these rows."""
    milp = _Milp(
        problem.only(np.flatnonzero(np.isin(problem.rows, attack.rows)).tolist()), solver, Deadline()
    )
    model = eq_2_adversary(milp.data, problem.constraints)
    change = model.variables["load_change"]
    size = model.add_variables(0, coords=change.coords, name="(6) size")
    model.add_constraints(size - change >= 0)
    model.add_constraints(size + change >= 0)
    assert attack.segments is not None
    model.add_constraints(model.variables["hacked"] == milp.data["copies"].copy(data=attack.segments))
    model.add_constraints(eq_2f_to_2h_power_flow(model, milp.data) >= milp.data["margin_mw"] + _CLEARANCE_MW)
    model.add_objective(size.sum(), overwrite=True)
    is_solved = milp.solve(model).status is Status.OPTIMAL
    return milp.by_column(model, attack.picks) if is_solved else attack.load_change_mw


def constrains_segments(problem: AdversaryProblem, solver: SolverSettings) -> bool:
    """Whether a change to the model says anything of `hacked`, and not only of the load."""
    model = eq_2_adversary(_Milp(problem.only([]), solver, Deadline()).data, problem.constraints)
    labels = model.variables["hacked"].labels
    added = (model.constraints[name] for name in model.constraints if name not in ("(2b)", "(2c)", "(2d)"))
    is_bounded = (model.variables["hacked"].lower > 0) | (model.variables["hacked"].upper < 1)
    return (
        is_edited("adversary") or bool(is_bounded.any()) or any(np.isin(c.vars, labels).any() for c in added)
    )


def check_changes(problem: AdversaryProblem, solver: SolverSettings) -> None:
    """Refuse a changed adversary that can do nothing at all, or more than screening allows for."""
    assert problem.constraints is not None
    milp, origin = _Milp(problem.only([]), solver, Deadline()), problem.constraints.origin
    model = eq_2_adversary(milp.data, problem.constraints)
    change, buses = model.variables["load_change"], milp.data.sizes["bus"]
    # Constraints can only weaken the adversary, but an edit can do anything.
    probes = [np.ones(buses), -np.ones(buses), *np.random.default_rng(0).normal(size=(2, buses))]
    for weights in probes if is_edited("adversary") else [np.zeros(buses)]:
        model.add_objective((change * change.labels.copy(data=weights)).sum(), sense="max", overwrite=True)
        outcome = milp.solve(model)
        if outcome.status is Status.INFEASIBLE:
            raise InputError(
                f"{origin}: no attack meets the constraints, not even doing nothing, so any plan would pass."
            )
        allowed_mw = problem.screen.gain((milp.at_bus @ weights)[None])[0].item()
        if (outcome.objective or 0) > 1.001 * allowed_mw + 1e-3:
            raise InputError(
                f"{origin} lets the adversary do more than model/limits.py says. Screening and certificates "
                "rest on those limits, so make the adversary stronger there."
            )


class _Milp:
    """The problem as the model's dataset. `kind` is by `segment`, and `at_bus` is `[column, bus]`."""

    def __init__(self, problem: AdversaryProblem, solver: SolverSettings, deadline: Deadline) -> None:
        self._problem, self._solver, self._deadline = problem, solver, deadline
        screen, screened, plan = problem.screen, problem.screened, problem.plan
        columns = problem.ptdf.shape[1]
        names = [*screened.fleet.buses, "stand-in's push", "stand-in's net load"][:columns]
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
        hacked = np.round(model.variables["hacked"].solution.to_numpy()).astype(int)
        picks = np.bincount(self.kind, hacked, len(screen.copies)).astype(int)
        if not targets.any():
            return problem.no_attack()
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
        """Within the model itself, since the inner LP knows nothing of a change to it."""
        model.remove_constraints([name for name in model.constraints if name.startswith("(6)")])
        slack_mw, aimed_at = model.add_variables(name="(6) slack"), self.data.isel(branch=targets)
        model.add_constraints(model.variables["hacked"] == self.data["copies"].copy(data=hacked))
        model.add_constraints(eq_2f_to_2h_power_flow(model, aimed_at) - slack_mw >= aimed_at["margin_mw"])
        model.add_objective(1 * slack_mw, sense="max", overwrite=True)
        if self.solve(model, Deadline()).objective is None:
            return np.zeros(self.at_bus.shape[0])
        return self.by_column(model, picks)

    def by_column(self, model: Model, picks: Ints) -> Floats:
        """Each bus's change of load, shared among its fleets in proportion to their room."""
        change_mw, screen = (
            self.at_bus @ model.variables["load_change"].solution.to_numpy(),
            self._problem.screen,
        )
        room_mw = (picks @ screen.capacity_mw) * np.where(
            change_mw > 0, *screen.flexibility.by_bus(len(change_mw))
        )
        at_bus_mw = self.at_bus @ (room_mw @ self.at_bus)
        if (np.abs(change_mw) > at_bus_mw + 1e-4).any():
            raise SolverError(
                "The linopy model and model/limits.py disagree: the model's attack moves more load than "
                "the limits allow. To make the adversary stronger, change the limits."
            )
        return np.clip(change_mw / np.where(at_bus_mw > 0, at_bus_mw, 1), -1, 1) * room_mw
