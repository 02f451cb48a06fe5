"""A study, and the whole config."""

import re
from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from chargeseg.bundle import ROOT
from chargeseg.config.attack import AttackSettings, Budget
from chargeseg.config.base import Settings
from chargeseg.config.charging import CHARGING, AnyFleet, ChargingSettings, FleetSettings, fleet_key
from chargeseg.config.defence import NAME_PATTERN as NAME_PATTERN
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.frequency import SYSTEMS, FrequencySettings
from chargeseg.config.grid import GridSettings, ResponseSettings, with_default_dispatch
from chargeseg.config.methods import METHOD_PATTERN, RECOMMENDED, checked_method, method_named
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, suggestion
from chargeseg.sizes import MAX_BUDGET

ALL, EACH = "all", "each"
AVAILABILITIES = ("snapshot", "installed")
# The keys of `defence` that list methods by scenario and budget.
CASE_KEYS = ("plans", "cross_checks", "reserves")


@cache
def rule_names() -> frozenset[str]:
    """A study's name becomes a rule's name, so these are taken."""
    files = [ROOT / "Snakefile", *ROOT.glob("workflow/Snakefile"), *ROOT.glob("workflow/rules/*.smk")]
    rules = "\n".join(file.read_text(encoding="utf-8") for file in files)
    return frozenset(re.findall(r"(?m)^ *(?:rule|checkpoint|use rule \w+ as) (\w+)(?: with)?:", rules))


def _usable_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError("the name becomes part of a path, so it can hold only letters, digits, _ and -")
    return name


def _method(name: str, info: ValidationInfo) -> str:
    """`defence.methods` is read before the lists of plans. If it has a mistake, that alone is reported."""
    try:
        if "methods" in info.data:
            checked_method(name, info.data["methods"])
    except InputError as error:
        raise ValueError(str(error)) from None
    return name


def split_case(case: str) -> tuple[str, int]:
    """'HLLR-10' is the scenario HLLR at a budget of 10."""
    if not (match := re.fullmatch(r"(.+)-(0|[1-9]\d*)", case)) or int(match[2]) > MAX_BUDGET:
        raise ValueError(f"write SCENARIO-BUDGET, such as all-10, with a budget of at most {MAX_BUDGET}")
    return match[1], int(match[2])


def _case(case: str) -> str:
    split_case(case)
    return case


Name = Annotated[str, AfterValidator(_usable_name)]
Methods = list[Annotated[str, AfterValidator(_method)]]
Cases = dict[Annotated[str, AfterValidator(_case)], Methods]


class StudyDefence(DefenceSettings):
    plans: Cases | None = None
    """Methods by `SCENARIO-BUDGET`, as in `{all-10: [best], each-2: [ccg_2]}`. `all` is one plan for every
    scenario, and `each` one for each. By default `best`, `best_cap` and `deployable` at the top budget."""
    cross_checks: Cases = {}
    """In the same form: plans that are also attacked in all other scenarios."""
    reserves: Cases = {}
    """In the same form: plans that get a table of line limits, and a margin for each scenario's dispatch."""
    segment_cost: float | None = Field(None, ge=0)
    """What one added segment costs in a year. With it, the report recommends the cheapest total."""


class Audit(Settings):
    source: str = Field(min_length=1)
    """The plan's file."""
    budgets: Annotated[list[Budget], Field(min_length=1)] | None = None
    """The budgets to attack it with. By default, `attack.budgets`."""


class CascadeSettings(Settings):
    trip_factor: float = Field(1.3, ge=1)
    """A branch trips above this multiple of its rating."""


class Sweeps(Settings):
    budget: Budget | None = None
    """For all but the sweep over budgets. By default, the largest of `attack.budgets`."""
    methods: list[str] = Field(list(RECOMMENDED), min_length=1)
    """The plans whose limits are sought, and that are checked each hour."""
    budgets: list[Budget] = []
    """Budgets at which `best` and `best_cap` are made anew."""
    coincidence: list[Annotated[float, Field(ge=0, le=1)]] = []
    """The same for the chargers' coincidence."""
    growth: list[Annotated[float, Field(gt=0)]] = []
    """The same for growth, on top of each fleet's own."""
    max_growth: float = Field(4, ge=1.01)
    """The largest growth factor tried on `methods`."""
    hours: Scenario | None = None
    """A scenario block, such as `{}`, that is applied to each of the grid's snapshots."""
    thresholds_mw: list[Annotated[float, Field(ge=0)]] = []
    """For each, whether a safe plan exists that divides only operators of at least so many MW."""
    shared_backends: int = Field(0, ge=0, le=20)
    """Seek up to so many undivided operators that would break a plan if they shared a backend. 0 is off."""


class Study(Settings):
    extends: str | None = None
    """The study to start from. This one's keys are laid over it, and `null` removes an inherited one.
    If that study is `null`, this one goes too."""
    title: str | None = None
    """The report's heading."""
    note: str | None = None
    """A caution that the report shows."""
    grid: GridSettings
    """The transmission grid."""
    response: ResponseSettings = ResponseSettings()
    """The generators that balance an attack."""
    charging: ChargingSettings | None = None
    """The chargers. Required without `fleets`."""
    fleets: dict[Name, FleetSettings] = {}
    """Other devices by name, such as solar parks or batteries. One name is one operator in all fleets."""
    scenarios: dict[Name, Scenario] = Field({"base": Scenario()}, min_length=1)
    """By name. `all` and `each` are reserved."""
    compare_availability: bool = False
    """Also compute the threat in each scenario's other availability mode."""
    ac_check: bool = False
    """Replay each reported worst attack in an AC power flow. It changes no verdict."""
    cascade_check: bool | CascadeSettings = False
    """Follow each reported worst attack through a DC cascade: `true`, or `{trip_factor: 1.3}`."""
    lifetime_check: bool = False
    """Find the budget and the growth at which the `deployable` plan fails, and give them in the report."""
    frequency: Literal["continental_europe"] | FrequencySettings | None = None
    """Turn each verdict's largest step of load into a frequency: `continental_europe`, or your own values."""
    attack: AttackSettings = AttackSettings()
    """What the adversary can do."""
    defence: StudyDefence = StudyDefence()
    """The plans to make."""
    audits: dict[Name, Audit] = {}
    """Your own plans, by name."""
    sweeps: Sweeps = Sweeps()
    """For the target `sweeps`. `thresholds_mw` and `shared_backends` also join the study's own report."""

    @model_validator(mode="before")
    @classmethod
    def _default_dispatch(cls, block: Any) -> Any:
        return with_default_dispatch(block)

    @model_validator(mode="after")
    def _check_methods(self) -> Self:
        named = dict.fromkeys(self.sweeps.methods, "sweeps.methods")
        named |= {method: "defence.divide_from_mw" for _, _, method in self.plans}
        for method, key in named.items():
            try:
                self.defence.method(method)
            except InputError as error:
                raise ValueError(f"{key}: {error}") from None
        return self

    @model_validator(mode="after")
    def _check_fleets(self) -> Self:
        if taken := [name for name in self.fleets if name.casefold() == CHARGING]:
            raise ValueError(
                f"fleets.{taken[0]}: this name is kept for the block charging, so choose another"
            )
        if self.charging:
            return self
        if not self.fleets:
            raise ValueError("charging: this key is required, unless the study has fleets.")
        asked = {f"scenarios.{name}": one.coincidence for name, one in self.scenarios.items()}
        asked["sweeps.hours"] = self.sweeps.hours.coincidence if self.sweeps.hours else None
        for key, value in (*asked.items(), ("sweeps", self.sweeps.coincidence or None)):
            if value is not None:
                raise ValueError(f"{key}.coincidence: is for chargers, and the study has none. Remove it.")
        return self

    @model_validator(mode="after")
    def _check_scenario_names(self) -> Self:
        if reserved := sorted({ALL, EACH} & set(self.scenarios)):
            raise ValueError(f"scenarios.{reserved[0]}: this name is reserved, so choose another")
        known = [ALL, EACH, *self.scenarios]
        for key in CASE_KEYS:
            for case in getattr(self.defence, key) or {}:
                if (name := split_case(case)[0]) not in known:
                    raise ValueError(
                        f"defence.{key}.{case}: no scenario is named '{name}'.{suggestion(name, known)}"
                    )
        return self

    @property
    def all_fleets(self) -> dict[str, AnyFleet]:
        """Each fleet by its name in the column `fleet`, the chargers first."""
        return {CHARGING: self.charging, **self.fleets} if self.charging else {**self.fleets}

    @property
    def fleet_files(self) -> dict[tuple[str, ...], str]:
        """Each register, table of aliases and hourly table that the fleets name, by its keys."""
        return {
            (*fleet_key(name).split("."), key): path
            for name, fleet in self.all_fleets.items()
            for key in ("source", "aliases", *fleet.levels)
            if isinstance(path := getattr(fleet, key), str)
        }

    @property
    def cascade(self) -> CascadeSettings | None:
        return CascadeSettings() if self.cascade_check is True else self.cascade_check or None

    @property
    def frequency_model(self) -> FrequencySettings | None:
        return SYSTEMS[self.frequency] if isinstance(self.frequency, str) else self.frequency

    def setting(self, path: str) -> Any:
        """The value or block at a dotted path, such as 'attack.budgets'. A mistyped path is a KeyError."""
        found: Any = self.model_dump()
        for key in path.split("."):
            if found is None:  # inside a block that is not set
                break
            if not isinstance(found, dict) or key not in found:
                raise KeyError(f"A study has no setting '{path}'.")
            found = found[key]
        return found

    def scenario(self, name: str) -> Scenario:
        """'HLLR.installed' is HLLR in that availability mode."""
        base, _, mode = name.partition(".")
        if base not in self.scenarios:
            raise InputError(f"No scenario is named '{base}'.{suggestion(base, self.scenarios)}")
        if name != base and mode not in AVAILABILITIES:
            raise InputError(f"In '{name}', the availability must be {' or '.join(AVAILABILITIES)}.")
        return self.scenarios[base].model_copy(update={"availability": mode} if mode else {})

    def scenarios_of(self, name: str) -> list[str]:
        return list(self.scenarios) if name == ALL else [name]

    @property
    def threat_scenarios(self) -> list[str]:
        others = [
            f"{name}.{mode}"
            for name, scenario in self.scenarios.items()
            for mode in AVAILABILITIES
            if self.compare_availability and mode != scenario.availability
        ]
        return [*self.scenarios, *others]

    @property
    def plans(self) -> list[tuple[str, int, str]]:
        """Scenario, budget and method of each plan that the study asks for."""
        recommended = {f"{ALL}-{max(self.attack.budgets)}": list(RECOMMENDED)}
        asked = self._expanded(recommended if self.defence.plans is None else self.defence.plans)
        return list(dict.fromkeys(asked + self.cross_checks + self.reserves))

    def start_of(self, scenario: str, budget: int, method: str) -> str | None:
        """The method whose plan, in the same case, `method` starts from."""
        others = [name for *case, name in self.plans if case == [scenario, budget]]
        return method_named(method).start_among(others)

    @property
    def cross_checks(self) -> list[tuple[str, int, str]]:
        return self._expanded(self.defence.cross_checks)

    @property
    def reserves(self) -> list[tuple[str, int, str]]:
        return self._expanded(self.defence.reserves)

    @property
    def sweep_budget(self) -> int:
        return max(self.attack.budgets) if self.sweeps.budget is None else self.sweeps.budget

    def audit_budgets(self, name: str) -> list[int]:
        return self.audits[name].budgets or self.attack.budgets

    def _expanded(self, cases: dict[str, list[str]]) -> list[tuple[str, int, str]]:
        return [
            (scenario, budget, method)
            for (name, budget), methods in zip(map(split_case, cases), cases.values(), strict=True)
            for scenario in (self.scenarios if name == EACH else [name])
            for method in methods
        ]


class ReportSettings(Settings):
    attack_details: bool = True
    """`false` keeps who is hacked, when, and which lines fail off the pages. Other files still hold it."""
    currency: str = Field("EUR", min_length=1, max_length=12)
    """The unit of the generators' costs, as the report names it. Nothing is converted."""
    timings: bool = True
    """`false` leaves run times out of the results, so that two runs give the same bytes."""


class Config(Settings):
    data_dirs: list[str] = []
    """Folders searched for a dataset before any download."""
    mirrors: list[str] = []
    """Addresses of folders to download from, before a dataset's own."""
    paper_studies: bool = True
    """With `false`, only the studies that your own files name are run. They can still extend the paper's.
    A `chargeseg.yaml` that is found without `--configfile` implies `false`."""
    solver: SolverSettings = SolverSettings()
    """For all studies."""
    report: ReportSettings = ReportSettings()
    """For all studies."""
    studies: dict[Name, Study] = Field(min_length=1)
    """The studies, by name."""

    @property
    def method_pattern(self) -> str:
        """Matches the name of any method that one of the studies can run."""
        own = {name for study in self.studies.values() for name in study.defence.methods}
        return "|".join([METHOD_PATTERN, *map(re.escape, sorted(own))])

    @model_validator(mode="after")
    def _check_study_names(self) -> Self:
        if reserved := sorted(rule_names() & set(self.studies)):
            raise ValueError(f"studies.{reserved[0]}: this name is reserved, so choose another")
        return self
