"""Plans for whole devices: dealing any plan out, and `deployable`, which searches among such plans."""

import logging

import numpy as np
import pandas as pd

from chargeseg.attack.segmentation import Ints, Segmentation
from chargeseg.defence.counts import CountSearch
from chargeseg.defence.devices.dealing import EvenDealer, Pieces, bus_effects
from chargeseg.defence.task import STOPPED, Design, Task, UndecidedError
from chargeseg.errors import InputError

logger = logging.getLogger(__name__)

# Operators that are not hackable are not divided, and their one segment is not counted.
UNCOUNTED_SEGMENT = "0"


class Devices:
    """A table with `device, operator, bus, power_kw`, and `site` if sites are to be kept together."""

    def __init__(self, task: Task, table: pd.DataFrame) -> None:
        self._task, self._table, fleet = task, table, task.fleet
        operator = pd.Index(fleet.operators).get_indexer(table["operator"])
        self._hackable = operator >= 0
        self._dealt = self._hackable & (table["power_kw"] > 0).to_numpy()
        rows = table[self._dealt].assign(
            operator=operator[self._dealt], bus=pd.Index(fleet.buses).get_indexer(table["bus"][self._dealt])
        )
        if task.settings.keep_sites_together:
            _check_sites(table[self._dealt])
        grouped = rows.groupby(["operator", "bus", "site" if task.settings.keep_sites_together else "device"])
        self._piece = grouped.ngroup().to_numpy()
        power_kw = grouped["power_kw"].sum()
        owner, bus = (power_kw.index.get_level_values(level).to_numpy() for level in (0, 1))
        self.pieces = Pieces(task, owner, bus, power_kw.to_numpy() / 1000)
        held_mw = np.zeros_like(fleet.capacity_mw)
        np.add.at(held_mw, (owner, bus), self.pieces.power_mw)
        if (bus < 0).any() or not np.allclose(held_mw, fleet.capacity_mw, rtol=1e-9, atol=0):
            raise InputError("The devices' power does not add up to the fleet's capacity.")

    def follow(self, plan: Segmentation) -> tuple[Segmentation, pd.DataFrame]:
        """Deal the devices out as `plan` divides the capacity. Gives the resulting plan and devices.csv."""
        effects, segments, names = bus_effects(self._task, plan), [], []
        for operator in range(len(plan.fleet.operators)):
            kinds = np.flatnonzero(plan.operator == operator)
            shares = np.repeat(plan.shares[kinds], plan.copies[kinds], axis=0)
            segments.append(self.pieces.dealt(operator, shares, effects))
            names.append([name for kind in kinds for name in plan.names[kind]])
        return self.assigned(self.pieces.joined(segments), names)

    def assigned(self, segment: Ints, names: list[list[str]]) -> tuple[Segmentation, pd.DataFrame]:
        first = np.cumsum([0, *map(len, names)])[self.pieces.operator]
        flat = np.array([name for own in names for name in own], dtype=object)
        labels = np.where(self._hackable, "1", UNCOUNTED_SEGMENT).astype(object)
        labels[self._dealt] = flat[first + segment][self._piece]
        table = self._table.assign(segment=labels)[["device", "operator", "segment", "bus", "power_kw"]]
        return self.pieces.plan(segment, names), table


def _check_sites(devices: pd.DataFrame) -> None:
    buses = devices.groupby(["operator", "site"])["bus"].nunique()
    if (buses > 1).any():
        operator, site = buses.idxmax()
        raise InputError(
            f"defence.keep_sites_together: site '{site}' of '{operator}' has devices at several buses. "
            "Give the part at each bus a site name of its own."
        )


def deployable(task: Task, devices: Devices, start: Ints, lower_bound: int) -> Design:
    """The fewest segments found whose whole-device plan is safe, beginning at the counts `start`."""
    pieces, notes = devices.pieces, []
    dealer = EvenDealer(pieces, bus_effects(task, Segmentation.even(task.fleet, start)))
    search = CountSearch(task, dealer.plan, pieces.per_operator)
    exists = None
    try:
        counts = np.minimum(start, pieces.per_operator)
        exists = search.is_safe(counts) or task.breach_of(*pieces.finest(task.budget)) is None
        if exists and (search.best is not None or search.grow(counts)):
            # Whole devices seldom beat the plan that they approximate, so that is where the search ends.
            search.shrink(max(lower_bound, int(start.sum())), sideways=1)
        else:
            piece = "site" if task.settings.keep_sites_together else "device"
            notes.append(f"No defence exists: even one segment for each {piece} allows a breach.")
    except UndecidedError:
        notes.append(STOPPED)
    counts = np.minimum(start, pieces.per_operator) if search.best is None else search.best
    names = [[str(number + 1) for number in range(count)] for count in counts]
    plan, table = devices.assigned(dealer.segments(counts), names)
    return Design(plan, lower_bound, notes, {"defence_exists": exists}, table)
