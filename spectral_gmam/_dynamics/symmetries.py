"""The discrete symmetries of a problem."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, permutations, product

import numpy as np

from .._discretization.system import System
from .._symbolic.graph import Array
from .._tracing.probes import spread_shares

Map = Callable[[Array], Array]

# Shares of a typical distance: within what two states are one, and how far off the probes lie, as
# far as the noise stays defined.
SAME, _PROBED = 0.01, (0.1, 1e-2, 1e-3, 1e-4, 1e-5)
_PROBES, _ROUNDING = 3, 1e-7


class Invariance:
    """Tests linear maps about the start. They must keep both ``ends``, and hold ``near`` states.

    ``size`` is a typical distance.
    """

    def __init__(self, system: System, ends: Array, near: Array, size: float) -> None:
        self.system, self.ends, self.size = system.moving(0 * system.frame), ends, size
        # A pattern need only come back to a translate of itself, so it can be no centre.
        self._centre = ends[0] * system.uniform_axes(ends[:1], size).all()
        rng = np.random.default_rng(0)
        self._pushes = np.array([system.smooth_random(rng) for _ in range(_PROBES)])
        for share in _PROBED:
            self._probes = near[np.arange(_PROBES) % len(near)] + share * size * self._pushes
            self._expected = self._physics(self._probes, self._pushes)
            if all(np.isfinite(each).all() for each in self._expected):
                break
        self._observed = np.abs(self._expected[2:]).max(initial=0)

    def _physics(self, states: Array, momenta: Array) -> list[Array]:
        """Return the drift, the noise and any observable, at one moment for each probe."""
        moments = np.resize(self.system.trace.probes.horizon * spread_shares(_PROBES), len(states))
        point = self.system.at(states, moments).at_rest
        observed = [point.observed[:, None]] if self.system.trace.observed else []
        return [point.drift, point.mobility(momenta), *observed]

    def about_the_start(self, linear: Map) -> Map:
        return lambda states: self._centre + linear(states - self._centre)

    def mismatch(self, linear: Map) -> Array:
        """Return by what shares a map changes the equation. It may give each state many images."""
        moved, pushes = self.about_the_start(linear)(self._probes), linear(self._pushes)
        found = self._physics(*(v.reshape(-1, self.system.size) for v in (moved, pushes)))
        wanted = [*map(linear, self._expected[:2]), *self._expected[2:]]
        gaps = [
            (new.reshape(*moved.shape[:-1], -1) - image) / (np.abs(old).max() or 1)
            for new, image, old in zip(found, wanted, self._expected, strict=True)
        ]
        return np.concatenate(gaps, axis=-1).reshape(*moved.shape[:-2], -1)

    def holds(self, linear: Map) -> bool:
        pairs = zip(self.about_the_start(linear)(self.ends), self.ends, strict=True)
        if not all(alike(self.system, new[None], old[None], self.size) for new, old in pairs):
            return False
        return bool(np.abs(self.mismatch(linear)).max() <= _ROUNDING)

    def confirms(self, states: Array, image: Array) -> bool:
        """Tell whether an image feels the same forces. A product of maps may leave their range."""
        old, new = (self._physics(each, np.zeros_like(each)) for each in (states, image))
        sizes = [np.linalg.norm(each[0], axis=1) for each in (old, new)]
        floor = np.abs(self._expected[0]).max()
        same = np.abs(sizes[0] - sizes[1]).max() <= _ROUNDING**0.5 * max(sizes[0].max(), floor)
        return bool(same) and np.allclose(old[2:], new[2:], 0, _ROUNDING**0.5 * self._observed)

    def group(self) -> list[Map]:
        """Return the `candidates` that hold, but the identity."""
        found = filter(self.holds, islice(candidates(self.system), 1, None))
        return list(map(self.about_the_start, found))


def repeats(system: System, states: Array, axis: int) -> int:
    """Return how many times some states repeat along a periodic axis."""
    power = np.sum(system.modes(states) ** 2, axis=0)
    numbers = system.mode_numbers[axis]
    return int(np.gcd.reduce(numbers[(numbers > 0) & (power > 1e-6 * power[numbers > 0].max())]))


def candidates(system: System) -> Iterator[Map]:
    """Yield the maps that exchange components, flip their signs, and reflect or exchange axes."""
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


def alike(system: System, first: Array, second: Array, size: float) -> bool:
    """Tell whether two lists of states coincide, after one translation of them all."""

    def near(one: Array, other: Array) -> bool:
        return bool(np.linalg.norm(one - other, axis=1).max() < SAME * size)

    if near(first, second):
        return True
    if not near(system.invariants(first), system.invariants(second)):
        return False
    roughest = np.sum(system.translations(first) ** 2, axis=(0, 2)).argmax()
    offset = system.offset(first[roughest], second[roughest])
    return near(system.translated(first, offset[None]), second)
