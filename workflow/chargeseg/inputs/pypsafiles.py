"""Opening PyPSA's netCDF files and CSV folders, after a look at their size."""

import math
from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pypsa

from chargeseg import limits
from chargeseg.errors import InputError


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
    _check_size(path, sizes["buses_i"], "buses", limits.MAX_BUSES)
    _check_size(path, max(sizes.values()), "rows in one table", limits.MAX_ROWS)
    _check_size(path, unpacked, "bytes when unpacked", limits.MAX_UNPACKED_BYTES)
    return _imported(path, lambda network: network.import_from_netcdf(path.resolve()))


def read_csv_folder(folder: Path) -> pypsa.Network:
    if not (folder / "buses.csv").is_file():
        raise InputError(f"{folder}: has no buses.csv, so it is not a PyPSA CSV folder.")
    files = sorted(file for file in folder.glob("*.csv") if file.is_file())
    _check_size(folder, sum(file.stat().st_size for file in files), "bytes", limits.MAX_FILE_BYTES)
    return _imported(folder, lambda network: network.import_from_csv_folder(folder.resolve()))


def _check_size(path: Path, size: int, unit: str, limit: int) -> None:
    if size > limit:
        raise InputError(f"{path}: has {size:,} {unit}, and the limit is {limit:,}.")


def _imported(path: Path, fill: Callable[[pypsa.Network], None]) -> pypsa.Network:
    network = pypsa.Network()
    try:
        fill(network)
    except Exception as error:  # PyPSA passes on whatever pandas or xarray raise
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: PyPSA cannot read it ({type(error).__name__}: {cause}).") from None
    network.meta = {"notes": []}
    return network
