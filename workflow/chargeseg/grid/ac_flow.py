"""PYPOWER's Newton power flow of one operating point, with the losses shared by participation factors."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from pypower import idx_brch, idx_bus
from pypower.makeYbus import makeYbus
from pypower.newtonpf import newtonpf
from pypower.ppoption import ppoption
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from chargeseg.grid.points import GridState
from chargeseg.io.grids.components import BRANCH_KINDS, sheds_load

BASE_MVA = 100.0


def pi_models(network: pypsa.Network) -> pd.DataFrame:
    """Indexed as in "Line 316": `tap`, and the complex `impedance`, `from_shunt` and `to_shunt` per unit."""
    network.calculate_dependent_values()
    return pd.concat([_of_kind(network.c[kind].static, kind) for kind in BRANCH_KINDS])


def _of_kind(static: pd.DataFrame, kind: str) -> pd.DataFrame:
    def column(name: str, default: float = 0.0) -> np.ndarray:
        values: np.ndarray = static[name].to_numpy(float) if name in static else np.full(len(static), default)
        return values

    # PyPSA's values are per unit of 1 MVA.
    impedance = (column("r_pu") + 1j * column("x_pu")) * BASE_MVA
    half_shunt = (column("g_pu") + 1j * column("b_pu")) / BASE_MVA / 2
    excess = np.nan_to_num(column("bus0_excess_g_mva") + 1j * column("bus0_excess_b_mva")) / BASE_MVA
    tap, at_far_end = column("tap_ratio", 1.0), column("tap_side") == 1
    # A tap at the far end is its inverse at the near end, with the pi model seen through it.
    referred = np.where(at_far_end, tap**2, 1.0)
    columns = {
        "tap": tap / referred,
        "impedance": impedance * referred,
        "from_shunt": (half_shunt + excess) / referred,
        "to_shunt": (half_shunt - excess) / referred,
    }
    return pd.DataFrame(columns, [f"{kind} {name}" for name in static.index])


@dataclass(frozen=True, eq=False)
class ReactiveData:
    """Series are by bus, and `hour` is a position among the network's snapshots."""

    network: pypsa.Network

    @cached_property
    def has_reactive_load(self) -> bool:
        return self._is_given("Load", "q_set")

    @cached_property
    def has_controls(self) -> bool:
        """PyPSA's default is that no generator holds its voltage, which says nothing about the grid."""
        is_case_file = "base_mva" in self.network.meta
        any_holds = bool((self.network.generators.control == "PV").any())
        return is_case_file or any_holds or self._is_given("Generator", "q_set")

    @cached_property
    def has_generator(self) -> pd.Series:
        return self._is_bus_of(self._plants)

    @cached_property
    def holds_voltage(self) -> pd.Series:
        plants = self._plants
        return self._is_bus_of(plants[plants.control.isin(["PV", "Slack"])] if self.has_controls else plants)

    @cached_property
    def shunt_mva(self) -> pd.Series:
        """G + jB at nominal voltage."""
        shunts = self.network.shunt_impedances
        squared_kv = shunts.bus.map(self.network.buses.v_nom).astype(float) ** 2
        return self._by_bus(-shunts.sign * (shunts.g + 1j * shunts.b) * squared_kv, shunts.bus)

    def voltage_pu(self, hour: int) -> pd.Series:
        """The set point where the voltage is held, and a first guess elsewhere."""
        return self._in_hour("Bus", "v_mag_pu_set", hour)

    def injection_mvar(self, hour: int, load_scale: float) -> pd.Series:
        loads, generators = self.network.loads, self.network.generators
        load_mvar = load_scale * loads.sign * self._in_hour("Load", "q_set", hour).fillna(0)
        output_mvar = generators.sign * self._in_hour("Generator", "q_set", hour).fillna(0)
        return self._by_bus(load_mvar, loads.bus) + self._by_bus(output_mvar, generators.bus)

    def notes(self) -> list[str]:
        notes = []
        if not self.has_reactive_load:
            notes.append("The grid has no reactive load, so the check says nothing of voltages.")
        if not self.has_controls:
            notes.append("The grid does not say which generators hold their voltage, so all do.")
        if not (self.network.lines.r.any() or self.network.transformers.r.any()):
            notes.append("No branch has a resistance, so there are no losses.")
        return notes

    @property
    def _plants(self) -> pd.DataFrame:
        return self.network.generators[~sheds_load(self.network.generators)]

    def _is_given(self, kind: str, attribute: str) -> bool:
        component = self.network.c[kind]
        return bool(component.static[attribute].any() or component.dynamic[attribute].any(axis=None))

    def _in_hour(self, kind: str, attribute: str, hour: int) -> pd.Series:
        return self.network.get_switchable_as_dense(kind, attribute, self.network.snapshots[[hour]]).iloc[0]

    def _is_bus_of(self, generators: pd.DataFrame) -> pd.Series:
        buses = self.network.buses.index
        return pd.Series(buses.isin(generators.bus), buses)

    def _by_bus(self, values: pd.Series, buses: pd.Series) -> pd.Series:
        return values.groupby(buses).sum().reindex(self.network.buses.index, fill_value=0)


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
            pd.Series(holds + state.participation / 2).groupby(self._island).idxmax().to_numpy()
        )
        is_reference = np.isin(np.arange(len(holds)), self._references)
        self._pv, self._pq = np.flatnonzero(holds & ~is_reference), np.flatnonzero(~holds & ~is_reference)
        responds = self._island_sum(state.participation) > 0
        self._share = np.where(responds, state.participation, is_reference)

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
