"""Finding a table's header, and its columns by meaning."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from chargeseg.errors import InputError, first_of

SEARCHED_ROWS = 200
# How the names start of further columns to look at, of numbered columns, and of the places in a list.
OTHER, NUMBERED, ORDINAL = "column ", "number ", "ordinal "
# How the names start of columns that only describe a row to a reader, such as its street.
LABEL = "label "

_LONGEST_HEADING = 200
_SHOWN_HEADINGS = 80
_NUMBER = re.compile(r"[+-]?\d+(?:[.,]\d+)?")

# Our name for each column, and its other spellings. A pattern must match the whole of a `heading_key`.
# A `*` stands for any number, or none.
Columns = Mapping[str, Sequence[str | re.Pattern[str]]]


def heading_key(heading: str) -> str:
    """The letters and digits of a heading, so that `Power [kW]` is `power_kw`."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", heading).casefold()))


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of table, as its header shows it."""

    columns: Columns
    required: Collection[str] = ()
    # Patterns that tell this kind from others with like columns. Each must match some heading's key.
    marks: Sequence[str] = ()
    # No heading's key may match this pattern.
    unless: str = ""
    # Headings that the user has named. They displace the usual spellings, and must all be there.
    chosen: Mapping[str, str] = field(default_factory=dict)
    # Picks further headings to read, whose names then start with `OTHER`.
    also: Callable[[str], bool] | None = None
    # Lists, each within the one before, whose items make the rows of a nested record.
    unnest: tuple[str, ...] = ()
    # Columns that a device has once for each of its parts, in numbered columns or in a list. Lists on
    # the way to one whose name starts with `power` are unnested.
    of_parts: Collection[str] = ()
    # Columns that are not looked for beside any of these others.
    displaced_by: Mapping[str, Collection[str]] = field(default_factory=dict)
    # Columns that the format gives twice with one value, so that either will do.
    repeated: Collection[str] = ()
    # Columns that are only shown. Each is the first heading that fits, and none can make a file unusable.
    labels: Mapping[str, re.Pattern[str]] = field(default_factory=dict)

    @cached_property
    def patterns(self) -> dict[str, re.Pattern[str]]:
        """For each column, what the key of its heading matches."""
        usual = {name: _any_of([name, *spellings]) for name, spellings in self.columns.items()}
        return usual | {name: _any_of([heading]) for name, heading in self.chosen.items()}

    def is_marked(self, keys: Collection[str]) -> bool:
        def occurs(pattern: str) -> bool:
            return any(map(re.compile(pattern).fullmatch, keys))

        return all(map(occurs, self.marks)) and not (self.unless and occurs(self.unless))

    def is_power_of_a_part(self, heading: str) -> bool:
        powers = (self.patterns.get(name) for name in self.of_parts if name.startswith("power"))
        return any(pattern and pattern.fullmatch(_key_or_sign(heading)) for pattern in powers)


@dataclass(frozen=True)
class Header:
    line: int  # 0 where records name their own fields
    cells: Sequence[str]
    positions: dict[str, int]
    layout: Layout
    inner: Sequence[str] = ()  # fields within lists, which a user can name too

    def place(self, source: str) -> str:
        return f"{source}, line {self.line}" if self.line else source

    def fits(self, row: Sequence[str]) -> bool:
        """Whether a row that lies outside the table looks like one of its rows, and not like a title."""
        positions = (i for name, i in self.positions.items() if not name.startswith(LABEL))
        filled = [cell for i in positions if i < len(row) and (cell := row[i].strip())]
        return len(filled) >= 3 and any(_NUMBER.fullmatch(cell) for cell in filled)

    def check_rows_above(self, source: str, rows: Iterable[tuple[int, Sequence[str]]]) -> None:
        for line, row in rows:
            if line < self.line and self.fits(row):
                raise InputError(
                    f"{source}, line {line}: looks like data, but lies above the header in line {self.line}. "
                    "Move the header to the top, or remove the row."
                )

    def unread(self) -> list[str]:
        """The headings that fill none of the layout's own columns."""
        used = {position for name, position in self.positions.items() if not name.startswith((OTHER, LABEL))}
        return [cell.strip() for i, cell in enumerate(self.cells) if cell.strip() and i not in used]

    def describe(self) -> str:
        named = [quote(cell.strip()) for cell in dict.fromkeys([*self.cells, *self.inner]) if cell.strip()]
        return first_of(named, _SHOWN_HEADINGS)


class HeaderSearch:
    """Looks at one candidate row after another, and remembers the closest miss for the message.

    The first layout that fits a row wins, so the most general comes last. Misses are judged by that one.
    """

    def __init__(self, source: str, layouts: Sequence[Layout], remedy: str = "Rename or remove one.") -> None:
        self.source, self.layouts, self._remedy = source, layouts, remedy
        self.closest: Header | None = None
        self._closeness = 0
        self.inner: Sequence[str] = ()

    def match(self, line: int, cells: Sequence[str], only: Layout | None = None) -> Header | None:
        keys = {i: _key_or_sign(cell) for i, cell in enumerate(cells) if 0 < len(cell) <= _LONGEST_HEADING}
        for layout in [only] if only else self.layouts:
            if layout.is_marked(keys.values()) and (header := self._match(layout, line, cells, keys)):
                return header
        return None

    def wants(self, heading: str) -> bool:
        """Whether any layout would read this column."""
        key = _key_or_sign(heading)
        return any(
            any(pattern.fullmatch(key) for pattern in (*layout.patterns.values(), *layout.labels.values()))
            or key in map(heading_key, layout.unnest)
            or (layout.also and layout.also(heading))
            for layout in self.layouts
        )

    def failure(self, needs: str | None = None) -> InputError:
        layout = self.layouts[-1]
        needs = needs or ", ".join([n for n in layout.columns if n in layout.required] or layout.columns)
        if self.closest is None or not self.closest.positions:
            return InputError(
                f"{self.source}: has no header in its first {SEARCHED_ROWS} lines. "
                f"It needs the columns {needs}."
            )
        missing = [name for name in layout.required if name not in self.closest.positions]
        cause = f"has no column for {' or '.join(missing)}" if missing else "lacks columns"
        return InputError(
            f"{self.closest.place(self.source)}: the header {cause}. "
            f"It has {self.closest.describe()}, and needs {needs}."
        )

    def _match(self, layout: Layout, line: int, cells: Sequence[str], keys: dict[int, str]) -> Header | None:
        patterns = layout.patterns
        found: dict[str, list[int]] = {}
        for position, key in keys.items():
            names = [name for name, pattern in patterns.items() if pattern.fullmatch(key)]
            for name in [name for name in names if name in layout.chosen] or names:
                found.setdefault(name, []).append(position)
        for name, rivals in layout.displaced_by.items():
            if name not in layout.chosen and not found.keys().isdisjoint(rivals):
                found.pop(name, None)
        is_enough = len(found) >= min(2, len(patterns))
        for name in [name for name in layout.of_parts if len(found.get(name, ())) > 1]:
            for position in found[name]:
                match = patterns[name].fullmatch(keys[position])
                number = "-".join(filter(None, match.groups())) if match else ""
                found.setdefault(f"{NUMBERED}{number} {name}", []).append(position)
            del found[name][1:]
        # A table that joins stations with their connectors has an `ID` for each.
        if len(ids := found.get("device", [])) > 1 and len({keys[i] for i in ids}) == 1:
            found["device"], found["second_id"] = ids[:1], ids[-1:]
        if layout.of_parts and not line:
            found |= {ORDINAL + cell: [i] for i, cell in enumerate(cells) if cell.endswith(".ordinal")}
        header = Header(line, cells, {name: places[0] for name, places in found.items()}, layout, self.inner)
        # One known word is not enough: a title can be the single word "Operator".
        if not is_enough or not found.keys() >= {*layout.required, *layout.chosen}:
            if layout is self.layouts[-1]:
                self._remember(header)
            return None
        for name, (first, *others) in found.items():
            if others and name not in layout.repeated:
                ours = name.split()[-1]
                raise InputError(
                    f"{header.place(self.source)}: columns {first + 1} ({quote(cells[first])}) and "
                    f"{others[0] + 1} ({quote(cells[others[0]])}) both stand for {ours}. {self._remedy}"
                )
        for position in sorted(keys.keys() - header.positions.values()):
            if layout.also and layout.also(cells[position]):
                # JSON can hold half of a character, which pandas cannot store.
                header.positions[OTHER + cells[position].encode(errors="replace").decode()] = position
        for name, pattern in layout.labels.items():
            if fitting := [i for i, key in keys.items() if pattern.fullmatch(key)]:
                header.positions[LABEL + name] = fitting[0]
        return header

    def _remember(self, header: Header) -> None:
        """A header has known words, and more words of any kind than a title or a row of data."""
        words = sum(bool(cell.strip()) and not _NUMBER.fullmatch(cell.strip()) for cell in header.cells)
        closeness = words + 2 * len(header.positions)
        if closeness > max(self._closeness, 1):
            self.closest, self._closeness = header, closeness


def quote(text: str) -> str:
    """A user's cell, short and on one line, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _key_or_sign(heading: str) -> str:
    """A heading such as `#` has no letters, but a user can still name it."""
    return heading_key(heading) or heading.strip()


def _any_of(spellings: Iterable[str | re.Pattern[str]]) -> re.Pattern[str]:
    return re.compile("|".join(_pattern_of(s) if isinstance(s, str) else s.pattern for s in spellings))


def _pattern_of(spelling: str) -> str:
    if not heading_key(spelling):
        return re.escape(spelling.strip())
    return "([0-9]*)".join(re.escape(heading_key(piece)) for piece in spelling.split("*"))
