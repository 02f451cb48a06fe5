"""`dispatch: pypsa`: a scenario's snapshots as one problem of PyPSA's `optimize`, with its prices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from chargeseg.config.scenario import Scenario
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InfeasibleDispatchError, SolverError
from chargeseg.grid.circuit import (
    Ceilings,
    FlowLimits,
    Outages,
    RowFlows,
    RowNumbers,
    TighterLimits,
    choose_outages,
)
from chargeseg.grid.dispatch.cheapest import Schedule
from chargeseg.grid.dispatch.market import Market
from chargeseg.grid.dispatch.solved import Dispatch, record, record_dispatch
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


def links_hours(network: pypsa.Network) -> bool:
    """Whether PyPSA's problem is more than one for each hour. Empty storage is of no use in a single hour."""
    units, stores, is_long = network.storage_units, network.stores, len(network.snapshots) > 1
    held = [units.state_of_charge_initial, stores.e_initial, hourly(network, "StorageUnit", "inflow")]
    held += [np.nan_to_num(hourly(network, kind, "p_set")) for kind in STORAGE_KINDS]
    ramps = ("ramp_limit_up", "ramp_limit_down") if is_long else ("p_init",)
    limits = [
        hourly(network, kind, name) for kind in UNIT_KINDS for name in (*ramps, "e_sum_min", "e_sum_max")
    ]
    return bool(
        (is_long and len(units) + len(stores))
        or any(np.any(values) for values in held)
        or any(np.isfinite(values).any() for values in limits)
        or any(network.c[kind].static.committable.any() for kind in UNIT_KINDS)
        or len(network.global_constraints)
    )


class _Problem:
    """PyPSA's model of `network`. Contingencies and ceilings join it as lazy constraints."""

    def __init__(
        self, network: pypsa.Network, market: Market, outages: Outages, solver: SolverSettings
    ) -> None:
        self.network = network = _copy(network)
        self._market, self._outages = market, outages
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

    def add_limits(self, hour: int, rows: RowNumbers, limits: FlowLimits) -> None:
        flows, branches = RowFlows(self._outages, rows), self._market.circuit.branches
        terms = []
        for kind in (kind for kind in BRANCH_KINDS if len(self.network.c[kind].static)):
            flow = self._model.variables[f"{kind}-s"].isel(snapshot=hour, drop=True)
            for branch, factor in ((flows.branch, 1.0), (flows.lost, flows.factor)):
                position = flow.indexes["name"].get_indexer(branches["name"].iloc[branch])
                factor = factor * (branches["kind"].iloc[branch] == kind).to_numpy()
                at_rows = flow.isel(name=xr.DataArray(np.maximum(position, 0), dims="row"))
                terms.append((at_rows * xr.DataArray(factor, dims="row")).drop_vars("name"))
        flow_mw = sum(terms[1:], terms[0])
        for sign, limit_mw in zip((">=", "<="), limits.of(flows), strict=True):
            mask = xr.DataArray(np.isfinite(limit_mw), dims="row")
            if mask.any():
                right = xr.DataArray(np.where(mask, limit_mw, 0), dims="row")
                name = f"lazy{len(self._model.constraints)}"
                self._model.add_constraints(flow_mw, sign, right, name=name, mask=mask)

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


def _copy(network: pypsa.Network) -> pypsa.Network:
    return at_snapshots(network, list(range(len(network.snapshots))))


def _limits(market: Market, outages: Outages, hour: int, tighter: TighterLimits | None = None) -> FlowLimits:
    return FlowLimits(market.circuit, outages, market.rating_mw[hour], market.shift_rad[hour], tighter)


def _rows_beyond(limits: FlowLimits, flow_mw: Hourly, by_mw: float, most_rounds: int) -> RowNumbers:
    rows = np.empty(0, dtype=np.int64)
    for _ in range(most_rounds):
        if not len(more := limits.broken(flow_mw, rows, by_mw)):
            break
        rows = np.concatenate([rows, more])
    return rows


def add_prices(unique: Dispatch, market: Market, outages: Outages, solver: SolverSettings) -> None:
    """Where nothing links the hours: solve with PyPSA, and require the cost of our unique dispatch.

    PyPSA's prices hold for every cheapest dispatch, so for that one too.
    """
    hours, unweighted = unique.network, _copy(unique.network)
    unweighted.snapshot_weightings.loc[:] = 1.0
    problem = _Problem(unweighted, market, outages, solver)
    flows_mw = in_each(hours, side_by_side(*(hourly(hours, kind, "p0", 0) for kind in BRANCH_KINDS)))
    for hour, flow_mw in enumerate(flows_mw[:, market.circuit.branch_order]):
        limits = _limits(market, outages, hour)
        if len(rows := _rows_beyond(limits, flow_mw, -_AT_LIMIT_MW, len(outages.covered) + 1)):
            problem.add_limits(hour, rows, limits)
    cost = float(market.cost(problem.solve()).sum())
    if abs(cost - unique.cost) > 1e-5 * max(abs(unique.cost), 1):
        raise SolverError(
            f"PyPSA's dispatch costs {cost:,.2f}, and the one with ties broken {unique.cost:,.2f}. Look for "
            "extreme numbers in the grid, or use `dispatch: cheapest`."
        )
    problem.keep_prices(hours)


class LinkedSchedule:
    """As `Schedule`, for hours that are linked. `linked` is `hours` with all that links them."""

    def __init__(
        self, hours: pypsa.Network, linked: pypsa.Network, scenario: Scenario, solver: SolverSettings
    ) -> None:
        self._hours, self._linked, self._scenario, self._solver = hours, linked, scenario, solver
        self.market = Market(hours)
        self.outages = choose_outages(self.market.circuit, scenario.outages)
        self._tighter: dict[int, TighterLimits | None] = {}
        self._rows = [np.empty(0, dtype=np.int64)] * len(self.market)

    def solve_all(self) -> Dispatch:
        return self.solve_under({})

    def solve_under(self, ceilings: Ceilings) -> Dispatch:
        """These snapshots get new ceilings, and all are dispatched anew."""
        circuit, outages = self.market.circuit, self.outages
        self._tighter |= ceilings
        limits = [
            _limits(self.market, outages, hour, self._tighter.get(hour)) for hour in range(len(self._rows))
        ]
        problem, broken = _Problem(self._linked, self.market, outages, self._solver), list(self._rows)
        while True:
            for hour in (hour for hour, rows in enumerate(broken) if len(rows)):
                problem.add_limits(hour, broken[hour], limits[hour])
            output_mw = problem.solve()
            market = Market(self._with_storage(problem.network))
            flows_mw = circuit.flows_mw(market.injection_mw(output_mw), market.shift_rad)
            broken = [_rows_beyond(*pair, _ACCEPTED_MW, 3) for pair in zip(limits, flows_mw, strict=True)]
            if not any(map(len, broken)):
                break
            if any(np.isin(new, old).any() for new, old in zip(broken, self._rows, strict=True)):
                raise SolverError("PyPSA's dispatch breaks a limit. Look for extreme numbers in the grid.")
            self._rows = [np.concatenate(pair) for pair in zip(self._rows, broken, strict=True)]
        result = record_dispatch(market, outages, self._scenario, output_mw)
        rest = problem.objective + result.constant_cost - result.cost
        self._result = replace(result, linking_cost=rest)
        problem.keep_prices(market.network)
        return self._result

    @property
    def hours(self) -> float:
        """The time that `cost` is for."""
        return float(self._linked.snapshot_weightings["objective"].sum())

    def apart(self) -> Schedule:
        """The same snapshots without what links them."""
        return Schedule(_copy(self._hours), self._scenario, self._solver)

    @property
    def cost(self) -> float:
        return self._result.cost

    def result(self) -> Dispatch:
        return self._result

    def _with_storage(self, solved: pypsa.Network) -> pypsa.Network:
        """A store on a bus of its own is no part of the grid, so what its links draw becomes a load."""
        hours = _copy(self._hours)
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
