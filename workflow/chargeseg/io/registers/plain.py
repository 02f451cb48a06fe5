"""Any table with a row for each device or station: by the usual headings, or through `charging.columns`.

Two lists of power plants are such tables too, with headings that we know.
"""

import re
from dataclasses import replace

from chargeseg.errors import first_of
from chargeseg.io.registers import bnetza
from chargeseg.io.registers.columns import (
    check_unread_columns,
    doubt_magnitudes,
    may_change_power,
    remarks_on_the_power_column,
)
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    OWN_POWER,
    OWN_TO_A_DEVICE,
    POWER_COLUMNS,
    Listing,
    Options,
    Register,
    add_up,
    find_totals_and_footnotes,
    read_amounts,
    read_powers,
)
from chargeseg.io.registers.readings import reason_for
from chargeseg.io.registers.vocabulary import KW_PER_UNIT, is_per_point, looks_like_count, looks_like_power
from chargeseg.io.tables.headers import LABEL, Columns, Layout, heading_key, quote
from chargeseg.io.tables.records import list_lengths
from chargeseg.io.tables.table import Table

_SHOWN_HEADINGS = 20
_POWER = "(?:rated|nominal|max|installed)?(?:power|capacity)|(?:nenn|anschluss)?leistung|p"

# Tables cut from the German register keep its headings, so those are usual too.
_COLUMNS: Columns = {
    **bnetza.COLUMNS,
    "operator": ["operator_name", "cpo", "cso", bnetza.OPERATOR],
    "record_key": [],
    "power_mw": [re.compile(f"(?:{_POWER})?(?:in)?mwp?")],
    "power_w": [re.compile(f"(?:{_POWER})(?:in)?(?:w|watts?)")],
    "latitude": ["coordinates.latitude", "location.latitude", *bnetza.COLUMNS["latitude"]],
    "longitude": ["coordinates.longitude", "location.longitude", *bnetza.COLUMNS["longitude"]],
}


def read(table: Table, options: Options) -> Listing:
    check_unread_columns(table)
    parts, device = table.parts(OWN_TO_A_DEVICE)
    stated_kw, notes = read_powers(parts, options.max_rejected_share)
    if table.has("unit"):
        factor = parts.text("unit").str.lower().map(KW_PER_UNIT).astype(float)
        cells = parts.text("unit")[factor.isna()].map(quote).astype("str")
        notes.append(("rejected", "the unit " + cells + " is not W, kW or MW"))
        stated_kw = (stated_kw * factor).round(9)
    no_devices = find_totals_and_footnotes(parts, stated_kw)
    doubts, remarks = doubt_magnitudes(table, stated_kw.drop(no_devices.index), options.are_chargers)
    power_kw = stated_kw.copy()
    if table.has("count"):
        count = read_amounts(parts.with_texts(count=list_lengths(parts.text("count"))), "count")
        count = count.where(count % 1 == 0)
        cells = parts.text("count")[count.isna()].map(quote).astype("str")
        notes.append(("rejected", "the count " + cells + " is not a whole number"))
        notes.append(("omitted", reason_for(count == 0, "its count is 0")))
        power_kw *= count
    power_kw[no_devices.index] = 0
    listing = Listing(table, power_kw, [*notes, *doubts, ("omitted", no_devices)])
    if parts is not table or not device.is_unique:
        listing = add_up(table, device, power_kw, listing.notes, options)
    remarks += _remark_on_unread(table) + _remark_on_power_per_point(table)
    remarks += remarks_on_the_power_column(table, listing.power_kw)
    is_german = bnetza.OPERATOR.fullmatch(heading_key(table.heading("operator"))) and not table.has("bus")
    if table.has("coordinates") and not is_german:
        remarks.append(
            f"{quote(table.heading('coordinates'))} is read with the latitude first, but for a POINT or a "
            "list in brackets. To be sure, name it as charging.columns.lat_lon or charging.columns.lon_lat."
        )
    return replace(listing, remarks=remarks, country=bnetza.GERMANY if is_german else None)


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
    listed = first_of(map(quote, unread), _SHOWN_HEADINGS)
    return [f"These columns of the devices were not read: {listed}. {advice}"] if unread else []


def _remark_on_power_per_point(table: Table) -> list[str]:
    if table.header.layout.also is not may_change_power:
        return []
    return [
        f"{quote(table.heading(name))} seems to be the power of one point, so each row counts as one. If a "
        "row has several, name their column as charging.columns.count; if not, set `count: none` there."
        for name in POWER_COLUMNS
        if is_per_point(table.heading(name))
    ]


_LAYOUT = Layout(
    _COLUMNS,
    ["operator"],
    also=may_change_power,
    of_parts=[*POWER_COLUMNS, "count", "unit"],
    displaced_by={"power_mw": ["power_kw"], "power_w": ["power_kw", "power_mw"], **bnetza.DISPLACED_BY},
)
REGISTER = Register("table", _LAYOUT, read, names_every_operator=True)

# The values of the REPD's short status. Any other counts.
_NOT_BUILT = {
    "it is only planned": ".* construction|application submitted|appeal lodged|no application.*",
    "it was never built": "abandoned|revised|.*(?:refused|withdrawn|expired)",
    "it is closed for good": "decommissioned",
}


def _read_plants(table: Table, options: Options) -> Listing:
    listing = read(table, replace(options, are_chargers=False))
    for reason, words in _NOT_BUILT.items():
        is_meant = listing.table.text("status").str.fullmatch(words, case=False)
        listing.notes.append(("omitted", reason_for(is_meant, reason)))
    if table.has("operator"):
        return listing
    listing.remarks.append("The file names no operators, so each plant's name stands for its operator.")
    return replace(listing, table=listing.table.with_texts(operator=table.text(LABEL + "name")))


# The UK's Renewable Energy Planning Database.
_REPD: Columns = {
    "device": ["Ref ID"],
    "operator": ["Operator (or Applicant)"],
    "power_mw": ["Installed Capacity (MWelec)"],
    "status": ["Development Status (short)"],
    "latitude": ["Y-coordinate"],
    "longitude": ["X-coordinate"],
    **OWN_COLUMNS,
}
_REPD_MARKS = [re.compile("installedcapacitymwelec"), re.compile("developmentstatusshort")]
REPD = Register("REPD", Layout(_REPD, marks=_REPD_MARKS), _read_plants)
_MATCHED: Columns = {"device": ["id"], "operator": [], "power_mw": ["Capacity"], **OWN_COLUMNS}
_MATCHED_LAYOUT = Layout(
    {**_MATCHED, "latitude": ["lat"], "longitude": ["lon"]},
    marks=[re.compile(key) for key in ("name", "fueltype", "set", "capacity")],
    unless=OWN_POWER,
)
MATCHED = Register("powerplantmatching", _MATCHED_LAYOUT, _read_plants, misread=("capacity", "is in MW"))
