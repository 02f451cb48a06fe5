"""All that attack and defence need of one dispatched scenario, with no PyPSA behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.dispatch.state import GridState
from chargeseg.files import PathLike, atomic

_FIXED = ("bus", "branch", "from_bus", "to_bus", "susceptance_mw_per_rad")
_HOURLY = ("injection_mw", "response_share", "shift_rad", "flow_mw", "rating_mw")
_DIMENSIONS = {
    "bus": ("bus",),
    **dict.fromkeys(_FIXED[1:], ("branch",)),
    "snapshot": ("snapshot",),
    **dict.fromkeys(("injection_mw", "response_share", "charging_shed_share"), ("snapshot", "bus")),
    **dict.fromkeys(("shift_rad", "flow_mw", "rating_mw"), ("snapshot", "branch")),
    "outages": ("outage",),
    "uncovered_outages": ("uncovered_outage",),
    "coincidence": (),
    "growth": (),
}


def _no_branches() -> NDArray[np.int64]:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class OperatingPoints:
    """Each snapshot on the intact grid, and after each of `outages`.

    The fields of `GridState` that can change in time have the snapshot as their first axis.
    `charging_shed_share[snapshot, bus]` is the part of the charging load that the dispatch sheds.
    `outages` are positions in `branch`; `uncovered_outages` were asked for too, but split the grid.
    `growth` is the scenario's own, which the fleet's capacity does not yet include.
    """

    bus: NDArray[np.str_]
    branch: NDArray[np.str_]
    from_bus: NDArray[np.int64]
    to_bus: NDArray[np.int64]
    susceptance_mw_per_rad: NDArray[np.float64]
    snapshot: NDArray[np.str_]
    injection_mw: NDArray[np.float64]
    response_share: NDArray[np.float64]
    shift_rad: NDArray[np.float64]
    flow_mw: NDArray[np.float64]
    rating_mw: NDArray[np.float64]
    charging_shed_share: NDArray[np.float64]
    coincidence: float
    growth: float = 1.0
    outages: NDArray[np.int64] = field(default_factory=_no_branches)
    uncovered_outages: NDArray[np.int64] = field(default_factory=_no_branches)

    @classmethod
    def of(
        cls, states: Sequence[GridState], snapshots: Sequence[str], coincidence: float, **more: Any
    ) -> Self:
        """From one state for each snapshot, all of one grid."""
        fixed = {name: getattr(states[0], name) for name in _FIXED}
        hourly: dict[str, Any] = {
            name: np.array([getattr(state, name) for state in states]) for name in _HOURLY
        }
        more.setdefault("charging_shed_share", np.zeros_like(hourly["injection_mw"]))
        return cls(**fixed, **hourly, snapshot=np.array(snapshots), coincidence=coincidence, **more)

    def state(self, snapshot: int = 0) -> GridState:
        """The intact grid at that position in `snapshot`."""
        fixed = {name: getattr(self, name) for name in _FIXED}
        return GridState(**fixed, **{name: getattr(self, name)[snapshot] for name in _HOURLY})

    def write(self, path: PathLike) -> None:
        import xarray as xr

        dataset = xr.Dataset({name: (axes, getattr(self, name)) for name, axes in _DIMENSIONS.items()})
        with atomic(path) as scratch:
            dataset.to_netcdf(scratch, engine="netcdf4")

    @classmethod
    def read(cls, path: PathLike) -> Self:
        # netCDF4 alone loads in a fraction of xarray's time, and every attack job comes through here.
        import netCDF4

        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_mask(False)
            arrays = {f.name: dataset[f.name][...] for f in fields(cls)}
        values: dict[str, Any] = {name: _plain(array) for name, array in arrays.items()}
        return cls(**values)


def _plain(array: NDArray[Any]) -> NDArray[Any] | float:
    if array.dtype == object:
        return array.astype(str)
    return array if array.ndim else float(array)
