"""Overloads against segments, for all schemes."""

from collections import defaultdict
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chargeseg.config.defence import RECOMMENDED
from chargeseg.config.study import ALL
from chargeseg.report import selection, wording
from chargeseg.report.figures import style
from chargeseg.report.figures.style import GREY, INK, PALE, Labeller
from chargeseg.report.results import Record, Results
from chargeseg.report.selection import PlanKey
from chargeseg.report.wording import Titled, method_title

Plans = dict[PlanKey, Record]

_LOOKS: dict[str, dict[str, Any]] = {
    "uni_thres": {"color": style.BLUE, "marker": "o", "ls": "-"},
    "clus_seg": {"color": style.PURPLE, "marker": "s", "ls": ":"},
    "itin_thres": {"color": style.GREEN, "marker": "^", "ls": "--"},
    "itin_clus": {"color": style.ORANGE, "marker": "v", "ls": "-."},
    "ccg": {"color": GREY, "marker": "h", "ls": "", "ms": 7},
    "best": {"color": style.RED, "marker": "*", "ls": "", "ms": 8},
    "best_cap": {"color": INK, "marker": "D", "ls": "", "ms": 3},
    "deployable": {"color": INK, "marker": "P", "ls": "", "ms": 4.5, "mew": 0.2},
    "rule": {"color": style.SKY, "marker": "p", "ls": "", "ms": 5.5},
    "unsegmented": {"color": GREY, "marker": "X", "ls": ""},
}
_SERIES_NAMES = {
    "uni_thres": Titled("uni_thres_MW", "Caps, split evenly"),
    "clus_seg": Titled("clus_seg_N", "N clusters for each operator"),
    "ccg": Titled("ccg_D", "Exact, in shares of 1/D"),
}
# Where each starts, in points right of the strip.
_COLUMNS_PT = {"Made for": 6, "Whole\ndevices": 53, "Every\noperator": 91, "Cap filled\nby region": 129}
_RULED_OUT = "#e9ecef"


def tradeoff(results: Results) -> Figure:
    plans = results.plans(selection.compared_plans(results.study))
    left_out = style.uncounted_operators(len(next(iter(plans.values()))["operators"]))
    plans = {key: _less(plan, left_out) for key, plan in plans.items()}
    safe = {key: plan for key, plan in plans.items() if wording.verdict(plan) == wording.SAFE}
    first, strip_in = next(iter(plans)), 0.135 * (max(len(safe), 1) + 0.5)
    source = (
        "The verdicts on caps are for even splits. " * any(key.is_cap for key in plans) + results.provenance
    )
    figure = style.canvas(style.PAGE_IN, 3.4 + strip_in, source)
    cells = figure.add_gridspec(2, 2, height_ratios=(2.5, strip_in), width_ratios=(1.3, 1))
    top = figure.add_subplot(cells[0, 0])
    strip = figure.add_subplot(cells[1, 0], sharex=top)
    # This keeps the room for the legend and the strip's verdicts.
    figure.add_subplot(cells[:, 1]).set_axis_off()
    series = _series(plans)
    handles: list[Any] = [_draw_series(top, *item) for item in _with_looks(series)]
    handles += _draw_unsegmented(top, results, plans, left_out)
    if any(point["upper_bound"] > point["overloads"] for points in series.values() for point in points):
        handles.append(style.key("Unproven range", color=INK, marker="|", ls="", ms=9))
    tolerated = plans[first]["max_overloads"]
    handles.append(top.axhline(tolerated, color=INK, lw=0.5, zorder=0.5, label="Overloads tolerated"))
    _draw_strip(strip, safe)
    strip.set_xlabel("Added segments" if left_out else "Segments")
    top.set(ylabel="Overloaded branches, worst case", title=f"Hacking budget of {first.budget}")
    top.set_ylim(-0.4, max(top.dataLim.y1, tolerated) * 1.08 + 0.4)
    left, right = top.dataLim.intervalx
    room = max(0.05 * (right - left), 0.6)
    top.set_xlim(left - room, right + 2.5 * room)
    handles += _draw_bounds(top, strip, plans)
    for axis in (top.xaxis, top.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    size = min(6.5, 70 / len(handles))
    top.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1.03), fontsize=size).set_in_layout(
        False
    )
    style.settle(figure)
    _label_parameters(top, series)
    return figure


def _less(plan: Record, segments: int) -> Record:
    """The plan with each count of segments lowered."""
    counts = ("segments", "lower_bound", "lower_bound_for_even_splits")
    steps = [_less(step, segments) for step in plan.get("iterations", [])]
    return plan | {name: plan[name] - segments for name in counts if name in plan} | {"iterations": steps}


def _series(plans: Plans) -> dict[PlanKey, list[Record]]:
    """The points of each line, under the key of its first plan."""
    grouped = defaultdict(list)
    for key in plans:
        grouped[_SERIES_NAMES.get(key.family, key.method), key.scenario].append(key)
    series = {}
    for keys in grouped.values():
        points = [plans[key] | {"parameter": key.method.removeprefix(f"{key.family}_")} for key in keys]
        steps = plans[keys[0]].get("iterations", [])[:-1] if keys[0].family.startswith("itin") else []
        series[keys[0]] = sorted([*steps, *points], key=lambda point: point["segments"])
    return dict(sorted(series.items(), key=lambda item: item[0].method in RECOMMENDED))


def _scope(key: PlanKey) -> str:
    return wording.shortened(wording.scope(key.scenario), 14)


def _look(key: PlanKey) -> dict[str, Any]:
    look = _LOOKS[key.family]
    return look | {"mfc": look["color"] if key.scenario == ALL else "white"}


def _with_looks(series: dict[PlanKey, list[Record]]) -> list[tuple[PlanKey, list[Record], dict[str, Any]]]:
    """A second line of one family gets another marker."""
    spare, seen, looks = cycle("<>pXd"), set(), []
    for key, points in series.items():
        repeated = (key.family, key.scenario) in seen
        looks.append((key, points, _look(key) | ({"marker": next(spare)} if repeated else {})))
        seen.add((key.family, key.scenario))
    return looks


def _draw_series(axes: Axes, key: PlanKey, points: list[Record], look: dict[str, Any]) -> Line2D:
    name = (
        _SERIES_NAMES[key.family]
        if len(points) > 1 and key.family in _SERIES_NAMES
        else method_title(key.method)
    )
    label = f"{name.label}\n({name}, for {_scope(key)})"
    return _draw_points(
        axes, points, label=label, zorder=3 if look["ls"] or key.family == "ccg" else 4, **look
    )


def _draw_points(axes: Axes, points: list[Record], **look: Any) -> Line2D:
    """An unproven point is drawn at its upper bound, with a line down to the attack that was found."""
    for point in points:
        if point["upper_bound"] > point["overloads"]:
            axes.plot(
                [point["segments"]] * 2, [point["overloads"], point["upper_bound"]], "-_", color=INK, lw=0.7
            )
    return axes.plot([p["segments"] for p in points], [p["upper_bound"] for p in points], **look)[0]


def _draw_unsegmented(axes: Axes, results: Results, plans: Plans, left_out: int) -> list[Line2D]:
    key = min(plans, key=lambda key: key.scenario == ALL)
    if not (files := selection.threats_to(results.study, key)):
        return []
    threats = list(map(results.json, files))
    worst = {field: max(threat[field] for threat in threats) for field in ("overloads", "upper_bound")}
    point = worst | {"segments": len(plans[key]["operators"]) - left_out}
    label = f"No segmentation, in {_scope(key)}"
    return [_draw_points(axes, [point], label=label, color=INK, marker="x", ls="", ms=6, zorder=5)]


def _draw_bounds(top: Axes, strip: Axes, plans: Plans) -> list[Any]:
    bests = {key: plan for key, plan in plans.items() if key.method == "best" and "bound_holds_for" in plan}
    if not bests:
        return []
    key = min(bests, key=lambda key: key.scenario != ALL)
    bound, even = bests[key]["lower_bound"], bests[key].get("lower_bound_for_even_splits", 0)
    left, right = top.get_xlim()
    for axes in (top, strip):
        axes.axvspan(left, bound, color=_RULED_OUT, lw=0, zorder=0)
        axes.axvline(bound, color=GREY, lw=0.9, zorder=0.6)
        if even > bound:
            axes.axvline(even, color=GREY, lw=0.8, ls=(0, (1, 1.5)), zorder=0.6)
    top.set_xlim(min(left, bound - 0.5), right)
    label = f"Bound: no plan with fewer than\n{bound} is safe in {_scope(key)}"
    handles: list[Any] = [Patch(facecolor=_RULED_OUT, edgecolor=GREY, label=label)]
    if even > bound:
        handles.append(style.key(f"Bound for even splits only: {even}", color=GREY, lw=0.8, ls=(0, (1, 1.5))))
    return handles


def _draw_strip(axes: Axes, safe: Plans) -> None:
    """Safe plans crowd on one line of the plot above, so each gets a row of its own."""
    keys = sorted(safe, key=lambda key: safe[key]["segments"])
    axes.set_yticks(range(len(keys)), [method_title(key.method).label for key in keys], size=6.5)
    axes.set(ylim=(max(len(keys), 1) - 0.3, -0.7))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=PALE, lw=0.3)
    axes.set_title(
        "Plans that are safe as shares" if keys else "No plan is shown to be safe", loc="left", size=7
    )
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 6.5}
    cell: dict[str, Any] = beside | {"size": 5.8, "in_layout": False}
    for row, key in enumerate(keys):
        plan = safe[key]
        axes.plot(plan["segments"], row, zorder=3, **_look(key))
        axes.annotate(str(plan["segments"]), (plan["segments"], row), (6, 0), **beside)
        cases = [plan["devices"], plan.get("all_operators"), *[plan.get("regional")] * key.is_cap]
        words = [wording.verdict(case) if case else wording.NOT_CHECKED for case in cases]
        for text, x_pt in zip([_scope(key), *words], _COLUMNS_PT.values(), strict=False):
            weight = "bold" if text in (wording.NOT_SAFE, wording.UNPROVEN) else "normal"
            axes.annotate(text, (1, row), (x_pt, 0), ("axes fraction", "data"), weight=weight, **cell)
    for heading, x_pt in _COLUMNS_PT.items() if keys else []:
        axes.annotate(heading, (1, 1), (x_pt, 0), "axes fraction", color=GREY, **cell).set_verticalalignment(
            "bottom"
        )


def _label_parameters(axes: Axes, series: dict[PlanKey, list[Record]]) -> None:
    labeller, places = Labeller(axes), [line.get_xydata() for line in axes.lines if line.get_zorder() >= 2]
    # The tolerated overloads and the bounds span the axes, so their ends are not in data units.
    rules = [line for line in axes.lines if line.get_zorder() < 2]
    to_data = [(line.get_transform() - axes.transData).transform(line.get_xydata()) for line in rules]
    labeller.avoid_lines([*places, *to_data])
    for markers in places:
        labeller.avoid_points(markers, 3)
    for key, points in series.items():
        text = {"uni_thres": "{} MW", "clus_seg": "N = {}"}.get(key.family)
        for point in points if text and len(points) > 1 else []:
            place = (point["segments"], point["upper_bound"])
            labeller.place(
                str(text).format(point["parameter"]),
                place,
                3.5,
                size=6,
                color=INK,
                path_effects=style.HALO,
                zorder=6,
            )
