"""The hackable fleet: how many MW each operator has installed at each bus."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from chargeseg.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Matrix: TypeAlias = Floats | sparse.csr_array
CHARGING = "charging"


def place_columns(table: pd.DataFrame) -> list[str]:
    """The headings of a table that together name a column of `Fleet`. Chargers alone need only `bus`."""
    return ["fleet", "bus"] if "fleet" in table else ["bus"]


class Fleet:
    """`sparse_mw[operator, column]` of the hackable operators: the paper's installed capacity.

    A column is one kind of device, `fleets[column]`, at one bus, `buses[column]`. With chargers alone it is
    just a bus, and the code calls it so. With several fleets a bus can come more than once.
    """

    def __init__(
        self, operators: Sequence[str], buses: Sequence[str], capacity_mw: Matrix, fleets: Sequence[str] = ()
    ) -> None:
        self.operators, self.buses = tuple(operators), tuple(buses)
        self.fleets = tuple(fleets) or (CHARGING,) * len(self.buses)
        self.columns = tuple(zip(self.fleets, self.buses, strict=True))
        self.sparse_mw = sparse.csr_array(capacity_mw, dtype=float)

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        """From fleet.csv, the largest operator first. Without a `hackable` column, all are hackable."""
        if not (np.isfinite(table["capacity_mw"]) & (table["capacity_mw"] >= 0)).all():
            raise InputError("The fleet has a capacity_mw that is missing or negative.")
        hackable = table[table["hackable"]] if "hackable" in table else table
        rows = hackable[hackable["capacity_mw"] > 0].astype({"operator": "str"})
        if rows.empty:
            raise InputError("The fleet has no hackable capacity. Check charging.hackable_operators.")
        operator, operators = rows["operator"].factorize(sort=True)
        column, columns = _places(rows).factorize(sort=True)
        capacity_mw = sparse.csr_array((rows["capacity_mw"].to_numpy(float), (operator, column)))
        fleets, buses = zip(*columns, strict=True)
        by_name = cls(operators.tolist(), buses, capacity_mw, fleets)
        return by_name.only(np.argsort(-by_name.total_mw.round(9), kind="stable"))

    def column_of(self, table: pd.DataFrame) -> Ints:
        """For each row of a table with `bus`, and `fleet` if there are several. -1 stands for none."""
        return pd.MultiIndex.from_tuples(self.columns).get_indexer(_places(table))

    def places(self, columns: Ints) -> dict[str, NDArray[np.object_]]:
        """The reverse of `column_of`, as a table's columns."""
        fleets, buses = (np.array(names, dtype=object)[columns] for names in (self.fleets, self.buses))
        return {"bus": buses} if set(self.fleets) == {CHARGING} else {"bus": buses, "fleet": fleets}

    def positions_in(self, fleets: Iterable[str]) -> Ints:
        """For each column, where its fleet stands among `fleets`."""
        position = {str(name): index for index, name in enumerate(fleets)}
        if missing := sorted(set(self.fleets) - set(position)):
            raise InputError(f"The dispatch was made without the fleet '{missing[0]}'.")
        return np.array([position[name] for name in self.fleets], dtype=int)

    def only(self, operators: Ints) -> Self:
        """These operators in this order, on the same columns."""
        names = [self.operators[o] for o in operators]
        return type(self)(names, self.buses, self.sparse_mw[operators], self.fleets)

    def scaled(self, growth: float) -> Self:
        return type(self)(self.operators, self.buses, growth * self.sparse_mw, self.fleets)

    @cached_property
    def capacity_mw(self) -> Floats:
        """The dense form, which is for a few operators only: a country's fleet is nearly all zeros."""
        return self.sparse_mw.toarray()

    @cached_property
    def total_mw(self) -> Floats:
        return self.sparse_mw.sum(axis=1)


def _places(table: pd.DataFrame) -> pd.MultiIndex:
    fleets = table["fleet"] if "fleet" in table else np.full(len(table), CHARGING)
    return pd.MultiIndex.from_arrays([fleets, table["bus"].astype("str")])
