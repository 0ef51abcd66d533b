"""A product of axes at one resolution, which turns operator names into functions."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from .._symbolic.graph import Array, Linear
from .._symbolic.maps import widened
from .filters import filter_parts
from .line import Line, Map, along, resized
from .polynomial import PolynomialLine
from .samples import interpolate, interpolation


class Held:
    """Makes an array or function part of an operator's name, compared by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value


def component_families(axes: Sequence[Any]) -> list[tuple[str, ...]]:
    """Return each component's family, or none if all have that of the axes themselves."""
    count = max((len(axis._families) for axis in axes), default=0)
    return list(zip(*(a._families or [a._line.native] * count for a in axes), strict=True))


class Grid:
    """The modes and quadrature points of ``axes`` at the given ``sizes``.

    Operators act on the trailing axes of an array; leading axes are a batch. ``degree`` is that
    of the polynomials to be projected exactly.
    """

    def __init__(self, axes: Sequence[Any], sizes: Sequence[int], degree: int) -> None:
        self.axes, self.sizes = tuple(axes), tuple(sizes)
        self.lines: list[Line] = [
            axis._line(axis, n, axis._line.quadrature_size(n, degree))
            for axis, n in zip(axes, sizes, strict=True)
        ]
        self.native = tuple(line.native for line in self.lines)
        self.shape = tuple(line.m for line in self.lines)
        self.mixed = component_families(axes)
        # All components keep as many modes as that with the fewest has.
        self.mode_shape = tuple(
            map(min, zip(*map(self._counts, self.mixed or [self.native]), strict=True))
        )
        self.volume = math.prod(line.length for line in self.lines)
        self._operators: dict[Linear, Callable[..., Array]] = {}

    @cached_property
    def weights(self) -> Array:
        return reduce(np.multiply.outer, [line.weights for line in self.lines], np.ones(()))

    def _counts(self, family: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(len(line.wavenumbers(f)) for line, f in zip(self.lines, family, strict=True))

    def _squares(self, family: tuple[str, ...]) -> Array:
        squares = [line.squares(f) for line, f in zip(self.lines, family, strict=True)]
        return reduce(np.add.outer, squares, np.zeros(()))

    def operator(self, name: Linear) -> Callable[..., Array]:
        """Return the function that a name stands for on this grid."""
        if name not in self._operators:
            self._operators[name] = getattr(self, "_" + name.kind)(name)
        return self._operators[name]

    def forget(self, kind: str) -> None:
        """Drop the operators of one kind, which will not be asked for again."""
        self._operators = {name: op for name, op in self._operators.items() if name.kind != kind}

    def each_axis(self, maps: Sequence[Map], values: Array, shrinking: bool = False) -> Array:
        """Apply one map along each axis. The last is the quickest, so it gets the largest array."""
        for index, action in list(enumerate(maps, -len(maps)))[:: -1 if shrinking else 1]:
            values = along(action, values, index)
        return values

    def filled(self, values: Any) -> Array:
        """Broadcast numbers, means and profiles over the whole grid."""
        shape = np.shape(values)
        if shape[len(shape) - len(self.shape) :] == self.shape:
            return values
        return np.broadcast_to(values, np.broadcast_shapes(shape, self.shape))

    def _synthesis(self, name: Linear) -> Callable[[Array], Array]:
        pairs = zip(self.lines, name.family, strict=True)
        maps = [line.synthesis(family, name.transposed) for line, family in pairs]
        if name.transposed:
            return lambda values: self.each_axis(maps, self.filled(values), shrinking=True)
        return lambda modes: self.each_axis(maps, modes)

    def _derivative(self, name: Linear) -> Callable[[Array], Array]:
        index, order = name.detail
        action = self.lines[index].derivative(name.family[index], order, name.transposed)
        return lambda modes: along(action, modes, index - len(self.lines))

    def _padding(self, name: Linear) -> Callable[[Array], Array]:
        """From the modes that a component keeps to all those of its family."""
        sizes = self.mode_shape if name.transposed else self._counts(name.family)
        return partial(self.each_axis, [partial(resized, size=size) for size in sizes])

    def _filter(self, name: Linear) -> Callable[[Array], Array]:
        parts = filter_parts(name.detail.value, self.lines, name.family)

        def apply(modes: Array) -> Array:
            total = modes * parts[()]
            for pair in parts.keys() - {()}:
                first, second = (
                    self.operator(Linear("derivative", name.family, (i, 1))) for i in pair
                )
                total = total + first(second(modes * parts[pair]))
            return total

        return apply

    def _inverse_laplacian(self, name: Linear) -> Callable[[Array], Array]:
        squares = self._squares(name.family)
        factors = -1 / np.where(squares == 0, np.inf, squares)
        return lambda modes: modes * factors

    def _point(self, name: Linear) -> Callable[[Array], Array]:
        """From modes to the uniform field that has their value at a point."""
        rows = zip(self.lines, name.family, name.detail, strict=True)
        maps = [line.evaluation(family, np.array([x])) for line, family, x in rows]
        if not name.transposed:
            return partial(self.each_axis, maps)
        backward = [line.weights[:, None] * m.T for line, m in zip(self.lines, maps, strict=True)]
        return lambda values: self.each_axis(backward, self.filled(values))

    def _mean(self, name: Linear) -> Callable[[Array], Array]:
        maps = [line.weights[:, None] / line.length for line in self.lines]
        return lambda values: self.each_axis(maps, self.filled(values))

    def _profile(self, name: Linear) -> Callable[[], Array]:
        values = name.detail.value
        for index, line in enumerate(self.lines, -len(self.lines)):
            values = interpolate(line.axis, values, index, line.points)
        return lambda: values

    def _fixed(self, name: Linear) -> Callable[[Array], Array]:
        return partial(name.detail, transposed=name.transposed)

    def _samples(self, name: Linear) -> Callable[[Array], Array]:
        """From modes to the flattened values on the axes' own points."""
        pairs = zip(self.lines, name.family, strict=True)
        maps = [_unaliased(line, f, line.evaluation(f, line.axis._points)) for line, f in pairs]
        return self._flattening(maps, name.transposed)

    def _expansion(self, name: Linear) -> Callable[[Array], Array]:
        """From those values to modes."""
        maps = []
        for line, family in zip(self.lines, name.family, strict=True):
            own = _at_own_size(line)
            matrix = line.evaluation(family, own.points) * own.weights
            if isinstance(line, PolynomialLine):
                matrix = matrix @ interpolation(line.axis, own.points).T
            maps.append(_unaliased(line, family, matrix))
        return self._flattening(maps, not name.transposed)

    def _flattening(self, maps: list[Array], backward: bool) -> Callable[[Array], Array]:
        """Return the map from modes to a flat array by one matrix an axis, or its transpose."""
        modes, points = (tuple(matrix.shape[side] for matrix in maps) for side in (0, 1))

        def forward(values: Array) -> Array:
            values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), modes))
            return self.each_axis(maps, values).reshape(
                *values.shape[: values.ndim - len(maps)], -1
            )

        def transpose(values: Array) -> Array:
            values = widened(values, math.prod(points))
            return self.each_axis([m.T for m in maps], values.reshape(values.shape[:-1] + points))

        return transpose if backward else forward

    @cached_property
    def _from_own_points(self) -> list[Map]:
        return [
            interpolation(line.axis, line.points)
            if isinstance(line, PolynomialLine)
            else np.asarray
            for line in self.lines
        ]

    def from_samples(self, values: Array, family: tuple[str, ...]) -> Array:
        """Expand values on the axes' own points. Needs their own sizes and degree 1."""
        values = self.each_axis(self._from_own_points, values)
        return self.operator(Linear("synthesis", family, transposed=True))(values)

    def resampled(self, values: Array) -> Array:
        """Move values from the quadrature points to the axes' own. Needs degree 1."""
        for index, line in enumerate(self.lines, -len(self.lines)):
            if isinstance(line, PolynomialLine):
                modes = along(line.synthesis(line.general, transposed=True), values, index)
                values = along(line.evaluation(line.general, line.axis._points), modes, index)
        return values

    def to_samples(self, modes: Array, family: tuple[str, ...]) -> Array:
        """Sum modes on the axes' own points. Needs their own sizes and degree 1."""
        return self.operator(Linear("sampling", family))(modes)

    def by_component(
        self, values: Array, maps: Callable[[tuple[str, ...]], Callable[[Array], Array]]
    ) -> Array:
        """Apply to each component of (..., component, *grid) the map for its family."""
        axis = -1 - len(self.lines)
        if not self.mixed or values.shape[axis] != len(self.mixed):
            return maps((self.mixed and self.mixed[0]) or self.native)(values)
        parts = zip(self.mixed, np.moveaxis(values, axis, 0), strict=True)
        return np.stack([maps(family)(part) for family, part in parts], axis)

    def padded(self, modes: Array, family: tuple[str, ...], undo: bool = False) -> Array:
        return self.operator(Linear("padding", family, None, undo))(modes) if self.mixed else modes

    def state_modes(self, values: Array) -> Array:
        """Expand states on the axes' own points, like `from_samples`."""
        return self.by_component(
            values, lambda f: lambda v: self.padded(self.from_samples(v, f), f, True)
        )

    def state_samples(self, modes: Array) -> Array:
        return self.by_component(modes, lambda f: lambda m: self.to_samples(self.padded(m, f), f))

    def synthesized(self, modes: Array) -> Array:
        """Return states on the quadrature points."""
        return self.by_component(
            modes, lambda f: lambda m: self.operator(Linear("synthesis", f))(self.padded(m, f))
        )

    def analyzed(self, values: Array) -> Array:
        return self.by_component(
            values,
            lambda f: (
                lambda v: self.padded(self.operator(Linear("synthesis", f).adjoint)(v), f, True)
            ),
        )

    def received(self, modes: Array, source: "Grid") -> Array:
        """Project the modes of states from another resolution."""

        def transfer(family: tuple[str, ...]) -> Callable[[Array], Array]:
            rows = zip(source.lines, self.lines, family, strict=True)
            maps = [old.transfer(new, f) for old, new, f in rows]
            return lambda m: self.padded(
                self.each_axis(maps, source.padded(m, family)), family, True
            )

        return self.by_component(modes, transfer)

    def _sampling(self, name: Linear) -> Callable[[Array], Array]:
        maps = [
            line.evaluation(family, line.axis._points)
            if isinstance(line, PolynomialLine)
            else line.synthesis(family, transposed=False)
            for line, family in zip(self.lines, name.family, strict=True)
        ]
        return lambda modes: self.each_axis(maps, modes)


def _at_own_size(line: Line) -> Line:
    return type(line)(line.axis, line.axis.n, line.quadrature_size(line.axis.n, 1))


def _unaliased(line: Line, family: str, matrix: Array) -> Array:
    """Clear the rows of the modes that the axis's own points cannot tell apart."""
    own = _at_own_size(line)
    matrix[len(own.wavenumbers(family)) :] = 0
    return matrix
