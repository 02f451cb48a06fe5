"""Each device's place, with only those repairs that have a single possible outcome."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.io.tables.cells import parse_numbers
from chargeseg.io.tables.headers import quote
from chargeseg.io.tables.table import Table

_AXES = ("latitude", "longitude")
_SMALLEST_WITHOUT_MARK = 1000


class Country(NamedTuple):
    """Ranges of degrees. They are disjoint, so a swapped pair can be undone in only one way."""

    latitude: tuple[float, float]
    longitude: tuple[float, float]

    @property
    def is_narrow(self) -> bool:
        """Whether each range spans less than a factor of ten, so a lost decimal mark has only one place."""
        return all(0 < high < 10 * low for low, high in (self.latitude, self.longitude))


class Places(NamedTuple):
    latitude: pd.Series
    longitude: pd.Series
    repaired: pd.Series  # reasons, for some rows
    unusable: pd.Series  # reasons, for rows with coordinates that cannot be used


def read_places(table: Table, country: Country | None = None) -> Places:
    if not any(map(table.has, _AXES)):
        unknown, no_reasons = pd.Series(np.nan, table.lines.index), table.text("latitude").head(0)
        return Places(unknown, unknown, no_reasons, no_reasons)
    texts = {axis: table.text(axis) for axis in _AXES}
    narrow = country if country and country.is_narrow else None
    latitude, latitude_mended = _read_axis(texts["latitude"], narrow.latitude if narrow else None)
    longitude, longitude_mended = _read_axis(texts["longitude"], narrow.longitude if narrow else None)

    if country:
        swapped = latitude.between(*country.longitude) & longitude.between(*country.latitude)
    else:
        swapped = latitude.abs().between(90, 180, inclusive="right") & (longitude.abs() <= 90)
    latitude, longitude = latitude.mask(swapped, longitude), longitude.mask(swapped, latitude)

    usable = (latitude.abs() <= 90) & (longitude.abs() <= 180)
    if narrow:
        usable &= (latitude != 0) & (longitude != 0)  # a zero stands for unknown

    def as_written(rows: pd.Series) -> pd.Series:
        north, east = (texts[axis][rows].map(quote).astype("str") for axis in _AXES)
        return "latitude " + north + " and longitude " + east

    repaired = usable & (swapped | latitude_mended | longitude_mended)
    cause = swapped[repaired].map({True: " are swapped", False: " are mistyped"}).astype("str")
    outcome = "; read as " + latitude[repaired].astype("str") + ", " + longitude[repaired].astype("str")
    given = (texts["latitude"] != "") | (texts["longitude"] != "")
    return Places(
        latitude.where(usable),
        longitude.where(usable),
        as_written(repaired) + cause + outcome,
        as_written(given & ~usable) + " are not a place in decimal degrees",
    )


def _read_axis(text: pd.Series, bounds: tuple[float, float] | None) -> tuple[pd.Series, pd.Series]:
    """The degrees, and which of them needed mending."""
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    written = parse_numbers(text.str.rstrip("° "), settled=True).values
    stray_ends = text[written.isna() & (text != "")].str.rstrip(".,; ")
    degrees = written.fillna(parse_numbers(stray_ends, settled=True).values)
    if bounds:
        low, high = bounds
        whole = degrees[(degrees >= _SMALLEST_WITHOUT_MARK) & (degrees % 1 == 0)]
        shifted = whole / 10 ** np.floor(np.log10(whole / low))
        degrees.update(shifted[shifted <= high])
    return degrees, degrees.notna() & (degrees != written)
