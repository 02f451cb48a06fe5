"""Added segments against the extra cost of a reserve on the lines."""

from collections import defaultdict
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from chargeseg.report import readings, selection, wording
from chargeseg.report.figures import style
from chargeseg.report.readings import shown_plan
from chargeseg.report.results import Record, Results
from chargeseg.report.wording import method_title, scenario_title

_LOOKS = [(style.BLUE, "o"), (style.ORANGE, "s"), (style.GREEN, "^"), (style.PURPLE, "D"), (style.GREY, "v")]
_SHEDS: dict[str, Any] = {"marker": "o", "ms": 10, "mfc": "none", "mec": style.INK, "mew": 0.7, "ls": ""}
# Beyond this share the axis is logarithmic, since shedding load costs many times what a reserve does.
_LINEAR_UP_TO_PER_CENT = 1


def frontier(results: Results) -> Figure:
    series, left_out = defaultdict[tuple[str, int], list[Record]](list), 0
    for file, (key, scenario) in selection.reserves(results.study).items():
        reserve = results.json(file)
        if reserve["feasible"] and wording.verdict(reserve) == wording.SAFE:
            series[scenario, key.budget].append(reserve | {"method": key.method})
        else:
            left_out += 1
    if not series:
        return style.notice("No dispatch was shown to withstand every attack.", results.provenance)
    reserves = [reserve for line in series.values() for reserve in line]
    in_per_cent = all(reserve["extra_cost_share"] is not None for reserve in reserves)
    figure = style.canvas(style.PAGE_IN, 3.6, _source(results, reserves, left_out))
    axes, handles = figure.subplots(), []
    for ((scenario, budget), line), (colour, marker) in zip(series.items(), cycle(_LOOKS), strict=False):
        label = f"{wording.shortened(scenario_title(results.study, scenario).label, 34)}, budget {budget}"
        handles += axes.plot(*_points(line, in_per_cent), color=colour, marker=marker, label=label)
    if shedding := [reserve for reserve in reserves if reserve["shed_mw"] > 0]:
        handles += axes.plot(*_points(shedding, in_per_cent), label="Sheds load", **_SHEDS)
    handles += _draw_no_reserve(axes, results)
    _name_plans(axes, reserves)
    if in_per_cent and axes.dataLim.y1 > 3 * _LINEAR_UP_TO_PER_CENT:
        axes.set_yscale("symlog", linthresh=_LINEAR_UP_TO_PER_CENT, linscale=0.7, subs=(2, 5))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("{x:g}")
    axes.set_ylim(0, 1.25 * axes.dataLim.y1 or 1)
    axes.set(xlabel="Added segments", ylabel="Extra dispatch cost" + " (%)" * in_per_cent)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.legend(handles=handles, loc="upper right", labelspacing=0.9, frameon=True, edgecolor="white")
    return figure


def _points(reserves: list[Record], in_per_cent: bool) -> tuple[list[int], list[float]]:
    ordered = sorted(reserves, key=lambda reserve: reserve["added_segments"])
    costs = [100 * each["extra_cost_share"] if in_per_cent else each["extra_cost"] for each in ordered]
    return [each["added_segments"] for each in ordered], costs


def _source(results: Results, reserves: list[Record], left_out: int) -> str:
    exposed = sum(map(wording.fails_against_all, reserves))
    return (
        f"With the reserve, no attack by way of {readings.whom(results)} overloads anything. "
        + f"{exposed} of {len(reserves)} reserves may fail if every operator can be hacked. " * bool(exposed)
        + f"Not drawn, as no such dispatch was shown: {wording.counted(left_out, 'case')}. " * bool(left_out)
        + "Caps are split evenly. " * any(key.is_cap for key, _ in selection.reserves(results.study).values())
        + results.provenance
    )


def _draw_no_reserve(axes: Axes, results: Results) -> list[Line2D]:
    if not selection.strongest_plans(results.study):
        return []
    key, plan = shown_plan(results)
    if wording.verdict(plan["devices"]) != wording.SAFE:
        return []
    label = f"No reserve, budget {key.budget}: {wording.overload_count(plan['devices'])}"
    look: dict[str, Any] = {
        "marker": "*",
        "ms": 9,
        "color": style.RED,
        "ls": "",
        "clip_on": False,
        "zorder": 4,
    }
    return axes.plot(wording.added(plan, whole=True), 0, label=label, **look)


def _name_plans(axes: Axes, reserves: list[Record]) -> None:
    names = {reserve["added_segments"]: method_title(reserve["method"]).label for reserve in reserves}
    top = axes.secondary_xaxis("top")
    top.set_xticks(list(names), list(names.values()), rotation=25, ha="left", rotation_mode="anchor", size=6)
    top.tick_params(length=0, labelcolor=style.GREY)
    top.spines[:].set_visible(False)
    for added in names:
        axes.axvline(added, color=style.PALE, lw=0.4, zorder=0)
