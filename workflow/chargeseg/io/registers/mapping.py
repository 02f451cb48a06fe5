"""`charging.columns`: applying the user's mapping, and printing one to paste when a header is unclear."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace

from chargeseg.errors import InputError, suggestion
from chargeseg.io.registers.powers import PLUG_COLUMNS
from chargeseg.io.registers.vocabulary import (
    KW_PER_UNIT,
    POWER_WORD,
    looks_like_count,
    looks_like_unit,
    units_in,
    words_of,
)
from chargeseg.io.tables.headers import OTHER, Header, Layout, quote

POWER_COLUMNS = {"power_kw": "kW", "power_w": "W", "power_mw": "MW"}

_OPEN = "..."
# Words that suggest a column, the likeliest first.
_HINTS = {
    "operator": [
        "operat.*|operador|cpo|betreiber.*|exploitant",
        "network|provider|company|owner|brand|firma",
    ],
    "power_kw": ["kw", POWER_WORD.pattern, "capacity|rating|output"],
    "latitude": ["lat|latitud.*|breite.*|ylatitude", "y|north.*"],
    "longitude": ["lon|lng|long|longitud.*|xlongitude", "x|east.*"],
    "bus": ["bus|busbar|node|knoten|substation"],
}


def mapped(layout: Layout, columns: Mapping[str, str]) -> Layout:
    """The layout with the user's headings."""
    chosen = dict(columns)
    if chosen.get("count", "").strip().lower() == "none":
        del chosen["count"]
    usual = layout.columns
    if chosen.keys() & POWER_COLUMNS.keys():
        usual = {name: usual[name] for name in usual if name not in ("power_kw", *PLUG_COLUMNS.values())}
    also = layout.also
    if also and "count" in columns:
        also = None if "unit" in columns else looks_like_unit
    return replace(layout, columns=usual, chosen=chosen, also=also)


def check_header(source: str, header: Header) -> None:
    """Refuse a plain table's header unless it has all that a device needs."""
    chosen, found = header.layout.chosen, header.positions
    for name, heading in chosen.items():
        if name not in found:
            hint = suggestion(heading, header.cells)
            raise unclear(source, header, f"has no column {quote(heading)} (charging.columns.{name}).{hint}")
    for name in chosen.keys() & POWER_COLUMNS.keys():
        if "unit" not in chosen and (fitting := _power_name(chosen[name], name)) != name:
            cause = f"{quote(chosen[name])} does not seem to be in {POWER_COLUMNS[name]}."
            raise InputError(f"{header.place(source)}: {cause} Name it as charging.columns.{fitting}.")
    missing = [name for name in header.layout.required if name not in found]
    if not found.keys() & {*POWER_COLUMNS, *PLUG_COLUMNS.values()}:
        missing.append("power_kw (the power, in kW)")
    if "bus" not in found and not found.keys() >= {"latitude", "longitude"}:
        missing.append("bus, nor for both latitude and longitude")
    if missing:
        raise unclear(source, header, f"has no column for {', nor for '.join(missing)}.")


def unclear(source: str, header: Header, cause: str) -> InputError:
    return InputError(
        f"{header.place(source)}: the header {cause}\nIt has {header.describe()}.\n"
        f"Say which is which in the study's `charging` block. Check this guess, and fill in any {_OPEN}:\n"
        + to_paste(_guess(header))
    )


def to_paste(columns: Mapping[str, str]) -> str:
    """One line of YAML, so that it can be pasted at any indentation."""
    texts = {name: json.dumps(heading, ensure_ascii=False) for name, heading in columns.items()}
    pairs = [f"{name}: {'none' if text == json.dumps('none') else text}" for name, text in texts.items()]
    return f"  columns: {{{', '.join(pairs)}}}"


def _guess(header: Header) -> dict[str, str]:
    found = {name: " ".join(header.cells[i].split()) for name, i in header.positions.items()}
    taken = {i for name, i in header.positions.items() if not name.startswith(OTHER)}
    free = [" ".join(cell.split()) for i, cell in enumerate(header.cells) if cell.strip() and i not in taken]
    guess = {name: found[name] for name in header.layout.chosen if name in found}
    for name, hints in _HINTS.items():
        likely = (h for hint in hints for h in free if any(re.fullmatch(hint, word) for word in words_of(h)))
        if name == "power_kw" and guess.keys() & POWER_COLUMNS.keys():
            continue
        if heading := found.get(name) or next(likely, None):
            guess[_power_name(heading) if name == "power_kw" else name] = heading
            free = [other for other in free if other != heading]
        elif name in ("operator", "power_kw"):
            guess[name] = _OPEN
    if "bus" not in guess:
        guess = guess | {axis: guess.get(axis, _OPEN) for axis in ("latitude", "longitude")}
    guess.setdefault("count", next(filter(looks_like_count, free), "none"))
    return guess


def _power_name(heading: str, otherwise: str = "power_kw") -> str:
    factors = units_in(heading)
    fitting = (name for name, unit in POWER_COLUMNS.items() if factors == {KW_PER_UNIT[unit.lower()]})
    return next(fitting, otherwise)
