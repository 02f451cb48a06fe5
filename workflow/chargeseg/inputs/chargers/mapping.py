"""`charging.columns`: applying the user's mapping, and printing one to paste when a header is unclear."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.chargers.powers import PLUG_COLUMNS
from chargeseg.inputs.tables.headers import OTHER, Header, Layout, heading_key, quote

POWER_COLUMNS = {"power_kw": "kw", "power_w": "w", "power_mw": "mw"}
KW_PER_UNIT = {"w": 0.001, "watt": 0.001, "watts": 0.001, "kw": 1.0, "kva": 1.0, "mw": 1000.0, "mva": 1000.0}

_OPEN = "..."
_THINGS = """
    (?:charge|charging)?points ports plugs connectors sockets outlets evses chargers stalls bays posts units
    dispensers guns piles stations devices spots wallboxes ladepunkte? stecker anschlu.?sse (?:lade)?sa.?ulen
    ladestationen wallboxen pdc prises bornes laadpunten puntos conectores tomas punti prese uttag
"""
_COUNTS = """
    count cnt qty quantity amount multiplier multiplicity factor faktor times pcs anzahl anz menge stu.?ck
    stu.?ckzahl stk aantal antal antall nb nbr nbre nombre quantite cantidad quantita liczba pocet
"""
_COUNT_WORD = re.compile("|".join([*_THINGS.split(), *_COUNTS.split(), "anzahl.+", ".+anzahl", "aantal.+"]))
_COUNT_KEY = re.compile(
    rf"n|x|num|number|(?:n|nr|no|num|number|total)(?:of)?(?:{'|'.join(_THINGS.split())})|(?:number|no|num)of.+"
    r"|(?:point|port|plug|connector|socket|outlet|evse|charger|stall|unit)s?(?:count|num|qty)"
    r"|(?:num|n|nof)(?:point|port|plug|connector|socket|evse|charger)"
)
_LABEL_WORD = re.compile("ids?|types?|typ|name|code|url|status|date|year|price|cost|tariff|kwh")
_POWER_WORD = re.compile(
    r"[km]?w\d*|kva|mva|watts?|kilowatts?|power\d*|.*leistung|puissance|potencia|potenza|vermogen"
)
_UNIT_WORD = re.compile("units?|uom|einheit|unite|unidad|eenheid")
# Words that suggest a column, the likeliest first.
_HINTS = {
    "operator": [
        "operat.*|operador|cpo|betreiber.*|exploitant",
        "network|provider|company|owner|brand|firma",
    ],
    "power_kw": ["kw", _POWER_WORD.pattern, "capacity|rating|output"],
    "latitude": ["lat|latitud.*|breite.*|ylatitude", "y|north.*"],
    "longitude": ["lon|lng|long|longitud.*|xlongitude", "x|east.*"],
    "bus": ["bus|busbar|node|knoten|substation"],
}


def words_of(heading: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    # `numPorts` is two words, but `kW` is one.
    return re.findall("[a-z0-9]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower())


def looks_like_count(heading: str) -> bool:
    words = words_of(heading)
    has_count_word = any(map(_COUNT_WORD.fullmatch, words)) or _COUNT_KEY.fullmatch(heading_key(heading))
    return bool(has_count_word) and not any(map(_LABEL_WORD.fullmatch, words))


def looks_like_power(heading: str) -> bool:
    words = words_of(heading)
    return any(map(_POWER_WORD.fullmatch, words)) and not any(map(_LABEL_WORD.fullmatch, words))


def looks_like_unit(heading: str) -> bool:
    return any(map(_UNIT_WORD.fullmatch, words_of(heading)))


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
    if (
        "power_kw" in chosen
        and "unit" not in chosen
        and (name := _power_name(chosen["power_kw"])) != "power_kw"
    ):
        cause = f"{quote(chosen['power_kw'])} does not seem to be in kW. Name it as charging.columns.{name}."
        raise InputError(f"{header.place(source)}: {cause}")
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


def _power_name(heading: str) -> str:
    factors = {KW_PER_UNIT[word] for word in words_of(heading) if word in KW_PER_UNIT}
    return next((name for name, unit in POWER_COLUMNS.items() if factors == {KW_PER_UNIT[unit]}), "power_kw")
