"""The table of devices, and the segment of each under a plan."""

import numpy as np
import pandas as pd
from scipy import sparse

from chargeseg.attack.fleet import Ints
from chargeseg.attack.segmentation import Segmentation
from chargeseg.defence.devices.capping import CAP_TOLERANCE_MW, fit_under
from chargeseg.defence.devices.dealing import Pieces, bus_effects
from chargeseg.defence.task import Task
from chargeseg.errors import InputError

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
        self.notes: list[str] = []
        if task.settings.keep_sites_together:
            _check_sites(table[self._dealt])
            if table["site"].equals(table["device"]):
                self.notes.append(
                    "defence.keep_sites_together has no effect: no device has a site or coordinates."
                )
        grouped = rows.groupby(["operator", "bus", "site" if task.settings.keep_sites_together else "device"])
        self._piece = grouped.ngroup().to_numpy()
        power_kw = grouped["power_kw"].sum()
        owner, bus = (power_kw.index.get_level_values(level).to_numpy() for level in (0, 1))
        self.pieces = Pieces(fleet, owner, bus, power_kw.to_numpy() / 1000)
        if (bus < 0).any() or not _adds_up(self.pieces):
            raise InputError("The devices' power does not add up to the fleet's capacity.")

    def follow(self, plan: Segmentation, cap_mw: float | None = None) -> tuple[Segmentation, pd.DataFrame]:
        """Deal the devices out as `plan` divides the capacity. Gives the resulting plan and devices.csv."""
        divided = np.flatnonzero(plan.counts > 1).tolist()
        effects = bus_effects(self._task, plan) if divided else np.empty(0)
        segments = {}
        for operator in divided:
            kinds = np.flatnonzero(plan.operator == operator)
            shares = plan.sparse_shares[np.repeat(kinds, plan.copies[kinds])].toarray()
            segments[operator] = self.pieces.dealt(operator, shares, effects)
            if cap_mw is not None:
                power_mw = self.pieces.power_mw[self.pieces.of[operator]]
                segments[operator] = fit_under(cap_mw, power_mw, segments[operator])
        names: list[list[str]] = [[] for _ in plan.fleet.operators]
        for owner, own_names in zip(plan.operator.tolist(), plan.names, strict=True):
            names[owner] += own_names
        dealt, table = self.assigned(self.pieces.joined(segments), names)
        if cap_mw is not None and (above := dealt.copies[dealt.size_mw > cap_mw + CAP_TOLERANCE_MW].sum()):
            self.notes.append(
                f"In whole devices, {above} of the {dealt.segments} segments stay above the cap "
                f"of {cap_mw:g} MW. The largest holds {dealt.size_mw.max():g} MW."
            )
        return dealt, table

    def assigned(self, segment: Ints, names: list[list[str]]) -> tuple[Segmentation, pd.DataFrame]:
        first = np.cumsum([0, *map(len, names)])[self.pieces.operator]
        flat = np.array([name for own in names for name in own], dtype=object)
        labels = np.where(self._hackable, "1", UNCOUNTED_SEGMENT).astype(object)
        labels[self._dealt] = flat[first + segment][self._piece]
        table = self._table.assign(segment=labels)[["device", "operator", "segment", "bus", "power_kw"]]
        return self.pieces.plan(segment, names), table


def _adds_up(pieces: Pieces) -> bool:
    capacity_mw = pieces.fleet.sparse_mw
    held_mw = sparse.csr_array((pieces.power_mw, (pieces.operator, pieces.bus)), shape=capacity_mw.shape)
    return bool((abs(held_mw - capacity_mw) > 1e-9 * capacity_mw).nnz == 0)


def _check_sites(devices: pd.DataFrame) -> None:
    buses = devices.groupby(["operator", "site"])["bus"].nunique()
    if (buses > 1).any():
        operator, site = buses.idxmax()
        raise InputError(
            f"defence.keep_sites_together: site '{site}' of '{operator}' has devices at several buses. "
            "Give the part at each bus a site name of its own."
        )
