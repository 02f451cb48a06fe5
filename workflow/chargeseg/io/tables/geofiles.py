"""The features of a GeoPackage or a shapefile, zipped or not, as records with a longitude and a latitude."""

import tempfile
import warnings
import zipfile
import zlib
from pathlib import Path

import geopandas

from chargeseg import sizes
from chargeseg.errors import InputError, first_of
from chargeseg.io.tables.cells import Cells, check_rows
from chargeseg.io.tables.envelopes import Envelopes
from chargeseg.io.tables.headers import HeaderSearch, quote
from chargeseg.io.tables.records import read_records


def read_layers(path: Path, search: HeaderSearch, members: list[str]) -> Cells | None:
    """The one layer that holds the table, or None. If `path` is a zip archive, `members` name its layers."""
    try:
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always", RuntimeWarning)
            files = [path]
            if members:
                with zipfile.ZipFile(path) as archive:
                    unpacked = {name: Path(archive.extract(name, folder)) for name in archive.namelist()}
                files = [unpacked[name] for name in members]
            layers = [(file, name) for file in files for name in geopandas.list_layers(file)["name"]]
            read = [(quote(name), _read_layer(file, name, search)) for file, name in layers]
    except (RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{search.source}: is a damaged or incomplete map file ({cause}).") from None
    tables = [(name, cells) for name, cells in read if cells is not None]
    if len(tables) > 1:
        names = " and ".join(name for name, _ in tables[:2])
        raise InputError(f"{search.source}: the layers {names} both hold such a table. Save one alone.")
    if not tables:
        return None
    _, cells = tables[0]
    if others := [name for name, other in read if other is None]:
        cells.remarks.append(f"The file has further layers, which were not read: {first_of(others, 10)}.")
    said = dict.fromkeys(str(doubt.message) for doubt in doubts if doubt.category is RuntimeWarning)
    cells.remarks += [f"GDAL, which read the file, warns: {text[:200]}" for text in list(said)[:3]]
    return cells


def _read_layer(file: Path, layer: str, search: HeaderSearch) -> Cells | None:
    frame = geopandas.read_file(file, layer=layer, rows=sizes.MAX_ROWS + 1)
    check_rows(search.source, len(frame))
    envelopes, points = Envelopes(search.source), [None] * len(frame)
    if file.suffix.lower() == ".shp":
        envelopes.note({"count": _records_in_dbf(file, search.source)})
    if isinstance(frame, geopandas.GeoDataFrame):
        envelopes.crs = frame.crs.to_string() if frame.crs else None
        points = [shape.centroid.coords[0] if shape else None for shape in frame.geometry]
        frame = frame.drop(columns=frame.geometry.name)
    records = enumerate(map(envelopes.with_point, frame.to_dict("records"), points), 1)
    cells = read_records(records, search, None) if len(frame.index) else None
    if cells is not None:
        envelopes.describe(cells, len(frame))
    return cells


def _records_in_dbf(shapefile: Path, source: str) -> int:
    """GDAL counts the shapes, and says nothing if the table of attributes has more rows."""
    for table in filter(Path.is_file, map(shapefile.with_suffix, (".dbf", ".DBF"))):
        with table.open("rb") as stream:
            return int.from_bytes(stream.read(8)[4:], "little")
    raise InputError(f"{source}: needs {shapefile.stem}.dbf beside it, which holds its columns.")
