"""Finding a table's header, and its columns by meaning."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from chargeseg.errors import InputError

SEARCHED_ROWS = 200

_LONGEST_HEADING = 200
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?")

# Our name for each column, and its other spellings. A pattern must match the whole of a `heading_key`.
Columns = Mapping[str, Sequence[str | re.Pattern[str]]]


def heading_key(heading: str) -> str:
    """The letters and digits of a heading, so that `Power [kW]` is `power_kw`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


@dataclass(frozen=True)
class Header:
    line: int
    cells: Sequence[str]
    positions: dict[str, int]

    def fits(self, row: Sequence[str]) -> bool:
        """Whether a row that lies outside the table looks like one of its rows, and not like a title."""
        filled = [cell for i in self.positions.values() if i < len(row) and (cell := row[i].strip())]
        return len(filled) >= 3 and any(_NUMBER.fullmatch(cell) for cell in filled)

    def check_rows_above(self, source: str, rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        for line, row in rows:
            if line < self.line and self.fits(row):
                raise InputError(
                    f"{source}, line {line}: looks like data, but lies above the header in line {self.line}. "
                    "Move the header to the top, or remove the row."
                )

    def describe(self) -> str:
        named = [quote(cell.strip()) for cell in self.cells if cell.strip()]
        return ", ".join(named[:25]) + (", ..." if len(named) > 25 else "")


class HeaderSearch:
    """Looks at one candidate row after another, and remembers the closest miss for the message."""

    def __init__(self, source: str, columns: Columns, required: Collection[str]) -> None:
        self._source = source
        self._required = [name for name in columns if name in required]
        self._patterns = {name: _any_of([name, *spellings]) for name, spellings in columns.items()}
        self._closest: Header | None = None

    def match(self, line: int, cells: Sequence[str]) -> Header | None:
        found: dict[str, list[int]] = {}
        for position, cell in enumerate(cells):
            if cell and len(cell) <= _LONGEST_HEADING:
                key = heading_key(cell)
                for name, pattern in self._patterns.items():
                    if pattern.fullmatch(key):
                        found.setdefault(name, []).append(position)
        header = Header(line, cells, {name: positions[0] for name, positions in found.items()})
        # One known word is not enough: a title can be the single word "Operator".
        if len(found) < min(2, len(self._patterns)) or not found.keys() >= set(self._required):
            if len(found) > (len(self._closest.positions) if self._closest else 0):
                self._closest = header
            return None
        for name, (first, *others) in found.items():
            if others:
                raise InputError(
                    f"{self._source}, line {line}: columns {first + 1} ({quote(cells[first])}) and "
                    f"{others[0] + 1} ({quote(cells[others[0]])}) both stand for {name}. "
                    "Rename or remove one."
                )
        return header

    def failure(self, needs: str | None = None) -> InputError:
        needs = needs or ", ".join(self._required or self._patterns)
        if self._closest is None:
            return InputError(
                f"{self._source}: has no header in its first {SEARCHED_ROWS} lines. "
                f"It needs the columns {needs}."
            )
        missing = [name for name in self._required if name not in self._closest.positions]
        cause = f"has no column for {' or '.join(missing)}" if missing else "lacks columns"
        return InputError(
            f"{self._source}, line {self._closest.line}: the header {cause}. "
            f"It has {self._closest.describe()}, and needs {needs}."
        )


def quote(text: str) -> str:
    """A user's cell, short and on one line, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _any_of(spellings: Iterable[str | re.Pattern[str]]) -> re.Pattern[str]:
    return re.compile("|".join(heading_key(s) if isinstance(s, str) else s.pattern for s in spellings))
