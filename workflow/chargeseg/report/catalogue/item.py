"""An entry of the catalogue, and the two that are both a figure and a table."""

from dataclasses import dataclass
from typing import Any

from chargeseg.config.study import Study
from chargeseg.report.catalogue import needs
from chargeseg.report.catalogue.needs import Needs
from chargeseg.report.selection import (
    CHARGING_SOURCE,
    FLEET,
    GRID_SOURCE,
)


@dataclass(frozen=True)
class Item:
    """`needs` gives paths in the study's folder. Without any there is nothing to show.

    Only an item that is `shareable` goes on a page without the attacks' details.
    """

    title: str
    caption: str
    needs: Needs | None
    settings: tuple[str, ...] = ()
    in_sweeps: bool = False
    hourly: bool = False
    shareable: bool = False
    on_page: bool = True
    only_for: tuple[str, ...] = ()

    def applies(self, name: str, study: Study) -> bool:
        return name in (self.only_for or [name]) and (self.needs is None or bool(self.needs(study)))

    def files(self, study: Study) -> list[str]:
        """Without the hours, whose number is known only once the grid has been read."""
        return list(dict.fromkeys([GRID_SOURCE, CHARGING_SOURCE, *self.needs(study)])) if self.needs else []

    def used_settings(self, study: Study) -> dict[str, Any]:
        # The files are listed too, because their order is that of the rows.
        titles = {name: scenario.title for name, scenario in study.scenarios.items()} if self.needs else {}
        chosen = study.charging.hackable_operators if FLEET in self.files(study) else None
        return {"files": self.files(study), "titles": titles, "hackable": chosen} | {
            path: study.setting(path) for path in self.settings
        }


TOLERATED = "defence.max_overloads"
SWEPT_SEGMENTS = Item(
    "Segments needed as the threat grows",
    "The plans are made anew at each point, for all scenarios. One setting changes at a time.",
    needs.sweep_points,
    in_sweeps=True,
    shareable=True,
)
SWEPT_HOURS = Item(
    "The plans hour by hour",
    "Each plan is attacked at every snapshot of the grid, after a new dispatch.",
    lambda study: [GRID_SOURCE] if study.sweeps.hours else [],
    ("sweeps.methods", TOLERATED),
    in_sweeps=True,
    hourly=True,
)
