"""Making a plan."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chargeseg.config.defence import DefenceSettings
from chargeseg.defence.methods import design_plan
from chargeseg.files import PathLike
from chargeseg.stages.attacks import Contest

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """What the workflow writes to summary.json, shares.csv and devices.csv."""

    summary: dict[str, Any]
    shares: pd.DataFrame
    devices: pd.DataFrame


def make_plan(
    contest: Contest,
    scenario: str,
    method: str,
    settings: DefenceSettings,
    devices: pd.DataFrame,
    *,
    best: Mapping[str, Any] | None = None,
    checkpoint: PathLike | None = None,
    code_version: str = "",
) -> Plan:
    """Make a plan, deal out its devices, and attack both. `design_plan` explains the keywords."""
    result = design_plan(
        method,
        contest.exposures,
        settings,
        contest.solver,
        devices=devices,
        best=best,
        checkpoint=checkpoint,
        code_version=code_version,
    )
    assert result.devices is not None
    summary = result.summary
    verdicts = (summary["verdict"], summary["devices"]["verdict"])
    logger.info("%d segments: %s; with whole devices: %s.", summary["segments"], *verdicts)
    return Plan({"scenario": scenario, **summary}, result.plan.to_table(), result.devices)
