"""Reading a user's own plan, by shares or by devices. It must account for all hackable capacity, once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.algorithms.assignment import UNCOUNTED_SEGMENT
from chargeseg.errors import InputError, first_of, suggestion
from chargeseg.files import PathLike
from chargeseg.io.names import clean_names, earlier_spellings, is_placeholder
from chargeseg.io.tables.table import Table, read_table
from chargeseg.model.fleet import Fleet, place_columns
from chargeseg.model.segmentation import Segmentation

_COLUMNS = {name: [name] for name in ("operator", "segment", "bus", "share", "device", "fleet")}
# Shares such as 0.167 do not add up exactly.
_ROUNDING = 0.005
_SHOWN = 8


class GivenPlan(NamedTuple):
    """`shares` are as in shares.csv. They also cover each other operator that the file divides in full.

    `devices` is as a plan's devices.csv, if the file went by devices.
    """

    plan: Segmentation
    notes: list[str]
    shares: pd.DataFrame
    devices: pd.DataFrame | None


def read_plan(path: PathLike, devices: pd.DataFrame, fleet: Fleet) -> GivenPlan:
    """`devices` are all of the study's. The notes say what was passed over."""
    table = read_table(path, _COLUMNS, required=["segment"])
    reader = _Reader(str(path), table, devices, fleet)
    if table.has("device"):
        shares = reader.by_devices()
    elif all(map(table.has, ("operator", "bus", "share"))):
        shares = reader.by_shares()
    else:
        raise InputError(
            f"{path}: a plan needs the columns operator, segment, bus and share, or device and segment."
        )
    hackable, assigned = shares[_among(shares["operator"], fleet.operators)], None
    if table.has("device"):
        segment = devices["device"].map(hackable.set_index("device")["segment"])
        # A hackable device with no power is in no share.
        otherwise = np.where(_among(devices["operator"], fleet.operators), "1", UNCOUNTED_SEGMENT)
        assigned = devices.assign(segment=segment.fillna(pd.Series(otherwise, devices.index)))
        assigned = assigned.filter(["device", "operator", "segment", "bus", "power_kw", "fleet"])
    return GivenPlan(Segmentation.from_table(fleet, hackable), reader.notes, shares, assigned)


class _Reader:
    def __init__(self, path: str, table: Table, devices: pd.DataFrame, fleet: Fleet) -> None:
        self._path, self._table, self._devices, self._fleet = path, table, devices, fleet
        texts = {name: table.text(name) for name in _COLUMNS if name != "share" and table.has(name)}
        if "operator" in texts:
            texts["operator"] = clean_names(texts["operator"])
        self._rows, self._place = pd.DataFrame({**texts, "line": table.lines}), place_columns(devices)
        if "fleet" not in devices:
            self._rows = self._rows.drop(columns="fleet", errors="ignore")
        self.notes: list[str] = []

    def by_devices(self) -> pd.DataFrame:
        rows, known = self._rows, self._devices.set_index("device")
        self._refuse_rows(rows[~_among(rows["device"], known.index)], "no device is named '{device}'")
        self._refuse_rows(
            rows[rows.duplicated("device", keep=False)], "device '{device}' is listed more than once"
        )
        actual = known.loc[rows["device"], ["operator", *self._place, "power_kw"]].set_axis(rows.index)
        if "operator" in rows:
            wrong = rows.assign(actual=actual["operator"]).query("operator != actual")
            self._refuse_rows(wrong, "device '{device}' belongs to '{actual}', not to '{operator}'")
        rows = self._with_clear_segments(rows.assign(**actual))
        missing = known[~_among(known.index, rows["device"])]
        needed = missing.loc[self._is_hackable(missing), ["operator", "power_kw"]]
        self._refuse(
            f"device '{device}' of '{operator}' ({power_kw:g} kW) is in no segment"
            for device, operator, power_kw in needed.itertuples()
        )
        rows = self._without(rows[rows["power_kw"] > 0], missing["operator"])
        return rows.assign(share=rows["power_kw"] / _per_site(rows, "power_kw"))

    def by_shares(self) -> pd.DataFrame:
        rows = self._rows.assign(share=self._table.numbers("share"))
        unknown = rows[~_among(rows["operator"], self._devices["operator"])].drop_duplicates("operator")
        self._refuse(
            f"line {row.line}: no operator is named '{row.operator}'."
            + (suggestion(row.operator, self._fleet.operators) if place < _SHOWN else "")
            for place, row in enumerate(unknown.itertuples())
        )
        rows = self._with_clear_segments(rows)
        if "fleet" in self._place and "fleet" not in rows:
            # The share is then of each of the operator's fleets at that bus.
            held = self._devices.loc[self._devices["power_kw"] > 0, ["operator", "bus", "fleet"]]
            rows = rows.merge(held.drop_duplicates(), "left").fillna({"fleet": ""})
        rows = self._sifted(rows, ~rows["share"].between(0, 1), "the share {share:g} is not from 0 to 1")
        repeated = rows.duplicated(["operator", "segment", *self._place], keep=False)
        rows = self._sifted(
            rows, repeated, "segment '{segment}' of '{operator}' lists bus '{bus}' more than once"
        )
        rows = self._at_all_sites(rows[rows["share"] > 0])
        keys = ["operator", *self._place]
        off = rows[(_per_site(rows, "share") - 1).abs() > _ROUNDING]
        self._refuse(
            f"line {', '.join(map(str, site['line']))}: the shares of '{operator}' at bus '{bus}' "
            f"add up to {site['share'].sum():g}, not to 1"
            for (operator, *_, bus), site in off[self._is_hackable(off)].groupby(keys, sort=False)
        )
        rows = self._without(rows, off["operator"])
        total = _per_site(rows, "share")
        if (worst := (total - 1).abs().max()) > 1e-9:
            self.notes.append(f"Shares that missed a sum of 1 by up to {worst:.2g} were scaled to meet it.")
        return rows.assign(share=rows["share"] / total)

    def _at_all_sites(self, rows: pd.DataFrame) -> pd.DataFrame:
        power_kw = self._devices.groupby(["operator", *self._place])["power_kw"].sum()
        power_kw = power_kw[power_kw > 0]
        listed = pd.MultiIndex.from_frame(rows[["operator", *self._place]])
        what = "devices of the fleet '{fleet}'" if "fleet" in rows else "chargers"
        rows = self._sifted(
            rows, ~listed.isin(power_kw.index), f"'{{operator}}' has no {what} at bus '{{bus}}'"
        )
        missing = power_kw[~power_kw.index.isin(listed)].reset_index()
        self._refuse(
            f"no row holds the {row.power_kw / 1000:g} MW of '{row.operator}' at bus '{row.bus}'"
            for row in missing[self._is_hackable(missing)].itertuples()
        )
        return self._without(rows, missing["operator"])

    def _with_clear_segments(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Each spelling counts as a segment, so a stray one would make the plan look finer than it is."""
        if others := int((~self._is_hackable(rows)).sum()):
            self.notes.append(
                f"{others:,} rows are for operators that are not hackable. They count only in the verdict "
                "against all operators, and only where they divide all of an operator's capacity."
            )
        rows = self._sifted(rows, rows["segment"] == "", "the segment is empty")
        is_divided = rows.groupby("operator")["segment"].transform("nunique") > 1
        no_name = rows["segment"].isin([name for name in rows["segment"].unique() if is_placeholder(name)])
        cause = "the segment '{segment}' of '{operator}' reads as an error or as no value. Give it a name"
        rows = self._sifted(rows, is_divided & no_name, cause)
        clashes = earlier_spellings(rows)
        cause = (
            "the segment '{segment}' of '{operator}' is spelt '{first}' on line {at}. "
            "Use one spelling, or names that differ clearly"
        )
        self._refuse_rows(clashes[self._is_hackable(clashes)], cause)
        return self._without(rows, clashes["operator"])

    def _sifted(self, rows: pd.DataFrame, is_faulty: pd.Series, cause: str) -> pd.DataFrame:
        """A fault in a hackable operator's rows is refused. Any other operator then counts as undivided."""
        faulty = rows[is_faulty]
        self._refuse_rows(faulty[self._is_hackable(faulty)], cause)
        return self._without(rows, faulty["operator"])

    def _is_hackable(self, rows: pd.DataFrame) -> pd.Series:
        return pd.Series(_among(rows["operator"], self._fleet.operators), rows.index)

    @staticmethod
    def _without(rows: pd.DataFrame, operators: pd.Series) -> pd.DataFrame:
        return rows[~_among(rows["operator"], operators)]

    def _refuse_rows(self, rows: pd.DataFrame, cause: str) -> None:
        self._refuse(f"line {row['line']}: {cause.format(**row)}" for row in rows.to_dict("records"))

    def _refuse(self, problems: Iterable[str]) -> None:
        if found := list(problems):
            raise InputError(f"{self._path}: the plan is refused:\n  " + first_of(found, _SHOWN, "\n  "))


def _among(names: Iterable[str], known: Iterable[str]) -> np.ndarray:
    """As `isin`, which is slow for thousands of names."""
    return pd.Index(known, dtype="str").unique().get_indexer(names) >= 0


def _per_site(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows.groupby(["operator", *place_columns(rows)])[column].transform("sum")
