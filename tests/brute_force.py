"""Attack and defence by enumeration, with plain LPs and a dense PTDF. No product algorithm takes part."""

from functools import cache
from itertools import combinations, combinations_with_replacement, product

import highspy
import numpy as np

from cases import dense_ptdf

HIGHS = highspy.Highs()
HIGHS.setOptionValue("output_flag", False)
HIGHS.setOptionValue("presolve", "off")


def is_feasible(matrix, at_most, low, high):
    """Whether some x from `low` to `high` has `matrix @ x <= at_most`. SciPy's wrapper is 20 times slower."""
    height, width = matrix.shape
    starts, columns = np.arange(0, matrix.size, width), np.arange(matrix.size) % width
    by_row, minimise, zeros = 2, 1, np.zeros(width)
    shape, bounds = (width, height, matrix.size), (low, high, np.full(height, -np.inf), at_most)
    entries = (starts.astype(np.int32), columns.astype(np.int32), matrix.ravel())
    HIGHS.passModel(*shape, by_row, minimise, 0.0, zeros, *bounds, *entries, zeros.astype(np.int32))
    HIGHS.run()
    return {"kOptimal": True, "kInfeasible": False}[HIGHS.getModelStatus().name]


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
        matrix = np.concatenate([-self.rows[rows], ones, -ones, self.weights])
        at_most = np.concatenate([-self.margin[rows], [net, net], self.most_mw])
        return is_feasible(matrix, at_most, -self.down * hacked, self.up * hacked)

    def _within_reach(self, hacked):
        """Which rows these MW by bus could overload, each on its own and with no other limit."""
        return hacked @ np.maximum(self.up * self.rows, -self.down * self.rows).T >= self.margin

    def _breaches(self, hacked):
        hacked = np.array(hacked)
        singles = np.flatnonzero(self._within_reach(hacked))
        if len(singles) > self.too_many > 1:
            singles = [row for row in singles if self._overloads_all(hacked, [row])]
        return any(self._overloads_all(hacked, list(rows)) for rows in combinations(singles, self.too_many))

    def is_safe(self, segments_mw, owners=None):
        """`segments_mw` has one row of MW per bus for each segment. Limits on hacks need their `owners`."""
        most_hacks, names = self.limits.most_hacks if self.limits else {}, self.case.fleet.operators
        segments_mw = np.reshape(segments_mw, (-1, self.rows.shape[1]))
        order = np.argsort(-segments_mw.sum(axis=1), kind="stable")
        budget = min(self.case.budget, len(order))
        for size in range(0 if most_hacks else budget, budget + 1):
            chosen = order[_choices(len(order), size)]
            for name, most in most_hacks.items():
                chosen = chosen[(np.asarray(owners)[chosen] == names.index(name)).sum(axis=1) <= most]
            hacked = segments_mw[chosen].sum(axis=1).round(9)
            may_breach = self._within_reach(hacked).sum(axis=1) >= self.too_many
            if any(self._breaches(tuple(each.tolist())) for each in hacked[may_breach]):
                return False
        return True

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
def _choices(count, size):
    return np.array(list(combinations(range(count), size)), dtype=int)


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
