"""The edge of a basin, along which the flow leads to a pass."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline

from .._symbolic.graph import Array
from .cycles import loops_along, refined_cycle
from .equilibria import refine
from .flow import Limit, Orbit
from .limits import CAPTURED, destination, distance
from .polylines import equalized

# The stops along a way, and the share of a stretch by which the last falls short.
_SCANNED, _SHORT = 8, 0.02
# A way is bent by this share of its length, since a symmetric one may lead to a summit.
_BENT = 0.03
# After so many bisections, a pair of orbits is followed until this share of the scale parts them.
_BISECTIONS, _PARTED, _MOST_PAIRS = 10, 1e-2, 8
_LOOPS_TRIED = 30
# A loop that closes this well is worth refining before the edge has been followed further.
_NEARLY_CLOSED = 0.1


class _Met(Exception):
    """An orbit has come to a pass, which is None if it was known."""

    def __init__(self, top: Limit | None) -> None:
        self.top = top


def pass_along(
    home: Limit, way: Array, scale: float, attractors: list[Limit], passes: Sequence[Limit]
) -> Limit | None:
    """Return the pass to which the flow leads along the edge of a basin, unless it is known.

    The edge is that which a ``way`` from the attractor ``home`` first crosses. Bisection keeps two
    orbits on either side of it, until they linger. New attractors join the list.
    """

    def stays(state: Array) -> tuple[bool, Orbit]:
        found, orbit = destination(
            home.system, state, scale, home.conserved, attractors, passes=True
        )
        if any(distance(known, orbit.states).min() < CAPTURED * scale / 4 for known in passes):
            raise _Met(None)
        if found is not None and found.index:
            raise _Met(found)
        if found is not None and found not in attractors:
            attractors.append(found)
        return found is home, orbit

    try:
        stops = _bent(home, way)
        outside = next((i for i in range(1, len(stops)) if not stays(stops[i])[0]), None)
        return _followed(home, stops[outside - 1 : outside + 1], stays, scale) if outside else None
    except _Met as met:
        return met.top


def _bent(home: Limit, way: Array) -> Array:
    """Return stops along a way. The last falls short, since a repelling point has no edge."""
    stops, system = equalized(way, _SCANNED + 1), home.system
    stops[-1] += _SHORT * (stops[-2] - stops[-1])
    direction = system.smooth_random(np.random.default_rng(0))
    direction -= direction @ home.conserved.T @ home.conserved
    heights = _BENT * np.linalg.norm(way[-1] - way[0]) * np.sin(np.linspace(0, np.pi, len(stops)))
    return system.on_surface(stops + np.outer(heights, direction))


def _followed(
    home: Limit, pair: Array, stays: Callable[[Array], tuple[bool, Orbit]], scale: float
) -> Limit | None:
    """Follow the edge between a state inside and one outside, bisecting whenever they part."""
    edge = None
    for _ in range(_MOST_PAIRS):
        orbits: dict[int, Orbit] = {}
        for _ in range(_BISECTIONS + _BISECTIONS // 2 * (edge is None)):
            within, orbit = stays(middle := pair.mean(axis=0))
            pair[1 - within], orbits[1 - within] = middle, orbit
        # Another integration of the same states could take both to one side.
        (times, inside, _), other = (orbits.get(i) or stays(pair[i])[1] for i in (0, 1))
        if (count := int(np.isfinite(other.states).all(axis=1).sum())) < 2:
            return None
        outside = CubicSpline(other.times[:count], other.states[:count], extrapolate=False)(times)
        together = np.linalg.norm(inside - outside, axis=1) < _PARTED * scale
        if (count := int(np.append(together, False).argmin())) < 2:
            return None
        stretch = Orbit(times[:count], inside[:count])
        pair = np.array([inside[count - 1], outside[count - 1]])
        edge = stretch if edge is None else edge.followed_by(stretch)
        if (top := _lingered_at(home, edge, scale)) or together.all():
            return top
    return None


def _lingered_at(home: Limit, edge: Orbit, scale: float) -> Limit | None:
    system, (times, states, _) = home.system, edge
    slowest = states[np.linalg.norm(system.drift(states), axis=1).argmin()]
    point = refine(system, slowest, scale, home.conserved, CAPTURED * scale)
    if point is not None and point.index == 1:
        return point
    best = min(loops_along(times, states, _LOOPS_TRIED), key=lambda loop: loop.gap, default=None)
    if best is None or best.gap > _NEARLY_CLOSED:
        return None
    cycle = refined_cycle(system, best.times, best.states, home.conserved)
    return cycle if cycle and cycle.index == 1 else None
