"""An operator's check of its own devices against a published rule. It needs no grid and no config."""

import difflib
import json
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import ValidationError

from chargeseg.config.charging import ColumnSettings, PortSettings
from chargeseg.coverage import Coverage
from chargeseg.errors import InputError, first_of, suggestion
from chargeseg.files import PathLike
from chargeseg.io.names import alike_segments, earlier_spellings, is_placeholder, map_names, operator_key
from chargeseg.io.registers.devices import read_devices
from chargeseg.io.registers.readings import HAS_NO_OPERATOR, Reading
from chargeseg.io.siting import site_devices
from chargeseg.model.fleet import CHARGING
from chargeseg.policies.weighted_cap.folder import PublishedRule
from chargeseg.policies.weighted_cap.packing import assign_segments, summed
from chargeseg.policies.weighted_cap.table import LIMIT, Rule

_ROWS_IN_A_MESSAGE = 5
_SOLE_OPERATOR = "the operator"
_LEAST_LIKENESS = 0.8


@dataclass(frozen=True, eq=False)
class Compliance:
    """`devices` has device, segment, operator, bus and power_kw, in the table's order.

    `segments` has operator, segment, devices, capacity_mw, corridor (its fullest) and load, where 1 is the
    limit. `breaches` has a sentence for each segment that is over. No assignment that moves no device can
    open fewer segments than `fewest_possible`. Unless the rule is `as_published`, no proof stands behind it.
    `coverage` says against whom and when that proof holds; older rules do not record it.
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
    coverage: Coverage | None
    divided_sites: int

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
    fleet: str | None = None,
    crs: str | None = None,
) -> Compliance:
    """Check the segments that are filled in, and fill the others. `rule` is the rule's folder.

    Under a rule for several fleets, the table has a column `fleet`, or else all of it is of `fleet`. The
    result has `complies`, `as_published`, the number of `corridors`, the tables `devices` and `segments`, and
    the sentences `breaches` and `notes`.
    """
    published = PublishedRule.read(rule)
    if not published.rule.exists:
        raise InputError(f"{rule}: says that no rule can exist, as branches are overloaded with no attack.")
    try:
        reading = _read(chargers, columns or {}, port_kw or {}, bool(published.rule.fleets), fleet, crs)
        reading = _sited(_with_fleets(reading, published, fleet), published, far_distance_km)
    except InputError as error:
        raise InputError(with_flags(str(error))) from None
    devices = reading.devices.assign(operator=_SOLE_OPERATOR) if one_operator else reading.devices
    check_segments(reading, devices)
    # New segments are numbered through the whole table, so that they stay apart if operators merge.
    assignment = assign_segments(
        published.rule, devices, keep_sites_together or "prefer", shared_numbers=True
    )
    over = assignment.segments[assignment.segments["load"] > LIMIT].sort_values("load", ascending=False)
    assigned = devices.assign(segment=assignment.segment)
    several = devices["operator"].nunique() > 1
    if several:
        check_operators(reading, assigned, published.rule)
    is_divided = assigned.groupby(["operator", "site"])["segment"].nunique() > 1
    on_sites = list(_on_sites(assigned, is_divided)) if keep_sites_together else []
    unit = "site" if keep_sites_together else "device"
    return Compliance(
        devices=assigned.filter(["device", "segment", "operator", "bus", "power_kw", "fleet"]),
        segments=assignment.segments,
        breaches=list(_breaches(over, assignment.oversized, unit, several)),
        notes=[*_on_table(reading, assigned), *on_sites, *_on_rule(published, len(over) > 0)],
        filled=int((devices["segment"] == "").sum()),
        opened=assignment.opened,
        fewest_possible=assignment.fewest_possible,
        corridors=len(published.rule.corridors),
        as_published=not published.changed,
        coverage=published.coverage,
        divided_sites=int(is_divided.sum()),
    )


def _read(
    chargers: PathLike,
    columns: Mapping[str, str],
    port_kw: Mapping[str, float],
    with_fleet: bool,
    fleet: str | None,
    crs: str | None,
) -> Reading:
    standard = {name: heading for name, heading in columns.items() if name not in ("segment", "fleet")}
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
    reading = read_devices(
        chargers,
        1,
        columns={name: heading for name, heading in columns.items() if not (has_none and name == "segment")},
        port_kw=port_kw,
        crs=f"EPSG:{crs}" if crs and crs.isdigit() else crs,
        sole_operator=_SOLE_OPERATOR,
        with_fleet=with_fleet,
        are_chargers=not with_fleet or fleet == CHARGING,
    )
    if has_none:
        return replace(reading, devices=reading.devices.assign(segment=""))
    if "segment" not in columns:
        check_heading(reading)
    return reading


def _with_fleets(reading: Reading, published: PublishedRule, fleet: str | None) -> Reading:
    """Each fleet has weights of its own, so a device's fleet is never guessed."""
    known, devices = list(published.siting), reading.devices
    if fleet is not None and fleet not in known:
        raise InputError(f"--fleet: the rule has no fleet '{fleet}'. It has {', '.join(known)}.")
    if not published.rule.fleets:
        return reading
    default = fleet or (known[0] if len(known) == 1 else "")
    devices = devices.assign(fleet=devices["fleet"].replace("", default))
    if len(unknown := devices[~devices["fleet"].isin(known)]):
        causes = unknown["fleet"].map(lambda name: f"its fleet is '{name}'" if name else "it names no fleet")
        raise InputError(
            f"{reading.source}: the rule has weights for {', '.join(known)}.{_listing(unknown, causes)}\n"
            "Name one of them in a column `fleet`, or for the whole table with --fleet."
        )
    return replace(reading, devices=devices)


def _sited(reading: Reading, published: PublishedRule, far_distance_km: float | None) -> Reading:
    """Fleet by fleet, since each has its own way to a bus."""
    parts, devices = [], reading.devices
    for fleet, own in devices.groupby("fleet") if "fleet" in devices else [(CHARGING, devices)]:
        # A device that is left out would add load that no segment accounts for.
        siting = dict(published.siting[str(fleet)])
        siting.update(max_rejected_share=1, outside_area="keep", area=None)
        if far_distance_km is not None:
            siting["far_distance_km"] = far_distance_km
        buses = published.buses.rename(columns={"has_load": "load_mw"})
        reading = site_devices(replace(reading, devices=own), buses, **siting)
        _check_sited(reading, far_distance_km or published.reach_km(str(fleet)))
        parts.append(reading.devices)
    return replace(reading, devices=pd.concat(parts).sort_values("line", kind="stable", ignore_index=True))


def _check_sited(sited: Reading, reach_km: float) -> None:
    if len(rejected := sited.notes[sited.notes["action"] == "rejected"]):
        raise InputError(
            f"{sited.source}: cannot check every device.{_listing(rejected, rejected['reason'])}"
        )
    if len(far := sited.devices[sited.devices["distance_km"] > reach_km]):
        distances = far["distance_km"].map("lies {:,.0f} km from the nearest bus".format)
        raise InputError(
            f"{sited.source}: cannot site every device.{_listing(far, distances)}\n"
            "Correct the coordinates, name the bus, remove a device that another grid feeds, or raise "
            f"--far-distance-km, which is {reach_km:g}."
        )


def _listing(rows: pd.DataFrame, reasons: pd.Series) -> str:
    first = rows.assign(reason=reasons).head(_ROWS_IN_A_MESSAGE)
    lines = [f"line {row.line}, device '{row.device}': {row.reason}" for row in first.itertuples()]
    return "\n  " + first_of(lines, _ROWS_IN_A_MESSAGE, "\n  ", len(rows))


def _breaches(over: pd.DataFrame, oversized: pd.DataFrame, unit: str, name_operators: bool) -> Iterator[str]:
    alone = {(row.operator, row.segment): row.name for row in oversized.itertuples()}
    for row in over.to_dict("records"):
        owner = f" of '{row['operator']}'" if name_operators else ""
        name = alone.get((row["operator"], row["segment"]))
        cause = f" It holds only the {unit} '{name}', which is too large for any segment." if name else ""
        excess = np.format_float_positional(100 * (row["load"] - 1), 3, fractional=False, trim="-")
        yield (
            f"Segment '{row['segment']}'{owner}, with {row['capacity_mw']:,.3f} MW, breaks corridor "
            f"{row['corridor']} by {excess}%: its sum is {row['load']:.6g}, and the limit is 1.{cause}"
        )


def _on_rule(published: PublishedRule, is_broken: bool) -> Iterator[str]:
    if is_broken and (headroom := published.about["headroom"]) > 1:
        yield f"The rule's weights allow for growth by a factor of {headroom:g}. List today's power."
    if not published.rule.corridors:
        yield (
            "The rule has no corridors, as no attack that its study covers overloads too many branches. It "
            "holds only for that study's fleet. If yours has changed, ask for a new rule."
        )
    if published.coverage is None:
        yield (
            "This rule does not record against whom and when its proof holds. It covers only the hackable "
            "operators and the fleet of its study, and after growth only the grown fleet."
        )
    if len(published.siting) > 1:
        yield "A segment that controls several fleets must be checked with all of them in one table."
    if published.changed:
        yield (
            f"NOT THE PUBLISHED RULE: the values in {' and '.join(published.changed)} are not those that "
            "rule.json records. A spreadsheet may have rounded or sorted them. Unless the change is yours "
            "and meant, get a new copy of the rule."
        )


def _on_table(reading: Reading, assigned: pd.DataFrame) -> Iterator[str]:
    yield from map(with_flags, reading.remarks)
    for action, verb in (("omitted", "left out"), ("repaired", "repaired"), ("kept", "doubtful, and kept")):
        if len(rows := reading.notes[reading.notes["action"] == action]):
            yield f"Rows that are {verb}:{_listing(rows, rows['reason'])}"
    if (operators := assigned["operator"].nunique()) > 1:
        yield (
            f"The table has {operators:,} operators, and no segment is taken to span two of them. "
            "If they share their systems, pass --one-operator."
        )


def _on_sites(assigned: pd.DataFrame, is_divided: pd.Series) -> Iterator[str]:
    if divided := [site for _, site in is_divided.index[is_divided]]:
        yield f"Sites that were already split stay so: {len(divided):,}, such as '{divided[0]}'."
    if assigned["site"].equals(assigned["device"]):
        yield "Keeping sites together has no effect: no device has a site or coordinates."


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
    (r"charging\.crs", "--crs"),
    (r"charging\.port_kw", "change it with --port-kw KIND=KW"),
    (r"; `listed_twice: drop` in the charging block leaves them out", "; remove any that are"),
    (r"join them in charging\.aliases", "give them one operator, or pass --one-operator"),
    (r"Unless an alias joins them they", "They"),
    (
        r"To join those with the most at stake, put this under charging: aliases:",
        "Give them one name, or pass --one-operator. Most is at stake with",
    ),
    (r"charging\.(bus_voltage_kv|only_buses_with_load)", r"The rule's siting (\1)"),
    (r" To leave them out, set charging\.outside_area: drop\.", ""),
]


def with_flags(message: str) -> str:
    """The readers' advice names keys of the config, which an operator does not have."""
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


def check_heading(reading: Reading) -> None:
    """If the column of segments goes unread, every device is assigned anew and the real ones go unchecked."""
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
        named = pd.DataFrame(loads * ~is_nameless[:, None]).groupby(own).transform("sum")
        unnamed = pd.DataFrame(loads * is_nameless[:, None]).groupby(alike).transform("sum")
        together = (named + unnamed).to_numpy().max(axis=1, initial=0)
        # A segment that is over on its own is reported as a breach.
        is_hidden = (together > LIMIT) & (loads.max(axis=1, initial=0) <= LIMIT)
        if is_hidden.any():
            one = is_hidden.argmax()
            may_be_one = (own == own[one]) | (is_nameless & (alike == alike[one]))
            pair = segments.loc[sorted([one, may_be_one.drop(one).idxmax()])]
            raise _doubt(reading, pair, bool(is_nameless[pair.index].any()), together[one])


def _doubt(reading: Reading, pair: pd.DataFrame, lacks_a_name: bool, load: float) -> InputError:
    operators = " and ".join(f"'{row.operator}' ({reading.unit} {row.line})" for row in pair.itertuples())
    segments = " and ".join(f"'{name}'" for name in pair["segment"].unique())
    remedy = "Name the operator in every row" if lacks_a_name else "Spell them alike"
    return InputError(
        f"{reading.source}: the operators {operators} may be one, and so may their segments {segments}. "
        f"Joined, these have a sum of {load:.6g}, and the limit is 1. {remedy}, or pass --one-operator. "
        "If the segments are separate, rename one."
    )
