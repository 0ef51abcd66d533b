"""The action of a piecewise polynomial path, and its gradient.

Minimizing over the duration of each element as well as over the nodes makes this the geometric
action: H averages to zero on every element. Unlike |φ′||b| − ⟨φ′, b⟩ it stays smooth at fixed
points, and with the sum of the durations fixed it is the ordinary action over a finite time.
"""

from functools import cached_property

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.space import dot
from .._symbolic.graph import Array
from .elements import Path, rule, summed_at_nodes

# An action this small beside the effort of moving along the path at all counts as zero.
_NEGLIGIBLE = 1e-6
SPARE_POINTS = 3
# Nothing but the quadrature keeps the speed within a jump smooth.
_POINTS_IN_A_JUMP = 20


class Action:
    """The action of ``path``, which is infinite if the path leaves the domain of H.

    Each element has ``spare`` quadrature points beyond its degree. ``guess`` is near θ at those.
    """

    def __init__(
        self,
        lagrangian: Lagrangian,
        path: Path,
        spare: int = SPARE_POINTS,
        guess: Array | None = None,
    ) -> None:
        self.lagrangian, self.path, self.spare = lagrangian, path, spare
        spare = max(spare, _POINTS_IN_A_JUMP - path.degree if lagrangian.viscosity else 0)
        self.rule = rule(path.degree, 0 if path.degree == 1 else spare)
        size = path.nodes.shape[1]
        self.shape = (len(path.durations), len(self.rule.weights), size)
        self.states = (self.rule.values @ path.elements).reshape(-1, size)
        slopes = self.rule.slopes @ path.elements
        self.velocities = (slopes / path.durations[:, None, None]).reshape(-1, size)
        self.frames = None
        if path.frame is not None:
            rises = self.rule.slopes @ path.frame.elements / path.durations[:, None, None]
            self.frames = rises.reshape(len(self.states), -1)
            self.velocities += self.carried(self.states)
        self.time_weights = path.durations[:, None] * self.rule.weights
        self.times = None
        if lagrangian.system.trace.driven:
            self.times = (
                path.times[:-1, None] + np.outer(path.durations, self.rule.positions)
            ).ravel()
        if path.multipliers is None or not lagrangian.shift:
            self.motion = lagrangian.motion(self.states, self.velocities, guess, self.times)
            self.costs = self.motion.cost
        else:
            expected = (self.rule.series @ path.multipliers).reshape(-1, size)
            offsets, guess = lagrangian.shifts * expected, expected if guess is None else guess
            self.motion = lagrangian.motion(
                self.states, self.velocities + offsets, guess, self.times
            )
            self.costs = self.motion.cost - dot(offsets, expected) / 2
        self.momenta = self.motion.momenta
        if lagrangian.viscosity:
            self.momenta = self.momenta + lagrangian.viscosity * self.velocities
            self.costs = self.costs + self._friction
        self.by_element = self.integrated(self.costs)
        total = float(self.by_element.sum())
        self.value = total if np.isfinite(total) else np.inf

    def integrated(self, values: Array) -> Array:
        """Integrate values at the quadrature points over the time of each element."""
        return dot(values.reshape(self.shape[:2]), self.time_weights)

    def carried(self, vectors: Array) -> Array:
        """Return what a frame that follows the path adds to the speed of vectors at the points."""
        return self.lagrangian.system.carried(vectors, self.frames)

    def in_frame(self, momenta: Array, forces: Array) -> Array:
        """Return the forces that go with some momenta in that frame."""
        return forces if self.frames is None else forces + self.carried(momenta)

    def tested(self, momenta: Array, forces: Array) -> Array:
        """Return ∫ θ·δφ̇ − f·δφ dt for each basis function δφ, as (element, node, mode)."""
        weights, durations = self.rule.weights, self.path.durations[:, None, None]
        forces = self.in_frame(momenta, forces)
        moved = (self.rule.slopes.T * weights) @ momenta.reshape(self.shape)
        return moved - durations * ((self.rule.values.T * weights) @ forces.reshape(self.shape))

    def at(self, path: Path) -> "Action":
        """Return the action of a nearby path on the same mesh."""
        return Action(self.lagrangian, path, self.spare, self.motion.momenta)

    def series(self, values: Array) -> Array:
        """Project values at the points on the polynomials below the path's degree."""
        return self.rule.projection @ values.reshape(self.shape)

    @property
    def multipliers(self) -> Array:
        if self.path.multipliers is None:
            return np.zeros((self.shape[0], self.path.degree, self.shape[2]))
        return self.path.multipliers

    def worth(self, series: Array) -> Array:
        """Return ∫θ·Δθ dt on each element, for polynomials such as the multipliers."""
        return self.path.durations * np.sum(self.lagrangian.shifts * series**2, axis=(1, 2))

    def momenta_at(self, places: Array) -> Array:
        """Interpolate θ without its highest degree, which is the residual of the discretization."""
        return self.path.series_at(self.series(self.motion.momenta), places)

    def states_at(self, places: Array) -> Array:
        """Return the states at places counted in elements, outside any frame that follows them."""
        states, frame = self.path.sample(places)[0], self.path.frame
        return (
            self.lagrangian.system.translated(states, frame.sample(places)[0]) if frame else states
        )

    def sample(self, places: Array) -> tuple[Array, ...]:
        """Return those states, with their velocities and θ."""
        (states, velocities), momenta = self.path.sample(places), self.momenta_at(places)
        if self.path.frame is None:
            return states, velocities, momenta
        system, (offsets, speeds) = self.lagrangian.system, self.path.frame.sample(places)
        velocities = velocities + system.carried(states, speeds)
        return tuple(system.translated(v, offsets) for v in (states, velocities, momenta))

    @property
    def spent(self) -> Array:
        """The action up to the beginning of each element, and to the end of the last."""
        return np.append(0, np.cumsum(self.by_element))

    @cached_property
    def gradient(self) -> Array:
        """The derivative by the nodes."""
        return summed_at_nodes(self.tested(self.momenta, self.motion.point.force))

    @cached_property
    def energies(self) -> Array:
        """H at the quadrature points."""
        return dot(self.momenta, self.velocities) - self.costs

    @cached_property
    def mean_energy(self) -> float:
        return float(self.integrated(self.energies).sum() / self.path.times[-1])

    def excess_energies(self, timed: bool) -> Array:
        """H less the value it has all along a minimizer: 0, unless the duration is prescribed."""
        return self.energies - self.mean_energy if timed else self.energies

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
        along = self.integrated(dot(v, self.motion.point.at_rest.mobility(v)))
        return np.maximum(along / (self._squared_speeds + 1e-300), 1e-3 * lagrangian.noise_scale)

    @cached_property
    def scale(self) -> float:
        """What errors are relative to: the action, unless that vanishes."""
        return max(
            self.value,
            _NEGLIGIBLE * float(np.sort(self.efforts)[len(self.efforts) // 2]) * len(self.efforts),
            1e-300,
        )

    @cached_property
    def pulled_velocities(self) -> Array:
        """The Lagrangian's second derivative by the velocity, applied to the velocity."""
        return self.motion.inverse(self.velocities)

    @cached_property
    def _friction(self) -> Array:
        return self.lagrangian.viscosity / 2 * dot(self.velocities, self.velocities)

    @cached_property
    def kinetic(self) -> Array:
        """The resistance to a change of speed at the quadrature points."""
        kinetic = dot(self.velocities, self.pulled_velocities)
        return kinetic + 2 * self._friction if self.lagrangian.viscosity else kinetic

    @cached_property
    def _viscous_costs(self) -> tuple[float, float]:
        """What the viscosity costs in jumps, where it alone limits the speed, and elsewhere."""
        if not self.lagrangian.viscosity:
            return 0.0, 0.0
        jumps = float(self.integrated(2 * self._friction**2 / (self.kinetic + 1e-300)).sum())
        return jumps, float(self.integrated(self._friction).sum()) - jumps

    @property
    def bias(self) -> float:
        """The size of the terms of order ν, which bounds the error of ``corrected``."""
        return self._viscous_costs[1]

    @property
    def corrected(self) -> float:
        """The action extrapolated to ν = 0. A jump's cost goes as √ν, so it counts twice."""
        return self.value - self.bias - 2 * self._viscous_costs[0]
