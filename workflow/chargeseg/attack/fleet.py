"""The hackable fleet."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Matrix: TypeAlias = Floats | sparse.csr_array


class Fleet:
    """`sparse_mw[operator, bus]` of the hackable operators."""

    def __init__(self, operators: Sequence[str], buses: Sequence[str], capacity_mw: Matrix) -> None:
        self.operators, self.buses = tuple(operators), tuple(buses)
        self.sparse_mw = sparse.csr_array(capacity_mw, dtype=float)

    @classmethod
    def from_table(cls, table: "pd.DataFrame") -> Self:
        """From fleet.csv, the largest operator first. Without a `hackable` column, all are hackable."""
        if not (np.isfinite(table["capacity_mw"]) & (table["capacity_mw"] >= 0)).all():
            raise InputError("The fleet has a capacity_mw that is missing or negative.")
        hackable = table[table["hackable"]] if "hackable" in table else table
        rows = hackable[hackable["capacity_mw"] > 0].astype({"operator": "str", "bus": "str"})
        if rows.empty:
            raise InputError("The fleet has no hackable capacity. See charging.hackable_operators.")
        operator, operators = rows["operator"].factorize(sort=True)
        bus, buses = rows["bus"].factorize(sort=True)
        capacity_mw = sparse.csr_array((rows["capacity_mw"].to_numpy(float), (operator, bus)))
        by_name = cls(operators.tolist(), buses.tolist(), capacity_mw)
        return by_name.only(np.argsort(-by_name.total_mw.round(9), kind="stable"))

    def only(self, operators: Ints) -> Self:
        """These operators in this order, on the same buses."""
        return type(self)([self.operators[o] for o in operators], self.buses, self.sparse_mw[operators])

    def scaled(self, growth: float) -> Self:
        return type(self)(self.operators, self.buses, growth * self.sparse_mw)

    @cached_property
    def capacity_mw(self) -> Floats:
        """The dense form, which is for a few operators only: a country's fleet is nearly all zeros."""
        return self.sparse_mw.toarray()

    @cached_property
    def total_mw(self) -> Floats:
        return self.sparse_mw.sum(axis=1)
