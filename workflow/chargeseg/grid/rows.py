"""How a reserve names the flows that it limits, with no PyPSA behind it."""

from collections.abc import Mapping
from typing import NamedTuple


class Row(NamedTuple):
    """`branch` in the direction `sign`, after `outage` or on the intact grid. Positions are the network's."""

    branch: int
    sign: int
    outage: int | None


# By position of the snapshot: the most MW that each row may carry.
Ceilings = Mapping[int, Mapping[Row, float]]
