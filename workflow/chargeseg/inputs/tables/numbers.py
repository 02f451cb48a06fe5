"""Numbers as people write them, with a decimal point or a decimal comma. Nothing is guessed."""

from typing import NamedTuple

import numpy as np
import pandas as pd

_EXPONENT = r"(?:[eE][+-]?[0-9]{1,3})?"
_LEADING_GROUP = r"[+-]?[1-9][0-9]{0,2}"
_PLAIN = rf"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+){_EXPONENT}"
_SPACERS = "[ '\u00a0\u2009\u202f\u2019]"
_SPACED = rf"{_LEADING_GROUP}(?:{_SPACERS}[0-9]{{3}})+(?:[.,][0-9]+)?"
_OTHER_MARK = {".": ",", ",": "."}


class Numbers(NamedTuple):
    values: pd.Series  # NaN where a cell is empty, ambiguous or no number
    ambiguous: pd.Series
    assumed: pd.Series  # cells such as 1.200 that only `usual_mark` decided


def parse_numbers(
    text: pd.Series, settled: pd.Series | bool = False, usual_mark: str | None = None
) -> Numbers:
    """Read a column of trimmed cells.

    `1,234` and `1.234` can each be read in two ways. The column's other cells decide, and `usual_mark`, the
    decimal mark to expect, only if they say nothing. In `settled` cells a lone mark is a decimal mark.
    """
    text = text.str.replace("\u2212", "-", regex=False)
    plain = text.str.fullmatch(_PLAIN)
    digits = text.where(plain)
    grouped_by = dict.fromkeys(_OTHER_MARK, pd.Series(False, index=text.index))
    if (~plain & (text != "")).any():
        spaced = text.str.fullmatch(_SPACED)
        digits = digits.mask(spaced, text.str.replace(_SPACERS, "", regex=True))
        for mark, other in _OTHER_MARK.items():
            pattern = rf"{_LEADING_GROUP}(?:[{mark}][0-9]{{3}})+(?:[{other}][0-9]+)?"
            grouped_by[mark] = ~plain & text.str.fullmatch(pattern)
            digits = digits.mask(grouped_by[mark], text.str.replace(mark, "", regex=False))

    open_cells = plain & ~pd.Series(settled, index=text.index)
    two_ways = open_cells & text.str.fullmatch(rf"{_LEADING_GROUP}[.,][0-9]{{3}}")
    ambiguous, assumed = two_ways.copy(), pd.Series(False, index=text.index)
    if two_ways.any():
        has = {mark: text.str.contains(mark, regex=False) for mark in _OTHER_MARK}
        decimal_marks = {
            mark
            for mark, other in _OTHER_MARK.items()
            if ((has[mark] & open_cells & ~two_ways) | grouped_by[other]).any()
        }
        # With both 1,234 and 1.234 present, no single habit explains the column.
        if not decimal_marks and usual_mark and not (two_ways & has[_OTHER_MARK[usual_mark]]).any():
            decimal_marks, assumed = {usual_mark}, two_ways
        if len(decimal_marks) == 1:
            (mark,) = decimal_marks
            other = _OTHER_MARK[mark]
            ambiguous &= ~has[mark]
            if grouped_by[other].any():
                digits = digits.mask(ambiguous, text.str.replace(other, "", regex=False))
                ambiguous &= False

    values = digits.mask(ambiguous).str.replace(",", ".", regex=False).astype("float64")
    return Numbers(values.where(np.isfinite(values)), ambiguous, assumed)


def has_decimal_commas(text: pd.Series) -> bool:
    return bool(text.str.fullmatch(r"[+-]?[0-9]+,(?:[0-9]{1,2}|[0-9]{4,})").any())


def explain_ambiguity(cell: str) -> str:
    whole, fraction = cell.replace(",", ".").split(".")
    # With any other number of decimals, the mark cannot separate thousands.
    decimals = fraction[:2] if fraction.endswith("0") else fraction + "0"
    return f"could mean {whole}{fraction} or {whole}.{decimals}. Write it as one of these"
