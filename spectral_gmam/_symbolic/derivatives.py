"""Forward and reverse differentiation, from graphs to graphs."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .graph import Expression, Linear, Node, Operation, call, ordered, transform
from .maps import summed

TESTS = (
    *("greater", "greater_equal", "less", "less_equal", "equal", "not_equal", "isnan", "isfinite"),
    *("logical_and", "logical_or", "logical_xor", "logical_not"),
)
# Stands for a zero at which a slope is infinite. Its inverse cube must not overflow.
_TINY = 1e-60


def nonzero(values: Any) -> Any:
    """Move zeros aside, so that an infinite slope times a vanishing one gives 0, as in |v|·v."""
    return np.where(values == 0, _TINY, values)


def _off_zero(value: Expression) -> Expression:
    return call(nonzero, value)


# For each function: (result, *arguments) -> its partial derivatives.
PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "subtract": lambda y, a, b: (1.0, -1.0),
    "negative": lambda y, a: (-1.0,),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "integer_power": lambda y, a, n: (n * a ** (n - 1), 0.0),
    "power": lambda y, a, b: (b * _off_zero(a) ** (b - 1), y * call(np.log, _off_zero(a))),
    "sqrt": lambda y, a: (0.5 / _off_zero(y),),
    "cbrt": lambda y, a: (_off_zero(y) ** -2 / 3,),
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
    "arctan2": lambda y, a, b: (b / _off_zero(a * a + b * b), -a / _off_zero(a * a + b * b)),
    "arcsinh": lambda y, a: (1 / (a * a + 1) ** 0.5,),
    "arccosh": lambda y, a: (1 / (a * a - 1) ** 0.5,),
    "arctanh": lambda y, a: (1 / (1 - a * a),),
    "hypot": lambda y, a, b: (a / _off_zero(y), b / _off_zero(y)),
    "absolute": lambda y, a: (call(np.sign, a),),
    "maximum": lambda y, a, b: (_exceeds(a, b), 1 - _exceeds(a, b)),
    "minimum": lambda y, a, b: (_exceeds(b, a), 1 - _exceeds(b, a)),
    "erf": lambda y, a: (2 / math.sqrt(math.pi) * call(np.exp, -a * a),),
    "erfc": lambda y, a: (-2 / math.sqrt(math.pi) * call(np.exp, -a * a),),
    "expit": lambda y, a: (y * (1 - y),),
    "nonzero": lambda y, a: (1.0,),
    **dict.fromkeys((*TESTS, "sign", "heaviside", "floor"), lambda y, *args: (0.0,) * len(args)),
}


def _exceeds(a: Expression, b: Expression) -> Expression:
    return call(np.heaviside, a - b, 0.5)


def _chain(node: Node, index: int, seed: Expression, backward: bool) -> Expression:
    """Carry ``seed`` across one argument of a node."""
    if isinstance(node.op, Linear):
        return transform(node.op.adjoint if backward else node.op, seed)
    if node.op is np.where:
        # Selecting, unlike multiplying by zero, discards a NaN in the branch not taken.
        branches = (seed, 0.0) if index == 1 else (0.0, seed)
        return call(np.where, node.args[0], *branches) if index else 0.0
    masked, factor = seed.unscaled() if isinstance(seed, Node) else (None, 1.0)
    pointwise = getattr(node.op, "pointwise", True)
    if pointwise and masked is not None and masked.op is np.where and 0 in masked.args[1:]:
        # For the same reason, a selection stays outermost on the way back.
        kept = (_chain(node, index, branch * factor, backward) for branch in masked.args[1:])
        return call(np.where, masked.args[0], *kept)
    if isinstance(node.op, Operation):
        return node.op.chained(node, index, seed, backward)
    with np.errstate(all="ignore"):
        return PARTIALS[node.op.__name__](node, *node.args)[index] * seed


def tangents(
    outputs: Sequence[Expression], inputs: Sequence[Node], directions: Sequence[Expression]
) -> list[Expression]:
    """Return the derivatives of ``outputs`` as ``inputs`` move along ``directions``."""
    moved: dict[Any, Expression] = dict(zip(inputs, directions, strict=True))
    for node in ordered(outputs):
        total: Expression = 0.0
        changes = {index: moved[arg] for index, arg in enumerate(node.args) if arg in moved}
        if changes and getattr(node.op, "linear", False):
            total = Node(node.op, tuple(moved.get(arg, 0.0) for arg in node.args))
        else:
            total = sum((_chain(node, i, seed, False) for i, seed in changes.items()), total)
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
    pulled: dict[Any, list[Expression]] = defaultdict(list)
    for output, weight in zip(outputs, weights, strict=True):
        pulled[output].append(weight)
    for node in reversed(order):
        if node.op is None or (seed := summed(pulled[node])) == 0:
            continue
        for index, arg in enumerate(node.args):
            if arg in active:
                pulled[arg].append(_chain(node, index, seed, backward=True))
    return [summed(pulled[node]) for node in inputs]
