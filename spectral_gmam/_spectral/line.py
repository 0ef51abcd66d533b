"""What every kind of axis provides at one resolution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._symbolic.graph import Array

# Acts along the last axis: either a function, or a matrix applied from the right.
Map = Array | Callable[[Array], Array]


class Condition(NamedTuple):
    """The condition ``value·v + slope·vₓ = target`` on the derivative v of an ``order``."""

    value: float
    slope: float
    target: float = 0.0
    order: int = 0


class Line(ABC):
    """An interval with ``n`` modes' worth of resolution and ``m`` quadrature points.

    A *family* is a set of L²-orthonormal functions. States live in the ``native`` family, which
    obeys the boundary conditions; derivatives and products may leave it. The ``general`` family
    can hold any function.
    """

    native: str
    general: str
    points: Array
    weights: Array

    def __init__(self, axis: Any, n: int, m: int) -> None:
        self.axis, self.n, self.m = axis, n, m
        self.left, self.length = axis.bounds[0], axis.bounds[1] - axis.bounds[0]

    @classmethod
    def differentiated(cls, family: str, order: int) -> str:
        """Return the family that holds a derivative."""
        return cls.general

    @staticmethod
    @abstractmethod
    def quadrature_size(n: int, degree: int) -> int:
        """Return how many points project a polynomial of this degree without aliasing."""

    @abstractmethod
    def wavenumbers(self, family: str) -> Array:
        """Return the square roots of the eigenvalues of −∂ₓ², one for each mode."""

    def squares(self, family: str) -> Array:
        """Return those eigenvalues themselves."""
        return self.wavenumbers(family) ** 2

    @abstractmethod
    def evaluation(self, family: str, points: Array) -> Array:
        """Return the values of the modes, as modes × points."""

    def synthesis(self, family: str, transposed: bool) -> Map:
        """Return the map from modes to the quadrature points, or its L² adjoint."""
        matrix = self.evaluation(family, self.points)
        return (matrix * self.weights).T.copy() if transposed else matrix

    @abstractmethod
    def derivative(self, family: str, order: int, transposed: bool) -> Map:
        """Return the map from the modes of a function to those of its derivative."""

    @abstractmethod
    def transfer(self, finer_or_coarser: Any, family: str) -> Map:
        """Return the L² projection of a state's modes onto another resolution."""


def along(action: Map, values: Array, axis: int) -> Array:
    """Apply a map along the axis with this negative index."""
    if callable(action):
        if axis == -1:
            return action(values)
        return action(values.swapaxes(axis, -1)).swapaxes(axis, -1)
    shape = list(values.shape)
    size, shape[axis] = shape[axis], action.shape[1]
    if axis == -1:
        # One large product is much faster than the stack of small ones that matmul would do.
        return (values.reshape(-1, size) @ action).reshape(shape)
    trailing = math.prod(shape[axis + 1 :])
    return (action.T @ values.reshape(-1, size, trailing)).reshape(shape)


def resized(values: Array, size: int) -> Array:
    """Cut the last axis to ``size``, or pad it with zeros."""
    if values.shape[-1] >= size:
        return values[..., :size]
    padded = np.zeros((*values.shape[:-1], size))
    padded[..., : values.shape[-1]] = values
    return padded
