"""What a plan's table would cost, without dispatching under it.

An hour's cost is convex in the margins, so each dispatch under some table gives a cutting plane below it:
its cost, and the shadow price of each row that binds. The model is the sum of each hour's highest plane.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.grid.points import NO_LIMITS, RowLimits, Rows
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.policies.margins.making import MarginCase

# At most this many hours are priced. They are spread evenly over all hours.
_MOST_HOURS = 100
# After outages, only this many of the fullest rows get a limit, beside those that have bound before.
_MOST_OUTAGE_ROWS = 3000
# A MW that cannot be served costs this multiple of the mean price, so that having a dispatch comes first.
_SHORTFALL_FACTOR = 1e4


class Plane(NamedTuple):
    """Within its `group`, the cost is at least `constant` plus `per_mw` times the margins of `rows`."""

    group: int
    constant: float
    rows: Rows
    per_mw: Floats


class CostModel:
    """`rows` are those that have had a price. `exposure` is that of the plan from which it learnt last."""

    def __init__(self, case: MarginCase, exposure: Exposure) -> None:
        self._case, self._grid = case, case.grid
        self._generation_mw = exposure.envelope.generation_mw.mean()
        counts = {name: len(points.snapshot) for name, points in case.threat_model.points.items()}
        share = min(_MOST_HOURS / sum(counts.values()), 1)
        self.hours: dict[str, Ints] = {
            name: np.unique(np.linspace(0, count - 1, max(round(share * count), 1)).round().astype(int))
            for name, count in counts.items()
            if case.redispatches[name].schedule is not None
        }
        self.has_every_hour = {name: len(hours) for name, hours in self.hours.items()} == counts
        self._planes: list[Plane] = []
        self.rows, self._watched, self._shortfall_price = Rows.none(), self._fullest_rows(), 0.0
        self.base_cost = self.dispatch(NO_LIMITS)
        self.learn(exposure)

    def learn(self, exposure: Exposure) -> float:
        """Dispatch under this plan's limits, and give the cost."""
        self.exposure = exposure
        rows = Rows.union(self._watched, self.rows)
        limit_mw = exposure.limits_mw(rows, tighten=False)[0]
        return self.dispatch(RowLimits(rows, limit_mw)[limit_mw < self._grid.rating_mw[rows.branch]])

    def dispatch(self, limits: RowLimits) -> float:
        """The cost of the priced hours under these limits, with a penalty for each that has no dispatch."""
        rows, rating_mw = limits.rows, self._grid.rating_mw
        margin_mw = pd.Series(rating_mw[rows.branch] - limits.limit_mw, rows.key)
        if not self.hours:
            # With no costs to go by, each MW of margin counts by its share of the rating.
            per_mw = 1 / np.maximum(rating_mw[rows.branch], 1)
            return self._add([Plane(0, 0, rows, per_mw)], float(per_mw @ margin_mw))
        redispatches = self._case.redispatches
        found = [
            each
            for name, hours in self.hours.items()
            for each in redispatches[name].shadow_prices(limits, hours)
        ]
        if not self._planes:
            mean_cost = np.mean([abs(each.cost) for each in found if each.is_feasible] or [0])
            self._shortfall_price = _SHORTFALL_FACTOR * max(mean_cost / self._generation_mw, 1e-3)
        planes, total = [], 0.0
        for hour, each in enumerate(found):
            # An hour's shortfall has planes of its own, beside those of its cost.
            group, scale = (2 * hour, 1.0) if each.is_feasible else (2 * hour + 1, self._shortfall_price)
            constant = each.cost - each.per_mw @ margin_mw.reindex(each.rows.key, fill_value=0)
            total += scale * each.cost
            if np.isfinite(constant):
                planes.append(Plane(group, scale * constant, each.rows, scale * each.per_mw))
            if not self._planes:
                planes.append(Plane(2 * hour + 1, 0, Rows.none(), np.zeros(0)))
        return self._add(planes, total)

    def _add(self, planes: list[Plane], cost: float) -> float:
        self._planes = sorted(self._planes + planes, key=lambda plane: plane.group)
        self.rows = Rows.union(self.rows, *(plane.rows for plane in planes))
        self.rows = self.rows[np.isfinite(self._grid.rating_mw[self.rows.branch])]
        per_mw, keys = np.zeros((len(self._planes), len(self.rows) + 1)), pd.Index(self.rows.key)
        for own, plane in zip(per_mw, self._planes, strict=True):
            own[keys.get_indexer(plane.rows.key)] = plane.per_mw
        # The last column took the rows that bind by an angle limit alone.
        self._per_mw, self._constant = per_mw[:, :-1], np.array([plane.constant for plane in self._planes])
        self._starts = np.unique([plane.group for plane in self._planes], return_index=True)[1]
        return cost

    def cost(self, margin_mw: Floats) -> float:
        """The model's estimate of the cost, if `rows` have these margins."""
        return float(np.maximum.reduceat(self._constant + self._per_mw @ margin_mw, self._starts).sum())

    def prices(self, margin_mw: Floats) -> Floats:
        """By row: what one more MW of margin would add to that cost."""
        heights = np.split(self._constant + self._per_mw @ margin_mw, self._starts[1:])
        highest = self._starts + np.array([each.argmax() for each in heights], dtype=int)
        return self._per_mw[highest].sum(axis=0)

    def _fullest_rows(self) -> Rows:
        points = self._case.threat_model.points
        flow_mw = np.vstack([each.flow_mw[self.hours.get(name, [0])] for name, each in points.items()])
        fullest = Rows.none()
        for rows in self._grid.outage_rows():
            rows = Rows.joined([fullest, rows])
            unused_mw = self._grid.rating_mw[rows.branch] - rows.of(flow_mw).max(axis=0)
            fullest = rows[np.argsort(unused_mw.round(6), kind="stable")[:_MOST_OUTAGE_ROWS]]
        return Rows.joined([self._grid.intact_rows, fullest])
