"""Which of a study's results each figure and table shows. It follows from the config alone."""

from collections import Counter
from decimal import Decimal
from typing import NamedTuple

from chargeseg.config.defence import RECOMMENDED, parse_method
from chargeseg.config.study import ALL, Study

GRID_SOURCE, CHARGING_SOURCE = "grid/source.json", "charging/source.json"
OPERATORS = "charging/operators.json"
BUSES, BRANCHES, FLEET, ROW_NOTES = "grid/buses.csv", "grid/branches.csv", "fleet.csv", "charging/notes.csv"
AC_CHECK = "ac/check.json"
MAP = [BUSES, BRANCHES]

SWEPT_METHODS = ("best", "best_cap")
_MOST_MAPPED_PLANS = 5


class PlanKey(NamedTuple):
    scenario: str
    budget: int
    method: str

    @property
    def family(self) -> str:
        return parse_method(self.method).family

    @property
    def is_cap(self) -> bool:
        return self.family in ("best_cap", "uni_thres")

    @property
    def folder(self) -> str:
        return f"plans/{self.scenario}-{self.budget}/{self.method}"

    @property
    def summary(self) -> str:
        return f"{self.folder}/summary.json"

    @property
    def devices(self) -> str:
        return f"{self.folder}/devices.csv"

    @property
    def check(self) -> str:
        return f"{self.folder}/checks/{ALL}-{self.budget}.json"


def plans(study: Study) -> list[PlanKey]:
    return [PlanKey(*plan) for plan in study.plans]


def cross_checks(study: Study) -> list[PlanKey]:
    return [PlanKey(*plan) for plan in dict.fromkeys(study.cross_checks)]


def exact_plans(study: Study) -> list[PlanKey]:
    return [key for key in plans(study) if key.family == "ccg"]


def general_plans(study: Study) -> list[PlanKey]:
    """Those that were attacked in every scenario."""
    return [key for key in plans(study) if key.scenario == ALL or len(study.scenarios) == 1]


def strongest_plans(study: Study) -> list[PlanKey]:
    """Of those, the ones for the largest budget."""
    general = general_plans(study)
    budget = max((key.budget for key in general), default=0)
    return [key for key in general if key.budget == budget]


def mapped_plans(study: Study) -> list[PlanKey]:
    """Those that the interactive map offers."""
    return [key for key in headline_plans(study) if key in strongest_plans(study)][:_MOST_MAPPED_PLANS]


def featured_rule(study: Study) -> list[PlanKey]:
    """The one rule, if any, that is drawn and listed."""
    rules = [key for key in plans(study) if key.method == "rule"]
    return sorted(rules, key=lambda key: (key.scenario != ALL, -key.budget))[:1]


def hourly_scenarios(study: Study) -> list[str]:
    return [name for name, scenario in study.scenarios.items() if scenario.snapshots]


def constrained_scenarios(study: Study) -> list[str]:
    """Those whose dispatch may shed load, leave outages uncovered, or be faulty as it is given."""
    return [
        name
        for name, scenario in study.scenarios.items()
        if scenario.shedding_cost or scenario.outages or scenario.dispatch == "given"
    ]


def reserves(study: Study) -> dict[str, tuple[PlanKey, str]]:
    """Each result file, with its plan and its scenario."""
    keys = [PlanKey(*plan) for plan in study.reserves]
    return {
        f"{key.folder}/reserve/{name}.json": (key, name)
        for key in keys
        for name in study.scenarios_of(key.scenario)
    }


def headline_plans(study: Study) -> list[PlanKey]:
    """The recommended methods for every scenario or, where there are none, any method."""
    general = general_plans(study)
    return [key for key in general if key.method in (*RECOMMENDED, "rule")] or general


def compared_plans(study: Study) -> list[PlanKey]:
    """At the largest budget: the plans for all scenarios, and for the single scenario that has the most."""
    budget = max((key.budget for key in plans(study)), default=0)
    keys = [key for key in plans(study) if key.budget == budget]
    counts = Counter(key.scenario for key in keys if key.scenario != ALL)
    return [key for key in keys if key.scenario in (ALL, *dict(counts.most_common(1)))]


def featured_plan(study: Study) -> list[PlanKey]:
    """The one plan, if any, that is drawn on the grid."""
    return sorted(compared_plans(study), key=lambda key: (key.method != "best", key.family != "ccg"))[:1]


def threat(scenario: str, budget: int) -> str:
    return f"threat/{scenario}-{budget}.json"


def dispatch(scenario: str) -> str:
    return f"dispatch/{scenario}.json"


def states(scenario: str) -> str:
    return f"states/{scenario}.nc"


def threats(study: Study) -> list[str]:
    return [threat(name, budget) for name in study.threat_scenarios for budget in study.attack.budgets]


def threats_to(study: Study, key: PlanKey) -> list[str]:
    """The attacks on the unsegmented fleet in a plan's scenarios, if the study has them at its budget."""
    names = study.scenarios_of(key.scenario) if key.budget in study.attack.budgets else []
    return [threat(name, key.budget) for name in names]


def dispatches(study: Study) -> list[str]:
    return list(map(dispatch, study.threat_scenarios))


def strongest_threats(study: Study) -> list[str]:
    return [threat(name, max(study.attack.budgets)) for name in study.scenarios]


def audits(study: Study) -> dict[str, str]:
    """Each result file, and the name of its audit."""
    return {
        f"audits/{name}/{ALL}-{budget}.json": name
        for name in study.audits
        for budget in study.audit_budgets(name)
    }


def swept_plans(study: Study) -> list[PlanKey]:
    return [PlanKey(ALL, study.sweep_budget, method) for method in study.sweeps.methods]


def lifetime(method: str) -> str:
    return f"sweeps/lifetime/{method}.json"


def sweep_points(study: Study, axis: str) -> dict[float, str]:
    values = sorted(getattr(study.sweeps, axis))
    return {value: f"sweeps/{axis}/{Decimal(str(value)).normalize():f}.json" for value in values}


def budget_points(study: Study) -> dict[int, list[PlanKey]]:
    return {b: [PlanKey(ALL, b, method) for method in SWEPT_METHODS] for b in sorted(study.sweeps.budgets)}


def hours(snapshots: int) -> list[str]:
    return [f"sweeps/hours/{index}.json" for index in range(snapshots)]
