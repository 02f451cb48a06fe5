"""The AC power flow by Newton's method, with the losses shared by participation factors.

PYPOWER gives the admittances and derivatives. Its own `newtonpf` leaves all losses to one bus, and
factorises anew in each step, which is too slow for the thousands of attacks that a line margin replays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa
from numpy.typing import NDArray
from pypower import idx_brch, idx_bus
from pypower.dSbus_dV import dSbus_dV
from pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from chargeseg.grid.points import GridState
from chargeseg.grid.ptdf import Floats, Ptdf
from chargeseg.grid.scenarios import snapshot_names
from chargeseg.io.grids.components import BRANCH_KINDS, sheds_load

Phasors = NDArray[np.complex128]

BASE_MVA = 100.0
_BALANCED_MVA = 1e-5
_MAX_ITERATIONS = 30
_CIRCUITS_KEPT = 32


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


class AcGrid:
    """A network's AC power flows, in any of its operating points."""

    def __init__(self, network: pypsa.Network) -> None:
        self.reactive, self._branches = ReactiveData(network), pi_models(network)
        self._hours = {name: hour for hour, name in enumerate(snapshot_names(network))}
        self._circuits: dict[tuple[Any, ...], AcCircuit] = {}

    def flows(
        self, state: GridState, snapshot: str, load_scale: float, added_mw: Floats
    ) -> list[AcFlow | None]:
        """With no attack, and then under each of `added_mw[attack, bus]`. None if it does not converge."""
        key = (snapshot, load_scale, state.susceptance_mw_per_rad.tobytes(), len(state.bus))
        if key not in self._circuits:
            if len(self._circuits) == _CIRCUITS_KEPT:
                self._circuits.popitem()
            self._circuits[key] = AcCircuit(
                state, self._branches, self.reactive, self._hours[snapshot], load_scale
            )
        return self._circuits[key].solve(state, np.vstack([np.zeros(len(state.bus)), added_mw]))


class _Iterate(NamedTuple):
    """`[bus, case]` and `[island, case]`."""

    voltage_pu: Phasors
    losses_mw: Floats


class AcCircuit:
    """One snapshot and topology. A branch to which `state` gives no susceptance is out of service.

    The unknowns are the angles, the magnitudes that nobody holds, and each island's losses. Many cases lie
    close together, so they first try the Jacobian of an earlier solution, which needs no new factorisation.
    """

    def __init__(
        self, state: GridState, branches: pd.DataFrame, reactive: ReactiveData, hour: int, load_scale: float
    ) -> None:
        self._state, self._branches, self._dc = state, branches.loc[state.branch], Ptdf(state)
        self._in_service, self._island = state.susceptance_mw_per_rad != 0, self._dc.island
        self._leaves, self._arrives = (self._incidence(end) for end in (state.from_bus, state.to_bus))

        def at_buses(values: pd.Series, at_storage_bus: float = 0) -> np.ndarray:
            return values.reindex(state.bus, fill_value=at_storage_bus).to_numpy(values.dtype)

        shunt_mva = at_buses(reactive.shunt_mva.astype(complex))
        self._admittance, self._from_admittance, self._to_admittance = self._admittances(shunt_mva)
        # The DC model counts a shunt as load, and here it is among the admittances.
        self._beyond_dc_mva = shunt_mva.real + 1j * at_buses(reactive.injection_mvar(hour, load_scale))
        self._set_point_pu = at_buses(reactive.voltage_pu(hour), 1)

        holds = at_buses(reactive.holds_voltage, False)
        holds = holds | (at_buses(reactive.has_generator, False) & (self._island_sum(holds) == 0))
        references = pd.Series(holds + state.participation / 2).groupby(self._island).idxmax().to_numpy()
        self._is_reference = np.isin(np.arange(len(holds)), references)
        self._free, self._pq = (
            np.flatnonzero(~self._is_reference),
            np.flatnonzero(~holds & ~self._is_reference),
        )
        self._last: tuple[_Iterate, SuperLU] | None = None

    def solve(self, state: GridState, added_load_mw: Floats) -> list[AcFlow | None]:
        """For each `added_load_mw[case, bus]`. `state` gives all active power."""
        responds = self._island_sum(state.participation) > 0
        share = np.where(responds, state.participation, self._is_reference)
        active_mw = (
            state.injection_mw - added_load_mw + [self._dc.response_mw(share, mw) for mw in added_load_mw]
        )
        scheduled_mva = (active_mw + self._beyond_dc_mva).T
        # A diverging iteration overflows.
        with np.errstate(all="ignore"):
            voltages = self._from_last(scheduled_mva, share)
            for case in range(len(voltages)):
                if voltages[case] is None:
                    voltages[case] = self._newton(scheduled_mva[:, [case]], share, active_mw[case])
                    if case == 0 and voltages[0] is not None:
                        voltages[1:] = self._from_last(scheduled_mva[:, 1:], share)
        return [None if voltage_pu is None else self._flow(voltage_pu) for voltage_pu in voltages]

    def _flow(self, voltage_pu: Phasors) -> AcFlow:
        from_mva = BASE_MVA * voltage_pu[self._state.from_bus] * np.conj(self._from_admittance @ voltage_pu)
        to_mva = BASE_MVA * voltage_pu[self._state.to_bus] * np.conj(self._to_admittance @ voltage_pu)
        return AcFlow(voltage_pu, from_mva, to_mva)

    def _from_last(self, scheduled_mva: Phasors, share: Floats) -> list[Phasors | None]:
        voltages: list[Phasors | None] = [None] * scheduled_mva.shape[1]
        if self._last is None:
            return voltages
        (start, factors), cases = self._last, np.arange(len(voltages))
        x = _Iterate(start.voltage_pu.repeat(len(cases), axis=1), start.losses_mw.repeat(len(cases), axis=1))
        for _ in range(_MAX_ITERATIONS):
            mismatch = self._mismatch_mva(x, scheduled_mva[:, cases], share)
            largest = np.abs(mismatch).max(axis=0)
            for position in np.flatnonzero(largest < _BALANCED_MVA):
                voltages[cases[position]] = x.voltage_pu[:, position]
            if not (going := largest >= _BALANCED_MVA).any():
                break
            x = self._step(
                _Iterate(x.voltage_pu[:, going], x.losses_mw[:, going]), factors, mismatch[:, going]
            )
            cases = cases[going]
        return voltages

    def _newton(self, scheduled_mva: Phasors, share: Floats, active_mw: Floats) -> Phasors | None:
        x, factors = self._first_guess(active_mw), None
        for _ in range(_MAX_ITERATIONS):
            mismatch = self._mismatch_mva(x, scheduled_mva, share)
            if np.abs(mismatch).max() < _BALANCED_MVA:
                self._last = self._last or (factors and (x, factors))
                return x.voltage_pu[:, 0]
            try:
                factors = splu(self._jacobian(x.voltage_pu[:, 0], share))
            except RuntimeError:  # singular
                break
            x = self._step(x, factors, mismatch)
        return None

    def _mismatch_mva(self, x: _Iterate, scheduled_mva: Phasors, share: Floats) -> Floats:
        injected_mva = BASE_MVA * x.voltage_pu * np.conj(self._admittance @ x.voltage_pu)
        excess_mva = injected_mva - scheduled_mva - share[:, None] * x.losses_mw[self._island]
        return np.vstack([excess_mva.real, excess_mva.imag[self._pq]])

    def _jacobian(self, voltage_pu: Phasors, share: Floats) -> sparse.csc_array:
        by_magnitude, by_angle = (BASE_MVA * part.tocsc() for part in dSbus_dV(self._admittance, voltage_pu))
        by_losses = sparse.csc_array((-share, (np.arange(len(share)), self._island)))
        power = sparse.hstack([by_angle[:, self._free], by_magnitude[:, self._pq], by_losses], format="csr")
        return sparse.csc_array(sparse.vstack([power.real, power.imag[self._pq]]))

    def _step(self, x: _Iterate, factors: SuperLU, mismatch_mva: Floats) -> _Iterate:
        steps = np.split(factors.solve(mismatch_mva), np.cumsum([len(self._free), len(self._pq)]))
        angle_rad, magnitude_pu = np.angle(x.voltage_pu), np.abs(x.voltage_pu)
        angle_rad[self._free] -= steps[0]
        magnitude_pu[self._pq] -= steps[1]
        return _Iterate(magnitude_pu * np.exp(1j * angle_rad), x.losses_mw - steps[2])

    def _first_guess(self, active_mw: Floats) -> _Iterate:
        """From the DC flows. A flat start fails on large grids."""
        shift_rad = self._state.shift_rad
        lost_mw = (
            self._branches.impedance.to_numpy().real * self._dc.flows_mw(active_mw, shift_rad) ** 2 / BASE_MVA
        )
        losses_mw = np.bincount(self._island[self._state.from_bus], lost_mw, self._island.max() + 1)
        voltage_pu = self._set_point_pu * np.exp(1j * self._dc.angles_rad(active_mw, shift_rad))
        return _Iterate(voltage_pu[:, None], losses_mw.astype(float)[:, None])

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
