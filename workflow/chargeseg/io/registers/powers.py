"""A device's power: from its own cell, from its plugs or from its parts, and whether that is plausible."""

import math
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from chargeseg.errors import InputError
from chargeseg.io.registers.listing import IDENTITIES, Listing
from chargeseg.io.registers.places import AXES, PAIR_COLUMNS, coordinate_texts
from chargeseg.io.registers.vocabulary import KW_PER_UNIT, is_footnote, is_total
from chargeseg.io.tables.cells import Numbers
from chargeseg.io.tables.table import Table

POWER_COLUMNS = {"power_kw": "kW", "power_w": "W", "power_mw": "MW"}
PLUG_COLUMNS = {number: f"plug_{number}_kw" for number in range(1, 13)}
# A register that has no power by such a heading is, with one added, its user's own table.
OWN_POWER = "(?:(?:rated|nominal|max|installed)?(?:power|capacity)|leistung|p)?(?:in)?[km]wp?|powerw"

# A terawatt. Nothing real comes near it, and sums stay finite.
_MAX_POWER_KW = 1e9
_ROUNDING_OF_A_TOTAL = 1e-3


def power_column(table: Table) -> str:
    return next(filter(table.has, POWER_COLUMNS), "power_kw")


def read_powers(listing: Listing) -> None:
    """Each device's own rating, or else the sum over its charging points."""
    table, name = listing.table, power_column(listing.table)
    text, unit = table.text(name), POWER_COLUMNS[name]
    listing.power_kw, ambiguous, assumed = _parse_kw(table, name, text, unit)
    is_stated = listing.power_kw.notna()
    if not is_stated.all():
        cells = text[~is_stated]
        plug_kw, has_bad_plug = _sum_plugs(table, cells.index)
        listing.power_kw, is_saved = listing.power_kw.fillna(plug_kw), plug_kw.notna()
        table.refuse_ambiguous(name, ambiguous & listing.power_kw.isna())
        is_partial = is_saved & has_bad_plug
        _check_plugs(listing, is_partial)
        took = "; took {1:g} kW, the sum over its charging points"
        for rows, cause in [
            (cells == "", "no device power is given"),
            (cells != "", "the power {0} is not a usable number of " + unit),
        ]:
            listing.note("rejected", rows & ~is_saved, cause, cells)
            listing.note("repaired", rows & is_saved & ~is_partial, cause + took, cells, plug_kw)
            listing.note("repaired", rows & is_partial, f"{cause}{took} that can be read", cells, plug_kw)
        is_low = is_partial | (cells.where(is_saved, "").map(_suggested_kw) > plug_kw)
        listing.note("kept", is_low, "the power may be too low: the row suggests more")
    listing.note("kept", assumed & is_stated, "the point in the power {} was taken for a decimal point", text)


def _parse_kw(table: Table, name: str, text: pd.Series, unit: str = "kW") -> Numbers:
    values, ambiguous, assumed = table.parse(
        name, text.str.replace(f"(?i)[ \u00a0]*{unit}p?$", "", regex=True)
    )
    values = values if unit == "kW" else (values * KW_PER_UNIT[unit.lower()]).round(9)
    return Numbers(values.where((values > 0) & (values <= _MAX_POWER_KW)), ambiguous, assumed)


def _sum_plugs(table: Table, rows: pd.Index) -> tuple[pd.Series, pd.Series]:
    total = pd.Series(0.0, rows)
    has_bad_plug = pd.Series(False, rows)
    for name in filter(table.has, PLUG_COLUMNS.values()):
        # A charging point may list several plugs, but it serves one car at a time.
        plugs = table.text(name)[rows].str.split(";").explode().astype("str").str.strip()
        plug_kw = _parse_kw(table, name, plugs).values
        total += plug_kw.groupby(level=0).max().fillna(0)
        has_bad_plug |= (plug_kw.isna() & ~plugs.isin(["", "0"])).groupby(level=0).any()
    return total.where(total > 0), has_bad_plug


def _check_plugs(listing: Listing, rows: pd.Series) -> None:
    """The flagged rows are those whose sum leaves out a plug that cannot be read."""
    table, share = listing.table, listing.max_rejected_share
    if rows.sum() > share * len(table):
        raise InputError(
            f"{table.place(rows.idxmax())}: the device's power is the sum over its plugs, and a plug's "
            f"is no number or is ambiguous. {rows.sum():,} of {len(table):,} rows lose power that way, more "
            f"than charging.max_rejected_share ({share:g}) allows."
        )


def _suggested_kw(cell: str) -> float:
    """The most that a cell such as `4 x 22` or `22/20/20` speaks of."""
    numbers = [float(number.replace(",", ".")) for number in re.findall(r"\d+(?:[.,]\d{1,2}(?!\d))?", cell)]
    return math.prod(numbers) if re.search(r"\d\s*[x*\u00d7]\s*\d", cell) else max(numbers, default=0)


def split_into_parts(listing: Listing) -> pd.Series:
    """Makes a row of each part of a device, such as a connector. Gives the first row of each one's device."""
    listing.table, device = listing.table.parts(("device", "segment", *IDENTITIES, *AXES, *PAIR_COLUMNS))
    return device


def add_up(listing: Listing, device: pd.Series, how: str = "sum") -> None:
    """From the rows of parts, with their power and notes, back to one row for each device."""
    by_device, notes_on_parts = listing.power_kw.groupby(device), listing.notes
    listing.power_kw = by_device.agg(how).where(by_device.count() > 0).round(9)
    listing.table, listing.notes = listing.table.take(listing.power_kw.index), []
    for action, of_parts in notes_on_parts:
        reasons = of_parts.groupby(device).first()
        # A device stays as long as any of its parts does.
        stays = (listing.power_kw[reasons.index] > 0) & (action in ("rejected", "omitted"))
        if action == "rejected":
            _check_plugs(listing, stays)
            listing.note("kept", stays, "the power may be too low: in one part, " + reasons)
        listing.note(action, ~stays, reasons)


def read_amounts(table: Table, name: str) -> pd.Series:
    """A column of counts, volts or the like, with NaN where a cell holds no number from 0 up."""
    if not table.has(name):
        return pd.Series(math.nan, table.lines.index)
    values, ambiguous, _ = table.parse(name, table.text(name))
    table.refuse_ambiguous(name, ambiguous)
    return values.where(values.between(0, _MAX_POWER_KW))


def kw_in_words(text: pd.Series, how: Callable[[list[float]], float] = max) -> pd.Series:
    """From cells such as `3,6 kW - 230V` or `50 kW;150 kW`. A number without its unit is no power."""

    def read(cell: str) -> float:
        # Watts have no decimals, and `1,200 kW` is taken at its larger meaning.
        cell = re.sub(r"(?i)(?<=\d)(?:[. ](?=\d{3} ?W)|,(?=\d{3} ?k?W))", "", " ".join(cell.split()))
        found = re.findall(r"(?<![\d.,])(\d{1,9}(?:[.,]\d+)?) ?([km]?w|[km]va)(?!h)", cell.lower())
        return how([float(n.replace(",", ".")) * KW_PER_UNIT[unit] for n, unit in found] or [0]) or math.nan

    return text.map({cell: read(cell) for cell in text.unique()}).astype(float)


def omit_totals_and_footnotes(listing: Listing) -> None:
    """People add such rows below a table. A total that does not add up is not taken for one."""
    table, power_kw, bus = listing.table, listing.power_kw, listing.table.text("bus")
    has_no_place = (coordinate_texts(table)["latitude"] == "") & ((bus == "") | is_total(bus))
    if not (has_no_place | power_kw.isna()).any():
        return
    labels = pd.DataFrame({name: table.text(name) for name in ("device", *IDENTITIES)})
    is_labelled = has_no_place & labels.apply(is_total).any(axis=1)
    device_kw = power_kw.fillna(0).mask(has_no_place, 0)
    is_below = device_kw[::-1].cumsum()[::-1] == 0
    of_section = device_kw.groupby(is_labelled.shift(fill_value=False).cumsum()).cumsum()
    adds_up = np.isclose(power_kw, device_kw.cumsum(), rtol=_ROUNDING_OF_A_TOTAL)
    are_totals = is_labelled & (adds_up | np.isclose(power_kw, of_section, rtol=_ROUNDING_OF_A_TOTAL))
    is_bare = (is_labelled & power_kw.isna()) | ((labels["operator"] == "") & adds_up)
    are_totals |= is_below & has_no_place & is_bare
    is_set_off = (is_below & (are_totals | (table.lines.diff() > 1))).cummax() & bool(table.header.line)
    is_marked = labels.apply(is_footnote).any(axis=1)
    is_prose = labels.apply(lambda cells: cells.str.count(" ") >= 3).any(axis=1) | labels.eq("").all(axis=1)
    are_notes = (is_marked & (has_no_place | is_set_off)) | (is_prose & has_no_place & is_set_off)
    are_notes &= power_kw.isna() & ~are_totals
    listing.note("omitted", are_totals, "it is a total of the rows above")
    listing.note("omitted", are_notes, "it is a remark below the table")
    listing.power_kw = power_kw.mask(are_totals | are_notes, 0)


# Several times the largest public charger.
_LARGEST_PLAUSIBLE_CHARGER_KW = 10_000
_LARGEST_PLAUSIBLE_PLANT_KW = 2_000_000
_WEAKEST_CHARGER_KW = 1
# Only household sockets are weaker than this, and no fleet is mostly of those.
_WEAKEST_WALLBOX_KW = 3.5
_COMMON_RATINGS_W = [3_680, 3_700, 7_360, 7_400, 11_000, 22_000, 43_000, 50_000, 150_000, 300_000, 350_000]


def doubt_oversized(listing: Listing) -> None:
    is_oversized = listing.power_kw > _LARGEST_PLAUSIBLE_CHARGER_KW
    listing.note("kept", is_oversized, "the power is implausibly high for one device")


def doubt_magnitudes(listing: Listing) -> None:
    """For plain tables, where a row may be one socket or a whole town's chargers, so the others judge it."""
    power_kw = listing.power_kw.where(listing.power_kw > 0)
    known = power_kw.dropna()
    if known.empty:
        return
    median_kw = known.quantile(0.5, interpolation="lower")
    if listing.are_chargers:
        is_high = (power_kw > _LARGEST_PLAUSIBLE_CHARGER_KW) & (power_kw > 5 * median_kw)
        is_high |= power_kw.isin(_COMMON_RATINGS_W) & (power_kw > 50 * median_kw)
        if known.isin(_COMMON_RATINGS_W).mean() >= 0.5:
            is_high |= power_kw >= min(_COMMON_RATINGS_W)
        are_most_weak = (known < _WEAKEST_WALLBOX_KW).mean() > 0.5
        is_low = power_kw < (_WEAKEST_WALLBOX_KW if are_most_weak else _WEAKEST_CHARGER_KW)
    else:  # from a balcony's panel to an offshore wind farm
        is_high = power_kw > _LARGEST_PLAUSIBLE_PLANT_KW
        is_low = (power_kw < _WEAKEST_CHARGER_KW) & (median_kw < _WEAKEST_CHARGER_KW)
    unit = POWER_COLUMNS[power_column(listing.table)]
    for rows, size, likelier, danger in [
        (is_high, "high", {"kW": "W", "MW": "kW"}, ""),
        (is_low, "low", {"W": "kW", "kW": "MW"}, "If it is too low, the grid looks safer than it is. "),
    ]:
        reason, finding, remedy = f"the power is implausibly {size}", f"Some power is implausibly {size}", ""
        if (other := likelier.get(unit)) and not listing.table.has("unit"):
            reason += f" for {unit}; is it in {other}?"
            finding += f", as if in {other}, but was read as {unit}"
            remedy = f", or name a column of {other} as charging.columns.power_{other.lower()}"
        listing.note("kept", rows, reason)
        listing.tally(rows, finding, f"{danger}Correct those rows{remedy}.")
