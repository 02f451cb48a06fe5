"""The records of a JSON document or of JSON lines, decoded one at a time so that memory stays small."""

import json
import re
from collections.abc import Generator, Iterator
from decimal import Decimal
from typing import Any, TextIO

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch
from chargeseg.io.tables.envelopes import Envelopes, keyed_records, page_key
from chargeseg.io.tables.headers import SEARCHED_ROWS, HeaderSearch, quote
from chargeseg.io.tables.records import Fields, Record, read_records

# Where a document keeps its records.
_LIST_KEY = re.compile(
    r"data|response|body|results?|records|items|rows|features|value|locations|devices|chargers|sites|elements"
    r"|\w*stations|alt_fuel_station|charg\w*points|\w*evsedata|chargedevice",
    re.IGNORECASE,
)
_CHUNK_CHARACTERS = 2**22
# Files that were joined end to end each start with a byte-order mark. `\s` includes the record separator,
# which stands before each feature of a GeoJSON sequence.
_SPACE = re.compile(r"[\s\ufeff]*")


class _UnusableError(Exception):
    """The cause, to which the catcher adds the place."""


def read_json(stream: TextIO, search: HeaderSearch, watch: Watch | None) -> Cells | None:
    """None if no layout fits."""
    document = _Document(stream, Envelopes(search.source))

    def describe_and_watch(cells: Cells) -> None:
        document.envelopes.describe(cells, document.count)
        if watch:
            watch(cells)

    try:
        cells = read_records(document.records(), search, describe_and_watch, unit=document.unit)
    except _UnusableError as error:
        raise InputError(f"{search.source}, {document.unit} {document.number}: {error}.") from None
    if cells is not None:
        document.envelopes.describe(cells, document.count)
    return cells


class _Document:
    """Walks through the lists and objects that lie around the records."""

    def __init__(self, stream: TextIO, envelopes: Envelopes) -> None:
        self.unit = "line" if _has_a_value_on_each_line(stream) else "record"
        self.envelopes, self.count = envelopes, 0
        self._cursor = _Cursor(stream)

    @property
    def number(self) -> int:
        return self._cursor.line if self.unit == "line" else self.count + 1

    def records(self) -> Iterator[Record]:
        while sign := self._cursor.peek():
            if self.unit == "line" or sign not in "[{":
                records = self.envelopes.records_in(self._cursor.value(1))
            else:
                records = self._in_list(1) if sign == "[" else self._in_outermost_object()
            for record in records:
                if type(record) is not dict:
                    raise _UnusableError(f"{quote(str(record))} is no object with named fields")
                yield self.number, record
                self.count += 1
                self._cursor.characters = 0

    def _in_list(self, depth: int) -> Iterator[Any]:
        for _ in self._cursor.items(depth):
            if self._cursor.peek() == "[":  # a list of pages, each a bare list
                yield from self._in_list(depth + 1)
            else:
                yield from self.envelopes.records_in(self._cursor.value(depth + 1))

    def _in_outermost_object(self) -> Iterator[Any]:
        if (record := (yield from self._in_object(1))) is not None:
            yield self.envelopes.unwrapped(record)

    def _in_object(self, depth: int) -> Generator[Any, None, Fields | None]:
        """Yields the records that an object holds. If it is one record itself, returns that instead."""
        cursor, envelopes = self._cursor, self.envelopes
        fields: Fields = {}
        is_envelope = is_keyed = False
        for key in cursor.items(depth):
            if not (_LIST_KEY.fullmatch(key) and cursor.peek() in ("[", "{")):
                _put(fields, key, cursor.value(depth + 1))
            elif cursor.peek() == "[":
                is_envelope = True
                yield from self._in_list(depth + 1)
            elif (record := (yield from self._in_object(depth + 1))) is not None:
                # Only the other fields can tell whether a key such as `data` is this record's ID.
                _put(fields, key, record)
            else:
                is_envelope = True
            # A long object of records is handed on in batches, like a list.
            if len(fields) == SEARCHED_ROWS:
                records, fields = keyed_records(fields, is_sure=is_keyed)
                is_keyed |= bool(records)
                yield from map(envelopes.unwrapped, records)

        if page_key(fields) and not (is_envelope or is_keyed):
            yield from envelopes.records_in(fields)
            return None
        records, others = [], fields
        if is_keyed or not is_envelope:
            records, others = keyed_records(fields, is_sure=is_keyed)
        if not records:  # so a key such as `data` was no ID, but that of an envelope around one record
            lone = [key for key in others if _LIST_KEY.fullmatch(key) and type(others[key]) is dict]
            records = [others.pop(key) for key in lone]
        if records or is_envelope or is_keyed:
            yield from map(envelopes.unwrapped, records)
            envelopes.note(others)
        elif len(fields) == 1 and type(items := next(iter(fields.values()))) is list:
            yield from items
        else:
            envelopes.check_status(fields)
            return fields
        return None


def _has_a_value_on_each_line(stream: TextIO) -> bool:
    first = stream.readline(sizes.MAX_RECORD_CHARACTERS).strip()
    following = stream.read(100).lstrip()
    stream.seek(0)
    return first.startswith("{") and first.endswith("}") and following.startswith("{")


class _Cursor:
    """A place in the text. It steps over brackets and commas, and leaves values to the standard decoder."""

    def __init__(self, stream: TextIO) -> None:
        self._stream, self._has_more = stream, True
        self._text, self._at = "", 0
        self.line = 1
        self.characters = 0  # since the last record
        # NaN is no JSON, but what Python writes for an empty cell.
        constants = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}
        self._decoder = json.JSONDecoder(
            object_pairs_hook=_object_of, parse_float=Decimal, parse_constant=constants.get
        )

    def peek(self) -> str:
        """The next sign after any white space, or none at the end. From there, a whole record is at hand."""
        while True:
            space = _SPACE.match(self._text, self._at)
            self._move_to(space.end() if space else self._at)
            if not self._has_more or len(self._text) - self._at > sizes.MAX_RECORD_CHARACTERS:
                return self._text[self._at : self._at + 1]
            more = self._stream.read(_CHUNK_CHARACTERS)
            self._text, self._at, self._has_more = self._text[self._at :] + more, 0, bool(more)

    def items(self, depth: int) -> Iterator[str]:
        """Stops before each value of the list or object that opens here, and gives its key if it has one."""
        _check_nesting([], depth)
        closing = {"[": "]", "{": "}"}[self._take("[", "{")]
        sign = self._take(closing) if self.peek() == closing else ","
        while sign == ",":
            key = ""
            if closing == "}":
                self._expect('"')
                key = self.value(depth)
                self._take(":")
            yield key
            sign = self._take(",", closing)

    def value(self, depth: int) -> Any:
        self.peek()
        try:
            value, end = self._decoder.raw_decode(self._text, self._at)
        except RecursionError:
            raise _too_deep() from None
        except json.JSONDecodeError as error:
            # The fault may only be that the value goes on beyond the text at hand.
            self._check_length(len(self._text) if error.msg.startswith("Unterminated") else error.pos)
            raise self._invalid(error.msg.removesuffix(" at"), error.pos) from None
        except (ValueError, ArithmeticError):
            raise _UnusableError("holds a number with too many digits") from None
        if depth + sum(self._text.count(bracket, self._at, end) for bracket in "[{") > sizes.MAX_NESTING:
            _check_nesting(value, depth)
        self._move_to(end)
        return value

    def _take(self, *signs: str) -> str:
        sign = self._expect(*signs)
        self._move_to(self._at + 1)
        return sign

    def _expect(self, *signs: str) -> str:
        if (sign := self.peek()) not in signs:
            raise self._invalid(f"Expecting {' or '.join(map(repr, signs))}", self._at)
        return sign

    def _move_to(self, end: int) -> None:
        self._check_length(end)
        self.line += self._text.count("\n", self._at, end)
        self.characters += end - self._at
        self._at = end

    def _check_length(self, end: int) -> None:
        if self.characters + end - self._at > sizes.MAX_RECORD_CHARACTERS:
            raise _UnusableError(
                f"is longer than the limit of {sizes.MAX_RECORD_CHARACTERS:,} characters. If it is the whole "
                'list, put that at the top of the file or under "data"'
            )

    def _invalid(self, cause: str, at: int) -> _UnusableError:
        around = " ".join(self._text[max(at - 40, 0) : at + 20].split())
        return _UnusableError(f"is not valid JSON, or is cut short ({cause} in {quote(around)})")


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


def _check_nesting(value: Any, depth: int) -> None:
    if depth > sizes.MAX_NESTING:
        raise _too_deep()
    for item in value.values() if type(value) is dict else value if type(value) is list else ():
        if type(item) in (dict, list):
            _check_nesting(item, depth + 1)


def _too_deep() -> _UnusableError:
    return _UnusableError(f"is nested deeper than the limit of {sizes.MAX_NESTING} levels")
