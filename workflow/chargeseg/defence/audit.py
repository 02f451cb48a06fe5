"""Reading a user's own plan, by shares or by devices. It must account for all hackable capacity, once."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from chargeseg.attack.fleet import Fleet
from chargeseg.attack.segmentation import Segmentation
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike
from chargeseg.inputs.names import clean_names
from chargeseg.inputs.tables.table import Table, read_table

_COLUMNS = {name: [name] for name in ("operator", "segment", "bus", "share", "device")}
# Shares such as 0.167 do not add up exactly.
_ROUNDING = 0.005
_SHOWN = 8


def read_plan(path: PathLike, devices: pd.DataFrame, fleet: Fleet) -> tuple[Segmentation, list[str]]:
    """The plan, and notes on what was passed over. `devices` are all of the study's."""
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
    return Segmentation.from_table(fleet, shares), reader.notes


class _Reader:
    def __init__(self, path: str, table: Table, devices: pd.DataFrame, fleet: Fleet) -> None:
        self._path, self._table, self._devices, self._fleet = path, table, devices, fleet
        texts = {name: table.text(name) for name in _COLUMNS if name != "share" and table.has(name)}
        if "operator" in texts:
            texts["operator"] = clean_names(texts["operator"])
        self._rows = pd.DataFrame({**texts, "line": table.lines})
        self.notes: list[str] = []

    def by_devices(self) -> pd.DataFrame:
        rows, known = self._rows, self._devices.set_index("device")
        self._refuse_rows(rows[~rows["device"].isin(known.index)], "no device is named '{device}'")
        self._refuse_rows(
            rows[rows.duplicated("device", keep=False)], "device '{device}' is listed more than once"
        )
        actual = known.loc[rows["device"], ["operator", "bus", "power_kw"]].set_axis(rows.index)
        if "operator" in rows:
            wrong = rows.assign(actual=actual["operator"]).query("operator != actual")
            self._refuse_rows(wrong, "device '{device}' belongs to '{actual}', not to '{operator}'")
        rows = self._hackable(rows.assign(**actual))
        needed = known[known["operator"].isin(self._fleet.operators)]
        missing = needed[~needed.index.isin(rows["device"])]
        self._refuse(
            f"device '{device}' of '{operator}' ({power_kw:g} kW) is in no segment"
            for device, operator, power_kw in missing[["operator", "power_kw"]].itertuples()
        )
        rows = rows[rows["power_kw"] > 0]
        return rows.assign(share=rows["power_kw"] / _per_site(rows, "power_kw"))

    def by_shares(self) -> pd.DataFrame:
        rows = self._rows.assign(share=self._table.numbers("share"))
        operators = set(self._devices["operator"])
        self._refuse(
            f"line {row.line}: no operator is named '{row.operator}'."
            + suggestion(row.operator, self._fleet.operators)
            for row in rows[~rows["operator"].isin(operators)].drop_duplicates("operator").itertuples()
        )
        rows = self._hackable(rows)
        self._refuse_rows(rows[~rows["share"].between(0, 1)], "the share {share:g} is not from 0 to 1")
        repeated = rows[rows.duplicated(["operator", "segment", "bus"], keep=False)]
        self._refuse_rows(repeated, "segment '{segment}' of '{operator}' lists bus '{bus}' more than once")
        rows = rows[rows["share"] > 0]
        self._check_sites(rows)
        total = _per_site(rows, "share")
        off = rows[(total - 1).abs() > _ROUNDING].groupby(["operator", "bus"], sort=False)
        self._refuse(
            f"line {', '.join(map(str, site['line']))}: the shares of '{operator}' at bus '{bus}' "
            f"add up to {site['share'].sum():g}, not to 1"
            for (operator, bus), site in off
        )
        if (worst := (total - 1).abs().max()) > 1e-9:
            self.notes.append(f"Shares that missed a sum of 1 by up to {worst:.2g} were scaled to meet it.")
        return rows.assign(share=rows["share"] / total)

    def _check_sites(self, rows: pd.DataFrame) -> None:
        fleet = self._fleet
        operator, bus = np.nonzero(fleet.capacity_mw)
        sites = pd.MultiIndex.from_arrays([np.array(fleet.operators)[operator], np.array(fleet.buses)[bus]])
        listed = pd.MultiIndex.from_frame(rows[["operator", "bus"]])
        self._refuse_rows(rows[~listed.isin(sites)], "'{operator}' has no chargers at bus '{bus}'")
        missing = ~sites.isin(listed)
        self._refuse(
            f"no row holds the {capacity_mw:g} MW of '{name}' at bus '{place}'"
            for (name, place), capacity_mw in zip(
                sites[missing], fleet.capacity_mw[operator, bus][missing], strict=True
            )
        )

    def _hackable(self, rows: pd.DataFrame) -> pd.DataFrame:
        hackable = rows["operator"].isin(self._fleet.operators)
        if not hackable.all():
            self.notes.append(
                f"{(~hackable).sum():,} rows are for operators that are not hackable, and play no part."
            )
        self._refuse_rows(rows[hackable & (rows["segment"] == "")], "the segment is empty")
        return rows[hackable]

    def _refuse_rows(self, rows: pd.DataFrame, cause: str) -> None:
        self._refuse(f"line {row['line']}: {cause.format(**row)}" for row in rows.to_dict("records"))

    def _refuse(self, problems: Iterable[str]) -> None:
        if found := list(problems):
            more = [f"and {len(found) - _SHOWN:,} more"] if len(found) > _SHOWN else []
            raise InputError("\n  ".join([f"{self._path}: the plan is refused:", *found[:_SHOWN], *more]))


def _per_site(rows: pd.DataFrame, column: str) -> pd.Series:
    return rows.groupby(["operator", "bus"])[column].transform("sum")
