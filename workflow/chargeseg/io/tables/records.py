"""From records, as JSON and Parquet hold them, to rows of cells.

A field within a field gets a heading such as `coordinates.latitude`. Each item of a list that the layout
unnests makes a row, which also has the fields around the list, and its place in it as `LIST.ordinal`.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch
from chargeseg.io.tables.headers import SEARCHED_ROWS, Header, HeaderSearch

_BATCH_ROWS = 2_000

Fields = dict[str, Any]
# A record's number or line, and its fields.
Record = tuple[int, Fields]


def read_records(
    records: Iterator[Record],
    search: HeaderSearch,
    watch: Watch | None,
    *,
    unit: str = "record",
    most_rows: int | None = None,
    declared: Sequence[str] = (),
) -> Cells | None:
    """None if no layout fits. `declared` are headings that the file has, even if no record shows them."""
    first = list(islice(records, SEARCHED_ROWS))
    if not first:
        raise InputError(f"{search.source}: holds no records.")
    header, unnest = _find_header(first, search, declared)
    if header is None:
        return None
    layout, headings = header.layout, dict.fromkeys(header.cells)
    cells = Cells(search.source, header, watch, unit=unit, most_rows=None if unnest else most_rows)
    rows = _rows(chain(first, records), unnest, search.source)
    while batch := list(islice(rows, _BATCH_ROWS)):
        lines, fields = zip(*batch, strict=True)
        if _add_headings(headings, fields, search.source):
            cells.header = search.match(0, _leaves(headings), layout) or cells.header
        wanted = [cells.header.cells[position] for position in cells.header.positions.values()]
        cells.add(lines, [[row.get(heading) for row in fields] for heading in wanted])
    return cells


def flattened(fields: Fields, prefix: str = "") -> Fields:
    if not prefix and dict not in map(type, fields.values()):
        return fields
    flat = {}
    for key, value in fields.items():
        if type(value) is dict:
            flat.update(flattened(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _find_header(
    first: list[Record], search: HeaderSearch, declared: Sequence[str]
) -> tuple[Header | None, tuple[str, ...]]:
    """Also gives the lists to unnest."""
    inner = dict(path for _, record in first for path in _paths_in_lists(flattened(record), "", ()))
    search.inner = list(islice(inner, sizes.MAX_COLUMNS))
    for layout in search.layouts:
        to_power = (lists for path, lists in inner.items() if layout.is_power_of_a_part(path))
        unnest, headings = layout.unnest or next(to_power, ()), dict.fromkeys(declared)
        rows = islice(_rows(first, unnest, search.source), _BATCH_ROWS)
        _add_headings(headings, (fields for _, fields in rows), search.source)
        if header := search.match(0, _leaves(headings), layout):
            return header, unnest
    return None, ()


def _paths_in_lists(
    fields: Fields, prefix: str, lists: tuple[str, ...]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each field that lies within lists, and those lists."""
    for key, value in fields.items():
        if type(value) is not list:
            yield from [(key, lists)] if lists else []
            continue
        deeper = (*lists, key.removeprefix(prefix))
        for item in value[:SEARCHED_ROWS]:
            inner = flattened(item, f"{key}.") if type(item) is dict else {key: None}
            yield from _paths_in_lists(inner, f"{key}.", deeper)


def _add_headings(headings: dict[str, None], rows: Iterable[Fields], source: str) -> bool:
    """Whether any is new."""
    before = len(headings)
    for fields in rows:
        if not fields.keys() <= headings.keys():
            headings.update(dict.fromkeys(fields))
            _check_width(headings, source)
    return len(headings) > before


def _check_width(fields: Fields, source: str) -> None:
    if len(fields) > sizes.MAX_COLUMNS:
        raise InputError(
            f"{source}: has more fields than the limit of {sizes.MAX_COLUMNS:,}. "
            "It should be a list with one record for each device."
        )


def _leaves(headings: Iterable[str]) -> list[str]:
    """A null `operator` is no column beside `operator.name`."""
    parents = {heading.rpartition(".")[0] for heading in headings if not heading.endswith(".ordinal")}
    return [heading for heading in headings if heading not in parents]


def _rows(records: Iterable[Record], unnest: tuple[str, ...], source: str) -> Iterator[Record]:
    for number, record in records:
        fields = flattened(record)
        _check_width(fields, source)
        for row in _unnested(fields, unnest, ""):
            yield number, row


def _unnested(fields: Fields, unnest: tuple[str, ...], prefix: str) -> Iterator[Fields]:
    wanted = unnest and (prefix + unnest[0]).lower()
    key = wanted and next((key for key in fields if key.lower() == wanted), None)
    if not key or not fields[key]:
        yield fields
        return
    around = {name: value for name, value in fields.items() if name != key}
    items = fields[key] if type(fields[key]) is list else [fields[key]]
    for ordinal, item in enumerate(items, 1):
        inner = flattened(item, f"{key}.") if type(item) is dict else {key: item}
        for row in _unnested(inner, unnest[1:], f"{key}."):
            yield {**around, **row, f"{key}.ordinal": ordinal}
