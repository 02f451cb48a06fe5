"""What a register is, and the listing of devices that its reader fills in."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.io.registers.readings import Action, Note, tally
from chargeseg.io.tables.headers import Layout, quote
from chargeseg.io.tables.table import Table

# These say whose a device is and where. An error in one must pass neither as a name nor as empty.
IDENTITIES = ("operator", "display_name", "bus", "site")


@dataclass(frozen=True, eq=False, kw_only=True)
class Register(Layout):
    """A layout of a list of devices, and how to read it."""

    name: str
    # Sets the listing's power, and leaves one row for each device, with names and places in our own columns.
    read: Callable[["Listing"], None]
    # If so, no format says what the other columns mean, and the user is asked about those in doubt.
    is_plain: bool = False
    # If so, a row without an operator is faulty. If not, the format allows it.
    names_every_operator: bool = False
    # If so, rows with different IDs are different devices, however alike they are.
    is_curated: bool = False
    # Headings that look like the power in kW, as a pattern of their keys, and what such a column really does.
    misread: tuple[str, str] | None = None


@dataclass(frozen=True)
class Country:
    """Ranges of degrees. They are disjoint, so a swapped pair can be undone in only one way."""

    latitude: tuple[float, float]
    longitude: tuple[float, float]


@dataclass(eq=False)
class Listing:
    """A file's rows on their way to becoming devices. Notes are on single rows, and remarks on the file."""

    table: Table
    register: Register
    max_rejected_share: float
    port_kw: PortSettings
    are_chargers: bool
    power_kw: pd.Series = field(init=False)  # NaN where it is unknown
    country: Country | None = None
    notes: list[Note] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)

    def set_columns(self, **columns: pd.Series) -> None:
        self.table = self.table.with_texts(**columns)

    def note(self, action: Action, rows: pd.Series, reason: str | pd.Series, *columns: pd.Series) -> None:
        """A note on each flagged row. Each `{}` in the reason gets the row's cell of one of the columns."""
        if not rows.any():
            return
        flagged = rows.index[rows]
        if columns:
            cells = ([quote(cell) if type(cell) is str else cell for cell in one[flagged]] for one in columns)
            reason = pd.Series(map(reason.format, *cells), flagged)
        self.notes.append((action, pd.Series(reason, flagged, "str")))

    def noted(self, action: Action) -> pd.Series:
        """Which rows have a note with this action."""
        flags = pd.Series(False, self.table.lines.index)
        for reasons in (reasons for kind, reasons in self.notes if kind == action):
            flags[reasons.index] = True
        return flags

    def tally(self, rows: pd.Series, finding: str, advice: str = "") -> None:
        """A remark with the number and the power of the flagged rows, if there are any."""
        if rows.any():
            self.remarks.append(f"{finding}: {tally(self.power_kw[rows])}. {advice}".rstrip())
