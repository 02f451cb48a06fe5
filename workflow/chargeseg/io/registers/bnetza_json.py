"""The Bundesnetzagentur's register as JSON. A record is one whole device, with its points inside."""

import re

from chargeseg.io.registers.bnetza import GERMANY
from chargeseg.io.registers.listing import OWN_COLUMNS, Listing, Options, Register
from chargeseg.io.registers.plausibility import doubt_oversized
from chargeseg.io.registers.powers import PLUG_COLUMNS, read_powers
from chargeseg.io.tables.headers import Columns, Layout
from chargeseg.io.tables.table import Table

_COLUMNS: Columns = {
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


def read(plugs: Table, options: Options) -> Listing:
    """`plugs` has a row for each connector."""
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


_MARKS = [re.compile("operatorcompanyname"), re.compile(".*maxelectricpower(?:station|connector)")]
_LAYOUT = Layout(_COLUMNS, marks=_MARKS, unnest=("evses", "connectors"))
REGISTER = Register("BNetzA JSON", _LAYOUT, read, names_every_operator=True, is_curated=True)
