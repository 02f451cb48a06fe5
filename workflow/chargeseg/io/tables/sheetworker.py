"""The child process that opens a workbook for `workbooks.py`. It imports little, so as to start fast.

For each sheet it sends the top rows, is told which columns are wanted (or None), and sends those in
batches and then None. A last None ends the workbook, and a string reports a failure.
"""

import gc
import pickle
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, repeat
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_BATCH_ROWS = 5_000
_MAX_CPU_SECONDS = 300
_LAST_ROW = 2**20
_NO_SAVED_VALUE = "#NO_SAVED_VALUE!"
# The tag `f` of a formula, and the type "e" of an error. A pattern that starts with a letter is fastest.
_SIGNS_OF_FAULTS = (re.compile(b"f(?<=[<:]f)[> /]"), re.compile(b"e(?<=[\"']e)[\"']"))

# Texts by line and position.
Faults = dict[int, dict[int, str]]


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


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _find_faults(path: Path, sheet_name: str) -> Faults:
    """Error cells and formulas with no saved value, both of which calamine gives as empty."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        members = {name.lower(): name for name in archive.namelist()}
        if "xl/workbook.xml" not in members:
            return {}
        listing = ElementTree.fromstring(archive.read(members["xl/workbook.xml"]))
        sheet = next(e for e in listing.iter() if _tag(e) == "sheet" and e.get("name") == sheet_name)
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
        target = next(element.get("Target", "") for element in links if element.get("Id") == link)
        beside_listing = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
        member = members.get(beside_listing.lower()) or members[target.lower()]
        with archive.open(member) as stream:
            if not _may_have_faults(stream):
                return {}
            stream.seek(0)
            return _faults_in(stream)


def _may_have_faults(stream: IO[bytes]) -> bool:
    """Most sheets have none, and searching bytes is far faster than parsing them."""
    block = b""
    while more := stream.read(2**20):
        block = block[-2:] + more
        if any(sign.search(block) for sign in _SIGNS_OF_FAULTS):
            return True
    return False


def _faults_in(stream: IO[bytes]) -> Faults:
    faults: Faults = {}
    line = 0
    for _, row in ElementTree.iterparse(stream):
        if _tag(row) != "row":
            continue
        line, position = int(row.get("r") or line + 1), -1
        if line > _LAST_ROW:
            raise ValueError(f"row {line} lies beyond the end of a sheet")
        for cell in row:
            letters = re.sub("[^A-Z]", "", cell.get("r", "").upper())[:3]
            column = sum((ord(letter) - ord("@")) * 26**i for i, letter in enumerate(reversed(letters)))
            position = column - 1 if column else position + 1
            parts = {_tag(part): part.text for part in cell}
            is_saved = parts.get("v") or "is" in parts or ("v" in parts and cell.get("t") == "str")
            if cell.get("t") == "e":
                faults.setdefault(line, {})[position] = parts.get("v") or "#VALUE!"
            elif "f" in parts and not is_saved:
                faults.setdefault(line, {})[position] = _NO_SAVED_VALUE
        row.clear()
    return faults


def _rows(sheet: CalamineSheet, faults: Faults) -> Iterator[list[Any]]:
    """From cell A1 on. calamine leaves out empty columns on the left, and last rows that hold only faults."""
    height, width = (sheet.end[0] + 1, sheet.end[1] + 1) if sheet.end else (0, 0)
    for line, row in enumerate(chain(sheet.iter_rows(), repeat([], max(faults, default=0) - height)), 1):
        row = [""] * (width - len(row)) + row
        yield [faults[line].get(i, cell) for i, cell in enumerate(row)] if line in faults else row


def _is_blank(row: list[Any]) -> bool:
    return row.count("") == len(row) or not any(str(cell).strip() for cell in row)


def _send_columns(sheet: CalamineSheet, faults: Faults, header_line: int, positions: Sequence[int]) -> None:
    """Merged cells are filled down, and each batch says in which line that first happened to a column."""
    last_lines: dict[int, dict[int, int]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if left in positions and header_line <= top < bottom:
            last_lines.setdefault(top + 1, {})[left] = bottom + 1
    merging: dict[int, tuple[int, Any]] = {}
    below = islice(enumerate(_rows(sheet, faults), 1), header_line, None)
    rows = ((line, row) for line, row in below if not _is_blank(row))
    while True:
        batch = []
        first_lines: dict[int, int] = {}
        for line, row in islice(rows, _BATCH_ROWS):
            for position, (last_line, cell) in merging.items():
                if line <= last_line:
                    row[position] = cell
                    first_lines.setdefault(position, line)
            for position, last_line in last_lines.get(line, {}).items():
                merging[position] = last_line, row[position]
            batch.append((line, *[row[position] for position in positions]))
        if not batch:
            break
        lines, *columns = zip(*batch, strict=True)
        _send((lines, columns, first_lines))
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
        _send((about.name, list(islice(_rows(sheet, {}), searched_rows))))
        if wanted := pickle.load(sys.stdin.buffer):
            _send_columns(sheet, _find_faults(path, about.name), *wanted)
    _send(None)


if __name__ == "__main__":
    _limit_resources(int(sys.argv[2]))
    gc.disable()  # rows make no cycles, and the search for them takes long
    try:
        _serve(Path(sys.argv[1]), int(sys.argv[3]))
    except MemoryError:
        sys.exit(1)
    except BaseException as error:  # a panic in calamine is no Exception
        _send(str(error) or type(error).__name__)
