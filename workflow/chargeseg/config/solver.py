"""The `solver` block."""

from typing import Literal

from pydantic import Field

from chargeseg.config.base import Settings


class SolverSettings(Settings):
    name: Literal["highs", "scip"] = "highs"
    options: dict[str, bool | int | float | str] = {}
    time_limit_s: float = Field(600, gt=0)
    threads: int = Field(1, ge=1, le=1024)
    attack_method: Literal["auto", "milp"] = "auto"
