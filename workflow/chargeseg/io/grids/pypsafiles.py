"""Opening PyPSA's netCDF files and CSV folders, with the checks that PyPSA leaves out."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pypsa

from chargeseg import sizes
from chargeseg.errors import InputError, first_of
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    GIVEN,
    RESULTS,
    THRESHOLD,
    blank_network,
    relabel_snapshots,
)
from chargeseg.io.grids.faults import check_size

# In `meta`, where PyPSA's own reader would take the folder otherwise than it is meant.
DEPARTS = "departs_from_pypsa"
_OTHER_CRS = "its reference system is not EPSG:4326. Call n.to_crs(4326) before exporting."


def read_netcdf(path: Path) -> pypsa.Network:
    try:
        # An absolute path cannot be taken for an address, which both libraries would fetch.
        with netCDF4.Dataset(path.resolve()) as dataset:
            lengths = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
            unpacked = sum(8 * math.prod(variable.shape) for variable in dataset.variables.values())
            times = (one for name, one in dataset.variables.items() if name.startswith("snapshots"))
            units = [getattr(variable, "units", "") for variable in times]
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: is not a netCDF file, or is damaged ({cause}).") from None
    if not lengths.get("buses_i"):
        raise InputError(f"{path}: holds no buses, so it is not a PyPSA network.")
    check_size(path, lengths["buses_i"], "buses", sizes.MAX_BUSES)
    check_size(path, max(lengths.values()), "rows in one table", sizes.MAX_ROWS)
    check_size(path, unpacked, "bytes when unpacked", sizes.MAX_UNPACKED_BYTES)
    with _filling(path) as network:
        network.import_from_netcdf(path.resolve())
        network.meta = {"notes": []}
    # xarray turns times that are counted from a moment with an offset into UTC.
    offset = _OFFSET.search("".join(unit for unit in units if " since " in unit))
    if offset and isinstance(moments := network.snapshots, pd.DatetimeIndex):
        network.meta["utc"] = _in_utc(moments.astype(str))
        relabel_snapshots(network, moments + pd.Timestamp(f"2000-01-01 00:00{offset[2]}").utcoffset())
    return network


@contextmanager
def _filling(path: Path) -> Iterator[pypsa.Network]:
    """An empty network to read the file into. Whatever goes wrong in that is a fault of the file."""
    network = blank_network()
    try:
        yield network
    except InputError:
        raise
    except Exception as error:  # PyPSA passes on whatever pandas or xarray raise
        cause = " ".join(str(error).split())[:200]
        if "CRS" in cause:
            raise InputError(f"{path}: {_OTHER_CRS}") from None
        raise InputError(f"{path}: PyPSA cannot read it ({type(error).__name__}: {cause}).") from None
    if network.srid != 4326:
        raise InputError(f"{path}: {_OTHER_CRS}")
    for kind in BRANCH_KINDS:  # PyPSA ignores v_ang_min, and applies v_ang_max in both directions.
        network.c[kind].static["v_ang_min"] = -network.c[kind].static.v_ang_max
        network.c[kind].static.drop(columns=THRESHOLD, errors="ignore", inplace=True)
        network.c[kind].dynamic.pop(THRESHOLD, None)


_OFFSET = re.compile(r"(\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)\s*$")
_DAY_AND_MONTH = re.compile(r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4})")
_YEAR_FIRST = re.compile(r"^(\d{4})[./-](\d{1,2})[./-](\d{1,2})")
_REMEDY = "Write times as in 2024-02-01 18:00."


def _snapshots_of(labels: pd.Index, path: Path) -> pd.Index:
    """Numbers, times on the file's own clock, or names."""
    if labels.str.fullmatch(r"\d{1,18}").all():
        return labels.astype("int64")
    readings = _readings(labels)
    if len(readings) > 1:
        unclear = labels[readings[0] != readings[1]][0]
        raise InputError(f"{path}: '{unclear}' could have the day or the month first. {_REMEDY}")
    return readings[0] if readings else labels


def _rows_by_snapshot(
    labels: pd.Index, snapshots: pd.Index, listed: pd.Series | None, path: Path
) -> np.ndarray:
    """The row of a series for each snapshot. `listed` are those of snapshots.csv, by its first column."""
    if listed is None:
        return np.arange(len(labels))
    row_labels, written = listed.index, pd.Index(listed)
    matches = [(labels, row_labels), (labels, written)]
    if isinstance(snapshots, pd.DatetimeIndex) and _has_offsets(labels) and _has_offsets(written):
        matches += [(times, _readings(written, utc=True)[0]) for times in _readings(labels, utc=True)]
    elif isinstance(snapshots, pd.DatetimeIndex):
        matches += [(times, snapshots) for times in _readings(labels)]
        # An hour comes twice as clocks go back, and only its place then tells which is meant.
        if snapshots.has_duplicates and any(times.equals(snapshots) for times in _readings(labels)):
            return np.arange(len(labels))
    else:
        matches.append((labels, snapshots.astype(str)))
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


def _has_offsets(labels: pd.Index) -> bool:
    return all(map(_OFFSET.search, labels))


def _in_utc(labels: pd.Index) -> list[str]:
    return [f"{time.isoformat()}Z" for time in _readings(labels, utc=True)[0]]


def _readings(labels: pd.Index, utc: bool = False) -> list[pd.DatetimeIndex]:
    """Each different way in which all the labels are times: as the clock shows them, or in UTC."""
    text = labels.str.strip().str.replace(_YEAR_FIRST, r"\1-\2-\3", regex=True).str.replace(" UTC", "Z")
    text = text if utc else text.str.replace(_OFFSET, r"\1", regex=True)
    # Nobody puts the month first with points.
    orders = [r"\3-\2-\1"] if text.str.match(r"\d{1,2}\.").any() else [r"\3-\2-\1", r"\3-\1-\2"]
    readings: list[pd.DatetimeIndex] = []
    for order in orders:
        iso = text.str.replace(_DAY_AND_MONTH, order, regex=True)
        iso = iso.where(iso.str.match(_YEAR_FIRST))
        times = pd.to_datetime(iso, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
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
    """PyPSA's own reader turns the name 007 into 7, reads "no" as true, and ignores a series' times."""
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: has no buses.csv, so it is not a PyPSA CSV folder.")
    files = [file for file in folder.glob("*.csv") if file.is_file()]
    check_size(folder, sum(file.stat().st_size for file in files), "bytes", sizes.MAX_FILE_BYTES)
    for path in folder.glob("*-*-pw.csv"):
        raise InputError(f"{path}: holds a piecewise attribute. Split it into blocks.")
    with _filling(folder) as network:
        network.meta = {"notes": _unread_files(folder, network)}
        crs = json.loads(path.read_bytes()) if (path := folder / "crs.json").is_file() else {}
        if pyproj.CRS(crs.get("_crs", 4326)).to_epsg() != 4326:
            raise InputError(f"{folder}: {_OTHER_CRS}")
        listed = _set_snapshots(network, path) if (path := folder / "snapshots.csv").is_file() else None
        unread = []
        for component in network.components.values():
            path = folder / f"{component.list_name}.csv"
            if path.is_file() and component.name != "SubNetwork":
                unread += [f"{column} in {path.name}" for column in _add(network, component.name, path)]
                _add_series(network, component.name, folder, listed)
    if unread:
        network.meta["notes"].append(f"Columns that PyPSA does not define: {first_of(unread, _LISTED)}.")
    return network


def _unread_files(folder: Path, network: pypsa.Network) -> list[str]:
    present = sorted(file.name for file in folder.iterdir() if not file.name.startswith("."))
    known = list(_GENERAL_FILES)
    for component in network.components.values():
        table, defaults = component.list_name, component.defaults
        known.append(f"{table}.csv")
        if f"{table}.csv" in present:
            known += [f"{table}-{attribute}.csv" for attribute in [*defaults.index[defaults.varying], GIVEN]]
    meant = {_squeezed(Path(name).stem): name for name in known if name not in present}
    unread = [name for name in present if name not in known]
    for name in unread:
        match = meant.get(_squeezed(name.replace("_t.", "-").partition(".")[0]), "")
        if match.endswith(".csv"):
            raise InputError(
                f"{folder / name}: PyPSA does not read a file of this name. Did you mean '{match}'?"
            )
    return [f"Files that are not read, and so without effect: {first_of(unread, _LISTED)}."] if unread else []


def _set_snapshots(network: pypsa.Network, path: Path) -> pd.Series:
    """Returns the snapshots as they are written, by the table's first column."""
    table = _read_table(path, sizes.MAX_ROWS, dtype="str")
    if "period" in table or table.index.name == "period":
        raise InputError(f"{path}: has investment periods. Export one, as a netCDF file.")
    labels = next((pd.Index(table[name]) for name in ("snapshot", "timestep") if name in table), table.index)
    _refuse_cells(path, labels.to_series(name="snapshot"), labels.duplicated(), "is used twice")
    network.set_snapshots(_snapshots_of(labels, path))
    if isinstance(network.snapshots, pd.DatetimeIndex) and _has_offsets(labels):
        network.meta["utc"] = _in_utc(labels)
    for name in network.snapshot_weightings:
        if (cells := table.get(name, table.get("weightings"))) is not None:
            network.snapshot_weightings[name] = _typed(path, cells, float, 1.0).to_numpy()
    return pd.Series(labels, table.index)


def _add(network: pypsa.Network, kind: str, path: Path) -> list[str]:
    """Returns the columns that PyPSA does not define."""
    table = _read_table(path, sizes.MAX_BUSES if kind == "Bus" else sizes.MAX_ROWS, dtype="str")
    _refuse_cells(path, table.index.to_series(name="name"), table.index.duplicated(), "is used twice")
    defaults = network.c[kind].defaults
    absent = {_squeezed(name): name for name in _DECISIVE if name in defaults.index and name not in table}
    for column in table:
        if column in defaults.index:
            if defaults.typ[column] is bool and not table[column].str.isalnum().all():
                network.meta[DEPARTS] = True
            table[column] = _typed(path, table[column], defaults.typ[column], defaults.default[column])
        elif column == GIVEN:
            table[column] = _typed(path, table[column], float, math.nan)
        elif meant := absent.get(_squeezed(column)):
            raise InputError(f"{path}: PyPSA has no attribute '{column}'. Did you mean '{meant}'?")
    if len(table):
        own = table.columns.intersection(defaults.index[defaults.static]).drop("name", errors="ignore")
        network.add(kind, table.index, **{column: table[column].to_numpy() for column in own})
        for column in table.columns.difference(defaults.index, sort=False):
            network.c[kind].static[column] = table[column]
        for column in table.columns.intersection([RESULTS.get(kind)]):
            network.c[kind].static[GIVEN] = table.get(GIVEN, table[column])
    return [column for column in table if column not in (*defaults.index, GIVEN)]


def _add_series(network: pypsa.Network, kind: str, folder: Path, listed: pd.Series | None) -> None:
    component, snapshots = network.c[kind], network.snapshots
    defaults = component.defaults
    inputs = defaults.index[defaults.varying & defaults.status.str.startswith("Input")]
    outputs = [RESULTS[kind], GIVEN] if kind in RESULTS else []
    for attribute in [*inputs, *outputs]:
        if not (path := folder / f"{component.list_name}-{attribute}.csv").is_file():
            continue
        table = _read_table(path, sizes.MAX_ROWS, dtype={0: "str"})
        if len(table) != len(snapshots):
            raise InputError(f"{path}: has {len(table)} rows for {len(snapshots)} snapshots (snapshots.csv).")
        for column in table.select_dtypes(exclude="number"):
            table[column] = _typed(path, table[column].astype("str"), float, math.nan)
        rows = _rows_by_snapshot(table.index, snapshots, listed, path)
        if (rows != np.arange(len(rows))).any():
            network.meta[DEPARTS] = True
        values = table.to_numpy(float)[rows]
        component.dynamic[attribute] = pd.DataFrame(values, snapshots, table.columns.rename("name"))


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
        cause = str(error).strip()
        raise InputError(f"{path}: is not a table with commas between its columns ({cause}).") from None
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
