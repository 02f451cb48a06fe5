"""The figures that show the grid."""

import textwrap
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chargeseg.report import readings, selection, wording
from chargeseg.report.figures.fleet import draw_segments, segment_table
from chargeseg.report.figures.network import GridMap
from chargeseg.report.figures.style import COLUMN_IN, INK, PAGE_IN, canvas, settle, top_legend
from chargeseg.report.readings import shown_plan, terms_of_safety
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import FLEET

# Stations are named on the map only while their labels stay short.
_LONGEST_REMARK = 16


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
