"""Opening PyPSA's netCDF files and CSV folders, with the checks that PyPSA leaves out."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pypsa
from pypsa.network.io import _ImporterCSV

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.io.grids.components import BRANCH_KINDS
from chargeseg.io.grids.given import GIVEN, RESULTS

_OTHER_CRS = "its reference system is not EPSG:4326. Call n.to_crs(4326) before exporting."


def read_netcdf(path: Path) -> pypsa.Network:
    try:
        # An absolute path cannot be taken for an address, which both libraries would fetch.
        with netCDF4.Dataset(path.resolve()) as dataset:
            sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
            unpacked = sum(8 * math.prod(variable.shape) for variable in dataset.variables.values())
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: is not a netCDF file, or is damaged ({cause}).") from None
    if not sizes.get("buses_i"):
        raise InputError(f"{path}: holds no buses, so it is not a PyPSA network.")
    check_size(path, sizes["buses_i"], "buses", limits.MAX_BUSES)
    check_size(path, max(sizes.values()), "rows in one table", limits.MAX_ROWS)
    check_size(path, unpacked, "bytes when unpacked", limits.MAX_UNPACKED_BYTES)
    return imported(path, lambda network: network.import_from_netcdf(path.resolve()))


def check_size(path: Path, size: int, unit: str, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path}: has {size:,} {unit}, and the limit is {limit:,}.")


def imported(path: Path, fill: Callable[[pypsa.Network], None]) -> pypsa.Network:
    network = pypsa.Network()
    try:
        fill(network)
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever pandas or xarray raise
        cause = " ".join(str(error).split())[:200]
        if "CRS" in cause:
            raise InputError(f"{path}: {_OTHER_CRS}") from None
        raise InputError(f"{path}: PyPSA cannot read it ({type(error).__name__}: {cause}).") from None
    if network.srid != 4326:
        raise InputError(f"{path}: {_OTHER_CRS}")
    network.meta = {"notes": []}
    for kind in BRANCH_KINDS:  # PyPSA ignores v_ang_min, and applies v_ang_max in both directions.
        network.c[kind].static["v_ang_min"] = -network.c[kind].static.v_ang_max
    return network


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


_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# A misspelling of these would leave the default in force, and give a wrong answer in silence.
_DECISIVE = (
    *("p_nom", "p_set", "p_min_pu", "p_max_pu", "marginal_cost", "marginal_cost_quadratic", "efficiency"),
    *("s_nom", "s_max_pu", "v_nom", "tap_ratio", "phase_shift", "num_parallel", "active"),
)
_GENERAL_FILES = ("network.csv", "snapshots.csv", "investment_periods.csv", "meta.json", "crs.json")
_LISTED = 12


def read_csv_folder(folder: Path) -> pypsa.Network:
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: has no buses.csv, so it is not a PyPSA CSV folder.")
    files = [file for file in folder.glob("*.csv") if file.is_file()]
    check_size(folder, sum(file.stat().st_size for file in files), "bytes", limits.MAX_FILE_BYTES)
    notes: list[str] = []

    def fill(network: pypsa.Network) -> None:
        notes.extend(_unread_files(folder, network))
        importer = _CheckedCsv(folder, network)
        network._import_from_importer(importer, folder.name)
        if importer.unread_columns:
            notes.append(f"Columns that PyPSA does not define: {_listing(importer.unread_columns)}.")

    network = imported(folder, fill)
    network.meta["notes"] += notes
    return network


def _unread_files(folder: Path, network: pypsa.Network) -> list[str]:
    present = sorted(file.name for file in folder.iterdir() if not file.name.startswith("."))
    known = list(_GENERAL_FILES)
    for component in network.components.values():
        table, defaults = component.list_name, component.defaults
        known.append(f"{table}.csv")
        if f"{table}.csv" in present:
            known += [f"{table}-{attribute}.csv" for attribute in [*defaults.index[defaults.varying], GIVEN]]
            known += [name for name in present if name.startswith(f"{table}-") and name.endswith("-pw.csv")]
    meant = {_squeezed(Path(name).stem): name for name in known if name not in present}
    unread = [name for name in present if name not in known]
    for name in unread:
        if (match := meant.get(_squeezed(name.replace("_t.", "-").partition(".")[0]))) and match.endswith(
            ".csv"
        ):
            raise InputError(
                f"{folder / name}: PyPSA does not read a file of this name. Did you mean '{match}'?"
            )
    return [f"Files that are not read, and so without effect: {_listing(unread)}."] if unread else []


def _listing(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")


class _CheckedCsv(_ImporterCSV):
    """PyPSA's own reader turns the name 007 into 7, reads "no" as true, and ignores a series' times."""

    def __init__(self, folder: Path, network: pypsa.Network) -> None:
        super().__init__(folder.resolve(), encoding=None, quotechar='"')
        self._folder, self._network = folder, network
        self._row_labels: pd.Index | None = None
        self.unread_columns: list[str] = []

    def get_snapshots(self) -> pd.DataFrame | None:
        path = self._folder / "snapshots.csv"
        if not path.is_file():
            return None
        table = _read_table(path, limits.MAX_ROWS, dtype="str")
        if "period" in table or table.index.name == "period":
            raise InputError(f"{path}: has investment periods. Export one, as a netCDF file.")
        self._row_labels = table.index
        labels = next(
            (pd.Index(table[name]) for name in ("snapshot", "timestep") if name in table), table.index
        )
        _refuse_cells(path, labels.to_series(name="snapshot"), labels.duplicated(), "is used twice")
        return pd.DataFrame({"snapshot": snapshots_of(labels, path)})

    def get_static(self, list_name: str) -> pd.DataFrame | None:
        path = self._folder / f"{list_name}.csv"
        if not path.is_file():
            return None
        table = _read_table(path, limits.MAX_BUSES if list_name == "buses" else limits.MAX_ROWS, dtype="str")
        _refuse_cells(path, table.index.to_series(name="name"), table.index.duplicated(), "is used twice")
        defaults = self._network.c[list_name].defaults
        absent = [name for name in _DECISIVE if name in defaults.index and name not in table]
        for column in table:
            if column in defaults.index:
                table[column] = _typed(path, table[column], defaults.typ[column], defaults.default[column])
            elif column == GIVEN:
                table[column] = _typed(path, table[column], float, math.nan)
            else:
                _refuse_misspelling(path, column, absent)
                self.unread_columns.append(f"{column} in {path.name}")
        return table

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        component, snapshots = self._network.c[list_name], self._network.snapshots
        defaults = component.defaults
        inputs = defaults.index[defaults.varying & defaults.status.str.startswith("Input")]
        outputs = [RESULTS[component.name], GIVEN] if component.name in RESULTS else []
        for attribute in [*inputs, *outputs]:
            if not (path := self._folder / f"{list_name}-{attribute}.csv").is_file():
                continue
            table = _read_table(path, limits.MAX_ROWS, dtype={0: "str"})
            if len(table) != len(snapshots):
                raise InputError(
                    f"{path}: has {len(table)} rows for {len(snapshots)} snapshots (snapshots.csv)."
                )
            for column in table.select_dtypes(exclude="number"):
                table[column] = _typed(path, table[column].astype("str"), float, math.nan)
            yield attribute, table.iloc[rows_by_snapshot(table.index, snapshots, self._row_labels, path)]


def _refuse_misspelling(path: Path, attribute: str, known: Iterable[str]) -> None:
    for name in known:
        if _squeezed(attribute) == _squeezed(name):
            raise InputError(f"{path}: PyPSA has no attribute '{attribute}'. Did you mean '{name}'?")


def _squeezed(name: str) -> str:
    """The same for singular and plural, in any letter case and punctuation, and for PyPSA's `loads_t`."""
    words = re.findall(r"[a-z0-9]+", name.lower())
    return "".join(word for word in words if word != "t").replace("s", "")


def _read_table(path: Path, max_rows: int, dtype: Any) -> pd.DataFrame:
    options: dict[str, Any] = {"keep_default_na": False, "encoding": "utf-8-sig"}
    try:
        header = pd.read_csv(path, header=None, nrows=2, dtype="str", **options).iloc[0]
        table = pd.read_csv(path, dtype=dtype, nrows=max_rows + 1, float_precision="round_trip", **options)
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text. Save it as 'CSV UTF-8'.") from None
    except ValueError as error:
        raise InputError(
            f"{path}: is not a table with commas between its columns ({str(error).strip()})."
        ) from None
    if len(table) > max_rows:
        raise InputError(f"{path}: has more than {max_rows:,} rows, which is the limit.")
    if len(header) == 1 and any(mark in header.iloc[0] for mark in ";\t"):
        raise InputError(f"{path}: PyPSA needs commas between the columns, and points in numbers.")
    if header.duplicated().any():
        raise InputError(f"{path}: has the column '{header[header.duplicated()].iloc[0]}' twice.")
    return table.set_index(table.columns[0])


def _typed(path: Path, cells: pd.Series, kind: type, default: Any) -> pd.Series:
    """An empty cell stands for the default."""
    if kind not in (bool, int, float):
        return cells
    text = cells.str.strip().str.lower()
    values = text.map(_TRUTH) if kind is bool else pd.to_numeric(text, errors="coerce")
    unreadable = values.isna() & ~text.isin(["", "nan"])
    _refuse_cells(path, cells, unreadable, "is not True or False" if kind is bool else "is not a number")
    return values.fillna(default).astype(bool if kind is bool else float)


def _refuse_cells(path: Path, cells: pd.Series, wrong: Any, cause: str) -> None:
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(f"{path}, row {row + 2}, {cells.name}: '{cells.iloc[row]}' {cause}.")
