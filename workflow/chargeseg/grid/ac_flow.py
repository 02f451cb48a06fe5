"""The AC power flow by Newton's method, with the losses shared by participation factors.

PYPOWER gives the admittances and derivatives. Its own `newtonpf` leaves all losses to one bus, and
factorises anew in each step, which is too slow for the thousands of attacks that a line margin replays.
"""

from collections.abc import Callable
from dataclasses import dataclass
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
from chargeseg.grid.ptdf import Ptdf
from chargeseg.grid.scenarios import at_buses, in_each, snapshot_names
from chargeseg.io.grids.components import BRANCH_KINDS, hourly, sheds_load
from chargeseg.model.fleet import Floats, Ints

Phasors = NDArray[np.complex128]

BASE_MVA = 100.0
_BALANCED_MVA = 1e-5
_MAX_ITERATIONS = 30
_CIRCUITS_KEPT = 32


def _pi_models(static: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Indexed as in "Line 316": `tap`, and the complex `impedance`, `from_shunt` and `to_shunt` per unit."""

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


# The flows of a state in a snapshot: with no attack, and under each `[attack, bus]`.
AcFlows = Callable[[GridState, str, Floats], list[AcFlow | None]]


class AcGrid:
    """A network's AC power flows, in any of its operating points."""

    def __init__(self, network: pypsa.Network) -> None:
        network.calculate_dependent_values()
        self._branches = pd.concat([_pi_models(network.c[kind].static, kind) for kind in BRANCH_KINDS])
        self._hours = {name: hour for hour, name in enumerate(snapshot_names(network))}
        self._circuits: dict[tuple[Any, ...], AcCircuit] = {}
        load_mvar, output_mvar = (
            network.c[kind].static.sign.to_numpy(float) * np.nan_to_num(hourly(network, kind, "q_set"))
            for kind in ("Load", "Generator")
        )
        self._load_mvar = in_each(network, at_buses(network, "Load", load_mvar))
        self._output_mvar = in_each(network, at_buses(network, "Generator", output_mvar))
        self._set_point_pu = in_each(network, hourly(network, "Bus", "v_mag_pu_set"))
        self.has_reactive_load = bool(load_mvar.any())

        buses, generators, shunts = network.buses, network.generators, network.shunt_impedances
        # PyPSA's default is that no generator holds its voltage, which says nothing about the grid.
        has_controls = "base_mva" in network.meta or (generators.control == "PV").any() or output_mvar.any()
        plants = generators[~sheds_load(generators)]
        holding = plants[plants.control.isin(["PV", "Slack"])] if has_controls else plants
        siemens = (-shunts.sign * (shunts.g + 1j * shunts.b)).to_numpy(complex)
        self._buses = buses[[]].assign(
            has_generator=buses.index.isin(plants.bus),
            holds_voltage=buses.index.isin(holding.bus),
            shunt_mva=at_buses(network, "ShuntImpedance", siemens[None])[0] * buses.v_nom**2,
        )
        self.notes = []
        if not self.has_reactive_load:
            self.notes.append("The grid has no reactive load, so the check says nothing of voltages.")
        if not has_controls:
            self.notes.append("The grid does not say which generators hold their voltage, so all do.")
        if not (network.lines.r.any() or network.transformers.r.any()):
            self.notes.append("No branch has a resistance, so there are no losses.")

    def at_load(self, load_scale: float) -> AcFlows:
        return lambda state, snapshot, added_mw: self.flows(state, snapshot, load_scale, added_mw)

    def flows(
        self, state: GridState, snapshot: str, load_scale: float, added_mw: Floats
    ) -> list[AcFlow | None]:
        """With no attack, and then under each of `added_mw[attack, bus]`. None if it does not converge."""
        key = (snapshot, load_scale, state.susceptance_mw_per_rad.tobytes(), len(state.bus))
        if key not in self._circuits:
            if len(self._circuits) == _CIRCUITS_KEPT:
                self._circuits.popitem()
            hour = self._hours[snapshot]
            injection_mvar = load_scale * self._load_mvar[hour] + self._output_mvar[hour]
            buses = self._buses.assign(injection_mvar=injection_mvar, set_point_pu=self._set_point_pu[hour])
            self._circuits[key] = AcCircuit(state, self._branches.loc[state.branch], buses.loc[state.bus])
        # Parallel circuits and lines in series often share their worst attack.
        cases = [np.zeros(len(state.bus)), *added_mw]
        distinct = {case.tobytes(): case for case in cases}
        solved = self._circuits[key].solve(state, np.array(list(distinct.values())))
        flows = dict(zip(distinct, solved, strict=True))
        return [flows[case.tobytes()] for case in cases]


class _Iterate(NamedTuple):
    """`[bus, case]` and `[island, case]`."""

    angle_rad: Floats
    magnitude_pu: Floats
    losses_mw: Floats

    def cases(self, chosen: Ints) -> "_Iterate":
        return _Iterate(*(values[:, chosen] for values in self))

    @property
    def voltage_pu(self) -> Phasors:
        return self.magnitude_pu * np.exp(1j * self.angle_rad)


class AcCircuit:
    """One snapshot and topology. A branch to which `state` gives no susceptance is out of service.

    The unknowns are the angles, the magnitudes that nobody holds, and each island's losses. Many cases lie
    close together, so they first try the Jacobian of an earlier solution, which needs no new factorisation.
    """

    def __init__(self, state: GridState, branches: pd.DataFrame, buses: pd.DataFrame) -> None:
        self._state, self._branches, self._dc = state, branches, Ptdf(state)
        self._island, shunt_mva = self._dc.island, buses.shunt_mva.to_numpy(complex)
        self._into_buses, self._into_from_ends, self._into_to_ends = _admittances(state, branches, shunt_mva)
        # The DC model counts a shunt as load, and here it is among the admittances.
        self._beyond_dc_mva = shunt_mva.real + 1j * buses.injection_mvar.to_numpy()
        self._set_point_pu = buses.set_point_pu.to_numpy()

        holds = buses.holds_voltage.to_numpy()
        holds = holds | (buses.has_generator.to_numpy() & (self._island_sum(holds) == 0))
        references = pd.Series(holds + state.participation / 2).groupby(self._island).idxmax().to_numpy()
        self._is_reference = np.isin(np.arange(len(holds)), references)
        self._free = np.flatnonzero(~self._is_reference)
        self._pq = np.flatnonzero(~holds & ~self._is_reference)
        self._start: _Iterate | None = None
        self._factors: SuperLU | None = None

    def solve(self, state: GridState, added_load_mw: Floats) -> list[AcFlow | None]:
        """For each `added_load_mw[case, bus]`. All others start from the first. `state` gives the power."""
        responds = self._island_sum(state.participation) > 0
        share = np.where(responds, state.participation, self._is_reference)
        response_mw = [self._dc.response_mw(share, each_mw) for each_mw in added_load_mw]
        active_mw = state.injection_mw - added_load_mw + response_mw
        # A diverging iteration overflows.
        with np.errstate(all="ignore"):
            (first,) = self._solutions(active_mw[:1], share)
            if first:
                self._start, self._factors = first, self._factors or self._factorised(first, share)
            return [self._flow(x) if x else None for x in [first, *self._solutions(active_mw[1:], share)]]

    def _solutions(self, active_mw: Floats, share: Floats) -> list[_Iterate | None]:
        found: list[_Iterate | None] = [None] * len(active_mw)
        if self._start and self._factors:
            found = self._newton(self._start, active_mw, share, self._factors)
        return [
            x or self._newton(self._first_guess(each_mw), each_mw[None], share)[0]
            for x, each_mw in zip(found, active_mw, strict=True)
        ]

    def _newton(
        self, start: _Iterate, active_mw: Floats, share: Floats, fixed: SuperLU | None = None
    ) -> list[_Iterate | None]:
        """Any number of cases with a `fixed` Jacobian, or else one case with a new Jacobian in each step."""
        found: list[_Iterate | None] = [None] * len(active_mw)
        scheduled_mva, cases = (active_mw + self._beyond_dc_mva).T, np.arange(len(active_mw))
        x, ends = start.cases(np.zeros_like(cases)), np.cumsum([len(self._free), len(self._pq)])
        for _ in range(_MAX_ITERATIONS):
            voltage_pu = x.voltage_pu
            injected_mva = BASE_MVA * voltage_pu * np.conj(self._into_buses @ voltage_pu)
            excess_mva = injected_mva - scheduled_mva[:, cases] - share[:, None] * x.losses_mw[self._island]
            mismatch_mva = np.vstack([excess_mva.real, excess_mva.imag[self._pq]])
            largest_mva = np.abs(mismatch_mva).max(axis=0)
            for position in np.flatnonzero(largest_mva < _BALANCED_MVA):
                found[cases[position]] = x.cases(np.array([position]))
            going = np.flatnonzero(largest_mva >= _BALANCED_MVA)
            if not len(going) or not (factors := fixed or self._factorised(x, share)):
                break
            x, cases = x.cases(going), cases[going]
            steps = np.split(factors.solve(mismatch_mva[:, going]), ends)
            x.angle_rad[self._free] -= steps[0]
            x.magnitude_pu[self._pq] -= steps[1]
            x.losses_mw[:] -= steps[2]
        return found

    def _factorised(self, x: _Iterate, share: Floats) -> SuperLU | None:
        """The Jacobian at one case, or None if it is singular."""
        derivatives = dSbus_dV(self._into_buses, x.voltage_pu[:, 0])
        by_magnitude, by_angle = (BASE_MVA * part.tocsc() for part in derivatives)
        by_losses = sparse.csc_array((-share, (np.arange(len(share)), self._island)))
        power = sparse.hstack([by_angle[:, self._free], by_magnitude[:, self._pq], by_losses], format="csr")
        try:
            return splu(sparse.csc_array(sparse.vstack([power.real, power.imag[self._pq]])))
        except RuntimeError:
            return None

    def _first_guess(self, active_mw: Floats) -> _Iterate:
        """From the DC flows. A flat start fails on large grids."""
        shift_rad, resistance_pu = self._state.shift_rad, self._branches.impedance.to_numpy().real
        lost_mw = resistance_pu * self._dc.flows_mw(active_mw, shift_rad) ** 2 / BASE_MVA
        losses_mw = np.bincount(self._island[self._state.from_bus], lost_mw, self._island.max() + 1)
        guess = (self._dc.angles_rad(active_mw, shift_rad), self._set_point_pu, losses_mw)
        return _Iterate(*(values.astype(float)[:, None] for values in guess))

    def _flow(self, x: _Iterate) -> AcFlow:
        voltage_pu = x.voltage_pu[:, 0]
        from_mva = BASE_MVA * voltage_pu[self._state.from_bus] * np.conj(self._into_from_ends @ voltage_pu)
        to_mva = BASE_MVA * voltage_pu[self._state.to_bus] * np.conj(self._into_to_ends @ voltage_pu)
        return AcFlow(voltage_pu, from_mva, to_mva)

    def _island_sum(self, by_bus: np.ndarray) -> np.ndarray:
        return np.bincount(self._island, by_bus)[self._island]


def _admittances(state: GridState, pi_models: pd.DataFrame, shunt_mva: Phasors) -> list[sparse.csr_matrix]:
    """The currents, per unit of each bus's voltage, that enter the buses, the from ends and the to ends."""
    impedance, tap = pi_models.impedance.to_numpy(), pi_models.tap.to_numpy()
    in_service = state.susceptance_mw_per_rad != 0
    buses = np.zeros((len(state.bus), idx_bus.BS + 1))
    buses[:, idx_bus.BUS_I] = np.arange(len(buses))
    buses[:, idx_bus.GS], buses[:, idx_bus.BS] = shunt_mva.real, shunt_mva.imag
    branches = np.zeros((len(state.branch), idx_brch.BR_STATUS + 1))
    branches[:, idx_brch.F_BUS], branches[:, idx_brch.T_BUS] = state.from_bus, state.to_bus
    branches[:, idx_brch.BR_R], branches[:, idx_brch.BR_X] = impedance.real, impedance.imag
    branches[:, idx_brch.TAP], branches[:, idx_brch.SHIFT] = tap, np.degrees(state.shift_rad)
    branches[:, idx_brch.BR_STATUS] = in_service
    of_buses, of_from_ends, of_to_ends = makeYbus(BASE_MVA, buses, branches)
    # MATPOWER's format has no room for a branch's conductance, or for ends that differ.
    identity = sparse.eye_array(len(buses), format="csr")
    leaves, arrives = identity[state.from_bus], identity[state.to_bus]
    from_shunts = sparse.diags_array(in_service * pi_models.from_shunt.to_numpy() / tap**2) @ leaves
    to_shunts = sparse.diags_array(in_service * pi_models.to_shunt.to_numpy()) @ arrives
    of_buses = of_buses + leaves.T @ from_shunts + arrives.T @ to_shunts
    return list(map(sparse.csr_matrix, (of_buses, of_from_ends + from_shunts, of_to_ends + to_shunts)))
