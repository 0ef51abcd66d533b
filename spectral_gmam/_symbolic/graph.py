"""Expression graphs of pointwise functions and linear operators.

A graph does not depend on the resolution: its linear operators are names, which a grid turns
into functions when the graph is evaluated. Constants are plain floats, so that the zeros and
ones which differentiation produces vanish as the graph is built.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray


class Stage(IntEnum):
    """The latest input that a value depends on. Values of earlier stages are reused."""

    CONSTANT = 0
    STATE = 1
    MOMENTUM = 2
    TANGENT = 3


class Linear(NamedTuple):
    """The name of a linear operator, or with no argument, of a function of position."""

    kind: str
    family: tuple[str, ...] = ()
    detail: Any = None
    transposed: bool = False

    @property
    def adjoint(self) -> Linear:
        return self._replace(transposed=not self.transposed)


class Operation(ABC):
    """A function that brings its own rule of differentiation."""

    pointwise = linear = False

    @abstractmethod
    def __call__(self, *args: Any) -> Any: ...

    @abstractmethod
    def chained(self, node: Node, index: int, seed: Expression, backward: bool) -> Expression:
        """Carry a change across the argument ``index``, or if ``backward``, a weight."""


class Node:
    """An operation on earlier nodes and floats. An input has ``op`` None."""

    __slots__ = ("args", "op", "stage")

    def __init__(self, op: Any, args: tuple[Expression, ...] = (), stage: int = 0) -> None:
        self.op = op
        self.args = tuple([arg if type(arg) is Node else float(arg) for arg in args])  # type: ignore[arg-type]
        for arg in args:
            if isinstance(arg, Node) and arg.stage > stage:
                stage = arg.stage
        self.stage: int = stage

    def __add__(self, other: Expression) -> Expression:
        if other == 0:
            return self
        for kept, negated in ((self, other), (other, self)):
            if isinstance(negated, Node) and negated.op is np.multiply and negated.args[1] == -1:
                return Node(np.subtract, (kept, negated.args[0]))
        return Node(np.add, (self, other))

    __radd__ = __add__

    def __sub__(self, other: Expression) -> Expression:
        return self if other == 0 else Node(np.subtract, (self, other))

    def __rsub__(self, other: float) -> Expression:
        return -self if other == 0 else Node(np.subtract, (other, self))

    def __neg__(self) -> Expression:
        return self * -1.0

    def __mul__(self, other: Expression) -> Expression:
        # Numbers move outward, where they merge, and where a sign can turn a sum into a difference.
        node, factor = self.unscaled()
        if isinstance(other, Node):
            second, more = other.unscaled()
            return Node(np.multiply, (node, second)) * (factor * more)
        factor *= other
        return (
            0.0
            if factor == 0
            else node
            if factor == 1
            else Node(np.multiply, (node, float(factor)))
        )

    def unscaled(self) -> tuple[Node, float]:
        if self.op is np.multiply and not isinstance(self.args[1], Node):
            return self.args[0], self.args[1]  # type: ignore[return-value]
        return self, 1.0

    __rmul__ = __mul__

    def __truediv__(self, other: Expression) -> Expression:
        if isinstance(other, Node) or other == 0:
            return Node(np.divide, (self, other))
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Expression:
        return 0.0 if other == 0 else Node(np.divide, (float(other), self))

    def __pow__(self, exponent: Expression) -> Expression:
        if isinstance(exponent, Node):
            return Node(np.power, (self, exponent))
        if exponent in (0, 1):
            return self if exponent else 1.0
        if exponent == 0.5:
            return Node(np.sqrt, (self,))
        if abs(exponent) <= 64 and exponent == round(exponent):
            return Node(integer_power, (self, float(exponent)))
        return Node(np.power, (self, float(exponent)))

    def __rpow__(self, base: float) -> Expression:
        return Node(np.power, (float(base), self))


Expression = Node | float


def integer_power(base: Array, exponent: float) -> Array:
    """Multiply out a power: ``np.power`` is a hundred times slower on negative bases."""
    if exponent < 0:
        return 1 / integer_power(base, -exponent)
    if exponent == 1:
        return base
    half = integer_power(base, exponent // 2)
    result = half * half
    if exponent % 2:
        result *= base
    return result


def call(function: Any, *args: Expression) -> Expression:
    """Apply a pointwise function, at once if all its arguments are numbers."""
    if any(isinstance(arg, Node) for arg in args):
        return Node(function, args)
    return float(function(*args))


def transform(operator: Linear, value: Expression) -> Expression:
    """Apply a linear operator."""
    return 0.0 if value == 0 else Node(operator, (value,))


def ordered(outputs: Iterable[Expression]) -> list[Node]:
    """List the nodes behind ``outputs``, each after its arguments."""
    order: list[Node] = []
    seen: set[Node] = set()
    # No recursion: a sum over many cells is a chain deeper than Python's stack.
    stack = [(node, False) for node in outputs if isinstance(node, Node)]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            order.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack.extend([(arg, False) for arg in node.args if isinstance(arg, Node)])
    return order


def rewritten(
    outputs: Sequence[Expression], rule: Callable[[Node, list[Expression]], Expression | None]
) -> list[Expression]:
    """Rebuild graphs from the inputs up. ``rule`` may replace a node, given its new arguments."""
    new: dict[Any, Expression] = {}
    for node in ordered(outputs):
        args = [new.get(arg, arg) for arg in node.args]
        replacement = rule(node, args)
        if replacement is not None:
            new[node] = replacement
        elif any(arg in new for arg in node.args):
            new[node] = Node(node.op, tuple(args))
    return [new.get(output, output) for output in outputs]
