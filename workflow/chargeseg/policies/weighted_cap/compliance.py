"""Checking the segments that devices have against a rule, and finding segments for the others."""

import difflib
import json
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.errors import InputError
from chargeseg.io.names import (
    alike_segments,
    earlier_spellings,
    is_placeholder,
    map_names,
    operator_key,
    segment_keys,
)
from chargeseg.io.registers.readings import HAS_NO_OPERATOR, Reading
from chargeseg.limits import MAX_SEGMENTS
from chargeseg.model.fleet import Floats, Ints
from chargeseg.policies.weighted_cap.packing import fewest_new, pack
from chargeseg.policies.weighted_cap.table import LIMIT, Rule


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


_MAPPING = re.compile(r"^  columns: \{(.*)\}$", re.MULTILINE)
_PAIR = re.compile(r'(\w+): ("(?:[^"\\]|\\.)*"|none)')
_REWORDED = [
    (r"in the study's `charging` block", "with --column"),
    (r"\(charging\.columns\.(\w+)\)", r"(--column \1)"),
    (r"as charging\.columns\.", "with charging.columns."),
    (r"charging\.columns\.(\w+)", r"--column \1=HEADING"),
    (r"in charging\.columns", "with --column NAME=HEADING"),
    (r"set `count: none` there", "pass --column count=none"),
    (r"`count: none` there", "--column count=none"),
    (r"charging\.port_kw", "change it with --port-kw KIND=KW"),
    (r"; `listed_twice: drop` in the charging block leaves them out", "; remove any that are"),
    (r"join them in charging\.aliases", "give them one operator, or pass --one-operator"),
    (r"Unless an alias joins them they", "They"),
    (
        r"To join those with the most at stake, put this under charging:\naliases:",
        "Give them one name, or pass --one-operator. Most is at stake with",
    ),
    (r"charging\.(bus_voltage_kv|only_buses_with_load)", r"The rule's siting (\1)"),
    (r" To leave them out, set charging\.outside_area: drop\.", ""),
]


def with_flags(message: str) -> str:
    for pattern, replacement in _REWORDED:
        message = re.sub(pattern, replacement, message)
    return _MAPPING.sub(_as_flags, message)


def column_flag(name: str, heading: str) -> str:
    return f"--column {name}={shlex.quote(heading)}"


def _as_flags(mapping: re.Match[str]) -> str:
    columns = {name: text if text == "none" else json.loads(text) for name, text in _PAIR.findall(mapping[1])}
    # One operator's own table needs no column of operators.
    needed = {name: heading for name, heading in columns.items() if (name, heading) != ("operator", "...")}
    return "  " + " ".join(column_flag(name, heading) for name, heading in needed.items())


_LEAST_LIKENESS = 0.8


def check_heading(reading: Reading) -> None:
    """If the column of segments goes unread, every device is dealt anew and the real ones go unchecked."""
    if (reading.devices["segment"] != "").any():
        return
    for heading in filter(_may_mean_segment, reading.unread_headings):
        raise InputError(
            f"{reading.source}: no device has a segment, but the column '{heading}' may hold them. "
            f"If so, pass {column_flag('segment', heading)}. If not, pass --column segment=none."
        )


def _may_mean_segment(heading: str) -> bool:
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())
    is_short_for_it = any(word in ("seg", "segs") or "segm" in word for word in words)
    return is_short_for_it or bool(difflib.get_close_matches("segment", words, cutoff=_LEAST_LIKENESS))


def check_segments(reading: Reading, devices: pd.DataFrame) -> None:
    """The names within each operator, by the standard of an audit."""
    given = devices[devices["segment"] != ""].drop_duplicates(["operator", "segment"])
    if len(unnamed := given[given["segment"].map(is_placeholder).astype(bool)]):
        first = unnamed.iloc[0]
        raise InputError(
            f"{reading.source}, {reading.unit} {first['line']}: '{first['segment']}' is no name for a "
            "segment. Name the segment, or empty the cell to have it filled."
        )
    if len(clashes := earlier_spellings(given)):
        row = clashes.iloc[0]
        raise InputError(
            f"{reading.source}: the segments '{row['first']}' ({reading.unit} {row['at']}) and "
            f"'{row['segment']}' ({reading.unit} {row['line']}) may be one. Spell them alike, or rename one."
        )


def check_operators(reading: Reading, assigned: pd.DataFrame, rule: Rule) -> None:
    """Refuse like-named segments whose operators may be one, if together they would break the rule.

    Operators may be one if they are spelt alike. A row that names no operator may be anyone's.
    """
    _, row, loads = summed(rule, assigned, "segment")
    segments = assigned.iloc[np.unique(row, return_index=True)[1]].reset_index(drop=True)
    nameless = reading.notes.loc[reading.notes["reason"] == HAS_NO_OPERATOR, "device"]
    is_nameless = segments["device"].isin(nameless).to_numpy()
    owners = map_names(segments["operator"], operator_key).mask(is_nameless, "")
    by_owner = alike_segments(segments["segment"], owners)
    by_name = alike_segments(segments["segment"], pd.Series("", segments.index))
    for own, alike in zip(by_owner, by_name, strict=True):
        named_loads = _totals(loads * ~is_nameless[:, None], own)
        together = (named_loads + _totals(loads * is_nameless[:, None], alike)).max(axis=1, initial=0)
        # A segment that is over on its own is reported as a breach.
        is_hidden = (together > LIMIT) & (loads.max(axis=1, initial=0) <= LIMIT)
        if is_hidden.any():
            one = is_hidden.argmax()
            may_be_one = (own == own[one]) | (is_nameless & (alike == alike[one]))
            pair = segments.loc[sorted([one, may_be_one.drop(one).idxmax()])]
            raise _doubt(reading, pair, bool(is_nameless[pair.index].any()), together[one])


def _totals(loads: Floats, groups: pd.Series) -> Floats:
    """For each row, the sums of its group."""
    totals = np.zeros_like(loads)
    np.add.at(totals, groups.to_numpy(), loads)
    return totals[groups.to_numpy()]


def _doubt(reading: Reading, pair: pd.DataFrame, lacks_a_name: bool, load: float) -> InputError:
    operators = " and ".join(f"'{row.operator}' ({reading.unit} {row.line})" for row in pair.itertuples())
    segments = " and ".join(f"'{name}'" for name in pair["segment"].unique())
    remedy = "Name the operator in every row" if lacks_a_name else "Spell them alike"
    return InputError(
        f"{reading.source}: the operators {operators} may be one, and so may their segments {segments}. "
        f"Joined, these have a sum of {load:.6g}, and the limit is 1. {remedy}, or pass --one-operator. "
        "If the segments are separate, rename one."
    )
