"""Starting paths, relaxed roughly, and the choice between them."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from .._discretization.lagrangian import Lagrangian
from . import flow, mesh, relaxation, saddles, strings, symmetries
from .elements import Path, arc_lengths, without_long_waits
from .functional import Action
from .guesses import IMAGES, Guess, polygons
from .monitor import Monitor
from .relaxation import Polygon, equalized
from .route import Route
from .saddles import Crossing
from .status import Status
from .transition import ROUGH, Transition

_RELAXATION_STEPS = 30
# From this many unknowns on, a string is tried before Newton's method.
_COSTLY = 45


def trivial(transition: Transition) -> Route | None:
    """Return the route that costs nothing, if there is one."""
    system = transition.first_system
    origin = transition.equilibrium(0, system)
    orbit = None
    if transition.coincide and (origin is not None or transition.duration is None):
        orbit = flow.Orbit(np.array([0, transition.duration or 0]), transition.ends(system)[[0, 0]])
    elif transition.duration is None and origin is not None and not origin.index:
        start, end = transition.ends(system)
        near = 1e-3 * transition.scale
        if (
            len(origin.translations)
            and (slide := flow.sliding(system, start, end, near)) is not None
        ):
            orbit = flow.Orbit(np.arange(len(slide), dtype=float), slide)
    elif transition.duration is None:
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


def watched(
    iterates: Iterator[tuple[Polygon, float]], monitor: Monitor, crossing: Crossing | None = None
) -> Iterator[tuple[Polygon, float]]:
    for polygon, residual in iterates:
        monitor.record(
            polygon.value, residual, partial(saddles.route, polygon, polygon.value, crossing)
        )
        yield polygon, residual


def roughly_relaxed(polygon: Polygon, monitor: Monitor) -> Polygon:
    iterates = islice(watched(relaxation.accelerated(polygon), monitor), _RELAXATION_STEPS)
    for polygon, residual in iterates:
        if residual < 1e-4:
            return polygon
    return polygon


def first_paths(
    transition: Transition,
    guess: Guess | None,
    degree: int,
    monitor: Monitor,
    rng: np.random.Generator,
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
    """Relax polygons briefly, and put the lowest two on elements if they stay distinct."""
    finite = [polygon for polygon in starts if polygon.value < np.inf]
    found = sorted((roughly_relaxed(p, monitor) for p in finite), key=lambda p: p.value)
    if found and (found[0].lagrangian.system.size > _COSTLY or len(found[0].images) > IMAGES):
        # Newton's steps are dear here, and for a flow that is nearly a gradient a string is close.
        string = Polygon(found[0].lagrangian, strings.settled(found[0].lagrangian, found[0].images))
        if string.value < 1.05 * found[0].value:
            return [
                _on_elements(
                    min(found[0], roughly_relaxed(string, monitor), key=lambda p: p.value), degree
                )
            ]
    if len(found) > 1:
        contested = found[1].value < 2 * found[0].value and not _alike(
            found[0], found[1], transition.scale
        )
        del found[1 + contested :]
    return [_on_elements(polygon, degree) for polygon in found]


def _on_elements(polygon: Polygon, degree: int) -> tuple[Lagrangian, Path]:
    return polygon.lagrangian, mesh.fitted(polygon.images, polygon.times, degree)


def _alike(first: Polygon, second: Polygon, scale: float) -> bool:
    """Tell whether two relaxed paths lie in one valley, or in valleys that a symmetry relates."""
    system, images = first.lagrangian.system, equalized(first.images, IMAGES)
    other = system.invariants(equalized(second.images, IMAGES))
    twins = (
        [images] if len(system.sizes) > 1 else symmetries.copies(system, images[[0, -1]], images)
    )
    gaps = [np.linalg.norm(system.invariants(twin) - other, axis=1).max() for twin in twins]
    return bool(min(gaps) < 0.15 * scale)


def _resumed(transition: Transition, guess: Guess, degree: int) -> tuple[Lagrangian, Path] | None:
    """Go on from an earlier result, which needs no relaxation unless it is far off."""
    model = transition.model
    if guess.times is None:
        return None
    sizes = model.resolving(guess.values, ROUGH * transition.spread)
    system = model.system(model.rung(sizes, transition.first_system.sizes))
    images = model.vectors(guess.values, system)
    system = transition.comoving(system, images)
    images = system.translated(images, np.outer(guess.times, system.frame))
    moving = np.append(True, np.diff(guess.times) > 0)
    gap = np.linalg.norm(images[[0, -1]] - transition.ends(system), axis=1).max()
    if gap > 0.3 * transition.scale or moving.sum() < 8 or not arc_lengths(images)[-1]:
        return None
    steps = without_long_waits(np.diff(guess.times[moving]), 2)
    density = max(1.0, 0.6 * transition.tol ** (-0.5 / degree))
    path = mesh.fitted(images[moving], np.append(0, np.cumsum(steps)), degree, density)
    path = path.with_ends(*transition.ends(system))
    path = Path(transition.confined(system, path.nodes), path.durations)
    lagrangian = transition.lagrangian(system, path.nodes)
    return (lagrangian, path) if Action(lagrangian, path).value < np.inf else None
