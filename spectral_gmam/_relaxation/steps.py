"""The relaxation of the simplified geometric minimum action method, on equally spaced images.

The descent direction μ⁻¹θ̃′ + (DR)ᵀθ − LR − L²φ is evaluated on a staggered grid, where it is
exactly minus the gradient of the midpoint action. A step multiplies it by (1/g − μ⁻²∂ₛ²)⁻¹,
with g = (1 − exp(−L²h))/L² the ETD factor. In this incremental form the step vanishes with the
gradient, so the converged path does not depend on h.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from .._discretization.space import dot
from .._dynamics.polylines import equalized
from .._symbolic.graph import Array
from .polygon import Polygon

_MEMORY = 12
_CYCLE = 60


Inverse = Callable[[Array], Array]


def normal_part(vectors: Array, tangents: Array) -> Array:
    along = tangents * (dot(vectors, tangents) / dot(tangents, tangents))[:, None]
    return np.subtract(vectors, along, out=along)


def etd_factors(eigenvalues: Array, step: float | Array) -> Array:
    """Return g = (1 − exp(−L²h))/L², which is h on the kernel of L."""
    return step * exprel(-(eigenvalues**2) * step)


def implicit_step(polygon: Polygon, factors: Array, lumped: bool) -> Callable[[Array], Array]:
    """Factor μ(1/g − μ⁻²∂ₛ²) for all modes in one LAPACK call, and return its inverse.

    Unless ``lumped``, 1/g is averaged over each segment, as in the midpoint action itself.
    """
    speeds = polygon.speeds
    inner, couplings = speeds[:-1] + speeds[1:], np.append(-speeds[1:-1], 0)
    if lumped:
        diagonal = np.multiply.outer(1 / factors, 2 / inner) + inner
        off = np.tile(couplings, len(factors))
    else:
        steps = np.diff(polygon.times) / 4
        diagonal = np.multiply.outer(1 / factors, 1.05 * (steps[:-1] + steps[1:])) + inner
        off = (np.multiply.outer(1 / factors, np.append(steps[1:-1], 0)) + couplings).ravel()
    d, e, _ = lapack.dpttrf(diagonal.ravel(), off[:-1], overwrite_d=1, overwrite_e=1)
    variances, allowed = polygon.lagrangian.variances, polygon.lagrangian.allowed

    def solve(forces: Array) -> Array:
        solved = lapack.dpttrs(d, e, allowed(forces).T.flatten(), overwrite_b=1)[0]
        return allowed(np.multiply(solved.reshape(diagonal.shape).T, variances, order="C"))

    return solve


def plain(polygon: Polygon, step: float) -> Iterator[tuple[Polygon, float]]:
    """Yield the iterates of the fixed-step scheme, each with its predicted relative gain."""
    lagrangian = polygon.lagrangian
    factors = etd_factors(lagrangian.system.eigenvalues, step)
    # A short step gains little however far the path is from converged, so scale that out.
    shortness = max(1.0, 1 / (step * lagrangian.rates.min() ** 2))
    solve, factored = implicit_step(polygon, factors, lumped=True), polygon.speeds
    while polygon.value < np.inf:
        # The converged path does not depend on this matrix, so it may lag a little.
        if np.abs(polygon.speeds / factored - 1).max() > 0.1:
            solve, factored = implicit_step(polygon, factors, lumped=True), polygon.speeds
        # Forces along the path would fight the reparametrization, at a balance that h sets.
        normal = normal_part(polygon.gradient, polygon.chords[:-1] + polygon.chords[1:])
        move = solve(normal)
        yield polygon, shortness * float(np.vdot(move, normal)) / (2 * polygon.scale)
        images = polygon.images.copy()
        images[1:-1] -= move
        polygon = Polygon(lagrangian, equalized(images), polygon)


def accelerated(
    polygon: Polygon, coupled: Callable[[Polygon, Inverse], Inverse]
) -> Iterator[tuple[Polygon, float]]:
    """Yield iterates of L-BFGS with the relaxation step as its preconditioner.

    The step size is that at which the explicit part R is stable, mode by mode. A soft penalty
    stands in for reparametrization, which would spoil the secant pairs. If one cycle is not
    enough, ``coupled`` improves the preconditioner.
    """
    lagrangian = polygon.lagrangian
    rates = np.maximum(lagrangian.remainder_rates, 0.1 * lagrangian.rates.min())
    factors = etd_factors(lagrangian.system.eigenvalues, 1 / rates**2)
    for cycle in count():
        before, precondition = polygon, implicit_step(polygon, factors, lumped=False)
        if cycle:
            precondition = coupled(polygon, precondition)
        for polygon, residual in _cycle(before, precondition):
            yield polygon, residual
        if np.ptp(polygon.lengths) > 0.5 * polygon.lengths.mean():
            spaced = Polygon(lagrangian, equalized(polygon.images), polygon)
            polygon = spaced if spaced.value < np.inf else polygon
        if polygon is before and cycle:
            return


def _cycle(
    polygon: Polygon, precondition: Callable[[Array], Array]
) -> Iterator[tuple[Polygon, float]]:
    lagrangian = polygon.lagrangian
    springs = (polygon.speeds + polygon.speeds.mean()) / lagrangian.noise_scale

    def strains(trial: Polygon) -> Array:
        return trial.lengths - (springs @ trial.lengths) / springs.sum()

    def objective(trial: Polygon) -> float:
        return trial.value + float(springs @ strains(trial) ** 2) / 2

    def slope(trial: Polygon) -> Array:
        tension = trial.chords * (springs * strains(trial) / (trial.lengths + 1e-300))[:, None]
        return trial.gradient + tension[:-1] - tension[1:]

    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    value, gradient, scaling = objective(polygon), slope(polygon), 1.0
    for _ in range(_CYCLE):
        direction, weights = -gradient, []
        for s, y, inverse in reversed(pairs):
            weights.append(inverse * np.vdot(s, direction))
            direction -= weights[-1] * y
        direction = scaling * precondition(direction)
        for (s, y, inverse), weight in zip(pairs, reversed(weights), strict=True):
            direction += (weight - inverse * np.vdot(y, direction)) * s
        descent = float(np.vdot(direction, gradient))
        yield polygon, -descent / (2 * polygon.scale)
        reach = np.sqrt(dot(direction, direction).max()) / polygon.lengths.sum()
        length = min(1.0, 0.1 / (reach + 1e-300))
        for _ in range(12):
            images = polygon.images.copy()
            images[1:-1] += length * direction
            trial = Polygon(lagrangian, images, polygon)
            lower = objective(trial)
            if lower < value + 1e-4 * length * descent:
                break
            length *= 0.3
        else:
            return
        change = slope(trial) - gradient
        curvature = length * float(np.vdot(direction, change))
        if curvature > 0:
            pairs.append((length * direction, change, 1 / curvature))
            scaling = curvature / float(np.vdot(change, precondition(change)))
        polygon, value, gradient = trial, lower, gradient + change
