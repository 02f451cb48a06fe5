"""What each register's module hands on, and how they all read powers, places and parties."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.config.charging import PortSettings
from chargeseg.errors import InputError
from chargeseg.io.names import aliases_to_paste
from chargeseg.io.registers.readings import Action
from chargeseg.io.tables.cells import Numbers, parse_numbers
from chargeseg.io.tables.headers import Columns, Layout, quote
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


# Users may add these to any register.
OWN_COLUMNS: Columns = {"bus": ["bus_id", "bus_name"], "site": ["site_id", "site_name"], "segment": []}

# An action, and the reasons for it by row.
Note = tuple[Action, pd.Series]


@dataclass(frozen=True)
class Options:
    max_rejected_share: float
    port_kw: PortSettings


@dataclass(frozen=True, eq=False)
class Listing:
    """`table` has one row for each device, with names and coordinates under our own column names."""

    table: Table
    power_kw: pd.Series
    notes: list[Note]
    remarks: list[str] = field(default_factory=list)
    country: Country | None = None


@dataclass(frozen=True, eq=False)
class Register:
    name: str
    layout: Layout
    read: Callable[[Table, Options], Listing]
    # If so, a row without an operator is faulty. If not, the format allows it.
    names_every_operator: bool = False
    # If so, rows with different IDs are different devices, however alike they are.
    is_curated: bool = False


PLUG_COLUMNS = {number: f"plug_{number}_kw" for number in range(1, 13)}

# A terawatt. Nothing real comes near it, and sums stay finite.
_MAX_POWER_KW = 1e9


class Powers(NamedTuple):
    power_kw: pd.Series
    notes: list[Note]


def read_powers(table: Table, max_rejected_share: float) -> Powers:
    text = table.text("power_kw")
    stated, ambiguous, assumed = _parse_kw(table, "power_kw", text)
    unusable = stated.index[stated.isna()]
    plug_sum, has_bad_plug = _sum_plugs(table, unusable)
    power_kw = stated.fillna(plug_sum)
    table.refuse_ambiguous("power_kw", ambiguous & power_kw.isna())

    causes = _strings(text[unusable].map(_cause))
    saved = plug_sum.notna()
    sums = _strings(plug_sum[saved].map("; took {:g} kW, the sum over its charging points".format))
    caveats = _strings(has_bad_plug[saved].map({True: " that can be read", False: ""}))
    too_low = saved & (has_bad_plug | (text[unusable].map(_suggested_kw).astype(float) > plug_sum))
    doubtful = pd.concat(
        [
            pd.Series("the power may be too low: the row suggests more", unusable[too_low], "str"),
            "the point in the power '" + text[assumed & stated.notna()] + "' was taken for a decimal point",
        ]
    )
    _check_plugs(table, unusable[saved & has_bad_plug], max_rejected_share)
    repaired = causes[saved] + sums + caveats
    return Powers(power_kw, [("rejected", causes[~saved]), ("repaired", repaired), ("kept", doubtful)])


def read_amounts(table: Table, name: str) -> pd.Series:
    """A column of counts, volts or the like, with NaN where a cell holds no number from 0 up."""
    if not table.has(name):
        return pd.Series(math.nan, table.lines.index)
    values, ambiguous, _ = table.parse(name, table.text(name))
    table.refuse_ambiguous(name, ambiguous)
    return values.where(values.between(0, _MAX_POWER_KW))


def _check_plugs(table: Table, rows: pd.Index, max_share: float) -> None:
    """`rows` are those whose sum leaves out a plug that cannot be read."""
    if len(rows) > max_share * len(table):
        raise InputError(
            f"{table.place(rows[0])}: the device's power is unusable, and a plug's "
            f"is no number or is ambiguous. {len(rows):,} of {len(table):,} rows lose power that way, more "
            f"than charging.max_rejected_share ({max_share:g}) allows."
        )


def _suggested_kw(cell: str) -> float:
    """The most that a cell such as `4 x 22` or `22/20/20` speaks of."""
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d{1,2}(?!\d))?", cell)]
    return math.prod(numbers) if re.search(r"\d\s*[x*\u00d7]\s*\d", cell) else max(numbers, default=0)


def _cause(cell: str) -> str:
    return f"the power {quote(cell)} is not a usable number of kW" if cell else "no device power is given"


def _strings(texts: pd.Series) -> pd.Series:
    # Mapping no rows leaves the old type.
    return texts.astype("str")


def _parse_kw(table: Table, name: str, text: pd.Series) -> Numbers:
    values, ambiguous, assumed = table.parse(name, text.str.replace("[ \u00a0]*[kK][wW]$", "", regex=True))
    return Numbers(values.where((values > 0) & (values <= _MAX_POWER_KW)), ambiguous, assumed)


def _sum_plugs(table: Table, rows: pd.Index) -> tuple[pd.Series, pd.Series]:
    total = pd.Series(0.0, rows)
    has_bad_plug = pd.Series(False, rows)
    for name in filter(table.has, PLUG_COLUMNS.values() if len(rows) else ()):
        # A charging point may list several plugs, but it serves one car at a time.
        plugs = _strings(table.text(name)[rows].str.split(";").explode()).str.strip()
        plug_kw = _parse_kw(table, name, plugs).values
        total += plug_kw.groupby(level=0).max().fillna(0)
        has_bad_plug |= (plug_kw.isna() & ~plugs.isin(["", "0"])).groupby(level=0).any()
    return total.where(total > 0), has_bad_plug


# The country and the operator, with which an EVSE ID starts. Older IDs have the country's dialling code.
# IRVE's second version also lets a point's ID have a station's P in place of the E.
_EVSE_ID = r"^([A-Z]{2})[*-]?([A-Z0-9]{3})[*-]?[EP].+$"
_OLD_EVSE_ID = r"^(\+?[0-9]{1,3})\*([0-9]{3,6})\*.+$"
_SHOWN_GROUPS = 3
_SHOWN_NAMES = 20


def parties_of(evse_ids: pd.Series) -> pd.Series:
    """Such as `DE*ABC`, or empty where an ID has no standard form."""
    ids = evse_ids.str.upper()
    party = pd.Series("", ids.index, "str")
    for pattern in (_EVSE_ID, _OLD_EVSE_ID):
        fitting = ids[ids.str.match(pattern)]
        party[fitting.index] = fitting.str.replace(pattern, r"\1*\2", regex=True)
    return party


def usual_in_group(names: pd.Series, group: pd.Series) -> pd.Series:
    """Fills each empty name with the commonest of its group. An empty group is none."""
    is_wanted = (names == "") & (group != "")
    if not is_wanted.any():
        return names
    known = pd.DataFrame({"group": group, "name": names})[(names != "") & (group != "")]
    counts = known.groupby(["group", "name"]).size().sort_values(ascending=False, kind="stable")
    usual = counts.index.to_frame(index=False).drop_duplicates("group").set_index("group")["name"]
    return names.mask(is_wanted, group.map(usual).astype("str").fillna(""))


def remark_on_split(operators: pd.Series, group: pd.Series, power_kw: pd.Series, cause: str) -> list[str]:
    """On groups with several operators. `power_kw` is NaN for rows that are not used."""
    rows = pd.DataFrame({"group": group, "name": operators, "kw": power_kw})
    rows = rows[(group != "") & (operators != "") & power_kw.notna()]
    by_name = rows.groupby(["group", "name"])["kw"].sum().sort_values(ascending=False, kind="stable")
    by_group = by_name.groupby("group")
    split_kw = (by_group.sum() - by_group.max())[by_group.size() > 1]
    if split_kw.empty:
        return []
    aliases, listed = {}, set[str]()
    for key in split_kw.nlargest(_SHOWN_GROUPS).index:
        # A name can be in only one alias.
        spellings = (" ".join(name.split()) for name in by_name[key].index[:_SHOWN_NAMES])
        names = [name for name in dict.fromkeys(spellings) if name not in listed]
        if len(names) > 1:
            aliases[names[0]] = names
            listed.update(names)
    return [
        f"Some operators {cause}, so one system may control them. Unless an alias joins them they count as "
        f"separate ones, which splits off {split_kw.sum() / 1000:,.3f} MW. To join those with the most at "
        f"stake, put this under charging: {aliases_to_paste(aliases)}"
    ]
