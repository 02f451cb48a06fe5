"""What was read of the grid and the fleets, and the dispatch."""
# Ruff cannot tell that these are pydantic models, which copy their defaults.
# ruff: noqa: RUF012

from typing import Any

from chargeseg.records.verdicts import Moment, Overload, Record


class Source(Record):
    source: str = ""
    credit: str | None = None
    sha256: str | None = None
    notes: list[str] = []


class GridSource(Source):
    buses: int
    branches: int
    unrated_branches: int = 0
    temporary_limits: int = 0
    checked_against: str | None = None
    snapshots: list[str]
    ledger: list[str] = []


class PublishedTotal(Record):
    quantity: str
    published: int | float
    read: int | float
    matches: bool


class FleetSource(Source):
    """charging/source.json. With several fleets it has their sums, and each one's own in `fleets`."""

    format: str = ""
    rows: int = 0
    devices: int
    capacity_mw: float
    operators: int = 0
    operator_spellings: int = 0
    rejected_rows: int
    rejected_mw: float
    rejected_unknown_power_rows: int = 0
    repaired_rows: int
    repaired_mw: float
    doubtful_rows: int
    doubtful_mw: float
    omitted_rows: int = 0
    omitted_mw: float = 0
    assumed_port_power: bool | None = None
    published_totals: list[PublishedTotal] = []
    edition_note: str | None = None
    fleets: "dict[str, FleetSource]" = {}


class Spellings(Record):
    spellings: list[str]
    capacity_mw: float
    split_mw: float
    hackable: bool = True


class SimilarNames(Record):
    merged: bool
    groups: int = 0
    capacity_mw: float = 0
    split_mw: float = 0
    largest: list[Spellings] = []
    aliases: str = ""


class Tenant(Record):
    name: str
    capacity_mw: float


class Backend(Tenant):
    hackable: bool
    tenants: list[Tenant]


class OperatorNames(Record):
    """charging/operators.json."""

    operator_count: int = 0
    hackable_count: int = 0
    capacity_mw: float = 0
    hackable_mw: float = 0
    similar_names: SimilarNames | None = None
    backends: list[Backend] = []
    notes: list[str] = []


class Dispatch(Moment):
    cost: float
    constant_cost: float = 0
    load_mw: float
    charging_mw: float
    fleets_mw: dict[str, float] = {}
    wind_available_mw: float
    solar_available_mw: float
    shed_mw: float = 0
    shed_mwh: float = 0
    charging_shed_mw: float = 0
    shed_by_bus_mw: dict[str, float] = {}
    snapshot_count: int = 1
    outage_count: int = 0
    uncovered_outages: list[str] = []
    availability: str = ""
    dispatch: str = ""
    imbalance_mw: float = 0
    overloaded_branches: list[Overload] = []
    by_snapshot: dict[str, list[Any]] | None = None
    notes: list[str] = []
