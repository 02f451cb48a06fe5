"""How flows answer a change of load, from one sparse factorisation. No full PTDF is ever held."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from chargeseg.dispatch.state import GridState
from chargeseg.errors import InputError

_BLOCK = 256


class Sensitivities:
    """The response of `state` to load at `buses`, which must lie in one island that can balance it."""

    def __init__(self, state: GridState, buses: Sequence[str]) -> None:
        position = {name: index for index, name in enumerate(state.bus)}
        if missing := [bus for bus in buses if bus not in position]:
            raise InputError(f"The fleet has chargers at bus '{missing[0]}', which the grid lacks.")
        self._buses = np.array([position[bus] for bus in buses], dtype=int)
        rows = np.arange(len(state.branch))
        incidence = sparse.csr_array(
            (np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), np.r_[state.from_bus, state.to_bus])),
            shape=(len(rows), len(state.bus)),
        )
        _, island = connected_components(abs(incidence).T @ abs(incidence), directed=False)
        self._response = self._response_of_island(state, island)
        self._flow_per_angle = sparse.diags_array(state.susceptance_mw_per_rad) @ incidence
        # One bus of each island is its reference.
        self._free = np.setdiff1d(np.arange(len(state.bus)), np.unique(island, return_index=True)[1])
        susceptance = (incidence.T @ self._flow_per_angle)[self._free][:, self._free]
        self._factors = splu(sparse.csc_array(susceptance), permc_spec="MMD_AT_PLUS_A")

    def _response_of_island(self, state: GridState, island: NDArray[np.int32]) -> NDArray[np.float64]:
        islands, first = np.unique(island[self._buses], return_index=True)
        names = state.bus[self._buses[first]]
        if len(islands) > 1:
            raise InputError(
                f"Hackable chargers lie in {len(islands)} islands, at buses '{names[0]}' and '{names[1]}' "
                "for example. One net limit cannot describe them: make one study for each island."
            )
        response = np.where(np.isin(island, islands), state.response_share, 0.0)
        if len(islands) and not np.isclose(response.sum(), 1):
            raise InputError(f"No generator in the island of bus '{names[0]}' responds to a change of load.")
        return response

    def _angles(self, injections: NDArray[np.float64]) -> NDArray[np.float64]:
        angles = np.zeros_like(injections)
        angles[self._free] = self._factors.solve(injections[self._free])
        return angles

    def flow_per_load(self, branches: NDArray[np.int64]) -> NDArray[np.float64]:
        """MW added to each of `branches` by one more MW of load at each bus, as generators respond."""
        # The matrix is symmetric, so one solve gives a branch's factors for all buses.
        per_injection = self._angles(self._flow_per_angle[branches].toarray().T)
        return np.ascontiguousarray((self._response @ per_injection - per_injection[self._buses]).T)

    def resistance_distance(self, among: NDArray[np.int64]) -> NDArray[np.float64]:
        """The angle, in rad per MW, that a transfer opens between each two of the buses `among`."""
        buses = self._buses[among]
        inverse = np.empty((len(buses), len(buses)))
        for start in range(0, len(buses), _BLOCK):
            block = buses[start : start + _BLOCK]
            unit = np.zeros((len(self._response), len(block)))
            unit[block, np.arange(len(block))] = 1
            inverse[:, start : start + _BLOCK] = self._angles(unit)[buses]
        own = inverse.diagonal()
        return own[:, None] + own[None, :] - inverse - inverse.T
