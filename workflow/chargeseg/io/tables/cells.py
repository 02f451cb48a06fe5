"""What the readers of all containers hand on, and numbers as people write them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.headers import LABEL, Header

# These count only the columns that are used, which is what stays in memory.
MAX_CELL_CHARACTERS = 1_000
MAX_TABLE_CHARACTERS = 400_000_000


@dataclass
class Cells:
    """The wanted columns, gathered in batches because pandas stores text far more tightly than Python."""

    source: str
    header: Header
    watch: "Watch | None" = None
    delimiter: str | None = None
    unit: str = "line"  # what a row's number counts
    most_rows: int | None = None  # in the whole file, where that is known before reading it
    crs: str | None = None  # the file's own, for the columns that hold its geometry
    remarks: list[str] = field(default_factory=list)
    _count: int = 0
    _characters: int = 0
    _lines: list[np.ndarray] = field(default_factory=list)
    _texts: list[pd.DataFrame] = field(default_factory=list)
    _typed: list[pd.DataFrame] = field(default_factory=list)

    def add(
        self, lines: Sequence[int], texts: Sequence[Sequence[str]], typed: Sequence[bytes] | None = None
    ) -> None:
        """Add a batch, column by column. `typed` flags the cells that a workbook stores as numbers."""
        self._count += len(lines)
        check_rows(self.source, self._count)
        names = list(self.header.positions)
        for name, column in zip(names, texts, strict=True):
            self._check_size(name, lines, list(map(len, column)))
        flags = typed or [bytes(len(lines))] * len(names)
        self._lines.append(np.array(lines, dtype=np.int64))
        self._texts.append(pd.DataFrame(dict(zip(names, texts, strict=True)), dtype="str"))
        self._typed.append(
            pd.DataFrame({n: np.frombuffer(f, bool) for n, f in zip(names, flags, strict=True)})
        )
        if self.watch:
            self.watch(self)

    def __len__(self) -> int:
        return self._count

    @property
    def batch_count(self) -> int:
        return len(self._lines)

    def since(self, batch: int) -> "Cells":
        return replace(
            self, _lines=self._lines[batch:], _texts=self._texts[batch:], _typed=self._typed[batch:]
        )

    def joined(self) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame]:
        """The lines, the texts and the flags of all batches."""
        if not self._lines:
            self.add([], [[] for _ in self.header.positions])
        # Records can bring a new field at any point.
        names = list(self.header.positions)
        texts = [batch.reindex(columns=names, fill_value="").astype("str") for batch in self._texts]
        typed = [batch.reindex(columns=names, fill_value=False) for batch in self._typed]
        return (
            pd.Series(np.concatenate(self._lines), name="line"),
            pd.concat(texts, ignore_index=True),
            pd.concat(typed, ignore_index=True),
        )

    def _check_size(self, name: str, lines: Sequence[int], lengths: list[int]) -> None:
        if (longest := max(lengths, default=0)) > MAX_CELL_CHARACTERS and not name.startswith(LABEL):
            raise InputError(
                f"{self.source}, {self.unit} {lines[lengths.index(longest)]}: {name} is longer than the "
                f"limit of {MAX_CELL_CHARACTERS:,} characters."
            )
        self._characters += sum(lengths)
        if self._characters > MAX_TABLE_CHARACTERS:
            raise InputError(
                f"{self.source}: holds more than the limit of {MAX_TABLE_CHARACTERS:,} characters."
            )


# Is shown the cells after each batch, and may refuse the file before all of it is read.
Watch = Callable[[Cells], None]


def check_rows(source: str, rows: int) -> None:
    if rows > sizes.MAX_ROWS:
        raise InputError(f"{source}: has more rows than the limit of {sizes.MAX_ROWS:,}.")


def check_unpacked_size(source: str, size_bytes: int, packed_bytes: int) -> None:
    if size_bytes > sizes.MAX_UNPACKED_BYTES:
        raise InputError(f"{source}: unpacks to more than the limit of {sizes.MAX_UNPACKED_BYTES:,} bytes.")
    if size_bytes > max(sizes.HARMLESS_UNPACKED_BYTES, sizes.MAX_PACKING_RATIO * packed_bytes):
        raise InputError(
            f"{source}: unpacks to more than the limit of {sizes.MAX_PACKING_RATIO} times its size, which "
            "no real table does. If it is one, save it as plain CSV."
        )


_EXPONENT = r"(?:[eE][+-]?[0-9]{1,3})?"
_LEADING_GROUP = r"[+-]?[1-9][0-9]{0,2}"
_PLAIN = rf"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+){_EXPONENT}"
_SPACERS = "[ '\u00a0\u2009\u202f\u2019]"
_SPACED = rf"{_LEADING_GROUP}(?:{_SPACERS}[0-9]{{3}})+(?:[.,][0-9]+)?"
_OTHER_MARK = {".": ",", ",": "."}


class Numbers(NamedTuple):
    values: pd.Series  # NaN where a cell is empty, ambiguous or no number
    ambiguous: pd.Series
    assumed: pd.Series  # cells such as 1.200 that only `usual_mark` decided


def parse_numbers(
    text: pd.Series, settled: pd.Series | bool = False, usual_mark: str | None = None
) -> Numbers:
    """Read a column of trimmed cells.

    `1,234` and `1.234` can each be read in two ways. The column's other cells decide, and `usual_mark`, the
    decimal mark to expect, only if they say nothing. In `settled` cells a lone mark is a decimal mark.
    """
    text = text.str.replace("\u2212", "-", regex=False)
    plain = text.str.fullmatch(_PLAIN)
    digits = text.where(plain)
    grouped_by = dict.fromkeys(_OTHER_MARK, pd.Series(False, index=text.index))
    if (~plain & (text != "")).any():
        spaced = text.str.fullmatch(_SPACED)
        digits = digits.mask(spaced, text.str.replace(_SPACERS, "", regex=True))
        for mark, other in _OTHER_MARK.items():
            pattern = rf"{_LEADING_GROUP}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]+)?"
            grouped_by[mark] = ~plain & text.str.fullmatch(pattern)
            digits = digits.mask(grouped_by[mark], text.str.replace(mark, "", regex=False))

    open_cells = plain & ~pd.Series(settled, index=text.index)
    two_ways = open_cells & text.str.fullmatch(rf"{_LEADING_GROUP}[.,][0-9]{{3}}")
    ambiguous, assumed = two_ways.copy(), pd.Series(False, index=text.index)
    if two_ways.any():
        has = {mark: text.str.contains(mark, regex=False) for mark in _OTHER_MARK}
        decimal_marks = {
            mark
            for mark, other in _OTHER_MARK.items()
            if ((has[mark] & open_cells & ~two_ways) | grouped_by[other]).any()
        }
        # With both 1,234 and 1.234 present, no single habit explains the column.
        if not decimal_marks and usual_mark and not (two_ways & has[_OTHER_MARK[usual_mark]]).any():
            decimal_marks, assumed = {usual_mark}, two_ways
        if len(decimal_marks) == 1:
            (mark,) = decimal_marks
            other = _OTHER_MARK[mark]
            ambiguous &= ~has[mark]
            if grouped_by[other].any():
                digits = digits.mask(ambiguous, text.str.replace(other, "", regex=False))
                ambiguous &= False

    values = digits.mask(ambiguous).str.replace(",", ".", regex=False).astype("float64")
    return Numbers(values.where(np.isfinite(values)), ambiguous, assumed)


def has_decimal_commas(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(r"[+-]?[0-9]+,(?:[0-9]{1,2}|[0-9]{4,})").any())


def explain_ambiguity(cell: str) -> str:
    whole, fraction = cell.replace(",", ".").split(".")
    # With any other number of decimals, the mark cannot separate thousands.
    decimals = fraction[:2] if fraction.endswith("0") else fraction + "0"
    return f"could mean {whole}{fraction} or {whole}.{decimals}. Write it as one of these"
