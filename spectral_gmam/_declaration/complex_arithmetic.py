"""Functions of complex numbers, in terms of their real and imaginary parts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .components import components_of, elementwise
from .symbol import Symbol, Untraceable

Pair = tuple[Any, Any]


def _multiply(z: Pair, w: Pair) -> Pair:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _divide(z: Pair, w: Pair) -> Pair:
    real, imaginary = _multiply(z, (w[0], -w[1]))
    size = w[0] ** 2 + w[1] ** 2
    return real / size, imaginary / size


def _exp(z: Pair) -> Pair:
    return np.exp(z[0]) * np.cos(z[1]), np.exp(z[0]) * np.sin(z[1])


def _modulus(z: Pair) -> Any:
    square = z[0] ** 2 + z[1] ** 2
    root = np.sqrt(square)
    if hasattr(type(root), "square"):
        root.square = square
    return root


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
    "absolute": _modulus,
    "where": lambda test, z, w: tuple(np.where(test[0], a, b) for a, b in zip(z, w, strict=True)),
}


def by_parts(function: Any, inputs: tuple[Any, ...], joined: Callable[[Any, Any], Any]) -> Any:
    """Apply a function to inputs that have ``real`` and ``imag``, and join a complex result."""
    name = getattr(function, "__name__", "")
    if name not in _RULES:
        raise Untraceable(f"{name} of a complex value")
    result = _RULES[name](*map(_parts, inputs))
    return joined(*result) if isinstance(result, tuple) else result


def _parts(value: Any) -> Pair:
    return (value.real, value.imag) if hasattr(value, "imag") else (np.real(value), np.imag(value))


def is_complex(value: Any) -> bool:
    return isinstance(value, Complex) or not isinstance(value, Symbol) and np.iscomplexobj(value)


class Complex(Symbol):
    """A complex field as two real stand-ins, of which either may be a plain number."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    def conj(self) -> "Complex":
        return Complex(self.real, -self.imag)

    conjugate = conj

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        in_place = all(isinstance(target, Symbol) for target in options.pop("out", ()))
        if method != "__call__" or options or not in_place:
            raise Untraceable(f"np.{ufunc.__name__}.{method} with options")
        return self._ufunc(ufunc, inputs)

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        arrays = [x for x in inputs if isinstance(x, np.ndarray)]
        spatial = any(getattr(part, "axes", ()) for part in (self.real, self.imag))
        if any(x.dtype == object or (x.size > 1 and not spatial) for x in arrays):
            return elementwise(function, inputs)
        return by_parts(function, inputs, Complex)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.real, np.imag):
            return getattr(self, function.__name__)
        if function is np.angle:
            return np.arctan2(self.imag, self.real)
        if function in (np.stack, np.hstack, np.vstack):
            return components_of(args[0])
        return super().__array_function__(function, types, args, options)

    def __bool__(self) -> bool:
        raise Untraceable("`if` on a field")
