"""The stand-in for η, which records how to transpose what `noise` does to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .components import elementwise
from .field import Family, Field, Spectral
from .symbol import Untraceable

Pullback = Callable[[Field], list[tuple[int, Field]]]


class Noise(Spectral):
    """A linear function of white noise.

    ``pullback(θ)`` lists, by component of η, the summands of σᵀθ. Derivatives are transposed
    without boundary terms, which is what makes ``dx(eta)`` conserve mass between walls.
    """

    def __init__(self, axes: tuple[Any, ...], pullback: Pullback) -> None:
        self.axes, self.pullback = axes, pullback

    @classmethod
    def white(cls, axes: tuple[Any, ...], component: int) -> Noise:
        return cls(axes, lambda theta: [(component, theta)])

    def _after(self, transpose: Callable[[Field], Field]) -> Noise:
        return Noise(self.axes, lambda theta: self.pullback(transpose(theta)))

    def differentiated(self, index: int, order: int) -> Noise:
        return self._after(lambda theta: (-1) ** order * theta.differentiated(index, order))

    def filtered(self, function: Callable[..., Any], native: Family) -> Noise:
        return self._after(lambda theta: theta.filtered(function, native))

    def potential(self, native: Family) -> Noise:
        return self._after(lambda theta: theta.potential(native))

    def averaged(self) -> Noise:
        return self._after(Field.averaged)

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        if self._spread(inputs):
            return elementwise(function, inputs)
        result = Noise(
            self.axes, self._combined(getattr(function, "__name__", ""), inputs).pullback
        )
        result.literal = self._literal(function, inputs)
        return result

    def _combined(self, name: str, inputs: tuple[Any, ...]) -> Noise:
        first, last, noisy = inputs[0], inputs[-1], [isinstance(x, Noise) for x in inputs]
        if name == "negative":
            return self._after(np.negative)
        if name == "subtract":
            return first + -last
        if name == "add" and all(noisy):
            return Noise(self.axes, lambda theta: first.pullback(theta) + last.pullback(theta))
        if name == "where" and not noisy[0]:
            return np.where(first, 1.0, 0.0) * inputs[1] + np.where(first, 0.0, 1.0) * last
        if sum(noisy) == 1:
            other = last if noisy[0] else first
            if name == "add" and Field.of(self.axes, other).values == 0:
                return self
            if name == "multiply":
                return self._after(lambda theta: theta * other)
            if name == "divide" and noisy[0]:
                return self._after(lambda theta: theta / other)
        raise Untraceable(f"{name} of eta")
