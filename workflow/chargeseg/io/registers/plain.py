"""Any table with a row for each device or station: by the usual headings, or through `charging.columns`.

Two lists of power plants are such tables too, with headings that we know.
"""

import re

from chargeseg.io.registers import bnetza, powers
from chargeseg.io.registers.columns import check_unread_columns, remark_on_plain_columns
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.vocabulary import KW_PER_UNIT, may_change_power
from chargeseg.io.tables.cells import list_lengths
from chargeseg.io.tables.headers import LABEL, Columns, heading_key, quote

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


def read(listing: Listing) -> None:
    table = listing.table
    check_unread_columns(table)
    device = powers.split_into_parts(listing)
    parts = listing.table
    powers.read_powers(listing)
    if table.has("unit"):
        factor = parts.text("unit").str.lower().map(KW_PER_UNIT).astype(float)
        listing.note("rejected", factor.isna(), "the unit {} is not W, kW or MW", parts.text("unit"))
        listing.power_kw = (listing.power_kw * factor).round(9)
    powers.omit_totals_and_footnotes(listing)
    powers.doubt_magnitudes(listing)
    if table.has("count"):
        count = powers.read_amounts(parts.with_texts(count=list_lengths(parts.text("count"))), "count")
        count = count.where(count % 1 == 0).mask(listing.noted("omitted"), 1)
        listing.note("rejected", count.isna(), "the count {} is not a whole number", parts.text("count"))
        listing.note("omitted", count == 0, "its count is 0")
        listing.power_kw *= count
    if parts is not table or not device.is_unique:
        powers.add_up(listing, device)
    remark_on_plain_columns(listing)
    if bnetza.OPERATOR.fullmatch(heading_key(table.heading("operator"))) and not table.has("bus"):
        listing.country = bnetza.GERMANY
    elif table.has("coordinates"):
        listing.remarks.append(
            f"{quote(table.heading('coordinates'))} is read with the latitude first, but for a POINT or a "
            "list in brackets. To be sure, name it as charging.columns.lat_lon or charging.columns.lon_lat."
        )


REGISTER = Register(
    _COLUMNS,
    ["operator"],
    also=may_change_power,
    of_parts=[*powers.POWER_COLUMNS, "count", "unit"],
    displaced_by={"power_mw": ["power_kw"], "power_w": ["power_kw", "power_mw"], **bnetza.DISPLACED_BY},
    name="table",
    read=read,
    is_plain=True,
    names_every_operator=True,
)

# The values of the REPD's short status. Any other counts.
_NOT_BUILT = {
    "it is only planned": ".* construction|application submitted|appeal lodged|no application.*",
    "it was never built": "abandoned|revised|.*(?:refused|withdrawn|expired)",
    "it is closed for good": "decommissioned",
}


def _read_plants(listing: Listing) -> None:
    listing.are_chargers = False
    read(listing)
    for reason, words in _NOT_BUILT.items():
        listing.note("omitted", listing.table.text("status").str.fullmatch(words, case=False), reason)
    if not listing.table.has("operator"):
        listing.remarks.append("The file names no operators, so each plant's name stands for its operator.")
        listing.set_columns(operator=listing.table.text(LABEL + "name"))


# The UK's Renewable Energy Planning Database.
_REPD: Columns = {
    "device": ["Ref ID"],
    "operator": ["Operator (or Applicant)"],
    "power_mw": ["Installed Capacity (MWelec)"],
    "status": ["Development Status (short)"],
    "latitude": ["Y-coordinate"],
    "longitude": ["X-coordinate"],
}
_REPD_MARKS = ["installedcapacitymwelec", "developmentstatusshort"]
REPD = Register(_REPD, marks=_REPD_MARKS, name="REPD", read=_read_plants)
MATCHED = Register(
    {"device": ["id"], "operator": [], "power_mw": ["Capacity"], "latitude": ["lat"], "longitude": ["lon"]},
    marks=["name", "fueltype", "set", "capacity"],
    unless=powers.OWN_POWER,
    name="powerplantmatching",
    read=_read_plants,
    misread=("capacity", "is in MW"),
)
