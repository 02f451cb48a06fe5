"""Which branches' outages a scenario asks for, and which of them a DC power flow can describe."""

from dataclasses import dataclass
from typing import Literal

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from chargeseg.errors import InputError, suggestion
from chargeseg.grid.circuit import Circuit

# Keeps the outage factors within 1 GB.
_MAX_FACTORS = 120_000_000
BLOCK = 128


@dataclass(frozen=True, eq=False)
class Outages:
    """Positions among the circuit's branches. `factors` is `Circuit.lodf` of `covered`."""

    covered: NDArray[np.int64]
    uncovered: NDArray[np.int64]
    factors: NDArray[np.float64]


def choose_outages(circuit: Circuit, wanted: Literal["all"] | list[str] | None) -> Outages:
    """The loss of a branch that splits the grid is not covered, since the parts would not balance."""
    names = circuit.branches.index
    asked = np.arange(len(names)) if wanted == "all" else _positions(circuit, wanted or [])
    splits = _bridges(circuit)[asked] if len(asked) else np.empty(0, dtype=bool)
    covered = asked[~splits]
    if len(covered) * len(names) > _MAX_FACTORS:
        raise InputError(
            f"outages: {len(covered):,} outages are too many for a grid of {len(names):,} branches. "
            f"List at most {_MAX_FACTORS // len(names):,}."
        )
    factors = np.empty((len(covered), len(names)))
    for start in range(0, len(covered), BLOCK):
        factors[start : start + BLOCK] = circuit.lodf(covered[start : start + BLOCK])
    return Outages(covered, asked[splits], factors)


def _positions(circuit: Circuit, wanted: list[str]) -> NDArray[np.int64]:
    names = circuit.branches.index
    for name in wanted:
        if name not in names:
            # A branch with this very name is a likelier match than one with a similar number.
            same_name = names[circuit.branches["name"].isin([name, name.split(" ", 1)[-1]])]
            hint = f" Did you mean '{same_name[0]}'?" if len(same_name) else suggestion(name, names)
            raise InputError(f"outages: the grid has no branch '{name}' in service.{hint}")
        if wanted.count(name) > 1:
            raise InputError(f"outages: '{name}' is listed twice.")
    return np.sort(names.get_indexer(wanted)).astype(np.int64)


def _bridges(circuit: Circuit) -> NDArray[np.bool_]:
    ends = list(zip(circuit.branches.bus0, circuit.branches.bus1, strict=True))
    bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(ends))))
    return np.array([frozenset(pair) in bridges for pair in ends])
