"""The chain of orbits that joins two fixed points, integrated from the saddles of a string."""

from itertools import islice

import numpy as np

from .._discretization.system import System
from .._dynamics import flow
from .._dynamics.equilibria import Equilibrium
from .._errors import ConvergenceError
from .._paths.elements import Path
from .._relaxation import strings
from .._routes import passes
from .._routes.route import Route
from .._routes.transition import Transition
from .._starts import guesses, nuclei
from .._status import Status
from .._symbolic.graph import Array

_STAGES = 150
_SHARP = 1e-6
# How far a fixed point may lie from the string, relative to the scale.
_REACH = 0.3


def route(transition: Transition, guess: guesses.Guess | None, seed: int) -> Route:
    rng = np.random.default_rng(seed)
    polygon = guesses.polygons(transition, guess, rng)[0]
    if guess is None and nuclei.room_for_fronts(transition) >= nuclei.LARGE:
        polygon = min(nuclei.mechanisms(transition, rng), key=lambda each: each.value)
    system, evolution = (
        polygon.lagrangian.system,
        strings.evolved(polygon.lagrangian, polygon.images),
    )
    for stage, (images, change) in enumerate(islice(evolution, _STAGES), 1):
        if change < 2e-3 or stage % 10 == 0:
            found = _over_plateau(transition, system, images) or _over_saddles(
                transition, system, images
            )
            if found is not None:
                found.error, found.residual, found.status = 0.0, 0.0, Status.CONVERGED
                return found
        if change < 1e-7:
            break
    raise ConvergenceError(
        "The string found no chain of saddles between the two states; what separates them may be "
        "a cycle. Try another seed, or initial=[start, a guess at the saddle, end]."
    )


def _over_plateau(transition: Transition, system: System, images: Array) -> Route | None:
    system, images = _resolving(transition, system, images)
    start, goal = (transition.end(side, system) for side in (0, 1))
    string = Path(images, np.ones(len(images) - 1))
    cut = (
        passes.over_plateau(transition, system, string, goal, transition.tol)
        if goal.attracts
        else None
    )
    if cut is None:
        return None
    plateau, descent, _ = cut[1]
    back = flow.follow(system, plateau.state, start.state, transition.scale, flow.PRECISE)
    if not np.array_equal(back.states[-1], start.state):
        return None
    up, down = plateau.beyond
    return Route(
        system, [back.reversed(), up, down.followed_by(descent)], 0.0, [None, plateau.point]
    )


def _resolving(transition: Transition, system: System, images: Array) -> tuple[System, Array]:
    """Move a string two rungs up, where truncation no longer ripples a plateau."""
    model = transition.model
    finer = model.system(model.rung(model.above(model.above(system.sizes)))).moving(system.frame)
    return finer, finer.received(images, system)


def _over_saddles(transition: Transition, system: System, images: Array) -> Route | None:
    chain = _connected(transition, system, images)
    if chain is None:
        return None
    points, orbits = _sharpened_chain(transition, *chain)
    return Route(points[1].system, [*orbits], 0.0, [*points[1:-1]])


def _connected(
    transition: Transition, system: System, images: Array
) -> tuple[list[Equilibrium], list[flow.Orbit]] | None:
    """Return the fixed points near a string and the orbits between them, if they form a chain."""
    found = [point for _, point in passes.passed(transition, system, images, _REACH)]
    ends = [transition.end(side, system).point for side in (0, 1)]
    assert ends[0] is not None and ends[1] is not None
    inner = [point for point in found if point.index <= 1]
    for chain in [inner, *([point] for point in inner if len(inner) > 1)]:
        points = [ends[0], *chain, ends[1]]
        if (orbits := _joined(points, transition.scale)) is not None:
            return points, orbits
    return None


def _sharpened_chain(
    transition: Transition, points: list[Equilibrium], orbits: list[flow.Orbit]
) -> tuple[list[Equilibrium], list[flow.Orbit]]:
    """Integrate a chain again, on modes that resolve it."""
    model = transition.model
    while True:
        old = points[1].system
        sizes = model.outgrown(
            old, np.vstack([orbit.states for orbit in orbits]), _SHARP * transition.spread
        )
        if sizes == old.sizes:
            return points, orbits
        system = model.system(sizes).moving(old.frame)
        finer = [transition.carried(point, system) for point in points]
        found = [point for point in finer if point is not None]
        better = _joined(found, transition.scale) if len(found) == len(points) else None
        if better is None:
            raise ConvergenceError(
                "The saddles of the string vanish on finer modes. Try another seed."
            )
        points, orbits = found, better


def _joined(points: list[Equilibrium], scale: float) -> list[flow.Orbit] | None:
    """Return the orbit between each point and the next, laid out in that order."""
    orbits = []
    for first, second in zip(points, points[1:], strict=False):
        uphill = second.index > first.index
        upper, lower = (second, first) if uphill else (first, second)
        orbit = flow.descent(upper, lower, scale, flow.PRECISE) if upper.index else None
        if orbit is None:
            return None
        orbits.append(orbit.reversed() if uphill else orbit)
    return orbits
