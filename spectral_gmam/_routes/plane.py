"""A global first guess in two dimensions: the shortest path on a grid."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._discretization.lagrangian import Lagrangian
from .._symbolic.graph import Array

# The grid reaches this many times the distance between the ends beyond both.
_POINTS, _MARGIN = 44, 0.7
# Steps of up to three cells give 32 directions, and a cost that is out by about 1% of the drift.
_STEPS = np.array([(i, j) for i in range(-3, 4) for j in range(-3, 4) if math.gcd(i, j) == 1])
# Free steps get this share of the usual cost, so that a path does not wander.
_LEAST_COST = 1e-4


def shortest_path(lagrangian: Lagrangian, ends: Array) -> Array | None:
    """Return states from one end to the other, unless no way leads there."""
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
        return None
    costs = np.maximum(costs[kept], 0) + _LEAST_COST * np.median(costs[kept])
    targets = reached[sources[kept], steps[kept]] @ [_POINTS, 1]
    graph = sparse.csr_array((costs, (sources[kept], targets)), (_POINTS**2,) * 2)
    first, last = np.round((ends - low) / cell).astype(int) @ [_POINTS, 1]
    before, way = dijkstra(graph, indices=first, return_predecessors=True)[1], [last]
    while way[-1] != first:
        way.append(before[way[-1]])
        if way[-1] < 0:
            return None
    return np.vstack([ends[0], low + places[way[-2:0:-1]] * cell, ends[1]])
