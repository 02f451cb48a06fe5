"""The published table, its rounding, and the check that it rules out every set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context, Decimal
from typing import Self

import numpy as np
import pandas as pd

from chargeseg.errors import SolverError
from chargeseg.model.fleet import Floats, Ints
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
    """`weight_per_mw[corridor, bus]`"""

    corridors: Sequence[str]
    buses: Sequence[str]
    weight_per_mw: Floats

    @classmethod
    def numbered(cls, buses: Sequence[str], weight_per_mw: Floats) -> Self:
        return cls([str(number + 1) for number in range(len(weight_per_mw))], buses, weight_per_mw)

    @property
    def exists(self) -> bool:
        """Where no rule can exist, the table says so with weights that nothing keeps to."""
        return bool(np.isfinite(self.weight_per_mw).all())

    def to_table(self) -> pd.DataFrame:
        """The rows of rule.csv."""
        index = pd.MultiIndex.from_product([self.corridors, self.buses], names=["corridor", "bus"])
        return pd.DataFrame({"weight_per_mw": self.weight_per_mw.ravel()}, index).reset_index()


def publish(sets: Sets, mixes: Floats, home: Ints, headroom: float = 1) -> Rule:
    """The rounded table, worked out afresh from the mixes, at every bus and in double precision.

    A segment that keeps to it may grow by the factor `headroom`.
    """
    exact = np.array([sets.envelope(np.flatnonzero(home == c), mixes) for c in range(home.max() + 1)])
    rule = Rule.numbered(sets.screened_points[0].fleet.buses, rounded_up(_CUSHION * headroom * exact))
    check_proof(replace(rule, weight_per_mw=rule.weight_per_mw / headroom), sets, mixes, home)
    return rule


def rounded_up(weights: Floats) -> Floats:
    raised = np.where(weights > 0, np.maximum(weights, _LEAST_WEIGHT_PER_MW), 0.0)
    rounded = [float(_ROUNDING.plus(Decimal(repr(weight)))) for weight in raised.ravel().tolist()]
    return np.reshape(rounded, weights.shape)


def check_proof(rule: Rule, sets: Sets, mixes: Floats, home: Ints) -> None:
    """The inequality of docs/rule.md for every set, from its exposure and not from the search's arrays."""
    starts = np.searchsorted(sets.point, np.arange(len(sets.screened_points)))
    spans = np.searchsorted(sets.point[sets.members[:, 0]], np.arange(len(sets.screened_points) + 1))
    for point, screened in enumerate(sets.screened_points):
        for which in sets.batches(np.arange(spans[point], spans[point + 1])):
            rows, shares, price = sets.members[which] - starts[point], mixes[which, :-1], mixes[which, -1]
            mean = (shares[:, :, None] * screened.ptdf[rows]).sum(axis=1)
            worth = screened.budget * screened.flexibility.phi(mean - price[:, None])
            left_mw = (shares * screened.margin_mw[rows]).sum(axis=1) - screened.flexibility.net_mw * np.abs(
                price
            )
            is_covered = (LIMIT * worth <= left_mw[:, None] * rule.weight_per_mw[home[which]]).all(axis=1)
            holds = is_covered & (left_mw > 0) & (shares >= 0).all(axis=1) & (home[which] >= 0)
            if not holds.all():
                raise SolverError(f"The rule fails its own check for {sets.label(which[holds.argmin()])}.")
