"""Tells routes apart. Those that a symmetry relates count as one."""

import numpy as np

from .._discretization.system import System
from .._dynamics import symmetries
from .._dynamics.polylines import equalized
from .._symbolic.graph import Array
from .guesses import IMAGES
from .stages import Itinerary
from .transition import Transition

# Paths within this share of the scale of one another lie in one valley.
_ONE_VALLEY = 0.15


def distinct(transition: Transition, rivals: list[Itinerary]) -> list[Itinerary]:
    """Keep the first of those routes that lie in one valley, and climb to the same ends."""
    if len(rivals) < 2:
        return rivals
    kept: list[tuple[Itinerary, tuple[System, Array]]] = []
    for rival in rivals:
        system = rival[0].leg.system
        shape = (system, np.vstack([system.received(s.outline, s.leg.system) for s in rival]))
        peers = [other for known, other in kept if _summits(known) == _summits(rival)]
        if not any(alike(shape, other, transition.scale) for other in peers):
            kept.append((rival, shape))
    return [rival for rival, _ in kept]


def alike(first: tuple[System, Array], second: tuple[System, Array], scale: float) -> bool:
    """Tell whether two paths, each on its own system, lie in one valley."""
    system, images = first[0], equalized(first[1], 4 * IMAGES)
    # Sliding along a symmetry is free, and so takes up no length.
    other = equalized(system.invariants(system.received(second[1], second[0])), IMAGES)

    def near(twin: Array) -> bool:
        return bool(
            np.linalg.norm(equalized(system.invariants(twin), IMAGES) - other, axis=1).max()
            < _ONE_VALLEY * scale
        )

    return near(images) or any(map(near, symmetries.copies(system, images[[0, -1]], images)[1:]))


def _summits(itinerary: Itinerary) -> list[bool]:
    # A climb to a saddle can wind along a saddle cycle on its way, and look the same.
    return [stage.leg.end.cycle is not None for stage in itinerary]
