"""Opening a text file, gzipped or not, within the limits on size and in the encoding that its bytes show."""

import codecs
import gzip
import io
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple, TextIO, cast

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import check_rows, check_unpacked_size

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
