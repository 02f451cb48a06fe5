"""Amounts and lists in the dispatch's notes and errors."""

from collections.abc import Sequence

import pandas as pd

_LISTED = 8


def largest_first(power_mw: pd.Series) -> pd.Series:
    """Without what is only rounding."""
    return power_mw[power_mw > 1e-6 * power_mw.max()].round(6).sort_values(ascending=False, kind="stable")


def by_bus(power_mw: pd.Series) -> str:
    places = [f"{megawatts(value)} at bus '{bus}'" for bus, value in largest_first(power_mw).items()]
    return f"{megawatts(power_mw.sum())}: {listing(places)}"


def megawatts(value: float) -> str:
    return f"{value:,.1f} MW" if abs(value) >= 1 else f"{value:.2g} MW"


def listing(items: Sequence[str]) -> str:
    more = f", and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
