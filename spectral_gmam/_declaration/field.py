"""The stand-ins for grid values that a problem's methods receive while they are traced."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .._spectral.grid import Held, component_families
from .._spectral.samples import family_of
from .._symbolic.graph import Array, Expression, Linear, Node, ordered, transform
from .._symbolic.maps import Constant
from .complex_arithmetic import Complex, by_parts, is_complex
from .components import components_of, elementwise
from .symbol import Symbol, Untraceable, recorded

Family = tuple[str, ...]

_ODD_FUNCTIONS = {"sin", "tan", "sinh", "tanh", "arcsin", "arctan", "arcsinh", "arctanh", "erf"}


class Spectral(Symbol):
    """A stand-in for one function of position, which has no shape and no entries.

    ``literal`` is what was recorded, as it would act on the user's grid. It serves to check that.
    """

    axes: tuple[Any, ...]
    literal: Expression

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        # `out` comes from `u += v`. Rebinding the name is enough, unless u has another.
        in_place = all(isinstance(target, Symbol) for target in options.pop("out", ()))
        if method != "__call__" or options or not in_place:
            raise Untraceable(f"np.{ufunc.__name__}.{method} with options")
        if any(isinstance(x, np.ndarray) and x.dtype == object for x in inputs):
            return elementwise(ufunc, inputs)
        if any(map(is_complex, inputs)) and not self._spread(inputs):
            return by_parts(ufunc, inputs, Complex)
        return self._applied(ufunc, inputs)

    @property
    def real(self) -> Any:
        return self

    @property
    def imag(self) -> Any:
        return 0.0

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function in (np.zeros_like, np.ones_like):
            return float(function is np.ones_like)
        if function in (np.real, np.imag):
            return getattr(self, function.__name__)
        if function in (np.stack, np.hstack, np.vstack):
            return components_of(args[0])
        return super().__array_function__(function, types, args, options)

    def __bool__(self) -> NoReturn:
        raise Untraceable("`if` on a field")

    def _spread(self, inputs: tuple[Any, ...]) -> bool:
        """Tell whether a number meets a vector, and is to be combined with each component."""
        return not self.axes and any(not isinstance(x, Symbol) and np.size(x) > 1 for x in inputs)

    def _literal(self, function: Any, inputs: tuple[Any, ...]) -> Expression:
        symbols = [x if isinstance(x, Spectral) else Field.of(self.axes, x) for x in inputs]
        return recorded(function, [symbol.literal for symbol in symbols])


class Term(NamedTuple):
    """One summand of a field. Knowing its modes saves a transform and its rounding errors."""

    scale: float
    values: Expression
    family: Family
    modes: Expression | None = None


class Field(Spectral):
    """A scalar field as a graph.

    It also records its summands, each with the family of modes it lies in, so that a derivative
    knows a sine series from a cosine series; and its polynomial degree, for dealiasing.
    """

    square: Field | None = None

    def __init__(
        self,
        axes: tuple[Any, ...],
        values: Expression,
        terms: tuple[Term, ...],
        degree: float,
        uniform: bool = False,
    ) -> None:
        self.axes, self.values, self.terms = axes, values, terms
        self.degree, self.uniform, self.literal = degree, uniform, values

    @classmethod
    def from_modes(cls, axes: tuple[Any, ...], modes: Expression, family: Family) -> Field:
        """Return the sum of a family's modes."""
        values = transform(Linear("synthesis", family), modes) if axes else modes
        return cls(axes, values, (Term(1.0, values, family, modes),), 1)

    @classmethod
    def from_samples(cls, axes: tuple[Any, ...], flat: Expression, family: Family) -> Field:
        """Return the field that has these flattened values on the user's grid."""
        return cls.from_modes(axes, transform(Linear("expansion", family), flat), family)

    @classmethod
    def of_state(cls, axes: tuple[Any, ...], modes: Sequence[Expression]) -> list[Field]:
        """Return the components of a state, each in its own family."""
        fields = []
        for node, family in zip(modes, families(axes, len(modes)), strict=True):
            padded = (
                transform(Linear("padding", family), node) if component_families(axes) else node
            )
            fields.append(cls.from_modes(axes, padded, family))
        return fields

    def state_modes(self, family: Family) -> Expression:
        """Project the field on the modes that a component of this family keeps."""
        modes = self.modes(family)
        return (
            transform(Linear("padding", family).adjoint, modes)
            if component_families(self.axes)
            else modes
        )

    def samples(self) -> Expression:
        """Return the flattened values on the user's grid."""
        parts = [(term.family, self.modes(term.family, [term])) for term in self.terms]
        return sum((transform(Linear("samples", family), modes) for family, modes in parts), 0.0)

    @classmethod
    def of(cls, axes: tuple[Any, ...], value: Any) -> Field:
        """Return a number or an array of grid values as a field."""
        if isinstance(value, Field):
            return value
        general = tuple(axis._line.general for axis in axes)
        array = np.asarray(value)
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise Untraceable("a constant that is not real and finite")
        if array.size == 1:
            number = float(array.item())
            return cls(axes, number, (Term(1.0, number, general),) if number else (), 0, True)
        shape = tuple(axis.n for axis in axes)
        if array.ndim != len(shape) or any(
            size not in (1, n) for size, n in zip(array.shape, shape, strict=True)
        ):
            raise Untraceable("an array that is no function of position")
        array = array.astype(float)
        family = tuple(family_of(axis, array, i) for i, axis in enumerate(axes))
        node = Node(Linear("profile", detail=Held(array)))
        profile = cls(axes, node, (Term(1.0, node, family),), 1)
        profile.literal = Node(Constant(array))
        return profile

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

    def filtered(self, function: Callable[..., Any], native: Family) -> Field:
        held = Held(function)

        def name(family: Family) -> Linear:
            # Polynomials that ignore the boundary conditions have no wavenumber.
            pairs = zip(family, native, strict=True)
            return Linear("filter", tuple(own if f == "free" else f for f, own in pairs), held)

        return self._by_family(name, lambda family: family)

    def potential(self, native: Family) -> Field:
        """Return the inverse Laplacian under the boundary conditions of a family."""
        modes = transform(Linear("inverse_laplacian", native), self.modes(native))
        result = Field.from_modes(self.axes, modes, native)
        result.degree = max(self.degree, 1)
        return result

    def averaged(self) -> Field:
        if self.uniform or not self.axes:
            return self
        return self.uniformly(transform(Linear("mean"), self.values), self.degree)

    def at(self, point: tuple[float, ...]) -> Field:
        total: Expression = 0.0
        for family in dict.fromkeys(term.family for term in self.terms):
            modes = self.modes(family, [t for t in self.terms if t.family == family])
            total = total + transform(Linear("point", family, point), modes)
        return self.uniformly(total, self.degree)

    def uniformly(self, values: Expression, degree: float) -> Field:
        """Return a field on the same axes that is the same everywhere."""
        general = tuple(axis._line.general for axis in self.axes)
        return Field(self.axes, values, (Term(1.0, values, general),), degree, True)

    def _ufunc(self, function: Any, inputs: tuple[Any, ...]) -> Any:
        if any(isinstance(x, Symbol) and not isinstance(x, Field) for x in inputs):
            return NotImplemented
        if self._spread(inputs):
            return elementwise(function, inputs)
        if any(map(is_complex, inputs)):
            return by_parts(function, inputs, Complex)
        if (
            function is np.power
            and self.square is not None
            and self is inputs[0]
            and _is_even(inputs[1])
        ):
            # The square of a modulus is a polynomial, and smooth at 0.
            return self.square ** (inputs[1] / 2)
        name, fields = getattr(function, "__name__", ""), [Field.of(self.axes, x) for x in inputs]
        values = recorded(function, [field.values for field in fields])
        if self.axes:
            terms = _linear_terms(name, fields) or (Term(1.0, values, _family(name, fields)),)
            uniform = all(field.uniform for field in fields)
            result = Field(self.axes, values, terms, _degree(name, fields), uniform)
        else:
            result = Field((), values, (), 1)
        result.literal = self._literal(function, tuple(fields))
        return result


def families(axes: tuple[Any, ...], count: int) -> list[Family]:
    """Return the family of each of so many fields, which are a state's if they are as many."""
    mixed = component_families(axes)
    if len(mixed) == count:
        return mixed
    return [mixed[0] if mixed else tuple(axis._line.native for axis in axes)] * count


def _is_even(exponent: Any) -> bool:
    return isinstance(exponent, int | float) and exponent % 2 == 0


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


def operators_in(graphs: Sequence[Expression]) -> list[Linear]:
    return [node.op for node in ordered(graphs) if isinstance(node.op, Linear)]


def profiles_in(graphs: Sequence[Expression]) -> list[Array]:
    """Return the coefficients in some graphs that were given as grid values."""
    return [op.detail.value for op in operators_in(graphs) if op.kind == "profile"]
