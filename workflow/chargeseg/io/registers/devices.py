"""The one door to all lists of devices. The content decides which register's module reads a file."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from chargeseg import sizes
from chargeseg.config.charging import PortSettings
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.registers import afdc, bnetza, connectors, irve, ocpi, openstreetmap, plain
from chargeseg.io.registers.assembly import LABELS, assemble, reject_nameless_rows
from chargeseg.io.registers.columns import check_header, mapped, remark_on_added_columns, unclear
from chargeseg.io.registers.listing import Listing, Register
from chargeseg.io.registers.places import PAIR_COLUMNS, read_places, to_degrees
from chargeseg.io.registers.readings import Reading
from chargeseg.io.tables.cells import Cells
from chargeseg.io.tables.envelopes import KEY_FIELDS
from chargeseg.io.tables.headers import Columns, HeaderSearch, heading_key, quote
from chargeseg.io.tables.table import Table, find_table

_KNOWN = [irve.REGISTER, afdc.REGISTER, bnetza.JSON_REGISTER, ocpi.REGISTER, bnetza.REGISTER]
_KNOWN += [irve.OLD_REGISTER, afdc.FRENCH_REGISTER, bnetza.UNIT_REGISTER]
_KNOWN += [connectors.OCM, connectors.OICP, connectors.UK, connectors.FLAT_OCM, connectors.NOBIL]
_KNOWN += [openstreetmap.REGISTER, plain.REPD, plain.MATCHED]
# Users may add these to any register.
_OWN: Columns = {"bus": ["bus_id", "bus_name"], "site": ["site_id", "site_name"], "segment": []}
# Read from any register, when asked for.
_ADDED: Columns = {
    "fleet": [],
    "owner": ["owner_name", "eigentümer"],
    "maker": ["manufacturer", "hersteller", "vendor", "oem"],
}
_ANYWHERE = ("display_name", *PAIR_COLUMNS)
_NEEDS = "operator, power_kw, and either bus or latitude and longitude, or those of a known register"
_WATCHED_ROWS = 50_000
_SAMPLED_ROWS = 200


def read_devices(
    path: PathLike,
    max_rejected_share: float = 0.01,
    *,
    columns: Mapping[str, str] | None = None,
    port_kw: Mapping[str, float] | None = None,
    listed_twice: Literal["keep", "drop"] = "keep",
    group_by: str = "legal_name",
    sole_operator: str | None = None,
    are_chargers: bool = True,
    with_fleet: bool = False,
    crs: str | None = None,
) -> Reading:
    """Every row ends up in `devices`, or in `notes` as rejected or omitted.

    The keywords are those of a study's `charging` block. `sole_operator` is for a table that has no
    column of operators, because it is one operator's own. `are_chargers` says which powers are plausible.
    `with_fleet` also reads a column `fleet`.
    """
    asked = {name: _ADDED[name] for name in (group_by, "fleet" * with_fleet) if name in _ADDED}
    added = {**asked, **_OWN}
    needs_operator, columns = sole_operator is None and group_by not in _ADDED, columns or {}

    def listed(table: Table) -> Listing:
        register = table.header.layout
        assert isinstance(register, Register)
        listing = Listing(table, register, max_rejected_share, PortSettings(**(port_kw or {})), are_chargers)
        if sole_operator is not None and not table.has("operator"):
            listing.set_columns(operator=pd.Series(sole_operator, table.lines.index, "str"))
        to_degrees(listing, crs)
        register.read(listing)
        if group_by in _ADDED:
            _by_role(listing, group_by)
        return listing

    remedy = "Rename or remove one, or name the right one in charging.columns."
    # In JSON that is keyed by ID, a config may name the fields of one record, such as `a17.power_kw`.
    unkeyed = {name: heading.partition(".")[2] or heading for name, heading in columns.items()}
    for chosen in (columns, unkeyed):
        search = HeaderSearch(str(Path(path)), _registers(chosen, added, needs_operator), remedy)
        table = find_table(search, _Lookout(listed, max_rejected_share))
        cells = search.closest.cells if search.closest else []
        if table is not None or KEY_FIELDS.isdisjoint(cells) or set(unkeyed.values()).isdisjoint(cells):
            break
    if table is None:
        if search.closest is None:
            raise search.failure(_NEEDS)
        check_header(search.source, search.closest)
        raise unclear(search.source, search.closest, "is not understood.")
    _check_table(table)
    listing = listed(table)
    register = listing.register
    if chosen != columns:
        listing.remarks.append("charging.columns names one record's fields. Those of every record were read.")
    if register.misread and _without_misreading(chosen, register) != chosen:
        listing.remarks.append(
            f"This file is in the format {register.name}, which needs no settings. There, "
            f"{quote(chosen['power_kw'])} {register.misread[1]}, so charging.columns.power_kw was not "
            "followed. Remove it, or rename the column if it does hold each device's kW."
        )
    if not register.is_plain:
        remark_on_added_columns(listing)
    return assemble(listing, listed_twice == "drop", ("segment", "fleet") if with_fleet else ("segment",))


def _by_role(listing: Listing, role: str) -> None:
    """Takes each device's owner or maker for its operator. A table with no other owner lists the owners."""
    table = listing.table
    is_lacking = table.named(role) == ""
    if role == "maker" and is_lacking.all():
        raise InputError(
            f"{table.source}: no row names a maker, which charging.group_by asks for. Add a column `maker`, "
            "or group by owner. The Marktstammdatenregister names one only for wind turbines."
        )
    if table.has(role):
        listing.note("kept", is_lacking, f"no {role} is named, so it keeps its operator")
        listing.tally(
            is_lacking & listing.power_kw.notna() & ~listing.noted("omitted"),
            f"Devices with no {role} count as their operators'",
            f"If they share a {role}, attacks may be stronger than the results say.",
        )
    listing.set_columns(operator=table.named(role, "operator"))


def _registers(columns: Mapping[str, str], added: Columns, needs_operator: bool) -> list[Register]:
    """A mapping changes a known register's columns. If it names one that this lacks, the table is plain."""
    registers = []
    for known in [*_KNOWN, plain.REGISTER]:
        usual, required = {**added, **known.columns}, known.required if needs_operator else ()
        register = replace(known, columns=usual, required=required, labels=LABELS)
        register = mapped(register, _without_misreading(columns, known))
        if known is plain.REGISTER or register.chosen.keys() <= {*usual, *_ANYWHERE}:
            registers.append(register)
    return registers


def _without_misreading(columns: Mapping[str, str], register: Register) -> Mapping[str, str]:
    """Earlier releases guessed such a mapping for a format that they did not know, and it loses power."""
    if not (register.misread and re.fullmatch(register.misread[0], heading_key(columns.get("power_kw", "")))):
        return columns
    # In the UK registry, the guess also took the owner for the operator.
    return {n: h for n, h in columns.items() if n != "power_kw" and heading_key(h) != "deviceownername"}


def _check_table(table: Table) -> None:
    if isinstance(table.header.layout, Register) and table.header.layout.is_plain:
        check_header(table.source, table.header)
    if len(table) == 0:
        raise InputError(f"{table.header.place(table.source)}: there are no devices below the header.")


class _Lookout:
    """Refuses a long file as soon as its unusable rows are certain to be too many."""

    def __init__(self, listed: Callable[[Table], Listing], max_rejected_share: float) -> None:
        self._listed, self._share = listed, max_rejected_share
        self._next_rows = _WATCHED_ROWS

    def __call__(self, cells: Cells) -> None:
        if len(cells) < self._next_rows:
            return
        # Each look is at all rows so far. With twice as many each time, all looks cost as much as two.
        self._next_rows = 2 * len(cells)
        table = Table(cells)
        if cells.header.line:
            _check_table(table)
        # Whole records only, since the rows of one belong together.
        sample = table.lines.isin(table.lines.iloc[:: len(table) // _SAMPLED_ROWS + 1])
        if len(self._rejections(table.take(sample.index[sample]))) <= self._share * _SAMPLED_ROWS:
            return
        reasons = self._rejections(table)
        if len(reasons) > self._share * (cells.most_rows or sizes.MAX_ROWS):
            raise InputError(
                f"{cells.source}: {len(reasons):,} of the first {len(cells):,} rows cannot be used, which "
                f"is already more than charging.max_rejected_share ({self._share:g}) allows.\n"
                f"  {cells.unit} {reasons.index[0]}: {reasons.iloc[0]}"
            )

    def _rejections(self, table: Table) -> pd.Series:
        """One reason for each rejected row, by its line."""
        # The rest of the file may settle what is unclear here.
        with suppress(InputError):
            listing = self._listed(table)
            reject_nameless_rows(listing)
            read_places(listing)
            if found := [reasons for action, reasons in listing.notes if action == "rejected"]:
                reasons = pd.concat(found).groupby(level=0).first()
                reasons = reasons[~listing.noted("omitted")]
                return reasons.set_axis(listing.table.lines[reasons.index])
        return pd.Series([], dtype="str")
