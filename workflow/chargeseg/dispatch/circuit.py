"""The DC power flow of a PyPSA network, from one sparse factorisation."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from chargeseg.errors import InputError
from chargeseg.inputs.grids.branches import passive_branches


class Circuit:
    """Buses and branches are sorted by name, so that no result depends on the order of a file's rows."""

    def __init__(self, network: pypsa.Network) -> None:
        self.buses = network.buses.index.sort_values()
        self.branches = passive_branches(network).sort_index()
        self._incidence = (self.at_buses(self.branches.bus0) - self.at_buses(self.branches.bus1)).T.tocsr()
        self._susceptance = self.branches.susceptance_mw_per_rad.to_numpy()
        self._shift_mw = self._susceptance * self.branches.shift_rad.to_numpy()
        self._angles_to_flows = sparse.diags_array(self._susceptance) @ self._incidence
        _, self.island = connected_components(self._incidence.T @ self._incidence)
        self._free = np.ones(len(self.buses), dtype=bool)
        self._free[np.unique(self.island, return_index=True)[1]] = False
        laplacian = (self._incidence.T @ self._angles_to_flows).tocsr()
        try:
            self._factors = splu(laplacian[self._free][:, self._free].tocsc())
        except RuntimeError:
            raise InputError(
                "The grid has no DC power flow: positive and negative reactances cancel between two buses."
            ) from None

    def at_buses(self, buses: pd.Series, weights: pd.Series | float = 1.0) -> sparse.csr_array:
        """The matrix that adds up, for each bus, the weighted values of the things at `buses`."""
        places = (self.buses.get_indexer(buses), np.arange(len(buses)))
        values = np.ones(len(buses)) * np.asarray(weights, dtype=float)
        return sparse.csr_array((values, places), shape=(len(self.buses), len(buses)))

    def angles_rad(self, injection_mw: NDArray[np.float64]) -> NDArray[np.float64]:
        """The first bus of each island has angle zero, and takes up any imbalance."""
        angles = np.zeros(len(self.buses))
        angles[self._free] = self._factors.solve(
            (injection_mw + self._incidence.T @ self._shift_mw)[self._free]
        )
        return angles

    def flows_mw(self, injection_mw: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._angles_to_flows @ self.angles_rad(injection_mw) - self._shift_mw

    def distribution_factors(self, branches: NDArray[np.int64]) -> NDArray[np.float64]:
        """The PTDF's rows for just these branches."""
        factors = np.zeros((len(branches), len(self.buses)))
        factors[:, self._free] = self._factors.solve(
            self._angles_to_flows[branches][:, self._free].toarray().T
        ).T
        return factors

    def flow_limits_mw(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lowest and highest flow that each branch's rating and angle limits allow."""
        angles = self.branches[["min_angle_rad", "max_angle_rad"]].to_numpy().T
        by_angle_mw = angles * self._susceptance - self._shift_mw
        rating_mw = self.branches.rating_mw.to_numpy()
        return np.maximum(-rating_mw, by_angle_mw.min(axis=0)), np.minimum(rating_mw, by_angle_mw.max(axis=0))
