"""The hackable fleet, and a division of it into segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chargeseg.errors import InputError
from chargeseg.limits import MAX_SEGMENTS

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Fleet:
    """`capacity_mw[operator, bus]` of the hackable operators, the largest first."""

    operators: tuple[str, ...]
    buses: tuple[str, ...]
    capacity_mw: Floats

    @classmethod
    def from_table(cls, table: "pd.DataFrame") -> Self:
        """From the columns of fleet.csv. Without a `hackable` column, every operator is hackable."""
        if not (np.isfinite(table["capacity_mw"]) & (table["capacity_mw"] >= 0)).all():
            raise InputError("The fleet has a capacity_mw that is missing or negative.")
        hackable = table[table["hackable"]] if "hackable" in table else table
        rows = hackable[hackable["capacity_mw"] > 0].astype({"operator": "str", "bus": "str"})
        if rows.empty:
            raise InputError("The fleet has no hackable capacity. See charging.hackable_operators.")
        wide = rows.groupby(["operator", "bus"])["capacity_mw"].sum().unstack(fill_value=0.0)
        wide = wide.sort_index().sort_index(axis=1)
        wide = wide.iloc[np.argsort(-wide.sum(axis=1).round(9).to_numpy(), kind="stable")]
        return cls(tuple(wide.index), tuple(wide.columns), np.ascontiguousarray(wide, dtype=float))

    def scaled(self, growth: float) -> Self:
        return type(self)(self.operators, self.buses, growth * self.capacity_mw)

    @cached_property
    def total_mw(self) -> Floats:
        return self.capacity_mw.sum(axis=1)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Segments, with identical ones merged into a kind that has several copies.

    Each copy of kind `k` holds `shares[k, bus]` of what `operator[k]` has at that bus.
    """

    fleet: Fleet
    operator: Ints
    shares: Floats
    copies: Ints
    given_names: tuple[tuple[str, ...], ...] | None = None

    def __post_init__(self) -> None:
        check_segment_count(self.segments)
        held = np.zeros_like(self.fleet.capacity_mw)
        np.add.at(held, self.operator, self.shares * self.copies[:, None])
        # Capacity that is in no segment could not be attacked, and the plan would look too safe.
        if (self.shares < 0).any() or not np.allclose(held[self.fleet.capacity_mw > 0], 1, rtol=0, atol=1e-7):
            raise InputError("A plan must put all of each operator's capacity at each bus into its segments.")

    @classmethod
    def even(cls, fleet: Fleet, counts: ArrayLike = 1) -> Self:
        """Each operator in `counts` equal segments, each with the same share at every bus."""
        copies = np.broadcast_to(np.asarray(counts, dtype=int), len(fleet.operators)).copy()
        return cls(fleet, np.arange(len(copies)), (fleet.capacity_mw > 0) / copies[:, None], copies)

    @classmethod
    def from_shares(
        cls, fleet: Fleet, operator: ArrayLike, shares: Floats, names: Sequence[str] | None = None
    ) -> Self:
        """From one row per segment. Empty segments are dropped."""
        owner = np.asarray(operator, dtype=int)
        shares = np.where(fleet.capacity_mw[owner] > 0, shares, 0.0)
        kinds: dict[tuple[int, bytes], list[int]] = {}
        for row in np.argsort(owner, kind="stable").tolist():
            if shares[row].any():
                kinds.setdefault((owner[row], shares[row].tobytes()), []).append(row)
        first = [rows[0] for rows in kinds.values()]
        copies = np.array([len(rows) for rows in kinds.values()])
        given = None if names is None else tuple(tuple(names[r] for r in rows) for rows in kinds.values())
        return cls(fleet, owner[first], shares[first], copies, given)

    @classmethod
    def from_table(cls, fleet: Fleet, table: "pd.DataFrame") -> Self:
        """From the rows of shares.csv."""
        import pandas as pd

        operator = pd.Index(fleet.operators).get_indexer(table["operator"])
        bus = pd.Index(fleet.buses).get_indexer(table["bus"])
        if (operator < 0).any() or (bus < 0).any():
            raise InputError("The plan names an operator or a bus that the hackable fleet lacks.")
        row, segments = pd.MultiIndex.from_arrays([operator, table["segment"]]).factorize()
        check_segment_count(len(segments))
        shares = np.zeros((len(segments), len(fleet.buses)))
        np.add.at(shares, (row, bus), table["share"].to_numpy())
        return cls.from_shares(
            fleet, segments.get_level_values(0), shares, list(segments.get_level_values(1))
        )

    @property
    def segments(self) -> int:
        return int(self.copies.sum())

    @property
    def counts(self) -> Ints:
        """The number of segments of each operator."""
        return np.bincount(self.operator, self.copies, len(self.fleet.operators)).astype(int)

    @cached_property
    def capacity_mw(self) -> Floats:
        """The MW of one copy of each kind at each bus."""
        return self.fleet.capacity_mw[self.operator] * self.shares

    @cached_property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """The name of each copy of each kind: as given, or else counted from 1 within its operator."""
        if self.given_names is not None:
            return self.given_names
        used = [0] * len(self.fleet.operators)
        names = []
        for owner, copies in zip(self.operator, self.copies, strict=True):
            names.append(tuple(str(used[owner] + copy + 1) for copy in range(copies)))
            used[owner] += copies
        return tuple(names)

    def to_table(self) -> "pd.DataFrame":
        """The rows of shares.csv."""
        import pandas as pd

        kind = np.repeat(np.arange(len(self.copies)), self.copies)
        segment, bus = np.nonzero((self.shares > 0)[kind])
        names = np.array([name for names in self.names for name in names], dtype=object)
        return pd.DataFrame(
            {
                "operator": np.array(self.fleet.operators, dtype=object)[self.operator[kind[segment]]],
                "segment": names[segment],
                "bus": np.array(self.fleet.buses, dtype=object)[bus],
                "share": self.shares[kind[segment], bus],
            }
        )


def check_segment_count(segments: int) -> None:
    if segments > MAX_SEGMENTS:
        raise InputError(f"The plan has {segments:,} segments, and the limit is {MAX_SEGMENTS:,}.")
