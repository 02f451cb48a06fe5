"""The adversary's limits, as data. Every solver, bound, policy and check takes them from here.

To make the adversary stronger, change these numbers: all bounds hold for any values of them. To make it
weaker in ways that they cannot express, add constraints to `adversary.py`, or through `attack.constraints`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chargeseg.config.attack import Attacker
from chargeseg.model.fleet import CHARGING, Fleet, Floats, Ints

# A flow this close below its threshold counts as an overload, so that rounding errs on the safe side.
TOLERANCE_MW = 1e-6


@dataclass(frozen=True, eq=False)
class Flexibility:
    """How far hacked load can rise and fall per MW of capacity, everywhere or by column, and in total."""

    up: float | Floats
    down: float | Floats
    net_mw: float

    def by_bus(self, buses: int) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.up, buses), np.broadcast_to(self.down, buses)

    def phi(self, ptdf: Floats) -> Floats:
        """The most flow that one hacked MW can add."""
        return np.maximum(self.up * ptdf, -self.down * ptdf)


@dataclass(frozen=True, eq=False)
class FleetLimits:
    """`[snapshot, fleet]`, per installed MW: the net load before an attack, and its range."""

    fleets: NDArray[np.str_]
    use: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def of_chargers(cls, coincidence: ArrayLike, snapshots: int = 1) -> Self:
        """Idle chargers can be switched on, and those in use can be reversed."""
        use = np.broadcast_to(np.asarray(coincidence, dtype=float), snapshots)[:, None].copy()
        return cls(np.array([CHARGING]), use, -use, np.ones_like(use))

    def at(self, snapshots: Ints) -> Self:
        return type(self)(
            self.fleets, *(values[snapshots] for values in (self.use, self.lowest, self.highest))
        )

    def up_and_down(self, attacker: Attacker) -> tuple[Floats, Floats]:
        """`[snapshot, fleet]`. `activation` and `v2g` are the paper's limits on what is done to chargers."""
        is_charging = self.fleets == CHARGING
        up = (self.highest - self.use) * np.where(is_charging, attacker.activation, 1)
        return up, self.use - self.lowest * np.where(is_charging, attacker.v2g, 1)


class AdversaryLimits:
    """What an attacker can do with each column of `fleet`, in each snapshot.

    `shed_share[snapshot, column]` of the use has been shed or curtailed, and can be switched on again.
    `growth` multiplies the fleet's capacity.
    """

    def __init__(
        self, attacker: Attacker, limits: FleetLimits, fleet: Fleet, shed_share: Floats, growth: float
    ) -> None:
        self._kind, self._net_mw = fleet.positions_in(limits.fleets), attacker.net_limit_mw
        self._up, self._down = (growth * values for values in limits.up_and_down(attacker))
        self._use, self._shed_share = growth * limits.use, shed_share

    def at(self, snapshots: int | slice = slice(None)) -> Flexibility:
        """In one snapshot; or, for several, limits that cover each of them."""
        hours = slice(snapshots, snapshots + 1) if isinstance(snapshots, int) else snapshots
        up, down = self._up[hours][:, self._kind], self._down[hours][:, self._kind]
        shed = self._use[hours][:, self._kind] * self._shed_share[hours]
        up, down = up + np.maximum(shed, 0), down + np.maximum(-shed, 0)
        return Flexibility(_scalar_if_even(up.max(axis=0)), _scalar_if_even(down.max(axis=0)), self._net_mw)


def _scalar_if_even(values: Floats) -> float | Floats:
    return float(values[0]) if (values == values[0]).all() else values
