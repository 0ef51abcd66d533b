"""The permutations of a network's nodes that keep its weights."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._symbolic.graph import Array

_ROUNDING = 1e-9


def automorphisms(matrices: Array) -> Iterator[Array]:
    """Yield orders of the rows and columns that generate all those which keep some matrices.

    Nodes are coloured by their surroundings, and singled out one by one until no two are alike.
    Two ways of doing that give an order. No way is taken back, so a few regular graphs may keep
    some of theirs hidden; and the caller must check each.
    """
    weights = _classes(matrices)
    steps = _singled_out(weights, _refined(weights, np.diag(weights)))
    nodes, orders = np.arange(len(weights)), [np.arange(len(weights))]
    for colours in reversed(steps[:-1]):
        first, *others = _shared(colours)
        reached = _orbits(orders)
        for other in others:
            if reached[other] != reached[first]:
                last = _singled_out(weights, _refined(weights, 2 * colours + (nodes == other)))[-1]
                order = np.argsort(last)[steps[-1]]
                if np.array_equal(weights[np.ix_(order, order)], weights):
                    orders.append(order)
                    reached = _orbits(orders)
                    yield order


def _classes(matrices: Array) -> Array:
    """Number the pairs of nodes, alike where they have the same weights in both directions."""
    scaled = [m / (np.abs(m).max() or 1) for m in (*matrices, np.eye(matrices.shape[1]))]
    factors = np.random.default_rng(0).uniform(1, 2, (2, len(scaled)))
    forward, backward = np.tensordot(factors, scaled, 1)
    mixed = (forward + backward.T).ravel()
    order, classes = np.argsort(mixed), np.empty(mixed.size, int)
    classes[order] = np.cumsum(np.diff(mixed[order], prepend=-np.inf) > _ROUNDING)
    return classes.reshape(matrices.shape[1:])


def _refined(weights: Array, colours: Array) -> Array:
    """Split colours until those of one have alike links. The numbers do not depend on the order."""
    while True:
        links = np.sort(weights * (colours.max() + 1) + colours, axis=1)
        finer = np.unique(np.column_stack([colours, links]), axis=0, return_inverse=True)[1].ravel()
        if finer.max() + 1 == len(np.unique(colours)):
            return finer
        colours = finer


def _shared(colours: Array) -> Array:
    """Return the nodes of the first colour that several have."""
    return np.flatnonzero(colours == np.argmax(np.bincount(colours) > 1))


def _singled_out(weights: Array, colours: Array) -> list[Array]:
    steps, nodes = [colours], np.arange(len(colours))
    while steps[-1].max() + 1 < len(nodes):
        steps.append(_refined(weights, 2 * steps[-1] + (nodes == _shared(steps[-1])[0])))
    return steps


def _orbits(orders: list[Array]) -> Array:
    targets = np.array(orders, np.int32)
    sources = np.broadcast_to(targets[0], targets.shape).ravel()
    return connected_components(coo_array((np.ones(len(sources)), (sources, targets.ravel()))))[1]
