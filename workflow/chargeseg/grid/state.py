"""One scenario's operating point: all that attack and defence need, with no PyPSA behind it."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.files import PathLike, atomic

_PER_BUS = ("bus", "injection_mw", "response_share")


@dataclass(frozen=True, eq=False)
class GridState:
    """A branch carries `susceptance_mw_per_rad * (angle[from_bus] - angle[to_bus] - shift_rad)`.

    `injection_mw` is generation less all load, charging included, and sums to zero in each island.
    `response_share` is a bus's part in balancing a change of load. It sums to one in each island
    that has a responding generator, and to zero in the others. `branch` is the kind and the name,
    as in "Line 316". `from_bus` and `to_bus` are positions in `bus`. An unlimited rating is infinite.
    """

    bus: NDArray[np.str_]
    injection_mw: NDArray[np.float64]
    response_share: NDArray[np.float64]
    branch: NDArray[np.str_]
    from_bus: NDArray[np.int64]
    to_bus: NDArray[np.int64]
    susceptance_mw_per_rad: NDArray[np.float64]
    shift_rad: NDArray[np.float64]
    flow_mw: NDArray[np.float64]
    rating_mw: NDArray[np.float64]

    def write(self, path: PathLike) -> None:
        import xarray as xr

        dataset = xr.Dataset(
            {f.name: ("bus" if f.name in _PER_BUS else "branch", getattr(self, f.name)) for f in fields(self)}
        )
        with atomic(path) as scratch:
            dataset.to_netcdf(scratch, engine="netcdf4")

    @classmethod
    def read(cls, path: PathLike) -> Self:
        # netCDF4 alone loads in a fraction of xarray's time, and every attack job comes through here.
        import netCDF4

        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_mask(False)
            arrays = {f.name: dataset[f.name][:] for f in fields(cls)}
        return cls(**{name: a.astype(str) if a.dtype == object else a for name, a in arrays.items()})
