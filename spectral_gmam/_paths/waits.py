"""Time spent at an end that takes for ever to leave or to reach.

The cheap way out of a focus winds many times, and each number of turns is a local minimum. Given
the time, one Newton step finds the whole spiral, since near its end the problem is linear.
"""

from dataclasses import replace

import numpy as np

from .._ends.end import Approach
from .estimates import TURN
from .leg import Leg

# A wait that is too short is lengthened by at least one e-folding of its error, and at most these.
_MOST_FOLDINGS = 6
# A long wait is followed with this share of the angle that an element can just manage.
_SAFE_TURN = 0.55
# The usual damping suits a spiral that turns through this angle as it grows by a factor e.
_USUAL_QUALITY = 30
# Turns are smooth, so a high degree follows them with far fewer unknowns. Its matrices are dear
# for many modes, so it takes an angle of this many times the root of their number.
DEGREE, _LONG = 8, 40


def step_for(approach: Approach, degree: int) -> float:
    """Return the duration of an element that follows the turns near an end."""
    return _SAFE_TURN * TURN * degree / approach.frequency


def gentle(leg: Leg) -> Leg:
    """Scale the damping down, so that it resists no slow change of a spiral's amplitude."""
    ratios = [a.decay / a.frequency for _, a in _approaches(leg) if a.frequency]
    gentleness = min(1.0, (_USUAL_QUALITY * min(ratios, default=1)) ** 2)
    return replace(leg, steering=leg.steering._replace(gentleness=gentleness))


def _approaches(leg: Leg) -> list[tuple[bool, Approach]]:
    if leg.duration is not None:
        return []
    found = [
        (leading, end.approach(leading)) for leading, end in ((True, leg.start), (False, leg.end))
    ]
    return [(leading, approach) for leading, approach in found if approach is not None]


def _tail(leg: Leg, leading: bool, approach: Approach) -> float:
    """Return what all further turns would save: as much as the outermost would cost, decaying."""
    order = slice(None, None, 1 if leading else -1)
    times, costs = np.cumsum(leg.path.durations[order]), np.cumsum(leg.action.by_element[order])
    turn = min(int(np.searchsorted(times, 2 * np.pi / approach.frequency)), len(times) - 1)
    return float(abs(costs[turn]) / min(1, 2 * approach.decay * times[turn]))


def tails(leg: Leg) -> float:
    """Return the error from cutting the spirals at the ends short."""
    return sum(_tail(leg, *pair) for pair in _approaches(leg) if pair[1].frequency)


def unwound(leg: Leg, allowed: float) -> Leg:
    """Give each spiral the time in which its tail should fall below ``allowed``."""
    path = leg.path
    for leading, approach in _approaches(leg):
        if approach.frequency and (tail := _tail(leg, leading, approach)) > allowed:
            foldings = np.clip(np.log(2 * tail / allowed), 1, _MOST_FOLDINGS)
            if foldings * approach.frequency / approach.decay > _LONG * leg.system.size**0.5:
                path = path.with_degree(max(path.degree, DEGREE))
            step = step_for(approach, path.degree)
            count = int(np.ceil(foldings / (2 * approach.decay * step)))
            path = path.waiting(np.full(count, step), leading, approach.resting)
    return leg if path is leg.path else gentle(leg).with_path(path)


def padded(leg: Leg) -> Leg:
    """Add one element at each such end, unless H is undefined just beyond it."""
    path = leg.path
    for leading, approach in _approaches(leg):
        end, near = path.nodes[:2] if leading else path.nodes[:-3:-1]
        beyond = end + 1e-6 * (end - near)
        if np.isfinite(leg.system.at(beyond[None]).at_rest.energy).all():
            path = path.waiting(path.durations[[leading - 1]], leading, approach.resting)
    return leg.with_path(path)
