"""A study's `charging` block."""

from typing import Literal

from pydantic import Field

from chargeseg.config.base import Settings


class ChargingSettings(Settings):
    source: str = Field(min_length=1)
    max_rejected_share: float = Field(0.01, ge=0, le=1)
    bus_voltage_kv: float | None = Field(None, gt=0)
    distance: Literal["geodesic", "degrees"] = "geodesic"
    far_distance_km: float = Field(100, gt=0)
    group_by: Literal["legal_name", "display_name"] = "legal_name"
    aliases: dict[str, list[str]] = {}
    hackable_operators: int | list[str] = 20
    coincidence: float = Field(0.7, ge=0, le=1)
    growth: float = Field(1, gt=0)
