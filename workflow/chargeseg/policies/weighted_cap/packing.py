"""Putting one operator's pieces into as few segments as can be found, none of which exceeds the limit.

Arrays of loads are `[piece, corridor]` or `[segment, corridor]`.
"""

import numpy as np

from chargeseg.config.solver import SolverSettings
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.table import LIMIT
from chargeseg.solver import labelled, solve

# Well within LIMIT, so that no order of adding up can turn a packed segment into a breach.
_FULL = 1 + (LIMIT - 1) / 2
_SHARPNESS = 20
_REPAIRS = 1_500
_PATIENCE = 100
_SAMPLE = 64
# Pieces at one bus that are lighter than this move together, once there are many.
_BUNDLE_LOAD = 0.004
_MOST_UNBUNDLED = 5_000
_MOST_EXACT_CHOICES = 600
_EXACT = SolverSettings(time_limit_s=10)


def fewest_new(loads: Floats, held: Floats) -> int:
    """A bound on the new segments, from the room that each corridor has left."""
    excess = loads.sum(axis=0) - np.maximum(_FULL - held, 0).sum(axis=0)
    return max(int(np.ceil(excess.max(initial=0) / _FULL - 1e-12)), int(not len(held)))


def pack(loads: Floats, bus: Ints, held: Floats) -> Ints:
    """Each piece's segment. Those of `held` come first, and new ones follow. Each piece must fit alone."""
    if not len(held) and (loads.sum(axis=0) <= _FULL).all():
        return np.zeros(len(loads), dtype=int)
    binding = loads.sum(axis=0) + held.max(axis=0, initial=0) > _FULL
    if not binding.any():
        return np.zeros(len(loads), dtype=int)
    bundle = _bundles(loads.max(axis=1), bus)
    bundled = np.zeros((bundle.max() + 1, binding.sum()))
    np.add.at(bundled, bundle, loads[:, binding])
    segment = _fewest(np.minimum(bundled, _FULL), np.minimum(held[:, binding], _FULL))[bundle]
    is_new = segment >= len(held)
    segment[is_new] = len(held) + np.unique(segment[is_new], return_inverse=True)[1]
    return segment


def _bundles(load: Floats, bus: Ints) -> Ints:
    if len(load) <= _MOST_UNBUNDLED:
        return np.arange(len(load))
    order = np.lexsort((load, bus))
    stretch = np.floor(load[order].cumsum() / _BUNDLE_LOAD)
    starts = (np.diff(stretch, prepend=-1) != 0) | (np.diff(bus[order], prepend=-1) != 0)
    starts[1:] |= load[order][:-1] > _BUNDLE_LOAD
    return (starts.cumsum() - 1)[np.argsort(order)]


def _fewest(loads: Floats, held: Floats) -> Ints:
    least = fewest_new(loads, held)
    failed, new = least - 1, least
    while (best := _attempt(loads, held, new)) is None:
        failed, new = new, min(2 * new - least + 1, len(loads))
    while new - failed > 1:
        middle = (new + failed) // 2
        if (found := _attempt(loads, held, middle)) is None:
            failed = middle
        else:
            best, new = found, middle
    while new > least and len(loads) * (len(held) + new) <= _MOST_EXACT_CHOICES:
        if (found := _exactly(loads, held, new - 1)) is None:
            break
        best, new = found, new - 1
    return best


def _opened(held: Floats, new: int) -> Floats:
    return np.vstack([held, np.zeros((new, held.shape[1]))])


def _attempt(loads: Floats, held: Floats, new: int) -> Ints | None:
    # Small pieces fit best when segments fill evenly, and large ones when they fill one by one.
    for evenly in (True, False) if len(loads) <= _MOST_UNBUNDLED else (True,):
        sums = _opened(held, new)
        segment = _dealt(loads, sums, evenly)
        if _repaired(loads, sums, segment):
            return segment
    return None


def _dealt(loads: Floats, sums: Floats, evenly: bool) -> Ints:
    """The heaviest first, each where it adds least to the fullest corridors. It adds to `sums`."""
    segment, share_to_come = np.zeros(len(loads), dtype=int), loads.sum(axis=0) / len(sums)
    strain = np.exp(_SHARPNESS * sums)
    for piece in np.argsort(-loads.max(axis=1), kind="stable").tolist():
        load = loads[piece]
        # A corridor counts by how full it will end up, and not by how full it is so far.
        share_to_come -= load / len(sums)
        added = strain @ (load * np.exp(_SHARPNESS * share_to_come))
        chosen = added.argmin()
        if not evenly and len(fits := np.flatnonzero((sums + load).max(axis=1) <= _FULL)):
            chosen = fits[added[fits].argmax()]
        segment[piece] = chosen
        sums[chosen] += load
        strain[chosen] = np.exp(_SHARPNESS * np.minimum(sums[chosen], 2))
    return segment


def _repaired(loads: Floats, sums: Floats, segment: Ints) -> bool:
    """Move and swap pieces out of segments that are too full. Says whether none is left."""
    rng, segments, penalty = np.random.default_rng(0), len(sums), np.ones_like(sums)
    # A swap with a piece of no weight, of which each segment has one, is a move.
    padded = np.vstack([loads, np.zeros_like(sums)])
    least, idle = np.inf, 0
    for _ in range(_REPAIRS):
        over = np.maximum(sums - _FULL, 0)
        least, idle = (over.sum(), 0) if over.sum() < 0.99 * least else (least, idle + 1)
        if not over.any() or idle > _PATIENCE:
            break
        source = rng.choice(np.flatnonzero(over.any(axis=1)))
        own = np.flatnonzero(segment == source)
        blame = loads[own] @ (over[source] > 0)
        own = own[np.argsort(-blame * rng.random(len(own)) ** 4, kind="stable")[: _SAMPLE // 2]]
        others = np.r_[
            rng.permutation(len(loads))[:_SAMPLE], len(loads) + rng.permutation(segments)[:_SAMPLE]
        ]
        target = np.r_[segment, np.arange(segments)][others]
        change = loads[own, None] - padded[others]
        relief = (over[source] - np.maximum(sums[source] - change - _FULL, 0)) @ penalty[source]
        burden = ((np.maximum(sums[target] + change - _FULL, 0) - over[target]) * penalty[target]).sum(axis=2)
        gain = np.where(target == source, 0, relief - burden)
        if gain.max(initial=0) <= 1e-12:
            # An excess that persists weighs ever more, until it is worth passing on.
            penalty[source, over[source] > 0] *= 1.5
            continue
        mine, theirs = np.unravel_index(gain.argmax(), gain.shape)
        sums[source] -= change[mine, theirs]
        sums[target[theirs]] += change[mine, theirs]
        segment[own[mine]] = target[theirs]
        if others[theirs] < len(loads):
            segment[others[theirs]] = source
    return bool((sums <= _FULL).all())


def _exactly(loads: Floats, held: Floats, new: int) -> Ints | None:
    """By a MILP. None may also mean that its time ran out."""
    import linopy

    sums, model = _opened(held, new), linopy.Model()
    # New segments are alike, so the n-th heaviest piece need not go beyond the n-th of them.
    rank = np.argsort(np.argsort(-loads.max(axis=1), kind="stable"))
    allowed = labelled(1.0 * (np.arange(len(sums)) <= len(held) + rank[:, None]), "piece", "segment")
    placed = model.add_variables(0 * allowed, allowed, integer=True)
    model.add_constraints(placed.sum("segment") == 1)
    added = (placed * labelled(loads, "piece", "corridor")).sum("piece")
    model.add_constraints(added <= labelled(_FULL - sums, "segment", "corridor"))
    model.add_objective(placed.sum())
    if solve(model, _EXACT).objective is None:
        return None
    segment = placed.solution.to_numpy().argmax(axis=1)
    np.add.at(sums, segment, loads)
    return segment if (sums <= _FULL).all() else None
