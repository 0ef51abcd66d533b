"""A copy of a problem in whose code the libraries' functions accept stand-ins.

NumPy hands most calls to a stand-in by itself. It cannot do so for `np.zeros`, `math.sin`, `max`
or a spline, so the copy's functions see wrappers under those names. The originals are untouched.
"""

import builtins
import math
import sys
from functools import partial, reduce
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from scipy import fft, sparse, special

from .inference import inferred
from .memory import Memory
from .values import Values, fillable, plain, stand_ins

_LIBRARIES = ("numpy", "scipy", "math", "cmath")
_OWN = __name__.partition(".")[0]
_CREATING = (np.zeros, np.ones, np.full, np.eye, np.identity, np.zeros_like, np.ones_like)
_CONVERTING = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray)
_EMPTY = {np.empty: np.zeros, np.empty_like: np.zeros_like}
_ON_ARRAYS = {
    **{f: getattr(np, name, None) or getattr(special, name, f) for name, f in vars(math).items()
       if callable(f) and name not in ("remainder", "log", "prod")},
    math.log: lambda x, base=math.e: np.log(x) / np.log(base),
    **{getattr(fft, name): getattr(np.fft, name) for name in np.fft.__all__},
}  # fmt: skip


def _package(thing: Any) -> str:
    """Return the top package that a module, a function or an object's class comes from."""
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", None)
    return str(name or type(thing).__module__).partition(".")[0]


class _Wrapped:
    """A library's module or callable."""

    def __init__(self, target: Any, rebinding: "Rebinding") -> None:
        self._target, self._rebinding = target, rebinding

    def __getattr__(self, name: str) -> Any:
        return self._rebinding.rebound(getattr(self._target, name))

    def __call__(self, *args: Any, **options: Any) -> Any:
        function, memory = self._target, self._rebinding.memory
        args, options = plain((args, options)) if "out" not in options else (args, options)
        if not any(stand_ins((args, options))):
            result = _looked_up(_EMPTY, function)(*args, **options)
            fresh = any(function is f for f in (*_CREATING, *_EMPTY, np.array))
            return fillable(memory, result) if fresh else result
        if any(function is f for f in _CONVERTING):
            values = Values.of(memory, args[0])
            values = values.copy() if function is np.array else values
            dtype = options.get("dtype", args[1] if len(args) > 1 else None)
            return values if dtype is None or dtype == values.dtype else values.astype(dtype)
        try:
            # NumPy does not look for stand-ins inside the lists that it converts.
            listed = isinstance(args[0], list | tuple) and isinstance(function, np.ufunc | _SUM)
            first = _stacked(memory, args[0]) if listed else args[0]
            result = _looked_up(_ON_ARRAYS, function)(first, *args[1:], **options)
            if not isinstance(result, np.ndarray) or result.dtype != object:
                return result
        except Exception:  # noqa: S110  Whatever went wrong shows again on plain arrays.
            pass
        return inferred(memory, function, args, options)


_SUM = type(np.sum)


def _stacked(memory: Memory, items: Any) -> Any:
    try:
        return Values.of(memory, items) if any(stand_ins(items)) else items
    except ValueError:  # They differ in shape, as the parts given to np.concatenate may.
        return items


def _looked_up(table: dict[Any, Any], function: Any) -> Any:
    return table.get(function, function) if getattr(function, "__hash__", None) else function


def _extreme(builtin: Any, ufunc: Any, *args: Any, **options: Any) -> Any:
    items = args if len(args) > 1 else list(*args)
    return (
        reduce(ufunc, items) if any(stand_ins(items)) and not options else builtin(items, **options)
    )


_BUILTINS = vars(builtins) | {
    "max": partial(_extreme, max, np.maximum),
    "min": partial(_extreme, min, np.minimum),
}


class Rebinding:
    """Copies what some code can reach, for the run that ``memory`` records."""

    def __init__(self, memory: Memory) -> None:
        self.memory = memory
        # The original is kept beside its copy, so that its id is not used again.
        self._copies: dict[int, tuple[Any, Any]] = {}

    def instance(self, original: Any) -> Any:
        """Return an object of a subclass, with rebound methods and attributes."""
        if id(original) not in self._copies:
            kind = type(original)
            copy: Any = object.__new__(type(kind.__name__, (kind,), {}))
            self._copies[id(original)] = (original, copy)
            for owner in reversed(kind.__mro__[:-1]):
                for name, member in vars(owner).items():
                    if not name.startswith("__"):
                        setattr(type(copy), name, self.rebound(member))
            for name, member in getattr(original, "__dict__", {}).items():
                vars(copy)[name] = self.rebound(member)
            for name in (n for owner in kind.__mro__ for n in vars(owner).get("__slots__", ())):
                object.__setattr__(copy, name, self.rebound(getattr(original, name, None)))
        return self._copies[id(original)][1]

    def rebound(self, thing: Any) -> Any:
        if id(thing) in self._copies:
            return self._copies[id(thing)][1]
        if isinstance(thing, staticmethod):
            return staticmethod(self.rebound(thing.__func__))
        if isinstance(thing, partial):
            return partial(self.rebound(thing.func), *thing.args, **thing.keywords)
        if isinstance(thing, type) or sparse.issparse(thing):
            return thing
        package = _package(thing.__self__ if isinstance(thing, MethodType) else thing)
        if package in _LIBRARIES and (callable(thing) or isinstance(thing, ModuleType)):
            return _Wrapped(thing, self)
        if package == _OWN or package in sys.stdlib_module_names:
            return thing
        if isinstance(thing, MethodType) and not isinstance(thing.__self__, type):
            return MethodType(self.rebound(thing.__func__), thing.__self__)
        return self._function(thing) if isinstance(thing, FunctionType) else thing

    def _function(self, original: FunctionType) -> FunctionType:
        names: dict[str, Any] = original.__globals__ | {"__builtins__": _BUILTINS}
        cells = tuple(CellType() for _ in original.__closure__ or ())
        copy = FunctionType(original.__code__, names, original.__name__, None, cells)
        self._copies[id(original)] = (original, copy)
        for name in _names(original.__code__) & original.__globals__.keys():
            names[name] = self.rebound(names[name])
        for cell, old in zip(cells, original.__closure__ or (), strict=True):
            if old != CellType():
                cell.cell_contents = self.rebound(old.cell_contents)
        copy.__defaults__ = tuple(map(self.rebound, original.__defaults__ or ()))
        copy.__kwdefaults__ = {
            k: self.rebound(v) for k, v in (original.__kwdefaults__ or {}).items()
        }
        return copy


def _names(code: Any) -> set[str]:
    """Return the global and attribute names that some code, or code nested in it, refers to."""
    nested = [constant for constant in code.co_consts if hasattr(constant, "co_names")]
    return set(code.co_names).union(*map(_names, nested))
