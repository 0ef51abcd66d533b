"""The copies of a route that a problem's symmetries make."""

from collections.abc import Callable, Iterator
from itertools import permutations, product

import numpy as np

from .._discretization.system import System
from .._symbolic.graph import Array

_SAME = 0.01


def copies(system: System, ends: Array, climb: Array) -> list[Array]:
    """Return the distinct images of a climb under symmetries that keep both ends, itself first.

    The candidates exchange components, flip their signs, and reflect a single axis. Translates
    count as one.
    """
    size = float(np.linalg.norm(ends[1] - ends[0]))
    rng = np.random.default_rng(0)
    probes = climb[:3] + 0.1 * size * np.array([system.smooth_random(rng) for _ in range(3)])
    resting = system.moving(0 * system.frame)

    def physics(states: Array, momenta: Array) -> Array:
        point = resting.at(states).at_rest
        return np.array([point.drift, point.mobility(momenta)])

    expected, found = physics(probes, probes), [climb]
    for apply in _candidates(system):
        if not all(_alike(system, apply(end[None]), end[None], size) for end in ends):
            continue
        moved = apply(probes)
        mismatch = np.abs(physics(moved, moved) - apply(expected)).max(axis=(1, 2))
        if (mismatch <= 1e-7 * np.abs(expected).max(axis=(1, 2))).all():
            image = apply(climb)
            if not any(_alike(system, image, known, size) for known in found):
                found.append(image)
    return found


def repeats(system: System, states: Array) -> int:
    """Return how many times some states repeat along their periodic axis."""
    power = np.sum(system.modes(states) ** 2, axis=0)
    numbers = system.mode_numbers[0]
    return int(np.gcd.reduce(numbers[(numbers > 0) & (power > 1e-6 * power[numbers > 0].max())]))


def _candidates(system: System) -> Iterator[Callable[[Array], Array]]:
    count, spatial = system.trace.count, [np.eye(system.size // system.trace.count)]
    if system.sizes and not system.trace.mixed:
        (line,) = system.grid.lines
        analysis = (line.evaluation(line.native, line.points) * line.weights).T
        reflected = 2 * line.left + line.length - line.points
        spatial.append(line.evaluation(line.native, reflected) @ analysis)
    order = list(range(count))
    orders = permutations(order) if count <= 4 else [order, order[::-1]]
    flips = list(product((1, -1), repeat=count)) if count <= 8 else [(1,) * count, (-1,) * count]
    for order, signs, matrix in product(map(list, orders), flips, spatial):

        def apply(
            vectors: Array,
            order: list[int] = order,
            signs: tuple[int, ...] = signs,
            matrix: Array = matrix,
        ) -> Array:
            modes = system.modes(vectors)
            flat = modes.reshape(*vectors.shape[:-1], count, -1)
            return system.vectors(
                (flat[..., order, :] * np.array(signs)[:, None] @ matrix).reshape(modes.shape)
            )

        yield apply


def _alike(system: System, first: Array, second: Array, size: float) -> bool:
    """Tell whether two lists of states coincide, after one translation of them all."""
    if len(system.periods):
        roughest = np.linalg.norm(system.translations(first)[0], axis=1).argmax()
        first = system.translated(first, system.offset(first[roughest], second[roughest])[None])
    return bool(np.linalg.norm(first - second, axis=1).max() < _SAME * size)
