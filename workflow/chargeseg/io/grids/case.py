"""What every format of case file is read into, and MATPOWER's generator costs as blocks of output."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chargeseg.errors import InputError

# MATPOWER's names and units: MW, Mvar, kV and degrees, with a branch's R, X, G and B per unit.
# COST is a row of gencost, or None. FROM_EXCESS is how far a branch's from-end shunt exceeds half of G + jB.
COLUMNS = {
    "bus": ["BUS_TYPE", "BASE_KV", "VM", "NAME", "LONGITUDE", "LATITUDE"],
    "load": ["BUS", "STATUS", "PD", "QD"],
    "shunt": ["BUS", "STATUS", "GS", "BS"],
    "gen": ["GEN_BUS", "STATUS", "PG", "QG", "VG", "PMIN", "PMAX", "FUEL", "COST"],
    "branch": [
        *("F_BUS", "T_BUS", "STATUS", "BR_R", "BR_X", "BR_G", "BR_B", "G_FROM_EXCESS", "B_FROM_EXCESS"),
        *("RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "ANGMIN", "ANGMAX", "TRANSFORMER"),
    ],
    "dcline": ["F_BUS", "T_BUS", "STATUS", "PF", "PMIN", "PMAX", "LOSS0", "LOSS1", "COST"],
    "switch": ["F_BUS", "T_BUS", "STATUS", "CLOSED", "RATE_A"],
    "storage": ["BUS", "STATUS", "PS"],
}
BUS_COLUMNS = ("BUS", "GEN_BUS", "F_BUS", "T_BUS")


@dataclass(frozen=True)
class Places:
    """How a message points into the file. `row` is a template, as in "mpc.{table} row {row}"."""

    source: str
    table: str
    row: str
    cost: str
    spellings: Mapping[str, str] = field(default_factory=dict)

    def of(self, table: str, row: object) -> str:
        return f"{self.source}, {self.row.format(table=table, row=row)}"

    def of_cost(self, table: str, row: object) -> str:
        return f"{self.source}, {self.cost.format(table=table, row=row)}"

    def name(self, table: str) -> str:
        return self.table.format(table=table)

    def column(self, column: str) -> str:
        return self.spellings.get(column, column)

    def refuse(self, wrong: pd.Series, table: str, cause: str) -> None:
        if wrong.any():
            more = f" (and in {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
            raise InputError(f"{self.of(table, wrong.idxmax())}: {cause}{more}.")


@dataclass(frozen=True, eq=False)
class CaseTables:
    """Each table has `COLUMNS`, and is indexed by the names that results use. Buses are text."""

    base_mva: float
    tables: Mapping[str, pd.DataFrame]
    places: Places
    notes: list[str]


PIECEWISE, _POLYNOMIAL = 1, 2
# Published cost curves are rounded, which can bend a straight one the wrong way by this share of its slope.
_ROUNDING = 1e-3


class Block(NamedTuple):
    min_mw: float
    max_mw: float
    marginal_cost: float = 0
    marginal_cost_quadratic: float = 0
    constant_cost: float = 0


def cost_blocks(row: NDArray[np.float64], min_mw: float, max_mw: float, place: str) -> list[Block]:
    """The blocks of one row of gencost. Their outputs add up to the generator's."""
    model, count = row[0], row[3]
    if model not in (PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{place}: the cost model is {model:g}, not 1 (piecewise linear) or 2 (polynomial).")
    width = count * (2 if model == PIECEWISE else 1)
    if not (0 <= width <= len(row) - 4 and count % 1 == 0):
        raise InputError(f"{place}: NCOST is {count:g}, but {len(row) - 4} numbers follow it.")
    numbers = row[4 : 4 + int(width)]
    if not (np.abs(numbers) < 1e15).all():
        raise InputError(f"{place}: a cost is missing or infinite.")
    if model == PIECEWISE:
        return _piecewise(numbers[::2], numbers[1::2], min_mw, max_mw, place)
    constant, linear, quadratic, *higher = [*numbers[::-1], 0, 0, 0]
    if any(higher):
        raise InputError(f"{place}: the cost is of degree 3 or more, and a DC dispatch takes 2 at most.")
    return [Block(min_mw, max_mw, linear, quadratic, constant)]


def has_repeated_points(row: NDArray[np.float64]) -> bool:
    """Of a row that `cost_blocks` accepts."""
    return bool(row[0] == PIECEWISE and (np.diff(row[4 : 4 + 2 * int(row[3]) : 2]) == 0).any())


def split_output_mw(blocks: list[Block], output_mw: float) -> list[float]:
    """Blocks fill in order. The first takes any lack, and the last any excess."""
    parts_mw = []
    for block in blocks[:-1]:
        parts_mw.append(float(np.minimum(output_mw, block.max_mw)))
        output_mw -= parts_mw[-1]
    return [*parts_mw, output_mw]


def _piecewise(
    points_mw: NDArray[np.float64], costs: NDArray[np.float64], min_mw: float, max_mw: float, place: str
) -> list[Block]:
    given = len(points_mw)
    is_new = (np.diff(points_mw, prepend=np.nan) != 0) | (np.diff(costs, prepend=np.nan) != 0)
    points_mw, costs = points_mw[is_new], costs[is_new]
    if given < 2 or (np.diff(points_mw) <= 0).any():
        raise InputError(f"{place}: a piecewise-linear cost needs two or more points, in rising order of MW.")
    if len(points_mw) == 1:
        return [Block(min_mw, max_mw, constant_cost=costs[0])]
    slopes = np.diff(costs) / np.diff(points_mw)
    if (np.diff(slopes) < -_ROUNDING * np.abs(slopes).max()).any():
        raise InputError(f"{place}: the cost is not convex: its slope falls as the output rises.")
    # As in MATPOWER, the first and last pieces carry on beyond the points given.
    kinks_mw = points_mw[1:-1]
    edges_mw = [min_mw, *kinks_mw[(kinks_mw > min_mw) & (kinks_mw < max_mw)], max_mw]
    first = int(np.searchsorted(kinks_mw, min_mw, side="right"))
    intercept = costs[first] - slopes[first] * points_mw[first]
    further = zip(np.diff(edges_mw)[1:], slopes[first + 1 :], strict=False)
    return [
        Block(min_mw, edges_mw[1], slopes[first], constant_cost=intercept),
        *(Block(0, width_mw, slope) for width_mw, slope in further),
    ]
