"""The search for a rule: first the fewest segments, then the fewest corridors, then ever shorter rules."""

import logging
from typing import Any

import numpy as np

from chargeseg.algorithms.task import PROGRESS
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.corridors import Draft
from chargeseg.policies.weighted_cap.multipliers import (
    SegmentCounts,
    cheapest_multipliers,
    first_multipliers,
    largest_sums,
)
from chargeseg.policies.weighted_cap.sets import DeviceGroups, Sets
from chargeseg.solver import Deadline

logger = logging.getLogger(__name__)

# The search looks at the hardest sets and the heaviest groups, and takes in others when they matter.
SETS_AT_ONCE = 3_000
_GROUPS_AT_ONCE = 96
_LEAST_SUM_WATCHED = 0.4
_ROUNDS = 3


def find_rule(
    sets: Sets, groups: DeviceGroups, max_corridors: int, deadline: Deadline
) -> tuple[Draft, list[dict[str, Any]]]:
    """The cheapest rule found within the limit, with every set placed, and what each length costs."""
    draft = _longest(sets, groups, deadline)
    chosen, least_cost, tradeoff = draft, np.inf, []
    while True:
        counts = groups.counts(draft.corridors)
        tradeoff.append(
            {
                "corridors": len(draft.corridors),
                "added_segments": int((counts[groups.is_operator] - 1).sum()),
                "devices_fit": bool((counts[~groups.is_operator] == 1).all()),
            }
        )
        if len(draft.corridors) <= max_corridors and groups.cost(counts) <= least_cost:
            chosen, least_cost = draft.copy(), float(groups.cost(counts))
        if len(draft.corridors) == 1:
            return chosen, tradeoff
        draft.merge_cheapest()


def _longest(sets: Sets, groups: DeviceGroups, deadline: Deadline) -> Draft:
    """The rule with the fewest segments, however many corridors it takes."""
    size_mw = groups.capacity_mw.sum(axis=1)
    largest = groups.only(np.argsort(-size_mw, kind="stable")[: _GROUPS_AT_ONCE // 2])
    segment_mw, multipliers = largest.capacity_mw.toarray(), first_multipliers(sets, largest)
    order = np.argsort(-largest_sums(sets, np.arange(len(sets)), multipliers, segment_mw), kind="stable")
    # Each set's model is the hardest of those like it, whose multipliers and corridor it will try first.
    label = sets.alike()
    first_of_label = np.unique(label[order], return_index=True)[1]
    models = order[first_of_label][label]
    working = order if len(sets) <= SETS_AT_ONCE else order[np.sort(first_of_label)[:SETS_AT_ONCE]]
    multipliers[working], _ = cheapest_multipliers(sets, working, multipliers[working], segment_mw)
    sums = groups.sums(sets.corridor(working, multipliers)[None])[0]
    watched = _heaviest(sums, min(_LEAST_SUM_WATCHED, sums.max()))
    for _ in range(_ROUNDS):
        some = groups.only(watched)
        counts, working = _fewest(sets, working, multipliers, models, some, deadline)
        draft = Draft(sets, some, counts, multipliers.copy(), np.full(len(sets), -1), sets.ptdf[:0])
        _place_all(draft, working, models, deadline)
        sums = groups.sums(draft.corridors).max(axis=0)
        sums[watched] = 0
        if sums.max() <= 1 or deadline.passed:
            break
        watched = np.union1d(watched, _heaviest(sums, _LEAST_SUM_WATCHED))
    return draft


def _heaviest(sums: Floats, least: float) -> Ints:
    heaviest = np.argsort(-sums, kind="stable")[:_GROUPS_AT_ONCE]
    return np.sort(heaviest[sums[heaviest] >= least])


def _fewest(
    sets: Sets, working: Ints, multipliers: Floats, models: Ints, groups: DeviceGroups, deadline: Deadline
) -> tuple[Ints, Ints]:
    """Counts that suit all sets, and the sets that it took to find them."""
    while True:
        counts = SegmentCounts(sets, working, multipliers, groups).fewest(deadline)
        added = (counts - 1).sum()
        logger.info("%d added segments suit %d of %d sets.", added, len(working), len(sets), extra=PROGRESS)
        segment_mw = groups.segment_mw(counts)
        others = np.setdiff1d(np.arange(len(sets)), working)
        others = others[largest_sums(sets, others, multipliers, segment_mw) > 1]
        borrowed = multipliers[models]
        able = others[sets.room_mw(others, borrowed[others]) > 0]
        solved = able[largest_sums(sets, able, borrowed, segment_mw) <= 1]
        multipliers[solved], others = borrowed[solved], np.setdiff1d(others, solved)
        multipliers[others], cost = cheapest_multipliers(sets, others, multipliers[others], segment_mw)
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
        logger.info("%d corridors, and %d sets to go.", len(draft.corridors), len(left), extra=PROGRESS)
        draft.place_like(left, models[left])
        left = left[draft.corridor_of[left] < 0]
        if len(left) and deadline.passed:
            draft.open(left)
            return
        # Among like sets, the hardest gets a search of its own, and is then the model for the others.
        _, first, kind = np.unique(models[left], return_index=True, return_inverse=True)
        models[left] = left[first][kind]
        draft.place(left[np.sort(first)[:SETS_AT_ONCE]])
        left = left[draft.corridor_of[left] < 0]
