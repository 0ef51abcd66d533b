"""Hamilton's equations at zero energy, in coordinates that make the region of interest a unit box.

A ray is a row that holds its place u, its momentum θ and the action V that it has gathered.
"""

import numpy as np

from .._discretization.space import dot
from .._discretization.system import System
from .._symbolic.graph import Array

# The energy is set to zero by a change of θ of at most this share. More would be another ray.
_MOST_CORRECTION = 0.2
# A chord may cut through a narrow valley of V, but rays do not come from much lower than its ends.
_DEEPEST = 0.5
# An energy of this share of the rate of cost is too much for one step of Newton's method.
_WILD, _BISECTIONS = 0.1, 6
# So near the rim of the noise's domain, θ diverges or is all but arbitrary.
NUDGE, _DIGITS = 2e-4, 56


def places(rays: Array) -> Array:
    return rays[..., : rays.shape[-1] // 2]


def momenta(rays: Array) -> Array:
    return rays[..., rays.shape[-1] // 2 : -1]


def _between(first: Array, second: Array) -> Array:
    """Return the rays halfway between pairs. With its slopes known, V is cubic along the chord."""
    middle = (first + second) / 2
    bend = dot(momenta(first - second), places(second - first)) / 8
    middle[:, -1] = np.maximum(middle[:, -1] + bend, _DEEPEST * np.minimum(first, second)[:, -1])
    return middle


def _uphill(rays: Array) -> Array:
    return momenta(rays) / (np.linalg.norm(momenta(rays), axis=1, keepdims=True) + 1e-300)


class Rays:
    """The states of ``system`` are ``origin`` + u·``frame``."""

    def __init__(self, system: System, origin: Array, frame: Array) -> None:
        self.system, self.origin, self.frame = system, origin, frame
        self.inverse = np.linalg.inv(frame)

    def states(self, rays: Array) -> Array:
        return self.origin + places(rays) @ self.frame

    def is_defined(self, positions: Array) -> Array:
        return np.isfinite(self.system.at(self.origin + positions @ self.frame).at_rest.energy)

    def at_the_rim(self, rays: Array, near: Array) -> Array:
        """Tell which rays have climbed so near to the rim of the noise's domain."""
        if self.system.trace.additive:
            return np.zeros(len(rays), bool)
        return ~self.is_defined(places(rays) + near[:, None] * _uphill(rays))

    def landed(self, rays: Array) -> Array:
        """Return such rays on the rim itself."""
        rays, moves = rays.copy(), _uphill(rays)
        for _ in range(_DIGITS):
            moves = moves / 2
            taken = moves * self.is_defined(places(rays) + moves)[:, None]
            places(rays)[:] += taken
            rays[:, -1] += dot(momenta(rays), taken)
        return rays

    def through(self, states: Array, momenta: Array, actions: Array) -> Array:
        """Return the rays with these states and momenta of the system."""
        return np.column_stack(
            [(states - self.origin) @ self.inverse, momenta @ self.frame.T, actions]
        )

    def rates(self, rays: Array) -> tuple[Array, Array]:
        """Return how rays change in time, and their energies."""
        theta = momenta(rays) @ self.inverse.T
        point = self.system.at(self.states(rays)).with_momenta(theta)
        velocity, energy = point.velocity, point.energy
        # With the energy in it, the cost is that of a true path even where the ray has strayed.
        cost = dot(theta, velocity) - energy
        return np.column_stack([velocity @ self.inverse, -point.force @ self.frame.T, cost]), energy

    def settled(self, rays: Array, most: Array | float = np.inf) -> tuple[Array, Array]:
        """Return rays brought to zero energy, unless θ must change by ``most``, and their rates."""
        rates, energies = self.rates(rays)
        velocities = places(rates)
        change = velocities * (energies / dot(velocities, velocities))[:, None]
        most = np.minimum(most, _MOST_CORRECTION * np.linalg.norm(momenta(rays), axis=1))
        slight = dot(change, change) < most**2
        rays = rays.copy()
        momenta(rays)[slight] -= change[slight]
        return rays, self.rates(rays)[0]

    def halfway(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return the rays of zero energy between pairs, and their rates."""
        middle = _between(first, second)
        if not self.system.trace.additive:
            rates, energies = self.rates(middle)
            if (wild := energies > _WILD * np.abs(rates[:, -1])).any():
                middle[wild] = self._tamed(middle[wild], first[wild], second[wild])
        # A middle that strays far from its chord would leave edges no shorter than before.
        return self.settled(middle, np.linalg.norm(momenta(first - second), axis=1) / 4)

    def _tamed(self, middle: Array, first: Array, second: Array) -> Array:
        """Move θ towards that of the calmer end until the energy vanishes, if it does.

        Towards an edge where the noise fades, θ diverges, and its mean is far too large.
        """
        steep = np.linalg.norm(momenta(first), axis=1) > np.linalg.norm(momenta(second), axis=1)
        calm, trial = np.where(steep[:, None], second, first), middle.copy()
        low, high = momenta(calm).copy(), momenta(middle).copy()
        for _ in range(_BISECTIONS):
            momenta(trial)[:] = (low + high) / 2
            below = self.rates(trial)[1][:, None] < 0
            low, high = np.where(below, momenta(trial), low), np.where(below, high, momenta(trial))
        trial[:, -1] = calm[:, -1] + dot(momenta(calm + trial), places(trial - calm)) / 2
        return np.where((low != momenta(calm)).any(axis=1)[:, None], trial, middle)

    def advanced(self, rays: Array, rates: Array, times: Array) -> Array:
        """Take one classical Runge-Kutta step, of its own length for each ray."""
        step = times[:, None]
        second = self.rates(rays + step / 2 * rates)[0]
        third = self.rates(rays + step / 2 * second)[0]
        last = self.rates(rays + step * third)[0]
        return rays + step / 6 * (rates + 2 * (second + third) + last)
