"""Bars of the operators' capacity, whole or divided into segments."""

import textwrap
from collections.abc import Collection
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from chargeseg.model.fleet import CHARGING, place_columns
from chargeseg.paths import FLEET, PlanKey
from chargeseg.records import Segment
from chargeseg.report.figures.style import BLUE, COLUMN_IN, GREEN, GREY, INK, ORANGE, PURPLE, SKY, canvas
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes, provenance
from chargeseg.report.wording import shortened

_MOST_BARS, _NAME_LENGTH = 25, 28
_SEGMENT: dict[str, Any] = {"facecolor": "#e4e8ec", "edgecolor": INK, "linewidth": 0.4, "label": "Segment"}
_HACKED: dict[str, Any] = _SEGMENT | {"facecolor": ORANGE, "hatch": "/////", "label": "Hacked segment"}
_FLEETS = [(BLUE, ""), (ORANGE, "/"), (GREEN, "."), (PURPLE, "\\"), (SKY, "x"), (GREY, "-")]


def operator_shares(results: Results) -> Figure:
    hackable, others = results.operators_mw
    total_mw, shown = hackable.sum() + others.sum(), hackable.iloc[:_MOST_BARS]
    fleets = fleet_capacities(results, "operator")
    figure = canvas(COLUMN_IN, 1.1 + 0.135 * max(len(shown), 5), provenance(results))
    axes, start_mw = figure.subplots(), np.zeros(len(shown))
    for (fleet, capacity_mw), (colour, hatch) in zip(fleets.items(), cycle(_FLEETS), strict=False):
        widths_mw = capacity_mw.reindex(shown.index, fill_value=0).to_numpy()
        look: dict[str, Any] = {"facecolor": colour, "hatch": 5 * hatch, "edgecolor": "white", "linewidth": 0}
        bars = axes.barh(range(len(shown)), widths_mw, 0.72, start_mw, label=fleet, **look)
        start_mw = start_mw + widths_mw
    axes.bar_label(bars, [f"{mw / total_mw:.1%}" for mw in shown], padding=2, size=6)
    _name_rows(axes, shown.index, results)
    axes.set_xlim(0, 1.25 * shown.max())
    if len(fleets) > 1:
        axes.legend(loc="best")
    # A bar for thousands of small operators would dwarf the rest, so they are only counted.
    lines = notes("figures.shares_title", hackable, hackable.iloc[_MOST_BARS:], others)
    figure.suptitle("\n".join(lines), size=7.5)
    return figure


def fleet_capacities(results: Results, by: str) -> "dict[str, pd.Series[float]]":
    """For each fleet, its MW by `operator` or by `bus`."""
    table = results.csv(FLEET)
    fleets = table["fleet"] if "fleet" in table else pd.Series(CHARGING, table.index)
    return {str(fleet): rows.groupby(by)["capacity_mw"].sum() for fleet, rows in table.groupby(fleets)}


def segment_table(results: Results, key: PlanKey, whole: bool) -> pd.DataFrame:
    """`held_mw` of each hackable operator's segments at each bus, with `whole` devices or as shares."""
    file, amount = (key.devices, "power_kw") if whole else (key.shares, "share")
    fleet, parts = results.csv(FLEET), results.csv(file)
    place = ["operator", *place_columns(fleet)]
    parts = parts.groupby([*place, "segment"], as_index=False, sort=False)[[amount]].sum()
    parts = parts.merge(fleet[fleet["hackable"]], on=place)
    share = parts[amount] / parts.groupby(place)[amount].transform("sum")
    return parts.assign(held_mw=share * parts["capacity_mw"])


def draw_segments(axes: Axes, results: Results, shares: pd.DataFrame, hacked: list[Segment]) -> list[Patch]:
    """Returns the legend's entries."""
    taken = {(row.operator, row.segment) for row in hacked}
    totals_mw = shares.groupby("operator")["held_mw"].sum().round(9)
    totals_mw = totals_mw.sort_values(ascending=False, kind="stable")
    segments_mw = shares.groupby(["operator", "segment"], sort=False)["held_mw"].sum()
    counts, victims = segments_mw.groupby("operator").size().to_dict(), {operator for operator, _ in taken}
    # Among thousands, the operators that are divided or hacked come first, however small.
    by_interest = sorted(totals_mw.index, key=lambda name: (name not in victims, counts[name] == 1))
    operators = sorted(by_interest[:_MOST_BARS], key=totals_mw.index.get_loc)
    for row, operator in enumerate(operators):
        sizes_mw = segments_mw[operator]
        spans = np.c_[sizes_mw.cumsum() - sizes_mw, sizes_mw]
        is_hacked = np.array([(operator, segment) in taken for segment in sizes_mw.index])
        axes.broken_barh(spans[~is_hacked].tolist(), (row - 0.35, 0.7), **_SEGMENT)
        axes.broken_barh(spans[is_hacked].tolist(), (row - 0.35, 0.7), **_HACKED)
        end = totals_mw[operator], row
        axes.annotate(str(len(sizes_mw)), end, (3, 0), textcoords="offset points", va="center")
    _name_rows(axes, operators, results)
    axes.set_xlim(0, 1.1 * totals_mw.max())
    some = f", {len(operators)} of {len(totals_mw):,}" if len(totals_mw) > len(operators) else ""
    axes.set_title(f"Segments per operator{some}", loc="right" if some else "center")
    return [Patch(**_SEGMENT), Patch(**_HACKED)][: 1 + bool(taken)]


def _name_rows(axes: Axes, names: Collection[str], results: Results) -> None:
    axes.set_yticks(range(len(names)), [shortened(name, _NAME_LENGTH) for name in names], size=6.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel(textwrap.fill(f"Capacity of {shortened(results.fleet_words, 60)} (MW)", 34))
