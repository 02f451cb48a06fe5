"""The three published files: the table, the buses for siting, and what the rule was made for."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from pydantic import ValidationError

from chargeseg.config.charging import ChargingSettings
from chargeseg.csvfiles import read_csv, write_csv
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json
from chargeseg.policies.weighted_cap.table import Rule


def corridor_digests(rule: Rule) -> list[str]:
    """One for each corridor, so that a table that has lost some can be told from another table."""
    weights = (map(_number, corridor) for corridor in rule.weight_per_mw.tolist())
    return sorted(_digest(zip(rule.buses, corridor, strict=True)) for corridor in weights)


def bus_digest(buses: pd.DataFrame) -> str:
    voltages = [re.findall(r"\d+(?:\.\d+)?", str(cell)) for cell in buses["voltages_kv"]]
    numbers = buses[["longitude", "latitude", "has_load"]].to_numpy(float).tolist()
    return _digest(
        (str(bus), *map(_number, [*own, *map(float, levels)]))
        for bus, own, levels in zip(buses["bus"], numbers, voltages, strict=True)
    )


def _number(value: float) -> str:
    # The nudge keeps short decimals off the ties, where a parser's last bit would decide the rounding.
    return f"{value * (1 + 1e-11) + 0.0:.6g}"


def _digest(rows: Iterable[tuple[str, ...]]) -> str:
    return hashlib.sha256(json.dumps(sorted(rows)).encode()).hexdigest()[:16]


FILES = ("rule.csv", "buses.csv", "rule.json")
_BUS_COLUMNS = ["bus", "longitude", "latitude", "voltages_kv", "has_load"]
_COPY_AGAIN = "Get a new copy of the rule."


@dataclass(frozen=True, eq=False)
class PublishedRule:
    """`about` is the content of rule.json. Nothing here names an operator, a branch or a load.

    `changed` names the files whose values are not those that were published.
    """

    rule: Rule
    buses: pd.DataFrame
    about: dict[str, Any]
    changed: tuple[str, ...] = ()

    @classmethod
    def of(cls, rule: Rule, grid_buses: pd.DataFrame, about: dict[str, Any]) -> Self:
        buses = grid_buses.assign(has_load=(grid_buses["load_mw"] > 0).astype(int))[_BUS_COLUMNS]
        return cls(rule, buses, {"corridors": len(rule.corridors), "buses": len(rule.buses), **about})

    def write(self, folder: PathLike) -> None:
        write_csv(Path(folder, "rule.csv"), self.rule.to_table())
        write_csv(Path(folder, "buses.csv"), self.buses)
        digests = {"rule.csv": corridor_digests(self.rule), "buses.csv": [bus_digest(self.buses)]}
        write_json(
            Path(folder, "rule.json"), self.about | {"grid_buses": len(self.buses), "digests": digests}
        )

    @classmethod
    def read(cls, folder: PathLike) -> Self:
        """A lost row would let a segment pass, so damage is refused. A whole table of one's own is not."""
        if not Path(folder).is_dir():
            raise InputError(f"{folder}: is not a folder. Name the one that holds {', '.join(FILES)}.")
        if missing := [name for name in FILES if not Path(folder, name).is_file()]:
            raise InputError(f"{folder}: is no complete rule, as it lacks {' and '.join(missing)}.")
        about = _read_about(Path(folder, "rule.json"))
        buses = _read(path := Path(folder, "buses.csv"), _BUS_COLUMNS, text=("bus", "voltages_kv"))
        if buses["bus"].nunique() < about["grid_buses"]:
            raise InputError(f"{path}: should list {about['grid_buses']:,} buses. {_COPY_AGAIN}")
        rule = _read_weights(Path(folder, "rule.csv"), buses["bus"])
        found = {"rule.csv": corridor_digests(rule), "buses.csv": [bus_digest(buses)]}
        changed = tuple(name for name in found if found[name] != about["digests"][name])
        for path in (Path(folder, name) for name in changed):
            if not path.read_bytes().endswith((b"\n", b"\r")):
                raise InputError(
                    f"{path}: its last line may be cut short. {_COPY_AGAIN} "
                    "If the table is your own, end it with a line break."
                )
        if "rule.csv" in changed:
            _refuse_remains(Path(folder, "rule.csv"), rule, about)
        return cls(rule, buses, about, changed)


def _refuse_remains(path: Path, rule: Rule, about: dict[str, Any]) -> None:
    """Refuse what is left of a published table, as nobody would write it on purpose."""
    is_a_part = set(corridor_digests(rule)) <= set(about["digests"]["rule.csv"])
    if is_a_part and len(rule.corridors) < about["corridors"]:
        count = f"{len(rule.corridors):,} of the rule's {about['corridors']:,}"
        raise InputError(f"{path}: has only {count} corridors. {_COPY_AGAIN}")
    if rule.corridors and not rule.weight_per_mw.any():
        raise InputError(f"{path}: every weight is 0, as if a spreadsheet had rounded them. {_COPY_AGAIN}")


def _read_about(path: Path) -> dict[str, Any]:
    try:
        about = read_json(path)
        counts = {key: int(about[key]) for key in ("corridors", "buses", "grid_buses")}
        siting = ChargingSettings(source=path.name, **about["siting"]).siting
        headroom = float(about.get("headroom", 1))
        digests = {name: sorted(map(str, about.get("digests", {}).get(name, []))) for name in FILES[:2]}
    except InputError as error:
        raise InputError(str(error).replace("Delete it and run again.", _COPY_AGAIN)) from None
    except (KeyError, TypeError, ValueError, AttributeError, ValidationError):
        raise InputError(f"{path}: lacks the sizes or the siting settings of a rule. {_COPY_AGAIN}") from None
    return about | counts | {"siting": siting, "headroom": headroom, "digests": digests}


def _read(path: Path, columns: list[str], text: tuple[str, ...]) -> pd.DataFrame:
    try:
        table = read_csv(path, text=text)[columns]
        table = table.astype({name: float for name in columns if name not in text})
    except (OSError, ValueError, KeyError) as error:
        expected = ", ".join(columns)
        raise InputError(f"{path}: is no table of {expected} ({str(error).strip()}). {_COPY_AGAIN}") from None
    return table


def _read_weights(path: Path, grid_buses: pd.Series) -> Rule:
    table = _read(path, ["corridor", "bus", "weight_per_mw"], text=("corridor", "bus"))
    for faulty, cause in (
        (~(table["weight_per_mw"] >= 0), "the weight is missing or negative"),
        (table.duplicated(["corridor", "bus"]), "this corridor and bus are listed twice"),
        (~table["bus"].isin(grid_buses), "buses.csv does not have this bus"),
    ):
        if faulty.any():
            raise InputError(f"{path}, line {faulty.argmax() + 2}: {cause}. {_COPY_AGAIN}")
    (corridor, corridors), (bus, buses) = table["corridor"].factorize(), table["bus"].factorize()
    if len(table) != len(corridors) * len(buses):
        raise InputError(
            f"{path}: has {len(table):,} rows, and should have one for each of its {len(corridors):,} "
            f"corridors at each of its {len(buses):,} buses, also where the weight is 0. {_COPY_AGAIN}"
        )
    if table.empty:
        return Rule([], grid_buses.tolist(), np.zeros((0, len(grid_buses))))
    weight_per_mw = np.zeros((len(corridors), len(buses)))
    weight_per_mw[corridor, bus] = table["weight_per_mw"]
    return Rule(corridors.tolist(), buses.tolist(), weight_per_mw)
