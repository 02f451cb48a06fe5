"""The records of a Parquet file, a batch at a time, and only the columns that may be wanted."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch, check_rows, check_unpacked_size
from chargeseg.io.tables.headers import HeaderSearch, quote
from chargeseg.io.tables.records import Record, read_records

_BATCH_ROWS = 1_000
_MAX_BATCH_BYTES = 64 * 1024**2


def read_parquet(path: Path, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    """None if no layout fits."""
    try:
        with pq.ParquetFile(path) as file:
            metadata, schema = file.metadata, file.schema_arrow
        _check_limits(search.source, metadata, schema, path.stat().st_size)
        wanted = [field.name for field in schema if field.type.num_fields or search.wants(field.name)]
        # With no column at all, there would be no rows either.
        records = _records(search.source, path, metadata, wanted or schema.names[:1])
        return read_records(records, search, watch, most_rows=metadata.num_rows, declared=schema.names)
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{search.source}: is a damaged or incomplete Parquet file ({cause}).") from None


def _check_limits(source: str, metadata: pq.FileMetaData, schema: pa.Schema, size_bytes: int) -> None:
    check_rows(source, metadata.num_rows)
    if len(set(schema.names)) < len(schema.names):
        twice = next(name for name in schema.names if schema.names.count(name) > 1)
        raise InputError(f"{source}: has two columns named {quote(twice)}. Rename or remove one.")
    types = [field.type for field in schema]
    for _ in range(sizes.MAX_NESTING):
        types = [kind.field(i).type for kind in types for i in range(kind.num_fields)]
    if types:
        raise InputError(f"{source}: is nested deeper than the limit of {sizes.MAX_NESTING} levels.")
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    check_unpacked_size(source, sum(group.total_byte_size for group in groups), size_bytes)
    for column in range(metadata.num_columns):
        # One row can hold a list of any length.
        check_rows(source, sum(group.column(column).num_values for group in groups))


def _records(source: str, path: Path, metadata: pq.FileMetaData, columns: list[str]) -> Iterator[Record]:
    number = unpacked_bytes = 0
    for group in range(metadata.num_row_groups):
        chunks = map(metadata.row_group(group).column, range(metadata.num_columns))
        # A text is stored once however many rows repeat it, so keep it that way until it is measured.
        shared = [position for position, chunk in enumerate(chunks) if chunk.has_dictionary_page]
        with pq.ParquetFile(
            path, metadata=metadata, read_dictionary=shared, page_checksum_verification=True
        ) as file:
            for batch in file.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False):
                batch_bytes = sum(map(_unpacked_bytes, batch.columns))
                unpacked_bytes += batch_bytes
                check_unpacked_size(source, unpacked_bytes, unpacked_bytes)
                if batch_bytes > _MAX_BATCH_BYTES:
                    raise InputError(
                        f"{source}, record {number + 1}: {len(batch):,} rows unpack to more than the limit "
                        f"of {_MAX_BATCH_BYTES:,} bytes."
                    )
                values = [_values(column) for column in batch.columns]
                for row in zip(*values, strict=True):
                    number += 1
                    yield number, dict(zip(batch.schema.names, row, strict=True))
    if number != metadata.num_rows:
        raise ValueError(f"it has {number:,} rows, but claims {metadata.num_rows:,}")


def _values(array: pa.Array) -> list[object]:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_float32(array.type):
        # Widened directly, 3.7 would become 3.700000047683716.
        array = array.cast(pa.string()).cast(pa.float64())
    return array.to_pylist()


def _unpacked_bytes(array: pa.Array) -> int:
    kind = array.type
    if pa.types.is_dictionary(kind) and kind.value_type in (pa.string(), pa.binary(), pa.large_string()):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if pa.types.is_struct(kind):
        return sum(map(_unpacked_bytes, array.flatten()))
    return _unpacked_bytes(array.values) if kind.num_fields else array.nbytes
