"""Words that speak of a count, a power, a unit or a total, in the languages of the usual registers."""

import re
import unicodedata

import pandas as pd

from chargeseg.io.tables.headers import heading_key

KW_PER_UNIT = {
    **dict.fromkeys(["w", "watt", "watts"], 0.001),
    **dict.fromkeys(["kw", "kva", "kilowatt", "kilowatts"], 1.0),
    **dict.fromkeys(["mw", "mva", "megawatt", "megawatts"], 1000.0),
}

_THING = "point|port|plug|connector|socket|outlet|evse|charger|stall|bay|post|dispenser|gun|pile|spot|cp"
_THINGS = f"""
    (?:charge|charging|ac|dc|nb)?(?:{_THING})s units stations devices wallboxes cabinets cables heads nozzles
    spaces ladepunkte? stecker steckdosen anschlu.?sse (?:lade)?sa.?ulen ladestationen ladeeinrichtungen
    (?:lade|stell|park)pla.?tze wallboxen pdc prises bornes connecteurs emplacements places laadpunten
    aansluitingen stekkers puntos conectores cargadores tomas pontos punti prese connettori colonnine uttag
    lad[de]punkter
""".split()
_COUNTS = """
    count cnt qty quantity amount multiplier multiplicity factor faktor times pcs anzahl.* .+anzahl anz menge
    (?:stecker|punkte?)?zahl stu.?ck stu.?ckzahl stk aantal.* antal antall nb nbr nbre nombre quantite
    cantidad quantidade quantita liczba ilosc pocet darab (?:luku)?maara kpl
""".split()  # noqa: SIM905
_COUNT_WORD = re.compile("|".join([*_THINGS, *_COUNTS]))
_COUNT_KEY = re.compile(
    rf"n|x|num|number|(?:n|nb|nbre?|nr|no|num|number|total)(?:of|de)?(?:{'|'.join(_THINGS)})"
    rf"|(?:number|no|num)of.+|(?:{_THING}|unit)s?(?:count|num|qty|total)|(?:num|n|nb|nof|total)(?:{_THING})"
    r"|.*(?:数量|台数|口数|基数|枪数|수량|대수|충전기수|количество|кількість).*"
)
# These head a label or a position as often as an amount, so only the cells can tell.
_NUMBERING_KEY = re.compile(f"{_THING}|lp|no|nr|numero")
_VAGUE_KEY = re.compile(
    r"total|gesamt|summe?|installed|scale|weight|vehicles|ac|dc|dcfc|hpc|l[123]"
    r"|level[123]|(?:socket)?(?:ccs[12]?|chademo|nacs|schuko|type?[123](?:combo)?)"
    r"|(?:total|max)?(?:capacity|rating|output)(?:total|max)?"
)
_LABEL_WORD = re.compile("ids?|types?|typ|name|code|url|status|date|year|price|cost|tariff|kwh")
_KIND_WORD = re.compile("types?|typ|status|year")
POWER_WORD = re.compile(
    r"[km]?w\d*|kva|mva|(?:kilo|mega)?watts?|(?:max|total|rated|peak|site)?(?:power|kw|mw)(?:\d*|kw|mw|max|total)"
    r"|.*leistung|puissance|potencia|potenza|.*vermogen|effekt|moc|teho|vykon"
)
_POWER_KEY = re.compile(".*(?:功率|出力|출력|мощность|потужність).*")
_UNIT_WORD = re.compile("units?|uom|einheit|unite|unidad|unita|eenheid|enhet")
_PER_POINT = re.compile(rf"\b(?:per|pro|je|par|por|each)\b.*\b(?:{_THING}|ladepunkt|stecker|pdc|prise|punto)")
_GLUED_UNIT = re.compile(
    r"(?:(?:rated|max|total)?(?:power|capacity|rating|output|leistung|total|max|p)(?:in)?)?(kw|mw)(?:p|e|el|elec|ac|dc|\d+)?"
)
# These have a word of counts or powers in them, but mean neither.
_HARMLESS_KEY = re.compile(
    "(?:opening|open|access|operating)times|(?:power|load|capacity|utili[sz]ation)factor|leistungsfaktor"
    "|(?:numberof|num|n|total)(?:charging)?(?:sessions|transactions|phases)"
    "|(?:charging)?(?:session|transaction|phase)s?count"
)
# A whole cell, in lower case, whose digits belong to the name of one plug or supply.
KIND_OF_PLUG = r"(?:type?|ccs|combo|ccs combo)[ _-]?[123]|(?:sae )?j(?:1772|3400)|(?:ac[ _])?[13][ _-]?phase"
_FILLER_WORD = re.compile(f"of|de|der|number|num|no|n|total|charge|charging|{_THING}")
_SUMS = "(?:sub|sous-)?totaa?l[es]?|sum|somme|(?:zwischen|gesamt)?(?:summe|ergebnis)|(?:ins)?gesamt"
_TOTAL = rf"(?:.* )?(?:{_SUMS})(?: .*|:)?"
_FOOTNOTE = r"(?:sources?|notes?|quellen?|stand|hinweis|anmerkung|remarks?|as of|updated) ?:|[*©†]|[0-9]\) "


def is_total(cells: pd.Series) -> pd.Series:
    return cells.str.fullmatch(_TOTAL, case=False)


def is_footnote(cells: pd.Series) -> pd.Series:
    return cells.str.match(_FOOTNOTE, case=False)


def words_of(heading: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    # `numPorts` is two words, but `kW` is one.
    return re.findall("[a-z0-9]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", plain).lower())


def looks_like_count(heading: str) -> bool:
    return _speaks_of_count(heading) and not any(map(_LABEL_WORD.fullmatch, words_of(heading)))


def looks_like_power(heading: str) -> bool:
    return _speaks_of_power(heading) and not any(map(_LABEL_WORD.fullmatch, words_of(heading)))


def looks_like_unit(heading: str) -> bool:
    return any(map(_UNIT_WORD.fullmatch, words_of(heading)))


def is_harmless(heading: str) -> bool:
    return bool(_HARMLESS_KEY.fullmatch(_key(heading)))


def may_be_amount(heading: str) -> bool:
    """Such as `CCS`, `capacity` or `Type 2 sockets`."""
    labels = [word for word in words_of(heading) if _LABEL_WORD.fullmatch(word)]
    is_of_a_kind = bool(labels) and all(map(_KIND_WORD.fullmatch, labels))
    is_vague = may_number_rows(heading) or bool(_VAGUE_KEY.fullmatch(_key(heading)))
    return is_vague or (is_of_a_kind and (_speaks_of_count(heading) or bool(units_in(heading))))


def may_change_power(heading: str) -> bool:
    return any(test(heading) for test in (looks_like_count, looks_like_power, looks_like_unit, may_be_amount))


def may_number_rows(heading: str) -> bool:
    return heading.strip() == "#" or bool(_NUMBERING_KEY.fullmatch(_key(heading)))


def is_only_a_count(heading: str) -> bool:
    """Such as `quantity` or `number of points`, with no word that makes it a count of something else."""
    others = [word for word in words_of(heading) if not _COUNT_WORD.fullmatch(word)]
    return looks_like_count(heading) and all(map(_FILLER_WORD.fullmatch, others))


def is_per_point(heading: str) -> bool:
    return bool(_PER_POINT.search(" ".join(words_of(heading.replace("/", " per ")))))


def units_in(heading: str) -> set[float]:
    """The kW of each unit that a heading names."""
    words = [glued[1] if (glued := _GLUED_UNIT.fullmatch(word)) else word for word in words_of(heading)]
    return {KW_PER_UNIT[word] for word in words if word in KW_PER_UNIT}


def _key(heading: str) -> str:
    # Composed again, as the patterns are.
    return unicodedata.normalize("NFC", heading_key(heading))


def _speaks_of_count(heading: str) -> bool:
    return any(map(_COUNT_WORD.fullmatch, words_of(heading))) or bool(_COUNT_KEY.fullmatch(_key(heading)))


def _speaks_of_power(heading: str) -> bool:
    return any(map(POWER_WORD.fullmatch, words_of(heading))) or bool(_POWER_KEY.fullmatch(_key(heading)))
