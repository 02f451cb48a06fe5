"""The AC check, the cascades and the sweeps."""
# Ruff cannot tell that these are pydantic models, which copy their defaults.
# ruff: noqa: RUF012

from typing import Any

from chargeseg.records.verdicts import Attack, Capacity, Moment, Proposal, Record


class Replayed(Moment):
    """An attack from the `field` of the file `result`."""

    result: str
    field: str
    attacked: bool = True


class AcBranch(Record):
    branch: str = ""
    rating_mw: float | None = None
    dc_loading_before: float | None
    dc_loading: float | None
    ac_loading_before: float | None
    ac_loading: float | None
    dc_flow_before_mw: float | None = None
    dc_flow_mw: float | None = None
    ac_flow_before_mw: float | None = None
    ac_flow_mw: float | None = None
    dc_overloaded: bool | None = None
    ac_overloaded_before: bool | None = None
    ac_overloaded: bool | None = None
    ac_only: bool | None


class AcAttack(Replayed):
    converged: bool
    converged_before: bool | None = None
    dc_overloads: int | None = None
    ac_overloads_before: int | None = None
    ac_overloads: int | None = None
    ac_only: int | None = None
    losses_mw: float | None = None
    min_voltage_pu: float | None = None
    max_voltage_pu: float | None = None
    branches: list[AcBranch] = []


class AcCheck(Record):
    finding: str
    overload_factor: float | None = None
    reactive_data: bool | None = None
    replayed: int | None = None
    flagged: int | None = None
    not_converged: int | None = None
    attacks: list[AcAttack]
    notes: list[str] = []


class Cascade(Replayed):
    """`branch` is named if the attack is on that branch alone."""

    branch: str | None = None
    tripped: list[str] = []
    lost_mw: float
    load_mw: float | None = None


class CascadeCheck(Record):
    finding: str = ""
    trip_factor: float
    overload_factor: float | None = None
    most_lost_mw: float | None = None
    attacks: list[Cascade]
    single_overloads: list[Cascade] = []
    notes: list[str] = []


class Edge(Record):
    """The last budget or growth factor at which a plan is safe, and the first at which it is not."""

    safe_up_to: int | float | None
    fails_at: int | float | None
    cause: str | None
    tried: list[dict[str, Any]] = []


class Lifetime(Record):
    method: str = ""
    segments: int | None = None
    designed_for_budget: int | None = None
    budget: Edge
    growth: Edge


class SharedBackend(Record):
    operators: list[str]
    capacity_mw: float
    attack: Attack


class Backends(Record):
    budget: int
    largest_group: int
    safe_up_to: int | None
    plan_is_safe: bool
    groups: list[SharedBackend] = []
    notes: list[str] = []


class Threshold(Record):
    threshold_mw: int | float
    budget: int
    divisible_operators: int
    exists: bool | None
    added_segments: int | None
    added_lower_bound: int | None
    divided_sites: int | None = None
    divided: list[Capacity] = []
    attack: Attack | None
    notes: list[str] = []


class SweepPoint(Record):
    """At one `value` of a setting. Without a dispatch it has no plans, but a `note`."""

    axis: str = ""
    value: int | float
    budget: int = 0
    plans: dict[str, Proposal]
    note: str | None = None


class SweepHour(Record):
    snapshot: str = ""
    budget: int
    plans: dict[str, Attack]
    note: str | None = None
