"""The defaults on which a study's results rest."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from chargeseg.config.methods import RECOMMENDED, method_named, unread_settings
from chargeseg.config.study import Study

# These describe one country's system, and are no neutral choice.
GERMAN_DEFAULTS = ("charging.coincidence", "attack.net_limit_mw")


def defaults_of(study: Study) -> dict[str, Any]:
    """By dotted key. Keys whose default is nothing are left out, and so are those of unused methods."""
    unread = unread_settings(method_named(method) for _, _, method in study.plans)
    unused = [f"defence.{key}" for key in unread if not (key == "envelope" and study.reserves)]
    unset = dict(unset_in(study))
    if study.defence.plans is None:
        scenario, budget, _ = study.plans[0]
        unset["defence.plans"] = {f"{scenario}-{budget}": list(RECOMMENDED)}
    return {key: value for key, value in unset.items() if not key.startswith(("sweeps.", *unused))}


def unset_in(block: BaseModel, above: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in block:
        key = f"{above}{name}"
        if isinstance(value, BaseModel):
            yield from unset_in(value, f"{key}.")
        elif isinstance(value, dict):
            for member, inner in value.items():
                yield from unset_in(inner, f"{key}.{member}.") if isinstance(inner, BaseModel) else ()
        elif name not in block.model_fields_set and value not in (None, []):
            yield key, value
