"""Operating points: all that attack and defence need of a dispatched scenario, with no PyPSA behind it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from chargeseg.files import PathLike, atomic
from chargeseg.model.fleet import Floats, Ints
from chargeseg.model.limits import FleetLimits, threshold_mw


@dataclass(frozen=True, eq=False)
class _PowerFlow:
    """A branch carries `susceptance_mw_per_rad * (angle[from_bus] - angle[to_bus] - shift_rad)`.

    `injection_mw` is generation less all load, charging included, and sums to zero in each island.
    `participation` is a bus's part in balancing a change of load. It sums to one in each island
    that has a responding generator, and to zero in the others. `branch` is the kind and the name,
    as in "Line 316". `from_bus` and `to_bus` are positions in `bus`. An unlimited rating is infinite.
    `threshold_factor` is a branch's own overload factor, or NaN. `load_mw` is the load that is served.
    """

    bus: NDArray[np.str_]
    injection_mw: Floats
    participation: Floats
    branch: NDArray[np.str_]
    from_bus: Ints
    to_bus: Ints
    susceptance_mw_per_rad: Floats
    shift_rad: Floats
    flow_mw: Floats
    rating_mw: Floats
    threshold_factor: Floats = field(default_factory=lambda: np.array(np.nan))
    load_mw: Floats = field(default_factory=lambda: np.array(0.0))

    def threshold_mw(self, overload_factor: float) -> Floats:
        """The flow from which each branch is overloaded. `overload_factor` is for those with no own."""
        own = self.threshold_factor
        return threshold_mw(self.rating_mw, np.where(np.isnan(own), overload_factor, own))


class GridState(_PowerFlow):
    """The power flow of one operating point."""


INTACT = -1


@dataclass(frozen=True, eq=False)
class Rows:
    """Each row is a `branch` in the direction `sign`, after the loss of `outage` or on the `INTACT` grid.

    Positions are the network's. `lodf` is the part of the lost branch's flow that the row's branch takes up.
    """

    branch: Ints
    sign: Ints
    outage: Ints
    lodf: Floats

    @classmethod
    def intact(cls, branch: Ints) -> "Rows":
        """These branches, forward, on the intact grid."""
        return cls(branch, np.ones_like(branch), np.full_like(branch, INTACT), np.zeros(len(branch)))

    @classmethod
    def none(cls) -> "Rows":
        return cls.intact(np.empty(0, dtype=np.int64))

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @classmethod
    def union(cls, *parts: "Rows") -> "Rows":
        """Each row once, sorted by its key."""
        rows = cls.joined(parts)
        return rows[np.unique(rows.key, return_index=True)[1]]

    def __len__(self) -> int:
        return len(self.branch)

    def __getitem__(self, chosen: NDArray[Any] | slice) -> "Rows":
        return Rows(self.branch[chosen], self.sign[chosen], self.outage[chosen], self.lodf[chosen])

    @cached_property
    def key(self) -> Ints:
        """One number for each row, which sorts by outage, then by branch, and forward before backward."""
        return ((self.outage + 1) << 32) + 2 * self.branch + (self.sign < 0)

    def of(self, by_branch: Floats) -> Floats:
        """From flows on the intact grid, `[..., branch]`, to each row's flow in its own direction."""
        flows = by_branch[..., self.branch]
        return self.sign * (flows + self.lodf * by_branch[..., self.outage] if self.lodf.any() else flows)

    def directed(self, sign: Ints | int) -> "Rows":
        return Rows(self.branch, np.broadcast_to(sign, len(self)), self.outage, self.lodf)


@dataclass(frozen=True, eq=False)
class RowLimits:
    """The most that each of `rows` may carry. They are sorted by their key, and none is there twice."""

    rows: Rows
    limit_mw: Floats

    @classmethod
    def joined(cls, parts: Iterable["RowLimits"]) -> "RowLimits":
        """Each row of any part, at its lowest limit."""
        parts = [NO_LIMITS, *parts]
        rows, limit_mw = Rows.joined([one.rows for one in parts]), np.hstack([one.limit_mw for one in parts])
        lowest_first = np.lexsort((limit_mw, rows.key))
        kept = lowest_first[np.unique(rows.key[lowest_first], return_index=True)[1]]
        return cls(rows[kept], limit_mw[kept])

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "RowLimits":
        return RowLimits(self.rows[chosen], self.limit_mw[chosen])

    def at(self, rows: Rows) -> Floats:
        """Infinite for a row that has no limit."""
        if not len(self.rows):
            return np.full(len(rows), np.inf)
        own = np.minimum(np.searchsorted(self.rows.key, rows.key), len(self.rows) - 1)
        return np.where(self.rows.key[own] == rows.key, self.limit_mw[own], np.inf)

    def excess_mw(self, flow_mw: Floats) -> Floats:
        """How far each row is above its limit, given the flows on the intact grid."""
        return self.rows.of(flow_mw) - self.limit_mw


NO_LIMITS = RowLimits(Rows.none(), np.zeros(0))

_FIXED = ("bus", "branch", "from_bus", "to_bus", "susceptance_mw_per_rad")
_BY_BUS = ("injection_mw", "participation", "load_mw")
_BY_BRANCH = ("shift_rad", "flow_mw", "rating_mw", "threshold_factor")
_HOURLY = _BY_BUS + _BY_BRANCH
_DIMENSIONS = {
    "bus": ("bus",),
    **dict.fromkeys(_FIXED[1:], ("branch",)),
    "snapshot": ("snapshot",),
    **dict.fromkeys(_BY_BUS, ("snapshot", "bus")),
    "shed_share": ("snapshot", "fleet", "bus"),
    **dict.fromkeys(_BY_BRANCH, ("snapshot", "branch")),
    "outages": ("outage",),
    "uncovered_outages": ("uncovered_outage",),
    "emulated": ("emulated_link",),
    "responding_mw": ("snapshot", "island"),
    "growth": (),
}
_LIMITS = {"fleets": ("fleet",), **dict.fromkeys(("use", "lowest", "highest"), ("snapshot", "fleet"))}


def _no_branches() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class OperatingPoints(_PowerFlow):
    """Each snapshot on the intact grid, and after each of `outages`.

    The fields of a power flow that can change in time have the snapshot as their first axis.
    `shed_share[snapshot, fleet, bus]` is the part of each fleet that the dispatch sheds or curtails.
    `outages` are positions in `branch`; `uncovered_outages` were asked for too, but split the grid.
    `growth` is the scenario's own, which the fleet's capacity does not yet include.
    `emulated` are the branches that stand for HVDC links, and behave as lines only up to their thresholds.
    `responding_mw[snapshot, island]` is the output of the generators that respond, by `Ptdf.island`.
    """

    snapshot: NDArray[np.str_]
    shed_share: Floats
    limits: FleetLimits
    growth: float = 1.0
    outages: Ints = field(default_factory=_no_branches)
    uncovered_outages: Ints = field(default_factory=_no_branches)
    emulated: Ints = field(default_factory=_no_branches)
    responding_mw: Floats = field(default_factory=lambda: np.zeros((1, 1)))

    def __post_init__(self) -> None:
        shape = (len(self.snapshot), self.responding_mw.shape[-1])
        object.__setattr__(self, "responding_mw", np.broadcast_to(self.responding_mw, shape))
        for name, like in (("threshold_factor", self.flow_mw), ("load_mw", self.injection_mw)):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), like.shape))

    @classmethod
    def of(
        cls, states: Sequence[GridState], snapshots: Sequence[str], limits: FleetLimits | float, **more: Any
    ) -> Self:
        """From one state for each snapshot, all of one grid. A number is the coincidence of chargers."""
        fixed = {name: getattr(states[0], name) for name in _FIXED}
        hourly: dict[str, Any] = {
            name: np.array([np.atleast_1d(getattr(state, name)) for state in states]) for name in _HOURLY
        }
        if not isinstance(limits, FleetLimits):
            limits = FleetLimits.of_chargers(limits, len(states))
        more.setdefault("shed_share", np.zeros((*limits.use.shape, len(states[0].bus))))
        return cls(**fixed, **hourly, snapshot=np.array(snapshots), limits=limits, **more)

    def state(self, snapshot: int = 0) -> GridState:
        """The intact grid at that position in `snapshot`."""
        fixed = {name: getattr(self, name) for name in _FIXED}
        return GridState(**fixed, **{name: getattr(self, name)[snapshot] for name in _HOURLY})

    def at(self, snapshots: Ints) -> Self:
        """Only these positions in `snapshot`."""
        names = (*_HOURLY, "snapshot", "shed_share", "responding_mw")
        hourly = {name: getattr(self, name)[snapshots] for name in names}
        return replace(self, **hourly, limits=self.limits.at(snapshots))

    def write(self, path: PathLike) -> None:
        import xarray as xr

        def stored(axes: tuple[str, ...], values: NDArray[Any]) -> tuple[tuple[str, ...], NDArray[Any]]:
            is_constant = len(axes) > 1 and values.strides[0] == 0
            return (axes[1:], values[0]) if is_constant else (axes, values)

        dataset = xr.Dataset(
            {name: stored(axes, getattr(self, name)) for name, axes in _DIMENSIONS.items()}
            | {name: (axes, getattr(self.limits, name)) for name, axes in _LIMITS.items()}
        )
        with atomic(path) as scratch:
            dataset.to_netcdf(scratch, engine="netcdf4")

    @classmethod
    def read(cls, path: PathLike) -> Self:
        # netCDF4 alone loads in a fraction of xarray's time, and every attack job comes through here.
        import netCDF4

        with netCDF4.Dataset(path) as dataset:
            dataset.set_auto_mask(False)
            values: dict[str, Any] = {name: _plain(dataset[name][...]) for name in dataset.variables}
        hours = len(values["snapshot"])
        if "coincidence" in values:  # a file from before there were fleets
            limits = FleetLimits.of_chargers(values.pop("coincidence"), hours)
            values["participation"] = values.pop("response_share")
            values["shed_share"] = values.pop("charging_shed_share")[:, None]
        else:
            limits = FleetLimits(**{name: values.pop(name) for name in _LIMITS})
        for name in (name for name in _HOURLY if name in values):
            values[name] = np.broadcast_to(values[name], (hours, values[name].shape[-1]))
        return cls(**values, limits=limits)


def _plain(array: NDArray[Any]) -> NDArray[Any] | float:
    if array.dtype == object:
        return array.astype(str)
    return array if array.ndim else float(array)
