"""The published rule, as the figures and tables read it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chargeseg.report import selection
from chargeseg.report.results import Record, Results


class Rule(NamedTuple):
    """`weights` is per MW, with a row for each bus and a column for each corridor."""

    key: selection.PlanKey
    summary: Record
    weights: pd.DataFrame

    @property
    def nothing_to_show(self) -> str:
        """Why, if so."""
        if not self.summary["exists"]:
            return "No rule can exist. The plan's notes give the cause."
        return "No attack is within reach, so the rule has no corridor." if self.weights.empty else ""

    @property
    def branches(self) -> dict[str, list[str]]:
        """Those that each corridor guards, the most binding first."""
        return {str(row["corridor"]): row["branches"] for row in self.summary["corridors"]}

    @property
    def limit_mw(self) -> "pd.Series[float]":
        """What one segment may hold at a bus alone. Buses with no limit are left out."""
        largest = self.weights.max(axis=1)
        return (1 / largest[np.isfinite(largest) & (largest > 0)]).sort_values(kind="stable")


def read_rule(results: Results) -> Rule:
    (key,) = selection.featured_rule(results.study)
    rows = results.csv(f"{key.folder}/rule.csv").astype({"weight_per_mw": float})
    weights = rows.pivot(index="bus", columns="corridor", values="weight_per_mw").fillna(0)
    return Rule(key, results.json(key.summary)["rule"], weights[rows["corridor"].unique()])
