"""Any table with a row for each device or station: by the usual headings, or through `charging.columns`."""

import pandas as pd

from chargeseg.io.registers import bnetza
from chargeseg.io.registers.columns import (
    POWER_COLUMNS,
    check_unread_columns,
    doubt_magnitudes,
    may_change_power,
)
from chargeseg.io.registers.listing import Listing, Note, Options, Register, read_amounts, read_powers
from chargeseg.io.registers.readings import reason_for
from chargeseg.io.registers.vocabulary import KW_PER_UNIT, is_per_point, looks_like_count, looks_like_power
from chargeseg.io.tables.headers import Columns, Layout, heading_key, quote
from chargeseg.io.tables.records import list_lengths
from chargeseg.io.tables.table import Table

_SHOWN_HEADINGS = 20

# Tables cut from the German register keep its headings, so those are usual too.
_COLUMNS: Columns = {
    **bnetza.COLUMNS,
    "operator": ["operator_name", "cpo", "cso", bnetza.OPERATOR],
    "latitude": ["coordinates.latitude", "location.latitude", *bnetza.COLUMNS["latitude"]],
    "longitude": ["coordinates.longitude", "location.longitude", *bnetza.COLUMNS["longitude"]],
}


def read(table: Table, options: Options) -> Listing:
    check_unread_columns(table)
    stated_kw, notes = _read_stated_kw(table, options)
    doubts, remarks = doubt_magnitudes(stated_kw)
    power_kw = stated_kw
    if table.has("count"):
        count = read_amounts(table.with_texts(count=list_lengths(table.text("count"))), "count")
        count = count.where(count % 1 == 0)
        cells = table.text("count")[count.isna()].map(quote).astype("str")
        notes.append(("rejected", "the count " + cells + " is not a whole number"))
        notes.append(("omitted", reason_for(count == 0, "its count is 0")))
        power_kw = stated_kw * count
    remarks += _remark_on_unread(table) + _remark_on_power_per_point(table)
    is_german = bnetza.OPERATOR.fullmatch(heading_key(table.heading("operator"))) and not table.has("bus")
    country = bnetza.GERMANY if is_german else None
    return Listing(table, power_kw, [*notes, *doubts], remarks, country)


def _read_stated_kw(table: Table, options: Options) -> tuple[pd.Series, list[Note]]:
    for name, unit in POWER_COLUMNS.items():
        if unit != "kW" and table.has(name):
            amounts = read_amounts(table, name)
            power_kw = amounts.where(amounts > 0) * KW_PER_UNIT[unit.lower()]
            cells = table.text(name)[power_kw.isna()].map(quote).astype("str")
            return power_kw.round(9), [("rejected", "the power " + cells + " is not a usable number")]
    power_kw, notes = read_powers(table, options.max_rejected_share)
    if table.has("unit"):
        factor = table.text("unit").str.lower().map(KW_PER_UNIT).astype(float)
        cells = table.text("unit")[factor.isna()].map(quote).astype("str")
        notes.append(("rejected", "the unit " + cells + " is not W, kW or MW"))
        power_kw = (power_kw * factor).round(9)
    return power_kw, notes


def _remark_on_unread(table: Table) -> list[str]:
    header = table.header
    unread = header.unread()
    if header.layout.also is may_change_power:
        advice = (
            "If one counts a row's points, name it as charging.columns.count; "
            "`count: none` there says that none does."
        )
    else:
        # One count does not answer for a second, as in `AC points` and `DC points`.
        unread = [cell for cell in unread if looks_like_count(cell) or looks_like_power(cell)]
        unread = unread if table.has("count") else []
        advice = (
            "If they stand for further points, that power is missing; give each kind of point its own row."
        )
    listed = ", ".join(map(quote, unread[:_SHOWN_HEADINGS])) + (
        ", ..." if len(unread) > _SHOWN_HEADINGS else ""
    )
    return [f"These columns of the chargers were not read: {listed}. {advice}"] if unread else []


def _remark_on_power_per_point(table: Table) -> list[str]:
    if table.header.layout.also is not may_change_power:
        return []
    return [
        f"{quote(table.heading(name))} seems to be the power of one point, so each row counts as one. If a "
        "row has several, name their column as charging.columns.count; if not, set `count: none` there."
        for name in POWER_COLUMNS
        if is_per_point(table.heading(name))
    ]


REGISTER = Register(
    "table", Layout(_COLUMNS, ["operator"], also=may_change_power), read, names_every_operator=True
)
