"""The figures that show the grid."""

import math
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
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from chargeseg import paths
from chargeseg.records import Attack, Overload, Threat
from chargeseg.report import readings, selection, wording
from chargeseg.report.figures.fleet import draw_segments, fleet_capacities, segment_table
from chargeseg.report.figures.network import GridMap
from chargeseg.report.figures.style import COLUMN_IN, INK, PAGE_IN, RED, canvas, settle, top_legend
from chargeseg.report.readings import Option, Rule, read_rule, shown_plan, terms_of_safety
from chargeseg.report.results import Results

# Stations are named on the map only while their labels stay short.
_LONGEST_REMARK = 16
_SUBSCRIPTS = str.maketrans("0123456789+", "₀₁₂₃₄₅₆₇₈₉₊")
_MOST_CORRIDORS, _COLUMNS, _BRANCHES_DRAWN = 8, 4, 6
# The scale ends at this many times the tightest limit, since the loosest can be all but infinite.
_WIDEST_RANGE = 100


def capacity_map(results: Results, bare: bool = False) -> Figure:
    """A map for each fleet, all on one scale. A `bare` figure leaves its source to a caption."""
    grid, fleets, shades = GridMap(results), fleet_capacities(results, "bus"), colormaps["viridis_r"]
    largest_mw = max(capacity_mw.max() for capacity_mw in fleets.values())
    figure, panels = _panels(grid, len(fleets), 0.5, "" if bare else grid.source)
    for axes, (fleet, capacity_mw) in zip(panels, fleets.items(), strict=True):
        grid.draw(axes)
        capacity_mw = capacity_mw[capacity_mw > 0].sort_values(ascending=False, kind="stable")
        colours = shades(capacity_mw.to_numpy() / largest_mw)
        grid.mark(axes, capacity_mw, largest_mw, c=colours, edgecolors=INK, linewidths=0.3)
        axes.set_title(
            f"{wording.shortened(fleet, 24)}: {wording.rounded_mw(capacity_mw.sum())}" * (len(fleets) > 1)
        )
    steps = [step for step in MaxNLocator(4).tick_values(0, largest_mw) if 0 < step < 0.9 * largest_mw]
    look: dict[str, Any] = {"marker": "o", "mec": INK, "mew": 0.3}
    handles = [
        grid.size_key(
            wording.rounded_mw(mw).removesuffix(" MW"), mw / largest_mw, mfc=shades(mw / largest_mw), **look
        )
        for mw in (*steps, largest_mw)
    ]
    title = f"Capacity of {wording.shortened(results.fleet_words, 30 * len(fleets))} at a bus (MW)"
    top_legend(figure, handles, len(handles), title=title)
    settle(figure)
    for axes in panels:
        grid.name_buses(axes, {})
    return figure


def _panels(grid: GridMap, count: int, spare_in: float, source: str) -> tuple[Figure, list[Axes]]:
    """Room for `count` maps with titles, and `spare_in` for their keys."""
    columns = min(count, _COLUMNS)
    rows, width_in = math.ceil(count / columns), COLUMN_IN if count == 1 else PAGE_IN
    figure = canvas(
        width_in, rows * (grid.height_in(width_in / columns) + 0.4 * (count > 1)) + spare_in, source
    )
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def attack_map(results: Results, case: Threat | None = None, bare: bool = False) -> Figure:
    """Of the worst threat, or of `case`. A `bare` figure leaves its title and source to a caption."""
    grid, case = GridMap(results), case or _worst_threat(results)
    figure, (axes,) = _panels(grid, 1, 0.7 if bare else 1.1, "" if bare else grid.source)
    title = f"No segments, budget {case.budget}: {wording.overload_count(case)}\n{_moment(results, case)}"
    if line := _furthest(results):
        title += f"\nHighest loading in any attack found: {wording.loading(line)}"
    top_legend(figure, grid.draw_attack(axes, case), 1, title="" if bare else title, labelspacing=0.6)
    settle(figure)
    grid.name_buses(axes, {})
    return figure


def _furthest(results: Results) -> Overload | None:
    lines = [line for threat in results.threats() if (line := threat.most_overloaded)]
    return min(lines, key=lambda line: line.rating_mw / abs(line.flow_mw or 1), default=None)


def margins(results: Results) -> Figure:
    option = readings.shown_margins(results)
    grid, limits = GridMap(results), results.limits(option.key)
    figure, (axes,) = _panels(grid, 1, 1, f"{_terms_of_margins(results, option)} {grid.source}")
    top_legend(figure, grid.draw_margins(axes, limits), 1, title=_margins_title(option), labelspacing=0.6)
    settle(figure)
    grid.name_margins(axes, limits)
    return figure


def _margins_title(option: Option) -> str:
    table, size = option.judged_with_limits, wording.counted(option.added, "added segment")
    return (
        f"{size} and margins on {wording.counted(table.lines, 'line')}\n"
        f"Budget {option.key.budget}: {option.failure or wording.judgement(table)}"
    )


def _terms_of_margins(results: Results, option: Option) -> str:
    table = option.judged_with_limits
    caveat, hours = wording.against_all(table), wording.counted(table.envelope.snapshots, "hour")
    return (
        f"The plan is {wording.plan_name(option.key)}. The verdict is against {results.coverage.whom}, "
        f"in dispatches that keep to the line limits and to their envelope, which is built on {hours}."
        + f" It is safe against them{caveat}." * bool(caveat)
        + " The cap is split evenly." * option.key.is_cap
    )


def overview(results: Results) -> Figure:
    """The worst attack without segments, beside the plan's margins or the worst attack that it leaves."""
    (key, plan), threat = shown_plan(results), _worst_threat(results)
    option, remaining, grids = (
        Option.of(results, key),
        plan.devices.worst,
        (GridMap(results), GridMap(results)),
    )
    terms = _terms_of_margins(results, option) if option.margins else terms_of_safety(results)
    figure = canvas(
        PAGE_IN,
        grids[0].height_in(3.2) + 1.2,
        f"The worst attacks {readings.coverage(results).when}. {terms} {grids[0].source}",
    )
    largest_mw = max((abs(mw) for c in (threat, remaining) for mw in c.load_change_mw.values()), default=0)
    # Each map gets half of the figure, since the layout cannot keep room beside axes of a fixed shape.
    halves = list(figure.subfigures(1, 2, squeeze=False).flat)
    left, right = (half.subplots() for half in halves)
    title = (
        f"No segments, budget {threat.budget}: {wording.overload_count(threat)}\n{_moment(results, threat)}"
    )
    legends = [(grids[0].draw_attack(left, threat, largest_mw), title)]
    if option.margins:
        legends.append((grids[1].draw_margins(right, results.limits(key)), _margins_title(option)))
    else:
        title = f"{wording.counted(option.added, 'added segment')}, budget {key.budget}: "
        title += f"{wording.judgement(plan.devices)}\n{_moment(results, remaining)}"
        legends.append((grids[1].draw_attack(right, remaining, largest_mw), title))
    for half, (handles, title) in zip(halves, legends, strict=True):
        handles += [Line2D([], [], ls="", label=" ")] * (4 - len(handles))  # so that both maps lie level
        top_legend(half, handles, 1, title=title, title_fontsize=8)
    settle(figure)
    grids[0].name_buses(left, {})
    if option.margins:
        grids[1].name_margins(right, results.limits(key))
    else:
        grids[1].name_buses(right, {})
    return figure


def _worst_threat(results: Results) -> Threat:
    return wording.worst(results.threats())


def _moment(results: Results, case: Attack) -> str:
    return textwrap.fill(wording.shortened(wording.moment(results.study, case), 100), 54)


def segmentation(results: Results) -> Figure:
    """The recommended plan with whole devices, or the plan that stands in for it."""
    if selection.strongest_plans(results.study):
        key, plan = readings.shown_plan(results)
    else:
        ((key, plan),) = results.plans(selection.featured_plan(results.study)).items()
    grid, case = GridMap(results), plan.devices.worst
    figure = canvas(PAGE_IN, grid.height_in(4 if grid.is_small else 3.2) + 1.15, grid.source)
    left, right = figure.subplots(1, 2, width_ratios=(2.2 if grid.is_small else 1.4, 1))
    shares = segment_table(results, key, whole=True)
    handles = [*grid.draw_attack(left, case), *draw_segments(right, results, shares, case.hacked)]
    left.set_title(f"Worst attack: {wording.overload_count(case)}\n{_moment(results, case)}")
    verdict, caveat = wording.verdict(plan.devices), wording.against_all(plan)
    title = (
        f"{wording.plan_name(key)}: {wording.counted(wording.added(plan, whole=True), 'added segment')}\n"
        + textwrap.fill(f"With whole devices it is {verdict} against {results.coverage.whom}{caveat}", 110)
    )
    if Option.of(results, key).margins:
        title += "\nThat is without its margins on the lines. With them, those attacks overload nothing."
    if key.is_cap:
        title += f"\nFor even splits only; region by region: {wording.side_judgement(plan, 'regional')}"
    top_legend(figure, handles, 3, title=title, title_fontsize=8, labelspacing=0.8)
    settle(figure)
    grid.name_buses(left, _holders(shares))
    return figure


def plan_in_a_column(results: Results, key: paths.PlanKey) -> Figure:
    """A plan as shares on a small grid, with no words that a caption can hold."""
    grid, case = GridMap(results), results.plan(key).worst
    map_in = grid.height_in(COLUMN_IN)
    figure = canvas(COLUMN_IN, map_in + 1.8, "")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=(map_in + 0.55, 1.25)).flat
    shares, axes = segment_table(results, key, whole=False), above.subplots()
    above.legend(handles=grid.draw_attack(axes, case), loc="outside upper center", labelspacing=0.6)
    below.legend(
        handles=draw_segments(below.subplots(), results, shares, case.hacked), loc="outside right center"
    )
    settle(figure)
    grid.name_buses(axes, _holders(shares))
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
    figure, (axes,) = _panels(grid, 1, 0.75, grid.source)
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
    binds = Counter(row.corridor for row in rule.summary.operators)
    chosen = sorted(rule.weights, key=lambda name: (-binds[name], -rule.weights[name].max()))[
        :_MOST_CORRIDORS
    ]
    columns = min(len(chosen), _COLUMNS)
    figure, panels = _panels(grid, len(chosen), 1.1, grid.source)
    for axes, name in zip(panels, chosen, strict=True):
        weights, branches = rule.weights[name].groupby("bus").max(), rule.branches[name][:_BRANCHES_DRAWN]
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
