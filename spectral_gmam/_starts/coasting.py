"""Starts that follow the flow, with its turns, which a relaxed path would cut across."""

from dataclasses import replace
from functools import reduce
from itertools import islice

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.linalg import expm
from scipy.optimize import brentq

from .._discretization import mobility
from .._discretization.system import System
from .._dynamics import flow, limits
from .._dynamics.flow import Orbit
from .._dynamics.locking import in_turn
from .._dynamics.polylines import arc_lengths
from .._ends.point import Point
from .._paths import waits
from .._paths.elements import Path, node_times
from .._paths.functional import Action
from .._routes import passes
from .._routes.contest import COMPARISONS
from .._routes.route import Route
from .._routes.stages import Itinerary
from .._routes.transition import Transition
from .._symbolic.graph import Array
from .selection import Starts

# Enough steps for about a hundred turns, and as many modes as a matrix for each step allows.
_MOST_STEPS, _MOST_MODES = 4000, 64
_STEPS_PER_ELEMENT, _FEWEST_ELEMENTS = 8, 6
_MOST_DURATIONS = 3
# A flow still winds on if it has gone less than this share of its way.
_WINDING = 0.7
# A duration is long from so many decay times on.
_LONG = 2
# Shares of the scale: how far the flow must move, and how far it may stray.
_MOVING, _ESCAPED = 0.1, 100
# A route is no guide if it must keep above this share of its top speed.
_HASTY = 0.3
# Keeps the covariance of a degenerate noise invertible.
_FLOOR = 1e-10


def coasting(starts: Starts) -> list[Itinerary]:
    """Return paths on the flow from the start, bent to the end when that is cheapest."""
    transition, system = starts.transition, starts.transition.first_system
    start, end = (transition.end(side, system) for side in (0, 1))
    if not (isinstance(start, Point) and end.is_given and 1 < system.size <= _MOST_MODES):
        return []
    orbit = _orbit(system, start.state, transition.scale, transition.duration or np.inf)
    if np.linalg.norm(np.ptp(orbit.states, axis=0)) < _MOVING * transition.scale:
        return []
    if transition.duration is None:
        durations = [] if end.attracts else _cheap_durations(system, orbit, end.state)
    else:
        durations = [transition.duration] * bool(orbit.times[-1] >= transition.duration)
    paths = (_on_elements(orbit, duration, starts.degree) for duration in durations)
    return [route for path in paths for route in _settled(starts, system, path)]


def off_a_saddle(starts: Starts) -> list[Itinerary]:
    """Return paths that wind down from a saddle, and are bent to the end as they first pass it.

    Those that turn more often tend to the route over the attractor below.
    """
    transition, (start, end) = starts.transition, starts.transition.ends
    system, found = start.system, []
    if transition.timed or not (start.point and start.point.index == 1 and isinstance(end, Point)):
        return []
    for way in flow.departures(start.point, end.state, transition.scale, flow.SKETCHY):
        orbit = limits.first_steps(system, way.states[-1], transition.scale, backward=False)
        gaps = np.linalg.norm(orbit.states - end.state, axis=1)
        dips = 1 + np.flatnonzero((gaps[1:-1] < gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))
        lengths = arc_lengths(orbit.states)
        # Without turns the flow soon rests, and a bent line does as well.
        winding = (lengths[dips] > _MOVING * transition.scale) & (
            lengths[dips] < _WINDING * lengths[-1]
        )
        for dip in dips[winding][:_MOST_DURATIONS]:
            found += _settled(starts, system, _on_elements(orbit, orbit.times[dip], starts.degree))
    return found


def has_time(transition: Transition) -> bool:
    """Tell whether a duration is long beside a slow decay at an end. In a field it must turn.

    Without turns, a field's nuclei find the route that takes its time, and at less cost.
    """
    system, duration = transition.first_system, transition.duration
    if duration is None or transition.coincide or not 1 < system.size <= limits.MOST_FOR_CYCLES:
        return False
    values = np.linalg.eigvals(np.nan_to_num(system.jacobians(transition.states(system))))
    slow = np.take_along_axis(values, np.abs(values).argsort()[:, : 2 * system.trace.count], 1)
    long = -slow.real * duration > _LONG
    return bool((long & (slow.imag > -slow.real)).any() if system.sizes else long.any())


def along(starts: Starts, system: System, orbit: Orbit) -> list[Itinerary]:
    """Return a path along a route that took its time, with its waits fitted to any duration."""
    transition, taken = starts.transition, orbit.times[-1]
    spare = 0.0 if transition.duration is None else transition.duration - taken
    times = _hurried(orbit, taken + spare, transition.scale) if spare < 0 else orbit.times
    if times is None:
        return []
    path = _on_elements(Orbit(times, orbit.states), times[-1], starts.degree)
    if spare > 0:
        speeds = np.linalg.norm(system.drift(transition.states(system)), axis=1)
        lengths = 2.0 ** np.arange(np.ceil(np.log2(1 + spare / np.median(np.diff(times)))))
        lengths, leading = lengths * spare / lengths.sum(), bool(speeds[0] <= speeds[1])
        path = path.waiting(lengths[::-1] if leading else lengths, leading)
    return _settled(starts, system, path)


def _hurried(orbit: Orbit, duration: float, scale: float) -> Array | None:
    """Return times with which an orbit fits a duration, by a least speed. None if it cannot."""
    steps, lengths = np.diff(orbit.times), np.diff(arc_lengths(orbit.states)) + 1e-12 * scale

    def times(logarithm: float) -> Array:
        return np.append(0, np.cumsum(np.minimum(steps, lengths / np.exp(logarithm))))

    slowest, hastiest = np.log([(lengths / steps).min() / 2, _HASTY * (lengths / steps).max()])
    if times(hastiest)[-1] > duration:
        return None
    return times(brentq(lambda speed: times(speed)[-1] - duration, slowest, hastiest))


def as_orbit(route: Route) -> Orbit:
    """Return states that resolve all the pieces of a route in time."""
    orbits = []
    for piece in route.pieces:
        if isinstance(piece, Action):
            places, path = passes.dense(piece.path)[0], piece.path
            states = route.system.received(piece.states_at(places), piece.lagrangian.system)
            piece = Orbit(np.interp(places, range(len(path.times)), path.times), states)
        orbits.append(piece)
    times, states, _ = reduce(Orbit.followed_by, orbits)
    moving = np.append(True, np.diff(times) > 0)
    return Orbit(times[moving], states[moving])


@in_turn()
def _orbit(system: System, state: Array, scale: float, duration: float) -> Orbit:
    times, states = [0.0], [state]
    for time, later in islice(
        flow.steps(system, state, flow.PRECISE * scale, flow.PRECISE), _MOST_STEPS
    ):
        if times[-1] >= duration or not np.linalg.norm(later - state) < _ESCAPED * scale:
            break
        times.append(time)
        states.append(later)
    return Orbit(np.array(times), np.array(states))


def _cheap_durations(system: System, orbit: Orbit, target: Array) -> list[float]:
    """Return when a target is cheapest to reach in linear order, if several times compete."""
    steps, middles = np.diff(orbit.times), (orbit.states[1:] + orbit.states[:-1]) / 2
    jacobians = np.nan_to_num(system.jacobians(middles)) * steps[:, None, None]
    doublings = int(np.ceil(np.log2(1 + np.abs(jacobians).sum(axis=2).max())))
    flows = expm(jacobians / 2**doublings)
    added = np.nan_to_num(mobility.matrices(system.at(middles).at_rest))
    added = (added + flows @ added @ flows.mT) * (steps / 2 ** (1 + doublings))[:, None, None]
    for _ in range(doublings):
        flows, added = flows @ flows, added + flows @ added @ flows.mT
    for index in range(1, len(steps)):
        added[index] += flows[index] @ added[index - 1] @ flows[index].T
    sizes = np.trace(added, axis1=1, axis2=2)
    count = int(np.append((sizes > 0) & (sizes < np.inf), False).argmin())
    covariances = added[:count] + _FLOOR * sizes[:count, None, None] * np.eye(system.size)
    gaps = (target - orbit.states[1 : count + 1])[..., None]
    costs = np.sum(gaps * np.linalg.solve(covariances, gaps), axis=(1, 2))
    # Once the flow has come to rest, dips are rounding errors.
    alive = np.linalg.norm(orbit.states - orbit.states[-1], axis=1)[2:count]
    dips = (costs[1:-1] < costs[:-2]) & (costs[1:-1] <= costs[2:])
    dips = 1 + np.flatnonzero(dips & (alive > flow.SKETCHY * alive.max(initial=0)))
    best = dips[np.argsort(costs[dips])[:_MOST_DURATIONS]]
    return orbit.times[best + 1].tolist() if len(dips) > 1 else []


def _on_elements(orbit: Orbit, duration: float, degree: int) -> Path:
    """Put the first part of an orbit on elements, each of a few of its steps."""
    counted = np.arange(len(orbit.times))
    last = np.interp(duration, orbit.times, counted)
    count = max(_FEWEST_ELEMENTS, int(last / _STEPS_PER_ELEMENT))
    breaks = np.interp(np.linspace(0, last, count + 1), counted, orbit.times)
    # A spline in time itself would overshoot where the steps change abruptly.
    places = PchipInterpolator(orbit.times, counted)(node_times(breaks, degree))
    return Path(CubicSpline(counted, orbit.states)(places), np.diff(breaks))


def _settled(starts: Starts, system: System, path: Path) -> list[Itinerary]:
    """Bend a path to the ends, and let that spread over all its turns before their times change."""
    if not (allowed := starts.allowed(system, path.with_ends(*starts.transition.states(system)))):
        return []
    stage = starts.stage(*allowed)
    steering = stage.leg.steering._replace(gentleness=waits.gentleness(1 / len(path.durations)))
    leg = replace(stage.leg, steering=steering).minimized(
        lambda *_: None, COMPARISONS[-1], frozen=True
    )
    return [(replace(stage, leg=leg),)]
