"""The records of a JSON document or of JSON lines, one at a time."""

import json
import re
from collections.abc import Iterator
from decimal import InvalidOperation
from typing import Any, TextIO

import ijson

from chargeseg import limits
from chargeseg.errors import InputError
from chargeseg.io.tables.cells import Cells, Watch
from chargeseg.io.tables.decoding import Text
from chargeseg.io.tables.envelopes import LIST_KEY, Envelopes
from chargeseg.io.tables.headers import HeaderSearch, quote
from chargeseg.io.tables.records import Fields, Record, read_records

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
    try:
        cells = read_records(reader.records(), search, watch, unit=reader.unit)
    except _UnusableError as error:
        raise InputError(f"{search.source}, {reader.unit} {reader.number}: {error}.") from None
    if cells is not None:
        cells.remarks += envelopes.remarks(reader.count)
    return cells


def _has_a_value_on_each_line(stream: TextIO) -> bool:
    first = stream.readline(limits.MAX_RECORD_CHARACTERS).strip()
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
        while line := self._stream.readline(limits.MAX_RECORD_CHARACTERS + 1):
            self.number += 1
            _check_length(len(line))
            if self.number > limits.MAX_ROWS:
                raise _UnusableError(f"the file has more rows than the limit of {limits.MAX_ROWS:,}")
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
        if line.count("{") + line.count("[") > limits.MAX_NESTING:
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
        if depth > limits.MAX_NESTING:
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
        is_envelope = False
        for event, key in self._events:
            if event == "end_map":
                break
            event, value = next(self._events)
            if event in ("start_map", "start_array") and LIST_KEY.fullmatch(key):
                is_envelope = True
                yield from self._records_from(event, value, depth + 1)
            else:
                _put(fields, key, self._build(event, value, depth + 1))
        if is_envelope:
            self._envelopes.note(fields)
        elif len(fields) == 1 and type(items := next(iter(fields.values()))) is list:
            yield from items
        else:
            self._envelopes.check_status(fields)
            yield from self._envelopes.records_in(fields)

    def _build(self, event: str, value: Any, depth: int) -> Any:
        if event != "start_map" and event != "start_array":
            return value
        if depth > limits.MAX_NESTING:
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
    if characters > limits.MAX_RECORD_CHARACTERS:
        raise _UnusableError(
            f"is longer than the limit of {limits.MAX_RECORD_CHARACTERS:,} characters. If it is the whole "
            'list, put that at the top of the file or under "data"'
        )


def _check_nesting(value: Any, depth: int) -> None:
    if depth > limits.MAX_NESTING:
        raise _too_deep()
    for item in value.values() if type(value) is dict else value if type(value) is list else ():
        if type(item) in (dict, list):
            _check_nesting(item, depth + 1)


def _too_deep() -> _UnusableError:
    return _UnusableError(f"is nested deeper than the limit of {limits.MAX_NESTING} levels")


def _brief(error: Exception) -> str:
    """The parser's cause and the text around it, without the arrow that it draws below."""
    message = error.args[0] if error.args else ""
    text = message.decode("utf-8", "replace") if isinstance(message, bytes) else str(message)
    return " ".join(text.partition("(right here)")[0].split())[:200]
