"""Small seeded grids and fleets, with flows from dense linear algebra that the product does not use."""

from dataclasses import dataclass

import numpy as np

from chargeseg.attack.fleet import Fleet
from chargeseg.attack.reach import expose
from chargeseg.attack.segmentation import Segmentation
from chargeseg.config.attack import Attacker
from chargeseg.config.defence import DefenceSettings
from chargeseg.config.solver import SolverSettings
from chargeseg.defence.task import Task
from chargeseg.dispatch.state import GridState

NET_LIMITS_MW = {"zero": 0.0, "binding": 6.0, "slack": 1e4}


@dataclass
class Case:
    state: GridState
    fleet: Fleet
    attacker: Attacker
    coincidence: float
    budget: int

    def exposure(self, budget=None):
        budget = self.budget if budget is None else budget
        return expose(self.state, self.fleet, self.attacker, self.coincidence, budget)

    def task(self, max_overloads=1, solver=None, **settings):
        defence = DefenceSettings(max_overloads=max_overloads, **settings)
        return Task({"only": self.exposure()}, defence, solver or SolverSettings())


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
        "response_share": generation / generation.sum(),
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
