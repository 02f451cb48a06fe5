"""What each register's module hands on, and the helpers that they share."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.io.names import is_placeholder, name_key
from chargeseg.io.registers.coordinates import Country
from chargeseg.io.registers.readings import Action
from chargeseg.io.tables.headers import Columns, Layout
from chargeseg.io.tables.table import Table, are_errors

# Users may add these to any register.
OWN_COLUMNS: Columns = {"bus": ["bus_id", "bus_name"], "site": ["site_id", "site_name"], "segment": []}

_NO_NAME = {"nonnetworked", "nonetwork", "notnetworked", "nooperator", "unknownoperator", "nonconcerne"}
_NO_NAME |= {"horsreseau", "sansreseau", "aucunreseau", "nonreseaute", "nonreseautee", "nonenreseau", "aucun"}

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


def is_unnamed(text: pd.Series) -> pd.Series:
    """Which cells are empty or say that there is no name. An error cell says nothing of the kind."""
    # IDs are many, and nearly all have a digit.
    candidates = text[~text.str.contains("[0-9]")].unique()
    unnamed = [cell for cell in candidates if is_placeholder(cell) or name_key(cell) in _NO_NAME]
    return text.isin(unnamed) & ~are_errors(text)


def first_named(*texts: pd.Series) -> pd.Series:
    """In each row, the first cell that holds a name, or else an empty one."""
    chosen = pd.Series("", texts[0].index, "str")
    for text in reversed(texts):
        chosen = chosen.where(is_unnamed(text), text)
    return chosen
