"""Laying one block of keys over another: a file over the paper's config, or a study over its parent."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import Any

from chargeseg.config.schema import Keys
from chargeseg.config.study import CASE_KEYS
from chargeseg.errors import InputError, suggestion

Block = dict[str, Any]


class LineageError(InputError):
    def __init__(self, study: str, cause: str) -> None:
        super().__init__(f"studies.{study}.extends: {cause}")
        self.keys: Keys = ("studies", study, "extends")
        self.cause = cause


def without_nulls(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {key: without_nulls(item) for key, item in value.items() if item is not None}


def merged(base: Mapping[str, Any], overlay: Mapping[str, Any]) -> Block:
    """Blocks merge key by key, while lists are replaced. Nulls are kept."""
    result = dict(base)
    for key, value in overlay.items():
        both_blocks = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both_blocks else value
    return result


def at(block: Any, *keys: str) -> Any:
    """What lies under these keys, or None."""
    for key in keys:
        block = block.get(key) if isinstance(block, Mapping) else None
    return block


def lineage(studies: Mapping[str, Any], name: str) -> list[str]:
    """The study, its parent, and so on."""
    names = [name]
    while (parent := at(studies, names[-1], "extends")) is not None:
        child = names[-1]
        if not isinstance(parent, str):
            raise LineageError(child, f"should be the name of one study, in quotes; it is {parent!r}.")
        if parent in names:
            circle = " -> ".join([*names, parent])
            raise LineageError(child, f"studies extend each other in a circle: {circle}.")
        if parent not in studies:
            others = [other for other in studies if other != child]
            raise LineageError(child, f"no study is named '{parent}'.{suggestion(parent, others)}")
        names.append(parent)
    return names


def family(raw: Mapping[str, Any], keys: Keys) -> list[Keys]:
    """These keys, and the same ones in each study from which they may be inherited."""
    if len(keys) < 3 or keys[0] != "studies":
        return [keys]
    try:
        return [("studies", name, *keys[2:]) for name in lineage(raw.get("studies") or {}, keys[1])]
    except LineageError:
        return [keys]


def inherited(studies: Mapping[str, Any], name: str) -> Any:
    """The study with all that it inherits, or None if it or an ancestor is null."""
    eldest, *heirs = (studies[member] for member in reversed(lineage(studies, name)))
    if not isinstance(eldest, Mapping):
        return None if heirs else eldest
    study = _without_orphaned_cases(eldest)
    for changes in heirs:
        study = _without_orphaned_cases(_extended(study, changes))
    return study


def _extended(parent: Block, changes: Mapping[str, Any]) -> Block:
    if parent.get("scenarios") is None:
        parent = {**parent, "scenarios": {"base": {}}}
    study = merged(parent, changes)
    plans = at(study, "defence", "plans")
    only_removals = isinstance(plans, Mapping) and plans and all(case is None for case in plans.values())
    if only_removals and at(parent, "defence", "plans") is None:
        # Removing cases that the parent does not list leaves it the recommended plans.
        study = merged(study, {"defence": {"plans": None}})
    scenarios = changes.get("scenarios")
    for name in scenarios if isinstance(scenarios, Mapping) else ():
        for key, rival in (("snapshot", "snapshots"), ("snapshots", "snapshot")):
            if at(scenarios, name, key) is not None and at(scenarios, name, rival) is None:
                study = merged(study, {"scenarios": {name: {rival: None}}})
    return study


def _orphans(study: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """Each scenario that is null, with a key of `defence` and a case under it that names that scenario."""
    scenarios = study.get("scenarios")
    for key in CASE_KEYS:
        if isinstance(scenarios, Mapping) and isinstance(cases := at(study, "defence", key), Mapping):
            for case in cases:
                if scenarios.get(scenario := case.rpartition("-")[0], {}) is None:
                    yield scenario, key, case


def _without_orphaned_cases(study: Mapping[str, Any]) -> Block:
    """Removing a scenario with null also removes the plans that were asked for in it."""
    nulls = ({"defence": {key: {case: None}}} for _, key, case in _orphans(study))
    return reduce(merged, nulls, dict(study))


def orphaned_cases(studies: Mapping[str, Any], name: str) -> dict[str, list[str]]:
    """In words, by scenario: what this study's own nulls remove."""
    study, lost = studies[name], defaultdict(list)
    if parent := study.get("extends"):
        study = _extended(inherited(studies, parent), study)
    for scenario, key, case in _orphans(study):
        if methods := study["defence"][key][case]:
            lost[scenario].append(f"defence.{key}.{case} ({', '.join(map(str, methods))})")
    return lost
