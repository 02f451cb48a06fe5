"""What a table of chargers may not say for itself: which column is which, and the power of a port."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from chargeseg.config.base import Settings

Heading = Annotated[str, Field(pattern=r"\S")]


class ColumnSettings(Settings):
    """The file's heading for each of our columns. Those left out are found by their usual names."""

    device: Heading | None = None
    operator: Heading | None = None
    display_name: Heading | None = None
    power_kw: Heading | None = None
    power_w: Heading | None = None
    power_mw: Heading | None = None
    unit: Heading | None = None
    count: Heading | None = None
    bus: Heading | None = None
    site: Heading | None = None
    latitude: Heading | None = None
    longitude: Heading | None = None

    @model_validator(mode="after")
    def _one_power(self) -> Self:
        if sum(heading is not None for heading in (self.power_kw, self.power_w, self.power_mw)) > 1:
            raise ValueError("should name only one of power_kw, power_w and power_mw")
        if self.unit and (self.power_w or self.power_mw):
            raise ValueError("should name the power as power_kw if a column gives its unit")
        return self


class PortSettings(Settings):
    """The kW of one port, where a register only counts them. The upper bounds catch watts."""

    level1: float = Field(1.4, gt=0, le=100)
    level2: float = Field(7, gt=0, le=1_000)
    dc: float = Field(150, gt=0, le=10_000)
