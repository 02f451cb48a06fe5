"""The dual bound on what an attack can add to a flow. Screening, cuts and certificates all rest on it.

Segment s holds W[s,n] MW in column n. An attack hacks C segments and changes the load by x[n], and by at
most N in total. For a row g of the PTDF and any Lagrange multiplier lam of the net limit,
g . x = lam sum(x) + (g - lam) . x, and so

    g . x  <=  N |lam| + the sum of the C largest of  sum_n W[s,n] phi(g[n] - lam)

An attack that overloads several rows also overloads their mean, with any weights mu >= 0. So the same bound
on mu . g, against the margin mu . m, rules out a whole set of rows.

Equal segments are stored once, as a *kind* with several *copies*. *Picks* count the hacked copies by kind.
"""

from dataclasses import dataclass

import numpy as np

from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.limits import Flexibility, net_term_mw

# With more kinds than this, it pays to find the leading ones before sorting.
_SORTED_IN_FULL = 120


@dataclass(frozen=True, eq=False)
class DualBound:
    """For an attacker who hacks `budget` segments. One copy of a kind holds `capacity_mw[kind, column]`."""

    flexibility: Flexibility
    capacity_mw: Matrix
    copies: Ints
    budget: int

    def values(self, ptdf: Floats, lam: Floats | float) -> Floats:
        """`[row, kind]`: the MW that one copy adds to the bound, at each row's multiplier `lam`."""
        weights = self.flexibility.phi(ptdf - np.asarray(lam)[..., None])
        if isinstance(self.capacity_mw, np.ndarray):
            return weights @ self.capacity_mw.T
        return np.ascontiguousarray((self.capacity_mw @ weights.T).T)

    def gain_at(self, ptdf: Floats, lam: Floats) -> tuple[Floats, Ints]:
        """For each row, the bound in MW at its `lam`, and the picks `[row, kind]` that attain it."""
        values = self.values(ptdf, lam)
        picks = best_picks(values, self.copies, self.budget)
        return net_term_mw(self.flexibility.net_mw, lam) + (values * picks).sum(axis=-1), picks


def largest_sum_mw(weights: Floats, capacity_mw: Matrix, copies: Ints, budget: int) -> float:
    """The most that `budget` segments weigh together, under any one row of `weights[row, column]`."""
    # A kind is never picked if its largest weight is below the smallest weights of `budget` others.
    least_mw, most_mw = capacity_mw @ weights.min(axis=0), capacity_mw @ weights.max(axis=0)
    needed_mw = least_mw[best_picks(least_mw, copies, budget) > 0].min(initial=np.inf)
    kinds = np.flatnonzero(most_mw >= needed_mw)
    values_mw = (capacity_mw[kinds] @ weights.T).T
    return float(top_sum(values_mw, copies[kinds], budget).max())


def top_sum(values: Floats, copies: Ints, budget: int) -> Floats:
    """The sum of the `budget` most valuable copies, for each row of `values[row, kind]`."""
    by_copy = np.repeat(values, np.minimum(copies, budget), axis=-1)
    if (left_out := by_copy.shape[-1] - budget) > 0:
        by_copy = np.partition(by_copy, left_out - 1)[..., left_out:]
    return np.sort(by_copy).sum(axis=-1)  # Sorted, so that every processor adds them up alike.


def best_picks(values: Floats, copies: Ints, budget: int) -> Ints:
    """How many copies of each kind are among the `budget` most valuable, for each row of `values`.

    Of two kinds that differ only by rounding noise, the first is taken.
    """
    if len(copies) > max(_SORTED_IN_FULL, 4 * budget) and copies.all():
        leading = np.sort(np.argpartition(-values, budget, axis=-1)[..., :budget])
        ranks = np.argsort(-np.take_along_axis(values, leading, axis=-1).round(10), axis=-1, kind="stable")
        order = np.take_along_axis(leading, ranks, axis=-1)
    else:
        order = np.argsort(-values.round(10), axis=-1, kind="stable")
    ranked = copies[order]
    picks = np.zeros(values.shape, dtype=int)
    np.put_along_axis(picks, order, np.clip(budget - (ranked.cumsum(axis=-1) - ranked), 0, ranked), axis=-1)
    return picks
