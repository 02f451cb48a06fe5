"""Positions for the buses of a grid that has no coordinates.

Distances on the page follow distances in the graph (stress majorisation: Gansner, Koren and North, 2004).
networkx is much slower: on 862 buses `kamada_kawai_layout` takes 60 times as long, and on 8,870 buses
`spring_layout` needs 14 times as long for two of its 50 rounds. On IEEE RTS-24 they cross 6 and 8 pairs of
branches, for our 4.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import splu

Floats = NDArray[np.float64]
# `[bus, axis]`
Points = Floats

_SMALL_BUSES = 150
_PIVOTS = 50
_FEW_BRANCHES = 50
# How far a bus should stay from others' branches, and what even spacing counts against one crossing.
_CLEARANCE = 0.45
_SPACING = 0.4


def graph_layout(graph: sparse.csr_array) -> Points:
    """Branches are about one unit long. Islands stand side by side in rows, the largest first."""
    _, island = connected_components(graph, directed=False)
    members = np.split(np.argsort(island, kind="stable"), np.cumsum(np.bincount(island))[:-1])
    points = np.zeros((graph.shape[0], 2))
    left = bottom = row_height = width = 0.0
    for buses in sorted(members, key=len, reverse=True):
        placed = _island_layout(graph[buses][:, buses]) if len(buses) > 1 else np.zeros((1, 2))
        size = np.ptp(placed, axis=0)
        width = width or max(1.5 * size[0], np.sqrt(len(points)))
        if left and left + size[0] > width:
            left, bottom, row_height = 0.0, bottom + row_height + 1, 0.0
        points[buses] = placed - placed.min(axis=0) + [left, bottom]
        left, row_height = left + size[0] + 1, max(row_height, size[1])
    return points


def fill_in(graph: sparse.csr_array, points: Points) -> Points:
    """Put each bus that has no position at the mean of its neighbours."""
    missing = ~np.isfinite(points).all(axis=1)
    matrix = laplacian(graph).tocsr()
    # A slight pull to the centre places islands in which no bus has a position.
    pull = 1e-9
    system = matrix[missing][:, missing] + pull * sparse.eye_array(missing.sum())
    anchors = pull * points[~missing].mean(axis=0) - matrix[missing][:, ~missing] @ points[~missing]
    filled = points.copy()
    filled[missing] = splu(system.tocsc()).solve(anchors)
    return filled


def _flaws(drawings: Points, edges: NDArray[np.int64]) -> Floats:
    """For each drawing, the pairs of branches that cross, and the buses that crowd a branch of others."""
    places = drawings[..., 0] + 1j * drawings[..., 1]
    start, along = places[:, edges[:, 0], None], (places[:, edges[:, 1]] - places[:, edges[:, 0]])[..., None]
    # Each bus as seen from each branch, which then runs from 0 to 1 on the real axis.
    seen = (places[:, None] - start) / (along + 1e-12)
    straddles = seen.imag[..., edges[:, 0]] * seen.imag[..., edges[:, 1]] < -1e-9
    crossings = (straddles & straddles.mT).sum(axis=(1, 2)) / 2
    clearance = np.abs((seen - seen.real.clip(0, 1)) * along)
    is_own_end = (edges[..., None] == np.arange(places.shape[1])).any(axis=1)
    return crossings + 3 * ((1 - clearance / _CLEARANCE).clip(min=0) * ~is_own_end).sum(axis=(1, 2))


def _untangle(points: Points, edges: NDArray[np.int64], hops: Floats, rng: np.random.Generator) -> Points:
    """Move one bus at a time to the best of some random places, trading even spacing for fewer flaws."""
    for reach in np.geomspace(2, 0.1, 14):
        for bus in range(len(points)):
            drawings = np.repeat(points[None], 40, axis=0)
            drawings[1:, bus] += rng.normal(scale=reach, size=(len(drawings) - 1, 2))
            others = hops[bus] > 0
            distances = np.linalg.norm(drawings[:, others] - drawings[:, [bus]], axis=2)
            stress = ((distances / hops[bus, others] - 1) ** 2).sum(axis=1)
            points = drawings[np.argmin(_flaws(drawings, edges) + _SPACING * stress)]
    return points


def _island_layout(graph: sparse.csr_array) -> Points:
    rng = np.random.default_rng(0)
    count = graph.shape[0]
    edges = np.column_stack(sparse.triu(graph).nonzero())
    pivots, hops = _pivots(graph, count if count <= _SMALL_BUSES else _PIVOTS)
    # Noise parts the buses that have the same neighbours.
    start = _scaling(hops) + rng.normal(scale=0.1, size=(count, 2))
    pairs = np.column_stack([np.repeat(pivots, count), np.tile(np.arange(count), len(pivots))])
    distant = hops.ravel() > 1
    pairs = np.vstack([edges, pairs[distant]])
    lengths = np.concatenate([np.ones(len(edges)), hops.ravel()[distant]])
    weights = lengths**-2.0
    if count <= _SMALL_BUSES:
        weights[: len(edges)] *= 2  # Every other pair is listed twice.
    points = _relax(start, pairs, lengths, weights, rounds=100 if count <= _SMALL_BUSES else 40)
    if len(edges) <= _FEW_BRANCHES:
        points = _untangle(points, edges, hops[np.argsort(pivots)], rng)
    return _upright(points)


def _pivots(graph: sparse.csr_array, count: int) -> tuple[list[int], Floats]:
    """Buses that lie far apart, and the hops from each of them to every bus."""
    pivots: list[int] = []
    hops = []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, method="D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return pivots, np.array(hops)


def _scaling(hops: Floats) -> Points:
    """Classical multidimensional scaling, from the pivots' distances alone."""
    squared = hops**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    points = axes[:2].T * np.sqrt(strengths[:2])
    points *= np.where(points[0] > 0, -1, 1)
    return points * hops.max() / np.ptp(points[:, 0])


def _relax(points: Points, pairs: NDArray[np.int64], lengths: Floats, weights: Floats, rounds: int) -> Points:
    """Move the points so that the pairs come close to their lengths."""
    count, rows = len(points), np.repeat(np.arange(len(pairs)), 2)
    differences = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())))
    gather = (differences.T @ sparse.diags_array(weights)).tocsr()
    stiffness = gather @ differences + 1e-9 * sparse.eye_array(count)
    factors = splu(stiffness.tocsc(), permc_spec="COLAMD", diag_pivot_thresh=0)
    for _ in range(rounds):
        spans = differences @ points
        stretch = lengths / (np.hypot(*spans.T) + 1e-12)
        points = factors.solve(gather @ (spans * stretch[:, None]))
    return points


def _upright(points: Points) -> Points:
    """Turn the longest extent horizontal, with the first bus at the lower left."""
    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    return turned * np.where(turned[0] > 0, -1, 1)
