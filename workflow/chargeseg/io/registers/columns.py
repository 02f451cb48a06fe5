"""`charging.columns`, the guess that is printed for it, and signs that a row's power is not what it seems."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from chargeseg.errors import InputError, first_of, suggestion
from chargeseg.io.registers import vocabulary
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.places import AXES, PAIR_COLUMNS
from chargeseg.io.registers.powers import PLUG_COLUMNS, POWER_COLUMNS, power_column
from chargeseg.io.registers.vocabulary import (
    KW_PER_UNIT,
    looks_like_count,
    looks_like_power,
    units_in,
    words_of,
)
from chargeseg.io.tables.cells import list_lengths, parse_numbers
from chargeseg.io.tables.headers import LABEL, OTHER, Header, HeaderSearch, Layout, heading_key, quote
from chargeseg.io.tables.table import Table, find_table

_OPEN = "..."
_LONGEST_UNIT = 20
_SHOWN_HEADINGS = 20
_SMALL_NUMBER = re.compile("(?<![0-9])[0-9]{1,2}(?![0-9])")
# Words that suggest a column, the likeliest first.
_HINTS = {
    "operator": [
        "operat.*|operador|cpo|betreiber.*|exploitant|controller|backend",
        "network|provider",
        "company|owner|brand|firma",
    ],
    "power_kw": ["kw", vocabulary.POWER_WORD.pattern, "capacity|rating|output"],
    "latitude": ["lat|latitud.*|breite.*|ylatitude", "y|north.*"],
    "longitude": ["lon|lng|long|longitud.*|xlongitude", "x|east.*"],
    "lat_lon": ["(?:geo)?[ck]oord.*|position|point|geometry"],
    "bus": ["bus|busbar|node|knoten|substation"],
}
# No guess is needed for these columns beside any of those others.
_SETTLED_BY = {"power_kw": ["power_w", "power_mw"], "lat_lon": [*AXES, *PAIR_COLUMNS]}


def mapped(register: Register, columns: Mapping[str, str]) -> Register:
    """The register with the user's headings."""
    chosen = dict(columns)
    if chosen.get("count", "").strip().lower() == "none":
        del chosen["count"]
    if "latitude" in chosen and chosen["latitude"] == chosen.get("longitude"):
        chosen["coordinates"] = chosen.pop("latitude")
        del chosen["longitude"]
    displaced = ["power_w", "power_mw"] if "unit" in chosen else []
    if chosen.keys() & POWER_COLUMNS.keys():
        displaced += [*POWER_COLUMNS, *PLUG_COLUMNS.values()]
    usual = {name: spellings for name, spellings in register.columns.items() if name not in displaced}
    also = register.also
    if register.is_plain and "count" in columns:
        also = None if "unit" in columns else vocabulary.looks_like_unit
    return replace(register, columns=usual, chosen=chosen, also=also)


def check_header(source: str, header: Header) -> None:
    """Refuse a plain table's header unless it has all that a device needs."""
    chosen, found = header.layout.chosen, header.positions
    for name, heading in chosen.items():
        if name not in found:
            hint = suggestion(heading, [*header.cells, *header.inner])
            raise unclear(source, header, f"has no column {quote(heading)} (charging.columns.{name}).{hint}")
    for name in chosen.keys() & POWER_COLUMNS.keys():
        if "unit" not in chosen and (fitting := _power_name(chosen[name], name)) != name:
            cause = f"{quote(chosen[name])} does not seem to be in {POWER_COLUMNS[name]}."
            raise InputError(f"{header.place(source)}: {cause} Name it as charging.columns.{fitting}.")
        # No answer about counts settles this.
        if (series := _with_its_series(chosen[name], header)) != chosen[name]:
            raise InputError(
                f"{header.place(source)}: {quote(chosen[name])} is one of several numbered columns, and the "
                f"others' power would be lost. To add them up:\n{to_paste({**chosen, name: series})}"
            )
    missing = [name for name in header.layout.required if name not in found]
    if not found.keys() & {*POWER_COLUMNS, *PLUG_COLUMNS.values()}:
        missing.append("power_kw (the power, in kW)")
    if found.keys().isdisjoint(["bus", *PAIR_COLUMNS]) and not found.keys() >= {*AXES}:
        missing.append("bus, nor for both latitude and longitude")
    if missing:
        raise unclear(source, header, f"has no column for {', nor for '.join(missing)}.")


def unclear(source: str, header: Header, cause: str) -> InputError:
    return InputError(
        f"{header.place(source)}: the header {cause}\nIt has {header.describe()}.\n"
        f"Say which is which in the study's `charging` block. Check this guess, and fill in any {_OPEN}:\n"
        + _with_each_unit(source, _guess(header), is_chosen="power_kw" in header.layout.chosen)
    )


def _with_each_unit(source: str, guess: dict[str, str], *, is_chosen: bool) -> str:
    """The guess. If its power has no unit in its heading or its cells, the question which one it has."""
    heading = guess.get("power_kw", _OPEN)
    if is_chosen or heading == _OPEN or units_in(heading) or "unit" in guess:
        return to_paste(guess)
    cells = pd.Series([], dtype="str")
    with suppress(InputError):
        layout = Layout({}, chosen={"power_kw": heading}, of_parts=["power_kw"])
        if table := find_table(HeaderSearch(source, [layout])):
            cells = table.parts(())[0].text("power_kw")
    total = parse_numbers(cells, usual_mark=".").values.sum()
    stated = {name for name, unit in POWER_COLUMNS.items() if cells.str.contains(rf"(?i)\d ?{unit}$").any()}
    lines = [
        f"But first: which unit has {quote(heading)}? The file does not say, and too small a unit makes the "
        "grid look safe. If it counts something else, such as vehicles, name another column."
    ] * (not stated)
    for name in (name for name in ("power_mw", "power_kw", "power_w") if name in stated or not stated):
        amount = f", it adds up to {_mw_if_in(total, POWER_COLUMNS[name])}" if total and not stated else ""
        answer = {name if key == "power_kw" else key: cell for key, cell in guess.items()}
        lines += [f"If it is in {POWER_COLUMNS[name]}{amount}:", to_paste(answer)]
    return "\n".join(lines)


def _mw_if_in(total: float, unit: str) -> str:
    return f"{total * KW_PER_UNIT[unit.lower()] / 1000:,.7f}".rstrip("0").rstrip(".") + " MW"


def to_paste(columns: Mapping[str, str]) -> str:
    """One line of YAML, so that it can be pasted at any indentation."""
    texts = {name: json.dumps(heading, ensure_ascii=False) for name, heading in columns.items()}
    pairs = [f"{name}: {'none' if text == json.dumps('none') else text}" for name, text in texts.items()]
    return f"  columns: {{{', '.join(pairs)}}}"


def _guess(header: Header) -> dict[str, str]:
    """It never holds `count`, which would turn off the check of the columns that are not read."""
    found = {name: " ".join(header.cells[i].split()) for name, i in header.positions.items()}
    taken = {i for name, i in header.positions.items() if not name.startswith((OTHER, LABEL))}
    free = [" ".join(cell.split()) for i, cell in enumerate(header.cells) if cell.strip() and i not in taken]
    free += [path for path in header.inner if path not in header.cells]
    guess = {name: heading for name, heading in header.layout.chosen.items() if name in found}
    for name, hints in _HINTS.items():
        is_settled = not {*guess, *found}.isdisjoint(_SETTLED_BY.get(name, ()))
        likely = (h for hint in hints for h in free if any(re.fullmatch(hint, word) for word in words_of(h)))
        heading = guess.get(name) or found.get(name) or next(likely, None)
        if is_settled or not (heading or name in ("operator", "power_kw")):
            continue
        free = [other for other in free if other != heading]
        if heading and name == "power_kw":
            guess[_power_name(heading)] = _with_its_series(heading, header)
        else:
            guess[name] = heading or _OPEN
    if {*guess, *found}.isdisjoint(["bus", *PAIR_COLUMNS]):
        guess |= {axis: guess.get(axis, _OPEN) for axis in AXES}
    return guess


def _with_its_series(heading: str, header: Header) -> str:
    """`plug*_kw` for `plug1_kw`, if there is a `plug2_kw`."""
    series = _SMALL_NUMBER.sub("*", heading)
    pattern = "[0-9]{1,2}".join(map(heading_key, series.split("*")))
    members = [cell for cell in header.cells if re.fullmatch(pattern, heading_key(cell))]
    return series if len(members) > 1 else heading


def _power_name(heading: str, otherwise: str = "power_kw") -> str:
    factors = units_in(heading)
    fitting = (name for name, unit in POWER_COLUMNS.items() if factors == {KW_PER_UNIT[unit.lower()]})
    return next(fitting, otherwise)


def check_unread_columns(table: Table) -> None:
    """Stop at a column that may change a row's power, unless its cells show that it does not."""
    if not (doubts := list(_doubtful_columns(table))):
        return
    (heading, row, cell, remedy), *others = doubts
    # One answer turns off this check for all of them.
    too = f" Your answer also stands for {first_of((quote(one[0]) for one in others), 20)}." if others else ""
    raise InputError(
        f"{table.place(row)}: the column {quote(heading)} holds {quote(cell)}, which may change the "
        f"row's power. Say what it means in the study's `charging` block.{too}\n{remedy}"
    )


def _doubtful_columns(table: Table) -> Iterator[tuple[str, int, str, str]]:
    """Each one's heading, its first doubtful row and cell, and the ways to answer for it."""
    chosen = table.header.layout.chosen
    is_answered = table.header.layout.also is vocabulary.looks_like_unit
    for name in table.header.positions:
        if not name.startswith(OTHER) or _means_something_else(table, name):
            continue
        heading, text = table.heading(name), table.text(name)
        amounts = list_lengths(text)
        is_plug_name = amounts.str.lower().str.fullmatch(vocabulary.KIND_OF_PLUG)
        # An error cell may stand for any number.
        has_number = (amounts.str.contains("[0-9]") & ~is_plug_name) | table.errors(name)
        is_not_one = has_number & ~amounts.str.fullmatch("1(?:[.,]0)?")
        whole = f"If the power is the whole row's:\n{to_paste({**chosen, 'count': 'none'})}"
        if vocabulary.looks_like_unit(heading) and (rows := _in_another_unit(text, table)).any():
            with_unit = {"power_kw" if key in POWER_COLUMNS else key: cell for key, cell in chosen.items()}
            if not table.has("power_kw"):
                with_unit["power_kw"] = table.heading(power_column(table))
            remedy = f"To use it as the power's unit:\n{to_paste({**with_unit, 'unit': heading})}"
        elif is_answered:
            continue
        elif looks_like_power(heading) and (rows := has_number & (text != table.text("power_kw"))).any():
            remedy = f"{whole}\nIf this column is the power, name it there as power_kw, power_w or power_mw."
        elif (rows := is_not_one).any() and (looks_like_count(heading) or _holds_amounts(table, name)):
            per_point = to_paste({**chosen, "count": heading})
            remedy = f"If the power is that of one point, and this column counts them:\n{per_point}\n{whole}"
        else:
            continue
        yield heading, (row := rows.idxmax()), text[row], remedy


def _means_something_else(table: Table, name: str) -> bool:
    """Such as `opening times`, an `x` beside a `y`, years under `installed`, or 0 and 1 under `DC`."""
    heading, text = table.heading(name), table.text(name)
    key = heading_key(heading)
    if key == "x":
        return "y" in map(heading_key, table.header.cells)
    if key == "installed":
        return bool(text.str.fullmatch("(?:20[0-3][1-9]|20[1-3]0)?").all())
    is_clear = looks_like_count(heading) or looks_like_power(heading)
    is_vague = vocabulary.may_be_amount(heading) and not is_clear
    return vocabulary.is_harmless(heading) or (is_vague and bool(text.isin(["", "0", "1"]).all()))


def _in_another_unit(cells: pd.Series, table: Table) -> pd.Series:
    unit = POWER_COLUMNS[power_column(table)]
    # Long texts are descriptions, and there may be one for each row.
    short = cells[cells.str.len() <= _LONGEST_UNIT].str.lower()
    named = short[short.str.contains("w|va") & ~short.str.contains("[0-9]")].unique()
    return cells.str.lower().isin([cell for cell in named if units_in(cell) - {KW_PER_UNIT[unit.lower()]}])


def _holds_amounts(table: Table, name: str) -> bool:
    """Whether a column with a vague heading has only small numbers, and does not merely number the rows."""
    heading, text = table.heading(name), table.text(name)
    filled = text[text != ""]
    are_small = filled.str.fullmatch("[0-9]{1,4}(?:[.,][0-9]+)?").all()
    is_numbering = vocabulary.may_number_rows(heading) and len(filled) > 1 and filled.is_unique
    is_the_power = text.equals(table.text("power_kw"))
    return vocabulary.may_be_amount(heading) and are_small and not is_numbering and not is_the_power


def remark_on_plain_columns(listing: Listing) -> None:
    """On what a plain table's headings leave open."""
    table, remarks = listing.table, listing.remarks
    unread, heading = table.header.unread(), table.heading(power_column(table))
    is_count_open = listing.register.also is vocabulary.may_change_power
    # One count does not answer for a second, as in `AC points` and `DC points`.
    rivals = [cell for cell in unread if looks_like_count(cell) or looks_like_power(cell)]
    if is_count_open and unread:
        remarks.append(
            f"{_not_read(unread)} If one counts a row's points, name it as charging.columns.count; "
            "`count: none` there says that none does."
        )
    elif table.has("count") and rivals:
        remarks.append(
            f"{_not_read(rivals)} If they stand for further points, that power is missing; give each kind of "
            "point its own row."
        )
    if is_count_open and vocabulary.is_per_point(heading):
        remarks.append(
            f"{quote(heading)} seems to be the power of one point, so each row counts as one. If a "
            "row has several, name their column as charging.columns.count; if not, set `count: none` there."
        )
    is_stated = units_in(heading) or table.has("unit") or table.text("power_kw").str.contains("[wW]").any()
    if not is_stated and table.has("power_kw"):
        in_kw, in_mw = (_mw_if_in(listing.power_kw.sum(), unit) for unit in ("kW", "MW"))
        remarks.append(
            f"{quote(heading)} states no unit, and is read as kW: {in_kw} in all. If it is in MW, the file "
            f"has {in_mw}; then name it as charging.columns.power_mw."
        )
    ending = "." + heading.rpartition(".")[2]
    if "." in heading and (alike := [quote(cell) for cell in unread if cell.endswith(ending)]):
        remarks.append(
            f"The file has {len(alike) + 1:,} fields like {quote(heading)}, and only that one is read. The "
            f"power of {first_of(alike, 3)} is missing. Give each device a record of its own, in a list."
        )


def _not_read(headings: list[str]) -> str:
    return f"These columns of the devices were not read: {first_of(map(quote, headings), _SHOWN_HEADINGS)}."


def remark_on_added_columns(listing: Listing) -> None:
    """On a power or a count that a user, or a newer edition, has added to a known register."""
    header, added = listing.table.header, []
    for position, heading in enumerate(header.cells):
        is_nested = heading.lower().partition(".")[0] in header.layout.unnest
        is_power = heading_key(heading).endswith(("powerkw", "poweroutputkw"))
        is_amount = is_power or (vocabulary.is_only_a_count(heading) and not is_nested)
        if is_amount and position not in header.positions.values():
            added.append(quote(heading))
    if added:
        listing.remarks.append(
            f"These columns were not read, as this register's own fields give the power: {', '.join(added)}. "
            "To use one, name it as charging.columns.power_kw or charging.columns.count."
        )
