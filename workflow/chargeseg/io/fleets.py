"""Reading a study's devices, putting each at a bus, and grouping them by operator."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chargeseg.files import PathLike, sha256
from chargeseg.io.accounting import account_for
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.io.operators import (
    bus_capacity_mw,
    fleet_of,
    name_operators,
    notes_on_spellings,
    summarise,
    warning,
)
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.siting import site_devices

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Chargers:
    """`capacity_mw` is by bus, before any growth. `summary` goes into charging/source.json."""

    devices: pd.DataFrame
    capacity_mw: pd.Series
    notes: pd.DataFrame
    summary: dict[str, Any]


def site_chargers(
    path: PathLike,
    buses: pd.DataFrame,
    siting: Mapping[str, Any],
    *,
    reading: Mapping[str, Any],
    source: str,
    notes_in: str,
) -> Chargers:
    """`source` is the config's name for `path`, and `notes_in` is where warnings send the user."""
    sited = site_devices(read_devices(path, siting["max_rejected_share"], **reading), buses, **siting)
    totals = account_for(sited, find_dataset(source), notes_in)
    for remark in sited.remarks:
        logger.warning("%s", remark)
    summary = {"sha256": sha256(path), **totals, "notes": list(sited.remarks)}
    return Chargers(sited.devices, bus_capacity_mw(sited.devices), sited.notes, summary)


@dataclass(frozen=True, eq=False)
class Operators:
    """The tables charging/devices.csv and fleet.csv, and the fields of charging/operators.json."""

    devices: pd.DataFrame
    fleet: pd.DataFrame
    summary: dict[str, Any]
    spelling_notes: pd.DataFrame

    def notes(self, row_notes: pd.DataFrame) -> pd.DataFrame:
        """The table charging/notes.csv: the notes on rows, and then those on operators' names."""
        return pd.concat([row_notes, self.spelling_notes], ignore_index=True)


def choose_operators(
    sited: pd.DataFrame, naming: Mapping[str, Any], growth: float, notes_in: str = "charging/notes.csv"
) -> Operators:
    """`notes_in` is where warnings send the user. Notes give the power as it was read, before growth."""
    named = name_operators(sited, **naming)
    devices = named.devices.assign(power_kw=named.devices["power_kw"] * growth)
    fleet = fleet_of(devices)
    hackable = fleet[fleet["hackable"]]
    merged = naming["merge_similar_names"]
    warnings = [warning(named.similar, notes_in, merged=merged)] if named.similar else []
    for sentence in warnings:
        logger.warning("%s", sentence)
    summary = {
        "operator_count": fleet["operator"].nunique(),
        "hackable_count": hackable["operator"].nunique(),
        "capacity_mw": round(float(fleet["capacity_mw"].sum()), 9),
        "hackable_mw": round(float(hackable["capacity_mw"].sum()), 9),
        "similar_names": summarise(named.similar, set(hackable["operator"].tolist()), merged=merged),
        "notes": warnings,
    }
    return Operators(
        devices[["device", "operator", "bus", "site", "power_kw", "hackable"]],
        fleet,
        summary,
        notes_on_spellings(named.similar, sited.assign(operator=named.unmerged), merged=merged),
    )
