"""Tells routes apart. Those that a symmetry relates count as one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from .._discretization.system import System
from .._dynamics.polylines import arc_lengths, equalized
from .._dynamics.setting import Setting
from .._relaxation.polygon import IMAGES
from .._symbolic.graph import Array
from .stages import Itinerary, Stage, Stalled
from .transition import Transition

# Paths within this share of the scale of one another lie in one valley.
_ONE_VALLEY = 0.15


class Merged(Exception):
    """A rival has come into the valley of an earlier one."""


class Trails:
    """The shapes through which rivals have gone, so that none is followed where another has led."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self._visited: list[Stage] = []

    @contextmanager
    def followed(self) -> Iterator[Callable[[Stage], None]]:
        """Yield what a rival calls before and after each round. One that stalls leaves no trail."""
        earlier = self._visited.copy()

        def visit(stage: Stage) -> None:
            shapes = (_shape((other,)) for other in reversed(earlier))
            if any(alike(_shape((stage,)), shape, self._setting) for shape in shapes):
                raise Merged
            self._visited.append(stage)

        try:
            yield visit
        except Stalled:
            self._visited = earlier
            raise


def _shape(rival: Itinerary) -> tuple[System, Array]:
    system = rival[0].leg.system
    return system, np.vstack([system.received(s.outline, s.leg.system) for s in rival])


def distinct(transition: Transition, rivals: list[Itinerary]) -> list[Itinerary]:
    """Keep the first of those routes that lie in one valley, and climb to the same ends."""
    if len(rivals) < 2:
        return rivals
    kept: list[tuple[Itinerary, tuple[System, Array]]] = []
    for rival in rivals:
        shape = _shape(rival)
        peers = [other for known, other in kept if _summits(known) == _summits(rival)]
        if not any(alike(shape, other, transition) for other in peers):
            kept.append((rival, shape))
    return [rival for rival, _ in kept]


def alike(first: tuple[System, Array], second: tuple[System, Array], setting: Setting) -> bool:
    """Tell whether two paths, each on its own system, lie in one valley."""
    (system, images), (source, others) = sorted((first, second), key=lambda each: each[0].size)
    images = _spaced(system, images)
    other = system.invariants(_spaced(system, system.received(others, source)))

    def near(twin: Array) -> bool:
        gaps = np.linalg.norm(system.invariants(twin) - other, axis=1)
        return bool(gaps.max() < _ONE_VALLEY * setting.scale)

    return near(images) or any(near(mirror(images)) for mirror in setting.mirrors(system))


def _spaced(system: System, images: Array) -> Array:
    """Pick images at nearly equal distances. Sliding along a symmetry is free, and adds none."""
    if not len(system.periods):
        return equalized(images, IMAGES)
    images = equalized(images, 4 * IMAGES)
    lengths = arc_lengths(system.invariants(images))
    return images[np.abs(lengths - np.linspace(0, lengths[-1], IMAGES)[:, None]).argmin(axis=1)]


def _summits(itinerary: Itinerary) -> list[bool]:
    # A climb to a saddle can wind along a saddle cycle on its way, and look the same.
    return [stage.leg.end.cycle is not None for stage in itinerary]
