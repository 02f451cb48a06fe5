"""An operator's check of its own devices against a published rule. It needs no grid and no config."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import ValidationError

from chargeseg.config.columns import ColumnSettings, PortSettings
from chargeseg.errors import InputError, suggestion
from chargeseg.files import PathLike
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.registers.readings import Reading
from chargeseg.io.siting import site_devices
from chargeseg.policies.weighted_cap.compliance import (
    check_heading,
    check_operators,
    check_segments,
    follow,
    with_flags,
)
from chargeseg.policies.weighted_cap.folder import PublishedRule
from chargeseg.policies.weighted_cap.table import LIMIT

_ROWS_IN_A_MESSAGE = 5
_SOLE_OPERATOR = "the operator"


@dataclass(frozen=True, eq=False)
class Compliance:
    """`devices` has device, segment, operator, bus and power_kw, in the table's order.

    `segments` has operator, segment, devices, capacity_mw, corridor (its fullest) and load, where 1 is the
    limit. `breaches` has a sentence for each segment that is over. No assignment that moves no device can
    open fewer segments than `fewest_possible`. Unless the rule is `as_published`, no proof stands behind it.
    """

    devices: pd.DataFrame
    segments: pd.DataFrame
    breaches: list[str]
    notes: list[str]
    filled: int
    opened: int
    fewest_possible: int
    corridors: int
    as_published: bool

    @property
    def complies(self) -> bool:
        return not self.breaches


def comply(
    rule: PathLike,
    chargers: PathLike,
    *,
    keep_sites_together: bool = False,
    one_operator: bool = False,
    far_distance_km: float | None = None,
    columns: Mapping[str, str] | None = None,
    port_kw: Mapping[str, float] | None = None,
) -> Compliance:
    """Check the segments that are filled in, and fill the others. `rule` is the rule's folder."""
    published = PublishedRule.read(rule)
    if not published.rule.exists:
        raise InputError(f"{rule}: says that no rule can exist, as branches are overloaded with no attack.")
    try:
        reading = _sited(_read(chargers, columns or {}, port_kw or {}), published, far_distance_km)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    devices = reading.devices.assign(operator=_SOLE_OPERATOR) if one_operator else reading.devices
    check_segments(reading, devices)
    # Numbers that no other operator has cannot be mixed up later, whoever is then grouped with whom.
    following = follow(published.rule, devices, keep_sites_together, shared_numbers=True)
    over = following.segments[following.segments["load"] > LIMIT].sort_values("load", ascending=False)
    assigned = devices.assign(segment=following.segment)
    several = devices["operator"].nunique() > 1
    if several:
        check_operators(reading, assigned, published.rule)
    return Compliance(
        devices=assigned[["device", "segment", "operator", "bus", "power_kw"]],
        segments=following.segments,
        breaches=_breaches(over, following.misfits, "site" if keep_sites_together else "device", several),
        notes=[*_notes(reading, assigned, keep_sites_together), *_on_rule(published, len(over) > 0)],
        filled=int((devices["segment"] == "").sum()),
        opened=following.opened,
        fewest_possible=following.fewest_possible,
        corridors=len(published.rule.corridors),
        as_published=not published.changed,
    )


def _read(chargers: PathLike, columns: Mapping[str, str], port_kw: Mapping[str, float]) -> Reading:
    standard = {name: heading for name, heading in columns.items() if name != "segment"}
    for flag, model, values in (("--column", ColumnSettings, standard), ("--port-kw", PortSettings, port_kw)):
        for name in values.keys() - model.model_fields.keys():
            raise InputError(
                f"{flag}: there is no '{name}'.{suggestion(name, [*model.model_fields, 'segment'])}"
            )
        try:
            model.model_validate(values)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{' '.join([flag, *map(str, first['loc'])])}: {first['msg']}.") from None
    has_none = columns.get("segment", "").strip().lower() == "none"
    chosen = standard if has_none else columns
    reading = read_devices(chargers, 1, columns=chosen, port_kw=port_kw, sole_operator=_SOLE_OPERATOR)
    if has_none:
        return replace(reading, devices=reading.devices.assign(segment=""))
    if "segment" not in columns:
        check_heading(reading)
    return reading


def _sited(reading: Reading, published: PublishedRule, far_distance_km: float | None) -> Reading:
    """Every device at a bus. One that is left out would add load that no segment accounts for."""
    siting = published.about["siting"] | {"max_rejected_share": 1, "outside_area": "keep", "area": None}
    if far_distance_km is not None:
        siting["far_distance_km"] = far_distance_km
    sited = site_devices(reading, published.buses.rename(columns={"has_load": "load_mw"}), **siting)
    if len(rejected := sited.notes[sited.notes["action"] == "rejected"]):
        raise InputError(
            f"{sited.source}: cannot check every device.{_listing(rejected, rejected['reason'])}"
        )
    if len(far := sited.devices[sited.devices["distance_km"] > siting["far_distance_km"]]):
        distances = far["distance_km"].map("lies {:,.0f} km from the nearest bus".format)
        raise InputError(
            f"{sited.source}: cannot site every device.{_listing(far, distances)}\n"
            "Correct the coordinates, name the bus, or raise --far-distance-km, "
            f"which is {siting['far_distance_km']:g}."
        )
    return sited


def _listing(rows: pd.DataFrame, reasons: pd.Series) -> str:
    first = rows.assign(reason=reasons).head(_ROWS_IN_A_MESSAGE)
    lines = [f"line {row.line}, device '{row.device}': {row.reason}" for row in first.itertuples()]
    more = [f"and {len(rows) - len(first):,} more"] if len(rows) > len(first) else []
    return "".join(f"\n  {line}" for line in lines + more)


def _breaches(over: pd.DataFrame, misfits: pd.DataFrame, unit: str, name_operators: bool) -> list[str]:
    alone = dict(zip(zip(misfits["operator"], misfits["segment"], strict=True), misfits["name"], strict=True))
    sentences = []
    for row in over.to_dict("records"):
        owner = f" of '{row['operator']}'" if name_operators else ""
        misfit = alone.get((row["operator"], row["segment"]))
        excess = np.format_float_positional(100 * (row["load"] - 1), 3, fractional=False, trim="-")
        sentences.append(
            f"Segment '{row['segment']}'{owner}, with {row['capacity_mw']:,.3f} MW, breaks corridor "
            f"{row['corridor']} by {excess}%: its sum is {row['load']:.6g}, "
            "and the limit is 1."
            + (f" It holds only the {unit} '{misfit}', which is too large for any segment." if misfit else "")
        )
    return sentences


def _on_rule(published: PublishedRule, is_broken: bool) -> list[str]:
    notes = []
    if is_broken and (headroom := published.about["headroom"]) > 1:
        notes.append(f"The rule's weights allow for growth by a factor of {headroom:g}. List today's power.")
    if not published.rule.corridors:
        notes.append(
            "The rule has no corridors, as the fleet that it was made for was too small to do harm. It holds "
            "only for that fleet. If yours has grown, ask for a new rule."
        )
    if published.changed:
        notes.append(
            f"NOT THE PUBLISHED RULE: the values in {' and '.join(published.changed)} are not those that "
            "rule.json records. A spreadsheet may have rounded or sorted them. Unless the change is yours "
            "and meant, get a new copy of the rule."
        )
    return notes


def _notes(reading: Reading, assigned: pd.DataFrame, keep_sites_together: bool) -> list[str]:
    notes = list(map(with_flags, reading.remarks))
    for action, verb in (("omitted", "left out"), ("repaired", "repaired"), ("kept", "doubtful, and kept")):
        if len(rows := reading.notes[reading.notes["action"] == action]):
            notes.append(f"Rows that are {verb}:{_listing(rows, rows['reason'])}")
    if (operators := assigned["operator"].nunique()) > 1:
        notes.append(
            f"The table has {operators:,} operators, and no segment is taken to span two of them. "
            "If they share their systems, pass --one-operator."
        )
    if keep_sites_together:
        split = assigned.groupby(["operator", "site"])["segment"].nunique().gt(1)
        if split.any():
            notes.append(
                f"Sites that were already split stay so: {split.sum():,}, such as '{split.idxmax()[1]}'."
            )
        if assigned["site"].equals(assigned["device"]):
            notes.append("Keeping sites together has no effect: no device has a site or coordinates.")
    return notes
