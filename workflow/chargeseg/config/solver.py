"""The `solver` block."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from chargeseg.config.base import Settings

Options = dict[str, bool | int | float | str]
# These take the words on and off, which YAML reads as true and false.
_HIGHS_SWITCHES = ("presolve", "parallel", "run_crossover", "ranging")


class SolverSettings(Settings):
    name: Literal["highs", "scip"] = "highs"
    """For the integer programmes. `scip` needs the extra `[scip]`."""
    options: Options = {}
    """Passed to that solver, under its own names."""
    time_limit_s: float = Field(600, gt=0)
    """For one attack, and for each solve."""
    threads: int = Field(1, ge=1, le=1024)
    """For each job."""
    attack_method: Literal["auto", "milp"] = "auto"
    """`milp` solves each attack with the linopy model alone, which is slower."""

    @field_validator("options")
    @classmethod
    def _switches_as_words(cls, options: Options, info: ValidationInfo) -> Options:
        switches = _HIGHS_SWITCHES if info.data.get("name") == "highs" else ()
        return {
            option: ("on" if value else "off") if option in switches and isinstance(value, bool) else value
            for option, value in options.items()
        }
