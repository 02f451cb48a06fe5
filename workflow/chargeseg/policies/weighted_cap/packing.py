"""Putting operators' devices or sites into as few segments as can be found, none of which exceeds the limit.

A *unit* is a device, or a site that is kept together. Its *load* in a corridor is its MW times the weight at
its bus. Arrays of loads are `[unit, corridor]`, and `held[segment, corridor]` is what existing segments hold.
Products use `einsum`, whose sums do not depend on the processor, so that ties always break the same way.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.errors import InputError
from chargeseg.io.names import segment_keys
from chargeseg.model.fleet import Floats, Ints, place_columns
from chargeseg.policies.weighted_cap.table import LIMIT, Rule
from chargeseg.sizes import MAX_SEGMENTS

# Well within LIMIT, so that no order of adding up can turn a packed segment into a breach.
_FULL = 1 + (LIMIT - 1) / 2
_SHARPNESS = 20
_REPAIRS = 1_500
_PATIENCE = 100
_SAMPLE = 64
# Units at one bus that are lighter than this move together, once there are many.
_BUNDLE_LOAD = 0.004
_MOST_UNBUNDLED = 5_000


def fewest_new(loads: Floats, held: Floats) -> int:
    """A bound on the new segments, from the room that each corridor has left."""
    excess = loads.sum(axis=0) - np.maximum(_FULL - held, 0).sum(axis=0)
    return max(int(np.ceil(excess.max(initial=0) / _FULL - 1e-12)), int(not len(held)))


def pack(loads: Floats, bus: Ints, held: Floats) -> Ints:
    """Each unit's segment. Those of `held` come first, and new ones follow. Each unit must fit alone."""
    binding = loads.sum(axis=0) + held.max(axis=0, initial=0) > _FULL
    if not binding.any():
        return np.zeros(len(loads), dtype=int)
    bundle = _bundles(loads.max(axis=1), bus)
    bundled = _totals(loads[:, binding], bundle)
    segment = _fewest(np.minimum(bundled, _FULL), np.minimum(held[:, binding], _FULL))[bundle]
    return _without_gaps(segment, len(held))


def with_few_divided_sites(loads: Floats, site: Ints, held: Floats, segment: Ints) -> Ints:
    """As the devices' `segment`, with no more new segments, but with few sites divided among them.

    Whole sites are packed first. While that fails, ever more sites may be divided: those that add most to
    the sums that are too large.
    """
    _, site = np.unique(site, return_inverse=True)
    divided = len(np.unique(np.c_[site, segment], axis=0)) - site.max() - 1
    site_loads, new = _totals(loads, site), max(segment.max() + 1 - len(held), 0)
    may_divide, more, trial = site_loads.max(axis=1, initial=0) > _FULL, 1, None
    while may_divide.sum() < divided:
        key = np.where(may_divide[site], len(site_loads) + np.arange(len(site)), site)
        _, first, unit = np.unique(key, return_index=True, return_inverse=True)
        unit_loads, sums = _totals(loads, unit), _opened(np.minimum(held, _FULL), new)
        if trial is None:
            found = _greedy(unit_loads, sums)
        else:
            np.add.at(sums, found := trial[first], unit_loads)
        if _repaired(unit_loads, sums, found):
            return _without_gaps(found[unit], len(held))
        trial, is_whole = found[unit], ~may_divide & (np.bincount(site) > 1)
        excess = is_whole * np.bincount(site, (loads * np.maximum(sums - _FULL, 0)[trial]).sum(axis=1))
        if not excess.any():
            break
        may_divide[np.argsort(-excess, kind="stable")[: min(more, np.count_nonzero(excess))]] = True
        more *= 2
    return segment


def _totals(loads: Floats, group: Ints) -> Floats:
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group))))) @ loads


def _without_gaps(segment: Ints, held: int) -> Ints:
    is_new = segment >= held
    segment[is_new] = held + np.unique(segment[is_new], return_inverse=True)[1]
    return segment


def _bundles(load: Floats, bus: Ints) -> Ints:
    """For each unit, the number of the bundle with which it moves."""
    if len(load) <= _MOST_UNBUNDLED:
        return np.arange(len(load))
    order = np.lexsort((load, bus))
    stretch = np.floor(load[order].cumsum() / _BUNDLE_LOAD)
    starts = (np.diff(stretch, prepend=-1) != 0) | (np.diff(bus[order], prepend=-1) != 0)
    starts[1:] |= load[order][:-1] > _BUNDLE_LOAD
    return (starts.cumsum() - 1)[np.argsort(order)]


def _fewest(loads: Floats, held: Floats) -> Ints:
    """The number of new segments rises from its bound until the units fit, and is then bisected."""
    least = fewest_new(loads, held)
    failed, new = least - 1, least
    while (best := _attempt(loads, held, new)) is None:
        failed, new = new, min(2 * new - least + 1, len(loads))
    while new - failed > 1:
        middle = (new + failed) // 2
        if (found := _attempt(loads, held, middle)) is None:
            failed = middle
        else:
            best, new = found, middle
    return best


def _opened(held: Floats, new: int) -> Floats:
    return np.vstack([held, np.zeros((new, held.shape[1]))])


def _attempt(loads: Floats, held: Floats, new: int) -> Ints | None:
    sums = _opened(held, new)
    segment = _greedy(loads, sums)
    return segment if _repaired(loads, sums, segment) else None


def _greedy(loads: Floats, sums: Floats) -> Ints:
    """The heaviest unit first, each where it adds least to the fullest corridors. It adds to `sums`."""
    segment, share_to_come = np.zeros(len(loads), dtype=int), loads.sum(axis=0) / len(sums)
    price = np.exp(_SHARPNESS * sums)
    for unit in np.argsort(-loads.max(axis=1), kind="stable").tolist():
        # A corridor counts by how full it will end up, and not by how full it is so far.
        share_to_come -= loads[unit] / len(sums)
        chosen = np.einsum("sc,c->s", price, loads[unit] * np.exp(_SHARPNESS * share_to_come)).argmin()
        segment[unit] = chosen
        sums[chosen] += loads[unit]
        price[chosen] = np.exp(_SHARPNESS * np.minimum(sums[chosen], 2))
    return segment


def _repaired(loads: Floats, sums: Floats, segment: Ints) -> bool:
    """Move and swap units out of segments that are too full. Says whether none is left."""
    rng, segments, penalty = np.random.default_rng(0), len(sums), np.ones_like(sums)
    # A swap with a unit of no weight, of which each segment has one, is a move.
    padded = np.vstack([loads, np.zeros_like(sums)])
    least, idle = np.inf, 0
    for _ in range(_REPAIRS):
        over = np.maximum(sums - _FULL, 0)
        least, idle = (over.sum(), 0) if over.sum() < 0.99 * least else (least, idle + 1)
        if not over.any() or idle > _PATIENCE:
            break
        source = rng.choice(np.flatnonzero(over.any(axis=1)))
        own = np.flatnonzero(segment == source)
        share_of_excess = loads[own][:, over[source] > 0].sum(axis=1)
        own = own[np.argsort(-share_of_excess * rng.random(len(own)) ** 4, kind="stable")[: _SAMPLE // 2]]
        others = np.r_[
            rng.permutation(len(loads))[:_SAMPLE], len(loads) + rng.permutation(segments)[:_SAMPLE]
        ]
        target = np.r_[segment, np.arange(segments)][others]
        # Only in these corridors can one swap take a segment over the limit.
        near = sums.max(axis=0) + np.maximum(loads[own].max(axis=0), padded[others].max(axis=0)) > _FULL
        change = loads[own][:, None, near] - padded[others][:, near]
        at_source = np.maximum(sums[source, near] - _FULL - change, 0)
        at_target = np.maximum(sums[target][:, near] - _FULL + change, 0)
        before = (over * penalty).sum(axis=1)
        after = np.einsum("uoc,c->uo", at_source, penalty[source, near])
        after += np.einsum("uoc,oc->uo", at_target, penalty[target][:, near])
        gain = np.where(target == source, 0, before[source] + before[target] - after)
        if gain.max(initial=0) <= 1e-12:
            # An excess that persists weighs ever more, until it is worth passing on.
            penalty[source, over[source] > 0] *= 1.5
            continue
        mine, theirs = np.unravel_index(gain.argmax(), gain.shape)
        moved = loads[own[mine]] - padded[others[theirs]]
        sums[source] -= moved
        sums[target[theirs]] += moved
        segment[own[mine]] = target[theirs]
        if others[theirs] < len(loads):
            segment[others[theirs]] = source
    return bool((sums <= _FULL).all())


@dataclass(frozen=True, eq=False)
class Assignment:
    """`segment` is for each device. `oversized` has the units that break the rule alone, by `name`.

    It and `segments` have operator, segment, devices, capacity_mw, corridor (the fullest) and load.
    """

    segment: pd.Series
    segments: pd.DataFrame
    oversized: pd.DataFrame
    opened: int
    fewest_possible: int


def assign_segments(
    rule: Rule, devices: pd.DataFrame, keep_sites_together: bool | str, shared_numbers: bool
) -> Assignment:
    """`devices` has device, operator, bus, power_kw, site and segment, which is empty where it is open.

    New segments are numbered within their operator, or with `shared_numbers` through the whole table.
    With `prefer`, sites are divided only where that saves a segment.
    """
    segment = _joined_to_sites(devices) if keep_sites_together is True else devices["segment"]
    is_open = (segment == "").to_numpy()
    unit = "site" if keep_sites_together is True else "device"
    units, unit_of, unit_loads = summed(rule, devices[is_open], unit)
    given, _, given_loads = summed(rule, devices.assign(segment=segment)[~is_open], "segment")
    is_oversized, bus = units["load"].to_numpy() > LIMIT, pd.factorize(units["bus"])[0]
    given_by_operator, given_names = given.groupby("operator").indices, given["segment"].to_numpy(object)
    sound = given["load"].to_numpy() <= LIMIT
    numbers, names = _numbers(given_names), np.empty(len(units), dtype=object)
    site = pd.factorize(devices["site"][is_open])[0][np.unique(unit_of, return_index=True)[1]]
    opened = fewest_possible = 0
    for operator, own in units.groupby("operator").indices.items():
        held = given_by_operator.get(operator, np.zeros(0, dtype=int))
        numbers = numbers if shared_numbers else _numbers(given_names[held])
        held, fitting, oversized = held[sound[held]], own[~is_oversized[own]], own[is_oversized[own]]
        if len(fitting):
            fewest_possible += (least := fewest_new(unit_loads[fitting], given_loads[held]))
            if least > MAX_SEGMENTS:
                raise InputError(f"'{operator}' needs {least:,} segments, and the limit is {MAX_SEGMENTS:,}.")
            chosen = pack(unit_loads[fitting], bus[fitting], given_loads[held])
            if keep_sites_together == "prefer" and chosen.any():
                chosen = with_few_divided_sites(unit_loads[fitting], site[fitting], given_loads[held], chosen)
            new = [next(numbers) for _ in range(chosen.max() + 1 - len(held))]
            names[fitting] = np.array([*given_names[held], *new], dtype=object)[chosen]
            opened += len(new)
        names[oversized] = [next(numbers) for _ in oversized]
    filled = segment.to_numpy(object, copy=True)
    filled[is_open] = names[unit_of]
    segment = pd.Series(filled, devices.index, "str")
    segments = summed(rule, devices.assign(segment=segment), "segment")[0]
    segments = segments.drop(columns=place_columns(devices))
    alone = units.rename(columns={unit: "name"}).assign(segment=names)[is_oversized]
    return Assignment(segment, segments, alone, opened + len(alone), fewest_possible + len(alone))


def summed(rule: Rule, devices: pd.DataFrame, by: str) -> tuple[pd.DataFrame, Ints, Floats]:
    """A row for each operator's value of `by`, each device's row, and `[row, corridor]`: the sums."""
    row = devices.groupby(["operator", by], sort=False).ngroup().to_numpy()
    _, first, sizes = np.unique(row, return_index=True, return_counts=True)
    bus = rule.column_of(devices)
    if (bus < 0).any():
        device = devices.iloc[bus.argmin()]
        raise InputError(
            f"The rule has no weights for bus '{device['bus']}', of device '{device['device']}'."
        )
    shape = (len(first), len(rule.buses))
    capacity_mw = sparse.csr_array((devices["power_kw"].to_numpy(float) / 1000, (row, bus)), shape=shape)
    loads = capacity_mw @ rule.weight_per_mw.T
    fullest = np.array(rule.corridors, dtype=object)[loads.argmax(axis=1)] if len(rule.corridors) else None
    table = devices.iloc[first][["operator", by, *place_columns(devices)]].reset_index(drop=True)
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
