"""A path as equally spaced images, with its geometric action."""

from functools import cached_property

import numpy as np

from .._discretization.lagrangian import Lagrangian
from .._discretization.legendre import Motion
from .._discretization.space import dot
from .._dynamics.polylines import envelope
from .._symbolic.graph import Array

# Enough to show the shape of a first path, and odd, so that one lies in the middle.
IMAGES = 33


class Polygon:
    """Images joined by straight segments, with the midpoint rule for their geometric action."""

    motion: Motion

    def __init__(
        self, lagrangian: Lagrangian, images: Array, near: "Polygon | None" = None
    ) -> None:
        self.lagrangian, self.images = lagrangian, images
        self.chords = images[1:] - images[:-1]
        middles = self.chords * 0.5
        middles += images[:-1]
        guess = near.motion.momenta if near else None
        self.motion, speeds = lagrangian.geometric(middles, self.chords, guess)
        self.speeds = np.maximum(speeds, 1e-12 * speeds.max() + 1e-150)
        total = float(np.vdot(self.motion.momenta, self.chords))
        self.value = total if np.isfinite(total + self.speeds[0]) else np.inf

    @cached_property
    def lengths(self) -> Array:
        return np.sqrt(dot(self.chords, self.chords))

    @cached_property
    def scale(self) -> float:
        """What errors are relative to: the action, unless that vanishes."""
        effort = float(self.speeds @ self.lengths**2) / self.lagrangian.noise_scale
        return max(self.value, 1e-6 * effort, 1e-300)

    @cached_property
    def gradient(self) -> Array:
        """The derivative of the action by the inner images."""
        momenta, pushes = (
            self.motion.momenta,
            self.motion.point.force * (0.5 / self.speeds[:, None]),
        )
        gradient = momenta[:-1] - momenta[1:]
        gradient -= pushes[:-1]
        gradient -= pushes[1:]
        return gradient

    @cached_property
    def times(self) -> Array:
        """When each image is passed. A segment across a fixed point gets a finite time."""
        steps = np.exp(-envelope(np.log(self.speeds), np.log(4)))
        return np.concatenate([[0.0], np.cumsum(np.minimum(steps, 1e4 * np.median(steps)))])
