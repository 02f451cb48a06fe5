"""A study's `grid` and `scenarios` blocks."""

from typing import Annotated, Literal

from pydantic import Field

from chargeseg.config.base import Settings


class GridSettings(Settings):
    source: str = Field(min_length=1)
    snapshot: str | None = None
    ratings_mw: dict[str, Annotated[float, Field(gt=0)]] = {}


class ResponseSettings(Settings):
    """Which generators balance the attack. With neither list, all do."""

    carriers: list[str] | None = None
    generators: list[str] | None = None


class Scenario(Settings):
    load_scale: float = Field(1, ge=0)
    rating_scale: float = Field(1, gt=0)
    wind_scale: float | None = Field(None, ge=0)
    solar_scale: float | None = Field(None, ge=0)
    availability: Literal["snapshot", "installed"] = "snapshot"
    snapshot: str | None = None
