"""The records of a JSON document or of JSON lines, and whether their envelope says that they are all."""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import InvalidOperation
from typing import Any, TextIO

import ijson
import numpy as np

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch
from chargeseg.io.tables.headers import SEARCHED_ROWS, HeaderSearch, heading_key, quote
from chargeseg.io.tables.records import Fields, Record, flattened, read_records
from chargeseg.io.tables.text import Text

# Where a document keeps its records.
LIST_KEY = re.compile(
    r"data|response|body|results?|records|items|rows|features|value|locations|devices|chargers|sites|elements"
    r"|\w*stations|alt_fuel_station|charg\w*points|\w*evsedata|chargedevice",
    re.IGNORECASE,
)
# Within a list or on a line, an object is more likely a record, so fewer keys make it a page of them.
_PAGE_KEYS = frozenset(["data", "DATA", "Data", "results", "fuel_stations", "chargingStations"])

_TOTAL = re.compile(
    "x?total(?:count|results|items|records|elements|locations|features)?|numbermatched|count|nhits"
)
_PAGE_COUNT = re.compile("totalpages|lastpage|pagecount|numpages|pages")
_PAGE_SIZE = re.compile("x?limit|pagesize|perpage")
_NEXT = re.compile("next(?:page|url|link|pageurl|cursor)?|hasmore|hasnext|exceededtransferlimit")
_ABOUT_A_PAGE = re.compile(
    "|".join(pattern.pattern for pattern in (_TOTAL, _PAGE_COUNT, _PAGE_SIZE, _NEXT))
    + "|offset|page|currentpage|previous|meta(?:data)?|info|links?|headers|pagination"
    + "|status(?:code|message)|timestamp"
)
# The fields in which a record gets the key under which it, or its list, stood.
KEY_FIELDS = frozenset(["record key", "list key"])
_LATITUDE = re.compile("lat(?:itude)?", re.IGNORECASE)
# An object with one of these fields is a record, however alike its other fields are.
_OF_A_RECORD = re.compile("lat(?:itude)?|operator|bus|id|csmd|geometry", re.IGNORECASE)
# Services cut a list off at such a number unless they are asked for more.
_USUAL_PAGE_SIZE = re.compile("(?:10|20|25|5)0+")


class Envelopes:
    """Takes the records out of pages, and keeps what the pages say about themselves."""

    def __init__(self, source: str) -> None:
        self._source = source
        self.crs: str | None = None
        self.has_points = False
        self._total = self._sum_of_totals = 0
        self._pages = self._claimed_pages = self._room = 0
        self._points_on = False
        self._starts: set[int] = set()
        self._unread: dict[str, None] = {}

    def records_in(self, value: Any) -> Iterator[Any]:
        """`value` is a record, or a page of them."""
        key = _page_key(value) if type(value) is dict else None
        if key is None:
            yield self.unwrapped(value)
            return
        self.note({name: field for name, field in value.items() if name != key})
        items = value.get(key) or []
        yield from map(self.unwrapped, items if type(items) is list else [items])

    def unwrapped(self, record: Any) -> Any:
        """A GeoJSON feature's properties and point, or any other record."""
        if type(record) is not dict:
            return record
        # NOBIL numbers a station's connectors in an object, where others have a list.
        if "csmd" in record and type(attr := record.get("attr")) is dict and type(attr.get("conn")) is dict:
            attr["conn"] = list(attr["conn"].values())
        # Opendatasoft's portals wrap a record much as GeoJSON does.
        properties = record.get("fields" if "datasetid" in record else "properties")
        if type(properties) is not dict or not ("geometry" in record or "datasetid" in record):
            return record
        return self.with_point(properties, _point_of(record.get("geometry")))

    def with_point(self, fields: Fields, point: Sequence[Any] | None) -> Fields:
        """The fields, with their geometry's point unless they give coordinates themselves."""
        if point is None or any(map(_LATITUDE.fullmatch, fields)):
            return fields
        self.has_points = True
        return {"longitude": point[0], "latitude": point[1], **fields}

    def finish(self, cells: Cells | None, record_count: int) -> Cells | None:
        """Adds what the file says about itself, which may stand after its records."""
        if cells is not None:
            cells.remarks += self._remarks(record_count)
            cells.crs = self.crs if self.has_points else None
        return cells

    def note(self, envelope: Fields) -> None:
        self.check_status(envelope)
        self._points_on = False
        claimed_pages = page_size = total = 0
        for path, value in flattened(envelope).items():
            key, number = heading_key(path.rpartition(".")[2]), _whole_number(value)
            # AFDC's counts are of ports.
            if _TOTAL.fullmatch(key) and not path.lower().startswith("station_counts"):
                total = max(total, number or 0)
            elif path in ("crs.properties.name", "crs.properties.code"):
                self.crs = f"EPSG:{number}" if number else str(value)
            elif _PAGE_COUNT.fullmatch(key) and number:
                claimed_pages = number
            elif _PAGE_SIZE.fullmatch(key) and number:
                page_size = number
            elif key == "offset" and number is not None:
                self._starts.add(number)
            elif (_NEXT.fullmatch(key) and value) or (key in ("link", "links") and "next" in str(value)):
                self._points_on = True
            elif type(value) is list and value and type(value[0]) is dict and key not in ("links", "fields"):
                self._unread[quote(path)] = None
        if _keyed_records(envelope):
            self._unread |= {quote(key): None for key in envelope if _with_key(key, envelope[key])}
        self._pages += claimed_pages > 0
        self._claimed_pages = max(self._claimed_pages, claimed_pages)
        self._room += page_size
        self._total, self._sum_of_totals = max(self._total, total), self._sum_of_totals + total

    def check_status(self, envelope: Fields) -> None:
        """OCPI's codes from 2000 on are errors. Overpass sends what it has found so far, with a remark."""
        if (remark := str(envelope.get("remark"))).startswith("runtime error"):
            raise InputError(f"{self._source}: is cut short by the server ({quote(remark)}). Get it again.")
        code = _whole_number(envelope.get("status_code"))
        if code is not None and code >= 2000:
            message = quote(str(envelope.get("status_message", "no message")))
            raise InputError(f"{self._source}: holds the server's error {code} ({message}). Get it again.")

    def _remarks(self, record_count: int) -> list[str]:
        signs = {
            f"it holds {record_count:,} of {self._total:,} records": self._total > record_count,
            f"it holds {self._pages:,} of {self._claimed_pages:,} pages": self._pages < self._claimed_pages,
            "it points to a next page": self._points_on and not 0 < self._total <= record_count,
            f"it starts at offset {min(self._starts, default=0):,}": min(self._starts, default=0) > 0,
        }
        remarks = []
        if shown := [sign for sign, is_shown in signs.items() if is_shown]:
            remarks.append(
                f"The file of devices is only a part of a list: {', and '.join(shown)}. The other pages' "
                "devices are missing, so the grid may look safer than it is. Put all pages into one file."
            )
        elif self._total and record_count not in (self._total, self._sum_of_totals):
            remarks.append(f"The file counts {self._total:,} records, but {record_count:,} were read.")
        elif not (self._total or self._claimed_pages):
            remarks += remark_on_full_page(record_count, self._room)
        if self._unread:
            lists = ", ".join(list(self._unread)[:10])
            remarks.append(f"The file of devices has further lists, which were not read: {lists}.")
        return remarks


def remark_on_full_page(record_count: int, room: int = 0) -> list[str]:
    """`room` is how many records the file says that its pages can hold."""
    if not (room == record_count if room else _USUAL_PAGE_SIZE.fullmatch(str(record_count))):
        return []
    sign = "its last page is full" if room else f"it has exactly {record_count:,} records, a usual page size"
    return [
        f"The file of devices may be only a part of a list: {sign}. If there are more, the grid looks safer "
        "than it is. Ask the service for all, or put each page into the same file."
    ]


def _page_key(value: Fields) -> str | None:
    # OICP's pages. Alone, the word is too common in records.
    if type(value.get("content")) is list and "totalPages" in value and "totalElements" in value:
        return "content"
    for key in sorted(_PAGE_KEYS.intersection(value)):
        items = value[key]
        holds_records = type(items) is list and items and type(items[0]) is dict
        if holds_records or ("status_code" in value and "timestamp" in value):
            return key
    # An empty page, or an error in its place.
    is_about_a_page = (key in _PAGE_KEYS or _ABOUT_A_PAGE.fullmatch(heading_key(key)) for key in value)
    has_no_items = not any(map(value.get, _PAGE_KEYS))
    return "data" if value and all(is_about_a_page) and has_no_items else None


def _point_of(geometry: Any) -> Sequence[Any] | None:
    """A point's own coordinates, or the middle of the corners of a line or of an area's first outline."""
    try:
        corners = geometry["coordinates"]
        while type(corners[0]) is list and type(corners[0][0]) is list:
            corners = corners[0]
        if type(corners[0]) is not list:
            return corners[0], corners[1]
        xy = np.array(corners, float)[:, [0, 1]]
    except (TypeError, LookupError, ValueError):
        return None
    return list(((xy.min(axis=0) + xy.max(axis=0)) / 2).tolist())


def _keyed_records(fields: Fields, *, is_sure: bool = False) -> list[Any]:
    """The records of an object that holds them by their IDs, or lists of them by a name. Otherwise none."""
    if any(map(_OF_A_RECORD.fullmatch, fields)):
        # pandas writes a table as an object of columns, each of which holds its cells by row.
        columns = list(fields.values())
        if len(columns) > 2 and all(type(c) is dict and c.keys() == columns[0].keys() for c in columns):
            return [{name: cells[row] for name, cells in fields.items()} for row in columns[0]]
        return []
    about = _without_records(fields)
    entries = {key: _with_key(key, value) for key, value in fields.items() if key not in about}
    records = [record for found in entries.values() for record in found]
    counts = Counter(name for record in records for name in record if name not in KEY_FIELDS)
    shared = sum(count > len(records) / 2 for count in counts.values())
    are_alike = is_sure or (len(entries) > 1 and shared > 1)
    # The records may lie a level further down, as under a name for each country.
    deeper = {key: _keyed_records(fields[key]) if type(fields[key]) is dict else [] for key in entries}
    if not any(deeper.values()) or (are_alike and not all(deeper.values())):
        return records if are_alike else []
    lone = {key: _keyed_records(fields[key], is_sure=True) for key in entries if type(fields[key]) is dict}
    return [record for key in entries for record in deeper[key] or lone.get(key) or entries[key]]


def _without_records(fields: Fields) -> Fields:
    return {k: v for k, v in fields.items() if not _with_key(k, v) or _ABOUT_A_PAGE.fullmatch(heading_key(k))}


def _with_key(key: str, value: Any) -> list[Any]:
    if type(value) is list:
        return [{**item, "list key": key} for item in value if type(item) is dict]
    return [{**value, "record key": key}] if type(value) is dict else []


def _whole_number(value: Any) -> int | None:
    return int(value) if re.fullmatch("[0-9]{1,15}", str(value)) else None


_CHUNK_CHARACTERS = 2**18
_MOST_DIGITS = 4_000
_DIGITS_AS_NINES = bytes.maketrans(b"012345678", b"9" * 9)
# No JSON, but what Python writes for an empty cell.
_NAN = re.compile(r'(": ?)NaN(?=[,}\s])')
_NAN_START = '": NaN'


class _UnusableError(Exception):
    """The cause, to which the catcher adds the place."""


def read_json(text: Text, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    """None if no layout fits."""
    envelopes = Envelopes(search.source)
    reader = (_Lines if _has_a_value_on_each_line(text.stream) else _Document)(text.stream, envelopes)

    def watch_with_crs(cells: Cells) -> None:
        cells.crs = envelopes.crs if envelopes.has_points else None
        if watch:
            watch(cells)

    try:
        cells = read_records(reader.records(), search, watch_with_crs, unit=reader.unit)
    except _UnusableError as error:
        raise InputError(f"{search.source}, {reader.unit} {reader.number}: {error}.") from None
    return envelopes.finish(cells, reader.count)


def _has_a_value_on_each_line(stream: TextIO) -> bool:
    first = stream.readline(sizes.MAX_RECORD_CHARACTERS).strip()
    following = stream.read(100).lstrip()
    stream.seek(0)
    return first.startswith("{") and first.endswith("}") and following.startswith("{")


class _Lines:
    unit = "line"

    def __init__(self, stream: TextIO, envelopes: Envelopes) -> None:
        self._stream, self._envelopes = stream, envelopes
        self._decoder = json.JSONDecoder(object_pairs_hook=_object_of)
        self.number = self.count = 0

    def records(self) -> Iterator[Record]:
        while line := self._stream.readline(sizes.MAX_RECORD_CHARACTERS + 1):
            self.number += 1
            _check_length(len(line))
            if self.number > sizes.MAX_ROWS:
                raise _UnusableError(f"the file has more rows than the limit of {sizes.MAX_ROWS:,}")
            if line := line.lstrip("\ufeff").strip():
                for record in self._envelopes.records_in(self._parse(line)):
                    self.count += 1
                    yield self.number, _as_fields(record)

    def _parse(self, line: str) -> Any:
        try:
            value = self._decoder.decode(line)
        except RecursionError:
            raise _too_deep() from None
        except ValueError as error:
            raise _UnusableError(
                f"is not valid JSON ({getattr(error, 'msg', 'too long a number')})"
            ) from None
        if line.count("{") + line.count("[") > sizes.MAX_NESTING:
            _check_nesting(value, 1)
        return value


class _Document:
    """Builds one record at a time from the parser's events, so that limits hold before memory is taken."""

    unit = "record"

    def __init__(self, stream: TextIO, envelopes: Envelopes) -> None:
        self._stream, self._envelopes = stream, envelopes
        self._characters = self.count = 0
        self._digits = b""
        self._events = ijson.basic_parse(self, multiple_values=True, buf_size=_CHUNK_CHARACTERS)

    @property
    def number(self) -> int:
        return self.count + 1

    def read(self, size: int) -> bytes:
        """What the parser calls."""
        _check_length(self._characters - _CHUNK_CHARACTERS)
        chunk = self._stream.read(size)
        for _ in range(2 * len(_NAN_START)):
            if chunk[-1:] in _NAN_START:
                chunk += self._stream.read(1 if chunk else 0)
        self._characters += len(chunk)
        data = (_NAN.sub(r"\1null", chunk) if "NaN" in chunk else chunk).encode()
        # ijson crashes on an integer that is too long for Python to convert.
        self._digits = self._digits[-_MOST_DIGITS:] + data.translate(_DIGITS_AS_NINES)
        if b"9" * (_MOST_DIGITS + 1) in self._digits:
            raise _UnusableError(f"here or soon after, a number has more than {_MOST_DIGITS:,} digits")
        return data

    def records(self) -> Iterator[Record]:
        try:
            for event, value in self._events:
                for record in self._records_from(event, value, 1):
                    yield self.number, _as_fields(record)
                    self.count, self._characters = self.count + 1, 0
        except UnicodeError:
            raise
        except (ijson.JSONError, ValueError, InvalidOperation, SystemError) as error:
            raise _UnusableError(f"is not valid JSON, or is cut short ({_brief(error)})") from None

    def _records_from(self, event: str, value: Any, depth: int) -> Iterator[Any]:
        if depth > sizes.MAX_NESTING:
            raise _too_deep()
        if event == "start_map":
            yield from self._records_in_object(depth)
        elif event == "start_array":
            for event, value in self._events:
                if event == "end_array":
                    return
                if event == "start_array":  # a list of pages, each a bare list
                    yield from self._records_from(event, value, depth + 1)
                else:
                    yield from self._envelopes.records_in(self._build(event, value, depth + 1))
        else:
            yield value

    def _records_in_object(self, depth: int) -> Iterator[Any]:
        fields: Fields = {}
        is_envelope = is_keyed = False
        for event, key in self._events:
            if event == "end_map":
                break
            event, value = next(self._events)
            if event in ("start_map", "start_array") and LIST_KEY.fullmatch(key):
                is_envelope = True
                yield from self._records_from(event, value, depth + 1)
            else:
                _put(fields, key, self._build(event, value, depth + 1))
            # A long object of records is handed on in batches, like a list.
            if len(fields) == SEARCHED_ROWS and (records := _keyed_records(fields, is_sure=is_keyed)):
                yield from map(self._envelopes.unwrapped, records)
                fields, is_keyed = _without_records(fields), True
        if is_envelope and not is_keyed:
            self._envelopes.note(fields)
        elif _page_key(fields) and not is_keyed:
            yield from self._envelopes.records_in(fields)
        elif len(fields) == 1 and not is_keyed and type(items := next(iter(fields.values()))) is list:
            yield from items
        elif (records := _keyed_records(fields, is_sure=is_keyed)) or is_keyed:
            yield from map(self._envelopes.unwrapped, records)
            self._envelopes.note(_without_records(fields))
        else:
            self._envelopes.check_status(fields)
            yield self._envelopes.unwrapped(fields)

    def _build(self, event: str, value: Any, depth: int) -> Any:
        if event != "start_map" and event != "start_array":
            return value
        if depth > sizes.MAX_NESTING:
            raise _too_deep()
        events = self._events
        if event == "start_array":
            items = []
            for event, value in events:
                if event == "end_array":
                    break
                items.append(self._build(event, value, depth + 1))
            return items
        fields: Fields = {}
        for event, key in events:
            if event == "end_map":
                break
            event, value = next(events)
            _put(fields, key, self._build(event, value, depth + 1))
        return fields


def _put(fields: Fields, key: str, value: Any) -> None:
    if key in fields:
        raise _UnusableError(f"gives the field {quote(key)} twice")
    fields[key] = value


def _object_of(pairs: list[tuple[str, Any]]) -> Fields:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        fields.clear()
        for key, value in pairs:
            _put(fields, key, value)
    return fields


def _as_fields(record: Any) -> Fields:
    if type(record) is not dict:
        raise _UnusableError(f"{quote(str(record))} is no object with named fields")
    return record


def _check_length(characters: int) -> None:
    if characters > sizes.MAX_RECORD_CHARACTERS:
        raise _UnusableError(
            f"is longer than the limit of {sizes.MAX_RECORD_CHARACTERS:,} characters. If it is the whole "
            'list, put that at the top of the file or under "data"'
        )


def _check_nesting(value: Any, depth: int) -> None:
    if depth > sizes.MAX_NESTING:
        raise _too_deep()
    for item in value.values() if type(value) is dict else value if type(value) is list else ():
        if type(item) in (dict, list):
            _check_nesting(item, depth + 1)


def _too_deep() -> _UnusableError:
    return _UnusableError(f"is nested deeper than the limit of {sizes.MAX_NESTING} levels")


def _brief(error: Exception) -> str:
    """The parser's cause and the text around it, without the arrow that it draws below."""
    message = error.args[0] if error.args else ""
    text = message.decode("utf-8", "replace") if isinstance(message, bytes) else str(message)
    return " ".join(text.partition("(right here)")[0].split())[:200]
