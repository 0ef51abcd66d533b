"""The string method: a curve carried by the flow settles on orbits through saddles of index 1."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import exprel

from .._discretization.lagrangian import Lagrangian
from .._dynamics.polylines import equalized
from .._symbolic.graph import Array

_STEPS_PER_STAGE = 20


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
