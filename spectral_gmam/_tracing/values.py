"""A stand-in that behaves as an array on the user's own grid does, shape and all."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._declaration.complex_arithmetic import by_parts
from .._declaration.field import Field
from .._declaration.symbol import ELEMENTWISE, Symbol, Untraceable, is_mask, recorded
from .._spectral.samples import family_of
from .._symbolic.graph import Array, Expression
from .._symbolic.maps import constant
from .memory import Memory

_METHODS = {
    *("all", "any", "clip", "conj", "conjugate", "copy", "cumsum", "dot", "max", "mean", "min"),
    *("prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes", "take", "var"),
}


class Values(Symbol):
    """``addresses`` say where each entry stands in ``memory``, and are complex if it is.

    ``rules`` maps NumPy's functions to how they are recorded, and None to how any other is.
    """

    rules: dict[Any, Callable[..., Any]] = {}

    def __init__(self, memory: Memory, addresses: Any, mask: bool = False) -> None:
        self.memory, self.addresses, self.mask = memory, np.asarray(addresses), mask

    @classmethod
    def holding(cls, memory: Memory, flat: Expression | Array, shape: tuple[int, ...]) -> Values:
        return cls(memory, memory.stored(flat, shape))

    @classmethod
    def of(cls, memory: Memory, value: Any) -> Values:
        """Return numbers, stand-ins or nested lists of them as one stand-in."""
        if isinstance(value, Values):
            return value
        if isinstance(value, np.ndarray) and value.dtype == object:
            return cls.of(memory, value.tolist())
        if isinstance(value, list | tuple) and any(stand_ins(value)):
            return cls(memory, [cls.of(memory, item).addresses for item in value])
        array = np.asarray(value)
        if array.dtype.kind not in "biufc":
            raise Untraceable(f"a {type(value).__name__} among numbers")
        addresses = memory.stored(array.real, array.shape)
        if array.dtype.kind == "c":
            addresses = addresses + 1j * memory.stored(array.imag, array.shape)
        return cls(memory, addresses, array.dtype == bool)

    def at(self, addresses: Any) -> Values:
        return Values(self.memory, addresses, self.mask)

    def flat(self, shape: tuple[int, ...] | None = None) -> Expression:
        """Return real entries as an expression, after broadcasting to ``shape``."""
        return self.memory.read(np.broadcast_to(self.addresses, shape or self.shape))

    @property
    def numbers(self) -> Array | None:
        """The plain array, if no entry depends on an argument."""
        if self.dtype.kind != "c":
            found = self.memory.numbers(self.addresses)
            return found if found is None else found.astype(self.dtype)
        real, imaginary = self.real.numbers, self.imag.numbers
        return None if real is None or imaginary is None else real + 1j * imaginary

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool) if self.mask else self.addresses.dtype

    @property
    def real(self) -> Values:
        return self.at(self.addresses.real)

    @property
    def imag(self) -> Values:
        return self.at(self.addresses.imag)

    def __getattr__(self, name: str) -> Any:
        if name in ("shape", "ndim", "size"):
            return getattr(self.addresses, name)
        if name == "T":
            return self.at(self.addresses.T)
        if name in ("reshape", "transpose", "flatten"):
            return lambda *args, **options: self.at(getattr(self.addresses, name)(*args, **options))
        if name in _METHODS:
            return lambda *args, **options: getattr(np, name)(self, *args, **options)
        if name[0] != "_" and (numbers := self.numbers) is not None and name != "fill":
            return getattr(numbers, name)
        return super().__getattr__(name)

    def astype(self, dtype: Any, **options: Any) -> Any:
        if np.dtype(dtype).kind in "fc":
            return Values(self.memory, self.addresses.astype(np.promote_types(dtype, float)))
        return self.__array__(dtype)

    def item(self) -> Values:
        return self.at(self.addresses.item())

    def tolist(self) -> Any:
        return [item.tolist() for item in self] if self.ndim else self

    def __len__(self) -> int:
        return len(self.addresses)

    def __iter__(self) -> Iterator[Values]:
        return map(self.at, self.addresses)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        if (numbers := self.numbers) is not None:
            return numbers.astype(dtype or self.dtype)
        if dtype is not None and np.dtype(dtype) != object:
            raise Untraceable("a conversion to plain numbers")
        # SciPy's sparse matrices hand a product over to an operand that converts to this.
        wrapped = np.empty((), object)
        wrapped[()] = self
        return wrapped

    def __float__(self) -> float:
        return float(self.__array__(float).item())

    def __bool__(self) -> bool:
        if (numbers := self.numbers) is not None:
            return bool(numbers)
        return self.memory.decided(self.item().flat())

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index := plain(index), Values):
            return Chosen(index, self)
        return self.at(self.addresses[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index := plain(index), Values):
            value = Chosen(index, self).spread(value)
            value, index = np.where(index, value, self), ...
        value = Values.of(self.memory, value)
        self.addresses[index] = (value if self.dtype.kind == "c" else value.real).addresses

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(x, Chosen) for x in inputs):
            return NotImplemented
        (target,) = options.pop("out", (None,))
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        if method == "at":
            raise Untraceable(f"np.{ufunc.__name__}.at")
        if options or method != "__call__" or ufunc.signature:
            result = self.__array_function__(function, (), inputs, options)
        else:
            result = self._unless_plain(function, inputs, {}, lambda *a: self._applied(ufunc, a))
        # A plain array cannot take the result, but after `a += u` its name is rebound to it.
        if not isinstance(target, Values) or not target.ndim:
            return result
        target[...] = result
        return target

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        def record(*args: Any, **options: Any) -> Any:
            if function in ELEMENTWISE:
                return ELEMENTWISE[function](self, *args, **options)
            if function in self.rules:
                return self.rules[function](self.memory, *args, **options)
            return self.rules[None](self.memory, function, args, options)

        return self._unless_plain(function, args, options, record)

    def _unless_plain(self, function: Any, args: Any, options: Any, record: Any) -> Any:
        """Compute at once with entries that are known, and keep the result open to filling."""
        args, options = plain((args, options))
        if any(stand_ins((args, options))):
            return record(*args, **options)
        return fillable(self.memory, function(*args, **options))

    def _applied(self, ufunc: Any, inputs: tuple[Any, ...]) -> Any:
        if any(map(_is_complex, inputs)):
            return self._ufunc(ufunc, inputs)
        return super()._applied(ufunc, inputs)

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        listed = list | tuple
        inputs = tuple(Values.of(self.memory, x) if isinstance(x, listed) else x for x in inputs)
        if any(map(_is_complex, inputs)):
            return by_parts(function, inputs, self._joined)
        shape = np.broadcast_shapes(*(np.shape(x) for x in inputs))
        operands = [
            x.flat(shape) if isinstance(x, Values) else constant(np.broadcast_to(x, shape).ravel())
            for x in inputs
        ]
        return Values.holding(self.memory, recorded(function, operands), shape)

    def _joined(self, real: Any, imaginary: Any) -> Values:
        real, imaginary = (Values.of(self.memory, part).addresses for part in (real, imaginary))
        return Values(self.memory, real + 1j * imaginary)

    def __matmul__(self, other: Any) -> Any:
        return self.rules[np.matmul](self.memory, self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return self.rules[np.matmul](self.memory, other, self)

    def as_field(self, family: tuple[str, ...] | None = None) -> Field:
        """Expand values on the grid in a family of modes, by default that which they suggest."""
        basis = self.memory.basis
        flat = self.flat(basis.shape)
        if family is None:
            seen = np.nan_to_num(self.memory.evaluate(flat))
            seen = np.broadcast_to(seen, (*np.shape(seen)[:-1], np.prod(basis.shape)))
            seen, count = seen.reshape(-1, *basis.shape), len(basis.shape)
            family = tuple(family_of(axis, seen, i) for i, axis in enumerate(basis._axes, -count))
        return Field.from_samples(basis._axes, flat, family)

    def operated(self, basis: Any, operation: Callable[[Field], Field]) -> Any:
        """Apply an operator of the basis to the last axes."""
        if (numbers := self.numbers) is not None:
            return basis._apply(numbers, operation)
        if self.dtype.kind == "c":
            return self._joined(*(p.operated(basis, operation) for p in (self.real, self.imag)))
        if self.ndim > len(basis.shape):
            return Values.of(self.memory, [part.operated(basis, operation) for part in self])
        return Values.holding(self.memory, operation(self.as_field()).samples(), basis.shape)


class Chosen(Symbol):
    """``values[choice]`` for a mask that depends on the state, to be assigned under that mask."""

    def __init__(self, choice: Values, values: Any) -> None:
        if not is_mask(choice) or np.shape(values) != choice.shape:
            raise Untraceable("an index that depends on the state")
        self.choice, self.values = choice, values

    def spread(self, operand: Any) -> Any:
        """Return an operand at every entry, chosen or not."""
        if isinstance(operand, Chosen):
            memory, choices = self.choice.memory, (self.choice, operand.choice)
            own, other = (memory.evaluate(choice.flat()) for choice in choices)
            if np.array_equal(own, other):
                return operand.values
        elif not np.ndim(operand):
            return operand
        raise Untraceable("entries chosen by different masks")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or options.keys() - {"out"}:
            raise Untraceable("a sum over entries that a mask has chosen")
        return Chosen(self.choice, ufunc(*map(self.spread, inputs)))

    def __bool__(self) -> bool:
        raise Untraceable("`if` on entries that a mask has chosen")


def _is_complex(value: Any) -> bool:
    return (value if isinstance(value, Values) else np.asarray(value)).dtype.kind == "c"


def stand_ins(nested: Any) -> Iterator[list[Symbol]]:
    """Yield each stand-in among nested arguments, in a list, which is always true."""
    if isinstance(nested, Symbol):
        yield [nested]
    elif isinstance(nested, list | tuple | dict):
        for item in nested.values() if isinstance(nested, dict) else nested:
            yield from stand_ins(item)
    elif isinstance(nested, np.ndarray) and nested.dtype == object:
        yield from stand_ins(nested.tolist())


def replaced(nested: Any, change: Callable[[Values], Any]) -> Any:
    """Return nested arguments with each stand-in changed."""
    if isinstance(nested, Values):
        return change(nested)
    if isinstance(nested, np.ndarray) and nested.dtype == object and any(stand_ins(nested)):
        return replaced(nested.tolist(), change)
    if type(nested) in (list, tuple):
        return type(nested)(replaced(item, change) for item in nested)
    if type(nested) is dict:
        return {key: replaced(item, change) for key, item in nested.items()}
    return nested


def plain(nested: Any) -> Any:
    """Turn the stand-ins that depend on no argument back into arrays."""
    return replaced(nested, lambda values: values if (n := values.numbers) is None else n[()])


def fillable(memory: Memory, result: Any) -> Any:
    """Turn an array of floats into a stand-in, so that recorded values can be written into it."""
    floats = isinstance(result, np.ndarray) and result.ndim and result.dtype.kind in "fc"
    return Values.of(memory, result) if floats else result
