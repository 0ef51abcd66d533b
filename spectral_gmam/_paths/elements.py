"""Paths as piecewise polynomials in time, each piece with its own duration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._dynamics.polylines import arc_lengths, envelope
from .._symbolic.graph import Array


@cache
def lobatto(degree: int) -> Array:
    """Return the positions of an element's nodes in [0, 1]."""
    inner = legendre.Legendre.basis(degree).deriv().roots().real
    return np.concatenate([[0.0], (inner + 1) / 2, [1.0]])


@cache
def _to_legendre(degree: int) -> tuple[Array, Array]:
    values = np.linalg.inv(legendre.legvander(2 * lobatto(degree) - 1, degree))
    return values, np.vstack([2 * legendre.legder(values), np.zeros(degree + 1)])


def shape_functions(degree: int, positions: Array) -> tuple[Array, Array]:
    """Return the values and slopes of the nodal basis, as (..., node)."""
    polynomials = legendre.legvander(2 * positions - 1, degree)
    values, slopes = _to_legendre(degree)
    return polynomials @ values, polynomials @ slopes


@dataclass(frozen=True, eq=False)
class Rule:
    """Gauss quadrature on an element, with the nodal basis at its points."""

    degree: int
    positions: Array
    weights: Array
    values: Array
    slopes: Array

    @cached_property
    def series(self) -> Array:
        """The orthonormal polynomials below the degree, as (point, polynomial)."""
        return orthonormal_polynomials(self.degree, self.positions)

    @cached_property
    def projection(self) -> Array:
        """From values at the points to coefficients of those."""
        return self.series.T * self.weights


def orthonormal_polynomials(count: int, positions: Array) -> Array:
    return legendre.legvander(2 * positions - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


@cache
def rule(degree: int, spare: int = 3) -> Rule:
    """Return a rule with enough spare points that a path cannot slip between them."""
    nodes, weights = legendre.leggauss(degree + spare)
    return Rule(degree, (nodes + 1) / 2, weights / 2, *shape_functions(degree, (nodes + 1) / 2))


@dataclass(frozen=True)
class Path:
    """``nodes`` is (element·degree + 1, mode); neighbouring elements share a node.

    Under degenerate noise it carries ``multipliers``, as (element, polynomial, mode). In a frame
    that follows it, each node is translated by its ``offsets``, as (node, axis), less the last's.
    """

    nodes: Array
    durations: Array
    multipliers: Array | None = None
    offsets: Array | None = None

    @property
    def degree(self) -> int:
        return (len(self.nodes) - 1) // len(self.durations)

    @cached_property
    def elements(self) -> Array:
        return by_element(self.nodes, self.degree)

    @cached_property
    def times(self) -> Array:
        """When each element begins, and the last one ends."""
        return np.concatenate([[0.0], np.cumsum(self.durations)])

    @cached_property
    def length(self) -> float:
        return float(np.linalg.norm(np.diff(self.nodes, axis=0), axis=1).sum())

    @cached_property
    def spans(self) -> Array:
        """The durations, raised where an element is far shorter than those around it."""
        return np.exp(envelope(np.log(self.durations), np.log(4)))

    def places_at(self, times: Array) -> Array:
        """Return where some times fall, counted in elements."""
        return np.interp(times, self.times, np.arange(len(self.times)))

    def locate(self, places: Array) -> tuple[Array, Array]:
        """Split places, counted in elements, into an element and a position within it."""
        index = np.clip(places.astype(int), 0, len(self.durations) - 1)
        return index, places - index

    def sample(self, places: Array) -> tuple[Array, Array]:
        """Return the states and velocities at places counted in elements."""
        index, positions = self.locate(places)
        weights = np.stack(shape_functions(self.degree, positions), axis=1)
        both = weights @ self.elements[index]
        return both[:, 0], both[:, 1] / self.durations[index, None]

    @cached_property
    def frame(self) -> Path | None:
        """The offsets as a path of their own, which ends at zero."""
        offsets = self.offsets
        return None if offsets is None else Path(offsets - offsets[-1], self.durations)

    def series_at(self, series: Array, places: Array) -> Array:
        """Sum polynomials on each element, such as the multipliers, at some places."""
        index, positions = self.locate(places)
        return (orthonormal_polynomials(series.shape[1], positions)[:, None] @ series[index])[:, 0]

    def mapped(self, linear: Callable[[Array], Array]) -> Path:
        """Apply one linear map to the nodes and to the multipliers."""
        multipliers = None if self.multipliers is None else linear(self.multipliers)
        return replace(self, nodes=linear(self.nodes), multipliers=multipliers)

    def remeshed(self, breaks: Array, degree: int) -> Path:
        """Interpolate onto elements whose ends lie at ``breaks``, counted in present elements."""
        counted = np.arange(len(self.times))
        times = np.interp(breaks, counted, self.times)
        places = np.interp(node_times(times, degree), self.times, counted)
        nodes = self.sample(places)[0]
        if breaks[0] == 0:
            nodes[0] = self.nodes[0]
        if breaks[-1] == counted[-1]:
            nodes[-1] = self.nodes[-1]
        offsets = self.frame.sample(places)[0] if self.frame else None
        if self.multipliers is None:
            return Path(nodes, np.diff(times), None, offsets)
        gauss = rule(degree, 0)
        moments = times[:-1, None] + np.diff(times)[:, None] * gauss.positions
        values = self.series_at(self.multipliers, np.interp(moments.ravel(), self.times, counted))
        multipliers = gauss.projection @ values.reshape(*moments.shape, -1)
        return Path(nodes, np.diff(times), multipliers, offsets)

    def with_degree(self, degree: int) -> Path:
        values = shape_functions(self.degree, lobatto(degree)[:-1])[0]
        inner = (values @ self.elements).reshape(-1, self.nodes.shape[1])
        multipliers = self.multipliers
        if multipliers is not None:
            multipliers = np.pad(multipliers, ((0, 0), (0, degree), (0, 0)))[:, :degree]
        offsets = self.frame.with_degree(degree).nodes if self.frame else None
        return Path(np.vstack([inner, self.nodes[-1:]]), self.durations, multipliers, offsets)

    def with_ends(self, start: Array, end: Array) -> Path:
        """Move the ends, and the rest by as much as it is near them along the path."""
        along = arc_lengths(self.nodes)[:, None]
        along = along / (along[-1] or 1)
        shift = (1 - along) ** 4 * (start - self.nodes[0]) + along**4 * (end - self.nodes[-1])
        nodes = self.nodes + shift
        nodes[0], nodes[-1] = start, end
        return replace(self, nodes=nodes)

    def waiting(
        self, durations: Array, leading: bool, resting: Callable[[Array], Array] | None = None
    ) -> Path:
        """Add elements before the start or after the end, which by default stay there.

        ``resting`` gives their states by the time from that end.
        """
        if not len(durations):
            return self
        times = node_times(np.append(0, np.cumsum(durations)), self.degree)
        times = times[:-1] - times[-1] if leading else times[1:]
        rest = resting(times) if resting else np.tile(self.nodes[leading - 1], (len(times), 1))
        order, multipliers = slice(None, None, 1 if leading else -1), self.multipliers
        if multipliers is not None:
            multipliers = np.pad(multipliers, ((len(durations), 0)[order], (0, 0), (0, 0)))
        nodes = np.vstack([rest, self.nodes][order])
        offsets = self.frame.waiting(durations, leading).nodes if self.frame else None
        return Path(nodes, np.concatenate([durations, self.durations][order]), multipliers, offsets)

    @classmethod
    def through(cls, images: Array, times: Array, breaks: Array, degree: int) -> Path:
        """Fit elements, with ends at the times ``breaks``, to images passed at ``times``."""
        # A spline in time itself would overshoot where the speed changes abruptly.
        counted = np.arange(len(images))
        places = PchipInterpolator(times, counted)(node_times(breaks, degree))
        nodes = CubicSpline(counted, images)(places)
        nodes[[0, -1]] = images[[0, -1]]
        return cls(nodes, np.diff(breaks))


def without_long_waits(durations: Array, ratio: float) -> Array:
    """Shorten durations to ``ratio`` times their neighbours'.

    A wait at a fixed point costs nothing, and would grow from one warm start to the next.
    """
    return np.exp(-envelope(-np.log(durations), np.log(ratio)))


def node_times(breaks: Array, degree: int) -> Array:
    inner = breaks[:-1, None] + np.diff(breaks)[:, None] * lobatto(degree)[:-1]
    return np.append(inner.ravel(), breaks[-1])


def by_element(nodes: Array, degree: int) -> Array:
    """Return a view of nodal values as (element, node, mode)."""
    nodes = np.ascontiguousarray(nodes)
    row, item = nodes.shape[1] * nodes.itemsize, nodes.itemsize
    shape = ((len(nodes) - 1) // degree, degree + 1, nodes.shape[1])
    return np.ndarray(shape, float, nodes, strides=(degree * row, row, item))


def summed_at_nodes(parts: Array) -> Array:
    """Add up (element, node, mode) contributions: the transpose of ``by_element``."""
    count, degree = len(parts), parts.shape[1] - 1
    nodes = np.empty((count * degree + 1, parts.shape[2]))
    nodes[:-1].reshape(count, degree, -1)[...] = parts[:, :-1]
    nodes[-1] = 0
    nodes[degree::degree] += parts[:, -1]
    return nodes
