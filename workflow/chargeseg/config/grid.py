"""A study's `grid` and `response` blocks."""

from typing import Annotated

from pydantic import Field

from chargeseg.config.base import Settings


class GridSettings(Settings):
    source: str = Field(min_length=1)
    coordinates: str | None = Field(None, min_length=1)
    snapshot: str | None = None
    ratings_mw: dict[str, Annotated[float, Field(gt=0)]] = {}


class ResponseSettings(Settings):
    """Which generators balance the attack. With neither list, all do."""

    carriers: list[str] | None = None
    generators: list[str] | None = None
