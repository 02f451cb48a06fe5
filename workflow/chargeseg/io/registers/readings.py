"""The devices read from a file, and an account of every row that was changed or left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from chargeseg.errors import InputError, first_of

Action = Literal["repaired", "rejected", "kept", "omitted"]
# An action, and the reasons for it by row.
Note = tuple[Action, pd.Series]

# How the name starts that is made up for a site with no operator.
UNKNOWN_OPERATOR = "Unknown operator at "
HAS_NO_OPERATOR = "it has no operator or network, so its site counts as one"

_ROWS_IN_A_MESSAGE = 5


@dataclass(frozen=True, eq=False)
class Reading:
    """`devices` has device, operator, display_name, power_kw, latitude, longitude, bus, site, site_name,
    address, segment and line.

    `notes` has line, device, action, reason and power_kw (NaN if unknown), and can hold several notes on
    one line. The action `kept` marks a doubtful row that is used as it stands, and `omitted` a sound row
    that is left out on purpose. `remarks` are sentences about the whole file.
    """

    devices: pd.DataFrame
    notes: pd.DataFrame
    source: str = "the table of devices"
    operator_spellings: int | None = None  # as in the file, before cleaning
    remarks: tuple[str, ...] = ()
    format: str = "table"
    unit: str = "line"  # what `line` counts: in JSON and Parquet it is "record"
    unread_headings: tuple[str, ...] = ()
    quote_row: Callable[[str], str] = repr  # a device's cells, by its name

    def summary(self) -> dict[str, Any]:
        operators = int(self.devices["operator"].nunique())
        noted = {action: self._noted(action) for action in get_args(Action)}
        summary: dict[str, Any] = {
            "format": self.format,
            "rows": len(self.devices) + len(noted["rejected"]) + len(noted["omitted"]),
            "devices": len(self.devices),
            "capacity_mw": _total_mw(self.devices),
            "operator_spellings": self.operator_spellings or operators,
            "operators": operators,
        }
        for action, rows in noted.items():
            label = "doubtful" if action == "kept" else action
            summary |= {f"{label}_rows": len(rows), f"{label}_mw": _total_mw(rows)}
        # These count as 0 MW above, which must not pass for nothing.
        return summary | {"rejected_unknown_power_rows": int(noted["rejected"]["power_kw"].isna().sum())}

    def with_notes(self, *notes: Note, max_rejected_share: float = 1) -> "Reading":
        """Add notes, and drop rejected and omitted devices. Stop if too many rows or MW are rejected."""
        devices, table = self.devices, self.notes
        if added := [notes_on(devices, action, reasons) for action, reasons in notes if len(reasons)]:
            table = pd.concat([table, *added]).sort_values("line", kind="stable")
        # An omitted row is not wanted, so its faults do not count.
        for action in ("omitted", "rejected"):
            if added and (is_cause := table["action"] == action).any():
                dropped = table.loc[is_cause, "device"]
                devices = devices[~_among(devices["device"], dropped)]
                table = table[is_cause | ~_among(table["device"], dropped)]
        reading = replace(self, devices=devices.reset_index(drop=True), notes=table.reset_index(drop=True))
        reading._check_losses(max_rejected_share)
        return reading

    def with_remarks(self, *sentences: str) -> "Reading":
        return replace(self, remarks=(*self.remarks, *sentences))

    def _noted(self, action: Action) -> pd.DataFrame:
        return self.notes[self.notes["action"] == action].drop_duplicates("device")

    def _check_losses(self, max_rejected_share: float) -> None:
        rejected = self._noted("rejected")
        if rejected.empty and self.devices.empty and len(self.notes):
            first = self.notes.iloc[0]
            raise InputError(
                f"{self.source}: every row is left out, as {self.unit} {first['line']}: {first['reason']}."
            )
        if rejected.empty:
            return
        rows, lost_mw = len(self.devices) + len(rejected), _total_mw(rejected)
        lost_power_share = lost_mw / (lost_mw + _total_mw(self.devices)) if lost_mw else 0
        if self.devices.empty:
            verdict = "which leaves none"
        elif max(len(rejected) / rows, lost_power_share) > max_rejected_share:
            verdict = f"more than charging.max_rejected_share ({max_rejected_share:g}) allows"
        else:
            return
        first = rejected.head(_ROWS_IN_A_MESSAGE)
        their_notes = self.notes[self.notes["device"].isin(first["device"])]
        reasons = their_notes.groupby(["line", "device"])["reason"].agg("; ".join)
        lines = [
            f"{self.unit} {line}: {reason}. The row has {self.quote_row(device)}."
            for (line, device), reason in zip(reasons.index, reasons, strict=True)
        ]
        listing = "\n  " + first_of(lines, _ROWS_IN_A_MESSAGE, "\n  ", len(rejected))
        raise InputError(
            f"{self.source}: {len(rejected):,} of {rows:,} rows, with {lost_mw:,.3f} MW of known power, "
            f"cannot be used, {verdict}.{listing}"
        )


def notes_on(devices: pd.DataFrame, action: Action, reasons: pd.Series) -> pd.DataFrame:
    """Notes on those devices that the index of `reasons` picks."""
    line, device, power_kw = (devices[name].loc[reasons.index] for name in ("line", "device", "power_kw"))
    columns = {"line": line, "device": device, "action": pd.Series(action, reasons.index, "str")}
    return pd.DataFrame(columns | {"reason": reasons.astype("str"), "power_kw": power_kw})


def reason_for(rows: pd.Series, reason: str) -> pd.Series:
    """The same reason for each row that is flagged."""
    return pd.Series(reason, rows.index[rows], "str")


def tally(power_kw: pd.Series) -> str:
    """Some rows and their power, for a remark."""
    return f"{len(power_kw):,} {'row' if len(power_kw) == 1 else 'rows'} with {power_kw.sum() / 1000:,.3f} MW"


def _among(names: pd.Series, others: pd.Series) -> np.ndarray:
    # `isin` makes a Python object of each of `others`, which is slow for many.
    codes, _ = pd.factorize(pd.concat([names, others]))
    return np.isin(codes[: len(names)], codes[len(names) :])


def _total_mw(rows: pd.DataFrame) -> float:
    # An exact sum is the same in every row order.
    return round(math.fsum(rows["power_kw"].dropna().to_numpy()) / 1000, 9)
