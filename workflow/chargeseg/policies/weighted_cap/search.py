"""The search for a rule: first the fewest segments, then the fewest corridors, then ever shorter rules."""

import logging
from typing import Any

import numpy as np

from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.corridors import Draft
from chargeseg.policies.weighted_cap.multipliers import (
    CountSearch,
    best_multipliers,
    first_multipliers,
    fullness,
)
from chargeseg.policies.weighted_cap.sets import Portfolios, Sets
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)

# The search looks at the hardest sets and the heaviest portfolios, and takes in others when they matter.
SETS_AT_ONCE = 3_000
_PORTFOLIOS_AT_ONCE = 96
_LEAST_LOAD_WATCHED = 0.4
_ROUNDS = 3


def find_rule(
    sets: Sets, portfolios: Portfolios, max_corridors: int, deadline: Deadline
) -> tuple[Draft, list[dict[str, Any]]]:
    """The cheapest rule found within the limit, with every set placed, and what each length costs."""
    draft = _longest(sets, portfolios, deadline)
    chosen, least_cost, tradeoff = draft, np.inf, []
    while True:
        counts = portfolios.counts(draft.corridors)
        tradeoff.append(
            {
                "corridors": len(draft.corridors),
                "added_segments": int((counts[portfolios.is_operator] - 1).sum()),
                "devices_fit": bool((counts[~portfolios.is_operator] == 1).all()),
            }
        )
        if len(draft.corridors) <= max_corridors and portfolios.cost(counts) <= least_cost:
            chosen, least_cost = draft.copy(), float(portfolios.cost(counts))
        if len(draft.corridors) == 1:
            return chosen, tradeoff
        draft.merge_cheapest()


def _longest(sets: Sets, portfolios: Portfolios, deadline: Deadline) -> Draft:
    size_mw = portfolios.capacity_mw.sum(axis=1)
    largest = portfolios.only(np.argsort(-size_mw, kind="stable")[: _PORTFOLIOS_AT_ONCE // 2])
    usage, multipliers = largest.capacity_mw.toarray(), first_multipliers(sets, largest)
    order = np.argsort(-fullness(sets, np.arange(len(sets)), multipliers, usage), kind="stable")
    label = sets.alike()
    first_of_label = np.unique(label[order], return_index=True)[1]
    models = order[first_of_label][label]
    working = order if len(sets) <= SETS_AT_ONCE else order[np.sort(first_of_label)[:SETS_AT_ONCE]]
    multipliers[working], _ = best_multipliers(sets, working, multipliers[working], usage)
    load = portfolios.load(sets.envelope(working, multipliers)[None])[0]
    watched = _heaviest(load, min(_LEAST_LOAD_WATCHED, load.max()))
    for _ in range(_ROUNDS):
        some = portfolios.only(watched)
        counts, working = _fewest(sets, working, multipliers, models, some, deadline)
        draft = Draft.empty(sets, some, counts, multipliers)
        _place_all(draft, working, models, deadline)
        load = portfolios.load(draft.corridors).max(axis=0)
        load[watched] = 0
        if load.max() <= 1 or deadline.passed:
            break
        watched = np.union1d(watched, _heaviest(load, _LEAST_LOAD_WATCHED))
    return draft


def _heaviest(load: Floats, least: float) -> Ints:
    heaviest = np.argsort(-load, kind="stable")[:_PORTFOLIOS_AT_ONCE]
    return np.sort(heaviest[load[heaviest] >= least])


def _fewest(
    sets: Sets, working: Ints, multipliers: Floats, models: Ints, portfolios: Portfolios, deadline: Deadline
) -> tuple[Ints, Ints]:
    """Counts that suit all sets, and the sets that it took to find them."""
    while True:
        counts = CountSearch(sets, working, multipliers, portfolios).fewest(deadline)
        _progress("%d added segments suit %d of %d sets.", (counts - 1).sum(), len(working), len(sets))
        usage = portfolios.capacity_mw.toarray() / counts[:, None]
        others = np.setdiff1d(np.arange(len(sets)), working)
        others = others[fullness(sets, others, multipliers, usage) > 1]
        borrowed = multipliers[models]
        able = others[sets.left_mw(others, borrowed[others]) > 0]
        solved = able[fullness(sets, able, borrowed, usage) <= 1]
        multipliers[solved], others = borrowed[solved], np.setdiff1d(others, solved)
        multipliers[others], cost = best_multipliers(sets, others, multipliers[others], usage)
        worst_first = others[np.argsort(-cost, kind="stable")][: np.count_nonzero(cost > 1)]
        if not len(worst_first) or deadline.passed:
            return counts, working
        working = np.r_[working, worst_first[: max(SETS_AT_ONCE // 6, 1)]]


def _place_all(draft: Draft, working: Ints, models: Ints, deadline: Deadline) -> None:
    draft.place(draft.hardest_first(working))
    if (draft.corridor_of < 0).any():
        draft.place_by_one_row()
    left = draft.hardest_first(np.flatnonzero(draft.corridor_of < 0))
    models = models.copy()
    while len(left):
        _progress("%d corridors, and %d sets to go.", len(draft.corridors), len(left))
        draft.place_like(left, models[left])
        left = left[draft.corridor_of[left] < 0]
        if len(left) and deadline.passed:
            draft.open(left)
            return
        # The hardest of each kind that is left is placed with care, and is the model for the others.
        _, first, kind = np.unique(models[left], return_index=True, return_inverse=True)
        models[left] = left[first][kind]
        draft.place(left[np.sort(first)[:SETS_AT_ONCE]])
        left = left[draft.corridor_of[left] < 0]


def _progress(message: str, *numbers: int) -> None:
    logger.info(message, *numbers, extra={"progress": True})
