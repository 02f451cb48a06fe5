"""`best`: the fewest segments found, with a lower bound that holds for every possible plan."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import numpy as np

from chargeseg.algorithms.best.covers import Cover, dearest_counts, fewest_counts, nearby_counts
from chargeseg.algorithms.best.every_division import division_cover
from chargeseg.algorithms.best.facts import averaging_cover, fraction_cover, operator_cover, selection_cover
from chargeseg.algorithms.best.targets import Target, Targets
from chargeseg.algorithms.caps import largest_safe_cap
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import CountSearch, most_segments
from chargeseg.algorithms.scope import FEW_OPERATORS, Scope, variant
from chargeseg.algorithms.task import PROGRESS, STOPPED, Breach, Checkpoint, Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation

logger = logging.getLogger(__name__)

_COVERS_PER_ROUND = 8
_NEAREST_TARGETS = 10
_HEADROOM_ROUNDS = 30
# Rounds, not seconds, so that the result is the same on every machine.
_ROUNDS = {"relaxed": 60, "every plan": 100, "even splits": 60}
# Where operators were added lazily, the later rounds for even splits take long and seldom gain.
_LAZY_ROUNDS = {**_ROUNDS, "even splits": 15}

# Finds covers that given counts break, for one kind of plan that a bound can be about.
Separator = Callable[[Task, Targets, Ints, Breach], Iterator[Cover]]


def relaxed_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """Against an attacker who may hack parts of segments. It bounds nothing, but finds good plans."""
    for _, shares in targets.affordable(counts, breach):
        yield fraction_cover(shares, task.budget, rounding=0)


def even_covers(task: Task, _: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """These hold for even splits only."""
    yield Cover.against(breach.attack.picks, counts, task.budget)


def averaging_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """The quick ones among those that hold for every plan."""
    for target, shares in targets.affordable(counts, breach):
        if cover := averaging_cover(target, shares, counts, task.budget):
            yield cover


def sure_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """These hold for every plan. The facts are tried from the quickest to the slowest."""
    found = list(islice(averaging_covers(task, targets, counts, breach), _COVERS_PER_ROUND))
    yield from found or islice(filter(None, _slow_covers(task, targets, counts, breach)), 1)


def _slow_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover | None]:
    nearest = sorted(targets.affordable(counts, breach), key=lambda pair: float(pair[1] @ counts))
    with_room = [(target, shares) for target, shares in nearest[:_NEAREST_TARGETS] if target.has_room]
    yield from (selection_cover(task, target, counts) for target, _ in with_room)
    yield from (operator_cover(task, target, counts) for target, _ in nearest[:_NEAREST_TARGETS])
    yield from (division_cover(task, target, shares, counts) for target, shares in with_room)


def hardest_to_break(task: Task, counts: Ints) -> Ints | None:
    """Counts with the same sum whose cheapest attack costs most. They are not yet proven safe."""
    if counts.sum() == len(counts):
        return None
    # Found afresh, so that a resumed run ends with the same plan.
    fewer = np.maximum(2 * counts // 3, 1)
    targets = [target for target, _ in Targets(task).affordable(fewer)]
    shares = _cheaper_than(targets, counts, math.inf)
    for _ in range(_HEADROOM_ROUNDS if shares else 0):
        dearest, cost = dearest_counts(task, shares, int(counts.sum()))
        if not (cheaper := _cheaper_than(targets, dearest, 0.999 * cost)):
            return dearest
        shares += cheaper
    return None


def _cheaper_than(targets: list[Target], counts: Ints, cost: float) -> list[Floats]:
    found = (target.cheapest_shares(counts, cost) for target in targets)
    return [shares for shares in found if shares is not None]


@dataclass
class _Loop:
    """What one cutting loop has learnt. Its `bound` counts the segments of the scope's operators.

    `counts` were the last to be tried, and add up to `bound`.
    """

    covers: list[Cover]
    rounds: int = 0
    bound: int = 0
    counts: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, saved: Mapping[str, Any]) -> Self:
        return cls(**{**saved, "covers": [Cover(*cover) for cover in saved.get("covers", ())]})

    def widened(self, joined: int) -> Self:
        """After more operators have joined. The covers hold still, and do not involve them."""
        covers = [cover._replace(weights=cover.weights + [0] * joined) for cover in self.covers]
        return type(self)(covers, 0, self.bound + joined)


def best(context: Context) -> Proposal:
    task, checkpoint = context.task, context.checkpoint
    if not task.constraints:
        return _Best(task, checkpoint).run()
    # The facts do not hold under a user's constraints. But what is safe without them is safe with them.
    start = _Best(variant(task, constraints=None), checkpoint, with_bounds=False).run()
    if "deciding" not in start.details:
        start = largest_safe_cap(task, exactly=False)
        if "cap_mw" not in start.details:
            return start
    return _shrunk(task, start)


def _shrunk(task: Task, start: Proposal) -> Proposal:
    """By attacks alone. The only bound is that a fleet which can be attacked needs a segment."""
    operators, scope = len(task.fleet.operators), Scope(task)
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
        "deciding": start.details.get("deciding") or scope.record(),
    }
    return Proposal(Segmentation.even(task.fleet, search.best), lower_bound, notes, details)


class _Best:
    """Three cutting loops on the operators' counts, which differ in the plans that their covers hold for.

    They work on the scope. `_safe_counts` are for every operator, and proven on the whole task.
    """

    def __init__(self, task: Task, checkpoint: Checkpoint, with_bounds: bool = True) -> None:
        self._with_bounds = with_bounds
        self._checkpoint, saved = checkpoint, checkpoint.saved
        self._scope = Scope(task, saved.get("operators", ()), saved.get("labels", ()))
        self._loops = {name: _Loop.of(saved.get(name, {})) for name in _ROUNDS}
        self._safe_counts = np.ones(len(task.fleet.operators) if saved else 0, dtype=int)
        for operator, count in saved.get("divided", ()):
            self._safe_counts[operator] = count
        self._targets = Targets(self._scope.task)

    @property
    def _task(self) -> Task:
        return self._scope.task

    def run(self) -> Proposal:
        scope, notes, deciding = self._scope, [], None
        if not len(self._safe_counts):
            start = largest_safe_cap(scope.whole, exactly=scope.is_whole)
            if "cap_mw" not in start.details:
                return start
            self._keep(start.plan.counts)
        try:
            self._enter_scope()
            while not (self._holds_after(self._find) and self._holds_after(self._prove)):
                self._enter_scope()
            deciding = scope.record()
            self._deepen()
        except UndecidedError:
            notes.append(STOPPED)
        details = {
            "bound_holds_for": "every plan",
            "lower_bound_for_even_splits": self._bound("even splits") + scope.left_out,
            "deciding": deciding or scope.record(),
        }
        plan = Segmentation.even(scope.whole.fleet, self._safe_counts)
        return Proposal(plan, self._bound("every plan") + scope.left_out, notes, details)

    def _enter_scope(self) -> None:
        task, operators = self._task, len(self._scope.operators)
        self._targets = self._targets.for_task(task)
        self._search = CountSearch(
            task,
            lambda counts: Segmentation.even(task.fleet, counts),
            np.minimum(most_segments(task), MAX_SEGMENTS // operators),
            self._keep if self._scope.is_whole else lambda _: None,
        )
        self._search.best = self._safe_counts[self._scope.operators]

    def _holds_after(self, step: Callable[[], object]) -> bool:
        """Run a step, and see whether its plan is safe beyond the scope. If not, the scope has grown."""
        step()
        counts, scope = self._best, self._scope
        if np.array_equal(scope.whole_counts(counts), self._safe_counts):
            return True
        if not scope.widened_by(Segmentation.even(self._task.fleet, counts)):
            self._keep(scope.whole_counts(counts))
            return True
        self._carry_covers_over(len(counts))
        return False

    def _carry_covers_over(self, operators_before: int) -> None:
        joined = len(self._scope.operators) - operators_before
        self._loops = {name: loop.widened(joined) for name, loop in self._loops.items()}
        self._save()

    def _find(self) -> None:
        if self._scope.is_whole:
            self._search.shrink(len(self._scope.operators), sideways=0)
        last_counts = self._cut("relaxed", relaxed_covers)
        if not self._scope.is_whole and last_counts is not None:
            # The cap is so far off here that mending the last proposal is quicker than shrinking it.
            self._search.grow(last_counts)
        self._search.shrink(len(self._scope.operators), sideways=0)

    def _prove(self) -> None:
        if not self._with_bounds:
            return
        # The slow facts are wasted on a scope that is yet to be deepened.
        self._cut("every plan", sure_covers if self._scope.is_whole else averaging_covers)
        even = self._loops["even splits"]
        even.covers += [cover for cover in self._loops["every plan"].covers if cover not in even.covers]
        self._cut("even splits", even_covers)
        self._search.shrink(self._bound("even splits"), sideways=2)
        self._widen_headroom()

    def _deepen(self) -> None:
        """While a gap remains, try once more for a bound, with more operators and points."""
        if self._scope.is_whole or not self._with_bounds or self._bound("every plan") >= self._best.sum():
            return
        counts, _ = fewest_counts(self._task, self._loops["every plan"].covers)
        self._scope.deepen_by(Segmentation.even(self._task.fleet, counts))
        self._carry_covers_over(len(counts))
        self._enter_scope()
        self._holds_after(lambda: self._cut("every plan", sure_covers))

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
        scope = {"operators": self._scope.operators.tolist(), "labels": self._scope.labels}
        divided = [(int(o), int(self._safe_counts[o])) for o in np.flatnonzero(self._safe_counts > 1)]
        self._checkpoint.save(divided=divided, **scope, **loops)

    def _report(self) -> None:
        added = self._safe_counts.sum() - len(self._safe_counts)
        least = self._bound("every plan") - len(self._scope.operators)
        logger.info("%d added segments suffice; at least %d are needed.", added, least, extra=PROGRESS)

    def _bound(self, name: str) -> int:
        """On the segments of the scope's operators."""
        return max(len(self._scope.operators), self._loops[name].bound, self._loops["every plan"].bound)

    def _cut(self, name: str, separate: Separator) -> Ints | None:
        """Take the fewest segments that meet the covers so far, and look for covers that they break.

        Gives the last counts that were tried, unless they were safe or no better than the best.
        """
        loop, unsafe_counts = self._loops[name], None
        rounds = (_ROUNDS if self._scope.is_whole else _LAZY_ROUNDS)[name]
        while loop.rounds < rounds and self._bound("every plan") < self._best.sum():
            counts = nearby_counts(self._task, loop.covers, np.array(loop.counts)) if loop.counts else None
            if counts is None:
                counts, proven = fewest_counts(self._task, loop.covers)
                has_risen, loop.bound = proven > loop.bound, max(loop.bound, proven)
                if has_risen and name == "every plan":
                    self._report()
                self._save()
            found: list[Cover] = []
            unsafe_counts = None
            if loop.bound < self._best.sum():
                if breach := self._task.breach(Segmentation.even(self._task.fleet, counts)):
                    covers = separate(self._task, self._targets, counts, breach)
                    broken = (cover for cover in covers if not cover.admits(counts))
                    found, unsafe_counts = list(islice(broken, _COVERS_PER_ROUND)), counts
                else:
                    self._search.accept(counts)
            if self._task.deadline.passed:
                raise UndecidedError
            loop.covers += found
            loop.counts = counts.tolist() if found else []
            loop.rounds = loop.rounds + 1 if found else rounds
        self._save()
        return unsafe_counts

    def _widen_headroom(self) -> None:
        counts = hardest_to_break(self._task, self._best)
        if counts is not None and self._search.is_safe(counts):
            self._search.best = counts
