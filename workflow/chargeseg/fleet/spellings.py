"""One spelling for each bus and each site that a charging table names."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import pandas as pd

from chargeseg.errors import InputError, suggestion
from chargeseg.inputs.chargers.readings import Reading
from chargeseg.inputs.names import is_placeholder, map_names, name_key
from chargeseg.inputs.tables.headers import quote

# `2,000` is 2 in some countries and 2000 in others.
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SITE_FROM_COORDINATES = r"-?\d+\.\d+ -?\d+\.\d+"


def buses_as_in_the_grid(reading: Reading, grid_names: Iterable[str]) -> pd.Series:
    """Each device's bus in the grid's spelling. It is empty where the cell holds no name, such as `n/a`."""
    named, known = reading.devices["bus"], set(grid_names)
    strange = set(named.unique()) - known - {""}
    if not strange:
        return named
    by_key = defaultdict(set)
    for name in known:
        by_key[name_key(name)].add(name)
    meanings = {cell: _meanings(cell, by_key) for cell in strange}
    _check_meanings(reading, meanings, known)
    return map_names(named, lambda cell: meanings.get(cell, [cell])[0])


def sites_in_one_spelling(devices: pd.DataFrame) -> pd.Series:
    """Sites at one bus whose names differ only in case, spacing or number format become one."""
    sites = devices["site"]
    is_made_up = (sites == devices["device"]) | sites.str.fullmatch(_SITE_FROM_COORDINATES)
    given = devices.loc[~is_made_up, ["bus", "site"]].sort_values("site")
    first = given.groupby(["bus", map_names(given["site"], name_key)])["site"].transform("first")
    return sites.where(is_made_up, first)


def _meanings(cell: str, by_key: Mapping[str, set[str]]) -> list[str]:
    if is_placeholder(cell):
        return [""]
    readings = [cell, re.sub("[.,]", "", cell)] if _MAYBE_THOUSANDS.fullmatch(cell) else [cell]
    return sorted({name for text in readings for name in by_key.get(name_key(text), ())})


def _check_meanings(reading: Reading, meanings: Mapping[str, list[str]], known: set[str]) -> None:
    unclear = [cell for cell, names in meanings.items() if len(names) != 1]
    rows = reading.devices[reading.devices["bus"].isin(unclear)]
    if rows.empty:
        return
    line, cell = rows.loc[rows["line"].idxmin(), ["line", "bus"]]
    if meanings[cell]:
        hint = f" It could mean {' or '.join(map(quote, meanings[cell]))}. Spell it as the grid does."
    else:
        hint = suggestion(cell, sorted(known))
    others = f" {len(rows) - 1:,} more rows name an unknown bus." if len(rows) > 1 else ""
    place = f"{reading.source}, {reading.unit} {line}"
    raise InputError(f"{place}: the grid has no bus {quote(cell)}.{hint}{others}")
