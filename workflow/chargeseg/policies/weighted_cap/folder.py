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
from chargeseg.config.methods import RULE_FILES
from chargeseg.coverage import Coverage
from chargeseg.csvfiles import write_csv
from chargeseg.errors import InputError
from chargeseg.files import PathLike, read_json, write_json
from chargeseg.io.tables.table import read_table
from chargeseg.model.fleet import CHARGING
from chargeseg.policies.weighted_cap.table import Rule


def corridor_digests(rule: Rule) -> list[str]:
    """One for each corridor, so that a table that has lost some can be told from another table."""
    weights = (map(_number, corridor) for corridor in rule.weight_per_mw.tolist())
    places = [rule.buses, rule.fleets] if rule.fleets else [rule.buses]
    return sorted(_digest(zip(*places, corridor, strict=True)) for corridor in weights)


def bus_digest(buses: pd.DataFrame) -> str:
    voltages = [re.findall(r"\d+(?:\.\d+)?", str(cell)) for cell in buses["voltages_kv"]]
    numbers = buses[["longitude", "latitude", "has_load"]].to_numpy(float).tolist()
    return _digest(
        (str(bus), *map(_number, [*own, *map(float, levels)]))
        for bus, own, levels in zip(buses["bus"], numbers, voltages, strict=True)
    )


def _number(value: float) -> str:
    # The factor moves a short decimal off a tie, where a parser's last bit would decide the rounding.
    return f"{value * (1 + 1e-11) + 0.0:.6g}"


def _digest(rows: Iterable[tuple[str, ...]]) -> str:
    return hashlib.sha256(json.dumps(sorted(rows)).encode()).hexdigest()[:16]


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
        return cls(rule, buses, {"corridors": len(rule.corridors), "buses": len(set(rule.buses)), **about})

    @property
    def siting(self) -> dict[str, dict[str, Any]]:
        """By fleet."""
        return {name: fleet["siting"] for name, fleet in self._fleets.items()}

    def reach_km(self, fleet: str) -> float:
        """How far from its bus a device may lie: the study's limit, or the farthest that the study kept."""
        return max(self.siting[fleet]["far_distance_km"], self._fleets[fleet].get("farthest_km", 0))

    @property
    def _fleets(self) -> dict[str, dict[str, Any]]:
        return self.about.get("fleets") or {CHARGING: self.about}

    @property
    def coverage(self) -> Coverage | None:
        return Coverage.model_validate(self.about["coverage"]) if "coverage" in self.about else None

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
            raise InputError(f"{folder}: is not a folder. Name the one that holds {', '.join(RULE_FILES)}.")
        if missing := [name for name in RULE_FILES if not Path(folder, name).is_file()]:
            raise InputError(f"{folder}: is no complete rule, as it lacks {' and '.join(missing)}.")
        about = _read_about(Path(folder, "rule.json"))
        buses = _read(path := Path(folder, "buses.csv"), _BUS_COLUMNS, ["longitude", "latitude", "has_load"])
        buses = buses.reset_index(drop=True)
        if buses["bus"].nunique() < about["grid_buses"]:
            raise InputError(f"{path}: should list {about['grid_buses']:,} buses. {_COPY_AGAIN}")
        rule = _read_weights(Path(folder, "rule.csv"), buses["bus"], list(about.get("fleets", ())))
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
    """Refuse a published table that has lost corridors or digits, as nobody would write it on purpose."""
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
        for fleet in (about, *about.get("fleets", {}).values()):
            fleet["siting"] = ChargingSettings(source=path.name, **fleet["siting"]).siting
            fleet["farthest_km"] = float(fleet.get("farthest_km", 0))
        Coverage.model_validate(about.get("coverage", {}))
        headroom = float(about.get("headroom", 1))
        digests = {name: sorted(map(str, about.get("digests", {}).get(name, []))) for name in RULE_FILES[:2]}
    except InputError as error:
        raise InputError(str(error).replace("Delete it and run again.", _COPY_AGAIN)) from None
    except (KeyError, TypeError, ValueError, AttributeError, ValidationError):
        raise InputError(f"{path}: lacks the sizes or the siting settings of a rule. {_COPY_AGAIN}") from None
    return about | counts | {"headroom": headroom, "digests": digests}


def _read(path: Path, columns: list[str], numeric: list[str]) -> pd.DataFrame:
    """As any user's table, since a spreadsheet may have saved it again. The index is the line."""
    try:
        table = read_table(path, {name: [name] for name in columns}, required=columns)
        cells = {name: table.text(name) for name in columns}
        for name in numeric:
            values, ambiguous, _ = table.parse(name, text := cells[name])
            table.refuse_ambiguous(name, ambiguous)
            cells[name] = values.mask(text.str.lower() == "inf", np.inf)
            if (is_text := cells[name].isna() & (text != "")).any():
                raise InputError(f"{table.place(is_text.idxmax())}: {name} is no number.")
    except InputError as error:
        raise InputError(f"{error} {_COPY_AGAIN}") from None
    return pd.DataFrame(cells).set_axis(table.lines)


def _read_weights(path: Path, grid_buses: pd.Series, fleets: list[str]) -> Rule:
    place = ["bus", "fleet"] if fleets else ["bus"]
    table = _read(path, ["corridor", *place, "weight_per_mw"], ["weight_per_mw"])
    for faulty, cause in (
        (~(table["weight_per_mw"] >= 0), "the weight is missing or negative"),
        (table.duplicated(["corridor", *place]), "this corridor and bus are listed twice"),
        (~table["bus"].isin(grid_buses), "buses.csv does not have this bus"),
    ):
        if faulty.any():
            raise InputError(f"{path}, line {faulty.idxmax()}: {cause}. {_COPY_AGAIN}")
    corridor, corridors = table["corridor"].factorize()
    if table.empty:
        column, columns = corridor, pd.MultiIndex.from_product([grid_buses, fleets][: len(place)])
    else:
        column, columns = pd.MultiIndex.from_frame(table[place]).factorize()
    if len(table) != len(corridors) * len(columns):
        raise InputError(
            f"{path}: has {len(table):,} rows, and should have one for each of its {len(corridors):,} "
            f"corridors at each of its {len(columns):,} buses, also where the weight is 0. {_COPY_AGAIN}"
        )
    weight_per_mw = np.zeros((len(corridors), len(columns)))
    weight_per_mw[corridor, column] = table["weight_per_mw"]
    buses, *of_fleets = (columns.get_level_values(level).tolist() for level in range(len(place)))
    return Rule(corridors.tolist(), buses, weight_per_mw, *of_fleets)
