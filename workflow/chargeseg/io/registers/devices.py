"""The one door to all lists of devices. The content decides which register's module reads a file."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import pandas as pd

from chargeseg import sizes
from chargeseg.config.charging import PortSettings
from chargeseg.errors import InputError
from chargeseg.files import PathLike
from chargeseg.io.names import first_named
from chargeseg.io.registers import afdc, bnetza, connectors, irve, ocpi, openstreetmap, plain
from chargeseg.io.registers.assembly import LABELS, assemble, noted, notes_on_identities
from chargeseg.io.registers.columns import check_header, mapped, unclear
from chargeseg.io.registers.listing import PAIR_COLUMNS, Listing, Options, Register, in_degrees, read_places
from chargeseg.io.registers.readings import Reading, reason_for, tally
from chargeseg.io.tables.cells import Cells
from chargeseg.io.tables.headers import Columns, HeaderSearch, Layout, heading_key, quote
from chargeseg.io.tables.jsonfiles import KEY_FIELDS
from chargeseg.io.tables.table import Table, find_table

__all__ = ["Reading", "read_devices"]

_KNOWN = [irve.REGISTER, afdc.REGISTER, bnetza.JSON_REGISTER, ocpi.REGISTER, bnetza.REGISTER]
_KNOWN += [irve.OLD_REGISTER, afdc.FRENCH_REGISTER, bnetza.UNIT_REGISTER]
_KNOWN += [connectors.OCM, connectors.OICP, connectors.UK, connectors.FLAT_OCM, connectors.NOBIL]
_KNOWN += [openstreetmap.REGISTER, plain.REPD, plain.MATCHED]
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
    options = Options(max_rejected_share, PortSettings(**(port_kw or {})), are_chargers, crs)
    added = {name: _ADDED[name] for name in (group_by, "fleet" * with_fleet) if name in _ADDED}
    needs_operator, columns = sole_operator is None and group_by not in _ADDED, columns or {}
    remedy = "Rename or remove one, or name the right one in charging.columns."
    # In JSON that is keyed by ID, a config may name the fields of one record, such as `a17.power_kw`.
    unkeyed = {name: heading.partition(".")[2] or heading for name, heading in columns.items()}
    for chosen in (columns, unkeyed):
        registers = _registers_by_layout(chosen, added, needs_operator)
        search = HeaderSearch(str(Path(path)), list(registers), remedy)
        table = find_table(Path(path), search, _Lookout(registers, options))
        cells = search.closest.cells if search.closest else []
        if table is not None or KEY_FIELDS.isdisjoint(cells) or set(unkeyed.values()).isdisjoint(cells):
            break
    if table is None:
        if search.closest is None:
            raise search.failure(_NEEDS)
        check_header(search.source, search.closest)
        raise unclear(search.source, search.closest, "is not understood.")
    register = registers[table.header.layout]
    _check_table(table, register)
    if sole_operator is not None and not table.has("operator"):
        table = table.with_texts(operator=pd.Series(sole_operator, table.lines.index, "str"))
    table, remarks = in_degrees(table, crs)
    listing = register.read(table, options)
    listing.remarks.extend(remarks)
    if chosen != columns:
        listing.remarks.append("charging.columns names one record's fields. Those of every record were read.")
    if register.misread and _without_misreading(chosen, register) != chosen:
        listing.remarks.append(
            f"This file is in the format {register.name}, which needs no settings. There, "
            f"{quote(chosen['power_kw'])} {register.misread[1]}, so charging.columns.power_kw was not "
            "followed. Remove it, or rename the column if it does hold each device's kW."
        )
    if group_by in _ADDED:
        listing = _by_role(listing, group_by)
    labels = ("segment", "fleet") if with_fleet else ("segment",)
    return assemble(listing, register, max_rejected_share, listed_twice == "drop", labels)


def _by_role(listing: Listing, role: str) -> Listing:
    """With each device's owner or maker for its operator. A table with no other owner lists the owners."""
    table = listing.table
    names = first_named(table.text(role))
    if role == "maker" and (names == "").all():
        raise InputError(
            f"{table.source}: no row names a maker, which charging.group_by asks for. Add a column `maker`, "
            "or group by owner. The Marktstammdatenregister names one only for wind turbines."
        )
    lacking = reason_for((names == "") & table.has(role), f"no {role} is named, so it keeps its operator")
    if len(power_kw := listing.power_kw[lacking.index].mask(noted(table, listing.notes, "omitted")).dropna()):
        listing.remarks.append(
            f"Devices with no {role} count as their operators': {tally(power_kw)}. If they share a {role}, "
            "attacks may be stronger than the results say."
        )
    named = table.with_texts(operator=first_named(names, table.text("operator")))
    return replace(listing, table=named, notes=[*listing.notes, ("kept", lacking)])


def _registers_by_layout(
    columns: Mapping[str, str], added: Columns, needs_operator: bool
) -> dict[Layout, Register]:
    """A mapping changes a known register's columns. If it names one that this lacks, the table is plain."""
    registers = {}
    for register in [*_KNOWN, plain.REGISTER]:
        layout = mapped(register.layout, _without_misreading(columns, register))
        required = layout.required if needs_operator else ()
        layout = replace(layout, columns={**added, **layout.columns}, required=required, labels=LABELS)
        if register is plain.REGISTER or layout.chosen.keys() <= {
            *register.layout.columns,
            *added,
            *_ANYWHERE,
        }:
            registers[layout] = register
    return registers


def _without_misreading(columns: Mapping[str, str], register: Register) -> Mapping[str, str]:
    """Earlier releases guessed such a mapping for a format that they did not know, and it loses power."""
    if not (register.misread and re.fullmatch(register.misread[0], heading_key(columns.get("power_kw", "")))):
        return columns
    # In the UK registry, the guess also took the owner for the operator.
    return {n: h for n, h in columns.items() if n != "power_kw" and heading_key(h) != "deviceownername"}


def _check_table(table: Table, register: Register) -> None:
    place = table.header.place(table.source)
    if register in (plain.REGISTER, bnetza.REGISTER):
        check_header(table.source, table.header)
    if len(table) == 0:
        raise InputError(f"{place}: there are no devices below the header.")


class _Lookout:
    """Refuses a long file as soon as its unusable rows are certain to be too many."""

    def __init__(self, registers: Mapping[Layout, Register], options: Options) -> None:
        self._registers, self._options = registers, options
        self._seen_rows = self._seen_batches = self._rejected = 0

    def __call__(self, cells: Cells) -> None:
        if len(cells) < self._seen_rows + _WATCHED_ROWS:
            return
        register, share = self._registers[cells.header.layout], self._options.max_rejected_share
        recent = Table(cells.since(self._seen_batches))
        self._seen_rows, self._seen_batches = len(cells), cells.batch_count
        if len(recent) == 0:
            return
        if cells.header.line:
            _check_table(recent, register)
        # Whole records only, since the rows of one belong together.
        sample = recent.lines.isin(recent.lines.iloc[:: len(recent) // _SAMPLED_ROWS + 1])
        if len(self._rejections(recent.take(sample.index[sample]), register)) <= share * _SAMPLED_ROWS:
            return
        reasons = self._rejections(recent, register)
        self._rejected += len(reasons)
        if self._rejected > share * (cells.most_rows or sizes.MAX_ROWS):
            raise InputError(
                f"{cells.source}: {self._rejected:,} of the first {len(cells):,} rows cannot be used, which "
                f"is already more than charging.max_rejected_share ({share:g}) allows.\n"
                f"  {cells.unit} {recent.lines[reasons.index[0]]}: {reasons.iloc[0]}"
            )

    def _rejections(self, part: Table, register: Register) -> pd.Series:
        """One reason for each rejected row."""
        try:
            listing = register.read(in_degrees(part, self._options.crs)[0], self._options)
        except InputError:
            return pd.Series([], dtype="str")  # the rest of the file may settle what is unclear here
        table = listing.table
        if "operator" not in table.header.layout.required:
            register = replace(register, names_every_operator=False)
        notes = [*listing.notes, *notes_on_identities(table, read_places(table, listing.country), register)]
        reasons = pd.concat([reasons for action, reasons in notes if action == "rejected"])
        is_omitted = noted(table, notes, "omitted")
        return reasons[~reasons.index.duplicated() & ~is_omitted[reasons.index].to_numpy()].sort_index()
