"""A full linear power flow of an attack, which shares no code with the sensitivities that found it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from chargeseg.attack.exposure import Attack, Exposure
from chargeseg.attack.segmentation import Floats, Segmentation
from chargeseg.dispatch.state import GridState
from chargeseg.errors import SolverError

AGREEMENT_MW = 1e-2
_SLACK_MW = 1e-5


def replay(exposure: Exposure, plan: Segmentation, attack: Attack) -> Floats:
    """The flow on every branch under `attack`, after checking that the attacker may do it."""
    state, swing, change = exposure.state, exposure.swing, attack.load_change_mw
    hacked_mw = attack.picks @ plan.capacity_mw
    allowed = (
        attack.picks.sum() <= exposure.budget
        and ((attack.picks >= 0) & (attack.picks <= plan.copies)).all()
        and (change <= swing.up * hacked_mw + _SLACK_MW).all()
        and (change >= -swing.down * hacked_mw - _SLACK_MW).all()
        and abs(change.sum()) <= swing.net_mw + _SLACK_MW
    )
    if not allowed:
        raise SolverError("The solver returned an attack beyond the attacker's limits. It is not reported.")
    position = {name: index for index, name in enumerate(state.bus)}
    load_mw = np.zeros(len(state.bus))
    load_mw[[position[bus] for bus in plan.fleet.buses]] = change
    flow_mw = power_flow(state, load_mw)
    threshold_mw = exposure.overload_factor * state.rating_mw
    claimed = exposure.branch[attack.rows]
    if not (np.abs(flow_mw[claimed]) >= threshold_mw[claimed] - AGREEMENT_MW).all():
        raise SolverError("A power flow does not show the overloads of the attack found. It is not reported.")
    if not np.allclose(power_flow(state, 0 * load_mw), state.flow_mw, rtol=0, atol=AGREEMENT_MW):
        raise SolverError("A power flow does not give the dispatch's flows, so no attack on it is reported.")
    return flow_mw


def power_flow(state: GridState, added_load_mw: Floats) -> Floats:
    start, end, susceptance = state.from_bus, state.to_bus, state.susceptance_mw_per_rad
    buses = len(state.bus)
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    _, island = connected_components(links, directed=False)
    response_mw = state.response_share * np.bincount(island, added_load_mw)[island]
    shifted_mw = susceptance * state.shift_rad
    injection_mw = state.injection_mw - added_load_mw + response_mw
    injection_mw += np.bincount(start, shifted_mw, buses) - np.bincount(end, shifted_mw, buses)
    # Tying one bus of each island to the ground fixes its angle; nothing flows there, as islands balance.
    grounded = np.unique(island, return_index=True)[1]
    tie = np.full(len(grounded), np.abs(susceptance).mean() if len(susceptance) else 1.0)
    matrix = sparse.csc_array(
        (
            np.r_[susceptance, susceptance, -susceptance, -susceptance, tie],
            (np.r_[start, end, start, end, grounded], np.r_[start, end, end, start, grounded]),
        ),
        shape=(buses, buses),
    )
    angle = np.atleast_1d(spsolve(matrix, injection_mw))
    return susceptance * (angle[start] - angle[end]) - shifted_mw
