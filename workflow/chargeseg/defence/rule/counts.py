"""The fewest even segments of each operator with which every set has a mix that fits."""

import numpy as np

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.rule.holders import Holders, segments_for
from chargeseg.defence.rule.mixing import best_mixes
from chargeseg.defence.rule.sets import Sets
from chargeseg.solver import Deadline

_TRIED_FIRST = 24
_HARDEST = 200
_MOST_MOVERS = 48


def first_mixes(sets: Sets, holders: Holders) -> Floats:
    """Each set rests on its easiest row alone. One of its rows must have a margin."""
    rows, able = sets.single_rows(), np.flatnonzero(sets.margin_mw > 0)
    price, cost = np.zeros(len(rows)), np.full(len(rows), np.inf)
    unpriced = np.tile([1.0, 0.0], (len(able), 1))
    found, cost[able] = best_mixes(rows, able, unpriced, holders.capacity_mw.toarray())
    price[able] = found[:, -1]
    easiest = np.lexsort((-sets.margin_mw[sets.members], cost[sets.members]))[:, 0]
    return np.c_[np.eye(sets.members.shape[1])[easiest], price[sets.members[np.arange(len(sets)), easiest]]]


def fullness(sets: Sets, which: Ints, mixes: Floats, usage: Floats) -> Floats:
    """For each of `which`, the fullest segment under its weights. `mixes` is for all sets."""
    usage = usage.astype(sets.sensitivity.dtype)
    parts = [(sets.weights(batch, mixes[batch]) @ usage.T).max(axis=1) for batch in sets.batches(which)]
    return np.concatenate([np.zeros(0), *parts])


class CountSearch:
    """A local search over the counts, for the sets `which`. It improves `mixes` in place."""

    def __init__(self, sets: Sets, which: Ints, mixes: Floats, holders: Holders) -> None:
        self._sets, self._which, self._mixes, self._holders = sets, which, mixes, holders
        self._capacity_mw = holders.capacity_mw.toarray()
        self._load = self._loads(which, mixes[which])
        self._blocking: list[int] = []

    def fewest(self, deadline: Deadline) -> Ints:
        least = self._least()
        counts = self._raised(least)
        counts = self._lowered(counts, least, deadline)
        movers = np.argsort(-self._load.max(axis=0), kind="stable")[:_MOST_MOVERS]
        improved = True
        while improved and (counts > least).any():
            improved = False
            for holder in movers[self._holders.is_operator[movers]]:
                # One more segment for this operator may save two elsewhere.
                trial, floor = counts.copy(), least.copy()
                trial[holder] = floor[holder] = counts[holder] + 1
                trial = self._lowered(trial, floor, deadline)
                if self._holders.cost(trial) < self._holders.cost(counts):
                    counts, improved = trial, True
        return self._raised(counts)

    def _loads(self, which: Ints, mixes: Floats) -> Floats:
        batches = self._sets.batches(np.arange(len(which)))
        return np.vstack([self._holders.load(self._sets.weights(which[b], mixes[b])) for b in batches])

    def _remix(self, positions: Ints, usage: Floats, limit: float = np.inf) -> Floats:
        """Only mixes within `limit` are kept."""
        which = self._which[positions]
        mixes, cost = best_mixes(self._sets, which, self._mixes[which], usage, limit=limit)
        if (kept := cost <= limit).any():
            self._mixes[which[kept]] = mixes[kept]
            self._load[positions[kept]] = self._loads(which[kept], mixes[kept])
        return cost

    def _least(self) -> Ints:
        """About what each holder would need if the rule were made for it alone."""
        self._remix(np.arange(len(self._which)), self._capacity_mw)
        least = np.ones(len(self._capacity_mw), dtype=int)
        for holder in np.flatnonzero(self._load.max(axis=0) > 1):
            hardest = self._which[np.argsort(-self._load[:, holder], kind="stable")[:_HARDEST]]
            _, load = best_mixes(self._sets, hardest, self._mixes[hardest], self._capacity_mw[[holder]])
            least[holder] = segments_for(load.max())
        return least

    def _too_full(self, counts: Ints) -> Ints:
        fullest = (self._load / counts).max(axis=1)
        over = np.flatnonzero(fullest > 1)
        return over[np.argsort(-fullest[over], kind="stable")]

    def _raised(self, counts: Ints) -> Ints:
        """Counts from these up that fit, with mixes to match."""
        while len(over := self._too_full(counts)):
            cost = self._remix(over, self._capacity_mw / counts[:, None])
            needed = np.maximum(counts, segments_for(self._load[over[cost.argmax()]]))
            if (needed == counts).all():
                break
            counts = needed
        return counts

    def _lowered(self, counts: Ints, least: Ints, deadline: Deadline) -> Ints:
        counts = counts.copy()
        for holder in np.lexsort((counts, -self._holders.price)):
            step = max((counts[holder] - least[holder]) // 2, 1)
            while step and counts[holder] - step >= least[holder] and not deadline.passed:
                trial = counts - step * (np.arange(len(counts)) == holder)
                if self._fits(trial):
                    counts, step = trial, max(min(step, trial[holder] - least[holder]), 1)
                else:
                    step //= 2
        return counts

    def _fits(self, counts: Ints) -> bool:
        over, usage = self._too_full(counts), self._capacity_mw / counts[:, None]
        # What blocked one trial tends to block the next.
        over = over[np.argsort(~np.isin(over, self._blocking), kind="stable")]
        for positions in np.split(over, [_TRIED_FIRST]):
            if (cost := self._remix(positions, usage, limit=1)).max(initial=0) > 1:
                self._blocking.append(int(positions[cost.argmax()]))
                return False
        return True
