"""Finds the pass that a path crosses, so that the climb can end there and the flow do the rest.

Every way into a basin crosses its boundary, and from there the flow leads to a saddle for free. So
ending the climb on one of index 1 loses nothing, and removes a corner.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics import flow
from .._dynamics.equilibria import Equilibrium
from .._dynamics.setting import Setting
from .._dynamics.slow_curves import SlowCurve
from .._ends.end import End
from .._ends.fixed_point import FixedPoint
from .._ends.plateau import Plateau
from .._paths import mesh
from .._paths.elements import Path, node_times
from .._symbolic.graph import Array

_MOST_CANDIDATES = 6
_SAMPLES_PER_ELEMENT = 8
# Shares of the scale: how far a saddle may lie from a rough path, how far from the ends a dip in
# the drift and a plateau must lie, and within what two fixed points are one.
_REACH, _OFF_THE_ENDS, _PLATEAU_APART, _SAME = 0.4, 0.02, 0.2, 1e-3
# The climb is over where this share of its action has been spent.
_SUMMIT = 0.95


class Crossing(NamedTuple):
    """The end of a climb, and the free ``descent`` that follows what lies beyond that end."""

    end: End
    descent: flow.Orbit
    precise: bool


def dense(path: Path) -> tuple[Array, Array]:
    """Return many places along a path, and the states there."""
    places = np.arange(len(path.durations) * _SAMPLES_PER_ELEMENT + 1) / _SAMPLES_PER_ELEMENT
    return places, path.sample(places)[0]


def _apart(images: Array) -> Array:
    """Return the distance of each image from the nearer end."""
    return np.linalg.norm(images[:, None] - images[[0, -1]], axis=2).min(axis=1)


def passed(
    setting: Setting,
    system: System,
    images: Array,
    radius: float,
    hints: tuple[int, ...] = (),
    limit: int = _MOST_CANDIDATES,
) -> Iterator[tuple[int, Equilibrium]]:
    """Yield in order the fixed points near where the drift is weakest, with the nearest image.

    ``radius`` is how near, relative to the scale.
    """
    drifts = system.drift(images)
    for slopes in system.translations(images)[setting.mobile]:
        along = dot(slopes, drifts) / (dot(slopes, slopes) + 1e-20 * setting.scale**2)
        drifts = drifts - slopes * along[:, None]
    speeds, apart = np.sqrt(dot(drifts, drifts)), _apart(images)
    dips = 1 + np.flatnonzero((speeds[1:-1] <= speeds[:-2]) & (speeds[1:-1] < speeds[2:]))
    dips = dips[apart[dips] > _OFF_THE_ENDS * setting.scale]
    dips = np.append(dips[:1], dips[np.argsort(speeds[dips] / apart[dips])[:limit]])
    seen = list(system.invariants(images[[0, -1]]))
    for index in sorted({*dips, *hints}):
        if (found := setting.fixed_point(system, images[index], radius)) is None:
            continue
        seen.append(system.invariants(found.state))
        if np.linalg.norm(seen[:-1] - seen[-1], axis=1).min() >= _SAME * setting.scale:
            yield int(np.linalg.norm(images - found.state, axis=1).argmin()), found


def is_small(system: System) -> bool:
    """Tell whether a precise descent is so cheap that a rough one need not come first."""
    return not system.sizes and system.size <= 8


def crossing(setting: Setting, end: End, goal: End, precise: bool) -> Crossing | None:
    """Return the crossing of a pass, if the flow leads from it to ``goal``."""
    top, precise = end.top, precise or is_small(end.system)
    if top is None or top.index != 1:
        return None
    orbit = flow.descent(top, goal.goal, setting.scale, flow.PRECISE if precise else flow.SKETCHY)
    return None if orbit is None else Crossing(end, orbit, precise)


def over_saddle(
    setting: Setting, system: System, path: Path, costs: Array, goal: End, tried: list[Equilibrium]
) -> tuple[Path, Crossing] | None:
    """Cut a path at the first saddle near it that leads to ``goal``.

    ``costs`` is the action by element. Saddles that lead elsewhere are added to ``tried``.
    """
    places, images = dense(path)
    spent = np.append(0, np.cumsum(costs))
    summit = np.interp(_SUMMIT * spent[-1], spent, np.arange(len(spent))) * _SAMPLES_PER_ELEMENT
    for index, saddle in passed(setting, system, images, _REACH, (int(summit),)):
        if saddle.index != 1 or is_among(setting, saddle, tried):
            continue
        if (
            found := crossing(
                setting, FixedPoint(setting, saddle, sliding=True), goal, precise=False
            )
        ) is None:
            tried.append(saddle)
            continue
        if saddle.system is not system:
            # The saddle travels, so the path is seen from its frame, in which the two meet.
            meeting = np.interp(places[index], np.arange(len(path.times)), path.times)
            lags = node_times(path.times, path.degree) - meeting
            offsets = np.outer(lags, saddle.system.frame - system.frame)
            path = replace(path, nodes=system.translated(path.nodes, offsets), multipliers=None)
        return mesh.cut(path, 0, places[index]), found
    return None


def is_among(setting: Setting, point: Equilibrium, others: Sequence[Equilibrium]) -> bool:
    states = [point.system.received(other.state, other.system) for other in others]
    return any(
        np.linalg.norm(state - point.state) < _OFF_THE_ENDS * setting.scale for state in states
    )


def over_plateau(
    setting: Setting, system: System, path: Path, goal: End, tol: float
) -> tuple[Path, Crossing] | None:
    """Cut a path where it enters a plateau from which the flow reaches ``goal``."""
    places, images = dense(path)
    speeds = np.linalg.norm(system.drift(images), axis=1)
    index = int(
        np.argmin(np.where(_apart(images) > _PLATEAU_APART * setting.scale, speeds, np.inf))
    )
    curve = SlowCurve.near(setting, system, images[index]) if 0 < index < len(images) - 1 else None
    if curve is None:
        return None
    first = curve.projected(images[index], images[index + 1] - images[index - 1])
    points = first and curve.traced(first, images[[0, -1]], tol)
    plateau = Plateau.through(curve, points) if points else None
    found = plateau and from_plateau(setting, plateau, goal)
    if not found:
        return None
    shapes = system.invariants(images) - system.invariants(found.end.state)
    nearest = int(np.linalg.norm(shapes, axis=1).argmin())
    if setting.mobile.any():
        offset = system.offset(images[nearest], found.end.state) * setting.mobile
        path = replace(path, nodes=system.translated(path.nodes, offset[None]), multipliers=None)
    return mesh.cut(path, 0, places[nearest]), found


def from_plateau(setting: Setting, plateau: End, goal: End) -> Crossing | None:
    last = plateau.beyond[-1].states[-1]
    orbit = flow.follow(plateau.system, last, goal.state, setting.scale, flow.PRECISE)
    return Crossing(plateau, orbit, True) if np.array_equal(orbit.states[-1], goal.state) else None


def first_meeting(system: System, images: Array, near: float) -> tuple[int, Array]:
    """Return where a climb first comes near a translate of its end, and that translate.

    What follows only slides the saddle along, which is free in the limit but slow to converge.
    """
    shapes = system.invariants(images)
    index = min(int(np.argmax(np.linalg.norm(shapes - shapes[-1], axis=1) < near)), len(images) - 2)
    return index, system.translated(images[-1:], system.offset(images[-1], images[index])[None])[0]


def sketched(setting: Setting, found: Crossing, end: End, goal: End) -> flow.Orbit:
    """Carry a descent to where its end has since moved, on that resolution.

    Unless the goal is uniform, the result is only a sketch, which slides back as it goes.
    """
    system, (times, states, _) = end.system, found.descent
    if end is found.end and found.precise:
        return found.descent
    states = system.received(states, found.end.system).copy()
    top = end.beyond[-1].states[-1] if end.beyond else end.state
    if len(system.periods):
        offset = system.offset(states[0], top)
        states = system.translated(states, np.linspace(offset, offset * setting.mobile, len(times)))
    goal = goal.on(system) or goal
    states[0], states[-1] = top, goal.at(states[-1]).state if goal.cycle else goal.state
    return flow.Orbit(times, states)
