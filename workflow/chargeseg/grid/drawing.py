"""Positions for the buses of a grid that has no coordinates.

Distances on the page follow distances in the graph (stress majorisation: Gansner, Koren and North, 2004).
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian, shortest_path
from scipy.sparse.linalg import splu

Points = NDArray[np.float64]

_SMALL_BUSES = 150
_PIVOTS = 50


def graph_layout(graph: sparse.csr_array) -> Points:
    """Branches are about one unit long. Islands stand side by side in rows, the largest first."""
    count, island = connected_components(graph, directed=False)
    members = np.split(
        np.argsort(island, kind="stable"), np.cumsum(np.bincount(island, minlength=count))[:-1]
    )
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
    missing = np.isnan(points).any(axis=1)
    matrix = laplacian(graph).tocsr()
    # A slight pull to the centre places islands in which no bus has a position.
    pull = 1e-9
    system = matrix[missing][:, missing] + pull * sparse.eye_array(missing.sum())
    anchors = pull * points[~missing].mean(axis=0) - matrix[missing][:, ~missing] @ points[~missing]
    filled = points.copy()
    filled[missing] = splu(system.tocsc()).solve(anchors)
    return filled


def count_flaws(points: Points, edges: NDArray[np.int64]) -> int:
    """Pairs of branches that cross, and buses that nearly touch a branch of others."""
    start, along = points[edges[:, 0]], points[edges[:, 1]] - points[edges[:, 0]]
    offset = points[None] - start[:, None]
    side = along[:, None, 0] * offset[..., 1] - along[:, None, 1] * offset[..., 0]
    straddles = side[:, edges[:, 0]] * side[:, edges[:, 1]] < -1e-12
    length_squared = (along**2).sum(axis=1)[:, None] + 1e-12
    progress = (offset * along[:, None]).sum(axis=2) / length_squared
    touching = (side**2 / length_squared < 0.15**2) & (progress > 1e-6) & (progress < 1 - 1e-6)
    return int((straddles & straddles.T).sum() // 2 + touching.sum())


def _island_layout(graph: sparse.csr_array) -> Points:
    rng = np.random.default_rng(0)
    count = graph.shape[0]
    edges = np.column_stack(sparse.triu(graph).nonzero())
    pivots, hops = _pivots(graph, count if count <= _SMALL_BUSES else _PIVOTS)
    # Noise parts the buses that have the same neighbours.
    starts = [_scaling(hops) + rng.normal(scale=0.1, size=(count, 2))]
    pairs = np.column_stack([np.repeat(pivots, count), np.tile(np.arange(count), len(pivots))])
    distant = hops.ravel() > 1
    pairs = np.vstack([edges, pairs[distant]])
    lengths = np.concatenate([np.ones(len(edges)), hops.ravel()[distant]])
    weights = lengths**-2.0
    if count > _SMALL_BUSES:
        return _upright(_relax(starts, pairs, lengths, weights, rounds=40)[0])
    weights[: len(edges)] *= 2  # Every other pair is listed twice.
    starts += [rng.normal(size=(count, 2)) for _ in range(min(count, 1500 // count))]
    candidates = _relax(starts, pairs, lengths, weights, rounds=100)
    return _upright(min(candidates, key=lambda points: count_flaws(points, edges)))


def _pivots(graph: sparse.csr_array, count: int) -> tuple[list[int], NDArray[np.float64]]:
    """Buses that lie far apart, and the hops from each of them to every bus."""
    pivots: list[int] = []
    hops = []
    nearest = np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        hops.append(shortest_path(graph, method="D", unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return pivots, np.array(hops)


def _scaling(hops: NDArray[np.float64]) -> Points:
    """Classical multidimensional scaling, from the pivots' distances alone."""
    squared = hops**2
    centred = squared - squared.mean(axis=0) - squared.mean(axis=1, keepdims=True) + squared.mean()
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    points = axes[:2].T * np.sqrt(strengths[:2])
    points *= np.where(points[0] > 0, -1, 1)
    return points * hops.max() / np.ptp(points[:, 0])


def _relax(
    starts: list[Points],
    pairs: NDArray[np.int64],
    lengths: NDArray[np.float64],
    weights: NDArray[np.float64],
    rounds: int,
) -> list[Points]:
    """Move the points of each start, so that the pairs come close to their lengths."""
    count, rows = len(starts[0]), np.repeat(np.arange(len(pairs)), 2)
    differences = sparse.csr_array((np.tile([1.0, -1.0], len(pairs)), (rows, pairs.ravel())))
    gather = (differences.T @ sparse.diags_array(weights)).tocsr()
    stiffness = gather @ differences + 1e-9 * sparse.eye_array(count)
    factors = splu(stiffness.tocsc(), permc_spec="COLAMD", diag_pivot_thresh=0)
    points = np.hstack(starts)
    for _ in range(rounds):
        spans = differences @ points
        stretch = lengths[:, None] / (np.hypot(spans[:, ::2], spans[:, 1::2]) + 1e-12)
        points = factors.solve(gather @ (spans * np.repeat(stretch, 2, axis=1)))
    return np.hsplit(points, len(starts))


def _upright(points: Points) -> Points:
    """Turn the longest extent horizontal, with the first bus at the lower left."""
    centred = points - points.mean(axis=0)
    turned = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    return turned * np.where(turned[0] > 0, -1, 1)
