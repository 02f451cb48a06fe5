"""The least-cost dispatch of one scenario, charging load included."""

import numpy as np
import pandas as pd
import pypsa

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.contingencies import choose_outages
from chargeseg.grid.dispatch.market import Market
from chargeseg.grid.dispatch.opf import Optimiser
from chargeseg.grid.dispatch.security import TOLERANCE_MW, TighterLimits
from chargeseg.grid.dispatch.shortfall import explain_infeasibility
from chargeseg.grid.dispatch.solved import Dispatch, add_notes, record_dispatch
from chargeseg.grid.rows import Ceilings
from chargeseg.grid.scenarios import apply_scenario, set_hourly, snapshot_names
from chargeseg.io.grids.components import UNIT_KINDS, quiet_pypsa


@quiet_pypsa()
def dispatch(
    network: pypsa.Network,
    charging_mw: pd.Series,
    scenario: Scenario,
    *,
    snapshot: str | None,
    solver: SolverSettings,
) -> Dispatch:
    """Dispatch a network from `read_network`, which is left unchanged. `charging_mw` is load by bus.

    Of several cheapest dispatches, the one that loads plants most evenly is returned.
    """
    schedule = Schedule(apply_scenario(network, charging_mw, scenario, snapshot), scenario, solver)
    return add_notes(schedule.solve_all())


class Schedule:
    """The outputs in each snapshot of `hours`, a network from `apply_scenario`.

    In a scenario whose dispatch is given, set points are those outputs, and hold nothing here.
    """

    def __init__(self, hours: pypsa.Network, scenario: Scenario, solver: SolverSettings) -> None:
        if scenario.dispatch == "given":
            for kind in UNIT_KINDS:
                set_hourly(hours, kind, "p_set", np.full((1, len(hours.c[kind].static)), np.nan))
        self.market, self._scenario, self._names = Market(hours), scenario, snapshot_names(hours)
        self.outages = choose_outages(self.market.circuit, scenario.outages)
        self._optimiser = Optimiser(self.market.circuit, self.outages, solver.time_limit_s)
        self._output_mw = np.zeros(self.market.min_mw.shape)
        self._check_held_outputs()

    def solve_all(self) -> Dispatch:
        for position in range(len(self.market)):
            self._solve(position, None)
        return self.result()

    def solve_under(self, ceilings: Ceilings) -> Dispatch:
        """Dispatch anew the snapshots that have ceilings. The others stay as they are."""
        for position, own in ceilings.items():
            self._solve(position, TighterLimits.of(own, self.market.circuit, self.outages))
        return self.result()

    def result(self) -> Dispatch:
        """All results share one network, which holds the latest."""
        return record_dispatch(self.market, self.outages, self._scenario, self._output_mw)

    def _solve(self, position: int, tighter: TighterLimits | None) -> None:
        hour = self.market.hour(position)
        try:
            output_mw = self._optimiser.cheapest_mw(hour, tighter)
        except SolverError as error:
            raise SolverError(f"{self._place(position)}{error}") from None
        if output_mw is None:
            suggest_shedding = self._scenario.shedding_cost is None and self._scenario.dispatch != "given"
            explanation = explain_infeasibility(self._optimiser, hour, tighter, suggest_shedding)
            raise InfeasibleDispatchError(f"{self._place(position)}{explanation}")
        self._output_mw[position] = output_mw

    def _place(self, position: int) -> str:
        return f"Snapshot {self._names[position]}: " if len(self._names) > 1 else ""

    def _check_held_outputs(self) -> None:
        market = self.market
        is_beyond = np.maximum(market.held_mw - market.max_mw, market.min_mw - market.held_mw) > TOLERANCE_MW
        if is_beyond.any():
            first = tuple(np.argwhere(is_beyond)[0])
            raise InfeasibleDispatchError(
                f"{self._place(first[0])}The scenario is infeasible: {market.units[first[1]]} is held at a "
                f"p_set of {market.held_mw[first]:g} MW, outside its limits of {market.min_mw[first]:g} to "
                f"{market.max_mw[first]:g} MW. Correct or empty p_set, or use `dispatch: given`."
            )
