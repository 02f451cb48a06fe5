"""Opening a text file in its own encoding, and reading it as CSV."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple, TextIO

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch, check_rows
from chargeseg.io.tables.headers import SEARCHED_ROWS, Header, HeaderSearch

BLOCK_BYTES = 2**20

# A title such as "[draft]" starts no JSON.
_JSON_START = re.compile(r'\s*(?:\{\s*["}]|\[\s*[{\[\]])')
# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A Western accented letter in UTF-8. As cp1252 it would be Ã and a symbol, which no name holds.
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")
_CP1252_GAPS = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff][\x80-\xff]{3,}")
_ASCII = bytes(range(128))
_MARK_NON_ASCII = _ASCII + b"\xff" * 128


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("chargeseg-cp1252", _as_cp1252)


class Text(NamedTuple):
    stream: TextIO
    is_json: bool
    most_lines: int
    ends_with_line_break: bool


@contextmanager
def open_text(path: Path, source: str) -> Iterator[Text]:
    try:
        with path.open("rb") as binary:
            start = binary.read(BLOCK_BYTES)
            wide_encoding = _wide_encoding(start)
            is_json = bool(_JSON_START.match(start.decode(wide_encoding or "utf-8-sig", "replace")))
            binary.seek(0)
            encoding, most_lines = _survey(source, binary, wide_encoding, is_json)
        errors = "chargeseg-cp1252" if encoding == "utf-8-sig" else "strict"
        with path.open(encoding=encoding, errors=errors, newline=None if is_json else "") as stream:
            yield Text(stream, is_json, most_lines, ends_with_line_break(path))
    except UnicodeError:
        raise InputError(f"{source}: is not valid UTF-8, UTF-16 or cp1252. Save it as UTF-8.") from None


def ends_with_line_break(path: Path) -> bool:
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - 4))
        # In UTF-16 and UTF-32, zero bytes may follow.
        return stream.read().rstrip(b"\0").endswith((b"\n", b"\r"))


def _survey(source: str, binary: BinaryIO, wide_encoding: str | None, is_json: bool) -> tuple[str, int]:
    """Choose the encoding and count the lines. The only umlaut may be in the last line, so read it all."""
    utf8 = codecs.getincrementaldecoder("utf-8")()
    is_utf8, has_utf8_letters = True, False
    line_feeds = returns = 0
    for number, block in enumerate(iter(partial(binary.read, BLOCK_BYTES), b"")):
        if not wide_encoding:
            has_utf8_letters = has_utf8_letters or (number == 0 and block.startswith(codecs.BOM_UTF8))
            is_utf8 = is_utf8 and _continues_as_utf8(utf8, block)
            has_utf8_letters = has_utf8_letters or (not block.isascii() and bool(_UTF8_LETTER.search(block)))
            if (position := block.find(b"\0")) >= 0:
                line = line_feeds + block.count(b"\n", 0, position) + 1
                raise InputError(f"{source}, line {line}: holds binary data. Save the table as CSV or XLSX.")
            if not is_utf8 and (foreign := _sign_of_another_code_page(block, has_utf8_letters)):
                line = line_feeds + block.count(b"\n", 0, foreign.start()) + 1
                raise InputError(f"{source}, line {line}: is not UTF-8, UTF-16 or cp1252. Save it as UTF-8.")
        line_feeds += block.count(b"\n")
        returns += block.count(b"\r") if b"\r" in block else 0
        if not is_json:  # where one record can take many lines
            check_rows(source, max(line_feeds, returns))
    # Files that were pasted together mix UTF-8 and cp1252. Read as either, one operator would become two.
    encoding = wide_encoding or ("utf-8-sig" if is_utf8 or has_utf8_letters else "cp1252")
    return encoding, line_feeds + returns + 1


def _sign_of_another_code_page(block: bytes, has_utf8_letters: bool) -> re.Match[bytes] | None:
    """Western text has an accent here and there. Cyrillic or Korean has whole words outside ASCII."""
    outside_ascii = block.translate(None, _ASCII)
    if not has_utf8_letters and _CP1252_GAPS.search(outside_ascii):
        return _CP1252_GAPS.search(block)
    if b"\xff" * 4 not in block.translate(_MARK_NON_ASCII):  # much faster than the pattern
        return None
    in_words = sum(map(len, _FOREIGN_WORD.findall(block)))
    return _FOREIGN_WORD.search(block) if in_words > len(outside_ascii) / 2 else None


def _continues_as_utf8(decoder: codecs.IncrementalDecoder, block: bytes) -> bool:
    try:
        decoder.decode(block)
    except UnicodeDecodeError:
        return False
    return True


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = start[0:400:2], start[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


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
    rows = _aligned(source, header, delimiter, text, header_end)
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


def _rows(source: str, stream: TextIO, delimiter: str, lines_before: int) -> Iterator[Row]:
    """The rows that are not blank."""
    line, characters = lines_before + 1, 0

    def bounded_lines() -> Iterator[str]:
        nonlocal characters
        while text := stream.readline(MAX_ROW_CHARACTERS + 1):
            characters += len(text)
            if characters > MAX_ROW_CHARACTERS:
                raise InputError(
                    f"{source}, line {line}: the row is longer than the limit of {MAX_ROW_CHARACTERS:,} "
                    "characters. Is a quote not closed?"
                )
            yield text

    # Strict, or a quote that is never closed would swallow the rows after it.
    reader = csv.reader(bounded_lines(), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            if lines_before + reader.line_num > line and _swallows_rows(row, delimiter):
                raise InputError(
                    f"{source}, line {line}: a quoted cell seems to swallow the next rows. "
                    "Remove the stray quotes, or the line breaks in that cell."
                )
            if (row and row[0].isalnum()) or "".join(row).strip().strip(_END_OF_FILE_MARK):
                yield line, row
            line, characters = lines_before + reader.line_num + 1, 0
    except csv.Error:
        raise InputError(
            f"{source}, line {line}: a quoted cell is not closed, or has text after its closing quote. "
            'Put the whole cell in quotes, and write a quote inside it as "".'
        ) from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Two stray quotes, such as ditto marks, turn the rows between them into one cell."""
    breaks = {cell: len(re.findall(r"[\r\n]+", cell)) for cell in row}
    return any(cell.count(delimiter) >= breaks[cell] * max(len(row) - 1, 2) for cell in row if breaks[cell])


def _aligned(source: str, header: Header, delimiter: str, text: Text, lines_before: int) -> Iterator[Row]:
    """Pad short rows, and refuse those whose cells may have slipped into other columns."""
    width, needed = len(header.cells), max(header.positions.values()) + 1
    # A decimal comma can spill into a column that only a trailing comma in the header made.
    named = max(i for i, cell in enumerate(header.cells, 1) if cell.strip()) if delimiter == "," else width
    first_lines: dict[int, int] = {}
    line = length = 0
    for line, row in _rows(source, text.stream, delimiter, lines_before):
        length = len(row)
        first_lines.setdefault(length, line)
        if length > named and "".join(row[named:]).strip():
            raise _too_many_cells(source, line, length, named, delimiter)
        yield line, row if length >= needed else row + [""] * (needed - length)
    longest = max(first_lines, default=0)
    if longest > width and width in first_lines:
        raise _too_many_cells(source, first_lines[longest], longest, width, delimiter)
    is_only_short_row = 1 < length < width and first_lines[length] == line and len(first_lines) == 2
    if is_only_short_row and longest >= width and not text.ends_with_line_break:
        raise InputError(
            f"{source}, line {line}: the file ends after {length} of the row's {width} cells, so it seems "
            "to be cut off. Get it again, or complete the row."
        )


def _too_many_cells(source: str, line: int, cells: int, columns: int, delimiter: str) -> InputError:
    return InputError(
        f"{source}, line {line}: has {cells} cells, but the header names {columns}. "
        f"Put quotes around a name or number that holds {delimiter!r}."
    )
