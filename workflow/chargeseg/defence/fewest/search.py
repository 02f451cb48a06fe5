"""`best`: the fewest segments found, with a lower bound that holds for every possible plan."""

import logging
import math
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.attack.segmentation import Segmentation
from chargeseg.defence.checkpoint import Checkpoint
from chargeseg.defence.counts import CountSearch
from chargeseg.defence.fewest.bounds.covers import Cover, dearest_counts, fewest_counts, whole_operator_cover
from chargeseg.defence.fewest.bounds.every_division import division_cover
from chargeseg.defence.fewest.bounds.shares import averaging_covers, fraction_cover, selection_cover
from chargeseg.defence.fewest.targets import Target, Targets
from chargeseg.defence.paper.caps import best_cap
from chargeseg.defence.task import STOPPED, Breach, Design, Task, UndecidedError
from chargeseg.limits import MAX_SEGMENTS

logger = logging.getLogger(__name__)

_COVERS_PER_ROUND = 8
_SELECTIONS_PER_ROUND = 10
_HEADROOM_ROUNDS = 30
# Rounds, not seconds, so that the result is the same on every machine.
_ROUNDS = {"relaxed": 60, "every plan": 100, "even splits": 60}

Separator = Callable[[Ints, Breach], Iterable[Cover]]


def fewest_segments(task: Task, checkpoint: Checkpoint) -> Design:
    return _Best(task, checkpoint).run()


class _Best:
    """Three cutting loops on the operators' counts, which differ in the plans that their covers hold for."""

    def __init__(self, task: Task, checkpoint: Checkpoint) -> None:
        self._task, self._checkpoint, self._targets = task, checkpoint, Targets(task)
        self._operators = len(task.fleet.operators)
        self._search = CountSearch(
            task,
            lambda counts: Segmentation.even(task.fleet, counts),
            np.full(self._operators, MAX_SEGMENTS // self._operators),
            lambda counts: checkpoint.save(counts=counts.tolist()),
        )
        if "counts" in checkpoint.saved:
            self._search.best = np.array(checkpoint.saved["counts"])

    def run(self) -> Design:
        notes = []
        if self._search.best is None:
            start = best_cap(self._task)
            if "cap_mw" not in start.details:
                return start
            self._search.accept(start.plan.counts)
        try:
            self._search.shrink(self._operators, sideways=0)
            self._cut("relaxed", self._relaxed_covers)
            self._search.shrink(self._operators, sideways=0)
            covers = self._cut("every plan", self._sure_covers)
            self._cut("even splits", self._even_covers, covers)
            self._search.shrink(self._bound("even splits"), sideways=2)
            self._widen_headroom()
        except UndecidedError:
            notes.append(STOPPED)
        assert self._search.best is not None
        details = {"bound_holds_for": "every plan", "lower_bound_for_even_splits": self._bound("even splits")}
        plan = Segmentation.even(self._task.fleet, self._search.best)
        return Design(plan, self._bound("every plan"), notes, details)

    def _bound(self, scope: str) -> int:
        bounds = [self._checkpoint.saved.get(name, {}).get("bound", 0) for name in (scope, "every plan")]
        return max(self._operators, *bounds)

    def _cut(self, scope: str, separate: Separator, inherited: Iterable[Cover] = ()) -> list[Cover]:
        """Take the fewest segments that meet the covers so far, and look for covers that they break."""
        saved = self._checkpoint.saved.get(scope, {"covers": list(inherited), "rounds": 0, "bound": 0})
        covers, rounds, bound = [Cover(*cover) for cover in saved["covers"]], saved["rounds"], saved["bound"]
        assert self._search.best is not None
        while rounds < _ROUNDS[scope] and self._bound("every plan") < self._search.best.sum():
            counts, proven = fewest_counts(self._task, covers)
            if proven > bound and scope != "relaxed":
                logger.info(
                    "For %s: at least %d segments; %d suffice.", scope, proven, self._search.best.sum()
                )
            bound = max(bound, proven)
            self._checkpoint.save(**{scope: {"covers": covers, "rounds": rounds, "bound": bound}})
            found: list[Cover] = []
            if bound < self._search.best.sum():
                if breach := self._task.breach(Segmentation.even(self._task.fleet, counts)):
                    broken = (cover for cover in separate(counts, breach) if not cover.admits(counts))
                    found = list(islice(broken, _COVERS_PER_ROUND))
                else:
                    self._search.accept(counts)
            if self._task.deadline.passed:
                raise UndecidedError
            covers, rounds = covers + found, rounds + 1 if found else _ROUNDS[scope]
        self._checkpoint.save(**{scope: {"covers": covers, "rounds": rounds, "bound": bound}})
        return covers

    def _widen_headroom(self) -> None:
        """Of the plans of the best size, prefer the hardest to break: it survives rounding to devices."""
        best = self._search.best
        assert best is not None
        if best.sum() == self._operators:
            return
        # Found afresh, so that a resumed run ends with the same plan.
        targets = [target for target, _ in Targets(self._task).affordable(np.maximum(2 * best // 3, 1))]
        shares = _cheaper_than(targets, best, math.inf)
        for _ in range(_HEADROOM_ROUNDS if shares else 0):
            counts, cost = dearest_counts(self._task, shares, int(best.sum()))
            if not (cheaper := _cheaper_than(targets, counts, 0.999 * cost)):
                if self._search.is_safe(counts):
                    self._search.best = counts
                return
            shares += cheaper

    def _relaxed_covers(self, counts: Ints, breach: Breach) -> Iterable[Cover]:
        """Against an attacker who may hack parts of segments. It bounds nothing, but finds good plans."""
        for _, shares in self._targets.affordable(counts, breach):
            yield fraction_cover(shares, self._task.budget, rounding=0)

    def _sure_covers(self, counts: Ints, breach: Breach) -> Iterable[Cover]:
        """The quickest kind of cover that these counts break."""
        near: list[tuple[float, int, Target, Floats]] = []
        found = False
        for target, shares in self._targets.affordable(counts, breach):
            near.append((float(shares @ counts), len(near), target, shares))
            broken = [c for c in averaging_covers(target, shares, self._task.budget) if not c.admits(counts)]
            if broken:
                found = True
                yield max(broken, key=lambda cover: cover.least - cover.weights @ counts)
        if found:
            return
        nearest = {target: shares for *_, target, shares in sorted(near)[:_SELECTIONS_PER_ROUND]}
        for target in nearest:
            if cover := selection_cover(self._task, target, counts):
                yield cover
                return
        if cover := whole_operator_cover(self._task, counts, (target.exposure for target in nearest)):
            yield cover
            return
        for target, shares in nearest.items():
            if cover := division_cover(self._task, target, shares, counts):
                yield cover
                return

    def _even_covers(self, counts: Ints, breach: Breach) -> Iterable[Cover]:
        yield Cover.against(breach.attack.picks, counts, self._task.budget)


def _cheaper_than(targets: list[Target], counts: Ints, cost: float) -> list[Floats]:
    found = (target.cheapest_shares(counts, cost) for target in targets)
    return [shares for shares in found if shares is not None]
