"""A table as CSV, LaTeX and Markdown, in all of which users' text stays text."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Self

import pandas as pd

from chargeseg.csvfiles import write_csv
from chargeseg.files import write_text
from chargeseg.report.wording import one_line

Cell = str | int | float
Row = dict[str, Cell | None]

_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After a row's end, a bracket or a star would be read as part of that command.
    | {character: "{" + character + "}" for character in "[]*`"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", '"': r"\textquotedbl{}"}
)
# An underscore inside a word means nothing in Markdown.
_MARKDOWN = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
# In characters: a longer cell is wrapped, and a wider table spans both columns of a paper.
_LONG_CELL, _NARROW_CELL, _COLUMN_WIDTH = 16, 8, 55


def per_cent(share: float | None, decimals: int = 1) -> Cell:
    # Adding zero turns -0.0 into 0.0.
    return "" if share is None else round(100 * share, decimals) + 0.0


def rounded_down(limit_mw: float, decimals: int = 3) -> float:
    """So that whoever keeps to the figure keeps to the limit."""
    return math.floor(round(limit_mw * 10**decimals, 6)) / 10.0**decimals


@dataclass
class Table:
    columns: list[str]
    rows: list[list[Cell]]
    notes: list[str] = field(default_factory=list)
    name: str = ""
    title: str = ""
    caption: str = ""
    source: str = ""
    # The files hold every row.
    rows_on_page: int = 100
    # In LaTeX, it is squeezed into one column of a paper.
    narrow: bool = False

    @classmethod
    def of(cls, rows: Sequence[Row], notes: Iterable[str] = (), rows_on_page: int = 100) -> Self:
        """From rows by heading, of which the first has all. A column that is None throughout is left out."""
        columns = [name for name in next(iter(rows), ()) if any(row.get(name) is not None for row in rows)]
        cells = [["" if (cell := row.get(name)) is None else cell for name in columns] for row in rows]
        return cls(columns, cells, list(notes), rows_on_page=rows_on_page)

    def or_remark(self, text: str) -> "Table":
        """The remark stands in place of a table that has no rows."""
        return self if self.rows else Table(["Remark"], [[text]], self.notes)

    @property
    def texts(self) -> list[list[str]]:
        return [[one_line(c) if isinstance(c, str) else f"{c:,}" for c in row] for row in self.rows]

    @property
    def numeric(self) -> list[bool]:
        return [any(not isinstance(row[at], str) for row in self.rows) for at in range(len(self.columns))]

    @property
    def footnotes(self) -> list[str]:
        return [*self.notes, *filter(None, [self.source])]


def write_table(table: Table, stem: Path) -> None:
    # A CSV file has no room under the table, so the source and the notes are columns.
    frame = pd.DataFrame(table.rows, columns=table.columns).assign(Source=table.source)
    if table.notes:
        frame["Notes on the table"] = [" ".join(table.notes) if row == 0 else "" for row in frame.index]
    write_csv(stem.with_suffix(".csv"), frame, for_excel=True)
    write_text(stem.with_suffix(".tex"), as_latex(table))
    write_text(stem.with_suffix(".md"), as_markdown(table))


# A long table repeats most of its cells.
@lru_cache
def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text)).translate(_ENTITIES)


def as_markdown(table: Table) -> str:
    header, *rows = ([_markdown(cell) for cell in row] for row in (table.columns, *table.texts))
    rule = ["--:" if numeric else "---" for numeric in table.numeric]
    body = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    notes = "\n".join(f"- {_markdown(note)}" for note in table.footnotes)
    return f"**{_markdown(table.title)}.** {_markdown(table.caption)}\n\n{body}\n\n{notes}\n"


@lru_cache
def _latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))


def as_latex(table: Table) -> str:
    texts = [table.columns, *table.texts]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    environment = "table*" if sum(widths) > _COLUMN_WIDTH and not table.narrow else "table"
    wrapped = [width > (_NARROW_CELL if table.narrow else _LONG_CELL) for width in widths]
    kinds = "".join(
        (r">{\raggedleft\arraybackslash}X" if numeric else r">{\raggedright\arraybackslash}X")
        if wraps
        else ("r" if numeric else "l")
        for wraps, numeric in zip(wrapped, table.numeric, strict=True)
    )
    tabular, width = ("tabularx", r"{\linewidth}") if any(wrapped) else ("tabular", "")
    header, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in texts)
    lines = [
        r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,tabularx}.",
        rf"\begin{{{environment}}}",
        r"\centering\footnotesize" + r"\setlength{\tabcolsep}{3pt}" * table.narrow,
        rf"\caption{{{_latex(table.title)}. {_latex(table.caption)}}}",
        rf"\begin{{{tabular}}}{width}{{{kinds}}}",
        *(r"\toprule", header, r"\midrule", *rows, r"\bottomrule"),
        rf"\end{{{tabular}}}",
        r"\par\smallskip\raggedright\scriptsize",
        *(rf"{_latex(note)}\par" for note in table.footnotes),
        rf"\end{{{environment}}}",
    ]
    return "\n".join(lines) + "\n"
