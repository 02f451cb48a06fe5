"""The settings of the defence methods."""

import re
from typing import Any, Literal

from pydantic import Field, field_validator

from chargeseg.config.base import Settings
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.config.methods import COMMON_SETTINGS, METHODS, Method, checked_method, method_named
from chargeseg.errors import InputError

# These names become folders and targets.
NAME_PATTERN = r"\w[\w-]*"


class ClusteringSettings(Settings):
    base_mva: float = Field(100, gt=0)
    """The base on which distance and imbalance are per unit."""
    imbalance_weight: float = Field(1e5, ge=0)
    """The weight of imbalance against distance."""
    exact_up_to_buses: int = Field(10, ge=0)
    """Larger clusterings use local search."""
    seed: int = Field(0, ge=0)
    """The seed of that search."""


class RuleSettings(Settings):
    max_corridors: int = Field(50, ge=1)
    """The most corridors in a rule."""
    max_margin_share: float = Field(0.1, gt=0, le=1)
    """For `standing_rule`: the largest margin, as a share of the branch's rating."""
    min_margin_mw: float = Field(0, ge=0)
    """For `standing_rule`: a margin even on branches that the dispatch fills. It buys fewer segments."""


class DefenceSettings(Settings):
    max_overloads: int = Field(1, ge=0)
    """The most overloads that a safe plan allows."""
    max_step_mw: float | None = Field(None, gt=0)
    """The largest step of load that a safe plan allows: the attacker's whole fall, and then its rise."""
    time_limit_s: float = Field(600, gt=0)
    """For one method's search. The final attack on its plan comes on top."""
    iteration_limit: int = Field(10, ge=1)
    """The most rounds of `itin_thres_N` and `itin_clus_N`."""
    max_segments_per_operator: int = Field(12, ge=1)
    """In the master problem of `ccg_D`. If it may hide a better plan, no optimum is claimed."""
    keep_sites_together: bool | Literal["prefer"] = False
    """`true` puts all of an operator's devices at one site into one segment. `prefer` seeks the fewest
    segments, and then divides as few sites as it can."""
    divide_from_mw: float = Field(0, ge=0)
    """Only operators of at least so many MW may be divided. The others can still be hacked."""
    reserve_model: Literal["dc", "ac"] = "dc"
    """The power flow in which a line margin must hold: `dc` by proof, or `ac` by check as well."""
    envelope: EnvelopeSettings = EnvelopeSettings()
    """What a table of line limits covers. By default, every mixture of the scenarios' own loads."""
    clustering: ClusteringSettings = ClusteringSettings()
    """For `clus_seg_N` and `itin_clus_N`."""
    rule: RuleSettings = RuleSettings()
    """For the method `rule`, the weighted cap."""
    methods: dict[str, str] = {}
    """Your own methods, by name: a Python file with `divide(devices, attack)`, or a table as for an audit."""

    @field_validator("methods")
    @classmethod
    def _check_own_methods(cls, methods: dict[str, str]) -> dict[str, str]:
        # Some file systems take two names that differ only in case for one folder.
        folded = [name.casefold() for name in methods]
        for name, source in methods.items():
            if not re.fullmatch(NAME_PATTERN, name):
                raise ValueError(f"'{name}' becomes a folder, so it can hold only letters, digits, _ and -")
            if not method_named(name.casefold()).is_own:
                raise ValueError(f"'{name}' is the name of a built-in method, so choose another")
            if folded.count(name.casefold()) > 1:
                raise ValueError(f"'{name}' and another name differ only in case, so rename one")
            if not source.strip():
                raise ValueError(f"'{name}' needs the path of a Python file or of a table")
        return methods

    def method(self, name: str) -> Method:
        """The method of that name, if there is one and it can honour these settings."""
        method = checked_method(name, self.methods)
        if self.divide_from_mw and not method.honours_divide_from:
            usable = ", ".join(other.usage for other in METHODS if other.honours_divide_from)
            raise InputError(
                f"The method {name} may divide any operator, so it cannot honour defence.divide_from_mw. "
                f"Remove that key, or use one of {usable}."
            )
        return method

    def read_by(self, name: str) -> dict[str, Any]:
        """The settings on which a method's plan depends."""
        method = self.method(name)
        own = {"source": self.methods[name]} if method.is_own else {}
        return self.model_dump(include={*COMMON_SETTINGS, *method.settings}) | own

    @property
    def confirmed_threat(self) -> int:
        """The MILP confirms a threat of up to so many overloads. One value serves the usual tolerances."""
        return max(self.max_overloads, 2)
