"""Random landscapes in the plane, and the shortest paths over them on a fine grid."""

import math

import numpy as np
from models import problem
from scipy import optimize, sparse
from scipy.sparse.csgraph import dijkstra

HALF_WIDTH, POINTS, REACH = 2.6, 131, 4


def drift_of(rng):
    """Return the drift down Gaussian hills and hollows in a bowl, turned by some angle."""
    count = rng.integers(6, 14)
    hills = list(
        zip(
            *rng.uniform(-1.6, 1.6, (2, count)),
            rng.uniform(0.25, 0.6, count),
            rng.normal(0, 0.7, count),
            strict=True,
        )
    )
    swirl = rng.choice([0, 1]) * rng.uniform(-1.5, 1.5)

    def drift(x, y):
        bowl = 0.15 * (x**2 + y**2)
        u, v = -bowl * x, -bowl * y
        for a, b, width, height in hills:
            bump = height / width**2 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * width**2))
            u, v = u + bump * (x - a), v + bump * (y - b)
        return u + swirl * v, v - swirl * u

    return drift


def stable_states(drift, rng):
    found = []
    for guess in rng.uniform(-2, 2, (60, 2)):
        root = optimize.root(lambda z: drift(*z), guess, tol=1e-13)
        jacobian = optimize.approx_fprime(root.x, lambda z: np.array(drift(*z)))
        stable = np.abs(root.fun).max() < 1e-10 and np.linalg.eigvals(jacobian).real.max() < -0.02
        if stable and all(np.linalg.norm(root.x - known) > 1e-3 for known in found):
            found.append(root.x)
    return found


def costs(velocities, chords):
    """Return the geometric action of straight steps, from the drift at five even places."""
    total = 0
    for (u, v), weight in zip(velocities, np.array([7, 32, 12, 32, 7]) / 90, strict=True):
        along = u * chords[:, 0] + v * chords[:, 1]
        total = total + weight * (np.sqrt((u * u + v * v) * (chords**2).sum(axis=1)) - along)
    return np.maximum(total, 1e-12)


def shortest(drift, start, end):
    """Return the action of the best path by steps between grid points, which bounds the least."""
    span = range(-REACH, REACH + 1)
    steps = np.array([(i, j) for i in span for j in span if math.gcd(i, j) == 1])
    places = np.indices((POINTS, POINTS)).reshape(2, -1).T
    cell = 2 * HALF_WIDTH / (POINTS - 1)
    points = np.vstack([places * cell - HALF_WIDTH, start, end])
    reached = places[:, None] + steps
    rows, taken = np.nonzero(((reached >= 0) & (reached < POINTS)).all(axis=2))
    columns = reached[rows, taken] @ [POINTS, 1]
    fine = np.linspace(-HALF_WIDTH, HALF_WIDTH, 4 * POINTS - 3)
    field = np.reshape(drift(fine[:, None], fine[None]), (2, -1))
    origins, strides = 4 * places[rows] @ [len(fine), 1], steps[taken] @ [len(fine), 1]
    weights = [costs((field[:, origins + k * strides] for k in range(5)), steps[taken] * cell)]
    first, last = len(places), len(places) + 1
    near = [np.flatnonzero(np.hypot(*(points - p).T) < REACH * cell) for p in (start, end)]
    tails = np.append(np.full(len(near[0]), first), near[1])
    heads = np.append(near[0], np.full(len(near[1]), last))
    chords = points[heads] - points[tails]
    weights.append(costs((drift(*(points[tails] + k / 4 * chords).T) for k in range(5)), chords))
    weights, rows, columns = (
        np.concatenate(weights),
        np.append(rows, tails).astype(np.int32),
        np.append(columns, heads).astype(np.int32),
    )
    return dijkstra(sparse.csr_array((weights, (rows, columns))), indices=first)[last]


def case(seed):
    """Return a model, its drift and two ends: stable states for an even seed, else anywhere."""
    rng = np.random.default_rng(seed)
    while len(states := stable_states(drift := drift_of(rng), rng)) < 2:
        pass
    start, end = rng.permutation(states)[:2]
    if seed % 2:
        end = rng.uniform(-1.7, 1.7, 2)
        start = rng.uniform(-1.7, 1.7, 2) if seed % 4 == 3 else start
    return problem(components=("x", "y"), R=lambda phi: drift(*phi)), drift, start, end
