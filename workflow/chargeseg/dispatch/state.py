"""One operating point: the grid, and what flows on it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class GridState:
    """A branch carries `susceptance_mw_per_rad * (angle[from_bus] - angle[to_bus] - shift_rad)`.

    `injection_mw` is generation less all load, charging included, and sums to zero in each island.
    `response_share` is a bus's part in balancing a change of load. It sums to one in each island
    that has a responding generator, and to zero in the others. `branch` is the kind and the name,
    as in "Line 316". `from_bus` and `to_bus` are positions in `bus`. An unlimited rating is infinite.
    """

    bus: NDArray[np.str_]
    injection_mw: NDArray[np.float64]
    response_share: NDArray[np.float64]
    branch: NDArray[np.str_]
    from_bus: NDArray[np.int64]
    to_bus: NDArray[np.int64]
    susceptance_mw_per_rad: NDArray[np.float64]
    shift_rad: NDArray[np.float64]
    flow_mw: NDArray[np.float64]
    rating_mw: NDArray[np.float64]
