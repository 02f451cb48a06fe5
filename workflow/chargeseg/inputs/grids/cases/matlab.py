"""The text of a MATPOWER case file, read as data and never run.

A case file is a MATLAB program. Readers that only search it for matrices pass over statements that
convert units afterwards, so every statement is accounted for here, and any but plain data is refused.
"""

import re
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chargeseg import limits
from chargeseg.errors import InputError

Case = dict[str, NDArray[np.float64] | list[str]]

# Text takes many times its size in memory. A case with the most buses allowed has about 60 MB.
MAX_CASE_BYTES = 128 * 1024**2
_MAX_COLUMNS = 10_000

_TEXT = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_TEXT_OR_COMMENT = re.compile(rf"({_TEXT})|[%#].*|(\.\.\.).*")
_HEADER = re.compile(r"\s*+function\s++\[?\s*+(\w++)\s*+\]?\s*+=\s*+[\w.-]++[ \t]*+(?:\([^()\n]*+\))?")
_ASSIGNMENT = re.compile(
    rf"(\w++)\.([\w.]++)[ \t]*+=[ \t\v]*+"
    rf"(\[[^\[\]]*+\]|\{{(?:{_TEXT}|[^{{}}'\"]++)*+\}}|{_TEXT}|[\w.+-][^;,\n]*+)"
    r"[ \t]*+(?=[;,\n]|\Z)"
)
_GAP = re.compile(r"[\s;,]*+")
_ENDING = re.compile(r"(?:(?:return|endfunction|end)\b[\s;]*+)*+\Z")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?|[Ii]nf|NaN|nan)")
# Stands for a line break that `...` has cancelled, so that line numbers stay right.
_CONTINUED = "\v"
_REMEDY = "Load the case in MATPOWER and write it out with savecase, which leaves plain numbers."


def parse_case(path: Path) -> Case:
    """The fields of the case: numbers as two-dimensional arrays, and text as lists."""
    content = decode(path.read_bytes())
    if max(map(content.count, "\n\r;")) > limits.MAX_ROWS:
        raise InputError(f"{path}: has more than {limits.MAX_ROWS:,} rows, which is the limit.")
    code = "".join(_without_comments(content))
    header = _HEADER.match(code)
    struct, position = (header[1], header.end()) if header else ("mpc", 0)
    case: Case = {}
    line, counted = 1, 0
    while True:
        position = _GAP.match(code, position).end()  # type: ignore[union-attr]
        if _ENDING.match(code, position):
            return case
        line += code.count("\n", counted, position) + code.count(_CONTINUED, counted, position)
        counted = position
        statement = _ASSIGNMENT.match(code, position)
        if not statement or statement[1] != struct:
            raise InputError(f"{path}, line {line}: {_why_not_data(code[position : position + 60], case)}")
        field, value = statement[2], statement[3].strip()
        if value.startswith(("{", "'", '"')):
            case[field] = [text[1:-1].replace(text[0] * 2, text[0]) for text in re.findall(_TEXT, value)]
        else:
            case[field] = _matrix(value.removeprefix("[").removesuffix("]"), path, line, field)
        position = statement.end()


def decode(content: bytes) -> str:
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _without_comments(text: str) -> Iterator[str]:
    depth = 0
    for line in re.split(r"\r\n?|\n", text):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            yield "\n"
        elif any(mark in line for mark in ("%", "#", "...")):
            code = _TEXT_OR_COMMENT.sub(lambda found: found[1] or (_CONTINUED if found[2] else ""), line)
            yield code if code.endswith(_CONTINUED) else code + "\n"
        else:
            yield line + "\n"


def _why_not_data(start: str, case: Case) -> str:
    statement = start.split("\n")[0].strip()
    if re.match(r"\w+\.\w+\s*=\s*[\[{]", statement):
        return f"{statement!r} does not end in a closing bracket alone. The file is cut short, or has code."
    if not case:
        return f"found {statement!r} where a MATPOWER case of format version 2 has data. {_REMEDY}"
    return f"{statement!r} is code, which may change the case's data and is not run here. {_REMEDY}"


def _matrix(body: str, path: Path, first_line: int, field: str) -> NDArray[np.float64]:
    numbers, width, line = array("d"), 0, first_line
    for text in body.split("\n"):
        for row in text.split(";"):
            cells = row.replace(",", " ").split(maxsplit=_MAX_COLUMNS)
            if not cells:
                continue
            if len(cells) > _MAX_COLUMNS:
                raise InputError(f"{path}, line {line}: mpc.{field} has more than {_MAX_COLUMNS:,} columns.")
            if not all(map(_NUMBER.fullmatch, cells)):
                cell = next(cell for cell in cells if not _NUMBER.fullmatch(cell))
                raise InputError(
                    f"{path}, line {line}: {cell[:40]!r} in mpc.{field} is not a plain number. {_REMEDY}"
                )
            width = width or len(cells)
            if len(cells) != width:
                raise InputError(
                    f"{path}, line {line}: this row of mpc.{field} has {len(cells)} numbers, "
                    f"and its first row has {width}."
                )
            numbers.extend(map(float, cells))
        line += 1 + text.count(_CONTINUED)
    return np.array(numbers).reshape(-1, width) if width else np.empty((0, 0))
