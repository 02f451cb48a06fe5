"""MATPOWER's generator costs, as blocks of output that each have a linear or quadratic cost."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chargeseg.errors import InputError

_PIECEWISE, _POLYNOMIAL = 1, 2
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
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{place}: the cost model is {model:g}, not 1 (piecewise linear) or 2 (polynomial).")
    width = count * (2 if model == _PIECEWISE else 1)
    if not (0 <= width <= len(row) - 4 and count % 1 == 0):
        raise InputError(f"{place}: NCOST is {count:g}, but {len(row) - 4} numbers follow it.")
    numbers = row[4 : 4 + int(width)]
    if not (np.abs(numbers) < 1e15).all():
        raise InputError(f"{place}: a cost is missing or infinite.")
    if model == _PIECEWISE:
        return _piecewise(numbers[::2], numbers[1::2], min_mw, max_mw, place)
    constant, linear, quadratic, *higher = [*numbers[::-1], 0, 0, 0]
    if any(higher):
        raise InputError(f"{place}: the cost is of degree 3 or more, and a DC dispatch takes 2 at most.")
    return [Block(min_mw, max_mw, linear, quadratic, constant)]


def _piecewise(
    points_mw: NDArray[np.float64], costs: NDArray[np.float64], min_mw: float, max_mw: float, place: str
) -> list[Block]:
    if len(points_mw) < 2 or (np.diff(points_mw) <= 0).any():
        raise InputError(f"{place}: a piecewise-linear cost needs two or more points, in rising order of MW.")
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
