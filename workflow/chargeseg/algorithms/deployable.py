"""`deployable`: the search among plans for whole devices."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chargeseg.algorithms.assignment import Devices, EvenDealer, Pieces, bus_effects
from chargeseg.algorithms.counts import CountSearch, KnownAttack
from chargeseg.algorithms.scope import Scope
from chargeseg.algorithms.task import STOPPED, Design, Task, UndecidedError
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation


def deployable(task: Task, devices: Devices, best: Mapping[str, Any]) -> Design:
    """The fewest segments found whose whole-device plan is safe. `best` is the summary to begin from."""
    start = np.array([row["segments"] for row in best["operators"]])
    start = np.minimum(start, devices.pieces.per_operator)
    scope = Scope.of_record(task, best.get("deciding", {}), np.flatnonzero(start > 1))
    was_stopped, exists = best["stopped_at_limit"], None
    # Whole devices seldom beat the plan that they approximate, so that is where the search ends.
    fewest = best["lower_bound"] if was_stopped else max(best["lower_bound"], best["segments"])
    known_attacks: list[KnownAttack] = []
    while True:
        pieces, counts = devices.pieces.only(scope.operators), start[scope.operators]
        dealer = EvenDealer(pieces, bus_effects(scope.task, Segmentation.even(pieces.fleet, counts)))
        search = CountSearch(scope.task, dealer.plan, pieces.per_operator, known_attacks=known_attacks)
        try:
            exists = _search(scope.task, search, pieces, counts, fewest - scope.left_out)
            if search.best is None or not scope.widened_by(dealer.plan(search.best)):
                break
        except UndecidedError:
            was_stopped = True
            exists = True if scope.is_whole and search.best is not None else None
            break
    notes = [STOPPED] if was_stopped else []
    if exists is False:
        piece = "site" if task.settings.keep_sites_together else "device"
        notes.append(f"No defence exists: even one segment for each {piece} allows a breach.")
    counts = counts if search.best is None else search.best
    names = [[str(number + 1) for number in range(count)] for count in scope.whole_counts(counts)]
    by_operator = {int(scope.operators[own]): segment for own, segment in dealer.by_operator(counts).items()}
    plan, table = devices.assigned(devices.pieces.joined(by_operator), names)
    details = {"defence_exists": exists, "deciding": scope.record()}
    return Design(plan, best["lower_bound"], notes, details, table)


def _search(task: Task, search: CountSearch, pieces: Pieces, counts: Ints, floor: int) -> bool:
    """Leaves its plan in `search.best`. False if there is none."""
    if not search.is_safe(counts):
        is_hopeless = task.breach_of(*pieces.finest(task.budget)) is not None
        if is_hopeless or not search.grow(counts):
            return False
    search.shrink(floor, sideways=1)
    return True
