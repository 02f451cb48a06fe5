"""Opening PyPSA's netCDF files and CSV folders, with the checks that PyPSA leaves out."""

import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import netCDF4
import pandas as pd
import pypsa
from pypsa.network.io import _ImporterCSV

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.inputs.grids.normalise import BRANCH_KINDS

_OTHER_CRS = "its reference system is not EPSG:4326. Call n.to_crs(4326) before exporting."
_TRUTH = {"true": True, "1": True, "1.0": True, "false": False, "0": False, "0.0": False}
# A misspelling of these would leave the default in force, and give a wrong answer in silence.
_DECISIVE = ("p_nom", "p_set", "p_min_pu", "p_max_pu", "marginal_cost", "s_max_pu", "v_nom", "active")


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
    return _imported(path, lambda network: network.import_from_netcdf(path.resolve()))


def read_csv_folder(folder: Path) -> pypsa.Network:
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: has no buses.csv, so it is not a PyPSA CSV folder.")
    files = [file for file in folder.glob("*.csv") if file.is_file()]
    check_size(folder, sum(file.stat().st_size for file in files), "bytes", limits.MAX_FILE_BYTES)
    return _imported(
        folder, lambda network: network._import_from_importer(_CheckedCsv(folder, network), folder.name)
    )


def check_size(path: Path, size: int, unit: str, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path}: has {size:,} {unit}, and the limit is {limit:,}.")


def _imported(path: Path, fill: Callable[[pypsa.Network], None]) -> pypsa.Network:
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


class _CheckedCsv(_ImporterCSV):
    """PyPSA's own reader turns the name 007 into 7, reads "no" as true, and ignores a series' times."""

    def __init__(self, folder: Path, network: pypsa.Network) -> None:
        super().__init__(folder.resolve(), encoding=None, quotechar='"')
        self._folder, self._network = folder, network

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
            else:
                _refuse_misspelling(path, column, absent)
        return table

    def get_series(self, list_name: str) -> Iterator[tuple[str, pd.DataFrame]]:
        defaults, snapshots = self._network.c[list_name].defaults, self._network.snapshots
        inputs = defaults.index[defaults.varying & defaults.status.str.startswith("Input")]
        for path in sorted(self._folder.glob(f"{list_name}-*.csv")):
            attribute = path.stem.removeprefix(f"{list_name}-")
            if attribute not in defaults.index:
                _refuse_misspelling(path, attribute, _DECISIVE)
            if attribute not in inputs:
                continue
            table = _read_table(path, limits.MAX_ROWS, dtype={0: "str"})
            if len(table) != len(snapshots):
                raise InputError(
                    f"{path}: has {len(table)} rows for {len(snapshots)} snapshots (snapshots.csv)."
                )
            if isinstance(snapshots, pd.DatetimeIndex):
                labels = table.index.to_series(name="the time")
                times = pd.to_datetime(
                    labels.where(labels.str.contains("-")), format="ISO8601", errors="coerce"
                )
                _refuse_cells(
                    path, labels, times.notna() & (times != snapshots), "differs from snapshots.csv"
                )
            for column in table.select_dtypes(exclude="number"):
                table[column] = _typed(path, table[column].astype("str"), float, math.nan)
            yield attribute, table


def _refuse_misspelling(path: Path, attribute: str, known: Iterable[str]) -> None:
    for name in known:
        if _squeezed(attribute) == _squeezed(name):
            raise InputError(f"{path}: PyPSA has no attribute '{attribute}'. Did you mean '{name}'?")


def _squeezed(column: str) -> str:
    return "".join(filter(str.isalnum, column.lower())).removesuffix("s")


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
