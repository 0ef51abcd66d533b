"""Curves along which the flow crawls, while it is drawn to them quickly from every side."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._discretization.system import System
from .._symbolic.graph import Array
from .equilibria import Equilibrium
from .setting import Setting

# The rate along the curve, relative to the slowest across it: anywhere, and at a flat summit.
SLOW, _FLAT = 0.1, 3e-4
# A state beside the curve shows more than the curve's own rate, and a ripple of truncation less.
_NEARLY_SLOW, _RIPPLING = 3 * SLOW, 0.3 * SLOW
_LARGEST, _MOST_POINTS, _NEWTON_STEPS = 400, 2000, 12
# Shares of the scale: the longest Newton step, and the range of distances from a route's ends.
_LONGEST_STEP, _APART, _ASTRAY = 0.2, 0.1, 1.5
# Shares of the scale: a speed that is none, in units of the gap, and a stride along such a curve.
_STILL, _STRIDE, _MOST_STRIDES = 1e-7, 0.06, 300
# A step of this share of a stride has found a root, whose rate is then known to a factor of ten.
_ARRIVED, _STEEP = 0.02, 10 * _FLAT


class SlowPoint(NamedTuple):
    """A state on a slow curve, where the drift is ``speed``·``tangent`` and changes at ``rate``.

    Climbing there takes the momentum −2·``speed``·``normal``.
    """

    state: Array
    tangent: Array
    normal: Array
    speed: float
    rate: float


def _slowest_rates(point: Equilibrium) -> tuple[float, float]:
    """Return the two slowest rates at a state, translations and conserved quantities aside."""
    rates = np.append(np.sort(np.abs(point.eigenvalues.real)), [0, 0])
    slowest, next_slowest = rates[len(point.translations) + len(point.conserved) :][:2]
    return slowest, next_slowest


def _summit_rates(saddle: Equilibrium) -> tuple[float, float]:
    """Return the same, but a zero mode beside a faster way out makes no plateau."""
    slowest, gap = _slowest_rates(saddle)
    return max(slowest, saddle.eigenvalues.real.max()), gap


def is_flat(saddle: Equilibrium) -> bool:
    slowest, gap = _summit_rates(saddle)
    return bool(slowest < _FLAT * gap)


def is_ripple(setting: Setting, saddle: Equilibrium) -> bool:
    """Tell whether a saddle is one of the many that too few modes make of a plateau."""
    model, (slowest, gap) = setting.model, _summit_rates(saddle)
    sizes = model.rung(model.above(saddle.system.sizes))
    if saddle.flat or sizes == saddle.system.sizes or not slowest < _RIPPLING * gap:
        return False
    finer = setting.carried(saddle, model.system(sizes))
    return finer is None or finer.index != 1 or not 0.5 < _summit_rates(finer)[0] / slowest < 2


class SlowCurve:
    """The states at which the drift lies along the slowest eigenvector of its Jacobian.

    ``gap`` is the slowest rate of decay towards that curve.
    """

    def __init__(self, setting: Setting, system: System, gap: float) -> None:
        self.setting, self.system, self.gap = setting, system, gap
        self.conserved = setting.conserved(system, noisy=False)

    @classmethod
    def near(cls, setting: Setting, system: System, state: Array) -> "SlowCurve | None":
        """Return the curve beside a state, if one rate there is far slower than the others."""
        if not 1 < system.size <= _LARGEST:
            return None
        guess = Equilibrium(system, state, setting.conserved(system, noisy=False))
        slowest, gap = _slowest_rates(guess)
        return cls(setting, system, gap) if slowest < _NEARLY_SLOW * gap else None

    def projected(self, state: Array, tangent: Array) -> SlowPoint | None:
        """Run Newton's method across the curve, with inverse iteration for its tangent."""
        system, size, scale = self.system, self.system.size, self.setting.scale
        for iteration in range(_NEWTON_STEPS):
            point = system.at(state[None]).at_rest
            jacobian = point.jacobian(np.eye(size)[:, None])[:, 0].T
            neutral = np.vstack(
                [Equilibrium(system, state, self.conserved).translations, self.conserved]
            )
            tangent = tangent - neutral @ tangent @ neutral
            border = np.vstack([tangent / np.linalg.norm(tangent), neutral])
            matrix = np.block([[jacobian, border.T], [border, np.zeros((len(border),) * 2)]])
            factors, pivots, _ = lapack.dgetrf(matrix)
            targets = np.zeros((len(matrix), 2))
            targets[:size, 0], targets[size, 1] = -point.drift[0], 1
            step, slowest = lapack.dgetrs(factors, pivots, targets)[0].T
            state, tangent = state + step[:size], slowest[:size] / np.linalg.norm(slowest[:size])
            moved, turned = np.linalg.norm(step[:size]) / scale, np.linalg.norm(tangent - border[0])
            if not moved < _LONGEST_STEP or (iteration and abs(slowest[size]) > SLOW * self.gap):
                return None
            if moved < 1e-7 and turned < 1e-5:
                normal = lapack.dgetrs(factors, pivots, targets[:, 1], trans=1)[0][:size]
                variance = float(normal @ point.mobility(normal[None])[0])
                found = SlowPoint(state, tangent, normal / variance, -step[size], -slowest[size])
                return found if variance > 0 else None
        return None

    def _closes(self, first: SlowPoint) -> bool:
        point, stride = first, _STRIDE * self.setting.scale
        for count in range(_MOST_STRIDES):
            found = self.projected(point.state + stride * point.tangent, point.tangent)
            if found is None or abs(found.speed) > _STILL * self.gap * self.setting.scale:
                return False
            point = found
            if count > 4 and np.linalg.norm(point.state - first.state) < stride:
                return True
        return True

    def _is_steep(self, point: SlowPoint, ends: Array) -> bool:
        """Tell whether Newton's method along the curve finds an end, or a root far from flat."""
        stride = _STRIDE * self.setting.scale
        for _ in range(_NEWTON_STEPS):
            step = float(np.clip(-point.speed / (point.rate or np.inf), -stride, stride))
            if abs(step) < _ARRIVED * stride:
                return abs(point.rate) > _STEEP * self.gap
            if (found := self.projected(point.state + step * point.tangent, point.tangent)) is None:
                break
            point = found
            if np.linalg.norm(point.state - ends, axis=1).min() < _APART * self.setting.scale:
                return True
        return False

    def traced(self, first: SlowPoint, ends: Array, tol: float) -> list[SlowPoint] | None:
        """Follow the curve both ways, until the flow leads briskly away from the summit."""
        # A few long strides tell a plateau from a slope, and from a closed family of fixed points.
        still = abs(first.speed) < _STILL * self.gap * self.setting.scale
        if self._closes(first) if still else self._is_steep(first, ends):
            return None
        tol, scale = min(tol, 1e-4), self.setting.scale
        # The error of a crawl's cost goes as the square of this speed, and as a high power of the
        # angle between its points. The factors keep both near a tenth of the tolerance.
        brisk, turn = 0.02 * tol**0.5 * self.gap * scale, 0.4 * tol**0.125
        halves = []
        for sign in (-1, 1):
            points, step = [first], 0.05 * turn * scale
            while sign * points[-1].speed < brisk:
                last = points[-1]
                point = self.projected(last.state + sign * step * last.tangent, last.tangent)
                if point is None or len(points) > _MOST_POINTS:
                    return None
                if not _APART < np.linalg.norm(point.state - ends, axis=1).min() / scale < _ASTRAY:
                    return None  # The whole route is slow, which a mesh can follow, or none of it.
                bend = np.linalg.norm(point.tangent - last.tangent) + 1e-9
                step = min(step * min(2, turn / bend), 0.2 * turn * scale)
                points.append(point)
            halves.append(points)
        points = halves[0][:0:-1] + halves[1]
        slow = np.flatnonzero([abs(point.speed) < brisk for point in points])
        return points[max(slow[0] - 1, 0) : slow[-1] + 2] if len(slow) > 4 else None
