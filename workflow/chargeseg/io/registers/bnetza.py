"""The Bundesnetzagentur's registers: of chargers, as any year's table or JSON, and of generating units."""

import re

from chargeseg.errors import first_of
from chargeseg.io.names import first_named
from chargeseg.io.registers.columns import check_unread_columns, doubt_oversized, may_change_power
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    PAIR_COLUMNS,
    PLUG_COLUMNS,
    Country,
    Listing,
    Options,
    Register,
    find_totals_and_footnotes,
    read_powers,
)
from chargeseg.io.registers.readings import reason_for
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
    **PAIR_COLUMNS,
    **{name: [re.compile(f"{_PLUG}{number}{_KW}")] for number, name in PLUG_COLUMNS.items()},
}
DISPLACED_BY = dict.fromkeys(PAIR_COLUMNS, ("latitude", "bus"))


def read(table: Table, options: Options) -> Listing:
    check_unread_columns(table)
    power_kw, notes = read_powers(table, options.max_rejected_share)
    notes.append(("omitted", no_devices := find_totals_and_footnotes(table, power_kw)))
    power_kw[no_devices.index] = 0
    if table.has("bus"):
        return Listing(table, power_kw, notes)
    return Listing(table, power_kw, [*notes, doubt_oversized(power_kw)], country=GERMANY)


def _is_foreign_and_may_change_power(heading: str) -> bool:
    return not re.fullmatch("anzahl(?:der)?ladepunkte", heading_key(heading)) and may_change_power(heading)


_LAYOUT = Layout(
    COLUMNS,
    ["operator"],
    marks=[OPERATOR, _OWN_POWER],
    also=_is_foreign_and_may_change_power,
    displaced_by=DISPLACED_BY,
)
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


# The Marktstammdatenregister: the web export's headings, and then those of the full download.
_UNIT_COLUMNS: Columns = {
    "device": ["MaStR-Nr. der Einheit", "EinheitMastrNummer"],
    "operator": ["MaStR-Nr. des Anlagenbetreibers", "AnlagenbetreiberMastrNummer"],
    "display_name": ["Name des Anlagenbetreibers (nur Org.)", "Name des Anlagenbetreibers"],
    "maker": ["Hersteller der Windenergieanlage", "Hersteller"],
    "power_kw": ["Nettonennleistung der Einheit", "Nettonennleistung"],
    "status": ["Betriebs-Status", "EinheitBetriebsstatus"],
    "carrier": ["Energieträger", "Energietraeger"],
    "latitude": [re.compile("(?:koordinate)?breitengrad(?:wgs84)?")],
    "longitude": [re.compile("(?:koordinate)?l.{0,2}ngengrad(?:wgs84)?")],
    "connection": ["MaStR-Nr. der Lokation", "LokationMaStRNummer"],
    **OWN_COLUMNS,
}


def _read_units(table: Table, options: Options) -> Listing:
    """A row is one generating or storage unit. Its owner goes by number, as private owners have no name."""
    power_kw, notes = read_powers(table, options.max_rejected_share)
    # The full download has codes in place of words.
    status = table.text("status").str.lower().str.replace(" ", "")
    is_planned, is_closed = (
        status.str.fullmatch("inplanung|31"),
        status.str.match("endg|dauerhaft|stillgelegt|38"),
    )
    is_used = ~is_planned & ~is_closed
    is_idle = is_used & ~status.isin(["inbetrieb", "35", ""])
    notes += [
        ("omitted", reason_for(is_planned, "it is only planned")),
        ("omitted", reason_for(is_closed, "it is closed for good")),
        ("kept", "it may run again, so it counts: its status is " + table.text("status")[is_idle]),
    ]
    remarks = []
    if not table.has("status"):
        remarks.append("The export has no column Betriebs-Status, so planned and closed units count too.")
    if len(by_carrier := power_kw[is_used].groupby(table.text("carrier")).sum()) > 1:
        kinds = first_of((f"{carrier} {kw / 1000:,.3f} MW" for carrier, kw in by_carrier.items()), 5)
        remarks.append(f"The export mixes kinds of units ({kinds}), and one fleet's limits hold for all.")
    name = table.text("display_name").str.replace(r" *\(ABR[0-9]+\)$", "", regex=True)
    named = table.with_texts(
        display_name=name.mask(name.str.match("nat.{1,2}rliche Person", case=False), ""),
        site=first_named(table.text("site"), table.text("connection")),
    )
    return Listing(named, power_kw, notes, remarks, GERMANY)


_UNIT_MARKS = [
    re.compile("mastrnrdereinheit|einheitmastrnummer"),
    re.compile("nettonennleistung(?:dereinheit)?"),
]
_UNIT_LAYOUT = Layout(_UNIT_COLUMNS, ["operator"], _UNIT_MARKS)
UNIT_REGISTER = Register("MaStR", _UNIT_LAYOUT, _read_units, names_every_operator=True, is_curated=True)
