"""`deployable`: the search among plans for whole devices."""

import numpy as np

from chargeseg.attack.fleet import Ints
from chargeseg.attack.segmentation import Segmentation
from chargeseg.defence.counts import CountSearch
from chargeseg.defence.devices.assignment import Devices
from chargeseg.defence.devices.dealing import EvenDealer, bus_effects
from chargeseg.defence.task import STOPPED, Design, Task, UndecidedError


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
