"""The stand-ins for grid values that a problem's methods receive while they are traced."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._errors import ProblemError
from .._spectral.grid import Held
from .._spectral.samples import family_of
from .._symbolic.derivatives import PARTIALS
from .._symbolic.graph import Expression, Linear, Node, call, transform

Family = tuple[str, ...]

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
    "float_power": np.power,
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
    "invert": np.logical_not,
}
_ODD_FUNCTIONS = {"sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "erf"}
_TESTS = ("greater", "less", "logical")


class Untraceable(ProblemError):
    """An operation that has no derivative here. The tracer adds where, and the way round."""


class Symbol(NDArrayOperatorsMixin):
    """Something that records NumPy arithmetic instead of doing it."""

    __hash__ = object.__hash__

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        raise NotImplementedError

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `out` comes from `u += v`, where rebinding the name is all that is needed.
        in_place = all(isinstance(target, Symbol) for target in options.pop("out", ()))
        if method != "__call__" or options:
            raise Untraceable(f"np.{ufunc.__name__}.{method} with {options or 'a field'}")
        if not in_place:
            raise Untraceable("writing a field into an array (write a = a + u, not a += u)")
        if any(isinstance(x, np.ndarray) and x.dtype == object for x in inputs):
            return elementwise(ufunc, inputs)
        if ufunc.__name__ in _REWRITTEN:
            return _REWRITTEN[ufunc.__name__](*inputs)
        return self._ufunc(ufunc, inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.where and len(args) == 3:
            return self._ufunc(np.where, args)
        if function is np.clip and len(args) == 3:
            value, low, high = args
            value = value if low is None else np.maximum(value, low)
            return value if high is None else np.minimum(value, high)
        if function in (np.zeros_like, np.ones_like):
            return float(function is np.ones_like)
        if function in (np.stack, np.hstack, np.vstack):
            return components_of(args[0])
        if function is np.polyval:
            return sum(c * args[1] ** k for k, c in enumerate(args[0][::-1]))
        if function in (np.mean, np.sum):
            raise Untraceable(f"np.{function.__name__} (use basis.mean or basis.integral)")
        raise Untraceable(f"np.{function.__name__}")

    def __getattr__(self, name: str) -> Any:
        # NumPy applies np.sin to an array of objects by calling each one's method `sin`.
        if isinstance(getattr(np, name, None), np.ufunc):
            return lambda *others: getattr(np, name)(self, *others)
        raise AttributeError(f"a field has no attribute {name!r}; see the operators of its basis")

    def __bool__(self) -> NoReturn:
        raise Untraceable("`if`, min or max on a field (use np.where, np.minimum or np.maximum)")

    def __float__(self) -> NoReturn:
        raise Untraceable("converting a field to a number (use np.sin rather than math.sin)")

    def __getitem__(self, index: Any) -> NoReturn:
        raise Untraceable("indexing or unpacking one field (for several, declare `components`)")


class Components(np.ndarray):
    """Several fields: they unpack, and take arithmetic and matrix products as a vector."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and ufunc is not np.matmul and not options:
            return elementwise(ufunc, inputs)
        options.pop("out", None)
        plain = [np.asarray(x) if isinstance(x, Components) else x for x in inputs]
        result = getattr(ufunc, method)(*plain, **options)
        return result.view(Components) if isinstance(result, np.ndarray) else result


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


class Term(NamedTuple):
    """One summand of a field. Knowing its modes saves a transform and its rounding errors."""

    scale: float
    values: Expression
    family: Family
    modes: Expression | None = None


class Field(Symbol):
    """A scalar field as a graph.

    It also records its summands, each with the family of modes it lies in, so that a derivative
    knows a sine series from a cosine series; and its polynomial degree, for dealiasing.
    """

    def __init__(
        self,
        axes: tuple[Any, ...],
        values: Expression,
        terms: tuple[Term, ...],
        degree: float,
        uniform: bool = False,
    ) -> None:
        self.axes, self.values, self.terms = axes, values, terms
        self.degree, self.uniform = degree, uniform

    @classmethod
    def from_modes(cls, axes: tuple[Any, ...], modes: Expression, family: Family) -> Field:
        """Return the sum of a family's modes."""
        values = transform(Linear("synthesis", family), modes) if axes else modes
        return cls(axes, values, (Term(1.0, values, family, modes),), 1)

    @classmethod
    def of(cls, axes: tuple[Any, ...], value: Any) -> Field:
        """Return a number or an array of grid values as a field."""
        if isinstance(value, Field):
            return value
        general = tuple(axis._line.general for axis in axes)
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise ProblemError("a complex value; split complex fields into two real components")
        if array.dtype.kind not in "biuf":
            raise ProblemError(f"{value!r}, where a field or a number belongs")
        if not np.isfinite(array).all():
            raise ProblemError("a constant that is NaN or infinite; check the parameters")
        if array.size == 1:
            number = float(array.item())
            return cls(axes, number, (Term(1.0, number, general),) if number else (), 0, True)
        shape = tuple(axis.n for axis in axes)
        if array.ndim != len(shape) or any(
            size not in (1, n) for size, n in zip(array.shape, shape, strict=True)
        ):
            raise ProblemError(
                f"an array of shape {array.shape} on a grid of shape {shape}; build coefficients "
                "from basis.x, and declare `components` for a vector of unknowns"
            )
        array = array.astype(float)
        family = tuple(family_of(axis, array, i) for i, axis in enumerate(axes))
        node = Node(Linear("profile", detail=Held(array)))
        return cls(axes, node, (Term(1.0, node, family),), 1)

    @property
    def family(self) -> Family:
        """The family shared by all summands, or failing that, the general one."""
        return tuple(
            "odd" if self.terms and all(t.family[i] == "odd" for t in self.terms) else general
            for i, general in enumerate(axis._line.general for axis in self.axes)
        )

    def modes(self, family: Family, terms: Any = None) -> Expression:
        """Project the field, or some of its summands, on a family."""
        if not self.axes:
            return self.values
        terms = self.terms if terms is None else terms
        known = [t.modes is not None and t.family == family for t in terms]
        rest = sum((t.scale * t.values for t, k in zip(terms, known, strict=True) if not k), 0.0)
        if terms is self.terms and not any(known):
            rest = self.values
        projected = transform(Linear("synthesis", family, transposed=True), rest)
        return sum((t.scale * t.modes for t, k in zip(terms, known, strict=True) if k), projected)

    def _by_family(self, name: Callable[[Family], Linear], target: Callable[..., Family]) -> Field:
        """Apply an operator on modes to the summands of each family."""
        total = Field.of(self.axes, 0.0)
        for family in dict.fromkeys(term.family for term in self.terms):
            op = name(family)
            modes = self.modes(op.family, [t for t in self.terms if t.family == family])
            total = total + Field.from_modes(self.axes, transform(op, modes), target(op.family))
        total.degree = max(self.degree, 1)
        return total

    def differentiated(self, index: int, order: int) -> Field:
        line = self.axes[index]._line
        return self._by_family(
            lambda family: Linear("derivative", family, (index, order)),
            lambda f: (*f[:index], line.differentiated(f[index], order), *f[index + 1 :]),
        )

    def filtered(self, function: Callable[..., Any]) -> Field:
        held = Held(function)

        def name(family: Family) -> Linear:
            # Polynomials that ignore the boundary conditions have no wavenumber.
            return Linear("filter", tuple("bounded" if f == "free" else f for f in family), held)

        return self._by_family(name, lambda family: family)

    def averaged(self) -> Field:
        if self.uniform or not self.axes:
            return self
        values = transform(Linear("mean"), self.values)
        general = tuple(axis._line.general for axis in self.axes)
        return Field(self.axes, values, (Term(1.0, values, general),), self.degree, True)

    def multiplied(self, matrix: Any, transposed: bool = False) -> Field:
        """Apply a matrix on the grid values, or its L² adjoint."""
        shape = tuple(axis.n for axis in self.axes)
        if len(shape) != 1 or isinstance(matrix, Symbol) or np.shape(matrix) != shape * 2:
            raise Untraceable("a matrix product other than (n × n array) @ field on one axis")
        native = (self.axes[0]._line.native,)
        op = Linear("matrix", native, Held(np.asarray(matrix, float)), transposed)
        return Field.from_modes(self.axes, transform(op, self.modes(native)), native)

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        name = function.__name__
        if any(isinstance(x, Symbol) and not isinstance(x, Field) for x in inputs):
            return NotImplemented
        if name == "matmul":
            left, right = inputs
            return self.multiplied(left if right is self else np.transpose(right))
        if name not in PARTIALS and function is not np.where:
            raise Untraceable(f"the function {name}")
        if not self.axes and any(not isinstance(x, Field) and np.size(x) > 1 for x in inputs):
            return elementwise(function, inputs)
        fields = [Field.of(self.axes, x) for x in inputs]
        values = [field.values for field in fields]
        result = _ARITHMETIC[name](*values) if name in _ARITHMETIC else call(function, *values)
        if name.startswith(_TESTS):
            result = call(np.where, result, 1.0, 0.0)
        if not self.axes:
            return Field((), result, (), 1)
        terms = _linear_terms(name, fields) or (Term(1.0, result, _family(name, fields)),)
        uniform = all(field.uniform for field in fields)
        return Field(self.axes, result, terms, _degree(name, fields), uniform)


def _linear_terms(name: str, fields: list[Field]) -> tuple[Term, ...]:
    """Return the summands of a linear combination, or none for any other operation."""
    first, last = fields[0].values, fields[-1].values
    factors = {"add": (1.0, 1.0), "subtract": (1.0, -1.0), "negative": (-1.0,)}.get(name, ())
    if name == "multiply" and isinstance(first, float):
        factors = (0.0, first)
    elif name in ("multiply", "divide") and isinstance(last, float):
        factors = (last if name == "multiply" else 1 / last, 0.0)
    return tuple(
        term._replace(scale=factor * term.scale)
        for factor, field in zip(factors, fields, strict=False)
        for term in field.terms
        if factor
    )


def _family(name: str, fields: list[Field]) -> Family:
    """Return "odd" along axes where the result is odd about the ends."""
    families = [field.family for field in fields]
    result = []
    for index, axis in enumerate(fields[0].axes):
        odd = [family[index] == "odd" for family in families]
        exponent = fields[-1].values
        if name in ("multiply", "divide"):
            is_odd = odd[0] != odd[1]
        elif name == "power":
            is_odd = odd[0] and isinstance(exponent, float) and exponent % 2 == 1
        else:
            is_odd = odd[0] and name in _ODD_FUNCTIONS
        result.append("odd" if is_odd else axis._line.general)
    return tuple(result)


def _degree(name: str, fields: list[Field]) -> float:
    degrees, last = [field.degree for field in fields], fields[-1].values
    if name in ("add", "subtract", "negative") or (name == "divide" and degrees[1] == 0):
        return max(degrees)
    if name == "multiply":
        return sum(degrees)
    if name == "power" and isinstance(last, float) and last > 0 and last % 1 == 0:
        return degrees[0] * last
    return math.inf
