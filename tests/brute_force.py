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
        self._breaches = cache(self._breaches)

    def _overloads_all(self, hacked, rows):
        net, ones = self.case.attacker.net_limit_mw, np.ones((1, len(hacked)))
        answer = linprog(
            np.zeros(len(hacked)),
            np.vstack([-self.rows[rows], ones, -ones]),
            np.r_[-self.margin[rows], net, net],
            bounds=np.c_[-self.down * hacked, self.up * hacked],
        )
        assert answer.status in (0, 2)
        return answer.status == 0

    def _breaches(self, hacked):
        hacked = np.array(hacked)
        reach = np.maximum(self.up * self.rows, -self.down * self.rows) @ hacked
        singles = [row for row in np.flatnonzero(reach >= self.margin) if self._overloads_all(hacked, [row])]
        return any(self._overloads_all(hacked, list(rows)) for rows in combinations(singles, self.too_many))

    def is_safe(self, segments_mw):
        """`segments_mw` has one row of MW per bus for each segment."""
        segments_mw = sorted(segments_mw, key=lambda row: -row.sum())
        nothing = np.zeros(self.rows.shape[1])
        return not any(
            self._breaches(tuple(sum(hacked, nothing).round(9)))
            for hacked in combinations(segments_mw, min(self.case.budget, len(segments_mw)))
        )

    def worst(self, segments_mw):
        """The most overloads of any attack."""
        most = 0
        while not BruteForce(self.case, most).is_safe(segments_mw):
            most += 1
        return most

    def plan_is_safe(self, plan):
        return self.is_safe(np.repeat(plan.capacity_mw, plan.copies, axis=0))

    def finest_is_safe(self, parts):
        capacity = self.case.fleet.capacity_mw
        units = [np.eye(len(row))[bus] * row / parts for row in capacity for bus in np.flatnonzero(row)]
        return self.is_safe(units * parts)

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
            if any(self.is_safe(np.vstack(choice)) for choice in product(*options)):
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
