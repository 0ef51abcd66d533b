"""Cholesky factors of a matrix that is a sum over elements, which overlap in their end nodes.

The first node is held. So is the last, unless it is ``free``.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import blas, lapack

from .._symbolic.graph import Array

# Writes the matrices of some elements, as (element, node·direction, node·direction).
Assembler = Callable[[slice, Array], None]

# Elements are assembled a few at a time, so that the intermediate arrays stay in the cache.
_CACHED_FLOATS = 30_000
# From this many unknowns in an element, the zeros in a band cost more than a Python loop does.
_WIDE = 60


class Indefinite(Exception):
    """The damped second variation is not positive definite."""


def factored(
    assemble: Assembler, count: int, degree: int, rank: int, free: bool
) -> Callable[[Array], Array]:
    """Return the inverse, for forces on the nodes that move, as (node, direction)."""
    method = _by_fronts if (degree + 1) * rank >= _WIDE else _as_a_band
    return method(assemble, count, (degree + 1) * rank, rank, free)


def _batch(count: int, width: int) -> int:
    return min(count, max(1, _CACHED_FLOATS // width**2))


def _assembled(assemble: Assembler, count: int, buffer: Array) -> Iterator[tuple[int, int]]:
    """Fill a buffer again and again, and yield its first element and their number."""
    for first in range(0, count, len(buffer)):
        size = min(len(buffer), count - first)
        assemble(slice(first, first + size), buffer[:size])
        yield first, size


def _as_a_band(
    assemble: Assembler, count: int, width: int, rank: int, free: bool
) -> Callable[[Array], Array]:
    band = np.zeros((count + 1, width - rank, width))
    # Rows are padded so that reading them askew gives LAPACK's band storage.
    padded = np.zeros((_batch(count, width), width, 2 * width))
    strides = (padded.strides[0], padded.strides[1] + padded.itemsize, padded.itemsize)
    askew: Array = np.ndarray((len(padded), width, width), float, padded, strides=strides)
    for first, size in _assembled(assemble, count, padded[:, :, :width]):
        band[first : first + size] += askew[:size, :-rank]
        band[first + 1 : first + size + 1, :rank] += askew[:size, -rank:]
    rows = band.reshape(-1, width)[rank : count * (width - rank) + free * rank]
    factor, info = lapack.dpbtrf(rows.T, lower=1, overwrite_ab=1)
    if info or not np.isfinite(factor[0]).all():
        raise Indefinite
    return lambda forces: lapack.dpbtrs(factor, forces.ravel(), lower=1)[0].reshape(forces.shape)


def _by_fronts(
    assemble: Assembler, count: int, width: int, rank: int, free: bool
) -> Callable[[Array], Array]:
    """Eliminate each element but for its last node, whose remainder joins the next."""
    buffer, inner = np.empty((_batch(count, width), width, width)), width - rank
    fronts: list[tuple[Array, Array]] = []
    carried = np.eye(rank)
    for _, size in _assembled(assemble, count, buffer):
        for matrix in buffer[:size]:
            if not fronts:
                matrix[:rank] = matrix[:, :rank] = 0
            matrix[:rank, :rank] += carried
            lower = _cholesky(matrix[:inner, :inner])
            beside = blas.dtrsm(1.0, lower, matrix[:inner, inner:].T, side=1, lower=1, trans_a=1)
            carried = matrix[inner:, inner:] - beside @ beside.T
            fronts.append((lower, beside))
    if not np.isfinite(carried).all():
        raise Indefinite
    last = _cholesky(carried) if free else None

    def solve(forces: Array) -> Array:
        values = np.zeros((count + 1, inner))
        moving = values.ravel()[rank : rank + forces.size]
        moving[:] = forces.ravel()
        rows = list(zip(fronts, values, values[1:, :rank], strict=False))
        for (lower, beside), own, following in rows:
            following -= beside @ blas.dtrsv(lower, own, lower=1, overwrite_x=1)
        following[:] = 0 if last is None else lapack.dpotrs(last, following, lower=1)[0]
        for (lower, beside), own, following in reversed(rows):
            own -= following @ beside
            blas.dtrsv(lower, own, lower=1, trans=1, overwrite_x=1)
        return moving.reshape(forces.shape)

    return solve


def _cholesky(matrix: Array) -> Array:
    lower, info = lapack.dpotrf(matrix.T, lower=1, clean=0)
    if info:
        raise Indefinite
    return lower
