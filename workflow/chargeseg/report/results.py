"""A study's folder of results, as the figures and tables read it."""

from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

import pandas as pd

from chargeseg.config.study import Study
from chargeseg.csvfiles import read_csv
from chargeseg.files import read_json
from chargeseg.inputs.downloads.datasets import find_dataset
from chargeseg.report import selection
from chargeseg.report.catalogue import CHARGING_SOURCE, FLEET, GRID_SOURCE

Record = dict[str, Any]

PAPER_REGISTER = "bnetza-2025-07-18"
_TEXT = (
    "operator",
    "segment",
    "bus",
    "voltages_kv",
    "branch",
    "from_bus",
    "to_bus",
    "device",
    "action",
    "reason",
)


def file_name(source: str) -> str:
    dataset = find_dataset(source)
    return dataset.filename if dataset else PurePath(source).name


@dataclass(frozen=True)
class Results:
    folder: Path
    study: Study
    _read: dict[str, Record] = field(default_factory=dict, init=False, repr=False)

    @property
    def name(self) -> str:
        return self.folder.name

    def json(self, file: str) -> Record:
        if file not in self._read:
            self._read[file] = read_json(self.folder / file)
        return self._read[file]

    def csv(self, file: str) -> pd.DataFrame:
        return read_csv(self.folder / file, text=_TEXT)

    def plans(self, keys: list[selection.PlanKey]) -> dict[selection.PlanKey, Record]:
        return {key: self.json(key.summary) for key in keys}

    def hours(self) -> list[Record]:
        return [self.json(file) for file in selection.hours(len(self.json(GRID_SOURCE)["snapshots"]))]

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
        return bool(self.json(CHARGING_SOURCE)["source"] == PAPER_REGISTER)

    @property
    def charging_origin(self) -> str:
        name = file_name(self.json(CHARGING_SOURCE)["source"])
        if self.on_paper_register:
            return f"{name}, the paper's edition of the register"
        if name == file_name(PAPER_REGISTER):
            return f"{name}, not checked to be the paper's edition of the register"
        if "approx" in name.lower():
            return f"{name}, an approximation of the register and not the paper's edition"
        return f"{name}, not the paper's " + ("edition of the register" if self.on_scigrid else "own data")

    @property
    def provenance(self) -> str:
        """What goes under every figure and table."""
        grid = file_name(self.json(GRID_SOURCE)["source"])
        if self.on_scigrid:
            grid = "SciGrid, a public reconstruction and not an operator's model"
        return f"Chargers: {self.charging_origin}. Grid: {grid}."
