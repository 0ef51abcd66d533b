"""Starting paths, relaxed roughly, and the choice between them."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._errors import ProblemError
from .._symbolic.graph import Array
from . import flow, mesh, relaxation, saddles
from .elements import Path, arc_lengths
from .functional import Action
from .monitor import Monitor
from .relaxation import Polygon, equalized
from .route import Route
from .saddles import Crossing
from .status import Halt, Status
from .transition import ROUGH, Transition
from .hessian import OPT

IMAGES = 33
_RELAXATION_STEPS = 30
_BEND, _NUDGE = 0.25, 0.02


class Guess(NamedTuple):
    """Grid values from start to end, with their times if they come from an earlier result."""

    values: Array
    times: Array | None = None


def trivial(transition: Transition) -> Route | None:
    """Return the route that costs nothing, if there is one."""
    system = transition.first_system
    origin = transition.equilibrium(0, system)
    orbit = None
    if transition.coincide and (origin is not None or transition.duration is None):
        orbit = flow.Orbit(np.array([0, transition.duration or 0]), transition.ends(system)[[0, 0]])
    elif transition.duration is None and (origin is None or origin.index):
        # A start that is no fixed point may lie in another basin on too few modes.
        system = transition.model.system(transition.model.rung(system.sizes, transition.required))
        (start, end), origin = transition.ends(system), transition.equilibrium(0, system)
        goal = transition.equilibrium(1, system)
        if goal is not None and not goal.index and origin is not None:
            orbit = flow.descent(origin, end, transition.scale, flow.PRECISE)
        elif goal is not None and not goal.index:
            orbit = flow.follow(system, start, end, transition.scale, flow.PRECISE)
            orbit = orbit if np.array_equal(orbit.states[-1], end) else None
    return orbit and Route(system, [orbit], 0.0, [], 0.0, 0.0, Status.CONVERGED)


def polygons(
    transition: Transition, guess: Guess | None, rng: np.random.Generator, count: int = IMAGES, system: System | None = None
) -> list[Polygon]:
    """Return the straight line bent to either side, or the user's path nudged to one."""
    model, system = transition.model, system or transition.first_system
    if guess is None:
        images = np.linspace(*transition.ends(system), count)
    else:
        sizes = model.resolving(guess.values, ROUGH * transition.spread)
        system = model.system(model.rung(sizes, system.sizes))
        images = equalized(model.vectors(guess.values, system), count)
    direction = system.smooth_random(rng, 4)
    if guess is not None:
        # A given path that already leaves the straight line has chosen its side.
        offsets = images - np.linspace(images[0], images[-1], count)
        straight = np.linalg.norm(offsets, axis=1).max() < _NUDGE * transition.scale
        return [bent(transition, system, images, direction, _BEND if straight else _NUDGE)]
    first, mirrored = (bent(transition, system, images, sign * direction, _BEND) for sign in (1, -1))
    symmetric = abs(first.value - mirrored.value) < 1e-9 * first.scale
    return [first] if symmetric else [first, mirrored]


def bent(transition: Transition, system: System, images: Array, direction: Array, amplitude: float) -> Polygon:
    """Push the middle of a path sideways, as far as the problem stays defined there.

    A symmetric path can be stationary without being a minimum, and no descent leaves it.
    """
    images = images + np.linspace(*(transition.ends(system) - images[[0, -1]]), len(images))
    chord = images[-1] - images[0]
    chord /= np.linalg.norm(chord) or 1
    # What is left of a mode that mostly lies along the chord would drown the next one.
    direction = direction * (1 - chord**2) ** 4 if system.sizes else direction
    for row in [*transition.conserved(system, noisy=True), chord]:
        direction = direction - (direction @ row) * row
    size = np.linalg.norm(direction)
    push = amplitude * transition.scale / size * direction if size > 1e-8 else 0 * direction
    bump = np.outer(np.sin(np.linspace(0, np.pi, len(images))) ** 1.5, push)
    bump[[0, -1]] = 0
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


def watched(
    iterates: Iterator[tuple[Polygon, float]], monitor: Monitor, crossing: Crossing | None = None
) -> Iterator[tuple[Polygon, float]]:
    for polygon, residual in iterates:
        monitor.record(polygon.value, residual, partial(saddles.route, polygon, polygon.value, crossing))
        yield polygon, residual


def roughly_relaxed(polygon: Polygon, monitor: Monitor) -> Polygon:
    for polygon, residual in islice(watched(relaxation.accelerated(polygon), monitor), _RELAXATION_STEPS):
        if residual < 1e-4:
            break
    return polygon


def first_paths(
    transition: Transition, guess: Guess | None, degree: int, monitor: Monitor, rng: np.random.Generator
) -> list[tuple[Lagrangian, Path]]:
    """Return the paths from which Newton's method is to start."""
    if transition.coincide:
        system = transition.first_system
        resting = Path(transition.ends(system)[[0] * (4 * degree + 1)], np.ones(4))
        return [(transition.lagrangian(system, resting.nodes), resting)]
    if guess is not None and (resumed := _resumed(transition, guess, degree)):
        return [resumed]
    starts = polygons(transition, guess, rng)
    monitor.undecided |= len(starts) > 1
    return relaxed(transition, starts, degree, monitor)


def relaxed(
    transition: Transition, starts: list[Polygon], degree: int, monitor: Monitor
) -> list[tuple[Lagrangian, Path]]:
    """Relax one or two polygons briefly, and put those that stay distinct on elements."""
    finite = [polygon for polygon in starts if polygon.value < np.inf]
    found = sorted((roughly_relaxed(p, monitor) for p in finite), key=lambda p: p.value)
    if len(found) > 1 and _alike(*found, transition.scale):
        del found[1:]
    return [(p.lagrangian, mesh.fitted(p.images, p.times, degree, 1)) for p in found]


def _alike(first: Polygon, second: Polygon, scale: float) -> bool:
    """Tell whether two relaxed paths lie in one valley, or in valleys that are translates."""
    system = first.lagrangian.system
    shapes = [system.invariants(equalized(polygon.images)) for polygon in (first, second)]
    return bool(np.linalg.norm(shapes[0] - shapes[1], axis=1).max() < 0.15 * scale)


def _resumed(transition: Transition, guess: Guess, degree: int) -> tuple[Lagrangian, Path] | None:
    """Go on from an earlier result, which needs no relaxation unless it is far off."""
    model = transition.model
    if guess.times is None:
        return None
    sizes = model.resolving(guess.values, 0.1 * ROUGH * transition.spread)
    system = model.system(model.rung(sizes, transition.first_system.sizes))
    images = model.vectors(guess.values, system)
    system = transition.comoving(system, images)
    images = system.translated(images, np.outer(guess.times, system.frame))
    moving = np.append(True, np.diff(guess.times) > 0)
    gap = np.linalg.norm(images[[0, -1]] - transition.ends(system), axis=1).max()
    if gap > 0.3 * transition.scale or moving.sum() < 8 or not arc_lengths(images)[-1]:
        return None
    path = mesh.fitted(images[moving], guess.times[moving], degree).with_ends(*transition.ends(system))
    lagrangian = transition.lagrangian(system, path.nodes)
    return (lagrangian, path) if Action(lagrangian, path).value < np.inf else None
