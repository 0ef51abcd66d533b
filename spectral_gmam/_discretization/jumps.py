"""Finds where a drift or a noise is discontinuous along a curve."""

import numpy as np

from .._symbolic.graph import Array, Node
from .._symbolic.switches import argument, switches
from .system import System

_BISECTIONS, _MOST_CROSSINGS = 50, 8
# A change across a switch of less than this share of the largest value is rounding.
_CONTINUOUS = 1e-7


def jumps_along(system: System, states: Array) -> dict[Node, float]:
    """Return the switches at which something jumps, each with the range of what it looks at."""
    trace = system.trace
    if not (nodes := switches(trace.graphs)):
        return {}
    probe = system.smooth_random(np.random.default_rng(0))

    def run(expressions: list, at: Array) -> list[Array]:
        tape = system.tape(at).given(trace.slots("theta"), system.split(0 * at + probe))
        return [np.reshape(v, (len(at), -1)) for v in tape.run(trace.program.slots(expressions))]

    def physics(at: Array) -> Array:
        point = system.at(at).at_rest
        return np.nan_to_num([point.velocity, point.mobility(0 * at + probe)])

    found, largest = {}, np.abs(physics(states)).max(axis=(1, 2))
    ranges = [
        float(np.ptp(np.nan_to_num(v))) for v in run([argument(n, n.args) for n in nodes], states)
    ]
    for node, values, size in zip(nodes, run(nodes, states), ranges, strict=True):
        crossed = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))[:_MOST_CROSSINGS]
        if not len(crossed):
            continue
        before, after = states[crossed], states[crossed + 1]
        for _ in range(_BISECTIONS):
            middle = (before + after) / 2
            same = (run([node], middle)[0] == values[crossed]).all(axis=1)[:, None]
            before, after = np.where(same, middle, before), np.where(same, after, middle)
        gaps = np.abs(physics(after) - physics(before)).max(axis=(1, 2))
        if (gaps > _CONTINUOUS * largest).any():
            found[node] = min(size, 1.0) if node.op is np.floor else size
    return found
