"""How NumPy's functions of whole arrays are recorded. Any other is inferred from its results."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from scipy import sparse

from .._declaration.symbol import Untraceable
from .._symbolic.graph import call
from .._symbolic.maps import Dft, Matrix, mapped
from .inference import inferred
from .memory import Memory
from .values import Values, plain, replaced, stand_ins

_REARRANGING = (
    *("copy", "reshape", "ravel", "squeeze", "expand_dims", "transpose", "swapaxes", "moveaxis"),
    *("roll", "flip", "flipud", "fliplr", "rot90", "tile", "repeat", "take", "delete", "diag"),
    *("diagonal", "triu", "tril", "broadcast_to", "split", "array_split", "hsplit", "vsplit"),
    *("atleast_1d", "atleast_2d", "real", "imag", "zeros_like"),
)
_JOINING = ("stack", "hstack", "vstack", "dstack", "column_stack", "concatenate")
_COPYING_PADS = ("constant", "edge", "wrap", "reflect", "symmetric")


def _stand_in(memory: Memory, addresses: Any, mask: bool) -> Any:
    if isinstance(addresses, list | tuple):
        return [Values(memory, part, mask) for part in addresses]
    return Values(memory, addresses, mask)


def _rearranged(function: Any, memory: Memory, array: Any, *args: Any, **options: Any) -> Any:
    if any(stand_ins((args, options))):
        raise Untraceable(f"np.{function.__name__} by an amount that depends on the state")
    array = Values.of(memory, array)
    return _stand_in(memory, function(array.addresses, *args, **options), array.mask)


def _joined(function: Any, memory: Memory, parts: Any, *args: Any, **options: Any) -> Values:
    parts = [Values.of(memory, part) for part in parts]
    addresses = function([part.addresses for part in parts], *args, **options)
    return Values(memory, addresses, all(part.mask for part in parts))


def _moved(values: Values, source: int, destination: int) -> Any:
    return values.at(np.moveaxis(values.addresses, source, destination))


def _pad(memory: Memory, array: Any, pad_width: Any, mode: Any = "constant", **more: Any) -> Any:
    if mode not in _COPYING_PADS or more.keys() - {"constant_values"}:
        return inferred(memory, np.pad, (array, pad_width, mode), more)
    more = {key: Values.of(memory, value).addresses for key, value in more.items()}
    return _rearranged(np.pad, memory, array, pad_width, mode, **more)


def _full_like(memory: Memory, a: Any, fill_value: Any, **options: Any) -> Values:
    filled = _rearranged(np.zeros_like, memory, a, **options)
    filled[...] = fill_value
    return Values(memory, filled.addresses)


def _linear_along_last(values: Values, matrix: Any) -> Values:
    """Multiply the last axis by a real matrix, from the left."""
    if values.dtype.kind == "c":
        return values._joined(*(_linear_along_last(p, matrix) for p in (values.real, values.imag)))
    rows = math.prod(values.shape[:-1])
    whole = matrix if rows == 1 else sparse.kron(sparse.eye_array(rows), matrix)
    product = mapped(Matrix(whole), values.flat())
    return Values.holding(values.memory, product, (*values.shape[:-1], matrix.shape[0]))


def _sum(
    memory: Memory, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False
) -> Any:
    a = Values.of(memory, a)
    if axis is None and a.shape in memory.vectors:
        axis, memory.sums_components = 0, True
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    moved = np.moveaxis(a.addresses, axes, range(-len(axes), 0))
    flat = Values(memory, moved.reshape(*moved.shape[: a.ndim - len(axes)], -1))
    total = _linear_along_last(flat, np.ones((1, flat.shape[-1]))).addresses[..., 0]
    return Values(memory, np.expand_dims(total, axes) if keepdims else total)


def _mean(memory: Memory, a: Any, *args: Any, **options: Any) -> Any:
    total = _sum(memory, a, *args, **options)
    return total * (total.size / Values.of(memory, a).size)


def _var(memory: Memory, a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    axis = tuple(range(a.ndim)) if axis is None else axis
    total = np.sum(abs(a - np.mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return total / (a.size / total.size - ddof)


def _folded(ufunc: Any, memory: Memory, a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    """Reduce by halves, so that the graph is shallow."""
    a = Values.of(memory, a)
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    moved = np.moveaxis(a.addresses, axes, range(len(axes)))
    rest = a.at(moved.reshape(-1, *moved.shape[len(axes) :]))
    while len(rest) > 1:
        half = len(rest) // 2
        rest = np.concatenate([ufunc(rest[:half], rest[half : 2 * half]), rest[2 * half :]])
    return np.expand_dims(rest[0], axes) if keepdims else rest[0]


def _norm(memory: Memory, x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = Values.of(memory, x)
    axis = tuple(range(x.ndim)) if axis is None else axis
    if ord is not None and (ord != 2 or np.size(axis) > 1):
        return inferred(memory, np.linalg.norm, (x, ord, axis, keepdims), {})
    return np.sqrt(_sum(memory, x.real**2 + x.imag**2, axis, keepdims=keepdims))


def _matmul(memory: Memory, left: Any, right: Any) -> Any:
    left, right = plain((left, right))
    if not any(stand_ins((left, right))):
        return left @ right
    first = any(stand_ins(left))
    varying, fixed = (left, right) if first else (right, left)
    varying = Values.of(memory, varying)
    if not any(stand_ins(fixed)) and np.ndim(fixed) == 2 and not np.iscomplexobj(fixed):
        fixed = fixed if sparse.issparse(fixed) else np.asarray(fixed, float)
        if fixed.shape[not first] != varying.shape[-1 if first or varying.ndim == 1 else -2]:
            raise ValueError("the shapes of a matrix product do not match")
        if first or varying.ndim == 1:
            return _linear_along_last(varying, fixed.T if first else fixed)
        return _linear_along_last(varying.swapaxes(-1, -2), fixed).swapaxes(-1, -2)
    left, right = (
        Values.of(memory, x.toarray() if sparse.issparse(x) else x) for x in (left, right)
    )
    if right.ndim == 1:
        return _sum(memory, left * right, -1)
    return _sum(memory, left[..., None] * (right[..., None, :, :] if left.ndim > 1 else right), -2)


def _dot(memory: Memory, a: Any, b: Any) -> Any:
    ranks = [Values.of(memory, x).ndim for x in (a, b)]
    if max(ranks) > 2:
        return inferred(memory, np.dot, (a, b), {})
    return _matmul(memory, a, b) if min(ranks) else np.multiply(a, b)


def _einsum(memory: Memory, *operands: Any, **options: Any) -> Any:
    """Gather the factors of every product by NumPy's own reading of the subscripts, and sum."""
    subscripts, *factors = operands
    if len([*stand_ins(factors)]) < 2 or "->" not in subscripts or "." in subscripts:
        return inferred(memory, np.einsum, operands, options)
    inputs, kept = subscripts.replace(" ", "").split("->")
    order = kept + "".join(sorted(set(inputs) - set(kept) - {","}))
    product: Any = 1
    for letters, factor in zip(inputs.split(","), factors, strict=True):
        present = "".join(letter for letter in order if letter in letters)
        addresses = np.einsum(f"{letters}->{present}", Values.of(memory, factor).addresses)
        absent = [index for index, letter in enumerate(order) if letter not in letters]
        product = product * Values(memory, np.expand_dims(addresses, absent))
    return _sum(memory, product, tuple(range(len(kept), len(order))))


def _cross(memory: Memory, a: Any, b: Any, axis: int = -1) -> Any:
    a, b = (_moved(Values.of(memory, x), axis, -1) for x in (a, b))
    ahead, behind = (..., [1, 2, 0]), (..., [2, 0, 1])
    return np.moveaxis(a[ahead] * b[behind] - a[behind] * b[ahead], -1, axis)


def _diff(memory: Memory, a: Any, n: int = 1, axis: int = -1, **more: Any) -> Any:
    if more:
        return inferred(memory, np.diff, (a, n, axis), more)
    a = _moved(Values.of(memory, a), axis, 0)
    for _ in range(n):
        a = a[1:] - a[:-1]
    return np.moveaxis(a, 0, axis)


def _resized(values: Values, size: int, axis: int) -> Values:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, max(0, size - values.shape[axis]))
    return values.at(np.pad(values.addresses, widths).take(range(size), axis))


def _fft(
    kind: str, memory: Memory, a: Any, n: int | None = None, axis: int = -1, norm: Any = None
) -> Any:
    a, inverse = Values.of(memory, a), kind.startswith("i")
    n = n or (2 * a.shape[axis] - 2 if kind == "irfft" else a.shape[axis])
    if kind == "irfft":
        # Each inner coefficient stands for itself and for its conjugate.
        numbers = np.arange(n // 2 + 1)
        counts = np.where(2 * numbers % n == 0, 1, 2)
        a = np.moveaxis(_moved(_resized(a, len(numbers), axis), axis, -1) * counts, -1, axis)
    a = _resized(a, n, axis)
    parts = Values(memory, a.addresses.astype(complex).ravel().view(float))
    scale = {"ortho": 0, "forward": 0.5 if inverse else -0.5}.get(norm, -0.5 if inverse else 0.5)
    flat = mapped(Dft(a.shape, axis, inverse), parts.flat()) * n**scale
    result = Values(memory, memory.stored(flat, parts.shape).view(complex).reshape(a.shape))
    return {"rfft": _resized(result, n // 2 + 1, axis), "irfft": result.real}.get(kind, result)


def _fftn(
    kind: str, last: Any, memory: Memory, a: Any, s: Any = None, axes: Any = None, norm: Any = None
) -> Any:
    a = Values.of(memory, a)
    axes = list(axes or range(-(last or (len(s) if s else a.ndim)), 0))
    steps = [*zip([kind.replace("r", "")] * len(axes), s or [None] * len(axes), axes, strict=True)]
    steps[-1] = (kind, *steps[-1][1:])
    for each, size, axis in steps if kind == "irfft" else steps[::-1]:
        a = _fft(each, memory, a, size, axis, norm)
    return a


def _piecewise(memory: Memory, x: Any, condlist: Any, funclist: Any) -> Any:
    conditions = condlist if isinstance(condlist, list | tuple) else [condlist]
    pieces = [piece(x) if callable(piece) else piece for piece in funclist]
    result = pieces[-1] if len(pieces) > len(conditions) else 0
    for condition, piece in zip(conditions, pieces, strict=False):
        result = np.where(condition, piece, result)
    return result


def _nan_to_num(memory: Memory, x: Any, copy: bool = True, nan: float = 0.0) -> Any:
    flat = Values.of(memory, x).flat()
    return Values.holding(memory, call(np.where, call(np.isnan, flat), nan, flat), x.shape)


def _described(function: Any, memory: Memory, *args: Any, **options: Any) -> Any:
    return function(*replaced(args, lambda values: values.addresses), **options)


def _rules() -> dict[Any, Callable[..., Any]]:
    rules: dict[Any, Callable[..., Any]] = {
        None: inferred,
        np.pad: _pad,
        np.append: lambda memory, arr, values, axis=None: _joined(
            np.concatenate, memory, (arr, values), axis
        ),
        np.full_like: _full_like,
        np.ones_like: partial(_full_like, fill_value=1),
        np.empty_like: partial(_full_like, fill_value=0),
        np.sum: _sum,
        np.mean: _mean,
        np.var: _var,
        np.std: lambda *args, **options: np.sqrt(_var(*args, **options)),
        np.linalg.norm: _norm,
        np.matmul: _matmul,
        np.dot: _dot,
        np.vdot: lambda memory, a, b: _matmul(memory, np.conj(np.ravel(a)), np.ravel(b)),
        np.outer: lambda memory, a, b: np.ravel(a)[:, None] * np.ravel(b),
        np.einsum: _einsum,
        np.cross: _cross,
        np.diff: _diff,
        np.angle: lambda memory, z: np.arctan2(z.imag, z.real),
        np.piecewise: _piecewise,
        np.nan_to_num: _nan_to_num,
    }
    for ufunc in (np.subtract, np.add, np.multiply):
        rules[ufunc.outer] = lambda memory, a, b, f=ufunc: f(
            np.reshape(a, np.shape(a) + (1,) * np.ndim(b)), b
        )
    folds: dict[Any, Any] = {
        np.max: np.maximum,
        np.amax: np.maximum,
        np.min: np.minimum,
        np.amin: np.minimum,
    }
    folds |= {np.prod: np.multiply, np.any: np.logical_or, np.all: np.logical_and}
    rules |= {function: partial(_folded, ufunc) for function, ufunc in folds.items()}
    moves = [*(getattr(np, name) for name in _REARRANGING), np.fft.fftshift, np.fft.ifftshift]
    rules |= {function: partial(_rearranged, function) for function in moves}
    rules |= {getattr(np, name): partial(_joined, getattr(np, name)) for name in _JOINING}
    for function in (np.shape, np.ndim, np.size, np.iscomplexobj, np.isrealobj):
        rules[function] = partial(_described, function)
    for kind in ("fft", "ifft", "rfft", "irfft"):
        rules[getattr(np.fft, kind)] = partial(_fft, kind)
        rules[getattr(np.fft, f"{kind}2")] = partial(_fftn, kind, 2)
        rules[getattr(np.fft, f"{kind}n")] = partial(_fftn, kind, None)
    return rules


RULES = _rules()
