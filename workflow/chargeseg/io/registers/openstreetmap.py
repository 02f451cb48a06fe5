"""OpenStreetMap's tags, as GeoJSON, as Overpass JSON, or as the columns of any table.

A device is a station, with the sum of `socket:TYPE` times `socket:TYPE:output` over its types of socket.
The tag `capacity` counts vehicles.
"""

import re

import numpy as np
import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.powers import OWN_POWER, doubt_oversized, kw_in_words
from chargeseg.io.registers.readings import tally
from chargeseg.io.tables.headers import OTHER, Columns, heading_key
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
}


def read(listing: Listing) -> None:
    table = listing.table
    listing.table = table = table.take(table.lines.index[table.text("node_number").isin(["", "1"])])
    count, output_kw, is_bare = _sockets(table)
    sockets, vehicles, total = count.sum(axis=1), _whole(table.text("vehicles")), _any_tag(table, _TOTAL)
    is_gone = (table.text("amenity") == "") & (_any_tag(table, _GONE) == "charging_station")
    is_other = (table.text("amenity") != "charging_station") & (sockets == 0) & ~is_gone
    is_other &= (total == "") & table.has("amenity")
    listing.note("omitted", is_gone, "it is planned or out of use")
    listing.note("omitted", is_other, "it is no charging station")

    is_unrated = (count > 0) & output_kw.isna()
    socket_kw, total_kw = (count * output_kw).sum(axis=1), kw_in_words(total)
    lacks_output = is_unrated.any(axis=1) | (socket_kw == 0)
    by_total = lacks_output & (total_kw > socket_kw)
    lacks_output &= total_kw.isna() & ~is_gone & ~is_other
    assumed_kw, port_kw = socket_kw * 0, listing.port_kw
    if port_kw != PortSettings():
        kw_by_kind = [port_kw.dc if _DC.fullmatch(kind) else port_kw.level2 for kind in count]
        of_sockets = count.where(is_unrated).mul(kw_by_kind).sum(axis=1)
        assumed_kw = of_sockets.where(sockets > 0, vehicles.fillna(1) * port_kw.level2).where(lacks_output, 0)
    if assumed_kw.any():
        assumed = tally(assumed_kw[assumed_kw > 0])
        listing.remarks.append(f"Where no output is tagged, it is assumed (charging.port_kw): {assumed}.")
    power_kw = (socket_kw.mask(by_total, total_kw) + assumed_kw).round(9)
    listing.power_kw = power_kw = power_kw.where(power_kw > 0)

    unrated = "no socket has an output. To assume one, set charging.port_kw, as in {level2: 22, dc: 150}"
    listing.note("rejected", power_kw.isna(), unrated)
    is_low = lacks_output & (assumed_kw == 0) & power_kw.notna()
    listing.note("kept", is_low, "the power may be too low: one type of socket has no output")
    listing.tally(is_low, "Sockets with no output add nothing to their stations")
    is_short = (vehicles > sockets) & (socket_kw > 0) & ~by_total & ~is_gone
    listing.note("kept", is_short, "the power may be too low: it has more vehicles than sockets")
    listing.note("repaired", by_total, "a socket has no output; took the output of the whole")
    listing.note("repaired", is_bare, "an output has no unit; read as kW, or from 1,000 as W")
    if listing.are_chargers:
        doubt_oversized(listing)
    listing.set_columns(operator=table.named("operator", "network", "display_name"), **_places(table))


def _any_tag(table: Table, pattern: str) -> pd.Series:
    names = [n for n in table.header.positions if re.fullmatch(f".*(?:{pattern})", heading_key(n))]
    return table.named(*names)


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
        own = table.filled(axis, f"center_{axis}", f"bounds_{axis}")
        texts[axis] = own.where(own != "", table.text("nodes").map(of_nodes).astype("str").fillna(""))
    return texts


_OUTPUT = f"{_TAG}(?:socket.+output|{_TOTAL})"
REGISTER = Register(
    _COLUMNS,
    marks=[f"{_OUTPUT}|{_TAG}amenity", f"{_OUTPUT}|{_TAG}(?:socket.+|capacity)|tagsamenity"],
    unless=OWN_POWER,
    also=lambda heading: bool(re.fullmatch(f"{_TAG}(?:socket.+|{_TOTAL}|{_GONE})", heading_key(heading))),
    unnest=("nodes",),
    repeated=["device"],
    name="OpenStreetMap",
    read=read,
    misread=(f"{_TAG}capacity", "counts vehicles"),
)
