"""`dispatch: pypsa`: the multi-period dispatch of PyPSA's `optimize`, with its prices."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.circuit import FlowLimits
from chargeseg.grid.dispatch.cheapest import Schedule
from chargeseg.grid.dispatch.market import Market
from chargeseg.grid.dispatch.solved import Dispatch, record, record_dispatch
from chargeseg.grid.points import NO_LIMITS, RowLimits, Rows
from chargeseg.grid.scenarios import STORAGE, add_loads, at_snapshots, in_each, shunt_mw, side_by_side
from chargeseg.io.grids.components import (
    BRANCH_KINDS,
    STORAGE_KINDS,
    UNIT_KINDS,
    Hourly,
    hourly,
    relabel_snapshots,
)
from chargeseg.io.grids.linked import UNLESS_LINKED
from chargeseg.solver import Status, solve

_AT_LIMIT_MW = 1e-3
_ACCEPTED_MW = 1e-4
_LINKED = (
    "PyPSA has dispatched the snapshots together, with all that links them. Of several cheapest dispatches, "
    "this is the one that the solver found. Storage keeps its power during an attack."
)


def links_hours(network: pypsa.Network, positions: list[int]) -> bool:
    """Whether PyPSA's problem for these snapshots is more than one for each hour.

    Empty storage is of no use in a single hour.
    """

    def chosen(kind: str, attribute: str) -> Hourly:
        return in_each(network, hourly(network, kind, attribute))[positions]

    units, stores, is_long = network.storage_units, network.stores, len(positions) > 1
    held = [units.state_of_charge_initial, stores.e_initial, chosen("StorageUnit", "inflow")]
    held += [np.nan_to_num(chosen(kind, "p_set")) for kind in STORAGE_KINDS]
    ramps = ("ramp_limit_up", "ramp_limit_down") if is_long else ("p_init",)
    limits = [chosen(kind, name) for kind in UNIT_KINDS for name in (*ramps, "e_sum_min", "e_sum_max")]
    return bool(
        (is_long and len(units) + len(stores))
        or any(np.any(values) for values in held)
        or any(np.isfinite(values).any() for values in limits)
        or any(network.c[kind].static.committable.any() for kind in UNIT_KINDS)
        or len(network.global_constraints)
    )


class _Problem:
    """PyPSA's model of `network`, which it changes. Contingencies and margins join it as lazy constraints."""

    def __init__(self, network: pypsa.Network, market: Market, solver: SolverSettings) -> None:
        self.network, self._market = network, market
        self._solver = SolverSettings(time_limit_s=solver.time_limit_s, threads=solver.threads)
        relabel_snapshots(network, pd.RangeIndex(len(network.snapshots)))
        # PyPSA's optimiser passes over shunts, and refuses a problem with no cost.
        shunts = network.shunt_impedances
        drawn_mw = -shunts.sign.to_numpy(float) * shunt_mw(network)[0]
        for name, bus, p_set in zip(shunts.index, shunts.bus, drawn_mw, strict=True):
            if p_set:
                network.add("Load", f"shunt {name} as a load", bus=bus, p_set=p_set)
        network.add("Generator", "of no capacity", bus=market.network.buses.index[0], marginal_cost=1.0)
        self._model = network.optimize.create_model(consistency_check=False, include_objective_constant=False)

    def add_limits(self, hour: int, rows: Rows, limits: FlowLimits) -> None:
        if not len(rows):
            return
        branches, terms = self._market.circuit.branches, []
        for kind in (kind for kind in BRANCH_KINDS if len(self.network.c[kind].static)):
            flow = self._model.variables[f"{kind}-s"].isel(snapshot=hour, drop=True)
            for branch, factor in ((rows.branch, 1.0), (rows.outage, rows.lodf)):
                position = flow.indexes["name"].get_indexer(branches["name"].iloc[branch])
                factor = factor * (branches["kind"].iloc[branch] == kind).to_numpy()
                at_rows = flow.isel(name=xr.DataArray(np.maximum(position, 0), dims="row"))
                terms.append((at_rows * xr.DataArray(factor, dims="row")).drop_vars("name"))
        flow_mw = sum(terms[1:], terms[0])
        for sign, limit_mw in zip((">=", "<="), limits.of(rows), strict=True):
            mask = xr.DataArray(np.isfinite(limit_mw), dims="row")
            if mask.any():
                right = xr.DataArray(np.where(mask, limit_mw, 0), dims="row")
                name = f"lazy{len(self._model.constraints)}"
                self._model.add_constraints(flow_mw, sign, right, name=name, mask=mask)

    def remove_limits(self) -> None:
        self._model.remove_constraints([name for name in self._model.constraints if name.startswith("lazy")])

    def solve(self) -> Hourly:
        """The outputs, as `Market` has them."""
        outcome = solve(self._model, self._solver)
        if outcome.status is Status.LIMIT:
            raise SolverError(
                "PyPSA's dispatch stopped at a limit, with no result. Raise solver.time_limit_s."
            )
        if outcome.status is Status.INFEASIBLE:
            raise InfeasibleDispatchError(
                "The scenario is infeasible: no dispatch serves the load within the limits, the ramps, the "
                "commitment and the global constraints. `dispatch: cheapest` names the shortfall of a single "
                "hour, and a shedding_cost lets the dispatch shed load."
            )
        self.objective = float(outcome.objective or 0)
        self.network.optimize.assign_solution()
        hours = self._market.network
        outputs = (
            self.network.c[kind].dynamic[name].reindex(columns=hours.c[kind].static.index).to_numpy(float)
            for kind, name in (("Generator", "p"), ("Link", "p0"))
        )
        return self._market.as_outputs(side_by_side(*outputs))

    def keep_prices(self, hours: pypsa.Network) -> None:
        """An integer problem has none, so they are those at its optimal commitment."""
        if integers := [*self._model.binaries, *self._model.integers]:
            for name in integers:
                self._model.variables[name].fix()
                self._model.variables[name].relax()
            if solve(self._model, self._solver).status is not Status.OPTIMAL:
                raise SolverError("PyPSA's prices could not be found. Raise solver.time_limit_s.")
        self.network.optimize.assign_duals()
        self.network.optimize.post_processing()
        prices = self.network.buses_t.marginal_price.reindex(columns=hours.buses.index)
        record(hours, "Bus", "marginal_price", prices.to_numpy(float))
        for name in integers:
            self._model.variables[name].unfix()
            self._model.variables[name].unrelax()


def _copy(network: pypsa.Network) -> pypsa.Network:
    return at_snapshots(network, list(range(len(network.snapshots))))


def _rows_beyond(limits: FlowLimits, flow_mw: Hourly, by_mw: float, most_rounds: int) -> Rows:
    rows = Rows.none()
    for _ in range(most_rounds):
        if not len(more := limits.broken(flow_mw, rows, by_mw)):
            break
        rows = Rows.joined([rows, more])
    return rows


def add_prices(unique: Dispatch, solver: SolverSettings) -> None:
    """Where nothing links the hours: solve with PyPSA, and require the cost of our unique dispatch.

    PyPSA's prices hold for every cheapest dispatch, so for that one too.
    """
    market, unweighted = unique.market, _copy(unique.network)
    unweighted.snapshot_weightings.loc[:] = 1.0
    problem, states = _Problem(unweighted, market, solver), len(market.circuit.outages) + 1
    for hour, flow_mw in enumerate(market.flows_mw(unique.output_mw)):
        limits = market.hour(hour, NO_LIMITS).limits
        problem.add_limits(hour, _rows_beyond(limits, flow_mw, -_AT_LIMIT_MW, states), limits)
    cost = float(market.cost(problem.solve()).sum())
    if abs(cost - unique.cost) > 1e-5 * max(abs(unique.cost), 1):
        raise SolverError(
            f"PyPSA's dispatch costs {cost:,.2f}, and the one with ties broken {unique.cost:,.2f}. Look for "
            "extreme numbers in the grid, or use `dispatch: cheapest`."
        )
    problem.keep_prices(unique.network)


class LinkedSchedule(Schedule):
    """For hours that must be dispatched at once. `linked` is a copy of `hours` with all that links them."""

    def __init__(
        self, hours: pypsa.Network, linked: pypsa.Network, scenario: Scenario, solver: SolverSettings
    ) -> None:
        super().__init__(hours, scenario, solver)
        self.hours = float(linked.snapshot_weightings["objective"].sum())
        self._problem = _Problem(linked, self.market, solver)
        self._watched = [Rows.none()] * len(self.market)

    def solve_all(self) -> None:
        self._tighter = dict.fromkeys(range(len(self.market)), NO_LIMITS)
        self._result = self._unlimited

    def solve_under(self, limits: Mapping[int, RowLimits]) -> None:
        """These snapshots get new limits, and all are dispatched anew."""
        self._tighter |= limits
        self._result = self._solved()

    def try_under(self, tighter: RowLimits, broken: Iterable[int]) -> list[int]:
        try:
            self.solve_under(dict.fromkeys(self._tighter, tighter))
        except InfeasibleDispatchError:
            return list(self._tighter)
        return []

    @property
    def cost(self) -> float:
        return self._result.cost

    def result(self) -> Dispatch:
        return self._result

    @cached_property
    def _unlimited(self) -> Dispatch:
        return self._solved()

    def _solved(self) -> Dispatch:
        limits = [self.market.hour(hour, tighter).limits for hour, tighter in self._tighter.items()]
        problem, broken = self._problem, self._watched
        problem.remove_limits()
        while True:
            for hour, rows in enumerate(broken):
                problem.add_limits(hour, rows, limits[hour])
            output_mw = problem.solve()
            market = Market(self._with_storage(problem.network), self.market.circuit)
            flows_mw = market.flows_mw(output_mw)
            broken = [_rows_beyond(*pair, _ACCEPTED_MW, 3) for pair in zip(limits, flows_mw, strict=True)]
            if not any(map(len, broken)):
                break
            if any(np.isin(new.key, old.key).any() for new, old in zip(broken, self._watched, strict=True)):
                raise SolverError("PyPSA's dispatch breaks a limit. Look for extreme numbers in the grid.")
            self._watched = [Rows.joined(pair) for pair in zip(self._watched, broken, strict=True)]
        result = record_dispatch(market, self._scenario, output_mw)
        problem.keep_prices(market.network)
        return replace(result, linking_cost=problem.objective + result.constant_cost - result.cost)

    def _with_storage(self, solved: pypsa.Network) -> pypsa.Network:
        """A store on a bus of its own is no part of the grid, so what its links draw becomes a load."""
        hours = _copy(self.market.network)
        hours.meta["notes"] = [*(note for note in hours.meta["notes"] if UNLESS_LINKED not in note), _LINKED]
        for kind in STORAGE_KINDS:
            theirs = solved.c[kind]
            hours.c[kind].static = theirs.static[theirs.static.bus.isin(hours.buses.index)].copy()
            for name, series in theirs.dynamic.items():
                series = series.filter(hours.c[kind].static.index)
                hours.c[kind].dynamic[name] = series.set_axis(hours.snapshots)
        if len(own := solved.links.index.difference(hours.links.index)):
            sent_mw = solved.links_t.p0[own]
            received_mw = sent_mw * solved.get_switchable_as_dense("Link", "efficiency")[own]
            ends = [
                sent_mw.T.set_axis(solved.links.bus0[own]),
                -received_mw.T.set_axis(solved.links.bus1[own]),
            ]
            drawn_mw = pd.concat(ends).groupby(level=0).sum().filter(hours.buses.index, axis=0)
            add_loads(hours, STORAGE, drawn_mw.index, drawn_mw.T.to_numpy())
        return hours
