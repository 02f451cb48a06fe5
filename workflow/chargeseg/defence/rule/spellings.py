"""One segment under two names would be checked in halves, and could pass."""

import difflib
import re

import numpy as np
import pandas as pd

from chargeseg.attack.fleet import Floats
from chargeseg.defence.rule.advice import column_flag
from chargeseg.defence.rule.following import summed
from chargeseg.defence.rule.table import LIMIT, Rule
from chargeseg.errors import InputError
from chargeseg.inputs.chargers.readings import HAS_NO_OPERATOR, Reading
from chargeseg.inputs.names import alike_segments, earlier_spellings, is_placeholder, map_names, operator_key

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
