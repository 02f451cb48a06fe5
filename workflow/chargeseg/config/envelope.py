"""The block `defence.envelope`: what a table of line limits covers beyond the study's own scenarios."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from chargeseg.config.base import Settings


class EnvelopeSettings(Settings):
    growth: float = Field(1.0, ge=1)
    """The table covers fleets of any size from that in the scenarios up to this multiple of it."""
    coincidence: list[float] | None = None
    """The least and the largest share of chargers in use, as in `[0, 0.7]`, besides the scenarios' own."""
    net_limit_mw: Annotated[float, Field(ge=0)] | Literal["none"] | None = None
    """The attacker's net limit, or `none` for no limit. It applies if it is above `attack.net_limit_mw`."""

    @field_validator("coincidence", mode="before")
    @classmethod
    def _check_range(cls, value: Any) -> Any:
        is_pair = isinstance(value, list) and [type(end) in (int, float) for end in value] == [True, True]
        if value is not None and not (is_pair and 0 <= value[0] <= value[1] <= 1):
            raise ValueError("should be two shares from 0 to 1, the smaller first, as in [0, 0.7]")
        return value

    @field_validator("net_limit_mw", mode="before")
    @classmethod
    def _check_net_limit(cls, value: Any) -> Any:
        value = value.lower() if isinstance(value, str) else value
        if value not in (None, "none") and not (type(value) in (int, float) and 0 <= value < float("inf")):
            raise ValueError("should be a number of MW from 0, or none")
        return value
