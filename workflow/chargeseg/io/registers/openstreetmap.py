"""OpenStreetMap's tags, as GeoJSON, as Overpass JSON, or as the columns of any table.

A device is a station, with the sum of `socket:TYPE` times `socket:TYPE:output` over its types of socket.
The tag `capacity` counts vehicles.
"""

import re

import numpy as np
import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.io.names import first_named
from chargeseg.io.registers.columns import doubt_oversized
from chargeseg.io.registers.listing import (
    OWN_COLUMNS,
    OWN_POWER,
    Listing,
    Note,
    Options,
    Register,
    kw_in_words,
)
from chargeseg.io.registers.readings import reason_for, tally
from chargeseg.io.tables.headers import OTHER, Columns, Layout, heading_key
from chargeseg.io.tables.table import Table

_TAG = "(?:tags)?"
_SOCKET = re.compile(f"{_TAG}socket(.+?)(output|voltage|current|amperage)?")
_TOTAL = "chargingstationoutput|(?:plant|generator)outputelectricity"
_GONE = "(?:proposed|planned|construction|disused|abandoned|removed|demolished|was)amenity"
_BEFORE_UNIT = re.compile(r"(?<=\d) ?[;/](?=[\d ;/.,]+([km]?w))", re.IGNORECASE)
_DC = re.compile(".*(?:combo|ccs|chademo|supercharger|nacs|mcs|dc).*")
_TAGS = {
    "operator": "operator",
    "network": "network",
    "display_name": "brand",
    "owner": "owner",
    "amenity": "amenity",
    "vehicles": "capacity",
}
_COLUMNS: Columns = {
    **{name: [re.compile(f"{_TAG}(?:{tag})")] for name, tag in _TAGS.items()},
    **{"device": ["id", "osm_id"], "kind": ["type"], "nodes": [], "node_number": ["nodes.ordinal"]},
    **{"latitude": ["lat"], "center_latitude": ["center.lat"], "bounds_latitude": ["bounds.minlat"]},
    **{"longitude": ["lon"], "center_longitude": ["center.lon"], "bounds_longitude": ["bounds.minlon"]},
    **OWN_COLUMNS,
}


def read(table: Table, options: Options) -> Listing:
    table = table.take(table.lines.index[table.text("node_number").isin(["", "1"])])
    table = table.with_texts(total=_any_tag(table, _TOTAL), lifecycle=_any_tag(table, _GONE))
    count, output_kw, is_bare = _sockets(table)
    is_unrated = (count > 0) & output_kw.isna()
    socket_kw = (count * output_kw).sum(axis=1)
    total_kw = kw_in_words(table.text("total"))
    lacks_output = is_unrated.any(axis=1) | (socket_kw == 0)
    by_total = lacks_output & (total_kw > socket_kw)
    power_kw, remarks = socket_kw.mask(by_total, total_kw), []
    lacks_output &= total_kw.isna()
    if options.port_kw != PortSettings():
        port_kw = [options.port_kw.dc if _DC.fullmatch(kind) else options.port_kw.level2 for kind in count]
        of_sockets = count.where(is_unrated).mul(port_kw).sum(axis=1)
        of_vehicles = _whole(table.text("vehicles")).fillna(1) * options.port_kw.level2
        assumed_kw = of_sockets.where(count.sum(axis=1) > 0, of_vehicles).where(lacks_output, 0)
    else:
        assumed_kw = power_kw * 0
    is_gone = (table.text("amenity") == "") & (table.text("lifecycle") == "charging_station")
    is_other = (table.text("amenity") != "charging_station") & (count.sum(axis=1) == 0) & ~is_gone
    is_other &= (table.text("total") == "") & table.has("amenity")
    assumed_kw = assumed_kw.mask(is_gone | is_other, 0)
    if assumed_kw.any():
        assumed = tally(assumed_kw[assumed_kw > 0])
        remarks.append(f"Where no output is tagged, it is assumed (charging.port_kw): {assumed}.")
    power_kw = (power_kw + assumed_kw).round(9).where(lambda kw: kw > 0)
    if (is_low := lacks_output & (assumed_kw == 0) & power_kw.notna() & ~is_gone).any():
        remarks.append(f"Sockets with no output add nothing to their stations: {tally(power_kw[is_low])}.")
    is_short = (_whole(table.text("vehicles")) > count.sum(axis=1)) & (socket_kw > 0) & ~by_total & ~is_gone
    unrated = "no socket has an output. To assume one, set charging.port_kw, as in {level2: 22, dc: 150}"
    notes: list[Note] = [
        ("omitted", reason_for(is_gone, "it is planned or out of use")),
        ("omitted", reason_for(is_other, "it is no charging station")),
        ("rejected", reason_for(power_kw.isna(), unrated)),
        ("kept", reason_for(is_low, "the power may be too low: one type of socket has no output")),
        ("kept", reason_for(is_short, "the power may be too low: it has more vehicles than sockets")),
        ("repaired", reason_for(by_total, "a socket has no output; took the output of the whole")),
        ("repaired", reason_for(is_bare, "an output has no unit; read as kW, or from 1,000 as W")),
        *([doubt_oversized(power_kw)] if options.are_chargers else []),
    ]
    operator = first_named(*map(table.text, ("operator", "network", "display_name")))
    return Listing(table.with_texts(operator=operator, **_places(table)), power_kw, notes, remarks)


def _any_tag(table: Table, pattern: str) -> pd.Series:
    names = [n for n in table.header.positions if re.fullmatch(f".*(?:{pattern})", heading_key(n))]
    return first_named(*map(table.text, names or [""]))


def _whole(text: pd.Series) -> pd.Series:
    return text.where(text.str.fullmatch(r"[0-9]{1,4}(?:[.,]0+)?")).str.replace(",", ".").astype(float)


def _sockets(table: Table) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """Each row's count and kW for each type of socket, and which rows have an output without a unit."""
    found = {n: _SOCKET.fullmatch(heading_key(n.removeprefix(OTHER))) for n in table.header.positions}
    tags = {match.groups(""): name for name, match in found.items() if match}
    count, output_kw = pd.DataFrame(index=table.lines.index), pd.DataFrame(index=table.lines.index)
    is_bare = pd.Series(False, table.lines.index)
    for kind in dict.fromkeys(kind for kind, _ in tags):
        number, output = (table.text(tags.get((kind, tag), "")) for tag in ("", "output"))
        bare = output.str.fullmatch("[0-9][0-9.,; ]*")
        # In `150;50 kW`, the unit holds for both.
        worded = output.mask(bare, output + " kW").str.replace(_BEFORE_UNIT, r" \1;", regex=True)
        stated_kw = kw_in_words(worded)
        output_kw[kind] = stated_kw.mask(bare & (stated_kw >= 1000), stated_kw / 1000)
        is_absent = (number == "no") | ((number == "") & (output == ""))
        listed = _whole(number.str.split(";").explode().astype("str").str.strip()).groupby(level=0)
        # An output such as `4 x 22 kW` counts its own sockets.
        times = _whole(output.str.extract(r"^([0-9]+) ?[xX\u00d7*]", expand=False).fillna(""))
        count[kind], is_bare = np.fmax(listed.sum(min_count=1), times).mask(is_absent, 0), is_bare | bare
    # `yes` is no number. Such sockets serve the vehicles that the counted ones leave, and at least one.
    left = (_whole(table.text("vehicles")) - count.sum(axis=1)).fillna(1).clip(lower=1)
    return count.where(count.notna(), left, axis=0), output_kw, is_bare


def _places(table: Table) -> dict[str, pd.Series]:
    """Overpass gives an area its centre, its bounds or only its nodes, and numbers ways apart from nodes."""
    kind, device = table.text("kind"), table.text("device")
    texts = {"device": device.mask(kind.isin(["node", "way", "relation"]), kind + "/" + device)}
    for axis in ("latitude", "longitude"):
        of_nodes = table.text(axis)[kind == "node"].groupby(device).first()
        texts[axis] = table.text("nodes").map(of_nodes).astype("str").fillna("")
        for text in map(table.text, (f"bounds_{axis}", f"center_{axis}", axis)):
            texts[axis] = text.where(text != "", texts[axis])
    return texts


_OUTPUT = f"{_TAG}(?:socket.+output|{_TOTAL})"
_MARKS = [
    re.compile(f"{_OUTPUT}|{_TAG}amenity"),
    re.compile(f"{_OUTPUT}|{_TAG}(?:socket.+|capacity)|tagsamenity"),
]
_GATHERED = re.compile(f"{_TAG}(?:socket.+|{_TOTAL}|{_GONE})")
_LAYOUT = Layout(
    _COLUMNS, marks=_MARKS, unless=OWN_POWER, unnest=("nodes",), repeated=["device"], gathered=_GATHERED
)
REGISTER = Register("OpenStreetMap", _LAYOUT, read, misread=(f"{_TAG}capacity", "counts vehicles"))
