"""The records of a PSS/E RAW or RAWX file, with RAWX's names for their kinds and fields."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chargeseg.errors import InputError
from chargeseg.io.grids.case import decode

# A record also has `place`, for messages.
Record = dict[str, Any]
Records = defaultdict[str, list[Record]]
_Lines = Iterator[tuple[str, list[str]]]

_VERSIONS = range(30, 36)
_FIELD = re.compile(r"""\s*(?:(['"])(.*?)\1(?=[\s,/]|$)|([^\s,/]*))\s*(?:,|/.*)?""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_TEXTS = {"name", "ckt", "loadid", "machid", "shntid", "type", "eqid"}
_NEEDED = {"ibus", "xpu", "ipr", "ipi", "ibus1", "ibus2", "pset"}
# Any other number that a record leaves out is 0.
_DEFAULTS = dict.fromkeys(("stat", "ide", "vm", "vs", "cw", "cz", "cm", "mode", "mode1", "mode2"), 1)
_DEFAULTS |= {"qt": 9999, "qb": -9999, "pt": 9999, "pb": -9999, "acset1": 1, "acset2": 1}


class _Quoted(str):
    """A field that stands in quotes, and so is text even if it looks like a number."""


def _layouts(version: int) -> dict[str, str]:
    """Each kind's fields in the file's order. A field that we do not use is `-`, and `|` ends a line."""
    is_old, is_new, node = version < 31, version > 33, "- " * (version > 34)
    rates = " ".join(f"rate{number}" for number in range(1, 13 if is_new else 4))
    winding = f"windv# nomv# ang# {rates.replace('rate', 'wdg#rate')} cod# - {node}- - - - - tab#"
    converter = "ibus# type# mode# dcset# acset# aloss# - - smax# imax# - maxq# minq#"
    switched = "- - stat" if version > 31 else "-"
    layouts = {
        "bus": f"ibus name baskv ide {'gl bl' if is_old else '-'} - - vm va",
        "load": "ibus loadid stat - - pl ql ip iq yp yq" + " - - - dgenp dgenq dgenm" * is_new,
        "fixshunt": "ibus shntid stat gl bl",
        "generator": f"ibus machid pg qg qt qb vs ireg {node}- - - - - - stat - pt pb",
        "acline": f"ibus jbus ckt rpu xpu bpu {'name ' * is_new}{rates} gi bi gj bj stat",
        "sysswd": f"ibus jbus ckt xpu {rates} stat",
        "transformer": f"ibus jbus kbus ckt cw cz cm mag1 mag2 - name stat {'- ' * 9}zcod | "
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 | "
        + " | ".join(winding.replace("#", number) for number in "123"),
        "area": "",
        "twotermdc": "name mdc rdc setvl vschd | ipr - anmxr | ipi - anmxi",
        "vscdc": " | ".join(["name mdc rdc", *(converter.replace("#", number) for number in "12")]),
        "impcor": "itable tap refact imfact",
        "ntermdc": "name nconv ndcbs ndcln mdc",
        **dict.fromkeys(("msline", "zone", "iatransfer", "owner"), ""),
        "facts": "name - jbus mode",
        "swshunt": f"ibus {node}{switched} - - - {node}- - binit",
        "gne": "name",
        "indmach": f"ibus - stat {'- ' * 10}pset",
        "sub": "isub",
    }
    absent = {"fixshunt": is_old, "sysswd": not is_new, "gne": version < 32, "indmach": version < 33}
    kinds = [kind for kind in layouts if not absent.get(kind) and (is_new or kind != "sub")]
    if is_old:
        kinds.insert(kinds.index("impcor"), kinds.pop(kinds.index("swshunt")))
    return {kind: layouts[kind] for kind in kinds}


_IN_SUBSTATION = {
    "subnode": "inode - ibus stat",
    "subswd": "inode jnode - - - stat",
    "subterm": "ibus inode type jbus kbus eqid",
}


def read_records(path: Path, source: str) -> Records:
    text = decode(path.read_bytes())
    records = _from_json(text, source) if text.lstrip().startswith("{") else _from_text(text, source)
    if records["caseid"][0]["ic"]:
        raise InputError(f"{source}: holds changes to another case (IC is not 0). Save the whole case.")
    return records


def _record(place: str, layout: str, given: dict[str, Any]) -> Record:
    record: Record = {"place": place}
    for name in layout.replace("-", "").replace("|", "").split():
        value = given.get(name)
        if name in _TEXTS:
            record[name] = str(value or ("" if name == "name" else "1")).replace('"', "'")
        elif value in (None, "") and name not in _NEEDED:
            record[name] = _DEFAULTS.get(name, 0)
        else:
            number = _number(value, name, place)
            record[name] = int(number) if number.is_integer() and abs(number) < 1e9 else number
    return record


def _number(value: Any, name: str, place: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError):
        pass
    raise InputError(f"{place}: {name.upper()} is {str(value or '')[:40]!r}, where PSS/E has a number.")


def _from_json(text: str, source: str) -> Records:
    layouts = _layouts(35) | {kind: f"isub {layout}" for kind, layout in _IN_SUBSTATION.items()}
    layouts["caseid"] = "ic sbase rev"
    records: Records = defaultdict(list)
    try:
        for kind, table in json.loads(text)["network"].items():
            rows = table["data"]
            for number, row in enumerate(rows if not rows or isinstance(rows[0], list) else [rows], 1):
                given = dict(zip(map(str.lower, table["fields"]), row, strict=False))
                records[kind].append(_record(f"{source}, {kind} row {number}", layouts.get(kind, ""), given))
        _check_version(records["caseid"][0]["rev"] or 35, source)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: is not a whole RAWX file ({error!r}).") from None
    return records


def _check_version(version: float, source: str) -> int:
    if int(version) not in _VERSIONS:
        raise InputError(
            f"{source}: is of PSS/E version {version:g}, and we read {_VERSIONS[0]} to {_VERSIONS[-1]}. "
            "Save it as one of those."
        )
    return int(version)


def _fields(line: str) -> list[str]:
    found = _FIELD.findall(line.rstrip("\x1a"))[:-1]
    return [_Quoted(quoted) if quote else bare for quote, quoted, bare in found]


def _from_text(text: str, source: str) -> Records:
    numbered = enumerate(re.split(r"\r\n?|\n", text), 1)
    kept = [(f"{source}, line {at}", line) for at, line in numbered if not line.lstrip().startswith("@!")]
    (place, header), *_ = kept or [(source, "")]
    case = _record(place, "ic sbase rev", dict(zip(("ic", "sbase", "rev"), _fields(header), strict=False)))
    # Two lines of title follow the header.
    body = [(place, fields) for place, line in kept[3:] if any(fields := _fields(line))]
    if not body:
        raise InputError(f"{source}: is not a PSS/E case, as no record follows its three lines of heading.")
    # Before version 31 only a comment gave the version, and a bus had 11 fields.
    named = re.search(r"(?:PSS\S*E\W*|rawd)(\d\d)", header, re.IGNORECASE)
    case["rev"] = case["rev"] or (int(named[1]) if named else 30 if len(body[0][1]) == 11 else 33)
    layouts = _layouts(_check_version(case["rev"], source))
    lines, records = iter(body), defaultdict(list, caseid=[case])
    if case["rev"] > 33 and not re.fullmatch(r"0*[1-9]\d*", body[0][1][0]):
        layouts = {"general": ""} | layouts
    for kind, layout in layouts.items():
        try:
            for place, fields in _section(lines):
                if fields in (["Q"], ["q"]):
                    return records
                _check_layout(kind, fields, case["rev"], place)
                _take(records, kind, layout, place, fields, lines)
        except EOFError:
            # Many programs write no Q, and leave out the last sections if they are empty.
            if body[-1][1][0] == "Q" or body[-1][1][0] != "0" or "transformer" not in records:
                raise InputError(f"{source}: is cut short in its {kind} data.") from None
            return records
        records.setdefault(kind, [])
    for place, fields in lines:
        if fields[0].upper() == "Q":
            break
        if fields[0] != "0":
            raise InputError(f"{place}: this record follows the last kind that version {case['rev']} has.")
    return records


def _check_layout(kind: str, fields: list[str], version: int, place: str) -> None:
    """Under a wrong version, a field that a later one inserted would shift ratings or statuses in silence."""
    sign = None
    if kind == "acline" and len(fields) > 6:
        is_name = isinstance(fields[6], _Quoted)
        # A name needs no quotes, but a record with more fields than version 33 has cannot be of that.
        if version > 33 and not is_name and _NUMBER.fullmatch(fields[6]) and len(fields) <= 24:
            sign = "a rating in place of its name, as before version 34"
        elif version <= 33 and is_name:
            sign = "a name in place of its first rating, as from version 34"
    elif kind == "generator" and version < 35 and len(fields) > 9:
        numbers = dict(enumerate(float(field) if _NUMBER.fullmatch(field) else 0 for field in fields))
        mbase, zr, rmpct = numbers[8], numbers[9], numbers.get(15, 0)
        # A resistance can be a placeholder such as 9999. But version 35 has its status in the place of RMPCT.
        if zr > max(mbase, 1) and rmpct in (0, 1):
            sign = "its base power in place of its resistance, as from version 35"
    if sign:
        raise InputError(f"{place}: this {kind} has {sign}, but line 1 says {version}. Correct the version.")


def _next(lines: _Lines) -> tuple[str, list[str]]:
    if (line := next(lines, None)) is None:
        raise EOFError
    return line


def _section(lines: _Lines) -> _Lines:
    while (line := _next(lines))[1][0] != "0":
        yield line


def _take(records: Records, kind: str, layout: str, place: str, fields: list[str], lines: _Lines) -> None:
    """Add the record that starts with `fields`, and take its further lines."""
    if kind == "impcor":
        width, cells = (3 if records["caseid"][0]["rev"] > 33 else 2), fields[1:]
        # From version 34 a full line of six points goes on in the next, until a point of zeros.
        while width == 3 and cells and len(cells) % 18 == 0 and _number(cells[-2], "F", place):
            cells += _next(lines)[1]
        if width == 3 and len(cells) % 3:
            raise InputError(
                f"{place}: an impedance correction table needs three numbers for each point, six points "
                "in each line but its last, and a point of zeros at its end."
            )
        for start in range(0, len(cells), width):
            point = dict(zip(layout.split(), [fields[0], *cells[start : start + width]], strict=False))
            records[kind].append(_record(place, layout, point))
        return
    first, *further = layout.split("|")
    given = dict(zip(first.split(), fields, strict=False))
    if kind == "transformer" and not _number(given.get("kbus") or 0, "K", place):
        further = [*further[:2], "windv2 nomv2"]
    for names in further:
        given |= zip(names.split(), _next(lines)[1], strict=False)
    records[kind].append(record := _record(place, layout, given))
    if kind == "gne":  # Its length is not known here.
        raise InputError(f"{place}: a GNE device is a user's own model, which is not supported.")
    for _ in range(int(record["nconv"] + record["ndcbs"] + record["ndcln"]) if kind == "ntermdc" else 0):
        _next(lines)
    for part, names in _IN_SUBSTATION.items() if kind == "sub" else ():
        for at, cells in _section(lines):
            if part == "subterm":  # Only a branch has further buses before its identifier.
                cells[3:] = [*[*cells[3:-1], "", ""][:2], cells[-1]]
            records[part].append(record | _record(at, names, dict(zip(names.split(), cells, strict=False))))
