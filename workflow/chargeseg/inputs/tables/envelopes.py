"""What an API or GeoJSON puts around its records, and what that says about the list being whole."""

import re
from collections.abc import Iterator
from typing import Any

from chargeseg.errors import InputError
from chargeseg.inputs.tables.headers import heading_key, quote
from chargeseg.inputs.tables.records import Fields, flattened

# Where a document keeps its records.
LIST_KEY = re.compile(
    r"data|response|body|results?|records|items|rows|features|value|locations|devices|chargers|sites"
    r"|\w*stations|charg\w*points",
    re.IGNORECASE,
)
# Within a list or on a line, an object is more likely a record, so fewer keys make it a page of them.
_PAGE_KEYS = frozenset(["data", "DATA", "Data", "results", "fuel_stations", "chargingStations"])

_TOTAL = re.compile("x?total(?:count|results|items|records|elements|locations)?|numbermatched")
_NEXT = re.compile("next(?:page|url|link|pageurl|cursor)?|hasmore|hasnext|exceededtransferlimit")
_LATITUDE = re.compile("lat(?:itude)?", re.IGNORECASE)


class Envelopes:
    """Takes the records out of pages, and keeps what the pages say about themselves."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._total = 0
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
        items = value[key] or []
        yield from map(_without_feature, items if type(items) is list else [items])

    def note(self, envelope: Fields) -> None:
        self.check_status(envelope)
        self._points_on = False
        for path, value in flattened(envelope).items():
            key, number = heading_key(path.rpartition(".")[2]), _whole_number(value)
            # AFDC's counts are of ports.
            if _TOTAL.fullmatch(key) and not path.lower().startswith("station_counts"):
                self._total = max(self._total, number or 0)
            elif key == "offset" and number is not None:
                self._starts.add(number)
            elif (_NEXT.fullmatch(key) and value) or (key in ("link", "links") and "next" in str(value)):
                self._points_on = True
            elif type(value) is list and value and type(value[0]) is dict and key not in ("links", "fields"):
                self._unread[quote(path)] = None

    def check_status(self, envelope: Fields) -> None:
        """OCPI's codes from 2000 on are errors."""
        code = _whole_number(envelope.get("status_code"))
        if code is not None and code >= 2000:
            message = quote(str(envelope.get("status_message", "no message")))
            raise InputError(f"{self._source}: holds the server's error {code} ({message}). Get it again.")

    def remarks(self, record_count: int) -> list[str]:
        signs = {
            f"it holds {record_count:,} of {self._total:,} records": self._total > record_count,
            "it points to a next page": self._points_on and not 0 < self._total <= record_count,
            f"it starts at offset {min(self._starts, default=0):,}": min(self._starts, default=0) > 0,
        }
        remarks = []
        if shown := [sign for sign, is_shown in signs.items() if is_shown]:
            remarks.append(
                f"The file of chargers is only a part of a list: {', and '.join(shown)}. The other pages' "
                "chargers are missing, so the grid may look safer than it is. Put all pages into one file."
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
    return None


def _without_feature(record: Any) -> Any:
    """A GeoJSON feature's properties, with its point unless they give coordinates themselves."""
    if type(record) is not dict or type(record.get("properties")) is not dict or "geometry" not in record:
        return record
    properties, geometry = record["properties"], record["geometry"]
    point = geometry.get("coordinates") if type(geometry) is dict else None
    if type(point) is not list or len(point) < 2 or any(map(_LATITUDE.fullmatch, properties)):
        return properties
    return {"longitude": point[0], "latitude": point[1], **properties}


def _whole_number(value: Any) -> int | None:
    return int(value) if re.fullmatch("[0-9]{1,15}", str(value)) else None
