"""Gaussian fluctuations about the climb from a stable state to a saddle.

Deviations obey Ẋ = JX + aY, Ẏ = −H_φφX − JᵀY. Starting from the stationary covariance, with
Y = 1, the prefactor of Bouchet and Reygner is (2π/λ)·√|det Y · exp∫tr J| at the saddle. Carried
forward all the way, that is unstable. So the covariance Σ = XY⁻¹ is carried forward from the
start, the curvature Q = YX⁻¹ of the paths that end on the saddle is carried backward, and the
determinant is put together where they meet, without the zero modes that both contain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, null_space, solve_continuous_lyapunov

from .._discretization import mobility
from .._discretization.system import System, dot
from .._paths.functional import Action
from .._symbolic.graph import Array

_BATCH_FLOATS = 2e6
# Below this share of its peak, θ is integrated back from the saddle rather than read off the path.
_FAINT = 0.03


class Prefactor(NamedTuple):
    """``stiffness`` falls to zero as a caustic reaches the path."""

    logarithm: float
    stiffness: float


class _Step(NamedTuple):
    """X₁ = forward·X₀ + noise·Y₁ and Y₀ = forwardᵀ·Y₁ − cost·X₀, which stiffness cannot blow up."""

    forward: Array
    noise: Array
    cost: Array
    logarithm: Array


class Fluctuations:
    """The climb on any resolution, confined to the directions orthogonal to ``conserved``."""

    def __init__(self, climb: Action, system: System, conserved: Array) -> None:
        self.climb, self.system = climb, system
        self.basis = null_space(conserved).T if len(conserved) else np.eye(system.size)
        ends = self._embedded(climb.path.nodes[[0, -1]])
        self.covariance = self._reduced(mobility.matrices(system.at(ends[:1]).at_rest))[0]
        self.start_jacobian, saddle_jacobian = self._jacobians(ends)
        values, vectors = np.linalg.eig(saddle_jacobian.T)
        top = values.real.argmax()
        self.growth, self.normal = values[top].real, vectors[:, top].real
        slopes = system.translations(ends[1])
        self.sliding = np.linalg.norm(slopes) * system.periods.sum() > 1e-5 * climb.path.length
        self.slope_norm = float(np.linalg.norm(slopes))

    def _embedded(self, vectors: Array) -> Array:
        return self.system.received(vectors, self.climb.lagrangian.system)

    def _reduced(self, matrices: Array) -> Array:
        return (
            matrices
            if len(self.basis) == self.system.size
            else self.basis @ matrices @ self.basis.T
        )

    def _jacobians(self, states: Array) -> Array:
        return self._reduced(self.system.jacobians(states))

    def prefactor(self, density: int) -> Prefactor:
        """Use ``density`` steps, or a multiple, on each element. The error goes as their square."""
        path, a = self.climb.path, self.covariance
        counts = density * np.ceil(np.maximum(1, path.durations * self.growth / 2)).astype(int)
        breaks = np.concatenate(
            [k + np.arange(n) / n for k, n in enumerate(counts)] + [[len(counts)]]
        )
        steps = np.repeat(path.durations / counts, counts)
        middles = (breaks[1:] + breaks[:-1]) / 2
        states, momenta = (
            self._embedded(v) for v in (path.sample(middles)[0], self.climb.momenta_at(middles))
        )
        joint_momenta = self._embedded(self.climb.momenta_at(breaks))
        joints = self.system.at(self._embedded(path.sample(breaks)[0])).with_momenta(joint_momenta)
        # Only joints that every density shares, so that the errors extrapolate.
        shared = np.arange(0, len(breaks), density // 2)
        meeting = shared[np.argmax(-dot(joints.force, joints.velocity)[shared])]
        sizes = np.linalg.norm(joint_momenta[shared], axis=1)
        faint = max(meeting, shared[np.flatnonzero(sizes > _FAINT * sizes.max())[-1]])
        momenta[faint:], final = self._faint_momenta(
            states[faint:], steps[faint:], joint_momenta[faint]
        )

        identity, total = np.eye(len(a)), 0.0
        spread = solve_continuous_lyapunov(self.start_jacobian, -a)
        for step in self._steps(states[:meeting], momenta[:meeting], steps[:meeting]):
            pivot = identity + spread @ step.cost
            spread = step.noise + step.forward @ np.linalg.solve(pivot, spread) @ step.forward.T
            total += step.logarithm + np.linalg.slogdet(pivot)[1]
        variance = self.normal @ a @ self.normal
        curvature = -2 * self.growth / variance * np.outer(self.normal, self.normal)
        for step in self._steps(*(v[meeting:][::-1] for v in (states, momenta, steps))):
            pivot = identity - curvature @ step.noise
            curvature = (
                step.forward.T @ np.linalg.solve(pivot, curvature) @ step.forward - step.cost
            )
            total += step.logarithm + np.linalg.slogdet(pivot)[1]

        moving, turning = [joints.velocity[meeting]], [-joints.force[meeting]]
        if self.sliding:
            moving += list(self.system.translations(joints.states[meeting]) / self.slope_norm)
            turning += list(self.system.translations(joint_momenta[meeting]) / self.slope_norm)
        left, right = np.array(moving) @ self.basis.T, np.array(turning) @ self.basis.T
        mismatch = identity - curvature @ spread
        bordered = np.block([[mismatch, left.T], [right, np.zeros((len(left),) * 2)]])
        total += np.linalg.slogdet(bordered)[1] - sum(
            np.linalg.slogdet(v @ v.T)[1] for v in (left, right)
        )
        total += 2 * final + np.log(self.growth * variance / 2)
        eigenvalues = np.sort(np.abs(np.linalg.eigvals(mismatch)))[len(left) :]
        return Prefactor(np.log(2 * np.pi / self.growth) + total / 2, eigenvalues.min(initial=1.0))

    def _faint_momenta(self, states: Array, steps: Array, known: Array) -> tuple[Array, float]:
        """Return θ from θ̇ = −Jᵀθ, scaled to meet ``known``, and the log of its size at the end.

        The path gives θ to an absolute accuracy only, and its size at the end matters relatively.
        """
        momenta, logarithms = np.zeros((len(steps), len(self.basis))), np.zeros(len(steps))
        vector, logarithm = self.normal, 0.0
        for index in range(len(steps) - 1, -1, -1):
            half = expm(self._jacobians(states[index, None])[0].T * steps[index] / 2)
            momenta[index], logarithms[index] = half @ vector, logarithm
            vector = half @ momenta[index]
            logarithm += np.log(size := np.linalg.norm(vector))
            vector = vector / size
        factor = vector @ self.basis @ known
        scaled = momenta * (factor * np.exp(logarithms - logarithm))[:, None]
        return scaled @ self.basis, np.log(abs(factor)) - logarithm

    def _steps(self, states: Array, momenta: Array, steps: Array) -> Iterator[_Step]:
        size = max(
            1,
            int(
                _BATCH_FLOATS
                / (self.system.size * self.system.grid.weights.size * self.system.trace.count)
            ),
        )
        for first in range(0, len(steps), size):
            block = slice(first, first + size)
            point = self.system.at(states[block]).with_momenta(momenta[block])
            curvatures = self._reduced(
                point.curvature(np.eye(self.system.size)[:, None]).swapaxes(0, 1)
            )
            yield from map(
                _Step,
                *_propagators(
                    self._jacobians(states[block]), self.covariance, curvatures, steps[block]
                ),
            )


def _propagators(jacobians: Array, covariance: Array, curvatures: Array, steps: Array) -> _Step:
    """Take a step short enough for the matrix exponential, and double it."""
    size, transposed = len(covariance), jacobians.swapaxes(1, 2)
    doublings = int(
        np.ceil(np.log2(max(1, (np.abs(jacobians).sum(axis=2).max(axis=1) * steps).max() / 4)))
    )
    generators = np.block(
        [[jacobians, np.broadcast_to(covariance, jacobians.shape)], [-curvatures, -transposed]]
    )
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
