"""The published table, its rounding, and the check that it rules out every set."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context, Decimal
from typing import Self

import numpy as np
import pandas as pd

from chargeseg.errors import SolverError
from chargeseg.model.fleet import CHARGING, Fleet, Floats, Ints
from chargeseg.policies.weighted_cap.sets import Sets

# A sum that is 1 but for floating point keeps to the rule.
LIMIT = 1 + 1e-9
# Weights are raised by this factor before rounding, so that sums up to it are still safe.
_CUSHION = 1 + 1e-5
_ROUNDING = Context(prec=4, rounding=ROUND_CEILING)
# Lesser weights are numerical noise, and become this.
_LEAST_WEIGHT_PER_MW = 1e-9


@dataclass(frozen=True, eq=False)
class Rule:
    """`weight_per_mw[corridor, column]`. A column is a bus and, beyond chargers, one of `fleets`."""

    corridors: Sequence[str]
    buses: Sequence[str]
    weight_per_mw: Floats
    fleets: Sequence[str] = ()

    @classmethod
    def numbered(cls, fleet: Fleet, weight_per_mw: Floats) -> Self:
        names = [str(number + 1) for number in range(len(weight_per_mw))]
        return cls(names, fleet.buses, weight_per_mw, () if set(fleet.fleets) == {CHARGING} else fleet.fleets)

    @property
    def columns(self) -> Fleet:
        """A fleet with these columns, and no operator."""
        return Fleet((), self.buses, np.zeros((0, len(self.buses))), self.fleets)

    def column_of(self, devices: pd.DataFrame) -> Ints:
        """-1 where the rule has no weights."""
        return self.columns.column_of(devices)

    def most_mw(self, per_mw: Floats, budget: int) -> Floats:
        """For each row of `per_mw[row, column]`, a bound on its sum over any `budget` segments that comply.

        Under one corridor, a segment adds most if all of it is at the column with the best ratio.
        """
        most = np.full(len(per_mw), np.inf)
        for weights in np.maximum(self.weight_per_mw, np.finfo(float).eps ** 4):
            most = np.minimum(most, (per_mw / weights).max(axis=1))
        return budget * LIMIT * most

    @property
    def exists(self) -> bool:
        """Where no rule can exist, the table says so with weights that nothing keeps to."""
        return bool(np.isfinite(self.weight_per_mw).all())

    def to_table(self) -> pd.DataFrame:
        """The rows of rule.csv."""
        corridor, column = np.indices(self.weight_per_mw.shape).reshape(2, -1)
        places = {"bus": self.buses, "fleet": self.fleets} if self.fleets else {"bus": self.buses}
        return pd.DataFrame(
            {
                "corridor": pd.array(self.corridors, "str")[corridor],
                **{key: pd.array(names, "str")[column] for key, names in places.items()},
                "weight_per_mw": self.weight_per_mw.ravel(),
            }
        )


def published(columns: Fleet, exact: Floats) -> Rule:
    """The table for the weights `exact[corridor, column]`, which are raised a little and rounded up."""
    return Rule.numbered(columns, rounded_up(_CUSHION * exact))


def rounded_up(weights: Floats) -> Floats:
    raised = np.maximum(weights, _LEAST_WEIGHT_PER_MW)
    rounded = [float(_ROUNDING.plus(Decimal(repr(weight)))) for weight in raised.ravel().tolist()]
    return np.reshape(rounded, weights.shape)


def check_proof(weight_per_mw: Floats, sets: Sets, multipliers: Floats, corridor_of: Ints) -> None:
    """The inequality of docs/rule.md for every set, from its operating point and not the search's data."""
    starts = np.searchsorted(sets.point, np.arange(len(sets.screened_points)))
    spans = np.searchsorted(sets.point[sets.members[:, 0]], np.arange(len(sets.screened_points) + 1))
    for point, screened in enumerate(sets.screened_points):
        for which in sets.batches(np.arange(spans[point], spans[point + 1])):
            rows, mu, lam = (
                sets.members[which] - starts[point],
                multipliers[which, :-1],
                multipliers[which, -1],
            )
            phi, room_mw = screened.flexibility.inequality(
                screened.ptdf[rows], screened.margin_mw[rows], mu, lam
            )
            allowed = room_mw[:, None] * weight_per_mw[corridor_of[which]]
            holds = (LIMIT * screened.budget * phi <= allowed).all(axis=1)
            holds &= (room_mw > 0) & (mu >= 0).all(axis=1) & (corridor_of[which] >= 0)
            if not holds.all():
                raise SolverError(f"The rule fails its own check for {sets.label(which[holds.argmin()])}.")
