"""Records a call that cannot be followed, by finding out at the probes what kind of map it is."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .. import _memory
from .._declaration.symbol import Untraceable
from .._symbolic.boxes import Box, Differenced, Pointwise, Stencil, boxed
from .._symbolic.graph import Array, Expression, call
from .._symbolic.maps import Matrix, mapped, widened
from .memory import Memory
from .values import Values, replaced, stand_ins

# What a function may raise outside its domain, as `math.log` and `interp1d` do.
OUTSIDE = (ValueError, ArithmeticError)
_ROUNDING = 1e-11
# Finding a stencil takes a call for each input, and the check of linearity more.
_MOST_INPUTS = 20_000
# With so few inputs a stencil saves nothing, and could miss a coupling in an untried branch.
_FEW_INPUTS = 4
# Second derivatives take about the square of this many calls at every point.
_MOST_COLOURS_IF_CURVED = 12


def inferred(memory: Memory, function: Any, args: Any, options: Any, curved: bool = False) -> Any:
    """Record ``function(*args, **options)``. ``curved`` insists on second derivatives."""
    inputs = [Values.of(memory, symbol) for (symbol,) in stand_ins((args, options))]
    if any(values.dtype.kind == "c" for values in inputs):
        return _by_real_parts(memory, function, args, options)

    def called(*arrays: Array) -> Array:
        given = iter(arrays)
        changed = replaced((args, options), lambda values: next(given).astype(values.dtype)[()])
        return np.asarray(function(*changed[0], **changed[1]))

    whole = Values(memory, np.concatenate([values.addresses.ravel() for values in inputs]))
    points = np.atleast_2d(widened(memory.evaluate(whole.flat()), whole.size))
    shapes = [values.shape for values in inputs]
    box, like = _box(called, shapes, points)
    points = points[np.isfinite(points).all(axis=1)]
    sizes = np.abs(points).max(axis=0, initial=0)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1)
    if _is_elementwise(called, shapes, like, points, box.each(points)):
        memory.findings.append("elementwise")
        typical = tuple(part.max() for part in np.split(sizes, len(inputs)))
        elementwise = Pointwise(lambda *a: called(*map(np.ravel, a)).reshape(a[0].shape), typical)
        flat = call(elementwise, *(values.flat() for values in inputs))
    elif box.sizes[0] > _MOST_INPUTS:
        raise Untraceable(f"a call on more than {_MOST_INPUTS:,} numbers")
    else:
        linear = _linear(box, points, sizes, whole.flat())
        memory.findings.append(linear is None)
        flat = linear or _differenced(memory, box, points, sizes, whole.flat(), curved)
    parts = memory.stored(flat, (box.sizes[1],))
    return Values(memory, parts.view(like.dtype).reshape(like.shape))


def _by_real_parts(memory: Memory, function: Any, args: Any, options: Any) -> Any:
    def on_parts(real: Any, imaginary: Any) -> Any:
        parts = iter(zip(real, imaginary, strict=True))
        changed = replaced((args, options), lambda v: _whole(v, *next(parts)))
        return function(*changed[0], **changed[1])

    inputs = [Values.of(memory, symbol) for (symbol,) in stand_ins((args, options))]
    return inferred(memory, on_parts, ([v.real for v in inputs], [v.imag for v in inputs]), {})


def _whole(like: Values, real: Array, imaginary: Array) -> Array:
    return real + 1j * imaginary if like.dtype.kind == "c" else real


def _box(
    called: Callable[..., Array], shapes: list[tuple[int, ...]], points: Array
) -> tuple[Box, Array]:
    """Return a call as a map between flat real arrays, and an example of its result."""
    ends = np.cumsum([0, *map(math.prod, shapes)])
    pieces = [(slice(a, b), s) for a, b, s in zip(ends, ends[1:], shapes, strict=False)]

    def unflattened(point: Array) -> Array:
        return called(*[point[piece].reshape(shape) for piece, shape in pieces])

    like = None
    for point in points:
        with suppress(*OUTSIDE):
            like = unflattened(point)
            break
    if like is None or like.dtype.kind not in "fc":
        raise Untraceable("a call that returns no array of floats")
    like = like.astype(np.promote_types(like.dtype, float))
    size = like.ravel().view(float).size

    def flat(point: Array) -> Array:
        try:
            return unflattened(point).astype(like.dtype).ravel().view(float)
        except OUTSIDE:
            return np.full(size, np.nan)

    return Box(flat, (int(ends[-1]), size)), like


def _close(found: Array, expected: Array) -> bool:
    finite = np.isfinite(expected)
    allowed = _ROUNDING * np.abs(expected[finite]).max(initial=0)
    return bool(finite.any() and (np.abs(found - expected)[finite] <= allowed).all())


def _is_elementwise(
    called: Callable[..., Array], shapes: list[Any], like: Array, points: Array, results: Array
) -> bool:
    """Tell whether the entries of all probes, shuffled into one array, keep their results."""
    if like.dtype != float or set(shapes) != {like.shape}:
        return False
    order = np.random.default_rng(0).permutation(results.size)
    try:
        found = called(*(part.ravel()[order] for part in np.split(points, len(shapes), axis=1)))
        # A function that raises at one bad entry would lose the whole batch.
        called(*[np.array([-1e9, 1e9, np.nan])] * len(shapes))
    except Exception:
        return False
    return found.shape == order.shape and _close(found, results.ravel()[order])


def _linear(box: Box, points: Array, sizes: Array, inputs: Expression) -> Expression | None:
    """Return the product with a function's matrix, if it is linear near the probes and far off."""
    first, second = sizes * np.random.default_rng(0).standard_normal((2, len(sizes)))
    images = box.each(np.array([first, second, 1e3 * first - 7e2 * second, 1e-3 * first]))
    if not (_close(images[2], [1e3, -7e2] @ images[:2]) and _close(images[3], 1e-3 * images[0])):
        return None
    columns, entries = [], 0
    for index, size in enumerate(sizes):
        unit = np.zeros(len(sizes))
        unit[index] = size
        columns.append(sparse.csr_array(box.function(unit)[None] / size))
        entries += columns[-1].nnz
        _memory.require(3 * entries, "The matrix of a linear function", "Use fewer points")
    matrix = Matrix(sparse.vstack(columns).T)
    return mapped(matrix, inputs) if _close(matrix(points, False), box.each(points)) else None


def stencil_of(box: Box, points: Array, sizes: Array) -> Stencil:
    """Find which outputs change with each input, at any of some points."""
    if box.sizes[0] <= _FEW_INPUTS:
        return Stencil(sparse.csc_array(np.ones(box.sizes[::-1], bool)))
    here, columns = box.each(points), []
    for index, size in enumerate(sizes):
        moved = points.copy()
        moved[:, index] += 1e-3 * size
        changed = (box.each(moved) != here) & np.isfinite(here)
        columns.append(sparse.csr_array(changed.any(axis=0)[None]))
    return Stencil(sparse.csc_array(sparse.vstack(columns).T))


def _differenced(
    memory: Memory, box: Box, points: Array, sizes: Array, inputs: Expression, curved: bool
) -> Expression:
    stencil = stencil_of(box, points, sizes)
    memory.findings.append(stencil.pattern.nnz)
    memory.slow = True
    curved |= len(stencil.seeds) <= _MOST_COLOURS_IF_CURVED
    place = partial(Differenced, box=box, stencil=stencil, typical=sizes, curved=curved)
    return boxed(place, inputs)
