"""When two spellings are one name, and when a cell holds no name at all."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from decimal import Context, Decimal

import pandas as pd
import yaml

# Accents, and the blanks and joiners that Unicode counts as letters, marks or symbols.
_UNSEEN = re.compile("[\u0300-\u036f\u115f\u1160\u2800\u3164\ufe00-\ufe0f]")
_NUMBER = re.compile(r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,3})?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(?:(?:[ '\u2019]\d{3})+|(?:[.,]\d{3}){2,})")
_THOUSANDS_MARK = re.compile(r"(?<=\d)[.,](?=\d{3}\b)")
_LEADING_ZEROS = re.compile(r"(?<!\d)(?<!\d[.,])0+(?=\d)")
_ZERO_FRACTION = re.compile(r"(?<![\d.,])(\d+)[.,]0+(?![.,]?\d)")
_GAP_OUTSIDE_NUMBERS = re.compile(r"(?<!\d) | (?!\d)")

# Written without dots and spaces. These can be nothing else, wherever in a name they stand.
_PLAIN_FORMS = """
    gmbh ggmbh mbh gesmbh kgaa gbr ohg aor haftungsbeschrankt sarl sas sasu eurl srl sprl bvba sagl
    ltd llc llp plc inc ltda uab sia ooo ооо oyj
"""  # noqa: RUF001
# These count only at a name's end.
_FINAL_FORMS = """
    ag kg se ug eg ev ek og eu co cokg cie aktiengesellschaft gesellschaftmitbeschrankterhaftung
    sa sca scs snc sci scop sem saem gie scrl bv nv vof cv spa srls scarl sl slu sau lda sadecv
    limited incorporated corp corporation company lp pllc ulc ltee pty pte pvt dac sdnbhd bhd kk
    ab publ as asa aps oy ehf hf ou spzoo spk sro spolsro kft zrt nyrt doo dd ood eood ike
    and und et
"""
_ANYWHERE = frozenset(_PLAIN_FORMS.split())
_AT_THE_END = _ANYWHERE | frozenset(_FINAL_FORMS.split())
_MOST_WORDS_IN_A_FORM = 6
_EAST_ASIAN_FORMS = re.compile("株式会社|合同会社|(?:股份)?有限(?:责任)?公司|주식회사")
_DOT_BETWEEN_INITIALS = re.compile(r"(?<=\b[a-z])\.(?=[a-z]\b)")
_SPELT_OUT_UMLAUT = re.compile("(?<=[aou])e")

# In most languages a spreadsheet's errors end in a mark, but for "not available".
_ERROR_CELL = re.compile(
    r"#[^\d\s].{0,24}[!?]|#\w/\w|#(?:nv|na|yok|error|fehler|hianyzik|neni_k_dispozici|getting_data)"
    r"|(?:err|fehler):\d{3}"
)
_NO_VALUE = re.compile(
    r"[<(\[]?(?:n[/.]? ?a\.?|n/[dc]|k\. ?a\.?|nan|nat|none|null|nil|\\n|tb[dac]|todo|undefined|unknown"
    r"|unassigned|missing|blank|empty|not available|not applicable|unbekannt|keine angabe|inconnu"
    r"|non renseigne)[>)\]]?"
)
_ERROR_START = r"(?i)#.|(?:err|fehler):"
_NO_NAME = {"nonnetworked", "nonetwork", "notnetworked", "nooperator", "unknownoperator", "nonconcerne"}
_NO_NAME |= {"horsreseau", "sansreseau", "aucunreseau", "nonreseaute", "nonreseautee", "nonenreseau", "aucun"}


def clean_name(name: str) -> str:
    """The name as results show it: trimmed, and with single spaces."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def clean_names(names: pd.Series) -> pd.Series:
    return map_names(names, clean_name)


def map_names(names: pd.Series, change: Callable[[str], str]) -> pd.Series:
    """Like `Series.map`, with one call for each distinct spelling."""
    codes, spellings = pd.factorize(names)
    changed = pd.array([change(spelling) for spelling in spellings.tolist()], dtype="str")
    return pd.Series(changed.take(codes), index=names.index)


def name_key(name: str) -> str:
    """Equal for spellings that differ only in case, accents, spacing, punctuation or number format.

    Numbers stay apart: `1-11` is not `11-1`, `1.5` is not `15`, and `-1` is not `1`.
    """
    text = _folded(name)
    number = re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text
    if _NUMBER.fullmatch(number):
        # With this many digits nothing is rounded, however long an ID is.
        text = f"{Decimal(number.replace(',', '.')).normalize(Context(prec=len(number))):f}"
    sign = "-" if re.match(r"-\d", text) else ""
    return sign + _joined(_words(text, kept="LMNS")) or text


def operator_key(name: str) -> str:
    """As `name_key`, but also equal with any legal form or none, and with umlauts spelt out."""
    text = _DOT_BETWEEN_INITIALS.sub("", _EAST_ASIAN_FORMS.sub(" ", _folded(name)))
    words = _without_final_forms(_words(text, kept="LMN"))
    words = [word for word in words if word not in _ANYWHERE and word not in ("and", "und", "et")]
    return _SPELT_OUT_UMLAUT.sub("", _joined(words)) or name_key(name)


def clashing_spellings(names: Iterable[str], key: Callable[[str], str] = name_key) -> list[list[str]]:
    """Each group of two or more spellings that share a key, in the order in which they first appear."""
    spellings_by_key = defaultdict(list)
    for spelling in dict.fromkeys(names):
        spellings_by_key[key(spelling)].append(spelling)
    return [spellings for spellings in spellings_by_key.values() if len(spellings) > 1]


def segment_keys(name: str) -> tuple[str, str, str]:
    """Two segments may be one if they share the key at any of these places."""
    return name_key(name), name_key(_THOUSANDS_MARK.sub("", name)), operator_key(name)


def alike_segments(segments: pd.Series, owners: pd.Series) -> Iterator[pd.Series]:
    """For each way to misspell a name, a number for each row: equal where an owner's segments may be one."""
    codes, spellings = pd.factorize(segments)
    keys = pd.DataFrame(map(segment_keys, spellings), columns=["plain", "number", "firm"])
    keys = keys.take(codes).set_axis(segments.index)
    # 'Region SE' and 'Region AB' end in codes, though these are legal forms too.
    are_codes = segments.str.contains(r"\W[A-Za-z]{2}$").groupby([owners, keys["firm"]]).transform("all")
    keys["firm"] = keys["firm"].mask(are_codes, "code " + keys["plain"].astype("str"))
    return (segments.groupby([owners, keys[way]], sort=False).ngroup() for way in keys)


def earlier_spellings(rows: pd.DataFrame) -> pd.DataFrame:
    """Those rows whose `segment` their `operator` spells otherwise above: as `first`, on the line `at`."""
    clashes = []
    for groups in alike_segments(rows["segment"], rows["operator"]):
        first = rows.groupby(groups)[["segment", "line"]].transform("first")
        clashes.append(rows.assign(first=first["segment"], at=first["line"]).query("segment != first"))
    found = pd.concat(clashes)
    return found[~found.index.duplicated()].sort_index()


def is_placeholder(cell: str) -> bool:
    """Whether a cell is empty, a spreadsheet's error such as `#N/A`, or a stand-in such as `-` or `nan`."""
    text = _folded(cell)
    return not _words(text, kept="LNS") or bool(_ERROR_CELL.fullmatch(text) or _NO_VALUE.fullmatch(text))


def are_errors(text: pd.Series) -> pd.Series:
    may_be = text.str.match(_ERROR_START)
    return text.isin(list(filter(is_placeholder, text[may_be].unique()))) if may_be.any() else may_be


def is_unnamed(text: pd.Series) -> pd.Series:
    """Which cells are empty or say that there is no name. An error cell says nothing of the kind."""
    # IDs are many, and nearly all have a digit.
    candidates = text[~text.str.contains("[0-9]")].unique().tolist()
    unnamed = [cell for cell in candidates if is_placeholder(cell) or name_key(cell) in _NO_NAME]
    unnamed = [cell for cell in unnamed if not (re.match(_ERROR_START, cell) and is_placeholder(cell))]
    return text.isin(unnamed) if unnamed else pd.Series(False, text.index)


def first_named(*texts: pd.Series) -> pd.Series:
    """In each row, the first cell that holds a name, or else an empty one."""
    first, *others = texts
    if not (is_lacking := is_unnamed(first)).any():
        return first
    return first.mask(is_lacking, first_named(*others) if others else "")


def aliases_to_paste(aliases: Mapping[str, list[str]]) -> str:
    """On one line, so that it survives any indentation. Quotes keep a name such as `1e3` or `no` a name."""
    text = yaml.safe_dump(
        aliases, default_flow_style=True, default_style='"', allow_unicode=True, sort_keys=False, width=10**9
    )
    return f"aliases: {text.strip()}"


def _folded(name: str) -> str:
    """In lower case, with single spaces, and without accents or invisible characters."""
    text = " ".join(name.split())
    if text.isascii() and text.isprintable():
        return text.lower()
    # The trade mark sign would otherwise turn into letters.
    text = unicodedata.normalize("NFKD", text.replace("\u2122", "")).casefold().replace("\u2212", "-")
    return " ".join("".join(filter(str.isprintable, _UNSEEN.sub("", text))).split())


def _words(text: str, kept: str) -> list[str]:
    """Runs of characters whose Unicode class is in `kept`, with no zeros that only pad a number."""
    text = _ZERO_FRACTION.sub(r"\1", _LEADING_ZEROS.sub("", text))
    return "".join(char if unicodedata.category(char)[0] in kept else " " for char in text).split()


def _joined(words: list[str]) -> str:
    return _GAP_OUTSIDE_NUMBERS.sub("", " ".join(words))


def _without_final_forms(words: list[str]) -> list[str]:
    """The first word always stays, since a firm may be named `SAS` or `AB`."""
    start = max(1, len(words) - _MOST_WORDS_IN_A_FORM)
    while start < len(words):
        if "".join(words[start:]) in _AT_THE_END:
            words = words[:start]
            start = max(1, len(words) - _MOST_WORDS_IN_A_FORM)
        else:
            start += 1
    return words
