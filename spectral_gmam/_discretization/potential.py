"""The quasipotential of a reversible problem, whose drift is −½a times its gradient."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from .._symbolic.graph import Array
from . import mobility
from .space import dot
from .system import System

# Relative to the largest: a variance that is none, and an asymmetry that is rounding.
_SILENT, _ROUNDING = 1e-13, 1e-10


class Potential(NamedTuple):
    """``compliances`` are the reciprocal variances of the modes, or 0 where there is no noise."""

    system: System
    compliances: Array

    @classmethod
    def of(cls, system: System, states: Array, conserved: Array) -> Potential | None:
        """Return it, if Ja is symmetric at some states and only ``conserved`` modes lack noise."""
        if not system.trace.additive or system.trace.driven or system.travelling:
            return None
        point = system.at(states).at_rest
        variances, diagonal = mobility.diagonal(system.at(states[:1]).at_rest)
        forced = variances > _SILENT * variances.max()
        if not (diagonal and np.allclose(np.sum(conserved**2, axis=0), ~forced)):
            return None
        probes = np.random.default_rng(0).standard_normal(states.shape) / (1 + system.ranks) ** 2
        there, back = point.jacobian(variances * probes), variances * point.pullback(probes)
        if not np.abs(there - back).max() <= _ROUNDING * np.abs(there).max():
            return None
        return cls(system, forced / np.where(forced, variances, 1))

    def gradient(self, states: Array) -> Array:
        """Return θ on a climb, which runs against the flow."""
        return -2 * self.compliances * self.system.drift(states)

    def rises(self, states: Array, points: int) -> Array:
        """Return the rise from each state to the next, by Gauss's rule on so many points."""
        chords, total = np.diff(states, axis=0), np.zeros(len(states) - 1)
        for place, weight in zip(*leggauss(points), strict=True):
            total += weight / 2 * dot(self.gradient(states[:-1] + (1 + place) / 2 * chords), chords)
        return total
