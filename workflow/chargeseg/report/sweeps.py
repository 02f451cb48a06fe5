"""The points of the sweeps, in one shape whichever setting they vary."""

from typing import NamedTuple

from chargeseg.report import selection
from chargeseg.report.results import Record, Results

NO_DISPATCH = "no feasible dispatch"


class Point(NamedTuple):
    """`plans` is empty, and `note` says why, where no dispatch is feasible."""

    value: float
    plans: dict[str, Record]
    note: str | None = None


def sweep_axes(results: Results) -> dict[str, list[Point]]:
    """The points of each setting that is swept, under the setting's name for readers."""
    axes = {
        "Hacking budget": [
            Point(budget, {key.method: plan for key, plan in results.plans(keys).items()})
            for budget, keys in selection.budget_points(results.study).items()
        ]
    }
    for axis, name in (("coincidence", "Coincidence"), ("growth", "Growth factor")):
        points = map(results.json, selection.sweep_points(results.study, axis).values())
        axes[f"{name}, at budget {results.study.sweep_budget}"] = [
            Point(point["value"], point["plans"], point["note"]) for point in points
        ]
    return {name: points for name, points in axes.items() if points}
