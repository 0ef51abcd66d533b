"""What all stand-ins for arrays share: they record NumPy's elementwise functions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._symbolic.boxes import Pointwise
from .._symbolic.derivatives import PARTIALS, TESTS
from .._symbolic.graph import Expression, call

_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negative": operator.neg,
    "power": operator.pow,
}
_REWRITTEN: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "fabs": np.absolute,
    "fmax": np.maximum,
    "fmin": np.minimum,
    "float_power": np.power,
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "bitwise_xor": np.logical_xor,
    "invert": np.logical_not,
    "ceil": lambda a: -np.floor(-a),
    "rint": lambda a: np.floor(a + 0.5),
    "trunc": lambda a: np.where(a < 0, np.ceil(a), np.floor(a)),
    "floor_divide": lambda a, b: np.floor(a / b),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "fmod": lambda a, b: a - b * np.trunc(a / b),
    "copysign": lambda a, b: np.where(b < 0, -abs(a), abs(a)),
    "signbit": lambda a: a < 0,
}
_ON_MASKS = {"add": np.logical_or, "multiply": np.logical_and}


class Untraceable(Exception):
    """This kind of stand-in cannot record an operation. The tracer then tries the next kind."""


class Symbol(NDArrayOperatorsMixin):
    """Something that records NumPy arithmetic instead of doing it. A ``mask`` is boolean."""

    __hash__ = object.__hash__
    mask = False

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        """Record a function that acts on each entry by itself."""
        raise NotImplementedError

    def _applied(self, ufunc: Any, inputs: tuple[Any, ...]) -> Any:
        name = ufunc.__name__
        if name in _REWRITTEN:
            return _REWRITTEN[name](*inputs)
        if name in _ON_MASKS and all(map(is_mask, inputs)):
            return _ON_MASKS[name](*inputs)
        result = self._ufunc(ufunc, inputs)
        if name in TESTS and isinstance(result, Symbol):
            result.mask = True
        return result

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function not in ELEMENTWISE:
            raise Untraceable(f"np.{function.__name__}")
        return ELEMENTWISE[function](self, *args, **options)

    def __getattr__(self, name: str) -> Any:
        # NumPy applies np.sin to an array of objects by calling each one's method `sin`.
        if isinstance(getattr(np, name, None), np.ufunc):
            return lambda *others: getattr(np, name)(self, *others)
        raise AttributeError(name)


def is_mask(value: Any) -> bool:
    return value.mask if isinstance(value, Symbol) else np.asarray(value).dtype == bool


def recorded(function: Any, operands: list[Expression]) -> Expression:
    """Enter an elementwise function in a graph. One without a rule is differenced."""
    name = getattr(function, "__name__", "")
    if name in _ARITHMETIC:
        return _ARITHMETIC[name](*operands)
    if isinstance(function, np.ufunc) and name not in PARTIALS:
        if function.nout > 1 or function.signature:
            raise Untraceable(f"np.{name}")
        function = _differenced(function)
    result = call(function, *operands)
    return call(np.where, result, 1.0, 0.0) if name in TESTS else result


_differenced = cache(Pointwise)


def _where(symbol: Symbol, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return symbol._ufunc(np.where, (condition, chosen, otherwise))


def _clip(symbol: Symbol, a: Any, a_min: Any = None, a_max: Any = None, **bounds: Any) -> Any:
    low, high = bounds.pop("min", a_min), bounds.pop("max", a_max)
    if bounds:
        raise Untraceable(f"np.clip with {', '.join(bounds)}")
    a = a if low is None or _is(low, -np.inf) else np.maximum(a, low)
    return a if high is None or _is(high, np.inf) else np.minimum(a, high)


def _is(bound: Any, number: float) -> bool:
    return isinstance(bound, float) and bound == number


def _select(symbol: Symbol, condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = np.where(condition, choice, default)
    return default


def _interp(symbol: Symbol, x: Any, xp: Any, fp: Any, *more: Any, **options: Any) -> Any:
    xp, fp = np.asarray(xp, float), np.asarray(fp, float)
    options |= dict(zip(("left", "right", "period"), more, strict=False))
    table: Any = partial(np.interp, xp=xp, fp=fp, **options)
    return symbol._ufunc(Pointwise(table, (np.ptp(xp),)), (x,))


ELEMENTWISE: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.select: _select,
    np.interp: _interp,
    np.polyval: lambda symbol, p, x: sum(c * x**k for k, c in enumerate(p[::-1])),
    np.sinc: lambda symbol, x: symbol._ufunc(_differenced(np.sinc), (x,)),
}
