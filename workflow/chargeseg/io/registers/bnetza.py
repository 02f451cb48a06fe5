"""The Bundesnetzagentur's register as a table, in any year's layout. A row is one whole device."""

import re

from chargeseg.io.registers.coordinates import Country
from chargeseg.io.registers.listing import OWN_COLUMNS, Listing, Options, Register
from chargeseg.io.registers.plausibility import check_unread_columns, doubt_oversized, may_change_power
from chargeseg.io.registers.powers import PLUG_COLUMNS, read_powers
from chargeseg.io.tables.headers import Columns, Layout, heading_key
from chargeseg.io.tables.table import Table

GERMANY = Country(latitude=(47.0, 55.5), longitude=(5.5, 15.5))
OPERATOR = re.compile("betreiber(?:in|innen|name)?|namedesbetreibers")

_KW = "(?:in)?(?:kw)?"
_DEGREES = "(?:dg|deg|degrees|dezimal|dezimalgrad|wgs84)?"
_DEVICE = "(?:ladeeinricht?ung|ladesae?ule|ladestation)"  # some editions drop the t
_PLUG = "(?:p|(?:nenn|lade)?leistung(?:stecker|ladepunkt))"
# Headings that leave no doubt that the power is the whole device's.
_OWN_POWER = re.compile(f"(?:nennleistung(?:der)?{_DEVICE}|anschlussleistung|{_PLUG}1){_KW}")

COLUMNS: Columns = {
    "device": ["device_id", "id", re.compile(f"{_DEVICE}[sn]?(?:id|nr|nummer)")],
    "operator": [OPERATOR],
    "display_name": [re.compile("anzeigename(?:karte)?")],
    "power_kw": [
        re.compile("(?:(?:rated|nominal|max)?power|capacity|leistung|p)(?:in)?kw|kw"),
        re.compile(f"(?:nenn|anschluss|gesamt|lade)leistung(?:der)?{_DEVICE}?{_KW}"),
    ],
    "latitude": [re.compile(f"(?:latitude|lat|breitengrad|breite){_DEGREES}")],
    # The umlaut comes as a, as ae, or damaged by a wrong encoding.
    "longitude": [re.compile(f"(?:longitude|long?|lng|l.{{0,2}}ngengrad|lae?nge){_DEGREES}")],
    **OWN_COLUMNS,
    **{name: [re.compile(f"{_PLUG}{number}{_KW}")] for number, name in PLUG_COLUMNS.items()},
}


def read(table: Table, options: Options) -> Listing:
    check_unread_columns(table)
    power_kw, notes = read_powers(table, options.max_rejected_share)
    if table.has("bus"):
        return Listing(table, power_kw, notes)
    return Listing(table, power_kw, [*notes, doubt_oversized(power_kw)], country=GERMANY)


def _is_foreign_and_may_change_power(heading: str) -> bool:
    return not re.fullmatch("anzahl(?:der)?ladepunkte", heading_key(heading)) and may_change_power(heading)


_LAYOUT = Layout(COLUMNS, ["operator"], marks=[OPERATOR, _OWN_POWER], also=_is_foreign_and_may_change_power)
REGISTER = Register("BNetzA", _LAYOUT, read, names_every_operator=True, is_curated=True)
