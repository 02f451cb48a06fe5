"""How every reader of grids refuses a fault in a file, and notes what the user should know."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import pandas as pd

from chargeseg.errors import InputError


@dataclass(frozen=True)
class Places:
    """How a message points into a file. `spellings` are the file's own words for our columns and tables."""

    source: str
    table: str = "{table}"
    row: str = "{table} '{row}'"
    spellings: Mapping[str, str] = field(default_factory=dict)

    def of(self, table: str, row: object) -> str:
        return self.row.format(table=self.spelt(table), row=row)

    def name(self, table: str) -> str:
        return self.table.format(table=table)

    def spelt(self, word: str) -> str:
        return self.spellings.get(word, word)

    def refuse(self, wrong: pd.Series, table: str, cause: str) -> None:
        if wrong.any():
            more = f" (and in {wrong.sum() - 1} more)" if wrong.sum() > 1 else ""
            raise InputError(f"{self.source}, {self.of(table, wrong.idxmax())}: {cause}{more}.")


def check_size(source: object, size: int, unit: str, limit: int) -> None:
    if size > limit:
        raise InputError(f"{source}: has {size:,} {unit}, and the limit is {limit:,}.")


def note(notes: list[str], what: str, names: Collection[object], example: str = "'{}'") -> None:
    """If there are any names, add a sentence such as "Lines left out: 2, such as 'a'." to the notes."""
    if len(names):
        notes.append(f"{what}: {len(names)}, such as {example.format(next(iter(names)))}.")
