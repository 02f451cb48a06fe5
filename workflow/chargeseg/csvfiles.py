"""The CSV files that we write: UTF-8, and with no cell that a spreadsheet would run as a formula."""

from collections.abc import Collection

import pandas as pd

from chargeseg.files import PathLike, atomic

# Text that starts with apostrophes and then a trigger gets one more, so the guard can always be undone.
_TRIGGER = r"'*[=+\-@\t\r]"
# The columns of our results that hold text.
_NAMES = (
    *("device", "operator", "display_name", "owner", "maker", "segment", "site", "fleet", "action", "reason"),
    *("bus", "name", "voltages_kv", "branch", "from_bus", "to_bus", "corridor", "site_name", "address"),
    *("outage", "direction"),
)


def guard(text: pd.Series) -> pd.Series:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    is_formula = text.str.match(_TRIGGER, na=False)
    return text.mask(is_formula, "'" + text) if is_formula.any() else text


def unguard(text: pd.Series) -> pd.Series:
    is_guarded = text.str.match("'" + _TRIGGER, na=False)
    return text.mask(is_guarded, text.str[1:]) if is_guarded.any() else text


def write_csv(path: PathLike, table: pd.DataFrame, for_excel: bool = False) -> None:
    """Excel needs a byte-order mark to keep umlauts, but programs trip over one, so data files have none."""
    texts = {name: guard(table[name].astype("str")) for name in table if _holds_text(table[name])}
    guarded = table.assign(**texts).set_axis(guard(table.columns.to_series().astype("str")), axis=1)
    with atomic(path) as scratch:
        content = guarded.to_csv(index=False, lineterminator="\n")
        scratch.write_text(
            content, encoding="utf-8-sig" if for_excel and not content.isascii() else "utf-8", newline=""
        )


def read_csv(path: PathLike, text: Collection[str]) -> pd.DataFrame:
    """Read back what `write_csv` wrote. The columns in `text` stay text, even if they say 007 or NA."""
    numbers = [name for name in pd.read_csv(path, nrows=0) if name not in text]
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(text, "str"),
        keep_default_na=False,
        na_values={name: [""] for name in numbers},
    )
    return table.assign(**{name: unguard(table[name]) for name in text if name in table})


def read_result_table(path: PathLike) -> pd.DataFrame:
    return read_csv(path, text=_NAMES)


def _holds_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "biufmM"
