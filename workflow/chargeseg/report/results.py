"""A study's folder of results, as the figures and tables read it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any, TypeVar

import pandas as pd
from pydantic import ValidationError

from chargeseg import paths, records
from chargeseg.config.charging import CHARGING
from chargeseg.config.study import ReportSettings, Study
from chargeseg.coverage import Coverage, fleet_words
from chargeseg.csvfiles import read_result_table
from chargeseg.errors import InputError
from chargeseg.files import read_json
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.paths import CHARGING_SOURCE, FLEET, GRID_SOURCE, PlanKey
from chargeseg.report.wording import Titled

_Kind = TypeVar("_Kind", bound=records.Record)
_Value = TypeVar("_Value")

PAPER_REGISTER = "bnetza-2025-07-18"
# Who is hacked, where and when; and all free text, since that can name any of these.
_WITHHELD: dict[str, type] = {
    **dict.fromkeys(("hacked", "branches", "tripped", "groups", "divided", "notes", "warnings"), list),
    **dict.fromkeys(("load_change_mw", "deciding", "nearest", "furthest"), dict),
    **dict.fromkeys(("snapshot", "outage", "branch", "note"), str),
}


def without_attack_details(record: Any) -> Any:
    """A copy in which those fields are left out, at any depth."""
    if isinstance(record, list):
        return [without_attack_details(entry) for entry in record]
    if not isinstance(record, dict):
        return record
    return {
        name: without_attack_details(value)
        for name, value in record.items()
        if type(value) is not _WITHHELD.get(name)
    }


# By the first pattern that a path matches.
_KINDS: dict[str, type[records.Record]] = {
    GRID_SOURCE: records.GridSource,
    CHARGING_SOURCE: records.FleetSource,
    paths.OPERATORS: records.OperatorNames,
    paths.AC_CHECK: records.AcCheck,
    paths.CASCADE_CHECK: records.CascadeCheck,
    "plans/*/*/summary.json": records.Plan,
    "plans/*/*/margins/summary.json": records.MarginTable,
    "plans/*/*/reserve/*.json": records.Reserve,
    "plans/*/*/checks/*.json": records.Verdict,
    "audits/*/*.json": records.Audit,
    "sweeps/lifetime/*.json": records.Lifetime,
    "sweeps/backends/*.json": records.Backends,
    "sweeps/thresholds/*.json": records.Threshold,
    "sweeps/hours/*.json": records.SweepHour,
    "sweeps/*/*.json": records.SweepPoint,
    "dispatch/*.json": records.Dispatch,
    "threat/*.json": records.Threat,
}


def kind_of(file: str) -> type[records.Record]:
    """The type of the result at this path in a study's folder."""
    return next(kind for pattern, kind in _KINDS.items() if PurePath(file).match(pattern))


def _read_record(kind: type[_Kind], path: Path, with_details: bool) -> _Kind:
    fields = read_json(path)
    try:
        return kind.model_validate(fields if with_details else without_attack_details(fields))
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"{path}: cannot be read as a result ({'.'.join(map(str, fault['loc']))}: {fault['msg']}). "
            "Delete it and run again."
        ) from None


def file_name(source: str) -> str:
    dataset = find_dataset(source)
    return dataset.filename if dataset else PurePath(source).name


@dataclass(frozen=True)
class Results:
    folder: Path
    study: Study
    attack_details: bool = True
    currency: str = ReportSettings().currency
    # A copy with other settings shares this.
    _kept: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def title(self) -> Titled:
        return Titled(self.name, self.study.title or "")

    def once(self, key: Hashable, make: Callable[[], _Value]) -> _Value:
        """What `make` gives, kept for the next figure or table. `key` holds all that it depends on."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def read(self, kind: type[_Kind], file: str) -> _Kind:
        # What was read of the fleets does not depend on any attack.
        path, is_open = self.folder / file, self.attack_details or file.startswith("charging/")
        return self.once((kind, path, is_open), lambda: _read_record(kind, path, is_open))

    @property
    def grid(self) -> records.GridSource:
        return self.read(records.GridSource, GRID_SOURCE)

    @property
    def charging(self) -> records.FleetSource:
        return self.read(records.FleetSource, CHARGING_SOURCE)

    @property
    def operator_names(self) -> records.OperatorNames:
        """Empty in results of the first release."""
        exists = (self.folder / paths.OPERATORS).exists()
        return self.read(records.OperatorNames, paths.OPERATORS) if exists else records.OperatorNames()

    def dispatch(self, scenario: str) -> records.Dispatch:
        return self.read(records.Dispatch, paths.dispatch(scenario))

    def threat(self, scenario: str, budget: int | None = None) -> records.Threat:
        """By default, at the largest budget."""
        budget = max(self.study.attack.budgets) if budget is None else budget
        return self.read(records.Threat, paths.threat(scenario, budget))

    def threats(self, budget: int | None = None) -> list[records.Threat]:
        return [self.threat(name, budget) for name in self.study.scenarios]

    def plan(self, key: PlanKey) -> records.Plan:
        return self.read(records.Plan, key.summary)

    def plans(self, keys: list[PlanKey]) -> dict[PlanKey, records.Plan]:
        return {key: self.plan(key) for key in keys}

    def check(self, key: PlanKey) -> records.Verdict:
        return self.read(records.Verdict, key.check)

    def reserve(self, key: PlanKey, scenario: str) -> records.Reserve:
        return self.read(records.Reserve, key.reserve(scenario))

    @cached_property
    def margin_tables(self) -> dict[PlanKey, records.MarginTable]:
        """Those that the config asks for. Results of earlier releases have none."""
        files = {key: key.margins("summary.json") for key in paths.margin_tables(self.study)}
        return {
            key: self.read(records.MarginTable, file)
            for key, file in files.items()
            if (self.folder / file).exists()
        }

    def limits(self, key: PlanKey) -> pd.DataFrame:
        """The rows of the plan's margins.csv that have a margin, the largest first."""
        table = self.csv(key.margins("margins.csv"))
        table = table.assign(outage=table["outage"].fillna(""), rank=-table["margin_mw"].round(3))
        order = ["rank", "branch", "outage", "direction"]
        return table[table["margin_mw"] > 0].sort_values(order).drop(columns="rank")

    @property
    def audits(self) -> list[tuple[str, records.Audit]]:
        """Each with its name, which comes once for each budget."""
        return [(name, self.read(records.Audit, file)) for file, name in paths.audits(self.study).items()]

    @property
    def ac_check(self) -> records.AcCheck:
        return self.read(records.AcCheck, paths.AC_CHECK)

    @property
    def cascades(self) -> records.CascadeCheck:
        return self.read(records.CascadeCheck, paths.CASCADE_CHECK)

    def lifetime(self, method: str) -> records.Lifetime:
        return self.read(records.Lifetime, paths.lifetime(method))

    def backends(self, method: str) -> records.Backends:
        return self.read(records.Backends, paths.backends(method))

    @property
    def thresholds(self) -> list[records.Threshold]:
        files = paths.sweep_points(self.study, "thresholds").values()
        return [self.read(records.Threshold, file) for file in files]

    def hours(self) -> list[records.SweepHour]:
        return [self.read(records.SweepHour, file) for file in paths.hours(len(self.grid.snapshots))]

    def csv(self, file: str) -> pd.DataFrame:
        path = self.folder / file
        return self.once(path, lambda: read_result_table(path)).copy(deep=False)

    @cached_property
    def in_full(self) -> "Results":
        """For counts and totals of what is withheld."""
        return self if self.attack_details else replace(self, attack_details=True)

    @cached_property
    def coverage(self) -> Coverage:
        """As far as it follows from what was read. `readings.coverage` completes it."""
        return Coverage.of(self.study, self.csv(FLEET), self.charging.model_dump(exclude_unset=True))

    @property
    def fleet_words(self) -> str:
        return fleet_words(self.study.all_fleets)

    @property
    def sources(self) -> dict[str, records.FleetSource]:
        """What was read of each fleet, by its name."""
        return self.charging.fleets or {CHARGING: self.charging}

    @cached_property
    def operators_mw(self) -> "tuple[pd.Series[float], pd.Series[float]]":
        """The capacity of the hackable operators and of the others, the largest first."""
        fleet = self.csv(FLEET)
        hackable, others = (
            rows.groupby("operator")["capacity_mw"].sum().round(9).sort_values(ascending=False, kind="stable")
            for rows in (fleet[fleet["hackable"]], fleet[~fleet["hackable"]])
        )
        return hackable, others

    @property
    def on_scigrid(self) -> bool:
        return "scigrid" in file_name(self.grid.source).lower()

    @property
    def on_paper_register(self) -> bool:
        return CHARGING in self.sources and self.sources[CHARGING].source == PAPER_REGISTER
