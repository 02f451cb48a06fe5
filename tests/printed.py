"""The paper's problem (2) as printed, with angles, a frequency deviation and one big M: the oracle."""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from chargeseg.config.solver import SolverSettings
from chargeseg.solver import Deadline, IntegerProgram


def printed_attack(state, plan, attacker, coincidence, budget, big_m_mw=1e3, time_limit_s=600):
    """The overloads of the best attack found, and the solver's bound on them."""
    fleet, buses, branches = plan.fleet, len(state.bus), len(state.branch)
    at = [state.bus.tolist().index(bus) for bus in fleet.buses]
    kind, operators = np.repeat(np.arange(len(plan.copies)), plan.copies), len(fleet.operators)
    assigned = np.zeros((operators, buses, len(kind)))
    for segment, k in enumerate(kind):
        assigned[plan.operator[k], at, segment] = plan.capacity_mw[k]
    each_bus = sparse.eye_array(buses, format="csr")
    incidence = each_bus[state.from_bus] - each_bus[state.to_bus]
    threshold, net = attacker.overload_factor * state.rating_mw, min(attacker.net_mw, 1e9)

    # Each variable is its rows of the identity matrix, so each linear expression is a sparse matrix.
    ends = np.cumsum([0, len(kind), *[branches] * 2, *[operators * buses] * 2, branches, buses, 1])
    column, identity = np.arange(ends[-1]), sparse.eye_array(ends[-1], format="csr")
    h, u_p, u_n, pos, neg, f, theta, deviation = (identity[start:end] for start, end in pairwise(ends))
    is_binary, is_free = column < ends[3], column >= ends[5]

    def total(expression):
        return sparse.csr_array(expression.sum(axis=0)[None])

    hacked = sparse.csr_array(assigned.reshape(-1, len(kind))) @ h
    change = sparse.hstack([each_bus] * operators) @ (pos - neg)
    response = sparse.csr_array(state.participation[:, None]) @ deviation
    susceptance = state.susceptance_mw_per_rad
    at_most = [
        (total(h), budget),
        (pos - (1 - coincidence) * attacker.activation * hacked, 0),
        (neg - coincidence * (1 + attacker.v2g) * hacked, 0),
        (total(change), net),
        (-total(change), net),
    ]
    for sign, u in ((1, u_p), (-1, u_n)):
        at_most += [(sign * f - big_m_mw * u, threshold), (big_m_mw * u - sign * f, big_m_mw - threshold)]
    for left, right in (
        (incidence.T @ f + response + change, state.injection_mw),
        (sparse.diags_array(susceptance) @ incidence @ theta - f, susceptance * state.shift_rad),
        (total(response + change), 0),
    ):
        at_most += [(left, right), (-left, -right)]
    program = IntegerProgram(
        cost=-(u_p + u_n).sum(axis=0),
        low=np.where(is_free, -np.inf, 0),
        high=np.where(is_binary, 1, np.inf),
        is_integer=is_binary,
        matrix=-sparse.vstack([left for left, _ in at_most]),
        at_least=-np.concatenate([np.broadcast_to(right, left.shape[0]) for left, right in at_most]),
    )
    outcome, _ = program.minimise(SolverSettings(time_limit_s=time_limit_s), Deadline())
    bound = 2 * branches if outcome.bound is None else math.floor(1e-6 - outcome.bound)
    return round(-(outcome.objective or 0)), bound
