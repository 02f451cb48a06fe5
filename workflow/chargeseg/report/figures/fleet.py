"""Bars of the operators' capacity, whole or divided into segments."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chargeseg.report.figures.style import BLUE, COLUMN_IN, INK, ORANGE, PALE, canvas
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import FLEET, PlanKey
from chargeseg.report.wording import counted, shortened

_MOST_BARS, _NAME_LENGTH = 25, 28
_SEGMENT: dict[str, Any] = {"facecolor": "#e4e8ec", "edgecolor": INK, "linewidth": 0.4, "label": "Segment"}
_HACKED = _SEGMENT | {"facecolor": ORANGE, "hatch": "/////", "label": "Hacked segment"}


def operator_shares(results: Results) -> Figure:
    hackable, others = results.operators_mw
    total_mw, rest = hackable.sum() + others.sum(), hackable.iloc[_MOST_BARS:]
    bars = [(shortened(name, _NAME_LENGTH), mw, BLUE) for name, mw in hackable.head(_MOST_BARS).items()]
    if len(rest):
        bars.append((f"{len(rest):,} more hackable", rest.sum(), BLUE))
    if len(others):
        bars.append((f"{len(others):,} not hackable", others.sum(), PALE))
    names, capacities_mw, colours = zip(*bars, strict=True)
    figure = canvas(COLUMN_IN, 0.7 + 0.135 * max(len(bars), 5), results.provenance)
    axes = figure.subplots()
    drawn = axes.barh(range(len(bars)), capacities_mw, color=colours, height=0.72)
    axes.bar_label(drawn, [f"{mw / total_mw:.1%}" for mw in capacities_mw], padding=2, size=6)
    _name_rows(axes, list(names))
    axes.margins(x=0.22)
    figure.suptitle(
        f"{counted(len(hackable), 'hackable operator')}: {hackable.sum() / total_mw:.0%} of the capacity"
    )
    return figure


def segment_table(results: Results, key: PlanKey) -> pd.DataFrame:
    """The plan's shares, with `held_mw`."""
    shares = results.csv(f"{key.folder}/shares.csv").merge(results.csv(FLEET), on=["operator", "bus"])
    return shares.assign(held_mw=shares["share"] * shares["capacity_mw"])


def draw_segments(axes: Axes, shares: pd.DataFrame, hacked: list[Record]) -> list[dict[str, Any]]:
    """Returns the looks for the legend."""
    taken = {(row["operator"], row["segment"]) for row in hacked}
    totals_mw = (
        shares.groupby("operator")["held_mw"].sum().round(9).sort_values(ascending=False, kind="stable")
    )
    segments_mw = shares.groupby(["operator", "segment"], sort=False)["held_mw"].sum()
    counts, victims = segments_mw.groupby("operator").size().to_dict(), {operator for operator, _ in taken}
    # Among thousands, the operators that are divided or hacked come first, however small.
    by_interest = sorted(totals_mw.index, key=lambda name: (name not in victims, counts[name] == 1))
    operators = sorted(by_interest[:_MOST_BARS], key=totals_mw.index.get_loc)
    for row, operator in enumerate(operators):
        sizes_mw = segments_mw[operator]
        spans = zip(sizes_mw.index, sizes_mw.cumsum() - sizes_mw, sizes_mw, strict=True)
        by_fate: dict[bool, list[tuple[float, float]]] = {False: [], True: []}
        for segment, start_mw, size_mw in spans:
            by_fate[(operator, segment) in taken].append((start_mw, size_mw))
        for is_hacked, parts in by_fate.items():
            axes.broken_barh(parts, (row - 0.35, 0.7), **(_HACKED if is_hacked else _SEGMENT))
        axes.annotate(
            str(len(sizes_mw)), (totals_mw[operator], row), (3, 0), textcoords="offset points", va="center"
        )
    _name_rows(axes, [shortened(operator, _NAME_LENGTH) for operator in operators])
    axes.set_xlim(0, 1.1 * totals_mw.max())
    some = f", {len(operators)} of {len(totals_mw):,}" if len(totals_mw) > len(operators) else ""
    axes.set_title(f"Segments per operator{some}", loc="right" if some else "center")
    return [_SEGMENT, _HACKED] if taken else [_SEGMENT]


def _name_rows(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), names, size=6.5)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.set_xlabel("Charging capacity (MW)")
