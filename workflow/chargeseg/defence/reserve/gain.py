"""The most flow that an attack adds to one row, where the screening bound is loose.

At each price of net load, what a choice of segments can add is bounded by a sum over them. The least of
these bounds is what it can really add. Screening takes the best choice at one price for all choices;
here each choice has its own price, and the choices are searched by branch and bound.
"""

import heapq
from itertools import count

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.attack.screening import Screen, best_picks

# A bound this close to a real attack is left as it is.
_CLOSE_MW = 1e-3
# Each limit only makes the result a looser bound.
_MAX_PRICES = 400
_MAX_NODES = 2000
_MAX_CELLS = 10_000_000


def tightened_gain_mw(screen: Screen, sensitivity: Floats, bound_mw: float, price: float) -> float:
    """No attack adds more. `bound_mw` is the screening bound on the row `sensitivity[bus]`, at `price`."""
    values_mw = screen.values(sensitivity, price)
    picks = best_picks(values_mw, screen.copies, screen.budget)
    real_mw = _real_gain_mw(screen, sensitivity, picks @ screen.capacity_mw)
    if bound_mw - real_mw <= _CLOSE_MW or not picks.any():
        return bound_mw
    # Swapping in a kind that is worse by more than the gap cannot lead to a better attack.
    kinds = np.flatnonzero(values_mw >= values_mw[picks > 0].min() - (bound_mw - real_mw))
    kinds = kinds[np.argsort(-values_mw[kinds], kind="stable")]
    copies = np.minimum(screen.copies[kinds], screen.budget)
    prices = _prices(sensitivity, price)
    budget = min(screen.budget, copies.sum())
    if copies.sum() * budget * len(prices) > _MAX_CELLS:
        return bound_mw
    worth = screen.swing.worth(sensitivity - prices[:, None])
    by_price_mw = screen.capacity_mw[kinds] @ worth.T
    searched_mw = _best_choice_mw(by_price_mw, copies, budget, screen.swing.net_mw * np.abs(prices), real_mw)
    return min(bound_mw, searched_mw)


def _real_gain_mw(screen: Screen, sensitivity: Floats, hacked_mw: Floats) -> float:
    """Lower all hacked load, then raise it where that adds most, as far as the net limit allows and asks."""
    up, down = screen.swing.by_bus(len(sensitivity))
    order = np.argsort(-sensitivity)
    lowest_mw, range_mw = -down * hacked_mw, ((up + down) * hacked_mw)[order]
    wanted_net_mw = lowest_mw.sum() + range_mw[sensitivity[order] > 0].sum()
    raised_mw = np.clip(wanted_net_mw, -screen.swing.net_mw, screen.swing.net_mw) - lowest_mw.sum()
    rise_mw = np.clip(raised_mw - (range_mw.cumsum() - range_mw), 0, range_mw)
    return float(sensitivity @ lowest_mw + sensitivity[order] @ rise_mw)


def _prices(sensitivity: Floats, price: float) -> Floats:
    """The best price for any choice is zero or a bus's sensitivity. The nearest to `price` matter most."""
    nearest = sensitivity[np.argsort(np.abs(sensitivity - price))[:_MAX_PRICES]]
    return np.unique(np.r_[0, price, nearest])


def _best_choice_mw(
    by_price_mw: Floats, copies: Ints, budget: int, allowance_mw: Floats, real_mw: float
) -> float:
    """A bound on the best choice of `budget` segments, from their values `by_price_mw[kind, price]`."""
    segments_mw = np.repeat(by_price_mw, copies, axis=0)
    next_kind = np.repeat(copies.cumsum(), copies)
    # [first, picks, price]: the most that so many of the segments from `first` on are worth.
    best_rest_mw = np.zeros((len(segments_mw) + 1, budget + 1, len(allowance_mw)))
    for first in reversed(range(len(segments_mw))):
        later_mw = best_rest_mw[first + 1]
        best_rest_mw[first, 1:] = np.maximum(later_mw[1:], segments_mw[first] + later_mw[:-1])

    serial = count()
    heap: list[tuple[float, int, int, int, Floats]] = [(-np.inf, next(serial), 0, budget, allowance_mw)]
    for _ in range(_MAX_NODES):
        if not heap:
            return real_mw
        negated_bound_mw, _, first, picks, taken_mw = heapq.heappop(heap)
        if picks == 0 or first == len(segments_mw) or -negated_bound_mw <= real_mw + _CLOSE_MW:
            return float(-negated_bound_mw)
        # Copies are alike, so leaving one out leaves out the rest of its kind.
        for rest, left, sum_mw in (
            (first + 1, picks - 1, taken_mw + segments_mw[first]),
            (int(next_kind[first]), picks, taken_mw),
        ):
            bound_mw = float((sum_mw + best_rest_mw[rest, left]).min())
            if bound_mw > real_mw:
                heapq.heappush(heap, (-bound_mw, -next(serial), rest, left, sum_mw))
    return float(-heap[0][0]) if heap else real_mw
