"""The three files that are published: the table, the buses for siting, and what the rule was made for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import ValidationError

from chargeseg.config.charging import ChargingSettings
from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.defence.rule.table import Rule
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json

FILES = ("rule.csv", "buses.csv", "rule.json")
_BUS_COLUMNS = ["bus", "longitude", "latitude", "voltages_kv", "has_load"]
_COPY_AGAIN = "Get a new copy of the rule."


@dataclass(frozen=True, eq=False)
class PublishedRule:
    """`about` is the content of rule.json. Nothing here names an operator, a branch or a load."""

    rule: Rule
    buses: pd.DataFrame
    about: dict[str, Any]

    @classmethod
    def of(cls, rule: Rule, grid_buses: pd.DataFrame, about: dict[str, Any]) -> Self:
        buses = grid_buses.assign(has_load=(grid_buses["load_mw"] > 0).astype(int))[_BUS_COLUMNS]
        return cls(rule, buses, {"corridors": len(rule.corridors), "buses": len(rule.buses), **about})

    def write(self, folder: PathLike) -> None:
        write_csv(Path(folder, "rule.csv"), self.rule.to_table())
        write_csv(Path(folder, "buses.csv"), self.buses)
        write_json(Path(folder, "rule.json"), self.about | {"grid_buses": len(self.buses)})

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """A lost row would let a segment pass, so the files must be whole and agree with each other."""
        if not Path(folder).is_dir():
            raise InputError(f"{folder}: is not a folder. Name the one that holds {', '.join(FILES)}.")
        if missing := [name for name in FILES if not Path(folder, name).is_file()]:
            raise InputError(f"{folder}: is no complete rule, as it lacks {' and '.join(missing)}.")
        about = _read_about(Path(folder, "rule.json"))
        buses = _read(path := Path(folder, "buses.csv"), _BUS_COLUMNS, text=("bus", "voltages_kv"))
        if buses["bus"].nunique() != about["grid_buses"]:
            raise InputError(f"{path}: should list {about['grid_buses']:,} buses. {_COPY_AGAIN}")
        return cls(_read_weights(Path(folder, "rule.csv"), about, buses["bus"]), buses, about)


def _read_about(path: Path) -> dict[str, Any]:
    try:
        about = read_json(path)
        counts = {key: int(about[key]) for key in ("corridors", "buses", "grid_buses")}
        siting = ChargingSettings(source=path.name, **about["siting"]).siting
    except InputError as error:
        raise InputError(str(error).replace("Delete it and run again.", _COPY_AGAIN)) from None
    except (KeyError, TypeError, ValueError, AttributeError, ValidationError):
        raise InputError(f"{path}: lacks the sizes or the siting settings of a rule. {_COPY_AGAIN}") from None
    return about | counts | {"siting": siting}


def _read(path: Path, columns: list[str], text: tuple[str, ...]) -> pd.DataFrame:
    try:
        is_whole = path.read_bytes().endswith(b"\n")
        table = read_csv(path, text=text)[columns]
        table = table.astype({name: float for name in columns if name not in text})
    except (OSError, ValueError, KeyError) as error:
        expected = ", ".join(columns)
        raise InputError(f"{path}: is no table of {expected} ({str(error).strip()}). {_COPY_AGAIN}") from None
    if not is_whole:
        raise InputError(f"{path}: its last line is cut short. {_COPY_AGAIN}")
    return table


def _read_weights(path: Path, about: dict[str, Any], grid_buses: pd.Series) -> Rule:
    table = _read(path, ["corridor", "bus", "weight_per_mw"], text=("corridor", "bus"))
    for faulty, cause in (
        (~(table["weight_per_mw"] >= 0), "the weight is missing or negative"),
        (table.duplicated(["corridor", "bus"]), "this corridor and bus are listed twice"),
        (~table["bus"].isin(grid_buses), "buses.csv does not have this bus"),
    ):
        if faulty.any():
            raise InputError(f"{path}, line {faulty.argmax() + 2}: {cause}. {_COPY_AGAIN}")
    (corridor, corridors), (bus, buses) = table["corridor"].factorize(), table["bus"].factorize()
    if len(table) != len(corridors) * len(buses) or len(table) != about["corridors"] * about["buses"]:
        raise InputError(
            f"{path}: has {len(table):,} rows, and should have one for each of {about['corridors']:,} "
            f"corridors at each of {about['buses']:,} buses. {_COPY_AGAIN}"
        )
    if table.empty:
        return Rule([], grid_buses.tolist(), np.zeros((0, len(grid_buses))))
    weight_per_mw = np.zeros((len(corridors), len(buses)))
    weight_per_mw[corridor, bus] = table["weight_per_mw"]
    return Rule(corridors.tolist(), buses.tolist(), weight_per_mw)
