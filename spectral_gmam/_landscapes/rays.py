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


def places(rays: Array) -> Array:
    return rays[..., : rays.shape[-1] // 2]


def momenta(rays: Array) -> Array:
    return rays[..., rays.shape[-1] // 2 : -1]


def between(first: Array, second: Array) -> Array:
    """Return the rays halfway between pairs. With its slopes known, V is cubic along the chord."""
    middle = (first + second) / 2
    bend = dot(momenta(first - second), places(second - first)) / 8
    middle[:, -1] = np.maximum(middle[:, -1] + bend, _DEEPEST * np.minimum(first, second)[:, -1])
    return middle


class Rays:
    """The states of ``system`` are ``origin`` + u·``frame``."""

    def __init__(self, system: System, origin: Array, frame: Array) -> None:
        self.system, self.origin, self.frame = system, origin, frame
        self.inverse = np.linalg.inv(frame)

    def states(self, rays: Array) -> Array:
        return self.origin + places(rays) @ self.frame

    def is_defined(self, positions: Array) -> Array:
        return np.isfinite(self.system.at(self.origin + positions @ self.frame).at_rest.energy)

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

    def advanced(self, rays: Array, rates: Array, times: Array) -> Array:
        """Take one classical Runge-Kutta step, of its own length for each ray."""
        step = times[:, None]
        second = self.rates(rays + step / 2 * rates)[0]
        third = self.rates(rays + step / 2 * second)[0]
        last = self.rates(rays + step * third)[0]
        return rays + step / 6 * (rates + 2 * (second + third) + last)
