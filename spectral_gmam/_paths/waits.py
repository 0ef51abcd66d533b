"""Time spent at an end that takes for ever to leave or to reach.

The cheap way out of a focus winds many times, and each number of turns is a local minimum. Given
the time, one Newton step finds the whole spiral, since near its end the problem is linear.
"""

from dataclasses import replace

import numpy as np

from .._ends.end import Approach
from .._symbolic.graph import Array
from .elements import Path, node_times
from .estimates import TURN
from .functional import Action
from .leg import Leg

# A wait that is too short is lengthened by at least one e-folding of its error, and at most these.
_MOST_FOLDINGS = 6
# Newton's steps gain so many in passing. A new element lasts at most so many times its neighbour.
_FEW_FOLDINGS, _LONGER = 7, 4
# A long wait is followed with this share of the angle that an element can just manage.
_SAFE_TURN = 0.55
# The usual damping suits a spiral that turns through this angle as it grows by a factor e.
_USUAL_QUALITY = 30
# Turns are smooth, so a high degree follows them with far fewer unknowns. Its matrices are dear
# for many modes, so it takes an angle of this many times the root of their number.
DEGREE, _LONG = 8, 40
# A ride on a cycle may cost this share of what is allowed. The cycle itself is only so exact that
# it costs this share of its effort.
_RIDING, _EXACT = 0.1, 1e-14
# Elements are halved together if their costs are within this factor of the highest.
_ALIKE, _MOST_HALVINGS = 100, 12


def step_for(approach: Approach, degree: int) -> float:
    """Return the duration of an element that follows the turns near an end."""
    return _SAFE_TURN * TURN * degree / approach.frequency


def gentle(leg: Leg) -> Leg:
    """Scale the damping down, so that it resists no slow change of a spiral's amplitude."""
    ratios = [a.decay / a.frequency for _, a in _approaches(leg) if a.frequency]
    if leg.start.cycle or leg.end.cycle:
        # Between unlike cycles, the noise is as small a share of the motion as in a slow spiral.
        ratios.append((leg.action.scale / leg.action.efforts.sum() / 2) ** 0.5)
    return replace(
        leg, steering=leg.steering._replace(gentleness=gentleness(min(ratios, default=1)))
    )


def gentleness(decay: float) -> float:
    """Return that scale, for a spiral that shrinks by so much in each radian."""
    return min(1.0, (_USUAL_QUALITY * decay) ** 2)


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
    turn = min(
        int(np.searchsorted(times, approach.period or 2 * np.pi / approach.frequency)),
        len(times) - 1,
    )
    return float(abs(costs[turn]) / min(1, 2 * approach.decay * times[turn]))


def _turn(leg: Leg, approach: Approach, degree: int, allowed: float) -> Array:
    """Return the durations of elements for one turn of a cycle, whose tail may be ``allowed``.

    Even a path that stays on the cycle costs something on them, which must not pass for a tail.
    """
    allowed *= _RIDING * min(1, 2 * approach.decay * approach.period)
    breaks = np.linspace(
        0, approach.period, 1 + int(np.ceil(2 * np.pi / (_SAFE_TURN * TURN * degree)))
    )
    for _ in range(_MOST_HALVINGS):
        ride = Path(approach.resting(node_times(breaks, degree)), np.diff(breaks))
        action = Action(leg.action.lagrangian, ride)
        if action.value < max(allowed, _EXACT * action.efforts.sum()):
            break
        costs = action.by_element
        rough = ~(costs < max(allowed / len(costs), costs.max() / _ALIKE))
        breaks = np.sort(np.append(breaks, (breaks[:-1] + ride.durations / 2)[rough]))
    return np.diff(breaks)


def tails(leg: Leg) -> float:
    """Return the error from cutting the spirals at the ends short."""
    return sum(_tail(leg, *pair) for pair in _approaches(leg) if pair[1].frequency)


def unwound(leg: Leg, minimized: Leg, allowed: float) -> Leg:
    """Give each spiral the time in which its tail should fall below ``allowed``.

    A coarse mesh overstates a tail, and so does a finer one on which the leg has not been
    ``minimized`` yet. The smaller reading counts.
    """
    path = leg.path
    for leading, approach in _approaches(leg):
        tails = (_tail(each, leading, approach) for each in (leg, minimized))
        if approach.frequency and (tail := min(tails)) > allowed:
            foldings = np.clip(np.log(2 * tail / allowed), 1, _MOST_FOLDINGS)
            if foldings * approach.frequency / approach.decay > _LONG * leg.system.size**0.5:
                path = path.with_degree(max(path.degree, DEGREE))
            if approach.period:
                steps = _turn(leg, approach, path.degree, allowed)
            else:
                steps = np.array([step_for(approach, path.degree)])
            count = int(np.ceil(foldings / (2 * approach.decay * steps.sum())))
            path = path.waiting(np.tile(steps, count), leading, approach.resting)
    return leg if path is leg.path else _lengthened(gentle(leg), path)


def prolonged(leg: Leg, errors: Array, allowed: float) -> Leg:
    """Give each end that is neared without turning the time in which its error should fall enough.

    ``errors`` begins and ends with those of the outer elements. Newton's steps would gain only one
    e-folding each. Where modes are stiff or unforced, a new wait takes as many to settle.
    """
    path, lagrangian = leg.path, leg.action.lagrangian
    if leg.system.sizes or lagrangian.shift or lagrangian.viscosity:
        return leg
    for leading, approach in _approaches(leg):
        foldings = np.log(max(errors[leading - 1] / allowed, 1))
        if foldings > _FEW_FOLDINGS and not approach.frequency and _has_room(leg, leading):
            duration = min(foldings / (2 * approach.decay), _LONGER * path.durations[leading - 1])
            path = path.waiting(np.array([duration]), leading, approach.resting)
    return leg if path is leg.path else _lengthened(leg, path)


def padded(leg: Leg, allowed: float) -> Leg:
    """Add one element at each end that takes for ever, or one turn if that is a cycle."""
    path = leg.path
    for leading, approach in _approaches(leg):
        if _has_room(leg, leading):
            steps = path.durations[[leading - 1]]
            steps = _turn(leg, approach, path.degree, allowed) if approach.period else steps
            path = path.waiting(steps, leading, approach.resting)
    return _lengthened(leg, path)


def _has_room(leg: Leg, leading: bool) -> bool:
    """Tell whether H is defined just beyond an end, as a wait there needs."""
    end, near = leg.path.nodes[:2] if leading else leg.path.nodes[:-3:-1]
    beyond = end + 1e-6 * (end - near)
    return bool(np.isfinite(leg.system.at(beyond[None]).at_rest.energy).all())


def _lengthened(leg: Leg, path: Path) -> Leg:
    start, end = leg.start.at(path.nodes[0]), leg.end.at(path.nodes[-1])
    return replace(leg, start=start, end=end).with_path(path)
