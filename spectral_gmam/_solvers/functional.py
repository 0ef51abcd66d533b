"""The action of a piecewise polynomial path, and its gradient.

Minimizing over the duration of each element as well as over the nodes makes this the geometric
action: H averages to zero on every element. Unlike |φ′||b| − ⟨φ′, b⟩ it stays smooth at fixed
points, and with the durations frozen it is the ordinary action over a finite time.
"""

from functools import cached_property

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.system import dot
from .._symbolic.graph import Array
from .elements import Path, rule, summed_at_nodes

# An action this small beside the effort of moving along the path at all counts as zero.
_NEGLIGIBLE = 1e-6


class Action:
    """The action of ``path``, which is infinite if the path leaves the domain of H."""

    def __init__(self, lagrangian: Lagrangian, path: Path, guess: Array | None = None) -> None:
        self.lagrangian, self.path, self.rule = lagrangian, path, rule(path.degree)
        size = path.nodes.shape[1]
        self.shape = (len(path.durations), len(self.rule.weights), size)
        self.states = (self.rule.values @ path.elements).reshape(-1, size)
        slopes = self.rule.slopes @ path.elements
        self.velocities = (slopes / path.durations[:, None, None]).reshape(-1, size)
        self.motion = lagrangian.motion(self.states, self.velocities, guess)
        self.time_weights = path.durations[:, None] * self.rule.weights
        self.by_element = self.integrated(self.motion.cost)
        total = float(self.by_element.sum())
        self.value = total if np.isfinite(total) else np.inf

    def integrated(self, values: Array) -> Array:
        """Integrate values at the quadrature points over the time of each element."""
        return dot(values.reshape(self.shape[:2]), self.time_weights)

    def tested(self, momenta: Array, forces: Array) -> Array:
        """Return ∫ θ·δφ̇ − f·δφ dt for each basis function δφ, as (element, node, mode)."""
        weights, durations = self.rule.weights, self.path.durations[:, None, None]
        moved = (self.rule.slopes.T * weights) @ momenta.reshape(self.shape)
        return moved - durations * ((self.rule.values.T * weights) @ forces.reshape(self.shape))

    @cached_property
    def gradient(self) -> Array:
        """The derivative by the nodes, zero at the two fixed ends."""
        gradient = summed_at_nodes(self.tested(self.motion.momenta, self.motion.point.force))
        gradient[0] = gradient[-1] = 0
        return gradient

    @cached_property
    def energies(self) -> Array:
        """H at the quadrature points."""
        return dot(self.motion.momenta, self.velocities) - self.motion.cost

    @cached_property
    def time_gradient(self) -> Array:
        """The derivative by the logarithms of the durations."""
        return -self.integrated(self.energies)

    @cached_property
    def efforts(self) -> Array:
        """∫|φ̇|²dt on each element, in units of action."""
        return self._squared_speeds / self.variances

    @cached_property
    def _squared_speeds(self) -> Array:
        return self.integrated(dot(self.velocities, self.velocities))

    @cached_property
    def variances(self) -> Array:
        """The strength of the noise on each element, in the direction of motion."""
        lagrangian, v = self.lagrangian, self.velocities
        if lagrangian.system.trace.additive:
            return np.full(self.shape[0], lagrangian.noise_scale)
        along = self.integrated(dot(v, self.motion.point.mobility(v)))
        return np.maximum(along / (self._squared_speeds + 1e-300), 1e-3 * lagrangian.noise_scale)

    @cached_property
    def scale(self) -> float:
        """What errors are relative to: the action, unless that vanishes."""
        return max(self.value, _NEGLIGIBLE * float(self.efforts.sum()), 1e-300)

    @cached_property
    def bias(self) -> float:
        """By how much the shift δ lowers the action, to first order."""
        momenta = self.motion.momenta
        return self.lagrangian.shift / 2 * float(self.integrated(dot(momenta, momenta)).sum())
