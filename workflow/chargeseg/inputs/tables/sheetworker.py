"""The child process that opens a workbook for `workbooks.py`. It imports little, so as to start fast.

For each sheet it sends the top rows, is told which columns are wanted (or None), and sends those in
batches and then None. A last None ends the workbook, and a string reports a failure.
"""

import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_BATCH_ROWS = 5_000
_MAX_CPU_SECONDS = 300


def _send(message: object) -> None:
    pickle.dump(message, sys.stdout.buffer)
    sys.stdout.buffer.flush()


def _limit_resources(memory_bytes: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    caps = {resource.RLIMIT_AS: memory_bytes, resource.RLIMIT_CPU: _MAX_CPU_SECONDS, resource.RLIMIT_CORE: 0}
    for kind, cap in caps.items():
        # This fails where a tighter cap is in force already.
        with suppress(ValueError, OSError):
            resource.setrlimit(kind, (cap, cap))


def _text(cell: Any) -> str:
    # Workbooks store 17 as 17.0, and a bus of that name must stay "17".
    return str(cell).removesuffix(".0") if type(cell) is float else str(cell)


def _send_columns(rows: Iterator[list[Any]], header_line: int, positions: Sequence[int]) -> None:
    picked = (
        (line, *[row[position] for position in positions])
        for line, row in enumerate(rows, 1)
        if line > header_line and row.count("") < len(row) and any(str(cell).strip() for cell in row)
    )
    while batch := list(islice(picked, _BATCH_ROWS)):
        lines, *columns = zip(*batch, strict=True)
        texts = [[cell if type(cell) is str else _text(cell) for cell in column] for column in columns]
        typed = [bytes([type(cell) is float for cell in column]) for column in columns]
        _send((lines, texts, typed))
    _send(None)


def _serve(path: Path, searched_rows: int) -> None:
    with path.open("rb") as stream:
        workbook = CalamineWorkbook.from_filelike(stream)
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        if sheet.start is None:
            continue
        _send((about.name, [list(map(_text, row)) for row in islice(sheet.iter_rows(), searched_rows)]))
        if wanted := pickle.load(sys.stdin.buffer):
            _send_columns(sheet.iter_rows(), *wanted)
    _send(None)


if __name__ == "__main__":
    _limit_resources(int(sys.argv[2]))
    try:
        _serve(Path(sys.argv[1]), int(sys.argv[3]))
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no Exception
        _send(str(error) or type(error).__name__)
