"""The figures that show the grid."""

import textwrap
from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from chargeseg import paths
from chargeseg.records import Attack, Threat
from chargeseg.report import readings, wording
from chargeseg.report.figures.fleet import draw_segments, fleet_capacities, segment_table
from chargeseg.report.figures.network import GridMap
from chargeseg.report.figures.style import COLUMN_IN, INK, MOST_COLUMNS, PAGE_IN, RED, canvas, top_legend
from chargeseg.report.finding import Finding
from chargeseg.report.readings import Rule, read_rule
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes, phrase

# Stations are named on the map only while their labels stay short.
_LONGEST_REMARK = 16
_SUBSCRIPTS = str.maketrans("0123456789+", "₀₁₂₃₄₅₆₇₈₉₊")
_MOST_CORRIDORS, _BRANCHES_DRAWN = 8, 6
# The scale ends at this many times the tightest limit, since the loosest can be all but infinite.
_WIDEST_RANGE = 100
_SCALE_BAR: dict[str, Any] = {"location": "bottom", "aspect": 35, "shrink": 0.8, "pad": 0.02, "extend": "max"}


def capacity_map(results: Results, bare: bool = False) -> Figure:
    """A map for each fleet, all on one scale. A `bare` figure leaves its source to a caption."""
    grid, fleets, shades = GridMap(results), fleet_capacities(results, "bus"), colormaps["viridis_r"]
    largest_mw = max(capacity_mw.max() for capacity_mw in fleets.values())
    figure, panels = grid.panels(len(fleets), 0.5, "" if bare else grid.source)
    for axes, (fleet, capacity_mw) in zip(panels, fleets.items(), strict=True):
        grid.draw(axes)
        capacity_mw = capacity_mw[capacity_mw > 0].sort_values(ascending=False, kind="stable")
        colours = shades(capacity_mw.to_numpy() / largest_mw)
        grid.mark(axes, capacity_mw, largest_mw, c=colours, edgecolors=INK, linewidths=0.3)
        if len(fleets) > 1:
            axes.set_title(f"{wording.shortened(fleet, 24)}: {wording.rounded_mw(capacity_mw.sum())}")
    steps = [step for step in MaxNLocator(4).tick_values(0, largest_mw) if 0 < step < 0.9 * largest_mw]
    handles = []
    for mw in (*steps, largest_mw):
        label, share = wording.rounded_mw(mw).removesuffix(" MW"), mw / largest_mw
        handles.append(grid.size_key(label, share, marker="o", mfc=shades(share), mec=INK, mew=0.3))
    title = f"Capacity of {wording.shortened(results.fleet_words, 30 * len(fleets))} at a bus (MW)"
    top_legend(figure, handles, len(handles), title=title)
    grid.add_names(figure)
    return figure


def attack_map(results: Results, case: Threat | None = None, bare: bool = False) -> Figure:
    """Of the worst threat, or of `case`. A `bare` figure leaves its title and source to a caption."""
    grid, found = GridMap(results), Finding(results)
    figure, (axes,) = grid.panels(1, 0.7 if bare else 1.1, "" if bare else grid.source)
    title = _threat_title(results, case := case or found.worst)
    if found.furthest:
        title += f"\nHighest loading in any attack found: {wording.loading(found.furthest)}"
    top_legend(figure, grid.draw_attack(axes, case), 1, title="" if bare else title, labelspacing=0.6)
    grid.add_names(figure)
    return figure


def _threat_title(results: Results, case: Threat) -> str:
    return f"No segments, budget {case.budget}: {wording.overload_count(case)}\n{_moment(results, case)}"


def _moment(results: Results, case: Attack) -> str:
    return textwrap.fill(wording.shortened(wording.moment(results.study, case), 100), 54)


def margins(results: Results) -> Figure:
    grid, option = GridMap(results), readings.shown_margins(results)
    figure, (axes,) = grid.panels(
        1, 1, f"{phrase('figures.terms_of_margins', results, option)} {grid.source}"
    )
    handles = grid.draw_margins(axes, results.limits(option.key))
    top_legend(figure, handles, 1, title="\n".join(notes("figures.margins_title", option)), labelspacing=0.6)
    grid.add_names(figure)
    return figure


def overview(results: Results) -> Figure:
    """The worst attack without segments, beside the plan's margins or the worst attack that it leaves."""
    option, threat = readings.shown_plan(results), Finding(results).worst
    before, after, remaining = GridMap(results), GridMap(results), option.plan.devices.worst
    source = f"{phrase('figures.overview', results, option)} {before.source}"
    figure = canvas(PAGE_IN, before.height_in(3.2) + 1.2, source)
    largest_mw = max((abs(mw) for c in (threat, remaining) for mw in c.load_change_mw.values()), default=0)
    # Each map gets half of the figure, since the layout cannot keep room beside axes of a fixed shape.
    halves = list(figure.subfigures(1, 2, squeeze=False).flat)
    left, right = (half.subplots() for half in halves)
    legends = [(before.draw_attack(left, threat, largest_mw), _threat_title(results, threat))]
    if option.margins:
        title = "\n".join(notes("figures.margins_title", option))
        legends.append((after.draw_margins(right, results.limits(option.key)), title))
    else:
        title = f"{option.size}: {wording.judgement(option.plan.devices)}\n{_moment(results, remaining)}"
        legends.append((after.draw_attack(right, remaining, largest_mw), title))
    for half, (handles, title) in zip(halves, legends, strict=True):
        handles += [Line2D([], [], ls="", label=" ")] * (4 - len(handles))  # so that both maps lie level
        top_legend(half, handles, 1, title=title, title_fontsize=8)
    before.add_names(figure)
    after.add_names(figure)
    return figure


def segmentation(results: Results) -> Figure:
    """The recommended plan with whole devices, or the plan that stands in for it."""
    grid, option = GridMap(results), readings.shown_plan(results)
    figure = canvas(PAGE_IN, grid.height_in(4 if grid.is_small else 3.2) + 1.15, grid.source)
    left, right = figure.subplots(1, 2, width_ratios=(2.2 if grid.is_small else 1.4, 1))
    shares, case = segment_table(results, option.key, whole=True), option.plan.devices.worst
    handles = [*grid.draw_attack(left, case), *draw_segments(right, results, shares, case.hacked)]
    left.set_title(f"Worst attack: {wording.overload_count(case)}\n{_moment(results, case)}")
    name, verdict, *caveats = notes("figures.segmentation_title", results, option)
    title = "\n".join([name, textwrap.fill(verdict, 110), *caveats])
    top_legend(figure, handles, 3, title=title, title_fontsize=8, labelspacing=0.8)
    grid.add_names(figure, _holders(shares) if grid.is_small else {})
    return figure


def plan_in_a_column(results: Results, key: paths.PlanKey) -> Figure:
    """A plan as shares on a small grid, with no words that a caption can hold."""
    grid, case = GridMap(results), results.plan(key).worst
    map_in = grid.height_in(COLUMN_IN)
    figure = canvas(COLUMN_IN, map_in + 1.8, "")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(map_in + 0.55, 1.25)).flat
    shares, axes = segment_table(results, key, whole=False), above.subplots()
    above.legend(handles=grid.draw_attack(axes, case), loc="outside upper center", labelspacing=0.6)
    handles = draw_segments(below.subplots(), results, shares, case.hacked)
    below.legend(handles=handles, loc="outside right center")
    grid.add_names(figure, _holders(shares))
    return figure


def _holders(shares: pd.DataFrame) -> dict[str, str]:
    """The operators at each bus, a divided one with its segments there, as subscripts."""
    divided = shares.groupby("operator")["segment"].transform("nunique") > 1
    parts = shares.assign(segment=shares["segment"].where(divided, ""))[shares["held_mw"] > 0]
    if parts.empty or parts["operator"].str.len().max() > _LONGEST_REMARK:
        return {}
    names: dict[str, list[str]] = defaultdict(list)
    for (bus, operator), segments in parts.groupby(["bus", "operator"]).segment.unique().to_dict().items():
        names[bus].append(operator + "+".join(sorted(segments)).translate(_SUBSCRIPTS))
    remarks = {bus: ", ".join(held) for bus, held in names.items()}
    return remarks if max(map(len, remarks.values())) <= _LONGEST_REMARK else {}


def bus_limits(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    figure, (axes,) = grid.panels(1, 0.75, grid.source)
    leading = [branch for branches in rule.branches.values() for branch in branches[:2]]
    dots = _draw(axes, grid, rule.limit_mw, _scale(rule), leading, grid.largest_area / 12)
    scale = "MW that one segment may hold at this bus alone"
    _add_keys(figure, dots, [axes], scale, "The corridors' main branches")
    grid.add_names(figure)
    return figure


def corridors(results: Results) -> Figure:
    rule, grid = read_rule(results), GridMap(results)
    binds = Counter(row.corridor for row in rule.summary.operators)
    ranked = sorted(rule.weights, key=lambda name: (-binds[name], -rule.weights[name].max()))
    figure, panels = grid.panels(min(len(ranked), _MOST_CORRIDORS), 1.1, grid.source)
    columns, scale = min(len(panels), MOST_COLUMNS), _scale(rule)
    for axes, name in zip(panels, ranked, strict=False):
        weights, branches = rule.weights[name].groupby("bus").max(), rule.branches[name][:_BRANCHES_DRAWN]
        dots = _draw(axes, grid, 1 / weights[weights > 0], scale, branches, grid.largest_area / 4 / columns)
        bus = str(weights.idxmax())
        tightest = wording.shortened(grid.places.substation(bus) or f"bus {bus}", 128 // max(columns, 2))
        axes.set_title(f"Corridor {name}, tightest at\n{tightest}", size=6.5)
    title = f"{len(panels)} of {wording.counted(len(ranked), 'corridor')}, the most binding first"
    _add_keys(figure, dots, panels, "MW at this bus that fill the corridor", "Its main branches", title)
    return figure


def _scale(rule: Rule) -> LogNorm:
    tightest_mw, loosest_mw = rule.limit_mw.min(), 1 / rule.weights[rule.weights > 0].min(axis=None)
    return LogNorm(tightest_mw, min(max(loosest_mw, 2 * tightest_mw), _WIDEST_RANGE * tightest_mw))


def _draw(
    axes: Axes, grid: GridMap, limit_mw: "pd.Series[float]", scale: LogNorm, branches: list[str], area: float
) -> PathCollection:
    grid.draw(axes)
    # Of several fleets at a bus, the one with the tightest limit is drawn.
    limit_mw = limit_mw.groupby("bus").min().sort_values(ascending=False)
    x, y = grid.at(limit_mw.index).T
    lines = grid.lines_of(branches)
    axes.add_collection(LineCollection(list(lines), colors=RED, linewidths=1.6, zorder=4))
    axes.plot(*lines.mean(axis=1).T, "o", ms=8, mfc="none", mec=RED, mew=0.6, zorder=4)
    # The tighter the limit, the larger and the darker the dot.
    tightness = 1 - np.clip(scale(limit_mw.to_numpy()), 0, 1)
    areas = area * (1 + grid.is_small) * (0.8 + 3 * tightness)
    return axes.scatter(x, y, areas, limit_mw, norm=scale, cmap="viridis", ec=INK, lw=0.2, zorder=3)


def _add_keys(
    figure: Figure, dots: PathCollection, panels: list[Axes], scale: str, branch: str, title: str = ""
) -> None:
    bar = figure.colorbar(dots, ax=panels, label=scale, **_SCALE_BAR)
    bar.ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    bar.ax.xaxis.set_major_formatter("{x:,g}")
    bar.ax.xaxis.set_minor_formatter(NullFormatter())
    line = Line2D([], [], label=branch, color=RED, lw=1.6, marker="o", ms=7, mfc="none")
    top_legend(figure, [line], 1, title=title)
