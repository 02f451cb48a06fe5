"""What each register's module hands on, and the helpers that they share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.io.registers.coordinates import Country
from chargeseg.io.registers.readings import Action
from chargeseg.io.tables.headers import Columns, Layout
from chargeseg.io.tables.table import Table

# Users may add these to any register.
OWN_COLUMNS: Columns = {"bus": ["bus_id", "bus_name"], "site": ["site_id", "site_name"], "segment": []}

# An action, and the reasons for it by row.
Note = tuple[Action, pd.Series]


@dataclass(frozen=True)
class Options:
    max_rejected_share: float
    port_kw: PortSettings


@dataclass(frozen=True, eq=False)
class Listing:
    """`table` has one row for each device, with names and coordinates under our own column names."""

    table: Table
    power_kw: pd.Series
    notes: list[Note]
    remarks: list[str] = field(default_factory=list)
    country: Country | None = None


@dataclass(frozen=True, eq=False)
class Register:
    name: str
    layout: Layout
    read: Callable[[Table, Options], Listing]
    # If so, a row without an operator is faulty. If not, the format allows it.
    names_every_operator: bool = False
    # If so, rows with different IDs are different devices, however alike they are.
    is_curated: bool = False
