"""The idea on three buses. The grid is made up; the attacks and flows are computed."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from chargeseg.algorithms.reach import screen_state
from chargeseg.algorithms.replay import power_flow
from chargeseg.algorithms.verdict import assess
from chargeseg.config.attack import Attacker
from chargeseg.grid.points import GridState
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from chargeseg.records import Verdict
from chargeseg.report import wording
from chargeseg.report.figures import style
from chargeseg.report.sentences import phrase

_BUSES = ("1", "2", "3")
_PLACES = np.array([[0, 0.85], [-1.0, 0], [1.0, 0]])
_CHARGERS_MW, _COINCIDENCE, _OTHER_LOAD_MW = 60.0, 0.4, (36.0, 66.0)
_ATTACKER = Attacker(activation=1, v2g=0, net_limit_mw=20, overload_factor=1.05)


def setting() -> str:
    return phrase("figures.example", _CHARGERS_MW, _COINCIDENCE)


def example_grid() -> GridState:
    load_mw = np.array(_OTHER_LOAD_MW) + _COINCIDENCE * _CHARGERS_MW
    state = GridState(
        bus=np.array(_BUSES),
        injection_mw=np.r_[load_mw.sum(), -load_mw],
        participation=np.array([1.0, 0, 0]),
        branch=np.array(["Line 1", "Line 2", "Line 3"]),
        from_bus=np.array([0, 0, 1]),
        to_bus=np.array([1, 2, 2]),
        susceptance_mw_per_rad=np.full(3, 1000.0),
        shift_rad=np.zeros(3),
        flow_mw=np.zeros(3),
        rating_mw=np.array([100.0, 100, 25]),
    )
    return replace(state, flow_mw=power_flow(state, np.zeros(3)))


def worked_cases(state: GridState) -> list[tuple[Verdict, dict[str, float]]]:
    """For one segment and for two: the verdict, and the load change of the strongest attack."""
    fleet = Fleet(("Operator",), _BUSES[1:], np.full((1, 2), _CHARGERS_MW))
    screened = screen_state(state, fleet, _ATTACKER, _COINCIDENCE, budget=1)
    found = (assess({"only": screened}, Segmentation.even(fleet, count), 0) for count in (1, 2))
    verdicts = [Verdict.model_validate(verdict.summary()) for verdict in found]
    change_mw = verdicts[0].scenarios["only"].load_change_mw
    # No attack overloads the second plan, so none is reported. One of its two segments can do half as much.
    return [(verdicts[0], change_mw), (verdicts[1], {bus: mw / 2 for bus, mw in change_mw.items()})]


def example(_: object, bare: bool = False) -> Figure:
    state, figure = example_grid(), style.canvas(style.COLUMN_IN, 3.9, "" if bare else setting())
    titles = "(a) One segment", "(b) Two segments"
    panels = figure.subplots(2)
    for count, (verdict, change_mw) in enumerate(worked_cases(state)):
        axes = panels[count]
        _draw(axes, state, np.array([change_mw.get(bus, 0) for bus in _BUSES]), count + 1)
        axes.set(xlim=(-1.9, 1.9), ylim=(-0.88, 1.2))
        axes.set_title(f"{titles[count]}: {wording.judgement(verdict)}", loc="left", weight="bold")
        axes.set_axis_off()
    return figure


def _draw(axes: Axes, state: GridState, added_mw: NDArray[np.float64], segments: int) -> None:
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for line, flow_mw in enumerate(power_flow(state, added_mw)):
        over = abs(flow_mw) >= _ATTACKER.overload_factor * state.rating_mw[line]
        tail, head = _PLACES[[state.from_bus[line], state.to_bus[line]]]
        look = {"color": style.RED, "lw": 2.6} if over else {"color": style.GREY, "lw": 1}
        axes.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "shrinkA": 7, "shrinkB": 7, **look})
        x, y = (tail + head) / 2
        before_mw, limit = state.flow_mw[line], f" of {state.rating_mw[line]:g}"
        _number(axes, (1.95 * x - 0.08, y + 0.14), "", before_mw, flow_mw - before_mw, limit)
    for bus, (x, y) in zip(_BUSES, _PLACES, strict=True):
        circle = {"boxstyle": "circle", "fc": "white", "ec": style.INK, "lw": 0.8}
        axes.text(x, y, bus, bbox=circle, **centred)
    _number(axes, (0.25, 1.1), "Power plant ", state.injection_mw[0], added_mw.sum())
    for x, load_mw, change_mw in zip((-1.4, 1.63), -state.injection_mw[1:], added_mw[1:], strict=True):
        _number(axes, (x, 0), "Load ", load_mw, change_mw)
    for x, is_hacked in zip([0] if segments == 1 else [-0.75, 0.75], (True, False), strict=False):
        box = {"boxstyle": "round", "fc": "#fbe3b0" if is_hacked else "white", "ec": style.GREEN, "ls": "--"}
        text = f"{'Hacked segment' if is_hacked else 'Segment'}\n{_CHARGERS_MW / segments:g} MW at each bus"
        axes.text(x, -0.68, text, bbox=box, **centred)
        for bus_x, bus_y in _PLACES[1:]:
            axes.plot([x, bus_x], [-0.48, bus_y - 0.08], color=style.GREEN, ls="--", lw=0.8, zorder=0)


def _number(
    axes: Axes, place: tuple[float, float], name: str, mw: float, change_mw: float, end: str = ""
) -> None:
    """`place` is where the number before the attack ends and its change begins."""
    axes.text(*place, f"{name}{mw:.0f}", ha="right", va="center")
    change = f" {change_mw:+.0f}".replace("-", "\N{MINUS SIGN}")
    orange = axes.text(*place, change, color=style.RED, weight="bold", va="center")
    axes.annotate(end, (1, 0.5), xycoords=orange, color=style.GREY, va="center")
