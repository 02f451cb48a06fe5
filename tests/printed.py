"""The paper's problem (2) as printed, with angles, a frequency deviation and one big M: the oracle."""

import math

import linopy
import numpy as np

from chargeseg.config.solver import SolverSettings
from chargeseg.solver import labelled, solve


def printed_attack(state, plan, attacker, coincidence, budget, big_m_mw=1e3, time_limit_s=600):
    """The overloads of the best attack found, and the solver's bound on them."""
    fleet, buses, branches = plan.fleet, len(state.bus), len(state.branch)
    at = [state.bus.tolist().index(bus) for bus in fleet.buses]
    kind = np.repeat(np.arange(len(plan.copies)), plan.copies)
    assigned = np.zeros((len(fleet.operators), buses, len(kind)))
    for segment, k in enumerate(kind):
        assigned[plan.operator[k], at, segment] = plan.capacity_mw[k]
    assigned = labelled(assigned, "operator", "bus", "segment")
    incidence = np.zeros((branches, buses))
    incidence[np.arange(branches), state.from_bus] = 1
    incidence[np.arange(branches), state.to_bus] = -1
    gain = labelled(state.participation, "bus")
    threshold = labelled(attacker.overload_factor * state.rating_mw, "branch")

    m = linopy.Model()
    h = m.add_variables(coords=[assigned.indexes["segment"]], name="h", binary=True)
    per_site = [assigned.indexes["operator"], assigned.indexes["bus"]]
    pos, neg = (m.add_variables(0, coords=per_site, name=name) for name in ("pos", "neg"))
    u_p, u_n = (m.add_variables(coords=threshold.coords, name=name, binary=True) for name in ("uP", "uN"))
    f = m.add_variables(coords=threshold.coords, name="f")
    theta = m.add_variables(coords=gain.coords, name="theta")
    deviation = m.add_variables(name="fD")
    hacked, change = (h * assigned).sum("segment"), (pos - neg).sum("operator")
    m.add_objective((u_p + u_n).sum(), sense="max")
    m.add_constraints(h.sum() <= budget)
    m.add_constraints(pos - (1 - coincidence) * attacker.activation * hacked <= 0)
    m.add_constraints(neg - coincidence * (1 + attacker.v2g) * hacked <= 0)
    m.add_constraints(change.sum() <= min(attacker.net_mw, 1e9))
    m.add_constraints(change.sum() >= -min(attacker.net_mw, 1e9))
    leaving = (f * labelled(incidence, "branch", "bus")).sum("branch")
    m.add_constraints(leaving + gain * deviation + change == labelled(state.injection_mw, "bus"))
    susceptance = labelled(state.susceptance_mw_per_rad[:, None] * incidence, "branch", "bus")
    shifted = labelled(state.susceptance_mw_per_rad * state.shift_rad, "branch")
    m.add_constraints((theta * susceptance).sum("bus") - f == shifted)
    m.add_constraints(float(gain.sum()) * deviation + change.sum() == 0)
    for sign, u in ((1, u_p), (-1, u_n)):
        m.add_constraints(sign * f - big_m_mw * u <= threshold)
        m.add_constraints(sign * f - big_m_mw * u >= threshold - big_m_mw)
    outcome = solve(m, SolverSettings(time_limit_s=time_limit_s))
    bound = 2 * branches if outcome.bound is None else math.floor(outcome.bound + 1e-6)
    return round(outcome.objective or 0), bound
