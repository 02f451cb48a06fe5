"""Bounds on what an attack can add to a flow. docs/method.md derives them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.limits import Flexibility

# A flow this close below its threshold counts as an overload, so that rounding errs on the safe side.
TOLERANCE_MW = 1e-6
# An attack that was found may fall a little shorter, so that no case is left between found and ruled out.
FOUND_TOLERANCE_MW = 1.5e-6
_BISECTIONS = 18
# With more kinds than this, capacities stay sparse and attacks are solved on a shortlist.
MANY_KINDS = 120


def fitting_form(capacity_mw: Matrix) -> Matrix:
    """`[kind, bus]`, dense for few kinds and sparse for many."""
    if capacity_mw.shape[0] > MANY_KINDS:
        return sparse.csr_array(capacity_mw)
    return capacity_mw if isinstance(capacity_mw, np.ndarray) else capacity_mw.toarray()


def best_picks(values: Floats, copies: Ints, budget: int) -> Ints:
    """How many copies of each kind are among the `budget` most valuable, for each row of `values`."""
    if len(copies) > 10 * MANY_KINDS > budget and copies.all():
        leading = np.sort(np.argpartition(-values, budget, axis=-1)[..., :budget])
        ranks = np.argsort(-np.take_along_axis(values, leading, axis=-1), axis=-1, kind="stable")
        order = np.take_along_axis(leading, ranks, axis=-1)
    else:
        order = np.argsort(-values, axis=-1, kind="stable")
    ranked = copies[order]
    picks = np.zeros(values.shape, dtype=int)
    np.put_along_axis(picks, order, np.clip(budget - (ranked.cumsum(axis=-1) - ranked), 0, ranked), axis=-1)
    return picks


@dataclass(frozen=True, eq=False)
class Screen:
    """The bound for one set of segments: `capacity_mw[kind, bus]`, with `copies` of each kind."""

    flexibility: Flexibility
    capacity_mw: Matrix
    copies: Ints
    budget: int

    @classmethod
    def of(cls, flexibility: Flexibility, capacity_mw: Matrix, copies: Ints, budget: int) -> Self:
        return cls(flexibility, fitting_form(capacity_mw), copies, budget)

    @cached_property
    def most_net_mw(self) -> float:
        """The largest change of total load that an attack can make, either way."""
        up, down = self.flexibility.by_bus(self.capacity_mw.shape[1])
        size_mw = self.capacity_mw @ np.maximum(up, down)
        return min(self.flexibility.net_mw, float(size_mw @ best_picks(size_mw, self.copies, self.budget)))

    def rough_gain(self, ptdf: Floats) -> Floats:
        """For each row, a bound that ignores the net limit."""
        return self.gain_at(ptdf, np.zeros(len(ptdf)))[0]

    def values(self, ptdf: Floats, price: Floats | float) -> Floats:
        """What one copy of each kind can add when net load is charged at `price`."""
        worth = self.flexibility.phi(ptdf - np.asarray(price)[..., None])
        return np.ascontiguousarray(worth @ self.capacity_mw.T)

    def gain_at(self, ptdf: Floats, price: Floats) -> tuple[Floats, Ints]:
        """For each row, a bound that holds at any price, and the picks that attain it."""
        values = self.values(ptdf, price)
        picks = best_picks(values, self.copies, self.budget)
        return self.flexibility.net_mw * np.abs(price) + (values * picks).sum(axis=-1), picks

    def gain(self, ptdf: Floats, enough_mw: Floats | None = None) -> tuple[Floats, Floats]:
        """For each row, a near-least bound and its price. A row is left once it is below `enough_mw`."""
        rows = len(ptdf)
        bound, best_price, price = np.full(rows, np.inf), np.zeros(rows), np.zeros(rows)
        low, high = ptdf.min(axis=1, initial=0), ptdf.max(axis=1, initial=0)
        open_rows = np.arange(rows)
        for _ in range(_BISECTIONS):
            trial = price[open_rows]
            gain, picks = self.gain_at(ptdf[open_rows], trial)
            improved = open_rows[gain < bound[open_rows]]
            best_price[improved] = price[improved]
            bound[open_rows] = np.minimum(gain, bound[open_rows])
            if enough_mw is not None:
                keep = gain >= enough_mw[open_rows] - TOLERANCE_MW
                open_rows, trial, picks = open_rows[keep], trial[keep], picks[keep]
            # The bound is convex in the price; its slope is the net limit less the net load taken.
            usage = np.where(ptdf[open_rows] > trial[:, None], self.flexibility.up, -self.flexibility.down)
            net_mw = ((picks @ self.capacity_mw) * usage).sum(axis=1)
            rise = net_mw > np.where(trial >= 0, self.flexibility.net_mw, -self.flexibility.net_mw)
            low[open_rows[rise]], high[open_rows[~rise]] = trial[rise], trial[~rise]
            open_rows = open_rows[(trial != 0) | (np.abs(net_mw) > self.flexibility.net_mw)]
            if not len(open_rows):
                break
            price = (low + high) / 2
        return bound, best_price
