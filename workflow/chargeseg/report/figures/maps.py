"""The figures that show the grid."""

from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chargeseg.report import selection, wording
from chargeseg.report.catalogue import FLEET
from chargeseg.report.figures.fleet import draw_segments, segment_table
from chargeseg.report.figures.network import GridMap
from chargeseg.report.figures.style import COLUMN_IN, INK, PAGE_IN, canvas, settle, top_legend
from chargeseg.report.results import Results

# Stations are named on the map only while their labels stay short.
_LONGEST_REMARK = 16


def capacity_map(results: Results) -> Figure:
    grid, capacity_mw = GridMap(results), results.csv(FLEET).groupby("bus")["capacity_mw"].sum()
    capacity_mw, largest_mw = capacity_mw[capacity_mw > 0].sort_values(ascending=False), capacity_mw.max()
    figure = canvas(COLUMN_IN, grid.height_in(COLUMN_IN) + 0.5, results.provenance)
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
    grid, case = (
        GridMap(results),
        wording.worst(map(results.json, selection.strongest_threats(results.study))),
    )
    figure = canvas(COLUMN_IN, grid.height_in(COLUMN_IN) + 0.75, results.provenance)
    axes = figure.subplots()
    title = (
        f"{wording.shortened(case['scenario'], 20)}, budget {case['budget']}: {wording.overload_count(case)}"
    )
    top_legend(figure, grid.draw_attack(axes, case), 1, title=title, labelspacing=0.8)
    settle(figure)
    grid.name_buses(axes, {})
    return figure


def segmentation(results: Results) -> Figure:
    (key,) = selection.featured_plan(results.study)
    grid, plan = GridMap(results), results.json(key.summary)
    case = wording.worst({"scenario": name, **case} for name, case in plan["scenarios"].items())
    shares = segment_table(results, key)
    figure = canvas(PAGE_IN, grid.height_in(4 if grid.is_small else 3.2) + 0.9, results.provenance)
    left, right = figure.subplots(1, 2, width_ratios=(2.2 if grid.is_small else 1.4, 1))
    handles: list[Any] = grid.draw_attack(left, case)
    handles += [Patch(**look) for look in draw_segments(right, shares, case["hacked"])]
    left.set_title(
        f"Worst attack, in {wording.shortened(case['scenario'], 20)}: {wording.overload_count(case)}"
    )
    title = (
        f"{wording.plan_name(key)}: {wording.counted(plan['segments'], 'segment')}, "
        f"{wording.verdict(plan)} as shares, {wording.verdict(plan['devices'])} with whole devices"
    )
    top_legend(figure, handles, 3, title=title, title_fontsize=8, labelspacing=0.8)
    settle(figure)
    owners = shares.drop_duplicates(["bus", "operator"]).groupby("bus")["operator"].agg(", ".join)
    grid.name_buses(left, owners.to_dict() if owners.str.len().max() <= _LONGEST_REMARK else {})
    return figure
