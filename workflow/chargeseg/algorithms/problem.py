"""The branches that an attacker might overload in one operating point, and the attack problem on them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from chargeseg.algorithms.screening import Screen, plan_screen
from chargeseg.config.attack import Attacker
from chargeseg.config.frequency import FrequencySettings
from chargeseg.errors import InputError
from chargeseg.grid.points import GridState, OperatingPoints
from chargeseg.grid.ptdf import after_outage
from chargeseg.model.changes import Constraints
from chargeseg.model.fleet import Fleet, Floats, Ints
from chargeseg.model.limits import FOUND_TOLERANCE_MW, TOLERANCE_MW, AdversaryLimits, Flexibility, undominated
from chargeseg.model.segmentation import Segmentation


class Point(NamedTuple):
    """The names of an operating point. `outage` is a branch, or None for the intact grid."""

    scenario: str
    snapshot: str
    outage: str | None


@dataclass(frozen=True, eq=False)
class ScreenedPoint:
    """The operating point at `hour` of `points`, after `outage`, as an attacker with `budget` sees it.

    Each row of `ptdf[row, bus]` is a branch in one direction, which is overloaded when the
    change of load times that row reaches `margin_mw[row]`. Directions that whole operators cannot
    overload are left out; no division of the operators can bring them back.

    `flexibility` holds in this hour, and `limits` has all hours of the scenario. The last three fields are
    the study's, and travel with each point so that no verdict can be given without them.
    """

    scenario: str
    points: OperatingPoints
    hour: int
    outage: int | None
    fleet: Fleet
    flexibility: Flexibility
    limits: AdversaryLimits
    budget: int
    attacker: Attacker
    branch: Ints
    sign: Ints
    ptdf: Floats
    margin_mw: Floats
    constraints: Constraints | None = None
    frequency: FrequencySettings | None = None
    max_step_mw: float | None = None

    @property
    def point(self) -> Point:
        outage = None if self.outage is None else str(self.points.branch[self.outage])
        return Point(self.scenario, str(self.points.snapshot[self.hour]), outage)

    @property
    def is_edited(self) -> bool:
        """Whether the adversary's equations are edited. Then no bound on the printed adversary holds."""
        return self.constraints is not None and self.constraints.edited

    @property
    def label(self) -> str:
        scenario, snapshot, outage = self.point
        when = f" at {snapshot}" if len(self.points.snapshot) > 1 else ""
        return scenario + when + (f" without {outage}" if outage else "")

    @cached_property
    def state(self) -> GridState:
        intact = self.points.state(self.hour)
        return intact if self.outage is None else after_outage(intact, self.outage)

    @property
    def threshold_mw(self) -> Floats:
        """By branch of the grid."""
        return self.state.threshold_mw(self.attacker.overload_factor)

    def row_names(self, rows: Ints) -> list[str]:
        names, signs = self.points.branch[self.branch[rows]], self.sign[rows]
        return [
            f"{name} {'forward' if sign > 0 else 'backward'}" for name, sign in zip(names, signs, strict=True)
        ]

    def only(self, rows: Ints) -> Self:
        return replace(
            self,
            branch=self.branch[rows],
            sign=self.sign[rows],
            ptdf=self.ptdf[rows],
            margin_mw=self.margin_mw[rows],
        )


def step_weights(screened_points: Iterable[ScreenedPoint]) -> Floats:
    """`[hour, column]`: the MW of step per hacked MW, over all hours of these points' scenarios."""
    scenarios = dict.fromkeys(screened.limits for screened in screened_points)
    return undominated(np.vstack([limits.swing_weights["step"] for limits in scenarios]))


@dataclass(frozen=True, eq=False)
class Attack:
    """The copies hacked of each kind, the load change in each column, and the point's rows overloaded.

    Under constraints equal segments can differ, so `segments` marks those of `Segmentation.in_order`.
    """

    picks: Ints
    load_change_mw: Floats
    rows: Ints
    segments: Ints | None = None


@dataclass(frozen=True, eq=False)
class AdversaryProblem:
    """The attack on one plan in one point. `rows` are those of the point that screening leaves for this plan.

    `ptdf[row, column]` and `margin_mw[row]` are theirs. No attack adds more than `gain_mw[row]`, which is the
    dual bound at the multiplier `lam[row]`.
    """

    screened: ScreenedPoint
    screen: Screen
    rows: Ints
    ptdf: Floats
    margin_mw: Floats
    gain_mw: Floats
    lam: Floats
    plan: Segmentation | None = None

    @property
    def constraints(self) -> Constraints | None:
        return self.screened.constraints

    @property
    def may_saturate(self) -> bool:
        """Whether an attack might take an emulated link to its range, beyond which no flow is linear."""
        return bool(np.isin(self.screened.branch[self.rows], self.screened.points.emulated).any())

    @classmethod
    def of(cls, screened: ScreenedPoint, plan: Segmentation) -> Self:
        screen = Screen.of(screened.flexibility, plan.sparse_mw, plan.copies, screened.budget)
        return replace(cls.for_bounds(screened, plan), screen=screen, plan=plan)

    @classmethod
    def for_bounds(cls, screened: ScreenedPoint, plan: Segmentation, roughly: bool = False) -> Self:
        """It omits the weakest segments, so it is quicker, but its picks do not name those of `plan`.

        `roughly` gives the same rows sooner, with looser `gain_mw` and `lam`, as for a certificate.
        """
        if plan.fleet.columns != screened.fleet.columns:
            raise InputError("The plan was made for another fleet than the one under attack.")
        screen = plan_screen(plan, screened.budget).under(screened.flexibility)
        gain, lam = screen.gain(screened.ptdf, screened.margin_mw, only_compare=roughly)
        rows = np.flatnonzero((gain >= screened.margin_mw - TOLERANCE_MW) | screened.is_edited)
        # The easiest first, which is the order in which searches want them.
        difficulty = screened.margin_mw[rows] / np.maximum(gain[rows], 1e-9)
        rows = rows[np.argsort(difficulty.round(9), kind="stable")]
        return cls(
            screened, screen, rows, screened.ptdf[rows], screened.margin_mw[rows], gain[rows], lam[rows]
        )

    def only(self, positions: list[int]) -> Self:
        by_row = ("rows", "ptdf", "margin_mw", "gain_mw", "lam")
        return replace(self, **{name: getattr(self, name)[positions] for name in by_row})

    def overloaded(self, load_change_mw: Floats) -> Ints:
        """The positions in `rows` that this change of load, by column, overloads."""
        return np.flatnonzero(self.ptdf @ load_change_mw >= self.margin_mw - FOUND_TOLERANCE_MW)

    def attack(self, picks: Ints, load_change_mw: Floats, segments: Ints | None = None) -> Attack:
        return Attack(picks, load_change_mw, self.rows[self.overloaded(load_change_mw)], segments)

    def no_attack(self) -> Attack:
        attack = self.attack(np.zeros_like(self.screen.copies), np.zeros(self.ptdf.shape[1]))
        return replace(attack, rows=attack.rows[:0]) if self.screened.is_edited else attack
