"""Gaussian fluctuations along a path, carried forward as a covariance or back as a curvature.

Deviations obey Ẋ = JX + AY and Ẏ = −H_φφX − JᵀY, with J = H_θφ and A = H_θθ. The density that
starts from X = Σ, Y = 1 has the prefactor |det X · exp∫tr J|^(−1/2): for Itô's noise, for jumps,
and for any process whose generator has the symbol H. X and Y overflow, so the covariance Σ = XY⁻¹
and the curvature Q = YX⁻¹ are carried instead, in steps that pass through their poles.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, null_space, solve_continuous_lyapunov

from .._discretization import mobility
from .._discretization.evaluation import Evaluation
from .._discretization.system import System
from .._paths.functional import Action
from .._symbolic.graph import Array

_BATCH_FLOATS = 2e6
# A zero mode of the start is given this share of the slowest rate, which leaves it all but free.
_LOOSE = 1e-7
# An element far longer than a rate allows lies where that rate plays no part.
_MOST_PIECES = 8


class Stations(NamedTuple):
    """The ``states``, ``momenta`` and ``times`` in the middle of steps of some ``lengths``.

    ``frames`` are the speeds of a frame that follows the path, if it has one.
    """

    states: Array
    momenta: Array
    times: Array
    lengths: Array
    frames: Array

    def part(self, which: slice) -> "Stations":
        return Stations(*(each[which] for each in self))


class _Step(NamedTuple):
    """X₁ = forward·X₀ + noise·Y₁ and Y₀ = forwardᵀ·Y₁ − cost·X₀, which stiffness cannot blow up."""

    forward: Array
    noise: Array
    cost: Array
    logarithm: Array


class Riccati:
    """A path on any resolution, confined to the directions orthogonal to ``conserved``."""

    def __init__(self, climb: Action, system: System, conserved: Array) -> None:
        self.climb, self.system = climb, system
        self.basis = null_space(conserved).T if len(conserved) else np.eye(system.size)
        self.identity = np.eye(len(self.basis))
        self.ends = self.embedded(climb.path.nodes[[0, -1]])

    def embedded(self, vectors: Array) -> Array:
        return self.system.received(vectors, self.climb.lagrangian.system)

    def reduced(self, matrices: Array) -> Array:
        whole = len(self.basis) == self.system.size
        return matrices if whole else self.basis @ matrices @ self.basis.T

    def at_rest(self, state: Array) -> tuple[Array, Array]:
        """Return the drift's Jacobian and the noise's covariance at a state."""
        variances = mobility.matrices(self.system.at(state[None]).at_rest)
        return self.reduced(self.system.jacobians(state[None]))[0], self.reduced(variances)[0]

    def stationary(self, loose: Array) -> Array:
        """Return the covariance at the start, which is vast along the rows of ``loose``."""
        (jacobian, variance), loose = self.at_rest(self.ends[0]), loose @ self.basis.T
        if len(loose):
            slowest = np.sort(np.abs(np.linalg.eigvals(jacobian).real))[len(loose)]
            free = np.linalg.pinv(loose) @ loose
            # Truncation leaves a zero mode a small rate of its own, which is taken out.
            jacobian = jacobian - jacobian @ free - _LOOSE * slowest * free
        return solve_continuous_lyapunov(jacobian, -variance)

    def breaks(self, density: int, rate: float) -> Array:
        """Return the ends of steps, counted in elements: ``density`` to each, or more if long."""
        pieces = np.clip(self.climb.path.durations * rate / 2, 1, _MOST_PIECES)
        counts = density * np.ceil(pieces).astype(int)
        return np.concatenate(
            [k + np.arange(n) / n for k, n in enumerate(counts)] + [[len(counts)]]
        )

    def at(self, places: Array) -> Stations:
        path = self.climb.path
        states, momenta = path.sample(places)[0], self.climb.momenta_at(places)
        times = np.interp(places, np.arange(len(path.times)), path.times)
        frames = path.frame.sample(places)[1] if path.frame else np.zeros((len(places), 0))
        return Stations(self.embedded(states), self.embedded(momenta), times, 0 * times, frames)

    def between(self, breaks: Array) -> Stations:
        lengths = np.diff(
            np.interp(breaks, np.arange(len(self.climb.path.times)), self.climb.path.times)
        )
        return self.at((breaks[1:] + breaks[:-1]) / 2)._replace(lengths=lengths)

    def point(self, stations: Stations) -> Evaluation:
        return self.system.at(stations.states, stations.times).with_momenta(stations.momenta)

    def forward(self, spread: Array, stations: Stations) -> tuple[Array, float]:
        """Return Σ after some steps, and log|det Y| + ∫tr J over them."""
        total = 0.0
        for step in self._steps(stations):
            pivot = self.identity + spread @ step.cost
            spread = step.noise + step.forward @ np.linalg.solve(pivot, spread) @ step.forward.T
            total += step.logarithm + np.linalg.slogdet(pivot)[1]
        return spread, total

    def backward(self, curvature: Array, stations: Stations) -> tuple[Array, float]:
        """Return Q before some steps, and −∫tr AQ over them."""
        total = 0.0
        for step in self._steps(stations.part(slice(None, None, -1))):
            pivot = self.identity - curvature @ step.noise
            curvature = (
                step.forward.T @ np.linalg.solve(pivot, curvature) @ step.forward - step.cost
            )
            total += step.logarithm + np.linalg.slogdet(pivot)[1]
        return curvature, total

    def jacobians(self, stations: Stations, point: Evaluation) -> Array:
        """Return H_θφ in the path's own frame, which leaves every determinant as it is."""
        columns = point.jacobian(units := np.eye(self.system.size)[:, None])
        if stations.frames.size:
            columns = columns - self.system.carried(units, stations.frames)
        return self.reduced(columns.transpose(1, 2, 0))

    def blocks(self, stations: Stations) -> Iterator[Stations]:
        """Yield as many stations at a time as memory allows matrices for."""
        system = self.system
        floats = system.size * system.grid.weights.size * system.trace.count
        size = max(1, int(_BATCH_FLOATS / floats))
        for first in range(0, len(stations.lengths), size):
            yield stations.part(slice(first, first + size))

    def _steps(self, stations: Stations) -> Iterator[_Step]:
        system = self.system
        for block in self.blocks(stations):
            point = self.point(block)
            covariances, curvatures = (
                self.reduced(apply(np.eye(system.size)[:, None]).transpose(1, 2, 0))
                for apply in (point.mobility, point.curvature)
            )
            jacobians = self.jacobians(block, point)
            yield from map(_Step, *_propagators(jacobians, covariances, curvatures, block.lengths))


def _propagators(jacobians: Array, covariances: Array, curvatures: Array, steps: Array) -> _Step:
    """Take a step short enough for the matrix exponential, and double it."""
    size, transposed = jacobians.shape[1], jacobians.swapaxes(1, 2)
    doublings = int(
        np.ceil(np.log2(max(1, (np.abs(jacobians).sum(axis=2).max(axis=1) * steps).max() / 4)))
    )
    generators = np.block([[jacobians, covariances], [-curvatures, -transposed]])
    whole = expm(generators * (steps / 2**doublings)[:, None, None])
    inverse = np.linalg.inv(whole[:, size:, size:])
    forward, noise, cost = (
        inverse.swapaxes(1, 2),
        whole[:, :size, size:] @ inverse,
        inverse @ whole[:, size:, :size],
    )
    logarithm = (
        np.trace(jacobians, axis1=1, axis2=2) * steps / 2**doublings - np.linalg.slogdet(inverse)[1]
    )
    for _ in range(doublings):
        pivot = np.eye(size) + noise @ cost
        logarithm = 2 * logarithm + np.linalg.slogdet(pivot)[1]
        inverse = np.linalg.inv(pivot)
        carried, back = inverse @ forward, forward.swapaxes(1, 2)
        forward, noise, cost = (
            forward @ carried,
            noise + forward @ inverse @ noise @ back,
            cost + back @ cost @ carried,
        )
    return _Step(forward, noise, cost, logarithm)
