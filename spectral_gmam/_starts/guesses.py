"""First guesses at a path: the user's, or a bent line."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.model import Model
from .._discretization.system import System
from .._dynamics.polylines import arc_lengths, equalized
from .._dynamics.setting import ROUGH
from .._errors import ProblemError
from .._relaxation.polygon import IMAGES, Polygon
from .._routes.route import Route, Warm
from .._routes.sampling import sampled
from .._routes.transition import Transition
from .._symbolic.graph import Array
from . import plane

_FEW, _LONGEST = 8, 4
# Sideways pushes, relative to the distance between the ends.
BEND, _NUDGE = 0.25, 0.02
# A bent line that costs this many times a shortest path is dropped, and so is a mirror image.
_OUTDONE, _MIRRORED = 1.5, 1e-9


class Guess(NamedTuple):
    """Grid values from start to end, with their times if they come from an earlier result."""

    values: Array
    times: Array | None = None
    warm: Warm | None = None


def guess_from(model: Model, route: Route) -> Guess:
    """Return a route as the guess for a like problem."""
    images = sampled(route, None, timed=False)[0]
    return Guess(model.samples.values(images.states, route.system), images.times, route.warm)


def line(states: Array, count: int) -> Array:
    """Return images on the straight line from the first of some states to the last."""
    return np.linspace(states[0], states[-1], count)


def polygons(
    transition: Transition,
    guess: Guess | None,
    rng: np.random.Generator,
    count: int = IMAGES,
    system: System | None = None,
    hint: Array | None = None,
) -> list[Polygon]:
    """Return the user's path nudged to one side, or else the straight line bent to either.

    A ``hint`` takes the place of that line. In two dimensions, shortest paths on a grid join it.
    """
    model, system = transition.model, system or transition.first_system
    if guess is None:
        images = line(transition.states(system), count)
    else:
        sizes = model.resolving(guess.values, ROUGH * transition.spread)
        system = model.system(model.rung(sizes, system.sizes))
        images = equalized(model.vectors(guess.values, system), count)
    direction = smooth_direction(system, images[len(images) // 2], rng, 4)
    if guess is not None:
        # A given path that already leaves the straight line has chosen its side.
        offsets = images - line(images, count)
        straight = np.linalg.norm(offsets, axis=1).max() < _NUDGE * transition.scale
        return [bent(transition, system, images, direction, BEND if straight else _NUDGE)]

    def along(ways: list[Array]) -> list[Polygon]:
        found = []
        for way in ways:
            number = count * np.clip(arc_lengths(way)[-1] / (2 * transition.scale), 1, _LONGEST)
            with suppress(ProblemError):
                found.append(
                    bent(
                        transition,
                        system,
                        equalized(way, int(number)),
                        direction,
                        _NUDGE * (way is hint),
                    )
                )
        return found

    if hint is not None and (hinted := along([hint])):
        return hinted
    lines = [bent(transition, system, images, sign * direction, BEND) for sign in (1, -1)]
    shortest = along(_on_grid(lines[0].lagrangian, images))
    bound = _OUTDONE * min((polygon.value for polygon in shortest), default=np.inf)
    return unmirrored([each for each in lines if each.value < bound] + shortest)


def unmirrored(rough: list[Polygon]) -> list[Polygon]:
    """Keep the first of those polygons that cost the same, as mirror images do."""
    kept: list[Polygon] = []
    for polygon in rough:
        if not any(abs(polygon.value - other.value) < _MIRRORED * polygon.scale for other in kept):
            kept.append(polygon)
    return kept


def _on_grid(lagrangian: Lagrangian, images: Array) -> list[Array]:
    system = lagrangian.system
    planar = system.size == 2 and not system.sizes and not len(lagrangian.conserved)
    return plane.shortest_paths(lagrangian, images[[0, -1]]) if planar else []


def smooth_direction(system: System, state: Array, rng: np.random.Generator, decay: float) -> Array:
    """Draw a direction that is mostly smooth or, without a basis to say so, mostly soft."""
    direction = system.smooth_random(rng, decay)
    if system.sizes or system.size <= _FEW:
        return direction
    jacobian = np.nan_to_num(system.jacobians(state[None])[0])
    return np.linalg.eigh(-jacobian - jacobian.T)[1] @ (
        direction / np.arange(1, system.size + 1) ** decay
    )


def bent(
    transition: Transition, system: System, images: Array, direction: Array, amplitude: float
) -> Polygon:
    """Push the middle of a path sideways, as far as the problem stays defined there.

    A symmetric path can be stationary without being a minimum, and no descent leaves it.
    """
    images = images + line(transition.states(system) - images[[0, -1]], len(images))
    images = transition.confined(system, images)
    chord = images[-1] - images[0]
    chord /= np.linalg.norm(chord) or 1
    # What is left of a mode that mostly lies along the chord would drown the next one.
    direction = direction * (1 - chord**2) ** 4 if system.sizes else direction
    for row in [*transition.held(system), chord]:
        direction = direction - (direction @ row) * row
    size = np.linalg.norm(direction)
    push = amplitude * transition.scale / size * direction if size > 1e-8 else 0 * direction
    bump = np.outer(np.sin(np.linspace(0, np.pi, len(images))) ** 1.5, push)
    bump[[0, -1]] = 0
    if system.surface:
        # A chord may run through the centre, so it is bent first and then spaced on the surface.
        images, bump = system.on_surface(images + bump), 0 * bump
        images = system.on_surface(equalized(images))
    lagrangian = transition.lagrangian(transition.comoving(system, images + bump), images)
    for shrink in (1, 0.3, 0.1, 0.01, 0):
        polygon = Polygon(lagrangian, equalized(images + shrink * bump))
        if polygon.value < np.inf:
            return polygon
    raise ProblemError(
        "The drift, noise or Hamiltonian is not finite somewhere on the starting path. Pass "
        "initial=[start, ..., end] with states that avoid that region, and check for overflow "
        "and negative rates."
    )
