"""The string method: a curve carried by the flow settles on orbits through saddles of index 1."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.special import exprel

from .._discretization.lagrangian import Lagrangian
from .._dynamics.polylines import equalized
from .._symbolic.graph import Array

_STEPS_PER_STAGE = 20


def _time_steps(lagrangian: Lagrangian) -> Array:
    """Return for each mode the longest step that R allows it, with the ETD factor of L.

    That distorts the orbits but not the fixed points, which are all that is wanted of them.
    """
    smooth = lagrangian.remainder_rates[lagrangian.smoothest]
    # Slow modes share one step, so that spirals stay stable, unless they would hardly move.
    shared = np.clip(10 * lagrangian.rates, 1e-3 * smooth.max(), smooth.max())
    steps = 0.7 / np.maximum(
        lagrangian.remainder_rates, shared if smooth.any() else lagrangian.rates.min()
    )
    return steps * exprel(-np.abs(lagrangian.system.eigenvalues) * steps)


def _move(lagrangian: Lagrangian, factors: Array, states: Array, may_turn: bool = True) -> Array:
    def velocity(states: Array) -> Array:
        return factors * lagrangian.system.drift(states)

    first = velocity(states)
    if not may_turn or lagrangian.is_reversible:
        return first
    # Classical Runge-Kutta, because Euler's method gains energy on a spiral.
    second = velocity(states + first / 2)
    third = velocity(states + second / 2)
    return (first + 2 * (second + third) + velocity(states + third)) / 6


def rested(lagrangian: Lagrangian, states: Array, steps: int, may_turn: bool = True) -> Array:
    """Return where so many steps of the flow have carried some states, each on its own."""
    factors = _time_steps(lagrangian)
    for _ in range(steps):
        states = states + _move(lagrangian, factors, states, may_turn)
    return states


def evolved(lagrangian: Lagrangian, images: Array) -> Iterator[tuple[Array, float]]:
    """Yield the string after each stage, with how far its shape moved, relative to its length."""
    system, factors = lagrangian.system, _time_steps(lagrangian)
    while True:
        before = images
        for _ in range(_STEPS_PER_STAGE):
            inner = images[1:-1]
            move = _move(lagrangian, factors, inner)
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
