"""The routes that cost as much as a given one, and so add to its probability."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy.ndimage import minimum_filter
from scipy.optimize import least_squares

from .._discretization import mobility
from .._discretization.system import System
from .._dynamics import symmetries
from .._dynamics.automorphisms import automorphisms
from .._dynamics.polylines import equalized
from .._dynamics.symmetries import SAME, Invariance, Map
from .._paths.monitor import Monitor
from .._routes import passes
from .._routes.route import Route
from .._routes.transition import Transition
from .._searches.ties import Ties
from .._symbolic.graph import Array
from .limits import refuse

# States along a climb: for a field, and for the comparison of curves without a basis.
_STATES_IN_SPACE, _STATES = 9, 200
_MOST_COPIES, _MOST_STEPS = 5000, 20_000
# Up to so many components, `symmetries.candidates` has all their orders.
_FEW, _MOST_EXCHANGED = 4, 300
# Offsets on each periodic axis, by the number of those. So many dips are refined, if they are below
# this share of the median, for each of so many candidates.
_OFFSETS, _MOST_DIPS, _DIP, _MOST_SHIFTED = {1: 96, 2: 20, 3: 8}, 16, 0.2, 32


def equals(
    kind: type[Ties], transition: Transition, route: Route, ends: Array
) -> tuple[list[Route], list[int]]:
    """Return a route and those of equal action, with how many images each has from its start.

    Only symmetries that keep both ``ends`` count. Translates count as one.
    """
    system, outline = route.system, _outline(route)
    size = float(np.linalg.norm(ends[1] - ends[0])) or transition.scale
    invariance = Invariance(system, ends, outline[1 :: len(outline) // 3], size)
    images = partial(_images, invariance, _generators(invariance))
    routes, starts = [route], len(images(outline[:1]))
    counts = [len(known := images(outline)) // starts]
    if not system.sizes:
        ties = kind(transition, Monitor(_MOST_STEPS), 0, transition.tol, known=known)
        for other in ties.beside(route):
            known += (more := images(_outline(other)))
            routes, counts = [*routes, other], [*counts, len(more) // starts]
    return routes, counts


def _outline(route: Route) -> Array:
    states = passes.dense(route.pieces[0].path)[1]
    return equalized(states, _STATES_IN_SPACE if route.system.sizes else _STATES)


def _images(invariance: Invariance, generators: list[Map], states: Array) -> list[Array]:
    """Return the distinct images of some states under all products of some symmetries."""
    system, size = invariance.system, invariance.size
    found, marks = [states], system.invariants(states[-1:])
    for each in found:
        for apply in generators:
            mark = system.invariants((image := apply(each))[-1:])
            beside = np.flatnonzero(np.linalg.norm(marks - mark, axis=1) < SAME * size)
            new = not any(symmetries.alike(system, image, found[k], size) for k in beside)
            if new and invariance.confirms(states, image):
                found.append(image)
                marks = np.vstack([marks, mark])
        if len(found) > _MOST_COPIES:
            refuse(f"symmetries make more than {_MOST_COPIES} routes of equal action")
    return found


def _generators(invariance: Invariance) -> list[Map]:
    system = invariance.system
    further = _shifted(invariance) if system.sizes else _of_a_network(invariance)
    return invariance.group() + [
        *map(invariance.about_the_start, filter(invariance.holds, further))
    ]


def _of_a_network(invariance: Invariance) -> Iterator[Map]:
    """Yield the flips of single components, and exchanges that keep the couplings of them all."""
    system, ends = invariance.system, invariance.ends
    if not _FEW < system.size <= _MOST_EXCHANGED:
        return

    def mapped(order: Array, signs: Array | int, vectors: Array) -> Array:
        return system.vectors(signs * system.modes(vectors)[..., order])

    for signs in 1 - 2 * np.eye(system.size):
        yield partial(mapped, np.arange(system.size), signs)
    uniform = system.vectors(np.full(system.size, 0.1 * invariance.size / system.size**0.5))
    point = system.at(states := np.vstack([ends, ends.mean(axis=0) + uniform])).at_rest
    weights = [*system.jacobians(states), *mobility.matrices(point)]
    # The derivatives of an observable such as a maximum would tell equal components apart.
    choices = [weights]
    if system.trace.observed:
        bending = point.evaluate("bending", dphi=np.eye(system.size)[:, None])[:, -1]
        slope = point.evaluate("slope")[-1]
        choices.append([*weights, bending, np.outer(slope, uniform)])
    for matrices in choices:
        by_component = system.modes(system.modes(np.array(matrices)).swapaxes(1, 2))
        for order in automorphisms(np.nan_to_num(by_component)):
            yield partial(mapped, order, 1)


def _shifted(invariance: Invariance) -> Iterator[Map]:
    """Yield the candidates, each with the translations after which it changes the equation least.

    Coefficients or points that are fixed in space may repeat, or be mirrored about any place.
    """
    system = invariance.system
    lengths = np.array([line.length for line in system.grid.lines if line.native == "periodic"])
    if not (len(lengths) and system.trace.varies_in_space):
        return
    shape = (count := _OFFSETS[len(lengths)],) * len(lengths)
    shares = np.indices(shape).reshape(len(lengths), -1).T / count

    def moved(linear: Map, shares: Array) -> Map:
        return partial(_translates, system, linear, shares * lengths)

    def mismatch(linear: Map, shares: Array) -> Array:
        return invariance.mismatch(moved(linear, shares))

    for linear in islice(symmetries.candidates(system), _MOST_SHIFTED):
        parts = np.array_split(shares, len(shares) // count)
        gaps = np.concatenate([np.sum(mismatch(linear, part) ** 2, axis=1) for part in parts])
        dips = gaps == minimum_filter(gaps.reshape(shape), 3, mode="wrap").ravel()
        dips = np.flatnonzero(dips & (gaps < _DIP * np.median(gaps)))
        for first in shares[dips[np.argsort(gaps[dips])[:_MOST_DIPS]]]:
            fit = least_squares(partial(mismatch, linear), first, method="lm", max_nfev=30)
            yield moved(linear, fit.x)


def _translates(system: System, linear: Map, offsets: Array, vectors: Array) -> Array:
    """Return the images of vectors, translated by one offset or by each of several."""
    images = linear(vectors)
    rows = np.repeat(np.atleast_2d(offsets), len(images), axis=0)
    moved = system.shifted(np.tile(images, (len(rows) // len(images), 1)), rows)
    return moved.reshape(*offsets.shape[:-1], *images.shape)
