"""Functions of complex numbers, in terms of their real and imaginary parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .symbol import Untraceable

Pair = tuple[Any, Any]


def _multiply(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _divide(z: Pair, w: Pair) -> Pair:
    real, imaginary = _multiply(z, (w[0], -w[1]))
    size = w[0] ** 2 + w[1] ** 2
    return real / size, imaginary / size


def _exp(z: Pair) -> Pair:
    return np.exp(z[0]) * np.cos(z[1]), np.exp(z[0]) * np.sin(z[1])


def _log(z: Pair) -> Pair:
    return np.log(z[0] ** 2 + z[1] ** 2) / 2, np.arctan2(z[1], z[0])


def _power(z: Pair, w: Pair) -> Pair:
    whole = isinstance(w[0], float | int) and isinstance(w[1], float | int) and not w[1]
    if not (whole and w[0] % 1 == 0):
        return _exp(_multiply(w, _log(z)))
    result: Pair = (1.0, 0.0)
    for _ in range(abs(int(w[0]))):
        result = _multiply(result, z)
    return result if w[0] >= 0 else _divide((1.0, 0.0), result)


def _sinh(z: Pair) -> Pair:
    return np.sinh(z[0]) * np.cos(z[1]), np.cosh(z[0]) * np.sin(z[1])


def _cosh(z: Pair) -> Pair:
    return np.cosh(z[0]) * np.cos(z[1]), np.sinh(z[0]) * np.sin(z[1])


_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda z, w: (z[0] + w[0], z[1] + w[1]),
    "subtract": lambda z, w: (z[0] - w[0], z[1] - w[1]),
    "negative": lambda z: (-z[0], -z[1]),
    "positive": lambda z: z,
    "conjugate": lambda z: (z[0], -z[1]),
    "multiply": _multiply,
    "divide": _divide,
    "reciprocal": lambda z: _divide((1.0, 0.0), z),
    "square": lambda z: _multiply(z, z),
    "power": _power,
    "sqrt": lambda z: _power(z, (0.5, 0.0)),
    "exp": _exp,
    "log": _log,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": lambda z: _divide(_sinh(z), _cosh(z)),
    "sin": lambda z: _sinh(z[::-1])[::-1],
    "cos": lambda z: _cosh((-z[1], z[0])),
    "absolute": lambda z: np.sqrt(z[0] ** 2 + z[1] ** 2),
    "where": lambda test, z, w: tuple(np.where(test[0], a, b) for a, b in zip(z, w, strict=True)),
}


def by_parts(function: Any, inputs: tuple[Any, ...], joined: Callable[[Any, Any], Any]) -> Any:
    """Apply a function to inputs that have ``real`` and ``imag``, and join a complex result."""
    name = getattr(function, "__name__", "")
    if name not in _RULES:
        raise Untraceable(f"{name} of a complex value")
    result = _RULES[name](*((x.real, x.imag) for x in inputs))
    return joined(*result) if isinstance(result, tuple) else result
