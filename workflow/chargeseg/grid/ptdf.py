"""The DC power flow, PTDF and LODF, from one sparse factorisation. No full PTDF is ever held."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from chargeseg.errors import InputError, first_of
from chargeseg.grid.points import GridState
from chargeseg.model.fleet import Floats, Ints

_BLOCK = 256


class Topology(NamedTuple):
    bus: NDArray[np.str_]
    from_bus: Ints
    to_bus: Ints
    susceptance_mw_per_rad: Floats


class Ptdf:
    """A grid's DC power flow, and its response to load at `buses`. A branch with no susceptance is open.

    Injections, shifts and flows are those of one snapshot, or have the snapshot as their first axis.
    """

    def __init__(self, grid: GridState | Topology, buses: Sequence[str] = ()) -> None:
        position = {name: index for index, name in enumerate(grid.bus)} if len(buses) else {}
        if missing := [bus for bus in buses if bus not in position]:
            raise InputError(f"The fleet has devices at bus '{missing[0]}', which the grid lacks.")
        self.buses = np.array([position[bus] for bus in buses], dtype=int)
        self._names, self.susceptance = grid.bus, grid.susceptance_mw_per_rad
        branches = np.array([grid.from_bus, grid.to_bus, self.susceptance], dtype=float)
        matrices, self.island, self._free, self._factors = _factorised(len(grid.bus), branches.tobytes())
        self._incidence, self._outflow, self._flow_per_angle = matrices

    def angles_rad(self, injection_mw: Floats, shift_rad: Floats) -> Floats:
        """Each island's reference has angle zero, and takes up any imbalance."""
        return self._angles(injection_mw.T + self._outflow @ (self.susceptance * shift_rad).T).T

    def flows_mw(self, injection_mw: Floats, shift_rad: Floats) -> Floats:
        angles_rad = self.angles_rad(injection_mw, shift_rad)
        return (self._flow_per_angle @ angles_rad.T).T - self.susceptance * shift_rad

    def response_mw(self, participation: Floats, added_load_mw: Floats) -> Floats:
        """By bus: what the generators of each island give to balance its change of load."""
        return participation * np.bincount(self.island, added_load_mw)[self.island]

    def in_island(self, participation: Floats) -> Floats:
        """`[hour, bus]`: the shares that balance `buses`, which must lie in one island that can do so."""
        islands, first = np.unique(self.island[self.buses], return_index=True)
        names = self._names[self.buses[first]]
        if len(islands) > 1:
            sized = sorted(zip(np.bincount(self.island)[islands].tolist(), names, strict=True), reverse=True)
            parts = first_of([f"that of bus '{name}' ({size:,} of the buses)" for size, name in sized], 5)
            raise InputError(
                f"Hackable devices lie in {len(islands)} islands: {parts}. A study can attack only one "
                "island. Set grid.island to largest, or to a bus of the island to study."
            )
        response = np.where(np.isin(self.island, islands), participation, 0.0)
        if len(islands) and not np.allclose(response.sum(axis=1), 1):
            raise InputError(f"No generator in the island of bus '{names[0]}' responds to a change of load.")
        return response

    def _angles(self, injections: Floats) -> Floats:
        angles = np.zeros_like(injections)
        angles[self._free] = self._factors.solve(injections[self._free])
        return angles

    def flow_per_injection(self, branches: Ints) -> Floats:
        """`[branch, bus]`: these rows of the PTDF."""
        # The matrix is symmetric, so one solve gives a branch's factors for all buses.
        return self._angles(self._flow_per_angle[branches].toarray().T).T

    def lodf(self, outages: Ints) -> Floats:
        """`[outage, branch]`: the part of its flow that each outage, which splits nothing, adds to each."""
        per_transfer = (self._flow_per_angle @ self._angles(self._incidence[outages].toarray().T)).T
        own = (np.arange(len(outages)), outages)
        factors = np.ascontiguousarray(per_transfer / (1 - per_transfer[own])[:, None])
        factors[own] = -1
        return factors

    def resistance_distance(self, among: Ints) -> Floats:
        """The angle, in rad per MW, that a transfer opens between each two of the buses `among`."""
        buses = self.buses[among]
        inverse = np.empty((len(buses), len(buses)))
        for start in range(0, len(buses), _BLOCK):
            block = buses[start : start + _BLOCK]
            unit = np.zeros((len(self._names), len(block)))
            unit[block, np.arange(len(block))] = 1
            inverse[:, start : start + _BLOCK] = self._angles(unit)[buses]
        own = inverse.diagonal()
        return own[:, None] + own[None, :] - inverse - inverse.T


@lru_cache(maxsize=32)
def _factorised(bus_count: int, branches: bytes) -> tuple[list[sparse.csr_array], Ints, Ints, SuperLU]:
    """Most power flows are on a grid that was solved just before. `branches` are bytes, to serve as a key."""
    from_bus, to_bus, susceptance = np.frombuffer(branches).reshape(3, -1)
    rows, ends = np.arange(len(susceptance)), np.r_[from_bus, to_bus].astype(int)
    signs = np.repeat([1.0, -1.0], len(rows))
    incidence = sparse.csr_array((signs, (np.tile(rows, 2), ends)), shape=(len(rows), bus_count))
    outflow, flow_per_angle = incidence.T.tocsr(), sparse.diags_array(susceptance) @ incidence
    closed = abs(incidence[susceptance != 0])
    _, island = connected_components(closed.T @ closed, directed=False)
    # The first bus of each island is its reference.
    free = np.setdiff1d(np.arange(bus_count), np.unique(island, return_index=True)[1])
    laplacian = (outflow @ flow_per_angle)[free][:, free]
    try:
        factors = splu(sparse.csc_array(laplacian), permc_spec="MMD_AT_PLUS_A")
    except RuntimeError:
        raise InputError(
            "The grid has no DC power flow: positive and negative reactances cancel between two buses."
        ) from None
    return [incidence, outflow, flow_per_angle], island, free, factors


def after_outage(state: GridState, branch: int) -> GridState:
    """The branch keeps its place, but carries nothing and cannot be overloaded."""
    (factors,) = Ptdf(state).lodf(np.array([branch]))
    is_out = np.arange(len(state.branch)) == branch
    return replace(
        state,
        susceptance_mw_per_rad=np.where(is_out, 0, state.susceptance_mw_per_rad),
        flow_mw=state.flow_mw + factors * state.flow_mw[branch],
        rating_mw=np.where(is_out, np.inf, state.rating_mw),
    )
