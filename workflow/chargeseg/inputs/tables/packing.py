"""Looking through gzip, within the limits on what a file may unpack to."""

import gzip
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from chargeseg.errors import InputError
from chargeseg.inputs.tables.cells import check_unpacked_size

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
