"""The part of a problem's state space in which a transition takes place."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._discretization.invariants import conserved_directions, unreached_directions
from .._discretization.lagrangian import DENSE, Lagrangian
from .._discretization.model import Model, Sizes
from .._discretization.system import System
from .._symbolic.graph import Array
from .equilibria import Equilibrium, comoving, refine
from .families import Family
from .symmetries import Invariance

# The truncation that is good enough to find a route, relative to the spread.
ROUGH = 1e-2
# A frame is worth moving if the squared drift falls below this share in it.
_CALMER = 0.9
# More modes move a fixed point by less than this share of the scale, or it is another one.
_SAME_POINT = 0.25
# The search for a subspace that confines all paths takes dense matrices.
_MOST_SEARCHED = 256


class Setting:
    """``values`` are two states on the grid, and ``spread`` a typical difference between states.

    ``scale`` is the same as a distance between vectors. All tolerances in space refer to it.
    """

    def __init__(self, model: Model, values: Array, spread: float) -> None:
        self.model, self.values, self.spread = model, values, spread
        self.scale = model.distance(spread)
        self.first_system = model.coarsest(values, ROUGH * spread / 3)
        self._unreached: dict[Sizes, Array] = {}
        self._mirrors: dict[Sizes, list[Callable[[Array], Array]]] = {}

    @cached_property
    def mobile(self) -> Array:
        """The axes along which both states are uniform, so that the frame is free to move."""
        system = self.first_system
        return system.uniform_axes(self.model.vectors(self.values, system), self.scale)

    def comoving(self, system: System, images: Array) -> System:
        """Return the frame that follows some images, if they travel much."""
        moving = comoving(system, images, self.mobile)
        drifts = [np.sum(s.drift(images) ** 2) for s in (moving, system) if moving is not system]
        return moving if drifts and drifts[0] < _CALMER * drifts[1] else system

    def conserved(self, system: System, noisy: bool) -> Array:
        """Return the linear invariants of the drift, or of drift and noise, as rows."""
        source, rows = self._invariants
        return system.received(rows[noisy], source)

    @cached_property
    def _invariants(self) -> tuple[System, list[Array]]:
        system = self.first_system
        middle = self.model.vectors(self.values.mean(axis=0), system)
        kept = conserved_directions(system, middle, self.scale, noisy=False)
        if not len(kept):
            return system, [kept, kept]
        return system, [kept, conserved_directions(system, middle, self.scale, noisy=True)]

    def held(self, system: System) -> Array:
        """Return as rows the directions in which no path between the two states moves."""
        conserved = self.conserved(system, noisy=True)
        if system.trace.white or system.size > _MOST_SEARCHED:
            return conserved
        if system.sizes not in self._unreached:
            ends = self.model.vectors(self.values, system)
            self._unreached[system.sizes] = unreached_directions(system, ends)
        return max(conserved, self._unreached[system.sizes], key=len)

    def mirrors(self, system: System) -> list[Callable[[Array], Array]]:
        """Return the discrete symmetries that keep both states."""
        if system.sizes not in self._mirrors:
            ends = self.model.vectors(self.values, system)
            between = np.linspace(ends[0], ends[1], 5)[1:-1]
            self._mirrors[system.sizes] = Invariance(system, ends, between, self.scale).group()
        return self._mirrors[system.sizes]

    def confined(self, system: System, images: Array) -> Array:
        """Give images the first one's values in all the directions that are held."""
        kept = self.held(system)
        return images - (images - images[0]) @ kept.T @ kept

    def fixed_point(self, system: System, guess: Array, radius: float) -> Equilibrium | None:
        """Return the fixed point within ``radius`` times the scale of a guess, in its own frame."""
        conserved = self.conserved(system, noisy=False)
        return refine(system, guess, self.scale, conserved, radius * self.scale, self.mobile)

    def family(self, point: Equilibrium) -> Family:
        """Return the fixed points that a path reaches from one at no cost."""
        return Family(point, self.held(point.system), self.scale)

    def carried(self, point: Equilibrium, system: System) -> Equilibrium | None:
        """Find the same fixed point on another resolution, if it is still there."""
        if point.system.sizes == system.sizes:
            return point
        system = system.moving(point.system.frame)
        return self.fixed_point(system, system.received(point.state, point.system), _SAME_POINT)

    def lagrangian(
        self, system: System, images: Array, like: Lagrangian | None = None
    ) -> Lagrangian:
        """Return the cost of motion near some images, regularized afresh or ``like`` another."""
        lagrangian = Lagrangian.near(system, images)
        lagrangian.conserved = self.held(system)
        if like is not None:
            shift = like.shift if system.size <= DENSE else min(like.shift, lagrangian.usual_shift)
            return lagrangian.regularized(shift, like.viscosity)
        return lagrangian.regularized(lagrangian.usual_shift * lagrangian.needs_shift)
