"""Every defence method, declared once. The config, the rules, the report and `Analysis` all read this.

To add a method, write a function from a `Context` to a `Proposal` (algorithms/context.py), and list it in
`METHODS`. A method that needs no place in the library is a file in `defence.methods` (docs/own-method.md).
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from chargeseg.errors import InputError, suggestion
from chargeseg.sizes import MAX_SEGMENTS


class Number(NamedTuple):
    """The number that ends a method's name, such as the 2 of ccg_2. Messages call it `symbol`."""

    symbol: str
    least: float
    most: float = 100
    pattern: str = r"\d+"


@dataclass(frozen=True)
class Method:
    family: str
    """The name, without its number."""
    label: str
    """The title in the report, with a place for the number."""
    function: str
    """`module:name`, under `chargeseg`. It is imported only when the method runs."""
    number: Number | None = None
    aim: str = ""
    """What the report says the method is for."""
    starts_from: str | None = None
    """The method whose plan it improves. Its own family means the next lower number that the study has."""
    settings: tuple[str, ...] = ()
    """The keys of `defence` that it reads, beside `COMMON_SETTINGS`."""
    needs: tuple[Literal["coverage", "sited_devices", "dispatcher"], ...] = ()
    """What it takes from its `Context`, beside the threat model, the devices and the buses."""
    files: tuple[str, ...] = ()
    """What `Plan.publish` writes into the plan's folder."""
    has_margins: bool = False
    """Its plan is safe only with its margin table, so that is always built."""
    assigns_devices: bool = False
    """Its shares are those of whole devices."""
    is_cap: bool = False
    """Its plan follows from one limit on the MW in a segment."""
    is_slow: bool = False
    """It can search for minutes, so it gets a job of its own."""
    honours_divide_from: bool = False
    """Otherwise `defence.divide_from_mw` is refused."""
    honours_max_step: bool = False
    """It seeks a plan that meets `defence.max_step_mw`. Otherwise its plan is only judged by that."""
    most_operators: int | None = None
    most_points: int | None = None
    """Beyond these sizes it would run for hours, and is refused."""
    refuses_edits: tuple[Literal["adversary", "master", "clustering"], ...] = ("master",)
    """The modules of model/ in which it would pass over an edit, so that it is refused. The master problem
    says which plans are allowed, and only `ccg_D` solves it."""
    under_constraints: str = ""
    """What it can no longer claim if the adversary is not the printed one."""
    name: str = ""
    parameter: float = 0
    """`method_named` fills in these two: "ccg_2" and 2."""

    @property
    def title(self) -> str:
        return self.label.format(self.parameter, name=self.name)

    @property
    def module(self) -> str:
        return f"chargeseg.{self.function.partition(':')[0]}"

    @property
    def is_own(self) -> bool:
        return self.family == OWN.family

    @property
    def pattern(self) -> str:
        return f"{self.family}_{self.number.pattern}" if self.number else self.family

    @property
    def usage(self) -> str:
        return f"{self.family}_{self.number.symbol}" if self.number else self.family

    def start_among(self, others: Iterable[str]) -> str | None:
        """The method whose plan this one starts from, given the `others` that are asked for in its case."""
        if self.starts_from != self.family:
            return self.starts_from
        siblings = (other for other in map(method_named, others) if other.family == self.family)
        lower = [(other.parameter, other.name) for other in siblings if other.parameter < self.parameter]
        return max(lower)[1] if lower else None


COMMON_SETTINGS = ("max_overloads", "max_step_mw", "time_limit_s", "keep_sites_together", "divide_from_mw")
RULE_FILES = ("rule.csv", "buses.csv", "rule.json")

UNI_THRES = Method(
    "uni_thres",
    "Cap of {:g} MW, split evenly",
    "algorithms.caps:uniform_threshold",
    Number("MW", 0.001, float("inf"), r"\d+(?:\.\d+)?"),
    is_cap=True,
    honours_divide_from=True,
)
CLUS_SEG = Method(
    "clus_seg",
    "{:g} clusters for each operator",
    "algorithms.heuristics:clustered",
    Number("N", 1),
    settings=("clustering",),
    most_operators=2_000,
)
ITIN_THRES = Method(
    "itin_thres",
    "Iterative even split in {:g}",
    "algorithms.heuristics:iterative_even",
    Number("N", 2),
    settings=("iteration_limit",),
    most_points=1_000,
)
ITIN_CLUS = Method(
    "itin_clus",
    "Iterative clustering in {:g}",
    "algorithms.heuristics:iterative_clustered",
    Number("N", 2),
    settings=("clustering", "iteration_limit"),
    most_points=1_000,
)
CCG = Method(
    "ccg",
    "Exact, in shares of 1/{:g}",
    "algorithms.ccg:ccg",
    Number("D", 1),
    settings=("max_segments_per_operator",),
    most_operators=2_000,
    most_points=200,
    refuses_edits=(),
)
BEST_CAP = Method(
    "best_cap",
    "Largest cap, split evenly",
    "algorithms.caps:best_cap",
    aim="one limit on the MW in a segment",
    is_cap=True,
    honours_divide_from=True,
    honours_max_step=True,
    under_constraints="a lower cap need not be safer, so a larger cap than this one is not ruled out.",
)
BEST = Method(
    "best",
    "Fewest segments, as shares",
    "algorithms.best.search:best",
    aim="the fewest segments found, if a device's power could be divided",
    is_slow=True,
    honours_divide_from=True,
    honours_max_step=True,
    under_constraints="the lower bound is switched off, and only attacks guide the search.",
)
DEPLOYABLE = Method(
    "deployable",
    "Fewest segments, whole devices",
    "algorithms.deployable:deployable",
    aim="the fewest segments found with whole devices",
    starts_from=BEST.family,
    assigns_devices=True,
    is_slow=True,
    honours_divide_from=True,
    honours_max_step=True,
    under_constraints="the lower bound, and the proof that no defence exists, are switched off.",
)
MARGIN = Method(
    "margin",
    "Cheapest margins with up to {:g} added segments",
    "policies.margins.curve:margin_plan",
    Number("N", 0, MAX_SEGMENTS),
    aim="segments that are chosen to make the line margins cheap; with those margins, no overload at all",
    starts_from="margin",
    settings=("envelope",),
    needs=("dispatcher",),
    has_margins=True,
    assigns_devices=True,
    is_slow=True,
    honours_divide_from=True,
    honours_max_step=True,
    refuses_edits=("adversary", "master"),
)
RULE = Method(
    "rule",
    "A rule for each operator",
    "policies.weighted_cap.design:make_rule",
    aim="a table of weights that each operator can follow alone, safe however it divides",
    settings=("rule",),
    needs=("coverage", "sited_devices"),
    files=RULE_FILES,
    assigns_devices=True,
    is_slow=True,
    honours_max_step=True,
    refuses_edits=("adversary", "master"),
)
STANDING_RULE = replace(
    RULE,
    family="standing_rule",
    label="A standing rule, with line margins",
    aim="weights for the operators and line limits for the grid operator, which hold for any fleet",
    settings=("rule", "envelope"),
    has_margins=True,
)
UNSEGMENTED = Method(
    "unsegmented", "No segments", "algorithms.caps:unsegmented", honours_divide_from=True, refuses_edits=()
)
# Each entry of defence.methods. If it divides an operator below defence.divide_from_mw, its plan is refused.
OWN = Method(
    "own", "Your method {name}", "policies.own_method:own_method", honours_divide_from=True, refuses_edits=()
)

METHODS = (
    *(UNI_THRES, CLUS_SEG, ITIN_THRES, ITIN_CLUS, CCG),
    *(BEST_CAP, BEST, DEPLOYABLE, MARGIN, RULE, STANDING_RULE, UNSEGMENTED),
)
RECOMMENDED = (BEST.family, BEST_CAP.family, DEPLOYABLE.family)
METHOD_PATTERN = "|".join(method.pattern for method in METHODS)


def method_named(name: str) -> Method:
    """The declaration for a name that the config has accepted. Any that is not ours is a user's own."""
    method = next((method for method in METHODS if re.fullmatch(method.pattern, name)), OWN)
    return replace(method, name=name, parameter=float(name.rpartition("_")[2]) if method.number else 0)


def checked_method(name: str, own: Iterable[str] = ()) -> Method:
    """The same for a name that a user has typed. `own` are the names in `defence.methods`."""
    method, own = method_named(name), list(own)
    if method.is_own and name not in own:
        digits = name.rpartition("_")[2]
        near = [f"{m.family}_{digits if digits.isdigit() else 2}" if m.number else m.family for m in METHODS]
        raise InputError(
            f"'{name}' is no method. Use {', '.join([*(m.usage for m in METHODS), *own])}, "
            f"or name your own in defence.methods.{suggestion(name, near + own)}"
        )
    if method.number and method.parameter < method.number.least:
        raise InputError(f"'{name}': the number must be at least {method.number.least}.")
    if method.number and method.parameter > method.number.most:
        raise InputError(f"'{name}': the number must be at most {method.number.most}.")
    return method


def unread_settings(methods: Iterable[Method]) -> set[str]:
    """The keys of `defence` that only other methods read."""
    return {key for method in METHODS for key in method.settings} - {k for m in methods for k in m.settings}
