"""A device's coordinates: from two columns or one, in any system, and with the usual mistakes repaired."""

import re
from functools import partial

import numpy as np
import pandas as pd
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from chargeseg.errors import InputError
from chargeseg.io.names import map_names
from chargeseg.io.registers.listing import Listing
from chargeseg.io.tables.cells import parse_numbers
from chargeseg.io.tables.headers import Columns, quote
from chargeseg.io.tables.table import Table

AXES = ("latitude", "longitude")
_SMALLEST_WITHOUT_MARK = 1000
# One cell with both coordinates. The last heading does not say which comes first.
PAIR_COLUMNS: Columns = {
    "lat_lon": ["lat_lng", "lat_long", "latitude_longitude"],
    "lon_lat": ["lng_lat", "long_lat", "longitude_latitude"],
    "coordinates": [
        re.compile("(?:geo|gps)?(?:coord(?:inate|onnee)?s|koordinaten)|gps|geopoint(?:2d)?|geometry|wkt")
    ],
}
# With decimal commas, a space or a semicolon parts the two.
_DEGREES = r"""["']?([-+]?\d+(?:[.,]\d+)?)°?["']?"""
_PAIR = re.compile(rf"^(?:POINT)?[\[(\s]*{_DEGREES}(?:\s*[,;/]\s*|\s+){_DEGREES}[\])\s]*$")


def coordinate_texts(table: Table) -> dict[str, pd.Series]:
    """Both axes, from their own columns or else from a cell that holds both."""
    texts = {axis: table.text(axis) for axis in AXES}
    for name in filter(table.has, PAIR_COLUMNS):
        is_wanted = (texts["latitude"] == "") | (name in table.header.layout.chosen)
        cell = table.text(name).where(is_wanted, "")
        first, second = (map_names(cell, partial(_PAIR.sub, group)) for group in (r"\1", r"\2"))
        # WKT has the longitude first, and so have GeoJSON's lists.
        is_east_first = cell.str.match(r"POINT|\[" if name == "coordinates" else "POINT")
        is_east_first |= name == "lon_lat"
        texts["latitude"] = texts["latitude"].mask(is_wanted, first.mask(is_east_first, second))
        texts["longitude"] = texts["longitude"].mask(is_wanted, second.mask(is_east_first, first))
    return texts


def to_degrees(listing: Listing, given: str | None) -> None:
    """Puts WGS 84 in place of coordinates in the file's own system, or in the `given` one."""
    table = listing.table
    own = table.crs if table.heading("latitude") == "latitude" else None
    if not (name := own or given):
        return
    try:
        crs = CRS(name)
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise InputError(f"{table.source}: its coordinate system {quote(name)} is not known.") from None
    if given and not crs.equals(given, ignore_axis_order=True):
        raise InputError(f"{table.source}: is in {crs.name}, but charging.crs says {given}. Remove the key.")
    if crs.equals("EPSG:4326", ignore_axis_order=True):
        return
    texts, values = coordinate_texts(table), {}
    for axis, text in texts.items():
        values[axis], ambiguous, _ = parse_numbers(text, settled=bool(own) or crs.is_geographic)
        # Where no other cell tells, 468,000 is a usual easting, and 468 metres is not.
        values[axis].update(text[ambiguous].str.replace("[.,]", "", regex=True).astype(float))
    north, east = values["latitude"], values["longitude"]
    is_unknown = (east == 0) & (north == 0)
    is_in_degrees = (north.abs() <= 90) & (east.abs() <= 180) & ~is_unknown & crs.is_projected
    moved = transformer.transform(east.to_numpy(), north.to_numpy())
    is_place = np.isfinite(moved).all(axis=0) & ~is_unknown
    for axis, degrees in zip(("longitude", "latitude"), moved, strict=True):
        text = values[axis].where(is_in_degrees, degrees).map("{:.7f}".format).astype("str")
        texts[axis] = text.where(is_place, texts[axis].mask(texts[axis] != "", texts[axis] + f" in {name}"))
    point = ("POINT(" + texts["longitude"] + " " + texts["latitude"] + ")").where(is_place, "")
    listing.set_columns(**texts, **dict.fromkeys(filter(table.has, PAIR_COLUMNS), point))
    if count := is_in_degrees.sum():
        listing.remarks.append(
            f"In {count:,} rows, coordinates too small for {crs.name} are read as degrees."
        )


def read_places(listing: Listing) -> tuple[pd.Series, pd.Series]:
    """The latitude and the longitude, or NaN. A row with neither these nor a bus is rejected."""
    table, country = listing.table, listing.country
    has_bus, nowhere = table.text("bus") != "", "neither a bus nor coordinates are given"
    if not any(map(table.has, (*AXES, *PAIR_COLUMNS))):
        listing.note("rejected", ~has_bus, nowhere)
        return pd.Series(np.nan, has_bus.index), pd.Series(np.nan, has_bus.index)
    north, east = coordinate_texts(table).values()
    # Where each range spans less than a factor of ten, a lost decimal mark has only one place.
    ranges = [country.latitude, country.longitude] if country else []
    narrow = country if all(0 < high < 10 * low for low, high in ranges) else None
    latitude, latitude_mended = _read_axis(north, narrow.latitude if narrow else None)
    longitude, longitude_mended = _read_axis(east, narrow.longitude if narrow else None)

    if country:
        swapped = latitude.between(*country.longitude) & longitude.between(*country.latitude)
    else:
        swapped = latitude.abs().between(90, 180, inclusive="right") & (longitude.abs() <= 90)
    latitude, longitude = latitude.mask(swapped, longitude), longitude.mask(swapped, latitude)
    usable = (latitude.abs() <= 90) & (longitude.abs() <= 180)
    if narrow:
        usable &= (latitude != 0) & (longitude != 0)  # a zero stands for unknown

    if not usable.all():
        is_given = (north != "") | (east != "")
        listing.note("rejected", ~is_given & ~has_bus, nowhere)
        is_projected = (latitude.abs() > 180) & (longitude.abs() > 180)
        advice = ". They look projected: give their system as charging.crs, such as EPSG:27700 in Britain"
        for rows, hint in [(is_projected, advice), (is_given & ~usable & ~is_projected, "")]:
            reason = "latitude {} and longitude {} are not a place in decimal degrees" + hint
            listing.note("rejected", rows & ~has_bus, reason, north, east)
            listing.note("repaired", rows & has_bus, reason + "; used the bus", north, east)
    for rows, fault in [(swapped, "swapped"), ((latitude_mended | longitude_mended) & ~swapped, "mistyped")]:
        reason = "latitude {} and longitude {} are " + fault + "; read as {}, {}"
        listing.note("repaired", rows & usable, reason, north, east, latitude, longitude)
    return latitude.where(usable), longitude.where(usable)


def _read_axis(text: pd.Series, bounds: tuple[float, float] | None) -> tuple[pd.Series, pd.Series]:
    """The degrees, and which of them needed mending."""
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    written = parse_numbers(text.str.rstrip("° "), settled=True).values
    degrees = written.copy()
    if (is_unread := written.isna() & (text != "")).any():
        degrees.update(parse_numbers(text[is_unread].str.rstrip(".,; "), settled=True).values)
    if bounds:
        low, high = bounds
        whole = degrees[(degrees >= _SMALLEST_WITHOUT_MARK) & (degrees % 1 == 0)]
        shifted = whole / 10 ** np.floor(np.log10(whole / low))
        degrees.update(shifted[shifted <= high])
    return degrees, degrees.notna() & (degrees != written)
