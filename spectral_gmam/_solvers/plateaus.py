"""Passes so flat that a path crawls over them, as when a wall crosses a long domain.

No mesh in time resolves that, and none need: the path keeps to a slow curve, on which it is a
problem in one dimension. The curve is traced by continuation, and its cost is an integral. The
minimized climb ends where the crawl begins.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from .._discretization.system import System, dot
from .._symbolic.graph import Array
from . import flow, saddles
from .elements import Path
from .equilibria import Equilibrium
from .saddles import Crawl, Crossing, SlowPoint
from .transition import Transition

# The rate along the curve, relative to the slowest across it: anywhere, and at the summit.
_SLOW, _FLAT = 0.1, 3e-4
_LARGEST, _MOST_POINTS, _NEWTON_STEPS = 400, 2000, 12


def _slowest_rates(point: Equilibrium) -> tuple[float, float]:
    """Return the two slowest rates at a state, translations and conserved quantities aside."""
    rates = np.append(np.sort(np.abs(point.eigenvalues.real)), [0, 0])
    slowest, next_slowest = rates[len(point.translations) + len(point.conserved) :][:2]
    return slowest, next_slowest


def is_flat(saddle: Equilibrium) -> bool:
    slowest, gap = _slowest_rates(saddle)
    return bool(slowest < _FLAT * gap)


def is_ripple(transition: Transition, saddle: Equilibrium) -> bool:
    """Tell whether a saddle is one of the many that too few modes make of a plateau."""
    model, (slowest, gap) = transition.model, _slowest_rates(saddle)
    sizes = model.rung(model.above(saddle.system.sizes))
    if saddle.flat or sizes == saddle.system.sizes or not slowest < 0.3 * _SLOW * gap:
        return False
    finer = saddles.carried(transition, saddle, model.system(sizes).moving(saddle.system.frame))
    return finer is None or finer.index != 1 or not 0.5 < _slowest_rates(finer)[0] / slowest < 2


def crossed(transition: Transition, system: System, path: Path) -> tuple[Path, Crossing] | None:
    """Cut a path where it enters a plateau from which the flow reaches the end."""
    end = transition.equilibrium(1, system)
    if end is None or end.index or not 1 < system.size <= _LARGEST:
        return None
    places, images = saddles.dense(path)
    apart = np.linalg.norm(images[:, None] - images[[0, -1]], axis=2).min(axis=1)
    speeds = np.linalg.norm(system.drift(images), axis=1)
    index = int(np.argmin(np.where(apart > 0.2 * transition.scale, speeds, np.inf)))
    if not 0 < index < len(images) - 1:
        return None
    guess = Equilibrium(system, images[index], transition.conserved(system, noisy=False))
    slowest, gap = _slowest_rates(guess)
    if not slowest < 3 * _SLOW * gap:
        return None
    curve = _Curve(transition, system, gap)
    first = curve.projected(images[index], images[index + 1] - images[index - 1])
    points = first and curve.traced(first)
    crossing = curve.crossing(points) if points else None
    if crossing is None:
        return None
    shapes = system.invariants(images) - system.invariants(crossing.entry)
    nearest = int(np.linalg.norm(shapes, axis=1).argmin())
    if transition.mobile.any():
        offset = system.offset(images[nearest], crossing.entry) * transition.mobile
        path = Path(system.translated(path.nodes, offset[None]), path.durations)
    return saddles.cut(path, places[nearest], crossing.entry), crossing


def transferred(transition: Transition, crossing: Crossing, system: System) -> Crossing | None:
    """Carry a plateau to another resolution."""
    assert crossing.crawl is not None
    curve, old, points = _Curve(transition, system, crossing.crawl.gap), crossing.saddle.system, []
    for known in crossing.crawl.points:
        point = curve.projected(
            system.received(known.state, old), system.received(known.tangent, old)
        )
        if point is None:
            return None
        points.append(point)
    return curve.crossing(points)


class _Curve:
    """The states at which the drift lies along the slowest eigenvector of its Jacobian.

    ``gap`` is the slowest rate of decay towards that curve.
    """

    def __init__(self, transition: Transition, system: System, gap: float) -> None:
        self.transition, self.system, self.gap = transition, system, gap
        self.conserved = transition.conserved(system, noisy=False)

    def projected(self, state: Array, tangent: Array) -> SlowPoint | None:
        """Run Newton's method across the curve, with inverse iteration for its tangent."""
        system, size, scale = self.system, self.system.size, self.transition.scale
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
            if not moved < 0.2 or (iteration and abs(slowest[size]) > _SLOW * self.gap):
                return None
            if moved < 1e-7 and turned < 1e-5:
                normal = lapack.dgetrs(factors, pivots, targets[:, 1], trans=1)[0][:size]
                variance = float(normal @ point.mobility(normal[None])[0])
                found = SlowPoint(state, tangent, normal / variance, -step[size], -slowest[size])
                return found if variance > 0 else None
        return None

    def traced(self, first: SlowPoint) -> list[SlowPoint] | None:
        """Follow the curve both ways, until the flow leads briskly away from the summit."""
        tol, scale = min(self.transition.tol, 1e-4), self.transition.scale
        # The error of the crawl's cost goes as the square of this speed.
        brisk, turn = 0.02 * tol**0.5 * self.gap * scale, 0.4 * tol**0.125
        halves, ends = [], self.transition.ends(self.system)
        for sign in (-1, 1):
            points, step = [first], 0.05 * turn * scale
            while sign * points[-1].speed < brisk:
                last = points[-1]
                point = self.projected(last.state + sign * step * last.tangent, last.tangent)
                if point is None or len(points) > _MOST_POINTS:
                    return None
                if np.linalg.norm(point.state - ends, axis=1).min() < 0.1 * scale:
                    return None  # The whole route is slow, which a mesh can follow.
                bend = np.linalg.norm(point.tangent - last.tangent) + 1e-9
                step = min(step * min(2, turn / bend), 0.2 * turn * scale)
                points.append(point)
            halves.append(points)
        points = halves[0][:0:-1] + halves[1]
        slow = np.flatnonzero([abs(point.speed) < brisk for point in points])
        return points[max(slow[0] - 1, 0) : slow[-1] + 2] if len(slow) > 4 else None

    def crossing(self, points: list[SlowPoint]) -> Crossing | None:
        """Integrate the cost, and go on by the flow. Return None unless the pass is a flat one."""
        transition, system = self.transition, self.system
        states, tangents, normals, speeds, rates = map(np.array, zip(*points, strict=True))
        bends = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
        steps = np.linalg.norm(np.diff(states, axis=0), axis=1) * (1 + bends**2 / 24)
        lengths, densities = np.append(0, np.cumsum(steps)), -2 * speeds * dot(normals, tangents)
        heights = CubicSpline(lengths, densities).antiderivative()
        tops = heights.derivative().roots(extrapolate=False)
        if not (len(tops) and speeds[0] < 0 < speeds[-1]):
            return None
        top = tops[heights(tops).argmax()]
        summit = Equilibrium(system, CubicSpline(lengths, states)(top), self.conserved, flat=True)
        # Rates along the curve, of translations and of conserved quantities come first.
        slow = 1 + len(summit.translations) + len(self.conserved)
        gap = min(self.gap, -summit.eigenvalues.real[slow:].max(initial=-np.inf))
        if not (is_flat(summit) and np.abs(rates).max() < _SLOW * gap):
            return None
        end = transition.ends(system)[1]
        descent = flow.follow(system, states[-1], end, transition.scale, flow.PRECISE)
        if not np.array_equal(descent.states[-1], end):
            return None

        cost = _rise(lengths, densities)
        sparse = np.unique(np.append(np.arange(0, len(points), 2), len(points) - 1))
        error = abs(cost - _rise(lengths[sparse], densities[sparse])) / 8
        error += np.trapezoid(np.maximum(densities, 0) * np.abs(rates), lengths) / gap
        paces = 1 / np.maximum(np.abs(speeds), 1e-10 * gap * transition.scale)
        times = np.append(0, np.cumsum(steps * np.sqrt(paces[1:] * paces[:-1])))
        momenta = -2 * np.minimum(speeds, 0)[:, None] * normals
        before, summit_time = int(np.searchsorted(lengths, top)), np.interp(top, lengths, times)
        times, states = (
            np.insert(times, before, summit_time),
            np.insert(states, before, summit.state, 0),
        )
        momenta = np.insert(momenta, before, 0, 0)
        ascent = flow.Orbit(times[: before + 1], states[: before + 1], momenta[: before + 1])
        times = np.append(times[before:], times[-1] + descent.times[1:]) - summit_time
        descent = flow.Orbit(times, np.vstack([states[before:], descent.states[1:]]))
        return Crossing(summit, descent, Crawl(points, gap, ascent, cost, float(error)))


def _rise(lengths: Array, densities: Array) -> float:
    """Integrate the positive part of a density."""
    spline = CubicSpline(lengths, densities)
    turns = np.concatenate([lengths[:1], spline.roots(extrapolate=False), lengths[-1:]])
    return float(np.maximum(np.diff(spline.antiderivative()(turns)), 0).sum())
