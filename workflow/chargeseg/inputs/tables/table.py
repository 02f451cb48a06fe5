"""The one reader of users' tables: CSV in any common form, gzipped CSV, and workbooks."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from chargeseg import limits
from chargeseg.csvfiles import unguard
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.inputs.tables.cells import Cells
from chargeseg.inputs.tables.delimited import read_delimited
from chargeseg.inputs.tables.headers import Columns, HeaderSearch, quote
from chargeseg.inputs.tables.numbers import Numbers, explain_ambiguity, has_decimal_commas, parse_numbers
from chargeseg.inputs.tables.workbooks import is_workbook, read_workbook

_INVISIBLE = "[\u00ad\u200b\u200e\u200f\u2060\ufeff]"


class Table:
    """The rows below the header that are not blank. A column that the file lacks reads as empty cells."""

    def __init__(self, cells: Cells) -> None:
        self.source = cells.source
        self.header = cells.header
        self._delimiter = cells.delimiter
        self.lines, self._texts, self._typed = cells.joined()
        self._drop_repeated_headers()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return name in self.header.positions

    def heading(self, name: str) -> str:
        """What the file calls this column."""
        return " ".join(self.header.cells[self.header.positions[name]].split()) if self.has(name) else name

    def raw(self, name: str) -> pd.Series:
        return self._texts[name] if self.has(name) else pd.Series("", self.lines.index, "str", name)

    def text(self, name: str) -> pd.Series:
        text = self.raw(name).str.replace(_INVISIBLE, "", regex=True).str.strip()
        # Macs write an umlaut as two characters.
        return unguard(text if text.str.isascii().all() else text.str.normalize("NFC"))

    def numbers(self, name: str) -> pd.Series:
        """Floats. Any cell that is empty, ambiguous or no number is an error."""
        values, ambiguous, _ = self.parse(name, self.text(name))
        self.refuse_ambiguous(name, ambiguous)
        if values.isna().any():
            row = values.isna().idxmax()
            cell = self.text(name)[row]
            raise self._error(name, row, f"{quote(cell)} is not a number" if cell else "is empty")
        return values.rename(name)

    def parse(self, name: str, text: pd.Series) -> Numbers:
        """Read `text`, which is this column or some rows of it, leaving bad cells to the caller."""
        # Commas between cells imply decimal points, unless quoted cells show otherwise.
        usual_mark = "." if self._delimiter == "," and not self._has_decimal_commas() else None
        return parse_numbers(text, self._typed[name][text.index] if self.has(name) else False, usual_mark)

    def refuse_ambiguous(self, name: str, ambiguous: pd.Series) -> None:
        if ambiguous.any():
            row = ambiguous.idxmax()
            cell = self.text(name)[row].rstrip("kKwW \u00a0")
            raise self._error(name, row, f"{quote(cell)} is ambiguous: it {explain_ambiguity(cell)}")

    def _error(self, name: str, row: int, cause: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {self.heading(name)} {cause}.")

    def _has_decimal_commas(self) -> bool:
        return any(has_decimal_commas(self._texts[name]) for name in self._texts)

    def _drop_repeated_headers(self) -> None:
        """Files that were joined end to end carry their header again."""
        repeated = pd.Series(len(self.header.positions) > 1, self.lines.index)
        for name, position in self.header.positions.items():
            repeated &= self._texts[name].str.lstrip("\ufeff") == self.header.cells[position]
        if repeated.any():
            self.lines, self._texts, self._typed = (
                part[~repeated].reset_index(drop=True) for part in (self.lines, self._texts, self._typed)
            )


def read_table(
    path: PathLike, columns: Columns, required: Collection[str], needs: str | None = None
) -> Table:
    """Read the named columns, wherever the header is. The file's bytes decide its format, not its suffix.

    `columns` maps our name to other spellings; case, spaces, punctuation and accents never matter.
    `needs` words the columns for a message, where a list of the required ones would not say enough.
    """
    file = Path(path)
    search = HeaderSearch(str(file), columns, required)
    try:
        _check_file(file)
        cells = read_workbook(file, search) if is_workbook(file) else read_delimited(file, search)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror or error}).") from None
    if cells is None:
        raise search.failure(needs)
    return Table(cells)


def _check_file(file: Path) -> None:
    size_bytes = file.stat().st_size
    if not file.is_file():
        raise InputError(f"{file}: is not a file.")
    if size_bytes == 0:
        raise InputError(f"{file}: is empty.")
    if size_bytes > limits.MAX_FILE_BYTES:
        raise InputError(f"{file}: has {size_bytes:,} bytes, over the limit of {limits.MAX_FILE_BYTES:,}.")
