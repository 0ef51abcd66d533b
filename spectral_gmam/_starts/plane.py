"""Global first guesses in two dimensions: the shortest paths on a grid."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from .._discretization.lagrangian import Lagrangian
from .._symbolic.graph import Array

# The grid reaches this many times the distance between the ends beyond both.
_POINTS, _MARGIN = 44, 0.7
# Steps of up to three cells give 32 directions, and a cost that is out by about 1% of the drift.
_STEPS = np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4) if math.gcd(i, j) == 1])
# Free steps get this share of the usual cost, so that a path does not wander.
_LEAST_COST = 1e-4
# The grid overcharges a long path, so ways within this factor of the best, and so many cells from
# one another, are rivals.
_RIVAL, _APART, _MOST_PATHS = 1.3, 3, 4


def shortest_paths(lagrangian: Lagrangian, ends: Array) -> list[Array]:
    """Return the states along the best way from one end to the other, and along its rivals."""
    margin = _MARGIN * np.linalg.norm(ends[1] - ends[0])
    low, high = ends.min(axis=0) - margin, ends.max(axis=0) + margin
    cell, places = (high - low) / (_POINTS - 1), np.indices((_POINTS, _POINTS)).reshape(2, -1).T
    reached = places[:, None] + _STEPS
    sources, steps = np.nonzero(((reached >= 0) & (reached < _POINTS)).all(axis=2))
    chords = _STEPS[steps] * cell
    middles = low + places[sources] * cell + chords / 2
    costs = lagrangian.gaussian_costs(middles, chords)
    kept = np.isfinite(costs)
    if not kept.any():
        return []
    costs = np.maximum(costs[kept], 0) + _LEAST_COST * np.median(costs[kept])
    targets = reached[sources[kept], steps[kept]] @ [_POINTS, 1]
    edges = np.array([sources[kept], targets], np.int32)  # SciPy 1.14 takes no wider indices.
    graph = sparse.csr_array((costs, tuple(edges)), (_POINTS**2,) * 2)
    first, last = np.round((ends - low) / cell).astype(int) @ [_POINTS, 1]
    out, before = dijkstra(graph, indices=first, return_predecessors=True)
    back, after = dijkstra(graph.T, indices=last, return_predecessors=True)
    # Where the best way out and the best way on share a step, a path lies in a valley of its own.
    valley = (after >= 0) & (before[after.clip(0)] == np.arange(len(after)))
    through = np.where(valley & (out + back <= _RIVAL * out[last]), out + back, np.inf)
    points = low + places * cell
    found: list[Array] = []
    while len(found) < _MOST_PATHS and through.min() < np.inf:
        middle = int(through.argmin())
        way = points[[*_chain(before, middle)[::-1], *_chain(after, middle)[1:]]]
        way[[0, -1]] = ends
        found.append(way)
        through[cdist(points, way).min(axis=1) < _APART * cell.max()] = np.inf
    return found


def _chain(links: Array, node: int) -> list[int]:
    chain = [node]
    while links[chain[-1]] >= 0:
        chain.append(links[chain[-1]])
    return chain
