"""The string method: a curve carried by the flow settles on orbits through saddles of index 1."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import exprel

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import System
from .._errors import ConvergenceError
from .._symbolic.graph import Array
from . import flow, saddles
from .equilibria import Equilibrium
from .relaxation import equalized
from .transition import Transition

_STEPS_PER_STAGE = 20
_SHARP = 1e-6


def evolved(lagrangian: Lagrangian, images: Array) -> Iterator[tuple[Array, float]]:
    """Yield the string after each stage, with how far its shape moved, relative to its length.

    Each mode takes the longest step that R allows it, with the ETD factor of L. That distorts
    the orbits but not the fixed points, which are all that is wanted of them.
    """
    system = lagrangian.system
    smooth = lagrangian.remainder_rates[lagrangian.smoothest]
    # Slow modes share one step, so that spirals stay stable, unless they would hardly move.
    shared = np.clip(10 * lagrangian.rates, 1e-3 * smooth.max(), smooth.max())
    steps = 0.7 / np.maximum(
        lagrangian.remainder_rates, shared if smooth.any() else lagrangian.rates.min()
    )
    factors = steps * exprel(-np.abs(system.eigenvalues) * steps)

    def velocity(states: Array) -> Array:
        return factors * system.drift(states)

    while True:
        before = images
        for _ in range(_STEPS_PER_STAGE):
            # Classical Runge-Kutta, because Euler's method gains energy on a spiral.
            inner = images[1:-1]
            first = velocity(inner)
            second = velocity(inner + first / 2)
            third = velocity(inner + second / 2)
            move = (first + 2 * (second + third) + velocity(inner + third)) / 6
            moved = np.vstack([images[:1], inner + move, images[-1:]])
            reach = (
                np.linalg.norm(move, axis=1).max()
                / np.linalg.norm(np.diff(images, axis=0), axis=1).sum()
            )
            if reach < 0.15:
                images = equalized(moved)
            else:
                factors = factors / 2
        change = np.linalg.norm(system.invariants(images) - system.invariants(before), axis=1).max()
        yield images, float(change / np.linalg.norm(np.diff(images, axis=0), axis=1).sum())


def settled(lagrangian: Lagrangian, images: Array, stages: int = 30) -> Array:
    """Return the string once it has roughly come to rest."""
    evolution = islice(evolved(lagrangian, images), stages)
    for images, change in evolution:
        if change < 1e-3:
            return images
    return images


def connected(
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
        if (orbits := joined(points, transition.scale)) is not None:
            return points, orbits
    return None


def sharpened_chain(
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
        better = joined(found, transition.scale) if len(found) == len(points) else None
        if better is None:
            raise ConvergenceError(
                "The saddles of the string vanish on finer modes. Try another seed."
            )
        points, orbits = found, better


def joined(points: list[Equilibrium], scale: float) -> list[flow.Orbit] | None:
    """Return the orbit between each point and the next, laid out in that order."""
    orbits = []
    for first, second in zip(points, points[1:], strict=False):
        uphill = second.index > first.index
        upper, lower = (second, first) if uphill else (first, second)
        orbit = flow.descent(upper, lower.state, scale, flow.PRECISE) if upper.index else None
        if orbit is None:
            return None
        orbits.append(
            flow.Orbit(orbit.times[-1] - orbit.times[::-1], orbit.states[::-1]) if uphill else orbit
        )
    return orbits
