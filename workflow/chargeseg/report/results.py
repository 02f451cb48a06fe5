"""A study's folder of results, as the figures and tables read it."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from chargeseg import paths
from chargeseg.config.charging import CHARGING
from chargeseg.config.study import Study
from chargeseg.coverage import Coverage, fleet_title
from chargeseg.csvfiles import read_csv
from chargeseg.files import read_json
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.paths import CHARGING_SOURCE, FLEET, GRID_SOURCE
from chargeseg.report.wording import Titled

Record = dict[str, Any]

PAPER_REGISTER = "bnetza-2025-07-18"
_TEXT = (
    *("operator", "segment", "device", "site", "fleet", "action", "reason"),
    *("bus", "voltages_kv", "name", "branch", "from_bus", "to_bus", "corridor"),
)
# Who is hacked, where and when; and all free text, since that can name any of these.
_WITHHELD: dict[str, type] = {
    **dict.fromkeys(("hacked", "branches", "tripped", "groups", "divided", "notes", "warnings"), list),
    **dict.fromkeys(("load_change_mw", "deciding", "nearest"), dict),
    **dict.fromkeys(("snapshot", "outage", "branch", "note"), str),
}


def without_attack_details(record: Any) -> Any:
    """A copy in which those fields are empty, at any depth."""
    if isinstance(record, list):
        return [without_attack_details(entry) for entry in record]
    if not isinstance(record, dict):
        return record
    return {
        name: type(value)() if type(value) is _WITHHELD.get(name) else without_attack_details(value)
        for name, value in record.items()
    }


def file_name(source: str) -> str:
    dataset = find_dataset(source)
    return dataset.filename if dataset else PurePath(source).name


@dataclass(frozen=True)
class Results:
    folder: Path
    study: Study
    attack_details: bool = True
    _read: dict[str, Record] = field(default_factory=dict, init=False, repr=False)
    _tables: dict[str, pd.DataFrame] = field(default_factory=dict, init=False, repr=False)

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def title(self) -> Titled:
        return Titled(self.name, self.study.title or "")

    @property
    def buses(self) -> int:
        return int(self.json(GRID_SOURCE)["buses"])

    def json(self, file: str) -> Record:
        if file not in self._read:
            record = read_json(self.folder / file)
            # What was read of the fleets does not depend on any attack.
            is_open = self.attack_details or file.startswith("charging/")
            self._read[file] = record if is_open else without_attack_details(record)
        return self._read[file]

    def json_or_empty(self, file: str) -> Record:
        """For a file that results of an earlier release lack."""
        return self.json(file) if (self.folder / file).exists() else {}

    def csv(self, file: str) -> pd.DataFrame:
        if file not in self._tables:
            self._tables[file] = read_csv(self.folder / file, text=_TEXT)
        return self._tables[file].copy(deep=False)

    @cached_property
    def in_full(self) -> "Results":
        """For counts and totals of what is withheld."""
        return self if self.attack_details else Results(self.folder, self.study)

    @cached_property
    def coverage(self) -> Coverage:
        """As far as it follows from what was read. `readings.coverage` completes it."""
        return Coverage.of(self.study, self.csv(FLEET), self.json(CHARGING_SOURCE))

    @property
    def only_chargers(self) -> bool:
        return not self.study.fleets

    @property
    def fleet_words(self) -> str:
        return Coverage(fleets=list(self.study.all_fleets)).fleet_words

    @property
    def sources(self) -> dict[str, Record]:
        """What was read of each fleet, by its name."""
        source = self.json(CHARGING_SOURCE)
        return source.get("fleets") or {CHARGING: source}

    def hour_count(self, scenario: str) -> int:
        by_snapshot = self.json(paths.threat(scenario, max(self.study.attack.budgets))).get("by_snapshot")
        return len(by_snapshot["snapshot"]) if by_snapshot else 1

    def plans(self, keys: list[paths.PlanKey]) -> dict[paths.PlanKey, Record]:
        return {key: self.json(key.summary) for key in keys}

    def hours(self) -> list[Record]:
        return [self.json(file) for file in paths.hours(len(self.json(GRID_SOURCE)["snapshots"]))]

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
        return "scigrid" in file_name(self.json(GRID_SOURCE)["source"]).lower()

    @property
    def on_paper_register(self) -> bool:
        return bool(self.sources.get(CHARGING, {}).get("source") == PAPER_REGISTER)

    @property
    def charging_origin(self) -> str:
        if CHARGING not in self.sources:
            return "none"
        name = file_name(self.sources[CHARGING]["source"])
        if self.on_paper_register:
            return f"{name}, the paper's edition of the register"
        if name == file_name(PAPER_REGISTER):
            return f"{name}, not checked to be the paper's edition of the register"
        if self.on_scigrid and "approx" in name.lower():
            return f"{name}, an approximation of the register and not the paper's edition"
        # Only on the paper's grid could a reader take the data for the paper's.
        return f"{name}, not the paper's edition of the register" if self.on_scigrid else name

    @property
    def provenance(self) -> str:
        """What goes under every figure and table."""
        grid = file_name(self.json(GRID_SOURCE)["source"])
        if self.on_scigrid:
            grid = "SciGrid, a public reconstruction and not an operator's model"
        origins = (
            f"{fleet_title(name).capitalize()}: "
            f"{self.charging_origin if name == CHARGING else file_name(source['source'])}."
            for name, source in self.sources.items()
        )
        return f"{' '.join(origins)} Grid: {grid}."
