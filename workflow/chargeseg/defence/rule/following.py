"""Checking the segments that devices have against a rule, and finding segments for the others."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.attack.fleet import Floats, Ints
from chargeseg.defence.rule.packing import fewest_new, pack
from chargeseg.defence.rule.table import LIMIT, Rule
from chargeseg.errors import InputError
from chargeseg.inputs.names import segment_keys
from chargeseg.limits import MAX_SEGMENTS


@dataclass(frozen=True, eq=False)
class Following:
    """`segment` is for each device. `misfits` has the pieces that break the rule alone, by `name`.

    It and `segments` have operator, segment, devices, capacity_mw, corridor (the fullest) and load.
    """

    segment: pd.Series
    segments: pd.DataFrame
    misfits: pd.DataFrame
    opened: int
    fewest_possible: int


def follow(rule: Rule, devices: pd.DataFrame, keep_sites_together: bool, shared_numbers: bool) -> Following:
    """`devices` has device, operator, bus, power_kw, site and segment, which is empty where it is open.

    New segments are numbered within their operator, or with `shared_numbers` through the whole table.
    """
    segment = _joined_to_sites(devices) if keep_sites_together else devices["segment"]
    is_open = (segment == "").to_numpy()
    unit = "site" if keep_sites_together else "device"
    pieces, piece, piece_loads = summed(rule, devices[is_open], unit)
    given, _, given_loads = summed(rule, devices.assign(segment=segment)[~is_open], "segment")
    is_misfit, bus = pieces["load"].to_numpy() > LIMIT, pd.factorize(pieces["bus"])[0]
    given_by_operator, given_names = given.groupby("operator").indices, given["segment"].to_numpy(object)
    sound = given["load"].to_numpy() <= LIMIT
    numbers, names = _numbers(given_names), np.empty(len(pieces), dtype=object)
    opened = fewest_possible = 0
    for operator, own in pieces.groupby("operator").indices.items():
        held = given_by_operator.get(operator, np.zeros(0, dtype=int))
        numbers = numbers if shared_numbers else _numbers(given_names[held])
        held, fitting, misfits = held[sound[held]], own[~is_misfit[own]], own[is_misfit[own]]
        if len(fitting):
            fewest_possible += (least := fewest_new(piece_loads[fitting], given_loads[held]))
            if least > MAX_SEGMENTS:
                raise InputError(f"'{operator}' needs {least:,} segments, and the limit is {MAX_SEGMENTS:,}.")
            chosen = pack(piece_loads[fitting], bus[fitting], given_loads[held])
            new = [next(numbers) for _ in range(chosen.max() + 1 - len(held))]
            names[fitting] = np.array([*given_names[held], *new], dtype=object)[chosen]
            opened += len(new)
        names[misfits] = [next(numbers) for _ in misfits]
    filled = segment.to_numpy(object, copy=True)
    filled[is_open] = names[piece]
    segment = pd.Series(filled, devices.index, "str")
    segments = summed(rule, devices.assign(segment=segment), "segment")[0].drop(columns="bus")
    alone = pieces.rename(columns={unit: "name"}).assign(segment=names)[is_misfit]
    return Following(segment, segments, alone, opened + len(alone), fewest_possible + len(alone))


def summed(rule: Rule, devices: pd.DataFrame, by: str) -> tuple[pd.DataFrame, Ints, Floats]:
    """A row for each operator's value of `by`, each device's row, and `[row, corridor]`: the sums."""
    row = devices.groupby(["operator", by], sort=False).ngroup().to_numpy()
    _, first, sizes = np.unique(row, return_index=True, return_counts=True)
    bus = pd.Index(rule.buses).get_indexer(devices["bus"])
    if (bus < 0).any():
        device = devices.iloc[bus.argmin()]
        raise InputError(
            f"The rule has no weights for bus '{device['bus']}', of device '{device['device']}'."
        )
    shape = (len(first), len(rule.buses))
    capacity_mw = sparse.csr_array((devices["power_kw"].to_numpy(float) / 1000, (row, bus)), shape=shape)
    loads = capacity_mw @ rule.weight_per_mw.T
    fullest = np.array(rule.corridors, dtype=object)[loads.argmax(axis=1)] if len(rule.corridors) else None
    table = devices.iloc[first][["operator", by, "bus"]].reset_index(drop=True)
    sums = {"capacity_mw": capacity_mw.sum(axis=1), "corridor": fullest, "load": loads.max(axis=1, initial=0)}
    return table.assign(devices=sizes, **sums), row, loads


def _joined_to_sites(devices: pd.DataFrame) -> pd.Series:
    """An open device goes to the first segment that its site already has."""
    given = devices["segment"].mask(devices["segment"] == "")
    of_site = given.groupby([devices["operator"], devices["site"]]).transform("first")
    return given.fillna(of_site).fillna("")


def _numbers(taken: np.ndarray) -> Iterator[str]:
    """1, 2, 3 and so on, less those that could be mistaken for a name in use."""
    keys = {key for name in set(taken) for key in segment_keys(name)}
    return (str(number) for number in count(1) if str(number) not in keys)
