"""The frequency over time after the attacker's largest step of load, before and after the plan."""

from typing import Any

from matplotlib.figure import Figure

from chargeseg.grid.frequency import indicators, trajectory
from chargeseg.report import readings, wording
from chargeseg.report.catalogue import NothingToShowError
from chargeseg.report.figures import style
from chargeseg.report.results import Results
from chargeseg.report.sentences import phrase

_BEFORE: dict[str, Any] = {"color": style.RED, "lw": 1.5}
_AFTER: dict[str, Any] = {"color": style.BLUE, "lw": 1.5, "ls": "--"}
_REFERENCE: dict[str, Any] = {"color": style.GREY, "ls": ":"}


def frequency(results: Results) -> Figure:
    system, budget = results.study.frequency_model, max(results.study.attack.budgets)
    assert system is not None
    cases = [(f"No segments, budget {budget}", readings.largest_step(results.threats()).swing_mw, _BEFORE)]
    if chosen := readings.recommend(results):
        cases.append((chosen.size, chosen.plan.devices.swing_mw, _AFTER))
    steps = [(label, swing.step, look) for label, swing, look in cases if swing]
    if not steps:
        raise NothingToShowError("These results have no bound on the step of load.")
    if system.reserve_mw:
        steps.append(("Reference incident", system.reserve_mw, _REFERENCE))
    found = [indicators(system, step_mw) for _, step_mw, _ in steps]
    figure = style.canvas(style.PAGE_IN, 2.7, phrase("figures.frequency", results, found))
    axes = figure.add_subplot(xlabel="Time after the step (s)", ylabel="Frequency (Hz)")
    for (label, step_mw, look), each in zip(steps, found, strict=True):
        label += f"\nStep of {wording.rounded_mw(step_mw)}, down to {each['lowest_hz']:.2f} Hz"
        axes.plot(*trajectory(system, step_mw), label=label, **look)
    label = f"Load is shed from {system.shedding_hz:g} Hz"
    axes.axhline(system.shedding_hz, color=style.INK, lw=0.7, ls="-.", label=label)
    axes.margins(x=0, y=0.08)
    axes.ticklabel_format(useOffset=False)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), labelspacing=1.1)
    return figure
