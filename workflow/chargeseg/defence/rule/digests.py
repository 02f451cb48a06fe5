"""Digests of a rule's values, which survive other line ends, row order and number formats."""

import hashlib
import json
import re
from collections.abc import Iterable

import pandas as pd

from chargeseg.defence.rule.table import Rule


def corridor_digests(rule: Rule) -> list[str]:
    """One for each corridor, so that a table that has lost some can be told from another table."""
    weights = (map(_number, corridor) for corridor in rule.weight_per_mw.tolist())
    return sorted(_digest(zip(rule.buses, corridor, strict=True)) for corridor in weights)


def bus_digest(buses: pd.DataFrame) -> str:
    voltages = [re.findall(r"\d+(?:\.\d+)?", str(cell)) for cell in buses["voltages_kv"]]
    numbers = buses[["longitude", "latitude", "has_load"]].to_numpy(float).tolist()
    return _digest(
        (str(bus), *map(_number, [*own, *map(float, levels)]))
        for bus, own, levels in zip(buses["bus"], numbers, voltages, strict=True)
    )


def _number(value: float) -> str:
    # The nudge keeps short decimals off the ties, where a parser's last bit would decide the rounding.
    return f"{value * (1 + 1e-11) + 0.0:.6g}"


def _digest(rows: Iterable[tuple[str, ...]]) -> str:
    return hashlib.sha256(json.dumps(sorted(rows)).encode()).hexdigest()[:16]
