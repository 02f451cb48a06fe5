"""Reading the wanted columns of a CSV file, with the line on which each row starts."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import TextIO

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch
from chargeseg.io.tables.decoding import Text
from chargeseg.io.tables.headers import SEARCHED_ROWS, Header, HeaderSearch

MAX_ROW_CHARACTERS = 100_000

_DELIMITERS = ",;\t|"
_BATCH_ROWS = 5_000
_END_OF_FILE_MARK = "\x1a"  # DOS tools such as `copy` append it

# A row's first line, and its cells.
Row = tuple[int, list[str]]


def read_delimited(text: Text, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    """None if there is no header."""
    source, stream = search.source, text.stream
    found = _find_header(stream.read(MAX_ROW_CHARACTERS), search)
    if found is None:
        return None
    header, delimiter, header_end, above = found
    header.check_rows_above(source, above)
    stream.seek(0)
    for _ in range(header_end):
        stream.readline(MAX_ROW_CHARACTERS)
    cells = Cells(source, header, watch, delimiter, most_rows=text.most_lines)
    # The extra position makes the getter return a tuple even for a single column.
    pick = itemgetter(*header.positions.values(), 0)
    rows = _aligned(source, header, delimiter, _Records(source, stream, delimiter, header_end))
    while batch := [(line, *pick(row)) for line, row in islice(rows, _BATCH_ROWS)]:
        lines, *texts, _ = zip(*batch, strict=True)
        cells.add(lines, texts)
    return cells


def _find_header(start: str, search: HeaderSearch) -> tuple[Header, str, int, list[Row]] | None:
    """The delimiter is the one that yields the header. Also gives its last line, and the rows above it."""
    found = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(io.StringIO(start, newline=""), delimiter=delimiter, skipinitialspace=True)
        line = 1
        above: list[Row] = []
        for row in islice(reader, SEARCHED_ROWS):
            if header := search.match(line, row):
                found.append((header, delimiter, reader.line_num, above))
                break
            above.append((line, row))
            line = reader.line_num + 1
    return min(found, key=lambda match: (match[0].line, -len(match[0].positions)), default=None)


class _Records:
    """The rows that are not blank, each with its first line."""

    def __init__(self, source: str, stream: TextIO, delimiter: str, lines_before: int) -> None:
        self._source, self._stream, self._delimiter = source, stream, delimiter
        self._lines_before = lines_before
        self._line = lines_before + 1
        self._characters = 0
        self.ends_with_line_break = True

    def __iter__(self) -> Iterator[Row]:
        # Strict, or a quote that is never closed would swallow the rows after it.
        reader = csv.reader(
            self._bounded_lines(), delimiter=self._delimiter, skipinitialspace=True, strict=True
        )
        try:
            for row in reader:
                if self._lines_before + reader.line_num > self._line:
                    self._check_line_breaks(row)
                if (row and row[0].isalnum()) or "".join(row).strip().strip(_END_OF_FILE_MARK):
                    yield self._line, row
                self._line, self._characters = self._lines_before + reader.line_num + 1, 0
        except csv.Error:
            raise InputError(
                f"{self._source}, line {self._line}: a quoted cell is not closed, or has text after its "
                'closing quote. Put the whole cell in quotes, and write a quote inside it as "".'
            ) from None

    def _check_line_breaks(self, row: list[str]) -> None:
        """Two stray quotes, such as ditto marks, turn the rows between them into one cell."""
        for cell in row:
            breaks = len(re.findall(r"[\r\n]+", cell))
            if breaks and cell.count(self._delimiter) >= breaks * max(len(row) - 1, 2):
                raise InputError(
                    f"{self._source}, line {self._line}: a quoted cell seems to swallow the next rows. "
                    "Remove the stray quotes, or the line breaks in that cell."
                )

    def _bounded_lines(self) -> Iterator[str]:
        while text := self._stream.readline(MAX_ROW_CHARACTERS + 1):
            self._characters += len(text)
            if self._characters > MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{self._source}, line {self._line}: the row is longer than the limit of "
                    f"{MAX_ROW_CHARACTERS:,} characters. Is a quote not closed?"
                )
            self.ends_with_line_break = text[-1] in "\r\n"
            yield text


def _aligned(source: str, header: Header, delimiter: str, records: _Records) -> Iterator[Row]:
    """Pad short rows, and refuse those whose cells may have slipped into other columns."""
    width, needed = len(header.cells), max(header.positions.values()) + 1
    # A decimal comma can spill into a column that only a trailing comma in the header made.
    named = max(i for i, cell in enumerate(header.cells, 1) if cell.strip()) if delimiter == "," else width
    first_lines: dict[int, int] = {}
    line = length = 0
    for line, row in records:
        length = len(row)
        first_lines.setdefault(length, line)
        if length > named and "".join(row[named:]).strip():
            raise _too_many_cells(source, line, length, named, delimiter)
        yield line, row if length >= needed else row + [""] * (needed - length)
    longest = max(first_lines, default=0)
    if longest > width and width in first_lines:
        raise _too_many_cells(source, first_lines[longest], longest, width, delimiter)
    is_only_short_row = 1 < length < width and first_lines[length] == line and len(first_lines) == 2
    if is_only_short_row and longest >= width and not records.ends_with_line_break:
        raise InputError(
            f"{source}, line {line}: the file ends after {length} of the row's {width} cells, so it seems "
            "to be cut off. Get it again, or complete the row."
        )


def _too_many_cells(source: str, line: int, cells: int, columns: int, delimiter: str) -> InputError:
    return InputError(
        f"{source}, line {line}: has {cells} cells, but the header names {columns}. "
        f"Put quotes around a name or number that holds {delimiter!r}."
    )
