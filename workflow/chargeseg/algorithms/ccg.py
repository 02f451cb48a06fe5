"""ccg_D: column and constraint generation, for shares that are multiples of 1/D."""

import logging
import math
import time

import numpy as np

from chargeseg.algorithms.assignment import EvenDealer, Pieces, bus_effects
from chargeseg.algorithms.best.covers import Cover, fewest_counts
from chargeseg.algorithms.best.facts import whole_operator_cover
from chargeseg.algorithms.counts import CountSearch
from chargeseg.algorithms.task import PROGRESS, STOPPED, Breach, Checkpoint, Design, Task, UndecidedError
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.master import AttackCut, Master
from chargeseg.model.segmentation import Segmentation
from chargeseg.solver import Status

logger = logging.getLogger(__name__)

_WHOLE_OPERATOR_ROUNDS = 60


def ccg(task: Task, parts: int, checkpoint: Checkpoint) -> Design:
    return _Generation(task, parts, checkpoint).run()


class _Generation:
    def __init__(self, task: Task, parts: int, checkpoint: Checkpoint) -> None:
        self._task, self._parts, self._checkpoint = task, parts, checkpoint
        self._started, saved, fleet = time.perf_counter(), checkpoint.saved, task.fleet
        operator, bus = (np.repeat(index, parts) for index in np.nonzero(fleet.capacity_mw))
        self._units = Pieces(fleet, operator, bus, fleet.capacity_mw[operator, bus] / parts)
        self._dealer = EvenDealer(self._units, bus_effects(task, Segmentation.even(fleet)))
        self._covers = [Cover(*cover) for cover in saved.get("covers", [])]
        self._cuts = [AttackCut(*cut) for cut in saved.get("cuts", [])]
        self._history: list[dict[str, object]] = saved.get("history", [])
        self._counts: Ints | None = np.array(saved["counts"]) if saved.get("counts") else None
        self._lower_bound: int = saved.get("lower_bound", len(fleet.operators))
        self._optimum: Segmentation | None = None
        self._notes: list[str] = []

    def run(self) -> Design:
        task, exists = self._task, None
        try:
            exists = task.breach_of(*self._units.finest(task.budget)) is None
            if exists:
                self._find_incumbent()
                self._cover_whole_operators()
                self._generate()
            else:
                self._notes.append(
                    f"No defence exists with D = {self._parts}: even the finest segmentation allows a "
                    "breach. The plan given is the unsegmented fleet."
                )
        except UndecidedError:
            self._notes.append(STOPPED)
        # Without an incumbent, the finest segmentation is the one plan known to be safe.
        counts = self._counts if self._counts is not None else self._units.per_operator if exists else None
        plan = self._optimum or (
            Segmentation.even(task.fleet) if counts is None else self._dealer.plan(counts)
        )
        details = {
            "defence_exists": exists,
            "bound_holds_for": f"plans whose shares are multiples of 1/{self._parts}",
            "iterations": self._history,
        }
        return Design(plan, self._lower_bound, self._notes, details)

    @property
    def _upper_bound(self) -> int:
        if self._optimum is not None:
            return self._optimum.segments
        return int((self._units.per_operator if self._counts is None else self._counts).sum())

    def _record(self, step: str) -> None:
        bounds = {"lower_bound": self._lower_bound, "upper_bound": self._upper_bound}
        seconds = time.perf_counter() - self._started
        self._history.append({"iteration": len(self._history), "step": step, **bounds, "seconds": seconds})
        logger.info(
            "Iteration %d (%s): %d to %d segments",
            len(self._history) - 1,
            step,
            *bounds.values(),
            extra=PROGRESS,
        )
        self._save()

    def _save(self) -> None:
        self._checkpoint.save(
            covers=self._covers,
            cuts=self._cuts,
            history=self._history,
            lower_bound=self._lower_bound,
            counts=None if self._counts is None else self._counts.tolist(),
        )

    def _find_incumbent(self) -> None:
        def keep(counts: Ints) -> None:
            self._counts = counts
            self._save()

        search = CountSearch(self._task, self._dealer.plan, self._units.per_operator, keep)
        search.grow(np.ones_like(self._units.per_operator) if self._counts is None else self._counts)
        search.shrink(self._lower_bound, sideways=4)
        self._record("even split")

    def _cover_whole_operators(self) -> None:
        counts, _ = fewest_counts(self._task, self._covers)
        for _ in range(_WHOLE_OPERATOR_ROUNDS):
            if self._lower_bound >= self._upper_bound:
                return
            if not (cover := whole_operator_cover(self._task, counts, self._task.screened_points.values())):
                return
            self._covers.append(cover)
            counts, bound = fewest_counts(self._task, self._covers)
            self._lower_bound = max(self._lower_bound, bound)
            self._record("whole-operator cut")

    def _generate(self) -> None:
        task, cap = self._task, self._task.settings.max_segments_per_operator
        operators = len(task.fleet.operators)
        # In a better plan than the incumbent, no operator has more segments than this.
        useful = np.minimum(self._units.per_operator, self._upper_bound - operators)
        beyond_cap = cap + operators if (useful > cap).any() else math.inf
        within_cap = self._lower_bound
        while within_cap < self._upper_bound:
            master = Master(task, self._parts, np.minimum(useful, cap), self._covers, self._cuts)
            outcome = master.solve(within_cap, self._upper_bound - 1)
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
        breach = self._task.breach(plan)
        if breach is None:
            self._optimum = plan
            return True
        exact = _cut_from(plan, breach, self._parts)
        if exact in self._cuts:
            raise UndecidedError
        general = exact._replace(held=None)
        self._cuts.append(exact if general in self._cuts else general)
        return False

    def _plan_of(self, master: Master) -> Segmentation:
        """The master's plan, with each segment named by its number there."""
        dealt = self._dealer.plan(master.counts())
        rows: list[Floats] = []
        for operator, capacity_mw in enumerate(self._task.fleet.capacity_mw):
            shares = master.shares(operator)
            if shares is None:
                own = dealt.operator == operator
                shares = np.repeat(dealt.shares[own], dealt.copies[own], axis=0)
                shares = shares[np.argsort(-shares @ capacity_mw, kind="stable")]
            rows.append(shares)
        operators = np.repeat(np.arange(len(rows)), [len(shares) for shares in rows])
        names = [str(segment + 1) for shares in rows for segment in range(len(shares))]
        return Segmentation.from_shares(self._task.fleet, operators, np.vstack(rows), names)


def _cut_from(plan: Segmentation, breach: Breach, parts: int) -> AttackCut:
    units, present = np.round(plan.shares * parts).astype(int), plan.fleet.capacity_mw > 0
    taken = sorted(
        ([operator, int(name) - 1], units[kind, present[operator]].tolist())
        for kind, operator in enumerate(plan.operator.tolist())
        for name in plan.names[kind][: breach.attack.picks[kind]]
    )
    hacked, held = [pair for pair, _ in taken], [own for _, own in taken]
    return AttackCut(breach.label, hacked, sorted(breach.rows.tolist()), held)
