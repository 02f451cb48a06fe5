"""A study's `charging` block."""

from typing import Any, Literal

from pydantic import Field, field_validator

from chargeseg.config.base import Settings
from chargeseg.config.columns import ColumnSettings, PortSettings


class ChargingSettings(Settings):
    source: str = Field(min_length=1)
    columns: ColumnSettings = Field(default_factory=ColumnSettings)
    port_kw: PortSettings = Field(default_factory=PortSettings)
    listed_twice: Literal["keep", "drop"] = "keep"
    max_rejected_share: float = Field(0.01, ge=0, le=1)
    only_buses_with_load: bool = False
    outside_area: Literal["keep", "drop"] = "keep"
    area: list[list[float]] | None = Field(None, min_length=3)
    bus_voltage_kv: float | None = Field(None, gt=0)
    distance: Literal["geodesic", "degrees"] = "geodesic"
    far_distance_km: float = Field(100, gt=0)
    group_by: Literal["legal_name", "display_name"] = "legal_name"
    merge_similar_names: bool = False
    aliases: dict[str, list[str]] = Field(default_factory=dict)
    hackable_operators: int | list[str] | Literal["all"] = 20
    coincidence: float = Field(0.7, ge=0, le=1)
    growth: float = Field(1, gt=0)

    @field_validator("hackable_operators")
    @classmethod
    def _at_least_one(cls, operators: int | list[str] | str) -> int | list[str] | str:
        if (operators if isinstance(operators, int) else len(operators)) < 1:
            raise ValueError("should be a count of 1 or more, or a list of at least one name")
        return operators

    @field_validator("area")
    @classmethod
    def _in_degrees(cls, corners: list[list[float]] | None) -> list[list[float]] | None:
        for corner in corners or []:
            if len(corner) != 2 or abs(corner[0]) > 360 or abs(corner[1]) > 90:
                raise ValueError(f"each corner should be [longitude, latitude] in degrees, unlike {corner}")
        return corners

    @property
    def reading(self) -> dict[str, Any]:
        return self.model_dump(include={"columns", "port_kw", "listed_twice"}, exclude_none=True)

    @property
    def siting(self) -> dict[str, Any]:
        choice_of_bus = {"bus_voltage_kv", "only_buses_with_load", "distance"}
        reach = {"far_distance_km", "area", "outside_area"}
        return self.model_dump(include={"max_rejected_share", *choice_of_bus, *reach})

    @property
    def naming(self) -> dict[str, Any]:
        return self.model_dump(include={"group_by", "aliases", "merge_similar_names", "hackable_operators"})
