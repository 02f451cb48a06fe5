"""ccg_D: column and constraint generation, for shares that are multiples of 1/D."""

import logging
import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from chargeseg.algorithms.assignment import EvenAssignment, Units, bus_effects
from chargeseg.algorithms.best.inequalities import Inequality, InequalityRows, fewest_counts
from chargeseg.algorithms.best.separation import whole_operator_inequality
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import CountSearch
from chargeseg.algorithms.milp import constrains_segments, least_load_change
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.task import PROGRESS, STOPPED, Checkpoint, Task, UndecidedError, ViolatingAttack
from chargeseg.algorithms.ties import falling_order
from chargeseg.errors import InputError
from chargeseg.model import master as equations
from chargeseg.model.changes import is_edited
from chargeseg.model.fleet import CHARGING, Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Outcome, Status, labelled, solve

logger = logging.getLogger(__name__)

_WHOLE_OPERATOR_ROUNDS = 60


def ccg(context: Context) -> Proposal:
    return _Generation(context.task, int(context.method.parameter), context.checkpoint).run()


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


class Master:
    """The master problem for these cuts, in which each operator is offered its `most` segments."""

    def __init__(
        self, task: Task, parts: int, most: Ints, inequalities: list[Inequality], cuts: list[AttackCut]
    ) -> None:
        self._task, self._parts, fleet = task, parts, task.fleet
        buses = [bus if name == CHARGING else f"{bus} ({name})" for name, bus in fleet.columns]
        operators, numbers = {"operator": list(fleet.operators)}, np.arange(1, most.max() + 1)
        self._capacity_mw = xr.DataArray(fleet.capacity_mw, {**operators, "bus": buses})
        # A plan that lacks one of an attack's segments is safe from it.
        cuts = [cut for cut in cuts if all(segment < most[o] for o, segment in cut.hacked) or not cut.held]
        # Shares matter only for the operators that a cut names, unless an edit makes them matter.
        hacked = sorted({operator for cut in cuts for operator, _ in cut.hacked})
        named = self._capacity_mw if is_edited("master") else self._capacity_mw[hacked]
        offered = xr.DataArray(numbers <= most[:, None], {**operators, "segment": numbers})
        self._named, self._most = named.sel(bus=named.any("operator")), most
        self._model = equations.eq_4_master(self._named, offered, parts)
        if is_edited("master"):
            self._check_objective()
        if inequalities:
            self._add_inequalities(InequalityRows.of(inequalities))
        for number, cut in enumerate(cuts):
            (self._add_exclusion if cut.held else self._add_feasibility_cut)(cut, f"(5) attack {number}")

    def _check_objective(self) -> None:
        model, matrices = self._model, self._model.matrices
        if (
            model.sense != "min"
            or (matrices.c != np.isin(matrices.vlabels, model.variables["used"].labels)).any()
        ):
            raise InputError(
                "model/master.py: (1a) must minimise the number of segments, which the bounds count."
            )

    def solve(self, at_least: int, at_most: int) -> Outcome:
        segments = self._model.variables["used"].sum()
        self._model.add_constraints(segments >= at_least, name="at least")
        self._model.add_constraints(segments <= at_most, name="at most")
        return solve(self._model, self._task.solver, self._task.deadline)

    def counts(self) -> Ints:
        return np.round(self._model.variables["used"].solution.sum("segment").to_numpy()).astype(int)

    def shares(self, operator: int) -> Floats | None:
        """`[segment, bus]`, or None if the master left this operator's assignment open."""
        if (name := self._task.fleet.operators[operator]) not in self._named["operator"]:
            return None
        units = self._model.variables["holds"].solution.sel(operator=name).round().sum("unit")
        shares = units.reindex(bus=self._capacity_mw["bus"], fill_value=0) / self._parts
        return shares.transpose("segment", "bus").to_numpy()

    def _add_inequalities(self, inequalities: InequalityRows) -> None:
        """Beyond the paper: conditions on the numbers of segments that every safe plan meets."""
        model = self._model
        weights = labelled(inequalities.of_counts, "inequality", "operator").assign_coords(
            operator=self._capacity_mw["operator"]
        )
        covered = (model.variables["used"].sum("segment") * weights).sum("operator")
        if inequalities.of_steps.size:
            steps = model.add_variables(
                coords=labelled(inequalities.of_steps[0], "step").coords, name="steps", binary=True
            )
            covered = covered + (steps * labelled(inequalities.of_steps, "inequality", "step")).sum("step")
        model.add_constraints(covered >= labelled(inequalities.at_least, "inequality"), name="inequalities")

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


class _Generation:
    def __init__(self, task: Task, parts: int, checkpoint: Checkpoint) -> None:
        self._task, self._parts, self._checkpoint = task, parts, checkpoint
        self._started, saved, fleet = time.perf_counter(), checkpoint.saved, task.fleet
        operator, bus = (np.repeat(index, parts) for index in np.nonzero(fleet.capacity_mw))
        self._units = Units.at_buses(fleet, operator, bus, fleet.capacity_mw[operator, bus] / parts)
        self._even = EvenAssignment(self._units, bus_effects(task, Segmentation.even(fleet)))
        self._inequalities = [Inequality(*inequality) for inequality in saved.get("inequalities", [])]
        self._cuts = [AttackCut(*cut) for cut in saved.get("cuts", [])]
        self._history: list[dict[str, object]] = saved.get("history", [])
        self._counts: Ints | None = np.array(saved["counts"]) if saved.get("counts") else None
        self._lower_bound: int = saved.get("lower_bound", len(fleet.operators))
        self._optimum: Segmentation | None = None
        self._notes: list[str] = []
        # An edited adversary may depend on anything in a plan, so a cut must name all that it can.
        self._is_edited = self._counts_matter = task.constraints is not None and task.constraints.edited

    def run(self) -> Proposal:
        task, exists = self._task, None
        try:
            if not self._finest_is_safe():
                # Constraints on which segments are hacked may favour a coarser plan.
                exists = None if self._counts_matter else False
                self._notes.append(
                    f"No defence {'was found' if self._counts_matter else 'exists'} with D = {self._parts}: "
                    "even the finest segmentation is not safe. The plan given is the unsegmented fleet."
                )
            else:
                exists = True
                # These two can settle the matter without the master, which would hide an edit to it.
                if not is_edited("master"):
                    self._find_incumbent()
                    if not task.constraints:
                        self._bound_by_whole_operators()
                self._generate()
        except UndecidedError:
            self._notes.append(STOPPED)
        # Without an incumbent, the finest segmentation is the one plan known to be safe.
        counts = self._counts if self._counts is not None else self._units.per_operator if exists else None
        plan = self._optimum or (Segmentation.even(task.fleet) if counts is None else self._even.plan(counts))
        ordered = ", with each operator's segments numbered by size" * self._counts_matter
        details = {
            "defence_exists": exists,
            "bound_holds_for": f"plans whose shares are multiples of 1/{self._parts}{ordered}",
            "iterations": self._history,
        }
        return Proposal(plan, self._lower_bound, self._notes, details)

    def _finest_is_safe(self) -> bool:
        task = self._task
        if not task.constraints:
            return task.violating_attack_on(*self._units.finest(task.budget)) is None
        first, most = next(iter(task.screened_points.values())), task.settings.max_segments_per_operator
        self._counts_matter = self._is_edited or any(
            constrains_segments(AdversaryProblem.of(first, Segmentation.even(task.fleet, count)), task.solver)
            for count in (1, 2, most)
        )
        return task.violating_attack(self._even.plan(self._units.per_operator)) is None

    @property
    def _upper_bound(self) -> int:
        if self._optimum is not None:
            return self._optimum.segments
        return int((self._units.per_operator if self._counts is None else self._counts).sum())

    def _record(self, step: str) -> None:
        bounds = {"lower_bound": self._lower_bound, "upper_bound": self._upper_bound}
        seconds = time.perf_counter() - self._started
        self._history.append({"iteration": len(self._history), "step": step, **bounds, "seconds": seconds})
        progress = (len(self._history) - 1, step, *bounds.values())
        logger.info("Iteration %d (%s): %d to %d segments", *progress, extra=PROGRESS)
        self._save()

    def _save(self) -> None:
        self._checkpoint.save(
            inequalities=self._inequalities,
            cuts=self._cuts,
            history=self._history,
            lower_bound=self._lower_bound,
            counts=None if self._counts is None else self._counts.tolist(),
        )

    def _find_incumbent(self) -> None:
        def keep(counts: Ints) -> None:
            self._counts = counts
            self._save()

        search = CountSearch(self._task, self._even.plan, self._units.per_operator, keep)
        search.grow(np.ones_like(self._units.per_operator) if self._counts is None else self._counts)
        search.shrink(self._lower_bound, sideways=4)
        self._record("even split")

    def _bound_by_whole_operators(self) -> None:
        counts, _ = fewest_counts(self._task, self._inequalities)
        for _ in range(_WHOLE_OPERATOR_ROUNDS):
            if self._lower_bound >= self._upper_bound:
                return
            if not (
                inequality := whole_operator_inequality(
                    self._task, counts, self._task.screened_points.values()
                )
            ):
                return
            self._inequalities.append(inequality)
            counts, bound = fewest_counts(self._task, self._inequalities)
            self._lower_bound = max(self._lower_bound, bound)
            self._record("whole-operator cut")

    def _generate(self) -> None:
        task, cap = self._task, self._task.settings.max_segments_per_operator
        operators = len(task.fleet.operators)
        # In a better plan than the incumbent, no operator has more segments than this.
        useful = np.minimum(self._units.per_operator, self._upper_bound - operators)
        beyond_cap = cap + operators if (useful > cap).any() else math.inf
        within_cap = self._lower_bound
        # With an edited master, even the finest plan counts only once the master has proposed it.
        unproposed = int(is_edited("master"))
        while within_cap < self._upper_bound + unproposed:
            master = Master(
                task, self._parts, np.minimum(useful + unproposed, cap), self._inequalities, self._cuts
            )
            outcome = master.solve(within_cap, self._upper_bound - 1 + unproposed)
            if outcome.status is Status.INFEASIBLE and unproposed:
                raise InputError(
                    f"The edited model/master.py has no safe plan with up to {cap} segments each."
                )
            if outcome.status is Status.INFEASIBLE:
                within_cap = self._upper_bound
            elif outcome.bound is not None:
                within_cap = max(within_cap, math.ceil(outcome.bound - 1e-6))
            self._lower_bound = max(self._lower_bound, int(min(within_cap, beyond_cap)))
            try:
                if outcome.status is Status.LIMIT:
                    raise UndecidedError
                if outcome.status is Status.OPTIMAL and self._is_safe(self._plan_of(master)):
                    break
            finally:
                self._record("master problem")
        if self._lower_bound < self._upper_bound and beyond_cap < self._upper_bound:
            self._notes.append(
                f"The cap of {cap} segments per operator may hide a better plan, so this one is not claimed "
                "to be optimal. Raise defence.max_segments_per_operator."
            )

    def _is_safe(self, plan: Segmentation) -> bool:
        """The subproblem: either the plan is the answer, or the attack on it becomes a cut."""
        violation = self._task.violating_attack(plan)
        if violation is None:
            self._optimum = plan
            return True
        exact = self._cut_from(plan, violation)
        if exact in self._cuts:
            raise UndecidedError
        general = exact._replace(held=None)
        self._cuts.append(exact if self._task.constraints or general in self._cuts else general)
        return False

    def _cut_from(self, plan: Segmentation, violation: ViolatingAttack) -> AttackCut:
        attack, (kinds, names) = violation.attack, plan.in_order
        is_hacked = attack.segments
        if is_hacked is None:
            is_hacked = np.array(
                [name in plan.names[k][: attack.picks[k]] for k, name in zip(kinds, names, strict=True)]
            )
        taken = np.flatnonzero(is_hacked)
        owners = plan.operator[kinds[taken]]
        units = np.round(plan.shares[kinds[taken]] * self._parts).astype(int)
        if self._task.constraints and not self._is_edited:
            self._drop_spare_units(plan, violation, owners, units)
        hacked = [[int(operator), int(names[at]) - 1] for operator, at in zip(owners, taken, strict=True)]
        held = [own[plan.fleet.capacity_mw[o] > 0].tolist() for o, own in zip(owners, units, strict=True)]
        counts = plan.counts.tolist() if self._counts_matter else None
        return AttackCut(violation.label, hacked, sorted(violation.rows.tolist()), held, counts)

    def _drop_spare_units(
        self, plan: Segmentation, violation: ViolatingAttack, owners: Ints, units: Ints
    ) -> None:
        """The fewer units that a cut names, the more plans it rules out."""
        screened = self._task.screened_points[violation.label]
        attack = replace(violation.attack, rows=violation.rows)
        change_mw = least_load_change(AdversaryProblem.of(screened, plan), attack, self._task.solver)
        room = np.where(change_mw > 0, *screened.flexibility.by_bus(len(change_mw)))
        unit_mw = plan.fleet.capacity_mw[owners] * room / self._parts
        spare_mw = (units * unit_mw).sum(axis=0) - np.abs(change_mw)
        for own, own_mw in zip(units[::-1], unit_mw[::-1], strict=True):
            dropped = np.clip(
                np.where(own_mw > 0, spare_mw // np.maximum(own_mw, 1e-12), own), 0, own
            ).astype(int)
            own -= dropped
            spare_mw -= dropped * own_mw

    def _plan_of(self, master: Master) -> Segmentation:
        """The master's plan, with each segment named by its number there."""
        assigned = self._even.plan(master.counts())
        rows: list[Floats] = []
        for operator, capacity_mw in enumerate(self._task.fleet.capacity_mw):
            shares = master.shares(operator)
            if shares is None:
                own = assigned.operator == operator
                shares = np.repeat(assigned.shares[own], assigned.copies[own], axis=0)
                shares = shares[falling_order(shares @ capacity_mw)]
            rows.append(shares)
        operators = np.repeat(np.arange(len(rows)), [len(shares) for shares in rows])
        names = [str(segment + 1) for shares in rows for segment in range(len(shares))]
        return Segmentation.from_shares(self._task.fleet, operators, np.vstack(rows), names)
