"""The worst attack on one row, by branch and bound over the segments.

At each multiplier `lam` of the net limit, what a choice of segments can add is bounded by a sum over them.
The least of these bounds is what it can really add. Screening takes the best choice at one `lam` for all
choices; here each choice has its own.
"""

import heapq
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd

from chargeseg.algorithms.screening import Screen
from chargeseg.model.bound import best_picks
from chargeseg.model.fleet import Fleet, Floats, Ints, place_columns
from chargeseg.model.limits import net_term_mw
from chargeseg.model.segmentation import Segmentation

# A bound this close to a real attack is left as it is.
_CLOSE_MW = 1e-3
# A search that reaches one of these sizes stops, with a bound that is looser but still valid.
_MAX_LAMS = 400
_MAX_NODES = 2000
_MAX_CELLS = 10_000_000


def plan_of(devices: pd.DataFrame, fleet: Fleet) -> Segmentation:
    """From a plan's devices.csv."""
    is_hackable = pd.Index(fleet.operators).get_indexer(devices["operator"]) >= 0
    hackable, place = devices[is_hackable & (devices["power_kw"] > 0)], place_columns(devices)
    power_kw = hackable.groupby(["operator", "segment", *place], sort=False)["power_kw"].sum()
    share = power_kw / power_kw.groupby(["operator", *place]).transform("sum")
    return Segmentation.from_table(fleet, share.rename("share").reset_index())


def strongest_attack(screen: Screen, ptdf: Floats, bound_mw: float, lam: float) -> tuple[float, Floats]:
    """A bound in MW on what any attack adds to the row `ptdf[column]`, and the best change of load found.

    `bound_mw` is the screening bound, at `lam`. The change attains the new bound, to within a kW, unless the
    search has reached one of its limits on size.
    """
    values_mw = screen.values(ptdf, lam)
    picks = best_picks(values_mw, screen.copies, screen.budget)
    change_mw = screen.load_change_mw(ptdf, screen.hacked_mw(picks))
    real_mw = float(ptdf @ change_mw)
    if bound_mw - real_mw <= _CLOSE_MW or not picks.any():
        return bound_mw, change_mw
    # Swapping in a kind that is worse by more than the gap cannot lead to a better attack.
    kinds = np.flatnonzero(values_mw >= values_mw[picks > 0].min() - (bound_mw - real_mw))
    kinds = kinds[np.argsort(-values_mw[kinds].round(9), kind="stable")]
    copies = np.minimum(screen.copies[kinds], screen.budget)
    # The best `lam` for any choice is zero or an entry of the row. The nearest matter most.
    lams = np.unique(np.r_[0, lam, ptdf[np.argsort(np.abs(ptdf - lam).round(12), kind="stable")[:_MAX_LAMS]]])
    budget = min(screen.budget, copies.sum())
    if copies.sum() * budget * len(lams) > _MAX_CELLS:
        return bound_mw, change_mw
    by_lam_mw = replace(screen, capacity_mw=screen.capacity_mw[kinds]).values(ptdf, lams).T
    allowance_mw = net_term_mw(screen.flexibility.net_mw, lams)
    searched_mw, chosen = _best_choice(by_lam_mw, copies, budget, allowance_mw, real_mw)
    picks = np.bincount(np.repeat(kinds, copies)[list(chosen)], minlength=len(picks))
    found_mw = screen.load_change_mw(ptdf, screen.hacked_mw(picks))
    return min(bound_mw, searched_mw), found_mw if ptdf @ found_mw > real_mw else change_mw


def _best_choice(
    by_lam_mw: Floats, copies: Ints, budget: int, allowance_mw: Floats, real_mw: float
) -> tuple[float, tuple[int, ...]]:
    """A bound on the best choice of `budget` segments, from `by_lam_mw[kind, lam]`, and the last choice."""
    segments_mw = np.repeat(by_lam_mw, copies, axis=0)
    next_kind = np.repeat(copies.cumsum(), copies)
    # [first, picks, lam]: the most that so many of the segments from `first` on are worth.
    best_rest_mw = np.zeros((len(segments_mw) + 1, budget + 1, len(allowance_mw)))
    for first in reversed(range(len(segments_mw))):
        later_mw = best_rest_mw[first + 1]
        best_rest_mw[first, 1:] = np.maximum(later_mw[1:], segments_mw[first] + later_mw[:-1])

    serial = count()
    heap: list[tuple[float, int, int, tuple[int, ...], Floats]] = [
        (-np.inf, next(serial), 0, (), allowance_mw)
    ]
    for _ in range(_MAX_NODES):
        if not heap:
            break
        negated_bound_mw, _, first, chosen, taken_mw = heapq.heappop(heap)
        if len(chosen) == budget or first == len(segments_mw) or -negated_bound_mw <= real_mw + _CLOSE_MW:
            return float(-negated_bound_mw), chosen
        # Copies are alike, so leaving one out leaves out the rest of its kind.
        for rest, taken, sum_mw in (
            (first + 1, (*chosen, first), taken_mw + segments_mw[first]),
            (int(next_kind[first]), chosen, taken_mw),
        ):
            bound_mw = float((sum_mw + best_rest_mw[rest, budget - len(taken)]).min())
            if bound_mw > real_mw:
                heapq.heappush(heap, (-bound_mw, -next(serial), rest, taken, sum_mw))
    return float(-heap[0][0]) if heap else real_mw, ()
