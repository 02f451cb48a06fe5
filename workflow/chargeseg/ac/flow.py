"""PYPOWER's Newton power flow of one operating point, with the losses shared out like a change of load."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pypower import idx_brch, idx_bus
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from chargeseg.ac.branches import BASE_MVA
from chargeseg.ac.reactive import ReactiveData
from chargeseg.dispatch.state import GridState

Floats = NDArray[np.float64]
Phasors = NDArray[np.complex128]

_OPTIONS = ppoption(VERBOSE=0, PF_TOL=1e-7, PF_MAX_IT=30)
_BALANCED_MW = 1e-4
_MAX_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class AcFlow:
    """`from_mva` and `to_mva` are the complex powers that enter each branch."""

    voltage_pu: Phasors
    from_mva: Phasors
    to_mva: Phasors

    @property
    def apparent_mva(self) -> Floats:
        return np.maximum(np.abs(self.from_mva), np.abs(self.to_mva))

    @property
    def losses_mw(self) -> float:
        return float((self.from_mva + self.to_mva).real.sum())


class AcCircuit:
    """`state` gives all active power. A branch to which it gives no susceptance is out of service."""

    def __init__(
        self, state: GridState, branches: pd.DataFrame, reactive: ReactiveData, hour: int, load_scale: float
    ) -> None:
        self._state, self._branches = state, branches.loc[state.branch]
        self._in_service = state.susceptance_mw_per_rad != 0
        self._leaves, self._arrives = (self._incidence(end) for end in (state.from_bus, state.to_bus))
        self._island = connected_components(self._leaves.T @ self._arrives, directed=False)[1]

        shunt_mva = reactive.shunt_mva[state.bus].to_numpy(complex)
        self._admittance, self._from_admittance, self._to_admittance = self._admittances(shunt_mva)
        injection_mvar = reactive.injection_mvar(hour, load_scale)[state.bus].to_numpy(float)
        # The DC model counts a shunt as load, and here it is among the admittances.
        self._injection_mva = state.injection_mw + shunt_mva.real + 1j * injection_mvar
        self._set_point_pu = reactive.voltage_pu(hour)[state.bus].to_numpy(float)

        holds = reactive.holds_voltage[state.bus].to_numpy(bool)
        holds = holds | (reactive.has_generator[state.bus].to_numpy(bool) & (self._island_sum(holds) == 0))
        self._references = (
            pd.Series(holds + state.response_share / 2).groupby(self._island).idxmax().to_numpy()
        )
        is_reference = np.isin(np.arange(len(holds)), self._references)
        self._pv, self._pq = np.flatnonzero(holds & ~is_reference), np.flatnonzero(~holds & ~is_reference)
        responds = self._island_sum(state.response_share) > 0
        self._share = np.where(responds, state.response_share, is_reference)

    def solve(self, added_load_mw: Floats) -> AcFlow | None:
        """None if Newton's method does not converge."""
        change_mw = self._share * self._island_sum(added_load_mw) - added_load_mw
        # A diverging iteration overflows, or meets a singular matrix.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                voltage_pu = self._balanced(self._injection_mva + change_mw, *self._first_guess(change_mw))
            except (ValueError, RuntimeError):
                return None
        if voltage_pu is None:
            return None
        from_mva = BASE_MVA * voltage_pu[self._state.from_bus] * np.conj(self._from_admittance @ voltage_pu)
        to_mva = BASE_MVA * voltage_pu[self._state.to_bus] * np.conj(self._to_admittance @ voltage_pu)
        return AcFlow(voltage_pu, from_mva, to_mva)

    def _balanced(self, injection_mva: Phasors, voltage_pu: Phasors, losses_mw: Floats) -> Phasors | None:
        """PYPOWER leaves each island's losses to one bus, so they are shared out until none is left there."""
        for _ in range(_MAX_ROUNDS):
            scheduled_mva = injection_mva + self._share * losses_mw[self._island]
            buses = self._references, self._pv, self._pq
            voltage_pu, converged, _ = newtonpf(
                self._admittance, scheduled_mva / BASE_MVA, voltage_pu, *buses, _OPTIONS
            )
            if not converged:
                return None
            injected_mva = BASE_MVA * voltage_pu * np.conj(self._admittance @ voltage_pu)
            left_mw = (injected_mva - scheduled_mva).real[self._references]
            if np.abs(left_mw).max() < _BALANCED_MW:
                return voltage_pu
            losses_mw = losses_mw + left_mw
        return None

    def _first_guess(self, change_mw: Floats) -> tuple[Phasors, Floats]:
        """Voltages and each island's losses, from the DC flows. A flat start fails on large grids."""
        state, crossing = self._state, self._leaves - self._arrives
        susceptance = state.susceptance_mw_per_rad
        injection_mw = state.injection_mw + change_mw + crossing.T @ (susceptance * state.shift_rad)
        matrix = (crossing.T @ sparse.diags_array(susceptance) @ crossing).tocsc()
        free = np.r_[self._pv, self._pq]
        angle_rad = np.zeros(len(state.bus))
        angle_rad[free] = spsolve(matrix[free][:, free], injection_mw[free])
        flow_mw = susceptance * (crossing @ angle_rad - state.shift_rad)
        lost_mw = self._branches.impedance.to_numpy().real * flow_mw**2 / BASE_MVA
        losses_mw = np.bincount(self._island[state.from_bus], lost_mw, len(self._references))
        return self._set_point_pu * np.exp(1j * angle_rad), losses_mw.astype(float)

    def _admittances(self, shunt_mva: Phasors) -> tuple[sparse.csr_matrix, ...]:
        state, impedance = self._state, self._branches.impedance.to_numpy()
        tap = self._branches.tap.to_numpy()
        buses = np.zeros((len(state.bus), idx_bus.BS + 1))
        buses[:, idx_bus.BUS_I] = np.arange(len(buses))
        buses[:, idx_bus.GS], buses[:, idx_bus.BS] = shunt_mva.real, shunt_mva.imag
        branches = np.zeros((len(state.branch), idx_brch.BR_STATUS + 1))
        branches[:, idx_brch.F_BUS], branches[:, idx_brch.T_BUS] = state.from_bus, state.to_bus
        branches[:, idx_brch.BR_R], branches[:, idx_brch.BR_X] = impedance.real, impedance.imag
        branches[:, idx_brch.TAP], branches[:, idx_brch.SHIFT] = tap, np.degrees(state.shift_rad)
        branches[:, idx_brch.BR_STATUS] = self._in_service
        of_buses, of_from_ends, of_to_ends = makeYbus(BASE_MVA, buses, branches)
        # MATPOWER's format has no room for a branch's conductance, or for ends that differ.
        from_shunts = sparse.diags_array(self._branches.from_shunt.to_numpy() / tap**2) @ self._leaves
        to_shunts = sparse.diags_array(self._branches.to_shunt.to_numpy()) @ self._arrives
        of_buses = of_buses + self._leaves.T @ from_shunts + self._arrives.T @ to_shunts
        return tuple(map(sparse.csr_matrix, (of_buses, of_from_ends + from_shunts, of_to_ends + to_shunts)))

    def _incidence(self, end: NDArray[np.int64]) -> sparse.csr_array:
        rows = np.flatnonzero(self._in_service)
        return sparse.csr_array((np.ones(len(rows)), (rows, end[rows])), (len(end), len(self._state.bus)))

    def _island_sum(self, by_bus: np.ndarray) -> np.ndarray:
        return np.bincount(self._island, by_bus)[self._island]
