"""The settings of the defence methods, and the grammar of their names."""

import re
from typing import Literal, NamedTuple

from pydantic import Field

from chargeseg.config.base import Settings
from chargeseg.config.envelope import EnvelopeSettings
from chargeseg.errors import InputError, suggestion

RECOMMENDED = ("best", "best_cap", "deployable")
_WITHOUT_PARAMETER = ("best_cap", "best", "deployable", "rule", "unsegmented")
_LEAST_PARAMETER = {"uni_thres": 0.001, "clus_seg": 1, "itin_thres": 2, "itin_clus": 2, "ccg": 1}
_MOST_PARTS = 100
_WITH_THRESHOLD = ("best", "best_cap", "deployable", "uni_thres", "unsegmented")
METHOD_PATTERN = "|".join(
    [r"uni_thres_\d+(?:\.\d+)?", r"(?:clus_seg|itin_thres|itin_clus|ccg)_\d+", *_WITHOUT_PARAMETER]
)


class Method(NamedTuple):
    family: str
    parameter: float = 0


def parse_method(name: str) -> Method:
    if name in _WITHOUT_PARAMETER:
        return Method(name)
    family, _, number = name.rpartition("_")
    if not re.fullmatch(METHOD_PATTERN, name):
        near = [*_WITHOUT_PARAMETER, *(f"{f}_{number if number.isdigit() else 2}" for f in _LEAST_PARAMETER)]
        raise InputError(
            f"'{name}' is no method. Use uni_thres_MW, clus_seg_N, itin_thres_N, itin_clus_N, ccg_D, "
            f"best_cap, best, deployable, rule or unsegmented.{suggestion(name, near)}"
        )
    if float(number) < _LEAST_PARAMETER[family]:
        raise InputError(f"'{name}': the number must be at least {_LEAST_PARAMETER[family]}.")
    if family != "uni_thres" and float(number) > _MOST_PARTS:
        raise InputError(f"'{name}': the number must be at most {_MOST_PARTS}.")
    return Method(family, float(number))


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

    def check_method(self, name: str) -> None:
        if self.divide_from_mw and parse_method(name).family not in _WITH_THRESHOLD:
            raise InputError(
                f"The method {name} may divide any operator, so it cannot honour defence.divide_from_mw. "
                "Use best, deployable, best_cap or uni_thres_MW in defence.plans, or remove that key."
            )

    @property
    def confirmed_threat(self) -> int:
        """The MILP confirms a threat of up to so many overloads. One value serves the usual tolerances."""
        return max(self.max_overloads, 2)
