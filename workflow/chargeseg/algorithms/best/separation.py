"""Finding covers that given counts break, for each kind of plan that a bound can be about."""

from collections.abc import Callable, Iterator, Mapping
from itertools import islice

from chargeseg.algorithms.best.covers import Cover
from chargeseg.algorithms.best.every_division import division_cover
from chargeseg.algorithms.best.facts import (
    averaging_covers,
    fraction_cover,
    selection_cover,
    whole_operator_cover,
)
from chargeseg.algorithms.best.targets import Target, Targets
from chargeseg.algorithms.task import Breach, Task
from chargeseg.model.fleet import Floats, Ints

_NEAREST_TARGETS = 10

Separator = Callable[[Task, Targets, Ints, Breach], Iterator[Cover]]


def relaxed_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """Against an attacker who may hack parts of segments. It bounds nothing, but finds good plans."""
    for _, shares in targets.affordable(counts, breach):
        yield fraction_cover(shares, task.budget, rounding=0)


def even_covers(task: Task, _: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """These hold for even splits only."""
    yield Cover.against(breach.attack.picks, counts, task.budget)


def sure_covers(task: Task, targets: Targets, counts: Ints, breach: Breach) -> Iterator[Cover]:
    """These hold for every plan. The facts are tried from the quickest to the slowest."""
    shares_of: dict[Target, Floats] = {}
    found = False
    for target, shares in targets.affordable(counts, breach):
        shares_of[target] = shares
        covers = averaging_covers(target, shares, task.budget)
        if broken := [cover for cover in covers if not cover.admits(counts)]:
            found = True
            yield max(broken, key=lambda cover: cover.least - cover.weights @ counts)
    if not found:
        cheapest_first = sorted(shares_of, key=lambda target: float(shares_of[target] @ counts))
        nearest = {target: shares_of[target] for target in cheapest_first[:_NEAREST_TARGETS]}
        yield from islice(filter(None, _slow_covers(task, nearest, counts)), 1)


def _slow_covers(task: Task, nearest: Mapping[Target, Floats], counts: Ints) -> Iterator[Cover | None]:
    with_room = [target for target in nearest if target.has_room]
    for target in with_room:
        yield selection_cover(task, target, counts)
    yield whole_operator_cover(task, counts, (target.screened for target in nearest))
    for target in with_room:
        yield division_cover(task, target, nearest[target], counts)
