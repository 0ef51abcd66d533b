"""Coupled bistable cells, whose least action follows from all their stable states.

The drift is a gradient, so a switch of one cell costs twice the rise to its saddle.
"""

from itertools import product

import numpy as np
from models import problem
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree


def laplacian(bonds, cells):
    matrix = np.zeros((cells, cells))
    for i, j in bonds:
        matrix[[i, j, i, j], [j, i, i, j]] += [1, 1, -1, -1]
    return matrix


def chain(cells):
    return laplacian([(i, i + 1) for i in range(cells - 1)], cells)


def ring(cells):
    return laplacian([(i, (i + 1) % cells) for i in range(cells)], cells)


def grid(rows, columns):
    return np.kron(chain(rows), np.eye(columns)) + np.kron(np.eye(rows), chain(columns))


def forces(coupling, tilts, x):
    pulls = [sum(c * y for c, y in zip(row, x, strict=True) if c) for row in coupling]
    return np.array([y - y**3 + t + pull for y, t, pull in zip(x, tilts, pulls, strict=True)])


def model(coupling, tilts):
    return problem(
        components=[f"x{i}" for i in range(len(tilts))],
        R=lambda x: forces(coupling, tilts, x),
        states={"low": -1, "high": 1},
    )


def _drift(coupling, tilts, x):
    return x - x * x * x + tilts + x @ coupling


def _jacobian(coupling, x):
    return coupling + (1 - 3 * x * x)[:, None] * np.eye(len(coupling))


def _energy(coupling, tilts, x):
    return np.sum((x * x) ** 2 / 4 - x * x / 2 - tilts * x - x @ coupling * x / 2, axis=1)


def _newton(coupling, tilts, x, steps):
    for _ in range(steps):
        step = np.linalg.solve(_jacobian(coupling, x), _drift(coupling, tilts, x)[..., None])[
            ..., 0
        ]
        x = x - step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
    return x


def least_over_all_saddles(coupling, tilts):
    """Return the least action at any coupling, from all the fixed points of a few cells."""
    rng, cells = np.random.default_rng(0), len(tilts)
    corners = np.array(list(product([-1.0, 0, 1], repeat=cells)))
    guesses = [corners + rng.normal(0, 0.05, corners.shape), rng.uniform(-1, 1, (20_000, cells))]
    x = _newton(coupling, tilts, np.vstack(guesses), 30)
    x = x[np.abs(_drift(coupling, tilts, x)).max(axis=1) < 1e-10]
    x = x[np.unique(x.round(5), axis=0, return_index=True)[1]]
    values, vectors = np.linalg.eigh(_jacobian(coupling, x))
    index = np.sum(values > 0, axis=1)
    wells, saddles = x[index == 0], x[index == 1]
    sides = saddles + np.multiply.outer([0.01, -0.01], vectors[index == 1, :, -1])
    for _ in range(2500):
        sides += 0.2 * _drift(coupling, tilts, sides)
    below, costs = KDTree(wells).query(sides)[1], np.full((len(wells),) * 2, np.inf)
    for first, second in (below, below[::-1]):
        rises = _energy(coupling, tilts, saddles) - _energy(coupling, tilts, wells[first])
        np.minimum.at(costs, (first, second), 2 * rises)
    heights = wells.sum(axis=1)
    return dijkstra(costs, indices=heights.argmin())[heights.argmax()]


def least_action(coupling, tilts):
    """Return the cost of the cheapest order in which weakly coupled cells switch, one by one."""
    cells = len(tilts)

    def energies(x):
        x = _newton(coupling, tilts, x, 8)
        assert np.abs(_drift(coupling, tilts, x)).max() < 1e-7
        return _energy(coupling, tilts, x)

    signs = 2.0 * (np.arange(2**cells)[:, None] >> np.arange(cells) & 1) - 1
    before, cell = np.nonzero(signs < 0)
    barriers = energies(signs[before] + np.eye(cells)[cell]) - energies(signs)[before]
    # The graph routines of older SciPy take only 32-bit indices.
    edges = np.array([before, before + 2**cell], np.int32)
    graph = sparse.csr_array((2 * barriers, tuple(edges)), (2**cells,) * 2)
    return dijkstra(graph, indices=0)[-1]
