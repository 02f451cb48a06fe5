"""The worst case hour by hour, before and after the plan."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from chargeseg.report import readings, wording
from chargeseg.report.catalogue import NothingToShowError
from chargeseg.report.figures import style
from chargeseg.report.results import Results
from chargeseg.report.sentences import phrase

# With fewer days a line says more than a calendar, and with more the days would be too thin to see.
_DAYS_IN_A_CALENDAR = range(4, 1500)
_MOST_SCENARIOS, _MOST_TICKS = 4, 12
_LINES: list[dict[str, Any]] = [{"color": style.RED}, {"color": style.BLUE, "ls": "--"}]
_RING: dict[str, Any] = {"marker": "o", "ms": 7, "mfc": "none", "mec": style.INK, "mew": 1.1, "ls": ""}
_SAFE_SHADES = ("#eef6fb", "#b9dcf2")


class _Scenario(NamedTuple):
    """`bounds` has the most overloads by snapshot, before and after the plan, each under its summary."""

    title: str
    bounds: "dict[str, pd.Series[int]]"
    is_exact: bool
    deciding: list[str]
    times: pd.DatetimeIndex | None

    @property
    def most(self) -> int:
        return max(bound.max() for bound in self.bounds.values())


def calendar(results: Results) -> Figure:
    if not (every := readings.hourly_cases(results)):
        raise NothingToShowError("No scenario has more than one hour.")
    tolerated = results.study.defence.max_overloads
    scenarios = [_scenario(results, name, cases) for name, cases in list(every.items())[:_MOST_SCENARIOS]]
    heights_in = [1.9 if s.times is None else 0.4 + 1.25 * len(s.bounds) for s in scenarios]
    source = phrase("figures.calendar", results, scenarios, len(every))
    figure = style.canvas(style.PAGE_IN, sum(heights_in), source)
    rows = figure.add_gridspec(len(heights_in), height_ratios=heights_in)
    for row, scenario in enumerate(scenarios):
        if scenario.times is None:
            _draw_lines(figure.add_subplot(rows[row]), scenario, tolerated)
        else:
            cells = rows[row].subgridspec(len(scenario.bounds), 1)
            panels = [figure.add_subplot(cells[number]) for number in range(cells.nrows)]
            _draw_calendars(figure, panels, scenario, scenario.times, tolerated)
    return figure


def _scenario(results: Results, name: str, cases: readings.HourlyCases) -> _Scenario:
    study, bounds = results.study, {}
    for label, table in cases.items():
        tolerable = int((table["upper_bound"] <= study.defence.max_overloads).sum())
        summary = phrase("figures.hours_title", study, results.threat(name), label, tolerable, len(table))
        bounds[summary] = table["upper_bound"]
    is_exact = not any((table["overloads"] < table["upper_bound"]).any() for table in cases.values())
    title = wording.scenario_title(study, name).in_full
    return _Scenario(title, bounds, is_exact, readings.deciding_hours(results, name), _times(table.index))


def _times(names: pd.Index) -> pd.DatetimeIndex | None:
    """The snapshots as times, if they are such and suit a calendar."""
    times = pd.to_datetime(names, format="ISO8601", errors="coerce", utc=True).tz_localize(None)
    if times.isna().any():
        return None
    days = (times.max().normalize() - times.min().normalize()).days + 1
    return times if days in _DAYS_IN_A_CALENDAR else None


def _draw_lines(axes: Axes, scenario: _Scenario, tolerated: int) -> None:
    for (summary, bound), look in zip(scenario.bounds.items(), _LINES, strict=False):
        axes.stairs(bound, np.arange(len(bound) + 1) - 0.5, baseline=None, lw=1.5, label=summary, **look)
    ringed = np.flatnonzero(bound.index.isin(scenario.deciding))
    axes.plot(ringed, bound.iloc[ringed], **_RING)
    axes.axhspan(-0.5, tolerated + 0.5, color=_SAFE_SHADES[0], zorder=0, label="Tolerated")
    ticks = range(0, len(bound), math.ceil(len(bound) / _MOST_TICKS))
    names = [wording.shortened(bound.index[tick], 19).replace(" ", "\n", 1) for tick in ticks]
    axes.set_xticks(ticks, names, size=6)
    axes.set(xlim=(-0.5, len(bound) - 0.5), ylabel="Overloads, worst case")
    style.count_axis(axes, max(tolerated, scenario.most))
    axes.set_title(wording.shortened(scenario.title, 90), pad=16)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0)


def _draw_calendars(
    figure: Figure, panels: list[Axes], scenario: _Scenario, times: pd.DatetimeIndex, tolerated: int
) -> None:
    most = max(tolerated + 1, scenario.most)
    # All counts that are not safe are darker than all that are, so the figure also reads in grey.
    unsafe = colormaps["YlOrRd"](np.linspace(0.45, 1, most - tolerated))
    shades = ListedColormap([_SAFE_SHADES[0], *[_SAFE_SHADES[1]] * tolerated, *unsafe])
    scale = BoundaryNorm(np.arange(most + 2) - 0.5, shades.N)
    day_numbers = dates.date2num(times.normalize())
    day, hour = (day_numbers - day_numbers.min()).round().astype(int), times.hour.to_numpy()
    extent = (day_numbers.min(), day_numbers.max() + 1, 24, 0)
    for axes, (summary, bound) in zip(panels, scenario.bounds.items(), strict=True):
        cells = np.full((24, day.max() + 1), np.nan)
        np.fmax.at(cells, (hour, day), bound.to_numpy())
        image = axes.imshow(cells, shades, scale, aspect="auto", interpolation="nearest", extent=extent)
        ringed = bound.index.isin(scenario.deciding)
        axes.plot(day_numbers[ringed] + 0.5, hour[ringed] + 0.5, clip_on=False, **_RING)
        axes.set(yticks=range(0, 25, 6), ylabel="Hour of the day")
        axes.set_title(f"{wording.shortened(scenario.title, 40)}. {summary}", loc="left")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    ticks = range(most, -1, -(1 + most // 9))
    figure.colorbar(image, ax=panels, label="Overloads, worst case", ticks=ticks, pad=0.015).minorticks_off()
