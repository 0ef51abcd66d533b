"""Cycles on the way. A path that rides along one for some turns would gain by riding for ever.

It cannot add those turns itself, since each number of them is a local minimum.
"""

from dataclasses import replace

import numpy as np

from .._dynamics import limits
from .._dynamics.cycles import Cycle, Loop, loops_along, refined_cycle
from .._dynamics.polylines import equalized
from .._ends.cycle import OnCycle
from .._paths import mesh, waits
from .._paths.leg import Leg
from .._symbolic.graph import Array
from . import passes
from .stages import Itinerary, Stage

_TRIES, _MOST_REFINED = 60, 4
# A loop is idle if it costs less than this share of an earlier stretch that lasts as long.
_IDLE = 0.1
# Shares of a loop's extent: within which it lies on a cycle or on another loop, and by which its
# shape must change for it to be more than a translation.
_ALONG, _CHANGING = 0.05, 0.05


def cut_at_a_cycle(itinerary: Itinerary) -> Itinerary | None:
    """Return a route whose first such ride is the end of a leg, if it has one."""
    for index, stage in enumerate(itinerary):
        if (found := _first_ride(stage)) is not None:
            return (*itinerary[:index], *_cut(stage, *found), *itinerary[index + 1 :])
    return None


def _first_ride(stage: Stage) -> tuple[float, OnCycle] | None:
    """Return the place, counted in elements, where a leg is nearest to a cycle on its way."""
    leg, system = stage.leg, stage.leg.system
    if stage.transition.timed or not 1 < system.size <= limits.MOST_FOR_CYCLES:
        return None
    if leg.path.frame or not turns_round(leg.path.nodes):
        return None
    places, states = passes.dense(leg.path)
    known = [end.cycle for end in (leg.start, leg.end) if end.cycle]
    tried: list[Loop] = []
    rides = []
    for loop in sorted(_idle_loops(leg, places, states), key=lambda loop: loop.gap):
        near = _ALONG * _extent(loop.states)
        if len(tried) == _MOST_REFINED or any(_lies_on(c, loop.states, near) for c in known):
            continue
        if any(np.linalg.norm(t.states - loop.states[0], axis=1).min() < near for t in tried):
            continue
        tried.append(loop)
        cycle = refined_cycle(system, *loop[:2], stage.transition.conserved(system, noisy=False))
        if (
            cycle
            and cycle.isolated
            and not any(_lies_on(c, cycle.states, near / 10) for c in known)
        ):
            known.append(cycle)
            phases, gaps = cycle.nearest(states)
            if 1 <= (place := float(places[gaps.argmin()])) <= places[-1] - 1:
                rides.append((place, OnCycle(cycle, float(phases[gaps.argmin()]))))
    return min(rides, key=lambda ride: ride[0], default=None)


def turns_round(states: Array) -> bool:
    """Tell, at a small share of the cost of looking for loops, whether a curve can have any."""
    chords = np.diff(equalized(states, 4 * _TRIES), axis=0)
    tangents = chords / (np.linalg.norm(chords, axis=1, keepdims=True) + 1e-300)
    return bool(np.linalg.norm(np.diff(tangents, axis=0), axis=1).sum() > 2 * np.pi)


def _idle_loops(leg: Leg, places: Array, states: Array) -> list[Loop]:
    joints, spent = leg.path.times, leg.action.spent
    times = np.interp(places, np.arange(len(joints)), joints)

    def is_idle(loop: Loop) -> bool:
        firsts = np.append(joints[joints < loop.times[0]], loop.times[0])
        costs = np.interp(firsts + np.ptp(loop.times), joints, spent)
        costs -= np.interp(firsts, joints, spent)
        changing = _extent(leg.system.invariants(loop.states)) > _CHANGING * _extent(loop.states)
        return bool(costs[-1] < _IDLE * costs.max() and changing)

    return list(filter(is_idle, loops_along(times, states, _TRIES)))


def _extent(states: Array) -> float:
    return float(np.linalg.norm(np.ptp(states, axis=0)))


def _lies_on(cycle: Cycle, states: Array, near: float) -> bool:
    return bool(cycle.nearest(states)[1].max() < near)


def _cut(stage: Stage, place: float, ride: OnCycle) -> Itinerary:
    """Return the climb to a cycle, and the rest of a stage unless the flow does that."""
    leg, goal = replace(stage.leg, rounds=0), stage.goal.on(ride.system) or stage.goal
    climb = waits.gentle(leg.between(leg.start, ride, mesh.cut(leg.path, 0, place)))
    first = replace(stage, leg=climb, crossing=None, tried=[], checked=None)
    if goal.attracts and (crossing := passes.crossing(stage.transition, ride, goal, False)):
        return (replace(first, crossing=crossing),)
    rest = leg.between(ride, leg.end, mesh.cut(leg.path, place, len(leg.path.durations)))
    part = stage.transition.between(ride, goal)
    return replace(first, goal=ride), replace(
        stage, transition=part, leg=rest, checked=None, lead=None
    )
