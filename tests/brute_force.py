"""Attack and defence by enumeration, with SciPy's LP and a dense PTDF. No product algorithm takes part."""

from functools import cache
from itertools import combinations, combinations_with_replacement, product

import numpy as np
from scipy.optimize import linprog

from cases import dense_ptdf


class BruteForce:
    def __init__(self, case, max_overloads):
        state, attacker = case.state, case.attacker
        self.case, self.too_many = case, max_overloads + 1
        ptdf = dense_ptdf(state)
        at = [state.bus.tolist().index(bus) for bus in case.fleet.buses]
        forward = (ptdf @ state.participation)[:, None] - ptdf[:, at]
        self.rows = np.vstack([forward, -forward])
        threshold = attacker.overload_factor * state.rating_mw
        self.margin = np.r_[threshold - state.flow_mw, threshold + state.flow_mw]
        self.up = (1 - case.coincidence) * attacker.activation
        self.down = case.coincidence * (1 + attacker.v2g)
        self.limits, self.weights, self.most_mw = getattr(case, "limits", None), np.zeros((0, len(at))), []
        if self.limits:
            self.weights = self.limits.weights[:, [self.limits.buses.index(bus) for bus in case.fleet.buses]]
            self.most_mw = self.limits.most_mw
        self._breaches = cache(self._breaches)

    def _overloads_all(self, hacked, rows):
        net, ones = min(self.case.attacker.net_mw, 1e9), np.ones((1, len(hacked)))
        answer = linprog(
            np.zeros(len(hacked)),
            np.vstack([-self.rows[rows], ones, -ones, self.weights]),
            np.r_[-self.margin[rows], net, net, self.most_mw],
            bounds=np.c_[-self.down * hacked, self.up * hacked],
        )
        assert answer.status in (0, 2)
        return answer.status == 0

    def _breaches(self, hacked):
        hacked = np.array(hacked)
        reach = np.maximum(self.up * self.rows, -self.down * self.rows) @ hacked
        singles = [row for row in np.flatnonzero(reach >= self.margin) if self._overloads_all(hacked, [row])]
        return any(self._overloads_all(hacked, list(rows)) for rows in combinations(singles, self.too_many))

    def is_safe(self, segments_mw, owners=None):
        """`segments_mw` has one row of MW per bus for each segment. Limits on hacks need their `owners`."""
        most_hacks, names = self.limits.most_hacks if self.limits else {}, self.case.fleet.operators
        order = sorted(range(len(segments_mw)), key=lambda segment: -segments_mw[segment].sum())
        nothing, budget = np.zeros(self.rows.shape[1]), min(self.case.budget, len(order))
        return not any(
            self._breaches(tuple(sum((segments_mw[segment] for segment in hacked), nothing).round(9)))
            for size in range(0 if most_hacks else budget, budget + 1)
            for hacked in combinations(order, size)
            if all(sum(names[owners[s]] == name for s in hacked) <= most for name, most in most_hacks.items())
        )

    def worst(self, segments_mw, owners=None):
        """The most overloads of any attack."""
        most = 0
        while not BruteForce(self.case, most).is_safe(segments_mw, owners):
            most += 1
        return most

    def plan_is_safe(self, plan):
        return self.is_safe(
            *(np.repeat(each, plan.copies, axis=0) for each in (plan.capacity_mw, plan.operator))
        )

    def finest_is_safe(self, parts):
        capacity = self.case.fleet.capacity_mw
        units = [np.eye(len(row))[bus] * row / parts for row in capacity for bus in np.flatnonzero(row)]
        return self.is_safe(units * parts, np.tile(np.nonzero(capacity)[0], parts))

    def fewest_segments(self, parts, below=np.inf):
        """The optimum over all plans with shares in multiples of 1/parts, or None if none is `below`."""
        capacity = self.case.fleet.capacity_mw
        units = [np.count_nonzero(row) * parts for row in capacity]
        if not self.finest_is_safe(parts):
            return None
        for counts in sorted(product(*(range(1, most + 1) for most in units)), key=sum):
            if sum(counts) >= below:
                break
            options = [_divisions(tuple(row), k, parts) for row, k in zip(capacity, counts, strict=True)]
            owners = np.repeat(np.arange(len(counts)), counts)
            if any(self.is_safe(np.vstack(choice), owners) for choice in product(*options)):
                return sum(counts)
        return None


@cache
def _divisions(capacity, segments, parts):
    """Every way to put one operator's units into exactly so many segments, in any order of the segments."""
    buses, found = np.flatnonzero(capacity), set()
    for choice in product(combinations_with_replacement(range(segments), parts), repeat=len(buses)):
        units = np.zeros((segments, len(capacity)), dtype=int)
        for bus, receivers in zip(buses, choice, strict=True):
            units[:, bus] = np.bincount(receivers, minlength=segments)
        if units.any(axis=1).all():
            found.add(tuple(sorted(map(tuple, units))))
    return [np.array(units) * capacity / parts for units in sorted(found)]
