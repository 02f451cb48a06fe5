"""The figures that show the grid."""

import math
import textwrap
from collections import Counter
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from pandas import Series

from chargeseg.report import readings, selection, wording
from chargeseg.report.figures.fleet import draw_segments, segment_table
from chargeseg.report.figures.network import GridMap
from chargeseg.report.figures.style import (
    COLUMN_IN,
    GREY,
    INK,
    PAGE_IN,
    RED,
    canvas,
    notice,
    settle,
    top_legend,
)
from chargeseg.report.readings import Rule, read_rule, shown_plan, terms_of_safety
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import FLEET

# Stations are named on the map only while their labels stay short.
_LONGEST_REMARK = 16
_MOST_CORRIDORS, _COLUMNS, _BRANCHES_DRAWN = 8, 4, 6
# The scale ends at this many times the tightest limit, since the loosest can be all but infinite.
_WIDEST_RANGE = 100


def capacity_map(results: Results) -> Figure:
    grid, capacity_mw = GridMap(results), results.csv(FLEET).groupby("bus")["capacity_mw"].sum()
    capacity_mw, largest_mw = capacity_mw[capacity_mw > 0].sort_values(ascending=False), capacity_mw.max()
    figure = canvas(COLUMN_IN, grid.height_in(COLUMN_IN) + 0.5, grid.source)
    axes, shades = figure.subplots(), colormaps["viridis_r"]
    grid.draw(axes)
    colours = shades(capacity_mw.to_numpy() / largest_mw)
    grid.mark(axes, capacity_mw, largest_mw, c=colours, edgecolors=INK, linewidths=0.2)
    steps = [step for step in MaxNLocator(4).tick_values(0, largest_mw) if 0 < step < 0.9 * largest_mw]
    steps.append(largest_mw)
    look: dict[str, Any] = {"marker": "o", "mec": INK, "mew": 0.2}
    handles = [
        grid.size_key(
            f"{mw:,.0f}" if mw >= 100 else f"{mw:.3g}", mw / largest_mw, mfc=shades(mw / largest_mw), **look
        )
        for mw in steps
    ]
    top_legend(figure, handles, len(handles), title="Charging capacity at a bus (MW)")
    settle(figure)
    grid.name_buses(axes, {})
    return figure


def attack_map(results: Results) -> Figure:
    grid, case = GridMap(results), _worst_threat(results)
    figure = canvas(COLUMN_IN, grid.height_in(COLUMN_IN) + 0.85, grid.source)
    axes = figure.subplots()
    title = f"No segments, budget {case['budget']}: {wording.overload_count(case)}\n{_moment(results, case)}"
    top_legend(figure, grid.draw_attack(axes, case), 1, title=title, labelspacing=0.8)
    settle(figure)
    grid.name_buses(axes, {})
    return figure


def overview(results: Results) -> Figure:
    """The worst attack without segments, beside the worst that the plan leaves."""
    key, plan = shown_plan(results)
    threat, remaining = _worst_threat(results), wording.worst_of(plan["devices"])
    grids = GridMap(results), GridMap(results)
    titles = (
        f"No segments, budget {threat['budget']}: {wording.overload_count(threat)}",
        f"{wording.counted(wording.added(plan, whole=True), 'added segment')}, budget {key.budget}: "
        f"{wording.judgement(plan['devices'])}",
    )
    source = f"The worst attacks {readings.when(results)}. {terms_of_safety(results)} {grids[0].source}"
    map_in = grids[0].height_in(2.8)
    figure = canvas(PAGE_IN, map_in + 1.1, source)
    largest_mw = max((abs(mw) for c in (threat, remaining) for mw in c["load_change_mw"].values()), default=0)
    # Rows of their own, since the layout cannot keep room beside axes of a fixed shape.
    heads, panels, feet = figure.subplots(3, 2, height_ratios=(0.32, map_in, 0.5))
    for column, (grid, case) in enumerate(zip(grids, (threat, remaining), strict=True)):
        handles = grid.draw_attack(panels[column], case, largest_mw)
        heads[column].text(0.5, 1, titles[column], ha="center", va="top", size=8.5, weight="bold")
        heads[column].text(
            0.5, 0.42, _moment(results, case), ha="center", va="top", size=6.5, in_layout=False
        )
        feet[column].legend(handles=handles, loc="center", labelspacing=0.7).set_in_layout(False)
        heads[column].set_axis_off()
        feet[column].set_axis_off()
    settle(figure)
    for axes, grid in zip(panels, grids, strict=True):
        grid.name_buses(axes, {})
    return figure


def _worst_threat(results: Results) -> Record:
    return wording.worst(map(results.json, selection.strongest_threats(results.study)))


def _moment(results: Results, case: Record) -> str:
    return textwrap.fill(wording.shortened(wording.moment(results.study, case), 100), 54)


def segmentation(results: Results) -> Figure:
    (key,) = selection.featured_plan(results.study)
    grid, plan = GridMap(results), results.json(key.summary)
    case = wording.worst_of(plan)
    shares = segment_table(results, key)
    figure = canvas(PAGE_IN, grid.height_in(4 if grid.is_small else 3.2) + 1.15, grid.source)
    left, right = figure.subplots(1, 2, width_ratios=(2.2 if grid.is_small else 1.4, 1))
    handles: list[Any] = grid.draw_attack(left, case)
    handles += [Patch(**look) for look in draw_segments(right, shares, case["hacked"])]
    left.set_title(f"Worst attack: {wording.overload_count(case)}\n{_moment(results, case)}")
    title = (
        f"{wording.plan_name(key)}: {wording.counted(wording.added(plan), 'added segment')}\n"
        f"{wording.verdict(plan)} as shares, {wording.verdict(plan['devices'])} with whole devices"
        f"{wording.against_all(plan)}"
    )
    if key.is_cap:
        title += f"\nFor even splits only; region by region: {wording.side_judgement(plan, 'regional')}"
    top_legend(figure, handles, 3, title=title, title_fontsize=8, labelspacing=0.8)
    settle(figure)
    owners = shares.drop_duplicates(["bus", "operator"]).groupby("bus")["operator"].agg(", ".join)
    grid.name_buses(left, owners.to_dict() if owners.str.len().max() <= _LONGEST_REMARK else {})
    return figure


def bus_limits(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    if rule.nothing_to_show:
        return notice(rule.nothing_to_show, results.provenance)
    figure = canvas(COLUMN_IN, grid.height_in(COLUMN_IN) + 0.75, grid.source)
    axes = figure.subplots()
    leading = [branch for branches in rule.branches.values() for branch in branches[:2]]
    dots = _draw(axes, grid, rule.limit_mw, _scale(rule), leading, grid.largest_area / 12)
    _add_keys(
        figure, dots, [axes], "MW that one segment may hold at this bus alone", "The corridors' main branches"
    )
    settle(figure)
    grid.name_buses(axes, {})
    return figure


def corridors(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    if rule.nothing_to_show:
        return notice(rule.nothing_to_show, results.provenance)
    binds = Counter(str(row["corridor"]) for row in rule.summary["operators"])
    chosen = sorted(rule.weights, key=lambda name: (-binds[name], -rule.weights[name].max()))[
        :_MOST_CORRIDORS
    ]
    columns = min(len(chosen), _COLUMNS)
    rows = math.ceil(len(chosen) / columns)
    panel_in = grid.height_in(PAGE_IN / max(columns, 2)) + 0.42
    figure = canvas(PAGE_IN, rows * panel_in + 0.9, grid.source)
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
    axes.add_collection(LineCollection(list(lines), colors=RED, linewidths=1.6, zorder=4))
    axes.plot(*lines.mean(axis=1).T, "o", ms=8, mfc="none", mec=RED, mew=0.6, zorder=4)
    # The tighter the limit, the larger and the darker the dot.
    tightness = 1 - np.clip(scale(limit_mw.to_numpy()), 0, 1)
    areas = area * (1 + grid.is_small) * (0.5 + 3 * tightness)
    return axes.scatter(x, y, areas, limit_mw, norm=scale, cmap="YlGnBu_r", ec=GREY, lw=0.1, zorder=3)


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
    line = Line2D([], [], label=branch, color=RED, lw=1.6, marker="o", ms=7, mfc="none")
    top_legend(figure, [line], 1, title=title)
