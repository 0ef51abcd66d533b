"""Functions that can only be called, differentiated by finite differences."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .graph import Array, Expression, Node, Operation, call
from .maps import Selection, widened

# Relative steps that balance truncation against rounding, in first and in second differences.
_FIRST_STEP, _SECOND_STEP = 6e-6, 1e-4
# An entry near zero is stepped as if it had this share of its typical size.
_LEAST_SIZE = 0.1


def _sizes(values: Array, typical: Array | float) -> Array:
    return np.maximum(np.abs(values), _LEAST_SIZE * typical)


def _slope(behind: Array, here: Callable[[], Array], ahead: Array) -> Array:
    """Return half the central difference, or a one-sided one at the edge of the domain."""
    slope = (ahead - behind) / 2
    if np.isnan(slope).any():
        middle = here()
        one_sided = np.where(np.isnan(ahead), middle - behind, ahead - middle)
        return np.where(np.isnan(slope), one_sided, slope)
    return slope


class Pointwise(Operation):
    """A function that acts on each entry by itself, such as a spline or a Bessel function."""

    pointwise = True

    def __init__(
        self, function: Callable[..., Array], typical: tuple[float, ...] = (), order: int = 0
    ) -> None:
        self.function, self.typical, self.order = function, typical, order
        self._partials: dict[int, Pointwise] = {}

    def __call__(self, *args: Any) -> Array:
        return self.function(*np.broadcast_arrays(*args))

    def chained(self, node: Node, index: int, seed: Expression, backward: bool) -> Expression:
        def partial(*args: Array) -> Array:
            def at(offset: Any) -> Array:
                return self.function(*args[:index], args[index] + offset, *args[index + 1 :])

            step = _SECOND_STEP if self.order else _FIRST_STEP
            steps = step * _sizes(args[index], self.typical[index] if self.typical else 1.0)
            return _slope(at(-steps), lambda: at(0), at(steps)) / steps

        self._partials.setdefault(index, Pointwise(partial, self.typical, self.order + 1))
        return call(self._partials[index], *node.args) * seed


class Stencil:
    """Which inputs each output depends on.

    Inputs that share no output get one colour, and can be differenced in one call. ``columns`` is
    the input of each colour on which each output depends, where ``used``.
    """

    def __init__(self, pattern: sparse.csc_array) -> None:
        self.pattern = pattern
        rows, size = pattern.shape
        self.colours = np.zeros(size, int)
        table = np.full((size + 1 if pattern.nnz > rows * size / 4 else 8, rows), -1)
        for column in range(size):
            touched = pattern.indices[pattern.indptr[column] : pattern.indptr[column + 1]]
            if (table[-1] >= 0).any():
                table = np.vstack([table, np.full_like(table, -1)])
            self.colours[column] = (table[:, touched] < 0).all(axis=1).argmax()
            table[self.colours[column], touched] = column
        table = table[: self.colours.max() + 1]
        self.used, self.columns = table >= 0, np.maximum(table, 0)
        self.seeds = np.equal.outer(np.arange(len(table)), self.colours)
        self._selection = Selection(table[self.used], np.flatnonzero(self.used), (size, table.size))

    def gathered(self, inputs: Array) -> Array:
        """Return inputs as (..., colour, output)."""
        flat = self._selection(inputs, False)
        return flat.reshape(*flat.shape[:-1], *self.used.shape)

    def scattered(self, parts: Array) -> Array:
        """The transpose of ``gathered``."""
        return self._selection(parts.reshape(*parts.shape[:-2], -1), True)


class Box(NamedTuple):
    """A function from flat arrays to another, which takes one point at a time."""

    function: Callable[..., Array]
    sizes: tuple[int, int]

    def each(self, *points: Array) -> Array:
        """Apply the function to every point of a batch."""
        points = np.broadcast_arrays(*points)
        rows = zip(*(p.reshape(-1, p.shape[-1]) for p in points), strict=True)
        values = np.array([self.function(*row) for row in rows], float)
        return values.reshape(*points[0].shape[:-1], self.sizes[1])


class Differenced:
    """A box at a batch of points, with derivatives from differences along a stencil.

    Unless ``curved``, second derivatives count as zero. They only steer Newton's method.
    """

    def __init__(
        self, points: Array, box: Box, stencil: Stencil, typical: Array, curved: bool
    ) -> None:
        self.points, self.box, self.stencil, self.curved = points, box, stencil, curved
        self._sizes = _sizes(points, typical)

    @cached_property
    def _values(self) -> Array:
        return self.box.each(self.points)

    @cached_property
    def _inverse_sizes(self) -> Array:
        return self.stencil.gathered(1 / self._sizes)

    def _moved(self, seeds: Array) -> Array:
        return self.box.each(self.points[..., None, :] + self._sizes[..., None, :] * seeds)

    @cached_property
    def _slopes(self) -> Array:
        steps = _FIRST_STEP * self.stencil.seeds
        change = _slope(self._moved(-steps), lambda: self._values[..., None, :], self._moved(steps))
        return change * self._inverse_sizes / _FIRST_STEP

    @cached_property
    def _curvatures(self) -> Array:
        steps, here = _SECOND_STEP * self.stencil.seeds, self._values[..., None, :]
        bends = self._moved(steps) + self._moved(-steps) - 2 * here
        found = np.zeros((*here.shape[:-2], len(steps), *bends.shape[-2:]))
        found[..., range(len(steps)), range(len(steps)), :] = bends
        for i, j in combinations(range(len(steps)), 2):
            both = self._moved(np.outer([1, -1], steps[i] + steps[j])).sum(axis=-2)
            mixed = (both - 2 * self._values - bends[..., i, :] - bends[..., j, :]) / 2
            found[..., i, j, :] = found[..., j, i, :] = mixed
        scales = self._inverse_sizes / _SECOND_STEP
        return np.nan_to_num(found) * scales[..., None, :] * scales[..., None, :, :]

    def value(self) -> Array:
        return self._values

    def forward(self, change: Array) -> Array:
        return np.sum(self._slopes * self.stencil.gathered(change), axis=-2)

    def backward(self, weights: Array) -> Array:
        return self.stencil.scattered(self._slopes * _outputs(self.box, weights)[..., None, :])

    def second(self, weights: Array, change: Array) -> Array:
        if not self.curved:
            return 0 * self.points * change
        bent = np.einsum("...ijr,...jr->...ir", self._curvatures, self.stencil.gathered(change))
        return self.stencil.scattered(bent * _outputs(self.box, weights)[..., None, :])


class Supplied:
    """A box at a batch of points, whose author has supplied its ``adjoint``.

    The action and its gradient use those two functions alone. Differences only steer.
    """

    def __init__(self, points: Array, box: Box, adjoint: Box) -> None:
        self.points, self.box, self.adjoint = points, box, adjoint

    def _difference(self, box: Box, change: Array, *others: Array) -> Array:
        largest = np.abs(change).max(axis=-1, keepdims=True)
        step = _FIRST_STEP * (np.abs(self.points).max() or 1) / np.where(largest > 0, largest, 1)
        ahead, behind = (box.each(self.points + s * change, *others) for s in (step, -step))
        return (ahead - behind) / (2 * step)

    def value(self) -> Array:
        return self.box.each(self.points)

    def forward(self, change: Array) -> Array:
        return self._difference(self.box, change)

    def backward(self, weights: Array) -> Array:
        return self.adjoint.each(self.points, _outputs(self.box, weights))

    def second(self, weights: Array, change: Array) -> Array:
        return self._difference(self.adjoint, change, _outputs(self.box, weights))


def _outputs(box: Box, weights: Any) -> Array:
    return widened(weights, box.sizes[1])


class _Placed(Operation):
    """Places a box at its points. The result keeps what its derivatives share."""

    def __init__(self, place: Callable[[Array], Differenced | Supplied]) -> None:
        self.place = place

    def __call__(self, points: Array) -> Any:
        return self.place(points)

    def chained(self, node: Node, index: int, seed: Expression, backward: bool) -> Expression:
        return seed


class _Asked(Operation):
    """Asks a placed box for its value or for one of its derivatives."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, placed: Any, *args: Array) -> Array:
        return getattr(placed, self.name)(*args)

    def chained(self, node: Node, index: int, seed: Expression, backward: bool) -> Expression:
        if self is _BACKWARD and index == 0:
            return Node(_SECOND, (*node.args, seed))
        assert self in (_VALUE, _BACKWARD), "Nothing needs a third derivative."
        return Node(_BACKWARD if backward == (self is _VALUE) else _FORWARD, (node.args[0], seed))


_VALUE, _FORWARD, _BACKWARD, _SECOND = map(_Asked, ("value", "forward", "backward", "second"))


def boxed(place: Callable[[Array], Differenced | Supplied], points: Expression) -> Expression:
    """Enter a box in a graph. ``place`` makes it at a batch of points."""
    return Node(_VALUE, (Node(_Placed(place), (points,)),))
