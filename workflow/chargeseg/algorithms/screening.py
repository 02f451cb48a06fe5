"""Bounds on what an attack can add to a flow. For any Lagrange multiplier `lam` of the net limit,

    g . x  <=  N |lam| + the sum of the C largest of  sum_n W[s,n] phi(g[n] - lam)

docs/method.md derives this.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.limits import TOLERANCE_MW, Flexibility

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
    if len(copies) > max(MANY_KINDS, 4 * budget) and copies.all():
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

    def undominated(self) -> tuple[Self, Ints]:
        """A quicker screen with the same bounds under any limits, and the kinds that it keeps.

        No bound needs a kind if `budget` of the largest segments each hold at least as much at every bus.
        """
        capacity_mw = self.capacity_mw
        if isinstance(capacity_mw, np.ndarray):
            return self, np.arange(len(self.copies))
        largest = np.argsort(-capacity_mw.sum(axis=1), kind="stable")[:MANY_KINDS]
        kind, bus = capacity_mw.tocoo().coords
        stronger = np.zeros(len(self.copies), dtype=int)
        for rival_mw, copies in zip(capacity_mw[largest].toarray(), self.copies[largest], strict=True):
            exceeding = kind[capacity_mw.data > rival_mw[bus]]
            stronger += copies * (np.bincount(exceeding, minlength=len(stronger)) == 0)
        kinds = np.union1d(largest, np.flatnonzero(stronger < self.budget))
        return replace(self, capacity_mw=fitting_form(capacity_mw[kinds]), copies=self.copies[kinds]), kinds

    @cached_property
    def most_net_mw(self) -> float:
        """The largest change of total load that an attack can make, either way."""
        up, down = self.flexibility.by_bus(self.capacity_mw.shape[1])
        size_mw = self.capacity_mw @ np.maximum(up, down)
        return min(self.flexibility.net_mw, float(size_mw @ best_picks(size_mw, self.copies, self.budget)))

    def hacked_mw(self, picks: Ints) -> Floats:
        """By bus, for each row of `picks`."""
        return picks @ self.capacity_mw

    def load_change_mw(self, ptdf: Floats, hacked_mw: Floats) -> Floats:
        """What adds most to the one row `ptdf[bus]`.

        All hacked load is lowered, and then raised where that adds most, as the net limit allows and asks.
        """
        (up, down), net_mw = self.flexibility.by_bus(len(ptdf)), self.flexibility.net_mw
        order = np.argsort(-ptdf)
        change_mw, range_mw = -down * hacked_mw, ((up + down) * hacked_mw)[order]
        wanted_net_mw = change_mw.sum() + range_mw[ptdf[order] > 0].sum()
        raised_mw = np.clip(wanted_net_mw, -net_mw, net_mw) - change_mw.sum()
        change_mw[order] += np.clip(raised_mw - (range_mw.cumsum() - range_mw), 0, range_mw)
        return change_mw

    def rough_gain(self, ptdf: Floats) -> Floats:
        """For each row, a bound that ignores the net limit."""
        return self.gain_at(ptdf, np.zeros(len(ptdf)))[0]

    def values(self, ptdf: Floats, lam: Floats | float) -> Floats:
        """What one copy of each kind can add when net load is charged at `lam`."""
        worth = self.flexibility.phi(ptdf - np.asarray(lam)[..., None])
        if isinstance(self.capacity_mw, np.ndarray):
            return worth @ self.capacity_mw.T
        return np.ascontiguousarray((self.capacity_mw @ worth.T).T)

    def gain_at(self, ptdf: Floats, lam: Floats) -> tuple[Floats, Ints]:
        """For each row, a bound that holds at any `lam`, and the picks that attain it."""
        values = self.values(ptdf, lam)
        picks = best_picks(values, self.copies, self.budget)
        return self.flexibility.net_mw * np.abs(lam) + (values * picks).sum(axis=-1), picks

    def within_reach(self, ptdf: Floats, margin_mw: Floats) -> np.ndarray:
        """For each row, whether the bound allows an overload."""
        return self.gain(ptdf, margin_mw, only_compare=True)[0] >= margin_mw - TOLERANCE_MW

    def gain(
        self, ptdf: Floats, enough_mw: Floats | None = None, only_compare: bool = False
    ) -> tuple[Floats, Floats]:
        """For each row, a near-least bound and its `lam`, by bisection.

        A row is left once it is below `enough_mw`; and with `only_compare`, once it is sure to stay above.
        """
        rows, limit_mw = len(ptdf), self.flexibility.net_mw
        bound, best_lam, lam = np.full(rows, np.inf), np.zeros(rows), np.zeros(rows)
        low, high = ptdf.min(axis=1, initial=0), ptdf.max(axis=1, initial=0)
        open_rows = np.arange(rows)
        for _ in range(_BISECTIONS):
            trial = lam[open_rows]
            gain, picks = self.gain_at(ptdf[open_rows], trial)
            improved = open_rows[gain < bound[open_rows]]
            best_lam[improved] = lam[improved]
            bound[open_rows] = np.minimum(gain, bound[open_rows])
            if enough_mw is not None:
                keep = gain >= enough_mw[open_rows] - TOLERANCE_MW
                open_rows, trial, picks = open_rows[keep], trial[keep], picks[keep]
            # The bound is convex in `lam`; its slope is the net limit less the net load taken.
            usage = np.where(ptdf[open_rows] > trial[:, None], self.flexibility.up, -self.flexibility.down)
            change_mw = self.hacked_mw(picks) * usage
            net_mw = change_mw.sum(axis=1)
            rise = net_mw > np.where(trial >= 0, limit_mw, -limit_mw)
            low[open_rows[rise]], high[open_rows[~rise]] = trial[rise], trial[~rise]
            is_open = (trial != 0) | (np.abs(net_mw) > limit_mw)
            if only_compare and enough_mw is not None:
                # Scaled down to the net limit, this change is an attack, and no bound is below it.
                allowed = np.minimum(1, limit_mw / np.maximum(np.abs(net_mw), 1e-12))
                is_open &= allowed * (ptdf[open_rows] * change_mw).sum(axis=1) < enough_mw[open_rows]
            open_rows = open_rows[is_open]
            if not len(open_rows):
                break
            lam = (low + high) / 2
        return bound, best_lam
