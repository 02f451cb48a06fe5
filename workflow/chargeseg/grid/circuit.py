"""The DC power flow of a PyPSA network, from one sparse factorisation."""

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from chargeseg.errors import InputError
from chargeseg.io.grids.components import passive_branches

Vector = NDArray[np.float64]


class Circuit:
    """Buses and branches are sorted by name, so that no result depends on the order of a file's rows.

    `bus_order` and `branch_order` are their positions in the network. Injections, shifts and flows are
    those of one snapshot, or have the snapshot as their first axis.
    """

    def __init__(self, network: pypsa.Network) -> None:
        branches = passive_branches(network)
        self.bus_order, self.branch_order = network.buses.index.argsort(), branches.index.argsort()
        self.buses, self.branches = network.buses.index[self.bus_order], branches.iloc[self.branch_order]
        self._incidence = (self.at_buses(self.branches.bus0) - self.at_buses(self.branches.bus1)).T.tocsr()
        self._susceptance = self.branches.susceptance_mw_per_rad.to_numpy()
        self._outflow = self._incidence.T.tocsr()
        angle_limits_rad = self.branches[["min_angle_rad", "max_angle_rad"]].to_numpy().T
        self._angle_limits_mw = np.sort(angle_limits_rad * self._susceptance, axis=0)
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

    def angles_rad(self, injection_mw: Vector, shift_rad: Vector) -> Vector:
        """The first bus of each island has angle zero, and takes up any imbalance."""
        shifted_mw = injection_mw.T + self._outflow @ (self._susceptance * shift_rad).T
        angles = np.zeros_like(shifted_mw)
        angles[self._free] = self._factors.solve(shifted_mw[self._free])
        return angles.T

    def flows_mw(self, injection_mw: Vector, shift_rad: Vector) -> Vector:
        angles_rad = self.angles_rad(injection_mw, shift_rad)
        return (self._angles_to_flows @ angles_rad.T).T - self._susceptance * shift_rad

    def distribution_factors(self, branches: NDArray[np.int64]) -> NDArray[np.float64]:
        """The PTDF's rows for just these branches."""
        factors = np.zeros((len(branches), len(self.buses)))
        factors[:, self._free] = self._factors.solve(
            self._angles_to_flows[branches][:, self._free].toarray().T
        ).T
        return factors

    def lodf(self, outages: NDArray[np.int64]) -> NDArray[np.float64]:
        """`[outage, branch]`: the part of its flow that each outage, which splits nothing, adds to each."""
        factors = self.flows_mw(self._incidence[outages].toarray(), np.zeros((1, len(self.branches))))
        own = (np.arange(len(outages)), outages)
        factors = np.ascontiguousarray(factors / (1 - factors[own])[:, None])
        factors[own] = -1
        return factors

    def flow_limits_mw(self, rating_mw: Vector, shift_rad: Vector) -> tuple[Vector, Vector]:
        """The lowest and highest flow that each branch's rating and angle limits allow in one snapshot."""
        lowest_mw, highest_mw = self._angle_limits_mw - self._susceptance * shift_rad
        return np.maximum(-rating_mw, lowest_mw), np.minimum(rating_mw, highest_mw)
