"""What the attacker can do."""

import math
from typing import Annotated, Literal

from pydantic import Field

from chargeseg.config.base import Settings
from chargeseg.sizes import MAX_BUDGET

Budget = Annotated[int, Field(ge=0, le=MAX_BUDGET)]


class Attacker(Settings):
    activation: float = Field(1, ge=0, le=1)
    """The share of idle chargers' capacity that can be switched on."""
    v2g: float = Field(1, ge=0, le=1)
    """The share of charging load that can be reversed to feed the grid."""
    net_limit_mw: Annotated[float, Field(ge=0)] | Literal["none"] = 600.0
    """The largest change of total load, up or down, or `none` for no limit. The default, which `null` brings
    back, is the paper's for Germany."""
    overload_factor: float = Field(1.05, gt=1)
    """A branch is overloaded from this multiple of its rating. Above 1, as the dispatch fills some to 1."""
    constraints: str | None = Field(None, min_length=1)
    """A Python file whose `constrain(model)` adds constraints to the adversary. It is run as code."""

    @property
    def net_mw(self) -> float:
        """The net limit as a number."""
        return math.inf if self.net_limit_mw == "none" else self.net_limit_mw


class AttackSettings(Attacker):
    budgets: list[Budget] = Field([2], min_length=1)
    """How many segments the attacker takes over. At most 1,000."""
