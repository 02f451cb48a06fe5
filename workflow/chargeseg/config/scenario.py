"""One of a study's `scenarios`."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from chargeseg.config.base import Settings
from chargeseg.config.charging import Coincidence

# These act on a dispatch only through the generators' costs.
NEED_COSTS = ("wind_scale", "solar_scale", "shedding_cost")


def _as_text(name: Any) -> Any:
    """YAML reads a date, or a snapshot that is a number, as no text."""
    return str(name) if isinstance(name, date) or type(name) is int else name


SnapshotName = Annotated[str, BeforeValidator(_as_text)]


class SnapshotRange(Settings):
    """Both ends are included. A day, a month or a year stands for all its snapshots."""

    first: SnapshotName | None = None
    """By default, the grid's first."""
    last: SnapshotName | None = None
    """By default, the grid's last."""


class Scenario(Settings):
    title: str | None = None
    """Its name in figures and tables."""
    load_scale: float = Field(1, ge=0)
    """Multiplies the grid's own loads, negative ones too. Fleets are added afterwards."""
    rating_scale: float = Field(1, gt=0)
    """Multiplies each branch's rating, after `grid.ratings_mw`."""
    wind_scale: float | None = Field(None, ge=0)
    """Sets what is available from generators whose carrier contains `wind`, in any letter case."""
    solar_scale: float | None = Field(None, ge=0)
    """Likewise for `solar`, `photovolt` or the word `pv`."""
    availability: Literal["snapshot", "installed"] = "snapshot"
    """What those two multiply: the snapshot's own availability, or installed capacity."""
    snapshot: SnapshotName | None = None
    """Replaces `grid.snapshot`."""
    snapshots: Literal["all"] | list[SnapshotName] | SnapshotRange | None = None
    """Several, in place of `snapshot`: `all`, a list, or a range `{first: A, last: B}`."""
    growth: float = Field(1, gt=0)
    """Multiplies the power of every fleet's devices, on top of the fleet's own `growth`."""
    coincidence: Coincidence | None = None
    """Replaces `charging.coincidence`, also in a sweep: a share, or a table as there."""
    shedding_cost: float | None = Field(None, gt=0, le=1e7)
    """Lets any bus shed its load at this price per MWh."""
    outages: Literal["all"] | list[str] | None = None
    """Contingencies, which the dispatch withstands and the attacker can use: `all`, or `[Line 7, ...]`."""
    dispatch: Literal["cheapest", "pypsa", "given"] = "cheapest"
    """`cheapest` solves each hour apart. `pypsa` solves them together, with storage, ramps, commitment
    and global constraints, and keeps the prices. `given` takes the outputs in the grid's file."""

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
        for key in NEED_COSTS:
            if self.dispatch == "given" and getattr(self, key) is not None:
                raise ValueError(f"{key} has no effect on a dispatch that is given. Remove one of the two")
        return self


def _is_names(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(_as_text(v), str) for v in value)
