"""Each device's place, with only those repairs that have a single possible outcome."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.inputs.tables.headers import quote
from chargeseg.inputs.tables.numbers import parse_numbers
from chargeseg.inputs.tables.table import Table

# Germany with a margin. The ranges are disjoint and each spans less than a factor of ten, so a swapped pair
# or a lost decimal mark can be undone in only one way.
_GERMANY = {"latitude": (47.0, 55.5), "longitude": (5.5, 15.5)}
_SMALLEST_WITHOUT_MARK = 1000


class Places(NamedTuple):
    latitude: pd.Series
    longitude: pd.Series
    repaired: pd.Series  # reasons, for some rows
    unusable: pd.Series  # reasons, for rows with coordinates that cannot be used


def read_places(table: Table, in_germany: bool) -> Places:
    texts = {axis: table.text(axis) for axis in _GERMANY}
    latitude, latitude_mended = _read_axis(texts["latitude"], "latitude", in_germany)
    longitude, longitude_mended = _read_axis(texts["longitude"], "longitude", in_germany)

    if in_germany:
        swapped = latitude.between(*_GERMANY["longitude"]) & longitude.between(*_GERMANY["latitude"])
    else:
        swapped = latitude.abs().between(90, 180, inclusive="right") & (longitude.abs() <= 90)
    latitude, longitude = latitude.mask(swapped, longitude), longitude.mask(swapped, latitude)

    usable = (latitude.abs() <= 90) & (longitude.abs() <= 180)
    if in_germany:
        usable &= (latitude != 0) & (longitude != 0)  # a zero stands for unknown

    def as_written(rows: pd.Series) -> pd.Series:
        north, east = (texts[axis][rows].map(quote).astype("str") for axis in _GERMANY)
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


def _read_axis(text: pd.Series, axis: str, in_germany: bool) -> tuple[pd.Series, pd.Series]:
    """The degrees, and which of them needed mending."""
    # No coordinate reaches a thousand, so 48,442 is not ambiguous here.
    written = parse_numbers(text.str.rstrip("° "), settled=True).values
    stray_ends = text[written.isna() & (text != "")].str.rstrip(".,; ")
    degrees = written.fillna(parse_numbers(stray_ends, settled=True).values)
    if in_germany:
        low, high = _GERMANY[axis]
        whole = degrees[(degrees >= _SMALLEST_WITHOUT_MARK) & (degrees % 1 == 0)]
        shifted = whole / 10 ** np.floor(np.log10(whole / low))
        degrees.update(shifted[shifted <= high])
    return degrees, degrees.notna() & (degrees != written)
