"""The copies of a route that a problem's symmetries make."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, permutations, product

import numpy as np

from .._discretization.system import System
from .._symbolic.graph import Array

_SAME = 0.01


def copies(system: System, ends: Array, climb: Array, size: float = 0.0) -> list[Array]:
    """Return the distinct images of a climb under symmetries that keep both ends, itself first.

    Translates count as one. ``size`` is a typical distance, by default that of the ends.
    """
    size, found = size or float(np.linalg.norm(ends[1] - ends[0])), [climb]
    for apply in group(system, ends, climb, size):
        image = apply(climb)
        if not any(_alike(system, image, known, size) for known in found):
            found.append(image)
    return found


def group(system: System, ends: Array, near: Array, size: float) -> list[Callable[[Array], Array]]:
    """Return the symmetries that keep both ends, and hold ``near`` some states, but the identity.

    The candidates exchange components, flip their signs, and reflect or exchange axes.
    """
    rng = np.random.default_rng(0)
    probes = near[np.arange(3) % len(near)] + 0.1 * size * np.array(
        [system.smooth_random(rng) for _ in range(3)]
    )
    resting = system.moving(0 * system.frame)

    def physics(states: Array, momenta: Array) -> Array:
        point = resting.at(states).at_rest
        return np.array([point.drift, point.mobility(momenta)])

    expected, found = physics(probes, probes), []
    for apply in islice(_candidates(system), 1, None):
        if not all(_alike(system, apply(end[None]), end[None], size) for end in ends):
            continue
        moved = apply(probes)
        mismatch = np.abs(physics(moved, moved) - apply(expected)).max(axis=(1, 2))
        if (mismatch <= 1e-7 * np.abs(expected).max(axis=(1, 2))).all():
            found.append(apply)
    return found


def repeats(system: System, states: Array, axis: int) -> int:
    """Return how many times some states repeat along a periodic axis."""
    power = np.sum(system.modes(states) ** 2, axis=0)
    numbers = system.mode_numbers[axis]
    return int(np.gcd.reduce(numbers[(numbers > 0) & (power > 1e-6 * power[numbers > 0].max())]))


def _candidates(system: System) -> Iterator[Callable[[Array], Array]]:
    count, rank = system.trace.count, len(system.sizes)
    order = list(range(count))
    orders = permutations(order) if count <= 4 else [order, order[::-1]]
    flips = list(product((1, -1), repeat=count)) if count <= 8 else [(1,) * count, (-1,) * count]
    alike = [
        (type(axis), line.length, line.n, axis._conditions)
        for axis, line in zip(system.trace.axes, system.grid.lines, strict=True)
    ]
    exchanges = [axes for axes in permutations(range(rank)) if [alike[i] for i in axes] == alike]
    reflections = list(product((False, True), repeat=rank))
    for choice in product(map(list, orders), flips, exchanges, reflections):
        yield partial(_transformed, system, *choice)


def _transformed(
    system: System,
    order: list[int],
    signs: tuple[int, ...],
    axes: tuple[int, ...],
    reflected: tuple[bool, ...],
    vectors: Array,
) -> Array:
    rank, grid = len(axes), system.grid
    values = grid.synthesized(system.modes(vectors)).take(order, -1 - rank)
    values = values * np.reshape(signs, (-1, *(1,) * rank))
    for axis in np.flatnonzero(reflected).tolist():
        # A periodic grid begins on the mirror, and any other lies evenly between its ends.
        values = np.roll(np.flip(values, axis - rank), grid.native[axis] == "periodic", axis - rank)
    values = np.moveaxis(values, np.subtract(axes, rank), range(-rank, 0)) if rank else values
    return system.vectors(grid.analyzed(values))


def _alike(system: System, first: Array, second: Array, size: float) -> bool:
    """Tell whether two lists of states coincide, after one translation of them all."""

    def near(one: Array, other: Array) -> bool:
        return bool(np.linalg.norm(one - other, axis=1).max() < _SAME * size)

    if near(first, second) or not near(system.invariants(first), system.invariants(second)):
        return near(first, second)
    roughest = np.sum(system.translations(first) ** 2, axis=(0, 2)).argmax()
    offset = system.offset(first[roughest], second[roughest])
    return near(system.translated(first, offset[None]), second)
