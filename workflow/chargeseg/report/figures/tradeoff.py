"""Overloads against segments, for all schemes."""

from collections import defaultdict
from itertools import cycle
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chargeseg.config import methods
from chargeseg.config.study import ALL
from chargeseg.paths import PlanKey
from chargeseg.records import Plan, Threat
from chargeseg.report import selection, wording
from chargeseg.report.figures import style
from chargeseg.report.figures.style import GREY, INK, PALE, Labeller
from chargeseg.report.readings import Plans
from chargeseg.report.results import Results
from chargeseg.report.sentences import provenance
from chargeseg.report.wording import Titled, method_title

_LOOKS: dict[str, dict[str, Any]] = {
    methods.UNI_THRES.family: {"color": style.BLUE, "marker": "o", "ls": "-"},
    methods.CLUS_SEG.family: {"color": style.PURPLE, "marker": "s", "ls": ":"},
    methods.ITIN_THRES.family: {"color": style.GREEN, "marker": "^", "ls": "--"},
    methods.ITIN_CLUS.family: {"color": style.ORANGE, "marker": "v", "ls": "-."},
    methods.CCG.family: {"color": GREY, "marker": "h", "ls": "", "ms": 7},
    methods.BEST.family: {"color": style.RED, "marker": "*", "ls": "", "ms": 8},
    methods.BEST_CAP.family: {"color": INK, "marker": "D", "ls": "", "ms": 3},
    methods.DEPLOYABLE.family: {"color": INK, "marker": "P", "ls": "", "ms": 4.5, "mew": 0.2},
    methods.RULE.family: {"color": style.SKY, "marker": "p", "ls": "", "ms": 5.5},
    methods.UNSEGMENTED.family: {"color": GREY, "marker": "X", "ls": ""},
}
# For the user's own methods, and for any of ours that is not listed above.
_OTHER_LOOK: dict[str, Any] = {"color": "#8c510a", "marker": "d", "ls": "", "ms": 6}
_SERIES_NAMES = {
    methods.UNI_THRES.family: Titled("uni_thres_MW", "Caps, split evenly"),
    methods.CLUS_SEG.family: Titled("clus_seg_N", "N clusters for each operator"),
    methods.CCG.family: Titled("ccg_D", "Exact, in shares of 1/D"),
}
# Where each starts, in points right of the strip.
_COLUMNS_PT = {"Made for": 6, "Whole\ndevices": 53, "Every\noperator": 91, "Cap filled\nby region": 129}
_RULED_OUT = "#e9ecef"


class _Point(NamedTuple):
    segments: int
    overloads: int
    upper_bound: float
    parameter: str = ""


class _Series(NamedTuple):
    """One line of the plot. `key` is that of its first plan."""

    key: PlanKey
    points: list[_Point]
    look: dict[str, Any]


def tradeoff(results: Results) -> Figure:
    plans = results.plans(selection.compared_plans(results.study))
    left_out = style.uncounted_operators(len(next(iter(plans.values())).operators))
    plans = {key: _less(plan, left_out) for key, plan in plans.items()}
    safe = {key: plan for key, plan in plans.items() if wording.verdict(plan) == wording.SAFE}
    series = _series(plans)
    # Where every plan is one safe point, the plot above would only repeat the strip.
    has_curves = not safe or any(len(line.points) > 1 for line in series)
    has_curves |= any(key not in safe and key.method != methods.UNSEGMENTED.family for key in plans)
    has_curves |= any(methods.method_named(key.method).is_own for key in plans)
    caveat = "The verdicts on caps are for even splits. " if any(key.is_cap for key in plans) else ""
    strip_in = 0.135 * (max(len(safe), 1) + 0.5)
    figure = style.canvas(
        style.PAGE_IN, strip_in + (3.4 if has_curves else 1.3), caveat + provenance(results)
    )
    heights = 2.5 if has_curves else 0.3, strip_in
    cells = figure.add_gridspec(2, 2, height_ratios=heights, width_ratios=(1.3, 1))
    top = figure.add_subplot(cells[0, 0], title=f"Hacking budget of {next(iter(plans)).budget}")
    strip = figure.add_subplot(cells[1, 0], sharex=top, xlabel="Added segments" if left_out else "Segments")
    # This keeps the room for the legend and the strip's verdicts.
    figure.add_subplot(cells[:, 1]).set_axis_off()
    _draw_strip(strip, safe, {line.key: line.look for line in series})
    handles = _draw_curves(top, results, plans, left_out, keyed=True) if has_curves else []
    left, right = (top if has_curves else strip).dataLim.intervalx
    room = max(0.05 * (right - left), 0.6)
    strip.set_xlim((0 if left_out else left) - room, right + 2.5 * room)
    strip.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    handles += _draw_bounds([top, strip] if has_curves else [strip], plans)
    if has_curves:
        top.set_ylim(bottom=max(top.dataLim.y0 - 0.3, top.get_ylim()[0]))
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1.03)}
    else:
        top.set_axis_off()
        place = {"loc": "center", "ncols": 2}
    top.legend(handles=handles, fontsize=min(6.5, 70 / max(len(handles), 1)), **place).set_in_layout(False)
    style.settle(figure)
    _label_parameters(top, series)
    return figure


def curves_in_a_column(results: Results, keys: list[PlanKey]) -> Figure:
    """Only the overloads against the segments, with no words that a caption can hold."""
    figure, plans = style.canvas(style.COLUMN_IN, 3, ""), results.plans(keys)
    axes = figure.add_subplot(xlabel="Segments")
    style.top_legend(figure, _draw_curves(axes, results, plans, 0, keyed=False), 2, fontsize=6.5)
    axes.margins(x=0.1)
    style.settle(figure)
    _label_parameters(axes, _series(plans))
    return figure


def _draw_curves(axes: Axes, results: Results, plans: Plans, left_out: int, keyed: bool) -> list[Any]:
    """Returns the legend's entries, which if `keyed` also name each method's key and scenario."""
    series, handles = _series(plans), list[Any]()
    for key, points, look in series:
        is_family = len(points) > 1 and key.family in _SERIES_NAMES
        name = _SERIES_NAMES[key.family] if is_family else method_title(key.method)
        label = f"{name.label}\n({name}, for {_scope(key)})" if keyed else name.label
        zorder = 3 if look["ls"] or key.family == methods.CCG.family else 4
        handles.append(_draw_points(axes, points, label=label, zorder=zorder, **look))
    handles += _draw_unsegmented(axes, results, plans, left_out, keyed)
    if any(point.upper_bound > point.overloads for line in series for point in line.points):
        handles.append(style.key("Unproven range", color=INK, marker="|", ls="", ms=9))
    tolerated = next(iter(plans.values())).max_overloads
    handles.append(axes.axhline(tolerated, color=INK, lw=0.5, zorder=0.5, label="Overloads tolerated"))
    style.count_axis(axes, max(round(axes.dataLim.y1), tolerated))
    axes.set_ylabel("Overloaded branches, worst case")
    return handles


def _less(plan: Plan, segments: int) -> Plan:
    """The plan with each count of segments lowered."""
    counts = ("segments", "lower_bound", "lower_bound_for_even_splits")
    steps = [step.but(segments=step.segments - segments) for step in plan.iterations]
    return plan.but(iterations=steps, **{name: getattr(plan, name) - segments for name in counts})


def _series(plans: Plans) -> list[_Series]:
    grouped = defaultdict(list)
    for key in plans:
        grouped[_SERIES_NAMES.get(key.family, key.method), key.scenario].append(key)
    series, spare_markers = list[_Series](), cycle("<>pXH")
    for keys in sorted(grouped.values(), key=lambda keys: keys[0].method in methods.RECOMMENDED):
        first, look = keys[0], _look(keys[0])
        # CCG's iterations are bounds and not plans. A heuristic's last one is the plan itself.
        steps = plans[first].iterations[:-1] if first.family != methods.CCG.family else []
        points = [_Point(step.segments, step.overloads, step.upper_bound) for step in steps]
        for key in keys:
            plan, parameter = plans[key], key.method.removeprefix(f"{key.family}_")
            points.append(_Point(plan.segments, plan.overloads, plan.at_most, parameter))
        # A second line of one family gets another marker.
        if any((line.key.family, line.key.scenario) == (first.family, first.scenario) for line in series):
            look["marker"] = next(spare_markers)
        series.append(_Series(first, sorted(points, key=lambda point: point.segments), look))
    return series


def _scope(key: PlanKey) -> str:
    return wording.shortened(wording.scope(key.scenario), 14)


def _look(key: PlanKey) -> dict[str, Any]:
    look = _LOOKS.get(key.family, _OTHER_LOOK)
    return look | {"mfc": look["color"] if key.scenario == ALL else "white"}


def _draw_points(axes: Axes, points: list[_Point], **look: Any) -> Line2D:
    """An unproven point is drawn at its upper bound, with a line down to the attack that was found."""
    for point in points:
        if point.upper_bound > point.overloads:
            axes.plot([point.segments] * 2, [point.overloads, point.upper_bound], "-_", color=INK, lw=0.7)
    return axes.plot([p.segments for p in points], [p.upper_bound for p in points], **look)[0]


def _draw_unsegmented(axes: Axes, results: Results, plans: Plans, left_out: int, keyed: bool) -> list[Line2D]:
    key = min(plans, key=lambda key: key.scenario == ALL)
    if not (files := selection.threats_to(results.study, key)):
        return []
    threats = [results.read(Threat, file) for file in files]
    worst = max(threat.overloads for threat in threats), max(threat.at_most for threat in threats)
    point = _Point(len(plans[key].operators) - left_out, *worst)
    label = "No segmentation" + f", in {_scope(key)}" * keyed
    return [_draw_points(axes, [point], label=label, color=INK, marker="x", ls="", ms=6, zorder=5)]


def _draw_bounds(panels: list[Axes], plans: Plans) -> list[Any]:
    bests = [key for key, plan in plans.items() if key.method == methods.BEST.family and plan.bound_holds_for]
    if not bests:
        return []
    key = min(bests, key=lambda key: key.scenario != ALL)
    bound, even = plans[key].lower_bound, plans[key].lower_bound_for_even_splits
    left, right = panels[0].get_xlim()
    left = min(left, bound - 0.03 * (right - left))
    for axes in panels:
        axes.axvspan(left, bound, color=_RULED_OUT, lw=0, zorder=0)
        axes.axvline(bound, color=GREY, lw=0.9, zorder=0.6)
        if even > bound:
            axes.axvline(even, color=GREY, lw=0.8, ls=(0, (1, 1.5)), zorder=0.6)
    panels[0].set_xlim(left, right)
    label = f"Bound: no plan with fewer than\n{bound} is safe in {_scope(key)}"
    handles: list[Any] = [Patch(facecolor=_RULED_OUT, edgecolor=GREY, label=label)]
    if even > bound:
        handles.append(style.key(f"Bound for even splits only: {even}", color=GREY, lw=0.8, ls=(0, (1, 1.5))))
    return handles


def _draw_strip(axes: Axes, safe: Plans, looks: dict[PlanKey, dict[str, Any]]) -> None:
    """Safe plans crowd on one line of the plot above, so each gets a row of its own."""
    keys = sorted(safe, key=lambda key: safe[key].segments)
    axes.set_yticks(range(len(keys)), [method_title(key.method).label for key in keys], size=6.5)
    axes.set(ylim=(max(len(keys), 1) - 0.3, -0.7))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="y", color=PALE, lw=0.3)
    title = "Plans that are safe as shares" if keys else "No plan is shown to be safe"
    axes.set_title(title, loc="left", size=7)
    beside: dict[str, Any] = {"textcoords": "offset points", "va": "center", "size": 6.5}
    cell: dict[str, Any] = beside | {"size": 5.8, "in_layout": False}
    for row, key in enumerate(keys):
        plan = safe[key]
        axes.plot(plan.segments, row, zorder=3, **looks.get(key, _look(key)))
        axes.annotate(str(plan.segments), (plan.segments, row), (6, 0), **beside)
        cases = [plan.devices, plan.all_operators, *[plan.regional] * key.is_cap]
        words = [wording.verdict(case) if case else wording.NOT_CHECKED for case in cases]
        for text, x_pt in zip([_scope(key), *words], _COLUMNS_PT.values(), strict=False):
            weight = "bold" if text in (wording.NOT_SAFE, wording.UNPROVEN, wording.NO_VERDICT) else "normal"
            axes.annotate(text, (1, row), (x_pt, 0), ("axes fraction", "data"), weight=weight, **cell)
    for heading, x_pt in _COLUMNS_PT.items() if keys else []:
        axes.annotate(heading, (1, 1), (x_pt, 0), "axes fraction", color=GREY, **cell).set(va="bottom")


def _label_parameters(axes: Axes, series: list[_Series]) -> None:
    labeller, places = Labeller(axes), [line.get_xydata() for line in axes.lines if line.get_zorder() >= 2]
    # The tolerated overloads and the bounds span the axes, so their ends are not in data units.
    rules = [line for line in axes.lines if line.get_zorder() < 2]
    to_data = [(line.get_transform() - axes.transData).transform(line.get_xydata()) for line in rules]
    labeller.avoid_lines([*places, *to_data])
    for markers in places:
        labeller.avoid_points(markers, 3)
    for key, points, _ in series:
        text = {methods.UNI_THRES.family: "{} MW", methods.CLUS_SEG.family: "N = {}"}.get(key.family, "")
        for point in points if text and len(points) > 1 else []:
            labeller.place(text.format(point.parameter), (point.segments, point.upper_bound), 3.5, size=6)
