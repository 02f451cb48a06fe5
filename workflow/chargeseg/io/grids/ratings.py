"""The rating and the overload threshold of each branch, from all the limits that a state gives its ends."""

from typing import Any

import numpy as np
import pandas as pd

from chargeseg.config.grid import TemporaryLimit
from chargeseg.io.grids.ledger import SIDES, Ledger, Limit

# Files write this, or more, for a limit that is none. At a low voltage so many amperes can be a true limit.
_NO_LIMIT, _NO_LIMIT_MW = 99_999, 10_000


def ratings_mw(grid: Any, ledger: Ledger, temporary_limit: TemporaryLimit | None) -> pd.DataFrame:
    """RATE_A, the rating, and RATE_B, the threshold or 0. Each is the least of any kind at any end.

    They are by pypowsybl's id, and a winding of a three-winding transformer is named as in "T winding 2".
    """
    limits = _limits(grid, ledger).merge(_ends(grid), on=["element_id", "side"])
    mw = limits.value * (np.sqrt(3) * limits.kv / 1e3).where(limits["type"] == "CURRENT", 1)
    is_none = (limits.value >= _NO_LIMIT) & ((mw >= _NO_LIMIT_MW) | (limits.value == _NO_LIMIT))
    limits = limits.assign(mw=mw)[~is_none]
    # The ledger's limits count only for a branch to which pypowsybl gives none.
    limits = limits[limits.is_imported | ~limits.branch.isin(limits.branch[limits.is_imported])]
    seconds = limits.acceptable_duration

    def by_set(rows: pd.Series) -> Any:
        return limits[rows].groupby(["branch", "element_id", "side", "type", "group_name"]).mw

    sets = pd.DataFrame({"permanent": by_set(seconds < 0).min(), "lowest": by_set(seconds >= 0).min()})
    # A set with only temporary limits is rated at the lowest, and one with none keeps to its rating.
    rating_mw, threshold_mw = sets.permanent.fillna(sets.lowest), sets.lowest
    if isinstance(temporary_limit, float | int):
        threshold_mw = by_set(seconds >= 60 * temporary_limit).max().reindex(sets.index)
    has_threshold = sets.lowest.notna().groupby("branch").any() & (temporary_limit is not None)
    threshold_mw = threshold_mw.fillna(rating_mw).groupby("branch").min() * has_threshold
    return pd.DataFrame({"RATE_A": rating_mw.groupby("branch").min(), "RATE_B": threshold_mw})


def _limits(grid: Any, ledger: Ledger) -> pd.DataFrame:
    """In the file's units. At each end, the sets of limits that it selects, or else all."""
    limits = grid.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    limits = limits[limits.value > 0].astype({"selected": bool})
    has_choice = limits.groupby(["element_id", "side"]).selected.transform("any")
    several = limits[~has_choice].element_id.drop_duplicates()
    ledger.note("Branches with no set of limits selected, for which the least of all sets counts", several)
    imported = limits[limits.selected | ~has_choice].assign(is_imported=True)
    stated = pd.DataFrame(ledger.limits, columns=list(Limit._fields)).assign(group_name="", is_imported=False)
    both = pd.concat([imported[stated.columns], stated[stated.value > 0]])
    return both.astype({"element_id": "str", "value": float, "acceptable_duration": float})


def _ends(grid: Any) -> pd.DataFrame:
    """Each element's sides, with their nominal voltage and the branch that they belong to."""
    halves, windings = grid.get_boundary_lines(), grid.get_3_windings_transformers()
    ends = [(name, "NONE", one.tie_line_id or name, one.voltage_level_id) for name, one in halves.iterrows()]
    for table in (grid.get_lines(), grid.get_2_windings_transformers(), windings):
        for number in "123" if table is windings else "12":
            suffix = f" winding {number}" if table is windings else ""
            levels = table[f"voltage_level{number}_id"]
            ends += [(name, SIDES[number], name + suffix, level) for name, level in levels.items()]
    table = pd.DataFrame(ends, columns=["element_id", "side", "branch", "level"], dtype="str")
    return table.assign(kv=table.level.map(grid.get_voltage_levels().nominal_v).astype(float))
