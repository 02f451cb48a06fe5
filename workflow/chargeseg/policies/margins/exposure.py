"""The limits for one plan: the largest flow on each row at which no attack reaches the threshold.

With no overload allowed, each row stands alone, and its worst attack takes the C segments that add most.
That bound is convex in the response and in the use, so the ends of their ranges are the worst cases. Under a
net limit it is convex in the use only at one multiplier, so all corners of the use must share theirs.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.algorithms.screening import Screen, plan_screen
from chargeseg.algorithms.single_branch import strongest_attack
from chargeseg.grid.points import Rows
from chargeseg.model.bound import largest_sum_mw
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.envelope import CELLS_AT_ONCE, Envelope
from chargeseg.policies.margins.table import MarginTable

_MAX_STEPS = 200
_LEAST_SLOPE = 0.05
_TRISECTIONS = 28
# Under a net limit, branch and bound tightens at most this many limits. The others keep the dual bound.
_MOST_TIGHTENED = 1000
_TIGHTENING_STEPS = 6
# An outage shares the intact grid's limit if its own would be higher by at most this many clearances.
_SHARED_CLEARANCES = 4


class Exposure:
    """What an attack on `budget` of a plan's segments can add to any row, anywhere in `envelope`."""

    def __init__(self, envelope: Envelope, screen: Screen, plan: Segmentation, ptdf: Floats) -> None:
        self.envelope, self.grid, self.plan, self._ptdf = envelope, envelope.grid, plan, ptdf
        self._screens = [screen.under(each) for each in envelope.flexibilities(plan.fleet)]
        up, down = np.array([each.flexibility.by_bus(ptdf.shape[1]) for each in self._screens]).swapaxes(0, 1)
        self.swing_weights = {"rise": up, "fall": down, "step": up + down}
        self.swing_mw = {
            name: largest_sum_mw(weights, screen.capacity_mw, screen.copies, screen.budget)
            for name, weights in self.swing_weights.items()
        }
        self.rise_mw, self.fall_mw = (min(self.swing_mw[way], envelope.net_mw) for way in ("rise", "fall"))
        self.is_net_limited = envelope.net_mw < max(self.swing_mw["rise"], self.swing_mw["fall"])
        # A MW more on a row adds at most this much to its flow under attack, through the response.
        self.steepest = 1 + self.rise_mw / envelope.generation_mw.min()
        self._tightened = 0
        # These are slow to find, and hold for any load, so envelopes with the same use share them.
        self._intact_bounds = cache(self._find_intact_bounds)

    @classmethod
    def of(cls, envelope: Envelope, plan: Segmentation, budget: int) -> Self:
        return cls(envelope, plan_screen(plan, budget), plan, envelope.grid.ptdf(plan.fleet.buses))

    def within(self, envelope: Envelope) -> "Exposure":
        """The same plan in another envelope of the same grid."""
        other = Exposure(envelope, self._screens[0], self.plan, self._ptdf)
        if all(map(np.array_equal, other.swing_weights.values(), self.swing_weights.values())):
            other._intact_bounds = self._intact_bounds
        return other

    def table(self) -> MarginTable:
        envelope, grid, intact = self.envelope, self.grid, self.grid.intact_rows
        shared_mw = _SHARED_CLEARANCES * grid.clearance_mw
        limit_mw = self.limits_mw(intact)[0]
        if len(grid.outages):
            # A slightly lower limit also covers the many outages that hardly affect the branch.
            has_margin = limit_mw < grid.rating_mw[intact.branch]
            limit_mw = (limit_mw - has_margin * shared_mw[intact.branch] / 2).round(6)
            limit_mw = np.where(has_margin, limit_mw, grid.rating_mw[intact.branch])
        shared = MarginTable.of(envelope, intact, limit_mw, self.rise_mw, self.fall_mw)
        parts = [(intact, limit_mw)]
        for rows in grid.outage_rows():
            at_shared = shared.at(rows)
            may_gain = at_shared.limit_mw < grid.rating_mw[rows.branch]
            rows = rows[may_gain | ~(self.surely_safe_mw(rows, *at_shared[1:]) >= at_shared.limit_mw)]
            (own_mw, room_mw), (at_mw, low, high) = self.limits_mw(rows), shared.at(rows)
            own_low, own_high = envelope.response(rows, own_mw, self.fall_mw)
            wider_mw = np.maximum((high - own_high) * self.rise_mw, (own_low - low) * self.fall_mw)
            has_own = own_mw + room_mw < at_mw + np.maximum(wider_mw, 0)
            has_own |= own_mw > at_mw + shared_mw[rows.branch]
            parts.append((rows[has_own], own_mw[has_own]))
        rows, limit_mw = Rows.joined([rows for rows, _ in parts]), np.concatenate([mw for _, mw in parts])
        return MarginTable.of(envelope, rows, limit_mw, self.rise_mw, self.fall_mw)

    def allows(self, table: MarginTable) -> bool:
        """Whether no limit of this table is above ours."""

        def within(rows: Rows) -> bool:
            limit_mw, low, high = table.at(rows)
            is_open = ~(self.surely_safe_mw(rows, low, high) >= limit_mw)
            return bool((self.limits_mw(rows[is_open])[0] >= limit_mw[is_open]).all())

        return all(map(within, self.grid.blocks()))

    def limits_mw(self, rows: Rows, tighten: bool = True) -> tuple[Floats, Floats]:
        """Each row's limit, which is at most its rating, and the room that is sure to be left at it.

        The flow under attack is convex in the limit, so secant steps come down to it from the rating.
        With `tighten`, branch and bound then raises the limits that a net limit leaves too low.
        """
        rating_mw, clearance_mw = self.grid.rating_mw[rows.branch], self.grid.clearance_mw[rows.branch]
        limit_mw, slope = rating_mw.copy(), np.full(len(rows), self.steepest)
        over_mw = self._over_mw(rows, limit_mw)
        for _ in range(_MAX_STEPS):
            # No dispatch can keep to a limit below minus the rating, so the search stops there.
            if not len(own := np.flatnonzero((over_mw > clearance_mw / 2) & (limit_mw >= -rating_mw - 1))):
                break
            next_mw = _rounded(limit_mw[own] - over_mw[own] / slope[own], clearance_mw[own])
            next_over_mw = self._over_mw(rows[own], next_mw)
            secant = (over_mw[own] - next_over_mw) / (limit_mw[own] - next_mw)
            slope[own] = np.clip(secant, _LEAST_SLOPE, self.steepest)
            limit_mw[own], over_mw[own] = next_mw, next_over_mw
        is_lost = ~(over_mw <= clearance_mw / 2)
        limit_mw[is_lost] = np.minimum(limit_mw, -rating_mw - 1)[is_lost]
        if tighten and self.is_net_limited and len(self._screens) == 1:
            own = np.flatnonzero((limit_mw < rating_mw) & ~is_lost)[: _MOST_TIGHTENED - self._tightened]
            limit_mw[own], over_mw[own] = self._tightened_mw(rows[own], limit_mw[own]), clearance_mw[own] / 2
        return limit_mw, np.where(is_lost, -np.inf, clearance_mw / 2 - over_mw)

    def attacks(self, rows: Rows, flow_mw: Floats) -> tuple[Floats, Floats]:
        """For a few rows and a single use: the room that the worst attack leaves, and its change of load."""
        left_mw, changes_mw = np.full(len(rows), np.inf), np.zeros((len(rows), self._ptdf.shape[1]))
        (screen,) = self._screens
        for some, ptdf, room_mw in self._cases(rows, flow_mw):
            for row, own, own_room_mw, *bound in zip(some, ptdf, room_mw, *screen.gain(ptdf), strict=True):
                bound_mw, change_mw = strongest_attack(screen, own, *bound)
                if own_room_mw - bound_mw < left_mw[row]:
                    left_mw[row], changes_mw[row] = own_room_mw - bound_mw, change_mw
        return left_mw, changes_mw

    def inequalities(self, rows: Rows, flow_mw: Floats) -> tuple[Floats, Floats]:
        """The bound at these flows, for any segments: `weights[case, row, column]` and `room_mw[case, row]`.

        A row needs as much margin as the C heaviest segments weigh beyond its room, in its worst case.
        """
        ptdf, weights, room_mw = self._row_ptdf(rows), [], []
        at_rating_mw = self._target_mw(rows) - self.grid.rating_mw[rows.branch]
        for response, screen in product(self.envelope.response(rows, flow_mw), self._screens):
            per_load = response[:, None] - ptdf
            lam = screen.gain(per_load)[1] if self.is_net_limited else np.zeros(len(rows))
            weights.append(screen.flexibility.phi(per_load - lam[:, None]))
            room_mw.append(screen.flexibility.room_mw(at_rating_mw, lam))
        return np.array(weights), np.array(room_mw)

    def _tightened_mw(self, rows: Rows, limit_mw: Floats) -> Floats:
        """One multiplier for all choices of segments can overstate the attack. This gives each its own."""
        rating_mw, clearance_mw = self.grid.rating_mw[rows.branch], self.grid.clearance_mw[rows.branch]
        self._tightened, own = self._tightened + len(rows), np.arange(len(rows))
        for _ in range(_TIGHTENING_STEPS):
            room_mw = self.attacks(rows[own], limit_mw[own])[0]
            has_room = room_mw > clearance_mw[own]
            own, room_mw = own[has_room], room_mw[has_room]
            raised_mw = _rounded(limit_mw[own] + room_mw / self.steepest, clearance_mw[own])
            limit_mw[own] = np.minimum(raised_mw, rating_mw[own])
            own = own[raised_mw < rating_mw[own]]
        return limit_mw

    def _target_mw(self, rows: Rows) -> Floats:
        return (self.grid.threshold_mw - self.grid.clearance_mw)[rows.branch]

    def can_reach(self, rows: Rows, flow_mw: Floats, ahead_mw: Floats) -> NDArray[np.bool_]:
        """Whether the bound lets an attack take each row from its flow to within `ahead_mw` of its target."""
        (screen,), found = self._screens, np.zeros(len(rows), dtype=bool)
        for some, ptdf, room_mw in self._cases(rows, flow_mw):
            found[some] |= screen.within_reach(ptdf, room_mw - ahead_mw[some])
        return found

    def _over_mw(self, rows: Rows, flow_mw: Floats) -> Floats:
        """A bound on how far an attack takes each row beyond its target."""
        over_mw = flow_mw - self._target_mw(rows)
        for some, ptdf, room_mw in self._cases(rows, flow_mw):
            over_mw[some] = np.maximum(over_mw[some], self._bound_mw(ptdf, room_mw) - room_mw)
        return over_mw

    def _bound_mw(self, ptdf: Floats, enough_mw: Floats) -> Floats:
        """A bound on the flow that any attack adds, at any use. Below `enough_mw` it may be loose."""

        def at(own: NDArray[np.bool_], lam: Floats) -> Floats:
            return np.max([screen.gain_at(ptdf[own], lam)[0] for screen in self._screens], axis=0)

        if self.is_net_limited and len(self._screens) == 1:
            return self._screens[0].gain(ptdf, enough_mw)[0]
        bound_mw = self._rough_mw(ptdf)
        if self.is_net_limited and (own := ~(bound_mw < enough_mw)).any():
            # The largest of the corners' bounds is convex in the multiplier, so a ternary search works.
            low, high = ptdf[own].min(axis=1, initial=0), ptdf[own].max(axis=1, initial=0)
            for _ in range(_TRISECTIONS):
                left, right = (2 * low + high) / 3, (low + 2 * high) / 3
                left_mw, right_mw = at(own, left), at(own, right)
                low, high = np.where(left_mw < right_mw, (low, right), (left, high))
                bound_mw[own] = np.min([bound_mw[own], left_mw, right_mw], axis=0)
        return bound_mw

    def _rough_mw(self, ptdf: Floats) -> Floats:
        """The bound with no regard to the net limit."""
        return np.max([screen.rough_gain(ptdf) for screen in self._screens], axis=0)

    def _cases(self, rows: Rows, flow_mw: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """In blocks, at the least and the largest response: positions in `rows`, their PTDF, and their room.

        For a single load the two responses differ only by rounding. Then one is given, with less room.
        """
        low, high = self.envelope.response(rows, flow_mw, self.fall_mw)
        responses, room_mw = [low, high], self._target_mw(rows) - flow_mw
        if (high - low < 3e-7).all():
            responses, room_mw = [low], room_mw - (high - low) * self.rise_mw
        step = max(CELLS_AT_ONCE // 8 // max(self._screens[0].capacity_mw.shape), 1)
        for some in (np.arange(start, min(start + step, len(rows))) for start in range(0, len(rows), step)):
            ptdf = self._row_ptdf(rows[some])
            yield from ((some, response[some, None] - ptdf, room_mw[some]) for response in responses)

    def _row_ptdf(self, rows: Rows) -> Floats:
        """`[row, column]`"""
        ptdf = self._ptdf[rows.branch]
        if rows.lodf.any():
            ptdf = ptdf + rows.lodf[:, None] * self._ptdf[rows.outage]
        return rows.sign[:, None] * ptdf

    def _find_intact_bounds(self) -> tuple[Floats, Floats]:
        """By branch, a response in the middle of its range, and there the bound backward and forward."""
        middle = np.mean(self.envelope.idle_response, axis=0)
        bounds_mw = np.zeros((2, len(middle)))
        for some in np.array_split(np.arange(len(middle)), 1 + len(middle) // 512):
            forward = middle[some, None] - self._ptdf[some]
            bounds_mw[:, some] = self._rough_mw(-forward), self._rough_mw(forward)
        return middle, bounds_mw

    def surely_safe_mw(self, rows: Rows, low: Floats, high: Floats) -> Floats:
        """A flow that is safe at any response from `low` to `high`. It is quick, and below the limit.

        After an outage a row is the sum of two intact ones, and its bound is at most the sum of theirs.
        """
        middle, bounds_mw = self._intact_bounds()
        own_mw = bounds_mw[(rows.sign > 0).astype(int), rows.branch]
        passed_mw = np.abs(rows.lodf) * bounds_mw[(rows.sign * rows.lodf > 0).astype(int), rows.outage]
        drift_mw = np.maximum((high - rows.of(middle)) * self.rise_mw, (rows.of(middle) - low) * self.fall_mw)
        return self._target_mw(rows) - own_mw - passed_mw - drift_mw


def _rounded(limit_mw: Floats, clearance_mw: Floats) -> Floats:
    return np.where(clearance_mw >= 0.01, limit_mw.round(3), limit_mw.round(6))
