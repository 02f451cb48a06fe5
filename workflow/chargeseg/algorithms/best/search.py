"""`best`: the fewest segments found, with a lower bound that holds for every possible plan."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice, tee
from typing import Any, Self

import numpy as np

from chargeseg.algorithms.best.every_division import division_inequality
from chargeseg.algorithms.best.inequalities import Inequality, fewest_counts, hardest_counts, nearby_counts
from chargeseg.algorithms.best.separation import (
    averaging_inequality,
    fraction_inequality,
    operator_inequality,
    selection_inequality,
)
from chargeseg.algorithms.best.targets import Affordable, Target, Targets
from chargeseg.algorithms.caps import largest_safe_cap
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import CountSearch, most_segments
from chargeseg.algorithms.task import PROGRESS, STOPPED, Checkpoint, Task, UndecidedError, ViolatingAttack
from chargeseg.algorithms.working_set import FEW_OPERATORS, WorkingSet
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.sizes import MAX_SEGMENTS

logger = logging.getLogger(__name__)

_CUTS_PER_ROUND = 8
_NEAREST_TARGETS = 10
_HEADROOM_ROUNDS = 30
# Rounds, not seconds, so that the result is the same on every machine.
_ROUNDS = {"relaxed": 60, "every plan": 100, "even splits": 60}
# On a working set, the later rounds for even splits take long and seldom gain.
_LAZY_ROUNDS = {**_ROUNDS, "even splits": 15}

Cuts = Iterator[Inequality]
# Finds inequalities that the counts violate, from the targets that the budget buys there and from one attack.
Separator = Callable[[Task, Affordable, Ints, ViolatingAttack], Cuts]


def relaxed_cuts(task: Task, affordable: Affordable, counts: Ints, _: ViolatingAttack) -> Cuts:
    """Against an attacker who may hack parts of segments. They give no bound, but lead to good plans."""
    return (fraction_inequality(shares, task.budget, rounding=0) for _, shares in affordable)


def even_split_cuts(task: Task, _: Affordable, counts: Ints, violation: ViolatingAttack) -> Cuts:
    """These hold for even splits only."""
    yield Inequality.against(violation.attack.picks, counts, task.budget)


def quick_valid_cuts(task: Task, affordable: Affordable, counts: Ints, _: ViolatingAttack) -> Cuts:
    """The quick ones among those that hold for every plan."""
    return filter(None, (averaging_inequality(*pair, counts, task.budget) for pair in affordable))


def valid_cuts(task: Task, affordable: Affordable, counts: Ints, violation: ViolatingAttack) -> Cuts:
    """These hold for every plan. If there is no quick one, the first of the slow ones will do."""
    affordable, again = tee(affordable)
    if found := list(islice(quick_valid_cuts(task, affordable, counts, violation), _CUTS_PER_ROUND)):
        return iter(found)
    nearest = sorted(again, key=lambda pair: round(float(pair[1] @ counts), 7))[:_NEAREST_TARGETS]
    with_room = [(target, shares) for target, shares in nearest if target.has_room]
    slow = chain(
        (selection_inequality(task, target, counts) for target, _ in with_room),
        (operator_inequality(task, target, counts) for target, _ in nearest),
        (division_inequality(task, target, shares, counts) for target, shares in with_room),
    )
    return islice(filter(None, slow), 1)


def hardest_to_break(task: Task, counts: Ints) -> Ints | None:
    """Counts with the same sum whose cheapest attack costs most. They are not yet proven safe."""
    if counts.sum() == len(counts):
        return None
    # Found afresh, so that a resumed run ends with the same plan.
    fewer = np.maximum(2 * counts // 3, 1)
    targets = [target for target, _ in Targets(task).affordable(fewer)]
    shares = _cheaper_than(targets, counts, math.inf)
    for _ in range(_HEADROOM_ROUNDS if shares else 0):
        hardest, cost = hardest_counts(task, shares, int(counts.sum()))
        if not (cheaper := _cheaper_than(targets, hardest, 0.999 * cost)):
            return hardest
        shares += cheaper
    return None


def _cheaper_than(targets: list[Target], counts: Ints, cost: float) -> list[Floats]:
    found = (target.cheapest_shares(counts, cost) for target in targets)
    return [shares for shares in found if shares is not None]


@dataclass
class _Loop:
    """The state of one cutting-plane loop. Its `bound` counts the segments of the working set's operators.

    `counts` were the last to be tried, and add up to `bound`.
    """

    cuts: list[Inequality]
    rounds: int = 0
    bound: int = 0
    counts: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> Self:
        return cls(**{**saved, "cuts": [Inequality(*cut) for cut in saved.get("cuts", ())]})

    def widened(self, joined: int) -> Self:
        """After more operators have joined. The cuts stay valid, with a weight of 0 for those."""
        cuts = [cut._replace(weights=cut.weights + [0] * joined) for cut in self.cuts]
        return type(self)(cuts, 0, self.bound + joined)


def best(context: Context) -> Proposal:
    task, checkpoint = context.task.with_step_limit(), context.checkpoint
    if not task.constraints:
        return _Best(task, checkpoint).run()
    # The inequalities are not valid under a user's constraints, but a plan that is safe without them is a
    # start. An edited adversary may be stronger than the printed one, so there only a cap is.
    start = None
    if not task.constraints.edited:
        start = _Best(task.variant(constraints=None), checkpoint, with_bounds=False).run()
    if start is None or "deciding" not in start.details:
        start = largest_safe_cap(task, exactly=False)
        if "cap_mw" not in start.details:
            return start
    return _shrunk(task, start)


def _shrunk(task: Task, start: Proposal) -> Proposal:
    """Drop segments while the plan stays safe. The only bound is that an unsafe fleet needs one more."""
    operators, working_set = len(task.fleet.operators), WorkingSet(task)
    search = CountSearch(task, lambda counts: Segmentation.even(task.fleet, counts), most_segments(task))
    search.best, lower_bound, notes = start.plan.counts, operators, list(start.notes)
    try:
        lower_bound += not search.is_safe(np.ones(operators, dtype=int))
        search.shrink(lower_bound, sideways=2 * (operators <= FEW_OPERATORS))
    except UndecidedError:
        notes = [STOPPED]
    details = {
        "bound_holds_for": "every plan",
        "lower_bound_for_even_splits": lower_bound,
        "deciding": start.details.get("deciding") or working_set.record(),
    }
    return Proposal(Segmentation.even(task.fleet, search.best), lower_bound, notes, details)


class _Best:
    """Three cutting-plane loops on the operators' counts, whose inequalities hold for different plans.

    "relaxed" finds good plans, "every plan" gives the lower bound, and "even splits" a bound for those.
    All three plan for the working set. `_safe_counts` are for every operator, and proven on the whole task.
    """

    def __init__(self, task: Task, checkpoint: Checkpoint, with_bounds: bool = True) -> None:
        self._with_bounds = with_bounds
        self._checkpoint, saved = checkpoint, checkpoint.saved
        self._working_set = WorkingSet(task, saved.get("operators", ()), saved.get("labels", ()))
        self._loops = {name: _Loop.of(saved.get(name, {})) for name in _ROUNDS}
        self._safe_counts = np.ones(len(task.fleet.operators) if saved else 0, dtype=int)
        for operator, count in saved.get("divided", ()):
            self._safe_counts[operator] = count
        self._targets = Targets(self._working_set.task)

    @property
    def _task(self) -> Task:
        return self._working_set.task

    def run(self) -> Proposal:
        working_set, notes, deciding = self._working_set, [], None
        if not len(self._safe_counts):
            start = largest_safe_cap(working_set.whole, exactly=working_set.is_whole)
            if "cap_mw" not in start.details:
                return start
            self._keep(start.plan.counts)
        try:
            self._enter_working_set()
            while not (self._holds_after(self._find) and self._holds_after(self._prove)):
                self._enter_working_set()
            deciding = working_set.record()
            self._tighten_bound()
        except UndecidedError:
            notes.append(STOPPED)
        details = {
            "bound_holds_for": "every plan",
            "lower_bound_for_even_splits": self._bound("even splits") + working_set.left_out,
            "deciding": deciding or working_set.record(),
        }
        plan = Segmentation.even(working_set.whole.fleet, self._safe_counts)
        return Proposal(plan, self._bound("every plan") + working_set.left_out, notes, details)

    def _enter_working_set(self) -> None:
        task, operators = self._task, len(self._working_set.operators)
        self._targets = self._targets.for_task(task)
        self._search = CountSearch(
            task,
            lambda counts: Segmentation.even(task.fleet, counts),
            np.minimum(most_segments(task), MAX_SEGMENTS // operators),
            self._keep if self._working_set.is_whole else lambda _: None,
        )
        self._search.best = self._safe_counts[self._working_set.operators]

    def _holds_after(self, step: Callable[[], object]) -> bool:
        """Run a step, and see whether its plan is safe on the whole task. If not, the working set grows."""
        step()
        counts, working_set = self._best, self._working_set
        if np.array_equal(working_set.whole_counts(counts), self._safe_counts):
            return True
        if not working_set.grown_by(Segmentation.even(self._task.fleet, counts)):
            self._keep(working_set.whole_counts(counts))
            return True
        self._pad_inequalities(len(counts))
        return False

    def _pad_inequalities(self, operators_before: int) -> None:
        joined = len(self._working_set.operators) - operators_before
        self._loops = {name: loop.widened(joined) for name, loop in self._loops.items()}
        self._save()

    def _find(self) -> None:
        if self._working_set.is_whole:
            self._search.shrink(len(self._working_set.operators), sideways=0)
        last_counts = self._cut("relaxed", relaxed_cuts)
        if not self._working_set.is_whole and last_counts is not None:
            # The plan from the cap has far too many segments, so adding to the last proposal is quicker.
            self._search.grow(last_counts)
        self._search.shrink(len(self._working_set.operators), sideways=0)

    def _prove(self) -> None:
        if not self._with_bounds:
            return
        # A working set gets more attacks in `_tighten_bound`, so the slow inequalities wait until then.
        self._cut("every plan", valid_cuts if self._working_set.is_whole else quick_valid_cuts)
        even = self._loops["even splits"]
        even.cuts += [cut for cut in self._loops["every plan"].cuts if cut not in even.cuts]
        self._cut("even splits", even_split_cuts)
        self._search.shrink(self._bound("even splits"), sideways=2)
        self._widen_headroom()

    def _tighten_bound(self) -> None:
        """While a gap remains, try once more for a bound, with more operators and points."""
        has_gap = self._with_bounds and self._bound("every plan") < self._best.sum()
        if self._working_set.is_whole or not has_gap:
            return
        counts, _ = fewest_counts(self._task, self._loops["every plan"].cuts)
        self._working_set.add_for_the_bound(Segmentation.even(self._task.fleet, counts))
        self._pad_inequalities(len(counts))
        self._enter_working_set()
        self._holds_after(lambda: self._cut("every plan", valid_cuts))

    @property
    def _best(self) -> Ints:
        assert self._search.best is not None
        return self._search.best

    def _keep(self, safe_counts: Ints) -> None:
        self._safe_counts = safe_counts
        self._save()
        self._report()

    def _save(self) -> None:
        loops = {name: vars(loop) for name, loop in self._loops.items()}
        working_set = {"operators": self._working_set.operators.tolist(), "labels": self._working_set.labels}
        divided = [(int(o), int(self._safe_counts[o])) for o in np.flatnonzero(self._safe_counts > 1)]
        self._checkpoint.save(divided=divided, **working_set, **loops)

    def _report(self) -> None:
        added = self._safe_counts.sum() - len(self._safe_counts)
        least = self._bound("every plan") - len(self._working_set.operators)
        logger.info("%d added segments suffice; at least %d are needed.", added, least, extra=PROGRESS)

    def _bound(self, name: str) -> int:
        """The lower bound of that loop on the number of segments of the working set's operators."""
        return max(len(self._working_set.operators), self._loops[name].bound, self._loops["every plan"].bound)

    def _cut(self, name: str, separate: Separator) -> Ints | None:
        """Take the fewest segments that meet the inequalities so far, and add some that those counts violate.

        Gives the last counts that were tried, unless they were safe or no better than the best.
        """
        loop, unsafe_counts = self._loops[name], None
        rounds = (_ROUNDS if self._working_set.is_whole else _LAZY_ROUNDS)[name]
        while loop.rounds < rounds and self._bound("every plan") < self._best.sum():
            counts = nearby_counts(self._task, loop.cuts, np.array(loop.counts)) if loop.counts else None
            if counts is None:
                counts, proven = fewest_counts(self._task, loop.cuts)
                has_risen, loop.bound = proven > loop.bound, max(loop.bound, proven)
                if has_risen and name == "every plan":
                    self._report()
                self._save()
            found: list[Inequality] = []
            unsafe_counts = None
            if loop.bound < self._best.sum():
                if violation := self._task.violating_attack(Segmentation.even(self._task.fleet, counts)):
                    affordable = self._targets.affordable(counts, violation)
                    cuts = separate(self._task, affordable, counts, violation)
                    broken = (cut for cut in cuts if not cut.admits(counts))
                    found, unsafe_counts = list(islice(broken, _CUTS_PER_ROUND)), counts
                else:
                    self._search.accept(counts)
            if self._task.deadline.passed:
                raise UndecidedError
            loop.cuts += found
            loop.counts = counts.tolist() if found else []
            loop.rounds = loop.rounds + 1 if found else rounds
        self._save()
        return unsafe_counts

    def _widen_headroom(self) -> None:
        counts = hardest_to_break(self._task, self._best)
        if counts is not None and self._search.is_safe(counts):
            self._search.best = counts
