"""What every format of case file is read into."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from chargeseg.errors import InputError

# MATPOWER's names and units: MW, Mvar, kV and degrees, with a branch's R, X, G and B per unit.
# COST is a row of gencost, or None. FROM_EXCESS is how far a branch's from-end shunt exceeds half of G + jB.
COLUMNS = {
    "bus": ["BUS_TYPE", "BASE_KV", "VM", "NAME", "LONGITUDE", "LATITUDE"],
    "load": ["BUS", "STATUS", "PD", "QD"],
    "shunt": ["BUS", "STATUS", "GS", "BS"],
    "gen": ["GEN_BUS", "STATUS", "PG", "QG", "VG", "PMIN", "PMAX", "FUEL", "COST"],
    "branch": [
        *("F_BUS", "T_BUS", "STATUS", "BR_R", "BR_X", "BR_G", "BR_B", "G_FROM_EXCESS", "B_FROM_EXCESS"),
        *("RATE_A", "TAP", "SHIFT", "ANGMIN", "ANGMAX", "TRANSFORMER"),
    ],
    "dcline": ["F_BUS", "T_BUS", "STATUS", "PF", "PMIN", "PMAX", "LOSS0", "LOSS1", "COST"],
    "switch": ["F_BUS", "T_BUS", "STATUS", "CLOSED", "RATE_A"],
    "storage": ["BUS", "STATUS", "PS"],
}
BUS_COLUMNS = ("BUS", "GEN_BUS", "F_BUS", "T_BUS")


@dataclass(frozen=True)
class Places:
    """How a message points into the file. `row` is a template, as in "mpc.{table} row {row}"."""

    source: str
    table: str
    row: str
    cost: str
    spellings: Mapping[str, str] = field(default_factory=dict)

    def of(self, table: str, row: object) -> str:
        return f"{self.source}, {self.row.format(table=table, row=row)}"

    def of_cost(self, table: str, row: object) -> str:
        return f"{self.source}, {self.cost.format(table=table, row=row)}"

    def name(self, table: str) -> str:
        return self.table.format(table=table)

    def column(self, column: str) -> str:
        return self.spellings.get(column, column)

    def refuse(self, wrong: pd.Series, table: str, cause: str) -> None:
        if wrong.any():
            more = f" (and in {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
            raise InputError(f"{self.of(table, wrong.idxmax())}: {cause}{more}.")


@dataclass(frozen=True, eq=False)
class CaseTables:
    """Each table has `COLUMNS`, and is indexed by the names that results use. Buses are text."""

    base_mva: float
    tables: Mapping[str, pd.DataFrame]
    places: Places
    notes: list[str]
