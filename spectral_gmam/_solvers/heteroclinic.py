"""The chain of orbits that joins two fixed points, integrated from the saddles of a string."""

from itertools import islice

import numpy as np

from .._discretization.system import System
from .._errors import ConvergenceError
from .._symbolic.graph import Array
from . import flow, guesses, plateaus, saddles, strings
from .elements import Path
from .equilibria import Equilibrium
from .route import Leg, Route
from .status import Status
from .transition import Transition

_STAGES = 150
_SHARP = 1e-6


def route(transition: Transition, guess: guesses.Guess | None, seed: int) -> Route:
    polygon = guesses.polygons(transition, guess, np.random.default_rng(seed))[0]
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
    cut = plateaus.crossed(transition, system, Path(images, np.ones(len(images) - 1)))
    if cut is None:
        return None
    crossing, start = cut[1], transition.ends(system)[0]
    back = flow.follow(system, crossing.entry, start, transition.scale, flow.PRECISE)
    if not np.array_equal(back.states[-1], start):
        return None
    legs: list[Leg] = [back.reversed(), *crossing.legs]
    return Route(system, legs, 0.0, [None, crossing.saddle])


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
    found = [
        point for _, point in saddles.passed(transition, system, images, 0.3 * transition.scale)
    ]
    ends = [transition.equilibrium(side, system) for side in (0, 1)]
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
        finer = [saddles.carried(transition, point, system) for point in points]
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
        orbit = flow.descent(upper, lower.state, scale, flow.PRECISE) if upper.index else None
        if orbit is None:
            return None
        orbits.append(orbit.reversed() if uphill else orbit)
    return orbits
