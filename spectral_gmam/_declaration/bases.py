"""The spatial domains a problem can live on."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import chebyshev

from .._errors import ProblemError, unknown_name
from .._spectral.line import Condition, Line
from .._spectral.polynomial import PolynomialLine
from .._spectral.trigonometric import CosineLine, FourierLine, SineLine
from .._symbolic.graph import Array, Node
from .components import elementwise
from .field import Spectral
from .sampled import on_samples
from .symbol import Symbol

AXIS_NAMES = ("x", "y", "z")
# Chebyshev modes come from dense matrices, whose cost grows as the cube of this.
_MOST_CHEBYSHEV_POINTS = 8192


class Basis:
    """A spatial domain with its boundary conditions. ``a * b`` is a product domain.

    The operators work on the fields that a problem's methods receive, and on plain arrays whose
    last axes are the grid. ``Basis()`` itself is the point, on which an SPDE is an SDE.
    """

    @property
    def _axes(self) -> tuple[_Axis, ...]:
        return ()

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of grid points along each axis."""
        return tuple(axis.n for axis in self._axes)

    @property
    def x(self) -> Array:
        """The first coordinate of the grid points, shaped to broadcast against a field."""
        return self._coordinate(0)

    @property
    def y(self) -> Array:
        """The second coordinate."""
        return self._coordinate(1)

    @property
    def z(self) -> Array:
        """The third coordinate."""
        return self._coordinate(2)

    def dx(self, u: Any, order: int = 1) -> Any:
        """Differentiate ``order`` times along the first axis."""
        return self._differentiate(u, 0, order)

    def dy(self, u: Any, order: int = 1) -> Any:
        """Differentiate along the second axis."""
        return self._differentiate(u, 1, order)

    def dz(self, u: Any, order: int = 1) -> Any:
        """Differentiate along the third axis."""
        return self._differentiate(u, 2, order)

    def laplacian(self, u: Any) -> Any:
        """Sum the second derivatives along all axes."""
        self._require_axis(0)
        return reduce(np.add, [self._differentiate(u, i, 2) for i in range(len(self._axes))])

    def mean(self, u: Any) -> Any:
        """Average over the domain. The result broadcasts against ``u``."""
        if isinstance(u, Spectral) or (isinstance(u, np.ndarray) and u.dtype == object):
            return self._apply(u, lambda field: field.averaged(), self.mean)
        values, count = u * (self._weights / self._volume), len(self._axes)
        return values.sum(axis=tuple(range(-count, 0)), keepdims=values.ndim > count)

    def integral(self, u: Any) -> Any:
        """Integrate over the domain. The result broadcasts against ``u``."""
        return self.mean(u) * self._volume

    def filter(self, u: Any, function_of_wavenumber: Callable[[Array], Array]) -> Any:
        """Multiply each eigenfunction of the Laplacian, with eigenvalue −k², by a function of k."""
        self._require_axis(0)
        return self._apply(u, lambda field: field.filtered(function_of_wavenumber))

    def __mul__(self, other: Basis) -> Basis:
        if not isinstance(other, Basis):
            return NotImplemented
        return _Product(self._axes + other._axes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Basis) and self._axes == other._axes

    def __hash__(self) -> int:
        return hash(self._axes)

    def __repr__(self) -> str:
        return " * ".join(map(repr, self._axes)) or "Basis()"

    @property
    def _volume(self) -> float:
        return math.prod(axis.bounds[1] - axis.bounds[0] for axis in self._axes)

    @property
    def _weights(self) -> Array:
        return reduce(np.multiply.outer, [axis._weights for axis in self._axes], np.ones(()))

    def _require_axis(self, index: int) -> None:
        if index >= len(self._axes):
            raise ProblemError(
                f"{self!r} has no {AXIS_NAMES[index]} axis. Give the problem a basis with one, "
                f"such as {' * '.join(['sg.Fourier(64)'] * (index + 1))}."
            )

    def _coordinate(self, index: int) -> Array:
        if index >= len(self._axes):
            raise AttributeError(f"{self!r} has no {AXIS_NAMES[index]} axis")
        shape = [-1 if i == index else 1 for i in range(len(self._axes))]
        return self._axes[index]._points.reshape(shape)

    def _differentiate(self, u: Any, index: int, order: int) -> Any:
        self._require_axis(index)
        if not isinstance(order, numbers.Integral) or order < 0:
            raise ProblemError(
                f"The order of a derivative must be a whole number from 0, not {order!r}. "
                "Use filter for fractional derivatives."
            )
        return self._apply(u, lambda field: field.differentiated(index, int(order))) if order else u

    def _apply(self, u: Any, operation: Callable[[Any], Any], on_arrays: Any = None) -> Any:
        """Apply an operation on fields. ``on_arrays`` is the same on values, if that is quicker."""
        if isinstance(u, Spectral):
            if u.axes != self._axes:
                raise ProblemError(
                    f"An operator of {self!r} was applied to a field on another basis. Use the "
                    "operators of self.basis."
                )
            result = copy(operation(u))
            plain = on_arrays or partial(self._apply, operation=operation)
            result.literal = Node(plain, (u.literal,))
            return result
        if isinstance(u, Symbol):
            return u.operated(self, operation)
        values = np.asanyarray(u)
        if values.dtype == object:
            return elementwise(lambda item: self._apply(item, operation, on_arrays), (values,))
        if values.dtype.kind == "c":
            return self._apply(values.real, operation) + 1j * self._apply(values.imag, operation)
        return on_samples(self._axes, values, operation)


class _Product(Basis):
    def __init__(self, axes: tuple[_Axis, ...]) -> None:
        if len(axes) > len(AXIS_NAMES):
            raise ProblemError(f"A basis has at most three axes, not {len(axes)}.")
        self._factors = axes

    @property
    def _axes(self) -> tuple[_Axis, ...]:
        return self._factors


@dataclass(frozen=True)
class _Axis(Basis):
    n: int
    bounds: tuple[float, float] = (0.0, 1.0)

    _line: ClassVar[type[Line]]

    def __post_init__(self) -> None:
        if not isinstance(self.n, numbers.Integral) or self.n < 4:
            raise ProblemError(f"A basis needs a whole number of points from 4, not {self.n!r}.")
        try:
            left, right = map(float, self.bounds)
        except (TypeError, ValueError):
            left = right = math.nan
        if not -math.inf < left < right < math.inf:
            raise ProblemError(f"bounds must be (left, right) with left < right: {self.bounds!r}.")
        object.__setattr__(self, "n", int(self.n))
        object.__setattr__(self, "bounds", (left, right))

    @property
    def _axes(self) -> tuple[_Axis, ...]:
        return (self,)

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        return ()

    @property
    def _points(self) -> Array:
        return self._line(self, self.n, self.n).points

    @property
    def _weights(self) -> Array:
        return np.full(self.n, self._volume / self.n)


class Fourier(_Axis):
    """A periodic interval with ``n`` equally spaced points, from its left end.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = FourierLine


class Cosine(_Axis):
    """An interval with uₓ = 0 at both ends, on the midpoints of ``n`` equal cells.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = CosineLine
    _conditions = (Condition(0, 1),) * 2


class Sine(_Axis):
    """An interval with u = 0 at both ends, on the midpoints of ``n`` equal cells.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    """

    _line = SineLine
    _conditions = (Condition(1, 0),) * 2


@dataclass(frozen=True)
class Chebyshev(_Axis):
    """An interval with polynomials of degree below ``n``, on ``n`` Chebyshev points.

    Parameters
    ----------
    n : int
    bounds : (float, float), default (0, 1)
    bc : str or pair, default "dirichlet"
        One condition for both ends, or a pair (left, right). A condition is ``"dirichlet"``,
        ``"neumann"``, ``("dirichlet", u)``, ``("neumann", uₓ)``, or ``("robin", a, b, c)`` for
        a·u + b·uₓ = c.
    """

    bc: Any = "dirichlet"

    _line = PolynomialLine

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.n > _MOST_CHEBYSHEV_POINTS:
            raise ProblemError(
                f"Chebyshev takes at most {_MOST_CHEBYSHEV_POINTS:,} points, not {self.n:,}. A few "
                "hundred resolve most problems; Fourier, Cosine and Sine take millions."
            )
        bc = self.bc
        if isinstance(bc, Mapping) and set(bc) == {"left", "right"}:
            bc = (bc["left"], bc["right"])
        per_end = isinstance(bc, tuple | list) and len(bc) == 2
        ends = bc if per_end and not isinstance(bc[1], numbers.Real) else (bc, bc)
        object.__setattr__(self, "bc", tuple(map(_spelled_out, ends)))

    @cached_property
    def _conditions(self) -> tuple[Condition, ...]:
        leading = {"dirichlet": (1.0, 0.0), "neumann": (0.0, 1.0), "robin": ()}
        return tuple(Condition(*leading[kind], *values) for kind, *values in self.bc)

    @property
    def _points(self) -> Array:
        return self.bounds[0] + (chebyshev.chebpts2(self.n) + 1) * self._volume / 2

    @cached_property
    def _weights(self) -> Array:
        """Clenshaw-Curtis weights: those that integrate each Chebyshev polynomial exactly."""
        integrals = np.zeros(self.n)
        integrals[::2] = self._volume / (1 - np.arange(0, self.n, 2) ** 2)
        values = chebyshev.chebvander(chebyshev.chebpts2(self.n), self.n - 1)
        return np.linalg.solve(values.T, integrals)


def _spelled_out(condition: Any) -> tuple[Any, ...]:
    """Return one end's condition as its kind followed by all its numbers."""
    counts = {"dirichlet": 1, "neumann": 1, "robin": 3}
    try:
        kind, *given = (condition,) if isinstance(condition, str) else condition
        values = [float(value) for value in given]
        kind = kind.lower()
    except (TypeError, ValueError, AttributeError):
        kind, values = "robin", []
    if kind not in counts:
        raise unknown_name("boundary condition", kind, counts)
    if len(values) == counts[kind] - 1:
        values.append(0.0)
    if len(values) != counts[kind] or not np.isfinite(values).all() or values[:2] == [0, 0]:
        raise ProblemError(
            f"Cannot read the boundary condition {condition!r}. Write 'dirichlet', 'neumann', "
            "('dirichlet', value), ('neumann', slope) or ('robin', a, b, c) for a·u + b·uₓ = c."
        )
    return (kind, *values)
