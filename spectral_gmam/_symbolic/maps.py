"""Linear maps between flat arrays that do not depend on the resolution.

Each acts on the last axis, and is transposed in the Euclidean product.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, sparse

from .graph import Array, Expression, Linear, Node, Operation, transform

# Below this many entries, SciPy's overhead for a sparse product exceeds the dense product.
_SMALL = 4096
_DENSE_SHARE = 0.1


def widened(values: Any, size: int) -> Array:
    """Broadcast a number, which differentiation can leave where an array belongs."""
    if np.shape(values)[-1:] == (size,):
        return values
    return np.broadcast_to(values, (*np.shape(values)[:-1], size))


class Matrix:
    """Multiplies by a matrix, which is kept dense or sparse, whichever is quicker."""

    def __init__(self, matrix: Any) -> None:
        entries = math.prod(matrix.shape)
        dense = not sparse.issparse(matrix) or matrix.nnz > _DENSE_SHARE * entries
        if dense or entries <= _SMALL:
            self.matrix = matrix.toarray() if sparse.issparse(matrix) else matrix
        else:
            self.matrix = sparse.csr_array(matrix)

    def __call__(self, values: Any, transposed: bool) -> Array:
        matrix = self.matrix.T if transposed else self.matrix
        values = widened(values, matrix.shape[1])
        flat = values.reshape(-1, matrix.shape[1])
        product = (matrix @ flat.T).T if sparse.issparse(matrix) else flat @ matrix.T
        return product.reshape(*values.shape[:-1], matrix.shape[0])


class Selection:
    """Copies the entries at ``sources`` to the distinct ``targets``, and leaves zeros elsewhere.

    Unlike a product with a matrix, this keeps a NaN from spreading to other entries.
    """

    def __init__(self, sources: Array, targets: Array, sizes: tuple[int, int]) -> None:
        self.sources, self.targets, self.sizes = sources, targets, sizes
        self._key = (sources.tobytes(), targets.tobytes(), sizes)
        self._sums = None
        if len(np.unique(sources)) < len(sources):
            self._sums = sparse.csr_array((np.ones(len(sources)), (sources, targets)), sizes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Selection) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __call__(self, values: Any, transposed: bool) -> Array:
        values = widened(values, self.sizes[transposed])
        if transposed and self._sums is not None:
            summed = self._sums @ values.reshape(-1, self.sizes[1]).T
            return summed.T.reshape(*values.shape[:-1], -1)
        if not transposed and len(self.targets) == self.sizes[1]:
            return values.take(self.sources, -1)
        read, written = (self.sources, self.targets)[:: -1 if transposed else 1]
        result = np.zeros((*values.shape[:-1], self.sizes[not transposed]))
        result[..., written] = values.take(read, -1)
        return result


class Dft:
    """The unitary Fourier transform along one axis of ``shape``, on real and imaginary parts."""

    def __init__(self, shape: tuple[int, ...], axis: int, inverse: bool) -> None:
        self.shape, self.axis, self.inverse = shape, axis % len(shape) - len(shape), inverse

    def __call__(self, values: Any, transposed: bool) -> Array:
        values = np.ascontiguousarray(widened(values, 2 * math.prod(self.shape)), float)
        numbers = values.view(complex).reshape(*values.shape[:-1], *self.shape)
        function = fft.ifft if self.inverse != transposed else fft.fft
        result = function(numbers, axis=self.axis, norm="ortho")
        return np.ascontiguousarray(result).view(float).reshape(values.shape)


@dataclass(frozen=True)
class _Joined(Operation):
    """Lays flat arrays of these sizes end to end."""

    sizes: tuple[int, ...]
    linear = True

    def __call__(self, *parts: Any) -> Array:
        batch = np.broadcast_shapes(*{np.shape(part)[:-1] for part in parts})
        whole, first = np.empty((*batch, sum(self.sizes))), 0
        for part, size in zip(parts, self.sizes, strict=True):
            whole[..., first : first + size] = part
            first += size
        return whole

    def chained(self, node: Node, index: int, seed: Expression, backward: bool) -> Expression:
        own = np.arange(self.sizes[index])
        return selected(seed, own + sum(self.sizes[:index]), own, (sum(self.sizes), len(own)))


class Constant:
    """An array that stands in a graph."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def __call__(self) -> Array:
        return self.values


def mapped(action: Matrix | Selection | Dft, value: Expression) -> Expression:
    """Apply one of these maps in a graph."""
    return transform(Linear("fixed", detail=action), value)


def constant(values: Array) -> Expression:
    """Enter an array in a graph, as a number if all its entries are equal."""
    if values.size and (values == values.flat[0]).all():
        return float(values.flat[0])
    return Node(Constant(values.astype(float)))


def joined(parts: Sequence[Expression], sizes: Sequence[int]) -> Expression:
    """Lay flat expressions end to end."""
    return parts[0] if len(parts) == 1 else Node(_Joined(tuple(sizes)), tuple(parts))


def selected(
    value: Expression, sources: Array, targets: Array, sizes: tuple[int, int]
) -> Expression:
    """Apply a `Selection`, unless it changes nothing."""
    if sizes[0] == sizes[1] == len(targets) and np.array_equal(sources, targets):
        return value
    return mapped(Selection(sources, targets, sizes), value)


def summed(terms: Sequence[Expression]) -> Expression:
    """Add terms. Those that each fill a few entries of one array fill it together."""
    scatters = [term for term in terms if isinstance(term, Node) and _scatters(term.op)]
    if len(scatters) < 3:
        return sum(terms, 0.0)
    selections = [term.op.detail for term in scatters]
    sizes = [selection.sizes[1] for selection in selections]
    targets = [
        s.targets + first for s, first in zip(selections, np.cumsum([0, *sizes]), strict=False)
    ]
    sources = np.concatenate([selection.sources for selection in selections])
    whole = Selection(sources, np.concatenate(targets), (selections[0].sizes[0], sum(sizes)))
    seeds = joined([term.args[0] for term in scatters], sizes)
    others = [term for term in terms if not (isinstance(term, Node) and _scatters(term.op))]
    return sum(others, transform(Linear("fixed", (), whole, transposed=True), seeds))


def _scatters(op: Any) -> bool:
    return isinstance(op, Linear) and op.transposed and isinstance(op.detail, Selection)
