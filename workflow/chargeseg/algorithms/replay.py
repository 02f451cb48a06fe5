"""Full linear power flows, which share no code with the PTDF that they check."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from chargeseg.algorithms.problem import Attack, ScreenedPoint
from chargeseg.errors import SolverError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.segmentation import Segmentation

AGREEMENT_MW = 1e-2
_SLACK_MW = 1e-5
# Large whatever the grid's size, so that AGREEMENT_MW is a strict test.
_PROBE_MW = 10_000


def replay(screened: ScreenedPoint, plan: Segmentation, attack: Attack) -> Floats:
    """The flow on every branch under `attack`, after checking that the attacker may do it."""
    state, flexibility, change = screened.state, screened.flexibility, attack.load_change_mw
    hacked_mw = attack.picks @ plan.sparse_mw
    allowed = (
        attack.picks.sum() <= screened.budget
        and ((attack.picks >= 0) & (attack.picks <= plan.copies)).all()
        and (change <= flexibility.up * hacked_mw + _SLACK_MW).all()
        and (change >= -flexibility.down * hacked_mw - _SLACK_MW).all()
        and abs(change.sum()) <= flexibility.net_mw + _SLACK_MW
    )
    # Edited equations have limits and thresholds of their own, which only they know.
    if not allowed and not screened.is_edited:
        raise SolverError(
            "The solver returned an attack beyond the attacker's limits, so the model and model/limits.py "
            "disagree. It is not reported."
        )
    loads_mw = np.array([0 * change, change, probe_load_mw(plan.fleet)])
    before_mw, flow_mw, _ = flows_mw = power_flow(state, at_buses(state, plan.fleet, loads_mw))
    threshold_mw = screened.threshold_mw
    claimed = screened.branch[attack.rows[: 0 if screened.is_edited else None]]
    if not (np.abs(flow_mw[claimed]) >= threshold_mw[claimed] - AGREEMENT_MW).all():
        raise SolverError("A power flow does not show the overloads of the attack found. It is not reported.")
    _check_base_flows(before_mw, state.flow_mw)
    predicted_mw = threshold_mw[screened.branch] - screened.margin_mw + loads_mw @ screened.ptdf.T
    _check_prediction(np.abs(predicted_mw), np.abs(flows_mw[:, screened.branch]))
    return flow_mw


def probe_load_mw(fleet: Fleet) -> Floats:
    """A load at every bus of the fleet, uneven so that errors cannot cancel."""
    weights = np.random.default_rng(0).uniform(0.1, 1, len(fleet.buses))
    return _PROBE_MW * weights / weights.sum()


def check_probe(points: OperatingPoints, fleet: Fleet, predicted_change_mw: Floats) -> None:
    """In every hour and on every branch, since a wrong PTDF could hide a branch from all attacks."""
    load_mw = at_buses(points, fleet, probe_load_mw(fleet)[None])
    _check_base_flows(power_flow(points, 0 * load_mw), points.flow_mw)
    _check_prediction(points.flow_mw + predicted_change_mw, power_flow(points, load_mw))


def check_lodf(points: OperatingPoints, outages: Ints, factors: Floats) -> None:
    """An outage must empty its own branch, and move flow only round loops."""
    ends = (points.from_bus, points.to_bus)
    for moved in factors:
        leaving, arriving = (np.bincount(end, moved, len(points.bus)).astype(float) for end in ends)
        _check_prediction(_PROBE_MW * leaving, _PROBE_MW * arriving)
    _check_prediction(_PROBE_MW * factors[np.arange(len(outages)), outages], -_PROBE_MW)


def _check_base_flows(replayed_mw: Floats, dispatched_mw: Floats) -> None:
    if not np.allclose(replayed_mw, dispatched_mw, rtol=0, atol=AGREEMENT_MW):
        raise SolverError("A power flow does not give the dispatch's flows, so no attack on it is reported.")


def _check_prediction(predicted_mw: Floats, replayed_mw: Floats | float) -> None:
    if not np.allclose(predicted_mw, replayed_mw, rtol=0, atol=AGREEMENT_MW):
        raise SolverError("A power flow does not give the flows that were predicted, so no verdict is given.")


def at_buses(grid: GridState | OperatingPoints, fleet: Fleet, loads_mw: Floats) -> Floats:
    """From `[case, column of the fleet]` to `[case, bus of the grid]`."""
    position = {name: index for index, name in enumerate(grid.bus.tolist())}
    by_bus_mw = np.zeros((len(loads_mw), len(grid.bus)))
    np.add.at(by_bus_mw.T, [position[bus] for bus in fleet.buses], loads_mw.T)
    return by_bus_mw


def power_flow(grid: GridState | OperatingPoints, added_load_mw: Floats) -> Floats:
    """`[case, branch]`, for several cases of `added_load_mw[case, bus]` or for one in each hour."""
    if added_load_mw.ndim == 1:
        return power_flow(grid, added_load_mw[None])[0]
    start, end, susceptance = grid.from_bus, grid.to_bus, grid.susceptance_mw_per_rad
    buses, branches = len(grid.bus), np.arange(len(start))
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    _, island = connected_components(links, directed=False)
    island_load_mw = np.array([np.bincount(island, load_mw)[island] for load_mw in added_load_mw])
    leaves = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(start)), (np.r_[branches, branches], np.r_[start, end])),
        shape=(len(start), buses),
    )
    shifted_mw = susceptance * grid.shift_rad
    response_mw = grid.participation * island_load_mw
    injection_mw = grid.injection_mw - added_load_mw + response_mw + shifted_mw @ leaves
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
    angle = splu(matrix).solve(injection_mw.T).T
    return susceptance * (angle[:, start] - angle[:, end]) - shifted_mw
