"""Where each result lies in its study's folder, and which of them a config asks for.

The rules pass wildcards such as "{budget}" in place of values.
"""

import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from chargeseg.bundle import path_of
from chargeseg.config.grid import state_files
from chargeseg.config.methods import BEST, BEST_CAP, method_named
from chargeseg.config.study import ALL, Study, split_case

NETWORK, GRID_SOURCE = "grid/network.nc", "grid/source.json"
BUSES, BRANCHES = "grid/buses.csv", "grid/branches.csv"
MAP = [BUSES, BRANCHES]
SITED, CAPACITY, SITING_NOTES = "charging/sited.csv", "charging/capacity.csv", "charging/row_notes.csv"
CHARGING_SOURCE, OPERATORS = "charging/source.json", "charging/operators.json"
DEVICES, ROW_NOTES, FLEET = "charging/devices.csv", "charging/notes.csv", "fleet.csv"
GRID = (NETWORK, BUSES, BRANCHES, GRID_SOURCE)
SITING = (SITED, CAPACITY, SITING_NOTES, CHARGING_SOURCE)
AC_CHECK, AC_BRANCHES, CASCADE_CHECK = "ac/check.json", "ac/branches.csv", "cascade/check.json"
SNAPSHOTS = "sweeps/snapshots.txt"
PAGE, FINDING, TIDY, SHEETS = "report.html", "finding.txt", "results.csv", "sheets"
PAGE_WITHOUT_ATTACKS = "report-without-attacks.html"
PAGES = (PAGE, PAGE_WITHOUT_ATTACKS, FINDING)
TABLE_FORMATS, FIGURE_FORMATS = ("csv", "tex", "md"), ("pdf", "png")
RESULTS, LOGS, DATASETS = "results/", "results/logs/", "resources/checked/"

# The results behind each of a method's `needs`.
NEEDED = {
    "coverage": (CHARGING_SOURCE, ROW_NOTES, OPERATORS),
    "sited_devices": (SITED,),
    "dispatcher": (NETWORK, CAPACITY),
}
SWEPT_METHODS = (BEST.family, BEST_CAP.family)


class PlanKey(NamedTuple):
    scenario: str
    budget: int
    method: str

    @classmethod
    def of(cls, case: str, method: str) -> "PlanKey":
        return cls(*split_case(case), method)

    @classmethod
    def from_wildcards(cls, wildcards: Mapping[str, str]) -> "PlanKey":
        return cls(wildcards["scenarios"], int(wildcards["budget"]), wildcards["method"])

    @property
    def wildcards(self) -> dict[str, str]:
        return {"scenarios": self.scenario, "budget": str(self.budget), "method": self.method}

    @property
    def case(self) -> str:
        return f"{self.scenario}-{self.budget}"

    @property
    def family(self) -> str:
        return method_named(self.method).family

    @property
    def is_cap(self) -> bool:
        return method_named(self.method).is_cap

    @property
    def folder(self) -> str:
        return _plan_folder(self.case, self.method)

    @property
    def summary(self) -> str:
        return f"{self.folder}/summary.json"

    @property
    def shares(self) -> str:
        return shares(self.case, self.method)

    @property
    def devices(self) -> str:
        return f"{self.folder}/devices.csv"

    @property
    def files(self) -> list[str]:
        return [self.summary, self.shares, self.devices, *self.published]

    @property
    def published(self) -> list[str]:
        """What operators need to follow a weighted cap."""
        return [f"{self.folder}/{name}" for name in method_named(self.method).files]

    @property
    def check(self) -> str:
        return check(self.case, self.method, ALL, self.budget)

    def margins(self, name: str) -> str:
        return f"{self.folder}/margins/{name}"

    @property
    def margin_files(self) -> list[str]:
        return list(map(self.margins, ("summary.json", "margins.csv", "certificate.json", "crac.json")))

    def reserve(self, scenario: str, suffix: str = "json") -> str:
        return f"{self.folder}/reserve/{scenario}.{suffix}"


def _plan_folder(case: str, method: str) -> str:
    return f"plans/{case}/{method}"


def shares(case: str, method: str) -> str:
    return f"{_plan_folder(case, method)}/shares.csv"


def check(case: str, method: str, scenario: str, budget: int) -> str:
    return f"{_plan_folder(case, method)}/checks/{scenario}-{budget}.json"


def figure(name: str, suffix: str) -> str:
    return f"figures/{name}.{suffix}"


def table(name: str, suffix: str) -> str:
    return f"tables/{name}.{suffix}"


def dispatch(scenario: str, suffix: str = "json") -> str:
    return f"dispatch/{scenario}.{suffix}"


def states(scenario: str) -> str:
    return f"states/{scenario}.nc"


def dispatched(scenario: str) -> list[str]:
    return [dispatch(scenario, "nc"), dispatch(scenario), states(scenario)]


def threat(scenario: str, budget: int) -> str:
    return f"threat/{scenario}-{budget}.json"


def audit(name: str, scenario: str, budget: int) -> str:
    return f"audits/{name}/{scenario}-{budget}.json"


def beside(result: str, name: str) -> str:
    """What belongs to a plan's summary lies in its folder, and what belongs to any other X.json in X."""
    return f"{result.removesuffix('.json').removesuffix('/summary')}/{name}"


def certificate(result: str) -> str:
    return beside(result, "certificate.json")


def optional(result: str) -> list[str]:
    """The files beside a result that only some runs write. Snakemake has no such outputs, but stamps do."""
    if re.search(r"(^|/)audits/[^/]+/[^/]+\.json$", result):
        return [certificate(result), beside(result, "shares.csv"), beside(result, "devices.csv")]
    return [certificate(result)] if re.search(r"/(summary|reserve/[^/]+)\.json$", result) else []


def lifetime(method: str) -> str:
    return f"sweeps/lifetime/{method}.json"


def backends(method: str) -> str:
    return f"sweeps/backends/{method}.json"


def sweep_point(axis: str, value: str) -> str:
    return f"sweeps/{axis}/{value}.json"


def hour(index: int) -> str:
    return f"sweeps/hours/{index}.json"


def number(value: float) -> str:
    """As it is written in a path: 2 for 2.0, and never with an exponent."""
    return f"{Decimal(str(value)).normalize():f}"


def plans(study: Study) -> list[PlanKey]:
    return [PlanKey(*plan) for plan in study.plans]


def cross_checks(study: Study) -> list[PlanKey]:
    return [PlanKey(*plan) for plan in dict.fromkeys(study.cross_checks)]


def dispatches(study: Study) -> list[str]:
    return list(map(dispatch, study.threat_scenarios))


def threats(study: Study) -> list[str]:
    return [threat(name, budget) for name in study.threat_scenarios for budget in study.attack.budgets]


def reserves(study: Study) -> dict[str, tuple[PlanKey, str]]:
    """Each result file, with its plan and its scenario. An operator's state has no costs, and so has none."""
    keys = [] if state_files(path_of(study.grid.source)) else [PlanKey(*plan) for plan in study.reserves]
    return {key.reserve(name): (key, name) for key in keys for name in study.scenarios_of(key.scenario)}


def margin_tables(study: Study) -> list[PlanKey]:
    """The plans that get a table of line limits unasked."""
    return [key for key in plans(study) if key in study.reserves or method_named(key.method).has_margins]


def audits(study: Study) -> dict[str, str]:
    """Each result file, and the name of its audit."""
    return {audit(name, ALL, budget): name for name in study.audits for budget in study.audit_budgets(name)}


def swept_plans(study: Study) -> list[PlanKey]:
    return [PlanKey(ALL, study.sweep_budget, method) for method in study.sweeps.methods]


def sweep_points(study: Study, axis: str) -> dict[float, str]:
    """`axis` is coincidence, growth or thresholds."""
    values = sorted(getattr(study.sweeps, "thresholds_mw" if axis == "thresholds" else axis))
    return {value: sweep_point(axis, number(value)) for value in values}


def budget_points(study: Study) -> dict[int, list[PlanKey]]:
    return {b: [PlanKey(ALL, b, method) for method in SWEPT_METHODS] for b in sorted(study.sweeps.budgets)}


def hours(snapshots: int) -> list[str]:
    return list(map(hour, range(snapshots)))


def attacks(study: Study) -> list[str]:
    """The results that report attacks."""
    summaries, checks = (key.summary for key in plans(study)), (key.check for key in cross_checks(study))
    return list(dict.fromkeys([*threats(study), *summaries, *checks, *reserves(study), *audits(study)]))


def attacked_states(study: Study) -> list[str]:
    """The operating points from which those attacks start. A line margin has a dispatch of its own."""
    held = [key.reserve(name, "nc") for key, name in reserves(study).values()]
    return [*map(states, study.threat_scenarios), *held]


def study_files(study: Study) -> list[str]:
    """The computed results that a study's config asks for."""
    files = [FLEET, *dispatches(study), *attacks(study)]
    files += [dispatch(name, "nc") for name in study.threat_scenarios]
    files += [file for key in plans(study) for file in key.files]
    files += [key.reserve(name, "nc") for key, name in reserves(study).values()]
    files += [file for key in margin_tables(study) for file in key.margin_files]
    files += [AC_CHECK, AC_BRANCHES] * study.ac_check + [CASCADE_CHECK] * bool(study.cascade)
    return list(dict.fromkeys(files))


# From the workflow's root.


def in_study(name: str, path: str) -> str:
    return f"{RESULTS}{name}/{path}"


def of_all(path: str) -> str:
    return RESULTS + path


def dataset(name: str, filename: str) -> str:
    return f"{DATASETS}{name}/{filename}"


def stamp(result: str) -> str:
    """In the study's own folder, so that the two are copied together."""
    *folder, rest = result.split("/", 2)
    return "/".join([*folder, ".stamps", f"{rest}.stamp"])


def benchmark(rule: str, *wildcards: str) -> str:
    return "/".join([f"{LOGS}benchmarks", rule, *wildcards]) + ".tsv"


def root_of(log: str) -> Path:
    """The folder that holds `results`. A workflow that imports ours may put a prefix before every path."""
    return Path(str(log).rpartition(LOGS)[0])


def batch_log(name: str) -> str:
    return f"{LOGS}{name.replace('.', '/', 1)}.log"
