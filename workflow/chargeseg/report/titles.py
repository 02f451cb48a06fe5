"""Scenarios and methods under names that a reader knows."""

from typing import Self

from chargeseg.config.defence import parse_method
from chargeseg.config.study import ALL, Study

_METHODS = {
    "best": "Fewest segments, as shares",
    "deployable": "Fewest segments, whole chargers",
    "best_cap": "Largest cap, split evenly",
    "rule": "A rule for each operator",
    "unsegmented": "No segments",
    "uni_thres": "Cap of {:g} MW, split evenly",
    "clus_seg": "{:g} clusters for each operator",
    "itin_thres": "Iterative even split in {:g}",
    "itin_clus": "Iterative clustering in {:g}",
    "ccg": "Exact, in shares of 1/{:g}",
}
_AVAILABILITIES = {"installed": "wind and PV as installed", "snapshot": "wind and PV as in the snapshot"}


class Titled(str):
    """A key of the config. Files hold the key, and the page shows `label` with the key in small print."""

    label: str

    def __new__(cls, key: str, label: str = "") -> Self:
        titled = super().__new__(cls, key)
        titled.label = label or key
        return titled

    @property
    def quoted(self) -> str:
        """For the middle of a sentence."""
        return self.label if self.label == self else f'"{self.label}" ({self})'

    @property
    def in_full(self) -> str:
        return self.label if self.label == self else f"{self.label} ({self})"


def method_title(method: str) -> Titled:
    family, parameter = parse_method(method)
    return Titled(method, _METHODS[family].format(parameter))


def scenario_title(study: Study, name: str) -> Titled:
    if name == ALL:
        return Titled(name, "All scenarios")
    base, _, mode = name.partition(".")
    title = study.scenarios[base].title or base
    return Titled(name, f"{title}, {_AVAILABILITIES[mode]}" if mode else title)
