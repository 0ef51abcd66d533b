"""Weakly coupled bistable cells, whose least action follows from all their stable states.

The drift is a gradient, so a switch of one cell costs twice the rise to its saddle.
"""

import numpy as np
from models import problem
from scipy import sparse
from scipy.sparse.csgraph import dijkstra


def laplacian(bonds, cells):
    matrix = np.zeros((cells, cells))
    for i, j in bonds:
        matrix[[i, j, i, j], [j, i, i, j]] += [1, 1, -1, -1]
    return matrix


def chain(cells):
    return laplacian([(i, i + 1) for i in range(cells - 1)], cells)


def forces(coupling, tilts, x):
    pulls = [sum(c * y for c, y in zip(row, x, strict=True) if c) for row in coupling]
    return np.array([y - y**3 + t + pull for y, t, pull in zip(x, tilts, pulls, strict=True)])


def model(coupling, tilts):
    return problem(
        components=[f"x{i}" for i in range(len(tilts))],
        R=lambda x: forces(coupling, tilts, x),
        states={"low": -1, "high": 1},
    )


def least_action(coupling, tilts):
    """Return the cost of the cheapest order in which the cells can switch, one by one."""
    cells = len(tilts)

    def energies(x):
        for _ in range(8):
            matrices = coupling + (1 - 3 * x**2)[:, None] * np.eye(cells)
            drift = x - x**3 + tilts + x @ coupling
            x = x - np.linalg.solve(matrices, drift[..., None])[..., 0]
        assert np.abs(drift).max() < 1e-7
        return np.sum(x**4 / 4 - x**2 / 2 - tilts * x - x @ coupling * x / 2, axis=1)

    signs = 2.0 * (np.arange(2**cells)[:, None] >> np.arange(cells) & 1) - 1
    before, cell = np.nonzero(signs < 0)
    barriers = energies(signs[before] + np.eye(cells)[cell]) - energies(signs)[before]
    # The graph routines of older SciPy take only 32-bit indices.
    edges = np.array([before, before + 2**cell], np.int32)
    graph = sparse.csr_array((2 * barriers, tuple(edges)), (2**cells,) * 2)
    return dijkstra(graph, indices=0)[-1]
