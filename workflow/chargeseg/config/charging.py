"""A study's fleets: the block `charging`, and each block under `fleets`."""

import re
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from chargeseg.config.base import Settings

CHARGING = "charging"


def fleet_key(name: str) -> str:
    """Where a fleet's settings stand in a study."""
    return name if name == CHARGING else f"fleets.{name}"


def _form(value: Any) -> str:
    """Which member of a union a value is meant as, so that a mistake gets one message. `0,7` is no path."""
    if isinstance(value, str) and not re.fullmatch(r"[-+\u2212]?[\d.,\s]*%?", value):
        return "as path"
    return "as block" if isinstance(value, dict | Settings) else "as value"


_PATH_OR_VALUE = Discriminator(lambda value: "as path" if _form(value) == "as path" else "as value")
Heading = Annotated[str, Field(pattern=r"\S")]
TablePath = Annotated[str, Tag("as path")]
Aliases = Annotated[Annotated[dict[str, list[str]], Tag("as value")] | TablePath, _PATH_OR_VALUE]
Coincidence = Annotated[Annotated[float, Field(ge=0, le=1), Tag("as value")] | TablePath, _PATH_OR_VALUE]


class ColumnSettings(Settings):
    """The file's heading for each of our columns. Those left out are found by their usual names."""

    device: Heading | None = None
    """A row's ID."""
    operator: Heading | None = None
    """Who controls the device."""
    display_name: Heading | None = None
    """The operator's brand, for `group_by: display_name`."""
    power_kw: Heading | None = None
    """In kW, or in `unit`. The items of a list (`plugs.kw`) or numbered columns (`plug*_kw`) add up."""
    power_w: Heading | None = None
    """The same in W."""
    power_mw: Heading | None = None
    """The same in MW."""
    unit: Heading | None = None
    """A column that says W, kW or MW."""
    count: Heading | None = None
    """What the power is multiplied by. `none` says that it is the whole row's already."""
    bus: Heading | None = None
    """The grid's name of the bus. Without it, the nearest bus is taken."""
    site: Heading | None = None
    """What devices at one place share."""
    latitude: Heading | None = None
    """In degrees. With a projected `crs`, the northing."""
    longitude: Heading | None = None
    """In degrees. With a projected `crs`, the easting."""
    lat_lon: Heading | None = None
    """One cell with both, the latitude first."""
    lon_lat: Heading | None = None
    """One cell with both, the longitude first."""

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if sum(heading is not None for heading in (self.power_kw, self.power_w, self.power_mw)) > 1:
            raise ValueError("should name only one of power_kw, power_w and power_mw")
        if self.unit and (self.power_w or self.power_mw):
            raise ValueError("should name the power as power_kw if a column gives its unit")
        if sum(map(bool, (self.latitude or self.longitude, self.lat_lon, self.lon_lat))) > 1:
            raise ValueError("should name only one of lat_lon, lon_lat, and latitude with longitude")
        return self


class PortSettings(Settings):
    """The kW of one port, where a register only counts them. The upper bounds catch watts."""

    level1: float = Field(1.4, gt=0, le=100)
    """A level 1 port."""
    level2: float = Field(7, gt=0, le=1_000)
    """A level 2 port."""
    dc: float = Field(150, gt=0, le=10_000)
    """A DC fast port."""


class RegisterSettings(Settings):
    """How the devices of any fleet are read, sited and grouped."""

    source: str = Field(min_length=1)
    """A dataset's name, or the path of a register or a table of devices."""
    columns: ColumnSettings = Field(default_factory=ColumnSettings)
    """The file's headings, where they are not found by name."""
    crs: str | None = None
    """The coordinates' system, such as `EPSG:27700`, if it is not WGS 84 and the file does not name it."""
    port_kw: PortSettings = Field(default_factory=PortSettings)
    """The kW of one port, where AFDC does not give it. OpenStreetMap uses it only if you change it."""
    listed_twice: Literal["keep", "drop"] = "keep"
    """`drop` leaves out the rows that look listed twice. They are reported either way."""
    max_rejected_share: float = Field(0.01, ge=0, le=1)
    """The run stops if more of the rows, or of the power, is unusable."""
    only_buses_with_load: bool = False
    """Site devices only at buses that have load."""
    outside_area: Literal["keep", "drop"] = "keep"
    """`drop` leaves out devices outside the grid's area. They are reported either way."""
    area: list[list[float]] | None = Field(None, min_length=3)
    """That area's boundary, as a list of `[longitude, latitude]`. By default it follows from the buses."""
    bus_voltage_kv: float | None = Field(None, gt=0)
    """Site devices only at buses with this level."""
    distance: Literal["geodesic", "degrees"] = "geodesic"
    """How the nearest bus is found."""
    far_distance_km: float = Field(100, gt=0)
    """A device farther from its bus is reported. Without `area`, the area reaches this far beyond buses."""
    group_by: Literal["legal_name", "display_name", "owner", "maker"] = "legal_name"
    """Who counts as the operator. A row that names no such one keeps its operator."""
    merge_similar_names: bool = False
    """Join operators whose names differ only in spelling or legal form."""
    aliases: Aliases = Field(default_factory=dict)
    """Operators that fall together, in all fleets: `{Backend: [A, B]}`, or a table of `operator, group`."""
    hackable_operators: int | list[str] | Literal["all"] = 20
    """So many of this fleet's largest, a list of names, or `all`. They fall with all their fleets."""
    growth: float = Field(1, gt=0)
    """Multiplies the power of this fleet's devices."""

    @field_validator("hackable_operators")
    @classmethod
    def _at_least_one(cls, operators: int | list[str] | str) -> int | list[str] | str:
        if (operators if isinstance(operators, int) else len(operators)) < 1:
            raise ValueError("should be a count of 1 or more, or a list of at least one name")
        return operators

    @field_validator("crs", mode="before")
    @classmethod
    def _known_system(cls, name: Any) -> Any:
        if name is None:
            return None
        from pyproj import CRS, exceptions  # slow to import

        name = f"EPSG:{name}" if str(name).isdigit() else name
        with suppress(exceptions.CRSError):
            if isinstance(name, str) and (CRS(name).is_projected or CRS(name).is_geographic):
                return name
        raise ValueError("should be a system of map coordinates, such as EPSG:27700")

    @field_validator("area")
    @classmethod
    def _in_degrees(cls, corners: list[list[float]] | None) -> list[list[float]] | None:
        for corner in corners or []:
            if len(corner) != 2 or abs(corner[0]) > 360 or abs(corner[1]) > 90:
                raise ValueError(f"each corner should be [longitude, latitude] in degrees, unlike {corner}")
        return corners

    @property
    def reading(self) -> dict[str, Any]:
        keys = {"columns", "crs", "port_kw", "listed_twice", "group_by"}
        return self.model_dump(include=keys, exclude_none=True)

    @property
    def siting(self) -> dict[str, Any]:
        choice_of_bus = {"bus_voltage_kv", "only_buses_with_load", "distance"}
        reach = {"far_distance_km", "area", "outside_area"}
        return self.model_dump(include={"max_rejected_share", *choice_of_bus, *reach})


class ChargingSettings(RegisterSettings):
    """Chargers: the fleet whose `use` is the coincidence c, with `lowest` -c and `highest` 1."""

    in_grid: ClassVar[bool] = False

    coincidence: Coincidence = 0.7
    """The share in use, or a table of `snapshot, value` or `hour, value`. The default is for Germany."""

    @property
    def levels(self) -> dict[str, "Level"]:
        return {"coincidence": self.coincidence}


class Availability(Settings):
    """Generation at all that the grid's own plants of one carrier can give: a net load of -1 to 0."""

    availability: str = Field(min_length=1)
    """The carrier, such as `solar`."""


Level = Annotated[
    Annotated[float, Field(ge=-1, le=1), Tag("as value")]
    | TablePath
    | Annotated[Availability, Tag("as block")],
    Discriminator(_form),
]


class FleetSettings(RegisterSettings):
    """Any other devices. Levels are net load per installed MW, so generation is negative."""

    use: Level
    """Before an attack: a number, a table as for `coincidence`, or `{availability: CARRIER}`."""
    lowest: Level | None = None
    """The lowest to which an attacker can take it, in the same forms. By default, `use`."""
    highest: Level | None = None
    """The highest, likewise. By default, `use`."""
    in_grid: bool = False
    """The grid's own loads and generators hold `use` already. By default it is added."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        numbers = [(key, level) for key in self.levels if isinstance(level := getattr(self, key), float)]
        for (low, below), (high, above) in pairwise(numbers):
            if below > above:
                key = high if low == "use" else low
                raise ValueError(
                    f"{key}: {low} is {below:g}, above {high} at {above:g}. "
                    "They are net load per installed MW, so generation is negative."
                )
        return self

    @property
    def levels(self) -> dict[str, Level]:
        """`lowest`, `use` and `highest`, with their defaults."""
        written = {"lowest": self.lowest, "use": self.use, "highest": self.highest}
        return {key: self.use if level is None else level for key, level in written.items()}


AnyFleet = ChargingSettings | FleetSettings
