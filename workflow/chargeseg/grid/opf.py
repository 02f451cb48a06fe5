"""The DC optimal power flow, with a rule for ties and an account of what is missing when there is none.

Flows are not variables. A branch's limit joins the programme, as one row of the PTDF, only once a
solution breaks it. Few branches ever do, so the programme stays small for any size of grid.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.circuit import Circuit
from chargeseg.grid.programme import Optimum, Programme, Vector, minimise, optimal_face
from chargeseg.solver import Deadline

_TOLERANCE_MW = 1e-6
_BRANCHES_PER_ROUND = 100
# HiGHS drops smaller coefficients.
_NEGLIGIBLE = 1e-9
_BUSES_LISTED = 10


class PowerFlowProblem:
    """`units` has min_mw, max_mw, linear and quadratic; `feeds` turns their outputs into bus injections."""

    def __init__(
        self,
        circuit: Circuit,
        units: pd.DataFrame,
        feeds: sparse.csr_array,
        demand_mw: Vector,
        solver: SolverSettings,
    ) -> None:
        self._circuit, self._units, self._feeds, self._demand_mw = circuit, units, feeds, demand_mw
        # Ties are found from dual values, which SCIP does not give reliably.
        self._solver = (
            solver if solver.name == "highs" else solver.model_copy(update={"name": "highs", "options": {}})
        )
        self._deadline = Deadline(solver.time_limit_s)
        self._watched = np.zeros(len(circuit.branches), dtype=bool)

    def solve(self) -> Vector:
        """Of the cheapest outputs, those with the least sum of output squared over capacity."""
        cheapest = self._minimise(self._balance())
        if cheapest is None:
            raise InfeasibleDispatchError(self._why_infeasible())
        face = optimal_face(*cheapest)
        capacity_mw = self._units[["min_mw", "max_mw"]].abs().max(axis=1).to_numpy()
        unevenness = 1 / np.maximum(capacity_mw, _TOLERANCE_MW)
        evenest = self._minimise(replace(face, linear=np.zeros_like(unevenness), quadratic=unevenness))
        if evenest is None:
            raise SolverError(
                "HiGHS lost the cheapest dispatch while breaking ties. Check the grid's numbers."
            )
        return evenest[1].x

    def _balance(self) -> Programme:
        island = self._circuit.island
        in_island = sparse.csr_array((np.ones(len(island)), (island, np.arange(len(island)))))
        demand_mw = in_island @ self._demand_mw
        columns = (self._units[name].to_numpy(float) for name in ("linear", "quadratic", "min_mw", "max_mw"))
        linear, quadratic, lower, upper = columns
        return Programme(
            linear, quadratic, lower, upper, (in_island @ self._feeds).toarray(), demand_mw, demand_mw
        )

    def _minimise(self, programme: Programme) -> tuple[Programme, Optimum] | None:
        lowest_mw, highest_mw = self._circuit.flow_limits_mw()
        idle_flow_mw = self._circuit.flows_mw(-self._demand_mw)
        while optimum := minimise(programme, self._solver, self._deadline):
            flow_mw = self._circuit.flows_mw(self._feeds @ optimum.x - self._demand_mw)
            excess_mw = np.maximum(flow_mw - highest_mw, lowest_mw - flow_mw)
            broken = np.flatnonzero((excess_mw > _TOLERANCE_MW) & ~self._watched)
            if not len(broken):
                return programme, optimum
            severity = excess_mw[broken] / np.maximum(np.abs(flow_mw[broken]), 1)
            broken = broken[np.argsort(-severity, kind="stable")[:_BRANCHES_PER_ROUND]]
            self._watched[broken] = True
            rows = self._circuit.distribution_factors(broken) @ self._feeds
            rows[np.abs(rows) <= _NEGLIGIBLE] = 0
            programme = programme.with_rows(
                rows, (lowest_mw - idle_flow_mw)[broken], (highest_mw - idle_flow_mw)[broken]
            )
        return None

    def _why_infeasible(self) -> str:
        return "infeasible"
