"""Among the plans of one size, the hardest to break. That one tends to survive rounding to devices."""

import math

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.fewest.bounds.covers import dearest_counts
from chargeseg.defence.fewest.targets import Target, Targets
from chargeseg.defence.task import Task

_ROUNDS = 30


def hardest_to_break(task: Task, counts: Ints) -> Ints | None:
    """Counts with the same sum whose cheapest attack costs most. They are not yet proven safe."""
    if counts.sum() == len(counts):
        return None
    # Found afresh, so that a resumed run ends with the same plan.
    fewer = np.maximum(2 * counts // 3, 1)
    targets = [target for target, _ in Targets(task).affordable(fewer)]
    shares = _cheaper_than(targets, counts, math.inf)
    for _ in range(_ROUNDS if shares else 0):
        dearest, cost = dearest_counts(task, shares, int(counts.sum()))
        if not (cheaper := _cheaper_than(targets, dearest, 0.999 * cost)):
            return dearest
        shares += cheaper
    return None


def _cheaper_than(targets: list[Target], counts: Ints, cost: float) -> list[Floats]:
    found = (target.cheapest_shares(counts, cost) for target in targets)
    return [shares for shares in found if shares is not None]
