"""The multipliers with which each set asks least of the operators, and the segment counts that follow.

That is a small LP for each set, in K + 1 unknowns once the weights are substituted. There are thousands, each
solved many times, so the ellipsoid method runs on a batch at once. What it returns is checked, not trusted.
"""

import numpy as np

from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.sets import DeviceGroups, Sets, segments_for, single
from chargeseg.solver import Deadline

# With n unknowns, the ellipsoid's width halves about every n (n + 1) steps.
_HALVINGS = 5
_PRECISION = 3e-3


def cheapest_multipliers(
    sets: Sets,
    which: Ints,
    start: Floats,
    segment_mw: Floats,
    base: Floats | None = None,
    limit: float = np.inf,
) -> tuple[Floats, Floats]:
    """For each of `which`, multipliers that are no worse than `start`, and their cost.

    The cost is the largest weighted sum of the segments `segment_mw[group, bus]`. With a corridor `base`,
    only the part of each weight above it counts. A set is given up once its cost seems sure to pass `limit`.
    """
    multipliers, cost = start.copy(), np.zeros(len(which))
    for batch in sets.batches(np.arange(len(which))):
        multipliers[batch], cost[batch] = _search(sets, which[batch], start[batch], segment_mw, base, limit)
    return multipliers, cost


def _search(
    sets: Sets, which: Ints, multipliers: Floats, segment_mw: Floats, base: Floats | None, limit: float
) -> tuple[Floats, Floats]:
    """The unknowns are the multipliers without the first `mu`."""
    best = _cost(sets, which, multipliers, segment_mw, base)[0]
    if not sets.has_choice:
        return multipliers, best
    live = np.flatnonzero(best > 0)
    centre, shape = _first_ellipsoids(sets, which[live])
    unknowns = centre.shape[1]
    for _ in range(_HALVINGS * unknowns * (unknowns + 1)):
        if not len(live):
            break
        shares = np.column_stack([1 - centre[:, :-1].sum(axis=1), centre[:, :-1]])
        inside = np.maximum(shares, 0)
        trial = np.column_stack([inside / inside.sum(axis=1, keepdims=True), centre[:, -1]])
        cost, gradient = _cost(sets, which[live], trial, segment_mw, base)
        better = cost < best[live]
        best[live[better]], multipliers[live[better]] = cost[better], trial[better]
        outside = shares.min(axis=1) < 0
        gradient[outside] = -np.eye(trial.shape[1])[shares[outside].argmin(axis=1)]
        cut = np.column_stack([gradient[:, 1:-1] - gradient[:, :1], gradient[:, -1]])
        stretched = np.einsum("sij,sj->si", shape, cut)
        width = np.sqrt(np.maximum((cut * stretched).sum(axis=1), 0))
        # Nothing in the ellipsoid is much below the tangent at its centre.
        floor = np.where(outside | np.isinf(cost), -np.inf, cost - width)
        keep = (floor < np.minimum(limit, best[live] * (1 - _PRECISION))) & (best[live] > 0) & (width > 0)
        live = live[keep]
        centre, shape = _halved(centre[keep], shape[keep], stretched[keep] / width[keep, None])
    return multipliers, best


def _cost(
    sets: Sets, which: Ints, multipliers: Floats, segment_mw: Floats, base: Floats | None
) -> tuple[Floats, Floats]:
    """The cost and its gradient. Where no room is left the cost is infinite, and falls toward more room."""
    room_mw = sets.room_mw(which, multipliers)
    is_valid = room_mw > 1e-9
    per_mw = 1 / np.where(is_valid, room_mw, 1)
    mean, change = sets.worst_attack(which, multipliers)
    weights = mean * change * per_mw.astype(mean.dtype)[:, None]
    added = weights if base is None else np.maximum(weights - base, 0)
    sums = single(added @ segment_mw.T)
    held_mw = single(segment_mw[sums.argmax(axis=1)]) * (added > 0)
    gradient = sets.gradient(which, multipliers, held_mw, change, weights) * per_mw[:, None]
    if not is_valid.all():
        gradient[~is_valid] = -sets.room_gradient(which, multipliers)[~is_valid]
    return np.where(is_valid, sums.max(axis=1), np.inf), gradient


def _first_ellipsoids(sets: Sets, which: Ints) -> tuple[Floats, Floats]:
    """Around all `mu`, and all `lam` that lie within the range of the PTDF and leave a margin."""
    rows = sets.members[which]
    unknowns = rows.shape[1]
    most_lam = np.abs(sets.ptdf[rows]).max(axis=(1, 2))
    if sets.net_mw:
        most_lam = np.minimum(most_lam, sets.margin_mw[rows].max(axis=1) / sets.net_mw)
    centre = np.c_[np.full((len(rows), unknowns - 1), 1 / unknowns), np.zeros(len(rows))]
    half_width = np.c_[1 - centre[:, :-1], most_lam]
    return centre, unknowns * half_width[:, :, None] ** 2 * np.eye(unknowns)


def _halved(centre: Floats, shape: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The least ellipsoid around the half that lies against `step`."""
    n = centre.shape[1]
    if n == 1:
        return centre - step / 2, shape / 4
    flattened = shape - 2 / (n + 1) * step[:, :, None] * step[:, None, :]
    return centre - step / (n + 1), n * n / (n * n - 1) * flattened


_TRIED_FIRST = 24


def first_multipliers(sets: Sets, groups: DeviceGroups) -> Floats:
    """For each set, the multipliers of its cheapest row alone. One of its rows must have a margin."""
    rows, able = sets.single_rows(), np.flatnonzero(sets.margin_mw > 0)
    lam, cost = np.zeros(len(rows)), np.full(len(rows), np.inf)
    plain = np.tile([1.0, 0.0], (len(able), 1))
    found, cost[able] = cheapest_multipliers(rows, able, plain, groups.capacity_mw.toarray())
    lam[able] = found[:, -1]
    easiest = np.lexsort((-sets.margin_mw[sets.members], cost[sets.members]))[:, 0]
    return np.c_[np.eye(sets.members.shape[1])[easiest], lam[sets.members[np.arange(len(sets)), easiest]]]


def largest_sums(sets: Sets, which: Ints, multipliers: Floats, segment_mw: Floats) -> Floats:
    """For each of `which`, the largest weighted sum of any segment. `multipliers` is for all sets."""
    parts = (sets.weights(batch, multipliers[batch]) @ segment_mw.T for batch in sets.batches(which))
    return np.concatenate([np.zeros(0), *(single(sums.max(axis=1)) for sums in parts)])


class SegmentCounts:
    """A search for the fewest even segments of each group that rule out all the sets `which`.

    It improves `multipliers` in place. `_sums[set, group]` is each whole group's weighted sum under them.
    """

    def __init__(self, sets: Sets, which: Ints, multipliers: Floats, groups: DeviceGroups) -> None:
        self._sets, self._which, self._multipliers, self._groups = sets, which, multipliers, groups
        self._sums = self._sums_of(which)

    def fewest(self, deadline: Deadline) -> Ints:
        """Raise the counts until all sets fit. Then lower each in turn, by ever smaller steps."""
        counts = least = self._groups.least
        if not self._sets.has_choice:
            return np.maximum(segments_for(self._sums.max(axis=0)), least)
        while len(over := self._too_full(counts)):
            worst = over[self._improve(over, counts).argmax()]
            needed = segments_for(self._sums[worst])
            if (needed <= counts).all():
                break
            counts = np.maximum(counts, needed)
        for group in np.lexsort((counts, -self._groups.cost_each)):
            step = max((counts[group] - least[group]) // 2, 1)
            while step and counts[group] - step >= least[group] and not deadline.passed:
                trial = counts - step * (np.arange(len(counts)) == group)
                # Most trials fail, and the fullest sets show that soonest.
                batches = np.split(self._too_full(trial), [_TRIED_FIRST])
                if all((self._improve(positions, trial, limit=1) <= 1).all() for positions in batches):
                    counts, step = trial, max(min(step, trial[group] - least[group]), 1)
                else:
                    step //= 2
        return counts

    def _sums_of(self, which: Ints) -> Floats:
        weights = (self._sets.weights(batch, self._multipliers[batch]) for batch in self._sets.batches(which))
        return np.vstack([self._groups.sums(each) for each in weights])

    def _too_full(self, counts: Ints) -> Ints:
        """The positions in `which` of the sets that put some segment over its limit, the worst first."""
        fullest = (self._sums / counts).max(axis=1)
        over = np.flatnonzero(fullest > 1)
        return over[np.argsort(-fullest[over], kind="stable")]

    def _improve(self, positions: Ints, counts: Ints, limit: float = np.inf) -> Floats:
        """Each set's least cost found at these counts. Its multipliers are kept if that is within `limit`."""
        which, segment_mw = self._which[positions], self._groups.segment_mw(counts)
        found, cost = cheapest_multipliers(
            self._sets, which, self._multipliers[which], segment_mw, limit=limit
        )
        if (kept := cost <= limit).any():
            self._multipliers[which[kept]] = found[kept]
            self._sums[positions[kept]] = self._sums_of(which[kept])
        return cost
