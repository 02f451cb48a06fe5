"""A division of the hackable fleet into segments."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from chargeseg.errors import InputError
from chargeseg.model.fleet import Fleet, Floats, Ints, Matrix
from chargeseg.sizes import MAX_SEGMENTS


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Segments, with identical ones merged into a kind that has several copies.

    Each copy of kind `k` holds `sparse_shares[k, bus]` of what `operator[k]` has at that bus.
    """

    fleet: Fleet
    operator: Ints
    sparse_shares: sparse.csr_array
    copies: Ints
    given_names: tuple[tuple[str, ...], ...] | None = None

    def __post_init__(self) -> None:
        check_added_segments(self.added_segments)
        kinds, operators = len(self.copies), len(self.fleet.operators)
        owns = sparse.csr_array((self.copies, (self.operator, np.arange(kinds))), shape=(operators, kinds))
        missing = self.fleet.sparse_mw.sign() - owns @ self.sparse_shares
        # Capacity that is in no segment could not be attacked, and the plan would look too safe.
        if (self.sparse_shares.data < 0).any() or not (np.abs(missing.data) <= 1e-7).all():
            raise InputError("A plan must put all of each operator's capacity at each bus into its segments.")

    @classmethod
    def even(cls, fleet: Fleet, counts: ArrayLike = 1) -> Self:
        """Each operator in `counts` equal segments, each with the same share at every bus."""
        copies = np.broadcast_to(np.asarray(counts, dtype=int), len(fleet.operators)).copy()
        shares = fleet.sparse_mw.sign()
        shares.data /= np.repeat(copies, np.diff(shares.indptr))
        return cls(fleet, np.arange(len(copies)), shares, copies)

    @classmethod
    def from_shares(
        cls, fleet: Fleet, operator: ArrayLike, shares: Matrix, names: Sequence[str] | None = None
    ) -> Self:
        """From one row per segment. Empty segments are dropped."""
        owner = np.asarray(operator, dtype=int)
        held = sparse.csr_array(sparse.csr_array(shares) * fleet.sparse_mw[owner].sign())
        held.eliminate_zeros()
        held.sort_indices()
        spans = [slice(start, end) for start, end in pairwise(held.indptr.tolist())]
        kinds: dict[tuple[int, bytes, bytes], list[int]] = {}
        for row in np.argsort(owner, kind="stable").tolist():
            if buses := held.indices[spans[row]].tobytes():
                kinds.setdefault((owner[row], buses, held.data[spans[row]].tobytes()), []).append(row)
        first = np.array([rows[0] for rows in kinds.values()], dtype=int)
        copies = np.array([len(rows) for rows in kinds.values()], dtype=int)
        given = None if names is None else tuple(tuple(names[r] for r in rows) for rows in kinds.values())
        return cls(fleet, owner[first], held[first], copies, given)

    @classmethod
    def from_table(cls, fleet: Fleet, table: pd.DataFrame) -> Self:
        """From the rows of shares.csv."""
        operator = pd.Index(fleet.operators).get_indexer(table["operator"])
        bus = fleet.column_of(table)
        if (operator < 0).any() or (bus < 0).any():
            raise InputError("The plan names an operator or a bus that the hackable fleet lacks.")
        row, segments = pd.MultiIndex.from_arrays([operator, table["segment"]]).factorize()
        check_added_segments(len(segments) - len(fleet.operators))
        shape = (len(segments), len(fleet.buses))
        shares = sparse.csr_array((table["share"].to_numpy(float), (row, bus)), shape=shape)
        owner, names = segments.get_level_values(0), segments.get_level_values(1)
        return cls.from_shares(fleet, owner, shares, list(names))

    def within(self, fleet: Fleet) -> Self:
        """As a plan for a larger fleet, whose other operators stay undivided."""
        if fleet.operators == self.fleet.operators and fleet.columns == self.fleet.columns:
            return self
        own = _positions(self.fleet.operators, fleet.operators)
        others = np.setdiff1d(np.arange(len(fleet.operators)), own)
        kind, bus = self.sparse_shares.tocoo().coords
        moved = sparse.csr_array(
            (self.sparse_shares.data, (kind, _positions(self.fleet.columns, fleet.columns)[bus])),
            shape=(len(self.copies), len(fleet.buses)),
        )
        shares = sparse.vstack([moved, fleet.sparse_mw[others].sign()], format="csr")
        operator, copies = np.r_[own[self.operator], others], np.r_[self.copies, np.ones_like(others)]
        names, order = self.names + (("1",),) * len(others), np.argsort(operator, kind="stable")
        return type(self)(
            fleet, operator[order], shares[order], copies[order], tuple(names[k] for k in order)
        )

    def only(self, operators: Ints) -> Self:
        """The plan of some operators, which are given in rising order."""
        kinds = np.flatnonzero(np.isin(self.operator, operators))
        owner, names = np.searchsorted(operators, self.operator[kinds]), tuple(self.names[k] for k in kinds)
        fleet = self.fleet.only(operators)
        return type(self)(fleet, owner, self.sparse_shares[kinds], self.copies[kinds], names)

    @property
    def segments(self) -> int:
        return int(self.copies.sum())

    @property
    def added_segments(self) -> int:
        return self.segments - len(self.fleet.operators)

    @property
    def counts(self) -> Ints:
        """The number of segments of each operator."""
        return np.bincount(self.operator, self.copies, len(self.fleet.operators)).astype(int)

    @cached_property
    def sparse_mw(self) -> sparse.csr_array:
        """The MW of one copy of each kind at each bus."""
        return sparse.csr_array(self.fleet.sparse_mw[self.operator] * self.sparse_shares)

    @cached_property
    def capacity_mw(self) -> Floats:
        """`sparse_mw` as a dense array, which is for plans of a few operators only."""
        return self.sparse_mw.toarray()

    @cached_property
    def shares(self) -> Floats:
        return self.sparse_shares.toarray()

    @cached_property
    def size_mw(self) -> Floats:
        """The MW of one copy of each kind."""
        return self.sparse_mw.sum(axis=1)

    @cached_property
    def names(self) -> tuple[tuple[str, ...], ...]:
        """The name of each copy of each kind: as given, or else counted from 1 within its operator."""
        if self.given_names is not None:
            return self.given_names
        used = [0] * len(self.fleet.operators)
        names = []
        for owner, copies in zip(self.operator.tolist(), self.copies.tolist(), strict=True):
            names.append(tuple(str(used[owner] + copy + 1) for copy in range(copies)))
            used[owner] += copies
        return tuple(names)

    @cached_property
    def in_order(self) -> tuple[Ints, list[str]]:
        """The kind and the name of every segment: operator by operator, and by name, with 2 before 10."""
        owners = self.operator.tolist()
        listed = sorted(
            (owners[kind], len(name), name, kind) for kind, names in enumerate(self.names) for name in names
        )
        return np.array([kind for *_, kind in listed], dtype=int), [name for _, _, name, _ in listed]

    def to_table(self) -> pd.DataFrame:
        """The rows of shares.csv."""
        kind = np.repeat(np.arange(len(self.copies)), self.copies)
        shares = self.sparse_shares[kind].sorted_indices().tocoo()
        segment, bus = shares.coords
        names = np.array([name for names in self.names for name in names], dtype=object)
        return pd.DataFrame(
            {
                "operator": np.array(self.fleet.operators, dtype=object)[self.operator[kind[segment]]],
                "segment": names[segment],
                **self.fleet.places(bus),
                "share": shares.data,
            }
        )


def _positions(names: Sequence[Hashable], among: Sequence[Hashable]) -> Ints:
    position = {name: index for index, name in enumerate(among)}
    return np.array([position[name] for name in names], dtype=int)


def check_added_segments(added: int) -> None:
    if added > MAX_SEGMENTS:
        raise InputError(f"The plan adds {added:,} segments, and the limit is {MAX_SEGMENTS:,}.")
