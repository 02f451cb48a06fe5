"""Telling records from what lies around them, and whether that envelope says that they are all there."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np

from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells
from chargeseg.io.tables.headers import heading_key, quote
from chargeseg.io.tables.records import Fields, flattened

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
        self._has_points = False
        self._total = self._sum_of_totals = 0
        self._pages = self._claimed_pages = self._room = 0
        self._points_on = False
        self._starts: set[int] = set()
        self._unread: dict[str, None] = {}
        self._last_record: Fields = {}

    def records_in(self, value: Any) -> Iterator[Any]:
        """`value` is a record, or a page of them."""
        key = page_key(value) if type(value) is dict else None
        if key is None:
            yield self.unwrapped(value)
            return
        self.check_status(value)
        items = value.get(key) or []
        yield from map(self.unwrapped, items if type(items) is list else [items])
        self.note({name: field for name, field in value.items() if name != key})

    def unwrapped(self, record: Any) -> Any:
        """A GeoJSON feature's properties and point, or any other record."""
        if type(record) is not dict:
            return record
        self._last_record = record
        # NOBIL numbers a station's connectors in an object, where others have a list.
        if "csmd" in record and type(attr := record.get("attr")) is dict and type(attr.get("conn")) is dict:
            attr["conn"] = list(attr["conn"].values())
        # Opendatasoft's portals wrap a record much as GeoJSON does.
        properties = record.get("fields" if "datasetid" in record else "properties")
        if type(properties) is not dict or not ("geometry" in record or "datasetid" in record):
            return record
        self._last_record = properties
        return self.with_point(properties, _point_of(record.get("geometry")))

    def with_point(self, fields: Fields, point: Sequence[Any] | None) -> Fields:
        """The fields, with their geometry's point unless they give coordinates themselves."""
        if point is None or any(map(_LATITUDE.fullmatch, fields)):
            return fields
        self._has_points = True
        return {"longitude": point[0], "latitude": point[1], **fields}

    def describe(self, cells: Cells, record_count: int) -> None:
        """Gives the cells what the file has said about itself so far. It may do so after its records."""
        cells.remarks = self._remarks(record_count)
        cells.crs = self.crs if self._has_points else None

    def note(self, envelope: Fields) -> None:
        """`envelope` has a page's fields, without its records."""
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
        _, others = keyed_records(envelope)
        unread = (key for key in envelope if key not in others or self._holds_a_record(envelope[key]))
        self._unread |= dict.fromkeys(map(quote, unread))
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

    def _holds_a_record(self, value: Any) -> bool:
        if type(value) is not dict:
            return False
        return _is_like(value, self._last_record) or any(map(self._holds_a_record, value.values()))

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


def page_key(value: Fields) -> str | None:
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
    except (TypeError, LookupError, ValueError, OverflowError):
        return None
    return list(((xy.min(axis=0) + xy.max(axis=0)) / 2).tolist())


def keyed_records(fields: Fields, *, is_sure: bool = False) -> tuple[list[Any], Fields]:
    """The records of an object that holds them by ID, or lists of them by name, and its other fields.

    `is_sure` says that the object is known to be of that kind.
    """
    if _signs_of_a_record(fields) and not is_sure:
        columns = list(fields.values())
        if len(columns) < 3 or any(type(c) is not dict or c.keys() != columns[0].keys() for c in columns):
            return [], fields
        # pandas writes a table as an object of columns, each of which holds its cells by row. Records by ID
        # have the same shape, and an ID can be a word such as `bus`.
        if _signs_of_a_record(fields) > _signs_of_a_record(columns[0]):
            return [{name: cells[row] for name, cells in fields.items()} for row in columns[0]], {}
    found = {key: records for key, value in fields.items() if (records := _with_key(key, value))}
    # A key such as `info` is an ID only if its value is like the other records.
    doubtful = {key for key in found if _ABOUT_A_PAGE.fullmatch(heading_key(key))}
    usual = _usual_fields([record for key in found if key not in doubtful for record in found[key]])
    entries = {key: found[key] for key in found if key not in doubtful or _is_like(found[key][0], usual)}
    others = {key: value for key, value in fields.items() if key not in entries}
    are_alike = is_sure or (len(entries) > 1 and len(usual) > 1)
    # The records may lie a level further down, as under a name for each country.
    objects = {key: fields[key] for key in entries if type(fields[key]) is dict}
    deeper = {key: records for key in objects if (records := keyed_records(objects[key])[0])}
    if not (deeper or are_alike):
        return [], fields
    if len(deeper) == len(entries) or not are_alike:
        # A country with only one record shows no likeness of its own.
        for key in objects.keys() - deeper.keys():
            if not _signs_of_a_record(objects[key]):
                deeper[key] = keyed_records(objects[key], is_sure=True)[0]
        entries = {key: deeper.get(key) or entries[key] for key in entries}
    return [record for records in entries.values() for record in records], others


def _signs_of_a_record(fields: Fields) -> int:
    return sum(bool(_OF_A_RECORD.fullmatch(name)) for name in fields)


def _usual_fields(records: list[Fields]) -> set[str]:
    counts = Counter(name for record in records for name in record if name not in KEY_FIELDS)
    return {name for name, count in counts.items() if count > len(records) / 2}


def _is_like(fields: Fields, usual: Collection[str]) -> bool:
    return len(fields.keys() & usual) > max(1, len(usual) / 2)


def _with_key(key: str, value: Any) -> list[Any]:
    if type(value) is list:
        return [{**item, "list key": key} for item in value if type(item) is dict]
    return [{**value, "record key": key}] if type(value) is dict else []


def _whole_number(value: Any) -> int | None:
    return int(value) if re.fullmatch("[0-9]{1,15}", str(value)) else None
