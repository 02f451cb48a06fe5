"""The one reader of users' tables: CSV, workbooks, JSON, Parquet and map files, gzipped or not."""

import copy
import gzip
import re
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from chargeseg import sizes
from chargeseg.csvfiles import unguard
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.names import are_errors, first_named, map_names
from chargeseg.io.tables.cells import Cells, Numbers, Watch, check_unpacked_size, parse_numbers
from chargeseg.io.tables.headers import LABEL, NUMBERED, ORDINAL, Columns, HeaderSearch, Layout, quote
from chargeseg.io.tables.jsonfiles import read_json
from chargeseg.io.tables.text import BLOCK_BYTES, open_text, read_delimited
from chargeseg.io.tables.workbooks import read_workbook

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
# An apostrophe at the start, a space at either end, or anything but printable ASCII.
_UNCLEAN = "^[ ']| $|[^ -~]"
_GZIP_SIGNATURE, _PARQUET_SIGNATURE = b"\x1f\x8b", b"PAR1"
_ZIP_SIGNATURE, _XLS_SIGNATURE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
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
        """A table with a row for each part of a device, and for each of its rows the device's first row.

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
        return parts, device.index.to_series().groupby(device).transform("first")

    def raw(self, name: str) -> pd.Series:
        return self._texts[name] if self.has(name) else pd.Series("", self.lines.index, "str", name)

    def text(self, name: str) -> pd.Series:
        if name not in self._cleaned:
            text = self.raw(name)
            if self.has(name) and text.str.contains(_UNCLEAN).any():
                # Macs write an umlaut as two characters.
                text = map_names(text, lambda cell: unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)))
                text = unguard(text.str.strip()).rename(name)
            self._cleaned[name] = text
        return self._cleaned[name].copy(deep=False)

    def filled(self, *names: str) -> pd.Series:
        """In each row, the first of these columns' cells that is not empty."""
        chosen, *others = map(self.text, [*filter(self.has, names)] or names[:1])
        for text in others:
            chosen = chosen.where(chosen != "", text)
        return chosen

    def named(self, *names: str) -> pd.Series:
        """In each row, the first of these columns' cells that holds a name, unlike `n/a`."""
        texts = [self.text(name) for name in names if self.has(name)]
        return first_named(*texts) if texts else self.raw("")

    def errors(self, name: str) -> pd.Series:
        """Which cells hold a spreadsheet's error, such as `#N/A`, or a formula with no saved value."""
        return are_errors(self.text(name)) if self.has(name) else pd.Series(False, self.lines.index)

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
        typed = self._typed[name][text.index] if self.has(name) else False
        numbers = parse_numbers(text, typed)
        # Commas between cells imply decimal points, as do JSON and Parquet, unless cells show otherwise.
        implies_points = self._delimiter == "," or not self.header.line
        if numbers.ambiguous.any() and implies_points and not self._has_decimal_commas():
            return parse_numbers(text, typed, usual_mark=".")
        return numbers

    def refuse_ambiguous(self, name: str, ambiguous: pd.Series) -> None:
        if ambiguous.any():
            row = ambiguous.idxmax()
            cell = self.text(name)[row].rstrip("kKwW \u00a0")
            whole, fraction = cell.replace(",", ".").split(".")
            # With any other number of decimals, the mark cannot separate thousands.
            decimals = fraction[:2] if fraction.endswith("0") else fraction + "0"
            meanings = f"it could mean {whole}{fraction} or {whole}.{decimals}. Write it as one of these"
            raise self._error(name, row, f"{quote(cell)} is ambiguous: {meanings}")

    def _error(self, name: str, row: int, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {self.heading(name)} {cause}.")

    def _has_decimal_commas(self) -> bool:
        columns = (self._texts[name] for name in self._texts if not name.startswith(LABEL))
        return any(text.str.fullmatch(r"[+-]?[0-9]+,(?:[0-9]{1,2}|[0-9]{4,})").any() for text in columns)

    def _drop_repeated_headers(self) -> None:
        """Files that were joined end to end carry their header again."""
        rows = self.lines.index if len(self.header.positions) > 1 else self.lines.index[:0]
        for name, position in self.header.positions.items():
            if len(rows):
                rows = rows[self._texts[name][rows].str.lstrip("\ufeff") == self.header.cells[position]]
        if len(rows):
            self.lines, self._texts, self._typed = (
                part.drop(rows).reset_index(drop=True) for part in (self.lines, self._texts, self._typed)
            )


def read_table(
    path: PathLike, columns: Columns, required: Collection[str], needs: str | None = None
) -> Table:
    """Read the named columns, wherever the header is. The file's bytes decide its format, not its suffix.

    `columns` maps our name to other spellings; case, spaces, punctuation and accents never matter.
    `needs` words the columns for a message, where a list of the required ones would not say enough.
    """
    search = HeaderSearch(str(Path(path)), [Layout(columns, required)])
    table = find_table(search)
    if table is None:
        raise search.failure(needs)
    return table


def find_table(search: HeaderSearch, watch: Watch | None = None) -> Table | None:
    """The table in whichever of the search's layouts its file has, or None."""
    try:
        with _unpacked(Path(search.source)) as path:
            cells = _read_cells(path, search, watch)
    except OSError as error:
        raise InputError(f"{search.source}: cannot be read ({error.strerror or error}).") from None
    return None if cells is None else Table(cells)


@contextmanager
def _unpacked(file: Path) -> Iterator[Path]:
    """The file itself or, if it is gzipped, a temporary copy. Either is within the limits on size."""
    size_bytes = file.stat().st_size
    if not file.is_file():
        raise InputError(f"{file}: is not a file.")
    if size_bytes == 0:
        raise InputError(f"{file}: is empty.")
    if size_bytes > sizes.MAX_FILE_BYTES:
        raise InputError(f"{file}: has {size_bytes:,} bytes, over the limit of {sizes.MAX_FILE_BYTES:,}.")
    if not _start_of(file).startswith(_GZIP_SIGNATURE):
        check_unpacked_size(str(file), size_bytes, size_bytes)
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "unpacked")
        try:
            with file.open("rb") as packed, gzip.open(packed) as stream, path.open("wb") as unpacked:
                while unpacked.write(stream.read(BLOCK_BYTES)):
                    check_unpacked_size(str(file), unpacked.tell(), packed.tell())
        except (gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{file}: is a damaged or incomplete gzip file ({error}).") from None
        yield path


def _start_of(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(16)


def _read_cells(path: Path, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    start = _start_of(path)
    members = _zip_members(path, search.source) if start.startswith(_ZIP_SIGNATURE) else []
    layers = [m for m in members if m.lower().endswith((".shp", ".gpkg")) and "__MACOSX" not in m]
    # The readers of maps and of Parquet are slow to import.
    if layers or start.startswith(_MAP_SIGNATURES):
        from chargeseg.io.tables.geofiles import read_layers

        return read_layers(path, search, layers)
    if start.startswith(_PARQUET_SIGNATURE):
        from chargeseg.io.tables.parquet import read_parquet

        return read_parquet(path, search, watch)
    if start.startswith((_ZIP_SIGNATURE, _XLS_SIGNATURE)):
        return read_workbook(path, search, watch, is_xlsx="xl/workbook.xml" in members)
    with open_text(path, search.source) as text:
        return read_json(text.stream, search, watch) if text.is_json else read_delimited(text, search, watch)


def _zip_members(path: Path, source: str) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{source}: is a damaged or incomplete workbook or archive ({error}).") from None
    check_unpacked_size(source, sum(member.file_size for member in members), path.stat().st_size)
    return [member.filename for member in members]
