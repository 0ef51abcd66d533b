"""Graphs of nothing but NumPy's functions of numbers, which may be rearranged freely."""

import operator
from collections.abc import Iterable, Sequence

import numpy as np

from .derivatives import PARTIALS
from .graph import Expression, Node, call, ordered, rewritten


def is_plain(outputs: Iterable[Expression]) -> bool:
    operations = {node.op for node in ordered(outputs)} - {None, np.where}
    return all(getattr(op, "__name__", None) in PARTIALS for op in operations)


def without(outputs: Sequence[Expression], zeros: Sequence[Node]) -> Sequence[Expression]:
    """Drop the terms that vanish with some inputs, if the graphs are plain enough to tell."""
    arithmetic = {np.add: operator.add, np.subtract: operator.sub, np.multiply: operator.mul}
    vanishing = set(zeros)

    def rule(node: Node, args: list[Expression]) -> Expression | None:
        if tuple(args) == node.args:
            return 0.0 if node in vanishing else None
        if node.op in arithmetic:
            return arithmetic[node.op](*args)
        # NumPy's numbers give infinity where Python's would raise.
        with np.errstate(all="ignore"):
            return call(node.op, *(a if isinstance(a, Node) else np.float64(a) for a in args))

    return rewritten(outputs, rule) if is_plain(outputs) else outputs
