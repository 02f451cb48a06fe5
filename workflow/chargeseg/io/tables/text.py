"""Opening a text file within the limits on size and in its own encoding, and reading it as CSV."""

import codecs
import csv
import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import IO, NamedTuple, TextIO, cast

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch, check_rows, check_unpacked_size
from chargeseg.io.tables.headers import SEARCHED_ROWS, Header, HeaderSearch

_BLOCK_BYTES = 2**20
_GZIP_SIGNATURE = b"\x1f\x8b"


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as packed, _unpacking(path, packed) as stream:
        yield stream


def unpacked_blocks(path: Path) -> Iterator[bytes]:
    """Stops as soon as a limit is passed."""
    with path.open("rb") as packed, _unpacking(path, packed) as stream:
        size_bytes = 0
        while block := stream.read(_BLOCK_BYTES):
            size_bytes += len(block)
            check_unpacked_size(str(path), size_bytes, packed.tell())
            yield block


@contextmanager
def unpacked_file(path: Path) -> Iterator[Path]:
    """The file itself or a temporary copy, for libraries that jump about in it."""
    with path.open("rb") as stream:
        is_gzipped = stream.read(2) == _GZIP_SIGNATURE
    if not is_gzipped:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "unpacked")
        with copy.open("wb") as stream:
            stream.writelines(unpacked_blocks(path))
        yield copy


@contextmanager
def _unpacking(path: Path, packed: IO[bytes]) -> Iterator[IO[bytes]]:
    is_gzipped = packed.read(2) == _GZIP_SIGNATURE
    packed.seek(0)
    try:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=packed)) if is_gzipped else packed
    except (gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(f"{path}: is a damaged or incomplete gzip file ({error}).") from None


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


@contextmanager
def open_text(path: Path) -> Iterator[Text]:
    try:
        blocks = unpacked_blocks(path)
        start = next(blocks, b"")
        wide_encoding = _wide_encoding(start)
        is_json = bool(_JSON_START.match(start.decode(wide_encoding or "utf-8-sig", "replace")))
        encoding, errors, most_lines = _survey(path, chain([start], blocks), wide_encoding, is_json)
        with open_unpacked(path) as unpacked, io.TextIOWrapper(unpacked, encoding, errors, "") as stream:
            yield Text(stream, is_json, most_lines)
    except UnicodeError:
        raise InputError(f"{path}: is not valid UTF-8, UTF-16 or cp1252. Save it as UTF-8.") from None


def _survey(
    path: Path, blocks: Iterator[bytes], wide_encoding: str | None, is_json: bool
) -> tuple[str, str, int]:
    """Count the lines and choose the encoding. The only umlaut may be in the last line, so read it all."""
    utf8 = codecs.getincrementaldecoder("utf-8")()
    is_utf8, has_utf8_letters = True, False
    line_feeds = returns = 0
    for number, block in enumerate(blocks):
        if not wide_encoding:
            has_utf8_letters = has_utf8_letters or (number == 0 and block.startswith(codecs.BOM_UTF8))
            is_utf8 = is_utf8 and _continues_as_utf8(utf8, block)
            has_utf8_letters = has_utf8_letters or (not block.isascii() and bool(_UTF8_LETTER.search(block)))
            if (position := block.find(b"\0")) >= 0:
                line = line_feeds + block.count(b"\n", 0, position) + 1
                raise InputError(f"{path}, line {line}: holds binary data. Save the table as CSV or XLSX.")
            if not is_utf8 and (foreign := _sign_of_another_code_page(block, has_utf8_letters)):
                line = line_feeds + block.count(b"\n", 0, foreign.start()) + 1
                raise InputError(f"{path}, line {line}: is not UTF-8, UTF-16 or cp1252. Save it as UTF-8.")
        line_feeds += block.count(b"\n")
        returns += block.count(b"\r") if b"\r" in block else 0
        if not is_json:  # where one record can take many lines
            check_rows(str(path), max(line_feeds, returns))
    most_lines = line_feeds + returns + 1
    if wide_encoding:
        return wide_encoding, "strict", most_lines
    if is_utf8 or has_utf8_letters:
        # Files that were pasted together mix the two; read as either, one operator would become two.
        return "utf-8-sig", "chargeseg-cp1252", most_lines
    return "cp1252", "strict", most_lines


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
