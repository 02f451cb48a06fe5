"""The master problem of CCG. Equation numbers are the paper's; docs/method.md derives the cut."""

from typing import NamedTuple

import linopy
import numpy as np

from chargeseg.algorithms.best.covers import Cover, CoverRows
from chargeseg.algorithms.task import Task
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Outcome, labelled, solve


class AttackCut(NamedTuple):
    """No attack through the `hacked` pairs of operator and segment may overload all of `rows`.

    With `held`, each such segment's units at its operator's buses, it rules out just these holdings.
    """

    label: str
    hacked: list[list[int]]
    rows: list[int]
    held: list[list[int]] | None = None


class Master:
    """The fewest segments that withstand the cuts, with each bus's capacity in `parts` equal units.

    Only operators that some cut names get an assignment; for the others the count is all that matters.
    """

    def __init__(
        self, task: Task, parts: int, most: Ints, covers: list[Cover], cuts: list[AttackCut]
    ) -> None:
        self._task, self._parts, self._most = task, parts, most
        self._model = linopy.Model()
        offered = labelled(1.0 * (np.arange(most.max()) < most[:, None]), "operator", "segment")
        self._used = self._model.add_variables(0, offered, name="used", integer=True)
        self._holds: dict[int, linopy.Variable] = {}
        self._model.add_constraints(self._used.isel(segment=0, drop=True) == 1, name="first_used")
        self._keep_in_order(1 * self._used, "segment", "used")  # (3)
        if covers:
            self._meet(CoverRows.of(covers))
        for operator in sorted({operator for cut in cuts for operator, _ in cut.hacked}):
            self._assign(operator)
        for number, cut in enumerate(cuts):
            if cut.held:
                self._exclude(cut.hacked, cut.held, f"cut{number}")
            else:
                self._add_feasibility_cut(cut, f"cut{number}")
        self._model.add_objective(self._used.sum())  # (1a)

    def solve(self, at_least: int, at_most: int) -> Outcome:
        self._model.add_constraints(self._used.sum() >= at_least, name="at_least")
        self._model.add_constraints(self._used.sum() <= at_most, name="at_most")
        return solve(self._model, self._task.solver, self._task.deadline)

    def counts(self) -> Ints:
        return np.round(self._used.solution.sum("segment").to_numpy()).astype(int)

    def shares(self, operator: int) -> Floats | None:
        """`[segment, bus]`, or None if the master left this operator's assignment open."""
        if operator not in self._holds:
            return None
        units = np.round(self._holds[operator].solution).sum("unit").to_numpy()
        shares = np.zeros((len(units), len(self._task.fleet.buses)))
        shares[:, self._buses(operator)] = units / self._parts
        return shares

    def _buses(self, operator: int) -> Ints:
        return np.flatnonzero(self._task.fleet.capacity_mw[operator])

    def _meet(self, covers: CoverRows) -> None:
        counts = self._used.sum("segment")
        covered = (counts * labelled(covers.of_counts, "cover", "operator")).sum("operator")
        if covers.of_steps.size:
            coords = labelled(covers.of_steps[0], "step").coords
            steps = self._model.add_variables(coords=coords, name="steps", binary=True)
            covered = covered + (steps * labelled(covers.of_steps, "cover", "step")).sum("step")
        self._model.add_constraints(covered >= labelled(covers.at_least, "cover"), name="covers")

    def _assign(self, operator: int) -> None:
        """`holds[segment, bus, unit]` says that the segment has more than `unit` units at the bus."""
        model, name, buses = self._model, f"operator{operator}", self._buses(operator)
        segment, bus = f"segment{operator}", f"bus{operator}"
        shape = labelled(np.zeros((self._most[operator], len(buses), self._parts)), segment, bus, "unit")
        holds = self._holds[operator] = model.add_variables(coords=shape.coords, name=name, binary=True)
        used = self._used.isel(operator=operator, segment=slice(self._most[operator]), drop=True)
        used = used.rename(segment=segment)
        model.add_constraints(holds.isel(unit=0, drop=True) - used <= 0, name=f"{name}_only_used")  # (1b)
        model.add_constraints(holds.sum([segment, "unit"]) == self._parts, name=f"{name}_all")  # (1c)
        model.add_constraints(holds.sum([bus, "unit"]) - used >= 0, name=f"{name}_none_empty")
        self._keep_in_order(1 * holds, "unit", f"{name}_units")
        # Segments can be numbered in any order, so number them by size.
        size_mw = holds * labelled(self._task.fleet.capacity_mw[operator, buses], bus)
        self._keep_in_order(size_mw.sum([bus, "unit"]), segment, f"{name}_sizes")

    def _keep_in_order(self, values: linopy.LinearExpression, dim: str, name: str) -> None:
        if (count := values.sizes[dim]) > 1:
            steps = labelled(np.eye(count - 1, count) - np.eye(count - 1, count, 1), f"{dim}_step", dim)
            self._model.add_constraints((values * steps).sum(dim) >= 0, name=f"{name}_ordered")

    def _add_feasibility_cut(self, cut: AttackCut, name: str) -> None:
        """In place of (5): some mix of the rows, at some price of net load, must stay out of reach."""
        model, screened = self._model, self._task.screened_points[cut.label]
        flexibility, ptdf, row = screened.flexibility, screened.ptdf[cut.rows], f"{name}_row"
        up, down = flexibility.by_bus(ptdf.shape[1])
        lowest, highest = min(ptdf.min(), 0), max(ptdf.max(), 0)
        mix = model.add_variables(labelled(np.zeros(len(cut.rows)), row), name=f"{name}_mix")
        model.add_constraints(mix.sum() == 1, name=f"{name}_simplex")
        rise = model.add_variables(0, highest, name=f"{name}_rise")
        fall = model.add_variables(0, -lowest, name=f"{name}_fall")
        excess = (
            flexibility.net_mw * (rise + fall) - (mix * labelled(screened.margin_mw[cut.rows], row)).sum()
        )
        for operator, segment in cut.hacked:
            if segment >= self._most[operator]:
                continue
            buses, bus, part = self._buses(operator), f"bus{operator}", f"{name}_{operator}_{segment}"
            holds = self._holds[operator].isel({f"segment{operator}": segment}, drop=True)
            here = ptdf[:, buses]
            priced = (mix * labelled(here, row, bus)).sum(row) - rise + fall
            # `worth` is what a unit adds if the segment holds it, and nothing otherwise.
            worth = model.add_variables(0, coords=holds.coords, name=part)
            for way, factor, extreme in (
                ("up", up[buses], here.max(axis=0) - lowest),
                ("down", -down[buses], here.min(axis=0) - highest),
            ):
                big_m = labelled(factor * extreme, bus)
                added = priced * labelled(factor, bus)
                model.add_constraints(worth - added - big_m * holds >= -big_m, name=f"{part}_{way}")
            unit_mw = labelled(self._task.fleet.capacity_mw[operator, buses] / self._parts, bus)
            excess = excess + (worth * unit_mw).sum()
        model.add_constraints(excess <= 0, name=name)

    def _exclude(self, hacked: list[list[int]], held: list[list[int]], name: str) -> None:
        """For a plan so near the edge that the solver's tolerance lets it through the other cut."""
        kept = []
        for (operator, segment), units in zip(hacked, held, strict=True):
            if segment >= self._most[operator]:
                return
            holds = self._holds[operator].isel({f"segment{operator}": segment}, drop=True)
            had = labelled(1.0 * (np.arange(self._parts) < np.c_[units]), f"bus{operator}", "unit")
            kept.append((holds * had).sum())
        self._model.add_constraints(linopy.merge(kept) <= sum(map(sum, held)) - 1, name=name)
