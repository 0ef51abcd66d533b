"""An end at the foot of a pass so flat that a path crawls over it, as a wall crosses a long domain.

No mesh in time resolves that, and none need: the path keeps to a slow curve, on which it is a
problem in one dimension whose cost is an integral.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline

from .._discretization.space import dot
from .._discretization.system import System
from .._dynamics.equilibria import Equilibrium
from .._dynamics.flow import Orbit
from .._dynamics.slow_curves import SLOW, SlowCurve, SlowPoint, is_flat
from .._symbolic.graph import Array
from .translating import Translating

# The speed at the summit, relative to the gap times the scale, that gives it a finite time.
_LEAST_SPEED = 1e-10
# The rule has order 4, so twice its step makes at least this many times the error.
_COARSER_ERROR = 8


class Plateau(Translating):
    """``beyond`` holds the crawl up to the summit ``point``, and the free crawl down from it."""

    point: Equilibrium

    def __init__(self, curve: SlowCurve, points: list[SlowPoint]) -> None:
        super().__init__(curve.setting, curve.system, points[0].state, curve.setting.mobile)
        self._curve, self._points = curve, points

    @classmethod
    def through(cls, curve: SlowCurve, points: list[SlowPoint]) -> Plateau | None:
        """Integrate the cost along some points. Return None unless they cross a flat pass."""
        states, tangents, normals, speeds, rates = map(np.array, zip(*points, strict=True))
        bends = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
        # An arc is longer than its chord by this factor.
        steps = np.linalg.norm(np.diff(states, axis=0), axis=1) * (1 + bends**2 / 24)
        lengths, densities = np.append(0, np.cumsum(steps)), -2 * speeds * dot(normals, tangents)
        heights = CubicSpline(lengths, densities).antiderivative()
        tops = heights.derivative().roots(extrapolate=False)
        if not (len(tops) and speeds[0] < 0 < speeds[-1]):
            return None
        top = tops[heights(tops).argmax()]
        summit = Equilibrium(curve.system, CubicSpline(lengths, states)(top), curve.conserved, True)
        # Rates along the curve, of translations and of conserved quantities come first.
        slow = 1 + len(summit.translations) + len(curve.conserved)
        gap = min(curve.gap, -summit.eigenvalues.real[slow:].max(initial=-np.inf))
        if not (is_flat(summit) and np.abs(rates).max() < SLOW * gap):
            return None

        plateau = cls(curve, points)
        plateau.point, plateau.cost = summit, _rise(lengths, densities)
        sparse = np.unique(np.append(np.arange(0, len(points), 2), len(points) - 1))
        quadrature = abs(plateau.cost - _rise(lengths[sparse], densities[sparse])) / _COARSER_ERROR
        lag = np.trapezoid(np.maximum(densities, 0) * np.abs(rates), lengths) / gap
        plateau.error = float(quadrature + lag)
        paces = 1 / np.maximum(np.abs(speeds), _LEAST_SPEED * gap * curve.setting.scale)
        times = np.append(0, np.cumsum(steps * np.sqrt(paces[1:] * paces[:-1])))
        momenta = -2 * np.minimum(speeds, 0)[:, None] * normals
        index, summit_time = int(np.searchsorted(lengths, top)), np.interp(top, lengths, times)
        times, states = (
            np.insert(times, index, summit_time),
            np.insert(states, index, summit.state, 0),
        )
        up = slice(index + 1)
        plateau.beyond = (
            Orbit(times[up], states[up], np.insert(momenta, index, 0, 0)[up]),
            Orbit(times[index:] - summit_time, states[index:]),
        )
        return plateau

    def on(self, system: System) -> Plateau | None:
        if system.sizes == self.system.sizes:
            return self
        curve, points = SlowCurve(self.setting, system, self._curve.gap), []
        for known in self._points:
            point = curve.projected(*system.received(np.array(known[:2]), self.system))
            if point is None:
                return None
            points.append(point)
        return Plateau.through(curve, points)


def _rise(lengths: Array, densities: Array) -> float:
    """Integrate the positive part of a density."""
    spline = CubicSpline(lengths, densities)
    turns = np.concatenate([lengths[:1], spline.roots(extrapolate=False), lengths[-1:]])
    return float(np.maximum(np.diff(spline.antiderivative()(turns)), 0).sum())
