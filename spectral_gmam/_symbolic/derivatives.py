"""Forward and reverse differentiation, from graphs to graphs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import Expression, Linear, Node, call, ordered, transform

_FLAT = "greater greater_equal less less_equal sign heaviside logical_and logical_or logical_not"

# For each function: (result, *arguments) -> its partial derivatives.
PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "negative": lambda y, a: (-1.0,),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "integer_power": lambda y, a, n: (n * a ** (n - 1), 0.0),
    "power": lambda y, a, b: (b * a ** (b - 1), y * call(np.log, a)),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (y / (3 * a),),
    "exp": lambda y, a: (y,),
    "exp2": lambda y, a: (math.log(2) * y,),
    "expm1": lambda y, a: (call(np.exp, a),),
    "log": lambda y, a: (1 / a,),
    "log2": lambda y, a: (1 / math.log(2) / a,),
    "log10": lambda y, a: (1 / math.log(10) / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "logaddexp": lambda y, a, b: (call(np.exp, a - y), call(np.exp, b - y)),
    "sin": lambda y, a: (call(np.cos, a),),
    "cos": lambda y, a: (-call(np.sin, a),),
    "tan": lambda y, a: (1 + y * y,),
    "sinh": lambda y, a: (call(np.cosh, a),),
    "cosh": lambda y, a: (call(np.sinh, a),),
    "tanh": lambda y, a: (1 - y * y,),
    "arcsin": lambda y, a: (1 / (1 - a * a) ** 0.5,),
    "arccos": lambda y, a: (-1 / (1 - a * a) ** 0.5,),
    "arctan": lambda y, a: (1 / (1 + a * a),),
    "arctan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "arcsinh": lambda y, a: (1 / (a * a + 1) ** 0.5,),
    "arccosh": lambda y, a: (1 / (a * a - 1) ** 0.5,),
    "arctanh": lambda y, a: (1 / (1 - a * a),),
    "hypot": lambda y, a, b: (a / y, b / y),
    "absolute": lambda y, a: (call(np.sign, a),),
    "maximum": lambda y, a, b: (_exceeds(a, b), 1 - _exceeds(a, b)),
    "minimum": lambda y, a, b: (_exceeds(b, a), 1 - _exceeds(b, a)),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * call(np.exp, -a * a),),
    "erfc": lambda y, a: (-2 / math.sqrt(math.pi) * call(np.exp, -a * a),),
    "expit": lambda y, a: (y * (1 - y),),
    **dict.fromkeys(_FLAT.split(), lambda y, *args: (0.0,) * len(args)),
}


def _exceeds(a: Expression, b: Expression) -> Expression:
    return call(np.heaviside, a - b, 0.5)


def _chain(node: Node, index: int, seed: Expression) -> Expression:
    """Carry ``seed`` across one argument of a pointwise node, in either direction."""
    if node.op is np.where:
        # Selecting, unlike multiplying by zero, discards a NaN in the branch not taken.
        branches = (seed, 0.0) if index == 1 else (0.0, seed)
        return call(np.where, node.args[0], *branches) if index else 0.0
    masked, factor = seed.unscaled() if isinstance(seed, Node) else (None, 1.0)
    if masked is not None and masked.op is np.where and 0 in masked.args[1:]:
        # For the same reason, a selection stays outermost on the way back.
        kept = (_chain(node, index, branch * factor) for branch in masked.args[1:])
        return call(np.where, masked.args[0], *kept)
    with np.errstate(all="ignore"):
        return PARTIALS[node.op.__name__](node, *node.args)[index] * seed


def tangents(
    outputs: Sequence[Expression], inputs: Sequence[Node], directions: Sequence[Expression]
) -> list[Expression]:
    """Return the derivatives of ``outputs`` as ``inputs`` move along ``directions``."""
    moved: dict[Any, Expression] = dict(zip(inputs, directions, strict=True))
    for node in ordered(outputs):
        total: Expression = 0.0
        for index, arg in enumerate(node.args):
            if arg not in moved:
                continue
            if isinstance(node.op, Linear):
                total = transform(node.op, moved[arg])
            else:
                total = total + _chain(node, index, moved[arg])
        if total != 0:
            moved[node] = total
    return [moved.get(output, 0.0) for output in outputs]


def adjoints(
    outputs: Sequence[Expression], inputs: Sequence[Node], weights: Sequence[Expression]
) -> list[Expression]:
    """Return the gradient of Σ⟨weight, output⟩ with respect to ``inputs``, weights held fixed."""
    order = ordered(outputs)
    active: set[Any] = set(inputs)
    for node in order:
        if not active.isdisjoint(node.args):
            active.add(node)
    pulled: dict[Any, Expression] = {}
    for output, weight in zip(outputs, weights, strict=True):
        pulled[output] = pulled.get(output, 0.0) + weight
    for node in reversed(order):
        seed = pulled.get(node, 0.0)
        for index, arg in enumerate(node.args):
            if seed == 0 or arg not in active:
                continue
            linear = isinstance(node.op, Linear)
            term = transform(node.op.adjoint, seed) if linear else _chain(node, index, seed)
            pulled[arg] = pulled.get(arg, 0.0) + term
    return [pulled.get(node, 0.0) for node in inputs]
