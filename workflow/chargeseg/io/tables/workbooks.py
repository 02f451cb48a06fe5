"""Reading the wanted columns of a workbook.

calamine fills the whole rectangle around a sheet's cells and copies a shared string into every cell that
uses it, so a tiny file can ask for any amount of memory. When that fails it aborts the process. It
therefore runs in a child process, with a cap on memory.
"""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import IO, Any

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch, as_text
from chargeseg.io.tables.headers import LABEL, OTHER, SEARCHED_ROWS, Header, HeaderSearch, quote

MAX_WORKBOOK_MEMORY_BYTES = 3 * 1024**3

_SAMPLED_ROWS = 20
_SHRINK = "Delete stray cells far below or beside the table, or save it as CSV."
# A merged name or place holds for each of its rows. A merged amount may be each row's, or their sum.
_FILLED_DOWN = {"operator", "display_name", "owner", "segment", "bus", "site", "station", "status"}
_FILLED_DOWN |= {"latitude", "longitude", "coordinates", "lat_lon", "lon_lat", "maker"}
_FILLED_DOWN |= {"station_latitude", "station_longitude"}


def read_workbook(path: Path, search: HeaderSearch, watch: Watch | None, *, is_xlsx: bool) -> Cells | None:
    """The table on the one visible sheet that has the header, or None if there is none."""
    worker = Path(__file__).with_name("sheetworker.py")
    # -P keeps this folder off the child's path, where one of our modules could hide a standard one.
    command = [sys.executable, "-P", *map(str, (worker, path, MAX_WORKBOOK_MEMORY_BYTES, SEARCHED_ROWS))]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdin and child.stdout
        try:
            cells = _read_sheets(search, watch, child.stdout, child.stdin)
        finally:
            child.kill()
    if cells is not None and not is_xlsx:
        cells.remarks.append(
            "The workbook is not XLSX, so cells with an error such as #REF! may have been read as empty. "
            "Save it as XLSX to have them checked."
        )
    return cells


def _read_sheets(
    search: HeaderSearch, watch: Watch | None, answers: IO[bytes], orders: IO[bytes]
) -> Cells | None:
    path = search.source
    cells, chosen_sheet, other_sheets = None, "", {}
    while sheet := _receive(path, answers):
        name, top_rows = sheet[0], [list(map(as_text, row)) for row in sheet[1]]
        header = next(filter(None, (search.match(line, row) for line, row in enumerate(top_rows, 1))), None)
        if header and cells is not None:
            raise InputError(
                f"{path}: the sheets {quote(chosen_sheet)} and {quote(name)} both hold such a table. "
                "Join them, or remove one."
            )
        pickle.dump((header.line, list(header.positions.values())) if header else None, orders)
        orders.flush()
        if header:
            header.check_rows_above(path, enumerate(top_rows, 1))
            cells, chosen_sheet = Cells(path, header, watch), name
            while batch := _receive(path, answers):
                lines, columns, merged = batch
                _check_merged(path, header, merged)
                cells.add(lines, columns)
        else:
            other_sheets[name] = top_rows[:_SAMPLED_ROWS]
    for name, rows in other_sheets.items():
        if cells is not None and any(map(cells.header.fits, rows)):
            raise InputError(
                f"{path}: the sheet {quote(name)} seems to continue the table on {quote(chosen_sheet)}. "
                "Join them, or else hide or remove it."
            )
    return cells


def _check_merged(path: str, header: Header, first_lines: dict[int, int]) -> None:
    for name, position in header.positions.items():
        # A column that is only looked at may be merged, or there would be no way to say that it is harmless.
        if position in first_lines and name not in _FILLED_DOWN and not name.startswith((OTHER, LABEL)):
            raise InputError(
                f"{path}, line {first_lines[position]}: {quote(header.cells[position])} is merged with the "
                "cell above, so it is unclear what belongs to this row. Unmerge it, and fill in each row."
            )


def _receive(path: str, answers: IO[bytes]) -> Any:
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
