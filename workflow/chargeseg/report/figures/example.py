"""The idea on three buses. The grid is made up; the attacks and flows are computed."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chargeseg.algorithms.reach import screen_state
from chargeseg.algorithms.replay import power_flow
from chargeseg.algorithms.verdict import assess
from chargeseg.config.attack import Attacker
from chargeseg.grid.points import GridState
from chargeseg.model.fleet import Fleet
from chargeseg.model.segmentation import Segmentation
from chargeseg.report import wording
from chargeseg.report.figures import style
from chargeseg.report.results import Record

_BUSES = ("1", "2", "3")
_PLACES = np.array([[0, 1.0], [-1.15, 0], [1.15, 0]])
_CHARGERS_MW, _COINCIDENCE, _OTHER_LOAD_MW = 60.0, 0.5, (30.0, 60.0)
_ATTACKER = Attacker(activation=1, v2g=0, net_limit_mw=0, overload_factor=1.05)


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


def worked_cases(state: GridState) -> list[tuple[Record, dict[str, float]]]:
    """For one segment and for two: the verdict, and the load change of the strongest attack."""
    fleet = Fleet(("Operator",), _BUSES[1:], np.full((1, 2), _CHARGERS_MW))
    screened = screen_state(state, fleet, _ATTACKER, _COINCIDENCE, budget=1)
    verdicts = [assess({"only": screened}, Segmentation.even(fleet, count), 0).summary() for count in (1, 2)]
    change_mw = verdicts[0]["scenarios"]["only"]["load_change_mw"]
    # No attack overloads the second plan, so none is reported. One of its two segments can do half as much.
    return [(verdicts[0], change_mw), (verdicts[1], {bus: mw / 2 for bus, mw in change_mw.items()})]


def example() -> Figure:
    state = example_grid()
    source = (
        f"A made-up grid on which no overload is tolerated. Labels give flow / rating in MW. Buses 2 and 3 "
        f"each have {_CHARGERS_MW:g} MW of one operator's chargers, {_COINCIDENCE:.0%} in use. "
        "The attacker takes over one segment and keeps the total load unchanged."
    )
    figure = style.canvas(style.PAGE_IN, 2.15, source)
    panels = figure.subplots(1, 3)
    _draw(panels[0], state, {}, "(a) No attack\n", [False])
    for axes, letter, (verdict, change_mw), segments in zip(
        panels[1:], "bc", worked_cases(state), (1, 2), strict=True
    ):
        title = f"({letter}) Attack on {'the whole operator' if segments == 1 else 'one of two segments'}"
        _draw(axes, state, change_mw, f"{title}\n{wording.judgement(verdict)}", [True, False][:segments])
    return figure


def _draw(axes: Axes, state: GridState, change_mw: dict[str, float], title: str, hacked: list[bool]) -> None:
    added_mw = np.array([change_mw.get(bus, 0) for bus in _BUSES])
    centred: dict[str, Any] = {"ha": "center", "va": "center"}
    for start, end, flow_mw, rating_mw in zip(
        state.from_bus, state.to_bus, power_flow(state, added_mw), state.rating_mw, strict=True
    ):
        over = abs(flow_mw) >= _ATTACKER.overload_factor * rating_mw
        tail, head = _PLACES[[start, end] if flow_mw >= 0 else [end, start]]
        colour = style.RED if over else style.GREY
        arrow = {"arrowstyle": "-|>", "color": colour, "lw": 2.6 if over else 1, "shrinkA": 7, "shrinkB": 7}
        axes.annotate("", head, tail, arrowprops=arrow)
        middle = (tail + head) / 2
        text, weight = f"{abs(flow_mw):.0f} / {rating_mw:g}", "bold" if over else "normal"
        axes.text(middle[0] * 1.62, middle[1] + 0.14, text, weight=weight, **centred)
    for bus, (x, y) in zip(_BUSES, _PLACES, strict=True):
        axes.text(
            x, y, bus, bbox={"boxstyle": "circle", "fc": "white", "ec": style.INK, "lw": 0.8}, **centred
        )
    axes.text(0, 1.27, f"Power plant: {state.injection_mw[0] + added_mw.sum():.0f} MW", **centred)
    for x, load_mw, change in zip(_PLACES[1:, 0], -state.injection_mw[1:], added_mw[1:], strict=True):
        text = f"Load {load_mw:.0f}" + (f" {'+' if change > 0 else '-'} {abs(change):.0f}" if change else "")
        axes.text(x * 0.8, -0.26, f"{text} MW", weight="bold" if change else "normal", size=6.5, **centred)
    for row, taken in enumerate(hacked):
        height = 0.44 / len(hacked)
        y = -0.46 - height * (row + 0.5)
        axes.barh(
            y, 2.9, height - 0.03, -1.45, color=style.ORANGE if taken else "#eef1f4", ec=style.INK, lw=0.5
        )
        held = f"{_CHARGERS_MW / len(hacked):g} + {_CHARGERS_MW / len(hacked):g} MW of chargers"
        axes.text(0, y - 0.01, f"{'Hacked' if taken else 'Segment'}: {held}", size=6.5, **centred)
    axes.set(xlim=(-1.7, 1.7), ylim=(-0.95, 1.42), title=title)
    axes.set_axis_off()
