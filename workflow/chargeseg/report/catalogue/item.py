"""An entry of the catalogue."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from chargeseg.config.study import Study
from chargeseg.paths import CHARGING_SOURCE, GRID_SOURCE

if TYPE_CHECKING:
    from chargeseg.report.results import Results

Needs = Callable[[Study], list[str]]
Section = Literal[
    "order", "price", "frequency", "margins", "plans", "operators", "audits",
    "checks", "hours", "rule", "threat", "all_plans", "paper", "data", "sweeps", "",
]  # fmt: skip


class NothingToShowError(Exception):
    """Its message stands in place of the figure or table."""


@dataclass(frozen=True)
class Item:
    title: str
    caption: str
    needs: Needs | None
    """The results that it reads, as paths in the study's folder. Without any there is nothing to show."""
    function: str = ""
    """`module:name` under `chargeseg.report`, imported only when it is called with the study's `Results`."""
    section: Section = ""
    """Where it stands on the page. Without one, a run only writes its files."""
    arguments: tuple[Any, ...] = ()
    """Further arguments of the function."""
    shareable: bool = False
    """It names no branch, hour or operator, so it may go on the page without attacks."""
    hourly: bool = False
    """It also reads sweeps/hours/."""
    on_request: bool = False
    """A run makes it only if its path is asked for."""
    only_for: tuple[str, ...] = ()
    """The names of the studies that have it, if not all do."""

    @property
    def in_sweeps(self) -> bool:
        return self.section == "sweeps"

    def applies(self, name: str, study: Study) -> bool:
        return name in (self.only_for or [name]) and (self.needs is None or bool(self.needs(study)))

    def files(self, study: Study) -> list[str]:
        """Without the hours, whose number is known only once the grid has been read."""
        return list(dict.fromkeys([GRID_SOURCE, CHARGING_SOURCE, *self.needs(study)])) if self.needs else []

    def make(self, results: "Results") -> Any:
        if not self.applies(results.name, results.study):
            raise NothingToShowError("This study's config asks for nothing that is shown here.")
        return resolve_name(f"chargeseg.report.{self.function}")(results, *self.arguments)
