"""`margin_N`: the segments that make the table of line limits cheapest. Its plans are the price curve.

A row's margin grows with the sum of its C largest segments. For a given number of segments, an operator makes
that sum least on every row at once by splitting evenly. So the search is over the operators' counts alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from chargeseg.algorithms.assignment import EvenAssignment
from chargeseg.algorithms.context import Context, Proposal
from chargeseg.algorithms.task import STOPPED
from chargeseg.grid.points import RowLimits
from chargeseg.model.bound import best_picks, top_sum
from chargeseg.model.fleet import Floats, Ints, Matrix
from chargeseg.model.limits import TOLERANCE_MW
from chargeseg.model.segmentation import Segmentation
from chargeseg.policies.margins.cost_model import CostModel
from chargeseg.policies.margins.exposure import Exposure
from chargeseg.sizes import MAX_SEGMENTS

_MAX_ROUNDS = 8
# A round is worth its dispatches only if the model promises to save this share of the extra cost.
_LEAST_GAIN = 0.005
# For each segment that is added or moved, this many operators are tried: those that the prices point to.
_TRIED = 8
_BALANCED_ROWS = 40
# Under `prefer`, sites stay whole if dividing them would save less than either share: of the extra cost,
# or of the whole cost of dispatch.
_SITES_WORTH, _SITES_WORTH_OF_ALL = 0.02, 1e-5
_LEVELS = 400


@dataclass(frozen=True, eq=False)
class RowWeights:
    """The margins of the model's rows, and the step, for any segments.

    `weights[case, row, column]` is what a hacked MW adds at each end of the envelope. The margin is the sum
    of the largest segments' weights, less `room_mw[case, row]`. `step_weights` are `[corner, column]`.
    """

    weights: Floats
    room_mw: Floats
    step_weights: Floats
    budget: int

    @classmethod
    def of(cls, model: CostModel, budget: int) -> Self:
        exposure = model.exposure
        flow_mw = exposure.limits_mw(model.rows, tighten=False)[0]
        return cls(*exposure.inequalities(model.rows, flow_mw), exposure.swing_weights["step"], budget)

    def values(self, capacity_mw: Matrix) -> Floats:
        """`[case and row, kind]`, with the step's corners last."""
        return (capacity_mw @ np.vstack([*self.weights, self.step_weights]).T).T

    def at(self, values: Floats, copies: Ints) -> tuple[Floats, float]:
        """Each row's margin, and the step, from the `values` of one copy of each kind."""
        sums_mw = top_sum(values, copies, self.budget)
        over_mw = sums_mw[: self.room_mw.size].reshape(self.room_mw.shape) - self.room_mw
        return over_mw.max(axis=0, initial=0), float(sums_mw[self.room_mw.size :].max())


class PricedCounts:
    """Greedy additions and then swaps, among the operators that matter, on the model of the cost."""

    def __init__(
        self, model: CostModel, margins: RowWeights, start: Ints, most: Ints, values: Floats, added: int
    ) -> None:
        """`values` are of whole operators. Each has at most `most` segments."""
        self._model, self._margins, self._start = model, margins, start
        weight = (values / np.maximum(values.max(axis=1, keepdims=True), 1e-12)).sum(axis=0)
        leading = np.argsort(-(weight * (most > 1)).round(9), kind="stable")[: 30 + min(added, 300)]
        self._operators = np.union1d(leading, np.flatnonzero(start > 1))
        # Of the other operators only each row's largest can be hacked.
        others = -np.sort(-np.delete(values, self._operators, axis=1), axis=1)[:, : margins.budget]
        self._values = np.hstack([values[:, self._operators], others])
        self._most = np.r_[most[self._operators], np.ones(others.shape[1], dtype=int)]

    def best(self, added: int, max_step_mw: float) -> tuple[Ints, float]:
        """Each operator's count, and its cost. The start must meet `max_step_mw` if anything is to."""
        counts = np.ones_like(self._most)
        counts[: len(self._operators)] = self._start[self._operators]
        max_step_mw = max(max_step_mw, self._margins.at(self._values / counts, counts)[1])

        def cost(counts: Ints) -> float:
            margin_mw, step_mw = self._margins.at(self._values / counts, counts)
            return _rounded(self._model.cost(margin_mw)) if step_mw <= max_step_mw else np.inf

        spare = added - int((counts - 1).sum())
        for _ in range(spare):
            if (grown := min(self._with_one_more(counts), key=cost, default=None)) is None:
                break
            counts = grown
        while cost(swapped := min(self._swaps(counts), key=cost, default=counts)) < cost(counts):
            counts = swapped
        # A segment that saves nothing is not worth building.
        while kept := [fewer for fewer in self._with_one_fewer(counts) if cost(fewer) <= cost(counts)]:
            counts = kept[0]
        every = np.ones_like(self._start)
        every[self._operators] = counts[: len(self._operators)]
        return every, cost(counts)

    def _with_one_more(self, counts: Ints) -> Iterator[Ints]:
        """For the operators whose hacked segments weigh most on the rows that have a margin and a price."""
        sizes, room_mw = self._values / counts, self._margins.room_mw
        margin_mw = self._margins.at(sizes, counts)[0]
        prices = np.tile(self._model.prices(margin_mw) * (margin_mw > 0), len(room_mw))
        hacked = best_picks(sizes, counts, self._margins.budget)[: room_mw.size] > 0
        worth = prices @ (sizes[: room_mw.size] * hacked) * (counts < self._most)
        for operator in np.argsort(-worth.round(6), kind="stable")[: min(_TRIED, np.count_nonzero(worth))]:
            yield counts + (np.arange(len(counts)) == operator)

    def _with_one_fewer(self, counts: Ints) -> Iterator[Ints]:
        return (counts - (np.arange(len(counts)) == operator) for operator in np.flatnonzero(counts > 1))

    def _swaps(self, counts: Ints) -> Iterator[Ints]:
        def cost(fewer: Ints) -> float:
            return _rounded(self._model.cost(self._margins.at(self._values / fewer, fewer)[0]))

        for fewer in sorted(self._with_one_fewer(counts), key=cost)[:_TRIED]:
            yield from self._with_one_more(fewer)


def margin_plan(context: Context) -> Proposal:
    task, case, assigner, start = context.task, context.margin_case, context.assigner, context.start
    fleet, wanted = task.fleet, int(context.method.parameter)
    max_step_mw = context.settings.max_step_mw or np.inf
    if not wanted and max_step_mw == np.inf:
        undivided, devices = assigner.follow(Segmentation.even(fleet))
        return Proposal(undivided, devices=devices, details={"curve": {"lower_bound_cost": None}})
    whole = case.exposure(Segmentation.even(fleet))
    model = CostModel(case, case.settled_for(start.devices)[0] if start else whole)
    earlier, most = model.exposure.plan, assigner.units(_divisible_sites(context))[0].per_operator
    step_mw = fleet.sparse_mw @ whole.swing_weights["step"].max(axis=0)
    # Whole devices divide less evenly than shares, so the shares aim lower until the devices meet the limit.
    aim_mw = max_step_mw
    for _ in range(_MAX_ROUNDS):
        needed = _counts_for_step(step_mw, most, task.budget, aim_mw)
        added = max(wanted, int((needed - 1).sum()))
        fits = _largest_sum(step_mw, earlier.counts, task.budget) <= aim_mw
        first = earlier.counts if fits and earlier.added_segments <= added else needed
        counts = _cheapest_counts(context, model, first, most, added, aim_mw)
        devices, found_mw = _in_whole_devices(context, model, counts, max_step_mw)
        even_mw = _largest_sum(step_mw, counts, task.budget)
        if found_mw <= max_step_mw + TOLERANCE_MW or _largest_sum(step_mw, needed, task.budget) > aim_mw:
            break
        aim_mw = min(aim_mw, even_mw) - (found_mw - max_step_mw)

    def rank(devices: pd.DataFrame) -> tuple[float, ...]:
        """A step above its limit is worst, then hours with no dispatch, then the cost or else the margins."""
        exposure, settled = case.settled_for(devices)
        extra = settled.cost_fields()["extra_cost"]
        price = round(settled.table.margin_mw.sum() if extra is None else extra, 4)
        return exposure.swing_mw["step"] > max_step_mw + TOLERANCE_MW, len(settled.no_dispatch), price

    notes = []
    if start and rank(start.devices) <= rank(devices):
        devices = start.devices
        notes.append(f"No plan was found whose table is cheaper than that of {start.summary['method']}.")
    exposure, settled = case.settled_for(devices)
    plan = exposure.plan
    if plan.added_segments > wanted:
        notes.append(
            f"To meet defence.max_step_mw, the plan adds {plan.added_segments} segments, and not {wanted}."
        )
    if not model.hours:
        notes.append(
            "No dispatch has a price, so the segments are chosen for the least sum of relative margins."
        )
    notes += [STOPPED] * task.deadline.passed
    is_plain = all(each.is_hourly and not each.depends_on for each in case.redispatches.values())
    has_bound = is_plain and model.has_every_hour and not whole.is_net_limited and not settled.no_dispatch
    added = max(wanted, plan.added_segments)
    bound = _lower_bound(model, whole, most, task.budget, added) if has_bound else None
    return Proposal(plan, notes=notes, details={"curve": {"lower_bound_cost": bound}}, devices=devices)


def _rounded(cost: float) -> float:
    """Nine digits keep a machine's rounding from deciding between equal plans."""
    return float(f"{cost:.9g}")


def _divisible_sites(context: Context) -> Ints:
    sites = context.assigner.sites
    return sites[:0] if context.settings.keep_sites_together is True else sites


def _cheapest_counts(
    context: Context, model: CostModel, start: Ints, most: Ints, added: int, max_step_mw: float
) -> Ints:
    """Search on the model, dispatch under what it finds, and search again on the better model."""
    task, tried = context.task, dict[tuple[int, ...], float]()
    for _ in range(_MAX_ROUNDS):
        margins = RowWeights.of(model, task.budget)
        search = PricedCounts(model, margins, start, most, margins.values(task.fleet.sparse_mw), added)
        counts, promised = search.best(added, max_step_mw)
        least = min(tried.values(), default=np.inf)
        if tried and (tuple(counts) in tried or promised >= least - _LEAST_GAIN * (least - model.base_cost)):
            break
        exposure = context.margin_case.exposure(Segmentation.even(task.fleet, counts))
        tried[tuple(counts)] = _rounded(model.learn(exposure))
        start = np.array(min(tried, key=tried.__getitem__))
        if task.deadline.passed:
            break
    return start


def _in_whole_devices(
    context: Context, model: CostModel, counts: Ints, max_step_mw: float
) -> tuple[pd.DataFrame, float]:
    """The plan's devices.csv, and its step. The segments are balanced on the rows that cost most."""
    assigner, fleet, together = context.assigner, context.task.fleet, context.settings.keep_sites_together
    margins = RowWeights.of(model, context.task.budget)
    prices = model.prices(margins.at(margins.values(fleet.sparse_mw) / counts, counts)[0])
    costliest = np.argsort(-prices.round(6), kind="stable")[:_BALANCED_ROWS]
    effects = np.sqrt(prices[costliest, None]) * margins.weights.max(axis=0)[costliest]
    step = margins.step_weights.max(axis=0)
    # The step counts as much as the costliest row if it has a limit, and otherwise only breaks ties.
    step = step / max(step.max(), 1e-9) * max(effects.max(initial=0), 1e-6)
    effects = np.vstack([effects, step if max_step_mw < np.inf else 0.01 * step]).T.round(9)

    def assigned(loose_sites: Ints) -> tuple[Ints, float, float]:
        units, unit = assigner.units(loose_sites)
        own_counts = np.minimum(counts, units.per_operator)
        segment = EvenAssignment(units, effects).segments(own_counts)
        values = margins.values(units.segments_mw(segment, own_counts))
        margin_mw, step_mw = margins.at(values, np.ones(own_counts.sum(), dtype=int))
        return segment[unit], model.cost(margin_mw) - model.base_cost, step_mw

    segment, extra_cost, step_mw = assigned(_divisible_sites(context))
    if together == "prefer":
        sites = np.unique(assigner.site[counts[assigner.operator] > 1])
        sites = sites[np.argsort(-assigner.site_values(effects)[sites].max(axis=1).round(9), kind="stable")]
        worth = max(_SITES_WORTH * extra_cost, _SITES_WORTH_OF_ALL * abs(model.base_cost))
        for loose in (0, *(8**power for power in range(1, 8) if 8**power < len(sites))):
            trial = assigned(sites[:loose])
            if trial[1] <= extra_cost + worth and trial[2] <= max(step_mw, max_step_mw):
                segment, _, step_mw = trial
                break
    names = [[str(number + 1) for number in range(count)] for count in counts.tolist()]
    return assigner.assigned(segment, names)[1], step_mw


def _largest_sum(values: Floats, counts: Ints, budget: int) -> float:
    return float(top_sum(values / counts, counts, budget))


def _counts_at(levels: Floats, values: Floats, most: Ints, added: int) -> Ints:
    """`[level, operator]`: the counts that leave the least excess of the segments' values over each level.

    The sum of the C largest values is the minimum, over all levels, of C times the level plus that excess.
    """
    removable = np.clip(values / levels[:, None] - 1, 0, most - 1)
    whole = np.floor(removable).astype(int)
    rank = np.argsort(np.argsort(whole - removable, axis=1, kind="stable"), axis=1)
    takes_rest = (rank < added - whole.sum(axis=1, keepdims=True)) & (removable > whole)
    return 1 + np.clip(added - (whole.cumsum(axis=1) - whole), 0, whole) + takes_rest


def _counts_for_step(step_mw: Floats, most: Ints, budget: int, max_step_mw: float) -> Ints:
    """The fewest even segments that keep the step within its limit, or none if no plan can."""
    counts = np.ones_like(most)
    if not _largest_sum(step_mw, counts, budget) > max_step_mw >= _largest_sum(step_mw, most, budget):
        return counts
    levels = max_step_mw / budget * np.geomspace(0.05, 1, _LEVELS)
    large = np.flatnonzero(step_mw > levels[0])
    low, high = 0, min(MAX_SEGMENTS, int((most - 1).sum()))
    while low <= high:
        added = (low + high) // 2
        options = _counts_at(levels, step_mw[large], most[large], added)
        sums_mw = budget * levels + np.maximum(step_mw[large] - options * levels[:, None], 0).sum(axis=1)
        trial = np.ones_like(most)
        trial[large] = options[sums_mw.round(9).argmin()]
        if _largest_sum(step_mw, trial, budget) <= max_step_mw:
            counts, high = trial, added - 1
        else:
            low = added + 1
    return counts


def _lower_bound(model: CostModel, whole: Exposure, most: Ints, budget: int, added: int) -> float:
    """An extra cost that no table beats with so many added segments. `whole` is for undivided operators.

    Each row gets the least margin that it could have if all the segments were chosen for it alone.
    """
    rows, rating_mw = model.rows, whole.grid.rating_mw[model.rows.branch]
    weights, room_mw = whole.inequalities(rows, rating_mw)
    room_mw, over_mw = room_mw + whole.grid.clearance_mw[rows.branch], np.zeros(room_mw.shape)
    for place in np.ndindex(room_mw.shape):
        values = whole.plan.fleet.sparse_mw @ weights[place]
        # Leaving operators out only lowers the bound.
        large = np.argsort(-values)[: budget + 60]
        if values[large[:budget]].sum() > room_mw[place]:
            over_mw[place] = _least_sum(values[large], most[large], budget, added) - room_mw[place]
    margin_mw = over_mw.max(axis=0, initial=0) / whole.steepest
    cost = model.dispatch(RowLimits(rows, rating_mw - margin_mw)[margin_mw > 0])
    return round(max(cost - model.base_cost, 0) * (1 - 1e-6), 4)


def _least_sum(values: Floats, most: Ints, budget: int, added: int) -> float:
    """No way of adding so many segments brings the sum of the `budget` largest below this."""
    levels = values.max() * np.geomspace(1e-3, 1, _LEVELS)
    above = np.maximum(values - _counts_at(levels, values, most, added) * levels[:, None], 0).sum(axis=1)
    # Between two levels, the first term is at least the lower one's, and the second the higher one's.
    return float((budget * np.r_[0, levels[:-1]] + above).min())
