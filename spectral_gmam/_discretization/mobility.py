"""The inverse of the regularized noise covariance H_θθ + δ, in the cheapest form it allows."""

from collections.abc import Callable

import numpy as np

from .._symbolic.graph import Array
from .evaluation import Evaluation
from .space import dot

Inverse = Callable[[Array], Array]

_DENSE_PER_IMAGE = 130
_DENSE_SHARED = 2100
_CG_TOLERANCE = 1e-11
_CG_ITERATIONS = 2000


def matrices(point: Evaluation) -> Array:
    """Return H_θθ as (image, mode, mode)."""
    return point.columns(point.mobility).swapaxes(0, 1)


def diagonal(point: Evaluation) -> tuple[Array, bool]:
    """Return the diagonal of H_θθ averaged over the images, and whether that is all of it."""
    size = point.system.size
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (6, 1, size))
    probes *= 1 + np.arange(size) * np.arange(6)[:, None, None] / (6 * size)
    ratios = point.mobility(probes) / probes
    first = ratios[0, 0]
    if (np.abs(ratios - first) <= 1e-12 * np.abs(first).max()).all():
        return np.maximum(first, 0), True
    if size <= _DENSE_PER_IMAGE:
        return np.einsum("qii->i", matrices(point)) / len(point.states), False
    return np.sqrt(np.mean(ratios**2, axis=(0, 1))), False


def inverse(point: Evaluation, shift: Array | float, approximate_diagonal: Array) -> Inverse:
    """Return the map v ↦ (H_θθ + δ)⁻¹v. A point with one image serves any batch."""
    size, shared = point.system.size, len(point.states) == 1
    lattice = None if shared else point.system.lattice(point.states)
    entries = lattice and lattice.entries(point.mobility)
    if lattice and entries is not None and (banded := lattice.inverse(entries, shift)):
        return banded
    if size > (_DENSE_SHARED if shared else _DENSE_PER_IMAGE):
        return lambda v: _conjugate_gradients(point, shift, approximate_diagonal + shift, v)
    inverted = _inverted(matrices(point) + shift * np.eye(size))
    if shared:
        return lambda v: v @ inverted[0]

    def apply(v: Array) -> Array:
        if v.ndim == 2:
            return (v[:, None] @ inverted)[:, 0]
        return (v.swapaxes(0, 1) @ inverted).swapaxes(0, 1)

    return apply


def _inverted(stack: Array) -> Array:
    """Invert matrices. LAPACK would spend all its time on overhead if they are tiny."""
    if stack.shape[1] != 2:
        return 1 / stack if stack.shape[1] == 1 else np.linalg.inv(stack)
    (a, b), (c, d) = stack.transpose(1, 2, 0)
    return (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1)


def _conjugate_gradients(
    point: Evaluation, shift: Array | float, scales: Array, target: Array
) -> Array:
    """Solve for all images at once; SciPy's routine takes one right-hand side at a time."""
    shape = np.broadcast_shapes(target.shape, point.states.shape)
    stacked = (-1, *point.states.shape)
    residual = np.array(np.broadcast_to(target, shape)).reshape(stacked)
    solution, direction = np.zeros_like(residual), residual / scales
    size = dot(residual, direction)
    goal = _CG_TOLERANCE**2 * size.max()
    for _ in range(_CG_ITERATIONS):
        if not size.max() > goal:
            return (solution + 0 * residual).reshape(shape)
        image = point.mobility(direction) + shift * direction
        step = (size / np.maximum(dot(direction, image), 1e-300))[..., None]
        solution += step * direction
        residual -= step * image
        size, previous = dot(residual, residual / scales), size
        direction = residual / scales + (size / np.maximum(previous, 1e-300))[..., None] * direction
    return np.full(shape, np.nan)
