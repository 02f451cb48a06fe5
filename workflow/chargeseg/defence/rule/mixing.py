"""The mix with which each set asks least of the operators.

That is a small LP for each set, in K + 1 unknowns once the weights are substituted. There are thousands, each
solved many times, so the ellipsoid method runs on a batch at once. What it returns is checked, not trusted.
"""

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.rule.sets import Sets

_STEPS_PER_SQUARED_UNKNOWN = 14
_PRECISION = 1e-3


def best_mixes(
    sets: Sets, which: Ints, start: Floats, usage: Floats, base: Floats | None = None, limit: float = np.inf
) -> tuple[Floats, Floats]:
    """For each of `which`, a mix that is no worse than `start`, and its cost.

    The cost is the largest entry of `usage[holder, bus]` times what the weights add to the corridor `base`.
    A set is given up once its cost seems sure to exceed `limit`.
    """
    usage = usage.astype(sets.sensitivity.dtype)
    mixes, cost = start.copy(), np.zeros(len(which))
    for batch in sets.batches(np.arange(len(which))):
        mixes[batch], cost[batch] = _search(sets, which[batch], start[batch], usage, base, limit)
    return mixes, cost


def _search(
    sets: Sets, which: Ints, mixes: Floats, usage: Floats, base: Floats | None, limit: float
) -> tuple[Floats, Floats]:
    """The unknowns are a mix without its first share."""
    best = _cost(sets, which, mixes, usage, base)[0]
    live = np.flatnonzero(best > 0)
    centre, shape = _first_ellipsoids(sets, which[live])
    for _ in range(_STEPS_PER_SQUARED_UNKNOWN * centre.shape[1] ** 2):
        if not len(live):
            break
        shares = np.c_[1 - centre[:, :-1].sum(axis=1), centre[:, :-1]]
        inside = np.maximum(shares, 0)
        trial = np.c_[inside / inside.sum(axis=1, keepdims=True), centre[:, -1]]
        cost, slope = _cost(sets, which[live], trial, usage, base)
        better = cost < best[live]
        best[live[better]], mixes[live[better]] = cost[better], trial[better]
        outside = shares.min(axis=1) < 0
        slope[outside] = -np.eye(trial.shape[1])[shares[outside].argmin(axis=1)]
        cut = np.c_[slope[:, 1:-1] - slope[:, :1], slope[:, -1]]
        stretched = np.einsum("sij,sj->si", shape, cut)
        width = np.sqrt(np.maximum((cut * stretched).sum(axis=1), 0))
        # Nothing in the ellipsoid is much below the tangent at its centre.
        floor = np.where(outside | np.isinf(cost), -np.inf, cost - width)
        keep = (floor < np.minimum(limit, best[live] * (1 - _PRECISION))) & (best[live] > 0) & (width > 0)
        live = live[keep]
        centre, shape = _halved(centre[keep], shape[keep], stretched[keep] / width[keep, None])
    return mixes, best


def _cost(
    sets: Sets, which: Ints, mixes: Floats, usage: Floats, base: Floats | None
) -> tuple[Floats, Floats]:
    """The cost and its slope. Where no margin is left, the slope points away from more margin."""
    rows, left_mw = sets.members[which], sets.left_mw(which, mixes)
    more_margin = np.c_[sets.margin_mw[rows], -sets.net_mw * np.sign(mixes[:, -1])]
    is_valid = left_mw > 1e-9
    per_mw = 1 / np.where(is_valid, left_mw, 1)
    mean, move = sets.priced(which, mixes)
    weights = mean * move * per_mw.astype(mean.dtype)[:, None]
    added = weights if base is None else np.maximum(weights - base, 0)
    by_holder = added @ usage.T
    binding = usage[by_holder.argmax(axis=1)] * (added > 0)
    moved = binding * move
    more_flow = np.c_[np.einsum("srb,sb->sr", sets.sensitivity[rows], moved), -moved.sum(axis=1)]
    slope = (more_flow - np.einsum("sb,sb->s", binding, weights)[:, None] * more_margin) * per_mw[:, None]
    return np.where(is_valid, by_holder.max(axis=1), np.inf), np.where(is_valid[:, None], slope, -more_margin)


def _first_ellipsoids(sets: Sets, which: Ints) -> tuple[Floats, Floats]:
    """Around all shares, and all prices that lie among the sensitivities and leave a margin."""
    rows = sets.members[which]
    unknowns = rows.shape[1]
    most_price = np.abs(sets.sensitivity[rows]).max(axis=(1, 2))
    if sets.net_mw:
        most_price = np.minimum(most_price, sets.margin_mw[rows].max(axis=1) / sets.net_mw)
    centre = np.c_[np.full((len(rows), unknowns - 1), 1 / unknowns), np.zeros(len(rows))]
    half_width = np.c_[1 - centre[:, :-1], most_price]
    return centre, unknowns * half_width[:, :, None] ** 2 * np.eye(unknowns)


def _halved(centre: Floats, shape: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The least ellipsoid around the half that lies against `step`."""
    n = centre.shape[1]
    if n == 1:
        return centre - step / 2, shape / 4
    flattened = shape - 2 / (n + 1) * step[:, :, None] * step[:, None, :]
    return centre - step / (n + 1), n * n / (n * n - 1) * flattened
