"""A MATPOWER case, read as data and never run, with the switches and storage that PowerModels adds.

A case file is a MATLAB program. Readers that only search it for matrices pass over statements that
convert units afterwards, so every statement is accounted for here, and any but plain data is refused.
"""

import re
import struct
import zlib
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matpowercaseframes.constants import COLUMNS as STANDARD_COLUMNS
from numpy.typing import NDArray
from pypower.case24_ieee_rts import case24_ieee_rts
from scipy.io import loadmat

from chargeseg import sizes
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.downloads.datasets import RTS_24
from chargeseg.io.grids.case import BUS_COLUMNS, CaseTables, decode
from chargeseg.io.grids.faults import Places, note

Case = dict[str, NDArray[np.float64] | list[str]]

# Text takes many times its size in memory. A case with the most buses allowed has about 60 MB.
MAX_CASE_BYTES = 128 * 1024**2
_MAX_COLUMNS = 10_000
# Replaces the struct `internal` of a case that pandapower wrote.
_PANDAPOWER = "pandapower"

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


def read_case(source: PathLike) -> Case:
    """The fields of `ieee-rts-24`, a .m or a .mat file: numbers as two-dimensional arrays, text as lists."""
    if source == RTS_24:
        return {name: _as_field(value) for name, value in case24_ieee_rts().items()}
    path = Path(source)
    return _load_mat(path) if path.suffix.lower() == ".mat" else _parse_m(path)


def _parse_m(path: Path) -> Case:
    content = decode(path.read_bytes())
    if max(map(content.count, "\n\r;")) > sizes.MAX_ROWS:
        raise InputError(f"{path}: has more than {sizes.MAX_ROWS:,} rows, which is the limit.")
    code = "".join(_without_comments(content))
    header = _HEADER.match(code)
    variable, position = (header[1], header.end()) if header else ("mpc", 0)
    case: Case = {}
    line, counted = 1, 0
    while True:
        position = _GAP.match(code, position).end()  # type: ignore[union-attr]
        if _ENDING.match(code, position):
            return case
        line += code.count("\n", counted, position) + code.count(_CONTINUED, counted, position)
        counted = position
        statement = _ASSIGNMENT.match(code, position)
        if not statement or statement[1] != variable:
            raise InputError(f"{path}, line {line}: {_why_not_data(code[position : position + 60], case)}")
        field, value = statement[2], statement[3].strip()
        if value.startswith(("{", "'", '"')):
            case[field] = [text[1:-1].replace(text[0] * 2, text[0]) for text in re.findall(_TEXT, value)]
        else:
            case[field] = _matrix(value.removeprefix("[").removesuffix("]"), path, line, field)
        position = statement.end()


def _load_mat(path: Path) -> Case:
    """A .mat file holds the case as one struct, or its fields as variables."""
    try:
        _check_unpacked(path)
        variables = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(
            f"{path}: is a MAT-file of version 7.3. Save it again with the option -v7."
        ) from None
    except Exception as error:  # SciPy has no one error for a damaged file
        raise InputError(f"{path}: is not a MAT-file, or is damaged ({error}).") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{path}: holds several cases ({', '.join(cases)}). Save one, or name it mpc.")
    fields = cases.get("mpc") or next(iter(cases.values()), variables)
    if isinstance(internal := fields.get("internal"), dict) and "gen_is" in internal:
        fields["internal"] = _PANDAPOWER
    return {name: _as_field(value) for name, value in fields.items()}


def _as_field(value: object) -> NDArray[np.float64] | list[str]:
    values = np.asarray(value)
    if values.dtype.kind in "biufc":  # pandapower's branches were once complex.
        return np.atleast_2d(values.real).astype(float)
    return [text.strip() if isinstance(text, str) else "" for text in values.ravel().tolist()]


def _check_unpacked(path: Path) -> None:
    """After its header, the file is a row of tagged elements, and those of type 15 are packed."""
    content, start, unpacked = path.read_bytes(), 128, 0
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    while order and start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if kind == 15:
            packed = content[start + 8 : start + 8 + size]
            unpacked += len(zlib.decompressobj().decompress(packed, MAX_CASE_BYTES + 1))
        if unpacked > MAX_CASE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_CASE_BYTES:,} bytes.")
        start += 8 + size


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


_LAYOUTS = {
    **{field: STANDARD_COLUMNS[field] for field in ("bus", "gen", "branch", "dcline")},
    "switch": ["F_BUS", "T_BUS", "PSW", "QSW", "CLOSED", "RATE_A", "STATUS"],
    "storage": ["BUS", "PS", *(f"column {number}" for number in range(3, 17)), "STATUS"],
}
_NEEDED = {
    "bus": ["BUS_I", "BUS_TYPE", "PD", "GS", "BASE_KV"],
    "gen": ["GEN_BUS", "GEN_STATUS", "PMAX", "PMIN"],
    "branch": ["F_BUS", "T_BUS", "BR_R", "BR_X", "RATE_A", "TAP", "SHIFT", "BR_STATUS"],
    "dcline": ["F_BUS", "T_BUS", "BR_STATUS", "PMIN", "PMAX", "LOSS0", "LOSS1"],
    "switch": ["F_BUS", "T_BUS", "CLOSED", "RATE_A", "STATUS"],
    "storage": ["BUS"],
}
_MAY_BE_INFINITE = ["RATE_A", "PMAX", "PMIN"]
_USER_TERMS = ("A", "N", "H", "Cw")
_EXTENSIONS = {"reserves": "Reserves", "if": "Interface limits", "softlims": "Soft limits"}
_READ = {*_LAYOUTS, "version", "baseMVA", "gencost", "dclinecost", "genfuel", "bus_name"}
_DESCRIPTIONS = {"areas", "gentype", "name"}
_SOLVER_OUTPUT = {"f", "et", "success", "iterations", "internal", "order", "om", "x", "mu", "var", "raw"}
_SOLVER_OUTPUT |= {"lin", "nle", "nli", "qdc"}


def matpower_tables(case: Case, source: str) -> CaseTables:
    """Buses, loads and shunts are named by their bus's number, and all else by its row."""
    base_mva = _base_mva(case, source)
    places = Places(source, "mpc.{table}", "mpc.{table} row {row}")
    notes = _unread(case)
    tables = {field: _table(case, field, places) for field in _LAYOUTS}
    buses = tables["bus"] = _buses(case, tables["bus"], places, notes)
    tables["load"] = buses.assign(BUS=buses.index)[(buses.PD != 0) | (buses.QD != 0)]
    tables["shunt"] = buses.assign(BUS=buses.index)[(buses.GS != 0) | (buses.BS != 0)]
    plants, branches, dc_lines, storage = (tables[name] for name in ("gen", "branch", "dcline", "storage"))
    plants["STATUS"], plants["FUEL"] = plants.GEN_STATUS.clip(lower=0), _fuels(case, len(plants), source)
    plants["COST"] = _costs(case, "gencost", plants.index, source)
    branches["STATUS"], branches["source_id"] = branches.BR_STATUS, _pypowsybl_ids(branches, buses)
    dc_lines["STATUS"] = dc_lines.BR_STATUS
    dc_lines["COST"] = _costs(case, "dclinecost", dc_lines.index, source)
    # Earlier layouts are narrower, and their second column need not be the power.
    storage["PS"], storage["STATUS"] = storage.PS.where(storage.STATUS.notna()), storage.STATUS.fillna(1)
    if not np.size(case.get("gencost", [])):
        notes.append("The case has no mpc.gencost, so all generators cost nothing.")
    if _PANDAPOWER in list(np.ravel(case.get("internal", []))):
        rows = branches.index[branches.RATE_A.isin([100, 250])]
        example = (
            "mpc.branch row {}. It exports true ratings only if max_loading_percent is set. Set "
            "net.line['max_loading_percent'] = 100, likewise for trafo and trafo3w, and export again"
        )
        note(notes, "Ratings of exactly 100 or 250 MVA, which MAY BE PANDAPOWER'S PLACEHOLDER", rows, example)
    return CaseTables(base_mva, tables, places, notes)


def _pypowsybl_ids(branches: pd.DataFrame, buses: pd.DataFrame) -> pd.Series:
    """It names a branch by its ends, and numbers the later ones of the same name from 0."""
    is_level = branches.F_BUS.map(buses.BASE_KV) == branches.T_BUS.map(buses.BASE_KV)
    is_line = (branches.SHIFT == 0) & ((branches.TAP == 0) | ((branches.TAP == 1) & is_level))
    ids = is_line.map({True: "LINE-", False: "TWT-"}) + branches.F_BUS + "-" + branches.T_BUS
    earlier = ids.groupby(ids).cumcount()
    return ids.mask(earlier > 0, ids + "#" + (earlier - 1).astype("str"))


def _base_mva(case: Case, source: str) -> float:
    for field in ("baseMVA", "bus", "gen", "branch"):
        if not isinstance(case.get(field), np.ndarray) or not np.size(case[field]):
            raise InputError(f"{source}: has no numbers in mpc.{field}, so it is not a whole MATPOWER case.")
    if list(np.ravel(case.get("version", "2"))) not in (["2"], [2]):
        raise InputError(f"{source}: mpc.version is not '2'. Load the case in MATPOWER and use savecase.")
    for field in _USER_TERMS:
        if np.size(case.get(field, [])):
            raise InputError(f"{source}: mpc.{field} adds constraints or costs, which are not supported.")
    base_mva = np.ravel(case["baseMVA"])
    if len(base_mva) != 1 or not 0 < base_mva[0] < np.inf:
        raise InputError(f"{source}: mpc.baseMVA must be one positive number.")
    return float(base_mva[0])


def _unread(case: Case) -> list[str]:
    fields = {field.partition(".")[0] for field, value in case.items() if np.size(value)}
    notes = [
        f"{name} (mpc.{field}) are not applied, as in MATPOWER by default."
        for field, name in _EXTENSIONS.items()
        if field in fields
    ]
    if others := sorted(fields - _READ - _DESCRIPTIONS - _SOLVER_OUTPUT - set(_EXTENSIONS)):
        notes.append(f"Not read, and so without effect: {', '.join(f'mpc.{field}' for field in others)}.")
    return notes


def _table(case: Case, field: str, places: Places) -> pd.DataFrame:
    names, needed = _LAYOUTS[field], _NEEDED[field]
    matrix = case[field] if np.size(case.get(field, [])) else np.empty((0, len(names)))
    width = max(map(names.index, needed)) + 1
    if not isinstance(matrix, np.ndarray) or matrix.shape[1] < width:
        raise InputError(f"{places.source}: mpc.{field} needs at least {width} columns of numbers.")
    rows = pd.Index([str(row) for row in range(1, len(matrix) + 1)], dtype="str")
    table = pd.DataFrame(matrix, rows).reindex(columns=range(len(names))).set_axis(names, axis=1)
    for name in needed:
        unusable = table[name].isna() if name in _MAY_BE_INFINITE else ~np.isfinite(table[name])
        places.refuse(unusable, field, f"{name} is not a finite number")
    for end in table.columns.intersection(BUS_COLUMNS):
        table[end] = _bus_names(table[end])
    return table


def _bus_names(numbers: pd.Series) -> pd.Series:
    return numbers.map("{:.16g}".format).astype("str")


def _buses(case: Case, buses: pd.DataFrame, places: Places, notes: list[str]) -> pd.DataFrame:
    numbers = buses.BUS_I
    whole = (numbers % 1 == 0) & numbers.between(0, 2**53)
    places.refuse(~whole, "bus", "BUS_I is not a whole number of 0 or more")
    places.refuse(numbers.duplicated(), "bus", "an earlier row has the same bus number")
    names = case.get("bus_name", [""] * len(buses))
    if not isinstance(names, list) or len(names) != len(buses):
        notes.append("mpc.bus_name is not read, as it does not hold one name for each bus.")
        names = [""] * len(buses)
    return buses.assign(NAME=names).set_axis(_bus_names(numbers).array)


def _fuels(case: Case, count: int, source: str) -> list[str]:
    fuels = case.get("genfuel", [""] * count)
    if not isinstance(fuels, list) or len(fuels) != count:
        raise InputError(f"{source}: mpc.genfuel must hold one name for each of the {count} generators.")
    return fuels


def _costs(case: Case, field: str, rows: pd.Index, source: str) -> pd.Series:
    costs, count = case.get(field, []), len(rows)
    if not np.size(costs) or not count:
        return pd.Series([None] * count, rows, dtype=object)
    # A second set of rows prices reactive power.
    if not isinstance(costs, np.ndarray) or len(costs) not in (count, 2 * count) or costs.shape[1] < 4:
        raise InputError(f"{source}: mpc.{field} needs {count} rows of at least 4 numbers.")
    return pd.Series(list(costs[:count]), rows, dtype=object)
