"""Small seeded grids and fleets, with flows from dense linear algebra that the product does not use."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from chargeseg.algorithms.reach import screen_state
from chargeseg.algorithms.task import Task
from chargeseg.algorithms.threat import ThreatModel
from chargeseg.config.attack import Attacker
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.model.changes import Constraints
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation

NET_LIMITS_MW = {"zero": 0.0, "binding": 6.0, "slack": 1e4, "none": "none"}


def first_is_quick(seeds):
    """For a test of which `--quick` has time for only one seed."""
    return [seeds[0], *(pytest.param(seed, marks=pytest.mark.slow) for seed in seeds[1:])]


@dataclass
class Case:
    state: GridState
    fleet: Fleet
    attacker: Attacker
    coincidence: float
    budget: int
    limits: "SeededLimits | None" = None

    def screened(self, budget=None):
        budget = self.budget if budget is None else budget
        screened = screen_state(self.state, self.fleet, self.attacker, self.coincidence, budget)
        if self.limits:
            return replace(screened, constraints=Constraints("seeded.py", "", self.limits.constrain))
        return screened

    def task(self, max_overloads=1, solver=None, **settings):
        defence = DefenceSettings(max_overloads=max_overloads, **settings)
        return Task({"only": self.screened()}, defence, solver or SolverSettings())


@dataclass(frozen=True, eq=False)
class SeededLimits:
    """A user's constraints: `weights @ load_change <= most_mw` by bus, and the most hacks by operator."""

    buses: tuple
    weights: np.ndarray
    most_mw: np.ndarray
    most_hacks: dict

    def constrain(self, model):
        change, hacked = model.variables["load_change"], model.variables["hacked"]
        weights = xr.DataArray(self.weights, {"row": range(len(self.weights)), "bus": list(self.buses)})
        most_mw = xr.DataArray(self.most_mw, {"row": weights["row"]})
        model.add_constraints((change.sel(bus=list(self.buses)) * weights).sum("bus") <= most_mw)
        for operator, most in self.most_hacks.items():
            model.add_constraints(hacked.groupby("operator").sum().sel(operator=operator) <= most)


def constrained(case, seed):
    """Caps at some buses and on a region; for odd seeds also on the hacks of two operators."""
    rng, buses = np.random.default_rng([seed, 2]), tuple(dict.fromkeys(case.fleet.buses))
    single = np.eye(len(buses))[rng.choice(len(buses), 3)] * rng.choice([-1, 1], (3, 1))
    weights = np.vstack([single, rng.choice([0, 1], len(buses)) * rng.choice([-1, 1])])
    hacks = dict(zip(case.fleet.operators, [1, rng.integers(2)], strict=False)) if seed % 2 else {}
    return replace(case, limits=SeededLimits(buses, weights, rng.uniform(1, 7, len(weights)), hacks))


def incidence(state):
    matrix = np.zeros((len(state.branch), len(state.bus)))
    matrix[np.arange(len(matrix)), state.from_bus] = 1
    matrix[np.arange(len(matrix)), state.to_bus] = -1
    return matrix


def dense_ptdf(state):
    weighted = state.susceptance_mw_per_rad[:, None] * incidence(state)
    return weighted @ np.linalg.pinv(incidence(state).T @ weighted)


def random_state(rng, buses, headroom_mw, twin_lines=0):
    start = [*range(1, buses), *rng.integers(buses, size=buses // 2)]
    end = [rng.integers(bus) for bus in range(1, buses)]
    end += [(bus + rng.integers(1, buses)) % buses for bus in start[buses - 1 :]]
    susceptance = rng.uniform(300, 3000, len(start))
    twins = np.r_[np.arange(len(start)), rng.choice(len(start), twin_lines, replace=False)].astype(int)
    generation = rng.uniform(20, 100, buses) * (np.arange(buses) % 3 == 0)
    load = rng.dirichlet(np.ones(buses)) * generation.sum()
    fields = {
        "bus": np.array([f"b{bus}" for bus in range(buses)]),
        "injection_mw": generation - load,
        "participation": generation / generation.sum(),
        "branch": np.array([f"Line {line}" for line in range(len(twins))]),
        "from_bus": np.array(start)[twins],
        "to_bus": np.array(end)[twins],
        "susceptance_mw_per_rad": susceptance[twins],
        "shift_rad": np.zeros(len(twins)),
    }
    flow = dense_ptdf(GridState(**fields, flow_mw=None, rating_mw=None)) @ fields["injection_mw"]
    return GridState(
        **fields, flow_mw=flow, rating_mw=abs(flow) + rng.uniform(*headroom_mw, len(start))[twins]
    )


def random_case(
    seed, net="binding", *, buses=8, operators=4, sites=3, budget=2, headroom_mw=(1, 14), twin_lines=0
):
    rng = np.random.default_rng(seed)
    state = random_state(rng, buses, headroom_mw, twin_lines)
    capacity = np.zeros((operators, buses))
    for row in capacity:
        row[rng.choice(buses, sites, replace=False)] = rng.uniform(4, 16, sites)
    capacity = capacity[np.argsort(-capacity.sum(axis=1))]
    used = capacity.any(axis=0)
    fleet = Fleet(tuple("ABCDEFGHIJKL"[:operators]), tuple(state.bus[used].tolist()), capacity[:, used])
    attacker = Attacker(
        activation=float(rng.uniform(0.6, 1)),
        v2g=float(rng.uniform(0, 1)),
        net_limit_mw=NET_LIMITS_MW[net],
        overload_factor=1.02,
    )
    return Case(state, fleet, attacker, float(rng.uniform(0.2, 0.7)), budget)


def random_plan(fleet, counts, rng, concentration=0.5):
    shares = [rng.dirichlet(np.full(count, concentration), len(fleet.buses)).T for count in counts]
    return Segmentation.from_shares(fleet, np.repeat(np.arange(len(counts)), counts), np.vstack(shares))


def crowded_case(seed, net="binding", *, large=2, small=7, budget=2, **shape):
    """A few large operators, and small ones with all their capacity at one bus each."""
    case, rng = (
        random_case(seed, net, operators=large, budget=budget, **shape),
        np.random.default_rng([seed, 1]),
    )
    buses = case.state.bus.tolist()
    capacity = np.zeros((large + small, len(buses)))
    capacity[:large, [buses.index(bus) for bus in case.fleet.buses]] = case.fleet.capacity_mw
    capacity[np.arange(large, large + small), rng.integers(len(buses), size=small)] = rng.uniform(
        0.5, 7, small
    )
    used = capacity.any(axis=0)
    names = [f"operator {number}" for number in range(len(capacity))]
    return replace(case, fleet=Fleet(names, case.state.bus[used].tolist(), capacity[:, used]))


def random_hours(state, hours, rng):
    """The same grid with other injections and response shares, and ratings that fit each hour."""
    states = []
    for _ in range(hours):
        generation = rng.uniform(20, 100, len(state.bus)) * (state.participation > 0)
        injection = generation - rng.dirichlet(np.ones(len(state.bus))) * generation.sum()
        flow = dense_ptdf(state) @ injection
        rating = abs(flow) + (state.rating_mw - abs(state.flow_mw)) * rng.uniform(0.7, 2, len(flow))
        shares = generation / generation.sum()
        states.append(
            replace(state, injection_mw=injection, participation=shares, flow_mw=flow, rating_mw=rating)
        )
    return states


def without_branch(state, branch):
    """The grid with that branch taken out of its tables, or None if that splits it."""
    by_branch = ("branch", "from_bus", "to_bus", "susceptance_mw_per_rad", "shift_rad", "rating_mw")
    rest = replace(state, **{name: np.delete(getattr(state, name), branch) for name in by_branch})
    if np.linalg.matrix_rank(incidence(rest)) < len(state.bus) - 1:
        return None
    return replace(rest, flow_mw=dense_ptdf(rest) @ state.injection_mw)


def points_of(states, coincidence, **more):
    return OperatingPoints.of(states, [f"hour {hour}" for hour in range(len(states))], coincidence, **more)


def threat_model_of(case, points=None, hackable=None):
    """The first `hackable` operators can be hacked, or all."""
    operator, bus = np.nonzero(case.fleet.capacity_mw)
    table = pd.DataFrame(
        {
            "operator": np.array(case.fleet.operators)[operator],
            "bus": np.array(case.fleet.buses)[bus],
            "capacity_mw": case.fleet.capacity_mw[operator, bus],
            "hackable": operator < (hackable or len(case.fleet.operators)),
        }
    )
    points = points or points_of([case.state], case.coincidence)
    return ThreatModel(table, {"only": points}, case.attacker, case.budget, SolverSettings())


def equal_devices(threat_model, each=6):
    """So many devices of equal power for each operator and bus."""
    rows = threat_model.fleet_table.loc[threat_model.fleet_table.index.repeat(each)].reset_index(drop=True)
    names = [f"d{number}" for number in rows.index]
    return rows.assign(device=names, site=names, power_kw=1000 * rows["capacity_mw"] / each)


def buses_of(case):
    return pd.DataFrame({"bus": case.state.bus, "y": np.arange(len(case.state.bus))})
