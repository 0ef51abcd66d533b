"""Galerkin polynomials on an interval.

The modes span the same space as Chebyshev polynomials combined to meet the boundary conditions.
They are stored as Legendre coefficients, because Legendre's weight is that of the L² product.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eigh, null_space
from scipy.special import roots_legendre

from .._symbolic.graph import Array
from .line import Condition, Line, Map, along, resized


class PolynomialLine(Line):
    """Eigenfunctions of ∂ₓ² among polynomials ("bounded"), and all polynomials ("free")."""

    native, general = "bounded", "free"

    def __init__(self, axis: Any, n: int, m: int) -> None:
        super().__init__(axis, n, m)
        nodes, weights = roots_legendre(m)
        self.points = self.left + (nodes + 1) * self.length / 2
        self.weights = weights * self.length / 2

    @staticmethod
    def quadrature_size(n: int, degree: int) -> int:
        return -(-n * (degree + 1) // 2)

    def _norms(self, size: int) -> Array:
        return np.sqrt((2 * np.arange(size) + 1) / self.length)

    def _differentiation(self, size: int) -> Array:
        gap = np.subtract.outer(np.arange(size), np.arange(size))
        return 2 * np.outer(self._norms(size), self._norms(size)) * ((gap > 0) & (gap % 2 == 1))

    def _legendre(self, points: Array, size: int) -> Array:
        scaled = 2 * (points - self.left) / self.length - 1
        return (legendre.legvander(scaled, size - 1) * self._norms(size)).T

    @property
    def _conditions(self) -> list[Condition]:
        """Left and right in turn."""
        return [*self.axis._conditions, *self.axis._further_conditions]

    def _boundary_rows(self, size: int) -> Array:
        derivatives = [self._legendre(np.array(self.axis.bounds, float), size)]
        for _ in range(1 + max(condition.order for condition in self._conditions)):
            derivatives.append(self._differentiation(size) @ derivatives[-1])
        return np.array(
            [
                c.value * derivatives[c.order][:, i % 2]
                + c.slope * derivatives[c.order + 1][:, i % 2]
                for i, c in enumerate(self._conditions)
            ]
        )

    @cached_property
    def _eigenmodes(self) -> tuple[Array, Array]:
        rows = self._boundary_rows(self.n)
        allowed = null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        first = self._differentiation(self.n)
        stiffness = -allowed.T @ first @ first @ allowed
        values, vectors = eigh((stiffness + stiffness.T) / 2)
        values[np.abs(values) < 1e-14 * values[-1]] = 0
        modes = (allowed @ vectors).T
        # A fixed sign makes a seeded random field the same function at every resolution.
        signs = np.sign(modes @ self._legendre(self.left + np.array([1e-3 * self.length]), self.n))
        return values, modes * np.where(signs == 0, 1, signs)

    def _coefficients(self, family: str) -> Array:
        return resized(self._eigenmodes[1], self.m) if family == self.native else np.eye(self.m)

    def lift(self, points: Array) -> Array:
        """Return the lowest polynomial that takes the boundary conditions' non-zero values."""
        targets = np.array([condition.target for condition in self._conditions])
        for size in range(1, 2 * len(targets) + 1):
            rows = self._boundary_rows(size)
            coefficients = np.linalg.lstsq(rows, targets)[0]
            if np.abs(rows @ coefficients - targets).max() <= 1e-13 * np.abs(targets).max():
                break
        return coefficients @ self._legendre(points, size)

    def wavenumbers(self, family: str) -> Array:
        return np.sqrt(np.abs(self.squares(family)))

    def squares(self, family: str) -> Array:
        return (
            self._eigenmodes[0] if family == self.native else (np.arange(self.m) / self.length) ** 2
        )

    def evaluation(self, family: str, points: Array) -> Array:
        if family == self.native:
            return self._eigenmodes[1] @ self._legendre(points, self.n)
        return self._legendre(points, self.m)

    def derivative(self, family: str, order: int, transposed: bool) -> Map:
        power = np.linalg.matrix_power(self._differentiation(self.m), order)
        matrix = self._coefficients(family) @ power
        return matrix.T.copy() if transposed else matrix

    def transfer(self, finer_or_coarser: Any, family: str) -> Map:
        return resized(self._eigenmodes[1], finer_or_coarser.n) @ finer_or_coarser._eigenmodes[1].T


class MixedLine(PolynomialLine):
    """The modes of several kinds of axis on one set of Gauss points.

    The family "0" is the native one of the axis's first member, and so on.
    """

    native = "0"

    def __init__(self, axis: Any, n: int, m: int) -> None:
        super().__init__(axis, n, m)
        self._members = {str(i): each._line(each, n, m) for i, each in enumerate(axis.members)}

    @staticmethod
    def quadrature_size(n: int, degree: int) -> int:
        # Polynomials need π points to a wavelength, and a few more to converge.
        return int(np.pi / 2 * PolynomialLine.quadrature_size(n, degree)) + 16

    def squares(self, family: str) -> Array:
        member = self._members.get(family)
        return member.squares(member.native) if member else super().squares(family)

    def evaluation(self, family: str, points: Array) -> Array:
        member = self._members.get(family)
        return (
            member.evaluation(member.native, points) if member else self._legendre(points, self.m)
        )

    def derivative(self, family: str, order: int, transposed: bool) -> Map:
        if (member := self._members.get(family)) is None:
            return super().derivative(family, order, transposed)
        if isinstance(member, PolynomialLine):
            return member.derivative(member.native, order, transposed)
        own = member.derivative(member.native, order, False)
        slopes = along(own, np.eye(len(self.squares(family))), -1)
        values = slopes @ member.evaluation(
            member.differentiated(member.native, order), self.points
        )
        matrix = values * self.weights @ self._legendre(self.points, self.m).T
        return matrix.T.copy() if transposed else matrix

    def transfer(self, finer_or_coarser: Any, family: str) -> Map:
        member = self._members[family]
        return member.transfer(finer_or_coarser._members[family], member.native)
