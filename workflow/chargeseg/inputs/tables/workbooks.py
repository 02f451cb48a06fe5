"""Reading the wanted columns of a workbook.

calamine fills the whole rectangle around a sheet's cells and copies a shared string into every cell that
uses it, so a tiny file can ask for any amount of memory. When that fails it aborts the process. It
therefore runs in a child process, with a cap on memory.
"""

import pickle
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import IO, Any

from chargeseg.errors import InputError
from chargeseg.inputs.tables.cells import Cells, check_unpacked_size
from chargeseg.inputs.tables.headers import SEARCHED_ROWS, HeaderSearch, quote

MAX_WORKBOOK_MEMORY_BYTES = 3 * 1024**3

_SAMPLED_ROWS = 20
_SHRINK = "Delete stray cells far below or beside the table, or save it as CSV."
_ZIP_SIGNATURE = b"PK\x03\x04"
_XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"


def is_workbook(path: Path) -> bool:
    return _signature(path) in (_ZIP_SIGNATURE, _XLS_SIGNATURE)


def read_workbook(path: Path, search: HeaderSearch) -> Cells | None:
    """The table on the one visible sheet that has the header, or None if there is none."""
    if _signature(path) == _ZIP_SIGNATURE:
        _check_archive(path)
    worker = Path(__file__).with_name("sheetworker.py")
    # -P keeps this folder off the child's path, where numbers.py would hide the standard module.
    command = [
        sys.executable,
        "-P",
        str(worker),
        str(path),
        str(MAX_WORKBOOK_MEMORY_BYTES),
        str(SEARCHED_ROWS),
    ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdin and child.stdout
        try:
            return _read_sheets(path, search, child.stdout, child.stdin)
        finally:
            child.kill()


def _signature(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(4)


def _check_archive(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(str(path), sum(member.file_size for member in archive.infolist()))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path}: is a damaged or incomplete workbook ({error}).") from None


def _read_sheets(path: Path, search: HeaderSearch, answers: IO[bytes], orders: IO[bytes]) -> Cells | None:
    cells, chosen_sheet, other_sheets = None, "", {}
    while sheet := _receive(path, answers):
        name, top_rows = sheet
        header = next(filter(None, (search.match(line, row) for line, row in enumerate(top_rows, 1))), None)
        if header and cells:
            raise InputError(
                f"{path}: the sheets {quote(chosen_sheet)} and {quote(name)} both hold such a table. "
                "Join them, or remove one."
            )
        pickle.dump((header.line, list(header.positions.values())) if header else None, orders)
        orders.flush()
        if header:
            header.check_rows_above(str(path), enumerate(top_rows, 1))
            cells, chosen_sheet = Cells(str(path), header), name
            while batch := _receive(path, answers):
                cells.add(*batch)
        else:
            other_sheets[name] = top_rows[:_SAMPLED_ROWS]
    for name, rows in other_sheets.items():
        if cells and any(map(cells.header.fits, rows)):
            raise InputError(
                f"{path}: the sheet {quote(name)} seems to continue the table on {quote(chosen_sheet)}. "
                "Join them, or else hide or remove it."
            )
    return cells


def _receive(path: Path, answers: IO[bytes]) -> Any:
    try:
        message = pickle.load(answers)
    except (EOFError, pickle.UnpicklingError):
        raise InputError(
            f"{path}: cannot be opened within the limit of {MAX_WORKBOOK_MEMORY_BYTES:,} bytes of memory. "
            + _SHRINK
        ) from None
    if isinstance(message, str) and message.startswith("Cell limit"):
        raise InputError(f"{path}: a sheet spans too large a range ({message}). {_SHRINK}")
    if isinstance(message, str):
        raise InputError(
            f"{path}: cannot be read as a workbook ({message[:200]}). "
            "Save it as XLSX without a password, or unpack it if it is an archive."
        )
    return message
