"""Several stand-ins as one vector."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .symbol import Symbol

_sums: ContextVar[list[None]] = ContextVar("sums")


@contextmanager
def noting_sums() -> Iterator[list[None]]:
    """Yield a list that grows whenever components are summed or averaged without an axis."""
    token = _sums.set([])
    try:
        yield _sums.get()
    finally:
        _sums.reset(token)


class Components(np.ndarray):
    """Several fields: they unpack, and take arithmetic and matrix products as a vector."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc is not np.matmul and not options:
            return elementwise(ufunc, inputs)
        if method == "reduce" and ufunc is np.add and options.get("axis", 0) is None:
            _sums.get([]).append(None)
        options.pop("out", None)
        plain = [np.asarray(x) if isinstance(x, Components) else x for x in inputs]
        result = getattr(ufunc, method)(*plain, **options)
        return result.view(Components) if isinstance(result, np.ndarray) else result

    @property  # type: ignore[misc]
    def real(self) -> Any:  # type: ignore[override]
        return elementwise(lambda item: item.real, (self,))

    @property  # type: ignore[misc]
    def imag(self) -> Any:  # type: ignore[override]
        return elementwise(lambda item: item.imag, (self,))

    def mean(self, axis: Any = None, *args: Any, **options: Any) -> Any:  # type: ignore[override]
        total = self.sum(axis, *args, **options)
        return total / (self.size / np.size(total) if isinstance(total, np.ndarray) else self.size)


def components_of(fields: Any) -> Components:
    """Gather fields into one vector."""
    gathered = np.empty(len(fields), object)
    for index, field in enumerate(fields):
        gathered[index] = field
    return gathered.view(Components)


def elementwise(function: Any, inputs: tuple[Any, ...]) -> Components:
    """Apply a function to each component in turn."""
    boxed = [components_of([x]) if isinstance(x, Symbol) else x for x in inputs]
    mapped = np.frompyfunc(lambda *args: function(*args), len(inputs), 1)
    return mapped(*map(np.asarray, boxed)).view(Components)
