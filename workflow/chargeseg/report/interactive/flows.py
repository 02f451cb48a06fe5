"""The loading of every branch under stored attacks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chargeseg.algorithms.replay import AGREEMENT_MW, power_flow
from chargeseg.grid.points import OperatingPoints
from chargeseg.grid.ptdf import after_outage
from chargeseg.report import selection
from chargeseg.report.results import Record, Results


class Loading(NamedTuple):
    """By branch, in the points' order: the share of the rating, and whether that is an overload."""

    share: NDArray[np.float64]
    overloaded: NDArray[np.bool_]


def read_points(results: Results, scenario: str) -> OperatingPoints | None:
    """None where the file is gone, or is an earlier release's."""
    try:
        return OperatingPoints.read(results.folder / selection.states(scenario))
    except (FileNotFoundError, IndexError):
        return None


def loadings(points: OperatingPoints, hour: int, attacks: Sequence[Record], factor: float) -> list[Loading]:
    """Of each attack's `load_change_mw` in that hour, after its `outage`. `factor` is the overload factor."""
    position = {bus: index for index, bus in enumerate(points.bus)}
    load_mw = np.zeros((len(attacks), len(position)))
    for row, attack in zip(load_mw, attacks, strict=True):
        row[[position[bus] for bus in attack["load_change_mw"]]] = list(attack["load_change_mw"].values())
    outages, found = [attack.get("outage") for attack in attacks], {}
    for outage in set(outages):
        state = points.state(hour)
        if outage:
            state = after_outage(state, points.branch.tolist().index(outage))
        cases = [case for case, other in enumerate(outages) if other == outage]
        for case, flow_mw in zip(cases, np.abs(power_flow(state, load_mw[cases])), strict=True):
            share = flow_mw / np.maximum(state.rating_mw, AGREEMENT_MW)
            found[case] = Loading(share, flow_mw >= factor * state.rating_mw + AGREEMENT_MW)
    return [found[case] for case in range(len(attacks))]
