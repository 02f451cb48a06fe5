"""Plans along an axis: the exact method's iterations, and the sweeps."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chargeseg.config.methods import BEST, BEST_CAP
from chargeseg.records import Proposal, SweepPoint
from chargeseg.report import selection, wording
from chargeseg.report.figures import style
from chargeseg.report.readings import NO_DISPATCH, sweep_axes
from chargeseg.report.results import Results
from chargeseg.report.sentences import notes, provenance
from chargeseg.report.wording import method_title

_PLAN: dict[str, Any] = {"color": style.BLUE, "marker": "o", "mfc": "white", "ms": 5.5}
_CAP: dict[str, Any] = {"color": style.INK, "marker": "D", "ms": 3, "ls": ":"}
_BOUND: dict[str, Any] = {"color": style.RED, "marker": "^", "ms": 3, "ls": "--"}
_HOUR_LOOKS: dict[str, dict[str, Any]] = {
    wording.SAFE: {"facecolor": "#d7ebf7"},
    wording.NOT_SAFE: {"facecolor": style.RED},
    wording.UNPROVEN: {"facecolor": "#f0e442", "hatch": "...."},
    wording.NO_VERDICT: {"facecolor": style.PALE, "hatch": "xxxx"},
    NO_DISPATCH: {"facecolor": "white", "hatch": "/////"},
}
_MOST_HOURS_NAMED = 32


def _panels(count: int, panel_in: float, source: str) -> tuple[Figure, list[Axes]]:
    figure, panels = style.panels(count, lambda _: panel_in, 0.3, source)
    for number, axes in enumerate(panels):
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.set_ylabel("" if number % style.MOST_COLUMNS else "Segments")
    return figure, panels


def convergence(results: Results) -> Figure:
    plans = results.plans(selection.exact_plans(results.study))
    figure, panels = _panels(len(plans), 1.8, provenance(results))
    for axes, (key, plan) in zip(panels, plans.items(), strict=True):
        steps = plan.iterations
        numbers = [step.iteration for step in steps]
        # Without a safe plan, the upper bound is only the size of the finest segmentation.
        if is_safe := wording.verdict(plan) == wording.SAFE:
            axes.plot(numbers, [step.upper_bound for step in steps], **_PLAN)
        axes.plot(numbers, [step.lower_bound for step in steps], **_BOUND)
        outcome = wording.optimality(plan).partition(" among ")[0]
        outcome = f"{plan.segments} segments, {outcome}" if is_safe else f"{wording.verdict(plan)}, {outcome}"
        name = f"{method_title(key.method).label}\n{wording.shortened(key.scenario, 10)}, budget {key.budget}"
        axes.set_title(f"{name}\n{outcome}" + ("\nstopped at a limit" * plan.stopped_at_limit), size=6.5)
        axes.set_xlabel("Iteration")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.margins(0.12)
    handles = [style.key("Best safe plan", **_PLAN), style.key("Lower bound", **_BOUND)]
    style.top_legend(figure, handles, 2, title="Among plans whose shares are multiples of 1/D, for ccg_D")
    return figure


def sweep_segments(results: Results) -> Figure:
    swept = sweep_axes(results)
    left_out = style.uncounted_operators(len(results.operators_mw[0]))
    figure, panels = _panels(len(swept), 2.2, provenance(results))
    panels[0].set_ylabel("Added segments" if left_out else "Segments")
    for axes, (name, points) in zip(panels, swept.items(), strict=True):
        values = [point.value for point in points]
        for method, look in ((BEST.family, _PLAN), (BEST_CAP.family, _CAP)):
            axes.plot(values, [_safe_segments(p.plans.get(method)) - left_out for p in points], **look)
        bounds = [p.plans[BEST.family].lower_bound - left_out if p.plans else np.nan for p in points]
        axes.plot(values, bounds, **_BOUND)
        for point in points:
            if gap := _gap(point):
                axes.axvline(point.value, color=style.PALE, lw=9, zorder=0)
                place = axes.get_xaxis_transform()
                axes.text(point.value, 0.97, gap, transform=place, rotation=90, ha="center", va="top", size=6)
        room = 0.08 * (np.ptp(values) or values[0] or 1)
        axes.set(xlabel=name, xlim=(values[0] - room, values[-1] + room))
        axes.set_ylim(0, 1.08 * max(axes.get_ylim()[1], 1))
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=isinstance(values[0], int), steps=[1, 2, 5, 10]))
    looks = {BEST.label: _PLAN, BEST_CAP.label: _CAP, "Lower bound": _BOUND}
    handles = [style.key(label, **look) for label, look in looks.items()]
    title = "\n".join(notes("figures.sweep_title", results))
    style.top_legend(figure, handles, min(len(swept) + 1, 3), title=title)
    return figure


def _safe_segments(plan: Proposal | None) -> float:
    return plan.segments if plan and wording.verdict(plan) == wording.SAFE else np.nan


def _gap(point: SweepPoint) -> str:
    """Why a point is missing from a line."""
    failed = [method for method, plan in point.plans.items() if wording.verdict(plan) != wording.SAFE]
    if not point.plans:
        return NO_DISPATCH
    if len(failed) == len(point.plans):
        return "no safe plan found"
    return "".join(f"{method}: none found" for method in failed)


def sweep_hours(results: Results) -> Figure:
    methods, hours = list(dict.fromkeys(results.study.sweeps.methods)), results.hours()
    figure = style.canvas(style.PAGE_IN, 1.3 + 0.24 * len(methods), provenance(results))
    axes, stride = figure.subplots(), math.ceil(len(hours) / _MOST_HOURS_NAMED)
    edge: dict[str, Any] = {"edgecolor": style.GREY, "lw": 0.3 if stride == 1 else 0}
    for row, method in enumerate(methods):
        cases = [hour.plans.get(method) for hour in hours]
        verdicts = [wording.verdict(case) if case else NO_DISPATCH for case in cases]
        for verdict, look in _HOUR_LOOKS.items():
            spans = [(at - 0.46, 0.92) for at, found in enumerate(verdicts) if found == verdict]
            axes.broken_barh(spans, (row - 0.44, 0.88), **edge, **look)
        for at, case in enumerate(cases):
            if case and stride == 1:
                text = "-".join(map(str, dict.fromkeys([case.overloads, case.upper_bound])))
                colour = "white" if verdicts[at] == wording.NOT_SAFE else style.INK
                axes.text(at, row, text, ha="center", va="center", size=6, color=colour, weight="bold")
    named = range(0, len(hours), stride)
    names = [wording.shortened(hours[at].snapshot, 19) for at in named]
    axes.set_xticks(named, names, rotation=45, ha="right", rotation_mode="anchor", size=6)
    axes.set_yticks(range(len(methods)), [method_title(method).label for method in methods])
    axes.set(xlim=(-0.5, len(hours) - 0.5), ylim=(len(methods) - 0.5, -0.5))
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    handles = [Patch(label=name, edgecolor=style.GREY, lw=0.3, **look) for name, look in _HOUR_LOOKS.items()]
    title = f"Overloads in the worst attack on the shares, at budget {hours[0].budget}"
    style.top_legend(figure, handles, len(handles), title=title)
    return figure
