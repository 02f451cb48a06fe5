"""What a grid's file says of voltages and reactive power."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pypsa

from chargeseg.inputs.grids.kinds import sheds_load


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
