"""The limits that have joined the optimal power flow so far."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.dispatch.circuit import Circuit
from chargeseg.dispatch.outages import Outages
from chargeseg.dispatch.security import RowFlows, Rows
from chargeseg.errors import SolverError
from chargeseg.solver.warm import WarmLp

# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
# Keeps the programme within about 1.5 GB.
_MAX_COEFFICIENTS = 12_000_000


class WatchedRows:
    """The matrix of the programme, here and in HiGHS: each island's balance, then the rows of `flows`."""

    def __init__(self, circuit: Circuit, outages: Outages, feeds: sparse.csr_array, rows: Rows) -> None:
        self._circuit, self._outages, self.feeds = circuit, outages, feeds
        island = circuit.island
        in_island = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
        balances = in_island @ feeds
        # Stray buses can be many. The first island's row stays, because a model needs one.
        self.has_balance = (abs(balances).sum(axis=1) > 0) | (np.arange(balances.shape[0]) == 0)
        self.matrix = balances[self.has_balance].toarray()
        self.flows = RowFlows(outages, rows[:0])
        self.lp = WarmLp(feeds.shape[1])
        self.lp.add_rows(self.matrix)
        if len(rows):
            self.add(RowFlows(outages, rows))

    def add(self, flows: RowFlows) -> NDArray[np.float64]:
        rows = np.concatenate([self.flows.rows, flows.rows])
        if len(rows) * self.feeds.shape[1] > _MAX_COEFFICIENTS:
            raise SolverError(
                f"{len(rows):,} limits on flows are reached, too many for a grid of this size. "
                "Raise rating_scale, lower load_scale, or list fewer outages."
            )
        matrix = flows.distribution_factors(self._circuit) @ self.feeds
        matrix[np.abs(matrix) <= _NEGLIGIBLE] = 0
        self.lp.add_rows(matrix)
        self.matrix, self.flows = np.vstack([self.matrix, matrix]), RowFlows(self._outages, rows)
        return matrix

    def drop(self, dropped: NDArray[np.bool_]) -> None:
        positions = self.has_balance.sum() + np.flatnonzero(dropped)
        self.lp.delete_rows(positions)
        self.matrix = np.delete(self.matrix, positions, axis=0)
        self.flows = RowFlows(self._outages, self.flows.rows[~dropped])
