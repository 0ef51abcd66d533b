"""Where the flow leads: to a fixed point, to a cycle, or to neither."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from .._discretization.model import Model
from .._discretization.system import System
from .._symbolic.graph import Array
from . import flow
from .cycles import Cycle, loop_from, refined_cycle
from .equilibria import refine
from .flow import Limit, Orbit
from .locking import in_turn
from .stability import ringing

# Cycles take dense matrices.
MOST_FOR_CYCLES = 200
_FIRST_STEPS = 600
# An orbit that closes in on an attractor from within this share of the scale belongs to it, and
# one beyond this many times the scale has escaped.
CAPTURED, _ESCAPED = 0.02, 100
# Attractors within this share of the scale are one.
_SAME = 1e-3
_FEW, _BLOCK, _MOST_BLOCKS = 10, 50, 160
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
        if loop is not None and loop.gap <= gap:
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
    passes: bool = False,
) -> tuple[Limit | None, Orbit]:
    """Follow the flow until it reaches one of the ``known`` attractors, or shows a new one.

    With ``passes``, it also stops at a cycle of index 1 that is slow to repel it.
    """
    steps = flow.steps(system, state, flow.SKETCHY * scale / 10, flow.PRECISE, backward)
    times, states, found, patience = [0.0], [state], None, 2
    for count in range(1, _MOST_BLOCKS):
        block = list(islice(steps, _BLOCK))
        times, states = times + [t for t, _ in block], states + [z for _, z in block]
        recent, ended = np.array(states[-_BLOCK // 2 :]), len(block) < _BLOCK
        if not np.abs(recent - state).max() < _ESCAPED * scale:
            break
        found = next((k for k in known if _closes_in(k, times, states, scale)), None)
        if found is None and (ended or count >= patience):
            new, patience = _held_by(system, times, states, scale, conserved, backward), 2 * count
            if new and bool(new.index) != backward and not (passes and new.index == 1):
                new = None
            # A spiral can lead Newton's method to a known point before it has come that near.
            same = (k for k in known if new and distance(k, new.state) < _SAME * scale)
            found = next(same, new)
            if found and not (found.index or ended or _closes_in(found, times, states, scale)):
                found = None
        if found is not None or ended:
            break
    return found, Orbit(np.array(times), np.array(states))


def _closes_in(limit: Limit, times: list, states: list, scale: float) -> bool:
    """Tell whether an orbit has been near an attractor for a whole turn, and is not leaving.

    A small cycle may bound the basin, and a relaxation oscillation shares its slow phases with
    orbits that end elsewhere.
    """
    if not distance(limit, np.array(states[-_FEW:])).max() < CAPTURED * scale:
        return False
    if isinstance(limit, Cycle):
        turn = limit.period
    else:
        frequency = ringing(limit.eigenvalues, limit.system)[1]
        turn = 2 * np.pi / frequency if frequency else times[-1] - times[-min(_FEW, len(times))]
    window = max(turn, times[-1] / 4)
    first, middle, last = np.searchsorted(times, times[-1] - np.array([2 * window, window, turn]))
    gaps = distance(limit, np.array(states[first:]))
    if (latest := gaps[last - first :].max()) < _SAME * scale:
        return True
    earlier, later = np.split(gaps, [middle - first])
    return bool(first and latest < CAPTURED * scale and later.max() < earlier.max(initial=0))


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
    steady = sizes.min() > max(_STEADY * sizes.max(), 2 * moved, CAPTURED * scale)
    return later if steady else None


def _held_by(
    system: System, times: list, states: list, scale: float, conserved: Array, backward: bool
) -> Limit | None:
    point = refine(system, states[-1], scale, conserved, CAPTURED * scale)
    if point is not None:
        return None if point.index or backward else point
    late = slice(len(times) // 3, None)
    earlier, later = (
        np.linalg.norm(np.ptp(part, axis=0)) for part in np.array_split(states[late], 2)
    )
    if abs(later - earlier) > CAPTURED * later:
        return None  # One turn of a slow spiral would pass for a cycle.
    loop = loop_from(times[-1] - np.array(times[late])[::-1], np.array(states[late])[::-1])
    if loop is None or loop.gap > CAPTURED or system.size > MOST_FOR_CYCLES:
        return None
    orbit = Orbit(*loop[:2]) if backward else Orbit(*loop[:2]).reversed()
    cycle = refined_cycle(system, orbit.times, orbit.states, conserved)
    near = cycle is not None and distance(cycle, states[-1]) < 5 * CAPTURED * scale
    return cycle if near else None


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
