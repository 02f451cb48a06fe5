"""A study, and the whole config. config/README.md describes each key."""

import re
from functools import cache
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from chargeseg.bundle import ROOT
from chargeseg.config.attack import AttackSettings, Budget
from chargeseg.config.base import Settings
from chargeseg.config.charging import ChargingSettings
from chargeseg.config.defence import RECOMMENDED, DefenceSettings, parse_method
from chargeseg.config.grid import GridSettings, ResponseSettings
from chargeseg.config.report import ReportSettings
from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError, suggestion
from chargeseg.limits import MAX_BUDGET

# These names become folders and targets.
NAME_PATTERN = r"\w[\w-]*"
ALL, EACH = "all", "each"
AVAILABILITIES = ("snapshot", "installed")


@cache
def rule_names() -> frozenset[str]:
    """A study's name becomes a rule's name, so these are taken."""
    files = [ROOT / "Snakefile", *ROOT.glob("workflow/rules/*.smk")]
    rules = "\n".join(file.read_text(encoding="utf-8") for file in files)
    return frozenset(re.findall(r"(?m)^ *(?:rule|checkpoint|use rule \w+ as) (\w+)(?: with)?:", rules))


def _usable_name(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise ValueError("the name becomes part of a path, so it can hold only letters, digits, _ and -")
    return name


def _method(name: str) -> str:
    try:
        parse_method(name)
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
    cross_checks: Cases = {}
    reserves: Cases = {}


class Audit(Settings):
    source: str = Field(min_length=1)
    budgets: Annotated[list[Budget], Field(min_length=1)] | None = None


class Sweeps(Settings):
    budget: Budget | None = None
    methods: Methods = Field(list(RECOMMENDED), min_length=1)
    budgets: list[Budget] = []
    coincidence: list[Annotated[float, Field(ge=0, le=1)]] = []
    growth: list[Annotated[float, Field(gt=0)]] = []
    max_growth: float = Field(4, ge=1.01)
    hours: Scenario | None = None


class Study(Settings):
    extends: str | None = None
    title: str | None = None
    note: str | None = None
    grid: GridSettings
    response: ResponseSettings = ResponseSettings()
    charging: ChargingSettings
    scenarios: dict[Name, Scenario] = Field({"base": Scenario()}, min_length=1)
    compare_availability: bool = False
    ac_check: bool = False
    attack: AttackSettings = AttackSettings()
    defence: StudyDefence = StudyDefence()
    audits: dict[Name, Audit] = {}
    sweeps: Sweeps = Sweeps()

    @model_validator(mode="after")
    def _check_scenario_names(self) -> Self:
        if reserved := sorted({ALL, EACH} & set(self.scenarios)):
            raise ValueError(f"scenarios.{reserved[0]}: this name is reserved, so choose another")
        known = [ALL, EACH, *self.scenarios]
        for key, cases in (
            (key, getattr(self.defence, key) or {}) for key in ("plans", "cross_checks", "reserves")
        ):
            for case in cases:
                if (name := split_case(case)[0]) not in known:
                    raise ValueError(
                        f"defence.{key}.{case}: no scenario is named '{name}'.{suggestion(name, known)}"
                    )
        return self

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
        cases = self.defence.plans
        asked = self._expanded(
            {f"{ALL}-{max(self.attack.budgets)}": list(RECOMMENDED)} if cases is None else cases
        )
        return list(dict.fromkeys(asked + self.cross_checks + self.reserves))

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


class Config(Settings):
    data_dirs: list[str] = []
    mirrors: list[str] = []
    paper_studies: bool = True
    solver: SolverSettings = SolverSettings()
    report: ReportSettings = ReportSettings()
    studies: dict[Name, Study] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_study_names(self) -> Self:
        if reserved := sorted(rule_names() & set(self.studies)):
            raise ValueError(f"studies.{reserved[0]}: this name is reserved, so choose another")
        return self
