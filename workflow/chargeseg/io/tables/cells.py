"""What the readers of all containers hand on, and numbers as people write them."""

from array import array
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.headers import LABEL, Header

# These count only the columns that are used, which is what stays in memory.
MAX_CELL_CHARACTERS = 1_000
MAX_TABLE_CHARACTERS = 400_000_000

_NUMBER_TYPES = (int, float, Decimal)
_BLANK = pa.scalar("", pa.large_string())


@dataclass
class Cells:
    """The wanted columns, gathered in batches because Arrow stores text far more tightly than Python."""

    source: str
    header: Header
    watch: "Watch | None" = None
    delimiter: str | None = None
    unit: str = "line"  # what a row's number counts
    most_rows: int | None = None  # in the whole file, where that is known before reading it
    crs: str | None = None  # the file's own, for the columns that hold its geometry
    remarks: list[str] = field(default_factory=list)
    _characters: int = 0
    _lines: array = field(default_factory=lambda: array("q"))
    _texts: dict[str, list[pa.Array]] = field(default_factory=lambda: defaultdict(list))
    _typed: dict[str, bytearray] = field(default_factory=lambda: defaultdict(bytearray))

    def add(self, lines: Sequence[int], columns: Sequence[Sequence[Any]]) -> None:
        """Add a batch, column by column. Except in CSV, cells can be numbers, lists and the like."""
        check_rows(self.source, len(self) + len(lines))
        for name, column in zip(self.header.positions, columns, strict=True):
            texts, typed = column, bytes(len(lines))
            if not self.delimiter:
                texts = [cell if type(cell) is str and cell.isascii() else as_text(cell) for cell in column]
                typed = bytes([type(cell) in _NUMBER_TYPES for cell in column])
            self._check_size(name, lines, list(map(len, texts)))
            # Records can bring a new field at any point, which is empty in the rows before.
            gap = len(self) - len(self._typed[name])
            self._texts[name] += [pa.repeat(_BLANK, gap), pa.array(texts, _BLANK.type)]
            self._typed[name] += bytes(gap) + typed
        self._lines.extend(lines)
        if self.watch:
            self.watch(self)

    def __len__(self) -> int:
        return len(self._lines)

    def joined(self) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame]:
        """Of all batches: the lines, the texts, and which cells the file stores as numbers."""
        names = self.header.positions
        texts = {name: pd.array(pa.chunked_array(self._texts[name], _BLANK.type), "str") for name in names}
        typed = {name: np.array(self._typed[name], bool) for name in names}
        return pd.Series(np.array(self._lines), name="line"), pd.DataFrame(texts), pd.DataFrame(typed)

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


def as_text(value: Any) -> str:
    if value is None or value != value:
        return ""
    if type(value) in (float, Decimal):
        # Workbooks, and columns with gaps, store 17 as 17.0. A bus of that name must stay "17".
        return str(int(value)) if -(10**18) < value < 10**18 and value % 1 == 0 else str(value)
    if type(value) is list:
        # A pair of coordinates is written as in CSV, and any other list by its length.
        if len(value) == 2 and all(type(item) in (str, *_NUMBER_TYPES) for item in value):
            return f"[{as_text(value[0])}, {as_text(value[1])}]"
        return f"[a list of {len(value)}]" if value else ""
    # JSON can hold half of a character, which pandas cannot store.
    encoded = value if type(value) is bytes else str(value).encode(errors="replace")
    return encoded.decode(errors="replace")


def list_lengths(text: pd.Series) -> pd.Series:
    """The cells, with its length in place of each list."""
    if not text.str.startswith("[").any():
        return text
    lengths = text.str.replace(r"^\[a list of ([0-9]+)\]$", r"\1", regex=True)
    return lengths.mask(text.str.fullmatch(r"\[[^,]*, [^,]*\]"), "2")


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


# What most columns hold throughout: nothing, or a number with one meaning that Python reads as it is.
_CLEAR = r"(?:-?[0-9]{1,15}(?:\.[0-9]{1,2}|\.[0-9]{4,})?)?"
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
    none = pd.Series(False, text.index)
    if text.str.fullmatch(_CLEAR).all():
        return Numbers(text.replace("", None).astype("float64"), none, none)
    text = text.str.replace("\u2212", "-", regex=False)
    plain = text.str.fullmatch(_PLAIN)
    digits = text.where(plain)
    grouped_by = dict.fromkeys(_OTHER_MARK, none)
    if (~plain & (text != "")).any():
        spaced = text.str.fullmatch(_SPACED)
        digits = digits.mask(spaced, text.str.replace(_SPACERS, "", regex=True))
        for mark, other in _OTHER_MARK.items():
            pattern = rf"{_LEADING_GROUP}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]+)?"
            grouped_by[mark] = ~plain & text.str.fullmatch(pattern)
            digits = digits.mask(grouped_by[mark], text.str.replace(mark, "", regex=False))

    open_cells = plain & ~pd.Series(settled, index=text.index)
    two_ways = open_cells & text.str.fullmatch(rf"{_LEADING_GROUP}[.,][0-9]{{3}}")
    ambiguous, assumed = two_ways.copy(), none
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
