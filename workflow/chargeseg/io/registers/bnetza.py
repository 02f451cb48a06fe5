"""The Bundesnetzagentur's registers: of chargers, as any year's table or JSON, and of generating units."""

import re
from functools import partial

from chargeseg.errors import first_of
from chargeseg.io.registers import powers
from chargeseg.io.registers.columns import check_unread_columns
from chargeseg.io.registers.listing import Country, Listing, Register
from chargeseg.io.registers.places import PAIR_COLUMNS
from chargeseg.io.registers.vocabulary import may_change_power
from chargeseg.io.tables.headers import Columns, heading_key

GERMANY = Country(latitude=(47.0, 55.5), longitude=(5.5, 15.5))
OPERATOR = re.compile("betreiber(?:in|innen|name)?|namedesbetreibers")

_KW = "(?:in)?(?:kw)?"
_DEGREES = "(?:dg|deg|degrees|dezimal|dezimalgrad|wgs84)?"
_DEVICE = "(?:ladeeinricht?ung|ladesae?ule|ladestation)"  # some editions drop the t
_PLUG = "(?:p|(?:nenn|lade)?leistung(?:stecker|ladepunkt))"
# Headings that leave no doubt that the power is the whole device's.
_OWN_POWER = f"(?:nennleistung(?:der)?{_DEVICE}|anschlussleistung|{_PLUG}1){_KW}"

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
    **PAIR_COLUMNS,
    **{name: [re.compile(f"{_PLUG}{number}{_KW}")] for number, name in powers.PLUG_COLUMNS.items()},
}
DISPLACED_BY = dict.fromkeys(PAIR_COLUMNS, ("latitude", "bus"))


def read(listing: Listing) -> None:
    check_unread_columns(listing.table)
    powers.read_powers(listing)
    powers.omit_totals_and_footnotes(listing)
    if not listing.table.has("bus"):
        powers.doubt_oversized(listing)
        listing.country = GERMANY


def _is_foreign_and_may_change_power(heading: str) -> bool:
    return not re.fullmatch("anzahl(?:der)?ladepunkte", heading_key(heading)) and may_change_power(heading)


# The agency names each device's operator, and lists no device twice.
_register = partial(Register, names_every_operator=True, is_curated=True)
REGISTER = _register(
    COLUMNS,
    ["operator"],
    marks=[OPERATOR.pattern, _OWN_POWER],
    also=_is_foreign_and_may_change_power,
    displaced_by=DISPLACED_BY,
    name="BNetzA",
    read=read,
    is_plain=True,
)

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
}


def _read_json(listing: Listing) -> None:
    """A record is one whole device, with its points inside. The table has a row for each connector."""
    plugs = listing.table
    starts_device = plugs.text("point_number").isin(["", "1"]) & plugs.text("plug_number").isin(["", "1"])
    listing.table = plugs.take(starts_device.index[starts_device])
    first_row = starts_device.index.to_series().where(starts_device).ffill()
    # Where the device's power is missing, its points' stand in, as in the register's table.
    unrated = ~plugs.text("power_kw").str.fullmatch(r"[1-9][0-9]{0,8}(?:\.[0-9]+)?")
    for number, name in powers.PLUG_COLUMNS.items():
        if (rows := unrated & (plugs.text("point_number") == str(number))).any():
            listed = plugs.text("plug_kw")[rows].groupby(first_row[rows]).agg(";".join)
            listing.set_columns(**{name: listed.reindex(listing.table.lines.index).astype("str").fillna("")})
    powers.read_powers(listing)
    powers.doubt_oversized(listing)
    listing.country = GERMANY


_JSON_MARKS = ["operatorcompanyname", ".*maxelectricpower(?:station|connector)"]
JSON_REGISTER = _register(
    _JSON_COLUMNS, marks=_JSON_MARKS, unnest=("evses", "connectors"), name="BNetzA JSON", read=_read_json
)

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
}


def _read_units(listing: Listing) -> None:
    """A row is one generating or storage unit. Its owner goes by number, as private owners have no name."""
    table, remarks = listing.table, listing.remarks
    listing.country = GERMANY
    powers.read_powers(listing)
    # The full download has codes in place of words.
    status = table.text("status").str.lower().str.replace(" ", "")
    listing.note("omitted", status.str.fullmatch("inplanung|31"), "it is only planned")
    listing.note("omitted", status.str.match("endg|dauerhaft|stillgelegt|38"), "it is closed for good")
    is_used = ~listing.noted("omitted")
    is_idle = is_used & ~status.isin(["inbetrieb", "35", ""])
    listing.note("kept", is_idle, "it may run again, so it counts: its status is " + table.text("status"))
    if not table.has("status"):
        remarks.append("The export has no column Betriebs-Status, so planned and closed units count too.")
    if len(by_carrier := listing.power_kw[is_used].groupby(table.text("carrier")).sum()) > 1:
        kinds = first_of((f"{carrier} {kw / 1000:,.3f} MW" for carrier, kw in by_carrier.items()), 5)
        remarks.append(f"The export mixes kinds of units ({kinds}), and one fleet's limits hold for all.")
    name = table.text("display_name").str.replace(r" *\(ABR[0-9]+\)$", "", regex=True)
    is_private = name.str.match("nat.{1,2}rliche Person", case=False)
    listing.set_columns(display_name=name.mask(is_private, ""), site=table.named("site", "connection"))


_UNIT_MARKS = ["mastrnrdereinheit|einheitmastrnummer", "nettonennleistung(?:dereinheit)?"]
UNIT_REGISTER = _register(_UNIT_COLUMNS, ["operator"], _UNIT_MARKS, name="MaStR", read=_read_units)
