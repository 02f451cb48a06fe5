"""How flows answer a change of load, from one sparse factorisation. No full PTDF is ever held."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from chargeseg.errors import InputError
from chargeseg.grid.points import GridState

_BLOCK = 256


class Ptdf:
    """The response of a grid to load at `buses`."""

    def __init__(self, state: GridState, buses: Sequence[str]) -> None:
        position = {name: index for index, name in enumerate(state.bus)}
        if missing := [bus for bus in buses if bus not in position]:
            raise InputError(f"The fleet has chargers at bus '{missing[0]}', which the grid lacks.")
        self.buses = np.array([position[bus] for bus in buses], dtype=int)
        rows = np.arange(len(state.branch))
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.r_[state.from_bus, state.to_bus])),
            shape=(len(rows), len(state.bus)),
        )
        _, island = connected_components(abs(incidence).T @ abs(incidence), directed=False)
        self._names, self._island, self._incidence = state.bus, island, incidence
        self._flow_per_angle = sparse.diags_array(state.susceptance_mw_per_rad) @ incidence
        # One bus of each island is its reference.
        self._free = np.setdiff1d(np.arange(len(state.bus)), np.unique(island, return_index=True)[1])
        susceptance = (incidence.T @ self._flow_per_angle)[self._free][:, self._free]
        self._factors = splu(sparse.csc_array(susceptance), permc_spec="MMD_AT_PLUS_A")

    def in_island(self, participation: NDArray[np.float64]) -> NDArray[np.float64]:
        """`[hour, bus]`: the shares that balance `buses`, which must lie in one island that can do so."""
        islands, first = np.unique(self._island[self.buses], return_index=True)
        names = self._names[self.buses[first]]
        if len(islands) > 1:
            raise InputError(
                f"Hackable chargers lie in {len(islands)} islands, at buses '{names[0]}' and '{names[1]}' "
                "for example. One net limit cannot describe them: make one study for each island."
            )
        response = np.where(np.isin(self._island, islands), participation, 0.0)
        if len(islands) and not np.allclose(response.sum(axis=1), 1):
            raise InputError(f"No generator in the island of bus '{names[0]}' responds to a change of load.")
        return response

    def _angles(self, injections: NDArray[np.float64]) -> NDArray[np.float64]:
        angles = np.zeros_like(injections)
        angles[self._free] = self._factors.solve(injections[self._free])
        return angles

    def flow_per_injection(self, branches: NDArray[np.int64]) -> NDArray[np.float64]:
        """`[branch, bus]`: these rows of the PTDF."""
        # The matrix is symmetric, so one solve gives a branch's factors for all buses.
        return self._angles(self._flow_per_angle[branches].toarray().T).T

    def lodf(self, outages: NDArray[np.int64]) -> NDArray[np.float64]:
        """`[outage, branch]`: the part of its flow that each outage, which splits nothing, adds to each."""
        per_transfer = (self._flow_per_angle @ self._angles(self._incidence[outages].toarray().T)).T
        own = (np.arange(len(outages)), outages)
        factors = per_transfer / (1 - per_transfer[own])[:, None]
        factors[own] = -1
        return factors

    def resistance_distance(self, among: NDArray[np.int64]) -> NDArray[np.float64]:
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


def after_outage(state: GridState, branch: int) -> GridState:
    """The branch keeps its place, but carries nothing and cannot be overloaded."""
    (factors,) = Ptdf(state, []).lodf(np.array([branch]))
    is_out = np.arange(len(state.branch)) == branch
    return replace(
        state,
        susceptance_mw_per_rad=np.where(is_out, 0, state.susceptance_mw_per_rad),
        flow_mw=state.flow_mw + factors * state.flow_mw[branch],
        rating_mw=np.where(is_out, np.inf, state.rating_mw),
    )
