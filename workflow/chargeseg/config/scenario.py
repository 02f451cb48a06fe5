"""One of a study's `scenarios`."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from chargeseg.config.base import Settings


def _as_text(name: Any) -> Any:
    """YAML reads a date, or a snapshot that is a number, as no text."""
    return str(name) if isinstance(name, date) or type(name) is int else name


SnapshotName = Annotated[str, BeforeValidator(_as_text)]


class SnapshotRange(Settings):
    """Both ends are included. One that is left out is the grid's own."""

    first: SnapshotName | None = None
    last: SnapshotName | None = None


class Scenario(Settings):
    title: str | None = None
    load_scale: float = Field(1, ge=0)
    rating_scale: float = Field(1, gt=0)
    wind_scale: float | None = Field(None, ge=0)
    solar_scale: float | None = Field(None, ge=0)
    availability: Literal["snapshot", "installed"] = "snapshot"
    snapshot: SnapshotName | None = None
    snapshots: Literal["all"] | list[SnapshotName] | SnapshotRange | None = None
    growth: float = Field(1, gt=0)
    coincidence: float | None = Field(None, ge=0, le=1)
    shedding_cost: float | None = Field(None, gt=0, le=1e7)
    outages: Literal["all"] | list[str] | None = None
    dispatch: Literal["cheapest", "given"] = "cheapest"

    # These two say in one message what pydantic would say once for each member of the union.
    @field_validator("snapshots", mode="before")
    @classmethod
    def _check_snapshots(cls, value: Any) -> Any:
        if isinstance(value, dict):
            is_usable = bool(value) and set(value) <= set(SnapshotRange.model_fields)
        else:
            is_usable = value in (None, "all") or isinstance(value, SnapshotRange) or _is_names(value)
        if not is_usable:
            raise ValueError("should be all, a list of snapshots, or a range such as {first: A, last: B}")
        return value

    @field_validator("outages", mode="before")
    @classmethod
    def _check_outages(cls, value: Any) -> Any:
        if value not in (None, "all") and not (_is_names(value) and all(isinstance(v, str) for v in value)):
            raise ValueError("should be all, or a list of branches such as [Line 7, Transformer 2]")
        return value

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.snapshot is not None and self.snapshots is not None:
            raise ValueError("has both snapshot and snapshots. Keep one, and set the other to null")
        for key in ("wind_scale", "solar_scale", "shedding_cost"):
            if self.dispatch == "given" and getattr(self, key) is not None:
                raise ValueError(f"{key} has no effect on a dispatch that is given. Remove one of the two")
        return self


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(_as_text(v), str) for v in value)
