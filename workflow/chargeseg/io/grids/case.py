"""What every format of case file is read into, and MATPOWER's generator costs as blocks of output."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chargeseg.errors import InputError
from chargeseg.io.grids.components import GIVEN
from chargeseg.io.grids.faults import Places, note

# Each table's columns, with the value for a format that has no such column. Names and units are MATPOWER's:
# MW, Mvar, kV and degrees, with a branch's R, X, G and B per unit. COST is a row of gencost, or None.
_AT_BUS = {"BUS": "", "STATUS": 1.0}
_BETWEEN_BUSES = {"F_BUS": "", "T_BUS": "", "STATUS": 1.0}
_DISPATCHED = {"PMIN": 0.0, "PMAX": 0.0, "COST": None}
COLUMNS: dict[str, dict[str, Any]] = {
    "bus": {"BUS_TYPE": 1, "BASE_KV": 0.0, "VM": 1.0, "NAME": "", "LONGITUDE": np.nan, "LATITUDE": np.nan},
    "load": {**_AT_BUS, "PD": 0.0, "QD": 0.0},
    "shunt": {**_AT_BUS, "GS": 0.0, "BS": 0.0},
    "gen": {"GEN_BUS": "", "STATUS": 1.0, "PG": np.nan, "QG": 0.0, "VG": 1.0, "FUEL": "", **_DISPATCHED},
    "branch": {
        **_BETWEEN_BUSES,
        **dict.fromkeys(["BR_R", "BR_X", "BR_G", "BR_B", "RATE_A", "RATE_B", "RATE_C"], 0.0),
        **{"TAP": 1.0, "SHIFT": 0.0, "ANGMIN": 0.0, "ANGMAX": 0.0, "TRANSFORMER": False},
        # How far the shunt at the from-end exceeds half of G + jB.
        **{"G_FROM_EXCESS": 0.0, "B_FROM_EXCESS": 0.0},
        # The element, and its side, under which pypowsybl knows the branch.
        **{"source_id": "", "source_side": 1},
    },
    "dcline": {**_BETWEEN_BUSES, "PF": np.nan, "LOSS0": 0.0, "LOSS1": 0.0, **_DISPATCHED},
    "switch": {**_BETWEEN_BUSES, "CLOSED": 1.0, "RATE_A": 0.0},
    "storage": {**_AT_BUS, "PS": np.nan},
}
BUS_COLUMNS = ("BUS", "GEN_BUS", "F_BUS", "T_BUS")
Tables = dict[str, pd.DataFrame]


@dataclass(eq=False)
class CaseTables:
    """Each table is indexed by the names that results use, and buses are text. It is given its `COLUMNS`."""

    base_mva: float
    tables: Tables
    places: Places
    notes: list[str]

    def __post_init__(self) -> None:
        self.tables = {name: completed(name, self.tables.get(name, pd.DataFrame())) for name in COLUMNS}


def completed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """With just the `COLUMNS` of this name."""
    return pd.DataFrame({key: table.get(key, default) for key, default in COLUMNS[name].items()}, table.index)


def decode(content: bytes) -> str:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


PIECEWISE, _POLYNOMIAL = 1, 2
# Published cost curves are rounded, which can bend a straight one the wrong way by this share of its slope.
_ROUNDING = 1e-3


class _Block(NamedTuple):
    min_mw: float
    max_mw: float
    marginal_cost: float = 0
    marginal_cost_quadratic: float = 0
    constant_cost: float = 0


def unit_blocks(case: CaseTables, name: str, units: pd.DataFrame, output: str) -> pd.DataFrame:
    """Generators or DC lines, with a row for each block of their costs. `case_row` names the unit."""
    rows, repeating = {}, []
    for unit, min_mw, max_mw, cost, left_mw in units[["PMIN", "PMAX", "COST", output]].itertuples():
        blocks, place = [_Block(min_mw, max_mw)], case.places.of(f"{name}cost", unit)
        if cost is not None:
            blocks = _cost_blocks(cost, min_mw, max_mw, f"{case.places.source}, {place}")
            if cost[0] == PIECEWISE and (np.diff(cost[4 : 4 + 2 * int(cost[3]) : 2]) == 0).any():
                repeating.append(place)
        # The given output fills the blocks in order. The first takes any lack, and the last any excess.
        for number, block in enumerate(blocks, 1):
            part_mw = left_mw if number == len(blocks) else float(np.minimum(left_mw, block.max_mw))
            rows[f"{unit} block {number}" if len(blocks) > 1 else unit] = (unit, part_mw, *map(float, block))
            left_mw -= part_mw
    note(case.notes, "Costs that repeat a point, which counts once", repeating, "{}")
    return pd.DataFrame(list(rows.values()), list(rows), ["case_row", GIVEN, *_Block._fields])


def _cost_blocks(row: NDArray[np.float64], min_mw: float, max_mw: float, place: str) -> list[_Block]:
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
    return [_Block(min_mw, max_mw, linear, quadratic, constant)]


def _piecewise(
    points_mw: NDArray[np.float64], costs: NDArray[np.float64], min_mw: float, max_mw: float, place: str
) -> list[_Block]:
    given = len(points_mw)
    is_new = (np.diff(points_mw, prepend=np.nan) != 0) | (np.diff(costs, prepend=np.nan) != 0)
    points_mw, costs = points_mw[is_new], costs[is_new]
    if given < 2 or (np.diff(points_mw) <= 0).any():
        raise InputError(f"{place}: a piecewise-linear cost needs two or more points, in rising order of MW.")
    if len(points_mw) == 1:
        return [_Block(min_mw, max_mw, constant_cost=costs[0])]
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
        _Block(min_mw, edges_mw[1], slopes[first], constant_cost=intercept),
        *(_Block(0, width_mw, slope) for width_mw, slope in further),
    ]
