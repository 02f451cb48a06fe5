"""A table of line limits: the most that each row may carry, and the responses for which that is safe."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chargeseg.grid.points import INTACT, RowLimits, Rows
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.margins.envelope import CELLS_AT_ONCE, Envelope, RatedGrid

DIRECTIONS = {1: "forward", -1: "backward"}


class Limits(NamedTuple):
    """By row: the limit, and the least and the largest response that its proof covers at that flow."""

    limit_mw: Floats
    low: Floats
    high: Floats


class Excess(NamedTuple):
    """Rows that break a table, each in its `hour`.

    `over_mw` is the flow above the limit. `uncovered_mw` adds the flow that a response outside the row's
    range could bring, so it can be positive below the limit. `is_over` is where the limit itself is broken.
    """

    hour: Ints
    rows: Rows
    flow_mw: Floats
    over_mw: Floats
    uncovered_mw: Floats
    is_over: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class MarginTable:
    """`rows` are the grid's intact rows, and then those after an outage that have a limit of their own.

    No attack raises the total load by more than `rise_mw`, or lowers it by more than `fall_mw`.
    """

    grid: RatedGrid
    rows: Rows
    limits: Limits
    idle_response: tuple[Floats, Floats]
    rise_mw: float
    fall_mw: float

    @classmethod
    def of(cls, envelope: Envelope, rows: Rows, limit_mw: Floats, rise_mw: float, fall_mw: float) -> Self:
        """From any limits. `rows` are sorted by their key."""
        limits = Limits(limit_mw, *envelope.response(rows, limit_mw, fall_mw))
        return cls(envelope.grid, rows, limits, envelope.idle_response, rise_mw, fall_mw)

    @property
    def margin_mw(self) -> Floats:
        return self.grid.rating_mw[self.rows.branch] - self.limits.limit_mw

    def at(self, rows: Rows) -> Limits:
        """For any rated rows. Those that have no limit of their own have that of the intact grid."""
        keys = self.rows.key
        own = np.minimum(np.searchsorted(keys, rows.key), len(keys) - 1)
        has_own = keys[own] == rows.key
        intact = np.searchsorted(keys, 2 * rows.branch + (rows.sign < 0))
        limit_mw, low, high = (values[np.where(has_own, own, intact)] for values in self.limits)
        passed = np.array(self.idle_response)[:, rows.outage] * (rows.sign * rows.lodf * ~has_own)
        return Limits(limit_mw, low + passed.min(axis=0), high + passed.max(axis=0))

    def below_rating(self, rating_mw: Floats) -> RowLimits:
        """Every limit that is below its branch's rating, on the intact grid and in every covered outage."""
        blocks = (RowLimits(rows, self.at(rows).limit_mw) for rows in self.grid.blocks())
        return RowLimits.joined(block[block.limit_mw < rating_mw[block.rows.branch]] for block in blocks)

    def excesses(
        self, flow_mw: Floats, participation: Floats, outages: Ints, lowered_mw: Floats | None = None
    ) -> Iterator[Excess]:
        """Where dispatches break the table, on the intact grid or after these outages.

        The arrays are `[hour, branch]` and `[hour, bus]`. A response outside its range adds at most its
        distance from it times the attack's net change, so it is covered where the flow leaves that much room.
        So is a threshold that is `lowered_mw[hour, branch]` below the table's.
        """
        response = self.grid.flows_mw(participation)
        for block in self.grid.blocks():
            rows = block[np.isin(block.outage, [INTACT, *outages])]
            (limit_mw, low, high), tolerance_mw = self.at(rows), self.grid.tolerance_mw[rows.branch]
            step = max(CELLS_AT_ONCE // max(len(rows), 1), 1)
            for start in range(0, len(flow_mw), step):
                own_mw, s = (rows.of(values[start : start + step]) for values in (flow_mw, response))
                beyond_mw = np.maximum(np.maximum((s - high) * self.rise_mw, (low - s) * self.fall_mw), 0)
                uncovered_mw = own_mw - limit_mw + beyond_mw
                if lowered_mw is not None and lowered_mw.any():
                    uncovered_mw += lowered_mw[start : start + step, rows.branch]
                hour, row = found = np.nonzero(~(uncovered_mw <= tolerance_mw))
                if len(hour):
                    over_mw = own_mw[found] - limit_mw[row]
                    amounts_mw = (own_mw[found], over_mw, uncovered_mw[found])
                    yield Excess(start + hour, rows[row], *amounts_mw, over_mw > tolerance_mw[row])

    def to_frame(self) -> pd.DataFrame:
        """The rows of margins.csv."""
        grid, rows = self.grid, self.rows
        return pd.DataFrame(
            {
                **names_of(grid, rows),
                "rating_mw": grid.rating_mw[rows.branch],
                "limit_mw": self.limits.limit_mw,
                "margin_mw": self.margin_mw.round(6),
                "from_bus": grid.topology.bus[grid.topology.from_bus[rows.branch]],
                "to_bus": grid.topology.bus[grid.topology.to_bus[rows.branch]],
                "threshold_mw": grid.threshold_mw[rows.branch],
                "response_low": self.limits.low,
                "response_high": self.limits.high,
            }
        )


def names_of(grid: RatedGrid, rows: Rows) -> dict[str, np.ndarray]:
    """The columns that name each row."""
    return {
        "branch": grid.branch[rows.branch],
        "outage": np.where(rows.outage == INTACT, "", grid.branch[rows.outage]),
        "direction": np.where(rows.sign > 0, DIRECTIONS[1], DIRECTIONS[-1]),
    }
