"""What a rule must leave room for: each operator, split evenly, and the largest piece at each bus."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from chargeseg.attack.fleet import Floats, Ints

# Whole devices cannot be split quite evenly, so the search leaves this much of each segment free.
_SPARE = 0.002
# In segments: the price of a piece that is too large for any segment.
_MISFIT = 1_000


@dataclass(frozen=True, eq=False)
class Holders:
    """`capacity_mw[holder, bus]`, and the `price` of each segment that a holder adds."""

    capacity_mw: sparse.csr_array
    price: Ints

    @classmethod
    def of(cls, operators_mw: sparse.csr_array, largest_piece_mw: Floats) -> Self:
        capacity_mw = sparse.vstack([operators_mw, sparse.diags_array(largest_piece_mw)], format="csr")
        price = np.repeat([1, _MISFIT], [operators_mw.shape[0], len(largest_piece_mw)])
        return cls(capacity_mw / (1 - _SPARE), price)

    def only(self, holders: Ints) -> Self:
        return type(self)(self.capacity_mw[holders], self.price[holders])

    def load(self, corridors: Floats) -> Floats:
        """`[corridor, holder]`"""
        return (self.capacity_mw @ corridors.T).T

    def counts(self, corridors: Floats) -> Ints:
        return segments_for(self.load(corridors).max(axis=0, initial=0))

    def cost(self, counts: Ints) -> Ints:
        return (counts - 1) @ self.price

    @property
    def is_operator(self) -> np.ndarray:
        return self.price == 1


def segments_for(load: Floats) -> Ints:
    # The search adds up in single precision; what it found to fit must still fit here.
    return np.ceil(np.clip(load * (1 - 1e-5), 1, 1e9)).astype(int)
