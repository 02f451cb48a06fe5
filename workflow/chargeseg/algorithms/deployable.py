"""`deployable`: the search among plans for whole devices, or for whole sites."""

import logging
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from chargeseg.algorithms.assignment import Devices, EvenAssignment, Units, bus_effects
from chargeseg.algorithms.balancing import Balance, TightSets, balanced
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.counts import CountSearch
from chargeseg.algorithms.task import PROGRESS, STOPPED, Task, UndecidedError
from chargeseg.algorithms.ties import falling_order, first_least
from chargeseg.algorithms.working_set import WorkingSet
from chargeseg.errors import first_of
from chargeseg.model.fleet import Ints
from chargeseg.model.segmentation import Segmentation

logger = logging.getLogger(__name__)

# With sites kept together, the search may add twice as many segments as `best` does, and this many more.
_SPARE_SEGMENTS = 60
# With at most this many operators, the search also moves segments from one operator to another.
_FEW_OPERATORS = 8
_MOST_REJOINS = 100


class _Trial(NamedTuple):
    """Each operator's count and each device's segment, in the whole fleet. `plan` is of the working set."""

    counts: Ints
    segment: Ints
    plan: Segmentation
    is_safe: bool


def deployable(context: Context) -> Proposal:
    """The fewest segments found whose plan of whole devices is safe. It starts from the plan of `best`."""
    assert context.start is not None
    task, devices, best = context.task.with_step_limit(), context.assigner, context.start.summary
    together, notes = task.settings.keep_sites_together, []
    search = _Search(task, devices, best, devices.sites[:0] if together is True else devices.sites)
    search.run(rejoin=together == "prefer")
    details: dict[str, Any] = {"defence_exists": search.exists, "deciding": search.working_set.record()}
    if search.stopped or best["stopped_at_limit"]:
        notes.append(STOPPED)
    unit = "site" if together is True else "device"
    if search.exists is False:
        among = " of the operators that may be divided" if task.settings.divide_from_mw else ""
        notes.append(f"No defence exists: even one segment for each {unit}{among} is not safe.")
    elif not search.exists and not search.stopped:
        notes.append(f"No safe plan of whole {unit}s was found, though one may exist.")
    if together is True and not search.exists and not search.stopped:
        details["blocking_sites"] = _blocking_sites(task, devices, best, notes)
    names = [[str(number + 1) for number in range(count)] for count in search.result.counts]
    plan, table = devices.assigned(search.result.segment, names)
    return Proposal(plan, best["lower_bound"], notes, details, table)


def _blocking_sites(
    task: Task, devices: Devices, best: Mapping[str, Any], notes: list[str]
) -> list[dict[str, Any]]:
    """The sites that `prefer` would divide. It adds to `notes`."""
    search = _Search(task, devices, best, devices.sites)
    search.run(rejoin=True)
    notes += [STOPPED] if search.stopped and STOPPED not in notes else []
    sites = devices.described(devices.divided(search.result.segment)) if search.exists else []
    if sites:
        named = first_of([f"'{site['site']}' of {site['operator']}" for site in sites], 3)
        notes.append(
            f"These sites stand in the way: {named}. With keep_sites_together: prefer they are divided, "
            f"and {search.result.plan.added_segments} added segments are safe."
        )
    return sites


class _Search:
    """`result` is safe on the whole task if `exists` is true. Only `loose_sites` may be divided."""

    def __init__(self, task: Task, devices: Devices, best: Mapping[str, Any], loose_sites: Ints) -> None:
        self._task, self._devices, self._loose_sites, self._sets = task, devices, loose_sites, TightSets()
        self._most = devices.units(loose_sites)[0].per_operator
        counts = np.minimum([row["segments"] for row in best["operators"]], self._most)
        self.working_set = WorkingSet.of_record(task, best.get("deciding", {}), np.flatnonzero(counts > 1))
        self._effects = bus_effects(
            self.working_set.task, Segmentation.even(self.working_set.task.fleet, self._own(counts))
        )
        # Whole devices seldom beat the plan that they approximate, so that is where the search ends.
        self._floor = max(best["lower_bound"], 0 if best["stopped_at_limit"] else best["segments"])
        self._ceiling = np.inf if len(loose_sites) else 2 * counts.sum() - len(counts) + _SPARE_SEGMENTS
        self.exists: bool | None = False if best.get("defence_exists") is False else None
        self.stopped = False
        segment = self._evenly(counts, loose_sites)
        self.result = _Trial(counts, segment, Segmentation.even(self.working_set.task.fleet), False)

    def run(self, rejoin: bool) -> None:
        try:
            if self.exists is None:
                self._fewest_segments()
            if self.exists and rejoin:
                self._fewest_divided_sites()
        except UndecidedError:
            self.stopped = True

    def _own(self, counts: Ints) -> Ints:
        return counts[self.working_set.operators]

    def _units(self, loose_sites: Ints, segment: Ints) -> tuple[Units, Ints, Ints]:
        """The working set's units, each device's unit, and each unit's segment, taken from its devices."""
        units, unit = self._devices.units(loose_sites, self.working_set.operators)
        of_unit = np.zeros(len(units.operator), dtype=int)
        np.maximum.at(of_unit, unit[unit >= 0], segment[unit >= 0])
        return units, unit, of_unit

    def _evenly(self, counts: Ints, loose_sites: Ints, known: _Trial | None = None) -> Ints:
        """Each device's segment. Operators with the count of a `known` trial keep its assignment."""
        is_new = counts != (known.counts if known else 1)
        units, unit = self._devices.units(loose_sites, self.working_set.operators)
        even = EvenAssignment(units, self._effects).segments(self._own(np.where(is_new, counts, 1)))
        return np.where(is_new[self._devices.operator], even[unit], known.segment if known else 0)

    def _trial(self, counts: Ints, loose_sites: Ints, segment: Ints) -> _Trial:
        units, unit, start = self._units(loose_sites, segment)
        of_unit, plan, violation = balanced(
            self.working_set.task, self._sets, units, self._own(counts), start
        )
        return _Trial(counts, np.where(unit >= 0, of_unit[unit], 0), plan, violation is None)

    def _with_counts(self, counts: Ints, known: _Trial) -> _Trial:
        return self._trial(counts, self._loose_sites, self._evenly(counts, self._loose_sites, known))

    def _balance(self, trial: _Trial, loose_sites: Ints) -> tuple[Balance, Ints]:
        """The `Balance` of this trial's assignment, and the unit to which each device belongs."""
        units, unit, segment = self._units(loose_sites, trial.segment)
        values = self._sets.values(self.working_set.task, trial.plan.sparse_mw, trial.plan.copies)
        return Balance(
            units.sparse_mw @ values, units, self._own(trial.counts), segment, self._task.budget
        ), unit

    def _fewest_segments(self) -> None:
        """First any plan that is safe on the whole task, in case the time runs out. Then a smaller one."""
        trial = self.result
        for step in (self._grown, lambda trial: self._shrunk(self._grown(trial))):
            while (trial := step(trial)).is_safe and trial is not self.result:
                if not self.working_set.grown_by(trial.plan):
                    break
            if not trial.is_safe:
                return
            if not self.exists or trial.counts.sum() < self.result.counts.sum():
                self.exists, self.result = True, trial
            if trial.counts.sum() <= self._floor:
                return

    def _grown(self, start: _Trial) -> _Trial:
        """Add segments to the trial until it is safe on the working set, if that can be done."""
        trial, task = self._with_counts(start.counts, start), self.working_set.task
        if not trial.is_safe and not self.exists and not task.constraints:
            units = self._devices.units(self._loose_sites, self.working_set.operators)[0]
            if task.violating_attack_on(units.finest(task.budget)):
                self.exists = False
                return trial
        while not trial.is_safe and trial.counts.sum() < self._ceiling:
            is_open = self._own(trial.counts) < self._own(self._most)
            if not is_open.any():
                break
            gains = self._balance(trial, self._loose_sites)[0].gain_of_a_segment()
            operator = self.working_set.operators[first_least(np.where(is_open, -gains, np.inf), 1)]
            counts = trial.counts.copy()
            counts[operator] = min(counts[operator] + 1 + counts[operator] // 16, self._most[operator])
            logger.info("Trying %d added segments.", counts.sum() - len(counts), extra=PROGRESS)
            trial = self._with_counts(counts, trial)
        return trial

    def _shrunk(self, start: _Trial) -> _Trial:
        best, trials = start, dict[bytes, _Trial]()

        def build(counts: Ints) -> Segmentation:
            trials[counts.tobytes()] = trial = self._with_counts(self.working_set.whole_counts(counts), best)
            return trial.plan

        def keep(counts: Ints) -> None:
            nonlocal best
            best = trials[counts.tobytes()]
            if self.working_set.is_whole:
                self.result = best

        if start.is_safe:
            search = CountSearch(self.working_set.task, build, self._own(self._most), keep)
            search.best = self._own(start.counts)
            search.shrink(
                self._floor - self.working_set.left_out, sideways=int(len(search.best) <= _FEW_OPERATORS)
            )
        return best

    def _fewest_divided_sites(self) -> None:
        """With the counts of `result`: divide sites until the plan is safe, then try each whole again."""
        devices, counts = self._devices, self.result.counts
        loose_sites, needed = devices.sites[:0], set[int]()
        segment = self._evenly(counts, loose_sites)
        while len(loose_sites) < len(devices.divided(self.result.segment)):
            trial = self._trial(counts, loose_sites, segment)
            if not trial.is_safe:
                worst = self._worst_sites(trial, loose_sites)
                if not len(worst):
                    break
                loose_sites, segment = np.r_[loose_sites, worst[: 1 + len(loose_sites) // 2]], trial.segment
                continue
            trial = self._rejoined(trial, loose_sites, needed)
            if not self.working_set.grown_by(trial.plan):
                self.result = trial
                return
            segment = trial.segment
            loose_sites = loose_sites[np.isin(loose_sites, devices.divided(segment))]
        # No safe plan was found from whole sites. So start from the safe plan, and try to rejoin its sites.
        while True:
            trial = self._rejoined(self.result, devices.divided(self.result.segment), set())
            if trial is self.result or not self.working_set.grown_by(trial.plan):
                self.result = trial
                return

    def _worst_sites(self, trial: _Trial, loose_sites: Ints) -> Ints:
        """The whole sites that could be divided, by how much they add to the most critical sets of rows."""
        devices, (balance, unit) = self._devices, self._balance(trial, loose_sites)
        can_be_divided = (trial.counts[devices.operator] > 1) & (np.bincount(devices.site)[devices.site] > 1)
        own = np.flatnonzero(can_be_divided & ~np.isin(devices.site, loose_sites))
        sites, first = np.unique(devices.site[own], return_index=True)
        return sites[falling_order(balance.unit_excess()[unit[own[first]]])]

    def _rejoined(self, trial: _Trial, loose_sites: Ints, needed: set[int]) -> _Trial:
        """Try each site whole, the last first. It adds those that cannot be to `needed`."""
        for site in loose_sites[::-1][:_MOST_REJOINS].tolist():
            divided = self._devices.divided(trial.segment)
            if site in divided and site not in needed:
                logger.info("%d divided sites suffice so far.", len(divided), extra=PROGRESS)
                other = self._trial(trial.counts, divided[divided != site], trial.segment)
                trial = other if other.is_safe else trial
                needed |= set() if other.is_safe else {site}
        return trial
