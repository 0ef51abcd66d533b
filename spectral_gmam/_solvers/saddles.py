"""The fixed points that a path passes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._discretization.system import System, dot
from .._symbolic.graph import Array
from . import flow
from .elements import Path, node_times
from .equilibria import Equilibrium, refine
from .functional import Action
from .relaxation import Polygon
from .route import Leg, Route
from .transition import Transition

_MOST_CANDIDATES = 6
_SAMPLES_PER_ELEMENT = 8


class SlowPoint(NamedTuple):
    """A state on a plateau, where the drift is ``speed``·``tangent`` and changes at ``rate``.

    Climbing there takes the momentum −2·``speed``·``normal``.
    """

    state: Array
    tangent: Array
    normal: Array
    speed: float
    rate: float


class Crawl(NamedTuple):
    """The way over a plateau, to which other states decay at the rate ``gap`` or faster."""

    points: list[SlowPoint]
    gap: float
    ascent: flow.Orbit
    cost: float
    error: float


class Crossing(NamedTuple):
    """A saddle of index 1, the free descent from it, and if it is flat, the crawl up to it."""

    saddle: Equilibrium
    descent: flow.Orbit
    crawl: Crawl | None = None

    @property
    def entry(self) -> Array:
        """Where the minimized climb ends."""
        return self.crawl.ascent.states[0] if self.crawl else self.saddle.state

    @property
    def goal(self) -> Equilibrium | None:
        """The fixed point on which that climb ends, if it does."""
        return None if self.crawl else self.saddle

    @property
    def legs(self) -> list[flow.Orbit]:
        return [self.crawl.ascent, self.descent] if self.crawl else [self.descent]


def is_small(system: System) -> bool:
    """Tell whether a precise descent is so cheap that a rough one need not come first."""
    return not system.sizes and system.size <= 8


def route(climb: Action | Polygon, action: float, crossing: Crossing | None) -> Route:
    """Complete a climb by its descent, if it has one."""
    system = climb.lagrangian.system
    if crossing is None:
        return Route(system, [climb], action)
    legs: list[Leg] = [climb, *crossing.legs]
    if crossing.crawl is None:
        return Route(system, legs, action, [crossing.saddle])
    return Route(system, legs, action + crossing.crawl.cost, [None, crossing.saddle])


def cut(path: Path, place: float, end: Array) -> Path:
    """Return a path up to a place, counted in elements, and bent to end on a state."""
    climb = path.remeshed(np.linspace(0, max(place, 0.5), max(2, round(place)) + 1), path.degree)
    return climb.with_ends(path.nodes[0], end)


def moved(transition: Transition, crossing: Crossing, state: Array) -> Crossing:
    """Return the crossing through a translate of its saddle.

    Unless the end is uniform, the descent is only a sketch, which slides back as it goes.
    """
    (saddle, descent, _), system = crossing, crossing.saddle.system
    offset = system.offset(saddle.state, state)
    offsets = np.linspace(offset, offset * transition.mobile, len(descent.times))
    states = system.translated(descent.states, offsets)
    states[0], states[-1] = state, descent.states[-1]
    return Crossing(Equilibrium(system, state, saddle.conserved), descent._replace(states=states))


def first_meeting(system: System, images: Array, near: float) -> tuple[int, Array]:
    """Return where a climb first comes near a translate of its end, and that translate.

    What follows only slides the saddle along, which is free in the limit but slow to converge.
    """
    shapes = system.invariants(images)
    index = min(int(np.argmax(np.linalg.norm(shapes - shapes[-1], axis=1) < near)), len(images) - 2)
    return index, system.translated(images[-1:], system.offset(images[-1], images[index])[None])[0]


def dense(path: Path) -> tuple[Array, Array]:
    """Return many places along a path, and the states there."""
    places = np.arange(len(path.durations) * _SAMPLES_PER_ELEMENT + 1) / _SAMPLES_PER_ELEMENT
    return places, path.sample(places)[0]


def passed(
    transition: Transition,
    system: System,
    images: Array,
    radius: float,
    hints: tuple[int, ...] = (),
    limit: int = _MOST_CANDIDATES,
) -> Iterator[tuple[int, Equilibrium]]:
    """Yield in order the fixed points near where the drift is weakest, with the nearest image."""
    drifts = system.drift(images)
    for slopes in system.translations(images)[transition.mobile]:
        drifts = (
            drifts
            - slopes
            * (dot(slopes, drifts) / (dot(slopes, slopes) + 1e-20 * transition.scale**2))[:, None]
        )
    speeds = np.sqrt(dot(drifts, drifts))
    apart = np.linalg.norm(images[:, None] - images[[0, -1]], axis=2).min(axis=1)
    dips = 1 + np.flatnonzero((speeds[1:-1] <= speeds[:-2]) & (speeds[1:-1] < speeds[2:]))
    dips = dips[apart[dips] > 0.02 * transition.scale]
    dips = np.append(dips[:1], dips[np.argsort(speeds[dips] / apart[dips])[:limit]])
    seen = list(system.invariants(images[[0, -1]]))
    conserved = transition.conserved(system, noisy=False)
    for index in sorted({*dips, *hints}):
        found = refine(
            system, images[index], transition.scale, conserved, radius, transition.mobile
        )
        if found is None:
            continue
        seen.append(system.invariants(found.state))
        if np.linalg.norm(seen[:-1] - seen[-1], axis=1).min() < 1e-3 * transition.scale:
            continue
        yield int(np.linalg.norm(images - found.state, axis=1).argmin()), found


def crossed(
    transition: Transition, system: System, path: Path, costs: Array, rejected: list[Equilibrium]
) -> tuple[Path, Crossing] | None:
    """Cut a path at the first saddle near it from which the flow reaches the end.

    Every way into the end's basin crosses its boundary, and from there the flow leads to a
    saddle for free. So ending the climb on one of index 1 loses nothing, and removes a corner.
    ``costs`` is the action by element. ``rejected`` remembers saddles that lead elsewhere.
    """
    end = transition.equilibrium(1, system)
    if end is None or end.index:
        return None
    places, images = dense(path)
    summit = np.interp(
        0.95 * costs.sum(), np.append(0, np.cumsum(costs)), np.arange(len(costs) + 1)
    )
    hints = (int(summit * _SAMPLES_PER_ELEMENT),)
    for index, saddle in passed(transition, system, images, 0.4 * transition.scale, hints):
        known = [system.received(other.state, other.system) for other in rejected]
        if saddle.index != 1 or any(
            np.linalg.norm(k - saddle.state) < 0.01 * transition.scale for k in known
        ):
            continue
        orbit = flow.descent(
            saddle, end.state, transition.scale, flow.PRECISE if is_small(system) else 1e-4
        )
        if orbit is None:
            rejected.append(saddle)
            continue
        if saddle.system is not system:
            lags = np.outer(node_times(path.times, path.degree), saddle.system.frame - system.frame)
            lags -= np.interp(places[index], np.arange(len(path.times)), path.times) * (
                saddle.system.frame - system.frame
            )
            path = Path(system.translated(path.nodes, lags), path.durations)
        return cut(path, places[index], saddle.state), Crossing(saddle, orbit)
    return None


def summits(transition: Transition, system: System, path: Path) -> list[Equilibrium]:
    """Return the fixed points on a path that have several unstable directions."""
    found = passed(transition, system, dense(path)[1], 0.1 * transition.scale)
    return [point for _, point in found if point.index > 1]


def carried(transition: Transition, point: Equilibrium, system: System) -> Equilibrium | None:
    """Find the same fixed point on another resolution, if it is still there."""
    guess, scale = system.received(point.state, point.system), transition.scale
    conserved = transition.conserved(system, noisy=False)
    return refine(system, guess, scale, conserved, 0.2 * scale, transition.mobile)


def transferred(transition: Transition, crossing: Crossing, system: System) -> Crossing | None:
    """Carry a saddle and its descent to another resolution."""
    old, saddle = crossing.saddle, carried(transition, crossing.saddle, system)
    if saddle is None:
        return None
    states = system.received(crossing.descent.states, old.system)
    states[0], states[-1] = saddle.state, transition.ends(system)[1]
    return Crossing(saddle, flow.Orbit(crossing.descent.times, states))
