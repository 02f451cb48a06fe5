"""Screening: ruling out the rows that no attack can overload, by the dual bound of model/bound.py."""

from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import sparse

from chargeseg.model.bound import DualBound, top_sum
from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.limits import TOLERANCE_MW, Flexibility
from chargeseg.model.segmentation import Segmentation

_BISECTIONS = 18
# With more kinds than this, capacities stay sparse and attacks are solved on a shortlist.
MANY_KINDS = 120


class Screen(DualBound):
    """The dual bound for one plan's segments, with the search for each row's best multiplier."""

    @classmethod
    def of(cls, flexibility: Flexibility, capacity_mw: Matrix, copies: Ints, budget: int) -> Self:
        """It holds few kinds as a dense array, and many as a sparse one."""
        if len(copies) > MANY_KINDS:
            return cls(flexibility, sparse.csr_array(capacity_mw), copies, budget)
        dense_mw = capacity_mw if isinstance(capacity_mw, np.ndarray) else capacity_mw.toarray()
        return cls(flexibility, dense_mw, copies, budget)

    def under(self, flexibility: Flexibility) -> Self:
        """The same segments in another hour."""
        return replace(self, flexibility=flexibility)

    @property
    def most_net_mw(self) -> float:
        """The largest change of total load that an attack can make, either way."""
        up, down = self.flexibility.by_bus(self.capacity_mw.shape[1])
        size_mw = self.capacity_mw @ np.maximum(up, down)
        return min(self.flexibility.net_mw, float(top_sum(size_mw, self.copies, self.budget)))

    def hacked_mw(self, picks: Ints) -> Floats:
        """By bus, for each row of `picks`."""
        return picks @ self.capacity_mw

    def load_change_mw(self, ptdf: Floats, hacked_mw: Floats) -> Floats:
        """By column, the change of load that adds most to the one row `ptdf[column]`.

        All hacked load is lowered first. It is then raised in the order of the PTDF: while that adds flow and
        the net limit allows it, and further if the total would otherwise fall by more than the limit.
        """
        (up, down), net_mw = self.flexibility.by_bus(len(ptdf)), self.flexibility.net_mw
        order = np.argsort(-ptdf.round(12), kind="stable")
        change_mw, range_mw = -down * hacked_mw, ((up + down) * hacked_mw)[order]
        wanted_net_mw = change_mw.sum() + range_mw[ptdf[order] > 0].sum()
        raised_mw = np.clip(wanted_net_mw, -net_mw, net_mw) - change_mw.sum()
        change_mw[order] += np.clip(raised_mw - (range_mw.cumsum() - range_mw), 0, range_mw)
        return change_mw

    def rough_gain(self, ptdf: Floats) -> Floats:
        """For each row, a bound that ignores the net limit."""
        return top_sum(self.values(ptdf, 0.0), self.copies, self.budget)

    def within_reach(self, ptdf: Floats, margin_mw: Floats) -> np.ndarray:
        """For each row, whether the bound allows an overload."""
        return self.gain(ptdf, margin_mw, only_compare=True)[0] >= margin_mw - TOLERANCE_MW

    def gain(
        self, ptdf: Floats, enough_mw: Floats | None = None, only_compare: bool = False
    ) -> tuple[Floats, Floats]:
        """For each row, nearly the least bound in MW, and the `lam` that gives it, by bisection.

        The search for a row stops once its bound is below `enough_mw`. With `only_compare` it also stops
        once an attack is known that adds that much.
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
            change_mw = self.hacked_mw(picks) * self.flexibility.worst_change(
                ptdf[open_rows] - trial[:, None]
            )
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


@lru_cache(maxsize=4)
def plan_screen(plan: Segmentation, budget: int) -> Screen:
    """A quick screen for a plan, which each operating point puts `under` its own flexibility.

    It omits a kind if `budget` of the largest segments each hold at least as much at every bus, since no
    bound needs such a kind.
    """
    capacity_mw, copies = plan.sparse_mw, plan.copies
    if len(copies) > MANY_KINDS:
        largest = np.argsort(-plan.size_mw, kind="stable")[:MANY_KINDS]
        kind, bus = capacity_mw.tocoo().coords
        stronger = np.zeros(len(copies), dtype=int)
        for rival_mw, rivals in zip(capacity_mw[largest].toarray(), copies[largest], strict=True):
            exceeding = kind[capacity_mw.data > rival_mw[bus]]
            stronger += rivals * (np.bincount(exceeding, minlength=len(copies)) == 0)
        kinds = np.union1d(largest, np.flatnonzero(stronger < budget))
        capacity_mw, copies = capacity_mw[kinds], copies[kinds]
    return Screen.of(Flexibility(0.0, 0.0, 0.0), capacity_mw, copies, budget)
