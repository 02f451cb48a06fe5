"""Gathering the sets into few corridors. The bus-by-bus maximum of several sets' weights implies them all."""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Self

import numpy as np

from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.multipliers import cheapest_multipliers, largest_sums
from chargeseg.policies.weighted_cap.sets import DeviceGroups, Sets, segments_for, single

_STEPS, _FIRST_STEPS = 40, 16
_FIRST_STEP = 0.06
_MOMENTUM = 0.7
_MOST_CHANGED = 250
# How closely the smooth maxima, over sets and over groups, follow the true ones.
_SHARPNESS = 40


def tightened(
    sets: Sets, which: Ints, multipliers: Floats, segment_mw: Floats, steps: int
) -> tuple[Floats, Floats]:
    """New multipliers for the sets of one corridor, and that corridor.

    They lower the largest weighted sum of the segments `segment_mw[group, bus]`, until that is at most 1.
    Only the sets that come closest to the corridor, where the fullest segments lie, are changed.
    """
    weights, multipliers = sets.weights(which, multipliers), multipliers.copy()
    corridor = weights.max(axis=0)
    closeness = np.exp(_SHARPNESS / 4 * (weights / np.maximum(corridor, 1e-12) - 1))
    score = np.einsum("sb,b->s", closeness, corridor * _fullest_mw(segment_mw, single(segment_mw @ corridor)))
    changed, kept = np.split(np.argsort(-score, kind="stable"), [_MOST_CHANGED])
    changed, base = np.sort(changed), weights[kept].max(axis=0, initial=0)
    multipliers[changed], corridor = _descent(
        sets, which[changed], multipliers[changed], base, segment_mw, steps
    )
    return multipliers, corridor


def _fullest_mw(segment_mw: Floats, sums: Floats) -> Floats:
    """By bus: a mixture of the segments with the largest sums."""
    return single(np.exp(_SHARPNESS * (sums / max(sums.max(), 1e-30) - 1)) @ segment_mw)


def _descent(
    sets: Sets, which: Ints, multipliers: Floats, base: Floats, segment_mw: Floats, steps: int
) -> tuple[Floats, Floats]:
    """Gradient descent with momentum. The corridor cannot fall below the weights `base`."""
    rows = sets.members[which]
    # A step in `lam` is measured against the spread of the PTDF. With no net limit `lam` stays 0.
    scale = np.c_[np.ones(rows.shape), np.isfinite(sets.net_mw) * sets.ptdf[rows].std(axis=2).mean(axis=1)]
    least, momentum, norm = np.inf, np.zeros_like(multipliers), np.zeros((len(multipliers), 1))
    for step in range(steps):
        room_mw = sets.room_mw(which, multipliers)[:, None]
        mean, change = sets.worst_attack(which, multipliers)
        weights = mean * change / room_mw.astype(mean.dtype)
        corridor = np.maximum(weights.max(axis=0), base)
        sums = single(segment_mw @ corridor)
        if sums.max() < least or not step:
            least, best = sums.max(), (multipliers, corridor)
        if least <= 1:
            break
        scaled = _SHARPNESS / np.maximum(corridor, 1e-12)
        softmax, of_base = np.exp(weights * scaled - _SHARPNESS), np.exp(base * scaled - _SHARPNESS)
        held_mw = softmax * (_fullest_mw(segment_mw, sums) / (softmax.sum(axis=0) + of_base))
        gradient = scale * sets.gradient(which, multipliers, held_mw, change, weights) / room_mw
        momentum = _MOMENTUM * momentum + (1 - _MOMENTUM) * gradient
        norm = np.maximum(0.9 * norm, np.linalg.norm(gradient, axis=1, keepdims=True))
        length = _FIRST_STEP * (1 - step / steps) / (norm + 1e-3 * norm.max() + 1e-30)
        trial = multipliers - length * scale * momentum
        trial[:, :-1] = np.maximum(trial[:, :-1], 0)
        trial /= trial[:, :-1].sum(axis=1, keepdims=True)
        multipliers = np.where(sets.room_mw(which, trial)[:, None] > room_mw / 2, trial, multipliers)
    return best


_FIRST_BATCH = 16
_LEAST_ROOM = 1e-6
_MERGES_TRIED = 12
_MERGES_RETRIED = 2
_MOST_TIGHTENED = 10_000_000
_MOST_CORRIDORS_PAIRED = 48


@dataclass(eq=False)
class Draft:
    """A rule in the making, under which each group fits into `counts` even segments.

    `corridors[c]` is at least the weights of each set whose `corridor_of` is `c`. That is -1 for a set that
    has no corridor yet.
    """

    sets: Sets
    groups: DeviceGroups
    counts: Ints
    multipliers: Floats
    corridor_of: Ints
    corridors: Floats
    # The merges that were tried, by their sets. Each stays valid, since no set ever leaves its corridor.
    tried: dict[bytes, tuple[Floats, Floats]] = field(default_factory=dict)

    def copy(self) -> Self:
        changing = ("multipliers", "corridor_of", "corridors")
        return replace(self, **{name: getattr(self, name).copy() for name in changing})

    def hardest_first(self, which: Ints) -> Ints:
        sums = largest_sums(self.sets, which, self.multipliers, self._segment_mw)
        return which[np.argsort(-sums, kind="stable")]

    @property
    def _segment_mw(self) -> Floats:
        return self.groups.segment_mw(self.counts)

    def place(self, which: Ints) -> None:
        """In this order, each set goes to the first corridor with room, or else opens one."""
        for corridor in range(len(self.corridors)):
            which = self._add_to(corridor, which)
        while len(which):
            seed = which[:1]
            self.multipliers[seed], _ = cheapest_multipliers(
                self.sets, seed, self.multipliers[seed], self._segment_mw
            )
            self.open(seed)
            which = self._add_to(len(self.corridors) - 1, which[1:])

    def open(self, which: Ints) -> None:
        """A new corridor for these sets, whatever it costs."""
        self.corridor_of[which] = len(self.corridors)
        self.corridors = np.vstack([self.corridors, self.sets.corridor(which, self.multipliers)])
        self.counts = np.maximum(self.counts, self.groups.counts(self.corridors))

    def place_like(self, which: Ints, models: Ints) -> None:
        """Give each set the multipliers and the corridor of its model, a like set, if it fits there."""
        segment_mw = self._segment_mw
        for batch in self.sets.batches(np.flatnonzero(self.corridor_of[models] >= 0)):
            batch = batch[self.sets.room_mw(which[batch], self.multipliers[models[batch]]) > 0]
            own, model = which[batch], models[batch]
            multipliers, corridor_of = self.multipliers[model], self.corridor_of[model]
            weights = self.sets.weights(own, multipliers)
            fits = (weights - self.corridors[corridor_of]).max(axis=1) <= 0
            for one in np.flatnonzero(~fits):
                wider = np.maximum(self.corridors[corridor_of[one]], weights[one])
                if (segment_mw @ wider).max() <= 1:
                    self.corridors[corridor_of[one]], fits[one] = wider, True
            self.corridor_of[own[fits]], self.multipliers[own[fits]] = corridor_of[fits], multipliers[fits]

    def place_by_one_row(self) -> None:
        """Place the sets that hold a row which some corridor already rules out alone."""
        rows, plain = self.sets.single_rows(), np.ones((1, self.corridors.shape[1]))
        corridor_of, lam = np.full(len(rows), -1), np.zeros(len(rows))
        left = np.unique(self.sets.members[self.corridor_of < 0])
        left = left[rows.margin_mw[left] > 0]
        for corridor, weights in enumerate(self.corridors):
            multipliers, cost = cheapest_multipliers(
                rows, left, np.tile([1.0, 0], (len(left), 1)), plain, weights, 1e-9
            )
            corridor_of[left[cost == 0]], lam[left[cost == 0]] = corridor, multipliers[cost == 0, -1]
            left = left[cost > 0]
        which = np.flatnonzero((self.corridor_of < 0) & (corridor_of[self.sets.members] >= 0).any(axis=1))
        position = corridor_of[self.sets.members[which]].argmax(axis=1)
        row = self.sets.members[which, position]
        self.corridor_of[which] = corridor_of[row]
        self.multipliers[which] = np.c_[np.eye(self.sets.members.shape[1])[position], lam[row]]

    def _add_to(self, corridor: int, which: Ints) -> Ints:
        """Add those sets to the corridor for which no segment's sum exceeds 1, and return the others."""
        segment_mw, weights = self._segment_mw, self.corridors[corridor]
        waiting, size = which, _FIRST_BATCH
        while len(waiting):
            batch, waiting, size = waiting[:size], waiting[size:], 2 * size
            while len(batch):
                room = np.maximum(1 - single(segment_mw @ weights), _LEAST_ROOM)
                multipliers, cost = cheapest_multipliers(
                    self.sets, batch, self.multipliers[batch], segment_mw / room[:, None], weights, 1
                )
                is_free, may_fit = cost == 0, (cost > 0) & (cost <= 1)
                self.corridor_of[batch[is_free]] = corridor
                self.multipliers[batch[is_free]] = multipliers[is_free]
                batch, before = batch[may_fit], np.count_nonzero(may_fit)
                for one, own in zip(batch, multipliers[may_fit], strict=True):
                    wider = np.maximum(weights, self.sets.weights(one[None], own[None])[0])
                    if (segment_mw @ wider).max() <= 1 + _LEAST_ROOM:
                        weights[:], self.corridor_of[one], self.multipliers[one] = wider, corridor, own
                # Those that no longer fit may do so with other multipliers.
                batch = batch[self.corridor_of[batch] < 0]
                if len(batch) == before:
                    break
        return which[self.corridor_of[which] < 0]

    def merge_cheapest(self) -> None:
        """Merge the two corridors that cost the fewest segments together."""
        sizes = np.bincount(self.corridor_of)
        pairs = np.array(list(combinations(range(len(sizes)), 2)))
        if len(sizes) > _MOST_CORRIDORS_PAIRED:
            pairs = pairs[np.isin(pairs, np.argsort(sizes, kind="stable")[:_MERGES_TRIED]).any(axis=1)]
        pairs = self._cheapest(pairs, self.corridors[pairs].max(axis=1), _MERGES_TRIED)
        pairs = self._cheapest(pairs, np.array([self._merged(pair)[2] for pair in pairs]), _MERGES_RETRIED)
        merges = [self._merged(pair, again=True) for pair in pairs]
        best = self._segment_cost(np.array([weights for _, _, weights in merges])).argmin()
        (kept, dropped), (members, multipliers, weights) = pairs[best], merges[best]
        self.corridor_of[members], self.multipliers[members] = kept, multipliers
        self.corridors[kept] = weights
        self.corridor_of[self.corridor_of > dropped] -= 1
        self.corridors = np.delete(self.corridors, dropped, axis=0)
        self.counts = self.groups.counts(self.corridors)

    def _cheapest(self, pairs: Ints, corridors: Floats, count: int) -> Ints:
        return pairs[np.argsort(self._segment_cost(corridors), kind="stable")[:count]]

    def _merged(self, pair: Ints, again: bool = False) -> tuple[Ints, Floats, Floats]:
        members = np.flatnonzero((self.corridor_of == pair[0]) | (self.corridor_of == pair[1]))
        known = self.tried.get(key := members.tobytes())
        options = [known or (self.multipliers[members], self.corridors[pair].max(axis=0))]
        # In a large problem, tightening would take longer than all the rest of the search.
        is_small = len(members) * len(self.sets) <= _MOST_TIGHTENED
        if (again or not known) and is_small and self.sets.has_choice:
            steps = _STEPS if again else _FIRST_STEPS
            options.append(tightened(self.sets, members, options[0][0], self._segment_mw, steps))
        self.tried[key] = options[self._segment_cost(np.array([weights for _, weights in options])).argmin()]
        return members, *self.tried[key]

    def _segment_cost(self, corridors: Floats) -> Floats:
        """What each would cost in segments. The fractions break ties."""
        sums = np.maximum(self.groups.sums(corridors), self.counts)
        fractions = ((sums - self.counts) * self.groups.cost_each).sum(axis=1)
        return self.groups.cost(segments_for(sums)) + fractions
