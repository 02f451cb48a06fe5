"""What an API or GeoJSON puts around its records, and what that says about the list being whole."""

import re
from collections.abc import Iterator
from typing import Any

from chargeseg.errors import InputError
from chargeseg.io.tables.headers import heading_key, quote
from chargeseg.io.tables.records import Fields, flattened

# Where a document keeps its records.
LIST_KEY = re.compile(
    r"data|response|body|results?|records|items|rows|features|value|locations|devices|chargers|sites"
    r"|\w*stations|alt_fuel_station|charg\w*points",
    re.IGNORECASE,
)
# Within a list or on a line, an object is more likely a record, so fewer keys make it a page of them.
_PAGE_KEYS = frozenset(["data", "DATA", "Data", "results", "fuel_stations", "chargingStations"])

_TOTAL = re.compile("x?total(?:count|results|items|records|elements|locations)?|numbermatched|count|nhits")
_PAGE_COUNT = re.compile("totalpages|lastpage|pagecount|numpages|pages")
_PAGE_SIZE = re.compile("x?limit|pagesize|perpage")
_NEXT = re.compile("next(?:page|url|link|pageurl|cursor)?|hasmore|hasnext|exceededtransferlimit")
_ABOUT_A_PAGE = re.compile(
    "|".join(pattern.pattern for pattern in (_TOTAL, _PAGE_COUNT, _PAGE_SIZE, _NEXT))
    + "|offset|page|currentpage|previous|meta|links?|headers|pagination|status(?:code|message)|timestamp"
)
_LATITUDE = re.compile("lat(?:itude)?", re.IGNORECASE)


class Envelopes:
    """Takes the records out of pages, and keeps what the pages say about themselves."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._total = 0
        self._pages = self._claimed_pages = self._room = 0
        self._points_on = False
        self._starts: set[int] = set()
        self._unread: dict[str, None] = {}

    def records_in(self, value: Any) -> Iterator[Any]:
        """`value` is a record, or a page of them."""
        key = _page_key(value) if type(value) is dict else None
        if key is None:
            yield _without_feature(value)
            return
        self.note({name: field for name, field in value.items() if name != key})
        items = value.get(key) or []
        yield from map(_without_feature, items if type(items) is list else [items])

    def note(self, envelope: Fields) -> None:
        self.check_status(envelope)
        self._points_on = False
        claimed_pages = page_size = 0
        for path, value in flattened(envelope).items():
            key, number = heading_key(path.rpartition(".")[2]), _whole_number(value)
            # AFDC's counts are of ports.
            if _TOTAL.fullmatch(key) and not path.lower().startswith("station_counts"):
                self._total = max(self._total, number or 0)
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
        self._pages += claimed_pages > 0
        self._claimed_pages = max(self._claimed_pages, claimed_pages)
        self._room += page_size

    def check_status(self, envelope: Fields) -> None:
        """OCPI's codes from 2000 on are errors."""
        code = _whole_number(envelope.get("status_code"))
        if code is not None and code >= 2000:
            message = quote(str(envelope.get("status_message", "no message")))
            raise InputError(f"{self._source}: holds the server's error {code} ({message}). Get it again.")

    def remarks(self, record_count: int) -> list[str]:
        signs = {
            f"it holds {record_count:,} of {self._total:,} records": self._total > record_count,
            f"it holds {self._pages:,} of {self._claimed_pages:,} pages": self._pages < self._claimed_pages,
            "it points to a next page": self._points_on and not 0 < self._total <= record_count,
            f"it starts at offset {min(self._starts, default=0):,}": min(self._starts, default=0) > 0,
        }
        remarks = []
        if shown := [sign for sign, is_shown in signs.items() if is_shown]:
            remarks.append(
                f"The file of chargers is only a part of a list: {', and '.join(shown)}. The other pages' "
                "chargers are missing, so the grid may look safer than it is. Put all pages into one file."
            )
        elif self._room == record_count and not (self._total or self._claimed_pages):
            remarks.append(
                "The file of chargers may be only a part of a list: its last page is full. If there is a "
                "next page, put it into the same file."
            )
        if self._unread:
            lists = ", ".join(list(self._unread)[:10])
            remarks.append(f"The file of chargers has further lists, which were not read: {lists}.")
        return remarks


def _page_key(value: Fields) -> str | None:
    for key in sorted(_PAGE_KEYS.intersection(value)):
        items = value[key]
        holds_records = type(items) is list and items and type(items[0]) is dict
        if holds_records or ("status_code" in value and "timestamp" in value):
            return key
    # An empty page, or an error in its place.
    is_about_a_page = (key in _PAGE_KEYS or _ABOUT_A_PAGE.fullmatch(heading_key(key)) for key in value)
    has_no_items = not any(map(value.get, _PAGE_KEYS))
    return "data" if value and all(is_about_a_page) and has_no_items else None


def _without_feature(record: Any) -> Any:
    """A GeoJSON feature's properties, with its point unless they give coordinates themselves."""
    if type(record) is not dict:
        return record
    # Opendatasoft's portals wrap a record in much the same way.
    properties = record.get("fields" if "datasetid" in record else "properties")
    if type(properties) is not dict or not ("geometry" in record or "datasetid" in record):
        return record
    geometry = record.get("geometry")
    point = geometry.get("coordinates") if type(geometry) is dict else None
    if type(point) is not list or len(point) < 2 or any(map(_LATITUDE.fullmatch, properties)):
        return properties
    return {"longitude": point[0], "latitude": point[1], **properties}


def _whole_number(value: Any) -> int | None:
    return int(value) if re.fullmatch("[0-9]{1,15}", str(value)) else None
