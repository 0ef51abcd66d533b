"""The places at which a graph can jump, and ramps to stand for them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .graph import Expression, Node, call, ordered

Rule = Callable[[Node, list[Expression]], Expression | None]

_RISING, _FALLING = (np.greater, np.greater_equal), (np.less, np.less_equal)
_LOGIC: dict[Any, Callable[..., Expression]] = {
    np.logical_and: lambda a, b: a * b,
    np.logical_or: lambda a, b: a + b - a * b,
    np.logical_xor: lambda a, b: a + b - 2 * a * b,
    np.logical_not: lambda a: 1 - a,
}


def switches(outputs: Sequence[Expression]) -> list[Node]:
    """List the nodes that are constant except for jumps, and depend on an input."""
    kinds = (*_RISING, *_FALLING, np.sign, np.heaviside, np.floor)
    return [node for node in ordered(outputs) if node.stage and any(node.op is k for k in kinds)]


def argument(node: Node, args: Sequence[Expression]) -> Expression:
    """Return what a switch looks at. It rises as that passes 0, or for floor, any whole number."""
    if node.op in _RISING:
        return args[0] - args[1]
    return args[1] - args[0] if node.op in _FALLING else args[0]


def _ramp(value: Expression, width: float) -> Expression:
    """Rise from 0 to 1 within ``width`` of zero, with two continuous derivatives."""
    x = call(np.maximum, call(np.minimum, value / width, 1.0), -1.0)
    return 0.5 + x * (15 - x * x * (10 - 3 * x * x)) / 16


def _blend(share: Expression, first: Expression, second: Expression) -> Expression:
    """Mix two branches, either of which may be undefined beyond its own side."""
    first, second = (
        call(np.where, call(np.isnan, own), other, own)
        for own, other in ((first, second), (second, first))
    )
    inside = call(np.logical_and, call(np.greater, share, 0.0), call(np.less, share, 1.0))
    chosen = call(np.where, call(np.greater, share, 0.5), first, second)
    return call(np.where, inside, second + share * (first - second), chosen)


def ramps(widths: Mapping[Node, float]) -> Rule:
    """Return the rule that turns some switches into ramps, and their selections into blends."""
    graded: set[Any] = set()

    def rule(node: Node, args: list[Expression]) -> Expression | None:
        if node in widths:
            graded.add(node)
            value = argument(node, args)
            if node.op is np.floor:
                nearest = call(np.floor, value + 0.5)
                return nearest - 1 + _ramp(value - nearest, widths[node])
            rise = _ramp(value, widths[node])
            return 2 * rise - 1 if node.op is np.sign else rise
        if graded.isdisjoint(node.args):
            return None
        graded.add(node)
        if node.op is np.where and node.args[0] in graded:
            return args[0] if node.args[1:] == (1, 0) else _blend(*args)
        return _LOGIC[node.op](*args) if node.op in _LOGIC else None

    return rule
