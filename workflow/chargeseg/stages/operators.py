"""Grouping the devices by operator, and marking the hackable ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chargeseg.fleet.operators import fleet_of, name_operators


@dataclass(frozen=True, eq=False)
class Operators:
    """The tables charging/devices.csv and fleet.csv."""

    devices: pd.DataFrame
    fleet: pd.DataFrame


def choose_operators(sited: pd.DataFrame, naming: Mapping[str, Any], growth: float) -> Operators:
    devices = name_operators(sited, **naming)
    devices["power_kw"] *= growth
    return Operators(
        devices[["device", "operator", "bus", "site", "power_kw", "hackable"]], fleet_of(devices)
    )
