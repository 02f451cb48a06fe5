"""Each device's power: its own rating, or else the sum over its charging points."""

import math
import re
from typing import NamedTuple

import pandas as pd

from chargeseg.errors import InputError
from chargeseg.io.registers.listing import Note
from chargeseg.io.tables.cells import Numbers
from chargeseg.io.tables.headers import quote
from chargeseg.io.tables.table import Table

PLUG_COLUMNS = {number: f"plug_{number}_kw" for number in range(1, 13)}

# A terawatt. Nothing real comes near it, and sums stay finite.
_MAX_POWER_KW = 1e9


class Powers(NamedTuple):
    power_kw: pd.Series
    notes: list[Note]


def read_powers(table: Table, max_rejected_share: float) -> Powers:
    text = table.text("power_kw")
    stated, ambiguous, assumed = _parse_kw(table, "power_kw", text)
    unusable = stated.index[stated.isna()]
    plug_sum, has_bad_plug = _sum_plugs(table, unusable)
    power_kw = stated.fillna(plug_sum)
    table.refuse_ambiguous("power_kw", ambiguous & power_kw.isna())

    causes = _strings(text[unusable].map(_cause))
    saved = plug_sum.notna()
    sums = _strings(plug_sum[saved].map("; took {:g} kW, the sum over its charging points".format))
    caveats = _strings(has_bad_plug[saved].map({True: " that can be read", False: ""}))
    too_low = saved & (has_bad_plug | (text[unusable].map(_suggested_kw).astype(float) > plug_sum))
    doubtful = pd.concat(
        [
            pd.Series("the power may be too low: the row suggests more", unusable[too_low], "str"),
            "the point in the power '" + text[assumed & stated.notna()] + "' was taken for a decimal point",
        ]
    )
    _check_plugs(table, unusable[saved & has_bad_plug], max_rejected_share)
    repaired = causes[saved] + sums + caveats
    return Powers(power_kw, [("rejected", causes[~saved]), ("repaired", repaired), ("kept", doubtful)])


def read_amounts(table: Table, name: str) -> pd.Series:
    """A column of counts, volts or the like, with NaN where a cell holds no number from 0 up."""
    if not table.has(name):
        return pd.Series(math.nan, table.lines.index)
    values, ambiguous, _ = table.parse(name, table.text(name))
    table.refuse_ambiguous(name, ambiguous)
    return values.where(values.between(0, _MAX_POWER_KW))


def _check_plugs(table: Table, rows: pd.Index, max_share: float) -> None:
    """`rows` are those whose sum leaves out a plug that cannot be read."""
    if len(rows) > max_share * len(table):
        raise InputError(
            f"{table.place(rows[0])}: the device's power is unusable, and a plug's "
            f"is no number or is ambiguous. {len(rows):,} of {len(table):,} rows lose power that way, more "
            f"than charging.max_rejected_share ({max_share:g}) allows."
        )


def _suggested_kw(cell: str) -> float:
    """The most that a cell such as `4 x 22` or `22/20/20` speaks of."""
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d{1,2}(?!\d))?", cell)]
    return math.prod(numbers) if re.search(r"\d\s*[x*\u00d7]\s*\d", cell) else max(numbers, default=0)


def _cause(cell: str) -> str:
    return f"the power {quote(cell)} is not a usable number of kW" if cell else "no device power is given"


def _strings(texts: pd.Series) -> pd.Series:
    # Mapping no rows leaves the old type.
    return texts.astype("str")


def _parse_kw(table: Table, name: str, text: pd.Series) -> Numbers:
    values, ambiguous, assumed = table.parse(name, text.str.replace("[ \u00a0]*[kK][wW]$", "", regex=True))
    return Numbers(values.where((values > 0) & (values <= _MAX_POWER_KW)), ambiguous, assumed)


def _sum_plugs(table: Table, rows: pd.Index) -> tuple[pd.Series, pd.Series]:
    total = pd.Series(0.0, rows)
    has_bad_plug = pd.Series(False, rows)
    for name in filter(table.has, PLUG_COLUMNS.values() if len(rows) else ()):
        # A charging point may list several plugs, but it serves one car at a time.
        plugs = _strings(table.text(name)[rows].str.split(";").explode()).str.strip()
        plug_kw = _parse_kw(table, name, plugs).values
        total += plug_kw.groupby(level=0).max().fillna(0)
        has_bad_plug |= (plug_kw.isna() & ~plugs.isin(["", "0"])).groupby(level=0).any()
    return total.where(total > 0), has_bad_plug
