"""The adversary's limits and the branches' margins. The equations and every algorithm take them from here.

To make the adversary stronger, change these numbers: all bounds hold for any values of them. To make it
weaker in ways that they cannot express, add constraints through `attack.constraints`.

In model/ and algorithms/, a *margin* is a row's threshold less its flow. The manual calls that its room.

A *column* is one fleet at one bus. A *row* is one branch in one direction, and `ptdf[row, column]` is the MW
that one more MW of load adds to its flow, once the generators have responded.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chargeseg.config.attack import Attacker
from chargeseg.model.fleet import CHARGING, Fleet, Floats, Ints

# A flow this close below its threshold counts as an overload, so that rounding errs on the safe side.
TOLERANCE_MW = 1e-6
# A found attack may miss the threshold by this much, so that every attack is either found or ruled out.
FOUND_TOLERANCE_MW = 1.5e-6
# A branch that may carry nothing would otherwise count as overloaded with no attack.
_LEAST_THRESHOLD_MW = 0.05
# Comparing every pair of a year's hours would take longer than keeping some that do not matter.
_HOURS_COMPARED = 20


def threshold_mw(rating_mw: Floats, factor: Floats | float) -> Floats:
    """The flow from which a branch is overloaded."""
    return np.where(rating_mw > 0, factor * rating_mw, _LEAST_THRESHOLD_MW)


def margin_mw(threshold_mw: Floats, flow_mw: Floats, sign: Ints | int) -> Floats:
    """What an attack must add to overload a branch forward (`sign` 1) or backward (-1)."""
    return threshold_mw - sign * flow_mw


def net_term_mw(net_mw: float, lam: Floats | float) -> Floats:
    """N |lam|: what the net limit N adds to a bound. With no limit it is finite only for a `lam` of 0."""
    return np.where(lam == 0, 0, net_mw) * np.abs(lam)


def worst_change(up: Floats | float, down: Floats | float, ptdf: Floats) -> Floats:
    """Per hacked MW, the change of load that adds most flow: all the way up, or all the way down."""
    return (ptdf > 0) * up - (ptdf <= 0) * down  # Three times as fast as `np.where`.


@dataclass(frozen=True, eq=False)
class Flexibility:
    """The MW by which one hacked MW can raise (`up`) and lower (`down`) the load, everywhere or by column.

    The total load may change by at most `net_mw`, which is infinite if there is no net limit.
    """

    up: float | Floats
    down: float | Floats
    net_mw: float

    def by_bus(self, buses: int) -> tuple[Floats, Floats]:
        return np.broadcast_to(self.up, buses), np.broadcast_to(self.down, buses)

    def worst_change(self, ptdf: Floats) -> Floats:
        return worst_change(self.up, self.down, ptdf)

    def phi(self, ptdf: Floats) -> Floats:
        """The most flow that one hacked MW can add: `worst_change` times `ptdf`."""
        return np.maximum(self.up * ptdf, -self.down * ptdf)

    def room_mw(self, margin_mw: Floats | float, lam: Floats | float) -> Floats:
        """The part of a margin that is left for the segments, at the multiplier `lam` of the net limit."""
        return margin_mw - net_term_mw(self.net_mw, lam)

    def inequality(
        self, ptdf: Floats, margin_mw: Floats, mu: Floats, lam: Floats | float
    ) -> tuple[Floats, Floats]:
        """`weights[column]` and `room_mw`: to overload all these rows, `weights @ hacked_mw >= room_mw`.

        That holds for any multipliers `mu[row] >= 0` and `lam`; `bound.py` says why. All arguments may have
        one more axis in front, for several sets of rows.
        """
        mean_ptdf = (mu[..., None, :] @ ptdf)[..., 0, :]
        return self.phi(mean_ptdf - np.asarray(lam)[..., None]), self.room_mw(np.vecdot(mu, margin_mw), lam)


@dataclass(frozen=True, eq=False)
class FleetLimits:
    """`[snapshot, fleet]`, in MW per installed MW: the net load before an attack (`use`), and its range."""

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
        """`[snapshot, fleet]`: how far a hacked MW can raise and lower its load.

        `activation` and `v2g` are the paper's limits, and apply to chargers only.
        """
        is_charging = self.fleets == CHARGING
        up = (self.highest - self.use) * np.where(is_charging, attacker.activation, 1)
        return up, self.use - self.lowest * np.where(is_charging, attacker.v2g, 1)


class AdversaryLimits:
    """What an attacker can do with each column of `fleet`, in each snapshot of one scenario.

    `shed_share[snapshot, column]` of the use has been shed or curtailed, and can be switched on again.
    `growth` multiplies the fleet's capacity.
    """

    def __init__(
        self, attacker: Attacker, limits: FleetLimits, fleet: Fleet, shed_share: Floats, growth: float
    ) -> None:
        self._kind, self._net_mw = fleet.positions_in(limits.fleets), attacker.net_mw
        self._up, self._down = (growth * values for values in limits.up_and_down(attacker))
        self._use, self._shed_share = growth * limits.use, shed_share

    def at(self, snapshots: int | slice = slice(None)) -> Flexibility:
        """In one snapshot; or, for several, limits that cover each of them."""
        up, down = self._hourly(slice(snapshots, snapshots + 1) if isinstance(snapshots, int) else snapshots)
        return Flexibility(_scalar_if_even(up.max(axis=0)), _scalar_if_even(down.max(axis=0)), self._net_mw)

    @cached_property
    def swing_weights(self) -> dict[str, Floats]:
        """`[hour, column]`: the MW by which one hacked MW can move the total load, in the hours that matter.

        For a `step` the attacker lowers the load slowly, until the system has balanced it, and then raises
        it all the way at once. Shedding moves the start within that range, and does not widen it.
        """
        up, down = self._hourly(slice(None))
        step = (self._up + self._down)[:, self._kind]
        return {"rise": undominated(up), "fall": undominated(down), "step": undominated(step)}

    def _hourly(self, hours: slice) -> tuple[Floats, Floats]:
        up, down = self._up[hours][:, self._kind], self._down[hours][:, self._kind]
        shed = self._use[hours][:, self._kind] * self._shed_share[hours]
        return up + np.maximum(shed, 0), down + np.maximum(-shed, 0)


def undominated(weights: Floats) -> Floats:
    """`[hour, column]`, without hours that one of the heaviest hours matches or exceeds in every column."""
    kept, rest = list[Floats](), weights[np.argsort(-weights.sum(axis=1), kind="stable")]
    while len(rest) and len(kept) < _HOURS_COMPARED:
        kept.append(rest[0])
        rest = rest[(rest > rest[0]).any(axis=1)]
    return np.vstack([*kept, rest])


def _scalar_if_even(values: Floats) -> float | Floats:
    return float(values[0]) if (values == values[0]).all() else values
