"""Replaying a study's worst attacks in an AC power flow."""

import logging
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd
import pypsa

from chargeseg.ac.comparison import BRANCH_COLUMNS, AcReplay
from chargeseg.dispatch.points import OperatingPoints
from chargeseg.errors import InputError
from chargeseg.inputs.grids.quiet import quiet_pypsa

logger = logging.getLogger(__name__)

_PLACE = ("result", "field", "scenario", "snapshot", "outage")
_ASSUMPTIONS = (
    "Chargers draw no reactive power, generators have no reactive limits, and taps do not move. "
    "The responding generators share the losses."
)


@quiet_pypsa()
def check_ac(
    network: pypsa.Network,
    results: Mapping[str, Mapping[str, Any]],
    points_of: Callable[[str, str], OperatingPoints],
    load_scales: Mapping[str, float],
    overload_factor: float,
) -> dict[str, Any]:
    """ac/check.json. `points_of` takes a result's name and a scenario's; `load_scales` are by scenario."""
    replay, attacks = AcReplay(network, overload_factor), []
    for name, result in results.items():
        for field, scenario, attack in attacks_in(result):
            place = dict(
                zip(_PLACE, (name, field, scenario, attack["snapshot"], attack["outage"]), strict=True)
            )
            points, load_scale = points_of(name, scenario), load_scales[scenario.partition(".")[0]]
            try:
                attacks.append(place | replay.compare(attack, points, load_scale))
            except InputError as error:
                raise InputError(f"{name}: is from another study or config, since {error}") from None
    counts = {
        "replayed": len(attacks),
        "flagged": sum(bool(attack["ac_only"]) for attack in attacks),
        "not_converged": sum(not attack["converged"] for attack in attacks),
    }
    finding = _finding(attacks, **counts)
    logger.log(logging.WARNING if counts["flagged"] or counts["not_converged"] else logging.INFO, finding)
    return {
        "finding": finding,
        "notes": [*replay.reactive.notes(), _ASSUMPTIONS],
        "overload_factor": overload_factor,
        "reactive_data": replay.reactive.has_reactive_load,
        **counts,
        "attacks": attacks,
    }


def attacks_in(result: Mapping[str, Any], field: str = "") -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    """The field that holds each attack's verdict, its scenario, and the attack."""
    # A reserve that cannot be held has no dispatch of its own.
    if result.get("feasible") is False:
        return
    if "load_change_mw" in result and "scenario" in result:
        yield field, result["scenario"], result
        return
    scenarios = result.get("scenarios")
    if isinstance(scenarios, Mapping):
        yield from ((field, name, case) for name, case in scenarios.items() if "load_change_mw" in case)
    for key, inner in result.items():
        if key != "scenarios" and isinstance(inner, Mapping):
            yield from attacks_in(inner, f"{field}.{key}" if field else key)


def branch_rows(check: Mapping[str, Any]) -> pd.DataFrame:
    """ac/branches.csv."""
    rows = [attack | branch for attack in check["attacks"] for branch in attack["branches"]]
    return pd.DataFrame(rows, columns=[*_PLACE, "converged", *BRANCH_COLUMNS])


def _finding(attacks: list[dict[str, Any]], replayed: int, flagged: int, not_converged: int) -> str:
    sentences = [f"AC check of the reported worst attacks ({replayed}), which is not a proof."]
    if flagged:
        rows = [row for attack in attacks for row in attack["branches"] if row["ac_only"]]
        branches = {row["branch"] for row in rows}
        already = {row["branch"] for row in rows if row["ac_overloaded_before"]}
        sentences.append(
            f"In {flagged} of them AC overloads a branch that DC does not (such branches: "
            f"{len(branches)}, of which {len(already)} even with no attack)."
        )
    elif not_converged < replayed:
        scope = "Where it converges, AC" if not_converged else "In them, AC"
        sentences.append(f"{scope} overloads no branch that DC does not.")
    if not_converged:
        after_only = sum(attack["converged_before"] and not attack["converged"] for attack in attacks)
        cause = f" ({after_only} only once attacked, which may mean a voltage collapse)" if after_only else ""
        sentences.append(f"In {not_converged} of them the power flow does not converge{cause}.")
    if idle := sum(not attack["attacked"] for attack in attacks):
        sentences.append(
            f"In {idle} of them no attack overloads anything in DC, so only the dispatch is checked."
        )
    return " ".join(sentences)
