"""What the attacker can do."""

from typing import Annotated

from pydantic import Field

from chargeseg.config.base import Settings
from chargeseg.limits import MAX_BUDGET

Budget = Annotated[int, Field(ge=0, le=MAX_BUDGET)]


class Attacker(Settings):
    activation: float = Field(1, ge=0, le=1)
    v2g: float = Field(1, ge=0, le=1)
    net_limit_mw: float = Field(600, ge=0)
    # At 1, each branch that the dispatch fills would count as overloaded with no attack at all.
    overload_factor: float = Field(1.05, gt=1)


class AttackSettings(Attacker):
    budgets: list[Budget] = Field([2], min_length=1)
