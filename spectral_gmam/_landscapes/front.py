"""A front of rays as a mesh of simplices, kept fine by splitting and lean by collapsing edges."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array
from .rays import Rays, momenta, places

# Beyond this distance from the middle of the box, edges may grow in proportion.
FINE_REGION = 1.5
# The velocities at the two ends of an edge may differ by this share times the root of the spacing.
_TURN = 1.35
# They differ by no more than the places and momenta do, relatively, over this share.
_FINEST = 0.02
# An edge to a ray at rest is split down to the spacing over this.
_AT_THE_RIM = 4
_COLLAPSED, _MOST_PASSES = 0.35, 12


class Front(NamedTuple):
    """``simplices`` index the ``rays``, each of which has its ``rates`` and its next time step."""

    rays: Array
    rates: Array
    steps: Array
    simplices: Array

    def keeping(self, simplices: Array) -> Front:
        """Return the front of some simplices alone."""
        used, renumbered = np.unique(simplices, return_inverse=True)
        simplices = renumbered.reshape(simplices.shape)
        return Front(self.rays[used], self.rates[used], self.steps[used], simplices)


def warped(positions: Array) -> Array:
    """Return coordinates in which far places are closer together."""
    positions, far = positions.copy(), np.abs(positions) > FINE_REGION
    beyond = positions[far]
    positions[far] = np.copysign(
        FINE_REGION + np.log1p(2 * (abs(beyond) - FINE_REGION)) / 2, beyond
    )
    return positions


def _length(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def separation(
    rays: Array, rates: Array, others: Array, other_rates: Array, spacing: float, abreast: bool
) -> Array:
    """Return how far apart pairs of rays are, where 1 is the most that interpolation bears.

    Unlike velocities count as well as distance, which refines a front near a fixed point. Rays
    that are ``abreast`` on a front are not told apart by that alone, as at a cusp or a pole.
    """
    distance = _length(warped(places(rays)) - warped(places(others))) / spacing
    speed = np.maximum(_length(places(rates)), _length(places(other_rates))) + 1e-300
    turn = _length(places(rates) - places(other_rates)) / speed
    steepness = np.maximum(_length(momenta(rays)), _length(momenta(others))) + 1e-300
    fold = _length(momenta(rays) - momenta(others)) / steepness
    if abreast:
        turn = np.minimum(turn, np.maximum(distance, fold) / _FINEST)
    # At a fold, rays of different sheets can have one place, and nearly one velocity.
    fold *= np.minimum(1, 30 * turn)
    return np.maximum(distance, np.maximum(turn, fold / 3) / (_TURN * spacing**0.5))


def _edges(front: Front, spacing: float) -> tuple[Array, Array, Array]:
    """Return the distinct edges, their separations, and the edges of each simplex."""
    corners = list(combinations(range(front.simplices.shape[1]), 2))
    (first, second), count = (
        (front.simplices[:, each] for each in np.transpose(corners)),
        len(front.rays),
    )
    keys = np.minimum(first, second) * count + np.maximum(first, second)
    keys, of_simplex = np.unique(keys, return_inverse=True)
    a, b = np.divmod(keys, count)
    sizes = separation(front.rays[a], front.rates[a], front.rays[b], front.rates[b], spacing, True)
    if (resting := (front.steps[a] == 0) | (front.steps[b] == 0)).any():
        # At the rim of the noise's domain, no edge would be short enough to follow θ.
        lengths = _length(places(front.rays[a[resting]] - front.rays[b[resting]])) / spacing
        sizes[resting] = np.minimum(sizes[resting], _AT_THE_RIM * lengths)
    return (
        np.column_stack([a, b]),
        np.nan_to_num(sizes, nan=0.5),
        of_simplex.reshape(len(first), -1),
    )


def refined(front: Front, dynamics: Rays, spacing: float, level: float) -> Front:
    """Halve long edges below an action, each once it is the longest of all its simplices."""
    width = front.simplices.shape[1]
    corners = np.array(list(combinations(range(width), 2)))
    fine: list[Array] = []
    for _ in range(_MOST_PASSES * (width > 1 and len(front.simplices) > 0)):
        edges, sizes, of_simplex = _edges(front, spacing)
        chosen = (sizes > 1) & (np.minimum(*front.rays[edges.T, -1]) <= level)
        rough = chosen[of_simplex].any(axis=1)
        fine.append(front.simplices[~rough])
        front, of_simplex = front._replace(simplices=front.simplices[rough]), of_simplex[rough]
        ranks = np.zeros(len(sizes), int)
        ranks[chosen] = 1 + np.argsort(np.argsort(sizes[chosen]))
        which = ranks[of_simplex].argmax(axis=1)
        longest = of_simplex[np.arange(len(which)), which]
        chosen[of_simplex[of_simplex != longest[:, None]]] = False
        if not chosen.any():
            break
        a, b = edges[chosen].T
        rays, rates = dynamics.halfway(front.rays[a], front.rays[b])
        # One of the two may have come to rest.
        shorter, longer = np.sort(front.steps[[a, b]], axis=0)
        steps = np.maximum(shorter, longer / 4)
        split = np.flatnonzero(chosen[longest])
        middles = len(front.rays) + np.cumsum(chosen)[longest[split]] - 1
        simplices, halves = front.simplices.copy(), front.simplices[split]
        simplices[split, corners[which[split], 0]] = middles
        halves[np.arange(len(split)), corners[which[split], 1]] = middles
        front = Front(
            np.vstack([front.rays, rays]),
            np.vstack([front.rates, rates]),
            np.append(front.steps, steps),
            np.vstack([simplices, halves]),
        )
    return front._replace(simplices=np.vstack([*fine, front.simplices]))


def collapses(front: Front, spacing: float) -> Array:
    """Return for each ray the one that takes its place: itself, or one very near."""
    targets = np.arange(len(front.rays))
    if front.simplices.shape[1] > 1:
        edges, sizes, _ = _edges(front, spacing)
        edges = edges[sizes < _COLLAPSED][np.argsort(sizes[sizes < _COLLAPSED])]
        # Only the shortest edge at each of its ends goes, so that no ray moves twice.
        order, first = np.arange(len(edges))[:, None], np.full(len(targets), len(edges))
        np.minimum.at(first, edges, np.broadcast_to(order, edges.shape))
        kept, dropped = edges[(first[edges] == order).all(axis=1)].T
        targets[dropped] = kept
    return targets


def swept(before: Array, after: Array) -> Array:
    """Return the simplices that fill the space between two places of a front's simplices.

    All hold indices of rays, which rise within each of those ``before``.
    """
    steps = [np.hstack([before[:, : k + 1], after[:, k:]]) for k in range(before.shape[1])]
    return np.vstack(steps)
