"""Maps of the rule: its corridors, and what a segment may hold at each bus."""

import math
from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from pandas import Series

from chargeseg.report import wording
from chargeseg.report.figures import style
from chargeseg.report.figures.network import GridMap
from chargeseg.report.readings import Rule, read_rule
from chargeseg.report.results import Results

_MOST_CORRIDORS, _COLUMNS, _BRANCHES_DRAWN = 8, 4, 6
# The scale ends at this many times the tightest limit, since the loosest can be all but infinite.
_WIDEST_RANGE = 100


def bus_limits(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    if rule.nothing_to_show:
        return style.notice(rule.nothing_to_show, results.provenance)
    figure = style.canvas(style.COLUMN_IN, grid.height_in(style.COLUMN_IN) + 0.75, grid.source)
    axes = figure.subplots()
    leading = [branch for branches in rule.branches.values() for branch in branches[:2]]
    dots = _draw(axes, grid, rule.limit_mw, _scale(rule), leading, grid.largest_area / 12)
    _add_keys(
        figure, dots, [axes], "MW that one segment may hold at this bus alone", "The corridors' main branches"
    )
    style.settle(figure)
    grid.name_buses(axes, {})
    return figure


def corridors(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    if rule.nothing_to_show:
        return style.notice(rule.nothing_to_show, results.provenance)
    binds = Counter(str(row["corridor"]) for row in rule.summary["operators"])
    chosen = sorted(rule.weights, key=lambda name: (-binds[name], -rule.weights[name].max()))[
        :_MOST_CORRIDORS
    ]
    columns = min(len(chosen), _COLUMNS)
    rows = math.ceil(len(chosen) / columns)
    panel_in = grid.height_in(style.PAGE_IN / max(columns, 2)) + 0.42
    figure = style.canvas(style.PAGE_IN, rows * panel_in + 0.9, grid.source)
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(chosen))]
    for axes, name in zip(panels, chosen, strict=True):
        weights, branches = rule.weights[name], rule.branches[name][:_BRANCHES_DRAWN]
        dots = _draw(
            axes, grid, 1 / weights[weights > 0], _scale(rule), branches, grid.largest_area / 4 / columns
        )
        bus = str(weights.idxmax())
        tightest = wording.shortened(grid.places.substation(bus) or f"bus {bus}", 128 // max(columns, 2))
        axes.set_title(f"Corridor {name}, tightest at\n{tightest}", size=6.5)
    title = f"{len(chosen)} of {wording.counted(rule.weights.shape[1], 'corridor')}, the most binding first"
    _add_keys(figure, dots, panels, "MW at this bus that fill the corridor", "Its main branches", title)
    return figure


def _scale(rule: Rule) -> LogNorm:
    tightest_mw, loosest_mw = rule.limit_mw.min(), 1 / rule.weights[rule.weights > 0].min(axis=None)
    return LogNorm(tightest_mw, min(max(loosest_mw, 2 * tightest_mw), _WIDEST_RANGE * tightest_mw))


def _draw(
    axes: Axes, grid: GridMap, limit_mw: "Series[float]", scale: LogNorm, branches: list[str], area: float
) -> PathCollection:
    grid.draw(axes)
    limit_mw = limit_mw.sort_values(ascending=False)
    x, y = grid.at(limit_mw.index).T
    lines = grid.lines_of(branches)
    axes.add_collection(LineCollection(list(lines), colors=style.RED, linewidths=1.6, zorder=4))
    axes.plot(*lines.mean(axis=1).T, "o", ms=8, mfc="none", mec=style.RED, mew=0.6, zorder=4)
    # The tighter the limit, the larger and the darker the dot.
    tightness = 1 - np.clip(scale(limit_mw.to_numpy()), 0, 1)
    areas = area * (1 + grid.is_small) * (0.5 + 3 * tightness)
    return axes.scatter(x, y, areas, limit_mw, norm=scale, cmap="YlGnBu_r", ec=style.GREY, lw=0.1, zorder=3)


def _add_keys(
    figure: Figure, dots: PathCollection, panels: list[Axes], scale: str, branch: str, title: str = ""
) -> None:
    ticks: dict[str, Any] = {"ticks": LogLocator(subs=(1, 2, 5)), "format": StrMethodFormatter("{x:,g}")}
    bar = figure.colorbar(
        dots,
        ax=panels,
        location="bottom",
        label=scale,
        aspect=35,
        shrink=0.8,
        pad=0.02,
        extend="max",
        **ticks,
    )
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
    key = style.key(branch, color=style.RED, lw=1.6, marker="o", ms=7, mfc="none")
    style.top_legend(figure, [key], 1, title=title)
