"""Dedalus's operator trees as plain scalar expressions, which can be pickled and traced."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._declaration.domain import Basis
from .fields import Unknown, field_values, kinds, refuse


@dataclass(frozen=True, eq=False)
class Term:
    """``kind`` is constant, unknown, time, call, derivative, mean or trace.

    ``detail`` says which.
    """

    kind: str
    detail: Any
    args: tuple["Term", ...] = ()

    @property
    def is_zero(self) -> bool:
        return self.kind == "constant" and not np.any(self.detail)

    def __add__(self, other: "Term") -> "Term":
        return other if self.is_zero else self if other.is_zero else call(np.add, self, other)

    def __mul__(self, other: "Term") -> "Term":
        return ZERO if self.is_zero or other.is_zero else call(np.multiply, self, other)

    def applied(self, kind: str, detail: Any) -> "Term":
        """Return a linear operator applied to this term."""
        return ZERO if self.is_zero else Term(kind, detail, (self,))

    def unknowns(self) -> set[int]:
        own = {self.detail} if self.kind == "unknown" else set()
        return own.union(*(arg.unknowns() for arg in self.args))

    def summands(self) -> Iterator["Term"]:
        """Multiply out a linear expression."""
        if self.kind == "call" and self.detail is np.add:
            for arg in self.args:
                yield from arg.summands()
        elif (index := self._linear_in()) is not None:
            for part in self.args[index].summands():
                yield Term(
                    self.kind, self.detail, (*self.args[:index], part, *self.args[index + 1 :])
                )
        elif not self.is_zero:
            yield self

    def _linear_in(self) -> int | None:
        """Return the one argument that holds unknowns, if this operation is linear in it."""
        carriers = [index for index, arg in enumerate(self.args) if arg.unknowns()]
        linear = self.kind != "call" or self.detail is np.multiply
        return carriers[0] if linear and len(carriers) == 1 else None

    def factored(self) -> tuple[Any, "Term"]:
        """Split off the numbers that multiply this term."""
        if self.kind == "call" and self.detail is np.multiply:
            for number, rest in (self.args, self.args[::-1]):
                if number.kind == "constant" and np.ndim(number.detail) == 0:
                    factor, core = rest.factored()
                    return factor * number.detail, core
        if self.kind in ("derivative", "trace"):
            factor, core = self.args[0].factored()
            return factor, Term(self.kind, self.detail, (core,))
        return 1.0, self

    def substituted(self, definitions: Mapping[int, "Term"]) -> "Term":
        if self.kind == "unknown" and self.detail in definitions:
            return definitions[self.detail]
        args = tuple(arg.substituted(definitions) for arg in self.args)
        return (
            args[0].applied(self.kind, self.detail)
            if self.kind == "derivative"
            else Term(self.kind, self.detail, args)
        )

    def holds(self, kind: str) -> bool:
        return self.kind == kind or any(arg.holds(kind) for arg in self.args)

    def evaluated(self, basis: Basis, fields: Mapping[Any, Any]) -> Any:
        """``fields`` holds the unknowns by their numbers, and any time under "t"."""
        args = [arg.evaluated(basis, fields) for arg in self.args]
        if self.kind == "time":
            return fields["t"]
        if self.kind in ("constant", "unknown"):
            return self.detail if self.kind == "constant" else fields[self.detail]
        if self.kind == "call":
            return self.detail(*args)
        if self.kind == "derivative":
            return (basis.dx, basis.dy, basis.dz)[self.detail](*args)
        if self.kind == "trace" and len(basis.shape) == 1:
            return basis.at(args[0], self.detail[1])
        if self.kind == "trace" or len(self.detail) < len(basis.shape):
            refuse("Interpolate or Integrate along only some axes")
        return basis.mean(*args)


def constant(value: Any) -> Term:
    value = np.asarray(value)
    value = value if np.any(value.imag) else value.real
    uniform = np.abs(value - value.flat[0]).max() <= 1e-14 * np.abs(value).max()
    return Term("constant", value.flat[0].item() * 1.0 if uniform else value)


def call(function: Any, *args: Term) -> Term:
    if all(arg.kind == "constant" for arg in args):
        return constant(function(*(arg.detail for arg in args)))
    return Term("call", function, args)


ZERO = constant(0.0)


def _each(function: Callable[..., Term], *tensors: Any) -> Any:
    return np.frompyfunc(function, len(tensors), 1)(*tensors)


class Translator:
    """``unknowns`` are the scalar fields to keep. The other ``variables`` are taus, and vanish."""

    def __init__(self, ivp: Any, unknowns: Sequence[Unknown]) -> None:
        self._ivp, self._kept = ivp, {id(unknown.field) for unknown in unknowns}
        self._numbers = {(id(field), index): i for i, (field, index) in enumerate(unknowns)}

    def taus_in(self, node: Any) -> list[Any]:
        """Return the variables taken for taus that an expression holds outside any Lift."""
        if "Field" in (names := kinds(node)):
            tau = id(node) not in self._kept and any(node is v for v in self._ivp.variables)
            return [node] * tau
        inner = node.args if names and "Lift" not in names else ()
        return [tau for arg in inner if "Operand" in kinds(arg) for tau in self.taus_in(arg)]

    def __call__(self, node: Any) -> Any:
        """Return a Term, or for a tensor, an array of them."""
        names = kinds(node)
        if not names:
            return constant(node)
        if "Field" in names:
            return self._field(node)
        for kind in names & _RULES.keys():
            return _RULES[kind](node, *map(self, node.args))
        if not names & {"Integrate", "Average"}:
            refuse(f"the operator {type(node).__name__}")
        return _each(lambda term: _averaged(node, term), self(node.args[0]))

    def _field(self, field: Any) -> Any:
        if field is self._ivp.time:
            return Term("time", None)
        shape = tuple(system.dim for system in field.tensorsig)
        tau = any(field is variable for variable in self._ivp.variables)
        values, terms = np.zeros(shape) if tau else field_values(field), np.empty(shape, object)
        for index in np.ndindex(shape):
            number = self._numbers.get((id(field), index))
            terms[index] = constant(values[index]) if number is None else Term("unknown", number)
        return terms[()]


def _axis(node: Any) -> int:
    return node.dist.get_axis(node.coord)


def _averaged(node: Any, term: Term) -> Term:
    left, right = node.input_basis.bounds
    length = constant(1.0 if "Average" in kinds(node) else right - left)
    factor, core = term.factored()
    axes, core = (core.detail, core.args[0]) if core.kind == "mean" else (frozenset(), core)
    return constant(factor) * length * core.applied("mean", axes | {_axis(node)})


def _traced(node: Any, term: Term) -> Term:
    left, right = node.input_basis.bounds
    position = {"left": left, "right": right, "center": (left + right) / 2}.get(
        node.position, node.position
    )
    return term.applied("trace", (_axis(node), position))


def _stacked(node: Any, *parts: Any) -> Any:
    stack = np.empty((len(parts), *np.shape(parts[0])), object)
    for index, part in enumerate(parts):
        stack[index] = part
    return stack


def _contracted(node: Any, first: Any, second: Any) -> Any:
    return np.tensordot(first, second, node.indices)[()]


_RULES: dict[str, Any] = {
    "Convert": lambda node, a: a,
    "Lock": lambda node, a: a,
    "Lift": lambda node, a: a,
    "Add": lambda node, *parts: reduce(np.add, parts),
    "CartesianLaplacian": lambda node, a: a,
    "CartesianDivergence": lambda node, a: a,
    "CartesianGradient": _stacked,
    "CartesianComponent": lambda node, a: np.take(a, node.coord_subaxis, node.index),
    "Multiply": lambda node, a, b: np.multiply.outer(a, b),
    "DotProduct": _contracted,
    "Power": lambda node, a, b: call(np.power, a, b),
    "UnaryGridFunction": lambda node, a: _each(lambda term: call(node.func, term), a),
    "Differentiate": lambda node, a: _each(lambda term: term.applied("derivative", _axis(node)), a),
    "Interpolate": lambda node, a: _each(lambda term: _traced(node, term), a),
}
