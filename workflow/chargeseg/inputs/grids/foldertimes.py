"""The times in a CSV folder. PyPSA itself guesses the order of day and month, and goes by position."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from chargeseg.errors import InputError

_DAY_AND_MONTH = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4})")
_YEAR_FIRST = re.compile(r"^(\d{4})[./-](\d{1,2})[./-](\d{1,2})")
_REMEDY = "Write times as in 2024-02-01 18:00."


def snapshots_of(labels: pd.Index, path: Path) -> pd.Index:
    """Numbers, times or names."""
    if labels.str.fullmatch(r"\d{1,18}").all():
        return labels.astype("int64")
    readings = _readings(labels)
    if len(readings) > 1:
        unclear = labels[readings[0] != readings[1]][0]
        raise InputError(f"{path}: '{unclear}' could have the day or the month first. {_REMEDY}")
    return readings[0] if readings else labels


def rows_by_snapshot(
    labels: pd.Index, snapshots: pd.Index, row_labels: pd.Index | None, path: Path
) -> np.ndarray:
    """The row of a series for each snapshot. `row_labels` are the first column of snapshots.csv."""
    if row_labels is None:
        return np.arange(len(labels))
    matches = [(labels, row_labels), (labels, snapshots.astype(str))]
    if isinstance(snapshots, pd.DatetimeIndex):
        matches += [(times, snapshots) for times in _readings(labels)]
    found = [own.get_indexer(wanted) for own, wanted in matches if own.is_unique and wanted.is_unique]
    complete = [rows for rows in found if (rows >= 0).all()]
    # Labels that are the very text of snapshots.csv need no reading as times.
    if complete and (labels.isin(row_labels).all() or all((rows == complete[0]).all() for rows in complete)):
        return complete[0]
    if complete:
        raise InputError(f"{path}: its times fit snapshots.csv with the day or the month first. {_REMEDY}")
    numbers = pd.to_numeric(labels, errors="coerce")
    if (labels == "").all() or (numbers.notna().all() and (np.diff(numbers) == 1).all()):
        return np.arange(len(labels))
    fitting = [own.isin(wanted) & ~own.duplicated() for own, wanted in matches]
    row = int(np.argmin(max(fitting, key=np.sum)))
    raise InputError(f"{path}, row {row + 2}, the time: '{labels[row]}' differs from snapshots.csv.")


def _readings(labels: pd.Index) -> list[pd.DatetimeIndex]:
    """Each different way in which all the labels are times."""
    text = labels.str.strip().str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True)
    # Nobody puts the month first with points.
    orders = [r"\3-\2-\1"] if text.str.match(r"\d{1,2}\.").any() else [r"\3-\2-\1", r"\3-\1-\2"]
    readings: list[pd.DatetimeIndex] = []
    for order in orders:
        iso = text.str.replace(_DAY_AND_MONTH, order, regex=True)
        times = pd.to_datetime(
            iso.where(iso.str.match(_YEAR_FIRST)), format="ISO8601", errors="coerce", utc=True
        )
        times = times.tz_localize(None)
        if times.notna().all() and not any(times.equals(other) for other in readings):
            readings.append(times)
    return readings
