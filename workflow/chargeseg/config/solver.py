"""The `solver` block."""

from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from chargeseg.config.base import Settings

Options = dict[str, bool | int | float | str]
# These take the words on and off, which YAML reads as true and false.
_HIGHS_SWITCHES = ("presolve", "parallel", "run_crossover", "ranging")


class SolverSettings(Settings):
    name: Literal["highs", "scip"] = "highs"
    """For the linopy models. `scip` needs the extra `[scip]`, and solves each attack with the MILP."""
    options: Options = {}
    """That solver's own options. An unknown one is an error. The dispatch does not use them."""
    time_limit_s: float = Field(600, gt=0)
    """For one attack, which is then unproven, and for one dispatch, which then fails."""
    threads: int = Field(1, ge=1, le=1024)
    """For each job that solves attacks."""
    attack_method: Literal["auto", "milp"] = "auto"
    """`auto` tries the fast exact search first. With `milp`, the MILP finds each reported attack."""

    @field_validator("options")
    @classmethod
    def _switches_as_words(cls, options: Options, info: ValidationInfo) -> Options:
        switches = _HIGHS_SWITCHES if info.data.get("name") == "highs" else ()
        return {
            option: ("on" if value else "off") if option in switches and isinstance(value, bool) else value
            for option, value in options.items()
        }
