"""The Bundesnetzagentur's registers: of chargers, as any year's table or JSON, and of generating units."""

import re

from chargeseg.io.registers.columns import check_unread_columns, doubt_oversized, may_change_power
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    PLUG_COLUMNS,
    Country,
    Listing,
    Options,
    Register,
    read_powers,
)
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


_JSON_COLUMNS: Columns = {
    "device": ["id"],
    "operator": ["operator.companyName"],
    "display_name": ["operator.displayName"],
    "power_kw": ["max_electric_power_station"],
    "latitude": ["coordinates.latitude"],
    "longitude": ["coordinates.longitude"],
    "point_number": ["evses.ordinal"],
    "plug_number": ["evses.connectors.ordinal"],
    "plug_kw": ["evses.connectors.max_electric_power_connector"],
    **OWN_COLUMNS,
}


def _read_json(plugs: Table, options: Options) -> Listing:
    """A record is one whole device, with its points inside. `plugs` has a row for each connector."""
    point_number, plug_number = plugs.text("point_number"), plugs.text("plug_number")
    starts_device = point_number.isin(["", "1"]) & plug_number.isin(["", "1"])
    table = plugs.take(starts_device.index[starts_device])
    # Where the device's power is missing, its points' stand in, as in the register's table.
    first_row = starts_device.index.to_series().where(starts_device).ffill()
    unrated = ~plugs.text("power_kw").str.fullmatch(r"[1-9][0-9]{0,8}(?:\.[0-9]+)?")
    for number, name in PLUG_COLUMNS.items():
        if (rows := unrated & (point_number == str(number))).any():
            listed = plugs.text("plug_kw")[rows].groupby(first_row[rows]).agg(";".join)
            table = table.with_texts(**{name: listed.reindex(table.lines.index).astype("str").fillna("")})
    power_kw, notes = read_powers(table, options.max_rejected_share)
    return Listing(table, power_kw, [*notes, doubt_oversized(power_kw)], country=GERMANY)


_JSON_MARKS = [re.compile("operatorcompanyname"), re.compile(".*maxelectricpower(?:station|connector)")]
_JSON_LAYOUT = Layout(_JSON_COLUMNS, marks=_JSON_MARKS, unnest=("evses", "connectors"))
JSON_REGISTER = Register("BNetzA JSON", _JSON_LAYOUT, _read_json, names_every_operator=True, is_curated=True)
