"""The number of turns out of or into a state that is no fixed point.

Where the flow there circles, each number is a local minimum, and a relaxed path has the fewest.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from .._dynamics import limits
from .._dynamics.polylines import arc_lengths
from .._ends.end import End
from .._ends.point import Point
from .._paths import waits
from .._paths.leg import Leg
from .._symbolic.graph import Array
from .stages import Stage, Stalled
from .transition import Transition

# An orbit has turned if it comes back within this share of the furthest that it has been.
_RETURNING = 0.6
_ELEMENTS_PER_TURN, _MOST_TURNS = 4, 4096


class _Turn(NamedTuple):
    """A loop from a leg's start if ``leading``, or else from its end.

    The flow misses closing it by the share ``gap`` of its length.
    """

    states: Callable[[Array], Array]
    period: float
    gap: float
    leading: bool

    def added(self, leg: Leg, count: int) -> Leg:
        durations = np.full(count * _ELEMENTS_PER_TURN, self.period / _ELEMENTS_PER_TURN)
        path = leg.path.waiting(durations, self.leading, lambda t: self.states(t % self.period))
        steering = leg.steering._replace(gentleness=waits.gentleness(self.gap), exact=False)
        return replace(leg, steering=steering, rounds=0).with_path(path)


def circles(transition: Transition) -> bool:
    """Tell whether the number of turns between two ends is open to choice."""
    return _first_turn(transition.ends[0], transition.ends[1], transition.scale) is not None


def _first_turn(start: End, end: End, scale: float) -> _Turn | None:
    # Out of a stable state, the waits add what turns there are. A field cannot flow backward.
    backward = not (start.attracts or start.system.sizes)
    return _turn(start, scale, True) or (_turn(end, scale, False) if backward else None)


def _turn(end: End, scale: float, leading: bool) -> _Turn | None:
    system = end.system
    if not isinstance(end, Point) or system.size > limits.MOST_FOR_CYCLES or system.trace.driven:
        return None
    orbit = limits.first_steps(system, end.state, scale, backward=not leading)
    gaps = np.linalg.norm(orbit.states - end.state, axis=1)
    dips = (gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:])
    dips &= gaps[1:-1] < _RETURNING * np.maximum.accumulate(gaps)[1:-1]
    if not dips.any():
        return None
    last = int(dips.argmax()) + 1
    times, states = orbit.times[: last + 2], orbit.states[: last + 2]
    fine = np.linspace(times[-3], times[-1], 201)
    curve = CubicSpline(times, states)
    period = fine[np.linalg.norm(curve(fine) - end.state, axis=1).argmin()]
    miss = curve(period) - end.state

    def closed(moments: Array) -> Array:
        moments = moments if leading else period - moments
        return curve(moments) - np.outer(moments / period, miss)

    length = arc_lengths(states)[-1]
    return _Turn(closed, period, float(np.linalg.norm(miss) / length), leading)


def best_wound(stage: Stage, refined: Callable[[Stage], Stage]) -> Stage:
    """Add ever more turns while that pays, and then bisect for their best number."""
    turn = _first_turn(stage.leg.start, stage.leg.end, stage.leg.setting.scale)
    if turn is None:
        return stage
    try:
        found: dict[int, Stage | None] = {0: refined(stage)}
    except Stalled:
        return stage  # The contest decides whether that matters.
    while True:
        solved = {count: each for count, each in found.items() if each}
        best = min(solved, key=lambda count: solved[count].leg.cost)
        fewer = max((count for count in found if count < best), default=best)
        more = min((count for count in found if count > best), default=None)
        if more is None:
            count = 2 * best or 1
        elif max(more - best, best - fewer) > 1:
            count = (best + (more if more - best > best - fewer else fewer)) // 2
        else:
            return solved[best]
        if count > _MOST_TURNS:
            raise Stalled(solved[best].leg)
        base = solved[before := max(each for each in solved if each < count)]
        try:
            found[count] = refined(replace(base, leg=turn.added(base.leg, count - before)))
        except Stalled:
            found[count] = None
