"""The master problem of ccg_D: its data for model/master.py, its cuts, and the plan that it proposes."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from chargeseg.algorithms.assignment import EvenAssignment
from chargeseg.algorithms.best.inequalities import Inequality
from chargeseg.algorithms.milp import least_load_change
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.task import Task, ViolatingAttack
from chargeseg.algorithms.ties import falling_order
from chargeseg.errors import InputError
from chargeseg.model import master as equations
from chargeseg.model.changes import is_edited
from chargeseg.model.fleet import CHARGING, Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Outcome, labelled, solve


class AttackCut(NamedTuple):
    """No attack through the `hacked` pairs of operator and segment may overload all of `rows`.

    With `held`, each such segment's units at its operator's buses, it rules out just these holdings; and
    with `counts`, only in plans with so many segments of each operator.
    """

    label: str
    hacked: list[list[int]]
    rows: list[int]
    held: list[list[int]] | None = None
    counts: list[int] | None = None

    @classmethod
    def of(cls, task: Task, plan: Segmentation, violation: ViolatingAttack, parts: int) -> Self:
        """The cut that rules out just the holdings that this attack used."""
        attack, (kinds, names) = violation.attack, plan.in_order
        is_hacked = attack.segments
        if is_hacked is None:
            is_hacked = np.array(
                [name in plan.names[k][: attack.picks[k]] for k, name in zip(kinds, names, strict=True)]
            )
        taken = np.flatnonzero(is_hacked)
        owners = plan.operator[kinds[taken]]
        units = np.round(plan.shares[kinds[taken]] * parts).astype(int)
        if task.constraints and not task.constraints.edited:
            _drop_spare_units(task, plan, violation, plan.fleet.capacity_mw[owners] / parts, units)
        hacked = [[int(operator), int(names[at]) - 1] for operator, at in zip(owners, taken, strict=True)]
        held = [own[plan.fleet.capacity_mw[o] > 0].tolist() for o, own in zip(owners, units, strict=True)]
        return cls(violation.label, hacked, sorted(violation.rows.tolist()), held)


def _drop_spare_units(
    task: Task, plan: Segmentation, violation: ViolatingAttack, unit_mw: Floats, units: Ints
) -> None:
    """Lower `units[hacked segment, bus]` to what the attack needs, so that its cut rules out more plans."""
    screened = task.screened_points[violation.label]
    attack = replace(violation.attack, rows=violation.rows)
    change_mw = least_load_change(AdversaryProblem.of(screened, plan), attack, task.solver)
    range_mw = unit_mw * np.where(change_mw > 0, *screened.flexibility.by_bus(len(change_mw)))
    spare_mw = (units * range_mw).sum(axis=0) - np.abs(change_mw)
    for own, own_mw in zip(units[::-1], range_mw[::-1], strict=True):
        spare = np.where(own_mw > 0, spare_mw // np.maximum(own_mw, 1e-12), own)
        dropped = np.clip(spare, 0, own).astype(int)
        own -= dropped
        spare_mw -= dropped * own_mw


class Master:
    """The master problem, in which each operator is offered its `most` segments."""

    def __init__(self, task: Task, parts: int, most: Ints, inequalities: list[Inequality]) -> None:
        self._task, self._parts, self._most, self._inequalities = task, parts, most, inequalities
        buses = [bus if name == CHARGING else f"{bus} ({name})" for name, bus in task.fleet.columns]
        places = {"operator": list(task.fleet.operators), "bus": buses}
        self._capacity_mw = xr.DataArray(task.fleet.capacity_mw, places)
        self._hacked: list[int] | None = None

    def solve(self, cuts: list[AttackCut], at_least: int, at_most: int) -> Outcome:
        """`cuts` begin with those of the last call. The model is kept until a cut names a new operator."""
        # A plan that lacks one of an attack's segments is safe from it.
        cuts = [cut for cut in cuts if all(s < self._most[o] for o, s in cut.hacked) or not cut.held]
        hacked = sorted({operator for cut in cuts for operator, _ in cut.hacked})
        if hacked == self._hacked:
            self._model.remove_constraints(["at least", "at most"])
        else:
            self._build(hacked)
        for cut in cuts[self._added :]:
            (self._add_exclusion if cut.held else self._add_feasibility_cut)(cut, f"(5) attack {self._added}")
            self._added += 1
        segments = self._model.variables["used"].sum()
        self._model.add_constraints(segments >= at_least, name="at least")
        self._model.add_constraints(segments <= at_most, name="at most")
        return solve(self._model, self._task.solver, self._task.deadline)

    def _build(self, hacked: list[int]) -> None:
        """Shares matter only for the operators that a cut names, unless an edit makes them matter."""
        named = self._capacity_mw if is_edited("master") else self._capacity_mw[hacked]
        self._hacked, self._named, self._added = hacked, named.sel(bus=named.any("operator")), 0
        numbers = np.arange(1, self._most.max() + 1)
        places = {"operator": list(self._task.fleet.operators), "segment": numbers}
        offered = xr.DataArray(numbers <= self._most[:, None], places)
        self._model = equations.eq_4_master(self._named, offered, self._parts)
        if is_edited("master"):
            self._check_objective()
        if self._inequalities:
            self._add_inequalities(self._inequalities)

    def _check_objective(self) -> None:
        model, matrices = self._model, self._model.matrices
        if (
            model.sense != "min"
            or (matrices.c != np.isin(matrices.vlabels, model.variables["used"].labels)).any()
        ):
            raise InputError(
                "model/master.py: (1a) must minimise the number of segments, which the bounds count."
            )

    def plan(self, even: EvenAssignment) -> Segmentation:
        """The solution, whose segments keep their numbers. Operators that no cut names split evenly."""
        fleet, variables = self._task.fleet, self._model.variables
        assigned = even.plan(np.round(variables["used"].solution.sum("segment").to_numpy()).astype(int))
        rows: list[Floats] = []
        for operator, name in enumerate(fleet.operators):
            if name in self._named["operator"]:
                units = variables["holds"].solution.sel(operator=name).round().sum("unit")
                units = units.reindex(bus=self._capacity_mw["bus"], fill_value=0)
                rows.append(units.transpose("segment", "bus").to_numpy() / self._parts)
            else:
                own = assigned.operator == operator
                shares = np.repeat(assigned.shares[own], assigned.copies[own], axis=0)
                rows.append(shares[falling_order(shares @ fleet.capacity_mw[operator])])
        operators = np.repeat(np.arange(len(rows)), [len(shares) for shares in rows])
        names = [str(segment + 1) for shares in rows for segment in range(len(shares))]
        return Segmentation.from_shares(fleet, operators, np.vstack(rows), names)

    def _add_inequalities(self, inequalities: list[Inequality]) -> None:
        """Beyond the paper: conditions on the numbers of segments that every safe plan meets."""
        weights = labelled(np.array([cut.weights for cut in inequalities]), "inequality", "operator")
        weights = weights.assign_coords(operator=self._capacity_mw["operator"])
        least = labelled(np.array([cut.least for cut in inequalities]), "inequality")
        counts = self._model.variables["used"].sum("segment")
        self._model.add_constraints((counts * weights).sum("operator") >= least, name="inequalities")

    def _add_feasibility_cut(self, cut: AttackCut, name: str) -> None:
        screened, operators = self._task.screened_points[cut.label], self._task.fleet.operators
        up, down = screened.flexibility.by_bus(screened.ptdf.shape[1])
        attack = xr.Dataset(
            {
                "ptdf": (("branch", "bus"), screened.ptdf[cut.rows]),
                "margin_mw": ("branch", screened.margin_mw[cut.rows]),
                "up": ("bus", up),
                "down": ("bus", down),
                "unit_mw": self._capacity_mw / self._parts,
                "net_mw": screened.flexibility.net_mw,
            },
            {"branch": screened.row_names(np.array(cut.rows))},
        )
        hacked = [(operators[o], segment + 1) for o, segment in cut.hacked if segment < self._most[o]]
        equations.eq_5_feasibility_cut(self._model, attack, hacked, name)

    def _add_exclusion(self, cut: AttackCut, name: str) -> None:
        held, capacity_mw = {}, self._capacity_mw
        for (operator, segment), units in zip(cut.hacked, cut.held or (), strict=True):
            own = capacity_mw.isel(operator=operator, drop=True)
            own = own[own > 0].copy(data=units).reindex(bus=self._named["bus"], fill_value=0)
            held[self._task.fleet.operators[operator], segment + 1] = own
        counts = None if cut.counts is None else capacity_mw.isel(bus=0, drop=True).copy(data=cut.counts)
        equations.eq_5_exclusion(self._model, held, name, counts)
