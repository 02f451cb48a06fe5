"""Balanced clustering of buses, the paper's problem (7): exactly where small, else by local search."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from chargeseg.algorithms.task import Task
from chargeseg.algorithms.ties import first_least
from chargeseg.config.solver import SolverSettings
from chargeseg.errors import InputError
from chargeseg.grid.ptdf import Ptdf
from chargeseg.model.changes import is_edited
from chargeseg.model.fleet import Floats, Ints
from chargeseg.solver import Deadline, Status, solve

# Up to so many buses, trying every clustering is quicker than building the MILP.
_MOST_ENUMERATED = 10
_SWAP_SAMPLE = 150
# At its full weight the imbalance freezes the clusters, so the weight is raised in steps.
_WEIGHT_STEPS = [1e-3, 1e-2, 1e-1, 1]


@dataclass(frozen=True, eq=False)
class Clustering:
    """Distances and sizes are per unit."""

    distance: Floats
    size: Floats
    clusters: int
    imbalance_weight: float

    def least_of(self, labels: Ints) -> Ints:
        """Of the clusterings `labels[way, bus]`, that with the least value of (7a)."""
        is_member = labels[:, None] == np.arange(self.clusters)[:, None]
        spread = np.vecdot(is_member @ self.distance, is_member).sum(axis=1)
        imbalance = (is_member @ self.size).max(axis=1) - self.size.sum() / self.clusters
        return np.array(labels[first_least(spread + self.imbalance_weight * imbalance)])

    def enumerated(self) -> Ints:
        """The optimum, by trying every clustering. Each bus joins an earlier cluster or opens the next."""
        labels = np.zeros((1, 1), dtype=int)
        for _ in self.size[1:]:
            way, label = np.nonzero(np.arange(self.clusters) <= labels.max(axis=1, keepdims=True) + 1)
            labels = np.column_stack([labels[way], label])
        return self.least_of(labels)

    def exact(self, solver: SolverSettings, deadline: Deadline | None = None) -> Ints | None:
        """The optimum of the MILP, or None if a limit struck."""
        import xarray as xr

        from chargeseg.model import clustering  # linopy takes a second to load

        bus = np.arange(len(self.size))
        size = xr.DataArray(self.size, {"bus": bus})
        distance = xr.DataArray(self.distance, {"bus": bus, "other": bus})
        model = clustering.eq_7_clustering(size, distance, self.clusters, self.imbalance_weight)
        if solve(model, solver, deadline).status is not Status.OPTIMAL:
            return None
        member = model.variables["member"].solution.to_numpy().round()
        if (member.sum(axis=1) != 1).any():
            raise InputError("The edited model/clustering.py must put each bus into exactly one segment.")
        return member.argmax(axis=1)

    def search(self, seed: int) -> Ints:
        generator, buses = np.random.default_rng(seed), len(self.size)
        found = []
        for start in range(int(np.clip(600 // buses, 3, 40))):
            if start % 3 == 2 and buses < _SWAP_SAMPLE:
                labels, steps = generator.integers(self.clusters, size=buses), _WEIGHT_STEPS[-1:]
            else:
                centres = generator.choice(buses, self.clusters, replace=False)
                labels, steps = self.distance[:, centres].argmin(axis=1), _WEIGHT_STEPS
            for step in steps:
                self._descend(labels, step * self.imbalance_weight, generator)
            found.append(labels)
        return self.least_of(np.array(found))

    def _descend(self, labels: Ints, weight: float, generator: np.random.Generator) -> None:
        """Move one bus, or else swap two, while that lowers the objective."""
        buses, clusters = np.arange(len(labels)), np.arange(self.clusters)
        to_cluster = self.distance @ np.eye(self.clusters)[labels]
        while True:
            load = np.bincount(labels, self.size, self.clusters).astype(float)
            nearer = 2 * (to_cluster - to_cluster[buses, labels][:, None])
            change = nearer + weight * _peak_change(load, labels[:, None], clusters, self.size[:, None])
            bus, cluster = np.unravel_index(first_least(change.ravel(), 1), change.shape)
            moves = [(bus, cluster)]
            if change.min() > -1e-9:
                some = generator.permutation(buses)[:_SWAP_SAMPLE]
                own, size = labels[some], self.size[some]
                one_way = nearer[some][:, own]
                change = one_way + one_way.T - 4 * self.distance[np.ix_(some, some)]
                change += weight * _peak_change(load, own[:, None], own, size[:, None] - size)
                change[own[:, None] == own] = 0
                if change.min() > -1e-9:
                    return
                one, other = np.unravel_index(first_least(change.ravel(), 1), change.shape)
                moves = [(some[one], own[other]), (some[other], own[one])]
            for bus, cluster in moves:
                to_cluster[:, labels[bus]] -= self.distance[bus]
                to_cluster[:, cluster] += self.distance[bus]
                labels[bus] = cluster


def _peak_change(load: Floats, source: Ints, target: Ints, amount: Floats) -> Floats:
    """How the largest load changes when `amount` goes from cluster `source` to cluster `target`."""
    clusters = np.arange(len(load))
    untouched = (clusters != clusters[:, None, None]) & (clusters != clusters[:, None])
    others = np.where(untouched, load, 0).max(axis=2)[source, target]
    peak = np.maximum(np.maximum(load[source] - amount, load[target] + amount), others)
    return np.where(source == target, 0, peak - load.max())


class Splitter:
    """Splits segments by clustering their buses, and counts which way each was solved."""

    def __init__(self, task: Task, clusters: int) -> None:
        self._task, self._clusters = task, clusters
        self._grid = Ptdf(task.state, task.fleet.buses)
        self.solved_by: Counter[str] = Counter()

    def split(self, operator: int, shares: Floats) -> Floats:
        """One row of shares for each cluster."""
        capacity_mw = self._task.fleet.sparse_mw[[operator]].toarray()[0] * shares
        buses = np.flatnonzero(capacity_mw)
        parts = np.zeros((self._clusters, len(shares)))
        parts[self._labels(buses, capacity_mw[buses]), buses] = shares[buses]
        return parts[parts.any(axis=1)]

    def _labels(self, buses: Ints, capacity_mw: Floats) -> Ints:
        settings = self._task.settings.clustering
        must_solve = is_edited("clustering")
        if (len(buses) <= self._clusters or self._clusters == 1) and not must_solve:
            self.solved_by["exact"] += 1
            return np.arange(len(buses)) % self._clusters
        # Series capacitors can make a distance negative, which the linearisation could not take.
        # Rounding keeps equal distances equal on every machine.
        distance = np.maximum(self._grid.resistance_distance(buses) * settings.base_mva, 0).round(9)
        problem = Clustering(
            distance, capacity_mw / settings.base_mva, self._clusters, settings.imbalance_weight
        )
        if len(buses) <= min(settings.exact_up_to_buses, _MOST_ENUMERATED) and not must_solve:
            self.solved_by["exact"] += 1
            return problem.enumerated()
        small = len(buses) <= settings.exact_up_to_buses or must_solve
        labels = problem.exact(self._task.solver, self._task.deadline) if small else None
        if labels is None and must_solve:
            raise InputError(
                f"The edited model/clustering.py gave no optimum for {len(buses)} buses, and the local "
                "search knows only the printed equations. Check the edit, or raise defence.time_limit_s."
            )
        self.solved_by["local_search" if labels is None else "exact"] += 1
        return problem.search(settings.seed) if labels is None else labels
