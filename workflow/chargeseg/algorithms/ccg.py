"""ccg_D: column and constraint generation, for shares that are multiples of 1/D."""

import logging
import math
import time
from typing import TYPE_CHECKING

import numpy as np

from chargeseg.algorithms.assignment import EvenAssignment, Units, bus_effects
from chargeseg.algorithms.best.inequalities import Inequality, fewest_counts
from chargeseg.algorithms.best.separation import operator_inequality
from chargeseg.algorithms.best.targets import Targets
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import CountSearch
from chargeseg.algorithms.problem import AdversaryProblem
from chargeseg.algorithms.task import PROGRESS, STOPPED, Checkpoint, Task, UndecidedError
from chargeseg.errors import InputError
from chargeseg.model.changes import is_edited
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Status

if TYPE_CHECKING:
    from chargeseg.algorithms.master_problem import AttackCut

logger = logging.getLogger(__name__)

_WHOLE_OPERATOR_ROUNDS = 60


def ccg(context: Context) -> Proposal:
    return _Generation(context.task, int(context.method.parameter), context.checkpoint).run()


class _Generation:
    def __init__(self, task: Task, parts: int, checkpoint: Checkpoint) -> None:
        self._task, self._parts, self._checkpoint = task, parts, checkpoint
        self._started, saved, fleet = time.perf_counter(), checkpoint.saved, task.fleet
        operator, bus = (np.repeat(index, parts) for index in np.nonzero(fleet.capacity_mw))
        self._units = Units.at_buses(fleet, operator, bus, fleet.capacity_mw[operator, bus] / parts)
        self._even = EvenAssignment(self._units, bus_effects(task, Segmentation.even(fleet)))
        self._inequalities = [Inequality(*inequality) for inequality in saved.get("inequalities", [])]
        self._cuts: list[AttackCut] = saved.get("cuts", [])
        self._history: list[dict[str, object]] = saved.get("history", [])
        self._counts: Ints | None = np.array(saved["counts"]) if saved.get("counts") else None
        self._lower_bound: int = saved.get("lower_bound", len(fleet.operators))
        self._optimum: Segmentation | None = None
        self._notes: list[str] = []
        # If the adversary can depend on the numbers of segments, a cut holds only for plans with the same.
        self._counts_matter = task.constraints is not None and task.constraints.edited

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
                if self._lower_bound < self._upper_bound or is_edited("master"):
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
            return task.violating_attack_on(self._units.finest(task.budget)) is None
        from chargeseg.algorithms.milp import constrains_segments

        first, most = next(iter(task.screened_points.values())), task.settings.max_segments_per_operator
        self._counts_matter = any(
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
        task, targets = self._task, Targets(self._task)
        counts, _ = fewest_counts(task, self._inequalities)
        for _ in range(_WHOLE_OPERATOR_ROUNDS):
            if self._lower_bound >= self._upper_bound:
                return
            found = (operator_inequality(task, target, counts) for target, _ in targets.affordable(counts))
            if (inequality := next(filter(None, found), None)) is None:
                return
            self._inequalities.append(inequality)
            counts, bound = fewest_counts(task, self._inequalities)
            self._lower_bound = max(self._lower_bound, bound)
            self._record("whole-operator cut")

    def _generate(self) -> None:
        from chargeseg.algorithms.master_problem import AttackCut, Master  # linopy takes a second to load

        self._cuts = [AttackCut(*cut) for cut in self._cuts]
        task, cap = self._task, self._task.settings.max_segments_per_operator
        operators = len(task.fleet.operators)
        # In a better plan than the incumbent, no operator has more segments than this.
        useful = np.minimum(self._units.per_operator, self._upper_bound - operators)
        beyond_cap = cap + operators if (useful > cap).any() else math.inf
        within_cap = self._lower_bound
        # With an edited master, even the finest plan counts only once the master has proposed it.
        unproposed = int(is_edited("master"))
        master = Master(task, self._parts, np.minimum(useful + unproposed, cap), self._inequalities)
        while within_cap < self._upper_bound + unproposed:
            outcome = master.solve(self._cuts, within_cap, self._upper_bound - 1 + unproposed)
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
                if outcome.status is Status.OPTIMAL:
                    plan = master.plan(self._even)
                    if (violation := task.violating_attack(plan)) is None:
                        self._optimum = plan
                        break
                    self._add(AttackCut.of(task, plan, violation, self._parts), plan)
            finally:
                self._record("master problem")
        if self._lower_bound < self._upper_bound and beyond_cap < self._upper_bound:
            self._notes.append(
                f"The cap of {cap} segments per operator may hide a better plan, so this one is not claimed "
                "to be optimal. Raise defence.max_segments_per_operator."
            )

    def _add(self, exact: "AttackCut", plan: Segmentation) -> None:
        """The general cut rules out most plans. The exact one serves where that fails, or is not valid."""
        exact = exact._replace(counts=plan.counts.tolist() if self._counts_matter else None)
        if exact in self._cuts:
            raise UndecidedError
        general = exact._replace(held=None)
        self._cuts.append(exact if self._task.constraints or general in self._cuts else general)
