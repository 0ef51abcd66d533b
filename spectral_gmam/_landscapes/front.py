"""A front of rays as a mesh of simplices, kept fine by splitting and lean by collapsing edges."""

from __future__ import annotations

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._symbolic.graph import Array
from .rays import Rays, between, momenta, places

# Beyond this distance from the middle of the box, edges may grow in proportion.
FINE_REGION = 1.5
# The velocities at the two ends of an edge may differ by this share times the root of the spacing.
_TURN = 1.35
# They differ by no more than the places and momenta do, relatively, over this share.
_FINEST = 0.02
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
    outside = np.maximum(np.abs(positions) - FINE_REGION, 0)
    if not outside.any():
        return positions
    return positions - np.sign(positions) * (outside - np.log1p(2 * outside) / 2)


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
    pairs, count = np.sort(front.simplices[:, corners], axis=2), len(front.rays)
    keys, of_simplex = np.unique(pairs[..., 0] * count + pairs[..., 1], return_inverse=True)
    a, b = np.divmod(keys, count)
    sizes = separation(front.rays[a], front.rates[a], front.rays[b], front.rates[b], spacing, True)
    return (
        np.column_stack([a, b]),
        np.nan_to_num(sizes, nan=0.5),
        of_simplex.reshape(len(pairs), -1),
    )


def refined(front: Front, dynamics: Rays, spacing: float, level: float) -> Front:
    """Halve long edges below an action, each once it is the longest of all its simplices."""
    width = front.simplices.shape[1]
    corners = np.array(list(combinations(range(width), 2)))
    for _ in range(_MOST_PASSES * (width > 1 and len(front.simplices) > 0)):
        edges, sizes, of_simplex = _edges(front, spacing)
        ranks = np.argsort(np.argsort(sizes))
        which = ranks[of_simplex].argmax(axis=1)
        longest = of_simplex[np.arange(len(which)), which]
        chosen = (sizes > 1) & (front.rays[edges, -1].min(axis=1) <= level)
        chosen[of_simplex[of_simplex != longest[:, None]]] = False
        if not chosen.any():
            break
        a, b = edges[chosen].T
        # A middle that strays far from its chord would leave edges no shorter than before.
        leeway = np.linalg.norm(momenta(front.rays[a] - front.rays[b]), axis=1) / 4
        rays, rates = dynamics.settled(between(front.rays[a], front.rays[b]), leeway)
        split = np.flatnonzero(chosen[longest])
        middles = len(front.rays) + np.cumsum(chosen)[longest[split]] - 1
        simplices, halves = front.simplices.copy(), front.simplices[split]
        simplices[split, corners[which[split], 0]] = middles
        halves[np.arange(len(split)), corners[which[split], 1]] = middles
        front = Front(
            np.vstack([front.rays, rays]),
            np.vstack([front.rates, rates]),
            np.append(front.steps, np.minimum(front.steps[a], front.steps[b])),
            np.vstack([simplices, halves]),
        )
    return front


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


def swept(before: Array, after: Array, simplices: Array) -> Array:
    """Return the simplices of rays that fill the space between two places of a front."""
    simplices, width = np.sort(simplices, axis=1), simplices.shape[1]
    steps = [
        np.concatenate([before[simplices[:, : k + 1]], after[simplices[:, k:]]], axis=1)
        for k in range(width)
    ]
    return np.concatenate(steps)
