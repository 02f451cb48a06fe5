"""Gathering the sets into few corridors. The bus-by-bus maximum of several sets' weights implies them all."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Self

import numpy as np

from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.multipliers import best_mixes, fullness
from chargeseg.policies.weighted_cap.sets import Holders, Sets, segments_for

_STEPS = 40
_FIRST_STEP = 0.06
_MOMENTUM = 0.7
# How closely the smooth maxima, over sets and over holders, follow the true ones.
_SHARPNESS = 40


def slimmed(sets: Sets, which: Ints, mixes: Floats, usage: Floats) -> tuple[Floats, Floats]:
    """New mixes for `which`, and their corridor, whose fullest segment is no fuller than before."""
    rows, usage = sets.members[which], usage.astype(sets.ptdf.dtype)
    ptdf, margin_mw = sets.ptdf[rows], sets.margin_mw[rows]
    scale = np.c_[np.ones(rows.shape), ptdf.std(axis=2).mean(axis=1)]
    least, drift, pace = np.inf, np.zeros_like(mixes), np.zeros((len(mixes), 1))
    for step in range(_STEPS):
        left_mw = sets.left_mw(which, mixes)[:, None]
        mean, move = sets.priced(which, mixes)
        weights = mean * move / left_mw.astype(mean.dtype)
        corridor = weights.max(axis=0)
        fill = usage @ corridor
        if fill.max() < least or not step:
            least, best = fill.max(), (mixes, corridor)
        if least <= 1:
            break
        worth = np.exp(_SHARPNESS * (fill / fill.max() - 1)) @ usage
        props = np.exp(_SHARPNESS * (weights / np.maximum(corridor, 1e-12) - 1))
        binding = props * (worth / props.sum(axis=0))
        moved = binding * move
        more_flow = np.c_[np.einsum("srb,sb->sr", ptdf, moved), -moved.sum(axis=1)]
        more_margin = np.c_[margin_mw, -sets.net_mw * np.sign(mixes[:, -1])]
        slope = scale * (more_flow - np.einsum("sb,sb->s", binding, weights)[:, None] * more_margin) / left_mw
        drift = _MOMENTUM * drift + (1 - _MOMENTUM) * slope
        pace = np.maximum(0.9 * pace, np.linalg.norm(slope, axis=1, keepdims=True))
        trial = mixes - _FIRST_STEP * (1 - step / _STEPS) * scale * drift / (pace + 1e-3 * pace.max() + 1e-30)
        trial[:, :-1] = np.maximum(trial[:, :-1], 0)
        trial /= trial[:, :-1].sum(axis=1, keepdims=True)
        mixes = np.where(sets.left_mw(which, trial)[:, None] > left_mw / 2, trial, mixes)
    return best


_FIRST_BATCH = 16
_LEAST_ROOM = 1e-6
_MERGES_TRIED = 12
_MOST_SLIMMING = 10_000_000
_MOST_CORRIDORS_PAIRED = 48


@dataclass(eq=False)
class Draft:
    """`corridors[c]` is at least the weights of each set whose `home` is `c`. A set with none has -1."""

    sets: Sets
    holders: Holders
    counts: Ints
    mixes: Floats
    home: Ints
    corridors: Floats

    @classmethod
    def empty(cls, sets: Sets, holders: Holders, counts: Ints, mixes: Floats) -> Self:
        return cls(sets, holders, counts, mixes.copy(), np.full(len(sets), -1), sets.ptdf[:0].copy())

    def copy(self) -> Self:
        return replace(self, mixes=self.mixes.copy(), home=self.home.copy(), corridors=self.corridors.copy())

    def hardest_first(self, which: Ints) -> Ints:
        return which[np.argsort(-fullness(self.sets, which, self.mixes, self._usage), kind="stable")]

    @property
    def _usage(self) -> Floats:
        return self.holders.capacity_mw.toarray() / self.counts[:, None]

    def place(self, which: Ints) -> None:
        """In this order, each set goes to the first corridor with room, or else opens one."""
        for corridor in range(len(self.corridors)):
            which = self._fill(corridor, which)
        while len(which):
            seed = which[:1]
            self.mixes[seed], _ = best_mixes(self.sets, seed, self.mixes[seed], self._usage)
            self.open(seed)
            which = self._fill(len(self.corridors) - 1, which[1:])

    def open(self, which: Ints) -> None:
        """A new corridor for these sets, whatever it costs."""
        self.home[which] = len(self.corridors)
        self.corridors = np.vstack([self.corridors, self.sets.envelope(which, self.mixes)])
        self.counts = np.maximum(self.counts, self.holders.counts(self.corridors))

    def follow(self, which: Ints, models: Ints) -> None:
        """Place each set as its model is placed, where that leaves the corridor room."""
        usage = self._usage
        for batch in self.sets.batches(np.flatnonzero(self.home[models] >= 0)):
            batch = batch[self.sets.left_mw(which[batch], self.mixes[models[batch]]) > 0]
            own, mixes, home = which[batch], self.mixes[models[batch]], self.home[models[batch]]
            weights = self.sets.weights(own, mixes)
            fits = (weights - self.corridors[home]).max(axis=1) <= 0
            for one in np.flatnonzero(~fits):
                wider = np.maximum(self.corridors[home[one]], weights[one])
                if (usage @ wider).max() <= 1:
                    self.corridors[home[one]], fits[one] = wider, True
            self.home[own[fits]], self.mixes[own[fits]] = home[fits], mixes[fits]

    def place_by_one_row(self) -> None:
        """Place the sets that hold a row which some corridor already rules out alone."""
        rows, plain = self.sets.single_rows(), np.ones((1, self.corridors.shape[1]))
        home, price = np.full(len(rows), -1), np.zeros(len(rows))
        left = np.unique(self.sets.members[self.home < 0])
        left = left[rows.margin_mw[left] > 0]
        for corridor, weights in enumerate(self.corridors):
            mixes, cost = best_mixes(rows, left, np.tile([1.0, 0], (len(left), 1)), plain, weights, 1e-9)
            home[left[cost == 0]], price[left[cost == 0]] = corridor, mixes[cost == 0, -1]
            left = left[cost > 0]
        which = np.flatnonzero((self.home < 0) & (home[self.sets.members] >= 0).any(axis=1))
        position = home[self.sets.members[which]].argmax(axis=1)
        row = self.sets.members[which, position]
        self.home[which] = home[row]
        self.mixes[which] = np.c_[np.eye(self.sets.members.shape[1])[position], price[row]]

    def _fill(self, corridor: int, which: Ints) -> Ints:
        usage, weights = self._usage.astype(self.corridors.dtype), self.corridors[corridor]
        waiting, size = which, _FIRST_BATCH
        while len(waiting):
            batch, waiting, size = waiting[:size], waiting[size:], 2 * size
            while len(batch):
                room = np.maximum(1 - usage @ weights, _LEAST_ROOM)
                mixes, cost = best_mixes(
                    self.sets, batch, self.mixes[batch], usage / room[:, None], weights, 1
                )
                self.home[batch[cost == 0]], self.mixes[batch[cost == 0]] = corridor, mixes[cost == 0]
                may_fit = (cost > 0) & (cost <= 1)
                batch, mixes = batch[may_fit], mixes[may_fit]
                before = len(batch)
                for one, mix in zip(batch, mixes, strict=True):
                    wider = np.maximum(weights, self.sets.weights(one[None], mix[None])[0])
                    if (usage @ wider).max() <= 1 + _LEAST_ROOM:
                        weights[:], self.home[one], self.mixes[one] = wider, corridor, mix
                # Those that no longer fit may do so with another mix.
                batch = batch[self.home[batch] < 0]
                if len(batch) == before:
                    break
        return which[self.home[which] < 0]

    def merge_cheapest(self) -> None:
        """Merge the two corridors that cost the fewest segments together."""
        sizes = np.bincount(self.home)
        pairs = np.array(list(combinations(range(len(sizes)), 2)))
        if len(sizes) > _MOST_CORRIDORS_PAIRED:
            pairs = pairs[np.isin(pairs, np.argsort(sizes, kind="stable")[:_MERGES_TRIED]).any(axis=1)]
        promising = np.argsort(self._price(self.corridors[pairs].max(axis=1)), kind="stable")[:_MERGES_TRIED]
        merges = [self._merged(pair) for pair in pairs[promising]]
        best = self._price(np.array([weights for _, _, weights in merges])).argmin()
        (kept, dropped), (members, mixes, weights) = pairs[promising[best]], merges[best]
        self.home[members], self.mixes[members], self.corridors[kept] = kept, mixes, weights
        self.home[self.home > dropped] -= 1
        self.corridors = np.delete(self.corridors, dropped, axis=0)
        self.counts = self.holders.counts(self.corridors)

    def _merged(self, pair: Ints) -> tuple[Ints, Floats, Floats]:
        members = np.flatnonzero((self.home == pair[0]) | (self.home == pair[1]))
        options = [(self.mixes[members], self.corridors[pair].max(axis=0))]
        # In a large problem, this would take longer than all the rest of the search.
        if len(members) * len(self.sets) <= _MOST_SLIMMING:
            options.append(slimmed(self.sets, members, self.mixes[members], self._usage))
        return members, *options[self._price(np.array([weights for _, weights in options])).argmin()]

    def _price(self, corridors: Floats) -> Floats:
        """What each would cost in segments. The fractions break ties."""
        load = np.maximum(self.holders.load(corridors), self.counts)
        return self.holders.cost(segments_for(load)) + (load - self.counts) @ self.holders.price
