"""One of a study's `scenarios`."""

from typing import Literal

from pydantic import Field

from chargeseg.config.base import Settings


class Scenario(Settings):
    title: str | None = None
    load_scale: float = Field(1, ge=0)
    rating_scale: float = Field(1, gt=0)
    wind_scale: float | None = Field(None, ge=0)
    solar_scale: float | None = Field(None, ge=0)
    availability: Literal["snapshot", "installed"] = "snapshot"
    snapshot: str | None = None
