"""The inputs and parameters of rules, as functions of their wildcards.

A rule's parameters hold only the settings that its result depends on, so nothing else reruns it.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from chargeseg.bundle import path_of
from chargeseg.config.attack import Attacker
from chargeseg.config.defence import parse_method
from chargeseg.config.study import ALL, Config, Study
from chargeseg.errors import InputError, suggestion
from chargeseg.files import sha256
from chargeseg.io.downloads.datasets import find_dataset
from chargeseg.limits import MAX_BUDGET
from chargeseg.running.configuring import EMBEDDED_GRIDS, exits_on_bad_input

Wildcards = Any

_SETTINGS_USED_BY = {
    "clus_seg": {"clustering"},
    "itin_thres": {"iteration_limit"},
    "itin_clus": {"clustering", "iteration_limit"},
    "ccg": {"max_segments_per_operator"},
    "rule": {"rule"},
}


@cache
def _content(path: str) -> str:
    """Snakemake goes by time stamps, and would miss a file that was replaced by an older one."""
    try:
        return sha256(path)
    except OSError:
        return ""


def state_files(name: str, scenarios: list[str]) -> list[str]:
    return [f"results/{name}/states/{scenario}.nc" for scenario in scenarios]


class Wiring:
    def __init__(self, config: Config) -> None:
        self._config = config

    def of(self, wildcards: Wildcards) -> Study:
        return self._config.studies[wildcards.study]

    def value(self, path: str) -> Callable[[Wildcards], Any]:
        """The setting or block at a dotted path in the study."""
        return lambda wildcards: self.of(wildcards).setting(path)

    def charging(self, attribute: str) -> Callable[[Wildcards], Any]:
        return lambda wildcards: getattr(self.of(wildcards).charging, attribute)

    def source_files(self, block: str) -> Callable[[Wildcards], list[str]]:
        return lambda wildcards: self._files_of(self.value(f"{block}.source")(wildcards))

    def source_contents(self, block: str) -> Callable[[Wildcards], list[str]]:
        def contents(wildcards: Wildcards) -> list[str]:
            source = self.value(f"{block}.source")(wildcards)
            return [] if find_dataset(source) else list(map(_content, self._files_of(source)))

        return contents

    def load_scales(self, wildcards: Wildcards) -> dict[str, float]:
        return {name: scenario.load_scale for name, scenario in self.of(wildcards).scenarios.items()}

    def coordinates_file(self, wildcards: Wildcards) -> list[str]:
        source = self.of(wildcards).grid.coordinates
        return self._files_of(source) if source else []

    def coordinates_contents(self, wildcards: Wildcards) -> list[str]:
        return list(map(_content, self.coordinates_file(wildcards)))

    def audited_contents(self, wildcards: Wildcards) -> list[str]:
        return list(map(_content, self.audited_file(wildcards)))

    def source_credit(self, block: str) -> Callable[[Wildcards], dict[str, str | None]]:
        def credit(wildcards: Wildcards) -> dict[str, str | None]:
            source = self.value(f"{block}.source")(wildcards)
            dataset = find_dataset(source)
            return {"source": source, "credit": dataset.credit if dataset else EMBEDDED_GRIDS.get(source)}

        return credit

    def grid_folder(self, wildcards: Wildcards) -> str:
        path = path_of(source := self.of(wildcards).grid.source)
        return str(path) if path.is_dir() and not find_dataset(source) else ""

    @exits_on_bad_input
    def audited_file(self, wildcards: Wildcards) -> list[str]:
        if (name := wildcards.audit) not in (audits := self.of(wildcards).audits):
            raise InputError(f"studies.{wildcards.study}.audits has no '{name}'.{suggestion(name, audits)}")
        return self._files_of(audits[name].source)

    def _files_of(self, source: str) -> list[str]:
        if dataset := find_dataset(source):
            return [f"resources/checked/{source}/{dataset.filename}"]
        if source in EMBEDDED_GRIDS:
            return []
        path = path_of(source)
        # A folder's time stamp does not change when a file in it does.
        return (
            sorted(str(file) for file in path.iterdir() if file.is_file()) if path.is_dir() else [str(path)]
        )

    @exits_on_bad_input
    def scenario(self, wildcards: Wildcards) -> dict[str, Any]:
        return self.of(wildcards).scenario(wildcards.scenario).model_dump(exclude={"title"})

    @exits_on_bad_input
    def states(self, wildcards: Wildcards) -> list[str]:
        """For the wildcard `scenario`, or `scenarios`, which may be 'all'; without either, for all."""
        if int(wildcards.get("budget", 0)) > MAX_BUDGET:
            raise InputError(f"The budget is {wildcards.budget}, and the limit is {MAX_BUDGET}.")
        study, one = self.of(wildcards), wildcards.get("scenario")
        names = [one] if one else study.scenarios_of(wildcards.get("scenarios", ALL))
        for name in names:
            study.scenario(name)
        return state_files(wildcards.study, names)

    def attacker(self, wildcards: Wildcards) -> dict[str, Any]:
        return self.of(wildcards).attack.model_dump(include=set(Attacker.model_fields))

    def solver(self, wildcards: Wildcards) -> dict[str, Any]:
        return self._config.solver.model_dump(exclude={"threads"})

    @exits_on_bad_input
    def defence(self, wildcards: Wildcards) -> dict[str, Any]:
        own = _SETTINGS_USED_BY.get(parse_method(wildcards.get("method", "best")).family, set())
        return self.of(wildcards).defence.model_dump(
            include={"max_overloads", "time_limit_s", "keep_sites_together", *own}
        )

    def best_summary(self, wildcards: Wildcards) -> list[str]:
        folder = f"results/{wildcards.study}/plans/{wildcards.scenarios}-{wildcards.budget}"
        return [f"{folder}/best/summary.json"] if wildcards.method == "deployable" else []

    def priority(self, wildcards: Wildcards) -> int:
        """The longest searches start first, and the short jobs fill the other cores meanwhile."""
        return {"best": 2, "deployable": 1, "rule": 1}.get(wildcards.method, 0)

    def sweep_budget(self, wildcards: Wildcards) -> int:
        return self.of(wildcards).sweep_budget

    def swept_shares(self, wildcards: Wildcards) -> list[str]:
        study, one = self.of(wildcards), wildcards.get("method")
        folder = f"results/{wildcards.study}/plans/{ALL}-{study.sweep_budget}"
        return [f"{folder}/{method}/shares.csv" for method in ([one] if one else study.sweeps.methods)]
