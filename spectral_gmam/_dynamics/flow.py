"""The deterministic flow, along which a path descends at no cost."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import LSODA, Radau, solve_ivp
from scipy.sparse import diags_array

from .._discretization.lagrangian import Lagrangian
from .._discretization.space import dot
from .._discretization.system import System
from .._symbolic.graph import Array
from .cycles import Cycle
from .equilibria import Equilibrium, refine
from .families import Family
from .locking import in_turn
from .polylines import arc_lengths
from .spirals import wound
from .stability import ringing

Limit = Equilibrium | Cycle
Goal = Array | Limit

PRECISE, SKETCHY = 1e-6, 1e-4
_DENSE = 200
_QUICK_STEPS, _STABLE_STEPS = 3000, 2000
# How far from a fixed point an orbit begins and ends, relative to the scale.
_NEAR = 1e-3
# An orbit this long has escaped, or is going round a cycle.
_LONGEST = 300
# The angle through which an orbit turns as it falls by a factor e.
_MANY_TURNS = 30
_SLIDE, _BLOCK, _PHASES = 40, 20, 12
# An orbit eases off a cycle in this share of its period.
_EASING = 0.25
# A slide is shown as taking this many times as long as the orbit before it.
_FOR_EVER = 100
_LOOKS_AT_A_DRIVE, _DRIVE_SAMPLES = 50, 512
# A drive that changes the equation by less than this share is no drive to speak of.
_STEADY = 1e-6
_PROBES, _MOST_RETRIES = 1000, 5


class Orbit(NamedTuple):
    """States of a trajectory at increasing times. It is free, unless it has ``momenta``."""

    times: Array
    states: Array
    momenta: Array | None = None

    def reversed(self) -> "Orbit":
        return Orbit(self.times[-1] - self.times[::-1], self.states[::-1])

    def followed_by(self, other: "Orbit") -> "Orbit":
        """Append a free orbit that begins where this one ends."""
        times = np.append(self.times, self.times[-1] + other.times[1:])
        return Orbit(times, np.vstack([self.states, other.states[1:]]))

    def mapped(self, system: System, source: System) -> "Orbit":
        """Move to another resolution."""
        momenta = None if self.momenta is None else system.received(self.momenta, source)
        return Orbit(self.times, system.received(self.states, source), momenta)


@in_turn()
def trajectory(system: System, start: Array, times: Array, error: float) -> Array:
    """Return the states of the flow, which may be driven, at some times. It is NaN once lost."""
    options: dict[str, Any] = {"atol": error, "rtol": 1e-10}
    if system.size > _DENSE or system.eigenvalues.any():
        diagonal = np.minimum(system.eigenvalues, 0)
        options |= {"jac": lambda t, z: diagonal[None], "lband": 0, "uband": 0}
    # An integrator that starts from rest could step over a pulse.
    longest = (times[-1] - times[0]) / _LOOKS_AT_A_DRIVE if system.trace.driven else np.inf
    found = solve_ivp(
        lambda t, z: np.nan_to_num(system.drift(z, t)),
        times[[0, -1]],
        start,
        "LSODA",
        times,
        max_step=longest,
        **options,
    )
    states = np.full((len(times), system.size), np.nan)
    states[: len(found.t)] = np.transpose(found.y)
    return states


def pace_of_drive(system: System, state: Array, duration: float) -> float:
    """Return the highest frequency at which the equation changes, at one state."""
    times = duration * np.arange(_DRIVE_SAMPLES) / _DRIVE_SAMPLES
    probe = system.smooth_random(np.random.default_rng(0))
    point = system.at(
        np.tile(state + 0.1 * np.linalg.norm(state) * probe, (len(times), 1)), times
    ).at_rest
    signals = np.nan_to_num([point.drift @ probe, point.mobility(probe + 0 * point.states) @ probe])
    slopes = np.abs(np.diff(signals)).max(axis=1) / times[1]
    ranges = np.ptp(signals, axis=1) + _STEADY * np.abs(signals).max(axis=1) + 1e-300
    return float((2 * slopes / ranges).max())


def steps(
    system: System, start: Array, atol: float, rtol: float, backward: bool = False
) -> Iterator[tuple[float, Array]]:
    """Yield the steps of LSODA, and once those grow many, of the slower but A-stable Radau."""
    rates, sign = Lagrangian(system, start[None]).rates, -1 if backward else 1
    if system.size <= _DENSE:
        quick: dict[str, Any] = {"jac": lambda t, z: sign * system.jacobians(z[None])[0]}
        stable = quick
    else:
        # An approximate Jacobian is enough for the corrector: the stiff part is L.
        diagonal = np.minimum(system.eigenvalues, 0) if system.eigenvalues.any() else -rates
        quick = {"jac": lambda t, z: diagonal[None], "lband": 0, "uband": 0}
        stable = {"jac": diags_array(diagonal)}
    horizon = 1e13 / np.sort(rates)[min(len(rates) - 1, 4)]
    # Where the drift has no slope, its size must limit the first step.
    first_step = 1 / max(
        10 * rates.max(), float(np.linalg.norm(system.drift(start))) * 1e4 * rtol / atol
    )
    time, state = 0.0, start
    for method, options, count in (
        (LSODA, quick, _QUICK_STEPS),
        (Radau, stable, _STABLE_STEPS),
    ):
        solver = method(
            lambda t, z: sign * system.compiled_drift(z),
            time,
            state,
            horizon,
            first_step=first_step,
            rtol=rtol,
            atol=atol,
            **options,
        )
        for _ in range(count):
            if solver.status != "running" or solver.step() or not solver.t > time:
                return
            time, state = solver.t, solver.y
            yield time, state


def sliding(system: System, state: Array, target: Array, near: float) -> Array | None:
    """Return the translates of ``target`` that lead to it from a state, if that is near one."""
    offset = system.offset(target, state)
    slide = system.translated(target[None], np.linspace(offset, 0 * offset, _SLIDE))
    slide[-1] = target
    return slide if np.linalg.norm(slide[0] - state) < 2 * near else None


def _state(goal: Goal) -> Array:
    return goal if isinstance(goal, np.ndarray) else goal.state


@in_turn()
def follow(system: System, start: Array, goal: Goal | None, scale: float, rtol: float) -> Orbit:
    """Integrate until the flow comes to rest, or near ``goal``, where the orbit then ends."""
    if isinstance(goal, Cycle):
        return _onto_cycle(system, start, goal, scale, rtol)
    target = None if goal is None else _state(goal)
    if isinstance(goal, Equilibrium) and not system.sizes:
        decay, frequency = ringing(goal.eigenvalues[~goal.neutral], system)
        if frequency > _MANY_TURNS * decay:
            # Its steps are too many to be looked at one by one.
            found = wound(system.compiled_drift, start, goal, _NEAR * scale)
            if found is None:
                return Orbit(np.zeros(1), start[None])
            return Orbit(
                np.append(found[0], found[0][-1] + found[0][1]), np.vstack([found[1], goal.state])
            )
    times, states = [0.0], [start]
    anchor, patience, near = system.invariants(start), np.inf, max(_NEAR, 3 * rtol) * scale
    movable = (
        target is not None
        and np.linalg.norm(system.translations(target)) * system.periods.sum() > near
    )
    pattern = system.invariants(target) if target is not None and movable else None
    travelled, anywhere = 0.0, np.ones(len(system.frame), bool)
    for time, state in steps(system, start, rtol * scale / system.size**0.5, rtol / 100):
        shape = system.invariants(state)
        moved = float(np.linalg.norm(shape - anchor))
        if not travelled + moved < _LONGEST * scale:
            break
        times.append(time)
        states.append(state)
        if target is not None and (gap := np.linalg.norm(state - target)) < near:
            speed = np.linalg.norm(state - states[-2]) / (time - times[-2])
            times.append(time + max(gap / (speed + 1e-300), 1e-9 * time))
            states.append(target)
            break
        if pattern is not None and np.linalg.norm(shape - pattern) < near:
            assert target is not None
            if (slide := sliding(system, state, target, near)) is not None:
                return _slid(Orbit(np.array(times), np.array(states)), slide)
        if moved > 10 * _NEAR * scale:
            anchor, patience, travelled = shape, 5 * time, travelled + moved
        elif time > patience:
            rest = refine(system, state, scale, np.zeros((0, system.size)), near, anywhere)
            if rest is not None and not rest.index:
                break
            patience = 3 * time
    orbit = Orbit(np.array(times), np.array(states))
    if system.sizes or target is None:
        return orbit
    orbit = _unobstructed(system, orbit)
    if isinstance(goal, Equilibrium) and not arrived(orbit, goal):
        slide = Family(goal, np.zeros((0, system.size)), scale).slide(
            orbit.states[-1], target, near
        )
        return orbit if slide is None else _slid(orbit, slide)
    return orbit


def _slid(orbit: Orbit, slide: Array) -> Orbit:
    """Append fixed points. A state at rest moves among them for free, if it is given for ever."""
    times = (orbit.times[-1] or 1) * np.linspace(1, _FOR_EVER, len(slide) + 1)[1:]
    return Orbit(np.append(orbit.times, times), np.vstack([orbit.states, slide]))


@in_turn()
def _unobstructed(system: System, orbit: Orbit) -> Orbit:
    """Cut an orbit short at a barrier so narrow that the integrator has stepped over it."""
    lengths, chords = arc_lengths(orbit.states), np.diff(orbit.states, axis=0)
    if not lengths[-1] > 0:
        return orbit
    places = np.interp(np.linspace(0, lengths[-1], _PROBES)[1:-1], lengths, np.arange(len(lengths)))
    taken = np.minimum(places.astype(int), len(chords) - 1)
    probes = orbit.states[taken] + (places - taken)[:, None] * chords[taken]
    opposed = dot(system.drift(probes), chords[taken]) < 0
    for step in np.unique(taken[opposed & (taken < len(chords) - 1)])[:_MOST_RETRIES]:
        span, state = orbit.times[step : step + 2], orbit.states[step]
        options = {"max_step": np.ptp(span) / 100, "rtol": 1e-6, "atol": 1e-6 * lengths[-1]}
        slowly = solve_ivp(
            lambda t, z: system.compiled_drift(z), span, state, "LSODA", **options
        ).y[:, -1]
        if np.linalg.norm(slowly - state - chords[step]) > 0.2 * np.linalg.norm(chords[step]):
            return Orbit(orbit.times[: step + 1], orbit.states[: step + 1])
    return orbit


@in_turn()
def _onto_cycle(system: System, start: Array, cycle: Cycle, scale: float, rtol: float) -> Orbit:
    """Integrate until the flow is near a cycle, where the orbit then ends."""
    times, states, near = [0.0], [start], max(_NEAR, 3 * rtol) * scale
    flowing = steps(system, start, rtol * scale / system.size**0.5, rtol / 100)
    while block := list(islice(flowing, _BLOCK)):
        times, states = times + [t for t, _ in block], states + [z for _, z in block]
        phases, gaps = cycle.nearest(np.array(states[-len(block) :]))
        if gaps[-1] < near:
            states[-1] = cycle(phases[-1])
            break
    return Orbit(np.array(times), np.array(states))


def arrived(orbit: Orbit, goal: Goal) -> bool:
    """Tell whether `follow` has reached its goal."""
    if isinstance(goal, Cycle):
        return bool(goal.nearest(orbit.states[-1])[1] <= 1e-9 * np.ptp(goal.states))
    return np.array_equal(orbit.states[-1], _state(goal))


def departures(top: Limit, towards: Array, scale: float, rtol: float) -> Iterator[Orbit]:
    """Yield ways off a fixed point or cycle along its unstable manifold, the likeliest first.

    Each is a free orbit from the state of ``top`` to one just beside it.
    """
    # Out of a plane, what leaves a cycle at different phases may end in different basins.
    phases = _PHASES if isinstance(top, Cycle) and top.system.size > 2 else 1
    for phase in range(phases):
        here, times, states = top, np.zeros(1), top.state[None]
        if isinstance(top, Cycle):
            times = np.linspace(0, top.period * phase / phases, 1 + _BLOCK * phase)
            here, states = top.shifted(times[-1]), top(times)
        # The integrator must see the growth above its own tolerance, or it steps over it.
        push = max(_NEAR, 10 * rtol) * scale * here.exit_direction
        nearer = np.copysign(1, push @ (towards - here.state))
        for sign in (nearer, -nearer):
            yield Orbit(times, states).followed_by(_pushed_off(here, sign * push))


def _pushed_off(top: Limit, push: Array) -> Orbit:
    """Return the way from the state of a fixed point or cycle onto the orbit of one beside it."""
    if not isinstance(top, Cycle):
        lead = 1 / top.eigenvalues[top.unstable][0].real
        return Orbit(np.array([0, lead]), np.array([top.state, top.state + push]))
    # A sudden step across the flow would be dear, however short.
    times = np.linspace(0, _EASING * top.period, _BLOCK)
    beside = trajectory(top.system, top.state + push, times, PRECISE * float(np.linalg.norm(push)))
    return Orbit(times, top(times) + (times / times[-1])[:, None] * (beside - top(times)))


def descent(top: Limit, goal: Goal, scale: float, rtol: float) -> Orbit | None:
    """Return a branch of an unstable fixed point or cycle that ends at ``goal``, if one does."""
    for way in departures(top, _state(goal), scale, rtol):
        orbit = follow(top.system, way.states[-1], goal, scale, rtol)
        if arrived(orbit, goal):
            return way.followed_by(orbit)
    return None
