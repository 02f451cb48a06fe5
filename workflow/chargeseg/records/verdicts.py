"""Attacks, and the verdicts on plans, on audits and on margins."""

import math
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, field_validator


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True, coerce_numbers_to_str=True)

    def but(self, **changes: Any) -> Self:
        """A copy with these fields changed."""
        return self.model_copy(update=changes)


class Moment(Record):
    """An operating point: an hour of a scenario, with the branch `outage` out of service if one is named."""

    scenario: str = ""
    snapshot: str | None = None
    outage: str | None = None


class Segment(Record):
    operator: str
    segment: str
    capacity_mw: float


class Branch(Moment):
    branch: str = ""
    from_bus: str = ""
    to_bus: str = ""
    rating_mw: float


class Overload(Branch):
    flow_before_mw: float = math.nan
    flow_mw: float

    @property
    def rated_share(self) -> float:
        """The rating as a share of the flow, so the lower the worse. It is finite even with a rating of 0."""
        return self.rating_mw / abs(self.flow_mw or 1)


class Nearest(Moment):
    """The branch that comes nearest to an overload, where no attack overloads any."""

    branch: str = ""
    loading_before: float
    loading: float
    margin_used: float


class BySnapshot(Record):
    snapshot: list[str]
    overloads: list[int]
    upper_bound: list[int]


class Swing(Record):
    rise: float
    fall: float
    step: float


class Frequency(Record):
    lowest_hz: float
    highest_hz: float
    rocof_hz_per_s: float
    note: str | None = None


class Outcome(Record):
    """The overloads of the worst attack that was found, and the bound on all. A threat has no `verdict`."""

    overloads: int
    upper_bound: int | None
    proven: bool = False
    verdict: str = ""
    safe: bool = False
    proof: str | None = None
    no_verdict: str | None = None
    nearest: Nearest | None = None
    swing_mw: Swing | None = None
    frequency: Frequency | None = None
    max_step_mw: float | None = None
    constraints: dict[str, Any] | None = None
    seconds: float | None = None

    @property
    def at_most(self) -> float:
        """The upper bound, or infinity if there is none."""
        return math.inf if self.upper_bound is None else self.upper_bound

    @property
    def severity(self) -> tuple[int, int]:
        """The worst of several outcomes has the largest."""
        return self.overloads, self.upper_bound or 0


class Attack(Outcome, Moment):
    """The worst case in one scenario."""

    hacked: list[Segment] = []
    load_change_mw: dict[str, float] = {}
    branches: list[Overload] = []
    by_snapshot: BySnapshot | None = None
    operating_points: int | None = None
    snapshot_count: int = 1
    outage_count: int = 0
    uncovered_outages: list[str] = []
    branch_count: int | None = None
    unrated_branches: int = 0
    shed: bool | None = None
    constrained: bool = False
    furthest: Overload | None = None

    @property
    def most_overloaded(self) -> Overload | None:
        """The branch that is furthest over its rating, in any attack if that is known, or in this one."""
        ranked = sorted(self.branches, key=lambda b: (round(b.rated_share, 9), b.branch))
        return self.furthest or next(iter(ranked), None)


class Threat(Attack):
    budget: int


class Adversary(Record):
    activation: float
    v2g: float
    net_limit_mw: float | None
    overload_factor: float


class Verdict(Outcome):
    """On one division of the fleet, over all of its scenarios."""

    max_overloads: int = 0
    adversary: Adversary | None = None
    scenarios: dict[str, Attack] = {}
    scenario: str = ""
    budget: int = 0
    method: str = ""
    segments: int = 0
    added_segments: int | None = None
    sites_kept_together: bool = False
    needs_net_limit: bool | None = None
    all_operators: "Verdict | None" = None
    operator_count: int | None = None
    note: str | None = None
    notes: list[str] = []

    @field_validator("scenarios")
    @classmethod
    def _name_scenarios(cls, attacks: dict[str, Attack]) -> dict[str, Attack]:
        return {name: attack.but(scenario=name) for name, attack in attacks.items()}

    @property
    def worst(self) -> Attack:
        return max(self.scenarios.values(), key=lambda case: case.severity)


class Capacity(Record):
    operator: str
    capacity_mw: float
    segments: int


class Operator(Capacity):
    largest_segment_mw: float


class Site(Capacity):
    site: str


class Iteration(Record):
    """Of an iterative heuristic, which bounds the overloads, or of CCG, which bounds the segments."""

    upper_bound: int
    segments: int = 0
    overloads: int = 0
    iteration: int = 0
    step: str = ""
    lower_bound: int = 0
    seconds: float | None = None


class Deciding(Record):
    operators: list[str]
    points: list[Moment]


class Corridor(Record):
    corridor: str
    branches: list[str] = []
    sets: int = 0
    step: bool = False


class RuleOperator(Capacity):
    load: float
    corridor: str
    fullest_segment: float


class RuleLength(Record):
    corridors: int
    added_segments: int
    devices_fit: bool


class RuleSummary(Record):
    exists: bool
    followed: bool
    corridor_count: int
    standing: bool = False
    max_step_mw: float | None = None
    max_margin_share: float | None = None
    min_margin_mw: float | None = None
    sets: int = 0
    operating_points: int = 0
    corridors: list[Corridor]
    tradeoff: list[RuleLength]
    operators: list[RuleOperator]


class Curve(Record):
    lower_bound_cost: float | None


class Proposal(Verdict):
    """A method's plan as shares. A sweep keeps no more than this."""

    lower_bound: int
    added_lower_bound: int | None = None
    lower_bound_for_even_splits: int = 0
    bound_holds_for: str | None = None
    proven_optimal: bool = False
    defence_exists: bool | None = None
    stopped_at_limit: bool = False
    resumed: bool = False
    cap_mw: float | None = None
    same_plan_below_mw: float | None = None
    largest_cap_proven: bool = False
    regional: Verdict | None = None


class Plan(Proposal):
    """A plan's summary.json. Its own verdict is on the shares, and `devices` is that on whole devices."""

    operators: list[Operator]
    devices: Verdict
    divide_from_mw: float | None = None
    divided_sites: int | None = None
    divided_site_list: list[Site] = []
    blocking_sites: list[dict[str, Any]] = []
    deciding: Deciding | None = None
    iterations: list[Iteration] = []
    clusterings: dict[str, int] = {}
    rule: RuleSummary | None = None
    curve: Curve | None = None


class Audit(Verdict):
    file: str = ""
    sha256: str = ""
    operators: list[Operator] = []


class Costed(Record):
    """What a margin adds to the cost of dispatch. It is None where there is no dispatch, or no cost."""

    base_cost: float | None = None
    extra_cost: float | None = None
    extra_cost_share: float | None = None


class ReserveBranch(Branch):
    reserve_mw: float
    attack_mw: float | None = None


class ReserveInAc(Record):
    converged: bool
    held: bool = True
    attacks_replayed: int
    not_converged: int = 0
    overloads: int
    dc_extra_cost: float | None
    dc_extra_cost_share: float | None
    no_attack_extra_cost: float | None
    no_attack_extra_cost_share: float | None


class Reserve(Verdict, Costed):
    """reserve/SCENARIO.json: the margin for one dispatch."""

    added_segments: int
    feasible: bool
    cost: float | None = None
    shed_mw: float | None = None
    base_shed_mw: float = 0
    shed_by_bus_mw: dict[str, float] | None = None
    branches: list[ReserveBranch] = []
    ac: ReserveInAc | None = None
    rounds: int = 0


class Envelope(Record):
    scenarios: list[str]
    snapshots: int
    outages: int
    uncovered_outages: int
    load_mw: tuple[float, float]
    growth: float
    coincidence: tuple[float, float] | None
    net_limit_mw: float | None
    depends_on: list[str]
    any_fleet: bool


class NoDispatch(Moment):
    branches: list[str] = []


class ScenarioCost(Costed):
    hours: float


class MarginTable(Verdict, Costed):
    """margins/summary.json: the verdict on a plan's devices under its line limits, and their cost."""

    added_segments: int
    envelope: Envelope
    lines: int
    largest_margin_mw: float
    largest_margin_share: float
    # None if a given dispatch breaks the limits, and cannot be made anew to see whether another keeps them.
    feasible: bool | None
    no_dispatch: list[NoDispatch]
    hours: float
    extra_cost_per_year: float | None
    costs: dict[str, ScenarioCost]
