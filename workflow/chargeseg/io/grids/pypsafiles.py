"""Opening PyPSA's files, with the checks that PyPSA leaves out."""

import math
from collections.abc import Callable
from pathlib import Path

import netCDF4
import pypsa

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.io.grids.components import BRANCH_KINDS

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
