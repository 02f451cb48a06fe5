"""The branches that an attacker might overload in one scenario, and the attack problem on them."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

import numpy as np

from chargeseg.attack.screening import TOLERANCE_MW, Screen, Swing
from chargeseg.attack.segmentation import Fleet, Floats, Ints, Segmentation
from chargeseg.config.attack import Attacker
from chargeseg.dispatch.sensitivities import Sensitivities
from chargeseg.dispatch.state import GridState
from chargeseg.errors import InputError
from chargeseg.limits import MAX_BUDGET

_BLOCK = 128


@dataclass(frozen=True, eq=False)
class Exposure:
    """One scenario as an attacker with `budget` sees it.

    Each row of `sensitivity[row, bus]` is a branch in one direction, which is overloaded when the
    change of load times that row reaches `margin_mw[row]`. Directions that whole operators cannot
    overload are left out; no division of the operators can bring them back.
    """

    state: GridState
    fleet: Fleet
    swing: Swing
    budget: int
    overload_factor: float
    branch: Ints
    sensitivity: Floats
    margin_mw: Floats

    def only(self, rows: Ints) -> Self:
        return replace(
            self, branch=self.branch[rows], sensitivity=self.sensitivity[rows], margin_mw=self.margin_mw[rows]
        )


def expose(state: GridState, fleet: Fleet, attacker: Attacker, coincidence: float, budget: int) -> Exposure:
    """Screen every rated branch of `state`, a block at a time."""
    if not isinstance(budget, Integral) or not 0 <= budget <= MAX_BUDGET:
        raise InputError(f"The budget is {budget!r}, and must be a whole number from 0 to {MAX_BUDGET}.")
    swing = Swing(
        (1 - coincidence) * attacker.activation, coincidence * (1 + attacker.v2g), attacker.net_limit_mw
    )
    screen = Screen(swing, fleet.capacity_mw, np.ones(len(fleet.operators), dtype=int), budget)
    response = Sensitivities(state, fleet.buses)
    rated = np.flatnonzero(np.isfinite(state.rating_mw))
    branches, rows, margins = [rated[:0]], [np.empty((0, len(fleet.buses)))], [np.empty(0)]
    for start in range(0, len(rated), _BLOCK):
        block = rated[start : start + _BLOCK]
        forward = response.flow_per_load(block)
        for sign in (1, -1):
            margin = attacker.overload_factor * state.rating_mw[block] - sign * state.flow_mw[block]
            within_reach = screen.gain(sign * forward, margin)[0] >= margin - TOLERANCE_MW
            branches.append(block[within_reach])
            rows.append(sign * forward[within_reach])
            margins.append(margin[within_reach])
    branch = np.concatenate(branches)
    exposure = Exposure(
        state,
        fleet,
        swing,
        budget,
        attacker.overload_factor,
        branch,
        np.vstack(rows),
        np.concatenate(margins),
    )
    # By name, so that the choice among equally bad attacks does not follow the file's row order.
    return exposure.only(np.argsort(state.branch[branch], kind="stable"))


@dataclass(frozen=True, eq=False)
class Attack:
    """The copies hacked of each kind, the load change at each bus, and the exposure's rows overloaded."""

    picks: Ints
    load_change_mw: Floats
    rows: Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """The attack on one segmentation. `rows` are the rows of the exposure that its screening leaves."""

    screen: Screen
    rows: Ints
    sensitivity: Floats
    margin_mw: Floats
    gain_mw: Floats
    price: Floats

    @classmethod
    def of(cls, exposure: Exposure, plan: Segmentation) -> Self:
        if plan.fleet.buses != exposure.fleet.buses:
            raise InputError("The plan was made for another fleet than the one under attack.")
        return cls.screened(exposure, Screen(exposure.swing, plan.capacity_mw, plan.copies, exposure.budget))

    @classmethod
    def screened(cls, exposure: Exposure, screen: Screen) -> Self:
        gain, price = screen.gain(exposure.sensitivity, exposure.margin_mw)
        rows = np.flatnonzero(gain >= exposure.margin_mw - TOLERANCE_MW)
        # The easiest first, which is the order in which searches want them.
        rows = rows[np.argsort(exposure.margin_mw[rows] / np.maximum(gain[rows], 1e-9), kind="stable")]
        return cls(
            screen, rows, exposure.sensitivity[rows], exposure.margin_mw[rows], gain[rows], price[rows]
        )

    def only(self, positions: list[int]) -> Self:
        by_row = (self.sensitivity, self.margin_mw, self.gain_mw, self.price)
        return type(self)(self.screen, self.rows[positions], *(values[positions] for values in by_row))

    def overloaded(self, load_change_mw: Floats) -> Ints:
        """Positions in `rows`."""
        return np.flatnonzero(self.sensitivity @ load_change_mw >= self.margin_mw - 2 * TOLERANCE_MW)

    def attack(self, picks: Ints, load_change_mw: Floats) -> Attack:
        return Attack(picks, load_change_mw, self.rows[self.overloaded(load_change_mw)])

    def no_attack(self) -> Attack:
        return self.attack(np.zeros_like(self.screen.copies), np.zeros(self.sensitivity.shape[1]))
