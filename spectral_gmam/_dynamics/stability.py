"""The eigenvalues of the drift's Jacobian that lie furthest to the right."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from .._discretization.evaluation import Evaluation
from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._symbolic.graph import Array

# Up to these sizes all eigenvalues take less time than a step of a solve, and than a second.
_DENSE, _DENSE_IF_THOROUGH = 400, 1100
_FIRST_DIRECTIONS, _MOST_DIRECTIONS = 160, 1400
_ROUNDS, _THOROUGH_ROUNDS = 6, 40
# Stable eigenvalues that are followed too, in case one of them turns out not to be.
_SPARE = 10
_RESIDUAL = 1e-5
# An oscillation rings if it turns through this angle as it falls by a factor e.
LEAST_QUALITY = 3
# Modes that die this many times sooner than the slowest merely follow it.
_ALIKE = 3


class Spectrum(NamedTuple):
    """Eigenvalues by falling real part, and eigenvectors as columns.

    A large system gives only some. If ``complete``, those include all that are unstable.
    """

    values: Array
    vectors: Array
    complete: bool = True


def columns(point: Evaluation, directions: Array) -> Array:
    """Return the Jacobian at one state times each row of ``directions``."""
    return point.jacobian(directions[:, None])[:, 0].T


def unit_rows(indices: Array, size: int) -> Array:
    rows = np.zeros((len(indices), size))
    rows[np.arange(len(indices)), indices] = 1
    return rows


def orthonormal(rows: Array, floor: float) -> Array:
    """Return an orthonormal basis of what some rows span, above ``floor``."""
    if not len(rows):
        return rows
    _, sizes, vectors = np.linalg.svd(rows, full_matrices=False)
    return vectors[sizes > floor]


def spectrum(point: Evaluation, thorough: bool = False) -> Spectrum:
    """``thorough`` spends what it takes to leave out no unstable eigenvalue."""
    size = point.system.size
    if size <= (_DENSE_IF_THOROUGH if thorough else _DENSE):
        found = Spectrum(*np.linalg.eig(columns(point, np.eye(size))))
    else:
        found = _davidson(point, thorough)
    order = np.argsort(-found.values.real, kind="stable")
    return Spectrum(found.values[order], found.vectors[:, order], found.complete)


def _davidson(point: Evaluation, thorough: bool) -> Spectrum:
    """Grow a subspace from the likely modes, by defects divided by each mode's rate."""
    system, rates = point.system, Lagrangian(point.system, point.states).rates
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (8, system.size))
    growths = np.mean(columns(point, probes).T * probes, axis=0) / rates
    # The slowest modes need not be the unstable ones, as when a mobility damps short waves.
    orders = [np.argsort(key, kind="stable") for key in (rates, system.ranks, -growths)]
    chosen = np.unique([order[: _FIRST_DIRECTIONS // 2] for order in orders])
    basis, extra = unit_rows(chosen, system.size), np.zeros((0, system.size))
    images, searched = columns(point, basis), not thorough
    if thorough:
        extra, searched = _amplified(point, rates)
    for _ in range(_THOROUGH_ROUNDS if thorough else _ROUNDS + 1):
        for floor in (1e-9, 0.5):
            extra = orthonormal(extra - extra @ basis.T @ basis, floor)
        if len(extra):
            basis, images = np.vstack([basis, extra]), np.hstack([images, columns(point, extra)])
        values, small = np.linalg.eig(basis @ images)
        top = np.argsort(-values.real)[: (values.real > 0).sum() + _SPARE]
        vectors = basis.T @ small[:, top]
        defects = images @ small[:, top] - vectors * values[top]
        # An eigenvalue has its sign once it is further from the axis than its defect is large.
        margins = np.maximum(np.abs(values[top].real) / 10, _RESIDUAL * (rates @ abs(vectors) ** 2))
        settled = (
            np.linalg.norm(defects, axis=0) <= np.where(values[top].real > 0, 1e-3, 1) * margins
        )
        if settled.all() or len(basis) + 2 * len(top) > _MOST_DIRECTIONS:
            break
        extra = np.vstack([defects.real.T, defects.imag.T]) / (rates + np.abs(values[top]).min())
        extra /= np.linalg.norm(extra, axis=1, keepdims=True) + 1e-300
    return Spectrum(values, basis.T @ small, bool(searched and settled.all()))


def _amplified(point: Evaluation, rates: Array) -> tuple[Array, bool]:
    """Return the directions that the Jacobian lengthens, and whether all were found.

    Without any, the state is stable. Dividing by the rates bounds the spectrum, so that Lanczos's
    method finds slow directions as soon as fast ones.
    """
    size, weights = point.system.size, rates**-0.5

    def symmetric(vector: Array) -> Array:
        moved = (weights * vector.ravel())[None]
        return weights * (point.jacobian(moved) + point.pullback(moved))[0]

    operator, count = LinearOperator((size, size), symmetric, dtype=float), _SPARE
    start = np.random.default_rng(0).standard_normal(size)
    while True:
        try:
            values, vectors = eigsh(operator, count, which="LA", v0=start, tol=1e-2, maxiter=30)
        except ArpackNoConvergence as failure:
            values, vectors = failure.eigenvalues, failure.eigenvectors
        # Rounding leaves a wave's conserved energy with either sign.
        found = len(values) > 0 and values.min() < _RESIDUAL
        if found or len(values) < count or 16 * count > _MOST_DIRECTIONS:
            rows = vectors.T * weights
            return rows / np.linalg.norm(rows, axis=1, keepdims=True), bool(found)
        count *= 4


def ringing(values: Array, system: System) -> tuple[float, float]:
    """Return the slowest decay among eigenvalues, and the highest frequency that lasts as long.

    Short waves may last too, but a smooth path hardly excites them.
    """
    decays, sizes, frequencies = np.abs(values.real), np.abs(values), np.abs(values.imag)
    kept = (decays <= _ALIKE * decays.min()) & (frequencies > LEAST_QUALITY * decays)
    if system.sizes:
        kept &= sizes <= 2 * np.sort(sizes)[min(len(sizes) - 1, 2 * system.trace.count)]
    return float(decays.min()), float(frequencies[kept].max(initial=0))
