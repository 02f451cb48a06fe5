"""The one reader of users' tables: CSV, workbooks, JSON, Parquet and map files, gzipped or not."""

import copy
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from chargeseg import sizes
from chargeseg.csvfiles import unguard
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.names import are_errors, map_names
from chargeseg.io.tables.cells import (
    Cells,
    Numbers,
    Watch,
    explain_ambiguity,
    has_decimal_commas,
    parse_numbers,
)
from chargeseg.io.tables.headers import LABEL, NUMBERED, ORDINAL, Columns, HeaderSearch, Layout, quote
from chargeseg.io.tables.jsonfiles import read_json
from chargeseg.io.tables.text import open_text, open_unpacked, read_delimited, unpacked_file
from chargeseg.io.tables.workbooks import WORKBOOK_SIGNATURES, read_workbook, zip_members

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_PARQUET_SIGNATURE = b"PAR1"
_MAP_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a")  # of a GeoPackage and of a shapefile


class Table:
    """The rows below the header that are not blank. A column that the file lacks reads as empty cells."""

    def __init__(self, cells: Cells) -> None:
        self.source = cells.source
        self.header = cells.header
        self.unit = cells.unit
        self.remarks = cells.remarks
        self.crs = cells.crs
        self._delimiter = cells.delimiter
        self.lines, self._texts, self._typed = cells.joined()
        self._cleaned: dict[str, pd.Series] = {}
        self._drop_repeated_headers()

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return name in self._texts

    def heading(self, name: str) -> str:
        """What the file calls this column."""
        position = self.header.positions.get(name)
        return name if position is None else " ".join(self.header.cells[position].split())

    def place(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def take(self, rows: pd.Index) -> "Table":
        """These rows, which keep their labels."""
        part = copy.copy(self)
        part.lines, part._texts, part._typed = self.lines[rows], self._texts.loc[rows], self._typed.loc[rows]
        part._cleaned = {}
        return part

    def with_texts(self, **columns: pd.Series) -> "Table":
        """With columns added or replaced."""
        changed = copy.copy(self)
        changed._texts = self._texts.assign(**columns)
        changed._typed = self._typed.assign(**dict.fromkeys(columns, False))
        changed._cleaned = {name: text for name, text in self._cleaned.items() if name not in columns}
        return changed

    def quote_row(self, row: int) -> str:
        """The cells that are read, for a message."""
        names = {position: name for name, position in self.header.positions.items() if " " not in name}
        return ", ".join(quote(self.raw(names[position])[row]) for position in sorted(names))

    def parts(self, own: Collection[str]) -> tuple["Table", pd.Series]:
        """A row for each part of a device, and for each the label of its device's first row in this table.

        The items of a list are one device's parts, unless any of a device's `own` columns lies in them.
        """
        is_first = pd.Series(True, self.lines.index)
        for name in (name for name in self._texts if name.startswith(ORDINAL)):
            inside = self.heading(name).removesuffix("ordinal")
            if not any(self.has(column) and self.heading(column).startswith(inside) for column in own):
                is_first &= self.text(name).isin(["", "1"])
        device = is_first.index.to_series().where(is_first).ffill().astype(int)
        numbered = [name.split(" ")[1:] for name in self._texts if name.startswith(NUMBERED)]
        if not numbered:
            return self, device
        numbers, names = (list(dict.fromkeys(values)) for values in zip(*numbered, strict=True))

        def stacked(cells: pd.DataFrame, blank: str | bool) -> pd.DataFrame:
            columns = ({name: cells.get(f"{NUMBERED}{n} {name}", blank) for name in names} for n in numbers)
            return pd.concat([cells.assign(**one) for one in columns]).sort_index(kind="stable")

        texts, typed = stacked(self._texts, ""), stacked(self._typed, False)
        is_filled = ~texts[names].isin(["", "0", "0.0", "-"]).all(axis=1)
        kept = is_filled | (~is_filled.groupby(level=0).transform("any") & ~texts.index.duplicated())
        parts, rows = self.take(texts.index[:0]), texts.index[kept]
        parts.lines, parts._texts, parts._typed, device = (
            one.reset_index(drop=True) for one in (self.lines[rows], texts[kept], typed[kept], device[rows])
        )
        return parts, device

    def raw(self, name: str) -> pd.Series:
        return self._texts[name] if self.has(name) else pd.Series("", self.lines.index, "str", name)

    def text(self, name: str) -> pd.Series:
        if not self.has(name):
            return self.raw(name)
        if name not in self._cleaned:
            text = self.raw(name)
            if not text.str.isascii().all():
                # Macs write an umlaut as two characters.
                text = map_names(text, lambda cell: unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)))
            text = text.str.strip().rename(name)
            self._cleaned[name] = unguard(text) if text.str.startswith("'").any() else text
        return self._cleaned[name].copy(deep=False)

    def errors(self, name: str) -> pd.Series:
        """Which cells hold a spreadsheet's error, such as `#N/A`, or a formula with no saved value."""
        return are_errors(self.text(name))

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
        # Commas between cells imply decimal points, as do JSON and Parquet, unless cells show otherwise.
        implies_points = self._delimiter == "," or not self.header.line
        usual_mark = "." if implies_points and not self._has_decimal_commas() else None
        return parse_numbers(text, self._typed[name][text.index] if self.has(name) else False, usual_mark)

    def refuse_ambiguous(self, name: str, ambiguous: pd.Series) -> None:
        if ambiguous.any():
            row = ambiguous.idxmax()
            cell = self.text(name)[row].rstrip("kKwW \u00a0")
            raise self._error(name, row, f"{quote(cell)} is ambiguous: it {explain_ambiguity(cell)}")

    def _error(self, name: str, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {self.heading(name)} {cause}.")

    def _has_decimal_commas(self) -> bool:
        return any(has_decimal_commas(self._texts[n]) for n in self._texts if not n.startswith(LABEL))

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
    search = HeaderSearch(str(Path(path)), [Layout(columns, required)])
    table = find_table(Path(path), search)
    if table is None:
        raise search.failure(needs)
    return table


def find_table(file: Path, search: HeaderSearch, watch: Watch | None = None) -> Table | None:
    """The table in whichever of the search's layouts the file has, or None."""
    try:
        _check_file(file)
        cells = _read_cells(file, search, watch)
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror or error}).") from None
    return None if cells is None else Table(cells)


def _read_cells(file: Path, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    with open_unpacked(file) as stream:
        start = stream.read(16)
    if not start.startswith((*WORKBOOK_SIGNATURES, *_MAP_SIGNATURES, _PARQUET_SIGNATURE)):
        with open_text(file) as text:
            return (read_json if text.is_json else read_delimited)(text, search, watch)
    # The readers of Parquet and of maps are slow to import.
    with unpacked_file(file) as path:
        if start.startswith(_PARQUET_SIGNATURE):
            from chargeseg.io.tables.parquet import read_parquet

            return read_parquet(path, search, watch)
        members = zip_members(path, search.source)
        layers = [m for m in members if m.lower().endswith((".shp", ".gpkg")) and "__MACOSX" not in m]
        if layers or start.startswith(_MAP_SIGNATURES):
            from chargeseg.io.tables.geofiles import read_layers

            return read_layers(path, search, layers)
        return read_workbook(path, search, watch, is_xlsx="xl/workbook.xml" in members)


def _check_file(file: Path) -> None:
    size_bytes = file.stat().st_size
    if not file.is_file():
        raise InputError(f"{file}: is not a file.")
    if size_bytes == 0:
        raise InputError(f"{file}: is empty.")
    if size_bytes > sizes.MAX_FILE_BYTES:
        raise InputError(f"{file}: has {size_bytes:,} bytes, over the limit of {sizes.MAX_FILE_BYTES:,}.")
