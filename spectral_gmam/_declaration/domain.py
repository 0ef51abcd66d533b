"""What every basis offers: its grid, its operators, and products of axes."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from .._errors import ProblemError
from .._spectral.line import Condition, Line
from .._spectral.polynomial import PolynomialLine
from .._symbolic.graph import Array, Node
from .complex_arithmetic import Complex
from .components import elementwise
from .field import Spectral
from .sampled import on_samples
from .symbol import Symbol

AXIS_NAMES = ("x", "y", "z")

# While a method of a problem with several bases runs, the basis that holds them all.
hosting: ContextVar[Basis | None] = ContextVar("hosting")


class Basis:
    """A spatial domain with its boundary conditions. ``a * b`` is a product domain.

    The operators work on the fields that a problem's methods receive, and on plain arrays whose
    last axes are the grid. ``Basis()`` itself is the point, on which an SPDE is an SDE.
    """

    @property
    def _axes(self) -> tuple[Axis, ...]:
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
        if _is_recorded(u):
            return self._apply(u, lambda field: field.averaged(), self._host.mean)
        values, count = u * (self._host._weights / self._volume), len(self._axes)
        return values.sum(axis=tuple(range(-count, 0)), keepdims=values.ndim > count)

    def integral(self, u: Any) -> Any:
        """Integrate over the domain. The result broadcasts against ``u``."""
        return self.mean(u) * self._volume

    def at(self, u: Any, x: float, y: float | None = None, z: float | None = None) -> Any:
        """Return the value at a point. The result broadcasts against ``u``."""
        self._require_axis(0)
        point = self._checked_point([place for place in (x, y, z) if place is not None])
        values = self._apply(u, lambda field: field.at(point))
        if _is_recorded(values):
            return values
        whole = values.ndim == len(point)
        return values[(0,) * len(point) if whole else (..., *(slice(1),) * len(point))]

    def filter(self, u: Any, function_of_wavenumber: Callable[..., Array]) -> Any:
        """Multiply each eigenfunction of the Laplacian, with eigenvalue −k², by a function of k.

        The function may instead take one wavenumber for each axis.
        """
        self._require_axis(0)
        native = self._native
        return self._apply(u, lambda field: field.filtered(function_of_wavenumber, native))

    def inverse_laplacian(self, u: Any) -> Any:
        """Solve Δψ = u under the boundary conditions. A ψ that is not unique has mean zero."""
        self._require_axis(0)
        native, lift = self._native, self._lift(self._host)
        if not np.any(lift):
            return self._apply(u, lambda field: field.potential(native))
        lift = np.broadcast_to(lift, self._host.shape)
        psi = self._apply(u - self.laplacian(lift), lambda field: field.potential(native)) + lift
        unique = any(condition.value for axis in self._axes for condition in axis._conditions)
        return psi if unique else psi - self.mean(psi)

    def __mul__(self, other: Basis) -> Basis:
        if not isinstance(other, Basis):
            return NotImplemented
        return Product(self._axes + other._axes)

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

    @property
    def _host(self) -> Basis:
        """The basis on whose grid arrays lie: inside a problem's method, that of the problem."""
        host = hosting.get(None)
        return host if host is not None and host._shares_domain(self) else self

    @property
    def _native(self) -> tuple[str, ...]:
        """The family of modes that obeys these boundary conditions, as the host calls it."""
        return tuple(h._family(own) for h, own in zip(self._host._axes, self._axes, strict=True))

    def _shares_domain(self, other: Basis) -> bool:
        mine, theirs = ([axis.bounds for axis in basis._axes] for basis in (self, other))
        return len(mine) == len(theirs) and np.allclose(mine, theirs, rtol=1e-12, atol=0)

    def _checked_point(self, places: list[Any]) -> tuple[float, ...]:
        if len(places) != len(self._axes) or not all(isinstance(p, numbers.Real) for p in places):
            raise ProblemError(f"at takes one number for each axis of {self!r}, not {places}.")
        for place, axis in zip(places, self._axes, strict=True):
            if axis._conditions and not axis.bounds[0] <= place <= axis.bounds[1]:
                raise ProblemError(f"at: {place:g} lies outside the bounds {axis.bounds}.")
        return tuple(map(float, places))

    def _lift(self, host: Basis) -> Any:
        """Return values on a host's grid that meet the non-zero boundary values, or else 0."""
        conditions = [(*axis._conditions, *axis._further_conditions) for axis in self._axes]
        lifted = [i for i, own in enumerate(conditions) if any(c.target for c in own)]
        if not lifted:
            return 0.0
        others = [c for i, own in enumerate(conditions) if i != lifted[0] for c in own]
        if any((c.value and not c.order) or c.target for c in others):
            raise ProblemError(
                "Non-zero boundary values along one axis need the other axes to be periodic or to "
                "have uₓ = 0. Subtract a function that takes those values from the field yourself."
            )
        points = host._coordinate(lifted[0])
        return (
            PolynomialLine(self._axes[lifted[0]], 4, 4).lift(points.ravel()).reshape(points.shape)
        )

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
        return self._host._axes[index]._points.reshape(shape)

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
        if (host := self._host) is not self:
            return host._apply(u, operation, on_arrays)
        if isinstance(u, Complex):
            return Complex(*(self._apply(part, operation, on_arrays) for part in (u.real, u.imag)))
        if isinstance(u, Spectral):
            if u.axes != self._axes:
                raise ProblemError(
                    f"An operator of {self!r} was applied to a field on another basis. Use the "
                    "operators of self.basis, or declare the other in `bases`."
                )
            result = copy(operation(u))
            plain = on_arrays or partial(self._apply, operation=operation)
            result.literal, result.square = Node(plain, (u.literal,)), None
            return result
        if isinstance(u, Symbol):
            return u.operated(self, operation)
        values = np.asanyarray(u)
        if values.dtype == object:
            return elementwise(lambda item: self._apply(item, operation, on_arrays), (values,))
        if values.dtype.kind == "c":
            return self._apply(values.real, operation) + 1j * self._apply(values.imag, operation)
        return on_samples(self._axes, values, operation)


def _is_recorded(u: Any) -> bool:
    return isinstance(u, Spectral | Complex) or (isinstance(u, np.ndarray) and u.dtype == object)


class Product(Basis):
    def __init__(self, axes: tuple[Axis, ...]) -> None:
        if len(axes) > len(AXIS_NAMES):
            raise ProblemError(f"A basis has at most three axes, not {len(axes)}.")
        self._factors = axes

    @property
    def _axes(self) -> tuple[Axis, ...]:
        return self._factors


@dataclass(frozen=True)
class Axis(Basis):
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
    def _axes(self) -> tuple[Axis, ...]:
        return (self,)

    @property
    def _conditions(self) -> tuple[Condition, ...]:
        return ()

    @property
    def _further_conditions(self) -> tuple[Condition, ...]:
        """A second condition at each end, for fourth derivatives."""
        return ()

    @property
    def _main(self) -> Axis:
        """The axis whose points these are."""
        return self

    @property
    def _families(self) -> tuple[str, ...]:
        """The family of each component, where those differ."""
        return ()

    def _family(self, axis: Axis) -> str:
        """Return the name here of the modes of an axis on the same interval."""
        if replace(axis, n=self.n, bounds=self.bounds) != self:
            raise ProblemError(f"{axis!r} is not among the problem's bases. Declare it in `bases`.")
        return self._line.native

    @property
    def _points(self) -> Array:
        return self._line(self, self.n, self.n).points

    @property
    def _weights(self) -> Array:
        return np.full(self.n, self._volume / self.n)
