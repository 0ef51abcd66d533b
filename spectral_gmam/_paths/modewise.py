"""The relaxation's operator −∂ₜ² + rate² on a path's elements, inverted for all modes at once."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import eigh, lapack

from .._symbolic.graph import Array
from .elements import Path, by_element, rule


@cache
def _hierarchy(degree: int) -> tuple[Array, Array, Array]:
    """Return a basis whose inner functions are uncoupled, with its stiffness and mass matrices."""
    weights, values, slopes = rule(degree).weights, rule(degree).values, rule(degree).slopes
    stiffness, mass = (slopes.T * weights) @ slopes, (values.T * weights) @ values
    basis = np.eye(degree + 1)
    basis[1:-1, 1:-1] = eigh(stiffness[1:-1, 1:-1], mass[1:-1, 1:-1])[1]
    return basis[1:-1, 1:-1], basis.T @ stiffness @ basis, basis.T @ mass @ basis


def inverse(path: Path, rates: Array, free: bool = False) -> Callable[[Array], Array]:
    """Eliminate each element's inner nodes, and factor the tridiagonal rest.

    The first node is held, and so is the last unless it is ``free``.
    """
    degree, count = path.degree, len(path.durations)
    inner, stiffness, mass = _hierarchy(degree)
    durations = path.durations[:, None, None]
    weights = durations * rates**2

    def entries(index: tuple[int | Array, int | Array]) -> Array:
        return stiffness[index].reshape(-1, 1) / durations + mass[index].reshape(-1, 1) * weights

    middle = np.arange(1, degree)
    compliance = 1 / entries((middle, middle))
    left, right = entries((0, middle)), entries((degree, middle))
    to_left, to_right = left * compliance, right * compliance
    own = entries((0, 0))[:, 0] - (left * to_left).sum(axis=1)
    off = entries((0, degree))[1:, 0] - (left * to_right).sum(axis=1)[1:]
    diagonal = own[:-1] + own[1:]
    if free:
        diagonal, off = np.vstack([diagonal, own[-1] + rates]), np.vstack([off, rates])
    off[-1] = 0
    diagonal = diagonal.T.flatten()
    moving = slice(degree, None if free else -1, degree)
    d, e, _ = lapack.dpttrf(diagonal, off.T.flatten()[: max(1, diagonal.size - 1)])

    def solve(forces: Array) -> Array:
        local = inner.T @ by_element(forces, degree)[:, 1:-1]
        joints = forces[moving] - np.einsum("kim,kim->km", to_right, local)[: count - 1 + free]
        joints[: count - 1] -= np.einsum("kim,kim->km", to_left[1:], local[1:])
        result = np.zeros_like(forces)
        result[moving] = lapack.dpttrs(d, e, joints.T.flatten())[0].reshape(-1, len(joints)).T
        elements = by_element(result, degree)
        local *= compliance
        local -= to_left * elements[:, :1]
        local -= to_right * elements[:, -1:]
        elements[:, 1:-1] = inner @ local
        return result

    return solve
