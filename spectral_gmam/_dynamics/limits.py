"""Where the flow leads: to a fixed point, to a cycle, or along the edge of a basin to a pass."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from .._discretization.model import Model
from .._discretization.system import System
from .._symbolic.graph import Array
from . import flow
from .cycles import Cycle, loop_from, refined_cycle
from .equilibria import Equilibrium, refine
from .flow import Limit, Orbit
from .locking import in_turn

# Cycles take dense matrices.
MOST_FOR_CYCLES = 200
_FIRST_STEPS = 600
# An orbit within this share of the scale of an attractor belongs to it, and one beyond this many
# times the scale has escaped.
_CAPTURED, _ESCAPED = 0.02, 100
# Attractors within this share of the scale are one.
_SAME = 1e-3
_BLOCK, _MOST_BLOCKS = 50, 160
_BISECTIONS, _SCANNED = 26, 8
_LOOPS_TRIED = 30
# An orbit wanders if it goes on for so many steps, and its extent stays above this share.
_MANY_STEPS, _STEADY = 3000, 0.85


def distance(limit: Limit, states: Array) -> Array:
    if isinstance(limit, Cycle):
        return limit.nearest(states)[1]
    return np.linalg.norm(states - limit.state, axis=-1)


@in_turn()
def first_steps(system: System, state: Array, scale: float, backward: bool) -> Orbit:
    """Return enough of an orbit to hold a few turns."""
    steps = flow.steps(system, state, flow.PRECISE * scale, flow.PRECISE, backward)
    times, states = zip((0.0, state), *islice(steps, _FIRST_STEPS), strict=True)
    return Orbit(np.array(times), np.array(states))


def cycle_near(
    system: System, state: Array, scale: float, conserved: Array, gap: float = np.inf
) -> Cycle | None:
    """Return the cycle beside which an orbit from a state returns, within ``gap`` of its extent."""
    if system.size > MOST_FOR_CYCLES or not system.drift(state).any():
        return None
    found = []
    # Backward, the flow is drawn to what is unstable, but only without a basis is it well posed.
    for backward in (False, True)[: 1 if system.sizes or gap < np.inf else 2]:
        loop = loop_from(*first_steps(system, state, scale, backward)[:2])
        if loop is not None and loop[2] <= gap:
            orbit = Orbit(*loop[:2]).reversed() if backward else Orbit(*loop[:2])
            if cycle := refined_cycle(system, orbit.times, orbit.states, conserved):
                found.append(cycle)
    return min(found, key=lambda cycle: float(distance(cycle, state)), default=None)


@in_turn()
def destination(
    system: System,
    state: Array,
    scale: float,
    conserved: Array,
    known: Sequence[Limit] = (),
    backward: bool = False,
) -> tuple[Limit | None, Orbit]:
    """Follow the flow until it reaches one of the ``known`` attractors, or shows a new one."""
    steps = flow.steps(system, state, flow.SKETCHY * scale / 10, flow.PRECISE, backward)
    times, states, found, patience = [0.0], [state], None, 2
    for count in range(1, _MOST_BLOCKS):
        block = list(islice(steps, _BLOCK))
        times, states = times + [t for t, _ in block], states + [z for _, z in block]
        recent, ended = np.array(states[-_BLOCK // 2 :]), len(block) < _BLOCK
        if not np.abs(recent - state).max() < _ESCAPED * scale:
            break
        found = next(
            (k for k in known if distance(k, recent[-10:]).max() < _CAPTURED * scale), None
        )
        if found is None and (ended or count >= patience):
            new, patience = _attractor(system, times, states, scale, conserved, backward), 2 * count
            # A spiral can lead Newton's method to a known point before it has come that near.
            same = (k for k in known if new and distance(k, new.state) < _SAME * scale)
            found = next(same, new)
        if found is not None or ended:
            break
    return found, Orbit(np.array(times), np.array(states))


def wandering(
    system: System, scale: float, conserved: Array, known: Sequence[Limit], state: Array
) -> Array | None:
    """Return the late shapes of an orbit that keeps to one region, but to no isolated limit.

    Shapes leave translations out, so a travelling wave is at rest.
    """
    found, orbit = destination(system, state, scale, conserved, known)
    if isinstance(found, Cycle) and not found.isolated:
        return system.invariants(found.states)
    if found is not None or len(orbit.states) < _MANY_STEPS:
        return None
    # A stiff integrator takes longer steps later on, so the thirds are those of the time.
    thirds = np.searchsorted(orbit.times, orbit.times[-1] * np.array([1, 2]) / 3)
    _, earlier, later = np.split(system.invariants(orbit.states), thirds)
    if not len(earlier):
        return None
    sizes = np.array([np.linalg.norm(np.ptp(part, axis=0)) for part in (earlier, later)])
    moved = np.linalg.norm(earlier.mean(axis=0) - later.mean(axis=0))
    steady = sizes.min() > max(_STEADY * sizes.max(), 2 * moved, _CAPTURED * scale)
    return later if steady else None


def _attractor(
    system: System, times: list, states: list, scale: float, conserved: Array, backward: bool
) -> Limit | None:
    point = refine(system, states[-1], scale, conserved, _CAPTURED * scale)
    if point is not None:
        return None if point.index or backward else point
    late = slice(len(times) // 3, None)
    earlier, later = (
        np.linalg.norm(np.ptp(part, axis=0)) for part in np.array_split(states[late], 2)
    )
    if abs(later - earlier) > _CAPTURED * later:
        return None  # One turn of a slow spiral would pass for a cycle.
    loop = loop_from(times[-1] - np.array(times[late])[::-1], np.array(states[late])[::-1])
    if loop is None or loop[2] > _CAPTURED or system.size > MOST_FOR_CYCLES:
        return None
    orbit = Orbit(*loop[:2]) if backward else Orbit(*loop[:2]).reversed()
    cycle = refined_cycle(system, orbit.times, orbit.states, conserved)
    near = cycle is not None and distance(cycle, states[-1]) < 5 * _CAPTURED * scale
    return cycle if cycle and near and bool(cycle.index) == backward else None


def pass_towards(
    home: Limit, target: Array, scale: float, attractors: list[Limit], passes: Sequence[Limit]
) -> Limit | None:
    """Return the pass to which the flow leads along the edge of a basin, unless it is known.

    The edge is that which a line from the attractor ``home`` to ``target`` first crosses. Bisection
    brings an orbit so close to it that it lingers at the pass. New attractors join the list.
    """
    system, conserved = home.system, home.conserved
    inside = home(home.nearest(target)[0]) if isinstance(home, Cycle) else home.state

    def stays(state: Array) -> tuple[bool, Orbit]:
        found, orbit = destination(system, state, scale, conserved, attractors)
        if found is not None and found not in attractors:
            attractors.append(found)
        return found is home, orbit

    for outside in np.linspace(inside, target, _SCANNED + 1)[1:]:
        if not stays(outside)[0]:
            break
        inside = outside
    else:
        return None
    for _ in range(_BISECTIONS):
        within, orbit = stays(middle := (inside + outside) / 2)
        inside, outside = (middle, outside) if within else (inside, middle)
        if any(distance(known, orbit.states).min() < _CAPTURED * scale / 4 for known in passes):
            return None
    return _lingered_at(home, stays(inside)[1], scale)


def _lingered_at(home: Limit, orbit: Orbit, scale: float) -> Limit | None:
    system, (times, states, _) = home.system, orbit
    away = np.flatnonzero(distance(home, states) > 5 * _CAPTURED * scale)
    if not len(away):
        return None
    slowest = away[np.linalg.norm(system.drift(states[away]), axis=1).argmin()]
    point = refine(system, states[slowest], scale, home.conserved, _CAPTURED * scale)
    if isinstance(point, Equilibrium) and point.index == 1:
        return point
    firsts = away[np.linspace(0, len(away) - 1, _LOOPS_TRIED).astype(int)]
    loops = filter(None, (loop_from(times[i:], states[i:]) for i in firsts))
    best = min(loops, key=lambda loop: loop[2], default=None)
    cycle = best and refined_cycle(system, best[0], best[1], home.conserved)
    return cycle if cycle and cycle.index == 1 else None


def carried_cycle(cycle: Cycle, system: System) -> Cycle | None:
    """Find the same cycle on another resolution."""
    if system.sizes == cycle.system.sizes:
        return cycle
    states, conserved = (system.received(v, cycle.system) for v in (cycle.states, cycle.conserved))
    return refined_cycle(system, cycle.times, states, conserved)


def sharpened_cycle(model: Model, cycle: Cycle, error: float) -> Cycle:
    """Carry a cycle up the ladder until its top modes are below ``error``, if it can be."""
    while (sizes := model.outgrown(cycle.system, cycle.states, error)) != cycle.system.sizes:
        system = model.system(sizes)
        finer = carried_cycle(cycle, system) if system.size <= MOST_FOR_CYCLES else None
        if finer is None:
            break
        cycle = finer
    return cycle
