"""The price curve: what the margins on the lines cost in a year, against the segments that are added."""

from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chargeseg.config.methods import MARGIN, method_named
from chargeseg.report import readings, selection, wording
from chargeseg.report.catalogue import NothingToShowError
from chargeseg.report.figures import style
from chargeseg.report.readings import Option
from chargeseg.report.results import Results
from chargeseg.report.sentences import phrase

_CURVE: dict[str, Any] = {"color": style.BLUE, "marker": "o"}
_OTHERS = [(style.RED, "P"), (style.GREEN, "D"), (style.PURPLE, "s"), (style.ORANGE, "^"), (style.GREY, "v")]
_FAILS: dict[str, Any] = {"marker": "X", "ms": 8, "mfc": "white", "mec": style.INK, "ls": "", "zorder": 4}
_CHOSEN: dict[str, Any] = {"marker": "o", "ms": 12, "mfc": "none", "mec": style.INK, "ls": ""}
_UNITS = {1e9: "billion ", 1e6: "million ", 1e3: "thousand ", 1: ""}

# Added segments, and money in the axis' unit.
Points = dict[Option, tuple[int, float]]


def frontier(results: Results) -> Figure:
    case, every = selection.priced_case(results.study), readings.priced_plans(results)
    options = [option for option in every if option.key.case == case]
    costs = {option: cost for option in options if (cost := option.yearly_cost) is not None}
    if not costs:
        raise NothingToShowError("No line limits have a price. Their table says why.")
    unit = next((size for size in _UNITS if max(costs.values()) >= 2 * size), 1)
    points: Points = {option: (option.added, cost / unit) for option, cost in costs.items()}
    figure = style.canvas(
        style.PAGE_IN, 3.2, phrase("figures.frontier", results, options, len(every) - len(costs))
    )
    axes = figure.add_subplot(xlabel="Added segments", title=f"Hacking budget of {options[0].key.budget}")
    axes.set_ylabel(f"Extra cost ({_UNITS[unit]}{results.currency} a year)")
    curve = {option: point for option, point in points.items() if option.key.family == MARGIN.family}
    _draw_curve(axes, curve, unit)
    # With no added segment, every method has the plan of margin_0.
    has_undivided = any(not option.added for option in curve)
    others = [option for option in points if option not in curve and (option.added or not has_undivided)]
    colours = dict.fromkeys(curve, style.BLUE)
    for option, (colour, marker) in zip(others, cycle(_OTHERS), strict=False):
        colours[option] = colour
        title = wording.shortened(method_named(option.key.method).title, 40)
        _plot(axes, [points[option]], title, color=colour, marker=marker, ms=6, ls="", zorder=3)
    failing = [point for option, point in points.items() if not option.margins]
    _plot(axes, failing, "Not shown to be safe", **_FAILS)
    if (chosen := readings.recommend(results)) and chosen in points:
        _plot(axes, [points[chosen]], "Recommended", **_CHOSEN)
    top = 1.12 * axes.dataLim.y1 or 1
    axes.set_ylim(-0.04 * top, top)
    axes.margins(x=0.07)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=1.1)
    style.settle(figure)
    labeller = style.Labeller(axes)
    labeller.avoid_lines(line.get_xydata() for line in axes.lines if line.get_linestyle() != "None")
    labeller.avoid_points(list(points.values()), 5)
    for option, colour in colours.items():
        point = points[option]
        value = f"{point[1]:,.0f}" if point[1] >= 100 else f"{round(point[1], 3):.3g}"
        text = value + f", but {option.failure}" * bool(option.failure)
        labeller.place(text, point, 6, size=6.5, color=colour)
    return figure


def _draw_curve(axes: Axes, curve: Points, unit: float) -> None:
    """The line joins only points that are safe, since the cost of another leaves hours out."""
    safe = [option for option in curve if option.margins]
    _plot(axes, [curve[option] for option in safe], "Margins, with segments chosen for them", **_CURVE)
    lowest = [(option.added, bound / unit) for option in safe if (bound := option.yearly_bound) is not None]
    totals = [(option.added, total / unit) for option in safe if (total := option.total_cost) is not None]
    _plot(axes, totals, "The same, with the segments' cost", color=style.INK, marker=".", ls=":")
    _plot(axes, lowest, "No plan's margins can cost less", color=style.GREY, marker="_", ms=9, ls="")


def _plot(axes: Axes, points: list[Any], label: str, **look: Any) -> None:
    if points:
        axes.plot(*zip(*sorted(points), strict=True), label=label, clip_on=False, **look)
